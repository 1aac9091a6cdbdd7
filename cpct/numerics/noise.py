"""The noise in the rows of a table."""

import math
from collections.abc import Iterator

import numpy as np

from cpct.numerics import Array

_MEDIAN_OF_NORMAL = 0.6745  # the median of |x| for a standard normal x


def moving(values: Array, width: int) -> Array:
    """The window of odd `width` around each value, mirrored at the ends; shape (values, width)."""
    return np.lib.stride_tricks.sliding_window_view(np.pad(values, width // 2, mode="symmetric"), width)


def roughness(values: Array, width: int = 21) -> Array:
    """Estimate the noise of each row of a table, as the standard deviation that explains the high differences near
    it.

    The noise is taken to be white. A median over `width` rows keeps jumps and kinks out of the estimate, and the
    higher order of differences keeps a steep peak out.
    """
    estimates = []
    for order in (3, 7):
        if len(values) > order + 1:
            differences = np.pad(
                np.abs(np.diff(values, order)), (order // 2, order - order // 2), mode="edge"
            )
            gain = _MEDIAN_OF_NORMAL * math.sqrt(math.comb(2 * order, order))
            estimates.append(np.median(moving(differences, width), axis=1) / gain)
    return np.min(estimates, axis=0) if estimates else np.zeros_like(values)


def random_shifts(error: Array, count: int) -> Iterator[Array]:
    """Yield `count` random perturbations of a table whose rows have these independent errors; the seed is fixed.

    The root of the summed squares of what they change in a linear result is that result's error.
    """
    rng = np.random.default_rng(0)
    for _ in range(count):
        yield rng.choice([-1.0, 1.0], error.shape) * error / math.sqrt(count)


def shifts_from_blocks(blocks: Array) -> Array:
    """Perturbations of a table from independent estimates of all its rows, given with the shape (blocks, rows).

    They carry the correlations between the rows. The root of the summed squares of what they change in a linear
    result is that result's error.
    """
    return (blocks - blocks.mean(axis=0)) / math.sqrt(len(blocks) * (len(blocks) - 1))
