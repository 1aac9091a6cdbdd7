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
from cpct.numerics.compiled import inlined, kernel, signed, unsigned

# A root's marks have a bit for each axis that its cluster wraps around, and then one for each face it touches.
_WRAPS = 0b111
_AXES_OF_BITS = (np.arange(_WRAPS + 1)[:, None] >> np.arange(3) & 1).astype(bool)
# What a forest keeps count of as it grows.
_SQUARES, _WRAPPED, _LARGEST, _CROSSED = range(4)
_CROSSING_STEPS = 8192  # the links within one step are added in any order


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
    moments: Array  # (4, points): for a root, Σx, Σy, Σz and Σr² of its cluster, as seen from it
    crossed: Array  # for each axis, whether a cluster wraps around it or, if it is open, spans it
    wrapping_dimension: int  # the most independent directions in which one cluster wraps
    degrees: Array  # for each member, in the order of their first points, its links with others or with its own images

    @property
    def links(self) -> int:
        return int(self.degrees.sum()) // 2

    def gyration(self, roots: Array) -> Array:
        """The squared radius of gyration of each."""
        x, y, z, squares = self.moments.take(roots, axis=1)
        points = np.bincount(self.labels, minlength=len(self.labels))[roots]
        return np.maximum(squares - (x * x + y * y + z * z) / points, 0.0) / points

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


def _planted(network: Network) -> Forest:
    """Each particle by itself, or else each molecule, which counts as one."""
    count = network.size
    parent, marks = np.full(count, -1, np.int32), np.zeros(count, np.int16)
    image, loops = np.zeros(count, np.int64), np.zeros((count, 3), np.int64)
    totals = np.array([count, 0, min(count, 1), 0])
    forest = Forest(parent, image, marks, loops, totals, np.full(3, np.inf))
    if bonds := network.within_molecules():
        _join_all(forest, bonds)
        np.maximum(parent, -1, out=parent)
        members, wrapped = np.count_nonzero(parent < 0), np.count_nonzero(marks[parent < 0])
        totals[[_SQUARES, _WRAPPED, _LARGEST]] = members - wrapped, wrapped, min(count, 1)
    return forest


def _axes(bits: Array, dimension: int) -> Array:
    return _AXES_OF_BITS.take(bits, axis=0)[..., :dimension]


def find_clusters(network: Network, d: float | None = None) -> Clusters:
    """At the network's own d, or from its stored links at a shorter one."""
    forest, limit = _planted(network), math.inf if d is None else strict_limit(d) ** 2
    molecules, degrees = network.molecule_points, np.zeros(network.size, np.int32)
    heads = np.empty(0, np.int32) if molecules is None else molecules.heads
    for batch in network.batches() if d is None else [network.stored]:
        _join_all(forest, batch, limit)
        _count_links(batch, limit, heads, degrees)
    labels, places = np.empty_like(forest.parent), network.cells.points.copy()
    moments, sizes = np.zeros((4, network.size)), np.maximum(-forest.parent, 0)
    _unwrap(forest.parent, forest.image, network.cells.vectors, labels, places, moments)
    crossed = _axes(forest.totals[_CROSSED], network.frame.box.dimension)
    wraps = forest.marks & _WRAPS > 0
    return Clusters(
        labels,
        sizes,
        wraps,
        places,
        moments,
        crossed,
        int(np.count_nonzero(forest.loops[wraps].any(axis=0))),
        degrees if molecules is None else degrees[heads == np.arange(network.size)],
    )


def grow(network: Network, steps: int) -> Growth:
    """The clusters at d = 0 and after each of so many equal steps up to the network's d."""
    ordered, ends = _by_length(network.stored, steps / network.d, steps)
    forest, totals = _planted(network), np.empty((steps + 1, 4), np.int64)
    members, dimension = int(forest.totals[_SQUARES] + forest.totals[_WRAPPED]), network.frame.box.dimension
    _join(forest, ordered, math.inf, ends, totals)
    squares, wrapped, largest, crossed = totals.T
    return Growth(members, ends, squares, wrapped, largest, _axes(crossed, dimension))


def crossing_ranges(network: Network) -> Array:
    """The least d at which each axis is crossed; infinite if that lies past the network's."""
    return _crossings(network, _by_length(network.stored, _CROSSING_STEPS / network.d, _CROSSING_STEPS)[0])


def wrapping_counts(network: Network) -> Array:
    """For each axis, how many of the frame's particles, taken in their order, first wrap around it; or infinity."""
    found, order = network.stored, network.cells.order
    turns = np.arange(network.size) if isinstance(network.kept, slice) else np.flatnonzero(network.kept)
    counts = np.maximum(turns[order[found.first]], turns[order[found.second]]) + 1.0
    return wrapping_turns(network, counts)


def wrapping_turns(network: Network, turns: Array) -> Array:
    """For each axis, the turn in which a cluster first wraps around it, if each stored link has its whole number."""
    found = network.stored._replace(square=turns**2)  # which stands in for its length
    return _crossings(network, _by_length(found, 1.0, int(turns.max(initial=0)) + 1)[0])


def _crossings(network: Network, ordered: Links) -> Array:
    forest = _planted(network)
    _join_all(forest, ordered)
    return np.sqrt(forest.crossings[: network.frame.box.dimension])


def _join_all(forest: Forest, batch: Links, limit: float = math.inf) -> None:
    _join(forest, batch, limit, np.array([len(batch.first)]), forest.totals[None])


def _by_length(found: Links, scale: float, steps: int) -> tuple[Links, Array]:
    """In steps of 1/scale; and how many links have no length, and how many are shorter than each step."""
    ends, ordered = np.zeros(steps + 2, np.int64), empty_links(len(found.first))
    _sort_by_length(found, scale, np.empty(len(found.first), np.uint32), ends, ordered)
    return ordered, ends[:-1]


@kernel
def _sort_by_length(found: Links, scale: float, steps: Array, ends: Array, ordered: Links) -> None:
    """A counting sort. `ends` has one entry to spare, by which it shifts down as it fills."""
    last, counts = len(ends) - 3.0, ends[1:]
    for link in range(unsigned(len(steps))):
        length = math.sqrt(found.square[link]) * scale
        steps[link] = int(length if length < last else last) + (length > 0)
    for step in steps:
        counts[step] += 1
    for step in range(len(counts)):
        counts[step] += ends[step]
    for link in range(unsigned(len(steps))):
        to = unsigned(ends[steps[link]])
        ends[steps[link]] += 1
        ordered.first[to], ordered.second[to] = found.first[link], found.second[link]
        ordered.square[to], ordered.image[to] = found.square[link], found.image[link]


@inlined
def _find(parent: Array, image: Array, point: int) -> tuple[int, int]:
    """The root, and the boxes between the point and it; halves the path on its way."""
    boxes = 0
    while parent[point] >= 0:
        above = unsigned(parent[point])
        if parent[above] >= 0:
            parent[point] = parent[above]
            image[point] += image[above]
        boxes += image[point]
        point = unsigned(parent[point])
    return point, boxes


@inlined
def _add_loop(loops: Array, code: int) -> None:
    """Keep it if it leads in a direction that the cluster's other loops do not span."""
    x, y, z = along_axes(code, IMAGE_BITS)
    ax, ay, az = along_axes(loops[0], IMAGE_BITS)
    bx, by, bz = along_axes(loops[1], IMAGE_BITS)
    nx, ny, nz = ay * z - az * y, az * x - ax * z, ax * y - ay * x
    if not loops[0]:
        loops[0] = code
    elif not loops[1] and nx | ny | nz:
        loops[1] = code
    elif nx * bx + ny * by + nz * bz:
        loops[2] = code


@kernel
def _join(forest: Forest, batch: Links, limit: float, ends: Array, totals: Array) -> None:
    """Add the links whose square is below the limit, and note the totals after each of so many links."""
    parent, image, marks, loops, (squares, wrapped, largest, crossed), crossings = forest
    for step in range(len(ends)):
        for link in range(unsigned(ends[step - 1] if step else 0), unsigned(ends[step])):
            if batch.square[link] >= limit:
                continue
            first, second = batch.first[link], batch.second[link]
            a, from_a = _find(parent, image, unsigned(first))
            b, from_b = _find(parent, image, unsigned(second if second >= 0 else first))
            boxes = from_a + batch.image[link] - from_b
            if a == b and second >= 0 and (boxes == 0 or loops[a, 2]):  # a loop that adds nothing
                continue
            if parent[a] > parent[b]:  # the smaller cluster joins the larger
                a, b, boxes = b, a, -boxes
            size_a, size_b, mark = -signed(parent[a]), -signed(parent[b]), signed(marks[a] | marks[b])
            if a != b:
                parent[a], parent[b], image[b] = -size_a - size_b, a, boxes
            elif second < 0:
                size_b, mark = 0, mark | 4 << -second
            else:
                x, y, z = along_axes(boxes, IMAGE_BITS)
                size_b, mark = 0, mark | (x != 0) + 2 * (y != 0) + 4 * (z != 0)
            size = size_a + size_b
            largest = size if size > largest else largest
            if not mark & _WRAPS:
                squares += 2 * size_a * size_b
            else:
                finite_a, finite_b = size_a * (not marks[a] & _WRAPS), size_b * (not marks[b] & _WRAPS)
                squares, wrapped = squares - finite_a**2 - finite_b**2, wrapped + finite_a + finite_b
                for loop in range(1 if a == b else 3 * (not finite_b)):
                    _add_loop(loops[a], boxes if a == b else loops[b, loop])
            marks[a], newly = mark, (mark | (mark >> 3 & mark >> 6)) & _WRAPS & ~crossed
            if newly:
                crossed |= newly
                for axis in range(3):
                    if newly >> axis & 1:
                        crossings[axis] = batch.square[link]
        totals[step, _SQUARES], totals[step, _WRAPPED] = squares, wrapped
        totals[step, _LARGEST], totals[step, _CROSSED] = largest, crossed


@kernel
def _count_links(batch: Links, limit: float, heads: Array, degrees: Array) -> None:
    """At both their ends or, if there are molecules, at the heads of those. A link within one does not count."""
    for link in range(unsigned(len(batch.first))):
        if batch.second[link] >= 0:
            i, j, counts = (
                unsigned(batch.first[link]),
                unsigned(batch.second[link]),
                batch.square[link] < limit,
            )
            if len(heads):
                i, j = unsigned(heads[i]), unsigned(heads[j])
                counts &= i != j
            degrees[i] += counts
            degrees[j] += counts


@kernel
def _unwrap(
    parent: Array, image: Array, vectors: Array, labels: Array, places: Array, moments: Array
) -> None:
    """Move each point to its root's box. A root's `moments` are Σx, Σy, Σz and Σr², as seen from it."""
    for point in range(unsigned(len(labels))):
        root, boxes = _find(parent, image, unsigned(point))
        labels[point] = root
        x, y, z = along_axes(boxes, IMAGE_BITS)
        for axis in range(3):
            places[point, axis] += x * vectors[0, axis] + y * vectors[1, axis] + z * vectors[2, axis]
            apart = places[point, axis] - places[root, axis]
            moments[axis, root] += apart
            moments[3, root] += apart * apart
