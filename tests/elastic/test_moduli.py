"""Lattices against their closed forms, random networks against dense least squares, and what the solver cannot tell."""

import doctest

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import cpct.elastic
from cpct.elastic import Springs, moduli_of, preconditioners
from tests.elastic.dense import (
    FCC,
    KINDS,
    TRIANGULAR,
    lattice,
    least_squares,
    only,
    random_springs,
    springs_among,
)


def turned(vectors, seed=0):
    return vectors @ np.linalg.qr(np.random.default_rng(seed).normal(size=(vectors.shape[1],) * 2))[0]


def lattice_springs(cell, size):
    points, edges = lattice(cell, size)
    return springs_among(points, edges, 1.1), abs(np.linalg.det(edges))


def with_kind(springs, kind):
    return springs._replace(sliding=KINDS[kind][0], rolling=KINDS[kind][1])


def assert_as_dense(springs, volume):
    constants, shares = least_squares(springs, volume)
    found = moduli_of(springs, volume)
    eigenvalues = np.linalg.eigvalsh(constants)
    if eigenvalues[-1] < 1e-20:
        assert not (found.constants.any() or found.bulk or found.shear or found.shares.any())
    else:
        np.testing.assert_allclose(found.constants, constants, rtol=0, atol=1e-6 * eigenvalues[-1])
        np.testing.assert_allclose(found.shares, shares, rtol=0, atol=1e-4)
    assert found.is_rigid == (eigenvalues[0] > 1e-13)
    return found


def test_the_example():
    assert doctest.testmod(cpct.elastic) == (0, 5)


@pytest.mark.parametrize("size", [1, 2, 4], ids=["own-images", "twice-linked", "larger"])
@pytest.mark.parametrize(
    ("cell", "bulk", "shear"),
    [(TRIANGULAR, 3**0.5 / 2, 3**0.5 / 4), (FCC, 8**0.5 / 3, 8**0.5 / 5)],
    ids=["2d", "3d"],
)
def test_close_packed_lattices(cell, bulk, shear, size):
    found = moduli_of(*lattice_springs(turned(cell), size))
    assert (found.bulk, found.shear) == pytest.approx((bulk, shear), rel=1e-12)
    assert found.is_rigid


@pytest.mark.parametrize("dimension", [2, 3])
def test_square_and_cubic_lattices_resist_shear_only_by_sliding(dimension):
    springs, volume = lattice_springs(np.eye(dimension), 3)
    is_normal = np.arange(3 * dimension - 3) < dimension
    found = moduli_of(springs, volume)
    np.testing.assert_allclose(found.constants, np.diag(1.0 * is_normal), rtol=1e-12, atol=0)
    assert found.is_rigid is False
    # Under the shear γ, the two links of a cell that lie in its plane each slide by γ/2.
    found = moduli_of(springs._replace(sliding=0.4), volume)
    np.testing.assert_allclose(found.constants, np.diag(np.where(is_normal, 1.0, 0.2)), rtol=1e-12, atol=0)


def test_only_the_unbroken_lines_of_a_turned_square_lattice_carry_a_load():
    """The two links of a node on such a line are dependent but for rounding, and must not be taken to dangle."""
    springs, volume = lattice_springs(np.eye(2), 6)
    is_along_x = springs.vectors[:, 0] != 0
    is_kept = np.random.default_rng(3).random(len(is_along_x)) < 0.85
    lines = np.where(is_along_x, springs.first % 6, 6 + springs.first // 6)
    whole = np.count_nonzero(np.bincount(lines, is_kept) == 6)
    assert 0 < whole < 12
    found = moduli_of(only(springs._replace(vectors=turned(springs.vectors)), is_kept), volume)
    assert found.bulk == pytest.approx(whole * 6 / volume / 4, rel=1e-9)
    assert not (found.is_rigid or found.is_marginal or found.is_cut)


def test_a_honeycomb_resists_only_a_change_of_area():
    points = np.array([[0.0, 0.0], [0.5, 0.75**0.5 / 3]]) * 3**0.5
    found = moduli_of(springs_among(turned(points), turned(3**0.5 * TRIANGULAR), 1.1), 3 * 0.75**0.5)
    assert found.bulk == pytest.approx(1 / 12**0.5, rel=1e-9)
    assert found.shear == 0


@pytest.mark.parametrize("seeds", [range(4), range(4, 100)], ids=["few", "many"])
@pytest.mark.slow_except(*(f"{dimension}-{kind}-few" for dimension in (2, 3) for kind in KINDS))
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dimension", [2, 3])
def test_random_networks(dimension, kind, seeds):
    for seed in seeds:
        springs, volume = random_springs(24, dimension, (3, 9, 5, 7)[seed % 4], seed)
        is_held = np.arange(24) < (0, 0, 5)[seed % 3]
        assert_as_dense(with_kind(springs, kind)._replace(is_held=is_held, stiffness=1.7), volume)


@pytest.mark.parametrize("kind", ["central", "sliding", "beams"])
@pytest.mark.parametrize(
    "limits",
    [
        {"_MOST_ENTRIES": 0},
        {"_MANY_NODES": 0, "_MANY_LINKS": dict.fromkeys(["stretching", "sliding", "rolling"], 1)},
    ],
    ids=["partial", "diagonal"],
)
def test_two_levels_agree_with_a_complete_factor(kind, limits, monkeypatch):
    springs, volume = random_springs(200, 3, 11, seed=1)
    springs = with_kind(springs, kind)._replace(is_held=np.arange(200) < 3)
    expected = moduli_of(springs, volume).constants
    for name, value in (limits | {"_ITERATIONS_WITH_A_FACTOR": 0}).items():
        monkeypatch.setattr(preconditioners, name, value)
    np.testing.assert_allclose(moduli_of(springs, volume).constants, expected, atol=1e-7 * expected.max())


@pytest.mark.parametrize("kind", ["central", "beams"])
@pytest.mark.parametrize("dimension", [2, 3])
def test_turning_and_other_units_leave_the_moduli(dimension, kind):
    springs, volume = random_springs(100, dimension, 9, seed=2)
    springs = with_kind(springs, kind)
    expected = moduli_of(springs, volume)
    assert expected.is_rigid
    for length, force in ((1e-9, 1e-3), (1e6, 1e20)):
        stiffnesses = force, force * springs.sliding, force * length**2 * springs.rolling
        other = Springs(
            springs.first, springs.second, length * turned(springs.vectors), springs.is_held, *stiffnesses
        )
        found = moduli_of(other, volume * length**dimension)
        unit = force * length ** (2 - dimension)
        assert (found.bulk / unit, found.shear / unit) == pytest.approx(
            (expected.bulk, expected.shear), rel=1e-7
        )
        np.testing.assert_allclose(found.shares, expected.shares, atol=1e-5)


@pytest.mark.parametrize(
    ("sliding", "rolling"), [(1e-6, 1e-6), (1e-6, 1), (1, 1e-6), (1e6, 1), (1, 1e6), (1e6, 0)]
)
def test_springs_that_differ_by_a_million(sliding, rolling):
    springs, volume = random_springs(24, 3, 6, seed=5)
    assert assert_as_dense(springs._replace(sliding=sliding, rolling=rolling), volume).is_rigid


def test_a_response_below_the_cut_is_zero_and_says_so():
    springs, volume = lattice_springs(np.eye(2), 3)
    found = moduli_of(springs._replace(sliding=1e-10), volume)
    assert (found.constants[2, 2], found.is_rigid, found.is_cut) == (0, False, True)


def test_springs_that_differ_too_much_are_unknown():
    springs, volume = random_springs(24, 3, 6, seed=5)
    found = moduli_of(springs._replace(sliding=1.0, rolling=1e18), volume)
    assert found.is_rigid is None and np.isnan([found.bulk, found.shear, *found.constants.ravel()]).all()


def test_an_iteration_that_is_cut_short_is_not_taken_for_rigid(monkeypatch):
    monkeypatch.setattr(preconditioners, "_MOST_ENTRIES", 0)
    monkeypatch.setattr(preconditioners, "_MOST_ITERATIONS", 15)
    found = moduli_of(*random_springs(200, 3, 7, seed=1))
    assert found.is_rigid is None and np.isnan(found.shear)


@pytest.mark.parametrize("kink", [1e-4, 1e-6, 1e-8, 1e-10])
def test_slight_kinks_are_not_passed_over(kink):
    """However slight they are, they let the lines of a square lattice relax. A plain iteration stalls at K = 1/2."""
    points, edges = lattice(np.eye(2), 6)
    noise = np.random.default_rng(0).normal(size=points.shape)
    found = moduli_of(springs_among(points + kink * noise, edges, 1.1), 36.0)
    constants = least_squares(springs_among(points + 1e-6 * noise, edges, 1.1), 36.0)[0]
    assert np.isnan(found.bulk) or (
        found.is_marginal and found.bulk == pytest.approx(constants[:2, :2].mean(), rel=0.01)
    )


@pytest.mark.slow
@pytest.mark.parametrize("links", [6.5, 7, 8])
def test_a_large_network_near_its_threshold(links):
    assert_as_dense(*random_springs(400, 3, links, seed=4))


@pytest.mark.slow
def test_the_threads_of_the_algebra_change_no_bit():
    springs, volume = random_springs(2500, 3, 14, seed=1)
    found = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            found.append(moduli_of(springs, volume).constants)
    np.testing.assert_array_equal(*found)
