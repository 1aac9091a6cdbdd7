"""Axes that lean towards the last axis of the box, or away from it, under the weight exp(K·cos²θ).

Their alignment is ⟨P₂(cos θ)⟩ in 3D and ⟨cos 2θ⟩ in 2D: 0 at random, and 1 if all are parallel.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from cpct.numerics import Array
from cpct.numerics.roots import bracketed_root

_STEPS = 4096  # in θ, over the range in which the weight counts
_NEGLIGIBLE = 25.0  # −ln of a weight that does not
_RIGID = 1e14  # the K that stands for a perfect alignment: θ is then off by 1e-7


def alignment_of(cosines_squared: Array | float, dimension: int) -> Array:
    return (dimension * np.asarray(cosines_squared) - 1) / (dimension - 1)


@dataclass(frozen=True)
class Leaning:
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
        edges, shares = self._table
        return float(shares @ alignment_of(np.cos((edges[1:] + edges[:-1]) / 2) ** 2, self.dimension))

    def shares_at(self, angles: Array) -> Array:
        """Weights for these rising θ from 0 to π/2, with which a broken line through them has its true mean."""
        edges, shares = self._table
        places = np.interp((edges[1:] + edges[:-1]) / 2, angles, np.arange(len(angles)))
        below = np.minimum(places.astype(int), len(angles) - 2)
        upper = shares * (places - below)
        return np.bincount(below, shares - upper, len(angles)) + np.bincount(below + 1, upper, len(angles))

    def draw(self, count: int, rng: "np.random.Generator") -> Array:
        """Unit vectors of shape (count, 3)."""
        if not self.strength:
            axes = np.zeros((count, 3))
            axes[:, : self.dimension] = rng.normal(size=(count, self.dimension))
            return axes / np.sqrt(np.einsum("ij,ij->i", axes, axes))[:, None]
        edges, shares = self._table
        polar = np.interp(rng.random(count), np.append(0.0, np.cumsum(shares)), edges)
        across, around = np.sin(polar), 2 * math.pi * rng.random(count)
        if self.dimension == 2:
            return np.column_stack([np.copysign(across, around - math.pi), np.cos(polar), np.zeros(count)])
        return np.column_stack([across * np.cos(around), across * np.sin(around), np.cos(polar)])


@functools.lru_cache(maxsize=64)
def leaning(alignment: float, dimension: int) -> Leaning:
    """The one with this alignment."""
    sign = math.copysign(1.0, alignment)

    def surplus(size: float) -> float:
        return sign * (Leaning(sign * math.sinh(size), dimension).alignment - alignment)

    if not alignment or surplus(0.0) >= 0:
        return Leaning(0.0, dimension)
    return Leaning(sign * math.sinh(bracketed_root(surplus, 0.0, math.asinh(_RIGID))), dimension)
