"""Points in any box, sorted into cells, and the pairs among them within a range."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cpct.model.frame import Box
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel

# A displacement by whole boxes is one integer, with this many bits for each axis, so that such codes add.
IMAGE_BITS = 20
_BATCH = 1 << 15  # links at a time, which stay in the cache
_CELLS_PER_POINT = 2  # at most: more would be empty, and cost time to step over


class Cells(NamedTuple):
    """Every array has three axes; those past the dimension are 0, and have one cell."""

    points: Array  # (n, 3) from the box's origin, wrapped into it, in the order of their cells, x fastest
    order: Array  # where each of them stood before
    homes: Array  # the cell of each
    starts: Array  # the first point of each cell, and the end
    shape: tuple[int, int, int]
    vectors: Array  # (3, 3): the box's edges
    periodic: tuple[bool, bool, bool]


class Links(NamedTuple):
    """Pairs of points, as indices into `Cells.points`."""

    first: Array
    second: Array
    square: Array  # of the distance
    image: Array  # the code of the boxes by which the second point is displaced


@inlined
def along_axes(code: int, bits: int) -> tuple[int, int, int]:
    """Take an image's code apart, each axis a signed number."""
    half = 1 << (bits - 1)
    x = ((code + half) & (2 * half - 1)) - half
    code = (code - x) >> bits
    y = ((code + half) & (2 * half - 1)) - half
    return x, y, (code - y) >> bits


def separations(cells: Cells, links: Links) -> Array:
    """From the first point of each link to the second; (links, 3)."""
    vectors = np.empty((len(links.first), 3))
    _separate(cells, links, vectors)
    return vectors


@kernel
def _separate(cells: Cells, links: Links, out: Array) -> None:
    for link in range(len(out)):
        x, y, z = along_axes(links.image[link], IMAGE_BITS)
        for axis in range(3):
            shift = x * cells.vectors[0, axis] + y * cells.vectors[1, axis] + z * cells.vectors[2, axis]
            out[link, axis] = (
                cells.points[links.second[link], axis] + shift - cells.points[links.first[link], axis]
            )


def image_codes(boxes: Array) -> Array:
    """Of displacements by whole boxes; (displacements, dimension)."""
    return np.rint(boxes).astype(np.int64) @ (1 << IMAGE_BITS * np.arange(boxes.shape[1]))


def sort_into_cells(positions: Array, box: Box, width: float) -> Cells:
    """Cells at least `width` between their faces. Past an open face, a point joins the outermost cell."""
    count, dimension = len(positions), box.dimension
    shape = _shape(box.heights.tolist(), width, _CELLS_PER_POINT * count)
    (vectors, inverse, periodic), origin = box.in_three_dimensions, np.zeros(3)
    origin[:dimension] = box.origin
    order, homes = np.empty((2, count), np.int32)
    starts = np.zeros(math.prod(shape) + 2, np.int32)
    cells = Cells(np.empty((count, 3)), order, homes, starts, shape, vectors, periodic)
    wrapped, unsorted_homes = np.empty((count, 3)), np.empty(count, np.int32)
    _place(np.ascontiguousarray(positions, float), origin, inverse, cells, wrapped, unsorted_homes)
    _sort(wrapped, unsorted_homes, cells)
    return cells._replace(starts=starts[:-1])


def _shape(heights: list[float], width: float, most: int) -> tuple[int, int, int]:
    """As many cells along each axis as fit, or fewer and wider ones if that would make more than `most`."""
    width = max(width, (math.prod(heights) / max(most, 1)) ** (1 / len(heights)))
    while True:
        nx, ny, nz = (*(max(int(height / width), 1) for height in heights), 1, 1)[:3]
        if nx * ny * nz <= max(most, 1):
            return nx, ny, nz
        width *= 1.1  # an axis thinner than a cell still has one


@kernel
def _place(
    positions: Array, origin: Array, inverse: Array, cells: Cells, wrapped: Array, homes: Array
) -> None:
    """Wrap each position into the box, and find its cell."""
    vectors, (nx, ny, nz), columns = cells.vectors, cells.shape, positions.shape[1]
    for i in range(len(positions)):
        x = positions[i, 0] - origin[0]
        y = positions[i, 1] - origin[1] if columns > 1 else 0.0
        z = positions[i, 2] - origin[2] if columns > 2 else 0.0
        a = x * inverse[0, 0] + y * inverse[1, 0] + z * inverse[2, 0]
        b = x * inverse[0, 1] + y * inverse[1, 1] + z * inverse[2, 1]
        c = x * inverse[0, 2] + y * inverse[1, 2] + z * inverse[2, 2]
        wa = np.floor(a) if cells.periodic[0] else 0.0
        wb = np.floor(b) if cells.periodic[1] else 0.0
        wc = np.floor(c) if cells.periodic[2] else 0.0
        wrapped[i, 0] = x - (wa * vectors[0, 0] + wb * vectors[1, 0] + wc * vectors[2, 0])
        wrapped[i, 1] = y - (wa * vectors[0, 1] + wb * vectors[1, 1] + wc * vectors[2, 1])
        wrapped[i, 2] = z - (wa * vectors[0, 2] + wb * vectors[1, 2] + wc * vectors[2, 2])
        cx = int(min(max((a - wa) * nx, 0.0), nx - 1.0))
        cy = int(min(max((b - wb) * ny, 0.0), ny - 1.0))
        cz = int(min(max((c - wc) * nz, 0.0), nz - 1.0))
        homes[i] = cx + nx * (cy + ny * cz)


@kernel
def _sort(points: Array, homes: Array, cells: Cells) -> None:
    """A counting sort. `starts` has one entry to spare, by which it shifts down as it fills."""
    order, starts = cells.order, cells.starts
    for home in homes:
        starts[home + 2] += 1
    for cell in range(2, len(starts)):
        starts[cell] += starts[cell - 1]
    for i in range(len(points)):
        order[starts[homes[i] + 1]] = i
        starts[homes[i] + 1] += 1
    for i in range(len(points)):
        cells.homes[i] = homes[order[i]]
        for axis in range(3):
            cells.points[i, axis] = points[order[i], axis]


def links(cells: Cells, reach: float) -> Iterator[Links]:
    """Each pair closer than `reach` once for each periodic image, in batches that share their memory.

    `reach` is at most the width that the cells were made for, and at most the box's shortest period.
    """
    yield from in_batches(lambda point, out: _fill(cells, reach * reach, point, out), len(cells.points))


def in_batches(fill: Callable[[int, Links], tuple[int, int]], points: int) -> Iterator[Links]:
    """`fill` writes the links of the points from a given one on, and returns their number and the next point."""
    size, point = _BATCH, 0
    buffer = empty_links(size)
    while point < points:
        count, stop = fill(point, buffer)
        if stop == point:  # one point has more candidates than a batch holds
            size *= 4
            buffer = empty_links(size)
        point = stop
        yield Links(*(column[:count] for column in buffer))


def empty_links(size: int) -> Links:
    return Links(np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size), np.empty(size, np.int64))


@kernel
def _fill(cells: Cells, limit: float, point: int, out: Links) -> tuple[int, int]:
    """Links of the points from `point` on, until `out` is full: their number, and the next point.

    A point looks at the rest of its own row of three cells, and at the four such rows ahead of it.
    For speed, every candidate is written and only a link is kept, and unsigned indices skip numba's
    check for negative ones.
    """
    points, starts, vectors, (nx, ny, nz) = cells.points, cells.starts, cells.vectors, cells.shape
    first, second, square, image = out
    rows = 5 if nz > 1 or cells.periodic[2] else 2 if ny > 1 or cells.periodic[1] else 1
    count, home, cx, cy, cz = np.uint64(0), -1, 0, 0, 0
    for i in range(point, len(points)):
        x, y, z, before = points[i, 0], points[i, 1], points[i, 2], count
        if cells.homes[i] != home:
            home = cells.homes[i]
            line = np.uint32(home) // np.uint32(nx)
            cz = np.int64(np.uint32(line) // np.uint32(ny))  # type: ignore
            cx, cy = home - np.int64(line) * nx, np.int64(line) - cz * ny  # type: ignore
        for row in range(rows):
            ry, rz = (cy + row, cz) if row < 2 else (cy + row - 3, cz + 1)
            wy, wz = int(ry >= ny) - int(ry < 0), int(rz >= nz)  # boxes by which the row is displaced
            if (wy and not cells.periodic[1]) or (wz and not cells.periodic[2]):
                continue
            base = nx * (ry - wy * ny + ny * (rz - wz * nz))
            lowest = -1 if cx == 0 and row and cells.periodic[0] else 0
            highest = 1 if cx == nx - 1 and cells.periodic[0] else 0
            for wx in range(lowest, highest + 1):
                low, high = max(cx - 1 - wx * nx, 0), min(cx + 1 - wx * nx, nx - 1)
                begin, end = i + 1 if row == 0 and wx == 0 else starts[base + low], starts[base + high + 1]
                if np.int64(count) + end - begin >= len(first):
                    return np.int64(before), i  # type: ignore
                code = wx + (wy << IMAGE_BITS) + (wz << 2 * IMAGE_BITS)
                ox, oy, oz = x, y, z
                if code:
                    ox -= wx * vectors[0, 0] + wy * vectors[1, 0] + wz * vectors[2, 0]
                    oy -= wx * vectors[0, 1] + wy * vectors[1, 1] + wz * vectors[2, 1]
                    oz -= wx * vectors[0, 2] + wy * vectors[1, 2] + wz * vectors[2, 2]
                for j in range(np.uint64(begin), np.uint64(end)):
                    distance = (points[j, 0] - ox) ** 2 + (points[j, 1] - oy) ** 2 + (points[j, 2] - oz) ** 2
                    first[count], second[count], square[count], image[count] = i, j, distance, code
                    count += np.uint64(distance < limit)
    return np.int64(count), len(points)  # type: ignore
