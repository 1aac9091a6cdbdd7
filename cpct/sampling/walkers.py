"""What the Markov chains of a periodic box share, and the simplest of them. Each makes `Frame`s.

Their unit of length is the mean spacing.
"""

import abc
import functools
import math

import numpy as np

from cpct.model.frame import Box, Cores, Frame
from cpct.model.shapes import draw_cores
from cpct.numerics import Array
from cpct.sampling.fluid import Fluid

ACCEPTANCE = 0.33  # the step of a single trial is tuned to it
FIRST_STEP, _LONGEST_STEP = 0.3, 2.0  # a gas would accept longer ones, but they have too many neighbours
_SWAPS_PER_SWEEP = {1: 0.5, 2: 0.02, 3: 0.02}  # for each particle


class Walker(abc.ABC):
    """One chain of configurations."""

    def __init__(self, fluid: Fluid, particles: int, rng: np.random.Generator) -> None:
        self.fluid, self.particles, self.rng = fluid, particles, rng
        self.dimension = fluid.state.dimension
        self.side = float(particles) ** (1 / self.dimension)
        self.stretch, self.kinds = fluid.stretch, fluid.draw_kinds(particles, rng)

    @property
    def sides(self) -> Array:
        return self.side * self.stretch

    @functools.cached_property
    def _box_in_the_users_unit(self) -> Box:
        return Box.upright(self.sides * self.fluid.state.spacing)

    def cores(self) -> Cores | None:
        """None for spheres."""
        return None

    @abc.abstractmethod
    def points(self) -> Array:
        """The configuration, of shape (particles, dimension)."""

    @abc.abstractmethod
    def advance(self, sweeps: int, tune: bool = False) -> None:
        """In a sweep each particle makes one trial move."""

    @abc.abstractmethod
    def order(self) -> Array:
        """Numbers that settle as the chain reaches equilibrium."""

    def frame(self) -> Frame:
        """The configuration in the user's unit."""
        spacing, points, cores = self.fluid.state.spacing, self.points(), self.cores()
        cores = cores and cores._replace(extents=cores.extents * spacing)
        return Frame(points * spacing, self._box_in_the_users_unit, self.kinds.copy(), cores=cores)

    def _swaps(self, sweeps: int) -> int:
        return (
            math.ceil(_SWAPS_PER_SWEEP[self.dimension] * sweeps * self.particles)
            if self.fluid.is_mixed
            else 0
        )


def tuned(step: Array, accepted_share: Array | float, wanted_share: float) -> Array:
    """A step that is nearer to the one at which the wanted share of the trials succeeds."""
    return np.clip(step * np.sqrt((1 + accepted_share / wanted_share) / 2), 1e-9, _LONGEST_STEP)


class IdealGas(Walker):
    """Every configuration is a fresh sample."""

    def __init__(self, fluid: Fluid, particles: int, rng: np.random.Generator) -> None:
        super().__init__(fluid, particles, rng)
        # As seen from any one particle, the others are then at exactly the density asked for.
        self.side = float(particles - 1) ** (1 / self.dimension)

    def points(self) -> Array:
        return self.rng.random((self.particles, self.dimension)) * self.sides

    def cores(self) -> Cores | None:
        shapes = self.fluid.shapes
        return draw_cores(shapes, self.kinds, self.dimension, self.rng) if shapes else None

    def advance(self, sweeps: int, tune: bool = False) -> None:
        """There is nothing to remember."""

    def order(self) -> Array:
        return np.zeros(1)
