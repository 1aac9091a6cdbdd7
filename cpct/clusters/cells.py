"""Points in a periodic cube, sorted into cells, and the pairs among them within a range."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import kernel

# A displacement by whole boxes is one integer, with this many bits for each axis, so that such codes add.
IMAGE_BITS = 20
_BATCH = 1 << 15


class Cells(NamedTuple):
    points: Array  # (n, 3) in the order of their cells, x fastest; unused axes are 0
    order: Array  # where each of them stood before
    starts: Array  # the first point of each cell, and the end
    shape: tuple[int, int, int]
    box: float
    dimension: int


class Links(NamedTuple):
    """Pairs of points, as indices into `Cells.points`."""

    first: Array
    second: Array
    square: Array  # of the distance
    image: Array  # the code of the boxes by which the second point is displaced


def sort_into_cells(points: Array, box: float, dimension: int, width: float) -> Cells:
    """Cells at least `width` wide, and not many more than there are points. Coordinates lie in [0, box)."""
    side = max(min(int(box / width), math.ceil((2 * len(points)) ** (1 / dimension))), 1)
    shape = (side, side if dimension > 1 else 1, side if dimension > 2 else 1)
    order, starts = np.empty(len(points), np.int32), np.zeros(math.prod(shape) + 2, np.int32)
    cells = Cells(np.empty_like(points), order, starts, shape, box, dimension)
    _sort(points, cells, np.empty_like(order))
    return cells._replace(starts=starts[:-1])


@kernel
def _sort(points: Array, cells: Cells, homes: Array) -> None:
    order, starts, (nx, ny, nz) = cells.order, cells.starts, cells.shape
    scale = nx / cells.box
    for i in range(len(points)):
        cx, cy = min(int(points[i, 0] * scale), nx - 1), min(int(points[i, 1] * scale), ny - 1)
        homes[i] = cx + nx * (cy + ny * min(int(points[i, 2] * scale), nz - 1))
    for home in homes:
        starts[home + 2] += 1
    for cell in range(2, len(starts)):
        starts[cell] += starts[cell - 1]
    for i in range(len(points)):
        order[starts[homes[i] + 1]] = i
        starts[homes[i] + 1] += 1
    for i in range(len(points)):
        for axis in range(3):
            cells.points[i, axis] = points[order[i], axis]


def links(cells: Cells, reach: float) -> Iterator[Links]:
    """Each pair closer than `reach` once, in batches that share their memory.

    `reach` is at most the cells' width, and at most half the box.
    """
    size, point = _BATCH, 0
    buffer = _empty_links(size)
    while point < len(cells.points):
        count, stop = _fill(cells, reach * reach, point, buffer)
        if stop == point:
            size *= 4
            buffer = _empty_links(size)
        point = stop
        yield Links(*(column[:count] for column in buffer))


def _empty_links(size: int) -> Links:
    return Links(np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size), np.empty(size, np.int64))


@kernel
def _fill(cells: Cells, limit: float, point: int, out: Links) -> tuple[int, int]:
    """Links of the points from `point` on, until `out` is full: their number, and the next point.

    A point looks at the rest of its own row of three cells, and at the four such rows ahead of it.
    """
    points, starts, (nx, ny, nz), box = cells.points, cells.starts, cells.shape, cells.box
    first, second, square, image = out
    rows = (1, 2, 5)[cells.dimension - 1]
    count, scale = np.uint64(0), nx / box
    for i in range(point, len(points)):
        x, y, z, before = points[i, 0], points[i, 1], points[i, 2], count
        cx, cy, cz = min(int(x * scale), nx - 1), min(int(y * scale), ny - 1), min(int(z * scale), nz - 1)
        for row in range(rows):
            ry, rz = (cy + row, cz) if row < 2 else (cy + row - 3, cz + 1)
            wy, wz = int(ry >= ny) - int(ry < 0), int(rz >= nz)
            base = nx * (ry - wy * ny + ny * (rz - wz * nz))
            for wx in range(-1 if cx == 0 and row else 0, 2 if cx == nx - 1 else 1):
                low, high = max(cx - 1 - wx * nx, 0), min(cx + 1 - wx * nx, nx - 1)
                begin, end = i + 1 if row == 0 and wx == 0 else starts[base + low], starts[base + high + 1]
                if np.int64(count) + end - begin >= len(first):
                    return np.int64(before), i  # type: ignore
                ox, oy, oz = x - wx * box, y - wy * box, z - wz * box
                code = wx + (wy << IMAGE_BITS) + (wz << 2 * IMAGE_BITS)
                for j in range(np.uint64(begin), np.uint64(end)):
                    distance = (points[j, 0] - ox) ** 2 + (points[j, 1] - oy) ** 2 + (points[j, 2] - oz) ** 2
                    first[count], second[count], square[count], image[count] = i, j, distance, code
                    count += np.uint64(distance < limit)
    return np.int64(count), len(points)  # type: ignore
