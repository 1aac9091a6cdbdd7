"""Root finders for paths on which importing SciPy would take longer than the whole job."""

import math
from collections.abc import Callable


def increasing_root(
    function: Callable[[float], tuple[float, float]], start: float, tolerance: float, stride: float = 4.0
) -> float:
    """The zero of an increasing function that returns its value and slope; nan if none is found.

    Newton's method, in steps of at most `stride` (doubled each time it binds), with bisection
    whenever a step leaves the bracket. It ends with a step below `tolerance`.
    """
    x, lower, upper = start, -math.inf, math.inf
    for _ in range(200):
        value, slope = function(x)
        if math.isnan(value):
            break
        lower, upper = (lower, x) if value > 0 else (x, upper)
        step = -value / slope if slope > 0 else -math.copysign(math.inf, value)
        if abs(step) <= tolerance:
            return x + step
        if upper - lower <= tolerance:
            return x
        if abs(step) > stride:
            step, stride = math.copysign(stride, step), 2 * stride
        x = (
            x + step
            if lower < x + step < upper and abs(step) < 0.7 * (upper - lower)
            else (lower + upper) / 2
        )
    return math.nan


def bracketed_root(function: Callable[[float], float], lower: float, upper: float) -> float:
    """The zero of a function that is negative at `lower` and not at `upper`, to rounding (Illinois method)."""
    below, above, side = function(lower), function(upper), 0
    for _ in range(200):
        if above <= 0 or upper - lower <= 1e-15 * upper:
            break
        x = (lower * above - upper * below) / (above - below)
        x = x if lower < x < upper else (lower + upper) / 2
        if (value := function(x)) < 0:
            lower, below, above, side = x, value, above / (2 if side < 0 else 1), -1
        else:
            upper, above, below, side = x, value, below / (2 if side > 0 else 1), 1
    return upper
