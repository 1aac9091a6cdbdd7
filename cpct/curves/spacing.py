"""The grid of a table: whether it is even, where its bins lie, and what it was before r was rounded."""

import numpy as np

from cpct.model.grid import without_rounding_noise
from cpct.numerics import Array

_UNEVEN = 0.12  # the share of a step by which rounding may move an r off an even grid
_OFF_CENTRE = 0.07  # the share of a step by which rounding may move the first r off the centre of a bin
_HARMLESS = 1e-3  # rounding by less than this share of a step is left as it is
_FEWEST_ROWS = 10  # fewer do not show the grid from which they were rounded
_MOST_DECIMALS = 6  # an r with more decimals counts as not rounded


def even_step(r: Array) -> float | None:
    """The spacing of the sorted r, if it is even apart from the rounding of r; else None."""
    step = (r[-1] - r[0]) / (len(r) - 1)
    return float(step) if np.abs(r - r[0] - step * np.arange(len(r))).max() < _UNEVEN * step else None


def are_bin_centres(r: Array) -> bool:
    """Whether the r are evenly spaced at (i + ½)·Δr, as the centres of bins that are counted from 0 are."""
    step = even_step(r)
    return step is not None and abs(r[0] / step % 1 - 0.5) < _OFF_CENTRE


def bin_edges(r: Array) -> Array:
    """The edges of the bins that are centred on the sorted r: one more than there are r, and none below 0.

    On an uneven grid the edges lie halfway between the rows.
    """
    step = even_step(r)
    if step is None:
        edges = np.concatenate([[1.5 * r[0] - 0.5 * r[1]], (r[1:] + r[:-1]) / 2, [1.5 * r[-1] - 0.5 * r[-2]]])
    elif are_bin_centres(r):
        index = np.floor(r[0] / step) + np.arange(len(r) + 1)
        edges = index * (r @ (index[1:] - 0.5) / np.sum((index[1:] - 0.5) ** 2))
    else:
        edges = r[0] + step * (np.arange(len(r) + 1) - 0.5)
    return without_rounding_noise(np.maximum(edges, 0.0))


def unrounded(r: Array) -> Array:
    """Restore the even grid from which the sorted r were rounded when they were printed with few decimals.

    Returns r itself if no even grid gives it, or if the rounding is too small to matter.
    """
    last_digit = next(
        (
            10.0**-places
            for places in range(_MOST_DECIMALS + 1)
            if (np.abs(np.round(r, places) - r) < 1e-12).all()
        ),
        0.0,
    )
    if len(r) < _FEWEST_ROWS or not last_digit or r[-1] == r[0]:
        return r
    index = np.arange(len(r))
    fitted_step, start = np.polyfit(index, r, 1)
    misses = r - start - fitted_step * index
    # Rounding errs in many rows. A few repeated or missing rows leave the others on the grid.
    steps = np.diff(r)
    is_rounded = (np.abs(steps - np.median(steps)) > last_digit / 2).sum() >= 3
    if np.abs(misses).max() < _HARMLESS * fitted_step or np.ptp(misses) > 1.1 * last_digit or not is_rounded:
        return r
    for digits in range(1, 10):  # the roundest step that fits, from a whole or a half step on
        step = float(f"{fitted_step:.{digits}g}")
        even = step * (round(2 * start / step) / 2 + index)
        if even[0] >= 0 and np.abs(even - r).max() <= 0.51 * last_digit:
            return without_rounding_noise(even)
    return np.maximum(start + fitted_step * index, 0.0)
