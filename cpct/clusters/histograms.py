"""Histograms of the distances between particles."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cpct.clusters.cells import Links, in_batches, links, sort_into_cells
from cpct.model.frame import Frame
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel

_GUIDES_PER_BIN = 16  # so that a distance seldom has to step on from the bin that its guide names
_MANY_BINS = 10_000  # so many get one guide each, or the guide would leave the cache
_FEW_CELLS = 4  # along each axis: up to so many, a search in cells tries nearly half of all pairs anyway


class Bins(NamedTuple):
    """Bins of distance from 0 on, with a guide that finds a distance's bin at once."""

    edges: Array
    guide: Array  # the bin at each of many evenly spaced distances
    scale: float  # of those distances, to a unit of length

    @classmethod
    def between(cls, edges: Array) -> "Bins":
        steps = _GUIDES_PER_BIN * len(edges) if len(edges) < _MANY_BINS else len(edges)
        guide = np.searchsorted(edges[1:-1], np.arange(steps + 1) * (edges[-1] / steps), side="right")
        return cls(edges, guide.astype(np.uint32), float(steps / edges[-1]))

    def histogram(self, distances: Array) -> Array:
        """Distances past the last edge are left out."""
        counts = np.zeros(len(self.edges) - 1, np.int64)
        _histogram(np.ascontiguousarray(distances), self, counts)
        return counts


class PairCounts(NamedTuple):
    counts: Array  # (kind, kind, 2, bins): the pairs that are apart, and those that share a label
    nearest: Array  # (particles, 2), in no particular order: the two least distances; infinite past the bins


def count_pairs(frame: Frame, bins: Bins, labels: Array | None = None, kinds: int = 0) -> PairCounts:
    """The first so many kinds are told apart, and all others count as one more. A pair counts once."""
    order, batches = _pairs_within(frame, bins.edges[-1])
    marks = np.zeros((len(frame.positions), 2), np.int32)  # the label and the kind
    if labels is not None:
        marks[:, 0] = labels[order]
    if kinds and frame.kinds is not None:
        marks[:, 1] = np.minimum(frame.kinds[order], kinds)
    counts = np.zeros((kinds + 1, kinds + 1, 2, len(bins.edges) - 1), np.int64)
    nearest = np.full((len(marks), 2), np.inf)
    for batch in batches:
        _tally(batch, bins, marks, counts, nearest)
    return PairCounts(counts, np.sqrt(nearest))


def _pairs_within(frame: Frame, reach: float) -> tuple[Array | slice, Iterator[Links]]:
    """The order of the particles, and their pairs. Where cells would be few, it is faster to try all."""
    box, count = frame.box, len(frame.positions)
    if (
        2 * reach > box.shortest_period * (1 + 1e-12)
        or np.ceil(box.heights / reach).prod() > _FEW_CELLS**box.dimension
    ):
        cells = sort_into_cells(frame.positions, box, reach)
        return cells.order, links(cells, reach)
    shares, (vectors, _, periodic) = np.zeros((3, count)), box.in_three_dimensions
    shares[: box.dimension] = (frame.positions @ box.inverse).T
    fill = functools.partial(
        _fill_from_all, shares, vectors, np.array(periodic, float), reach * reach, np.empty(count)
    )
    return slice(None), in_batches(fill, count)


@kernel
def _fill_from_all(
    shares: Array, vectors: Array, periodic: Array, limit: float, squares: Array, point: int, out: Links
) -> tuple[int, int]:
    """As `cells._fill`, but without the images. Within half the box, rounding the shares finds the nearest one.

    The inner loops stand apart so that the first is vectorised, and the second writes little.
    """
    count, size = np.uint64(0), shares.shape[1]
    (ax, ay, az), (bx, by, bz), (cx, cy, cz) = vectors
    wraps_a, wraps_b, wraps_c = periodic
    for i in range(point, size):
        if np.int64(count) + size - i >= len(out.first):
            return np.int64(count), i  # type: ignore
        own_a, own_b, own_c = shares[0, i], shares[1, i], shares[2, i]
        for j in range(np.uint64(i + 1), np.uint64(size)):
            a, b, c = shares[0, j] - own_a, shares[1, j] - own_b, shares[2, j] - own_c
            a, b, c = a - wraps_a * np.rint(a), b - wraps_b * np.rint(b), c - wraps_c * np.rint(c)
            squares[j] = (
                (a * ax + b * bx + c * cx) ** 2
                + (a * ay + b * by + c * cy) ** 2
                + (a * az + b * bz + c * cz) ** 2
            )
        before = count
        for j in range(np.uint64(i + 1), np.uint64(size)):
            out.second[count] = j
            count += np.uint64(squares[j] < limit)
        for link in range(before, count):
            out.first[link], out.square[link] = i, squares[np.uint32(out.second[link])]
    return np.int64(count), size  # type: ignore


@inlined
def _bin_of(bins: Bins, distance: float) -> int:
    index = np.int64(bins.guide[np.uint32(distance * bins.scale)])
    while index < len(bins.edges) - 2 and distance >= bins.edges[index + 1]:
        index += 1
    return index  # type: ignore


@kernel
def _histogram(distances: Array, bins: Bins, counts: Array) -> None:
    for distance in distances:
        if distance < bins.edges[-1]:
            counts[_bin_of(bins, distance)] += 1


@kernel
def _tally(batch: Links, bins: Bins, marks: Array, counts: Array, nearest: Array) -> None:
    """Count the pairs, and keep each particle's two least squared distances."""
    for link in range(len(batch.first)):
        i, j, square = np.uint32(batch.first[link]), np.uint32(batch.second[link]), batch.square[link]
        index = _bin_of(bins, math.sqrt(square))
        connected = np.uint32(marks[i, 0] == marks[j, 0])
        counts[np.uint32(marks[i, 1]), np.uint32(marks[j, 1]), connected, np.uint32(index)] += 1
        for point in (i, j):
            nearest[point, 1] = min(nearest[point, 1], max(nearest[point, 0], square))
            nearest[point, 0] = min(nearest[point, 0], square)
