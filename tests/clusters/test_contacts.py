"""The contacts of fibres, against hand-made cases and against a fine grid of (s, t)."""

import itertools
import math

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.distance import cdist

from cpct.clusters.contacts import contacts_of
from cpct.clusters.forest import find_clusters
from cpct.clusters.linking import link
from cpct.model.conduction import Barrier, Conductor
from cpct.model.frame import DISC, POINT, SEGMENT, Box, Cores, Frame
from cpct.model.links import LinkRule
from cpct.observables.conduction.sums import currents_in


def frame_of(lines, box, joints=None):
    """A frame of fibres through these points."""
    lines = [np.asarray(line, float) for line in lines]
    spans = np.concatenate([np.diff(line, axis=0) for line in lines])
    middles = np.concatenate([(line[1:] + line[:-1]) / 2 for line in lines])
    lengths = np.linalg.norm(spans, axis=1)
    axes = np.pad(spans / lengths[:, None], [(0, 0), (0, 3 - box.dimension)])
    bodies = np.repeat(np.arange(len(lines)), [len(line) - 1 for line in lines])
    cores = Cores(np.full(len(lengths), SEGMENT), axes, lengths / 2)
    return Frame(middles, box, bodies=bodies, cores=cores, joints=joints)


def recut(line, rng, most=4):
    """The same line, with each piece split at random."""
    line = np.asarray(line, float)
    parts = [
        a + np.append(0, np.sort(rng.random(rng.integers(most))))[:, None] * (b - a)
        for a, b in itertools.pairwise(line)
    ]
    return np.vstack([*parts, line[-1:]])


def points_of(frame, d, rise=math.inf):
    """Where each contact lies on its two fibres, sorted; shape (contacts, 2, dimension)."""
    network = link(frame, LinkRule(d))
    links, places = contacts_of(network, rise=rise)
    if places is None:
        return np.empty((0, 2, frame.box.dimension))
    rows = network.cells.order[np.array([links.first, links.second])]
    points = frame.positions[rows] + places[:, :, None] * frame.cores.axes[rows][:, :, : frame.box.dimension]
    return np.array(sorted(points.swapaxes(0, 1).round(8).tolist()))


def open_box(*sides):
    return Box(np.diag(np.array(sides, float)), (False,) * len(sides), np.zeros(len(sides)))


def wandering(rng, count, dimension, side, steps=8, kink=0.9):
    directions = np.cumsum(kink * rng.normal(size=(count, steps, dimension)), axis=1) + rng.normal(
        size=(count, 1, dimension)
    )
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    return side * rng.random((count, 1, dimension)) + np.cumsum(directions, axis=1)


PLANE = open_box(20, 20)
STRAIGHT = [[1, 5], [13, 5]]
# It dips to 0.2 above the straight one at x = 4, rises to 0.7, and dips to 0.1 at x = 8.
WAVE = [[2, 7], [4, 5.2], [6, 5.7], [8, 5.1], [10, 7]]


@pytest.mark.parametrize(
    ("d", "rise", "expected"),
    [
        (0.05, math.inf, []),
        (0.15, math.inf, [8]),
        (0.6, math.inf, [4, 8]),
        (0.8, math.inf, [8]),
        (1.5, 0.49, [4, 8]),
        (1.5, 0.51, [8]),
    ],
)
def test_two_dips_are_one_contact_once_the_rise_between_them_is_low_enough(d, rise, expected):
    rng = np.random.default_rng(0)
    for lines in ([STRAIGHT, WAVE], [recut(STRAIGHT, rng, 30), recut(WAVE, rng, 9)[::-1]]):
        found = points_of(frame_of(lines, PLANE), d, rise)
        assert found[:, 0].tolist() == [[x, 5] for x in expected]


def test_parallel_fibres_touch_in_the_middle_of_their_overlap():
    rng = np.random.default_rng(1)
    lines = [recut(STRAIGHT, rng, 20), recut([[18, 5.3], [7, 5.3]], rng, 20)]
    assert points_of(frame_of(lines, PLANE), 0.5).tolist() == [[[10, 5], [10, 5.3]]]


def test_a_crossing_at_the_point_between_two_pieces_is_one_contact():
    lines = [[[1, 5], [5, 5], [9, 6]], [[5, 1], [5, 5], [4, 9]]]
    assert points_of(frame_of(lines, PLANE), 0.0).tolist() == [[[5, 5], [5, 5]]]


@pytest.mark.parametrize(("d", "contacts"), [(0.0, 1), (1.0, 1), (5.0, 0)])
def test_a_loop_touches_itself_until_the_range_fills_it(d, contacts):
    loop = recut([[2, 5], [8, 5], [8, 8], [5, 8], [5, 2]], np.random.default_rng(2), 12)
    frame = frame_of([loop], PLANE)
    assert points_of(frame, d).tolist() == [[[5, 5], [5, 5]]] * contacts
    assert find_clusters(link(frame, LinkRule(d))).degrees.tolist() == [2 * contacts]


def test_a_ring_does_not_touch_itself_where_it_closes():
    joints = np.array([[0, -1], [-1, -1], [-1, -1], [-1, 0]])
    ring = frame_of([[[2, 2], [8, 2], [8, 8], [2, 8], [2, 2]]], PLANE, joints)
    assert len(points_of(ring, 0.5)) == 0


@pytest.mark.parametrize(("form", "extent", "expected"), [(POINT, 0.0, 6.0), (DISC, 2.0, 6.0)])
def test_a_sphere_or_a_platelet_beside_many_pieces_is_one_contact(form, extent, expected):
    fibre = frame_of([np.linspace([1, 5, 5], [13, 5, 5], 41)], open_box(20, 20, 20))
    cores = Cores(*map(np.concatenate, zip(([form], [[0, 0, 1.0]], [extent]), fibre.cores, strict=True)))
    frame = Frame(
        np.vstack([[6, 5, 5.5], fibre.positions]),
        fibre.box,
        bodies=np.append(0, fibre.bodies + 1),
        cores=cores,
    )
    assert points_of(frame, 1.0).tolist() == [[[expected, 5, 5], [6, 5, 5.5]]]


@pytest.mark.parametrize(("dimension", "d"), [(2, 0.25), (3, 0.8)])
def test_the_contacts_are_the_connected_parts_of_a_fine_grid(dimension, d):
    lines = wandering(np.random.default_rng(3), 12, dimension, 2.0, kink=2.0)
    shares = np.linspace(0, 1, 60, endpoint=False)[:, None]
    dense = [
        np.vstack([*(a + shares * (b - a) for a, b in itertools.pairwise(line)), line[-1:]]) for line in lines
    ]
    expected = 0
    for i, first in enumerate(dense):
        for j, second in enumerate(dense[: i + 1]):
            parts = ndimage.label(cdist(first, second) < d, np.ones((3, 3)))[1]
            expected += (parts - 1) // 2 if i == j else parts
    frame = frame_of(lines, open_box(*[4] * dimension))
    assert expected > 8
    assert find_clusters(link(frame, LinkRule(d))).links == expected


@pytest.mark.parametrize("is_open", [False, True])
@pytest.mark.parametrize("decay_length", [None, 0.2])
def test_the_conductivity_does_not_depend_on_the_tracing(is_open, decay_length):
    rng = np.random.default_rng(4)
    box = Box(np.diag([5.0, 6, 7]), (not is_open, True, True), np.zeros(3))
    lines = wandering(rng, 30, 3, 6.0)
    barrier = decay_length and Barrier(LinkRule(0.3), decay_length)
    conductor = Conductor(1.0, 0.7, 0.6, barrier)

    def dissipations(lines):
        currents = currents_in(link(frame_of(lines, box), LinkRule(0.6)), 0.6, conductor)
        return [currents.axes[axis].dissipation for axis in range(3)]

    whole = dissipations(lines)
    assert min(whole) > 0
    cut = [recut(line, rng)[:: rng.choice([1, -1])] for line in lines]
    assert dissipations(cut) == pytest.approx(whole, rel=1e-3 if barrier else 1e-7)


def test_a_fibre_that_dips_twice_into_an_electrode_conducts_from_where_it_last_leaves():
    # It leaves the lower electrode, x < 1, for the last time at (1, 6), and has 8 to go to the upper one.
    line = [[0, 2], [3, 2], [3, 4], [0.5, 4], [0.5, 6], [10, 6]]
    network = link(frame_of([line], open_box(10, 10)), LinkRule(0.1))
    along_x = currents_in(network, 0.1, Conductor(1.0, 0.5, 1.0)).axes[0]
    assert along_x.dissipation == pytest.approx(10**2 / (0.5 * 8))


def test_joined_lines_have_no_resistance_between_them():
    # A stem of the length 4, and two branches of the length 5, across a period of 8.
    lines = [[[0, 5], [4, 5]], [[4, 5], [8, 8]], [[4, 5], [8, 2]], [[8, 8], [8, 5], [8, 2]]]
    joints = np.array([[0, 1], [1, 2], [1, 3], [2, 0], [0, 3]])
    box = Box(np.diag([8.0, 10]), (True, False), np.zeros(2))
    network = link(frame_of(lines, box, joints), LinkRule(0.0))
    along_x = currents_in(network, 0.0, Conductor(1.0, 1.0, 0.0)).axes[0]
    assert along_x.dissipation == pytest.approx(8**2 / (4 + (5 + 3) / 2))


def test_straight_fibres_have_the_clusters_of_rods():
    rng = np.random.default_rng(5)
    ends = wandering(rng, 150, 3, 6.0, steps=2)
    box = Box.cube(6.0, 3)
    fibres = frame_of([recut(line, rng, 6) for line in ends], box)
    rods = frame_of(ends, box)
    rods = Frame(rods.positions, box, cores=rods.cores)
    found = []
    for frame in (rods, fibres):
        clusters = find_clusters(link(frame, LinkRule(0.25)))
        roots = np.flatnonzero(clusters.sizes)
        found.append(
            [sorted(clusters.degrees), sorted(clusters.sizes[roots]), sorted(clusters.gyration(roots))]
        )
    assert max(found[0][1]) > 3
    for of_rods, of_fibres in zip(*found, strict=True):
        assert of_fibres == pytest.approx(of_rods, abs=1e-12)


def test_a_fibre_that_crosses_itself_twice_in_one_contact_touches_at_one_place_either_way():
    line = np.array([[1, 5], [14, 5], [14, 9], [9, 9], [9, 5.2], [7, 4.7], [6, 5.2], [6, 9]])
    forwards, backwards = (points_of(frame_of([way], PLANE), 0.5) for way in (line, line[::-1]))
    assert len(forwards) == 1
    assert forwards.tolist() == backwards.tolist()


def test_a_large_frame_has_the_same_contacts_when_its_links_are_taken_in_parts(monkeypatch):
    frame = frame_of(wandering(np.random.default_rng(6), 40, 3, 6.0), Box.cube(6.0, 3))
    at_once = points_of(frame, 0.7)
    monkeypatch.setattr("cpct.clusters.contacts._LINKS_AT_A_TIME", 50)
    assert len(at_once) > 50
    assert points_of(frame, 0.7).tolist() == at_once.tolist()
