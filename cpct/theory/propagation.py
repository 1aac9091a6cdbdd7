"""Carry the noise and the finite resolution of input tables through a calculation."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cpct.model.curve import Curve
from cpct.numerics import Array
from cpct.numerics.chebyshev import Piecewise

Values = Mapping[str, Any]  # numbers and arrays by name
Calculation = Callable[..., Values]  # takes one interpolant for each table


def within(function: Callable[[Array], Array], r: Array, end: float) -> Array:
    """Evaluate an interpolated table at the distances r, with nan for those past the table's `end`."""
    known = r <= end * (1 + 1e-12)
    values = np.full_like(r, np.nan)
    values[known] = function(np.minimum(r[known], end))
    return values


def standard_errors(calculate: Calculation, curves: Sequence[Curve]) -> dict[str, Any]:
    """Propagate the statistical noise of the input tables to a standard error of each calculated value.

    Returns `<name>_err` for each value, or nothing if the tables state no noise. The tables count as independent.
    """
    if all(curve.error is None for curve in curves):
        return {}
    return in_quadrature(_changes(calculate, curves, Curve.replicas))


def in_quadrature(changes: Iterable[Values]) -> dict[str, Any]:
    """Add the changes of each named value in quadrature, and return the totals under `<name>_err`."""
    squares: dict[str, Any] = {}
    for change in changes:
        squares = {name: squares.get(name, 0.0) + value**2 for name, value in change.items()}
    return {f"{name}_err": np.sqrt(value) for name, value in squares.items()}


def resolution_errors(calculate: Calculation, curves: Sequence[Curve]) -> dict[str, Any]:
    """Estimate the error that the finite spacing of the input tables' rows causes in each calculated value.

    The error is the largest change of the value when one table is interpolated in another way that its rows allow.
    """
    largest: dict[str, Any] = {}
    for change in _changes(calculate, curves, Curve.variants):
        largest = {name: np.maximum(largest.get(name, 0.0), np.abs(value)) for name, value in change.items()}
    return largest


def difference(values: Values, base: Values) -> Values:
    """Subtract two sets of named results: return values[name] − base[name] for each name in `base`."""
    with np.errstate(invalid="ignore"):  # an infinite value has no known change
        return {name: np.subtract(values[name], base[name]) for name in base}


def _changes(
    calculate: Calculation, curves: Sequence[Curve], alter: Callable[[Curve], Iterable[Piecewise]]
) -> Iterator[Values]:
    """Repeat a calculation with one input table altered at a time, and yield by how much its results change.

    `calculate` takes one interpolant for each table, and `alter` gives the altered interpolants of a table.
    """
    functions = [curve.function() for curve in curves]
    base = calculate(*functions)
    for index, curve in enumerate(curves):
        for function in alter(curve):
            yield difference(calculate(*functions[:index], function, *functions[index + 1 :]), base)
