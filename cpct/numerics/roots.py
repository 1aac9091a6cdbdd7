"""A root finder for paths on which importing SciPy would take longer than the whole job."""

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
