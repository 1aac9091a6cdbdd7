"""Sample the curves and the cluster statistics of a fluid in a periodic box."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cpct.clusters.measurement import FrameSums, Measurement
from cpct.clusters.pair_curves import PairCurves
from cpct.clusters.scan import Scan
from cpct.errors import InputError
from cpct.machine.cpus import algebra_on_one_thread
from cpct.model.conduction import Conductor
from cpct.model.findings import Findings
from cpct.model.frame import Frame
from cpct.model.state import UNIT_BALL
from cpct.numerics import Array
from cpct.numerics.statistics import jackknife, picked, summed
from cpct.sampling.ensemble import (
    BLOCKS,
    Ensemble,
    Runner,
    Samples,
    chain_count,
    is_precise,
    precision_warnings,
    rounding_notes,
    whole_sweeps,
)
from cpct.sampling.fluid import Fluid
from cpct.sampling.line.ring import Ring
from cpct.sampling.room import count_warnings
from cpct.sampling.space.order import shape_warnings
from cpct.sampling.space.packing import fcc_count
from cpct.sampling.space.phases import separation_warnings
from cpct.sampling.space.shapes import HardShapes, settled_alignments
from cpct.sampling.space.spheres import TURN, Spheres, long_wave_strength
from cpct.sampling.walkers import IdealGas, Walker

# Particles in each chain, by dimension. Those of 2D and 3D fill a triangular and an fcc lattice.
_USUAL_PARTICLES = {1: 20_000, 2: 3120, 3: 4000}
_ROOMY = 3  # times as many, at most, to make room for r_max
_IDEAL_POINTS, _MOST_IDEAL_PARTICLES = 20_000_000, 200_000  # in a whole run of the ideal gas, and in a sample
_ENOUGH_POINTS = 3e7  # so many give S to about 0.05%

# The work of a measurement for each particle, in the unit of `Fluid.move_cost`.
_CLUSTER_COST, _SCAN_COST, _TRIPLE_COST = 130, 120, 500
_CIRCUIT_COST, _COST_PER_TUNNELING_LINK = 3500, 1200
# How far tunneling is followed, in decay lengths; and the most links in a default sample of the ideal gas.
_USUAL_CUTOFF, _TUNNELING_LINKS = 11, 2e6
_COST_PER_NEIGHBOR = {1: 3, 2: 4, 3: 5}
_FEWEST_SAMPLES_PER_BLOCK = 8
_CHAINS_OF_A_SHORT_RUN = 4
_CHEAP_MOVE = 80  # below this cost, a measurement after each turn would take most of the time
# The work of the curves over all the rest: in a run of a fixed length, and in one that is after S alone.
_FOR_CURVES = {False: 0.5, True: 0.15}

# Equilibration takes a fifth to a half of a run's sweeps. Small systems can afford more.
_SHORTEST_EQUILIBRATION, _LONGEST_FREE_EQUILIBRATION, _FREE_NANOSECONDS = 128, 4096, 4e9
PATIENCE = 2048  # sweeps, for a fluid that still drifts: a liquid at its triple point needs about 1,000
_FEELS_THE_BOX = 0.01  # S over the number of particles


def pair_cost(reach: float, dimension: int) -> float:
    """The work per particle of the clusters and of a histogram up to `reach` mean spacings."""
    return _CLUSTER_COST + _COST_PER_NEIGHBOR[dimension] * UNIT_BALL[dimension] * reach**dimension


def tunneling_links(fluid: Fluid, conductor: Conductor | None) -> float:
    """About so many for each particle; 0 without tunneling."""
    if not (conductor and conductor.barrier):
        return 0.0
    mixture, state, touching = fluid.mixture, fluid.state, conductor.barrier.touching
    d = touching.d + _USUAL_CUTOFF * conductor.barrier.decay_length
    if mixture.shapes:
        volume = replace(mixture, rule=touching).link_volume(mixture.population(state.dimension), d)
    else:
        volume = UNIT_BALL[state.dimension] * touching.furthest(d) ** state.dimension
    return state.density * volume / 2


def default_particles(
    fluid: Fluid, r_max: float, sweeps: int | None, conductor: Conductor | None = None
) -> int:
    """Enough that the size of the box shows in S less than the noise, and if affordable, room for r_max."""
    state = fluid.state
    usual = _USUAL_PARTICLES[state.dimension]
    if fluid.is_ideal:  # every sweep is a new sample, so few large ones do best
        affordable = int(_TUNNELING_LINKS / max(tunneling_links(fluid, conductor), 1))
        usual = max(min(_IDEAL_POINTS // (sweeps or 1), _MOST_IDEAL_PARTICLES, affordable), usual)
    roomy = (2.05 * max(r_max, state.d) / (state.spacing * fluid.stretch.min())) ** state.dimension
    count = max(
        usual,
        math.ceil(min(roomy, _ROOMY * usual)),
        fluid.fewest_particles,
        fluid.fewest_for_room(state.d),
    )
    return fcc_count(count) if state.dimension == 3 and fluid.packing else count


def walker_maker(
    fluid: Fluid, particles: int, fluctuation: float | None = None
) -> Callable[[np.random.Generator], Walker]:
    """What starts a chain of this fluid from its random numbers. By default, spheres find their own `fluctuation`."""
    if fluid.is_ideal:
        return functools.partial(IdealGas, fluid, particles)
    if fluid.state.dimension == 1:
        return functools.partial(Ring, fluid, particles)
    if fluid.shapes:
        return functools.partial(HardShapes, fluid, particles, start=settled_alignments(fluid))
    return functools.partial(Spheres, fluid, particles, fluctuation=fluctuation or long_wave_strength(fluid))


def turn_of(fluid: Fluid) -> int:
    """The sweeps that a chain of this fluid makes at a time."""
    return 1 if fluid.is_ideal or fluid.shapes or fluid.state.dimension == 1 else TURN


def start(
    fluid: Fluid,
    particles: int,
    sweeps: int | None,
    runner: Runner,
    chains: int | None = None,
    least: int = 0,
) -> Ensemble[Walker]:
    """Equilibrated chains for a run of so many sweeps; None for one that stops when its result is good enough."""
    if particles < fluid.fewest_particles:
        raise InputError(
            f"simulation.particles = {particles} is too few: the box must be twice as long as the forces reach, "
            f"which takes {fluid.fewest_particles}. Raise it, or lower potential.cutoff or potential.neighbors."
        )
    chains = min(chain_count(particles), chains or (BLOCKS if sweeps else _CHAINS_OF_A_SHORT_RUN))
    ensemble = Ensemble(walker_maker(fluid, particles), chains, runner)
    if not fluid.is_ideal:
        affordable = int(_FREE_NANOSECONDS / (chains * particles * fluid.move_cost))
        least = max(least, int(min(_SHORTEST_EQUILIBRATION, fluid.settling)), fluid.parting)
        ensemble.equilibrate(
            most=max((sweeps or 0) // (2 * chains), min(affordable, _LONGEST_FREE_EQUILIBRATION)),
            least=max((sweeps or 0) // (5 * chains), least),
        )
        patience = min(sweeps // 2, PATIENCE) if sweeps else PATIENCE
        if not ensemble.settled and ensemble.equilibration < patience:
            # A few chains that have settled are worth more than many that have not.
            del ensemble.chains[_CHAINS_OF_A_SHORT_RUN:]
            ensemble.settle(patience)
    return ensemble


@dataclass(frozen=True)
class Plan:
    """The size of a run, and the bins in which it reports."""

    fluid: Fluid
    particles: int
    edges: Array  # in the user's unit
    keeps_whole_frame: bool = False  # the last one, and not only enough of it for a figure
    conductor: Conductor | None = None
    is_after_size: bool = False  # it stops when S is good enough

    def __post_init__(self) -> None:
        if (
            self.fluid.mixture.rule.furthest(self.fluid.state.d) > self.half_box
            or self.edges[1] > self.half_box
        ):
            raise InputError(
                f"With simulation.particles = {self.particles}, half the box is {self.half_box:.4g}, less than "
                "system.d or grid.dr. Use more particles."
            )

    @property
    def half_box(self) -> float:
        return self.fluid.half_box(self.particles)

    @property
    def with_triples(self) -> bool:
        fluid = self.fluid
        return fluid.is_ideal and not (fluid.is_mixed or fluid.shapes) and fluid.state.dimension == 3

    def measurement(self, walker: Walker) -> Measurement:
        """For frames like this walker's."""
        rule = self.fluid.mixture.rule
        curves = PairCurves(rule, self.edges, self.fluid.state.density, self.fluid.mixture.names)
        return Measurement(curves, Scan.suited_to([walker.frame()], rule), self.with_triples, self.conductor)

    @property
    def _curve_cost(self) -> float:
        state = self.fluid.state
        cost = pair_cost(min(self.edges[-1], self.half_box) / state.spacing, state.dimension)
        return cost + _TRIPLE_COST * self.with_triples

    @property
    def _sample_cost(self) -> float:
        """Without the curves."""
        cost = _CLUSTER_COST + self.fluid.search_cost
        return cost + _CIRCUIT_COST * bool(self.conductor) + _SCAN_COST * (not self.is_after_size)

    @property
    def interval(self) -> int:
        """Sweeps between samples. The clusters change much in a turn; a circuit costs the work of many."""
        fluid = self.fluid
        if fluid.is_ideal:
            return 1
        if self.conductor:
            return TURN * max(round((self._sample_cost + self._curve_cost) / fluid.move_cost / TURN), 1)
        # S forgets more slowly than g does, and a short run that sampled it more often would understate its error.
        is_sparse = self.is_after_size or fluid.shapes or fluid.move_cost < _CHEAP_MOVE
        return 2 * TURN if is_sparse else TURN

    @functools.cached_property
    def samples_per_curve(self) -> int:
        if self.conductor or (self.fluid.is_ideal and not self.is_after_size):
            return 1
        others = self.interval * self.fluid.move_cost + self._sample_cost
        return max(round(self._curve_cost / (_FOR_CURVES[self.is_after_size] * others)), 1)

    def count(self, measurement: Measurement, frame: Frame, number: int) -> FrameSums:
        """What the sample of this number in its chain adds."""
        with_curves = number % self.samples_per_curve == 0
        return measurement.count(frame, with_curves, with_scan=with_curves or not self.is_after_size)

    def default_sweeps(self, seconds: float, patience: int) -> int:
        """`patience` times what a typical core does in so many seconds, or less if that is enough."""
        tunneling = _COST_PER_TUNNELING_LINK * tunneling_links(self.fluid, self.conductor)
        measuring = self._sample_cost + self._curve_cost / self.samples_per_curve + tunneling
        per_sample = self.particles * (self.fluid.move_cost * self.interval + measuring)
        samples = patience * min(seconds * 1e9 / per_sample, _ENOUGH_POINTS / self.particles)
        fewest = 1 if self.fluid.is_ideal else 2 if tunneling else _FEWEST_SAMPLES_PER_BLOCK
        return BLOCKS * self.interval * max(round(samples / BLOCKS), fewest * self.samples_per_curve)


@algebra_on_one_thread()
def sample_fluid(plan: Plan, asked: int, precision: float | None, runner: Runner) -> Findings:
    """`asked` is simulation.sweeps."""
    sweeps = whole_sweeps(asked, plan.interval, turn_of(plan.fluid))
    ensemble = start(plan.fluid, plan.particles, None if precision else sweeps, runner)
    measurement = plan.measurement(ensemble.chains[0])
    key, name = ("conductivity", "the conductivity") if plan.conductor else ("mean_cluster_size", "S")

    def measure(walker: Walker, number: int) -> FrameSums:
        return plan.count(measurement, walker.frame(), number)

    def enough(blocks: list[list[FrameSums]]) -> bool:
        if plan.conductor:
            values = jackknife(lambda sums: sums.statistics(), picked(blocks, lambda sums: sums.conduction))
        else:
            values = jackknife(lambda sums: {key: sums.mean_size}, picked(blocks, lambda sums: sums.clusters))
        return is_precise(values[key], values[f"{key}_err"], precision or 0.0)

    samples = ensemble.sample(measure, sweeps, plan.interval, "sampling", enough if precision else None)
    findings = findings_of(plan, measurement, measurement.values(samples.blocks), samples, ensemble.chains)
    value, error = findings.scalars[key], findings.scalars[f"{key}_err"]
    warnings = (*findings.warnings, *precision_warnings(name, value, error, precision))
    notes = (*findings.notes, *rounding_notes(asked, samples.sweeps))
    return replace(findings, warnings=warnings, notes=notes, chosen={"simulation.sweeps": samples.sweeps})


def findings_of(
    plan: Plan,
    measurement: Measurement,
    values: dict[str, Any],
    samples: Samples[FrameSums],
    chains: Sequence[Walker],
) -> Findings:
    total = summed(samples.blocks)
    findings = measurement.findings("simulation", values, total)
    mixture = plan.fluid.mixture
    names = mixture.names or [str(kind + 1) for kind in range(len(mixture.fractions))]
    size = {"particles": plan.particles, "sweeps": samples.sweeps, "partial": samples.partial}
    findings = findings.with_cluster_warnings(_cluster_warnings(plan, findings))
    return replace(
        findings,
        scalars={**findings.scalars, **size},
        arrays={
            **findings.arrays,
            **measurement.portrait(chains[0].frame(), names, plan.keeps_whole_frame),
        },
        jumps=mixture.jumps if (mixture.names or not plan.fluid.is_mixed) and not mixture.shapes else (),
        warnings=(
            *samples.warnings,
            *separation_warnings(chains),
            *shape_warnings(plan.fluid, plan.particles, total.orientation),
            *count_warnings(plan.fluid, plan.particles),
            *_grid_warnings(plan),
            *findings.warnings,
        ),
    )


def _grid_warnings(plan: Plan) -> Iterator[str]:
    if plan.edges[-1] > plan.half_box:
        yield (
            f"The box is too small for grid.r_max: curves are unknown (nan) beyond half its side, {plan.half_box:.4g}. "
            "Raise simulation.particles, or lower grid.r_max."
        )


def _cluster_warnings(plan: Plan, findings: Findings) -> Iterator[str]:
    if wrapped := findings.scalars["wrapping_probability"]:
        yield (
            f"In {wrapped:.2%} of the samples a cluster wraps around the box. The mean cluster size and the size "
            "distribution exclude such clusters, so they depend on the box: the fluid is near or past its "
            "percolation threshold, or needs more simulation.particles."
        )
    elif findings.scalars["mean_cluster_size"] > _FEELS_THE_BOX * plan.particles:
        yield "The clusters are so large that their mean size feels the box. Raise simulation.particles."
