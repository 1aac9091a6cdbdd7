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
from cpct.sampling.space.bond_moves import Insertions
from cpct.sampling.space.pressure import pressure, strain_for
from cpct.sampling.space.spheres import USUAL_FLUCTUATION, Spheres
from cpct.sampling.starting import walker_maker
from cpct.sampling.thresholds.crossings import Crossings, critical_value
from cpct.sampling.walkers import Walker
from cpct.sampling.width import fewest_for_room

_CHAINS = 2
_INTERVAL = 8  # sweeps between two samples
_EQUILIBRATION, _LONGEST_EQUILIBRATION = 256, 1024  # sweeps
_FEWEST_SAMPLES = 16  # of each chain, however large the box
_SAMPLES_PER_PATTERN = 4  # the waves of density and concentration are measured in one of so many samples
_ENDLESS = 10**9  # sweeps: a probe may be asked for more samples at any time
_REMEMBERS = 0.3  # the correlation of its speckle pattern below which a fluid has forgotten a configuration
_LONGEST_WAIT = 4096  # sweeps, twice what an equilibration may take: a fluid that remembers longer is jammed
_FEWEST_LINKING = 1 / 3  # the particles that can link should number at least this share of a usual box
_MOST_ENLARGEMENT = 30  # the largest factor by which a box grows for that
_LINKS_ACROSS = 7.0  # the width of a box of rods or platelets, in typical links


class Effort(NamedTuple):
    """The size and the length of a short simulation at one density, and whether it measures the pressure."""

    particles: int  # unless the fluid needs more
    samples: int  # of each chain; fewer of a larger box
    with_pressure: bool


@dataclass(frozen=True)
class _Pressure(Sums):
    """The sums over some samples that give the equation of state."""

    samples: int
    total: float  # of the compressibility factor Z = βP/ρ
    insertions: Insertions | None  # for the chemical potential, if there are narrow wells

    def means(self) -> dict[str, float]:
        """Z, and the excess chemical potential βμ or else nan."""
        potential = self.insertions.excess_potential if self.insertions else math.nan
        return {"Z": self.total / self.samples, "mu": potential}


@dataclass(frozen=True)
class _Pattern(Sums):
    """The sums over some samples of the structure factors that show freezing and demixing (see `phases`).

    They are those of the density, near the main peak and at the longest waves, and that of a mixture's concentration.
    """

    samples: int
    speckles: Array
    long_waves: float
    concentration: Array | None


@dataclass(frozen=True)
class _ProbeSums(Sums):
    """The summed measurements of a short simulation at one density: its pressure, connectivity and structure.

    `crossings` holds ln(links needed for a cluster to wrap / links present) of each sample, from `link_shortfalls`.
    """

    pressure: _Pressure
    crossings: Crossings | None
    pattern: _Pattern | None


def box_size(fluid: Fluid, usual: int) -> int:
    """The number of particles for a small, exploratory simulation box: `usual`, or more if the fluid needs it.

    More are needed to make room for long forces or connectivity ranges, or if only a small share of the particles can
    link.
    """
    linking = float(fluid.mixture.fractions @ fluid.mixture.rule.linking)
    enough = math.ceil(usual * min(max(_FEWEST_LINKING / linking, 1), _MOST_ENLARGEMENT))
    return max(enough, fluid.fewest_particles, fewest_for_room(fluid, fluid.state.d, _LINKS_ACROSS))


class SmallBox:
    """A short simulation of a small box at one density, which tells whether the fluid percolates and is uniform."""

    def __init__(self, fluid: Fluid, effort: Effort, links: bool, runner: Runner) -> None:
        """Start and equilibrate the box. Raises `InputError` if the particles cannot be packed.

        `links` says whether to measure how far the fluid is from percolating; if not, it is known to percolate.
        """
        particles = (
            box_size(fluid, effort.particles) if links else max(effort.particles, fluid.fewest_particles)
        )
        self.fluid = fluid
        self.particles = particles
        self._links = links
        self._samples = max(effort.samples * effort.particles // particles, _FEWEST_SAMPLES)
        self._strain = strain_for(fluid) if effort.with_pressure else None
        self._ensemble: Ensemble[Walker] = Ensemble(
            walker_maker(fluid, particles, USUAL_FLUCTUATION), _CHAINS, runner
        )
        self._equilibration = int(min(_EQUILIBRATION, fluid.settling_sweeps))
        self._ensemble.equilibrate(_LONGEST_EQUILIBRATION, self._equilibration)
        self._waves = phases.Waves(self._ensemble.chains[0])
        self._guesses: dict[Walker, float] = {}
        self.relaxation = self._time_to_forget()
        if phases.may_separate(self._ensemble.chains):  # two phases take long to grow
            self._ensemble.relax(_LONGEST_WAIT)
        self._sampling = Sampling(self._ensemble, self._measure, _ENDLESS, _INTERVAL, "sampling")

    def _time_to_forget(self) -> float:
        """Run the Markov chains until they have forgotten their present configuration, and return the sweeps taken.

        That is judged by the correlation of their speckle patterns (the structure factor at single wave vectors). The
        result is inf if they still remember it after `_LONGEST_WAIT` sweeps.
        """
        chains = self._ensemble.chains
        waited = 0
        before = [self._waves.speckles(chain) for chain in chains]
        while waited < _LONGEST_WAIT:
            self._ensemble.relax(waited or self._equilibration // 4)
            waited += waited or self._equilibration // 4
            after = map(self._waves.speckles, chains)
            if np.mean(list(map(self._waves.memory, before, after))) < _REMEMBERS:
                return waited
        return math.inf

    def _measure(self, chain: Walker, number: int) -> _ProbeSums:
        """Measure the pressure, the connectivity and the structure factors of a Markov chain's present configuration.

        The connectivity and the pressure are measured only if they were asked for, and the structure factors in one
        sample of a few. Once the sample's `number` passes the usual length of the run, only the pressure is measured.
        """
        pressure_sums = _Pressure(1, math.nan, None)
        if self._strain:
            insertions = chain.insertions() if isinstance(chain, Spheres) else None
            pressure_sums = _Pressure(1, pressure(chain, self._strain), insertions)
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
        return _ProbeSums(pressure_sums, crossings, pattern)

    def rung(self, longer: int = 1) -> Rung:
        """Sample the box, and return what the search for a percolation threshold needs to know of its density.

        That is ln(links / links needed to percolate), the pressure, the structure factor at its peak and at long waves,
        and whether the fluid has frozen, jammed or demixed. The pressure is sampled for `longer` times the usual
        length. Samples from earlier calls are kept.
        """
        self._sampling.run_to(longer * self._samples)
        self._ensemble.runner.check_stop()
        blocks = self._sampling.blocks
        state = self.fluid.state
        pattern = summed(picked(blocks, lambda sums: sums.pattern))
        shortfall = -math.inf
        error = 0.0
        if self._links:
            crossings = picked(blocks, lambda sums: sums.crossings)
            shortfall, error = critical_value(crossings, CRITICAL_WRAPPING[state.dimension])
        mean = jackknife(_Pressure.means, picked(blocks, lambda sums: sums.pressure))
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
            mean["mu"],
            mean["mu_err"],
        )
