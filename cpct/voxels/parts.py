"""Cut an image into parts of about equal size and shape, whose scatter gives the errors of what is measured."""

import itertools
import math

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
