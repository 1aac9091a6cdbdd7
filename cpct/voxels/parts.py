"""Cut an image into parts of about equal size and shape, whose scatter gives the errors of what is measured."""

import itertools
import math

import numpy as np

from cpct.numerics import Array

_WANTED_PARTS = 8  # the fewest whose scatter gives an error to about a quarter
_THINNEST = 4  # voxels along an axis that is cut

Part = tuple[slice, slice, slice]


def cuts_of(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Into how many lengths each axis is cut: 2·2·2 for a cube, 3·3 for a square, and more along a long axis."""
    cuts = [1] * len(shape)
    while math.prod(cuts) < _WANTED_PARTS:
        axis = max(range(len(shape)), key=lambda axis: shape[axis] / cuts[axis])
        if shape[axis] // (cuts[axis] + 1) < _THINNEST:
            break
        cuts[axis] += 1
    return tuple(cuts)


def parts_of(shape: tuple[int, ...]) -> list[Part]:
    """The slices of the parts of an array [z, y, x], in the order of its voxels. A tiny image is a single part."""
    z, y, x = (
        [slice(size * index // cuts, size * (index + 1) // cuts) for index in range(cuts)]
        for size, cuts in zip(shape, cuts_of(shape), strict=True)
    )
    return list(itertools.product(z, y, x))


def whole_of(shape: tuple[int, ...]) -> Part:
    """The one part that is all of an array [z, y, x]."""
    z, y, x = (slice(0, size) for size in shape)
    return z, y, x


def with_and_without(sums: Array) -> Array:
    """From a row of sums for each part, the row of their total, followed by the total without each part in turn."""
    total = sums.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - sums])


def jackknife_error(estimates: Array) -> Array:
    """The standard error of the first row, which is of the whole image, from the others, which each lack one part.

    It is nan if there is only one part, or if an estimate is nan.
    """
    parts = len(estimates) - 1
    if parts < 2:
        return np.full(estimates.shape[1:], np.nan)
    return np.sqrt((parts - 1) * np.var(estimates[1:] - estimates[0], axis=0))


def ratio(numerator: Array, denominator: Array) -> Array:
    """The quotient of two arrays of sums, with nan where nothing was counted in the denominator."""
    return numerator / np.where(denominator > 0, denominator, np.nan)
