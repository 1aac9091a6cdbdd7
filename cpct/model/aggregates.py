"""Rigid aggregates of equal spheres, the primaries: grown to a fractal law, or taken from a file.

    primaries = prefactor · (R_g / radius)^fractal_dimension

R_g is the radius of gyration of the primaries' centres, and the radius that of one primary.
"""

import math
from dataclasses import dataclass

import numpy as np

from cpct.model.shapes import Shape
from cpct.numerics import Array

# The usual values for soot and for diffusion-limited cluster aggregation (Sorensen, Aerosol Sci. Technol. 45, 765).
FRACTAL_DIMENSION = 1.8
PREFACTOR = 1.3
_SLICES = 4096  # equally likely slices of a distribution of primaries, from which its means are taken
# The slices from which a simulation draws. The last lies at 4.3 standard deviations; of the widest lognormal, what is
# cut off beyond holds under 0.1% of the volume R_g³ of soot.
_DRAWN_SLICES = 2**16
# The sizes that a simulation grows lie cv/16 apart, relative to themselves. That widens the distribution by under 0.1%.
_CLASSES_PER_CV = 16


@dataclass(frozen=True, eq=False)
class Aggregates:
    """The aggregates of one species. All lengths are in the user's unit."""

    shape: Shape
    thickness: float  # the diameter of a primary
    # The centres of the primaries of each aggregate in shape.file, about their mean and with three columns. It is
    # empty if the aggregates are grown.
    given: tuple[Array, ...] = ()

    @property
    def fractal_dimension(self) -> float:
        return self.shape.fractal_dimension or FRACTAL_DIMENSION

    @property
    def prefactor(self) -> float:
        return self.shape.prefactor or PREFACTOR

    def primaries_at(self, shares: Array) -> Array:
        """The quantiles of the number of primaries in a grown aggregate, as whole numbers of at least 1."""
        assert self.shape.primaries is not None
        return np.maximum(np.rint(self.shape.primaries * self.shape.spread.quantiles(shares)), 1).astype(int)

    def radius_by_law(self, primaries: Array | int) -> Array:
        """The radius of gyration that the fractal law gives to an aggregate of so many primaries."""
        return self.thickness / 2 * (np.asarray(primaries) / self.prefactor) ** (1 / self.fractal_dimension)

    def sizes(self) -> tuple[Array, Array]:
        """The numbers of primaries and the radii of gyration of a set of equally likely aggregates."""
        if self.given:
            radii = [np.sqrt(np.mean(np.sum(centres**2, axis=1))) for centres in self.given]
            return np.array([len(centres) for centres in self.given]), np.array(radii)
        primaries = self.primaries_at((np.arange(_SLICES) + 0.5) / _SLICES)
        return primaries, self.radius_by_law(primaries)

    def size_classes(self) -> tuple[Array, Array]:
        """The numbers of primaries that a simulation grows, in rising order, and the share of the aggregates of each.

        Small aggregates come in every size, and large ones in steps. The share of a size between two steps is split
        between them, so that the mean is kept.
        """
        primaries = self.primaries_at((np.arange(_DRAWN_SLICES) + 0.5) / _DRAWN_SLICES)
        ratio = 1 + (self.shape.cv or 0.0) / _CLASSES_PER_CV
        steps = [int(primaries[0])]
        while steps[-1] < primaries[-1]:
            steps.append(min(max(steps[-1] + 1, math.floor(steps[-1] * ratio)), int(primaries[-1])))
        places = np.interp(primaries, steps, np.arange(len(steps)))
        below = places.astype(int)
        counts = np.bincount(below, 1 - (places - below), len(steps) + 1)
        counts += np.bincount(below + 1, places - below, len(steps) + 1)
        used = np.flatnonzero(counts)
        return np.array(steps)[used], counts[used] / _DRAWN_SLICES
