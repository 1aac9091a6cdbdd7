"""The base class of the Markov chains of a periodic box, and the simplest of them, whose samples are placed.

Their unit of length is the mean spacing. Each makes `Frame`s, which are in the user's unit.
"""

import abc
import functools
import math

import numpy as np

from cpct.model.frame import Box, Cores, Frame
from cpct.numerics import Array
from cpct.sampling.fluid import Fluid
from cpct.sampling.placement.filling import Filling
from cpct.sampling.placement.fitting import empty_tally
from cpct.sampling.placement.jamming import no_room
from cpct.sampling.placement.supply import Supply

ACCEPTANCE = 0.33  # the share of single trial moves that should succeed, to which their step is tuned
FIRST_STEP = 0.3  # in mean spacings, before any tuning
_LONGEST_STEP = 2.0  # a gas would accept longer steps, but they have too many neighbours
_SWAPS_PER_SWEEP = {1: 0.5, 2: 0.02, 3: 0.02}  # trials to swap two kinds, for each particle, by dimension


class Walker(abc.ABC):
    """One Markov chain of the configurations of a fluid in a periodic box."""

    def __init__(self, fluid: Fluid, particles: int, rng: np.random.Generator) -> None:
        self.fluid = fluid
        self.particles = particles
        self.rng = rng
        self.dimension = fluid.state.dimension
        self.side = float(particles) ** (1 / self.dimension)
        self.stretch = fluid.stretch
        self.kinds = fluid.draw_kinds(particles, rng)

    @property
    def sides(self) -> Array:
        """The length of the box along each axis, in mean spacings."""
        return self.side * self.stretch

    @functools.cached_property
    def _box_in_the_users_unit(self) -> Box:
        return Box.upright(self.sides * self.fluid.state.spacing)

    def cores(self) -> Cores | None:
        """The geometry of each particle's core (its central point, segment or disc): its form, axis and extent.

        Lengths are in mean particle spacings. The result is None if all particles are spheres.
        """
        return None

    @abc.abstractmethod
    def points(self) -> Array:
        """The particles' positions in mean spacings, of shape (particles, dimension)."""

    @abc.abstractmethod
    def advance(self, sweeps: int, tune: bool = False) -> None:
        """Make a number of sweeps, in each of which every particle makes one trial move.

        With `tune`, the steps adapt to the acceptance, which is for equilibration only.
        """

    @abc.abstractmethod
    def order(self) -> Array:
        """The order parameters of the present configuration: numbers that settle as the chain reaches equilibrium."""

    def frame(self) -> Frame:
        """The present configuration as a `Frame`, with its lengths converted to the unit of the input."""
        spacing = self.fluid.state.spacing
        points = self.points()
        cores = self.cores()
        cores = cores and cores._replace(extents=cores.extents * spacing)
        return Frame(points * spacing, self._box_in_the_users_unit, self.kinds.copy(), cores=cores)

    def _swaps(self, sweeps: int) -> int:
        """The number of trials to swap the kinds of two particles that go with this many sweeps; 0 for one kind."""
        return (
            math.ceil(_SWAPS_PER_SWEEP[self.dimension] * sweeps * self.particles)
            if self.fluid.is_mixed
            else 0
        )


def tuned(step: Array, accepted_share: Array | float, wanted_share: float) -> Array:
    """Adjust a Monte Carlo step size so that its acceptance rate moves towards the wanted one, and return it."""
    return np.clip(step * np.sqrt((1 + accepted_share / wanted_share) / 2), 1e-9, _LONGEST_STEP)


class Placed(Walker):
    """The chain whose every configuration is made afresh: of ideal particles, or of hard ones that are added one by
    one.
    """

    def __init__(self, fluid: Fluid, particles: int, rng: np.random.Generator) -> None:
        super().__init__(fluid, particles, rng)
        if (
            not fluid.placement
        ):  # as seen from any one particle, the others are then at exactly the density asked for
            self.side = float(particles - 1) ** (1 / self.dimension)
        self._supply = Supply(fluid.mixture, self.dimension, rng)
        self.tally = empty_tally()  # of all samples

    def empty_box(self) -> Filling:
        """Start a new sample, which has no particles yet."""
        return Filling(self._supply, self.fluid.placement, self._box_in_the_users_unit, self.tally)

    def frame(self) -> Frame:
        """Make a new sample with all the particles. Raises InputError if they do not fit."""
        filling = self.empty_box()
        # The order of the kinds matters where a particle has to find room among the earlier ones.
        filling.add(self.fluid.draw_kinds(self.particles, self.rng) if self.fluid.placement else self.kinds)
        if filling.is_jammed:
            raise no_room(self.fluid, filling)
        return filling.frame

    def points(self) -> Array:
        return self.frame().particles().positions / self.fluid.state.spacing

    def advance(self, sweeps: int, tune: bool = False) -> None:
        """Do nothing, since `frame` makes an independent configuration each time."""

    def order(self) -> Array:
        return np.zeros(1)
