"""The length over which a phase is correlated, and the bins of distance that suit it."""

import math

import numpy as np

from cpct.model.image import Lattice
from cpct.numerics import Array
from cpct.voxels.parts import Part, jackknife_error, ratio, whole_of, with_and_without

_LENGTHS_TO_SHOW = 10  # correlation lengths; g has settled after about four, and P takes longer
_FEWEST_BINS = 12
_MOST_BINS = 50
_ROUND_NUMBERS = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)


def amounts_of(mask: Array, lattice: Lattice, parts: list[Part]) -> dict[str, float]:
    """Measure the volume fraction φ of a phase and its correlation length, with their errors.

    The correlation length is Debye's: the a of a covariance φ(1 − φ)·exp(−r/a) that starts with the image's own slope
    (Debye, Anderson and Brumberger, J. Appl. Phys. 28, 679). So a = (1 − φ)·ℓ, where ℓ is the mean chord of the phase
    along the axes. It is nan if the image is full or empty.
    """
    sums = with_and_without(np.array([_sums_in(mask, lattice, part) for part in parts]))
    fractions = ratio(sums[:, 0], sums[:, 1])
    is_long = np.array(mask.shape) > 1
    # Along a line, a chord begins or ends this often in a unit of length.
    changes = ratio(sums[:, 2:5], sums[:, 5:])[:, is_long].sum(axis=1) / max(is_long.sum(), 1)
    lengths = ratio(2 * fractions * (1 - fractions), changes)
    return {
        "volume_fraction": fractions[0],
        "volume_fraction_err": float(jackknife_error(fractions)),
        "correlation_length": lengths[0],
        "correlation_length_err": float(jackknife_error(lengths)),
    }


def _sums_in(mask: Array, lattice: Lattice, part: Part) -> list[float]:
    """A part's voxels in the phase; all its voxels; for each axis, its steps that cross the surface; and their way."""
    changes = []
    ways = []
    for axis in range(3):
        onward = list(part)
        onward[axis] = slice(part[axis].start, part[axis].stop + 1)
        does_change = np.diff(mask[tuple(onward)], axis=axis)
        changes.append(np.count_nonzero(does_change))
        ways.append(does_change.size * lattice.spacing[axis])
    return [np.count_nonzero(mask[part]), mask[part].size, *changes, *ways]


def default_edges(mask: Array, lattice: Lattice) -> tuple[float, float]:
    """Choose the width dr of the bins of distance, and r_max, where the last one ends."""
    axes = lattice.axes.values()
    finest = min([lattice.spacing[axis] for axis in axes if mask.shape[axis] > 1] or [lattice.spacing[2]])
    half = max(mask.shape[axis] * lattice.spacing[axis] for axis in axes) / 2
    length = np.nan_to_num(amounts_of(mask, lattice, [whole_of(mask.shape)])["correlation_length"])
    reach = min(max(_LENGTHS_TO_SHOW * length, _FEWEST_BINS * finest), half)
    dr = _rounded_up(max(finest, reach / _MOST_BINS))
    return dr, float(f"{dr * max(math.floor(reach / dr + 1e-9), 1):.12g}")


def _rounded_up(length: float) -> float:
    """The least round number that is at least this length."""
    power = math.floor(math.log10(length))
    candidates = (float(f"{number}e{power}") for number in _ROUND_NUMBERS)
    return next(candidate for candidate in candidates if candidate >= length * (1 - 1e-9))
