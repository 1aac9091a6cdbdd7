"""The geometry of cores and their neighbour search, against slower methods that share nothing with them."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from cpct.clusters.core_cells import grid_for
from cpct.clusters.core_links import core_links
from cpct.clusters.cores import MARGIN, Core, closest_stretch, core_at, distance, particle_table
from cpct.clusters.forest import find_clusters
from cpct.clusters.linking import link
from cpct.clusters.rough_cores import (
    APART,
    UNSURE,
    WITHIN,
    copy_of,
    read_copy,
    room_for,
    verdict_on,
    write_copy,
)
from cpct.model.frame import DISC, POINT, SEGMENT, Box, Cores, Frame
from cpct.model.links import LinkRule
from tests.clusters import brute_force

X, Y, Z = np.eye(3)
GOLDEN = (math.sqrt(5) - 1) / 2


def core(form, axis, extent):
    return Core(float(form), tuple(map(float, axis)), float(extent))


def closest_places(a, b, apart):
    """The middle of the closest stretch on each of two cores."""
    return np.mean(closest_stretch(a, b, apart)), np.mean(closest_stretch(b, a, tuple(-x for x in apart)))


def compiled(first, second, apart):
    """cpct's distance of two cores, each given as (form, axis, extent)."""
    return distance(core(*first), core(*second), tuple(map(float, apart)), 0.0, math.inf)


def from_points(points, cores):
    """The distance from each point to its core, which lies at the origin."""
    along = np.einsum("ij,ij->i", points, cores.axes)
    across = np.linalg.norm(points - along[:, None] * cores.axes, axis=1)
    to_a_disc = np.hypot(along, np.maximum(across - cores.extents, 0))
    return np.where(
        cores.forms == DISC, to_a_disc, np.hypot(across, np.maximum(abs(along) - cores.extents, 0))
    )


def least(function, limits, steps):
    """The least values of many convex functions at once, each between −limit and limit, by golden sections."""
    low, high = -limits, limits
    left, right = high - GOLDEN * (high - low), low + GOLDEN * (high - low)
    at_left, at_right = function(left), function(right)
    for _ in range(steps):
        falls = at_left > at_right
        low, high = np.where(falls, left, low), np.where(falls, high, right)
        new = np.where(falls, low + GOLDEN * (high - low), high - GOLDEN * (high - low))
        value = function(new)
        left, right = np.where(falls, right, new), np.where(falls, new, left)
        at_left, at_right = np.where(falls, at_right, value), np.where(falls, value, at_left)
    return np.minimum(at_left, at_right)


def searched(first, second, apart, steps=58):
    """The distance of each pair of cores, by a search over all points of the first in two directions that span it."""
    is_disc = first.forms == DISC
    u = np.cross(first.axes, [0.3, -0.5, 0.81])
    u /= np.linalg.norm(u, axis=1, keepdims=True)
    v = np.cross(first.axes, u)
    u = np.where(is_disc[:, None], u, first.axes)

    def of_a_chord(s):
        start = s[:, None] * u - apart
        half = np.sqrt(np.maximum(first.extents**2 - s**2, 0)) * is_disc
        return least(lambda t: from_points(start + t[:, None] * v, second), half, steps * is_disc.any())

    return least(of_a_chord, first.extents, steps)


def random_cores(rng, count, dimension=3, longest=1.0, forms=None):
    """Cores with random axes and extents, all of the form `forms`, or else of random forms."""
    forms = rng.integers(dimension, size=count) if forms is None else np.full(count, forms)
    axes = rng.normal(size=(count, 3)) * (np.arange(3) < dimension)
    extents = longest * rng.random(count) * (forms != POINT)
    return Cores(forms, axes / np.linalg.norm(axes, axis=1, keepdims=True), extents)


@pytest.mark.parametrize(
    ("first", "second", "apart", "expected"),
    [
        ((SEGMENT, X, 2), (SEGMENT, X, 1), (1, 3, 4), 5),  # parallel, side by side
        ((SEGMENT, X, 2), (SEGMENT, -X, 1), (6, 4, 0), 5),  # and end to end
        ((SEGMENT, X, 2), (SEGMENT, X, 1), (2.5, 0, 0), 0),  # on one line
        ((SEGMENT, X, 2), (SEGMENT, Y, 1), (1, 0.5, 0), 0),
        ((SEGMENT, X, 2), (SEGMENT, Y, 1), (1, 1, 0), 0),  # a T
        ((SEGMENT, X, 2), (SEGMENT, Y, 1), (1, 0.5, 0.25), 0.25),
        ((POINT, Z, 0), (SEGMENT, X, 1), (4, 0, 4), 5),
        ((POINT, Z, 0), (DISC, Z, 1), (0, 4, 4), 5),
        ((POINT, X, 0), (DISC, Z, 1), (0, 0, 2), 2),
        ((SEGMENT, Z, 1), (DISC, Z, 2), (1, 1, 0.5), 0),  # pierced
        ((SEGMENT, Z, 1), (DISC, Z, 2), (0, 5, 5), 5),
        ((SEGMENT, X, 9), (DISC, Z, 2), (1, 1, 0), 0),  # in its plane
        ((SEGMENT, X, 9), (DISC, Z, 2), (1, 5, 0), 3),
        ((SEGMENT, X, 9), (DISC, Z, 2), (1, 1, 0.5), 0.5),
        ((DISC, Z, 1), (DISC, Z, 2), (3, 4, 0), 2),  # coplanar
        ((DISC, Z, 1), (DISC, -Z, 3), (1, 0, 0), 0),  # one within the other
        ((DISC, Z, 1), (DISC, Z, 2), (2, 2, 0.1), 0.1),  # stacked
        ((DISC, Z, 1), (DISC, Z, 1), (3, 4, 4), 5),
        ((DISC, Z, 1), (DISC, Y, 1), (1.9, 0, 0), 0),  # interlocked
        ((DISC, Z, 1), (DISC, Y, 1), (2.5, 0, 0), 0.5),
        ((DISC, Z, 2), (DISC, Y, 1), (0.3, 0.4, 1.5), 0.5),  # a rim on a face
    ],
)
def test_closed_forms_in_any_frame(first, second, apart, expected):
    for turn in [np.eye(3), *Rotation.random(40, random_state=0).as_matrix()]:
        a, b = ((form, turn @ axis, extent) for form, axis, extent in (first, second))
        for found in (compiled(a, b, turn @ apart), compiled(b, a, -turn @ apart)):
            assert found == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("first", "second", "apart", "expected"),
    [
        ((SEGMENT, X, 2), (SEGMENT, Y, 1), (1, 0.5, 0.25), (1, -0.5)),  # skew
        ((SEGMENT, X, 2), (SEGMENT, Y, 1), (1, 0.5, 0), (1, -0.5)),  # crossing
        ((SEGMENT, X, 2), (SEGMENT, Y, 1), (1, 1, 0), (1, -1)),  # a T
        ((SEGMENT, X, 2), (SEGMENT, (0.6, 0.8, 0), 1), (1, 2, 0), (0.4, -1)),  # an end towards a side
        ((SEGMENT, X, 2), (SEGMENT, X, 1), (0.5, 3, 4), (0.5, 0)),  # parallel, one beside the other
        ((SEGMENT, X, 2), (SEGMENT, -X, 1), (2, 3, 4), (1.5, 0.5)),  # and in part
        ((SEGMENT, X, 2), (SEGMENT, (1, 5e-10, 0), 1), (2, 0.1, 0), (1.5, -0.5)),  # still parallel
        ((SEGMENT, X, 2), (SEGMENT, (1, 1e-8, 0), 1), (2, 0.1, 0), (1, -1)),  # no longer
        ((SEGMENT, X, 2), (SEGMENT, (1, 0, 1e-7), 1), (2, 0.1, 0), (1.5, -0.5)),  # twisted, but level
        ((SEGMENT, X, 2), (SEGMENT, X, 1), (6, 4, 0), (2, -1)),  # end to end
        ((SEGMENT, X, 2), (SEGMENT, X, 1), (2.5, 0, 0), (1.75, -0.75)),  # on one line
        ((SEGMENT, X, 2), (SEGMENT, X, 1), (2.5, 1e-9, 0), (1.75, -0.75)),  # but for a rounded digit
        ((SEGMENT, X, 2), (POINT, X, 0), (1.5, 1, 0), (1.5, 0)),
        ((SEGMENT, X, 2), (POINT, Z, 0), (-4, 0, 4), (-2, 0)),
        ((SEGMENT, Z, 1), (DISC, Z, 2), (1, 1, 0.5), (0.5, 0)),  # pierced
        ((SEGMENT, (0.6, 0, 0.8), 1), (DISC, Z, 2), (0, 0, -3), (-1, 0)),  # an end over the face
        ((SEGMENT, (0.6, 0, 0.8), 9), (DISC, Z, 2), (5, 0, 0), (1.8, 0)),  # past the rim
        ((SEGMENT, X, 9), (DISC, Z, 2), (1, 1, 0), (1, 0)),  # across it, in its plane
        ((SEGMENT, X, 2), (DISC, Z, 5), (4, 3, 0), (1, 0)),  # ending in it
        ((SEGMENT, X, 2), (DISC, Z, 5), (4, 3, 0.5), (1, 0)),  # and over it
        ((SEGMENT, X, 9), (DISC, Z, 2), (1, 5, 0.5), (1, 0)),  # parallel, beside it
        ((POINT, Z, 0), (DISC, Z, 1), (0, 4, 4), (0, 0)),
        ((DISC, Z, 1), (DISC, Y, 1), (2.5, 0, 0), (0, 0)),
    ],
)
def test_the_closest_places_in_any_frame(first, second, apart, expected):
    for turn in [np.eye(3), *Rotation.random(40, random_state=0).as_matrix()]:
        a, b = (core(form, turn @ axis, extent) for form, axis, extent in (first, second))
        assert closest_places(a, b, tuple(turn @ apart)) == pytest.approx(expected, abs=1e-10)
        assert closest_places(b, a, tuple(-turn @ apart)) == pytest.approx(expected[::-1], abs=1e-10)


@pytest.mark.parametrize("form", [POINT, SEGMENT, DISC])
def test_the_closest_place_on_a_rod_is_at_the_least_distance(form):
    rng = np.random.default_rng(2)
    rods = random_cores(rng, 500, forms=SEGMENT)
    others = random_cores(rng, 500, forms=form)
    apart = rng.normal(size=(500, 3)) / 2
    pairs = list(zip(zip(*rods, strict=True), zip(*others, strict=True), apart, strict=True))
    places = np.array([closest_places(core(*a), core(*b), tuple(vector))[0] for a, b, vector in pairs])
    assert (np.abs(places) <= rods.extents).all()
    from_the_places = from_points(places[:, None] * rods.axes - apart, others)
    assert from_the_places == pytest.approx([compiled(*pair) for pair in pairs], abs=1e-10)


PAIRS_OF_FORMS = list(itertools.combinations_with_replacement((POINT, SEGMENT, DISC), 2))


def awkward_pairs(forms, count, rng):
    """Pairs of cores, many of them nearly parallel, perpendicular or coplanar, and the vectors between them."""
    first, second = (random_cores(rng, count, forms=form) for form in forms)
    small = 10 ** rng.uniform(-17, 0, (2, count, 1))
    special = np.where(rng.random((count, 1)) < 0.6, first.axes, np.cross(first.axes, second.axes))
    axes = special + small[0] * rng.normal(size=(count, 3))
    second.axes[::2] = (axes / np.linalg.norm(axes, axis=1, keepdims=True))[::2]
    apart = rng.normal(size=(count, 3)) / 2
    heights = np.einsum("ij,ij->i", apart, second.axes)[:, None] * second.axes
    apart[::3] = (apart - heights * (1 - small[1]))[::3]
    return first, second, apart


def distances(first, second, apart):
    return np.array(list(map(compiled, zip(*first, strict=True), zip(*second, strict=True), apart)))


@pytest.mark.parametrize("forms", PAIRS_OF_FORMS)
def test_any_pair_also_when_nearly_parallel_perpendicular_or_coplanar(forms):
    pairs = awkward_pairs(forms, 1200, np.random.default_rng(1))
    assert distances(*pairs) == pytest.approx(searched(*pairs), abs=1e-10)


def barely_meeting(forms, side, count, nearness=1.0):
    """A `particle_table` of awkward pairs in a cube, whose margins just meet, and the distance of each pair.

    The row i is the partner of the row count + i. `nearness` is a factor on the vectors between their centres.
    """
    rng = np.random.default_rng(3)
    first, second, apart = awkward_pairs(forms, count, rng)
    gaps = distances(first, second, nearness * apart)
    centres = side * rng.random((count, 3))
    points = np.vstack([centres, centres + nearness * apart]) % side
    cores = Cores(*map(np.concatenate, zip(first, second, strict=True)))
    shares = rng.random(count)
    return particle_table(points, cores, np.append(shares * gaps, (1 - shares) * gaps) + 1e-13 * side), gaps


@pytest.mark.parametrize("forms", PAIRS_OF_FORMS)
@pytest.mark.parametrize(("side", "nearness"), [(12.0, 1.0), (12.0, 1e-4), (3e3, 1.0), (1e7, 1.0)])
def test_single_precision_loses_no_pair_that_just_meets(forms, side, nearness):
    count = 1000
    table, _ = barely_meeting(forms, side, count, nearness)
    found = set()
    for batch in core_links(table, Box.cube(side, 3)):
        found.update(batch.second[batch.first - batch.second == count])
    assert len(found) == count


@pytest.mark.parametrize("forms", PAIRS_OF_FORMS)
@pytest.mark.parametrize("side", [12.0, 3e3])
def test_a_verdict_in_single_precision_is_never_wrong(forms, side):
    count = 150
    table, gaps = barely_meeting(forms, side, count)
    grid = grid_for(table, Box.cube(side, 3))
    rough = room_for(len(table))
    table[count:, :3] -= side * np.rint((table[count:, :3] - table[:count, :3]) / side)
    for row, values in enumerate(table):
        write_copy(rough, row, copy_of(grid, tuple(values[:3]), core_at(table, row), values[MARGIN], 0))
    clearly = 2e-5 * side
    for row, gap in enumerate(gaps):
        first = read_copy(rough, row)
        second = read_copy(rough, count + row)
        assert verdict_on(first, second, grid.scale * gap) == UNSURE
        assert verdict_on(first, second, grid.scale * (gap + clearly)) == WITHIN
        thinner = second._replace(margin=second.margin - grid.scale * clearly)
        assert verdict_on(first, thinner, 0.0) == APART


def all_distances(frame, reach):
    """The distances of all pairs of cores that may be within reach, by (i, j, the index of the periodic image)."""
    box = frame.box
    cores = frame.cores
    found = {}
    shares = (frame.positions - box.origin) @ box.inverse
    points = (shares - np.floor(shares) * box.periodic) @ box.vectors
    most = np.ceil((2 * cores.extents.max() + reach) / box.heights).astype(int) * box.periodic
    shifts = np.array(list(itertools.product(*(range(-n, n + 1) for n in most)))) @ box.vectors
    apart = np.pad(points - points[:, None] + shifts[:, None, None], [(0, 0)] * 3 + [(0, 3 - box.dimension)])
    near = np.linalg.norm(apart, axis=-1) <= cores.extents + cores.extents[:, None] + reach
    for shift, i, j in np.argwhere(near):
        if i < j or (i == j and shift > len(shifts) // 2):
            pair = (tuple(column[k] for column in cores) for k in (i, j))
            found[i, j, shift] = compiled(*pair, apart[shift, i, j])
    return found


@settings(max_examples=120, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from([0.05, 0.4, 1.2]), st.booleans())
def test_the_links_of_random_frames_are_those_of_all_pairs_in_all_images(seed, longest, only_crossing):
    frame, d = brute_force.random_frame(seed)
    box = frame.box
    rng = np.random.default_rng(seed)
    count = len(frame.positions)
    if box.dimension == 1:
        return
    cores = random_cores(rng, count, box.dimension, longest * box.heights.min())
    kinds = rng.integers(3, size=count)
    ratios = np.array([[1, 0.2, 1.5], [0.2, 0, 0.5], [1.5, 0.5, 0.1]]) if seed % 2 else np.ones((3, 3))
    frame = Frame(frame.positions, box, kinds, cores=cores)
    d = 0.0 if only_crossing else d / 3
    network = link(frame, LinkRule(d, ratios if seed % 2 else None))
    links = network.stored
    pairs = np.sort(network.cells.order[np.column_stack(links[:2])[links.second >= 0]], axis=1)
    found = sorted(zip(*pairs.T, np.sqrt(links.square[links.second >= 0]), strict=True))
    expected = sorted(
        (i, j, gap / ratio)
        for (i, j, _), gap in all_distances(frame, 1.5 * d).items()
        if (ratio := ratios[kinds[i], kinds[j]]) and (gap < d * ratio or gap == 0)
    )
    assert np.reshape(found, (-1, 3)) == pytest.approx(np.reshape(expected, (-1, 3)), abs=1e-9)
    assert find_clusters(network).links == len(expected)


def test_thin_rods_have_the_links_of_all_pairs_in_all_images():
    """Rods so thin have their endless lines tested first."""
    rng = np.random.default_rng(4)
    count = 150
    cores = random_cores(rng, count, longest=0.6, forms=SEGMENT)
    frame = Frame(rng.random((count, 3)), Box.cube(1.0, 3), cores=cores)
    expected = sorted(gap for gap in all_distances(frame, 0.002).values() if gap < 0.002)
    assert len(expected) > 10
    assert np.sort(np.sqrt(link(frame, LinkRule(0.002)).stored.square)) == pytest.approx(expected, abs=1e-12)


def sticks(centres, axes, lengths, periodic=(True, True)):
    """The clusters of sticks that cross in the unit square."""
    cores = Cores(np.full(len(lengths), SEGMENT), np.array(axes, float), np.array(lengths) / 2)
    frame = Frame(np.array(centres, float), Box(np.eye(2), periodic, np.zeros(2)), cores=cores)
    return find_clusters(link(frame, LinkRule(0.0)))


def test_two_rods_that_meet_in_two_images_wrap():
    up, down = np.array([[2, 1, 0], [2, -1, 0]]) / math.sqrt(5)
    clusters = sticks([[0.25, 0.5], [0.75, 0.5]], [up, down], [0.7, 0.7])
    assert (clusters.links, clusters.crossed.tolist()) == (2, [True, False])


def test_a_rod_longer_than_the_box_meets_itself_or_spans_it():
    assert sticks([[0.5, 0.5]], [Y], [1.1]).crossed.tolist() == [False, True]
    assert not sticks([[0.5, 0.5]], [Y], [0.9]).crossed.any()
    spanning = sticks([[0.5, 0.5]], [Y], [1.1], (False, False))
    assert (spanning.links, spanning.crossed.tolist()) == (0, [False, True])


def test_more_links_than_a_batch_holds():
    angles = np.linspace(0, 3, 400)
    axes = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    assert sticks(np.full((400, 2), 0.5), axes, np.full(400, 0.8)).links == 400 * 399 // 2
