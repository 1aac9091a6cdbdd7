"""The excluded volumes of spheres, rods and platelets, and what they say of a network without loops.

Two cores whose axes make the angle γ are closer than d for displacements within the volume

    V = Σ c_jk(γ) · a^j · b^k · d^(dimension − j − k)

where a and b are their extents (Steiner's formula). The particle at the end of a link is
more often long, or lies across the others. With ψ for that bias, a particle in a chain of links has λ·ρ further
ones, where λ·ψ = ⟨V·ψ⟩. A network without loops would percolate at λ·ρ = 1.
"""

import functools
import itertools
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
_NO_BIAS = 1e-100  # for particles that never link
_MOST_ROUNDS = 500
_CONVERGED = 1e-7  # the mean square of a change of ψ
_SETTLED = 1e-4  # the sum of the changes of the shares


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
        averaged = np.broadcast_to(value, sine.shape).mean(axis=0)
        table[first, second, j, k] = table[second, first, k, j] = averaged
    return table


class Branching(NamedTuple):
    rarity: float
    # For each axis, roughly the root mean square of a link in such a chain, from centre to centre.
    steps: Array


class Pairs(NamedTuple):
    """Of each size of each species with each other one. Their angles are averaged, with a bias."""

    shares: Array  # (n,)
    rarities: Array  # (n,): of the angles alone
    volumes: Array  # (n, n)
    squares: Array  # (dimension, n, n): roughly the mean square of a link along each axis
    gaps: Array  # (n, n): the part of each of those that is owed to the gap between the cores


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

    def volumes(self, lengths: Array, bias: Array | float = 1.0) -> Array:
        """⟨V·bias⟩ over its partners, for each particle."""
        powers = self.extents[:, :, None] ** _POWERS
        moments = np.einsum("bst,bsk->bkt", self.shares * bias, powers)
        table = _coefficients(self.dimension)
        by_form = [
            np.einsum("fjkut,kt->fjku", table[:, f], own) for f, own in zip(self.forms, moments, strict=True)
        ]
        return powers @ np.einsum("bajku,abjk->aju", np.stack(by_form)[:, self.forms], lengths)

    def mean(self, values: Array) -> float:
        return float((self.shares * values).sum())

    def bias(self, lengths: Array) -> Array:
        """ψ with ⟨ψ²⟩ = 1, by power iteration. The old ψ is added, or it would alternate between unlike species."""
        bias = np.ones_like(self.shares)
        for _ in range(_MOST_ROUNDS):
            seen = self.volumes(lengths, bias)
            if not (norm := math.sqrt(self.mean(seen**2))):
                break
            if self.mean((seen / norm - bias) ** 2) < _CONVERGED:
                return seen / norm
            bias = bias + seen / norm
            bias /= math.sqrt(self.mean(bias**2))
        return bias

    def rarity(self, bias: Array) -> float:
        """⟨ψ³⟩²/⟨ψ²⟩³: about one particle in so many carries the network."""
        return self.mean(bias**3) ** 2

    def chain_volume(self, lengths: Array) -> float:
        """λ."""
        bias = self.bias(lengths)
        return self.mean(bias * self.volumes(lengths, bias))

    def branching(self, lengths: Array, ranges: Array) -> Branching:
        bias = self.bias(lengths)
        if not (volume := self.mean(bias * self.volumes(lengths, bias))) > 0:
            return Branching(1.0, np.full(self.dimension, ranges.max() or self.extents.max()))
        pairs, weights = self.pairs(lengths, ranges, bias), (self.shares * bias**2).sum(axis=2)
        flows = np.sqrt(pairs.shares * weights[self.shares.any(axis=2)])
        steps = np.sqrt(pairs.squares * pairs.volumes @ flows @ flows / volume)
        return Branching(self.rarity(bias), steps)

    def pairs(self, lengths: Array, ranges: Array, bias: Array) -> Pairs:
        """The volumes are exact, and the links' lengths a model that serves to compare shapes.

        In a term whose power of an extent is the core's own dimension, the closest point lies anywhere on that
        core. In the others it lies on the rim or at an end, where the gap leads further out.
        """
        species, sizes = np.nonzero(self.shares.any(axis=2))
        shares, extents = self.shares[species, sizes], self.extents[species, sizes]
        forms = self.forms[species]
        angles, own = shares / shares.sum(axis=1, keepdims=True), bias[species, sizes] + _NO_BIAS
        own /= np.sqrt((angles * own**2).sum(axis=1, keepdims=True))
        along = np.where((forms == DISC)[:, None], np.sin(_POLAR) ** 2 / 2, np.cos(_POLAR) ** 2)
        powers = extents[:, None] ** _POWERS
        factors = np.einsum("aj,bk->abjk", powers, powers) * lengths[np.ix_(species, species)]
        terms, terms_along = (
            factors * self._averaged(forms, angles * own * part, angles * own) for part in (1, along)
        )

        # The axes are those of the terms: (a, b, j, k).
        form, extent, power = forms[:, None, None, None], extents[:, None, None, None], _POWERS[:, None]
        d, across = ranges[np.ix_(species, species)][:, :, None, None], self._powers_of_d
        outwards = np.where(form == DISC, math.pi / 4, 0.5 if self.dimension == 3 else 2 / math.pi)
        on_the_rim = outwards * (power < form)
        squares = extent**2 * np.where(power == form, power / (power + 2), 1.0)
        squares = squares + extent * on_the_rim * d * across / (across + 1)
        volumes = terms.sum(axis=(2, 3))

        def mean(values: Array) -> Array:
            return values.sum(axis=(2, 3)) / (volumes + 1e-300)

        gaps = mean(terms * d**2 * (across > 0) / (across + 2))
        sideways = [mean((terms - terms_along) * squares) / (self.dimension - 1)] * (self.dimension - 1)
        by_axis = np.array([half + half.T + gaps for half in (*sideways, mean(terms_along * squares))])
        return Pairs(shares.sum(axis=1), (angles * own**3).sum(axis=1) ** 2, volumes, by_axis, gaps)

    def _averaged(self, forms: Array, first: Array, second: Array) -> Array:
        """c_jk of each pair, with these weights of the first one's angles and of the second one's."""
        averaged, table = np.empty((len(forms), len(forms), 3, 3)), _coefficients(self.dimension)
        for a, b in itertools.product(set(forms.tolist()), repeat=2):
            block = first[forms == a] @ table[a, b] @ second[forms == b].T
            averaged[np.ix_(forms == a, forms == b)] = block.transpose(2, 3, 0, 1)
        return averaged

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
