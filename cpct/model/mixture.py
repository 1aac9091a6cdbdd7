"""The species of a fluid, with the forces and the links of each pair. One species is the simplest case."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import msgspec
import numpy as np

from cpct.errors import InputError
from cpct.model.fibres import pieces_of
from cpct.model.links import LinkRule
from cpct.model.potentials import Interaction
from cpct.model.shapes import Shape
from cpct.model.state import CLOSE_PACKING, State, eta_per_density
from cpct.numerics import Array

if TYPE_CHECKING:
    from cpct.model.aggregates import Aggregates
    from cpct.model.excluded import Population

_PARALLEL = 0.95  # the alignment from which a search for a nematic starts


@dataclass(frozen=True, eq=False)
class Mixture:
    """The species of a fluid: their fractions and shapes, and the interaction and the range of each pair."""

    fractions: Array  # by number
    interactions: tuple[tuple[Interaction, ...], ...]  # of each pair
    rule: LinkRule
    names: tuple[str, ...] = ()  # of the species, if they are named; then their partial curves are reported
    shapes: tuple[Shape, ...] = ()  # of each species, unless all are spheres
    aggregates: Mapping[int, Aggregates] = field(default_factory=dict)  # by the index of their species

    @classmethod
    def pure(cls, interaction: Interaction, d: float) -> Mixture:
        """A fluid of one species of spheres with this interaction, linked below the distance d."""
        return cls(np.ones(1), ((interaction,),), LinkRule(d))

    def matrix(self, attribute: str) -> Array:
        """Collect one length of the pair potentials into a matrix over all pairs of species, with 0 in place of None.

        `attribute` names that length of an `Interaction`: "hard_diameter", "reach", "length" or "thickness".
        """
        return np.array([[getattr(pair, attribute) or 0.0 for pair in row] for row in self.interactions])

    def mean(self, matrix: Array) -> float:
        """The mean of a matrix over all pairs of species, weighted by their fractions by number."""
        return float(self.fractions @ matrix @ self.fractions)

    @property
    def size(self) -> float | None:
        """The mean size of the particles, by number; None for the ideal gas."""
        return float(self.fractions @ np.diag(self.matrix("length"))) or None

    @property
    def has_bodies(self) -> bool:
        """Whether any species is a bent fibre or an aggregate."""
        return any(shape.is_a_body for shape in self.shapes)

    @functools.cached_property
    def primaries(self) -> Array:
        """The mean number of spheres in an aggregate of each species; 1 for any other species."""
        counts = np.ones(len(self.fractions))
        for kind, aggregates in self.aggregates.items():
            counts[kind] = aggregates.sizes()[0].mean()
        return counts

    def cores_per_particle(self, dimension: int) -> float:
        """The mean number of cores in a particle: the pieces of a fibre, the spheres of an aggregate, or else 1."""
        pieces = [pieces_of(shape, dimension) if shape.is_bent else 1 for shape in self.shapes] or 1
        return float(self.fractions @ (self.primaries * pieces))

    @functools.cached_property
    def stand_ins(self) -> tuple[Shape, ...]:
        """For each species, a shape of one core that links roughly as it does. They serve only to size a simulation.

        A bent fibre counts as a straight one. An aggregate counts as the rod with its radius of gyration.
        """
        shapes = list(self.shapes)
        for kind, aggregates in self.aggregates.items():
            radii = aggregates.sizes()[1]
            cv = min(float(radii.std() / (radii.mean() or 1.0)), 1.0)
            length = math.sqrt(12) * float(radii.mean())
            shapes[kind] = Shape(kind="rod", length=length, distribution="lognormal", cv=cv)
        return tuple(shapes)

    def eta(self, state: State, d: float) -> float:
        """The reduced density η of the mixture: the number density times the particles' mean volume at the range d.

        For that volume, each particle is taken to be as thick as the distance below which it links to its own species.
        """
        ranges = np.maximum(np.diag(self.rule.ranges(d)), 0.0)
        return state.density * float(self.fractions @ self.volumes(ranges, state.dimension))

    def volumes(self, thicknesses: Array, dimension: int) -> Array:
        """The mean volume of a particle of each species, given the thickness of each species."""
        if not self.shapes:
            return thicknesses**dimension * eta_per_density(1.0, dimension)
        return self.primaries * np.array(
            [
                shape.volume(thickness, dimension)
                for shape, thickness in zip(self.shapes, thicknesses, strict=True)
            ]
        )

    def aligned(self, alignments: tuple[float, ...]) -> Mixture:
        """A copy of the mixture in which the rods or platelets have the given alignments with the box's last axis.

        `alignments` holds a value for each species, such as ⟨P₂(cos θ)⟩ in 3D. Spheres stay as they are.
        """
        shapes = (
            msgspec.structs.replace(shape, alignment=alignment) if shape.form else shape
            for shape, alignment in zip(self.shapes, alignments, strict=True)
        )
        return replace(self, shapes=tuple(shapes))

    def population(self, dimension: int) -> Population:
        """The distribution of the particles over species, sizes and angles. The mixture must have `shapes`.

        Bodies are replaced by their `stand_ins`, so no result may rest on it for them.
        """
        from cpct.model.excluded import Population  # not at start-up, since spheres need none

        return Population.of(self.stand_ins, self.fractions, dimension)

    def solid_share(self, state: State) -> float:
        """The share of the volume that the hard particles fill at this state's density."""
        return state.density * float(
            self.fractions @ self.volumes(np.diag(self.matrix("hard_diameter")), state.dimension)
        )

    def ordered(self, state: State) -> Population:
        """The distribution of angles that hard rods or platelets take up by themselves at this state's density.

        It follows Onsager's theory with the factor of Parsons and Lee, and is the nematic solution if there is one.
        The particles must fill less than the whole volume. The theory suits rods in 3D. Platelets order sooner than
        it says, and rods in 2D later.
        """
        share = self.solid_share(state)
        undisturbed = self.population(state.dimension)
        factor = (1 - 0.75 * share) / (1 - share) ** 2 if state.dimension == 3 else 1 / (1 - share)
        start = self.aligned(
            tuple(shape.alignment if shape.alignment < 0 else _PARALLEL for shape in self.shapes)
        )
        return undisturbed.crowded(
            self.hard_diameter_powers(undisturbed), factor * state.density, start.population(state.dimension)
        )

    def hard_diameter_powers(self, population: Population) -> Array:
        """The powers of the hard diameter of each pair of species that enter the pair's excluded volume.

        The array is that of `Population.lengths`, with 0 for the pairs without a hard core.
        """
        hard_diameters = self.matrix("hard_diameter")
        return population.lengths(hard_diameters, hard_diameters > 0)

    def link_volume(self, population: Population, d: float, excludes_overlaps: bool = True) -> float:
        """The effective volume λ in which a particle finds its partners, at the link range d.

        A particle that is reached along a link has λ·ρ further links, at the density ρ. The particles are taken to lie
        at random: outside each other's hard cores or, if `excludes_overlaps` is false, anywhere.
        """
        hard_diameters = self.matrix("hard_diameter") * excludes_overlaps
        ranges = np.maximum(self.rule.ranges(d), 0.0)
        links = self.rule.may_link & ((ranges > hard_diameters) | (hard_diameters == 0))
        lengths = population.lengths(ranges, links) - population.lengths(
            hard_diameters, links & (hard_diameters > 0)
        )
        return population.chain_volume(lengths)

    @functools.cached_property
    def jumps(self) -> tuple[float, ...]:
        """The sorted distances at which the potential of any pair jumps."""
        return tuple(sorted({radius for row in self.interactions for pair in row for radius in pair.jumps}))

    def check_packing(self, state: State) -> None:
        """Refuse a density at which the hard cores cannot fit."""
        hard_diameters = self.matrix("hard_diameter")
        dimension = state.dimension
        if self.shapes:  # where rods and platelets jam is not known beforehand
            if (filled := self.solid_share(state)) >= 1:
                raise InputError(
                    f"system.density = {state.density:g} is past close packing: the hard cores would fill "
                    f"{filled:.3g} times the volume. Lower the density.",
                    key="system.density",
                )
            return
        like = np.diag(hard_diameters)
        volumes = self.fractions * like**dimension
        # Whether unlike particles stay at least the mean of their own hard diameters apart.
        keep_apart = (hard_diameters >= (like + like[:, None]) / 2 * (1 - 1e-12)).all()
        if dimension == 1:  # unless they keep apart, each rod lies beside the kind that lets it come closest
            needed = volumes.sum() if keep_apart else self.fractions @ hard_diameters.min(axis=1)
        elif np.ptp(hard_diameters) == 0:
            needed = volumes.sum() / CLOSE_PACKING[dimension]
        else:  # small particles may fill the holes between large ones, so this is only a bound
            filled = volumes.sum() * eta_per_density(1.0, dimension) if keep_apart else 0.0
            needed = max(volumes.max() / CLOSE_PACKING[dimension], filled)
        if state.density * needed >= 1 - 1e-12:
            raise InputError(
                f"system.density = {state.density:g} is at or above close packing, {1 / needed:g} for these hard "
                "cores. Lower the density.",
                key="system.density",
            )
