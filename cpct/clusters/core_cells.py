"""A grid of cells, and those of them that a core passes through with its margin.

Cells as wide as a rod is long would each hold as many rods as their aspect ratio. Those here are narrower, so a
rod meets few others in each. Every axis is taken as periodic; on an open one, the caller ignores other images.
"""

import math
from typing import NamedTuple

import numpy as np

from cpct.clusters.cores import EXTENT, FORM, MARGIN, Core, core_at, support
from cpct.model.frame import DISC, SEGMENT, Box
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.numerics.packing import unpack
from cpct.numerics.vectors import Vector, added, dot, minus, plus, times, vector_at

# The image code of an entry has only this many bits for each axis, so that it fits into an int32.
ENTRY_BITS = 10
_ENTRY_COST = 50.0  # the time to visit a cell, over the time to look at one particle in it
_WIDTHS = np.geomspace(0.3, 30, 24)  # the widths of a cell that are compared, in mean spacings
_SAMPLED = 200  # about so many particles are enough to choose the width and the room from
# These bound the memory that the cells take: so many for each core, but in a large frame only the fewer.
_MOST_CELLS_PER_CORE = 40
_FEWER_CELLS_PER_CORE = 2
_MANY_CELLS = 8_000_000  # from which on a frame is large
# A segment that takes more of its half lengths than this to cross a cell stays in one slab of them.
_LEVEL = 1e9


class Grid(NamedTuple):
    """The division of a periodic box into equal cells, held in three dimensions."""

    shape: tuple[int, int, int]  # the number of cells along each axis
    vectors: Array  # (3, 3): the box's edges
    rates: Array  # (3, 3): the product of a position with each row is its coordinate in cells
    norms: Vector  # the lengths of those rows
    scale: float  # the factor that makes every coordinate within the box less than 1


def grid_for(table: Array, box: Box, pair_cost: float = 1.0) -> Grid:
    """Divide a box into the cells in which the neighbours of the cores in a `particle_table` are found soonest.

    `pair_cost` is the time to test two cores in one cell, over the usual one.
    """
    period = box
    # An open axis may be far thinner than a particle, and any period will do for it.
    if not all(box.periodic):
        longest = 2 * (table[:, EXTENT].max(initial=0.0) + table[:, MARGIN].max(initial=0.0))
        factors = np.where(box.periodic, 1.0, np.maximum(longest / box.heights, 1.0))
        period = Box(box.vectors * factors[:, None], box.periodic, box.origin)
    count = max(len(table), 1)
    most = min(_MOST_CELLS_PER_CORE * count, max(_MANY_CELLS, _FEWER_CELLS_PER_CORE * count))
    narrowest = (period.volume / most) ** (1 / box.dimension)
    return _grid(period, max(_cheapest_width(table, box, pair_cost), narrowest))


def _cheapest_width(table: Array, box: Box, pair_cost: float) -> float:
    """Estimate the width of grid cells at which the search for close pairs of rods or platelets takes the least time.

    Narrow cells make each particle pass through many cells, and wide ones put many particles into each. The number of
    cells that a particle passes is taken as the volume that one cell sweeps out when it is moved all over the particle,
    over the volume of a cell.
    """
    dimension = box.dimension
    spacing = (box.volume / max(len(table), 1)) ** (1 / box.dimension)
    some = sample_of(table)
    widths = spacing * _WIDTHS[:, None]
    side = 1 + 2 * some[:, MARGIN] / widths
    size = some[:, EXTENT] / widths
    rod = side ** (dimension - 1) * size * (3 if dimension == 3 else 8 / math.pi)
    disc = 1.5 * math.pi * side * size * (side + size)
    passed = (side**dimension + np.where(some[:, FORM] == SEGMENT, rod, disc)).sum(axis=1) / max(len(some), 1)
    return spacing * _WIDTHS[np.argmin(passed * (_ENTRY_COST + pair_cost * passed * _WIDTHS**dimension / 2))]


def _grid(box: Box, width: float) -> Grid:
    """Divide a box into cells that are about `width` between their faces."""
    dimension = box.dimension
    vectors = np.zeros((3, 3))
    rates = np.zeros((3, 3))
    shape = np.maximum(np.rint(box.heights / width), 1)
    vectors[:dimension, :dimension] = box.vectors
    rates[:dimension, :dimension] = (box.inverse * shape).T
    nx, ny, nz = (*map(int, shape), 1)[:3]
    return Grid(
        (nx, ny, nz),
        vectors,
        rates,
        tuple(np.linalg.norm(rates, axis=1).tolist()),
        1 / float(np.abs(vectors).sum()),
    )


@kernel
def most_cells(table: Array, grid: Grid) -> int:
    """An upper bound on the number of grid cells that any one particle can pass through, however it is turned."""
    margin = rod = disc = 0.0
    for row in range(len(table)):
        margin = max(margin, table[row, MARGIN])
        rod = max(rod, table[row, EXTENT] * (table[row, FORM] == SEGMENT))
        disc = max(disc, table[row, EXTENT] * (table[row, FORM] == DISC))
    along_a_rod = 4 + 2 * (rod + margin) * sum(grid.norms)
    around_a_disc = 1.0
    for norm in grid.norms:
        along_a_rod *= 2 + 2 * margin * norm
        around_a_disc *= 2 + 2 * (disc + margin) * norm
    return math.ceil(max(along_a_rod, around_a_disc))


def sample_of(table: Array) -> Array:
    """A few rows of a `particle_table`, which stand in for all where an estimate will do."""
    return table[:: 1 + len(table) // _SAMPLED].copy()


@kernel
def expected_entries(grid: Grid, table: Array, passed: Array) -> int:
    """Estimate from a few cores how many cells all pass through, in sum. `passed` is scratch space for `cover`."""
    stride = 1 + len(table) // _SAMPLED
    count = 0
    for row in range(0, len(table), stride):
        count += cover_of(grid, table, row, passed)
    return stride * count


@inlined
def _folded(index: int, count: int) -> tuple[int, int]:
    """Wrap a cell's index along a periodic axis into the box, which is `count` cells long.

    Returns the index within the box, and the signed number of whole boxes by which the given index lies beyond it.
    """
    boxes = 0 if 0 <= index < count else index // count
    return index - boxes * count, boxes


@inlined
def cell_at(grid: Grid, point: Vector) -> tuple[int, int]:
    """The index of the grid cell that holds a point, and the code of the periodic image of the box in which it lies."""
    nx, ny, nz = grid.shape
    column, wx = _folded(math.floor(dot(point, vector_at(grid.rates, 0))), nx)
    row, wy = _folded(math.floor(dot(point, vector_at(grid.rates, 1))), ny)
    layer, wz = _folded(math.floor(dot(point, vector_at(grid.rates, 2))), nz)
    return column + nx * (row + ny * layer), wx + (wy << ENTRY_BITS) + (wz << 2 * ENTRY_BITS)


@inlined
def _stretch(
    centre: float, inverse: float, pad: float, cell: int, low: float, high: float
) -> tuple[float, float]:
    """Find the part of a line segment that lies within `pad` of one slab of grid cells, as a range of its parameter t.

    Along the axis normal to the slab, and in units of cells, the segment is centre + t·half, and the slab reaches from
    `cell` to `cell` + 1. `inverse` is 1/half. The range is limited to that from `low` to `high`.
    """
    if abs(inverse) > _LEVEL:
        return low, high
    first, second = (cell - pad - centre) * inverse, (cell + 1 + pad - centre) * inverse
    return max(low, min(first, second)), min(high, max(first, second))


@inlined
def _layers(centre: float, half: float, pad: float, low: float, high: float) -> tuple[int, int]:
    """Find the slabs of grid cells, along one axis, that lie within `pad` of a part of a line segment.

    That part is centre + t·half for t from `low` to `high`, in units of cells. Returns the index of the first slab, and
    that after the last.
    """
    first, second = centre + low * half, centre + high * half
    return math.floor(min(first, second) - pad), math.floor(max(first, second) + pad) + 1


@kernel
def cover(grid: Grid, point: Vector, core: Core, margin: float, out: Array) -> int:
    """Write into `out` the grid cells that a particle at `point` passes through, and return how many there are.

    The particle is taken as its core (its point, segment or disc), widened by `margin` on all sides. Each row of `out`
    gets a cell's index and the code of the periodic image of the box in which it is passed, in rising order along z, y
    and x. A few cells that are only near may be among them.
    """
    nx, ny, nz = grid.shape
    rates = grid.rates
    count = 0
    ex, ey, ez = vector_at(rates, 0), vector_at(rates, 1), vector_at(rates, 2)
    cx, cy, cz = dot(point, ex), dot(point, ey), dot(point, ez)
    px, py, pz = margin * grid.norms[0], margin * grid.norms[1], margin * grid.norms[2]
    hx = hy = hz = ax = ay = az = 0.0
    if core.form == DISC:  # walk the disc's bounding box, and keep the cells along its plane
        px, py, pz = px + support(core, ex), py + support(core, ey), pz + support(core, ez)
        ax, ay = (
            dot(core.axis, vector_at(grid.vectors, 0)) / nx,
            dot(core.axis, vector_at(grid.vectors, 1)) / ny,
        )
        az = dot(core.axis, vector_at(grid.vectors, 2)) / nz
    else:
        hx, hy, hz = (
            core.extent * dot(core.axis, ex),
            core.extent * dot(core.axis, ey),
            core.extent * dot(core.axis, ez),
        )
    slab = margin + (abs(ax) + abs(ay) + abs(az)) / 2
    y_inverse = 1 / hy
    z_inverse = 1 / hz

    z_begin, z_end = _layers(cz, hz, pz, -1.0, 1.0)
    for z in range(z_begin, z_end):
        layer, wz = _folded(z, nz)
        z_low, z_high = _stretch(cz, z_inverse, pz, z, -1.0, 1.0)
        y_begin, y_end = _layers(cy, hy, py, z_low, z_high)
        for y in range(y_begin, y_end):
            row, wy = _folded(y, ny)
            low, high = _stretch(cy, y_inverse, py, y, z_low, z_high)
            x_begin, x_end = _layers(cx, hx, px, low, high)
            for x in range(x_begin, x_end):
                column, wx = _folded(x, nx)
                out[count, 0] = column + nx * (row + ny * layer)
                out[count, 1] = wx + (wy << ENTRY_BITS) + (wz << 2 * ENTRY_BITS)
                count += abs((x + 0.5 - cx) * ax + (y + 0.5 - cy) * ay + (z + 0.5 - cz) * az) <= slab
    return count


@inlined
def cover_of(grid: Grid, table: Array, row: int, out: Array) -> int:
    """Write into `out` the grid cells that one particle passes through, and return how many there are.

    The particle is that in this row of a `particle_table`; see `cover`.
    """
    return cover(grid, vector_at(table, row), core_at(table, row), table[row, MARGIN], out)


@inlined
def displacement(grid: Grid, image: int) -> Vector:
    """The vector by which a periodic image is displaced. `image` packs its whole boxes, in `ENTRY_BITS` bits each."""
    a, b, c = unpack(image, ENTRY_BITS)
    edges = grid.vectors
    return plus(plus(times(a, vector_at(edges, 0)), b, vector_at(edges, 1)), c, vector_at(edges, 2))


@inlined
def towards(grid: Grid, point: Vector, table: Array, other: int, image: int) -> Vector:
    """The vector from a point to a periodic image of the particle in the row `other` of a `particle_table`."""
    apart = minus(vector_at(table, other), point)
    return added(apart, displacement(grid, image)) if image else apart
