"""How the neighbourhoods of two particles overlap, in Kirkwood's superposition approximation.

With g⁺ for g cut off at d, and ⊛ for the convolution over space, two particles at the distance r have
N(r) = ρ·g⁺⊛g⁺ common neighbours. The branching estimate and the neighbour distributions follow from it.
"""

import functools
from typing import NamedTuple

import numpy as np

from cpct.model.grid import centres
from cpct.model.state import UNIT_BALL, shell_volumes
from cpct.model.structure import ball_transform, wavenumbers
from cpct.numerics import Array
from cpct.numerics.chebyshev import Piecewise

# With this resolution the results are good to about 1e-3.
_BINS = 96  # in each interval of the length d
_LARGEST_WAVENUMBER = 150  # in units of 1/d


class Overlaps(NamedTuple):
    """The mean numbers of particles one and two links away from a particle, and measures of how they are correlated.

    They hold for one link range d.
    """

    links: float  # z = ρ∫g⁺: the links per particle
    second: float  # z₂ = ρ∫g·(1 − exp(−N)) beyond d: the particles that are two links away
    correlation: float  # m = ∫h·N/∫N: the mean of h = g − 1 between two neighbours
    triangles: float  # the share of the pairs of neighbours that are linked themselves
    compressibility: float  # 1 + ρ∫h, tapered off towards 2d


@functools.cache
def _transforms(dimension: int) -> tuple[Array, Array, Array, Array]:
    """Build the radial bins and Fourier matrices for the convolution that counts two particles' common neighbours.

    Lengths are in units of the link range d. Returns the bin edges from 0 to 2, the volumes of the bins, the transform
    from the bins below 1 to the wavenumbers, and the transform back to all the bins.
    """
    edges = np.linspace(0, 2, 2 * _BINS + 1)
    (k, weights) = wavenumbers(_LARGEST_WAVENUMBER, dimension)
    volumes = shell_volumes(edges, dimension)
    forward = np.diff(ball_transform(k, edges, dimension), axis=1)
    return edges, volumes, forward[:, :_BINS].copy(), (forward * weights[:, None] / volumes).T


class Neighborhood:
    """Counts the neighbours around a particle, and the common neighbours of two, in a fluid with a given g(r).

    g is taken as 1 past its end.
    """

    def __init__(self, g: Piecewise, density: float, dimension: int) -> None:
        self.density = density
        self.dimension = dimension
        self.end = float(g.edges[-1])
        self._g = g
        self._moment = g.times_power(dimension - 1).antiderivative()

    def count(self, r: Array) -> Array:
        """The mean number n(r) of other particles within the distance r of a particle."""
        known = np.minimum(r, self.end)
        volume = self.dimension * self._moment(known) + (r**self.dimension - known**self.dimension)
        return self.density * UNIT_BALL[self.dimension] * volume

    def shell(self, r: Array) -> Array:
        """The mean number of particles per unit of distance at r from a particle, dn/dr; valid up to the end of g."""
        return (
            self.density * self.dimension * UNIT_BALL[self.dimension] * r ** (self.dimension - 1) * self._g(r)
        )

    def range_for(self, counts: Array) -> Array:
        """The approximate distances within which a particle has, on average, these numbers of neighbours."""
        furthest = self.end + (counts.max() / self.density) ** (1 / self.dimension)
        r = np.union1d(self._moment.edges, np.linspace(0, furthest, 200))
        return np.interp(counts, np.maximum.accumulate(self.count(r)), r)

    def overlaps(self, d: float) -> Overlaps:
        """Calculate the mean numbers of particles one and two links away from a particle, for the link range d.

        The result also holds the mean of g − 1 between two neighbours of a particle, the share of such pairs that are
        linked to each other, and the local compressibility.
        """
        edges, volumes, forward, back = _transforms(self.dimension)
        density = self.density * d**self.dimension
        particles = np.maximum(np.diff(self.count(edges * d)), 0.0)  # in each shell
        links = float(particles[:_BINS].sum())
        if not links > 0:
            return Overlaps(0.0, 0.0, 0.0, 0.0, 1.0)
        common = np.maximum(back @ (forward @ (particles / volumes)[:_BINS]) ** 2 / density, 0.0)
        all_pairs = density * volumes @ common
        return Overlaps(
            links,
            float(particles[_BINS:] @ -np.expm1(-common[_BINS:])),
            float(particles @ common / all_pairs - 1),
            float(particles[:_BINS] @ common[:_BINS] / (particles @ common + 1e-300)),
            float(1 + (particles - density * volumes) @ np.cos(np.pi / 4 * centres(edges)) ** 2),
        )
