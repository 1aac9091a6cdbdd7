"""The rounds of a fit: simulate a small box, and move the potential to the mean of those that the table allows."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from cpct.errors import InputError, NoSolutionError, Remark
from cpct.machine.cpus import algebra_on_one_thread
from cpct.model.curve import Curve
from cpct.model.findings import Findings
from cpct.model.state import State
from cpct.numerics import Array
from cpct.sampling.ensemble import Ensemble, Runner, whole_sweeps
from cpct.sampling.fluid import Fluid
from cpct.sampling.inversion.chains import change_forces, fluid_of, started
from cpct.sampling.inversion.moments import FitSums, Moments
from cpct.sampling.inversion.posterior import SHORT_WALK, Posterior, Solution
from cpct.sampling.inversion.start import Waves
from cpct.sampling.inversion.target import Target
from cpct.sampling.plan import pair_cost
from cpct.sampling.starting import PATIENCE
from cpct.sampling.walkers import Walker

_PARTICLES = 1000  # in each chain, unless the reach needs more
INTERVAL = 8  # sweeps between samples
_RELAXATION_TIMES = 20  # the correlation times of the pair sums for which a later run equilibrates
# The samples of a round, for each spline.
_SAMPLES_FAR = 3  # from the target
_SAMPLES_NEAR = 6
_SAMPLES_TO_POLISH = 12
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
    moments: Moments  # of the last round in the small box
    solution: Solution
    rounds: int
    ensemble: Ensemble[Walker]  # the chains of the small box

    @functools.cached_property
    def fluid(self) -> Fluid:
        return fluid_of(self.target, self.coefficients)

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

    def moved_to(self, solution: Solution, response: Array) -> "Fit":
        """A copy of this fit after one more round, which has found this `solution` and this matrix J as `response`."""
        step = solution.coefficients - self.coefficients
        moved = self.coefficients + _limited_step(step, float(step @ response @ step), self.waves)
        coefficients = _without_faint_tail(moved, self.waves, response)
        return replace(self, coefficients=coefficients, solution=solution, rounds=self.rounds + 1)

    def recorded_in(self, findings: Findings) -> Findings:
        """A copy of a run's results, with the number of rounds and the table of the potential, in kT, added."""
        r, energy = self.target.rows(self.coefficients)
        return replace(
            findings,
            scalars={**findings.scalars, "fit_rounds": self.rounds},
            tables={**findings.tables, "potential": {"r": r, "V": energy}},
        )

    def describe(self, findings: Findings, temperature: float) -> Findings:
        """A copy of a run's results, with the remarks about the fit, and its potential in the unit of `temperature`.

        The run has recorded that potential itself, since it may have improved on this fit.
        """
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
        potential = findings.tables["potential"]
        return replace(
            findings,
            method="inverse-monte-carlo",
            tables={**findings.tables, "potential": {**potential, "V": potential["V"] * temperature}},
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
            f"{target.worst_misfit(moments.sums[: target.known] * (1 + level))}. The fit may have failed, so try "
            "another simulation.seed. If the miss stays, no fluid with pair forces may have this g at this density.",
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
            f"{target.worst_misfit(fit.moments.sums[: target.known])}. If another simulation.seed fails too, check "
            "the density, the dimension and the unit, and that the sample was a fluid in equilibrium, not a crystal."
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
    ensemble = _small_box(waves, coefficients, runner)
    solution = None
    earlier = None
    was_near = False
    sizes = []
    misfits = []
    for round_number in range(done + 1, done + _MOST_ROUNDS + 1):
        samples = (_SAMPLES_NEAR if was_near else _SAMPLES_FAR) * len(coefficients)
        moments = _simulated(ensemble, target, samples, round_number)
        pooled = moments.pooled_with(earlier.response, 2 * earlier.samples) if earlier else moments
        # Far from the target, a round says little about the long waves. They then stay as they are, and not at 0.
        beyond_prior = coefficients if was_near else np.zeros_like(coefficients)
        solution = Posterior.near(beyond_prior, pooled, target, _SMALL_BOX).solve(rng, solution, SHORT_WALK)
        step = solution.coefficients - beyond_prior
        sizes.append(float(step @ moments.response @ step))
        misfits.append(misfit(target, moments, solution.level))
        stiffening = float(np.abs(waves.stiffening(step)).max())
        coefficients = _without_faint_tail(
            coefficients + _limited_step(step if was_near else _CAUTION * step, sizes[-1], waves),
            waves,
            pooled.response,
        )
        # A step is also short where the linear response is not trusted, far from the target. So g has a say.
        is_near = sizes[-1] < _NEAR and misfits[-1] < _FAR
        waves_rest = stiffening < _WAVES_ARRIVED or sum(chi2 < _FAR for chi2 in misfits) > _WAVE_ROUNDS
        # Where pairs are rare, even a large change of the potential makes a short step.
        still_improves = was_near and _POOR < misfits[-1] < _PROGRESS * misfits[-2]
        has_arrived = was_near and is_near and sizes[-1] < _ARRIVED and waves_rest and not still_improves
        is_stuck = _stagnates(sizes) and _stagnates([max(chi2, _POOR) for chi2 in misfits])
        if has_arrived or is_stuck or coefficients.min() < _DEEPEST:
            break
        earlier = pooled
        was_near = is_near
        change_forces(ensemble, fluid_of(target, coefficients))
    assert solution is not None
    has_failed = not is_near or (is_stuck and misfits[-1] > _FAILS)
    return Fit(waves, coefficients, pooled, solution, round_number, ensemble), has_failed


@algebra_on_one_thread()
def polished(fit: Fit) -> Fit:
    """Improve a fit by one more round, a long one, for a run that cannot correct the potential as it goes."""
    target = fit.target
    change_forces(fit.ensemble, fit.fluid)
    moments = _simulated(fit.ensemble, target, _SAMPLES_TO_POLISH * len(fit.coefficients), fit.rounds + 1)
    pooled = moments.pooled_with(fit.moments.response, 2 * fit.moments.samples)
    (rng,) = fit.ensemble.runner.generators(1)
    solution = Posterior.near(fit.coefficients, pooled, target, _SMALL_BOX).solve(
        rng, fit.solution, SHORT_WALK
    )
    return replace(fit.moved_to(solution, pooled.response), moments=pooled)


def _stagnates(history: list[float]) -> bool:
    """Whether a quantity that should shrink has made no progress in the last `_PATIENCE` rounds."""
    recent, earlier = history[-_PATIENCE:], history[:-_PATIENCE]
    return bool(earlier) and min(recent) > _PROGRESS * min(earlier)


def _small_box(waves: Waves, coefficients: Array, runner: Runner) -> Ensemble[Walker]:
    """Start and equilibrate the Markov chains with which a potential is fitted to a g(r), and return them.

    Their potential has the given spline coefficients. Raises NoSolutionError if the hard cores cannot be packed.
    """
    target = waves.target
    particles = max(_PARTICLES, target.fewest_particles)
    try:
        return started(waves, fluid_of(target, coefficients), particles, runner, most=PATIENCE // 2)
    except InputError:
        raise NoSolutionError(
            f"No fluid has the g(r) of {target.curve.name} at the density {target.state.density:g}: particles with "
            f"its hard core of {target.edges[0]:.4g} do not fit. Check the density, the dimension and the unit."
        ) from None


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
