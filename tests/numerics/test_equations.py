"""The integral-equation solvers against closed forms, with their orders of convergence."""

import math

import numpy as np
import pytest

from cpct.numerics.cells import multiply, solve_cells
from cpct.numerics.halfline import Lattice, solve_half_line
from cpct.numerics.kinks import Kinks
from cpct.numerics.mesh import resolve
from cpct.numerics.renewal import Accuracy, solve_renewal
from cpct.numerics.roots import bracketed_root, increasing_root
from cpct.numerics.weighted import Equation, Kernel, System, solve_weighted
from tests.support import order_of_convergence

R = np.linspace(0, 8, 33)


@pytest.mark.parametrize("size", [5, 300])
def test_product_of_series(size):
    np.testing.assert_allclose(multiply(np.ones(size), np.ones(size), size), np.arange(1, size + 1))


def test_cells_converge_with_the_fourth_order():
    """f = exp(−2x) gives u = exp(−x)."""

    def error(count):
        solution = solve_cells(lambda x: -np.expm1(-2 * x) / 2, 8.0, 1, 8.0, 8 / count)
        miss = np.abs(solution(R) - (np.exp(-R) - np.exp(-2 * R))).max()
        assert miss < solution.error
        return miss

    assert order_of_convergence(error, 256) == pytest.approx(4, abs=0.2)


@pytest.mark.parametrize("tolerance", [1e-5, 1e-8, 1e-12])
def test_renewal_meets_its_tolerance(tolerance):
    """Gaps uniform on [0, 1]: u = Σ (−1)^k·exp(r − k)·[(r − k)^k/k! + (r − k)^(k−1)/(k−1)!] over k <= r."""
    r = np.linspace(0, 5, 38)
    expected = np.exp(r)
    for k in range(1, 6):
        x = np.maximum(r - k, 0)
        expected += (r >= k) * (-1) ** k * np.exp(x) * x ** (k - 1) * (x + k) / math.factorial(k)
    mesh = resolve(np.zeros_like, np.array([0.0, 1.0]))
    solution = solve_renewal(lambda s: 1.0 * (s < 1), mesh, [(1.0, 0)], 5.0, Accuracy(tolerance, 1.0))
    assert np.abs(solution(r) - expected).max() < tolerance
    assert solution.error < tolerance


def test_renewal_settles_on_its_limit():
    """Gaps with the density 4r·exp(−2r) give u = 1 − exp(−4r)."""
    with np.errstate(divide="ignore"):
        mesh = resolve(lambda s: np.log(4 * s) - 2 * s, np.array([0.0, 1.0, 60.0]))
    solution = solve_renewal(lambda s: 4 * s * np.exp(-2 * s), mesh, [], 1e4, Accuracy(1e-10, 1.0))
    r = np.append(R, 1e4)
    np.testing.assert_allclose(solution(r), -np.expm1(-4 * r), atol=1e-10)
    assert solution.pieces.edges[-1] < 100


@pytest.mark.parametrize("nodes", [2, 3, 4])
def test_half_line_converges_with_its_degree(nodes):
    """With a constant kernel c looking back and f = 1 on [1, 2], y = exp(c(r − 1)) there."""
    r = np.linspace(1, 2, 201)[:-1]

    def solved(panels):
        return solve_half_line(
            lambda apart, u: 0.6 * (apart > 0), np.ones(panels * nodes), Lattice(panels, nodes)
        )

    def error(panels):
        return np.abs(solved(panels)(r) - np.exp(0.6 * (r - 1))).max()

    assert order_of_convergence(error, 4) == pytest.approx(nodes, abs=0.25)
    rate = -math.log(solved(8).growth)
    assert 0.6 * math.expm1(rate) / rate == pytest.approx(1, abs=1e-5)


def test_weighted_solutions_grow_past_the_largest_float():
    """u = 1 + z∫u gives exp(z·r)."""
    weights, one = np.array([100.0, 2.0]), Kernel(np.ones_like, np.array([0.0]), 1.0)

    def log_weight(r, count):
        return np.log(weights[:count, None]) + 0 * r

    system = System(
        [Equation(one, np.ones_like)], log_weight, np.array([8.0, 8.0]), Kinks.of((), 8), 1.0, 1e-11
    )
    np.testing.assert_allclose(solve_weighted(system, R).values[0], np.outer(weights, R), atol=1e-10)


def test_roots():
    assert increasing_root(
        lambda x: (math.atan(x - 300), 1 / (1 + (x - 300) ** 2)), 0, 1e-12
    ) == pytest.approx(300)
    assert math.isnan(increasing_root(lambda x: (math.nan, 1), 0, 1e-12))
    assert bracketed_root(lambda x: x**9 - 2, 0, 5) == pytest.approx(2 ** (1 / 9), rel=1e-14)
