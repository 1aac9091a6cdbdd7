"""Files with the traits of real ones, each of which invites a plausible misreading."""

import json
import re

import numpy as np
import pytest

import cpct
from tests.support import DATA, parse_csv

FOLDER = DATA / "awkward"
CASES = json.loads((FOLDER / "cases.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_case(name, cli):
    case = CASES[name]
    config = case["config"] | {"input": case["config"].get("input", {}) | {"g": str(FOLDER / name)}}
    try:
        result = cpct.solve(config)
        said, summary = "\n".join([*result.summary["warnings"], *result.summary["notes"]]), result.summary
    except cpct.InputError as error:
        assert set(case) <= {"config", "says", "never_says"}, error
        said, summary = str(error), {}
    said = said.replace(name, "the file")

    if "says" in case:
        assert re.search(case["says"], said), said
    if "never_says" in case:
        assert not re.search(case["never_says"], said), said
    if "same_as" in case:
        clean = cpct.solve({"system": config["system"], "input": {"g": str(FOLDER / case["same_as"])}})
        expected = clean.summary["mean_cluster_size"]
        assert summary["mean_cluster_size"] == pytest.approx(expected, rel=case.get("within", 0.005))
    for key, value in case.get("summary", {}).items():
        assert summary[key] == pytest.approx(value, rel=0.03)
    if case.get("has_errors") or "blocks" in case:
        assert summary["mean_cluster_size_err"] > 0
    for key in {"blocks", "r_max"} & set(case):
        assert json.loads(cli("inspect", FOLDER / name, "--json").out)[key] == pytest.approx(case[key])


R = np.arange(0.05, 4, 0.1)
G = np.round(np.exp(-4 * (R**-12 - R**-6)), 5)
OTHER = np.round(np.exp(-8 * (R**-12 - R**-6)), 5)


def rows(*columns, prefix="", separator=" "):
    return "".join(
        prefix + separator.join(f"{x:.5f}" for x in row) + "\n" for row in zip(*columns, strict=True)
    )


KIN = {
    "count and width": "40 2\n" + rows(R, G),
    "count alone": "title\n40\n" + rows(R, G),
    "numbered columns": ",0,1\n"
    + "".join(f"{i},{row}\n" for i, row in enumerate(rows(R, G, separator=",").split())),
    "gnuplot sets": rows(R, G) + "\n\n" + rows(R, OTHER),
    "grace sets": "@ s0\n" + rows(R, G) + "&\n" + rows(R, OTHER) + "&\n",
    "named sets": "O-O\n" + rows(R, G) + "O-H\n" + rows(R, OTHER),
    "temperatures": "# T = 300\n" + rows(R, G) + "# T = 200\n" + rows(R, OTHER),
    "no mark at all": rows(R, G) + rows(R, OTHER),
    "long table": "pair,r,g\n"
    + rows(R, G, prefix="A-A,", separator=",")
    + rows(R, OTHER, prefix="A-B,", separator=","),
    "side by side": "r g r g\n" + rows(R, G, R, OTHER),
    "quoted names": '# "Pair separation distance" "Ga-Ga" "Ga-N"\n' + rows(R, G, OTHER),
    "gold and gallium": "r Au-Au Ga-Au\n" + rows(R, G, OTHER),
    "h before g": "r h(r) g(r)\n" + rows(R, G - 1, G),
    "steps": "".join(f"# Timestep {i}\n" + rows(R, G * s) for i, s in enumerate((0.9, 1.1, 1.0), 1)),
}


@pytest.mark.parametrize("name", KIN)
def test_other_files_of_the_same_kinds(name, cli):
    read = parse_csv(cli("inspect", "-", "-o", "-", stdin=KIN[name]).out)
    np.testing.assert_allclose([read["r"], read["g"]], [R, G], atol=1e-5)


@pytest.mark.parametrize("first", ["0.05 *****", "0.O5 0.0", "0.05 0.0.0", "~0.05 0.0", "inf 0.0"])
def test_a_damaged_first_row_is_no_title(first, cli):
    run = cli("inspect", "-", stdin=f"{first}\n" + rows(R[1:], G[1:]))
    assert (run.code, "line 1" in run.err) == (2, True)
