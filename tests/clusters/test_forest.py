import math

import numpy as np
import pytest

from cpct.clusters.cells import sort_into_cells
from cpct.clusters.forest import find_clusters, wrapping_ranges
from cpct.clusters.histograms import Bins, count_pairs
from cpct.model.frame import Box, Frame
from tests.clusters import brute_force


@pytest.mark.parametrize("seed", range(120))
def test_any_box_against_brute_force(seed):
    frame, d = brute_force.random_frame(seed)
    cells = sort_into_cells(frame.positions, frame.box, d)
    clusters = find_clusters(cells, d)
    found = {
        frozenset(cells.order[clusters.labels == root]): bool(clusters.wraps[root])
        for root in set(clusters.labels)
    }
    assert found == {frozenset(members): bool(axes) for members, axes in brute_force.clusters(frame, d)}

    edges = np.linspace(0, d, 8)
    distances = np.linalg.norm(brute_force.all_pairs(frame)[1], axis=-1)
    expected = np.histogram(distances[distances > 0], edges)[0] / 2
    assert (count_pairs(frame, Bins.between(edges)).pairs == expected).all()


def test_wrapping_needs_a_loop_around_the_box():
    points = np.array(
        [[x, 9.9 if x < 5 else 0.1, 3.0] for x in (0.5, 2, 4, 6, 7.5, 9.5)] + [[2, 3, 3], [2, 6.5, 3]]
    )
    ranges = wrapping_ranges(Frame(points, Box.cube(10.0, 3)), 1.0)
    np.testing.assert_allclose(ranges, [math.hypot(2, 0.2), 3.5, np.inf])
