"""Anderson's acceleration of a fixed-point iteration."""

from collections.abc import Callable

import numpy as np

from cpct.numerics import Array

_DEPTH = 14  # earlier iterates that are combined
_MIXING = 0.5
_MOST_RETREATS = 6


def fixed_point(
    function: Callable[[Array], Array | None], start: Array, weights: Array, tolerance: float, most_steps: int
) -> Array | None:
    """The x = function(x) near the start, or None. The function returns None where x is not allowed."""
    points: list[Array] = []
    residuals: list[Array] = []
    x, retreats = start, 0
    for _ in range(most_steps):
        image = function(x)
        if image is None:
            retreats += 1
            if not points or retreats > _MOST_RETREATS:
                return None
            x = points[-1] + (x - points[-1]) / 4
            continue
        points, residuals, retreats = [*points[-_DEPTH:], x], [*residuals[-_DEPTH:], image - x], 0
        if np.abs(residuals[-1] * weights).max() < tolerance:
            return x
        moves, changes = np.diff(points, axis=0), np.diff(residuals, axis=0)
        sizes = np.linalg.norm(changes * weights, axis=1) + 1e-300
        scaled = changes * weights / sizes[:, None]
        gram = scaled @ scaled.T + 1e-12 * np.eye(len(sizes))
        shares = np.linalg.solve(gram, scaled @ (residuals[-1] * weights)) / sizes
        x = x + _MIXING * residuals[-1] - shares @ (moves + _MIXING * changes)
    return None
