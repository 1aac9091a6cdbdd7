"""How a numerical error is measured, and the one answer to a missed tolerance."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from cpct.errors import NoSolutionError
from cpct.numerics import Array


def mixed_error(error: Array | float, value: Array | float) -> float:
    """The largest known error: absolute where the value is below 1, relative above."""
    ratio = np.atleast_1d(error / np.maximum(np.abs(value), 1.0))
    return float(ratio[np.isfinite(ratio)].max(initial=0.0))


def disagreement(fine: Mapping[str, Any], coarse: Mapping[str, Any], names: Iterable[str]) -> float:
    """The mixed error of these values, judged by a coarser calculation of them."""
    return max(mixed_error(np.abs(fine[name] - coarse[name]), fine[name]) for name in names)


def require_tolerance(error: float, tolerance: float) -> None:
    if not error <= tolerance:
        reached = f"the error estimate is {error:.1e}" if error < math.inf else "the solver gave up"
        raise NoSolutionError(
            f"solver.tolerance = {tolerance:g} was not reached: {reached}. Raise solver.tolerance."
        )
