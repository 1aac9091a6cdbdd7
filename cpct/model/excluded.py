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
    """Tabulate the coefficients c_jk of the excluded volume of two particles, V = Σ c_jk·a^j·b^k·d^(dimension − j − k).

    a and b are their half lengths or radii, and d the distance within which they meet. The coefficients are averaged
    over rotations around the box's last axis. The shape is (form, form, j, k, θ, θ), for the two particles' forms
    (point, segment or disc), the powers, and their angles to that axis.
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
    """Two estimates for a percolating network of rods or platelets, from the theory that treats it as a tree.

    They say how rare the particles are that hold it together, and how long the links between those are.
    """

    rarity: float  # about one particle in this many carries the network
    # For each axis, roughly the root mean square length of a link in a chain, from centre to centre.
    steps: Array


class Pairs(NamedTuple):
    """The excluded volumes and the lengths of links between n classes of particles, one for each size of each species.

    The particles' angles are averaged out, weighted by how often each is found at the end of a link: the bias ψ of
    `Population.bias`.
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
        """Compute the powers of the link range d that enter the excluded volume of each pair of species.

        That volume is a sum of terms a^j·b^k·d^(dimension − j − k), for the particles' half lengths or radii a and b.
        The result holds the last factor, with the shape (species, species, j, k), and 0 for the pairs for which `holds`
        is false. The other methods take this array as their `lengths`.
        """
        return ranges[:, :, None, None] ** self._powers_of_d * holds[:, :, None, None]

    @property
    def _powers_of_d(self) -> Array:
        """The exponent of the link range d in each term of the excluded volume of two particles; shape (j, k).

        It is dimension − j − k, but at least 0, where j and k are the powers of the particles' half lengths or radii.
        """
        return np.maximum(self.dimension - _POWERS - _POWERS[:, None], 0)

    def volumes(self, lengths: Array, bias: Array | float = 1.0) -> Array:
        """The mean excluded volume of a particle with a random partner, for each species, size and angle it can have.

        Each partner's volume is multiplied by its `bias`, a weight for each species, size and angle.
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
        """Estimate how rare the particles are that hold a percolating network together: about one in this many does.

        It is ⟨ψ³⟩²/⟨ψ²⟩³, where the bias ψ says how much more often a particle of each species, size and angle lies at
        the end of a link. It is 1 if all particles link alike, and large if a few long ones have most links.
        """
        return self.mean(bias**3) ** 2

    def chain_volume(self, lengths: Array) -> float:
        """The effective excluded volume λ: at the density ρ, a particle reached along a link has λ·ρ further links.

        It is the leading eigenvalue of the excluded volumes between all species, sizes and angles. A network without
        loops percolates at λ·ρ = 1.
        """
        bias = self.bias(lengths)
        return self.mean(bias * self.volumes(lengths, bias))

    def branching(self, lengths: Array, ranges: Array) -> Branching:
        """Estimate how rare the particles are that hold a percolating network together, and how long its links are.

        The lengths are given along each axis. The network is treated as a tree, without loops.
        """
        bias = self.bias(lengths)
        if not (volume := self.mean(bias * self.volumes(lengths, bias))) > 0:
            return Branching(1.0, np.full(self.dimension, ranges.max() or self.extents.max()))
        pairs = self.pairs(lengths, ranges, bias)
        weights = (self.shares * bias**2).sum(axis=2)
        flows = np.sqrt(pairs.shares * weights[self.shares.any(axis=2)])
        steps = np.sqrt(pairs.squares * pairs.volumes @ flows @ flows / volume)
        return Branching(self.rarity(bias), steps)

    def pairs(self, lengths: Array, ranges: Array, bias: Array) -> Pairs:
        """Compute the excluded volume and the mean square distance of linked centres, for pairs of particle classes.

        A class is one size of one species. The volumes are exact, and the distances come from a model that serves to
        compare shapes. It takes each term of the excluded volume in turn. If the term has a rod's length to the first
        power, or a disc's radius to the second, the contact lies anywhere on that particle. Otherwise it lies at an end
        or on the rim, where the gap between the particles adds to the distance.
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
            """Turn values that are weighted by the terms of each pair's excluded volume into their mean over it."""
            return values.sum(axis=(2, 3)) / (volumes + 1e-300)

        gaps = mean(terms * d**2 * (across > 0) / (across + 2))
        sideways = [mean((terms - terms_along) * squares) / (self.dimension - 1)] * (self.dimension - 1)
        by_axis = np.array([half + half.T + gaps for half in (*sideways, mean(terms_along * squares))])
        return Pairs(shares.sum(axis=1), (angles * angle_bias**3).sum(axis=1) ** 2, volumes, by_axis, gaps)

    def _averaged(self, forms: Array, first: Array, second: Array) -> Array:
        """Average the coefficients c_jk of the excluded volume over both angles, for all pairs of n particle classes.

        j and k are the powers of the two particles' sizes, and the result has the shape (n, n, j, k). `first` and
        `second`, of shape (n, θ), weight the angles of the pair's first particle and of its second.
        """
        averaged = np.empty((len(forms), len(forms), 3, 3))
        table = _coefficients(self.dimension)
        for a, b in itertools.product(set(forms.tolist()), repeat=2):
            block = first[forms == a] @ table[a, b] @ second[forms == b].T
            averaged[np.ix_(forms == a, forms == b)] = block.transpose(2, 3, 0, 1)
        return averaged

    def crowded(self, lengths: Array, density: float, start: "Population") -> "Population":
        """Compute the distribution of orientations into which hard rods or platelets push each other at this density.

        It solves Onsager's equation by iterating from the angles of `start`: each angle gets its weight in this
        distribution times exp(−ρ·⟨V⟩), for its mean excluded volume ⟨V⟩. `lengths` is what the method of that name
        gives for the hard diameters.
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
