"""The rule by which two particles are linked."""

from dataclasses import dataclass

import numpy as np

from cpct.numerics import Array


@dataclass(frozen=True, eq=False)
class LinkRule:
    """Particles of the kinds i and j are linked below the distance offsets[i, j] + d·ratios[i, j].

    A scan or a threshold varies d. Without the matrices, d is the range of every pair.
    """

    d: float
    ratios: Array | None = None  # (kinds, kinds); 0 for a kind that is left out of the clusters
    offsets: Array | None = None

    def ranges(self, d: float) -> Array:
        """The matrix of the ranges at this d."""
        if self.ratios is None:
            return np.array([[d]])
        return d * self.ratios if self.offsets is None else self.offsets + d * self.ratios

    def furthest(self, d: float) -> float:
        return float(self.ranges(d).max())

    def largest_d(self, distance: float) -> float:
        """The d at which the longest range is this distance."""
        if self.ratios is None:
            return distance
        linked = self.ratios > 0
        return float(((distance - self.ranges(0.0))[linked] / self.ratios[linked]).min())

    @property
    def linking(self) -> Array:
        """For each kind, whether it belongs to the clusters."""
        return np.ones(1, bool) if self.ratios is None else self.ratios.max(axis=1) > 0
