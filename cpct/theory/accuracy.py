"""The one answer to a missed tolerance."""

import math

from cpct.errors import NoSolutionError


def require_tolerance(error: float, tolerance: float) -> None:
    if not error <= tolerance:
        reached = f"the error estimate is {error:.1e}" if error < math.inf else "the solver gave up"
        raise NoSolutionError(
            f"solver.tolerance = {tolerance:g} was not reached: {reached}. Raise solver.tolerance."
        )
