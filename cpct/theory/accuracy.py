"""How the theories measure their numerical error, and the error that they raise if it misses the tolerance."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from cpct.errors import NoSolutionError
from cpct.numerics import Array


def mixed_error(error: Array | float, value: Array | float) -> float:
    """Reduce the errors of some values to one number: the largest of error/max(|value|, 1).

    So an error counts as absolute where its value is below 1, and as relative above. Errors that are not finite are
    left out.
    """
    ratio = np.atleast_1d(error / np.maximum(np.abs(value), 1.0))
    return float(ratio[np.isfinite(ratio)].max(initial=0.0))


def disagreement(fine: Mapping[str, Any], coarse: Mapping[str, Any], names: Iterable[str]) -> float:
    """The largest difference between a fine and a coarse calculation of the named values.

    A difference is absolute where the fine value is below 1, and relative above.
    """
    return max(mixed_error(np.abs(fine[name] - coarse[name]), fine[name]) for name in names)


def require_tolerance(error: float, tolerance: float) -> None:
    """Raise `NoSolutionError` if the error estimate is above solver.tolerance, or is nan."""
    if not error <= tolerance:
        reached = f"the error estimate is {error:.1e}" if error < math.inf else "the solver gave up"
        raise NoSolutionError(
            f"solver.tolerance = {tolerance:g} was not reached: {reached}. Raise solver.tolerance.",
            key="solver.tolerance",
        )
