"""What a sweep says of its points."""

from pathlib import Path

from cpct.sweeps.messages import by_kind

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


def test_kinds_differ_by_their_words_and_not_by_their_values():
    messages = {0: ["a.csv: 12% of 1,000", "nnd2 is off"], 1: ["b.csv: 1.5e-3% of 9", "nnd3 is off"]}
    kinds = by_kind(messages, {"input.g": ["a.csv", "b.csv"]})
    assert [(kind.points, kind.varies) for kind in kinds] == [([0, 1], True), ([0], False), ([1], False)]
