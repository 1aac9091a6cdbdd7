"""Grown aggregates against their law and plain geometry, and the stock that a simulation draws them from."""

import math
import re

import numpy as np
import pytest
from scipy import stats
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import pdist, squareform

from cpct.errors import InputError
from cpct.model.aggregates import Aggregates
from cpct.model.shapes import Shape
from cpct.sampling.placement.aggregate_remarks import remarks_about
from cpct.sampling.placement.aggregates import Stock
from cpct.sampling.placement.laws import check

THICKNESS = 3.0
# Four spheres at steps of 1 along x, y and z in turn, which is not its own mirror image.
SCREW = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [1, 1, 1]]) - np.array([0.75, 0.5, 0.25])
DIMER = np.array([[-0.5, 0, 0], [0.5, 0, 0]])


def grown(primaries, **keys):
    return Aggregates(Shape(kind="aggregate", primaries=primaries, **keys), THICKNESS)


def given(*centres, thickness=1.0):
    return Aggregates(Shape(kind="aggregate", file="a.csv"), thickness, centres)


def drawn(aggregates, count, dimension=3, seed=1):
    sizes, centres = Stock(aggregates, dimension, np.random.default_rng(seed)).draw(count)
    return np.split(centres, np.cumsum(sizes)[:-1])


def gyration_radius(centres):
    """From the distances of all pairs, so that it does not rest on the centre of mass."""
    return math.sqrt(np.sum(pdist(centres) ** 2)) / len(centres)


def assert_touching_without_overlap(centres):
    distances = pdist(centres) / THICKNESS
    assert distances.min(initial=1) > 1 - 1e-8
    assert connected_components(squareform(distances < 1 + 1e-8))[0] == 1


def codes(remarks):
    return tuple([remark.code for remark in each] for each in remarks)


@pytest.mark.parametrize(
    ("dimension", "primaries", "fractal_dimension", "prefactor"),
    [
        (3, 3, 1.8, 1.3),
        (3, 37, 1.8, 1.3),
        (3, 100, 1.2, 1.3),
        (3, 100, 1.8, 2.5),
        (3, 150, 2.6, 1.3),
        (3, 60, 2.9, 1.3),
        (2, 7, 1.8, 1.3),
        (2, 200, 1.8, 1.3),
        (2, 90, 1.4, 1.0),
        (2, 90, 2.0, 1.3),
    ],
)
def test_grown_aggregates_meet_the_law(dimension, primaries, fractal_dimension, prefactor):
    aggregates = grown(primaries, fractal_dimension=fractal_dimension, prefactor=prefactor)
    for centres in drawn(aggregates, 8, dimension):
        assert len(centres) == primaries
        by_law = prefactor * (gyration_radius(centres) / (THICKNESS / 2)) ** fractal_dimension
        assert by_law == pytest.approx(primaries, rel=1e-8)
        assert np.abs(centres.mean(axis=0)).max() < 1e-10
        assert not centres[:, dimension:].any()
        assert_touching_without_overlap(centres)


@pytest.mark.parametrize(("dimension", "fractal_dimension"), [(3, 1.8), (3, 2.2), (2, 1.5)])
def test_aggregates_are_fractal_inside(dimension, fractal_dimension):
    aggregates = grown(1024, fractal_dimension=fractal_dimension)
    edges = np.geomspace(2 * THICKNESS, aggregates.radius_by_law(1024) / 3, 7)
    pairs = sum(np.histogram(pdist(centres), edges)[0] for centres in drawn(aggregates, 6, dimension))
    slope = np.polyfit(np.log(edges[1:]), np.log(pairs), 1)[
        0
    ]  # pairs in a logarithmic bin grow as r^dimension
    assert slope == pytest.approx(fractal_dimension, abs=0.15)


def test_a_prefactor_too_high_for_a_trimer_still_serves_large_aggregates():
    check(grown(4000, prefactor=3.0), 3)


def test_one_or_two_primaries_have_their_only_shape():
    assert not np.any(drawn(grown(1), 3))
    assert [pdist(centres)[0] for centres in drawn(grown(2), 3)] == pytest.approx([THICKNESS] * 3)
    assert codes(remarks_about(grown(2), 3)) == ([], ["aggregates-miss-the-law"])


def test_small_members_that_cannot_be_open_enough_are_straight():
    aggregates = grown(12, fractal_dimension=1.2, distribution="lognormal", cv=0.8)
    for centres in drawn(aggregates, 100):
        straight = THICKNESS * math.sqrt((len(centres) ** 2 - 1) / 12)
        expected = min(straight, aggregates.radius_by_law(len(centres)))
        assert gyration_radius(centres) == pytest.approx(expected, rel=0.01)
        assert_touching_without_overlap(centres)
    assert codes(remarks_about(aggregates, 3)) == (["aggregates-miss-the-law"], [])


def test_unequal_joins_are_noted():
    assert codes(remarks_about(grown(200), 3)) == ([], [])
    compact = grown(200, fractal_dimension=2.8)
    assert codes(remarks_about(compact, 3)) == ([], ["aggregates-of-unequal-parts"])


@pytest.mark.parametrize("cv", [0.05, 0.5, 1.0])
def test_size_classes_keep_the_moments_of_a_lognormal(cv):
    sizes, shares = grown(200, distribution="lognormal", cv=cv).size_classes()
    for power in (0, 1, 3 / 1.8):
        exact = 200**power * (1 + cv**2) ** (power * (power - 1) / 2)
        assert shares @ sizes**power == pytest.approx(exact, rel=1e-3)


def test_sizes_are_drawn_independently_from_their_distribution():
    stock = Stock(grown(20, distribution="lognormal", cv=0.5), 3, np.random.default_rng(2))
    sizes, centres = stock.draw(40_000)
    assert len(centres) == sizes.sum()
    assert sizes.mean() == pytest.approx(20, abs=4 * 10 / 200)
    assert sizes.std() == pytest.approx(10, rel=0.03)
    assert abs(np.corrcoef(sizes[1:], sizes[:-1])[0, 1]) < 4 / 200


def test_the_stock_is_renewed():
    stock = Stock(grown(8), 3, np.random.default_rng(3))
    # The fourth moment tells shapes apart, however they are turned.
    moments = [
        np.sum(np.sum(stock.draw(30_000)[1].reshape(-1, 8, 3) ** 2, axis=2) ** 2, axis=1) for _ in "ab"
    ]
    first, second = (set(each.round(6)) for each in moments)
    assert len(first) > 200
    assert len(first & second) < 5


def test_a_seed_repeats():
    aggregates = grown(30, distribution="schulz", cv=0.4)
    once, again, other = (np.concatenate(drawn(aggregates, 20, seed=seed)) for seed in (5, 5, 6))
    assert np.array_equal(once, again)
    assert not np.array_equal(once[:10], other[:10])


@pytest.mark.parametrize("aggregates", [grown(5), given(SCREW)])
def test_none_may_be_drawn(aggregates):
    sizes, centres = Stock(aggregates, 3, np.random.default_rng(0)).draw(0)
    assert (sizes.shape, centres.shape) == ((0,), (0, 3))


def test_given_aggregates_are_equally_likely_and_keep_their_size():
    aggregates = drawn(given(SCREW, DIMER, thickness=7.0), 4000)
    assert np.mean([len(centres) == 2 for centres in aggregates]) == pytest.approx(0.5, abs=0.03)
    for centres in aggregates[:20]:
        assert pdist(centres) == pytest.approx(pdist(SCREW if len(centres) == 4 else DIMER))


def test_turns_are_uniform_and_never_mirror():
    rotations = np.diff(drawn(given(SCREW), 5000), axis=1)
    assert np.linalg.det(rotations) == pytest.approx(1)
    for entries in rotations.reshape(-1, 9).T:  # each is uniform, by Archimedes' theorem on the sphere
        assert stats.kstest(entries, stats.uniform(-1, 2).cdf).pvalue > 1e-3
    angles = np.arccos((np.trace(rotations, axis1=1, axis2=2) - 1) / 2)
    assert stats.kstest(angles, lambda angle: (angle - np.sin(angle)) / np.pi).pvalue > 1e-3


def test_turns_in_a_plane_are_uniform():
    x, y, z = np.array(drawn(given(DIMER), 5000, dimension=2))[:, 0].T
    assert not z.any()
    assert stats.kstest(np.arctan2(y, x), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("dimension", "keys", "cause"),
    [
        (3, {"fractal_dimension": 1.1, "prefactor": 1.0}, "too open"),
        (3, {"fractal_dimension": 2.6, "prefactor": 3.0}, "too compact"),
        (2, {"fractal_dimension": 1.9, "prefactor": 2.5}, "too compact"),
    ],
)
def test_a_law_that_cannot_be_grown_is_refused_with_remedies_that_work(dimension, keys, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        check(grown(20, **keys), dimension)
    assert refusal.value.key == "shape.fractal_dimension"
    remedies = re.findall(r"shape\.(\w+) to ([\d.]+)", str(refusal.value))
    assert len(remedies) == 2
    for name, value in remedies:
        assert len(drawn(grown(20, **keys | {name: float(value)}), 30, dimension)) == 30


@pytest.mark.parametrize(
    "aggregates",
    [grown(10**12), grown(50_000, fractal_dimension=2.6), grown(50_000, distribution="lognormal", cv=1.0)],
)
def test_aggregates_that_would_take_too_long_are_refused(aggregates):
    with pytest.raises(InputError, match="too long") as refusal:
        check(aggregates, 3)
    assert refusal.value.key == "shape.primaries"


def test_a_line_has_no_aggregates():
    with pytest.raises(InputError, match="2D or 3D"):
        check(given(DIMER), 1)


@pytest.mark.parametrize(
    ("thickness", "warnings"),
    [(1.0, []), (0.95, []), (0.5, ["primaries-apart"]), (2.0, ["primaries-overlap"])],
)
def test_a_file_in_another_unit_draws_a_warning(thickness, warnings):
    assert codes(remarks_about(given(SCREW, DIMER, thickness=thickness), 3)) == (warnings, [])
