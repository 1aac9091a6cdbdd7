"""The rounds of a fit: simulate a small box, and move the potential to the mean of those that the table allows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cpct.errors import InputError, NoSolutionError
from cpct.machine.cpus import algebra_on_one_thread
from cpct.model.curve import Curve
from cpct.model.findings import Findings
from cpct.model.mixture import Mixture
from cpct.model.potentials import tabulated
from cpct.model.state import State
from cpct.numerics import Array
from cpct.sampling.ensemble import Ensemble, Runner, whole_sweeps
from cpct.sampling.fluid import Fluid
from cpct.sampling.inversion.moments import FitSums, Moments
from cpct.sampling.inversion.posterior import Posterior, Solution
from cpct.sampling.inversion.start import Waves
from cpct.sampling.inversion.target import Target
from cpct.sampling.plan import pair_cost
from cpct.sampling.starting import PATIENCE, walker_maker
from cpct.sampling.walkers import Walker

_CHAINS, _PARTICLES = 4, 1000
_CELLS_PER_SIDE = 3.01  # as wide as the reach: with fewer, counting the pairs would be slow
INTERVAL = 8  # sweeps between samples
_FIRST_RELAXATION, _RELAXATION = 128, 48  # sweeps of each chain, at least at the start, and after a step
_RELAXATION_TIMES = 20
_SAMPLES_PER_SPLINE = (3, 6, 12)  # in a round far from the target, near it, and in the last
# The size of a step is δu·J·δu, about the square of the change in βU of one particle.
_LONGEST_STEP, _NEAR, _ARRIVED = 0.2, 0.01, 0.002
_MOST_SOFTENING, _MOST_STIFFENING, _WAVES_ARRIVED = 0.5, 3.0, 0.3  # of any wave in one step, relative
_CAUTION = 0.75  # the share of a step that is taken while the fluid still lags behind its potential
_LARGEST_CHANGE, _DEEPEST = 2.0, -15.0  # kT, of a coefficient
_HIGHEST_WALL = 25.0  # kT above the highest energy outside the wall
_MOST_ROUNDS, _PATIENCE = 20, 5  # and so many without progress
_WAVE_ROUNDS = 8  # near the target; long waves that still move after those are left to the run's correction
_PROGRESS = 0.7  # a step or a misfit has to shrink by this factor to count as that
_NEGLIGIBLE_SIZE, _NEGLIGIBLE_STIFFENING = 5e-5, 0.04  # of a tail that is left out, for speed
_SMALL_BOX = 3e-7  # its own errors, as the inverse of a number of particle positions
_FLOOR = 0.003  # of g: a misfit below it counts as none, however small the noise
_FAR, _FAILS, _POOR = 120.0, 12.0, 3.2  # mean χ²
_ASSUMPTION = (
    "The clusters are those of the equilibrium fluid with pair forces that has this g(r). That is exact for a "
    "simple fluid, and an approximation for molecules, polymers, mixtures and gels."
)


@dataclass(frozen=True, eq=False)
class Fit:
    waves: Waves
    coefficients: Array  # of the fluid's potential
    fluid: Fluid
    moments: Moments  # of the last round
    solution: Solution
    rounds: int

    @property
    def target(self) -> Target:
        return self.waves.target

    @property
    def chi2(self) -> float:
        return misfit(self.target, self.moments, self.solution.level)

    @property
    def relaxation(self) -> int:
        """The sweeps in which a random start forgets itself, judged by how slowly the pair sums did."""
        return min(round(_RELAXATION_TIMES * INTERVAL * self.moments.slowness), 1024)

    def affordable_sweeps(self, particles: int, seconds: float) -> int:
        state = self.fluid.state
        cost = INTERVAL * self.fluid.move_cost + pair_cost(self.target.reach / state.spacing, state.dimension)
        return whole_sweeps(INTERVAL * max(round(seconds * 1e9 / (particles * cost)), 256), INTERVAL)

    def describe(self, findings: Findings, temperature: float) -> Findings:
        """The findings of a run of this fluid, with its potential."""
        notes = []
        if abs(self.solution.level) > _FLOOR:
            notes.append(
                f"The input's g lies {self.solution.level:+.2%} off the fluid's; it was rescaled by that."
            )
        if self.fluid.state.dimension == 1:
            notes.append('To simulate potential.csv as a table, set potential.neighbors = "all".')
        r, energy = self.target.rows(self.coefficients)
        return replace(
            findings,
            method="inverse-monte-carlo",
            scalars={**findings.scalars, "fit_rounds": self.rounds},
            tables={**findings.tables, "potential": {"r": r, "V": energy * temperature}},
            warnings=(*findings.warnings, _ASSUMPTION),
            notes=(*findings.notes, *notes),
        )


def misfit(target: Target, moments: Moments, level: float) -> float:
    """The mean χ² between the simulated g and the table's."""
    sums, known = moments.sums[: target.known] * (1 + level), target.known
    noise = (
        np.diag(moments.noise)[:known] + np.diag(target.independent_noise) + (target.shifts**2).sum(axis=0)
    )
    return float(
        np.mean((sums - target.sums) ** 2 / (noise + (_FLOOR * np.maximum(sums, target.ideal)) ** 2))
    )


def misfit_warnings(target: Target, moments: Moments, level: float) -> list[str]:
    if (chi2 := misfit(target, moments, level)) < _POOR:
        return []
    return [
        f"The fitted fluid misses the input g by more than its noise (mean χ² {chi2:.1f}), "
        f"{target.worst_misfit(moments.sums[: target.known] * (1 + level))}. Check the density and the normalisation."
    ]


@algebra_on_one_thread()
def fit_potential(curve: Curve, state: State, runner: Runner) -> Fit:
    waves, (rng,) = Waves.of(Target.of(curve, state)), runner.generators(1)
    target = waves.target
    fit, has_failed = _rounds(waves, waves.first_potential(), 0, rng, runner)
    if has_failed and fit.chi2 < _FAR:
        # A step to too strong an attraction may have opened a bubble, which then outlasts it by many rounds.
        fit, has_failed = _rounds(waves, fit.coefficients, fit.rounds, rng, runner)
    if has_failed:
        raise NoSolutionError(
            f"No fluid with pair forces was found that reproduces {curve.name} at the density {state.density:g}: after "
            f"{fit.rounds} rounds the mean χ² is {fit.chi2:.3g}, "
            f"{target.worst_misfit(fit.moments.sums[: target.known])}. Check the density, the dimension and the unit, "
            "and that the sample was a fluid in equilibrium, not a crystal."
        )
    return fit


def _rounds(
    waves: Waves, coefficients: Array, done: int, rng: np.random.Generator, runner: Runner
) -> tuple[Fit, bool]:
    """In a new box, after so many earlier rounds. Also returns whether the fit has failed."""
    target, state = waves.target, waves.target.state
    particles = max(
        _PARTICLES, math.ceil((_CELLS_PER_SIDE * target.reach / state.spacing) ** state.dimension)
    )
    ensemble = _started(target, coefficients, particles, runner)
    solution, earlier, stage, sizes, misfits = None, None, 0, [], []
    for turn in range(done + 1, done + _MOST_ROUNDS + 1):
        moments = _simulated(ensemble, target, _SAMPLES_PER_SPLINE[stage] * len(coefficients), turn)
        pooled = moments.pooled_with(earlier.response, 2 * earlier.samples) if earlier else moments
        # Far from the target, a round says little about the long waves. They then stay as they are, and not at 0.
        beyond_prior = coefficients if stage else np.zeros_like(coefficients)
        solution = Posterior.near(beyond_prior, pooled, target, _SMALL_BOX).solve(rng, solution)
        step = solution.coefficients - beyond_prior
        sizes.append(float(step @ moments.response @ step))
        misfits.append(misfit(target, moments, solution.level))
        stiffening = float(np.abs(waves.stiffening(step)).max())
        coefficients = _without_faint_tail(
            coefficients + _safe(step if stage else _CAUTION * step, sizes[-1], waves), waves, pooled.response
        )
        # A step is also short where the linear response is not trusted, far from the target. So g has a say.
        is_near = sizes[-1] < _NEAR and misfits[-1] < _FAR
        waves_rest = stiffening < _WAVES_ARRIVED or sum(chi2 < _FAR for chi2 in misfits) > _WAVE_ROUNDS
        has_arrived = is_near and sizes[-1] < _ARRIVED and waves_rest
        is_stuck = _stagnates(sizes) and _stagnates([max(chi2, _POOR) for chi2 in misfits])
        if (stage == 2 and has_arrived) or is_stuck or coefficients.min() < _DEEPEST:
            break
        earlier, stage = pooled, 2 if has_arrived else int(is_near)
        _change_forces(ensemble, _fluid(target, coefficients))
    assert solution is not None
    has_failed = not is_near or (is_stuck and misfits[-1] > _FAILS)
    return Fit(waves, coefficients, _fluid(target, coefficients), moments, solution, turn), has_failed


def _stagnates(history: list[float]) -> bool:
    recent, earlier = history[-_PATIENCE:], history[:-_PATIENCE]
    return bool(earlier) and min(recent) > _PROGRESS * min(earlier)


def _fluid(target: Target, coefficients: Array) -> Fluid:
    return Fluid(Mixture.pure(tabulated(*target.rows(coefficients)), target.state.d), target.state)


def _started(target: Target, coefficients: Array, particles: int, runner: Runner) -> Ensemble[Walker]:
    try:
        ensemble = Ensemble(walker_maker(_fluid(target, coefficients), particles), _CHAINS, runner)
    except InputError:
        raise NoSolutionError(
            f"No fluid has the g(r) of {target.curve.name} at the density {target.state.density:g}: particles with "
            f"its core of {target.edges[0]:.4g} do not fit. Check the density, the dimension and the unit."
        ) from None
    ensemble.equilibrate(most=PATIENCE // 2, least=_FIRST_RELAXATION)
    return ensemble


def _change_forces(ensemble: Ensemble[Walker], fluid: Fluid) -> None:
    for chain in ensemble.chains:
        chain.fluid = fluid
    ensemble.relax(_RELAXATION)


def _simulated(ensemble: Ensemble[Walker], target: Target, samples: int, turn: int) -> Moments:
    stage = f"fitting g, round {turn}"
    found = ensemble.sample(
        lambda walker, _: FitSums.of(target.sums_in(walker.frame())), samples * INTERVAL, INTERVAL, stage
    )
    ensemble.runner.check_stop()
    return Moments.of(found.blocks, ensemble.chains[0].particles)


def _safe(step: Array, size: float, waves: Waves) -> Array:
    """As much of the step as the linear response can be trusted with. Only in the wall is its shape changed."""
    stiffening, target = waves.stiffening(step), waves.target
    excess = max(
        np.abs(step[target.outside_wall]).max(initial=0.0) / _LARGEST_CHANGE,
        math.sqrt(size / _LONGEST_STEP),
        -stiffening.min() / _MOST_SOFTENING,
        stiffening.max() / _MOST_STIFFENING,
    )
    return np.clip(step / max(excess, 1.0), -_LARGEST_CHANGE, _LARGEST_CHANGE)


def _without_faint_tail(coefficients: Array, waves: Waves, response: Array) -> Array:
    highest = _HIGHEST_WALL + coefficients[waves.target.outside_wall].max(initial=0.0)
    for first in range(len(coefficients)):
        tail = coefficients * (np.arange(len(coefficients)) >= first)
        if (
            tail @ response @ tail < _NEGLIGIBLE_SIZE
            and np.abs(waves.stiffening(tail)).max() < _NEGLIGIBLE_STIFFENING
        ):
            return np.minimum(coefficients - tail, highest)
    return np.minimum(coefficients, highest)
