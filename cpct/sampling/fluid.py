"""A fluid as the simulation sees it, with a model of what sampling it costs."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from cpct.errors import InputError
from cpct.model.excluded import Branching, Population
from cpct.model.fibres import compactness
from cpct.model.links import LinkRule
from cpct.model.mixing import Placement
from cpct.model.mixture import Mixture
from cpct.model.shapes import Shape
from cpct.model.state import CRITICAL_ETA, ROUGH_BRANCHING, UNIT_BALL, State
from cpct.numerics import Array
from cpct.numerics.roots import rising_root
from cpct.sampling.energy import EnergyTable, energy_table
from cpct.sampling.space.wells import narrow_wells

# The work of one move, in nanoseconds of a typical CPU: a fixed part, and a part for each interacting partner.
_IDEAL_COST = 15.0
_RING_COST = 50  # in 1D
_RING_COST_PER_PARTNER = 9
_BULK_COST = 80  # in 2D and 3D
_BULK_COST_PER_PARTNER = 1.5
_HARD_COST = 45  # in 2D and 3D, with no forces but hard cores
_STICKY_COST = 600  # more, for a particle that makes and breaks bonds; within a factor of 2
_MIXED_COST = 1.5  # the factor by which a mixture costs more than one species
# The work of finding the neighbours of a rod or a platelet: a fixed part, and one for each mean spacing of a link.
_SEARCH_COST = 250
_SEARCH_COST_PER_SPACING = 450
_SEARCH_COST_PER_PIECE = 550  # for each further piece of a fibre
_SEARCH_COST_PER_PRIMARY = 130  # for each further sphere of an aggregate, if there are only spheres
_MOVE_PER_SEARCH = 0.55  # the work of one move of a hard rod or platelet, over that of the search
_TRY_COST = 100  # of one try to place a particle, besides half of the search for its neighbours

_FLATTEST = 1e-4  # the least ratio of the box's shortest side to its longest

# Touching spheres lie 0.45 diameters apart along each axis, and flocs and the pores between grains are taken to link so
# too. Where they are few, they count for less, by this power of their share.
_LINK_PER_DIAMETER = 0.45
_NARROWER_FOR_FEW = 1 / 6

_JUMPS_TO_SETTLE = 8  # of each hard rod or platelet, in `settling_sweeps`
_MOST_CROWDED = 50.0  # caps the exponent of `settling_sweeps`, which are as good as endless by then
# Beyond this crowding far fewer jumps succeed than estimated, and the axes begin to order, so exchanges do not count.
_ROOM_FOR_EXCHANGES = 3.0
_LONGEST_RENEWAL = 8  # sweeps: where jumps take longer, small steps change the links sooner
# Platelets among spheres moved out of contact in a fifth of their `settling_sweeps`; this share leaves a margin.
_SEPARATION_SHARE = 0.25
_LONGEST_SEPARATION = 512  # sweeps: where jumps take longer, small steps separate the particles sooner


@dataclass(frozen=True)
class Fluid:
    """A mixture at one state, with what a simulation needs to know of it: lengths, box sizes and costs."""

    mixture: Mixture
    state: State
    neighbors: int | None = None  # in 1D, how many on each side interact; None for all within reach
    placement: Placement | None = None  # None for a fluid in equilibrium
    tries: float = 1.0  # that a particle needs on average to find its place, with a `placement`

    def __post_init__(self) -> None:
        self.mixture.check_packing(self.state)

    def at(self, density: float) -> "Fluid":
        """A copy of this fluid at another density."""
        return replace(self, state=replace(self.state, density=density))

    def links_under(self, rule: LinkRule, d: float) -> float:
        """Estimate the links (connected pairs) per particle under a given connection rule and range d.

        The rule need not be the fluid's own. Each link counts once, and not for both of its particles.
        """
        dimension = self.state.dimension
        if self.mixture.shapes:
            volume = replace(self.mixture, rule=rule).link_volume(self.mixture.population(dimension), d)
        else:
            volume = UNIT_BALL[dimension] * rule.furthest(d) ** dimension
        return self.state.density * volume / 2

    @functools.cached_property
    def hard_diameters(self) -> Array:
        """The matrix of the hard-core diameters of each two particle kinds, in units of the mean particle spacing."""
        return self.mixture.matrix("hard_diameter") / self.state.spacing

    @functools.cached_property
    def reaches(self) -> Array:
        """The distance at which the forces of each pair of kinds end, in mean spacings."""
        return self.mixture.matrix("reach") / self.state.spacing

    @functools.cached_property
    def sizes(self) -> Array:
        """The matrix of the sizes (`Interaction.length`) of each two particle kinds, in mean particle spacings."""
        return self.mixture.matrix("length") / self.state.spacing

    @functools.cached_property
    def shapes(self) -> tuple[Shape, ...]:
        """The shape of each kind, with its lengths in mean spacings; empty if the fluid has only spheres."""
        return tuple(shape.scaled(1 / self.state.spacing) for shape in self.mixture.shapes)

    @functools.cached_property
    def range(self) -> float:
        """The connectivity range d, within which two particles are linked, in the length unit of the input.

        If the run is to find the critical d, this is a rough estimate of that.
        """
        mixture = self.mixture
        state = self.state
        if state.d >= 0:
            return state.d

        def past_threshold(d: float) -> float:
            """How far the fluid lies above a rough percolation threshold at the range d; negative below it.

            It compares the reduced density η or, for rods and platelets, the links per particle, with the usual
            critical value.
            """
            if not self.shapes:
                return mixture.eta(state, d) - CRITICAL_ETA[state.dimension]
            links = mixture.link_volume(self._population, d) * state.density
            return links - ROUGH_BRANCHING[state.dimension]

        return rising_root(past_threshold, state.spacing, tolerance=1e-6)

    @functools.cached_property
    def _population(self) -> Population:
        """The distribution of the fluid's rods and platelets over species, sizes and orientations."""
        return self.mixture.population(self.state.dimension)

    @functools.cached_property
    def branching(self) -> Branching:
        """Estimates of the network of linked rods or platelets, from the theory of a network without loops.

        They are the typical length of a link along each axis, and how rare the (large) particles are that make most
        links of a large cluster.
        """
        rule = self.mixture.rule
        population = self._population
        ranges = np.maximum(rule.ranges(self.range), 0.0)
        return population.branching(population.lengths(ranges, rule.may_link), ranges)

    @property
    def _steps(self) -> Array:
        """The typical distance between the centres of two linked particles with a shape, along each axis."""
        shaped = (shape for shape in self.mixture.stand_ins if shape.form)
        return self.branching.steps * max((compactness(s) if s.is_bent else 1.0 for s in shaped), default=1.0)

    @property
    def mixing_step(self) -> float:
        """The typical distance of two linked flocs, or pores between grains, along one axis; 0 without those."""
        if not (placement := self.placement):
            return 0.0
        share = placement.floc_share or min(2 * placement.grain_fraction, 1.0)
        return _LINK_PER_DIAMETER * placement.diameter * share**_NARROWER_FOR_FEW

    @property
    def stretch(self) -> Array:
        """The shape of the simulation box: its sides over their geometric mean; all 1 unless particles are aligned.

        The sides are in proportion to the typical distance of two linked particles along each axis, so that aligned
        particles see a cube.
        """
        if not any(shape.alignment for shape in self.shapes):
            return np.ones(self.state.dimension)
        steps = np.hypot(self._steps, self.mixing_step)
        steps = np.maximum(steps, _FLATTEST * steps.max())
        return steps / steps.prod() ** (1 / len(steps))

    @functools.cached_property
    def crowding(self) -> float:
        """The mean number of other particles that a hard rod or platelet would overlap, if put at a random place."""
        return self.state.density * self._population.chain_volume(
            self.mixture.hard_diameter_powers(self._population)
        )

    @functools.cached_property
    def _sweeps_per_jump(self) -> float:
        """Estimate the Monte Carlo sweeps in which a hard rod or platelet gets to a random place once.

        It is for the particles that make the links of a large cluster. If one of them would overlap c others on
        average, a jump finds room once in exp(c) trials, and an exchange 1 + c times as often. An aligning field
        hinders exchanges. The result is infinite for spheres, which make no such jumps.
        """
        if not self.shapes:
            return math.inf
        population = self._population
        hard_lengths = self.mixture.hard_diameter_powers(self._population)
        volume = population.mean(population.bias(hard_lengths) ** 2 * population.volumes(hard_lengths))
        crowding = min(self.state.density * volume, _MOST_CROWDED)
        if crowding > _ROOM_FOR_EXCHANGES or any(shape.alignment for shape in self.shapes):
            return math.exp(crowding)
        return math.exp(crowding) / (1 + crowding)

    @property
    def settling_sweeps(self) -> float:
        """Estimate the number of Monte Carlo sweeps that hard rods or platelets need to forget their positions.

        In so many sweeps, most of them have a few jumps to a random place accepted. It is infinite for spheres.
        """
        return _JUMPS_TO_SETTLE * self._sweeps_per_jump

    @property
    def renewal_sweeps(self) -> int:
        """The number of Monte Carlo sweeps after which hard rods or platelets have mostly new links.

        Once each particle has jumped once on average, only exp(−2) of the links are left.
        """
        return math.ceil(min(self._sweeps_per_jump, _LONGEST_RENEWAL))

    @property
    def forgets_quickly(self) -> bool:
        """Whether nothing outlasts a few samples: they are placed anew, or all particles are alike and jump often.

        Any other fluid has long density waves or large particles, which may be slower than a whole run.
        """
        is_alike = len(self.shapes) == 1 and not self.shapes[0].cv
        return self.is_placed or (is_alike and self._sweeps_per_jump <= _LONGEST_RENEWAL)

    @property
    def separation_sweeps(self) -> int:
        """The number of Monte Carlo sweeps that hard rods or platelets need to lose the contacts of their start.

        They start small and are grown until many touch, and then have to move apart again. It is 0 for spheres.
        """
        return int(min(_SEPARATION_SHARE * self.settling_sweeps, _LONGEST_SEPARATION)) if self.shapes else 0

    @property
    def cores_per_particle(self) -> float:
        return self.mixture.cores_per_particle(self.state.dimension)

    @property
    def search_cost(self) -> float:
        """The estimated extra CPU time, in nanoseconds, of finding the linked neighbours of one particle with a shape.

        It is the time beyond that for a sphere, and so 0 for spheres.
        """
        if not self.shapes:
            return 0.0
        per_core = (
            _SEARCH_COST_PER_PIECE if any(shape.form for shape in self.shapes) else _SEARCH_COST_PER_PRIMARY
        )
        further_cores = self.cores_per_particle - 1
        return _SEARCH_COST + _SEARCH_COST_PER_SPACING * self.link_length + per_core * further_cores

    @property
    def link_length(self) -> float:
        """The typical distance between the centres of two linked particles, in units of the mean particle spacing.

        It is a geometric mean over the axes.
        """
        return float(self._steps.prod()) ** (1 / self.state.dimension) / self.state.spacing

    @property
    def is_placed(self) -> bool:
        """Whether each sample is made afresh by adding particles, so that the samples are independent."""
        return self.is_ideal or self.placement is not None

    @property
    def is_ideal(self) -> bool:
        """Whether no two particles exert any force on each other."""
        return not self.reaches.any()

    @property
    def is_mixed(self) -> bool:
        """Whether there is more than one kind of particle."""
        return len(self.hard_diameters) > 1

    @property
    def packing(self) -> float:
        """The reduced density ρσ^dimension, averaged over the kinds, where σ is the hard diameter.

        It tells whether spheres have to start as a crystal, and is 0 for shapes and for placed particles, which
        never do.
        """
        if self.shapes or self.placement:
            return 0.0
        return float(self.mixture.fractions @ np.diag(self.hard_diameters) ** self.state.dimension)

    @functools.cached_property
    def table(self) -> EnergyTable:
        """The pair potentials, tabulated for distances in mean spacings."""
        return energy_table(self.mixture.interactions, self.state.spacing)

    def draw_kinds(self, particles: int, rng: np.random.Generator) -> Array:
        """Draw the kind (species or size class) of each particle from the mixture's fractions, in a random order.

        The count of each kind is rounded up or down at random, so that its mean is right.
        """
        if not self.is_mixed:
            return np.zeros(particles, np.int32)
        places = (np.arange(particles) + rng.random()) / particles
        return rng.permutation(
            np.searchsorted(np.cumsum(self.mixture.fractions)[:-1], places).astype(np.int32)
        )

    def order_that_fits(self, kinds: Array) -> Array:
        """Order the particles' kinds around the 1D ring so that their hard cores fit.

        Tries the given order, then sorted, then alternating: the last two help where the hard diameter of unlike kinds
        is too large or too small for the first. Raises InputError if none fits.
        """
        ordered = np.sort(kinds)
        alternating = np.empty_like(kinds)
        alternating[::2], alternating[1::2] = (
            ordered[: (len(kinds) + 1) // 2],
            ordered[(len(kinds) + 1) // 2 :],
        )
        for order in (kinds, ordered, alternating):
            if self.hard_diameters[order, np.roll(order, -1)].mean() < 1:
                return order
        raise InputError(
            f"These rods cannot be packed at system.density = {self.state.density:g}. Lower it.",
            key="system.density",
        )

    @functools.cached_property
    def partners(self) -> float:
        """Roughly the number of particles with which one particle interacts."""
        within = UNIT_BALL[self.state.dimension] * self.mixture.mean(
            np.minimum(self.reaches, 1e30) ** self.state.dimension
        )
        return min(within, 2 * self.neighbors) if self.neighbors else within

    @property
    def move_cost(self) -> float:
        """The estimated work of one trial move, or of placing one particle, in nanoseconds of a typical CPU.

        This estimate sets the default lengths of runs, which therefore do not depend on the machine.
        """
        if self.placement:
            return self.tries * (_TRY_COST + self.search_cost / 2)
        if self.is_ideal:
            return _IDEAL_COST
        if self.shapes:
            return _MOVE_PER_SEARCH * self.search_cost
        if self.state.dimension == 1:
            cost = _RING_COST + _RING_COST_PER_PARTNER * self.partners
        else:
            cost = (
                _HARD_COST
                if (self.hard_diameters == self.reaches).all()
                else _BULK_COST + _BULK_COST_PER_PARTNER * self.partners
            )
        return (cost * _MIXED_COST if self.is_mixed else cost) + _STICKY_COST * self._sticky_share

    @functools.cached_property
    def _sticky_share(self) -> float:
        """The share of the particles that make and break bonds by moves of their own, which needs 2D or 3D."""
        wells = narrow_wells(self.mixture.interactions, 1.0) if self.state.dimension > 1 else None
        return float(self.mixture.fractions @ wells.is_deep.any(axis=1)) if wells else 0.0

    @property
    def fewest_particles(self) -> int:
        """The fewest particles that a periodic box can have, since its side must be twice the reach of the forces."""
        if self.neighbors:
            return 2 * self.neighbors + 2
        return max(math.floor((2 * self.reaches.max()) ** self.state.dimension) + 1, 4)

    def half_box(self, particles: int) -> float:
        """Half the shortest side of a simulation box of this many particles, in the length unit of the input.

        The volume is that of one particle fewer, as in the ideal gas's box.
        """
        return (particles - 1) ** (1 / self.state.dimension) * self.state.spacing * self.stretch.min() / 2
