"""What a simulation measures, and how often: a balance between the work of the moves and that of the counting.

All work is for one particle, in nanoseconds of a typical CPU, as `Fluid.move_cost` is.
"""

import functools
from dataclasses import dataclass

import numpy as np

from cpct.clusters.measurement import FrameSums, Measurement, lead_of
from cpct.clusters.observable import Chosen, Cost
from cpct.clusters.pair_curves import PairCurves
from cpct.errors import InputError
from cpct.model.frame import Frame
from cpct.model.state import UNIT_BALL
from cpct.numerics import Array
from cpct.sampling.ensemble import BLOCKS
from cpct.sampling.fluid import Fluid
from cpct.sampling.space.spheres import SWEEPS_PER_PASS
from cpct.sampling.walkers import Walker

_CLUSTER_COST = 130  # of linking a sample and finding its clusters
_TRIPLE_COST = 500  # of counting the triples for the kernel of the paper's closure
_COST_PER_NEIGHBOR = {1: 3, 2: 4, 3: 5}  # in a histogram of pairs, by dimension
_CHEAP_MOVE = 80  # below this cost of a move, measuring after every pass would take most of the time
# Below this cost of a move, a pass takes no longer than measuring a frame. So the moves count g and only every second
# pass is measured, which costs S and P nothing.
_CHEAP_SOFT_MOVE = 230
_ENOUGH_POINTS = 3e7  # particles in all samples together, which give S to about 0.05%
_FEWEST_SAMPLES_PER_BLOCK = 8
_FEWEST_WITH_EXTRA_LINKS = 2  # since such a sample may take seconds
# The work that the curves may take, over all the rest: in a run of a fixed length, and in one that stops by itself.
_FOR_CURVES = {False: 0.5, True: 0.12}


def pair_cost(reach: float, dimension: int) -> float:
    """The estimated CPU time of finding a configuration's clusters and its histogram of pair distances.

    It is in nanoseconds per particle, for pairs up to `reach` mean particle spacings apart.
    """
    return _CLUSTER_COST + _COST_PER_NEIGHBOR[dimension] * UNIT_BALL[dimension] * reach**dimension


@dataclass(frozen=True)
class Plan:
    """The plan of a simulation: its fluid, its number of particles, its distance bins and its observables.

    From their estimated costs it decides how many sweeps lie between samples, and what is measured in which sample.
    """

    fluid: Fluid
    particles: int
    edges: Array  # of the bins, in the user's unit
    chosen: tuple[Chosen, ...]
    keeps_whole_frame: bool = False  # whether all of the last frame is stored, or only enough for a figure
    stops_by_itself: bool = False  # whether the run ends once S, or the leading quantity, is precise enough
    exports_network: bool = False  # whether the links and units of the last frame become tables

    def __post_init__(self) -> None:
        """Raise InputError if half the box is less than the longest connectivity range or the first distance bin."""
        if (
            self.fluid.mixture.rule.furthest(self.fluid.state.d) > self.half_box
            or self.edges[1] > self.half_box
        ):
            raise InputError(
                f"With simulation.particles = {self.particles}, half the box is {self.half_box:.4g}, less than "
                "system.d or grid.dr. Use more particles.",
                key="simulation.particles",
                related_keys=["system.d", "grid.dr"],
            )

    @property
    def half_box(self) -> float:
        """Half the shortest side of the simulation box, in the length unit of the input."""
        return self.fluid.half_box(self.particles)

    @property
    def with_triples(self) -> bool:
        """Whether the run also counts triples of particles, as it does only for a 3D ideal gas of identical spheres.

        They give the kernel c that closes the integral equation for the pair connectedness ("the paper's closure").
        """
        fluid = self.fluid
        is_plain = not (fluid.is_mixed or fluid.shapes or fluid.placement)
        return fluid.is_ideal and is_plain and fluid.state.dimension == 3

    def measurement(self, walker: Walker) -> Measurement:
        """Build the object that measures the pair functions and the observables in each of this run's samples.

        The observables' bins and ranges are chosen to fit the present configuration of the Markov chain `walker`.
        """
        mixture = self.fluid.mixture
        curves = PairCurves(mixture.rule, self.edges, self.fluid.state.density, mixture.names)
        return Measurement.suited_to([walker.frame()], curves, self.chosen, self.with_triples)

    @functools.cached_property
    def _costs(self) -> dict[str, Cost]:
        """The estimated computing cost of measuring each observable in one sample, by the observable's name."""
        return {each.observable.name: each.observable.cost(self.fluid.links_under) for each in self.chosen}

    @functools.cached_property
    def _only_with_the_curves(self) -> tuple[str, ...]:
        """The names of the observables that are measured only in those samples in which the pair functions are.

        In a run that stops at a precision, these are all that take CPU time, except the one that gives the quantity
        whose precision is watched. Other runs measure every observable in every sample.
        """
        if not self.stops_by_itself:
            return ()
        lead = lead_of(self.chosen)
        leading_name = lead[0].name if lead else None
        return tuple(name for name, cost in self._costs.items() if cost.work and name != leading_name)

    @property
    def _is_costly(self) -> bool:
        """Whether some observable takes so much CPU time that the moves and the pair functions hardly matter."""
        return any(cost.is_high for cost in self._costs.values())

    @property
    def _curve_cost(self) -> float:
        """The estimated CPU time of measuring the pair functions in one sample, in nanoseconds per particle."""
        state = self.fluid.state
        cost = pair_cost(min(self.edges[-1], self.half_box) / state.spacing, state.dimension)
        return cost + _TRIPLE_COST * self.with_triples

    @property
    def _sample_cost(self) -> float:
        """The estimated CPU time of what is measured in every sample, in nanoseconds per particle.

        That is the links, the clusters and the observables, but not the pair functions or what is measured only with
        them.
        """
        costs = [cost for name, cost in self._costs.items() if name not in self._only_with_the_curves]
        searches = 1 + sum(cost.copies for cost in costs)
        return sum((cost.work for cost in costs), searches * (_CLUSTER_COST + self.fluid.search_cost))

    @functools.cached_property
    def bins_of_the_moves(self) -> int:
        """The number of bins, from the first on, in which the moves count the pairs for g. It may be 0.

        They are those within the reach of the forces, if that is over twice the hard core, for one unnamed kind of
        sphere or disc in a run of a fixed length. Other runs aim at another quantity, and the partial curves of named
        kinds have to add up to g.
        """
        fluid = self.fluid
        is_plain = not (fluid.is_placed or fluid.shapes or fluid.is_mixed or fluid.mixture.names)
        is_worth_it = fluid.move_cost < _CHEAP_SOFT_MOVE and not (self.stops_by_itself or self._is_costly)
        if not (is_plain and is_worth_it and fluid.state.dimension > 1):
            return 0
        ends = self.edges[1:] / fluid.state.spacing * (1 - 1e-12)
        in_the_core, in_reach = np.searchsorted(ends, [fluid.hard_diameters.max(), fluid.reaches.max()])
        return int(in_reach) if in_reach > 2 * in_the_core else 0

    @property
    def interval(self) -> int:
        """The number of Monte Carlo sweeps between two samples.

        It is small, since the clusters change much within one pass of moves over the particles. If measuring is costly,
        it is so large that the moves take as much CPU time as the measuring.
        """
        fluid = self.fluid
        if fluid.is_placed:
            return 1
        if self._is_costly:
            passes = (self._sample_cost + self._curve_cost) / fluid.move_cost / SWEEPS_PER_PASS
            return SWEEPS_PER_PASS * max(round(passes), 1)
        if fluid.shapes:
            return fluid.renewal_sweeps
        # S forgets more slowly than g does, and a short run that sampled it more often would understate its error.
        is_sparse = self.stops_by_itself or fluid.move_cost < _CHEAP_MOVE
        return 2 * SWEEPS_PER_PASS if is_sparse or self.bins_of_the_moves else SWEEPS_PER_PASS

    @functools.cached_property
    def samples_per_curve(self) -> int:
        """The number n such that the pair functions are measured in every nth sample.

        It is chosen so that they, and what is measured only with them, take a set share of the CPU time.
        """
        if self._is_costly or (self.fluid.is_placed and not self.stops_by_itself):
            return 1
        others = self.interval * self.fluid.move_cost + self._sample_cost
        cost = self._curve_cost + sum(self._costs[name].work for name in self._only_with_the_curves)
        return max(round(cost / (_FOR_CURVES[self.stops_by_itself] * others)), 1)

    def count(self, measurement: Measurement, frame: Frame, number: int) -> FrameSums:
        """Measure one configuration, which is the sample with this number in its Markov chain, and return the sums.

        The clusters are always measured. The pair functions, and the observables that go with them, are measured only
        if the number is a multiple of `samples_per_curve`, and some observables only in a part of those samples.
        """
        observables = (each.observable for each in measurement.chosen)
        without = [
            each.name
            for each in observables
            if each.curves_apart and number % (each.curves_apart * self.samples_per_curve)
        ]
        if number % self.samples_per_curve == 0:
            return measurement.count(frame, without=without)
        return measurement.count(frame, with_curves=False, without=(*without, *self._only_with_the_curves))

    def default_sweeps(self, seconds: float, patience: int) -> int:
        """The default number of Monte Carlo sweeps: `patience` times as many as a typical CPU makes in `seconds`.

        It is less if fewer samples already give a precise mean cluster size S.
        """
        of_extra_links = sum(cost.work_per_extra_link * cost.extra_links for cost in self._costs.values())
        measuring = self._sample_cost + self._curve_cost / self.samples_per_curve + of_extra_links
        per_sample = self.particles * (self.fluid.move_cost * self.interval + measuring)
        samples = patience * min(seconds * 1e9 / per_sample, _ENOUGH_POINTS / self.particles)
        fewest = _FEWEST_WITH_EXTRA_LINKS if of_extra_links else _FEWEST_SAMPLES_PER_BLOCK
        if self.fluid.is_placed:
            fewest = 1
        return BLOCKS * self.interval * max(round(samples / BLOCKS), fewest * self.samples_per_curve)
