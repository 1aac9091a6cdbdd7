"""Local statistics of the rows of a table."""

import math

import numpy as np

from cpct.numerics import Array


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
            gain = 0.6745 * math.sqrt(math.comb(2 * order, order))
            estimates.append(np.median(moving(differences, width), axis=1) / gain)
    return np.min(estimates, axis=0) if estimates else np.zeros_like(values)
