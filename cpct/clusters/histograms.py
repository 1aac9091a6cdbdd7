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

# The lookup table has this many entries for each bin, so that it nearly always names the right bin at once.
_GUIDES_PER_BIN = 64
_MANY_BINS = 2500  # from so many bins on, each gets one entry, or the guide would leave the CPU's cache


class Bins(NamedTuple):
    """Bins of distance from 0 on, with a look-up table, the guide, that finds the bin of a distance at once."""

    edges: Array
    guide: Array  # the bin at each of many evenly spaced distances
    scale: float  # the entries of the guide in a unit of length
    ends: Array  # the upper edge of each bin; infinite for the last, so that rounding cannot pass it

    @classmethod
    def between(cls, edges: Array) -> "Bins":
        """Make the bins between these rising edges, the first of which is 0."""
        steps = _GUIDES_PER_BIN * len(edges) if len(edges) < _MANY_BINS else len(edges)
        guide = np.searchsorted(edges[1:-1], np.arange(steps + 1) * (edges[-1] / steps), side="right")
        return cls(edges, guide.astype(np.uint32), float(steps / edges[-1]), np.append(edges[1:-1], np.inf))

    def of(self, squares: Array) -> Array:
        """The index of the bin of each distance, given as its square. No distance may lie past the last edge."""
        indices = np.empty(len(squares), np.uint32)
        _find_bins(squares, self.guide, self.scale, self.ends, indices)
        return indices

    def histogram(self, squares: Array) -> Array:
        """Count the distances in each bin, given their squares. Those past the last edge are left out."""
        return np.bincount(self.of(squares[squares < self.edges[-1] ** 2]), minlength=len(self.ends))


class PairCounts(NamedTuple):
    """The histograms of the pair distances in a frame, and each particle's distances to its two nearest neighbours."""

    counts: Array  # (kind, kind, 2, bins): the pairs with different labels, and those that share one
    nearest: Array  # (2, particles), in no particular order: the two least squared distances; infinite past the bins


def count_pairs(
    frame: Frame, bins: Bins, labels: Array | None = None, kinds: int = 0, known: Network | None = None
) -> PairCounts:
    """Make histograms of a frame's pair distances, split by the particles' kinds and by whether they share a label.

    `labels` holds a number for each particle, such as that of its cluster. Each pair counts once. The first `kinds`
    kinds are told apart, and all others count as one more. The result also has each particle's two nearest distances.
    `known` is a network that holds all the pairs of the frame within its d, which saves a search if that is far enough.
    """
    reach = bins.edges[-1]
    size = len(frame.positions)
    batches: Iterable[Links]
    if known and known.d >= reach:
        cells = known.cells
        batches = [known.between_cores(reach**2)]
    else:
        cells = sort_into_cells(frame.positions, frame.box, reach)
        batches = links(cells, reach)
    counts = np.zeros((kinds + 1, kinds + 1, 2, len(bins.edges) - 1), np.int64)
    marks = np.zeros((2, size), np.uint32)  # the label and the kind of each point
    if labels is not None:
        marks[0] = labels.take(cells.order)
    if kinds and frame.kinds is not None:
        marks[1] = np.minimum(frame.kinds.take(cells.order), kinds)
    nearest = np.full((2, size), np.inf)
    for batch in batches:
        _tally(*batch[:3], bins.of(batch.square), marks, counts, nearest)
    return PairCounts(counts, nearest)


@kernel
def _find_bins(squares: Array, guide: Array, scale: float, ends: Array, indices: Array) -> None:
    """Write into `indices` the histogram bin of each distance, given as its square.

    The look-up table `guide`, with `scale` entries in a unit of length, gives a bin at or before the right one. From
    there the search steps on until the distance is below the bin's upper edge in `ends`.
    """
    for k in range(unsigned(len(squares))):
        distance = math.sqrt(squares[k])
        index = unsigned(guide[unsigned(int(distance * scale))])
        while distance >= ends[index]:
            index += unsigned(1)
        indices[k] = index


@kernel
def _tally(
    first: Array, second: Array, squares: Array, bins: Array, marks: Array, counts: Array, nearest: Array
) -> None:
    """Add a batch of particle pairs to the distance histograms `counts`, by their kinds and whether they share a label.

    `marks` holds the label and the kind of each particle. `nearest` is updated too, which holds each particle's squared
    distances to its two nearest neighbours.
    """
    is_mixed = len(counts) > 1
    of_one_kind = counts[0, 0]
    for link in range(unsigned(len(first))):
        i, j = unsigned(first[link]), unsigned(second[link])
        square = squares[link]
        of_the_kinds = counts[marks[1, i], marks[1, j]] if is_mixed else of_one_kind
        of_the_kinds[unsigned(marks[0, i] == marks[0, j]), bins[link]] += 1
        for point in (i, j):
            least = nearest[0, point]
            nearest[1, point] = min(nearest[1, point], max(least, square))
            nearest[0, point] = min(least, square)
