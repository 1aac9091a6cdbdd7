"""The 3D theories against independent values and closed forms."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import trapezoid

import cpct
from cpct import closed_forms as exact
from tests.support import DATA, ROOT, at, config, deviation, reference, table_text

CASES = reference("closure-3d")
FROM_G = reference("from-g") | {"fluid": reference("lammps")["fluid"]}


def ideal(eta, d=1.0, r_max=8, dr=0.05, **solver):
    system = {"dimension": 3, "eta": eta, "d": d}
    return {
        "system": system,
        "potential": {"kind": "ideal"},
        "grid": {"r_max": r_max, "dr": dr},
        "solver": solver,
    }


@pytest.mark.parametrize("name", CASES)
def test_closure_reference(name):
    case = CASES[name]
    result = cpct.solve(case["config"])
    print(
        np.abs(at(result, "P", case["r"]) / case["P"] - 1).max(),
        result.summary["mean_cluster_size"] / case["summary"]["mean_cluster_size"] - 1,
    )
    np.testing.assert_allclose(at(result, "P", case["r"]), case["P"], rtol=1e-6)
    assert result.summary["mean_cluster_size"] == pytest.approx(
        case["summary"]["mean_cluster_size"], rel=1e-7
    )
    assert not result.summary["exact"]


def test_closure_near_its_threshold_solves_its_equation():
    """The equation as the paper writes it, a double integral, by plain quadrature of the solver's P."""
    eta, step = 0.27, 0.0005
    result = cpct.solve(ideal(eta, r_max=100, dr=step))
    r, p = result.curves["r"][2000:], result.curves["P"][2000:]

    def running(values):
        return np.append(0, np.cumsum(values[1:] + values[:-1])) * step / 2

    nodes, weights = np.polynomial.legendre.leggauss(2000)
    t, moment = (nodes + 1) / 2, running(r * p)
    for x in (1.0, 1.3, 2.2, 7.7):
        inside = (1 - np.minimum(x - t, 1) ** 2) / 2
        outside = (np.interp(x + t, r, moment) - np.interp(x - t, r, moment)) * (
            1 + 0.75 * t - 17 / 16 * t**3
        )
        right = 6 * eta * weights @ (t * np.exp(-8 * eta * t**3) * (inside + outside))
        assert at(result, "P", [x])[0] == pytest.approx(right / x, rel=3e-7)
    size = 1 + 8 * eta + 24 * eta * running(r**2 * p)[-1]
    assert result.summary["mean_cluster_size"] == pytest.approx(size, rel=1e-7)
    assert cpct.solve(ideal(eta, d=3.0, r_max=2)).summary["mean_cluster_size"] == pytest.approx(
        size, rel=1e-7
    )


@pytest.mark.parametrize(
    ("eta", "method", "phrase"),
    [
        (0.275724, "closure", "0.275724"),
        (0.3, "closure", "0.275724"),
        *((eta, "percus-yevick", "eta = 0.5") for eta in (0.5, 0.6, 5)),
    ],
)
def test_no_solution_past_a_threshold(cli, eta, method, phrase):
    run = cli(
        "solve",
        ROOT / "configs/ideal-gas-3d.toml",
        "--set",
        f"system.eta={eta}",
        "--set",
        f"solver.method={method}",
    )
    assert run.code == 3
    assert phrase in run.err


@pytest.mark.parametrize("eta", [1e-6, 0.1, 0.3, 0.45, 0.499])
def test_percus_yevick_ideal_gas(eta):
    summary = cpct.solve(ideal(eta, d=2.5, method="percus-yevick")).summary
    assert summary["mean_cluster_size"] == pytest.approx(
        exact.percus_yevick_mean_cluster_size(eta), rel=1e-10
    )


def test_percus_yevick_sum_rule():
    result = cpct.solve(ideal(0.3, r_max=60, dr=0.0005, method="percus-yevick"))
    moment = (result.curves["r"] ** 2 * result.curves["P"])[2000:]
    size = 1 + 8 * 0.3 + 24 * 0.3 * (moment.sum() - moment[0] / 2) * 0.0005
    assert size == pytest.approx(exact.percus_yevick_mean_cluster_size(0.3), rel=1e-7)


def test_percus_yevick_in_2d():
    """At low density P is the overlap of two discs; at any, its integral is S."""
    r = np.linspace(0, 2, 21)
    Path("ones").write_text(table_text(r, np.ones_like(r)))

    def solve(density):
        system = {"dimension": 2, "density": density, "d": 1}
        return cpct.solve({"system": system, "input": {"g": "ones"}, "grid": {"r_max": 30, "dr": 0.005}})

    x = np.array([1.0, 1.3, 1.8])
    overlap = 2 * np.arccos(x / 2) - x * np.sqrt(1 - x**2 / 4)
    np.testing.assert_allclose(at(solve(1e-6), "P", x), 1e-6 * overlap, rtol=1e-4)
    dense = solve(1.0)
    r, beyond = (dense.curves[name][200:] for name in ("r", "P"))
    integral = 1 + np.pi + 2 * np.pi * trapezoid(r * beyond, r)
    assert dense.summary["mean_cluster_size"] == pytest.approx(integral, rel=1e-5)


def test_percus_yevick_from_a_table_of_ones():
    r = np.arange(100) * 0.03
    Path("g.csv").write_text(table_text(r, np.ones(100)))
    expected = cpct.solve(ideal(0.3, method="percus-yevick"))
    assert (
        deviation(cpct.solve(ideal(0.3) | {"input": {"g": "g.csv"}}).curves["P"], expected.curves["P"]) < 1e-6
    )


@pytest.mark.slow_except("spheres")
@pytest.mark.parametrize("name", FROM_G)
def test_percus_yevick_from_g(name):
    case = FROM_G[name]
    settings = {"system": {"d": case["config"]["system"]["d"]}, "input": {"g": DATA / case["file"]}}
    result = cpct.solve(settings | {"grid": {"r_max": 40, "dr": 0.001}})
    summary, curves = result.summary, result.curves
    print(
        summary["mean_cluster_size"] / case["percus_yevick_mean_cluster_size"] - 1, summary["error_estimate"]
    )
    assert summary["mean_cluster_size"] == pytest.approx(case["percus_yevick_mean_cluster_size"], rel=0.01)
    size = 1 + 4 * math.pi * summary["density"] * 0.001 * curves["r"] ** 2 @ curves["P"]
    assert size == pytest.approx(summary["mean_cluster_size"], rel=0.005)
    assert (summary["method"], summary["exact"]) == ("percus-yevick", False)
    assert any("cpct simulate" in warning for warning in summary["warnings"])

    critical = cpct.threshold(settings | {"threshold": {"method": "percus-yevick"}}).summary["d_c"]
    assert cpct.solve(settings | {"system": {"d": critical * 0.999}}).summary["mean_cluster_size"] > 1000
    with pytest.raises(cpct.NoSolutionError):
        cpct.solve(settings | {"system": {"d": critical * 1.001}})


@pytest.mark.parametrize(("method", "eta"), [("closure", 0.275724), ("percus-yevick", 0.5)])
def test_thresholds_of_the_theories(cli, method, eta):
    text = f"system = {{dimension = 3, density = 2}}\npotential.kind = 'ideal'\nthreshold.method = '{method}'"
    summary = json.loads(cli("threshold", "-", "--json", stdin=text).out)
    assert summary["eta_c"] == pytest.approx(eta, abs=5e-7)
    assert math.pi / 3 * summary["d_c"] ** 3 == pytest.approx(summary["eta_c"])
    assert cpct.load_result("out/stdin").summary == summary


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_ideal_gas_has_an_estimate_too(dimension):
    settings = config(1.0, 0.7, dimension=dimension, kind="ideal")
    summary = cpct.solve(settings).summary
    exact = {2: 1.19846, 3: 0.86755}[dimension]  # from the published thresholds
    assert abs(summary["estimated_d_c"] - exact) < 2 * summary["estimated_d_c_err"] < 0.02
    assert summary["method"] == {2: "percus-yevick", 3: "closure"}[dimension]


def test_no_threshold_in_one_dimension():
    with pytest.raises(cpct.NoSolutionError, match="no percolation transition"):
        cpct.threshold(config())


def test_sampled_closure():
    case = reference("sampled-3d")["ideal-0.2"]
    small = {"grid": {"r_max": 1, "dr": 0.5}, "simulation": {"seed": 1, "particles": 50_000, "sweeps": 16}}
    cpct.simulate(case["config"] | small).save("sampled")
    summary = cpct.solve(ideal(0.2, closure="sampled") | {"input": {"closure": "sampled/result.npz"}}).summary
    print(summary)
    assert summary["mean_cluster_size"] == pytest.approx(case["summary"]["mean_cluster_size"], rel=0.05)
