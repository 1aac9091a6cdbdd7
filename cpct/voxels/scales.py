"""The length over which a phase is correlated, and the bins of distance that suit it."""

import math

import numpy as np

from cpct.model.image import Lattice
from cpct.numerics import Array

_LENGTHS_TO_SHOW = 10  # correlation lengths; g has settled after about four, and P takes longer
_FEWEST_BINS = 12
_MOST_BINS = 50
_ROUND_NUMBERS = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)


def correlation_lengths(mask: Array, lattice: Lattice) -> dict[int, float]:
    """For each axis of the array, the length a of a covariance exp(−r/a) that starts with the image's own slope.

    This is Debye's length, a = φ(1 − φ)·h/(q/2), where q is the share of the neighbours along that axis that differ
    and h is their distance. It is also (1 − φ) times the mean chord of the phase. It is infinite if none differ.
    """
    fraction = np.count_nonzero(mask) / mask.size
    lengths = {}
    for axis in lattice.axes.values():
        changes = np.diff(mask, axis=axis)
        count = np.count_nonzero(changes)
        variance = fraction * (1 - fraction)
        lengths[axis] = 2 * variance * lattice.spacing[axis] * changes.size / count if count else math.inf
    return lengths


def default_edges(mask: Array, lattice: Lattice) -> tuple[float, float]:
    """Choose the width dr of the bins of distance, and r_max, where the last one ends."""
    axes = lattice.axes.values()
    finest = min([lattice.spacing[axis] for axis in axes if mask.shape[axis] > 1] or [lattice.spacing[2]])
    half = max(mask.shape[axis] * lattice.spacing[axis] for axis in axes) / 2
    lengths = [length for length in correlation_lengths(mask, lattice).values() if length < math.inf]
    reach = min(max(_LENGTHS_TO_SHOW * max(lengths, default=0.0), _FEWEST_BINS * finest), half)
    dr = _rounded_up(max(finest, reach / _MOST_BINS))
    return dr, float(f"{dr * max(math.floor(reach / dr + 1e-9), 1):.12g}")


def _rounded_up(length: float) -> float:
    """The least round number that is at least this length."""
    power = math.floor(math.log10(length))
    candidates = (float(f"{number}e{power}") for number in _ROUND_NUMBERS)
    return next(candidate for candidate in candidates if candidate >= length * (1 - 1e-9))
