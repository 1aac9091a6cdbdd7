"""1D fluids in a field: against independent values, closed forms and the simulation."""

import math
from pathlib import Path

import numpy as np
import pytest

import cpct
from cpct import closed_forms as exact
from cpct.results.compare import compare
from tests.support import POTENTIALS, deviation, reference

CASES = reference("field-1d")
RODS = {"kind": "hard-core"}


def boxed(potential=RODS, d=1.5, dr=0.1, density=None, tolerance=None, **field):
    return {
        "system": {"d": d, "density": density},
        "potential": potential,
        "field": {"length": 10.0, **field},
        "grid": {"dr": dr},
        "solver": {"tolerance": tolerance},
    }


def differ(first, second, step=1):
    """The largest deviation between two results, the second on a grid `step` times as fine."""
    curves = [deviation(first.curves[k], second.curves[k][::step, ::step]) for k in ("g", "nnd", "P")]
    scalars = [
        deviation(first.summary[k], second.summary[k]) for k in ("mean_cluster_size", "spanning_probability")
    ]
    return max(*curves, *scalars, deviation(first.curves["rho"], second.curves["rho"][::step]))


@pytest.mark.parametrize("name", CASES)
def test_reference_case(name):
    case = CASES[name]
    result = cpct.solve(case["config"])
    first, second = np.rint(np.array(case["pairs"]) / 0.05).astype(int).T
    errors = [deviation(result.curves[key][first, second], case[key]) for key in ("g", "P")]
    errors.append(
        deviation(result.curves["rho"][np.rint(np.array(case["x"]) / 0.05).astype(int)], case["rho"])
    )
    errors.append(abs(result.summary["density"] - case["summary"]["density"]))
    print(max(errors), result.summary["error_estimate"])
    assert max(errors) < max(10 * result.summary["error_estimate"], 1e-12) < 1e-8


@pytest.mark.slow_except("well on a substrate")
@pytest.mark.parametrize(
    "settings",
    [
        boxed(
            {"kind": "square-well", "range": 1.317, "epsilon": 1.5},
            1.432,
            activity=1,
            kind="periodic",
            amplitude=2,
            period=1.7,
        ),
        boxed(d=1.234, density=0.45, kind="linear", slope=10),
        boxed(d=1.234, activity=1e4, kind="linear", slope=80),
        boxed({"kind": "lennard-jones", "epsilon": 2}, activity=3, kind="harmonic", stiffness=1, length=6),
    ],
    ids=["well on a substrate", "strong gravity", "crushing gravity", "trap"],
)
def test_convergence(settings):
    """A run on another mesh: a looser tolerance moves the panels, and the mirrored field reverses them."""
    result = cpct.solve(settings)
    assert (
        differ(result, cpct.solve(settings | {"solver": {"tolerance": 1e-7}, "grid": {"dr": 0.05}}), 2) < 1e-7
    )
    field = settings["field"]
    if field["kind"] == "linear" and "activity" not in field:
        mirror = cpct.solve(settings | {"field": field | {"slope": -field["slope"]}})
        assert deviation(mirror.curves["P"][::-1, ::-1], result.curves["P"]) < 1e-8
        assert mirror.summary["mean_cluster_size"] == pytest.approx(
            result.summary["mean_cluster_size"], rel=1e-9
        )
        assert result.summary["density"] == pytest.approx(0.45, rel=1e-10)


def test_rods_under_gravity_in_closed_form():
    """In a tall box the gaps of N rods are independent, with rates (N − i)·slope."""
    slope, activity, d = 8.0, 1e12, 1.1
    result = cpct.solve(boxed(d=d, activity=activity, kind="linear", slope=slope, length=16, dr=0.5))
    weights, squares = [], []
    for n in range(12):
        weights.append((activity / slope) ** n / math.factorial(n) * math.exp(-slope * n * (n - 1) / 2))
        bonds = -np.expm1(-slope * np.arange(1, n) * (d - 1))
        squares.append(n + 2 * sum(np.cumprod(bonds[i:]).sum() for i in range(n - 1)))
    particles = np.dot(weights, range(12))
    assert result.summary["density"] * 16 == pytest.approx(particles / sum(weights), rel=1e-10)
    assert result.summary["mean_cluster_size"] == pytest.approx(
        np.dot(weights, squares) / particles, rel=1e-10
    )


def test_ideal_gas_links_the_walls_as_two_particles_connect():
    summary = cpct.solve(boxed({"kind": "ideal"}, d=1.3, activity=2)).summary
    assert summary["spanning_probability"] == pytest.approx(
        exact.ideal_gas_connectedness(10.0, 2, 1.3), rel=1e-10
    )


@pytest.mark.slow_except("1.0-60-0.25")
@pytest.mark.parametrize(("pressure", "length", "dr"), [(1.0, 60, 0.25), (5.0, 1000, 2.5)])
def test_middle_of_a_long_box_is_uniform(pressure, length, dr):
    density = pressure / (1 + pressure)
    curves = cpct.solve(boxed(d=1.7, dr=dr, activity=pressure * math.exp(pressure), length=length)).curves
    middle, r = len(curves["x"]) // 2, curves["x"][:21]
    assert all(np.isfinite(curves[name]).all() for name in ("rho", "g", "nnd", "P"))
    assert curves["rho"][middle] == pytest.approx(density, rel=1e-9)
    assert curves["rho"][0] == pytest.approx(pressure, rel=1e-9)  # the contact theorem
    assert deviation(curves["g"][middle, middle : middle + 21], exact.hard_rods_g(r, density)) < 1e-9
    assert (
        deviation(curves["P"][middle, middle : middle + 21], exact.hard_rods_connectedness(r, density, 1.7))
        < 1e-9
    )
    assert deviation(curves["nnd"][middle, middle : middle + 21], exact.hard_rods_nnd(r, density)) < 1e-9


def test_field_table():
    Path("line.csv").write_text("x,phi\n0,0\n4,1.2\n10,3\n")
    table, formula = (
        boxed(activity=2, **field)
        for field in ({"kind": "table", "file": "line.csv"}, {"kind": "linear", "slope": 0.3})
    )
    assert differ(cpct.solve(table), cpct.solve(formula)) < 1e-9


def test_step_in_a_field_table():
    """In an ideal gas g is 1 whatever the field, and P follows from the expected numbers of particles."""
    Path("step.csv").write_text("x,phi\n0,0\n3.14,0\n3.14,1\n6,1\n")
    curves = cpct.solve(
        boxed({"kind": "ideal"}, d=1.0, activity=2, length=6, kind="table", file="step.csv")
    ).curves
    assert deviation(curves["g"], 1) < 1e-8
    assert deviation(curves["rho"], 2 * np.exp(-1.0 * (curves["x"] > 3.14))) < 1e-8
    assert curves["P"][40, 55] == pytest.approx(exact.ideal_gas_connectedness(1.5, 2 / math.e, 1.0), rel=1e-8)


@pytest.mark.parametrize(
    ("settings", "phrase"),
    [
        (boxed(density=1.0), "does not fit"),
        (boxed(density=0.5, activity=1), "both given"),
        (boxed(), "both missing"),
        (boxed(activity=1, kind="table", file="short.csv"), "does not cover"),
        (boxed(activity=1, dr=0.001), "limit"),
        (boxed({"kind": "ideal"}, activity=1, kind="linear", slope=-5), "limit"),
    ],
)
@pytest.mark.parametrize("run", [cpct.solve, cpct.simulate])
def test_refusals(run, settings, phrase):
    Path("short.csv").write_text("x,phi\n0,0\n9,1\n")
    with pytest.raises(cpct.InputError, match=phrase):
        run(settings)


@pytest.mark.slow_except("2")
@pytest.mark.parametrize("index", [0, 1, 2, 5, 8])
def test_simulation_solver_and_sampled_input_agree(index):
    amount = {"density": 0.5} if index == 2 else {"activity": 2}
    settings = boxed(POTENTIALS[index], 1.6, 0.125, kind="harmonic", stiffness=0.2, length=6, **amount)
    sampled = cpct.simulate(settings | {"simulation": {"seed": 3, "sweeps": 400_000}})
    report = compare(cpct.solve(settings | {"grid": {"dr": 0.125 / 8}}), sampled)
    print(
        {k: v["chi2"] for k, v in (report["curves"] | report["scalars"]).items()}, sampled.summary["warnings"]
    )
    assert all(report["curves"][name]["chi2"] < 2 for name in ("rho", "g", "nnd", "P"))
    assert all(entry["chi2"] < 16 for entry in report["scalars"].values())

    sampled.save("sampled")
    solved = cpct.solve({"input": {"pair": "sampled/result.npz"}})
    report = compare(solved, sampled)
    print(
        {k: v["chi2"] for k, v in (report["curves"] | report["scalars"]).items()}, solved.summary["warnings"]
    )
    assert report["curves"]["P"]["chi2"] < 2
    assert solved.summary["mean_cluster_size"] == pytest.approx(
        sampled.summary["mean_cluster_size"], rel=0.01
    )
    assert solved.summary["exact"]


def test_exact_point_values_as_input():
    result = cpct.solve(boxed(activity=2, dr=0.05, kind="linear", slope=0.3))
    np.savez("pair.npz", **{name: result.curves[name] for name in ("x", "rho", "g")})
    solved = cpct.solve({"system": {"d": 1.5}, "input": {"pair": "pair.npz"}})
    error = max(deviation(solved.curves[name], result.curves[name]) for name in ("P", "nnd"))
    print(error, solved.summary["error_estimate"])
    assert error < min(0.02, solved.summary["error_estimate"])
    assert solved.summary["mean_cluster_size"] == pytest.approx(result.summary["mean_cluster_size"], rel=1e-3)


@pytest.mark.parametrize("formats", [["csv"], ["npz"]])
def test_files_of_a_field(formats):
    result = cpct.solve(boxed(activity=2, dr=0.5) | {"output": {"formats": formats}})
    result.save("out")
    for name, values in cpct.load_result("out").curves.items():
        np.testing.assert_array_equal(values, result.curves[name])
    if formats == ["csv"]:
        assert Path("out/curves.csv").read_text().startswith("x1,x2,g,nnd,P,p_conn\n")
        assert Path("out/profile.csv").read_text().startswith("x,rho\n")
