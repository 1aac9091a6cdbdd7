"""Anderson's acceleration of a fixed-point iteration."""

from collections.abc import Callable

import numpy as np

from cpct.numerics import Array

_DEPTH = 14  # earlier iterates that are combined
_MIXING = 0.5  # the share of the residual that a step adds
_MOST_RETREATS = 6  # how often in a row a step to a forbidden x is shortened before giving up


def fixed_point(
    function: Callable[[Array], Array | None], start: Array, weights: Array, tolerance: float, most_steps: int
) -> Array | None:
    """Solve x = function(x) from `start` by Anderson's iteration, and return x, or None if that fails.

    The iteration ends when every residual times its weight is below the tolerance. `function` returns None where x is
    not allowed, and the step is then shortened. The iteration fails if `start` is not allowed, if a step is still not
    allowed after `_MOST_RETREATS` shortenings, or after `most_steps` steps.
    """
    points: list[Array] = []
    residuals: list[Array] = []
    x = start
    retreats = 0
    for _ in range(most_steps):
        image = function(x)
        if image is None:
            retreats += 1
            if not points or retreats > _MOST_RETREATS:
                return None
            x = points[-1] + (x - points[-1]) / 4
            continue
        points = [*points[-_DEPTH:], x]
        residuals = [*residuals[-_DEPTH:], image - x]
        retreats = 0
        if np.abs(residuals[-1] * weights).max() < tolerance:
            return x
        moves = np.diff(points, axis=0)
        changes = np.diff(residuals, axis=0)
        sizes = np.linalg.norm(changes * weights, axis=1) + 1e-300
        scaled = changes * weights / sizes[:, None]
        gram = scaled @ scaled.T + 1e-12 * np.eye(len(sizes))
        shares = np.linalg.solve(gram, scaled @ (residuals[-1] * weights)) / sizes
        x = x + _MIXING * residuals[-1] - shares @ (moves + _MIXING * changes)
    return None
