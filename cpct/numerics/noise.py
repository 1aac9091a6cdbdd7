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
    """Estimate the standard deviation of the noise in each of a sequence of values, from finite differences near it.

    The noise is taken to be white, and the smaller of the estimates from the third and the seventh differences counts.
    A median over `width` values keeps jumps and kinks out of the estimate, and the higher order keeps a steep peak out.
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
    """Yield `count` random perturbations of an array of values that have these independent errors; the seed is fixed.

    They serve to propagate the errors. Add each to the values in turn, and recalculate a result that is linear in them:
    the root of the summed squares of its changes is that result's error.
    """
    rng = np.random.default_rng(0)
    for _ in range(count):
        yield rng.choice([-1.0, 1.0], error.shape) * error / math.sqrt(count)


def shifts_from_blocks(blocks: Array) -> Array:
    """Turn independent estimates of an array of values into perturbations that propagate the error of their mean.

    `blocks` and the result have the shape (estimates, values). The perturbations carry the correlations between the
    values. Add each to the mean in turn, and recalculate a result that is linear in it: the root of the summed squares
    of its changes is that result's error.
    """
    return (blocks - blocks.mean(axis=0)) / math.sqrt(len(blocks) * (len(blocks) - 1))
