"""The 1D solver against independent values and closed forms."""

import math
from pathlib import Path

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cpct
from cpct import closed_forms as exact
from tests.support import at, config, deviation, reference, table_text

CASES = reference("exact-1d")


@pytest.mark.slow_for("rods-dense")
@pytest.mark.parametrize("name", CASES)
def test_reference_case(name):
    case = CASES[name]
    result = cpct.solve(case["config"])
    error = max(deviation(at(result, curve, case["r"]), case[curve]) for curve in ("g", "nnd", "P"))
    assert error < 1e-9
    assert error < max(10 * result.summary["error_estimate"], 1e-12)
    for key, value in case["summary"].items():
        assert result.summary[key] == pytest.approx(value, rel=1e-8)
    assert result.summary["exact"]


@pytest.mark.parametrize("name", ["ideal", "rods", "rods-dense", "rods-wide-shell"])
def test_closed_forms_match_the_references(name):
    case = CASES[name]
    r, density, d = case["r"], case["config"]["system"]["density"], case["config"]["system"]["d"]
    if name == "ideal":
        values = {"P": exact.ideal_gas_connectedness(r, density, d), "nnd": exact.ideal_gas_nnd(r, density)}
        size = exact.ideal_gas_mean_cluster_size(density, d)
    else:
        values = {
            "P": exact.hard_rods_connectedness(r, density, d),
            "g": exact.hard_rods_g(r, density),
            "nnd": exact.hard_rods_nnd(r, density),
        }
        size = exact.hard_rods_mean_cluster_size(density, d)
    for curve, value in values.items():
        assert deviation(value, case[curve]) < 1e-11
    assert size == pytest.approx(case["summary"]["mean_cluster_size"], rel=1e-12)


def check(result, curve, closed_form, samples=120):
    """The tolerance, an honest estimate of the error, and six digits down to 1e-100."""
    rows = np.random.default_rng(1).choice(len(result.curves["r"]), samples, replace=False)
    values, expected = result.curves[curve][rows], closed_form(result.curves["r"][rows])
    assert deviation(values, expected) < min(1e-9, 10 * result.summary["error_estimate"])
    np.testing.assert_allclose(values[expected > 1e-100], expected[expected > 1e-100], rtol=1e-6)
    assert (result.curves[curve] >= 0).all()


@pytest.mark.slow_for("packing 0.99", "thin shell", "long range")
@pytest.mark.parametrize(
    ("density", "d", "sigma", "r_max", "dr"),
    [
        pytest.param(0.99, 1.02, 1.0, 20, 0.0037, id="packing 0.99"),
        pytest.param(0.5, 1.003, 1.0, 20, 0.00037, id="thin shell"),
        pytest.param(0.7, 1.4142, 1.0, 200, 0.37, id="long range"),
        pytest.param(0.05, 1.5, 1.0, 90, 0.037, id="tail to 1e-100"),
        pytest.param(0.2, 5.1, 3.4, 70, 0.037, id="angstrom"),
        pytest.param(2e9, 5.1e-10, 3.4e-10, 7e-9, 3.7e-12, id="metres"),
    ],
)
def test_hard_rods_at_the_edges(density, d, sigma, r_max, dr):
    result = cpct.solve(config(density, d, r_max, dr, sigma=sigma))
    check(result, "g", lambda r: exact.hard_rods_g(r, density, sigma))
    check(result, "P", lambda r: exact.hard_rods_connectedness(r, density, d, sigma), 400 if d < 1.01 else 60)
    size = exact.hard_rods_mean_cluster_size(density, d, sigma)
    assert result.summary["mean_cluster_size"] == pytest.approx(size, rel=1e-10)


@pytest.mark.parametrize("density", [1e-6, 0.01, 30.0, 300.0])
def test_ideal_gas_at_the_edges(density):
    result = cpct.solve(config(density, 1.0, 40, 0.037, kind="ideal"))
    check(result, "P", lambda r: exact.ideal_gas_connectedness(r, density, 1.0))
    check(result, "g", np.ones_like)
    assert result.summary["mean_cluster_size"] == pytest.approx(2 * math.exp(density) - 1, rel=1e-10)


def step_sums(r, density, pressure, steps):
    """Σ w^(∗k)/ρ in 200 digits, for w = exp(−βp·r) times a sum of steps {radius: height}."""
    with mpmath.workdps(200):
        x, total, terms = mpmath.mpf(r), 0, {(0,) * len(steps): mpmath.mpf(1)}
        for k in range(1, int(r) + 1):
            longer = {}
            for counts, weight in terms.items():
                for index, height in enumerate(steps.values()):
                    key = tuple(n + (i == index) for i, n in enumerate(counts))
                    longer[key] = longer.get(key, 0) + weight * height
            terms = longer
            for counts, weight in terms.items():
                free = x - mpmath.fdot(counts, steps)
                total += weight * free ** (k - 1) / math.factorial(k - 1) if free >= 0 else 0
        return float(total * mpmath.exp(-pressure * x) / density)


@pytest.mark.slow_except("1.01-1.3")
@pytest.mark.parametrize(("well", "d"), [(1.01, 1.3), (1.05, 1.02), (1.002, 1.002)])
def test_narrow_deep_well(well, d):
    density, depth = 0.6, 5.0
    result = cpct.solve(config(density, d, 14, 0.0037, kind="square-well", range=well, epsilon=depth))
    with mpmath.workdps(200):
        boltzmann = mpmath.exp(depth)

        def norm(p):
            return (boltzmann * mpmath.exp(-p) + (1 - boltzmann) * mpmath.exp(-p * well)) / p

        pressure = mpmath.findroot(lambda p: -mpmath.diff(norm, p) / norm(p) - 1 / mpmath.mpf(density), 0.5)
        inside, outside = boltzmann / norm(pressure), 1 / norm(pressure)
        steps = {1.0: inside, well: outside - inside}
        cut = steps | {d: -outside} if d > well else {1.0: inside, d: -inside}
    assert result.summary["pressure"] == pytest.approx(float(pressure), rel=1e-10)
    for curve, parts in (("g", steps), ("P", cut)):
        check(
            result,
            curve,
            lambda r, parts=parts: np.array([step_sums(x, density, pressure, parts) for x in r]),
            60,
        )


POTENTIALS = st.one_of(
    st.just({"kind": "ideal"}),
    st.just({"kind": "hard-core"}),
    st.fixed_dictionaries(
        {
            "kind": st.sampled_from(["square-well", "square-shoulder"]),
            "range": st.floats(1.1, 2.5),
            "epsilon": st.floats(0, 3),
        }
    ),
    st.fixed_dictionaries({"kind": st.sampled_from(["lennard-jones", "wca"]), "epsilon": st.floats(0.2, 3)}),
    st.fixed_dictionaries(
        {"kind": st.just("inverse-power"), "epsilon": st.floats(0.2, 5), "exponent": st.floats(1, 12)}
    ),
    st.fixed_dictionaries(
        {
            "kind": st.just("yukawa"),
            "epsilon": st.floats(-2, 3),
            "kappa": st.floats(0, 4),
            "cutoff": st.floats(1.5, 4),
            "shift": st.booleans(),
        }
    ),
)


@pytest.mark.slow
@given(POTENTIALS, st.floats(0.2, 0.6), st.floats(1.2, 2.2), st.sampled_from([1e-10, 0.37, 1e4]))
def test_properties(potential, density, d, unit):
    result = cpct.solve(config(density, d, 6, 0.05, **potential))
    curves, summary = result.curves, result.summary
    assert (curves["P"] >= 0).all()
    assert (curves["P"] <= curves["g"]).all()
    below = curves["r"] < d * (1 - 1e-12)
    assert (curves["P"][below] == curves["g"][below]).all()

    lengths = {key: potential[key] * unit for key in ("range", "cutoff") if key in potential}
    lengths |= {"kappa": potential["kappa"] / unit} if "kappa" in potential else {}
    lengths |= {} if potential["kind"] == "ideal" else {"sigma": unit}
    scaled = cpct.solve(config(density / unit, d * unit, 6 * unit, 0.05 * unit, **potential | lengths))
    assert scaled.summary["mean_cluster_size"] == pytest.approx(summary["mean_cluster_size"], rel=1e-9)
    assert deviation(scaled.curves["P"], curves["P"]) < 1e-9
    assert deviation(scaled.curves["g"], curves["g"]) < 1e-9


@pytest.mark.slow
@settings(max_examples=15)
@given(POTENTIALS, st.floats(0.3, 0.55), st.floats(1.3, 1.8))
def test_sum_rules(potential, density, d):
    result = cpct.solve(config(density, d, 40, 2e-4, **potential))
    r, gaps, summary = result.curves["r"], result.curves["nnd"], result.summary

    def integral(values):
        return (values.sum() - values[0] / 2) * 2e-4

    assert integral(gaps) == pytest.approx(1, abs=1e-3)
    assert integral(r * gaps) == pytest.approx(1 / density, rel=1e-3)
    tail = result.curves["P"][-1] * summary["decay_length"]
    size = 1 + 2 * density * (integral(result.curves["P"]) + tail)
    assert size == pytest.approx(summary["mean_cluster_size"], rel=2e-3)
    sizes, fractions = result.tables["clusters"]["size"], result.tables["clusters"]["fraction"]
    assert fractions.sum() == pytest.approx(1, abs=1e-10)
    assert sizes**2 @ fractions / (sizes @ fractions) == pytest.approx(summary["mean_cluster_size"], rel=1e-8)


def test_properties_of_one_potential():
    yukawa = {"kind": "yukawa", "epsilon": -1.0, "kappa": 2.0, "cutoff": 2.5, "shift": True}
    test_properties.hypothesis.inner_test(yukawa, density=0.4, d=1.7, unit=1e-10)


def test_sum_rules_of_one_potential():
    test_sum_rules.hypothesis.inner_test({"kind": "square-well", "range": 1.4, "epsilon": 1.0}, 0.4, 1.5)


def test_table_potential_with_a_step_is_a_square_well():
    Path("v.csv").write_text("r,V\n1,-1.5\n1.2,-1.5\n1.3183,-1.5\n1.3183,0\n2,0\n")
    case = CASES["well"]
    result = cpct.solve(case["config"] | {"potential": {"kind": "table", "file": "v.csv"}})
    assert deviation(at(result, "P", case["r"]), case["P"]) < 1e-9


@pytest.mark.slow
def test_long_table_potential_is_lennard_jones():
    r = np.geomspace(0.75, 30, 20_000)
    Path("v.csv").write_text(table_text(r, 8 * (r**-12 - r**-6), header="r,V"))
    case = CASES["lennard-jones"]
    result = cpct.solve(case["config"] | {"potential": {"kind": "table", "file": "v.csv"}})
    for curve in ("g", "P"):
        assert deviation(at(result, curve, case["r"]), case[curve]) < 2e-5
    assert result.summary["error_estimate"] < 1e-5


def test_no_links_inside_the_core():
    result = cpct.solve(config(d=0.8))
    assert not result.curves["P"].any()
    assert (result.summary["mean_cluster_size"], result.summary["bond_probability"]) == (1, 0)


def test_right_hand_limit_on_a_rounded_grid_point():
    result = cpct.solve(config(0.5, 1.0, 1.0, 1 / 49, sigma=6 / 49 + 2e-17))
    assert result.curves["g"][5] == 0
    assert result.curves["g"][6] == pytest.approx(1 / (1 - 3 / 49))


def test_more_neighbours_are_not_exact():
    summary = cpct.solve(config(kind="inverse-power", epsilon=10, neighbors=5)).summary
    assert not summary["exact"]
    assert "neighbors = 5" in summary["warnings"][0]


def test_unreachable_tolerance():
    with pytest.raises(cpct.NoSolutionError, match="tolerance"):
        cpct.solve(config() | {"solver": {"tolerance": 1e-17}})


@pytest.mark.parametrize("d", [0.0, -1.0, np.nan])
def test_the_closed_form_of_the_ideal_gas_refuses_a_range_that_links_nothing(d):
    with pytest.raises(cpct.InputError, match="d must be above 0"):
        cpct.closed_forms.ideal_gas_connectedness([1.0], 0.5, d)
