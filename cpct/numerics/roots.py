"""Root finders for paths on which importing SciPy would take longer than the whole job."""

import math
from collections.abc import Callable

_MOST_STEPS = 200  # of one search; far more than bisection needs to reach rounding
_PROGRESS = 0.7  # a Newton step that crosses more of the bracket than this may be cycling


def increasing_root(
    function: Callable[[float], tuple[float, float]], start: float, tolerance: float, stride: float = 4.0
) -> float:
    """Find the zero of an increasing function that returns its value and slope; nan if none is found.

    The method is Newton's, with bisection whenever a step leaves the bracket. A step is cut to the length `stride`,
    which doubles each time that happens. The search ends with a step below `tolerance`.
    """
    x = start
    lower, upper = -math.inf, math.inf
    for _ in range(_MOST_STEPS):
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
            step = math.copysign(stride, step)
            stride = 2 * stride
        if lower < x + step < upper and abs(step) < _PROGRESS * (upper - lower):
            x += step
        else:
            x = (lower + upper) / 2
    return math.nan


def bracketed_root(
    function: Callable[[float], float], lower: float, upper: float, tolerance: float = 1e-15
) -> float:
    """Find the zero of a function that is negative at `lower` and not at `upper`, by the Illinois method.

    `tolerance` is relative. The result is the upper end of the last bracket, where the function is not negative.
    """
    below, above = function(lower), function(upper)
    last_moved = ""
    for _ in range(_MOST_STEPS):
        if above <= 0 or upper - lower <= tolerance * upper:
            break
        x = (lower * above - upper * below) / (above - below)
        if not lower < x < upper:
            x = (lower + upper) / 2
        value = function(x)
        # An end that stays twice in a row has its value halved, which draws the next secant towards it.
        if value < 0:
            if last_moved == "lower":
                above /= 2
            lower, below = x, value
            last_moved = "lower"
        else:
            if last_moved == "upper":
                below /= 2
            upper, above = x, value
            last_moved = "upper"
    return upper


def rising_root(function: Callable[[float], float], guess: float, tolerance: float) -> float:
    """Find the zero of a function that turns positive somewhere above x = 0; 0 if it is not negative there already.

    The guess is doubled until it brackets the zero. `tolerance` is relative.
    """
    if function(0.0) >= 0:
        return 0.0
    while function(guess) < 0:
        guess *= 2
    return bracketed_root(function, 0.0, guess, tolerance)
