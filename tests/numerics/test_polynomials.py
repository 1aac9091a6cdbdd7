"""Interpolation and quadrature against closed forms, with their orders of convergence."""

import math

import numpy as np
import pytest

from cpct.numerics.chebyshev import Piecewise, basis, gauss, gauss_basis, gauss_running_integral
from cpct.numerics.interpolation import from_means, from_points, without_undershoot
from cpct.numerics.kinks import Kinks, broken_line_breaks
from cpct.numerics.mesh import resolve
from cpct.numerics.pieces import cut
from tests.support import order_of_convergence

SMOOTH = Kinks.of((), 0.0)
X = np.linspace(0, 2, 1001)[:-1]


def pieces_of(function, edges, nodes):
    return Piecewise(edges, function(basis(nodes).on(edges[:-1], edges[1:])))


@pytest.mark.parametrize("nodes", [2, 4, 6])
def test_piecewise_polynomials_converge_with_their_degree(nodes):
    def error(count):
        return np.abs(pieces_of(np.exp, np.linspace(0, 2, count + 1), nodes)(X) - np.exp(X)).max()

    assert order_of_convergence(error, 8) == pytest.approx(nodes, abs=0.25)


@pytest.mark.parametrize("points", [basis(7), gauss_basis(7)])
def test_cardinal_polynomials_on_their_own_nodes(points):
    np.testing.assert_allclose(points.cardinal(points.nodes), np.eye(7), atol=1e-15)


def test_moments_and_right_hand_limits():
    step = pieces_of(lambda x: np.where(x < 0.7, 1.0, 3.0), np.array([0, 0.7, 2]), 3)
    assert step(np.array([0.7])) == pytest.approx(3)
    assert step.times_power(2).antiderivative()(np.array(2.0)) == pytest.approx(8 - 2 * 0.7**3 / 3)


def test_running_integral():
    t = gauss(8)[0]
    np.testing.assert_allclose(gauss_running_integral(8) @ t**7, t**8 / 8, atol=1e-15)


@pytest.mark.parametrize("stencil", [2, 4, 6])
def test_order_through_points_with_a_jump_between_rows(stencil):
    def function(x):
        return np.exp(x) + (x >= 0.7071)

    def error(count):
        rows = np.linspace(0, 2, count + 1)
        fitted = from_points(rows, function(rows), Kinks.of([(0.7071, 0)], 2, highest=0), stencil)
        return np.abs(fitted(X) - function(X)).mean()

    assert order_of_convergence(error, 32) == pytest.approx(stencil, abs=0.5)


@pytest.mark.parametrize("stencil", [2, 3, 4])
@pytest.mark.parametrize("power", [0, 2])
def test_order_through_bin_means(stencil, power):
    def error(count):
        edges = np.linspace(0, 2, count + 1)
        means = np.diff(edges ** (power + 6)) / (power + 6) * (power + 1) / np.diff(edges ** (power + 1))
        return np.abs(from_means(edges, means, SMOOTH, stencil, power)(X) - X**5).mean()

    assert order_of_convergence(error, 32) == pytest.approx(stencil, abs=0.3)


def test_flattening_an_undershoot_keeps_the_mass():
    ringing = pieces_of(lambda x: (x - 0.3) ** 2 - 0.05, np.array([0.0, 1.0]), 3)
    flattened = without_undershoot(ringing)
    assert flattened(X / 2).min() > -1e-3
    assert flattened.antiderivative().values[-1, -1] == pytest.approx((0.7**3 + 0.3**3) / 3 - 0.05)


def test_sums_of_kinks():
    kinks = Kinks.of([(1.0, 0), (1.5, 0)], end=3.6)
    assert kinks.positions.tolist() == [1, 1.5, 2, 2.5, 3, 3.5]
    assert kinks.orders.tolist() == [0, 0, 1, 1, 1, 2]
    assert broken_line_breaks(np.array([0, 1, 2, 2, 3.0]), np.array([0, 1, 1, 5, 5.0])) == {1: 1, 2: 0}


@pytest.mark.parametrize("width", [1.0, 1e-3])
def test_mesh_integrates_a_peak_far_above_the_largest_float(width):
    mesh = resolve(lambda x: 5000 - ((x - 50) / width) ** 2 / 2, np.array([0.0, 50, 100]))
    assert mesh.log_integral - 5000 == pytest.approx(math.log(width * math.sqrt(2 * math.pi)), abs=1e-10)
    assert mesh.mean((mesh.points - 50) ** 2) == pytest.approx(width**2, rel=1e-10)


def test_pieces_convolve_two_boxes_to_a_trapezoid():
    r = np.linspace(0, 4, 41)
    pieces = cut(r, np.array([0.5, 0.8, 1.5]), np.array([0.0, 0.3, 2.0]), 2)
    areas = np.bincount(
        pieces.row, pieces.influence(np.ones_like(pieces.points), basis(3)).sum(axis=1), len(r)
    )
    np.testing.assert_allclose(areas, np.interp(r, [0.5, 1.5, 2.5, 3.5], [0, 1, 1, 0]), atol=1e-14)
