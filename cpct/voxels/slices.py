"""Cut the few slices out of an image that its figures show, so that a result need not store the whole."""

import math

import numpy as np

from cpct.model.image import Lattice
from cpct.numerics import Array

# What a pixel of a slice of the clusters shows; 0 is outside the phase.
FINITE, LARGEST, SPANNING = 1, 2, 3
_MOST_PIXELS = 1200  # along a side of a stored slice; a figure cannot show more
_NORMALS = {"xy": 0, "xz": 1}  # the axis of the array that each plane cuts
_PLANES = {"x": "xy", "y": "xy", "z": "xz"}  # in which the current along each axis is shown


def of_clusters(labels: Array, spans: Array, lattice: Lattice) -> dict[str, Array]:
    """The slices through the middle of an image, marked by the sort of cluster, as "slice_xy" and in 3D "slice_xz".

    The `labels` count from the largest cluster, and `spans` is true for those that span. If none does, the largest is
    marked. Where the middle misses all that is marked, the slice with most of it is taken. "slice_xy_at" is its number.
    """
    sorts = np.where(spans > 0, SPANNING, FINITE).astype(np.uint8)
    sorts[0] = 0
    if len(sorts) > 1 and not spans.any():
        sorts[1] = LARGEST
    arrays = {}
    for plane in list(_NORMALS)[: lattice.dimension - 1]:
        normal = _NORMALS[plane]
        index = labels.shape[normal] // 2
        if not (sorts[labels.take(index, normal)] > FINITE).any():
            index = _fullest((sorts > FINITE)[labels], normal)
        arrays[f"slice_{plane}"] = sorts[_thinned(labels.take(index, normal))]
        arrays[f"slice_{plane}_at"] = np.array(index)
    return arrays


def of_current(current: Array, axis: str) -> dict[str, Array]:
    """A slice of the current that flows along an axis, as "slice_current_x" or the like, in a plane that holds it.

    It is the one through the middle of the image, unless no current flows in that.
    """
    normal = _NORMALS[_PLANES[axis]]
    index = current.shape[normal] // 2
    if not current.take(index, normal).any():
        index = _fullest(current, normal)
    name = f"slice_current_{axis}"
    return {name: _thinned(current.take(index, normal)), f"{name}_at": np.array(index)}


def _fullest(values: Array, normal: int) -> int:
    """The number of the slice across the axis `normal` with the largest sum."""
    return int(values.sum(axis=tuple({0, 1, 2} - {normal})).argmax())


def _thinned(plane: Array) -> Array:
    """A copy of a slice, with only every so many rows and columns if it is large."""
    rows, columns = (math.ceil(size / _MOST_PIXELS) for size in plane.shape)
    return plane[::rows, ::columns].copy()
