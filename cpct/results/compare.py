"""`cpct compare`: the deviations between the curves and the numbers of two results."""

import math
import re
import sys
from dataclasses import replace
from typing import Any

import numpy as np

from cpct.errors import InputError, Remark
from cpct.model.contents import Kind
from cpct.model.findings import partial_name
from cpct.observables import quantity_named
from cpct.results.converting import in_the_units_of
from cpct.results.resample import SMALLEST_COUNTED, axis, resampled
from cpct.results.result import Result

_CURVES = ("rho", "g", "nnd", "P", "p_conn", "nnd2")
_SAME_STATE = 1e-9  # the relative difference up to which two densities, or two ranges, count as equal
# In a field the limit is looser, since the density is itself a result, perhaps a sampled one.
_SAME_STATE_IN_A_FIELD = 1e-2


def compare(a: Result, b: Result) -> dict[str, Any]:
    """Measure how far two results lie apart, in each curve and each scalar that both have.

    A curve's deviation is absolute; a scalar's is absolute below 1 and relative above. That of a quantity that spans
    decades, and so has no natural size, is always relative. Results with units are compared in those of the first.

    Returns the report of `cpct compare --json`. "curves" and "scalars" hold, by name, the largest deviation and, where
    there are errors, the mean χ². "max_deviation" is the largest of all. "warnings" holds the words of the warnings,
    and "warning_codes" their codes. Raises `InputError` if the results cannot be compared.
    """
    if Kind.FIT in (a.kind, b.kind):
        raise InputError("A fit has no curves or scalars of a run to compare. `cpct plot` overlays fits.")
    is_alone = a.kind is not b.kind and {a.kind, b.kind} & {Kind.FIELD, Kind.IMAGE}
    if is_alone or a.summary["dimension"] != b.summary["dimension"]:
        raise InputError(
            "The two results differ in dimension, or only one is in a field or of an image. Compare like with like."
        )
    b = in_the_units_of(a, b)
    scalars = {
        key: _scalar_deviation(key, a, b)
        for key, value in a.summary.items()
        if quantity_named(key).is_compared and value is not None and b.summary.get(key) is not None
    }
    curves = {}
    coarse, fine = sorted((a, b), key=_coarseness, reverse=True)
    fine = _with_both_orders(fine)
    partials = [
        name for name in coarse.curves if name[:2] in ("g:", "P:") and name.removesuffix("_err") == name
    ]
    for name in (*_CURVES, *partials):
        if name in coarse.curves and name in fine.curves and (entry := _curve_deviation(name, coarse, fine)):
            curves[name] = entry
    if not curves and not scalars:
        raise InputError("The two results have no quantity in common. Compare results of the same kind.")
    largest = max(entry["max_deviation"] for entry in (*curves.values(), *scalars.values()))
    warnings = _warnings_about_the_state(a, b)
    if a.kind is Kind.IMAGE and not curves:
        words = "The curves of two images are compared only in the same bins. Give both the same grid.dr."
        warnings.append(Remark("bins-differ", words))
    return {
        "curves": curves,
        "scalars": scalars,
        "max_deviation": largest,
        "warnings": [str(warning) for warning in warnings],
        "warning_codes": [warning.code for warning in warnings],
    }


def _with_both_orders(result: Result) -> Result:
    """Return a copy of a result that has each curve of a pair of species under both orders, g:B:A beside g:A:B.

    The result with which it is compared may list the species in another order.
    """
    mirrored = {}
    for name, values in result.curves.items():
        if match := re.fullmatch(r"([gP]):([^:]+):([^:]+?)(_err)?", name):
            mirrored[partial_name(match[1], match[3], match[2]) + (match[4] or "")] = values
    return replace(result, curves={**mirrored, **result.curves})


def _warnings_about_the_state(a: Result, b: Result) -> list[Remark]:
    """Return a warning each if two results differ in their density, in their link range d, or in having units."""
    tolerance = _SAME_STATE_IN_A_FIELD if a.kind is Kind.FIELD else _SAME_STATE
    warnings = []
    if ("length_unit" in a.summary) != ("length_unit" in b.summary):
        words = "Only one of the results has units, so the numbers of the other are taken to be in the same."
        warnings.append(Remark("units-differ", words))
    for key in ("density", "d"):
        first, second = a.summary[key], b.summary[key]
        if first and second and not math.isclose(first, second, rel_tol=tolerance):
            warnings.append(
                Remark("states-differ", f"The results differ in {key}: {first:g} and {second:g}.")
            )
    return warnings


def _scalar_deviation(key: str, a: Result, b: Result) -> dict[str, Any]:
    """Compare the number `key` in the summaries of two results, and return both values, their deviation and its χ².

    χ² is None if neither value has an error.
    """
    first, second = a.summary[key], b.summary[key]
    error = math.hypot(*(result.summary.get(f"{key}_err") or 0.0 for result in (a, b)))
    size = max(abs(first), abs(second), sys.float_info.min if quantity_named(key).spans_decades else 1.0)
    return {
        "a": first,
        "b": second,
        "max_deviation": abs(first - second) / size,
        "chi2": ((first - second) / error) ** 2 if error else None,
    }


def _coarseness(result: Result) -> tuple[bool, float]:
    """Return a key that sorts results by how coarse the grid of their curves is.

    Means over bins count as coarser than values at points, and after that the wider step does. Two results are compared
    on the grid of the coarser one.
    """
    return result.summary["sampling"] == "bins", float(np.diff(axis(result)).max(initial=0.0))


def _curve_deviation(name: str, coarse: Result, fine: Result) -> dict[str, Any] | None:
    """Compare the named curve of two results, on the grid of the `coarse` one.

    Returns the largest absolute deviation, its position, the mean χ² (None if no point has a usable error) and the
    number of points compared. Returns None if there is no point at which both curves are known.
    """
    values, error = coarse.curves[name], coarse.curves.get(f"{name}_err", 0.0)
    other, other_error = resampled(name, fine, coarse)
    difference = np.abs(values - other)
    known = np.isfinite(difference)
    if not known.any():
        return None
    variance = np.broadcast_to(error**2 + other_error**2, values.shape)
    counted = known & (variance > 0) & (np.minimum(values, other) > SMALLEST_COUNTED)
    worst = np.unravel_index(np.nanargmax(difference), difference.shape)
    return {
        "max_deviation": float(difference[worst]),
        "at": [float(axis(coarse)[index]) for index in worst],
        "chi2": float(np.mean(difference[counted] ** 2 / variance[counted])) if counted.any() else None,
        "points": int(known.sum()),
    }
