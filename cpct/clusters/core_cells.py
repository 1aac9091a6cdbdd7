"""Cells in which each particle is entered wherever its core, with its margin, passes through.

Cells as wide as a rod is long would each hold as many rods as their aspect ratio. Those here are narrower, so a
rod meets few others in each. Every axis is taken as periodic; on an open one, the caller ignores other images.
"""

import math
from typing import NamedTuple

import numpy as np

from cpct.clusters.cells import along_axes
from cpct.clusters.cores import EXTENT, FORM, MARGIN, Core, Vector, X, Y, Z, core_at, dot, support
from cpct.model.frame import DISC, SEGMENT, Box
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel

# An entry's image has this many bits for each axis, so that it fits into 32.
ENTRY_BITS = 10
_ENTRY_COST = 8.0  # of visiting a cell, over that of looking at one particle in it
_WIDTHS = np.geomspace(0.3, 30, 24)  # that are compared, in mean spacings
_SAMPLED = 400  # particles, from which the width is chosen
_MOST_CELLS_PER_PARTICLE = 40
_SPARE = 6.0  # standard deviations of its count, by which a cell has room for particles that move


class Grid(NamedTuple):
    shape: tuple[int, int, int]
    vectors: Array  # (3, 3): the box's edges
    rates: Array  # (3, 3): the product of a position with each row is its coordinate in cells
    norms: Vector  # of those rows


class CoreCells(NamedTuple):
    grid: Grid
    starts: Array  # of each cell's room among the entries, and the end
    counts: Array
    entries: Array  # (room, 2): a particle, and the image of the box in which it passes this cell
    # (2, most, 2): room for the cells and images that two particles pass
    covers: Array


def empty_cells(table: Array, box: Box, with_spare_room: bool = False) -> CoreCells:
    """With room for the particles of this table."""
    # An open axis may be far thinner than a particle, and any period will do for it.
    longest = 2 * (table[:, EXTENT].max(initial=0.0) + table[:, MARGIN].max(initial=0.0))
    factors = np.where(box.periodic, 1.0, np.maximum(longest / box.heights, 1.0))
    period = Box(box.vectors * factors[:, None], box.periodic, box.origin)
    narrowest = (period.volume / (_MOST_CELLS_PER_PARTICLE * max(len(table), 1))) ** (1 / box.dimension)
    grid = _grid(period, max(_cheapest_width(table, box), narrowest))
    counts = np.zeros(math.prod(grid.shape), np.int32)
    covers = np.empty((2, _most_cells(table, grid), 2), np.int32)
    _count(grid, table, covers[0], counts)
    room = counts
    if with_spare_room:
        usual = np.maximum(counts, counts.mean())
        room = (usual + _SPARE * (np.sqrt(usual) + 1)).astype(np.int32)
    starts = np.append(0, np.cumsum(room, dtype=np.int64))
    return CoreCells(grid, starts, np.zeros_like(counts), np.empty((starts[-1], 2), np.int32), covers)


def _cheapest_width(table: Array, box: Box) -> float:
    """A core passes as many cells as fit into the space that a cell sweeps along it."""
    dimension, spacing = box.dimension, (box.volume / max(len(table), 1)) ** (1 / box.dimension)
    some, widths = table[:: 1 + len(table) // _SAMPLED], spacing * _WIDTHS[:, None]
    side, size = 1 + 2 * some[:, MARGIN] / widths, some[:, EXTENT] / widths
    rod = side ** (dimension - 1) * size * (3 if dimension == 3 else 8 / math.pi)
    disc = 1.5 * math.pi * side * size * (side + size)
    passed = (side**dimension + np.where(some[:, FORM] == SEGMENT, rod, disc)).sum(axis=1) / max(len(some), 1)
    return spacing * _WIDTHS[np.argmin(passed * (_ENTRY_COST + passed * _WIDTHS**dimension / 2))]


def _grid(box: Box, width: float) -> Grid:
    dimension, vectors, rates = box.dimension, np.zeros((3, 3)), np.zeros((3, 3))
    shape = np.maximum(np.rint(box.heights / width), 1)
    vectors[:dimension, :dimension], rates[:dimension, :dimension] = box.vectors, (box.inverse * shape).T
    nx, ny, nz = (*map(int, shape), 1)[:3]
    return Grid((nx, ny, nz), vectors, rates, tuple(np.linalg.norm(rates, axis=1).tolist()))


def _most_cells(table: Array, grid: Grid) -> int:
    """That any of the particles can pass, however it is turned."""
    norms, margin = np.array(grid.norms), table[:, MARGIN].max(initial=0.0)
    rod, disc = (table[:, EXTENT].max(initial=0.0, where=table[:, FORM] == form) for form in (SEGMENT, DISC))
    along_a_rod = (4 + 2 * (rod + margin) * norms.sum()) * np.prod(2 + 2 * margin * norms)
    return math.ceil(max(along_a_rod, np.prod(2 + 2 * (disc + margin) * norms)))


@inlined
def _row(matrix: Array, index: int) -> Vector:
    return matrix[index, 0], matrix[index, 1], matrix[index, 2]


@inlined
def _folded(index: int, count: int) -> tuple[int, int]:
    """The cell of the box for one of the endless grid, and the boxes between the two."""
    boxes = 0 if 0 <= index < count else index // count
    return index - boxes * count, boxes


@inlined
def _stretch(
    centre: float, half: float, pad: float, cell: int, low: float, high: float
) -> tuple[float, float]:
    """Of the segment centre + t·half with t from low to high, the part within the pad of a layer of cells."""
    if abs(half) < 1e-9:
        return low, high
    first, second = (cell - pad - centre) / half, (cell + 1 + pad - centre) / half
    return max(low, min(first, second)), min(high, max(first, second))


@inlined
def _layers(centre: float, half: float, pad: float, low: float, high: float) -> tuple[int, int]:
    """The first layer of cells that such a part passes, and the one past the last."""
    first, second = centre + low * half, centre + high * half
    return math.floor(min(first, second) - pad), math.floor(max(first, second) + pad) + 1


@kernel
def cover(grid: Grid, point: Vector, core: Core, margin: float, out: Array) -> int:
    """Write each cell that a particle passes, with its image, in rising order along z, y and x; returns how many."""
    (nx, ny, nz), rates, count = grid.shape, grid.rates, 0
    ex, ey, ez = _row(rates, 0), _row(rates, 1), _row(rates, 2)
    cx, cy, cz = dot(point, ex), dot(point, ey), dot(point, ez)
    px, py, pz = margin * grid.norms[0], margin * grid.norms[1], margin * grid.norms[2]
    hx = hy = hz = ax = ay = az = 0.0
    if core.form == DISC:  # the box around it, of whose cells those along its plane are kept
        px, py, pz = px + support(core, ex), py + support(core, ey), pz + support(core, ez)
        ax, ay = dot(core.axis, _row(grid.vectors, 0)) / nx, dot(core.axis, _row(grid.vectors, 1)) / ny
        az = dot(core.axis, _row(grid.vectors, 2)) / nz
    else:
        hx, hy, hz = (
            core.extent * dot(core.axis, ex),
            core.extent * dot(core.axis, ey),
            core.extent * dot(core.axis, ez),
        )
    slab = margin + (abs(ax) + abs(ay) + abs(az)) / 2

    z_begin, z_end = _layers(cz, hz, pz, -1.0, 1.0)
    for z in range(z_begin, z_end):
        (layer, wz), (z_low, z_high) = _folded(z, nz), _stretch(cz, hz, pz, z, -1.0, 1.0)
        y_begin, y_end = _layers(cy, hy, py, z_low, z_high)
        for y in range(y_begin, y_end):
            (row, wy), (low, high) = _folded(y, ny), _stretch(cy, hy, py, y, z_low, z_high)
            x_begin, x_end = _layers(cx, hx, px, low, high)
            for x in range(x_begin, x_end):
                column, wx = _folded(x, nx)
                out[count, 0] = column + nx * (row + ny * layer)
                out[count, 1] = wx + (wy << ENTRY_BITS) + (wz << 2 * ENTRY_BITS)
                count += abs((x + 0.5 - cx) * ax + (y + 0.5 - cy) * ay + (z + 0.5 - cz) * az) <= slab
    return count


@inlined
def point_at(table: Array, row: int) -> Vector:
    return table[row, X], table[row, Y], table[row, Z]


@inlined
def cover_of(grid: Grid, table: Array, row: int, out: Array) -> int:
    return cover(grid, point_at(table, row), core_at(table, row), table[row, MARGIN], out)


@inlined
def towards(grid: Grid, point: Vector, table: Array, other: int, image: int) -> Vector:
    """From the point to this image of another particle."""
    x, y, z = table[other, X] - point[0], table[other, Y] - point[1], table[other, Z] - point[2]
    if image:
        (a, b, c), vectors = along_axes(image, ENTRY_BITS), grid.vectors
        x += a * vectors[0, 0] + b * vectors[1, 0] + c * vectors[2, 0]
        y += a * vectors[0, 1] + b * vectors[1, 1] + c * vectors[2, 1]
        z += a * vectors[0, 2] + b * vectors[1, 2] + c * vectors[2, 2]
    return x, y, z


@inlined
def enter(cells: CoreCells, particle: int, cell: int, image: int) -> None:
    place = cells.starts[cell] + cells.counts[cell]
    cells.entries[place, 0], cells.entries[place, 1] = particle, image
    cells.counts[cell] += 1


@kernel
def _count(grid: Grid, table: Array, passed: Array, counts: Array) -> None:
    for particle in range(len(table)):
        for step in range(cover_of(grid, table, particle, passed)):
            counts[passed[step, 0]] += 1


@kernel
def enter_all(cells: CoreCells, table: Array) -> None:
    passed = cells.covers[0]
    for particle in range(len(table)):
        for step in range(cover_of(cells.grid, table, particle, passed)):
            enter(cells, particle, passed[step, 0], passed[step, 1])
