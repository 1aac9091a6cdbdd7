"""The species of a fluid, with the forces and the links of each pair. One species is the simplest case."""

import functools
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from cpct.errors import InputError
from cpct.model.excluded import Population
from cpct.model.links import LinkRule
from cpct.model.potentials import Interaction
from cpct.model.shapes import Shape
from cpct.model.state import CLOSE_PACKING, State, eta_per_density
from cpct.numerics import Array

_PARALLEL = 0.95  # the alignment from which a search for a nematic starts


@dataclass(frozen=True, eq=False)
class Mixture:
    fractions: Array  # by number
    interactions: tuple[tuple[Interaction, ...], ...]  # of each pair
    rule: LinkRule
    names: tuple[str, ...] = ()  # if the species have any; then their partial curves are reported
    shapes: tuple[Shape, ...] = ()  # of each species, unless all are spheres

    @classmethod
    def pure(cls, interaction: Interaction, d: float) -> "Mixture":
        return cls(np.ones(1), ((interaction,),), LinkRule(d))

    def matrix(self, attribute: str) -> Array:
        """The `core`, `reach`, `length` or `thickness` of each pair."""
        return np.array([[getattr(pair, attribute) or 0.0 for pair in row] for row in self.interactions])

    def mean(self, matrix: Array) -> float:
        """Over the pairs."""
        return float(self.fractions @ matrix @ self.fractions)

    @property
    def size(self) -> float | None:
        """The mean over the particles; None for the ideal gas."""
        return float(self.fractions @ np.diag(self.matrix("length"))) or None

    def eta(self, state: State, d: float) -> float:
        """Summed over the species, each with its own range at this d."""
        ranges = np.maximum(np.diag(self.rule.ranges(d)), 0.0)
        return state.density * float(self.fractions @ self.volumes(ranges, state.dimension))

    def volumes(self, thicknesses: Array, dimension: int) -> Array:
        """The mean of each species, if it is so thick."""
        if not self.shapes:
            return thicknesses**dimension * eta_per_density(1.0, dimension)
        return np.array(
            [shape.volume(own, dimension) for shape, own in zip(self.shapes, thicknesses, strict=True)]
        )

    def aligned(self, alignments: tuple[float, ...]) -> "Mixture":
        shapes = (
            msgspec.structs.replace(shape, alignment=own) if shape.form else shape
            for shape, own in zip(self.shapes, alignments, strict=True)
        )
        return replace(self, shapes=tuple(shapes))

    def population(self, dimension: int) -> Population:
        return Population.of(self.shapes, self.fractions, dimension)

    def solid_share(self, state: State) -> float:
        """Of the volume, that the hard cores fill."""
        return state.density * float(
            self.fractions @ self.volumes(np.diag(self.matrix("hard_diameter")), state.dimension)
        )

    def ordered(self, state: State) -> Population:
        """By Onsager's theory with the factor of Parsons and Lee, for a share below 1. It is a nematic if that can be.

        That suits rods in 3D. Platelets order sooner than it says, and rods in 2D later.
        """
        share, own = self.solid_share(state), self.population(state.dimension)
        factor = (1 - 0.75 * share) / (1 - share) ** 2 if state.dimension == 3 else 1 / (1 - share)
        start = self.aligned(
            tuple(shape.alignment if shape.alignment < 0 else _PARALLEL for shape in self.shapes)
        )
        return own.crowded(self.core_lengths(own), factor * state.density, start.population(state.dimension))

    def core_lengths(self, population: Population) -> Array:
        cores = self.matrix("hard_diameter")
        return population.lengths(cores, cores > 0)

    def link_volume(self, population: Population, d: float, with_cores: bool = True) -> float:
        """λ at this d, for particles that lie at random, by default outside each other's hard cores."""
        cores, ranges = self.matrix("hard_diameter") * with_cores, np.maximum(self.rule.ranges(d), 0.0)
        links = self.rule.may_link & ((ranges > cores) | (cores == 0))
        lengths = population.lengths(ranges, links) - population.lengths(cores, links & (cores > 0))
        return population.chain_volume(lengths)

    @functools.cached_property
    def jumps(self) -> tuple[float, ...]:
        return tuple(sorted({radius for row in self.interactions for pair in row for radius in pair.jumps}))

    def check_packing(self, state: State) -> None:
        """Refuse a density at which the hard cores cannot fit."""
        cores, dimension = self.matrix("hard_diameter"), state.dimension
        if self.shapes:  # where they jam is not known beforehand
            if (filled := self.solid_share(state)) >= 1:
                raise InputError(
                    f"system.density = {state.density:g} is past close packing: the hard cores would fill "
                    f"{filled:.3g} times the volume. Lower the density."
                )
            return
        own = np.diag(cores)
        volumes, keep_apart = (
            self.fractions * own**dimension,
            (cores >= (own + own[:, None]) / 2 * (1 - 1e-12)).all(),
        )
        if dimension == 1:  # or else each rod lies beside the kind that lets it come closest
            needed = volumes.sum() if keep_apart else self.fractions @ cores.min(axis=1)
        elif np.ptp(cores) == 0:
            needed = volumes.sum() / CLOSE_PACKING[dimension]
        else:  # small particles may fill the holes between large ones, so this is only a bound
            filled = volumes.sum() * eta_per_density(1.0, dimension) if keep_apart else 0.0
            needed = max(volumes.max() / CLOSE_PACKING[dimension], filled)
        if state.density * needed >= 1 - 1e-12:
            raise InputError(
                f"system.density = {state.density:g} is at or above close packing, {1 / needed:g} for these hard "
                "cores. Lower the density."
            )
