"""The rounds of a fit: simulate a small box, and move the potential to the mean of those that the table allows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cpct.errors import InputError, NoSolutionError, Remark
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

_CHAINS = 4
_PARTICLES = 1000  # in each chain, unless the reach needs more
_CELLS_PER_SIDE = 3.01  # the box's side over the reach: with fewer cells, counting the pairs would be slow
INTERVAL = 8  # sweeps between samples
_FIRST_RELAXATION = 128  # the fewest sweeps of each chain at the start
_RELAXATION = 48  # the sweeps of each chain after a step of the potential
_RELAXATION_TIMES = 20  # the correlation times of the pair sums for which a later run equilibrates
_SAMPLES_PER_SPLINE = (3, 6, 12)  # in a round far from the target, near it, and in the last
# The size of a step is δu·J·δu, about the square of the change in βU of one particle.
_LONGEST_STEP = 0.2  # a larger step is shortened to this
_NEAR = 0.01  # below this size the fit is near the target
_ARRIVED = 0.002  # and below this one it has converged
# The relative change of the inverse structure factor in one step, at any wavenumber.
_MOST_SOFTENING, _MOST_STIFFENING = 0.5, 3.0
_WAVES_ARRIVED = 0.3  # below this change the structure factor has converged
_CAUTION = 0.75  # the share of a step that is taken while the fluid still lags behind its potential
_LARGEST_CHANGE = 2.0  # kT, of a coefficient in one step
_DEEPEST = -15.0  # kT: the rounds end once a coefficient falls below this
_HIGHEST_WALL = 25.0  # kT above the highest energy outside the wall
_MOST_ROUNDS = 20  # in one box
_PATIENCE = 5  # the rounds without progress after which a fit is stuck
_WAVE_ROUNDS = 8  # near the target; long waves that still move after those are left to the run's correction
_PROGRESS = 0.7  # a step or a misfit has to shrink by this factor to count as progress
# For speed, a tail of the potential is left out if it is below both of these, when taken as a step.
_NEGLIGIBLE_SIZE = 5e-5
_NEGLIGIBLE_STIFFENING = 0.04
_SMALL_BOX = 3e-7  # the errors of so small a box, as the inverse of a number of particle positions
_FLOOR = 0.003  # of g: a misfit below it counts as none, however small the noise
# Limits on the mean χ² between the simulated g and the table's.
_FAR = 120.0  # above it, a fit is far from the target however short its step
_FAILS = 12.0  # above it, a fit that is stuck has failed
_POOR = 3.2  # above it, the result gets a warning
_ASSUMPTION = Remark(
    "pair-forces-assumed",
    "The clusters are those of the equilibrium fluid with pair forces that has this g(r). That is exact for a "
    "simple fluid, and an approximation for molecules, polymers, mixtures and gels.",
)


@dataclass(frozen=True, eq=False)
class Fit:
    """A pair potential fitted to an input g(r), with the fluid that has it and the last iteration's statistics."""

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
        """The mean χ² between the g(r) simulated in the fit's last iteration and the input g(r)."""
        return misfit(self.target, self.moments, self.solution.level)

    @property
    def relaxation(self) -> int:
        """The number of Monte Carlo sweeps that the fitted fluid needs to forget a random start.

        It is a multiple of the correlation time of the pair statistics in the fit's last iteration, up to a limit.
        """
        return min(round(_RELAXATION_TIMES * INTERVAL * self.moments.slowness), 1024)

    def affordable_sweeps(self, particles: int, seconds: float) -> int:
        """The number of Monte Carlo sweeps of the fitted fluid that a typical CPU makes in `seconds`.

        The box has this many `particles`. The result is at least enough for 256 samples.
        """
        state = self.fluid.state
        cost = INTERVAL * self.fluid.move_cost + pair_cost(self.target.reach / state.spacing, state.dimension)
        return whole_sweeps(INTERVAL * max(round(seconds * 1e9 / (particles * cost)), 256), INTERVAL)

    def describe(self, findings: Findings, temperature: float) -> Findings:
        """A copy of a run's results, with the fitted potential V(r) as a table and the remarks about the fit added."""
        notes = []
        if abs(self.solution.level) > _FLOOR:
            notes.append(
                Remark(
                    "g-level-fitted",
                    f"The input's g lies {self.solution.level:+.2%} off the fluid's; it was rescaled by that.",
                )
            )
        if self.fluid.state.dimension == 1:
            notes.append(
                Remark(
                    "potential-needs-all-neighbors",
                    'To simulate potential.csv as a table, set potential.neighbors = "all".',
                )
            )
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
    """The mean χ² between a simulated g(r) and the input g(r).

    They are compared by their pair sums, which are the integrals of g over each basis spline of the potential. `level`
    is the fraction by which the input g is normalised too high, and is allowed for.
    """
    sums = moments.sums[: target.known] * (1 + level)
    known = target.known
    noise = (
        np.diag(moments.noise)[:known] + np.diag(target.independent_noise) + (target.shifts**2).sum(axis=0)
    )
    return float(
        np.mean((sums - target.sums) ** 2 / (noise + (_FLOOR * np.maximum(sums, target.ideal)) ** 2))
    )


def misfit_warnings(target: Target, moments: Moments, level: float) -> list[Remark]:
    """A warning if the simulated g misses the input g by clearly more than its noise; else none."""
    if (chi2 := misfit(target, moments, level)) < _POOR:
        return []
    return [
        Remark(
            "fit-misses-g",
            f"The fitted fluid misses the input g by more than its noise (mean χ² {chi2:.1f}), "
            f"{target.worst_misfit(moments.sums[: target.known] * (1 + level))}. Check the density and the "
            "normalisation.",
        )
    ]


@algebra_on_one_thread()
def fit_potential(curve: Curve, state: State, runner: Runner) -> Fit:
    """Fit the pair potential whose fluid has the given g(r) at this state, by inverse Monte Carlo.

    Raises NoSolutionError if no such fluid is found.
    """
    waves = Waves.of(Target.of(curve, state))
    (rng,) = runner.generators(1)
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
    """Run the iterations of inverse Monte Carlo in a new box, from a potential with these spline coefficients.

    Each iteration (round) simulates the potential and corrects it towards the input g(r), until the fit converges or
    stalls. `done` is the number of earlier rounds. Returns the fit, and whether it has failed.
    """
    target = waves.target
    state = waves.target.state
    particles = max(
        _PARTICLES, math.ceil((_CELLS_PER_SIDE * target.reach / state.spacing) ** state.dimension)
    )
    ensemble = _started(target, coefficients, particles, runner)
    solution = None
    earlier = None
    stage = 0  # 0 far from the target, 1 near it, and 2 in what may be the last round
    sizes = []
    misfits = []
    for round_number in range(done + 1, done + _MOST_ROUNDS + 1):
        moments = _simulated(ensemble, target, _SAMPLES_PER_SPLINE[stage] * len(coefficients), round_number)
        pooled = moments.pooled_with(earlier.response, 2 * earlier.samples) if earlier else moments
        # Far from the target, a round says little about the long waves. They then stay as they are, and not at 0.
        beyond_prior = coefficients if stage else np.zeros_like(coefficients)
        solution = Posterior.near(beyond_prior, pooled, target, _SMALL_BOX).solve(rng, solution)
        step = solution.coefficients - beyond_prior
        sizes.append(float(step @ moments.response @ step))
        misfits.append(misfit(target, moments, solution.level))
        stiffening = float(np.abs(waves.stiffening(step)).max())
        coefficients = _without_faint_tail(
            coefficients + _limited_step(step if stage else _CAUTION * step, sizes[-1], waves),
            waves,
            pooled.response,
        )
        # A step is also short where the linear response is not trusted, far from the target. So g has a say.
        is_near = sizes[-1] < _NEAR and misfits[-1] < _FAR
        waves_rest = stiffening < _WAVES_ARRIVED or sum(chi2 < _FAR for chi2 in misfits) > _WAVE_ROUNDS
        has_arrived = is_near and sizes[-1] < _ARRIVED and waves_rest
        is_stuck = _stagnates(sizes) and _stagnates([max(chi2, _POOR) for chi2 in misfits])
        if (stage == 2 and has_arrived) or is_stuck or coefficients.min() < _DEEPEST:
            break
        earlier = pooled
        stage = 2 if has_arrived else int(is_near)
        _change_forces(ensemble, _fluid(target, coefficients))
    assert solution is not None
    has_failed = not is_near or (is_stuck and misfits[-1] > _FAILS)
    return Fit(waves, coefficients, _fluid(target, coefficients), moments, solution, round_number), has_failed


def _stagnates(history: list[float]) -> bool:
    """Whether a quantity that should shrink has made no progress in the last `_PATIENCE` rounds."""
    recent, earlier = history[-_PATIENCE:], history[:-_PATIENCE]
    return bool(earlier) and min(recent) > _PROGRESS * min(earlier)


def _fluid(target: Target, coefficients: Array) -> Fluid:
    """The fluid whose pair potential has these spline coefficients, at the density and state of the input g(r)."""
    return Fluid(Mixture.pure(tabulated(*target.rows(coefficients)), target.state.d), target.state)


def _started(target: Target, coefficients: Array, particles: int, runner: Runner) -> Ensemble[Walker]:
    """Start and equilibrate the Markov chains with which a potential is fitted to a g(r), and return them.

    Their potential has the given spline coefficients. Raises NoSolutionError if the hard cores cannot be packed.
    """
    try:
        ensemble = Ensemble(walker_maker(_fluid(target, coefficients), particles), _CHAINS, runner)
    except InputError:
        raise NoSolutionError(
            f"No fluid has the g(r) of {target.curve.name} at the density {target.state.density:g}: particles with "
            f"its hard core of {target.edges[0]:.4g} do not fit. Check the density, the dimension and the unit."
        ) from None
    ensemble.equilibrate(most=PATIENCE // 2, least=_FIRST_RELAXATION)
    return ensemble


def _change_forces(ensemble: Ensemble[Walker], fluid: Fluid) -> None:
    """Give all chains the potential of another fluid, and let them relax under it."""
    for chain in ensemble.chains:
        chain.fluid = fluid
    ensemble.relax(_RELAXATION)


def _simulated(ensemble: Ensemble[Walker], target: Target, samples: int, round_number: int) -> Moments:
    """Sample the Markov chains for one iteration of the fit of a potential to a g(r).

    Returns the mean, the response and the noise of the pair sums (each basis spline of the potential, summed over all
    pairs), from about `samples` samples.
    """
    stage = f"fitting g, round {round_number}"
    taken = ensemble.sample(
        lambda walker, _: FitSums.of(target.sums_in(walker.frame())), samples * INTERVAL, INTERVAL, stage
    )
    ensemble.runner.check_stop()
    return Moments.of(taken.blocks, ensemble.chains[0].particles)


def _limited_step(step: Array, size: float, waves: Waves) -> Array:
    """A proposed change δu of the potential's spline coefficients, shortened to where linear response holds.

    `size` is δu·J·δu of the whole change, with the response matrix J: about the square of the change in one particle's
    βU. The change is scaled as a whole; only within the repulsive wall are its entries also clipped.
    """
    stiffening = waves.stiffening(step)
    target = waves.target
    excess = max(
        np.abs(step[target.outside_wall]).max(initial=0.0) / _LARGEST_CHANGE,
        math.sqrt(size / _LONGEST_STEP),
        -stiffening.min() / _MOST_SOFTENING,
        stiffening.max() / _MOST_STIFFENING,
    )
    return np.clip(step / max(excess, 1.0), -_LARGEST_CHANGE, _LARGEST_CHANGE)


def _without_faint_tail(coefficients: Array, waves: Waves, response: Array) -> Array:
    """A potential's spline coefficients, with its negligible tail set to 0 and its repulsive wall capped.

    The tail is the longest run of outermost coefficients that hardly changes the fluid's structure.
    """
    highest = _HIGHEST_WALL + coefficients[waves.target.outside_wall].max(initial=0.0)
    for first in range(len(coefficients)):
        tail = coefficients * (np.arange(len(coefficients)) >= first)
        if (
            tail @ response @ tail < _NEGLIGIBLE_SIZE
            and np.abs(waves.stiffening(tail)).max() < _NEGLIGIBLE_STIFFENING
        ):
            return np.minimum(coefficients - tail, highest)
    return np.minimum(coefficients, highest)
