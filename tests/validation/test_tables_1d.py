"""1D results from tables of g, nnd and P."""

import math
from pathlib import Path

import numpy as np
import pytest

import cpct
from cpct import closed_forms as exact
from tests.support import DATA, RODS_BINS, ROOT, at, config, deviation, parse_csv, reference, table_text

RODS = reference("exact-1d")["rods"]


def from_table(path, key="g", d=1.5, density=0.5, r_max=20, dr=0.01, **options):
    system = {"density": density, "d": d, "dimension": 1}
    return cpct.solve({"system": system, "input": {key: path, **options}, "grid": {"r_max": r_max, "dr": dr}})


@pytest.mark.parametrize("path", [DATA / "rods-points.csv", RODS_BINS, DATA / "rods-bins-straddling.csv"])
def test_hard_rods_from_g(path):
    result = from_table(path)
    error = deviation(at(result, "P", RODS["r"]), RODS["P"])
    assert error < min(1e-4, 10 * result.summary["error_estimate"])
    assert result.summary["mean_cluster_size"] == pytest.approx(
        RODS["summary"]["mean_cluster_size"], rel=1e-4
    )
    assert result.summary["decay_length"] == pytest.approx(RODS["summary"]["decay_length"], rel=1e-4)
    assert result.summary["exact"]
    assert np.isnan(result.curves["g"][result.curves["r"] > 6.001]).all()


def test_from_nnd():
    r = np.arange(801) / 100
    Path("w.csv").write_text(table_text(r, exact.hard_rods_nnd(r, 0.5), header="r,nnd"))
    result = from_table("w.csv", "nnd")
    assert deviation(at(result, "P", RODS["r"]), RODS["P"]) < 1e-6
    assert deviation(at(result, "g", RODS["r"][:20]), RODS["g"][:20]) < 1e-6


def test_unknown_place_of_a_jump_is_in_the_error_estimate():
    r = np.arange(200) * 0.03
    Path("g.csv").write_text(table_text(r, exact.hard_rods_g(r, 0.5)))
    guessed, told = from_table("g.csv"), from_table("g.csv", jumps=[1.0])
    assert 1e-3 < deviation(at(guessed, "P", RODS["r"]), RODS["P"]) < 2 * guessed.summary["error_estimate"]
    assert deviation(at(told, "P", RODS["r"]), RODS["P"]) < 1e-5


@pytest.mark.parametrize("on_the_jump", [[0.0], [1.0], [0.0, 2.0]])
def test_other_conventions_for_the_row_on_a_jump(on_the_jump):
    r = np.arange(401) / 100
    rows = np.concatenate([np.arange(100), [100] * len(on_the_jump), np.arange(101, 401)]).astype(int)
    g = exact.hard_rods_g(r, 0.5)[rows]
    g[100 : 100 + len(on_the_jump)] = on_the_jump
    Path("g.csv").write_text(table_text(r[rows], g))
    result = from_table("g.csv", jumps=[1.0] if on_the_jump == [0.0] else None)
    assert deviation(at(result, "P", RODS["r"]), RODS["P"]) < 1e-5


@pytest.mark.slow_except("square-well", "ideal-gas")
@pytest.mark.parametrize("example", ["lennard-jones", "inverse-square", "ideal-gas", "square-well"])
def test_round_trips(cli, example):
    text = cli("solve", ROOT / "configs" / f"{example}.toml", "-o", "-").out
    solved = parse_csv(text)
    for command in ("nnd", "invert"):
        run = cli(command, "-", stdin=text)
        columns = parse_csv(run.out)
        assert run.err == ""
        assert np.abs(columns["nnd"] - solved["nnd"][: len(columns["r"])]).max() < 1e-6
    assert list(columns) == ["r", "nnd", "g"]
    assert (columns["g"] == solved["g"][: len(columns["r"])]).all()


@pytest.mark.parametrize("order", [1, 2, 4])
def test_kth_neighbours_of_hard_rods(order):
    r = np.arange(1001) / 100
    free = np.maximum(r - order, 0)
    expected = (r >= order) * free ** (order - 1) * np.exp(-free) / math.factorial(order - 1)
    assert deviation(cpct.nnd(r, exact.hard_rods_g(r, 0.5), density=0.5, order=order), expected) < 1e-6


@pytest.mark.parametrize(("dimension", "ball"), [(2, math.pi), (3, 4 * math.pi / 3)])
def test_kth_neighbours_of_the_ideal_gas(cli, dimension, ball):
    r = np.arange(301) / 100
    run = cli(
        "nnd", "-", "--density", 0.7, "--dimension", dimension, "--orders", 2, stdin=table_text(r, r * 0 + 1)
    )
    count = 0.7 * ball * r**dimension
    first = 0.7 * ball * dimension * r ** (dimension - 1) * np.exp(-count)
    assert deviation(parse_csv(run.out)["nnd"], first) < 1e-12
    assert deviation(parse_csv(run.out)["nnd2"], first * count) < 1e-12
    assert "approximation" in run.err


def test_nearest_neighbours_of_a_3d_fluid():
    case = reference("lammps")["fluid"]
    r, g = np.array(case["r"]), np.array(case["g"])
    difference = cpct.nnd(r, g, density=0.3, dimension=3) - case["nnd"]
    assert np.abs(np.cumsum(difference) * 0.1).max() < 0.05


def test_lammps_chain():
    case = reference("lammps")["chain"]
    result = from_table(DATA / "lammps-chain.rdf", d=3.0, r_max=12)
    means = (result.curves["P"][:-1] + result.curves["P"][1:]).reshape(-1, 10).mean(axis=1) / 2
    assert np.abs(means - case["P"]).max() < 0.03
    assert result.summary["mean_cluster_size"] == pytest.approx(
        case["summary"]["mean_cluster_size"], rel=0.03
    )
    assert 0 < result.summary["mean_cluster_size_err"] < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("source", ["error column", "blocks"])
def test_two_thirds_of_true_values_lie_within_one_error(source):
    rng, r = np.random.default_rng(5), (np.arange(60) + 0.5) * 0.05
    nodes, weights = np.polynomial.legendre.leggauss(4)
    g = exact.hard_rods_g(r[:, None] + 0.025 * nodes, 0.5) @ weights / 2
    true = cpct.solve(config(r_max=5, dr=0.125))
    within = {"nnd": [], "P": [], "S": []}
    for _ in range(40):
        if source == "blocks":
            blocks = g * (1 + 0.03 * rng.normal(size=(12, len(r))))
            rows = (
                table_text(np.arange(1, 61), r, b, header=f"{i + 1} 60", separator=" ")
                for i, b in enumerate(blocks)
            )
            Path("g").write_text("".join(rows).replace(".0 ", " "))
        else:
            Path("g").write_text(
                table_text(r, g * (1 + 0.01 * rng.normal(size=len(r))), 0.01 * g, header="r,g,g_err")
            )
        result = from_table("g", r_max=5, dr=0.125)
        for name in ("nnd", "P"):
            error = result.curves[f"{name}_err"]
            within[name] += list((np.abs(result.curves[name] - true.curves[name]) < error)[error > 1e-6])
        miss = result.summary["mean_cluster_size"] - true.summary["mean_cluster_size"]
        within["S"].append(abs(miss) < result.summary["mean_cluster_size_err"])
        assert not any("negative" in warning for warning in result.summary["warnings"])
    shares = {name: float(np.mean(hits)) for name, hits in within.items()}
    print(shares)
    assert 0.6 < shares["nnd"] < 0.75
    assert 0.55 < shares["P"] < 0.8
    assert 0.5 < shares["S"] < 0.85


def test_too_high_a_density_draws_warnings():
    summary = from_table(RODS_BINS, d=3.2, density=0.9).summary
    assert not summary["exact"]
    for phrase in ("contradicts", "negative beyond the noise"):
        assert any(phrase in warning for warning in summary["warnings"])


def test_bond_probability_above_one():
    summary = from_table(RODS_BINS, d=1.9, density=0.95).summary
    assert summary["bond_probability"] > 1
    assert summary["mean_cluster_size"] is None
    assert any("above 1" in warning for warning in summary["warnings"])


@pytest.mark.parametrize(
    ("name", "plain", "rescaled"), [("inverse-square-5", 0.046, 0.035), ("lennard-jones-all", 0.008, 0.005)]
)
def test_rescaled_p_from_sampled_input(name, plain, rescaled):
    """Sampled g and nnd in coarse bins, against the P of the same sample."""
    case = reference("sampled-1d")[name]
    Path("s.csv").write_text(table_text(case["r"], case["g"], case["nnd"], header="r,g,nnd"))
    misses = {}
    for method, options in (("volterra", {}), ("rescaled", {"nnd": "s.csv"})):
        result = from_table("s.csv", d=case["config"]["system"]["d"], r_max=12, dr=0.0005, **options)
        assert result.summary["method"] == method
        misses[method] = np.abs(result.curves["P"][:-1].reshape(120, -1).mean(axis=1) - case["P"]).max()
    print(misses)
    assert misses["volterra"] == pytest.approx(plain, abs=0.004)
    assert misses["rescaled"] == pytest.approx(rescaled, abs=0.004)


def test_inhomogeneity_of_the_ideal_gas():
    r = np.arange(601) / 100
    Path("s.csv").write_text(table_text(r, r * 0 + 1, 2 * np.exp(-2 * r), header="r,g,nnd"))
    curves = from_table("s.csv", d=1.0, density=2, r_max=6, nnd="s.csv").curves
    assert (
        deviation(curves["inhomogeneity"], (r >= 1) * (r < 2) * (np.exp(-2 * (r - 1)) - math.exp(-2))) < 1e-6
    )
    assert deviation(curves["g_substitute"], 1) < 1e-6
    assert deviation(curves["P"], exact.ideal_gas_connectedness(r, 2, 1)) < 1e-6
