"""The transfer operator for 1D forces beyond the nearest neighbour, against values that were found without it."""

import itertools

import numpy as np
import pytest
from scipy import optimize

import cpct
from cpct.errors import InputError, NoSolutionError
from tests.support import POTENTIALS, config, deviation, reference, table_text

LONG_RANGED = {"density": 0.5, "d": 2.5, "kind": "inverse-power", "epsilon": 10}


def transfer(settings, **solver):
    return cpct.solve(settings | {"solver": {"method": "transfer", **solver}})


@pytest.mark.parametrize("case", reference("second-neighbors").values(), ids=reference("second-neighbors"))
def test_second_neighbours(case):
    summary = transfer(case["config"]).summary
    assert (summary["method"], summary["exact"], summary["warnings"]) == ("transfer", True, [])
    for name, value in case["summary"].items():
        assert deviation(summary[name], value) <= summary["error_estimate"] <= 1e-8


@pytest.mark.parametrize("name", ["inverse-square-5", "lennard-jones-all"])
def test_sampled_fluids(name):
    case = reference("sampled-1d")[name]
    result = transfer(case["config"] | {"grid": {"r_max": 12, "dr": 0.0125}}, tolerance=1e-4)
    expected = case["summary"]
    assert result.summary["mean_cluster_size"] == pytest.approx(
        expected["mean_cluster_size"], abs=3 * expected["mean_cluster_size_err"]
    )
    for curve in ("g", "nnd", "P"):
        # Milne's open rule never touches the edges of a bin, where P may jump.
        points = result.curves[curve][:-1].reshape(-1, 2, 4)
        means = (points @ np.array([0, 2, -1, 2]) / 3).mean(axis=1)
        values, errors = np.array(case[curve]), np.array(case[f"{curve}_err"])
        # The few long gaps of a run last long, so the tail of its nnd is rougher than its errors say.
        counted = values > (0.05 if curve == "nnd" else 10 * errors)
        assert np.mean(((means - values)[counted] / errors[counted]) ** 2) < 2.5


def on_a_dense_grid(energy, edges, neighbors, density, nodes):
    """The pressure, S and the bond probability, from the operator on every row of gaps. A link ends at edges[1]."""
    unit, unit_weights = np.polynomial.legendre.leggauss(nodes)
    pieces = list(itertools.pairwise(edges))
    x = np.concatenate([(a + b + (b - a) * unit) / 2 for a, b in pieces])
    weights = np.concatenate([(b - a) * unit_weights / 2 for a, b in pieces])
    distance = x  # the last axis is that of the latest gap
    total = energy(x)
    for _ in range(1, neighbors):
        distance = np.add.outer(x, distance)
        total = total + energy(distance)
    factors = np.exp(total.min() - total).reshape(len(x), -1, len(x))  # oldest, middle, latest

    def step(state, weights):
        return (np.einsum("om,oml->ml", state.reshape(len(x), -1), factors) * weights).ravel()

    def stationary(pressure):
        scaled = weights * np.exp(-pressure * (x - 1 / density))
        left = right = np.ones(len(x) ** (neighbors - 1))
        for _ in range(60):
            left = step(left / left.sum(), scaled)
            right = np.einsum("oml,ml->om", factors, right.reshape(-1, len(x)) * scaled).ravel() / left.sum()
        return left / (left @ right), right, scaled / left.sum()

    def excess_gap(pressure):
        left, right, scaled = stationary(pressure)
        return step(left, scaled * x) @ right - 1 / density

    pressure = optimize.brentq(excess_gap, 0.2, 9, xtol=1e-12)
    state, right, scaled = stationary(pressure)
    rows = []
    while not rows or rows[-1] > 1e-13:
        state = step(state, scaled * (x < edges[1]))
        rows.append(state @ right)
    return {"pressure": pressure, "mean_cluster_size": 1 + 2 * sum(rows), "bond_probability": rows[0]}


@pytest.mark.parametrize("tolerance", [1e-3, 1e-8])
def test_the_error_is_true_for_three_neighbours_of_hard_rods(tolerance):
    settings = config(0.55, 1.6, r_max=4, kind="yukawa", epsilon=2, kappa=0.7, neighbors=3)
    summary = transfer(settings, tolerance=tolerance).summary
    expected = on_a_dense_grid(lambda r: 2 / r * np.exp(-0.7 * (r - 1)), [1, 1.6, 4, 9, 18], 3, 0.55, 16)
    for name, value in expected.items():
        assert deviation(summary[name], value) <= summary["error_estimate"] <= tolerance


@pytest.mark.slow
def test_five_neighbours_on_a_dense_grid():
    summary = transfer(config(**LONG_RANGED, neighbors=5)).summary
    expected = on_a_dense_grid(lambda r: 10 / r**2, [0.7, 2.5, 7], 5, 0.5, 14)
    assert {name: summary[name] for name in expected} == pytest.approx(expected, rel=1e-5)


def test_forces_that_grow_with_the_distance_are_refused(tmp_path):
    r = np.linspace(0, 12, 61)
    table = tmp_path / "springs.csv"
    table.write_text(table_text(r, 1.5 * ((r - 6) ** 2 - 36), header="r,V"))
    with pytest.raises(NoSolutionError, match="couple the gaps too strongly"):
        transfer(config(1 / 3, 3.2, r_max=4, kind="table", file=table, neighbors=2))


@pytest.mark.parametrize("potential", POTENTIALS, ids=lambda potential: potential["kind"])
def test_one_neighbour_gives_the_nearest_neighbour_theory(potential):
    settings = config(r_max=5, **potential)
    found, expected = transfer(settings), cpct.solve(settings)
    for name in ("g", "nnd", "P"):
        np.testing.assert_array_equal(found.curves[name], expected.curves[name])
    assert found.summary["mean_cluster_size"] == expected.summary["mean_cluster_size"]


def test_all_neighbours_lie_within_the_error_of_many():
    settings = config(0.7, 1.5, r_max=4, kind="inverse-power", epsilon=1, exponent=5)
    found = transfer(
        settings | {"potential": settings["potential"] | {"neighbors": "all"}}, tolerance=1e-4
    ).summary
    many = transfer(
        settings | {"potential": settings["potential"] | {"neighbors": 24}}, tolerance=1e-6
    ).summary
    assert "neighbors-settled" in found["note_codes"]
    for name in ("mean_cluster_size", "pressure"):
        assert deviation(found[name], many[name]) <= found["error_estimate"] + 1e-6


def test_the_curves_and_the_sizes_agree_with_s():
    result = transfer(
        config(0.5, 2.2, r_max=60, dr=0.02, kind="inverse-power", epsilon=2, neighbors=2), tolerance=1e-6
    )
    size = result.summary["mean_cluster_size"]
    table = result.tables["clusters"]
    assert table["fraction"] @ table["size"] ** 2 / (table["fraction"] @ table["size"]) == pytest.approx(
        size, rel=1e-5
    )
    curves = result.curves
    jump = 0.02 * curves["nnd"][110] / 2  # the row at d holds P's right-hand limit
    assert 1 + 2 * (0.5 * 0.02 * curves["P"].sum() + jump) == pytest.approx(size, rel=1e-3)


def test_auto_stays_approximate_and_names_the_method():
    summary = cpct.solve(config(**LONG_RANGED, neighbors=5)).summary
    assert (summary["method"], summary["exact"]) == ("volterra", False)
    assert "'transfer'" in summary["warnings"][0]


@pytest.mark.parametrize(
    ("potential", "words"),
    [
        ({"kind": "square-well", "range": 2.5, "epsilon": 1, "neighbors": 2}, "jumps by 1 kT at r = 2.5"),
        ({"kind": "inverse-power", "epsilon": 1, "exponent": 1, "neighbors": "all"}, "does not converge"),
    ],
)
def test_what_is_beyond_it_is_refused_with_the_cause(potential, words):
    with pytest.raises(NoSolutionError, match=words):
        transfer(config(**potential))


def test_only_a_uniform_line_of_one_species():
    with pytest.raises(InputError, match="starts from a potential in 1D"):
        transfer(config(0.1, dimension=3))
