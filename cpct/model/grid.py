"""The points, bins and cells on which results are reported."""

import math
from decimal import Decimal
from typing import Literal

import numpy as np

from cpct.numerics import EXACT_INTEGERS, Array

Sampling = Literal["points", "bins"]  # a curve's values at r, or its means over the bins centred there

_SAME_RADIUS = 1e-13  # two radii this close, relative to their size, differ by rounding alone
_EXACT_POWER_OF_TEN = 1e22  # floats hold every power of ten up to this


def round_down(length: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that does not exceed `length`."""
    mantissa, exponent = f"{length:.9e}".split("e")
    return float(f"{max(m for m in (1, 2, 5) if m <= float(mantissa))}e{exponent}")


def without_rounding_noise(values: Array) -> Array:
    """The values rounded to 13 digits, so that 0.15000000000000002 is written as 0.15."""
    return np.array([float(f"{value:.13g}") for value in values.tolist()])


def grid_points(r_max: float, dr: float) -> Array:
    """The grid 0, dr, …, r_max, with each point the float nearest to the decimal i·dr."""
    steps = np.arange(math.floor(r_max / dr * (1 + 1e-12)) + 1, dtype=float)
    numerator, denominator = Decimal(repr(dr)).as_integer_ratio()
    if numerator * len(steps) < EXACT_INTEGERS and denominator < _EXACT_POWER_OF_TEN:
        return steps * numerator / float(denominator)
    return steps * dr


def centres(edges: Array) -> Array:
    """The middle of each bin."""
    return (edges[1:] + edges[:-1]) / 2


def cell_edges(x: Array, walls_at_ends: bool = True) -> Array:
    """The edges of the cells that are centred on the evenly spaced x.

    With walls at the first and the last x, the two outer cells have half the width.
    """
    step = (x[-1] - x[0]) / (len(x) - 1)
    edges = x[0] + step * (np.arange(len(x) + 1) - 0.5)
    return np.clip(edges, x[0], x[-1]) if walls_at_ends else edges


def snap(r: Array, radii: tuple[float, ...]) -> Array:
    """A copy of the sorted distances r, with each that misses one of `radii` only by rounding set exactly to it."""
    snapped = r.copy()
    for radius in radii:
        first, last = np.searchsorted(r, [radius * (1 - _SAME_RADIUS), radius * (1 + _SAME_RADIUS)])
        snapped[first:last] = radius
    return snapped
