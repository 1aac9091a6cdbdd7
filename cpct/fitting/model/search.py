"""Choose the trial values and the boxes of a calibration.

The search first works in small boxes, and then in boxes that are as large as each point needs. At either size it
simulates a cross of trial values, whose arms grow until they enclose the intervals. If the best fit lies far from the
centre of the cross, it starts another there.
"""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from cpct.errors import CpctError, NoSolutionError
from cpct.fitting.model.arm import COARSEST_STEPS, FINEST_STEPS, Arm
from cpct.fitting.model.cross import CONTACT, KEY, Cross
from cpct.fitting.model.estimate import AT_THE_THRESHOLD, POOR, Estimate
from cpct.fitting.model.points import Points
from cpct.fitting.model.simulator import Simulator
from cpct.fitting.model.template import Template
from cpct.numerics import Array

_ROUGH_PARTICLES = 1000  # in the boxes of the search
_FEWEST_PARTICLES = 2000  # in those of the final fit, which grow towards the threshold
_MOST_PARTICLES = 32_000  # unless the config gives simulation.particles
_SHARE_OF_THE_SCATTER = 0.25  # the error that the model should have at each point; it adds 3% to the fit's
_FINEST_ERROR = 0.01  # nor is it asked to be smaller than this, unless by simulation.precision
_FEEBLE = 1e-30  # a conductance of the contacts beside which no wire's resistance matters

# The following pairs are for the logarithms of the conductance and of the key.
_FIRST_STEPS = np.array([1.0, 0.25])  # from the centre of the first cross
_FINAL_REACH = np.log([1e6, 4.0])  # of an arm in the final boxes; a longer interval counts as open
_ROUGH_REACH = np.log([1e20, 100.0])  # of an arm in the small boxes
# The nodes have to enclose so many times the rise of χ² at an interval's end: more than 1, so that noise does not close
# an interval. The search only has to enclose the best values.
_FINAL_DEPTH = 1.5
_ROUGH_DEPTH = 0.3
_STEP_PER_WIDTH = 0.85  # a new cross's first step, over the width of the last one's interval
_MOST_CROSSES = 5  # at each size of the boxes
_PROGRESS = 0.6  # the share of a poor fit's scatter that may remain from one cross to the next
_SCAN = math.log(2) / 2  # the step of the key's logarithm, while nothing conducts


@dataclass(frozen=True)
class Fit:
    """The outcome of a search at one size of the boxes."""

    estimate: Estimate
    simulator: Simulator
    is_settled: bool  # false if the best values kept moving from one cross to the next


def rough_fit(simulator: Simulator, points: Points) -> Fit:
    """Find the best values roughly, starting from the config's own. Raises NoSolutionError if nothing conducts."""
    particles = np.full(len(points.loading), _ROUGH_PARTICLES)
    simulator = replace(simulator, loadings=points.loading, particles=particles)
    place = np.log([_first_conductance(simulator.template), simulator.template.start])
    place[KEY] = _conducting_value(simulator, place)
    sigma = simulator.curve(place).column("conductivity")
    compared = (sigma > 0) & points.is_fitted
    place[CONTACT] += np.median(np.log(points.conductivity[compared]) - np.log(sigma[compared]))
    return _fit(simulator, points, place, _FIRST_STEPS)


def final_fit(rough: Fit) -> Fit:
    """Fit again about the rough values, in boxes at which the model's error is small beside the points' scatter."""
    estimate = rough.estimate
    points = estimate.misfit.points
    settings = rough.simulator.template.config.simulation
    place = estimate.chosen
    model = estimate.misfit.cross.predict(*place)
    wanted = np.maximum(_SHARE_OF_THE_SCATTER * estimate.misfit.scale * points.spread, _FINEST_ERROR)
    if settings.precision:
        wanted[:] = settings.precision
    # The square of the noise, and the excess, fall as 1/particles, except right at the threshold.
    growth = np.where(
        model.excess < AT_THE_THRESHOLD,
        np.maximum((model.noise / wanted) ** 2, model.excess / wanted),
        np.inf,
    )
    growth[points.is_ceiling] = growth[points.is_fitted][0]
    particles = np.clip(growth * _ROUGH_PARTICLES, _FEWEST_PARTICLES, settings.particles or _MOST_PARTICLES)
    simulator = replace(rough.simulator, particles=particles.astype(int), is_rough=False)
    return _fit(simulator, points, place, _steps_for(estimate))


def _first_conductance(template: Template) -> float:
    """The conductance from which the search starts.

    σ is proportional to a feeble one, so that a single curve tells the decade of the right one. That fails beside the
    fixed conductances of [[pair]], where the search starts from the config's own, or from theirs.
    """
    config = template.config
    if not template.has_pair_conductances:
        return _FEEBLE
    owners = [config.conduction, *(config.pair or ())]
    return next(owner.contact_conductance for owner in owners if owner and owner.contact_conductance)


def _conducting_value(simulator: Simulator, place: Array) -> float:
    """The logarithm of the key's value nearest to that in `place`, at which the highest loading clearly conducts."""
    template = simulator.template
    if simulator.at(-1, place).excess < 1:
        return float(place[KEY])
    simulator = simulator.limited_by([simulator.at(-1, place)])
    for distance in np.arange(_SCAN, _ROUGH_REACH[KEY], _SCAN) if template.key else ():
        for value in place[KEY] + np.array([distance, -distance]):
            with contextlib.suppress(CpctError):
                if simulator.at(-1, np.array([place[CONTACT], value])).excess < 1:
                    return float(value)
    if simulator.at(-1, place).conductivity:
        return float(place[KEY])
    tried = f" for any {template.key} within a factor {math.exp(_ROUGH_REACH[KEY]):.0f} of the config's"
    raise NoSolutionError(
        f"No value fits: the model does not conduct even at the table's highest loading{tried * bool(template.key)}. "
        "Check the units of the loading and of the sizes, or let --vary fit a key that moves the threshold, such as "
        "shape.length or system.d.",
        key=template.key,
    )


def _fit(simulator: Simulator, points: Points, centre: Array, steps: Array) -> Fit:
    """Simulate crosses, each about the best values of the last, until the centre lies within the intervals.

    One serves if no key is varied. Best values between the nodes suffice if the cross is exact, or if the fit is a
    rough one and lies within a step of the centre.
    """
    template = simulator.template
    before = math.inf  # the scatter on the last cross on which all points conducted
    for _ in range(_MOST_CROSSES):
        if not simulator.curve(centre).column("conductivity").any():
            raise NoSolutionError(
                "No value fits: in boxes of the final size, the model conducts at none of the table's loadings. Let "
                "--vary fit a key that moves the threshold, such as shape.length or system.d."
            )
        estimate = _on_a_cross(simulator, points, centre, steps)
        intervals = [estimate.interval(axis) for axis in (CONTACT, KEY)]
        is_central = all(low <= middle <= high for middle, (low, high) in zip(centre, intervals, strict=True))
        is_enclosed = all(
            nodes[0] < best < nodes[-1]
            for nodes, best in zip(estimate.misfit.cross.nodes, estimate.best, strict=True)
        )
        if not is_enclosed and estimate.scatter > max(POOR, _PROGRESS * before):
            break  # the key runs away to ever costlier values, which fit hardly better
        if estimate.misfit.shows_scatter(estimate.best)[points.is_fitted].all():
            before = estimate.scatter
        is_near = simulator.is_rough and (np.abs(estimate.best - centre) <= _FIRST_STEPS).all()
        if is_central or not template.key or (is_enclosed and (is_near or template.is_proportional)):
            return Fit(estimate, simulator, is_settled=True)
        centre = estimate.chosen
        steps = _steps_for(estimate)
    return Fit(estimate, simulator, is_settled=False)


def _steps_for(estimate: Estimate) -> Array:
    """The first steps from the centre of a new cross, such that one each way may well enclose the intervals."""
    widths = [_STEP_PER_WIDTH * (high - low) for low, high in map(estimate.interval, (CONTACT, KEY))]
    return np.clip(widths, FINEST_STEPS, COARSEST_STEPS)


def _on_a_cross(simulator: Simulator, points: Points, centre: Array, steps: Array) -> Estimate:
    """Fit on a cross about this centre, adding trial values until they enclose and resolve the intervals."""
    central = simulator.curve(centre)
    simulator = simulator.limited_by(central)
    reach, depth = (_ROUGH_REACH, _ROUGH_DEPTH) if simulator.is_rough else (_FINAL_REACH, _FINAL_DEPTH)
    arms = [Arm(axis, centre, steps[axis], reach[axis], central) for axis in (CONTACT, KEY)]
    axes = (CONTACT, KEY) if simulator.template.key else (CONTACT,)
    while True:
        cross = Cross(centre, [arm.curves for arm in arms], [arm.limits for arm in arms])
        estimate = Estimate.of(cross, points, len(axes))
        # While the best values are not pinned down, the intervals are too wide and would ask for needless trials.
        wanted = [(axis, arms[axis].for_the_best(estimate)) for axis in axes]
        wanted += [(axis, arms[axis].for_the_interval(estimate, depth)) for axis in axes]
        for axis, node in wanted:
            if node is not None:
                arms[axis].add(node, simulator)
                break
        else:
            return estimate
