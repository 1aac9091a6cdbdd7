"""Local statistics of the rows of a table."""

import numpy as np

from cpct.numerics import Array


def moving(values: Array, width: int) -> Array:
    """The window of odd `width` around each value, mirrored at the ends; shape (values, width)."""
    return np.lib.stride_tricks.sliding_window_view(np.pad(values, width // 2, mode="symmetric"), width)


def roughness(values: Array, width: int = 21) -> Array:
    """The standard deviation of white noise that would explain the third differences near each row.

    A median keeps jumps and kinks out of it.
    """
    if len(values) < 5:
        return np.zeros_like(values)
    third = np.pad(np.abs(np.diff(values, 3)), (1, 2), mode="edge")
    return np.median(moving(third, width), axis=1) / (0.6745 * np.sqrt(20))
