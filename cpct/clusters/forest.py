"""Clusters by union-find, with those that wrap around the periodic box told apart.

Each point keeps the boxes that lie between it and its parent. A link that closes a loop whose
displacements do not cancel wraps the cluster (Machta et al.; Newman and Ziff).
"""

from typing import NamedTuple

import numpy as np

from cpct.clusters.cells import IMAGE_BITS, Cells, Links, links, sort_into_cells
from cpct.model.frame import Frame
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel

_WIDER = 1.2  # the next search, if a guess was too short


class Forest(NamedTuple):
    parent: Array  # for a root, minus the size of its cluster
    image: Array
    wraps: Array  # of a root
    first_wrap: Array  # for each axis, the squared length of the link that first wrapped around it


class Clusters(NamedTuple):
    labels: Array  # the root of each point of the cells
    sizes: Array  # of the cluster of which a point is the root; 0 for other points
    wraps: Array


def _forest(count: int) -> Forest:
    return Forest(
        np.full(count, -1, np.int32), np.zeros(count, np.int64), np.zeros(count, bool), np.full(3, np.inf)
    )


def find_clusters(cells: Cells, d: float) -> Clusters:
    forest = _forest(len(cells.points))
    for batch in links(cells, d):
        _join(forest, batch)
    labels = np.empty_like(forest.parent)
    _label(forest.parent, labels)
    return Clusters(labels, np.maximum(-forest.parent, 0), forest.wraps)


def wrapping_ranges(frame: Frame, guess: float) -> Array:
    """For each axis, the least d at which a cluster wraps around it; infinite if that exceeds half the box."""
    reach, furthest = guess, frame.box.shortest_period / 2
    while True:
        reach = min(reach, furthest)
        cells = sort_into_cells(frame.positions, frame.box, reach)
        batches = [[column.copy() for column in batch] for batch in links(cells, reach)]
        found = Links(*map(np.concatenate, zip(*batches, strict=True)))
        order, forest = np.argsort(found.square), _forest(len(cells.points))
        _join(forest, Links(*(column[order] for column in found)))
        ranges = np.sqrt(forest.first_wrap[: frame.box.dimension])
        if np.isfinite(ranges).all() or reach == furthest:
            return ranges
        reach *= _WIDER


@inlined
def _find(parent: Array, image: Array, point: int) -> tuple[int, int]:
    """The root, and the boxes between the point and it; halves the path on its way."""
    boxes = 0
    while parent[point] >= 0:
        above = parent[point]
        if parent[above] >= 0:
            parent[point] = parent[above]
            image[point] += image[above]
        boxes += image[point]
        point = parent[point]
    return point, boxes


@kernel
def _join(forest: Forest, batch: Links) -> None:
    parent, image, wraps, first_wrap = forest
    for link in range(len(batch.first)):
        a, from_a = _find(parent, image, batch.first[link])
        b, from_b = _find(parent, image, batch.second[link])
        boxes = from_a + batch.image[link] - from_b
        if a != b:
            if parent[a] > parent[b]:  # the smaller cluster joins the larger
                a, b, boxes = b, a, -boxes
            parent[a] += parent[b]
            parent[b], image[b] = a, boxes
            wraps[a] |= wraps[b]
        elif boxes:
            wraps[a] = True
            for axis in range(3):  # take the code apart, each axis a signed number
                half = 1 << (IMAGE_BITS - 1)
                along = ((boxes + half) & (2 * half - 1)) - half
                boxes = (boxes - along) >> IMAGE_BITS
                if along:
                    first_wrap[axis] = min(first_wrap[axis], batch.square[link])


@kernel
def _label(parent: Array, roots: Array) -> None:
    for point in range(len(parent)):
        root = point
        while parent[root] >= 0:
            root = parent[root]
        roots[point] = root
