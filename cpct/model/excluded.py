"""The excluded volumes of spheres, rods and platelets, and what they say of a network without loops.

Two cores whose axes make the angle γ are closer than d for displacements within the volume

    V = Σ c_jk(γ) · a^j · b^k · d^(dimension − j − k)

where a and b are their extents (Steiner's formula). The particle at the end of a link is
more often long, or lies across the others. With ψ for that bias, a particle in a chain of links has λ·ρ further
ones, where λ·ψ = ⟨V·ψ⟩. A network without loops would percolate at λ·ρ = 1.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cpct.model.alignment import alignment_of, leaning
from cpct.model.frame import DISC, POINT, SEGMENT
from cpct.model.shapes import Shape
from cpct.numerics import Array

# The angles θ to the last axis. They crowd at both ends, where aligned particles do.
_POLAR = math.pi / 4 * (1 - np.cos(np.linspace(0, math.pi, 49)))
_AZIMUTHS, _ARC_STEPS = 64, 32
_POWERS = np.arange(3)  # j and k
_MOST_ROUNDS, _CONVERGED, _SETTLED = (
    500,
    1e-7,
    1e-4,
)  # the mean square of a change of ψ; the sum of those of the shares


@functools.cache
def _coefficients(dimension: int) -> Array:
    """c_jk, averaged around the last axis; of shape (form, form, j, k, θ, θ)."""
    around = math.pi * ((np.arange(_AZIMUTHS) + 0.5) / _AZIMUTHS if dimension == 3 else np.arange(2))
    cosines, sines = np.cos(_POLAR), np.sin(_POLAR)
    cosine = np.outer(cosines, cosines) + np.multiply.outer(np.cos(around), np.outer(sines, sines))
    sine = np.sqrt(np.maximum(1 - cosine**2, 0.0))
    terms: dict[tuple[int, int, int, int], Array | float]
    if dimension == 2:
        terms = {(SEGMENT, other, 1, 0): 4.0 for other in (POINT, SEGMENT)}
        terms[SEGMENT, SEGMENT, 1, 1] = 4 * sine
    else:
        # The rim of a unit disc's shadow along a rod; and its mean along the tangents of another disc.
        known, arc = np.linspace(0, 1, 200), np.sin((np.arange(_ARC_STEPS) + 0.5) * math.pi / 2 / _ARC_STEPS)
        slanted = np.sqrt(1 - np.outer(known, arc) ** 2)
        shadows = 2 * math.pi * slanted.mean(axis=1)
        along_a_rim = np.interp(slanted, known, shadows).mean(axis=1)
        terms = {(SEGMENT, SEGMENT, 1, 1): 8 * sine, (DISC, DISC, 2, 1): 2 * math.pi * sine}
        terms |= {(DISC, SEGMENT, 2, 1): 2 * math.pi * np.abs(cosine)}
        terms[DISC, SEGMENT, 1, 1] = 2 * np.interp(sine, known, shadows)
        terms[DISC, DISC, 1, 1] = math.pi * np.interp(sine, known, along_a_rim)
        for other in (POINT, SEGMENT, DISC):
            terms |= {(SEGMENT, other, 1, 0): 2 * math.pi, (DISC, other, 2, 0): 2 * math.pi}
            terms[DISC, other, 1, 0] = math.pi**2
    table = np.zeros((3, 3, 3, 3, len(_POLAR), len(_POLAR)))
    table[:, :, 0, 0] = math.pi * (4 / 3 if dimension == 3 else 1)
    for (first, second, j, k), value in terms.items():
        table[first, second, j, k] = table[second, first, k, j] = np.broadcast_to(value, sine.shape).mean(
            axis=0
        )
    return table


class Branching(NamedTuple):
    volume: float  # λ
    rarity: float  # ⟨ψ³⟩²/⟨ψ²⟩³: about one particle in so many carries the network
    steps: (
        Array  # for each axis, roughly the root mean square of a link in such a chain, from centre to centre
    )
    platelets: float  # their share of its particles


@dataclass(frozen=True, eq=False)
class Population:
    """The arrays have the axes (species, size, θ), or the first of those."""

    dimension: int
    forms: Array
    extents: Array
    shares: Array  # of all particles

    @classmethod
    def of(cls, shapes: Sequence[Shape], fractions: Array, dimension: int) -> "Population":
        nodes = [shape.extents() for shape in shapes]
        most = max(len(sizes) for sizes, _ in nodes)
        extents, weights = np.stack([np.pad(own, [(0, 0), (0, most - len(own[0]))]) for own in nodes], axis=1)
        angles = np.array([leaning(shape.alignment, dimension).shares_at(_POLAR) for shape in shapes])
        shares = fractions[:, None, None] * weights[:, :, None] * angles[:, None]
        return cls(dimension, np.array([shape.form for shape in shapes]), extents, shares)

    @property
    def alignments(self) -> Array:
        """Of each species."""
        shares = self.shares.sum(axis=1)
        return shares @ alignment_of(np.cos(_POLAR) ** 2, self.dimension) / shares.sum(axis=1)

    def lengths(self, ranges: Array, holds: Array) -> Array:
        """The powers of d in V, of shape (species, species, j, k); 0 for the pairs for which `holds` is false."""
        return ranges[:, :, None, None] ** self._powers_of_d * holds[:, :, None, None]

    @property
    def _powers_of_d(self) -> Array:
        return np.maximum(self.dimension - _POWERS - _POWERS[:, None], 0)

    def _terms(self, lengths: Array, bias: Array | float) -> Array:
        """Each term of ⟨V·bias⟩ as each particle sees it, of shape (species, size, θ, j, k)."""
        powers = self.extents[:, :, None] ** _POWERS
        moments = np.einsum("bst,bsk->bkt", self.shares * bias, powers)
        table = _coefficients(self.dimension)
        by_form = np.stack(
            [np.einsum("fjkut,kt->fjku", table[:, f], m) for f, m in zip(self.forms, moments, strict=True)]
        )
        return (
            np.einsum("bajku,abjk->aujk", by_form[:, self.forms], lengths)[:, None]
            * powers[:, :, None, :, None]
        )

    def volumes(self, lengths: Array, bias: Array | float = 1.0) -> Array:
        """⟨V·bias⟩ over its partners, for each particle."""
        return self._terms(lengths, bias).sum(axis=(3, 4))

    def mean(self, values: Array) -> float:
        return float((self.shares * values).sum())

    def branching(self, lengths: Array, ranges: Array) -> Branching:
        """By power iteration. Half of the old ψ is kept, or it would alternate where only unlike species link."""
        bias = self.volumes(lengths)
        if not self.mean(bias) > 0:
            return Branching(0.0, 1.0, np.full(self.dimension, ranges.max() or self.extents.max()), 0.0)
        for _ in range(_MOST_ROUNDS):
            bias = bias / math.sqrt(self.mean(bias**2))
            seen = self.volumes(lengths, bias)
            volume = self.mean(bias * seen)
            if self.mean((seen / volume - bias) ** 2) < _CONVERGED:
                break
            bias = bias + seen / math.sqrt(self.mean(seen**2))
        platelets = self.mean(bias**2 * (self.forms == DISC)[:, None, None])
        return Branching(
            volume, self.mean(bias**3) ** 2, np.sqrt(self._steps(lengths, ranges, bias) / volume), platelets
        )

    def _steps(self, lengths: Array, ranges: Array, bias: Array) -> Array:
        """λ times the mean square of a link along each axis.

        In a term whose power of an extent is the core's own dimension, the closest point lies anywhere on that
        core; in the others it lies on the rim or at an end. The gap between the cores is treated alike.
        """

        def mean_square(own_dimension: Array | int, power: Array) -> Array:
            return np.where(power == own_dimension, power / (power + 2), 1.0)

        on_cores = (
            self._terms(lengths, bias).sum(axis=4) * mean_square(self.forms[:, None], _POWERS)[:, None, None]
        )
        squares = 2 * bias * on_cores.sum(axis=3) * self.extents[:, :, None] ** 2
        along = np.where((self.forms == DISC)[:, None], np.sin(_POLAR) ** 2 / 2, np.cos(_POLAR) ** 2)[:, None]
        gaps = lengths * ranges[:, :, None, None] ** 2 * mean_square(self.dimension, self._powers_of_d)
        across = [self.mean(squares * (1 - along)) / (self.dimension - 1)] * (self.dimension - 1)
        return (
            np.array([*across, self.mean(squares * along)])
            + self.mean(bias * self.volumes(gaps, bias)) / self.dimension
        )

    def crowded(self, lengths: Array, density: float, start: "Population") -> "Population":
        """With the angles into which hard cores of these lengths push each other, from those of `start` on.

        It is Onsager's equation: each angle has its own weight times exp(−ρ·⟨V⟩).
        """
        current, totals = start, self.shares.sum(axis=2, keepdims=True)
        for _ in range(_MOST_ROUNDS):
            energy = np.where(self.shares > 0, density * current.volumes(lengths), 1e300)
            shares = self.shares * np.exp(energy.min(axis=2, keepdims=True) - energy)
            shares *= totals / (shares.sum(axis=2, keepdims=True) + 1e-300)
            current, change = replace(self, shares=shares), np.abs(shares - current.shares).sum()
            if change < _SETTLED:
                break
        return current
