"""Files with the traits of real ones, each of which invites a plausible misreading."""

import functools
import json
import re

import numpy as np
import pytest

import cpct
from tests.support import DATA, parse_csv

FOLDER = DATA / "awkward"
CASES = json.loads((FOLDER / "cases.json").read_text())


@functools.cache
def clean_cluster_size(file, **system):
    """The mean cluster size from a file without awkward traits, which many cases share."""
    return cpct.solve({"system": system, "input": {"g": str(FOLDER / file)}}).summary["mean_cluster_size"]


# These take seconds to solve, and test_meaning.py has quick ones of their kinds.
@pytest.mark.slow_for("traced.dat", "rounding-as-jumps.dat", "reduced-g-preamble.gr")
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
        expected = clean_cluster_size(case["same_as"], **config["system"])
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


def inspected(cli, text, *flags):
    """The columns r, g and perhaps g_err that the file gives."""
    run = cli("inspect", "-", "-o", "-", *flags, stdin=text)
    assert run.code == 0, run.err
    return parse_csv(run.out)


COUNT = np.cumsum(G * R**2)
LEGENDS = '@ s0 legend "A-A"\n@ s1 legend "A-B"\n'
GRACE = {
    "an axis that sounds like a column": '@ xaxis label "Distance"\n'
    + LEGENDS
    + (rows(R, G) + "&\n" + rows(R, OTHER)),
    "no ampersand": LEGENDS + "@target G0.S0\n" + rows(R, G) + "@target G0.S1\n" + rows(R, OTHER),
    "blank lines": LEGENDS + rows(R, G) + "\n" + rows(R, OTHER),
    "legends last": "@type xy\n" + rows(R, G) + "&\n" + rows(R, OTHER) + "&\n" + LEGENDS,
    "old legends": '@type xy\n@ legend string 0 "A-A"\n@ legend string 1 "A-B"\n' + rows(R, G, OTHER),
    "sets with gaps": '@ s2 legend "A-B"\n@ s0 legend "gone"\n@ s1 legend "A-A"\n@target G0.S0\n&\n'
    + ("@target G0.S1\n" + rows(R, G) + "&\n@target G0.S2\n" + rows(R, OTHER)),
    "two graphs": '@with g0\n@ s0 legend "A-A"\n@with g1\n@ s0 legend "A-B"\n'
    + ("@target G0.S0\n" + rows(R, G) + "&\n@target G1.S0\n" + rows(R, OTHER) + "&\n"),
    "errors in one set": LEGENDS + "@type xydy\n" + rows(R, G, G / 99) + "&\n@type xy\n" + rows(R, OTHER),
    "bars in r": LEGENDS + "@type xydx\n" + rows(R, G, R / 99) + "&\n" + rows(R, OTHER, R / 99),
    "appended files": '@ s0 legend "A-A"\n' + rows(R, G) + '# again\n@ s0 legend "A-B"\n' + rows(R, OTHER),
    "other sets first": '@with g0\n@ yaxis label "number"\n@with g1\n@ s1 hidden true\n'
    + '@ s2 legend "A-A"\n@ s3 legend "A-B"\n@target G0.S0\n'
    + "&\n".join([rows(R, COUNT), "@target G1.S0\n0 1\n4 1\n", rows(R, G / 2), rows(R, G), rows(R, OTHER)]),
}


@pytest.mark.parametrize("name", GRACE)
def test_grace_sets_go_by_their_directives(name, cli):
    for flags, expected in (((), G), (("--column", "A-B"), OTHER)):
        read = inspected(cli, GRACE[name], *flags)
        np.testing.assert_allclose([read["r"], read["g"]], [R, expected], atol=1e-5)
        assert ("g_err" in read) == (name == "errors in one set" and not flags)


def test_grace_sets_that_continue_each_other_stay_apart(cli):
    text = LEGENDS + rows(R[:25], G[:25]) + "&\n" + rows(R[25:], OTHER[25:])
    np.testing.assert_allclose(inspected(cli, text)["g"], G[:25], atol=1e-5)


def test_grace_sets_that_are_steps_are_averaged(cli):
    steps = "&\n".join(f"# step {i}\n" + rows(R, G * s) for i, s in enumerate((0.9, 1.1, 1.0), 1))
    np.testing.assert_allclose(inspected(cli, "# a run\n@type xy\n" + steps)["g"], G, atol=1e-5)


def rdfdat(pairs, title="a liquid"):
    text = f"{title}\n{len(pairs):10}{len(R):10}\n"
    for names, g in pairs.items():
        text += "".join(f"{name:8}" for name in names.split()) + "\n"
        text += "".join(f"{r:14.6E}{value:14.6E}\n" for r, value in zip(R, g, strict=True))
    return text


@pytest.mark.parametrize(
    "names", ["D1 E2", "1 2", "1e5 1d5", "1 Na", "R R", "x O(1)", "S K", "K H", "Na Na", "ABCDEFGH 12345678"]
)
def test_atoms_of_dl_poly_may_have_any_names(names, cli):
    for text in (
        rdfdat({names: G}),
        rdfdat({names: G, "C C": OTHER}, title="300 1"),
        rdfdat({"C C": OTHER, names: G}),
    ):
        report = json.loads(cli("inspect", "-", "--json", "--column", names, stdin=text).out)
        assert (report["format"], report["column"], report["g_max"]) == ("dlpoly", names, G.max())


@pytest.mark.parametrize("change", [0, 2])
def test_a_lost_or_repeated_row_between_numeric_names_is_damage(change, cli):
    lines = rdfdat({"C C": G, "1 1": OTHER, "1 2": G}).splitlines(keepends=True)
    run = cli("inspect", "-", stdin="".join(lines[:50] + lines[50:51] * change + lines[51:]))
    assert (run.code, bool(re.search("damaged|truncated", run.err))) == (2, True)


@pytest.mark.parametrize("second", ["r g", "r g(r)", "0 0", "0.0 0.0"])
def test_a_plain_table_under_two_counts_is_no_rdfdat(second, cli):
    text = f"2 40\n{second}\n" + rows(R, G)
    assert json.loads(cli("inspect", "-", "--json", stdin=text).out)["format"] == "table"
