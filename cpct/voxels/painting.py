"""Paint the particles of a frame into an image: a voxel belongs to a particle if its centre lies inside it."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from cpct.errors import InputError
from cpct.model.frame import DISC, POINT, SEGMENT, Box, Cores, Frame
from cpct.model.image import Lattice
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.numerics.vectors import Vector, dot

_UPRIGHT = 1e-9  # a tilt of an edge below this share of its length is rounding
_PIECE = 4.0  # a rod is painted in pieces of about this many radii, whose bounding boxes are not much larger


class Canvas(NamedTuple):
    """The voxels that fill a box, with x, y and z as the last, the middle and the first axis."""

    shape: tuple[int, int, int]
    lattice: Lattice

    @classmethod
    def of(cls, box: Box, voxel: tuple[float, ...]) -> "Canvas":
        """Fill a box with voxels that are as near to the size `voxel`, in x, y and z, as a whole number of them allows.

        A periodic box that is tilted is replaced by the upright one of the same volume. That holds the same
        material, but its faces fit together only along the edges that were not tilted. Raises InputError for other
        tilted boxes.
        """
        sides = np.abs(np.diag(box.vectors))
        is_tilted = np.abs(box.vectors - np.diag(np.diag(box.vectors))) > _UPRIGHT * sides[:, None]
        is_triangular = not (np.triu(is_tilted).any() and np.tril(is_tilted).any())
        if not is_triangular or (is_tilted.any(axis=1) & ~np.array(box.periodic)).any():
            raise InputError(
                "The box is turned, or tilted along an open axis, so voxels cannot fill it. Give an upright box "
                "around the particles with trajectory.box (--box).",
                key="trajectory.box",
            )
        counts = [max(round(min(side / size, 1e18)), 1) for side, size in zip(sides, voxel, strict=False)]
        spacing = [float(side / count) for side, count in zip(sides, counts, strict=True)]
        periodic = [bool(flag and not row.any()) for flag, row in zip(box.periodic, is_tilted, strict=True)]
        columns, rows, pages = (*counts, 1)[:3]
        return cls((pages, rows, columns), Lattice.of(spacing, periodic))


def painted(frame: Frame, thicknesses: Array, values: Array, canvas: Canvas) -> Array:
    """Paint a frame, and return the image [z, y, x]: 0 between the particles, and each one's value inside it.

    `thicknesses` and `values`, from 1 to 255, have an entry for each row of the frame. A particle is its point, segment
    or disc, grown by half its thickness. Where particles overlap, the highest value holds.
    """
    box = frame.box
    count = len(frame.positions)
    cores = frame.cores or Cores(np.full(count, POINT), np.zeros((count, 3)), np.zeros(count))
    shapes = np.column_stack([cores.forms, cores.axes, cores.extents, thicknesses / 2]).astype(float)
    spacing = canvas.lattice.spacing[::-1]
    periodic = canvas.lattice.periodic[::-1]
    corner = box.origin + np.minimum(np.diag(box.vectors), 0.0)
    # Only the centre of each particle's own image is folded into the box. The kernel wraps the rest of it around.
    boxes = np.floor((frame.positions - box.origin) @ box.inverse) * box.periodic
    centres = frame.positions - boxes @ box.vectors - corner
    image = np.zeros(canvas.shape, np.uint8)
    for shift in _shifts(box, periodic, (cores.extents + thicknesses / 2).max(initial=0.0)):
        points = np.full((count, 3), spacing[2] / 2)
        points[:, : box.dimension] = centres + shift
        _paint(points, shapes, values.astype(np.uint8), spacing, periodic, image)
    return image


def _shifts(box: Box, wraps: tuple[bool, ...], reach: float) -> Array:
    """The displacements to those periodic images of a tilted box whose particles may reach into the upright one.

    They are along the edges that the canvas does not wrap around itself. An upright box needs only the displacement 0.
    """
    tilts = np.abs(box.vectors).sum(axis=0) - np.abs(np.diag(box.vectors))
    ranges = []
    for axis in range(box.dimension):
        is_needed = box.periodic[axis] and not wraps[axis]
        most = math.ceil((reach + tilts[axis]) / box.heights[axis]) + 1 if is_needed else 0
        ranges.append(range(-most, most + 1))
    return np.array(list(itertools.product(*ranges))) @ box.vectors


@kernel
def _paint(
    centres: Array, shapes: Array, values: Array, spacing: Vector, periodic: tuple[bool, ...], image: Array
) -> None:
    """Paint each particle, whose row of `shapes` holds its form, its axis, its extent and its radius."""
    for row in range(len(centres)):
        form = shapes[row, 0]
        axis = (shapes[row, 1], shapes[row, 2], shapes[row, 3])
        extent = shapes[row, 4]
        radius = shapes[row, 5]
        pieces = 1
        if form == SEGMENT:
            pieces = int(2 * extent / (_PIECE * max(radius, spacing[0]))) + 1
        for piece in range(pieces):
            along = extent * ((2 * piece + 1) / pieces - 1)
            centre = (
                centres[row, 0] + along * axis[0],
                centres[row, 1] + along * axis[1],
                centres[row, 2] + along * axis[2],
            )
            _paint_one(centre, form, axis, extent / pieces, radius, values[row], spacing, periodic, image)


@inlined
def _paint_one(
    centre: Vector,
    form: float,
    axis: Vector,
    extent: float,
    radius: float,
    value: int,
    spacing: Vector,
    periodic: tuple[bool, ...],
    image: Array,
) -> None:
    """Paint the voxels within `radius` of one point, segment or disc, by testing those of its bounding box."""
    pages, rows, columns = image.shape
    left, right = _covered(
        centre[0], _reach(form, axis[0], extent) + radius, spacing[0], columns, periodic[0]
    )
    top, bottom = _covered(centre[1], _reach(form, axis[1], extent) + radius, spacing[1], rows, periodic[1])
    first, last = _covered(centre[2], _reach(form, axis[2], extent) + radius, spacing[2], pages, periodic[2])
    for page in range(first, last):
        z = (page + 0.5) * spacing[2] - centre[2]
        for row in range(top, bottom):
            y = (row + 0.5) * spacing[1] - centre[1]
            start = left
            stop = right
            # A row crosses a platelet only near its plane.
            if form == DISC and abs(axis[0]) * extent > radius:
                in_plane = centre[0] - (y * axis[1] + z * axis[2]) / axis[0]
                start, stop = _covered(in_plane, radius / abs(axis[0]), spacing[0], columns, True)
            for column in range(max(start, left), min(stop, right)):
                apart = ((column + 0.5) * spacing[0] - centre[0], y, z)
                if _squared_distance(apart, form, axis, extent) < radius * radius:
                    voxel = (page % pages, row % rows, column % columns)
                    image[voxel] = max(image[voxel], value)


@inlined
def _reach(form: float, component: float, extent: float) -> float:
    """How far a core extends along a coordinate, of which its axis has this component."""
    return extent * (math.sqrt(max(1 - component * component, 0.0)) if form == DISC else abs(component))


@inlined
def _covered(centre: float, reach: float, spacing: float, count: int, wraps: bool) -> tuple[int, int]:
    """The range of the voxels along one axis whose centres lie within `reach`; past the ends if the axis wraps."""
    start = math.ceil((centre - reach) / spacing - 0.5)
    stop = math.floor((centre + reach) / spacing - 0.5) + 1
    return (start, stop) if wraps else (max(start, 0), min(stop, count))


@inlined
def _squared_distance(apart: Vector, form: float, axis: Vector, extent: float) -> float:
    """The squared distance to a point, segment or disc, from the place that lies `apart` from its centre."""
    along = abs(dot(apart, axis))
    across = math.sqrt(max(dot(apart, apart) - along * along, 0.0))
    if form == DISC:
        return along * along + max(across - extent, 0.0) ** 2
    return max(along - extent, 0.0) ** 2 + across * across
