"""Histograms of the distances between particles."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cpct.clusters.cells import Links, links, sort_into_cells
from cpct.clusters.network import Network
from cpct.model.frame import Frame
from cpct.numerics import Array
from cpct.numerics.compiled import kernel, unsigned

_GUIDES_PER_BIN = 64  # so that a distance seldom has to step on from the bin that its guide names
_MANY_BINS = 2500  # so many get one guide each, or the guide would leave the cache


class Bins(NamedTuple):
    """Bins of distance from 0 on, with a guide that finds a distance's bin at once."""

    edges: Array
    guide: Array  # the bin at each of many evenly spaced distances
    scale: float  # of those distances, to a unit of length
    ends: Array  # of each bin; the last has none, so that rounding cannot pass it

    @classmethod
    def between(cls, edges: Array) -> "Bins":
        steps = _GUIDES_PER_BIN * len(edges) if len(edges) < _MANY_BINS else len(edges)
        guide = np.searchsorted(edges[1:-1], np.arange(steps + 1) * (edges[-1] / steps), side="right")
        return cls(edges, guide.astype(np.uint32), float(steps / edges[-1]), np.append(edges[1:-1], np.inf))

    def of(self, squares: Array) -> Array:
        """The bin of each squared distance. None may lie past the last edge."""
        found = np.empty(len(squares), np.uint32)
        _find_bins(squares, self.guide, self.scale, self.ends, found)
        return found

    def histogram(self, squares: Array) -> Array:
        """Of squared distances. Those past the last edge are left out."""
        return np.bincount(self.of(squares[squares < self.edges[-1] ** 2]), minlength=len(self.ends))


class PairCounts(NamedTuple):
    counts: Array  # (kind, kind, 2, bins): the pairs that are apart, and those that share a label
    nearest: Array  # (2, particles), in no particular order: the two least squared distances; infinite past the bins


def count_pairs(
    frame: Frame, bins: Bins, labels: Array | None = None, kinds: int = 0, known: Network | None = None
) -> PairCounts:
    """The first so many kinds are told apart, and all others count as one more. A pair counts once.

    `known` holds all the pairs of the frame within its d, which saves a search if that is far enough.
    """
    reach, size = bins.edges[-1], len(frame.positions)
    batches: Iterable[Links]
    if known and known.d >= reach:
        cells, batches = known.cells, [known.between_particles(reach**2)]
    else:
        cells = sort_into_cells(frame.positions, frame.box, reach)
        batches = links(cells, reach)
    counts = np.zeros((kinds + 1, kinds + 1, 2, len(bins.edges) - 1), np.int64)
    marks = np.zeros((2, size), np.uint32)  # the label and the kind
    if labels is not None:
        marks[0] = labels.take(cells.order)
    if kinds and frame.kinds is not None:
        marks[1] = np.minimum(frame.kinds.take(cells.order), kinds)
    nearest = np.full((2, size), np.inf)
    for batch in batches:
        _tally(*batch[:3], bins.of(batch.square), marks, counts, nearest)
    return PairCounts(counts, nearest)


@kernel
def _find_bins(squares: Array, guide: Array, scale: float, ends: Array, found: Array) -> None:
    for k in range(unsigned(len(squares))):
        distance = math.sqrt(squares[k])
        index = unsigned(guide[unsigned(int(distance * scale))])
        while distance >= ends[index]:
            index += unsigned(1)
        found[k] = index


@kernel
def _tally(
    first: Array, second: Array, squares: Array, bins: Array, marks: Array, counts: Array, nearest: Array
) -> None:
    """Count the pairs, and keep each particle's two least squared distances."""
    is_mixed, of_one_kind = len(counts) > 1, counts[0, 0]
    for link in range(unsigned(len(first))):
        i, j, square = unsigned(first[link]), unsigned(second[link]), squares[link]
        own = counts[marks[1, i], marks[1, j]] if is_mixed else of_one_kind
        own[unsigned(marks[0, i] == marks[0, j]), bins[link]] += 1
        for point in (i, j):
            least = nearest[0, point]
            nearest[1, point] = min(nearest[1, point], max(least, square))
            nearest[0, point] = min(least, square)
