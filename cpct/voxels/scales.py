"""How much of a phase there is, the lengths on which it varies, and the bins of distance that suit them."""

import math

import numpy as np

from cpct.model.image import Lattice
from cpct.numerics import Array
from cpct.voxels.labels import clusters_of, tally
from cpct.voxels.parts import Part, jackknife_error, ratio, whole_of, with_and_without

_LENGTHS_TO_SHOW = 8  # covariance lengths, after which even an exponential covariance is below 0.1%
_FEWEST_BINS = 20  # of one voxel each, however fine the phase is
_MOST_BINS = 50
_BINS_AT_A_TIME = 5  # so that r_max is a round number too
_ROUNDING = 1e-9  # far more than the rounding error of a ratio of lengths
_ROUND_NUMBERS = (1, 2, 2.5, 4, 5, 10)


def amounts_of(mask: Array, lattice: Lattice, parts: list[Part]) -> dict[str, float]:
    """Measure the volume fraction φ of a phase and its covariance length, with their errors.

    The covariance length is Debye's: the a of a covariance φ(1 − φ)·exp(−r/a) that starts with the image's own slope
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
        "covariance_length": lengths[0],
        "covariance_length_err": float(jackknife_error(lengths)),
    }


def _sums_in(mask: Array, lattice: Lattice, part: Part) -> Array:
    """A part's voxels in the phase; all its voxels; for each axis, its steps that cross the surface; and their way."""
    changes = []
    ways = []
    for axis in range(3):
        onward = list(part)
        onward[axis] = slice(part[axis].start, part[axis].stop + 1)
        does_change = np.diff(mask[tuple(onward)], axis=axis)
        changes.append(np.count_nonzero(does_change))
        ways.append(does_change.size * lattice.spacing[axis])
    return np.array([np.count_nonzero(mask[part]), mask[part].size, *changes, *ways], float)


def finite_extents(labels: Array, spans: Array) -> Array:
    """How many layers along z, y and x the typical finite cluster takes up, or zeros if most of the phase spans.

    The typical one is the median by volume: half of the phase is in clusters that span or that are at least as large.
    """
    sizes = tally(labels, len(spans))
    sizes[0] = 0
    larger = sizes[spans > 0].sum() + np.cumsum(sizes * (spans == 0))
    typical = np.searchsorted(larger, sizes.sum() / 2)
    if typical == 0:
        return np.zeros(3, int)
    is_inside = labels == typical
    return np.array([np.count_nonzero(is_inside.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))])


def default_edges(mask: Array, lattice: Lattice) -> tuple[float, float]:
    """Choose the width dr of the bins of distance, and r_max, where the last one ends.

    They reach until g has settled and across the typical finite cluster, but no further than half the image.
    """
    axes = list(lattice.axes.values())
    spacing = np.array(lattice.spacing)[axes]
    halves = np.array(mask.shape)[axes] * spacing / 2
    covariance_length = amounts_of(mask, lattice, [whole_of(mask.shape)])["covariance_length"]
    labels, _, spans = clusters_of(mask, lattice, "faces")
    wanted = max(
        _LENGTHS_TO_SHOW * np.nan_to_num(covariance_length),
        np.linalg.norm(finite_extents(labels, spans)[axes] * spacing),
        _FEWEST_BINS * spacing[halves.argmax()],
    )
    reach = min(wanted, halves.max())
    # No bin is empty if it is as wide as a voxel along some axis that reaches all bins.
    dr = _rounded_up(max(spacing[halves >= reach].min(), reach / _MOST_BINS))
    bins = _BINS_AT_A_TIME * math.ceil(reach / dr / _BINS_AT_A_TIME - _ROUNDING)
    fitting = max(math.floor(halves.max() / dr + _ROUNDING), 1)
    if bins > fitting:
        bins = fitting - fitting % _BINS_AT_A_TIME if fitting > _FEWEST_BINS else fitting
    return dr, float(f"{dr * bins:.12g}")


def _rounded_up(length: float) -> float:
    """The least round number that is at least this length."""
    power = math.floor(math.log10(length))
    candidates = (float(f"{number}e{power}") for number in _ROUND_NUMBERS)
    return next(candidate for candidate in candidates if candidate >= length * (1 - _ROUNDING))
