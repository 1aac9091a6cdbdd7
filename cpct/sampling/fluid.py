"""A fluid as the simulation sees it, with a model of what sampling it costs."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from cpct.errors import InputError
from cpct.model.excluded import Branching, Population
from cpct.model.links import LinkRule
from cpct.model.mixture import Mixture
from cpct.model.shapes import Shape
from cpct.model.state import CRITICAL_ETA, ROUGH_BRANCHING, UNIT_BALL, State
from cpct.numerics import Array
from cpct.numerics.roots import rising_root
from cpct.sampling.energy import EnergyTable, energy_table

# The work of one move, in nanoseconds of a typical core: a fixed part, and a part for each partner.
_IDEAL_COST = 15.0
_RING_COST, _RING_COST_PER_PARTNER = 50, 9
_BULK_COST, _BULK_COST_PER_PARTNER, _HARD_COST = 80, 1.5, 45
_RANGES_ACROSS, _OF_EACH_SPECIES, _MOST_FOR_A_RARE_SPECIES = 2.5, 10, 30_000
_MIXED_COST = 1.5  # times that of one species
# Of looking for the neighbours of a rod or a platelet: a fixed part, and one for each mean spacing of a link.
_SEARCH_COST, _SEARCH_COST_PER_SPACING = 250, 450

# A box of rods or platelets is so many of their links wide, which makes three lengths of a long rod; and it holds
# so many of those that carry the network. More particles than the last would take too long for a default.
LINKS_ACROSS, _CARRIERS, _MOST_FOR_ROOM = 13.0, 250, 250_000
_FLATTEST = 1e-4  # of a box
_QUICKEST_SETTLING = 8  # sweeps, of hard shapes that hardly meet
# Platelets among spheres took a fifth of their settling. Where that is longer still, small steps part them sooner.
_PARTING, _LONGEST_PARTING = 0.25, 512
_MOST_CROWDED = 50.0  # for that time, which is endless anyway


@dataclass(frozen=True)
class Fluid:
    mixture: Mixture
    state: State
    neighbors: int | None = None  # in 1D, how many on each side interact; None for all within reach

    def __post_init__(self) -> None:
        self.mixture.check_packing(self.state)

    def at(self, density: float) -> "Fluid":
        return replace(self, state=replace(self.state, density=density))

    def links_under(self, rule: LinkRule, d: float) -> float:
        """Roughly how many links each particle would have under another rule at this d, counting each link once."""
        dimension = self.state.dimension
        if self.mixture.shapes:
            volume = replace(self.mixture, rule=rule).link_volume(self.mixture.population(dimension), d)
        else:
            volume = UNIT_BALL[dimension] * rule.furthest(d) ** dimension
        return self.state.density * volume / 2

    @functools.cached_property
    def hard_diameters(self) -> Array:
        """Of each pair of kinds, in mean spacings; as are the reaches and the sizes."""
        return self.mixture.matrix("hard_diameter") / self.state.spacing

    @functools.cached_property
    def reaches(self) -> Array:
        return self.mixture.matrix("reach") / self.state.spacing

    @functools.cached_property
    def sizes(self) -> Array:
        return self.mixture.matrix("length") / self.state.spacing

    @functools.cached_property
    def shapes(self) -> tuple[Shape, ...]:
        """In mean spacings."""
        return tuple(shape.scaled(1 / self.state.spacing) for shape in self.mixture.shapes)

    @functools.cached_property
    def range(self) -> float:
        """d or, if that is what is searched for, roughly the critical one."""
        mixture, state = self.mixture, self.state
        if state.d >= 0:
            return state.d

        def surplus(d: float) -> float:
            if not self.shapes:
                return mixture.eta(state, d) - CRITICAL_ETA[state.dimension]
            links = mixture.link_volume(self._population, d) * state.density
            return links - ROUGH_BRANCHING[state.dimension]

        return rising_root(surplus, state.spacing, tolerance=1e-6)

    @functools.cached_property
    def _population(self) -> Population:
        return self.mixture.population(self.state.dimension)

    @functools.cached_property
    def _links(self) -> Branching:
        rule, population = self.mixture.rule, self._population
        ranges = np.maximum(rule.ranges(self.range), 0.0)
        return population.branching(population.lengths(ranges, rule.may_link), ranges)

    @property
    def stretch(self) -> Array:
        """The sides of a box over their mean. With them in proportion to the links, aligned particles see a cube."""
        if not any(shape.alignment for shape in self.shapes):
            return np.ones(self.state.dimension)
        steps = np.maximum(self._links.steps, _FLATTEST * self._links.steps.max())
        return steps / steps.prod() ** (1 / len(steps))

    @functools.cached_property
    def crowding(self) -> float:
        """Of hard rods or platelets: how many one would overlap, if it were put anywhere."""
        return self.state.density * self._population.chain_volume(
            self.mixture.hard_diameter_powers(self._population)
        )

    @functools.cached_property
    def settling(self) -> float:
        """The sweeps in which most of those that carry the network have jumped a few times. Spheres do not jump."""
        if not self.shapes:
            return math.inf
        population, cores = self._population, self.mixture.hard_diameter_powers(self._population)
        volume = population.mean(population.bias(cores) ** 2 * population.volumes(cores))
        return _QUICKEST_SETTLING * math.exp(min(self.state.density * volume, _MOST_CROWDED))

    @property
    def parting(self) -> int:
        """The sweeps in which shapes that have grown into contact move apart again."""
        return int(min(_PARTING * self.settling, _LONGEST_PARTING)) if self.shapes else 0

    @property
    def search_cost(self) -> float:
        """What finding the links of a particle costs beyond a sphere's, in the unit of `move_cost`."""
        return _SEARCH_COST + _SEARCH_COST_PER_SPACING * self._link_length if self.shapes else 0.0

    @property
    def _link_length(self) -> float:
        """In mean spacings."""
        return float(self._links.steps.prod()) ** (1 / self.state.dimension) / self.state.spacing

    def fewest_for_shapes(self, links_across: float = LINKS_ACROSS) -> float:
        if not self.shapes:
            return 0.0
        dimension = self.state.dimension
        carriers = _CARRIERS * (links_across / LINKS_ACROSS) ** dimension
        return max((links_across * self._link_length) ** dimension, carriers * self._links.rarity)

    @property
    def is_ideal(self) -> bool:
        return not self.reaches.any()

    @property
    def is_mixed(self) -> bool:
        return len(self.hard_diameters) > 1

    @property
    def packing(self) -> float:
        """ρσ^dimension of the hard cores, if they are spheres, which may start as a crystal."""
        if self.shapes:
            return 0.0
        return float(self.mixture.fractions @ np.diag(self.hard_diameters) ** self.state.dimension)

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
            if self.hard_diameters[order, np.roll(order, -1)].mean() < 1:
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
        if self.shapes:
            return self.search_cost
        if self.state.dimension == 1:
            cost = _RING_COST + _RING_COST_PER_PARTNER * self.partners
        else:
            cost = (
                _HARD_COST
                if (self.hard_diameters == self.reaches).all()
                else _BULK_COST + _BULK_COST_PER_PARTNER * self.partners
            )
        return cost * _MIXED_COST if self.is_mixed else cost

    @property
    def fewest_particles(self) -> int:
        """The box must be twice the reach of the forces."""
        if self.neighbors:
            return 2 * self.neighbors + 2
        return max(math.floor((2 * self.reaches.max()) ** self.state.dimension) + 1, 4)

    def fewest_for_room(self, d: float, links_across: float = LINKS_ACROSS) -> int:
        """By default: room for shapes and for a mixture's longest range at this d; and its rarest species."""
        fewest = min(self.fewest_for_shapes(links_across), _MOST_FOR_ROOM)
        if self.is_mixed:
            rarest = _OF_EACH_SPECIES / self.mixture.fractions.min() if self.mixture.names else 0.0
            fewest = max(fewest, self.fewest_for_ranges(d), min(rarest, _MOST_FOR_A_RARE_SPECIES))
        return math.ceil(fewest)

    def fewest_for_ranges(self, d: float) -> float:
        """The particles of a box that has room for a mixture's longest range at this d; 0 for one species."""
        across = _RANGES_ACROSS * self.mixture.rule.furthest(d) / self.state.spacing
        return across**self.state.dimension if self.is_mixed else 0.0

    def half_box(self, particles: int) -> float:
        """In the user's unit. It leaves out one particle, as the ideal gas's box does."""
        return (particles - 1) ** (1 / self.state.dimension) * self.state.spacing * self.stretch.min() / 2
