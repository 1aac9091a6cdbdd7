"""What a sweep says of its points."""

import csv
import json
from pathlib import Path

from cpct.errors import Remark
from cpct.sweeps.messages import by_code

RODS = """
system.d = 1.5
potential.kind = "hard-core"
grid = { r_max = 3.0, dr = 0.1 }
[sweep]
"""


def sweep(cli, axes, *options):
    Path("c.toml").write_text(RODS + axes)
    return [line for line in cli("sweep", "c.toml", *options).err.splitlines() if ": " in line]


def test_each_kind_of_warning_is_printed_with_its_points(cli):
    axes = "potential.neighbors = [1, 2, 3]\nsystem.density = [0.5, 1.1]\nsystem.temperature = [2]"
    unused, inexact, failed = sweep(cli, axes, "-q")
    assert unused.startswith("Warning: 3 points (neighbors-1_density-0.5_temperature-2, ")
    assert "system.temperature is not used" in unused
    assert inexact.startswith("Warning: 2 points (neighbors-2_density-0.5_temperature-2, neighbors-3_")
    assert "potential.neighbors = 2, but" in inexact
    assert failed.startswith("Error: 3 points (neighbors-1_density-1.1")
    assert sweep(cli, axes, "-q") == [unused, inexact, failed]  # now from the stored points
    assert "warnings" not in Path("out/c/sweep.csv").read_text().splitlines()[0]


def test_keys_that_the_sweep_passes_over_are_named(cli):
    lines = sweep(
        cli, "system.density = [0.2, 0.3]", "--set", "system.density=.4", "--set", "simulation.seed=1"
    )
    assert lines[0].startswith("Warning: --set system.density is not used")
    assert lines[-1].startswith("Warning: All 2 points: simulation.seed is not used")


def test_kinds_differ_by_their_codes_and_not_by_their_words():
    messages = {
        0: [Remark("cut", "a.csv: 12% of 1,000"), Remark("second-off", "nnd2 is off")],
        1: [Remark("cut", "b.csv: 1.5e-3% of 9"), Remark("third-off", "nnd3 is off")],
    }
    kinds = by_code(messages)
    assert [(kind.points, kind.varies) for kind in kinds] == [([0, 1], True), ([0], False), ([1], False)]


def test_no_message_hides_behind_another_of_its_code():
    first, second, third = (Remark("unused-key", f"{key} is not used") for key in "abc")
    cuts = [Remark("cut", "g is cut"), Remark("cut", "nnd is cut")]
    kinds = by_code({0: [first, second, *cuts], 1: [second, third]})
    assert [(kind.first, kind.points) for kind in kinds] == [
        (first, [0]),
        (second, [0, 1]),
        (cuts[0], [0]),
        (cuts[1], [0]),
        (third, [1]),
    ]


def test_a_sweep_that_was_stored_without_codes_goes_on(cli):
    axes = "potential.neighbors = [2, 3]\nsystem.density = [0.5, 1.1]"
    first = sweep(cli, axes, "-q")
    for path in Path("out/c").glob("*/summary.json"):
        summary = json.loads(path.read_text())
        path.write_text(
            json.dumps({key: summary[key] for key in summary if key != "kind" and "_codes" not in key})
        )
    for path in Path("out/c/.failed").iterdir():
        path.write_text(json.loads(path.read_text())["words"])
    again = sweep(cli, axes, "-q", "--shard", "0/2")  # the other shard's failures stay as they were stored
    assert [line.split(": ", 2)[2].count("potential.neighbors = ") for line in again] == [1, 1]
    rows = list(csv.DictReader(Path("out/c/sweep.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["ok", "failed"] * 2
    assert rows[1]["message"] in first[-1]
    assert "warning_codes" not in rows[0]
    assert cli("plot", "out/c").code == 0
