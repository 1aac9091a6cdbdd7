import math

import numpy as np
import pytest

from cpct.model.frame import Box
from cpct.model.grid import cell_edges, grid_points, round_down


def test_a_tilted_box_is_lower_than_its_edges():
    box = Box(np.array([[2.0, 0], [3, 3]]), (False, True), np.zeros(2))
    assert (box.volume, box.shortest_period) == pytest.approx((6, 3))
    assert box.heights == pytest.approx([math.sqrt(2), 3])


def test_grids():
    assert grid_points(0.3, 0.1).tolist() == [0, 0.1, 0.2, 0.3]
    assert [round_down(x) for x in (0.019, 0.02, 730)] == [0.01, 0.02, 500]
    assert cell_edges(np.array([0.0, 1, 2])).tolist() == [0, 0.5, 1.5, 2]
    assert cell_edges(np.array([0.5, 1.5]), walls_at_ends=False).tolist() == [0, 1, 2]
