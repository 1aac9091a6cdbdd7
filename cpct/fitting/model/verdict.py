"""Judge a calibration: whether the model meets the data, and what the data leave open."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from cpct.errors import NoSolutionError, Remark, abridge, joined_with_and
from cpct.fitting.law.power_law import PARAMETERS, Profile, Rise
from cpct.fitting.model.cross import CONTACT, KEY
from cpct.fitting.model.estimate import POOR, Estimate
from cpct.fitting.model.search import Fit
from cpct.fitting.model.template import CONDUCTANCE, Template
from cpct.numerics import EPSILON, Array

NO_FIT = "model-does-not-fit"
_BY_CHANCE = 0.01  # what noise would give more often than this is put down to noise
# The same for the first points of a table. Leaving out good ones costs little, and fitting the matrix's shifts all.
_FIRST_BY_CHANCE = 0.05
_WILD = math.log(10)  # a scatter of ln σ at which the fitted values are not worth reporting
_WIDE = math.log(10)  # an interval of a logarithm that is wider than this does not fix its value
_CLEAR = 3.0  # a row that conducts so many times better than its resolution lies above the threshold
_FEW_TO_SPARE = 3  # with fewer degrees of freedom, a wrong model may well pass


def check_reached(fit: Fit) -> None:
    """Raise NoSolutionError if the model misses the points by so much that its values mean nothing."""
    estimate = fit.estimate
    template = fit.simulator.template
    points = estimate.misfit.points
    model = estimate.misfit.cross.predict(*estimate.best)
    is_resolved = points.is_fitted & (points.conductivity > _CLEAR * points.resolution)
    at_best = f"at the best {template.key}, " if template.key else ""
    if len(dead := points.loading[is_resolved & (model.conductivity == 0)]):
        raise NoSolutionError(
            f"No value fits: {at_best}the model does not conduct at the loading {abridge([f'{x:g}' for x in dead])}, "
            f"where the samples do. {_remedy(template)} If those rows lie below the threshold, --above {dead.max():g} "
            "leaves them out.",
            key=template.key,
        )
    # Even perfect contacts may not be enough. That is judged in the final boxes.
    is_at_a_limit = not (fit.simulator.is_rough or estimate.is_fixed(CONTACT)) and _why_no_fit(estimate)
    if is_at_a_limit or _shown_scatter(estimate) > (_WILD if fit.is_settled else POOR):
        raise NoSolutionError(f"{_missing(estimate, template)} {_remedy(template)}", key=template.key)


def about_the_fit(fit: Fit) -> Iterator[Remark]:
    """Yield the warnings that no value fits, that the stated errors are too small, or that the points are too few."""
    estimate = fit.estimate
    template = fit.simulator.template
    if reason := _why_no_fit(estimate):
        yield Remark(
            NO_FIT,
            f"{_missing(estimate, template)} {reason} The values are only the nearest, and their errors do not hold. "
            f"{_remedy(template)}",
        )
    elif _exceeds_stated_errors(estimate):
        yield Remark(
            "scatter-exceeds-errors",
            f"The rows scatter about the model {estimate.misfit.scale:.2g} times as much as their stated errors imply, "
            "and about a free smooth law too. The intervals follow from the scatter, and assume that it is random.",
        )
    if not fit.is_settled:
        yield Remark(
            "fit-not-settled",
            "The best values kept moving as the model was simulated anew about them, so they may be off by more than "
            "their errors. Fit again with calibrated.toml as the model.",
        )
    count = int(estimate.misfit.points.is_fitted.sum())
    if estimate.freedom < _FEW_TO_SPARE:
        effect = "a wrong model may well pass" if estimate.freedom else "nothing tests the model"
        unknown = "" if estimate.has_errors else " The table states no errors, so the values have none."
        yield Remark(
            "few-loadings",
            f"With {count} conducting loading{'s' * (count > 1)}, {effect}.{unknown} Measure at more loadings.",
        )


def _missing(estimate: Estimate, template: Template) -> str:
    """The sentence that no value fits, with the ratios of model and measurement at the two extremes."""
    points = estimate.misfit.points
    model = estimate.misfit.cross.predict(*estimate.best)
    ratios = model.conductivity[points.is_fitted] / points.conductivity[points.is_fitted]
    extremes = [
        f"{ratios[index]:.2g} times the measured σ at the loading {points.loading[points.is_fitted][index]:g}"
        for index in sorted({int(ratios.argmin()), int(ratios.argmax())})
    ]
    if (estimate.misfit.residuals(model)[points.is_ceiling] < -1).any():
        extremes.append(f"more than the plateau's at {points.loading[0]:g}")
    keys = f"{template.contact_key} and {template.key}" if template.key else template.contact_key
    return f"No value of {keys} fits: at best, the model gives {joined_with_and(extremes)}."


def _remedy(template: Template) -> str:
    """The sentence that says what to try if no value fits."""
    fixed = "" if template.is_proportional else ", and the resistances that are not fitted"
    other = "another key" if template.key else "a key that moves the threshold, such as shape.length"
    return f"Check the units and the model's sizes{fixed}, or let --vary fit {other}."


def _why_no_fit(estimate: Estimate) -> str:
    """A sentence on why the points' differences from the model are no mere noise; empty if they may be."""
    points = estimate.misfit.points
    if points.has_errors and not _exceeds_stated_errors(estimate):
        return ""
    laws = list(_smooth_laws(estimate))
    if any(_chance_of_a_gain(estimate, law) < _BY_CHANCE / len(laws) for law in laws):
        return "The rows lie far closer to a free smooth law."
    only_scatter = laws and all(chdtrc(law.freedom, law.squares) < _BY_CHANCE for law in laws)
    if points.has_errors and not only_scatter:
        return "That is more than their stated errors allow."
    if _shown_scatter(estimate) > POOR:
        return f"The rows scatter about it by a factor of {math.exp(_shown_scatter(estimate)):.2g}."
    return ""


def _shown_scatter(estimate: Estimate) -> float:
    """The scatter of ln σ, if the points show it; 0 if it is only assumed, or only stated."""
    points = estimate.misfit.points
    return estimate.scatter if (estimate.misfit.scale > 1 if points.has_errors else estimate.freedom) else 0.0


def _exceeds_stated_errors(estimate: Estimate) -> bool:
    """Whether the table states errors, and χ² with those is too large for chance."""
    if not estimate.misfit.points.has_errors:
        return False
    misfit = replace(estimate.misfit, scale=1.0)
    return bool(chdtrc(max(estimate.freedom, 1), misfit(*misfit.best())) < _BY_CHANCE)


class _Law(NamedTuple):
    """How well a free smooth law meets the points."""

    squares: float  # χ², with the points' spreads for their errors
    freedom: int


def _smooth_laws(estimate: Estimate) -> Iterator[_Law]:
    """Fit those of three laws that have more parameters than the model, and fewer than there are points.

    They are the model itself, moved along the axis of the loading as by another threshold; the percolation law; and a
    parabola on logarithmic axes, which suits tunneling.
    """
    points = estimate.misfit.points
    model = estimate.misfit.cross.predict(*estimate.best).conductivity
    rows = estimate.misfit.shows_scatter(estimate.best)
    x, y, of_the_model = np.log([each[rows] for each in (points.loading, points.conductivity, model)])
    spread = points.spread[rows]

    def polynomial(along: Array, values: Array, degree: int) -> _Law:
        design = np.vander(along - along.mean(), degree + 1) / spread[:, None]
        residuals = values / spread - design @ np.linalg.lstsq(design, values / spread, rcond=None)[0]
        return _Law(float(residuals @ residuals), len(x) - degree - 1)

    if 0 < len(x) - 2 < estimate.freedom:
        yield polynomial(np.gradient(of_the_model, x), y - of_the_model, 1)
    if 0 < len(x) - PARAMETERS < estimate.freedom:
        yield _Law(float(Profile.of(Rise(np.exp(x), y, spread**-2), 0.0).best.misfit), len(x) - PARAMETERS)
        yield polynomial(x, y, 2)


def _chance_of_a_gain(estimate: Estimate, law: _Law) -> float:
    """The chance that a free law would fit so much better than the model, if that were right.

    It is Fisher's test of the χ² that the law's further parameters remove, at the scatter about that law.
    """
    misfit = replace(estimate.misfit, scale=max(math.sqrt(law.squares / law.freedom), EPSILON))
    further = estimate.freedom - law.freedom
    gain = max(float(misfit(*misfit.best())) - law.freedom, 0.0)
    return float(fdtrc(further, law.freedom, gain / further))


def contradicts_the_first_points(whole: Estimate, rest: Estimate) -> bool:
    """Whether the model fits so much better without the first points of a table that they cannot be the network's.

    It is Fisher's test of the χ² that those points add, at the scatter of the `rest`.
    """
    if not rest.freedom:
        return False
    first = int(whole.misfit.points.is_fitted.sum() - rest.misfit.points.is_fitted.sum())
    misfit = replace(whole.misfit, scale=rest.misfit.scale)
    gain = max(float(misfit(*misfit.best()) - rest.misfit(*rest.best)), 0.0)
    return bool(fdtrc(max(first, 1), rest.freedom, gain / max(first, 1)) < _FIRST_BY_CHANCE)


def about_the_keys(estimate: Estimate, template: Template, units: dict[str, str]) -> Iterator[Remark]:
    """Yield a warning for each parameter that the data do not fix. `units` has the unit of each key."""
    if not estimate.has_errors:
        return
    key = template.key
    names = [CONDUCTANCE, *([key] if key else [])]
    loose = [axis for axis in range(len(names)) if np.ptp(estimate.interval(axis)) > _WIDE]
    bounds = [_bounds(estimate, axis, name, units[name]) for axis, name in enumerate(names)]
    if loose == [CONTACT, KEY] and not _saturates(estimate):
        yield Remark(
            "keys-not-separable",
            f"The data cannot tell {CONDUCTANCE} and {key} apart: a change of one is made up for by the other. "
            f"{' '.join(bounds)} The values meet the table only together. Measure nearer to the threshold, or "
            "leave out --vary.",
        )
        return
    if CONTACT in loose:
        cause = (
            "the resistances that are not fitted set σ"
            if _saturates(estimate)
            else "the rows are too few, too scattered or too far from the threshold"
        )
        yield Remark(
            "conductance-not-fixed",
            f"The data do not fix the contacts, since {cause}. {bounds[CONTACT]} Quote the interval.",
        )
    if key and KEY in loose:
        yield Remark(
            "key-not-fixed",
            f"The data do not fix {key}, which has too little effect on σ at these loadings. "
            f"{bounds[KEY]} Quote the interval, or vary another key.",
        )


def _saturates(estimate: Estimate) -> bool:
    """Whether σ hardly follows the contacts' conductance at one end of its interval, since other resistors set it."""
    cross = estimate.misfit.cross
    ends = np.clip(estimate.interval(CONTACT), *cross.nodes[CONTACT][[0, -1]])
    inner = ends + np.array([1, -1]) * min(np.ptp(ends) / 2, 1.0)
    at_ends, within = (cross.predict(each, estimate.best[KEY]).conductivity[:, -1] for each in (ends, inner))
    return bool((np.abs(np.log(at_ends / within)) < np.abs(ends - inner) / 2).any())


def _bounds(estimate: Estimate, axis: int, key: str, unit: str) -> str:
    """A sentence on where the data put a parameter, such as "They put shape.length above 120 nm."."""
    low, high = (
        f"{math.exp(end):.3g} {unit}".strip() if math.isfinite(end) else "" for end in estimate.interval(axis)
    )
    if low or high:
        where = f"between {low} and {high}" if low and high else f"above {low}" if low else f"below {high}"
        return f"They put {key} {where}."
    low, high = np.exp(estimate.misfit.cross.nodes[axis][[0, -1]])
    return f"Any {key} that was tried fits, from {low:.3g} to {f'{high:.3g} {unit}'.strip()}."
