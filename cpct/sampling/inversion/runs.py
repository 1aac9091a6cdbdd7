"""S or the threshold of a fitted fluid, sampled until it is as precise as is asked for, or as the table allows."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cpct.clusters.forest import grow
from cpct.clusters.linking import link
from cpct.clusters.measurement import FrameSums, Measurement
from cpct.errors import InputError, Remark
from cpct.machine.cpus import algebra_on_one_thread
from cpct.model.findings import Findings
from cpct.model.frame import Frame
from cpct.model.state import range_scalars
from cpct.numerics import Array
from cpct.numerics.statistics import Sums, picked
from cpct.sampling.bulk import findings_of
from cpct.sampling.ensemble import Runner, Samples, Sampling, precision_warnings, rounding_notes, whole_sweeps
from cpct.sampling.inversion.chains import change_forces, started
from cpct.sampling.inversion.correction import Correction, Response, Stage
from cpct.sampling.inversion.propagation import KeptSample, with_potential_error
from cpct.sampling.inversion.rounds import INTERVAL, Fit, misfit, misfit_warnings, polished
from cpct.sampling.plan import Plan
from cpct.sampling.space.spheres import SWEEPS_PER_PASS
from cpct.sampling.starting import sweeps_per_pass
from cpct.sampling.thresholds.boxes import Boxes, findings_of_boxes, range_measure
from cpct.sampling.walkers import Walker

# The sweeps between two samples of S, by dimension. In 3D, what the pair sums leave of S is nearly new after one pass.
_INTERVAL = {1: INTERVAL, 2: INTERVAL, 3: SWEEPS_PER_PASS}
_SAMPLES_PER_COUNT = (
    3  # of the pair sums and of all results but S, in a long run: they cost three times as much as S
)
# The `Correction.distance` from which on a new stage pays. The correction then adds about a sixth to the variance.
_WORTH_A_STAGE = 0.1
_STAGE_GROWTH = 3  # each stage has to multiply the samples of a run by at least this
_STALE = 2  # once the samples have grown by this factor, the prior's settings are sampled anew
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


@dataclass(frozen=True)
class _Sample(Sums):
    """All that is measured in some configurations of a fluid that was fitted to a g(r).

    That is the totals of an ordinary run, and those that tell how the mean cluster size S responds to the potential.
    """

    measured: FrameSums | None  # None where only S was measured
    response: Response
    whole: list[tuple[Array, FrameSums]]  # the Nφ and the sums of each sample that is kept whole


def _with_fit_quality(
    findings: Findings, fit: Fit, correction: Correction, name: str, sampling: float, goal: Goal
) -> Findings:
    """A copy of a run's results, with measures of how well its potential fits the input g(r), and with warnings.

    The warnings are about a poor fit, a result that g leaves undetermined, or a precision that was not reached. `name`
    is the result, "S" (mean cluster size) or "d_c" (critical range), and `sampling` its relative statistical error.
    """
    target = fit.target
    table = correction.table_error
    level = correction.solution.level
    warnings = misfit_warnings(target, correction.moments, level)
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
        "fit_chi2": misfit(target, correction.moments, level),
        "fit_long_waves": correction.waves,
    }
    quality["undetermined"] = table
    return replace(
        findings, scalars={**findings.scalars, **quality}, warnings=(*findings.warnings, *warnings)
    )


def _check_room(fit: Fit, particles: int) -> None:
    """Raise InputError if a box of this many particles is narrower than twice the reach of the fit's splines."""
    if particles < (needed := fit.target.fewest_particles):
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


class _Run:
    """The sampling of a fitted fluid in the box of the results, which corrects the potential as it goes.

    The error of a correction grows with the misfit that it spans, and the fit's small box leaves a misfit that would
    double the error of S. So the run is cut into stages, after each of which the potential moves to where all samples
    so far put it. S rests on all stages, and the other results on the last.

    Attributes:
        fit: has the potential of the present stage.
        earlier: the stages that are over.
        sweeps: the sweeps of those stages.
    """

    def __init__(self, fit: Fit, plan: Plan, goal: Goal, runner: Runner) -> None:
        self.fit = fit
        self.plan = plan
        self.goal = goal
        self.ensemble = started(fit.waves, fit.fluid, plan.particles, runner, least=fit.relaxation)
        self.measurement = plan.measurement(self.ensemble.chains[0])
        self.interval = _INTERVAL[plan.fluid.state.dimension]
        self.most_sweeps = whole_sweeps(goal.sweeps, self.interval, sweeps_per_pass(plan.fluid))
        self.earlier: list[Stage] = []
        self.sweeps = 0
        self._settings_from = 0  # the samples that the run had when it last sampled the prior's settings
        (self._rng,) = runner.generators(1)

    def finish(self) -> tuple[Samples[_Sample], Correction]:
        """Sample until the goal is met or the sweeps are used up. Returns the last stage, and its correction."""
        sampling = self._next_sampling()
        while True:
            sampling.run(self._should_pause)
            samples = sampling.samples()
            stages = self._stages(samples.blocks)
            correction = self._correction(stages, None)
            if not sampling.is_over and self._should_move(stages, correction):
                self.earlier = stages
                self.sweeps += samples.sweeps
                self.fit = self.fit.moved_to(correction.solution, correction.response)
                change_forces(self.ensemble, self.fit.fluid)
                sampling = self._next_sampling()
                continue
            correction = self._correction(stages, self._rng)
            if sampling.is_over or self._is_met(correction):
                return samples, correction
            self.fit = replace(self.fit, solution=correction.solution)
            self._settings_from = sum(stage.samples for stage in stages)

    def _correction(self, stages: list[Stage], rng: np.random.Generator | None) -> Correction:
        return Correction.of(self.fit, stages, self.plan.particles, rng)

    def _next_sampling(self) -> Sampling[Walker, _Sample]:
        """Begin a stage, which may take all the sweeps that are left."""
        return Sampling(
            self.ensemble, self._measure, self.most_sweeps - self.sweeps, self.interval, "sampling"
        )

    def _measure(self, walker: Walker, number: int) -> _Sample:
        """Measure the configuration of a Markov chain, as the sample with this `number` of its present stage.

        After the first stage, which may be all that a run needs, most samples measure only S and the number of links.
        """
        frame = walker.frame()
        in_plan, is_between = divmod(number, _SAMPLES_PER_COUNT if self.earlier else 1)
        if is_between:
            growth = grow(link(frame, self.measurement.rule), steps=1)
            size = growth.squares[-1] / max(growth.members - growth.wrapped[-1], 1)
            return _Sample(None, Response.of(None, size, growth.links[-1]), [])
        sums = self.plan.count(self.measurement, frame, in_plan)
        clusters = sums.clusters
        pair_sums = self.fit.target.sums_in(frame)
        response = Response.of(pair_sums, clusters.squares / max(clusters.finite, 1), clusters.links)
        is_kept = sums.pairs and in_plan < _KEPT_SAMPLES * self.plan.samples_per_curve
        return _Sample(sums, response, [(pair_sums, sums)] if is_kept else [])

    def _stages(self, blocks: list[list[_Sample]]) -> list[Stage]:
        """All stages so far, of which the present one has these `blocks`."""
        return [*self.earlier, Stage(self.fit.coefficients, picked(blocks, lambda sums: sums.response))]

    def _should_pause(self, blocks: list[list[_Sample]]) -> bool:
        """Whether the run seems ready to end or to move its potential, with the prior's settings as they last were."""
        stages = self._stages(blocks)
        if not stages[-1].has_enough_samples:
            return False
        correction = self._correction(stages, None)
        # Settings from few samples may misjudge the table's error, and so keep a run going that should stop.
        are_stale = sum(stage.samples for stage in stages) > _STALE * self._settings_from
        decides = self.goal.stops and correction.sampling_error < correction.table_error / _NEGLIGIBLE
        return self._is_met(correction) or self._should_move(stages, correction) or (are_stale and decides)

    def _is_met(self, correction: Correction, further: float = 1.0) -> bool:
        """Whether the run may stop now or, with `further`, once it has that many times its present samples."""
        sampling = correction.sampling_error / math.sqrt(further)
        return self.goal.stops and self.goal.is_met(sampling, correction.table_error, "S")

    def _should_move(self, stages: list[Stage], correction: Correction) -> bool:
        """Whether to begin a new stage: if this is the first or its potential is off, and most of the run is ahead."""
        taken = sum(stage.samples for stage in stages)
        has_grown = taken >= _STAGE_GROWTH * (taken - stages[-1].samples)
        has_room = self.most_sweeps >= _STAGE_GROWTH * taken * self.interval
        pays = correction.distance > _WORTH_A_STAGE or not self.earlier
        return pays and has_grown and has_room and not self._is_met(correction, further=_STAGE_GROWTH)


@algebra_on_one_thread()
def sample_fitted(fit: Fit, plan: Plan, goal: Goal, runner: Runner) -> Findings:
    """Simulate a fluid that was fitted to a g(r), and return its pair functions and cluster statistics.

    The mean cluster size is corrected for the misfit that remains. All errors include the potential's uncertainty.
    """
    _check_room(fit, plan.particles)
    run = _Run(fit, plan, goal, runner)
    samples, correction = run.finish()
    measurement = run.measurement
    sweeps = run.sweeps + samples.sweeps
    measured = replace(samples.only(lambda sums: sums.measured), sweeps=sweeps)
    values = with_potential_error(
        measurement.values(measured.blocks), _kept_samples(measurement, samples.blocks), correction.offsets
    )
    findings = findings_of(
        replace(plan, fluid=run.fit.fluid), measurement, values, measured, run.ensemble.chains
    )
    size = findings.scalars["mean_cluster_size"] * math.exp(np.clip(correction.shift, -1, 1))
    error = size * math.hypot(correction.sampling_error, correction.table_error)
    findings = replace(
        run.fit.recorded_in(findings),
        curves={**findings.curves, "g_input": fit.target.curve.means(plan.edges)},
        notes=(*findings.notes, *rounding_notes(goal.sweeps, sweeps)),
        chosen={"simulation.sweeps": sweeps},
    )
    corrected = {"mean_cluster_size": size, "mean_cluster_size_err": error}
    findings = replace(findings, scalars={**findings.scalars, **corrected})
    return _with_fit_quality(findings, run.fit, correction, "S", correction.sampling_error, goal)


@algebra_on_one_thread()
def threshold_of_fitted(fit: Fit, particles: int, goal: Goal, runner: Runner) -> Findings:
    """Find the critical range of a fluid that was fitted to a g(r), with `particles` in the largest box.

    It is corrected for the misfit that remains, and its error includes the potential's uncertainty.
    """
    _check_room(fit, particles)
    fit = polished(fit)

    def response(frame: Frame, ranges: Array) -> Response:
        """The totals, for one configuration, that tell how its mean wrapping range responds to the potential.

        `ranges` are the connectivity ranges at which a cluster first wraps around each axis of the box.
        """
        return Response.of(
            fit.target.sums_in(frame), float(np.minimum(ranges, frame.box.shortest_period).mean())
        )

    def enough(boxes: Boxes) -> bool:
        stage = Stage(fit.coefficients, boxes.extras)
        critical, error = boxes.extrapolated()
        if not stage.has_enough_samples:
            return False
        correction = Correction.of(fit, [stage], boxes.sizes[-1], None)
        return goal.is_met(
            math.hypot(error / critical, correction.shift_error), correction.table_error, "d_c"
        )

    boxes = Boxes(fit.fluid, particles, runner, range_measure(fit.fluid, response, particles), fit.relaxation)
    boxes.sample(goal.sweeps, True, enough if goal.stops else None)
    findings = fit.recorded_in(findings_of_boxes(boxes, goal.sweeps, "d_c"))
    if len(boxes.samplings) < len(boxes.sizes):  # stopped before the box that measures the response
        return _with_range(findings, fit, findings.scalars["d_c"], math.nan)
    stage = Stage(fit.coefficients, boxes.extras)
    correction = Correction.of(fit, [stage], boxes.sizes[-1], runner.generators(1)[0])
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
