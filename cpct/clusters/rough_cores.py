"""Rough copies of cores, in single precision, and quick tests that rule out `WIDTH` pairs of them at once.

Two cores meet if they are no further apart than the sum of their margins. The tests pass all that do, and few others.
The copies are the entries of a flat float32 array, in blocks of `WIDTH`. A block holds one column after the other.
"""

from typing import NamedTuple

import numpy as np

from cpct.clusters.core_cells import Grid, displacement
from cpct.clusters.cores import EXTENT, FORM, MARGIN, Core, U, V, W, X, Y, Z, distance
from cpct.model.frame import DISC, POINT
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, unsigned
from cpct.numerics.lanes import ROUGHNESS, WIDTH, Lanes, clipped, first_lanes, load, square_of
from cpct.numerics.vectors import Vector, cross, minus, times

COLUMNS = MARGIN + 1  # of a copy: those of a `particle_table`
_RADIUS = EXTENT  # the column of a line that follows its moment and its direction
WITHIN, APART, UNSURE = range(3)  # the results of `verdict_on`


class Copy(NamedTuple):
    """A core with its centre and its margin, in units of the box's size."""

    point: Vector
    core: Core
    margin: float  # wider than the true one by what single precision may lose


def room_for(entries: int) -> Array:
    """An array of zeros that holds so many copies. Stray bits in its unused lanes could slow the arithmetic down."""
    return np.zeros((entries + WIDTH) * COLUMNS, np.float32)


@inlined
def copy_of(grid: Grid, point: Vector, core: Core, margin: float, image: int) -> Copy:
    """Make the rough copy of a core for a cell that it passes in this periodic image of the box.

    The copy is moved back by that image, so that all copies in one cell lie side by side.
    """
    point = minus(point, displacement(grid, image))
    core = Core(core.form, (1.0, 0.0, 0.0) if core.form == POINT else core.axis, grid.scale * core.extent)
    margin *= grid.scale
    return Copy(times(grid.scale, point), core, margin + ROUGHNESS * (1 + core.extent + margin))


@inlined
def start_of(entry: int) -> int:
    """The index of an entry's first column in an array of copies. Each further column lies `WIDTH` behind."""
    return (entry & -WIDTH) * COLUMNS + (entry & WIDTH - 1)


@inlined
def write_copy(rough: Array, entry: int, copy: Copy) -> None:
    """Write a copy into an entry of an array of them."""
    values = (*copy.point, *copy.core.axis, copy.core.extent, copy.core.form, copy.margin)
    for column in range(COLUMNS):
        rough[unsigned(start_of(entry) + column * WIDTH)] = values[column]


@inlined
def read_copy(rough: Array, entry: int) -> Copy:
    """Read an entry of an array of copies."""
    core = Core(_value(rough, entry, FORM), _vector(rough, entry, U), _value(rough, entry, EXTENT))
    return Copy(_vector(rough, entry, X), core, _value(rough, entry, MARGIN))


@inlined
def _value(rough: Array, entry: int, column: int) -> float:
    return np.float64(rough[unsigned(start_of(entry) + column * WIDTH)])


@inlined
def _vector(rough: Array, entry: int, column: int) -> Vector:
    return _value(rough, entry, column), _value(rough, entry, column + 1), _value(rough, entry, column + 2)


@inlined
def write_line(lines: Array, entry: int, copy: Copy) -> None:
    """Write the endless cylinder around a copy and its margin into an array that is laid out like one of copies.

    Its axis is given by Plücker's coordinates: the moment, which is centre × direction, and the direction.
    """
    point, core, margin = copy
    values = (*cross(point, core.axis), *core.axis, margin + core.extent * (core.form == DISC))
    for column in range(_RADIUS + 1):
        lines[unsigned(start_of(entry) + column * WIDTH)] = values[column]


@inlined
def load_lines(lines: Array, first: int) -> tuple[Lanes, ...]:
    """Load what `write_line` has written into the block that begins with the entry `first`, column by column."""
    start = start_of(first)
    return (
        load(lines, start + X * WIDTH),
        load(lines, start + Y * WIDTH),
        load(lines, start + Z * WIDTH),
        load(lines, start + U * WIDTH),
        load(lines, start + V * WIDTH),
        load(lines, start + W * WIDTH),
        load(lines, start + _RADIUS * WIDTH),
    )


@inlined
def lines_may_meet(block: tuple[Lanes, ...], lines: Array, entry: int) -> int:
    """A bit for each cylinder in a block from `load_lines`, which is set if it may meet that of an entry.

    This takes a fifth of the time of `may_meet`, and is nearly as sharp for very thin rods. Two lines with the moments
    m and n and the directions a and b are |m·b + n·a|/|a × b| apart.
    """
    moment = _vector(lines, entry, X)
    axis = _vector(lines, entry, U)
    skews = block[X] * axis[0] + block[Y] * axis[1] + block[Z] * axis[2]
    skews += block[U] * moment[0] + block[V] * moment[1] + block[W] * moment[2]
    return _is_below(skews, block[_RADIUS] + _value(lines, entry, _RADIUS))


@inlined
def may_meet(rough: Array, first: int, own: Copy) -> int:
    """A bit for each copy in the block that begins with the entry `first`, which is set if it may meet `own`.

    Two cores cannot meet if their shadows on some line are further apart than the sum of their margins. The lines tried
    are that between the centres; a disc's normal; and for two segments with the axes a and b, a × b and the normals to
    each within their plane. For speed, the products of the vectors are written out.
    """
    point, core, margin = own
    start = start_of(first)
    x = load(rough, start + X * WIDTH) - point[0]
    y = load(rough, start + Y * WIDTH) - point[1]
    z = load(rough, start + Z * WIDTH) - point[2]
    u = load(rough, start + U * WIDTH)
    v = load(rough, start + V * WIDTH)
    w = load(rough, start + W * WIDTH)
    extents = load(rough, start + EXTENT * WIDTH)
    are_discs = first_lanes(WIDTH) ^ (load(rough, start + FORM * WIDTH) < DISC - 0.5)
    limits = load(rough, start + MARGIN * WIDTH) + margin
    own_u, own_v, own_w = core.axis

    squares = square_of(x, y, z)
    reaches = extents + limits + core.extent
    bits = squares < reaches * reaches
    cosines = u * own_u + v * own_v + w * own_w
    normal_x = w * own_v - v * own_w
    normal_y = u * own_w - w * own_u
    normal_z = v * own_u - u * own_v
    sines_squared = square_of(normal_x, normal_y, normal_z)
    along_own = x * own_u + y * own_v + z * own_w
    along_theirs = x * u + y * v + z * w

    if are_discs:
        leans = sines_squared if core.form == DISC else cosines * cosines
        bits &= _is_within(along_theirs, limits, leans * core.extent**2) | ~are_discs
    if core.form == DISC:
        of_discs = _is_within(along_own, limits, extents * extents * sines_squared)
        of_others = _is_within(along_own, limits, extents * extents * cosines * cosines)
        return bits & (of_discs & are_discs | of_others & ~are_discs)

    skews = x * normal_x + y * normal_y + z * normal_z
    as_segments = skews * skews < limits * (limits * sines_squared + (reaches + 1.0) * (2 * ROUGHNESS))
    as_segments &= _is_below(along_own - cosines * along_theirs, sines_squared * core.extent + limits)
    as_segments &= _is_below(along_theirs - cosines * along_own, sines_squared * extents + limits)
    # Parallel segments pass all three, so the other's centre has to be near this one's line too.
    widths_squared = (limits * limits + extents * extents * sines_squared) * 2.0
    as_segments &= squares * (1 - 2 * ROUGHNESS) - along_own * along_own < widths_squared
    return bits & (as_segments | are_discs)


@inlined
def verdict_on(first: Copy, second: Copy, limit: float) -> int:
    """Say from the distance of two copies what holds for their true cores.

    The result is WITHIN if those are surely less than `limit` apart, in the unit of the copies; APART if they surely do
    not meet; and else UNSURE.
    """
    margins = first.margin + second.margin
    limit -= ROUGHNESS * (2 + first.core.extent + second.core.extent + margins)
    found = distance(first.core, second.core, minus(second.point, first.point), limit, margins)
    return WITHIN if found < limit else APART if found > margins else UNSURE


@inlined
def _is_below(values: Lanes, limits: Lanes) -> int:
    """A bit for each lane in which |value| < limit."""
    return values * values < limits * limits


@inlined
def _is_within(heights: Lanes, limits: Lanes, spans_squared: Lanes) -> int:
    """A bit for each lane in which |height| ≤ limit + span."""
    beyond = heights - clipped(heights, 0.0 - limits, limits)
    return beyond * beyond < spans_squared + ROUGHNESS**2
