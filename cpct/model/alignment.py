"""Distributions of particle axes that lean towards the last axis of the box, or away from it.

An axis at the angle θ to the last axis has the weight exp(K·cos²θ). The alignment is ⟨P₂(cos θ)⟩ in 3D and ⟨cos 2θ⟩
in 2D: 0 at random, and 1 if all axes are parallel.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from cpct.numerics import Array
from cpct.numerics.roots import bracketed_root

_STEPS = 4096  # bins of θ, over the range in which the weight is not negligible
_NEGLIGIBLE = 25.0  # a weight below exp(−25) of the largest is left out
_RIGID = 1e14  # the K that stands for a perfect alignment: θ is then off by 1e-7


def alignment_of(cosines_squared: Array | float, dimension: int) -> Array:
    """The alignment of an axis from its cos²θ: P₂(cos θ) in 3D, and cos 2θ in 2D."""
    return (dimension * np.asarray(cosines_squared) - 1) / (dimension - 1)


@dataclass(frozen=True)
class Leaning:
    """The distribution of particle axes with the weight exp(K·cos²θ), where θ is the angle to the box's last axis."""

    strength: float  # K
    dimension: int

    @functools.cached_property
    def _table(self) -> tuple[Array, Array]:
        """The edges of narrow bins of θ within 0 to π/2, and the share of the axes in each bin."""
        width = math.asin(math.sqrt(_NEGLIGIBLE / max(abs(self.strength), _NEGLIGIBLE)))
        edges = np.linspace(0, width, _STEPS + 1) + (math.pi / 2 - width if self.strength < 0 else 0.0)
        angles = (edges[1:] + edges[:-1]) / 2
        energy = abs(self.strength) * (np.cos(angles) if self.strength < 0 else np.sin(angles)) ** 2
        weights = np.exp(-energy) * np.sin(angles) ** (self.dimension - 2)
        return edges, weights / weights.sum()

    @property
    def alignment(self) -> float:
        """The mean alignment of the axes: ⟨P₂(cos θ)⟩ in 3D, and ⟨cos 2θ⟩ in 2D."""
        edges, shares = self._table
        return float(shares @ alignment_of(np.cos((edges[1:] + edges[:-1]) / 2) ** 2, self.dimension))

    def shares_at(self, angles: Array) -> Array:
        """Quadrature weights for averaging over the axes, at the given ascending angles θ from 0 to π/2.

        They give the true mean of any function that is linear between those angles.
        """
        edges, shares = self._table
        places = np.interp((edges[1:] + edges[:-1]) / 2, angles, np.arange(len(angles)))
        below = np.minimum(places.astype(int), len(angles) - 2)
        upper = shares * (places - below)
        return np.bincount(below, shares - upper, len(angles)) + np.bincount(below + 1, upper, len(angles))

    def draw(self, count: int, rng: "np.random.Generator") -> Array:
        """Draw random axes from the distribution, as unit vectors of shape (count, 3); in 2D their z is 0."""
        if not self.strength:
            axes = np.zeros((count, 3))
            axes[:, : self.dimension] = rng.normal(size=(count, self.dimension))
            return axes / np.sqrt(np.einsum("ij,ij->i", axes, axes))[:, None]
        edges, shares = self._table
        polar = np.interp(rng.random(count), np.append(0.0, np.cumsum(shares)), edges)
        across = np.sin(polar)
        around = 2 * math.pi * rng.random(count)
        if self.dimension == 2:
            return np.column_stack([np.copysign(across, around - math.pi), np.cos(polar), np.zeros(count)])
        return np.column_stack([across * np.cos(around), across * np.sin(around), np.cos(polar)])


@functools.lru_cache(maxsize=64)
def leaning(alignment: float, dimension: int) -> Leaning:
    """The distribution of axes whose mean alignment has the given value, found by solving for its strength K."""
    sign = math.copysign(1.0, alignment)

    def overshoot(size: float) -> float:
        """How much further from 0 the alignment of the axes is than the wanted one, at the strength |K| = sinh(size).

        The root of this function gives the K that is sought.
        """
        return sign * (Leaning(sign * math.sinh(size), dimension).alignment - alignment)

    if not alignment or overshoot(0.0) >= 0:
        return Leaning(0.0, dimension)
    return Leaning(sign * math.sinh(bracketed_root(overshoot, 0.0, math.asinh(_RIGID))), dimension)
