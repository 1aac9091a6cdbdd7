"""Straight lines through the binned clusters on logarithmic axes, over every range of sizes that a fit may take.

A range is `SPAN` bins in a row. All of them are fitted, so that the jackknife finds the error of each, whichever is
chosen afterwards.
"""

from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.observables.exponents.counting import EDGES, SizeSums

# A factor of 16 in the size. A wider range would reach down to where the exponents have not settled.
SPAN = 8
RANGES = np.arange(len(EDGES) - SPAN)[:, None] + np.arange(SPAN)  # the bins of each range
# A bin of n clusters has the weight n/(n + this). So all but the sparsest count alike, and the exponent of a
# range does not depend on the size of the sample, as it would with weights by precision where the line is bent.
_FULL_BIN = 5.0
_LOG_MIDDLES = np.log((EDGES[:-1] - 0.5) * (EDGES[1:] - 0.5)) / 2
_LOG_WIDTHS = np.log(np.diff(EDGES))


class Points(NamedTuple):
    """One point on logarithmic axes for each bin of each range, in arrays of the shape (ranges, bins)."""

    x: Array
    y: Array  # 0 in an empty bin
    clusters: Array
    variance: Array  # of y, if the clusters are independent; 0 in an empty bin

    @property
    def factors(self) -> Array:
        """The factors with which the y of a range add up to its slope, by weighted least squares."""
        weights = self.clusters / (self.clusters + _FULL_BIN)
        x = self.x - (weights * self.x).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
        is_known = np.count_nonzero(self.clusters, axis=1, keepdims=True) > 1
        return np.where(is_known, weights * x / (weights * x * x).sum(axis=1, keepdims=True), np.nan)

    @property
    def bend_factors(self) -> Array:
        """The factors that give the slope over the upper half of a range, less that over its lower half."""
        halves = Points(*(values.reshape(-1, SPAN // 2) for values in self))
        return halves.factors.reshape(-1, SPAN) * np.repeat([-1, 1], SPAN // 2)

    def combined(self, factors: Array) -> Array:
        """For each range, the sum of its y times these factors."""
        return (factors * self.y).sum(axis=1)

    def error_of(self, factors: Array) -> Array:
        """The standard error of `combined` if the clusters are independent, as those of one frame nearly are."""
        return np.sqrt((factors**2 * self.variance).sum(axis=1))


def radii(sums: SizeSums) -> Points:
    """The logarithm of the root-mean-square R_g against that of the mean size, whose slope is 1/d_f."""
    squares = sums.gyration / sums.weight
    clusters = np.where(squares > 0, sums.clusters, 0.0)
    x, y, spread = (
        np.where(clusters > 0, values, 0.0)[RANGES]
        for values in (
            np.log(sums.sizes / sums.weight),
            np.log(squares) / 2,
            np.maximum(sums.gyration_squares / sums.weight / squares**2 - 1, 0.0) / 4,
        )
    )
    clusters = clusters[RANGES]
    # The variance of one cluster's ln R_g is pooled over the range, since a sparse bin does not tell its own.
    pooled = (clusters * spread).sum(axis=1) / np.maximum(clusters - 1, 0.0).sum(axis=1)
    return Points(x, y, clusters, np.where(clusters > 0, pooled[:, None] / clusters, 0.0))


def numbers(sums: SizeSums) -> Points:
    """The logarithm of the number of clusters of one size against that of the size, whose slope is −τ."""
    clusters = sums.clusters
    y = np.where(clusters > 0, np.log(sums.weight) - _LOG_WIDTHS, 0.0)
    variance = np.where(clusters > 0, 1 / clusters, 0.0)
    return Points(_LOG_MIDDLES[RANGES], y[RANGES], clusters[RANGES], variance[RANGES])
