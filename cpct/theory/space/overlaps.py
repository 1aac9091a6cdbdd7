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

_BINS, _LARGEST_WAVENUMBER = 96, 150  # to each d; the results are then good to about 1e-3


class Overlaps(NamedTuple):
    links: float  # z = ρ∫g⁺
    second: float  # z₂ = ρ∫g·(1 − exp(−N)) beyond d: the particles that are two links away
    correlation: float  # m = ∫h·N/∫N: the mean of h between two neighbours
    triangles: float  # the share of the pairs of neighbours that are linked themselves
    compressibility: float  # 1 + ρ∫h, tapered off towards 2d


@functools.cache
def _transforms(dimension: int) -> tuple[Array, Array, Array, Array]:
    """In units of d: the bins up to 2, their volumes, and the transforms from those below 1 and back to all."""
    edges, (k, weights) = np.linspace(0, 2, 2 * _BINS + 1), wavenumbers(_LARGEST_WAVENUMBER, dimension)
    volumes, forward = shell_volumes(edges, dimension), np.diff(ball_transform(k, edges, dimension), axis=1)
    return edges, volumes, forward[:, :_BINS].copy(), (forward * weights[:, None] / volumes).T


class Neighborhood:
    """Of a fluid with this g, which is taken as 1 where it is not known."""

    def __init__(self, g: Piecewise, density: float, dimension: int) -> None:
        self.density, self.dimension, self.end = density, dimension, float(g.edges[-1])
        self._g, self._moment = g, g.times_power(dimension - 1).antiderivative()

    def count(self, r: Array) -> Array:
        """n(r), the mean number of particles within r of one."""
        known = np.minimum(r, self.end)
        volume = self.dimension * self._moment(known) + (r**self.dimension - known**self.dimension)
        return self.density * UNIT_BALL[self.dimension] * volume

    def shell(self, r: Array) -> Array:
        """dn/dr, up to the end of g."""
        return (
            self.density * self.dimension * UNIT_BALL[self.dimension] * r ** (self.dimension - 1) * self._g(r)
        )

    def range_for(self, counts: Array) -> Array:
        """Roughly the r within which there are so many."""
        furthest = self.end + (counts.max() / self.density) ** (1 / self.dimension)
        r = np.union1d(self._moment.edges, np.linspace(0, furthest, 200))
        return np.interp(counts, np.maximum.accumulate(self.count(r)), r)

    def overlaps(self, d: float) -> Overlaps:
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
