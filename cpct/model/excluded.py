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
_AZIMUTHS = 64  # angles around the last axis, in the average over them
_ARC_STEPS = 32  # points on a quarter circle, for the perimeter of an ellipse
_POWERS = np.arange(3)  # j and k
_NO_BIAS = 1e-100  # added to ψ, so that particles which never link cause no division by 0
_MOST_ROUNDS = 500  # of the iterations for ψ and for Onsager's equation
_CONVERGED = 1e-7  # the iteration for ψ ends when the mean square of its change is below this
_SETTLED = 1e-4  # Onsager's iteration ends when the shares change by less than this in sum


@functools.cache
def _coefficients(dimension: int) -> Array:
    """The coefficients c_jk of the excluded volume, averaged over rotations around the box's last axis.

    The shape is (form, form, j, k, θ, θ), for the two cores' forms, the powers of their extents, and their angles.
    """
    around = math.pi * ((np.arange(_AZIMUTHS) + 0.5) / _AZIMUTHS if dimension == 3 else np.arange(2))
    cosines, sines = np.cos(_POLAR), np.sin(_POLAR)
    cosine = np.outer(cosines, cosines) + np.multiply.outer(np.cos(around), np.outer(sines, sines))
    sine = np.sqrt(np.maximum(1 - cosine**2, 0.0))
    terms: dict[tuple[int, int, int, int], Array | float]
    if dimension == 2:
        terms = {(SEGMENT, other, 1, 0): 4.0 for other in (POINT, SEGMENT)}
        terms[SEGMENT, SEGMENT, 1, 1] = 4 * sine
    else:
        # The perimeter of a unit disc's shadow along a rod; and its mean along the tangents of another disc.
        known = np.linspace(0, 1, 200)  # the sines at which the perimeters are tabulated
        arc = np.sin((np.arange(_ARC_STEPS) + 0.5) * math.pi / 2 / _ARC_STEPS)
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
    """What the theory of a network without loops says about the chains of links that carry it."""

    rarity: float  # about one particle in this many carries the network
    # For each axis, roughly the root mean square length of a link in a chain, from centre to centre.
    steps: Array


class Pairs(NamedTuple):
    """Excluded volumes and link lengths between n classes of particles, one class for each size of each species.

    The particles' angles are averaged out, weighted by the bias ψ.
    """

    shares: Array  # (n,): each class's share of all particles
    rarities: Array  # (n,): the `Population.rarity` within each class, due to its angles alone
    volumes: Array  # (n, n)
    squares: Array  # (dimension, n, n): roughly the mean square of a link along each axis
    gaps: Array  # (n, n): the part of each mean square that is owed to the gap between the cores


@dataclass(frozen=True, eq=False)
class Population:
    """The distribution of all particles over species, sizes and angles θ to the box's last axis.

    `shares` has the axes (species, size, θ), `extents` has (species, size), and `forms` has (species,).
    """

    dimension: int
    forms: Array
    extents: Array
    shares: Array  # of all particles

    @classmethod
    def of(cls, shapes: Sequence[Shape], fractions: Array, dimension: int) -> "Population":
        """Build the distribution from the shape of each species and its fraction by number."""
        nodes = [shape.extents() for shape in shapes]
        most = max(len(sizes) for sizes, _ in nodes)
        extents, weights = np.stack(
            [np.pad(rule, [(0, 0), (0, most - len(rule[0]))]) for rule in nodes], axis=1
        )
        angles = np.array([leaning(shape.alignment, dimension).shares_at(_POLAR) for shape in shapes])
        shares = fractions[:, None, None] * weights[:, :, None] * angles[:, None]
        return cls(dimension, np.array([shape.form for shape in shapes]), extents, shares)

    @property
    def alignments(self) -> Array:
        """The mean alignment of each species: ⟨P₂(cos θ)⟩ in 3D, and ⟨cos 2θ⟩ in 2D."""
        shares = self.shares.sum(axis=1)
        return shares @ alignment_of(np.cos(_POLAR) ** 2, self.dimension) / shares.sum(axis=1)

    def lengths(self, ranges: Array, holds: Array) -> Array:
        """The factors d^(dimension − j − k) of the excluded volume, from the range d of each pair of species.

        The shape is (species, species, j, k), and pairs for which `holds` is false have 0. The other methods take
        this array as their `lengths`.
        """
        return ranges[:, :, None, None] ** self._powers_of_d * holds[:, :, None, None]

    @property
    def _powers_of_d(self) -> Array:
        """The exponent of d in each term of the excluded volume: dimension − j − k, but at least 0; shape (j, k)."""
        return np.maximum(self.dimension - _POWERS - _POWERS[:, None], 0)

    def volumes(self, lengths: Array, bias: Array | float = 1.0) -> Array:
        """The excluded volume V times the partner's bias, averaged over the partners, for each species, size and
        angle.
        """
        powers = self.extents[:, :, None] ** _POWERS
        moments = np.einsum("bst,bsk->bkt", self.shares * bias, powers)
        table = _coefficients(self.dimension)
        by_form = [
            np.einsum("fjkut,kt->fjku", table[:, f], moment)
            for f, moment in zip(self.forms, moments, strict=True)
        ]
        return powers @ np.einsum("bajku,abjk->aju", np.stack(by_form)[:, self.forms], lengths)

    def mean(self, values: Array) -> float:
        """The mean over all particles of values that are given for each species, size and angle."""
        return float((self.shares * values).sum())

    def bias(self, lengths: Array) -> Array:
        """The bias ψ: how much more often a particle of each species, size and angle lies at the end of a link.

        It is the leading eigenvector of λ·ψ = ⟨V·ψ⟩, with ⟨ψ²⟩ = 1, found by power iteration. Each round adds the old
        ψ, or the iteration would alternate between unlike species.
        """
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
        """The number of particles for each one that carries the network, roughly: ⟨ψ³⟩²/⟨ψ²⟩³ of the bias ψ."""
        return self.mean(bias**3) ** 2

    def chain_volume(self, lengths: Array) -> float:
        """The leading eigenvalue λ of the excluded volumes: a particle in a chain of links has λ·ρ further links."""
        bias = self.bias(lengths)
        return self.mean(bias * self.volumes(lengths, bias))

    def branching(self, lengths: Array, ranges: Array) -> Branching:
        """How rare the particles that carry a network without loops are, and how long its links are along each axis."""
        bias = self.bias(lengths)
        if not (volume := self.mean(bias * self.volumes(lengths, bias))) > 0:
            return Branching(1.0, np.full(self.dimension, ranges.max() or self.extents.max()))
        pairs = self.pairs(lengths, ranges, bias)
        weights = (self.shares * bias**2).sum(axis=2)
        flows = np.sqrt(pairs.shares * weights[self.shares.any(axis=2)])
        steps = np.sqrt(pairs.squares * pairs.volumes @ flows @ flows / volume)
        return Branching(self.rarity(bias), steps)

    def pairs(self, lengths: Array, ranges: Array, bias: Array) -> Pairs:
        """The excluded volume and the mean square length of a link, for each pair of sizes of the species.

        The volumes are exact, and the links' lengths a model that serves to compare shapes. In a term whose power of
        an extent is the core's own dimension, the closest point lies anywhere on that core. In the others it lies on
        the rim or at an end, where the gap leads further out.
        """
        species, sizes = np.nonzero(self.shares.any(axis=2))
        shares = self.shares[species, sizes]
        extents = self.extents[species, sizes]
        forms = self.forms[species]
        angles = shares / shares.sum(axis=1, keepdims=True)
        angle_bias = bias[species, sizes] + _NO_BIAS
        angle_bias /= np.sqrt((angles * angle_bias**2).sum(axis=1, keepdims=True))
        along = np.where((forms == DISC)[:, None], np.sin(_POLAR) ** 2 / 2, np.cos(_POLAR) ** 2)
        powers = extents[:, None] ** _POWERS
        factors = np.einsum("aj,bk->abjk", powers, powers) * lengths[np.ix_(species, species)]
        terms, terms_along = (
            factors * self._averaged(forms, angles * angle_bias * part, angles * angle_bias)
            for part in (1, along)
        )

        # The axes are those of the terms: (a, b, j, k).
        form = forms[:, None, None, None]
        extent = extents[:, None, None, None]
        power = _POWERS[:, None]
        d = ranges[np.ix_(species, species)][:, :, None, None]
        across = self._powers_of_d
        outwards = np.where(form == DISC, math.pi / 4, 0.5 if self.dimension == 3 else 2 / math.pi)
        on_the_rim = outwards * (power < form)
        squares = extent**2 * np.where(power == form, power / (power + 2), 1.0)
        squares = squares + extent * on_the_rim * d * across / (across + 1)
        volumes = terms.sum(axis=(2, 3))

        def mean(values: Array) -> Array:
            """Sum the terms of each pair, and divide by the pair's excluded volume."""
            return values.sum(axis=(2, 3)) / (volumes + 1e-300)

        gaps = mean(terms * d**2 * (across > 0) / (across + 2))
        sideways = [mean((terms - terms_along) * squares) / (self.dimension - 1)] * (self.dimension - 1)
        by_axis = np.array([half + half.T + gaps for half in (*sideways, mean(terms_along * squares))])
        return Pairs(shares.sum(axis=1), (angles * angle_bias**3).sum(axis=1) ** 2, volumes, by_axis, gaps)

    def _averaged(self, forms: Array, first: Array, second: Array) -> Array:
        """The coefficients c_jk for each pair of n cores, averaged over both angles; shape (n, n, j, k).

        `first` and `second`, of shape (n, θ), weight the angles of the pair's first core and of its second.
        """
        averaged = np.empty((len(forms), len(forms), 3, 3))
        table = _coefficients(self.dimension)
        for a, b in itertools.product(set(forms.tolist()), repeat=2):
            block = first[forms == a] @ table[a, b] @ second[forms == b].T
            averaged[np.ix_(forms == a, forms == b)] = block.transpose(2, 3, 0, 1)
        return averaged

    def crowded(self, lengths: Array, density: float, start: "Population") -> "Population":
        """The distribution with the angles into which hard particles push each other at this density.

        It solves Onsager's equation, in which each angle has its own weight times exp(−ρ·⟨V⟩), by iterating from the
        angles of `start`. `lengths` are those of the hard diameters.
        """
        current = start
        totals = self.shares.sum(axis=2, keepdims=True)
        for _ in range(_MOST_ROUNDS):
            energy = np.where(self.shares > 0, density * current.volumes(lengths), 1e300)
            shares = self.shares * np.exp(energy.min(axis=2, keepdims=True) - energy)
            shares *= totals / (shares.sum(axis=2, keepdims=True) + 1e-300)
            change = np.abs(shares - current.shares).sum()
            current = replace(self, shares=shares)
            if change < _SETTLED:
                break
        return current
