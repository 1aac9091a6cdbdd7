import tracemalloc

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.csgraph
import scipy.spatial

from cpct.clusters import cells as grid
from cpct.clusters.cells import links, sort_into_cells
from cpct.clusters.forest import find_clusters
from cpct.clusters.linking import link
from cpct.model.frame import Box, Frame
from cpct.model.links import LinkRule
from tests.clusters import brute_force


def _pairs(cells, reach):
    """The pairs that the search finds, by the rows in which they were given, and sorted."""
    found = [cells.order[np.column_stack(batch[:2])] for batch in links(cells, reach)]
    return sorted(map(tuple, np.sort(np.concatenate(found)).tolist()))


@pytest.mark.parametrize("seed", range(20))
def test_sorting_by_blocks_changes_nothing(seed, monkeypatch):
    frame, d = brute_force.random_frame(seed)
    at_once = sort_into_cells(frame.positions, frame.box, d / 2)
    assert (np.lexsort((at_once.order, at_once.homes)) == np.arange(len(at_once.order))).all()
    assert (at_once.starts == np.searchsorted(at_once.homes, np.arange(np.prod(at_once.shape) + 1))).all()
    monkeypatch.setattr(grid, "_SORTED_AT_ONCE", 0)
    monkeypatch.setattr(grid, "_BLOCK_BITS", 1 + seed % 4)
    by_blocks = sort_into_cells(frame.positions, frame.box, d / 2)
    for name in ("points", "order", "homes", "starts"):
        assert np.array_equal(getattr(by_blocks, name), getattr(at_once, name))
    count = len(frame.positions)
    assert np.array_equal(by_blocks.rough[:, :count], (at_once.points.T * at_once.scale).astype(np.float32))


@pytest.mark.parametrize(("dimension", "side"), [(1, 900.0), (2, 300.0), (3, 16.0)])
def test_pairs_in_long_lines_and_crowded_cells(dimension, side):
    """Lines hold many runs, empty ones lie beside full ones, and a droplet across the faces overflows a batch."""
    rng = np.random.default_rng(dimension)
    sides = np.array([side, 5.0, 7.0][:dimension])
    points = np.vstack([rng.random((2000, dimension)) * sides, rng.normal(0, 0.2, (400, dimension))])
    expected = scipy.spatial.KDTree(points % sides, boxsize=sides).query_pairs(1.0)
    assert _pairs(sort_into_cells(points, Box.upright(sides), 1.0), 1.0) == sorted(expected)


@pytest.mark.parametrize("is_periodic", [True, False])
def test_pairs_at_the_limit_are_decided_in_double_precision(is_periodic):
    """In the open box, the pairs lie far outside it, where single precision is coarser still."""
    rng = np.random.default_rng(0)
    count = 300
    firsts = np.column_stack([4.0 * np.arange(count), rng.uniform(-0.5, 0.5, (count, 2))])
    directions = rng.normal(size=(count, 3))
    distances = 1 + rng.choice([-1e-11, 1e-11], count)
    seconds = firsts + directions * (distances / np.linalg.norm(directions, axis=1))[:, None]
    box = Box(np.eye(3) * (4.0 * count if is_periodic else 3.0), (is_periodic,) * 3, np.zeros(3))
    found = _pairs(sort_into_cells(np.vstack([firsts, seconds]), box, 1.0), 1.0)
    assert found == [(row, count + row) for row in np.flatnonzero(distances < 1)]


def test_positions_in_any_layout():
    points = np.random.default_rng(0).integers(0, 64, (200, 3)) / 8
    box = Box.cube(8.0, 3)
    expected = sort_into_cells(points, box, 1.0)
    fixed = points.copy()
    fixed.flags.writeable = False
    for positions in (np.asfortranarray(points), points.astype(np.float32), points.repeat(2, 0)[::2], fixed):
        assert np.array_equal(sort_into_cells(positions, box, 1.0).points, expected.points)


def test_clusters_of_a_frame_that_is_sorted_by_blocks():
    points = np.random.default_rng(0).random((150_000, 3)) * 66
    network = link(Frame(points, Box.cube(66.0, 3)), LinkRule(1.0))
    clusters = find_clusters(network)
    pairs = scipy.spatial.KDTree(points, boxsize=66).query_pairs(1.0, output_type="ndarray")
    graph = scipy.sparse.coo_matrix((np.ones(len(pairs)), pairs.T), shape=(len(points),) * 2)
    count, labels = scipy.sparse.csgraph.connected_components(graph)
    labels = labels[network.cells.order]
    roots = np.flatnonzero(clusters.sizes)
    assert (len(roots), clusters.links) == (count, len(pairs))
    assert (labels[clusters.labels] == labels).all()
    assert (clusters.sizes[roots] == np.bincount(labels)[labels[roots]]).all()

    # No cluster wraps, so each link has its own length between the unwrapped places.
    places = clusters.places[network.points]
    assert np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1).max() < 1
    apart = clusters.places - clusters.places[clusters.labels]
    columns = (np.ones(len(points)), *apart.T, (apart**2).sum(axis=1))
    expected = [np.bincount(clusters.labels, column, len(points)) for column in columns]
    np.testing.assert_allclose(clusters.moments, expected, atol=1e-8)


def test_a_dense_frame_does_not_keep_its_links_across_the_faces():
    points = np.random.default_rng(0).random((6000, 3))
    network = link(Frame(points, Box.cube(1.0, 3)), LinkRule(0.4))
    find_clusters(network)  # so that the kernels are loaded
    tracemalloc.start()
    clusters = find_clusters(network)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (clusters.sizes.max(), clusters.wrapping_dimension) == (len(points), 3)
    assert peak < 4 * clusters.links  # a link takes 24 bytes, and a third of them cross a face
