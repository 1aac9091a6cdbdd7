"""The density at which a fluid percolates at its range, from the same boxes as the critical range.

Each sample gives the density at which it would wrap around each axis. Ideal particles, and hard ones that are
placed, are added to the box one by one until they do. A fluid in equilibrium is sampled at one density next to the
threshold, and the links that a sample lacks, or has to spare, are converted into density by their measured slope.
"""

import math
from dataclasses import replace

import numpy as np

from cpct.clusters.wrapping import link_shortfalls
from cpct.errors import Remark
from cpct.ladder.verdicts import Verdicts
from cpct.model.findings import Columns, Findings
from cpct.observables.orientation.sums import OrientationSums
from cpct.sampling.ensemble import Measure, Runner
from cpct.sampling.fluid import Fluid
from cpct.sampling.thresholds.adding import added_one_by_one, pilot_density
from cpct.sampling.thresholds.boxes import Boxes, findings_of_boxes, sample_boxes, with_precision_warning
from cpct.sampling.thresholds.crossings import Crossings, crossings_of, share_below
from cpct.sampling.thresholds.search import Approach, approach
from cpct.sampling.walkers import Walker

# A log link ratio (see `Rung`) in the large boxes that the size of the small ones does not explain.
_FAR_OFF = 0.08
_CURVE_POINTS = 61  # the values at which a box's wrapping probability is reported
_CURVE_TAIL = 0.01  # they span the probabilities from this to 1 minus this


def near_the_threshold(fluid: Fluid, verdicts: Verdicts, runner: Runner) -> Approach:
    """Find roughly the density at which a fluid percolates, by simulating small boxes.

    The search starts from the density of the given `fluid`.
    """
    if fluid.is_placed:
        return Approach(pilot_density(fluid, runner), 1.0, 0.0, 0, [], [])
    return approach(fluid, verdicts, runner)


def find_crossing(
    variable: str,
    fluid: Fluid,
    near: Approach,
    size: tuple[int, int],
    precision: float | None,
    runner: Runner,
) -> Findings:
    """Find the value of a variable, such as "density", at which a fluid percolates, from boxes of several sizes.

    The links must rise with the variable. `near` is the rough result of small boxes, and the fluid must be at
    `near.value`. `size` holds the particles and the sweeps of the largest box.
    """
    name = f"{variable}_c"
    particles, sweeps = size
    measure = added_one_by_one() if fluid.is_placed else _converted_from_links(fluid, near)
    boxes = sample_boxes(Boxes(fluid, particles, runner, measure, near.relaxation), sweeps, precision)
    findings = findings_of_boxes(boxes, sweeps, name)
    critical = findings.scalars[name]
    error = findings.scalars[f"{name}_err"]
    warnings = [*near.warnings, *findings.warnings]
    if not fluid.is_placed:  # the slope is uncertain, and holds to first order only
        shift = math.log(critical / near.value)
        error = math.hypot(error, critical * shift * math.hypot(near.slope_error, shift))
        if abs(shift) * near.slope > _FAR_OFF + 3 * near.slope * findings.scalars[f"{name}_err"] / critical:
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
        scalars={**findings.scalars, f"{name}_err": error},
        tables={**findings.tables, "wrapping": _wrapping_table(boxes, variable)},
        warnings=tuple(warnings),
        notes=(*near.notes, *findings.notes),
    )
    return with_precision_warning(findings, name, precision)


def _converted_from_links(fluid: Fluid, near: Approach) -> Measure[Walker, Crossings]:
    """Return a function that estimates the values at which a configuration would first wrap around each axis.

    That function takes a Markov chain at `near.value`. It converts the links that its configuration lacks for a cluster
    to wrap around the box, or has to spare, into a change of that value, by `near.slope`.
    """
    guesses: dict[Walker, float] = {}

    def measure(walker: Walker, _: int) -> Crossings:
        frame = walker.frame()
        shortfalls, guesses[walker] = link_shortfalls(frame, fluid.mixture.rule, guesses.get(walker))
        return Crossings([near.value * np.exp(shortfalls / near.slope)], OrientationSums.of(frame))

    return measure


def _wrapping_table(boxes: Boxes, variable: str) -> Columns:
    """A table of the probability that a cluster wraps around a given axis, against the variable, for each box."""
    parts = []
    for size, sampling in zip(boxes.sizes, boxes.samplings, strict=False):
        blocks = crossings_of(sampling.blocks)
        crossings = np.concatenate(blocks)
        low, high = np.quantile(crossings[np.isfinite(crossings)], [_CURVE_TAIL, 1 - _CURVE_TAIL])
        values = np.linspace(low, high, _CURVE_POINTS)
        parts.append((np.full(_CURVE_POINTS, size), values, *share_below(blocks, values)))
    names = ("particles", variable, "wrapping_probability", "wrapping_probability_err")
    return dict(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True))
