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
    """The standard deviation of white noise that would explain the high differences near each row.

    A median keeps jumps and kinks out of it, and the higher order keeps a steep peak out.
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
    """Shifts of independent rows, always the same ones.

    The root of the summed squares of what they change in a linear result is that result's error.
    """
    rng = np.random.default_rng(0)
    for _ in range(count):
        yield rng.choice([-1.0, 1.0], error.shape) * error / math.sqrt(count)


def shifts_from_blocks(blocks: Array) -> Array:
    """The same from independent estimates of all rows, which carry the correlations between the rows."""
    return (blocks - blocks.mean(axis=0)) / math.sqrt(len(blocks) * (len(blocks) - 1))
