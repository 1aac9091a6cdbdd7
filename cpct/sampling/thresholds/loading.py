"""The density at which a fluid percolates at its range, from the same boxes as the critical range.

Each sample gives the density at which it would wrap around each axis. Ideal particles are added to the box
one by one until they do. A fluid with forces is sampled at one density next to the threshold, and the
links that a sample lacks, or has to spare, are converted into density by their measured slope.
"""

import math
from dataclasses import replace

import numpy as np

from cpct.clusters.forest import wrapping_counts
from cpct.clusters.linking import link
from cpct.clusters.wrapping import CRITICAL_WRAPPING, link_shortfalls
from cpct.errors import Remark
from cpct.ladder.verdicts import Verdicts
from cpct.model.findings import Columns, Findings
from cpct.model.frame import Box, Cores, Frame
from cpct.model.mixture import Mixture
from cpct.model.shapes import draw_cores
from cpct.observables.orientation.sums import OrientationSums
from cpct.sampling.ensemble import Measure, Runner
from cpct.sampling.fluid import Fluid
from cpct.sampling.thresholds.boxes import Boxes, findings_of_boxes, sample_boxes, with_precision_warning
from cpct.sampling.thresholds.crossings import Crossings, crossings_of, share_below
from cpct.sampling.thresholds.probes import box_size
from cpct.sampling.thresholds.search import Approach, approach
from cpct.sampling.walkers import IdealGas, Walker

# How many ideal particles are drawn for a sample.
_SPARE = 1.02  # at first, this times the most that a recent sample needed in order to wrap
_RECALLED = 0.99  # the factor by which that record fades with each sample
_MORE = 0.15  # the share that is added, again and again, while they do not wrap
# The pilot box, which finds the threshold of an ideal gas roughly.
_PILOT_PARTICLES = 2000
_PILOT_SAMPLES = 8  # in each round
_PILOT_ROUNDS = 2  # the second starts at the density that the first has found
# A log link ratio (see `Rung`) in the large boxes that the size of the small ones does not explain.
_FAR_OFF = 0.08
_CURVE_POINTS = 61  # the densities at which a box's wrapping probability is reported
_CURVE_TAIL = 0.01  # they span the probabilities from this to 1 minus this


def near_the_threshold(fluid: Fluid, verdicts: Verdicts, runner: Runner) -> Approach:
    """Find roughly the density at which a fluid percolates, by simulating small boxes.

    The search starts from the density of the given `fluid`.
    """
    if fluid.is_ideal:
        return Approach(_pilot_density(fluid, runner), 1.0, 0.0, 0, [], [])
    return approach(fluid, verdicts, runner)


def find_loading(
    fluid: Fluid, near: Approach, particles: int, sweeps: int, precision: float | None, runner: Runner
) -> Findings:
    """Find the density at which a fluid percolates at its connectivity range, from boxes of several sizes.

    `near` is the rough result of small boxes. The fluid must be at `near.density`. `particles` and `sweeps` are those
    of the largest box.
    """
    measure = _added_one_by_one(fluid) if fluid.is_ideal else _converted_from_links(fluid, near.slope)
    boxes = sample_boxes(Boxes(fluid, particles, runner, measure, near.relaxation), sweeps, precision)
    findings = findings_of_boxes(boxes, sweeps, "density_c")
    critical = findings.scalars["density_c"]
    error = findings.scalars["density_c_err"]
    warnings = [*near.warnings, *findings.warnings]
    if not fluid.is_ideal:  # the slope is uncertain, and holds to first order only
        shift = math.log(critical / near.density)
        error = math.hypot(error, critical * shift * math.hypot(near.slope_error, shift))
        if abs(shift) * near.slope > _FAR_OFF + 3 * near.slope * findings.scalars["density_c_err"] / critical:
            warnings.append(
                Remark(
                    "box-sizes-disagree",
                    f"Small boxes put the threshold {abs(shift):.0%} away from where large ones do, so the fluid may "
                    "not be uniform or in equilibrium, and the threshold itself may be off by more than its error. "
                    "Raise simulation.sweeps, and compare.",
                )
            )
    findings = replace(
        findings,
        scalars={**findings.scalars, "density_c_err": error},
        tables={**findings.tables, "wrapping": _wrapping_table(boxes)},
        warnings=tuple(warnings),
        notes=(*near.notes, *findings.notes),
    )
    return with_precision_warning(findings, "density_c", precision)


def _added_one_by_one(fluid: Fluid) -> Measure[Walker, Crossings]:
    """Return a function that fills an empty box with ideal particles until a cluster wraps around each axis.

    That function gives the density at which this happens for each axis. The particles arrive as a Poisson process while
    the density rises. With their number fixed, a box would shift the threshold more.
    """
    needed: dict[Walker, float] = {}

    def measure(walker: Walker, _: int) -> Crossings:
        box = Box.upright(walker.sides * fluid.state.spacing)
        rng = walker.rng
        frame = _arrivals(fluid.mixture, box, math.ceil(_SPARE * needed.get(walker, walker.particles)), rng)
        while not np.isfinite(counts := wrapping_counts(link(frame, fluid.mixture.rule))).all():
            frame = _arrivals(fluid.mixture, box, math.ceil(_MORE * len(frame.positions)), rng, frame)
        needed[walker] = max(counts.max(), _RECALLED * needed.get(walker, 0))
        arrivals = np.cumsum(rng.gamma(np.diff(np.sort(counts), prepend=0.0)))
        return Crossings([arrivals / box.volume], OrientationSums.of(frame))

    return measure


def _arrivals(
    mixture: Mixture, box: Box, count: int, rng: np.random.Generator, before: Frame | None = None
) -> Frame:
    """A frame with `count` ideal particles at random places, appended to those of the frame `before` if it is given."""
    points = rng.random((count, box.dimension)) * np.diag(box.vectors)
    kinds = np.zeros(count, np.int32)
    if len(mixture.fractions) > 1:
        kinds = rng.choice(len(mixture.fractions), count, p=mixture.fractions).astype(np.int32)
    cores = draw_cores(mixture.shapes, kinds, box.dimension, rng) if mixture.shapes else None
    if before:
        assert before.kinds is not None
        points = np.vstack([before.positions, points])
        kinds = np.append(before.kinds, kinds)
        if cores and before.cores:
            cores = Cores(*map(np.concatenate, zip(before.cores, cores, strict=True)))
    return Frame(points, box, kinds, cores=cores)


def _pilot_density(fluid: Fluid, runner: Runner) -> float:
    """A rough critical density of an ideal gas, from a few samples of a small box.

    It is good enough that a box which is sized for some number of particles has about as many at its threshold.
    """
    (rng,) = runner.generators(1)
    level = CRITICAL_WRAPPING[fluid.state.dimension]
    for _ in range(_PILOT_ROUNDS):
        walker = IdealGas(fluid, box_size(fluid, _PILOT_PARTICLES), rng)
        measure = _added_one_by_one(fluid)
        crossings = [measure(walker, number).values for number in range(_PILOT_SAMPLES)]
        fluid = fluid.at(float(np.quantile(crossings, level)))
    return fluid.state.density


def _converted_from_links(fluid: Fluid, slope: float) -> Measure[Walker, Crossings]:
    """Return a function that estimates the densities at which a configuration would first wrap around each axis.

    That function takes a Markov chain at a density near the threshold. It converts the links that its configuration
    lacks for a cluster to wrap around the box, or has to spare, into a change of density. `slope` is that of ln(links /
    links needed to wrap) against ln ρ.
    """
    guesses: dict[Walker, float] = {}

    def measure(walker: Walker, _: int) -> Crossings:
        frame = walker.frame()
        shortfalls, guesses[walker] = link_shortfalls(frame, fluid.mixture.rule, guesses.get(walker))
        return Crossings([fluid.state.density * np.exp(shortfalls / slope)], OrientationSums.of(frame))

    return measure


def _wrapping_table(boxes: Boxes) -> Columns:
    """A table of the probability that a cluster wraps around a given axis, against the density, for each box."""
    parts = []
    for size, sampling in zip(boxes.sizes, boxes.samplings, strict=False):
        blocks = crossings_of(sampling.blocks)
        crossings = np.concatenate(blocks)
        low, high = np.quantile(crossings[np.isfinite(crossings)], [_CURVE_TAIL, 1 - _CURVE_TAIL])
        densities = np.linspace(low, high, _CURVE_POINTS)
        parts.append((np.full(_CURVE_POINTS, size), densities, *share_below(blocks, densities)))
    names = ("particles", "density", "wrapping_probability", "wrapping_probability_err")
    return dict(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True))
