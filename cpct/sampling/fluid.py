"""A fluid as the simulation sees it, with a model of what sampling it costs."""

import functools
import math
from dataclasses import dataclass

from cpct.errors import InputError
from cpct.model.links import LinkRule
from cpct.model.potentials import Interaction
from cpct.model.state import CLOSE_PACKING, UNIT_BALL, State
from cpct.sampling.energy import EnergyTable, energy_table

# The work of one move, in nanoseconds of a typical core: a fixed part, and a part for each partner.
_IDEAL_COST = 15.0
_RING_COST, _RING_COST_PER_PARTNER = 50, 9
_BULK_COST, _BULK_COST_PER_PARTNER = 130, 7


@dataclass(frozen=True)
class Fluid:
    interaction: Interaction
    state: State
    neighbors: int | None = None  # in 1D, how many on each side interact; None for all within reach

    def __post_init__(self) -> None:
        dimension, core = self.state.dimension, self.interaction.core
        if self.packing >= CLOSE_PACKING[dimension] * (1 - 1e-12):
            raise InputError(
                f"system.density = {self.state.density:g} is at or above close packing, "
                f"{CLOSE_PACKING[dimension] / core**dimension:g} for a hard core of {core:g}. Lower the density."
            )

    @property
    def core(self) -> float:
        """In mean spacings, as is the reach."""
        return self.interaction.core / self.state.spacing

    @property
    def reach(self) -> float:
        return self.interaction.reach / self.state.spacing

    @property
    def packing(self) -> float:
        """ρσ^dimension of the hard cores."""
        return self.core**self.state.dimension

    @functools.cached_property
    def rule(self) -> LinkRule:
        return LinkRule(self.state.d)

    @functools.cached_property
    def table(self) -> EnergyTable:
        return energy_table(self.interaction, self.state.spacing)

    @property
    def partners(self) -> float:
        """About how many particles one interacts with."""
        within = UNIT_BALL[self.state.dimension] * self.reach**self.state.dimension
        return min(within, 2 * self.neighbors) if self.neighbors else within

    @property
    def move_cost(self) -> float:
        """It sets the default lengths of runs, which so do not depend on the machine."""
        if self.interaction.is_ideal:
            return _IDEAL_COST
        if self.state.dimension == 1:
            return _RING_COST + _RING_COST_PER_PARTNER * self.partners
        return _BULK_COST + _BULK_COST_PER_PARTNER * self.partners

    @property
    def fewest_particles(self) -> int:
        """The box must be twice the reach of the forces."""
        if self.neighbors:
            return 2 * self.neighbors + 2
        return max(math.floor((2 * self.reach) ** self.state.dimension) + 1, 4)

    def half_box(self, particles: int) -> float:
        """In the user's unit. It leaves out one particle, as the ideal gas's box does."""
        return (particles - 1) ** (1 / self.state.dimension) * self.state.spacing / 2
