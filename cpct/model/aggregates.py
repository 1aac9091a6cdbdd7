"""Rigid aggregates of equal spheres, the primaries: grown to a fractal law, or taken from a file.

    primaries = prefactor · (R_g / radius)^fractal_dimension

R_g is the radius of gyration of the primaries' centres, and the radius that of one primary.
"""

from dataclasses import dataclass

import numpy as np

from cpct.model.shapes import Shape
from cpct.numerics import Array

# The usual values for soot and for diffusion-limited cluster aggregation (Sorensen, Aerosol Sci. Technol. 45, 765).
FRACTAL_DIMENSION = 1.8
PREFACTOR = 1.3
_SLICES = 4096  # equally likely slices of a distribution of primaries, from which its means are taken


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
