"""Clusters by union-find, with those that wrap around the periodic box told apart.

Each point keeps the boxes that lie between it and its parent. A link that closes a loop whose
displacements do not cancel wraps the cluster (Machta et al.). Adding the links in the order of
their length gives the clusters at every d from one pass (Newman and Ziff). The displacements of a cluster's
loops span a line, a plane or all space: its wrapping dimension.
"""

import math
from typing import NamedTuple

import numpy as np

from cpct.clusters.cells import IMAGE_BITS, Links, along_axes, empty_links
from cpct.clusters.network import Network
from cpct.model.links import strict_limit
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel

# A root's marks have a bit for each axis that its cluster wraps around, and then one for each face it touches.
_WRAPS = 0b111
_AXES_OF_BITS = (np.arange(_WRAPS + 1)[:, None] >> np.arange(3) & 1).astype(bool)
# What a forest keeps count of as it grows.
_SQUARES, _WRAPPED, _LARGEST, _CROSSED = range(4)


class Forest(NamedTuple):
    parent: Array  # for a root, minus the size of its cluster
    image: Array
    marks: Array
    loops: Array  # (points, 3): for a root, the codes of independent loops that wrap, and then 0
    totals: Array
    crossings: Array  # for each axis, the square of the link that first wrapped around it or spanned it


class Clusters(NamedTuple):
    """Each array has a row for each point of the network's cells."""

    labels: Array  # the point's root
    sizes: Array  # of the cluster of which the point is the root; 0 for other points
    wraps: Array  # for a root
    places: Array  # (points, 3): with each cluster that does not wrap in one piece
    gyration: Array  # for a root, the squared radius of gyration
    crossed: Array  # for each axis, whether a cluster wraps around it or, if it is open, spans it
    wrapping_dimension: int  # the most independent directions in which one cluster wraps
    degrees: Array  # for each member, in the order of their first points, its links with others or with its own images

    @property
    def links(self) -> int:
        return int(self.degrees.sum()) // 2

    @property
    def numbers(self) -> Array:
        """Of each point's cluster, from 1 for the largest."""
        return 1 + np.argsort(np.argsort(-self.sizes, kind="stable")).astype(np.int32)[self.labels]


class Growth(NamedTuple):
    """Each array has a row for each of the evenly spaced d from 0 on."""

    members: int  # particles, or molecules
    links: Array
    squares: Array  # Σs² over the clusters that do not wrap
    wrapped: Array  # members of those that do
    largest: Array
    crossed: Array  # (rows, dimension)
    crossings: Array  # the least d at which each axis is crossed; infinite if that lies past the network's


def _planted(network: Network) -> Forest:
    """Each particle by itself, or else each molecule, which counts as one."""
    count = network.size
    parent, marks = np.full(count, -1, np.int32), np.zeros(count, np.int16)
    image, loops = np.zeros(count, np.int64), np.zeros((count, 3), np.int64)
    forest = Forest(parent, image, marks, loops, np.zeros(4, np.int64), np.full(3, np.inf))
    if bonds := network.within_molecules():
        _join(forest, bonds, math.inf)
        np.maximum(parent, -1, out=parent)
    members = np.count_nonzero(parent < 0)
    wrapped = np.count_nonzero(marks[parent < 0]) if forest.totals[_CROSSED] else 0
    forest.totals[[_SQUARES, _WRAPPED, _LARGEST]] = members - wrapped, wrapped, min(count, 1)
    return forest


def _axes(bits: Array, dimension: int) -> Array:
    return _AXES_OF_BITS.take(bits, axis=0)[..., :dimension]


def find_clusters(network: Network, d: float | None = None) -> Clusters:
    """At the network's own d, or from its stored links at a shorter one."""
    forest, limit = _planted(network), math.inf if d is None else strict_limit(d) ** 2
    molecules, degrees = network.molecule_points, np.zeros(network.size, np.int32)
    heads = np.empty(0, np.int32) if molecules is None else molecules.heads
    for batch in network.batches() if d is None else [network.stored]:
        _join(forest, batch, limit)
        _count_links(batch, limit, heads, degrees)
    labels, places = np.empty_like(forest.parent), network.cells.points.copy()
    moments = np.zeros((network.size, 5))
    _unwrap(forest, network.cells.vectors, labels, places, moments)
    crossed = _axes(forest.totals[_CROSSED], network.frame.box.dimension)
    wraps = forest.marks & _WRAPS > 0
    return Clusters(
        labels,
        np.maximum(-forest.parent, 0),
        wraps,
        places,
        moments[:, 4],
        crossed,
        int(np.count_nonzero(forest.loops[wraps].any(axis=0))),
        degrees if molecules is None else degrees[heads == np.arange(network.size)],
    )


def grow(network: Network, steps: int) -> Growth:
    """The clusters at d = 0 and after each of so many equal steps up to the network's d."""
    found = network.stored
    ends, ordered = np.zeros(steps + 2, np.int64), empty_links(len(found.first))
    _sort_by_length(found, steps / network.d, np.empty_like(found.first), ends, ordered)
    forest, totals = _planted(network), np.empty((steps + 1, 4), np.int64)
    members, dimension = int(forest.totals[_SQUARES] + forest.totals[_WRAPPED]), network.frame.box.dimension
    _join_in_steps(forest, ordered, ends, totals)
    squares, wrapped, largest, crossed = totals.T
    crossings = np.sqrt(forest.crossings[:dimension])
    return Growth(members, ends[:-1], squares, wrapped, largest, _axes(crossed, dimension), crossings)


def wrapping_counts(network: Network) -> Array:
    """For each axis, how many of the frame's particles, taken in their order, first wrap around it; or infinity."""
    found, order = network.stored, network.cells.order
    turns = np.arange(network.size) if isinstance(network.kept, slice) else np.flatnonzero(network.kept)
    counts = np.maximum(turns[order[found.first]], turns[order[found.second]]) + 1.0
    return wrapping_turns(network, counts)


def wrapping_turns(network: Network, turns: Array) -> Array:
    """For each axis, the turn in which a cluster first wraps around it, if each stored link has its whole number."""
    found = network.stored._replace(square=turns**2)  # which stands in for its length
    ends, ordered = np.zeros(int(turns.max(initial=0)) + 3, np.int64), empty_links(len(turns))
    _sort_by_length(found, 1.0, np.empty_like(found.first), ends, ordered)
    forest = _planted(network)
    _join(forest, ordered, math.inf)
    return np.sqrt(forest.crossings[: network.frame.box.dimension])


@kernel
def _sort_by_length(found: Links, scale: float, steps: Array, ends: Array, ordered: Links) -> None:
    """A counting sort. Afterwards the first ends[k] links are those shorter than k steps, or of no length."""
    for link in range(len(steps)):
        steps[link] = min(int(np.sqrt(found.square[link]) * scale), len(ends) - 3) + (found.square[link] > 0)
        ends[steps[link] + 1] += 1
    for step in range(1, len(ends)):
        ends[step] += ends[step - 1]
    for link in range(len(steps)):
        to = ends[steps[link]]
        ends[steps[link]] += 1
        ordered.first[to], ordered.second[to] = found.first[link], found.second[link]
        ordered.square[to], ordered.image[to] = found.square[link], found.image[link]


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


@inlined
def _count(forest: Forest, root: int, sign: int) -> None:
    """Add a cluster to the totals, or take it out."""
    size = -np.int64(forest.parent[root])
    if forest.marks[root] & _WRAPS:
        forest.totals[_WRAPPED] += sign * size
    else:
        forest.totals[_SQUARES] += sign * size * size


@kernel
def _add_loop(loops: Array, root: int, code: int) -> None:
    """Keep it if it leads in a direction that the cluster's other loops do not span."""
    x, y, z = along_axes(code, IMAGE_BITS)
    ax, ay, az = along_axes(loops[root, 0], IMAGE_BITS)
    bx, by, bz = along_axes(loops[root, 1], IMAGE_BITS)
    nx, ny, nz = ay * z - az * y, az * x - ax * z, ax * y - ay * x
    if not loops[root, 0]:
        loops[root, 0] = code
    elif not loops[root, 1] and (nx or ny or nz):
        loops[root, 1] = code
    elif nx * bx + ny * by + nz * bz:
        loops[root, 2] = code


@inlined
def _add(forest: Forest, batch: Links, link: int) -> None:
    parent, image, marks, loops, totals, crossings = forest
    a, from_a = _find(parent, image, batch.first[link])
    second = batch.second[link]
    b, from_b = _find(parent, image, second if second >= 0 else batch.first[link])
    boxes = from_a + batch.image[link] - from_b
    if a == b and second >= 0 and (boxes == 0 or loops[a, 2]):  # a loop that adds nothing
        return
    _count(forest, a, -1)
    if a != b:
        _count(forest, b, -1)
        if parent[a] > parent[b]:  # the smaller cluster joins the larger
            a, b, boxes = b, a, -boxes
        parent[a] += parent[b]
        parent[b], image[b] = a, boxes
        marks[a] |= marks[b]
        totals[_LARGEST] = max(totals[_LARGEST], -parent[a])
        if marks[b] & _WRAPS:
            for loop in range(3):
                _add_loop(loops, a, loops[b, loop])
    elif second < 0:
        marks[a] |= 4 << -second
    else:
        x, y, z = along_axes(boxes, IMAGE_BITS)
        marks[a] |= int(x != 0) + 2 * int(y != 0) + 4 * int(z != 0)
        _add_loop(loops, a, boxes)
    _count(forest, a, 1)
    newly = (marks[a] | (marks[a] >> 3 & marks[a] >> 6)) & _WRAPS & ~totals[_CROSSED]
    if newly:
        totals[_CROSSED] |= newly
        for axis in range(3):
            if newly >> axis & 1:
                crossings[axis] = batch.square[link]


@kernel
def _join(forest: Forest, batch: Links, limit: float) -> None:
    for link in range(len(batch.first)):
        if batch.square[link] < limit:
            _add(forest, batch, link)


@kernel
def _count_links(batch: Links, limit: float, heads: Array, degrees: Array) -> None:
    """At both their ends or, if there are molecules, at the heads of those. A link within one does not count."""
    for link in range(len(batch.first)):
        i, j = batch.first[link], batch.second[link]
        if batch.square[link] >= limit or j < 0:
            continue
        if len(heads):
            i, j = heads[i], heads[j]
        if i != j or not len(heads):
            degrees[i] += 1
            degrees[j] += 1


@kernel
def _join_in_steps(forest: Forest, ordered: Links, ends: Array, totals: Array) -> None:
    for step in range(len(totals)):
        for link in range(ends[step - 1] if step else 0, ends[step]):
            _add(forest, ordered, link)
        for column in range(4):
            totals[step, column] = forest.totals[column]


@kernel
def _unwrap(forest: Forest, vectors: Array, labels: Array, places: Array, moments: Array) -> None:
    """Move each point to its root's box. A root's `moments` are Σ1, Σx, Σy, Σz and, in the end, R_g²."""
    for point in range(len(labels)):
        root, boxes = _find(forest.parent, forest.image, point)
        labels[point] = root
        x, y, z = along_axes(boxes, IMAGE_BITS)
        moments[root, 0] += 1
        for axis in range(3):
            places[point, axis] += x * vectors[0, axis] + y * vectors[1, axis] + z * vectors[2, axis]
            apart = places[point, axis] - places[root, axis]
            moments[root, 1 + axis] += apart
            moments[root, 4] += apart * apart
    for root in range(len(labels)):
        count = max(moments[root, 0], 1.0)
        centre = moments[root, 1] ** 2 + moments[root, 2] ** 2 + moments[root, 3] ** 2
        moments[root, 4] = max(moments[root, 4] / count - centre / count**2, 0.0)
