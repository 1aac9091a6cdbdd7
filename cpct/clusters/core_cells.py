"""Cells in which each particle is entered wherever its core, with its margin, passes through.

Cells as wide as a rod is long would each hold as many rods as their aspect ratio. Those here are narrower, so a
rod meets few others in each. Every axis is taken as periodic; on an open one, the caller ignores other images.
"""

import math
from typing import NamedTuple

import numpy as np

from cpct.clusters.cores import EXTENT, FORM, MARGIN, Core, X, Y, Z, core_at, support
from cpct.model.frame import DISC, SEGMENT, Box
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.numerics.packing import unpack
from cpct.numerics.vectors import Vector, dot, vector_at

# The image code of an entry has only this many bits for each axis, so that it fits into an int32.
ENTRY_BITS = 10
_ENTRY_COST = 8.0  # the time to visit a cell, over the time to look at one particle in it
_WIDTHS = np.geomspace(0.3, 30, 24)  # the widths of a cell that are compared, in mean spacings
_SAMPLED = 400  # about so many particles are enough to choose the width from
# These bound the memory that the cells take: so many for each core, but in a large frame only the fewer.
_MOST_CELLS_PER_CORE = 40
_FEWER_CELLS_PER_CORE = 2
_MANY_CELLS = 8_000_000  # from which on a frame is large
_SPARE = 6.0  # where particles move, a cell has room for so many standard deviations above its usual count


class Grid(NamedTuple):
    """The division of a periodic box into equal cells, held in three dimensions."""

    shape: tuple[int, int, int]  # the number of cells along each axis
    vectors: Array  # (3, 3): the box's edges
    rates: Array  # (3, 3): the product of a position with each row is its coordinate in cells
    norms: Vector  # the lengths of those rows


class CoreCells(NamedTuple):
    """A grid of cells for finding the neighbours of rods and platelets, with a list of particles for each cell.

    A particle is listed in every cell that its core (its point, segment or disc) passes through, or the margin around
    the core within which it can meet others.
    """

    grid: Grid
    starts: Array  # of each cell's room among the entries, and the end
    counts: Array  # the entries in each cell
    entries: Array  # (room, 2): a particle, and the image of the box in which it passes this cell
    # (2, most, 2): room for the cells and images that two particles pass
    covers: Array


def empty_cells(table: Array, box: Box, with_spare_room: bool = False) -> CoreCells:
    """Choose a grid of cells for finding the neighbours of rods and platelets, and allocate its lists, still empty.

    Each cell's list has room for those particles of `table`, a `particle_table`, that pass through the cell.
    `with_spare_room` leaves more room in each, for particles that move.
    """
    grid = grid_for(table, box)
    counts = np.zeros(math.prod(grid.shape), np.int32)
    covers = np.empty((2, most_cells(table, grid), 2), np.int32)
    _count(grid, table, covers[0], counts)
    room = counts
    if with_spare_room:
        usual = np.maximum(counts, counts.mean())
        room = (usual + _SPARE * (np.sqrt(usual) + 1)).astype(np.int32)
    starts = np.append(0, np.cumsum(room, dtype=np.int64))
    return CoreCells(grid, starts, np.zeros_like(counts), np.empty((starts[-1], 2), np.int32), covers)


def grid_for(table: Array, box: Box) -> Grid:
    """Divide a box into the cells in which the neighbours of the cores in a `particle_table` are found soonest."""
    # An open axis may be far thinner than a particle, and any period will do for it.
    longest = 2 * (table[:, EXTENT].max(initial=0.0) + table[:, MARGIN].max(initial=0.0))
    factors = np.where(box.periodic, 1.0, np.maximum(longest / box.heights, 1.0))
    period = Box(box.vectors * factors[:, None], box.periodic, box.origin)
    count = max(len(table), 1)
    most = min(_MOST_CELLS_PER_CORE * count, max(_MANY_CELLS, _FEWER_CELLS_PER_CORE * count))
    narrowest = (period.volume / most) ** (1 / box.dimension)
    return _grid(period, max(_cheapest_width(table, box), narrowest))


def _cheapest_width(table: Array, box: Box) -> float:
    """Estimate the width of grid cells at which the search for close pairs of rods or platelets takes the least time.

    Narrow cells make each particle pass through many cells, and wide ones put many particles into each. The number of
    cells that a particle passes is taken as the volume that one cell sweeps out when it is moved all over the particle,
    over the volume of a cell.
    """
    dimension = box.dimension
    spacing = (box.volume / max(len(table), 1)) ** (1 / box.dimension)
    some = table[:: 1 + len(table) // _SAMPLED]
    widths = spacing * _WIDTHS[:, None]
    side = 1 + 2 * some[:, MARGIN] / widths
    size = some[:, EXTENT] / widths
    rod = side ** (dimension - 1) * size * (3 if dimension == 3 else 8 / math.pi)
    disc = 1.5 * math.pi * side * size * (side + size)
    passed = (side**dimension + np.where(some[:, FORM] == SEGMENT, rod, disc)).sum(axis=1) / max(len(some), 1)
    return spacing * _WIDTHS[np.argmin(passed * (_ENTRY_COST + passed * _WIDTHS**dimension / 2))]


def _grid(box: Box, width: float) -> Grid:
    """Divide a box into cells that are about `width` between their faces."""
    dimension = box.dimension
    vectors = np.zeros((3, 3))
    rates = np.zeros((3, 3))
    shape = np.maximum(np.rint(box.heights / width), 1)
    vectors[:dimension, :dimension] = box.vectors
    rates[:dimension, :dimension] = (box.inverse * shape).T
    nx, ny, nz = (*map(int, shape), 1)[:3]
    return Grid((nx, ny, nz), vectors, rates, tuple(np.linalg.norm(rates, axis=1).tolist()))


def most_cells(table: Array, grid: Grid) -> int:
    """An upper bound on the number of grid cells that any one particle can pass through, however it is turned."""
    norms = np.array(grid.norms)
    margin = table[:, MARGIN].max(initial=0.0)
    rod, disc = (table[:, EXTENT].max(initial=0.0, where=table[:, FORM] == form) for form in (SEGMENT, DISC))
    along_a_rod = (4 + 2 * (rod + margin) * norms.sum()) * np.prod(2 + 2 * margin * norms)
    return math.ceil(max(along_a_rod, np.prod(2 + 2 * (disc + margin) * norms)))


@inlined
def _folded(index: int, count: int) -> tuple[int, int]:
    """Wrap a cell's index along a periodic axis into the box, which is `count` cells long.

    Returns the index within the box, and the signed number of whole boxes by which the given index lies beyond it.
    """
    boxes = 0 if 0 <= index < count else index // count
    return index - boxes * count, boxes


@inlined
def _stretch(
    centre: float, half: float, pad: float, cell: int, low: float, high: float
) -> tuple[float, float]:
    """Find the part of a line segment that lies within `pad` of one slab of grid cells, as a range of its parameter t.

    Along the axis normal to the slab, and in units of cells, the segment is centre + t·half, and the slab reaches from
    `cell` to `cell` + 1. The range is limited to that from `low` to `high`.
    """
    if abs(half) < 1e-9:
        return low, high
    first, second = (cell - pad - centre) / half, (cell + 1 + pad - centre) / half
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

    z_begin, z_end = _layers(cz, hz, pz, -1.0, 1.0)
    for z in range(z_begin, z_end):
        layer, wz = _folded(z, nz)
        z_low, z_high = _stretch(cz, hz, pz, z, -1.0, 1.0)
        y_begin, y_end = _layers(cy, hy, py, z_low, z_high)
        for y in range(y_begin, y_end):
            row, wy = _folded(y, ny)
            low, high = _stretch(cy, hy, py, y, z_low, z_high)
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
def towards(grid: Grid, point: Vector, table: Array, other: int, image: int) -> Vector:
    """The vector from a point to a periodic image of the particle in the row `other` of a `particle_table`.

    `image` holds the whole boxes by which the image is displaced, packed with `ENTRY_BITS` bits for each axis.
    """
    x, y, z = table[other, X] - point[0], table[other, Y] - point[1], table[other, Z] - point[2]
    if image:
        a, b, c = unpack(image, ENTRY_BITS)
        vectors = grid.vectors
        x += a * vectors[0, 0] + b * vectors[1, 0] + c * vectors[2, 0]
        y += a * vectors[0, 1] + b * vectors[1, 1] + c * vectors[2, 1]
        z += a * vectors[0, 2] + b * vectors[1, 2] + c * vectors[2, 2]
    return x, y, z


@inlined
def enter(cells: CoreCells, particle: int, cell: int, image: int) -> None:
    """Add a particle to the list of a grid cell that it passes through. The list must have room.

    `image` is the code of the periodic image of the box in which the particle passes the cell.
    """
    place = cells.starts[cell] + cells.counts[cell]
    cells.entries[place, 0], cells.entries[place, 1] = particle, image
    cells.counts[cell] += 1


@kernel
def _count(grid: Grid, table: Array, passed: Array, counts: Array) -> None:
    """Add to `counts` the number of particles that pass through each cell of the grid. `passed` is scratch space."""
    for particle in range(len(table)):
        for step in range(cover_of(grid, table, particle, passed)):
            counts[passed[step, 0]] += 1


@kernel
def enter_all(cells: CoreCells, table: Array) -> None:
    """Fill the grid for the neighbour search: add each particle to the list of every cell that it passes through."""
    passed = cells.covers[0]
    for particle in range(len(table)):
        for step in range(cover_of(cells.grid, table, particle, passed)):
            enter(cells, particle, passed[step, 0], passed[step, 1])
