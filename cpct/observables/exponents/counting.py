"""The whole clusters of a frame, counted in bins of their size s that are half an octave wide.

A whole cluster does not wrap, and comes near no open face, beyond which it might go on. A large cluster is more likely
to come near one. So each counts with the inverse of its chance not to.
"""

from dataclasses import dataclass

import numpy as np

from cpct.clusters.observable import Sample
from cpct.numerics import Array
from cpct.numerics.statistics import Sums

# The first size of each bin: 6, 8, 11, 16, 23, ..., up to more than any frame holds. Smaller clusters show only how
# single particles touch.
EDGES = np.round(2 ** (np.arange(5, 61) / 2)).astype(np.int64)
_BINS = len(EDGES) - 1


@dataclass(frozen=True)
class SizeSums(Sums):
    """Sums over the whole clusters in each bin of sizes. w is a cluster's weight, which is 1 in a periodic box."""

    weight: Array  # Σw
    weight_squares: Array  # Σw²
    sizes: Array  # Σw·s
    gyration: Array  # Σw·R_g²
    gyration_squares: Array  # Σw·R_g⁴
    filling: Array  # Σw·(R_g/L)², where L is the least height of the frame's box

    @classmethod
    def of(cls, sample: Sample) -> "SizeSums":
        """Count the whole clusters of one frame."""
        clusters = sample.clusters
        box = sample.frame.box
        roots = np.flatnonzero(clusters.sizes >= EDGES[0])
        roots = roots[~clusters.wraps[roots]]
        if not len(roots):
            return _NO_CLUSTERS
        weights = np.ones(len(roots)) if all(box.periodic) else _weights(sample, roots)
        sizes = clusters.sizes[roots]
        bins = EDGES[1:].searchsorted(sizes, side="right")
        squares = clusters.gyration(roots)

        def summed(terms: Array) -> Array:
            return np.bincount(bins, terms, _BINS)

        gyration = summed(weights * squares)
        return cls(
            weight=summed(weights),
            weight_squares=summed(weights**2),
            sizes=summed(weights * sizes),
            gyration=gyration,
            gyration_squares=summed(weights * squares**2),
            filling=gyration / min(box.heights) ** 2,
        )

    @property
    def clusters(self) -> Array:
        """For each bin, the number of equally weighted clusters that would tell as much as its own do."""
        # No weight is below 1, but taking a block off a total leaves rounding errors.
        is_filled = self.weight > 0.5
        return np.divide(self.weight**2, self.weight_squares, out=np.zeros(_BINS), where=is_filled)


_NO_CLUSTERS = SizeSums(*np.zeros((6, _BINS)))


def _weights(sample: Sample, roots: Array) -> Array:
    """Weigh these clusters of a box with open faces: by 0 if they come within a link's range of one, or span the box.

    Along an open axis of the height h, a cluster of the width b keeps the distance m from both faces in a share
    (h − 2m − b)/h of its places. Its weight is the inverse of the product of those shares.
    """
    clusters = sample.clusters
    frame = sample.network.frame
    box = frame.box
    margin = sample.rule.furthest(sample.rule.d, frame)
    is_whole = clusters.spans[roots] == 0
    chance = np.ones(len(roots))
    for axis in np.flatnonzero(~np.array(box.periodic)).tolist():
        normal = box.direction(axis)
        heights = clusters.places[:, : box.dimension] @ normal
        reaches = frame.cores.reaches(normal)[sample.network.cells.order] if frame.cores else 0.0
        lowest = np.full(len(heights), np.inf)
        highest = np.full(len(heights), -np.inf)
        np.minimum.at(lowest, clusters.labels, heights - reaches)
        np.maximum.at(highest, clusters.labels, heights + reaches)
        is_whole &= (lowest[roots] > margin) & (highest[roots] < box.heights[axis] - margin)
        chance *= 1 - (2 * margin + highest[roots] - lowest[roots]) / box.heights[axis]
    return np.divide(1.0, chance, out=np.zeros(len(roots)), where=is_whole)
