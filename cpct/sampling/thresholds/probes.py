"""A short run of a small box at one density: a rung of the ladder on which a critical loading is bracketed."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpct.clusters.wrapping import CRITICAL_WRAPPING, link_shortfalls
from cpct.ladder.search import Obstacle, Rung, freezing
from cpct.numerics import Array
from cpct.numerics.statistics import Sums, jackknife, picked, summed
from cpct.sampling.ensemble import Ensemble, Runner, Sampling
from cpct.sampling.fluid import Fluid
from cpct.sampling.space import phases
from cpct.sampling.space.pressure import pressure, strain_for
from cpct.sampling.space.spheres import USUAL_FLUCTUATION
from cpct.sampling.starting import walker_maker
from cpct.sampling.thresholds.boxes import Crossings, critical_value
from cpct.sampling.walkers import Walker

_CHAINS, _INTERVAL = 2, 8  # the interval is in sweeps
_EQUILIBRATION, _LONGEST_EQUILIBRATION = 256, 1024  # sweeps
_FEWEST_SAMPLES, _SAMPLES_PER_PATTERN = 16, 4  # a pattern is one of the waves
_ENDLESS = 10**9  # sweeps: a probe may be asked for more samples at any time
# A fluid is jammed if it keeps this much of its pattern over so many sweeps, twice what an equilibration may take.
_REMEMBERS, _LONGEST_WAIT = 0.3, 4096
# The share of a box that should link, and how much that may enlarge it.
_FEWEST_LINKING, _MOST_FOR_THEM = 1 / 3, 30
_LINKS_ACROSS = 7.0  # of rods or platelets


class Effort(NamedTuple):
    particles: int  # unless the fluid needs more
    samples: int  # of each chain; fewer of a larger box
    with_pressure: bool


@dataclass(frozen=True)
class _Pressure(Sums):
    samples: int
    total: float  # of Z


@dataclass(frozen=True)
class _Pattern(Sums):
    samples: int
    speckles: Array
    long_waves: float
    concentration: Array | None


@dataclass(frozen=True)
class _ProbeSums(Sums):
    pressure: _Pressure
    crossings: Crossings | None
    pattern: _Pattern | None


def box_size(fluid: Fluid, usual: int) -> int:
    """With room for the forces and the ranges, and with enough of the particles that link."""
    linking = float(fluid.mixture.fractions @ fluid.mixture.rule.linking)
    enough = math.ceil(usual * min(max(_FEWEST_LINKING / linking, 1), _MOST_FOR_THEM))
    return max(enough, fluid.fewest_particles, fluid.fewest_for_room(fluid.state.d, _LINKS_ACROSS))


class SmallBox:
    """Raises `InputError` if the particles cannot be packed."""

    def __init__(self, fluid: Fluid, effort: Effort, links: bool, runner: Runner) -> None:
        """`links` says whether to measure the surplus; if not, the fluid is known to be connected."""
        particles = (
            box_size(fluid, effort.particles) if links else max(effort.particles, fluid.fewest_particles)
        )
        self.fluid, self.particles, self._links = fluid, particles, links
        self._samples = max(effort.samples * effort.particles // particles, _FEWEST_SAMPLES)
        self._strain = strain_for(fluid) if effort.with_pressure else None
        self._ensemble: Ensemble[Walker] = Ensemble(
            walker_maker(fluid, particles, USUAL_FLUCTUATION), _CHAINS, runner
        )
        self._equilibration = int(min(_EQUILIBRATION, fluid.settling))
        self._ensemble.equilibrate(_LONGEST_EQUILIBRATION, self._equilibration)
        self._waves = phases.Waves(self._ensemble.chains[0])
        self._guesses: dict[Walker, float] = {}
        self.relaxation = self._time_to_forget()
        if phases.may_separate(self._ensemble.chains):  # two phases take long to grow
            self._ensemble.relax(_LONGEST_WAIT)
        self._sampling = Sampling(self._ensemble, self._measure, _ENDLESS, _INTERVAL, "sampling")

    def _time_to_forget(self) -> float:
        """The sweeps in which the chains lose their pattern; infinite if they keep it."""
        chains, waited = self._ensemble.chains, 0
        before = [self._waves.speckles(chain) for chain in chains]
        while waited < _LONGEST_WAIT:
            self._ensemble.relax(waited or self._equilibration // 4)
            waited += waited or self._equilibration // 4
            after = map(self._waves.speckles, chains)
            if np.mean(list(map(self._waves.memory, before, after))) < _REMEMBERS:
                return waited
        return math.inf

    def _measure(self, chain: Walker, number: int) -> _ProbeSums:
        own_pressure = _Pressure(1, pressure(chain, self._strain) if self._strain else math.nan)
        crossings = pattern = None
        if self._links and number < self._samples:
            shortfalls, self._guesses[chain] = link_shortfalls(
                chain.frame(), self.fluid.mixture.rule, self._guesses.get(chain)
            )
            crossings = Crossings([shortfalls])
        if number % _SAMPLES_PER_PATTERN == 0 and number < self._samples:
            concentration = phases.concentration_waves(chain) if self.fluid.is_mixed else None
            pattern = _Pattern(
                1, self._waves.speckles(chain), phases.long_density_waves(chain), concentration
            )
        return _ProbeSums(own_pressure, crossings, pattern)

    def rung(self, longer: int = 1) -> Rung:
        """The pressure is sampled for so many times the usual length."""
        self._sampling.run_to(longer * self._samples)
        self._ensemble.runner.check_stop()
        blocks, state = self._sampling.blocks, self.fluid.state
        pattern, shortfall, error = summed(picked(blocks, lambda sums: sums.pattern)), -math.inf, 0.0
        if self._links:
            crossings = picked(blocks, lambda sums: sums.crossings)
            shortfall, error = critical_value(crossings, CRITICAL_WRAPPING[state.dimension])
        mean = jackknife(
            lambda sums: {"Z": sums.total / sums.samples}, picked(blocks, lambda sums: sums.pressure)
        )
        peak = self._waves.peak(pattern.speckles / pattern.samples)
        obstacle = freezing(peak, state.dimension) or (
            Obstacle.JAMMED if math.isinf(self.relaxation) else None
        )
        long_waves = pattern.long_waves / pattern.samples
        if pattern.concentration is not None:
            concentration = pattern.concentration / pattern.samples
            long_waves = max(long_waves, concentration.max())
            if phases.has_separated(concentration, self._ensemble.chains[0]):
                obstacle = Obstacle.DEMIXED
        return Rung(
            state.density,
            -shortfall,
            float(np.nan_to_num(error)),
            mean["Z"],
            mean["Z_err"],
            peak,
            long_waves,
            obstacle,
        )
