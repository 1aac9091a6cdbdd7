"""S or the threshold of a fitted fluid, with what the table leaves undetermined.

The run measures its own pair sums too. They say how the potential would still have to change, and the
linear response carries that change, and the spread of all the potentials that the table allows, into the result.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cpct.clusters.measurement import FrameSums, Measurement
from cpct.errors import InputError, Remark
from cpct.machine.cpus import algebra_on_one_thread
from cpct.model.findings import Findings
from cpct.model.frame import Frame
from cpct.model.state import range_scalars
from cpct.numerics import Array
from cpct.numerics.statistics import Sums, jackknife, picked, summed
from cpct.sampling.bulk import findings_of
from cpct.sampling.ensemble import Runner, precision_warnings, rounding_notes, whole_sweeps
from cpct.sampling.inversion.moments import FitSums, Moments
from cpct.sampling.inversion.posterior import Posterior
from cpct.sampling.inversion.propagation import KeptSample, with_potential_error
from cpct.sampling.inversion.rounds import INTERVAL, Fit, misfit, misfit_warnings
from cpct.sampling.plan import Plan
from cpct.sampling.starting import start, sweeps_per_pass
from cpct.sampling.thresholds.boxes import Boxes, findings_of_boxes, range_measure
from cpct.sampling.walkers import Walker

_SAMPLES_PER_SPLINE = 6  # before which the response is too noisy to stop on
_SHARE_OF_BLUR = 0.5  # of what that noise adds to the variance: so much stays uncertain
_KEPT_SAMPLES = 64  # of each chain: the samples that are kept whole, to learn how every other result responds
_NEGLIGIBLE = 0.6  # of the table's error: a sampling error below it adds less than a sixth
_DOMINANT = 2.0  # times the sampling error, from which on the table's is worth a remark
_BELOW_THE_MODEL = {"S": 0.005, "d_c": 0.0004}  # smaller relative errors drown in those of a finite box
_WORTH_A_REMARK = {"S": 0.02, "d_c": 0.002}  # the least relative error from the table that draws a warning
_SOFT_WAVES = 0.6  # the relative miss in the structure factor that draws a warning


class Goal(NamedTuple):
    """The stopping rule of a simulation of a fluid that was fitted to a g(r): its most sweeps and its precision."""

    sweeps: int  # the most that the run makes
    precision: float | None  # the relative error that is asked for
    # Whether to end, even without a precision, once more sampling would hardly shrink the error.
    may_stop: bool

    @property
    def stops(self) -> bool:
        """Whether the run may end before it has made all its sweeps."""
        return self.may_stop or self.precision is not None

    def is_met(self, sampling: float, table: float, name: str) -> bool:
        """Whether a run's result is precise enough for it to stop.

        `name` is the result, "S" (mean cluster size) or "d_c" (critical range). `sampling` is its relative statistical
        error, and `table` the relative error that the input g(r) leaves. The run stops when the two together are within
        the precision asked for. If there is none, or `table` alone exceeds it, the run stops once `sampling` is
        negligible.
        """
        if self.precision is not None and table < self.precision:
            return not math.hypot(sampling, table) > self.precision
        return not sampling > max(_NEGLIGIBLE * table, 0.0 if self.precision else _BELOW_THE_MODEL[name])


class Correction(NamedTuple):
    """The correction of a simulated result for the misfit that remains in a potential fitted to a g(r).

    The result is the mean cluster size S or the critical range d_c. This holds the shift of its logarithm, and its
    relative errors.
    """

    shift: float  # to be added to the logarithm
    shift_error: float  # from the noise of the response
    sampling_error: float  # of the corrected mean, `shift_error` included
    table_error: float  # from the spread of the potentials that the table allows
    offsets: Array  # ⟨δu δu⟩, of the table's potential from the simulated one
    moments: Moments  # of the run's pair sums
    level: float  # the share by which the table's g is too high
    waves: float  # the largest relative change of the structure factor that the table still asks for


@dataclass(frozen=True)
class _ValueSums(Sums):
    """Running totals from which follows how a measured quantity X depends on the pair potential.

    They are the sums over samples of X, of the pair sums Nφ (each basis spline of the potential, summed over all
    pairs), and of X·Nφ.
    """

    samples: int
    sums: Array  # Nφ
    value: float
    products: Array  # X·Nφ

    @property
    def slopes(self) -> Array:
        """The derivative ∂ ln X/∂u of the quantity's mean with respect to each coefficient of the potential."""
        return self.sums / self.samples - self.products / (self.value or math.inf)


@dataclass(frozen=True)
class _Response(Sums):
    """Running totals that tell how a simulation responds to a change of its pair potential.

    One part is for the pair sums (each basis spline of the potential, summed over all pairs), and the other for one
    measured quantity, such as the mean cluster size.
    """

    of_pairs: FitSums
    of_value: _ValueSums

    @classmethod
    def of(cls, fit: Fit, frame: Frame, value: float) -> "_Response":
        """Start the totals for the response to the potential from one configuration, whose measured value is given."""
        sums = fit.target.sums_in(frame)
        return cls(FitSums.of(sums), _ValueSums(1, sums, value, value * sums))


@dataclass(frozen=True)
class _Sample(Sums):
    """All that is measured in some configurations of a fluid that was fitted to a g(r).

    That is the totals of an ordinary run, and those that tell how the mean cluster size S responds to the potential.
    """

    measured: FrameSums
    response: _Response
    whole: list[tuple[Array, FrameSums]]  # the Nφ and the sums of each sample that is kept whole


def _correction(
    fit: Fit, chains: list[list[_Response]], particles: int, rng: np.random.Generator | None
) -> Correction:
    """Estimate how a run's S or d_c would shift if its potential matched the input g(r), and the errors of that.

    S is the mean cluster size and d_c the critical range. The shift follows by linear response from the totals in
    `chains`. If `rng` is None, the hyperparameters of the potential's prior stay those of the fit's last iteration, and
    are not sampled anew.
    """
    target = fit.target
    moments = Moments.of(picked(chains, lambda sums: sums.of_pairs), particles)
    moments = moments.pooled_with(fit.moments.response, fit.moments.samples)
    posterior = Posterior.near(fit.coefficients, moments, target)
    solution = (
        posterior.solve_for(fit.solution.settings[::3]) if rng is None else posterior.solve(rng, fit.solution)
    )
    blocks = picked(chains, lambda sums: sums.of_value)
    step = solution.coefficients - fit.coefficients
    slopes = summed(blocks).slopes
    weights = slopes @ solution.gain

    def corrected(sums: _ValueSums) -> dict[str, Any]:
        """The two parts of the corrected logarithm of the result, whose errors the jackknife estimates.

        "log" is the logarithm of the mean, less the noise that it shares with the sampled pair sums. "shift" is its
        linear response to the change of the potential that the input g(r) still asks for.
        """
        pairs = sums.sums[: target.known] / (sums.samples * particles)
        mean = np.divide(sums.value, sums.samples)
        return {"log": np.log(mean) + weights @ pairs, "shift": sums.slopes @ step}

    errors = jackknife(corrected, blocks)
    sampling_error = math.hypot(errors["log_err"], errors["shift_err"])
    undetermined = (
        solution.covariance - solution.gain @ moments.noise[: target.known, : target.known] @ solution.gain.T
    )
    # The slopes' own noise would add to their square, but not to the product of two halves of the run.
    variance = float(slopes @ undetermined @ slopes)
    if len(chains) > 1:
        first, second = summed(blocks[::2]).slopes, summed(blocks[1::2]).slopes
        blur = (first - second) / 2
        sampling_error = math.sqrt(sampling_error**2 + abs(blur @ undetermined @ blur) * _SHARE_OF_BLUR)
        variance = max(float(first @ undetermined @ second), variance / 3)
    waves = float(np.abs(fit.waves.stiffening(step)).max())
    return Correction(
        float(slopes @ step),
        float(errors["shift_err"]),
        float(sampling_error),
        math.sqrt(max(variance, 0.0)),
        np.outer(step, step) + undetermined,
        moments,
        solution.level,
        waves,
    )


def _has_enough_samples(fit: Fit, chains: list[list[_Response]]) -> bool:
    """Whether a run has enough samples to estimate how its result responds to the fitted potential.

    That takes several for each spline coefficient. With fewer, the errors are too noisy to stop the run on.
    """
    return sum(block.of_value.samples for chain in chains for block in chain) >= _SAMPLES_PER_SPLINE * len(
        fit.coefficients
    )


def _with_fit_quality(
    findings: Findings, fit: Fit, correction: Correction, name: str, sampling: float, goal: Goal
) -> Findings:
    """A copy of a run's results, with measures of how well its potential fits the input g(r), and with warnings.

    The warnings are about a poor fit, a result that g leaves undetermined, or a precision that was not reached. `name`
    is the result, "S" (mean cluster size) or "d_c" (critical range), and `sampling` its relative statistical error.
    """
    target = fit.target
    table = correction.table_error
    warnings = misfit_warnings(target, correction.moments, correction.level)
    if correction.waves > _SOFT_WAVES:
        warnings.append(
            Remark(
                "fit-misses-long-waves",
                f"The fitted fluid's structure factor is off by {correction.waves:.0%} in its long waves, so the "
                "curves are less certain than their errors say.",
            )
        )
    if (table > _DOMINANT * sampling and table > _WORTH_A_REMARK[name]) or table > (
        goal.precision or math.inf
    ):
        is_short = target.curve.end < 1.1 * target.reach
        remedy = (
            f"a table that reaches r = {1.3 * target.reach:.3g} and has less noise"
            if is_short
            else "less noise in g"
        )
        warnings.append(
            Remark(
                "undetermined-by-g",
                f"{target.curve.name} leaves {name} undetermined by {table:.2%}, which more sweeps cannot shrink. "
                f"What would help is {remedy}, or `cpct analyze` on the frames themselves.",
            )
        )
    else:
        warnings += precision_warnings(name, 1.0, math.hypot(table, sampling), goal.precision)
    quality = {
        "fit_chi2": misfit(target, correction.moments, correction.level),
        "fit_long_waves": correction.waves,
    }
    quality["undetermined"] = table
    return replace(
        findings, scalars={**findings.scalars, **quality}, warnings=(*findings.warnings, *warnings)
    )


def _check_room(fit: Fit, particles: int) -> None:
    """Raise InputError if a box of this many particles is narrower than twice the reach of the fit's splines."""
    state = fit.fluid.state
    if particles < (needed := math.ceil((2 * fit.target.reach / state.spacing) ** state.dimension)):
        raise InputError(
            f"simulation.particles = {particles} is too few for the pairs that the fit looks at. Use {needed} or more.",
            key="simulation.particles",
        )


def _kept_samples(measurement: Measurement, chains: list[list[_Sample]]) -> list[KeptSample]:
    """List the configurations whose measurements a run stored singly, for the propagation of errors.

    Each entry has the number of its block of samples, its pair sums (each basis spline of the potential, summed over
    all pairs), and the results that this configuration alone gives.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        return [
            KeptSample(number, sums, measurement.estimate(measured))
            for number, block in enumerate(block for chain in chains for block in chain)
            for sums, measured in block.whole
        ]


@algebra_on_one_thread()
def sample_fitted(fit: Fit, plan: Plan, goal: Goal, runner: Runner) -> Findings:
    """Simulate a fluid that was fitted to a g(r), and return its pair functions and cluster statistics.

    The mean cluster size is corrected for the misfit that remains. All errors include the potential's uncertainty.
    """
    _check_room(fit, plan.particles)
    ensemble = start(plan.fluid, plan.particles, None, runner, least=fit.relaxation)
    measurement = plan.measurement(ensemble.chains[0])

    def measure(walker: Walker, number: int) -> _Sample:
        frame = walker.frame()
        sums = plan.count(measurement, frame, number)
        response = _Response.of(fit, frame, sums.clusters.squares / max(sums.clusters.finite, 1))
        is_kept = sums.pairs and number < _KEPT_SAMPLES * plan.samples_per_curve
        return _Sample(sums, response, [(response.of_pairs.sums, sums)] if is_kept else [])

    def enough(blocks: list[list[_Sample]]) -> bool:
        chains = picked(blocks, lambda sums: sums.response)
        if not _has_enough_samples(fit, chains):
            return False
        correction = _correction(fit, chains, plan.particles, None)
        return goal.is_met(correction.sampling_error, correction.table_error, "S")

    sweeps = whole_sweeps(goal.sweeps, INTERVAL, sweeps_per_pass(plan.fluid))
    samples = ensemble.sample(measure, sweeps, INTERVAL, "sampling", enough if goal.stops else None)
    responses = picked(samples.blocks, lambda sums: sums.response)
    correction = _correction(fit, responses, plan.particles, runner.generators(1)[0])
    measured = samples.only(lambda sums: sums.measured)
    values = with_potential_error(
        measurement.values(measured.blocks), _kept_samples(measurement, samples.blocks), correction.offsets
    )
    findings = findings_of(plan, measurement, values, measured, ensemble.chains)
    size = findings.scalars["mean_cluster_size"] * math.exp(np.clip(correction.shift, -1, 1))
    error = size * math.hypot(correction.sampling_error, correction.table_error)
    findings = replace(
        findings,
        curves={**findings.curves, "g_input": fit.target.curve.means(plan.edges)},
        scalars={**findings.scalars, "mean_cluster_size": size, "mean_cluster_size_err": error},
        notes=(*findings.notes, *rounding_notes(goal.sweeps, samples.sweeps)),
        chosen={"simulation.sweeps": samples.sweeps},
    )
    return _with_fit_quality(findings, fit, correction, "S", correction.sampling_error, goal)


@algebra_on_one_thread()
def threshold_of_fitted(fit: Fit, particles: int, goal: Goal, runner: Runner) -> Findings:
    """Find the critical range of a fluid that was fitted to a g(r), with `particles` in the largest box.

    It is corrected for the misfit that remains, and its error includes the potential's uncertainty.
    """
    _check_room(fit, particles)

    def response(frame: Frame, ranges: Array) -> _Response:
        """The totals, for one configuration, that tell how its mean wrapping range responds to the potential.

        `ranges` are the connectivity ranges at which a cluster first wraps around each axis of the box.
        """
        return _Response.of(fit, frame, float(np.minimum(ranges, frame.box.shortest_period).mean()))

    def enough(boxes: Boxes) -> bool:
        chains = boxes.extras
        critical, error = boxes.extrapolated()
        if not _has_enough_samples(fit, chains):
            return False
        correction = _correction(fit, chains, boxes.sizes[-1], None)
        return goal.is_met(
            math.hypot(error / critical, correction.shift_error), correction.table_error, "d_c"
        )

    boxes = Boxes(fit.fluid, particles, runner, range_measure(fit.fluid, response, particles), fit.relaxation)
    boxes.sample(goal.sweeps, True, enough if goal.stops else None)
    findings = findings_of_boxes(boxes, goal.sweeps, "d_c")
    if len(boxes.samplings) < len(boxes.sizes):  # stopped before the box that measures the response
        return _with_range(findings, fit, findings.scalars["d_c"], math.nan)
    correction = _correction(fit, boxes.extras, boxes.sizes[-1], runner.generators(1)[0])
    sampling = math.hypot(findings.scalars["d_c_err"] / findings.scalars["d_c"], correction.shift_error)
    critical = findings.scalars["d_c"] * math.exp(correction.shift)
    error = math.hypot(sampling, correction.table_error)
    return _with_fit_quality(
        _with_range(findings, fit, critical, critical * error), fit, correction, "d_c", sampling, goal
    )


def _with_range(findings: Findings, fit: Fit, critical: float, error: float) -> Findings:
    """A copy of a run's results, with the critical range d_c and its error replaced by these values.

    The scalars that are derived from d_c are recomputed from them.
    """
    corrected = range_scalars(fit.fluid.state, critical, error)
    return replace(findings, scalars=corrected | dict(findings.scalars) | corrected)
