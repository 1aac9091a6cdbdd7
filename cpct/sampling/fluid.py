"""A fluid as the simulation sees it, with a model of what sampling it costs."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from cpct.errors import InputError
from cpct.model.mixture import Mixture
from cpct.model.state import UNIT_BALL, State
from cpct.numerics import Array
from cpct.sampling.energy import EnergyTable, energy_table

# The work of one move, in nanoseconds of a typical core: a fixed part, and a part for each partner.
_IDEAL_COST = 15.0
_RING_COST, _RING_COST_PER_PARTNER = 50, 9
_BULK_COST, _BULK_COST_PER_PARTNER, _HARD_COST = 90, 3.2, 70
_RANGES_ACROSS, _OF_EACH_SPECIES, _MOST_FOR_A_RARE_SPECIES = 2.5, 10, 30_000
_MIXED_COST = 1.5  # times that of one species


@dataclass(frozen=True)
class Fluid:
    mixture: Mixture
    state: State
    neighbors: int | None = None  # in 1D, how many on each side interact; None for all within reach

    def __post_init__(self) -> None:
        self.mixture.check_packing(self.state)

    def at(self, density: float) -> "Fluid":
        return replace(self, state=replace(self.state, density=density))

    @functools.cached_property
    def cores(self) -> Array:
        """Of each pair of kinds, in mean spacings; as are the reaches and the sizes."""
        return self.mixture.matrix("core") / self.state.spacing

    @functools.cached_property
    def reaches(self) -> Array:
        return self.mixture.matrix("reach") / self.state.spacing

    @functools.cached_property
    def sizes(self) -> Array:
        return self.mixture.matrix("length") / self.state.spacing

    @property
    def is_ideal(self) -> bool:
        return not self.reaches.any()

    @property
    def is_mixed(self) -> bool:
        return len(self.cores) > 1

    @property
    def packing(self) -> float:
        """ρσ^dimension of the hard cores."""
        return float(self.mixture.fractions @ np.diag(self.cores) ** self.state.dimension)

    @functools.cached_property
    def table(self) -> EnergyTable:
        return energy_table(self.mixture.interactions, self.state.spacing)

    def draw_kinds(self, particles: int, rng: np.random.Generator) -> Array:
        """In a random order. Each count is rounded up or down at random, so that its mean is right."""
        if not self.is_mixed:
            return np.zeros(particles, np.int32)
        places = (np.arange(particles) + rng.random()) / particles
        return rng.permutation(
            np.searchsorted(np.cumsum(self.mixture.fractions)[:-1], places).astype(np.int32)
        )

    def order_that_fits(self, kinds: Array) -> Array:
        """On a ring: this order or, if unlike cores are too large or too small for it, like beside like or in turns."""
        ordered = np.sort(kinds)
        in_turns = np.empty_like(kinds)
        in_turns[::2], in_turns[1::2] = ordered[: (len(kinds) + 1) // 2], ordered[(len(kinds) + 1) // 2 :]
        for order in (kinds, ordered, in_turns):
            if self.cores[order, np.roll(order, -1)].mean() < 1:
                return order
        raise InputError(f"These rods cannot be packed at system.density = {self.state.density:g}. Lower it.")

    @functools.cached_property
    def partners(self) -> float:
        """About how many particles one interacts with."""
        within = UNIT_BALL[self.state.dimension] * self.mixture.mean(
            np.minimum(self.reaches, 1e30) ** self.state.dimension
        )
        return min(within, 2 * self.neighbors) if self.neighbors else within

    @property
    def move_cost(self) -> float:
        """It sets the default lengths of runs, which so do not depend on the machine."""
        if self.is_ideal:
            return _IDEAL_COST
        if self.state.dimension == 1:
            cost = _RING_COST + _RING_COST_PER_PARTNER * self.partners
        else:
            cost = (
                _HARD_COST
                if (self.cores == self.reaches).all()
                else _BULK_COST + _BULK_COST_PER_PARTNER * self.partners
            )
        return cost * _MIXED_COST if self.is_mixed else cost

    @property
    def fewest_particles(self) -> int:
        """The box must be twice the reach of the forces."""
        if self.neighbors:
            return 2 * self.neighbors + 2
        return max(math.floor((2 * self.reaches.max()) ** self.state.dimension) + 1, 4)

    def fewest_for_species(self, d: float) -> int:
        """Of a mixture, by default: room for its longest range at this d, and enough of its rarest species."""
        if not self.is_mixed:
            return 0
        room = (_RANGES_ACROSS * self.mixture.rule.furthest(d) / self.state.spacing) ** self.state.dimension
        rarest = _OF_EACH_SPECIES / self.mixture.fractions.min() if self.mixture.names else 0.0
        return math.ceil(max(room, min(rarest, _MOST_FOR_A_RARE_SPECIES)))

    def half_box(self, particles: int) -> float:
        """In the user's unit. It leaves out one particle, as the ideal gas's box does."""
        return (particles - 1) ** (1 / self.state.dimension) * self.state.spacing / 2
