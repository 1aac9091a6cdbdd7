"""Points in any box, sorted into cells, and the pairs among them within a range."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cpct.model.frame import Box
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel, signed, unsigned
from cpct.numerics.lanes import ROUGHNESS, WIDTH, append, first_lanes, load, square_of, store, taken

# A displacement by whole boxes is one integer, with this many bits for each axis, so that such codes add.
IMAGE_BITS = 20
_BATCH = 1 << 14  # links at a time, which stay in the cache
_RUN = 32  # points that search together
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
    rough: Array  # (3, n + WIDTH): the points in single precision, by which most pairs are ruled out
    scale: float  # of those, such that none exceeds 1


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
    spans = np.ones(dimension)  # of the points, in boxes
    for axis in np.flatnonzero(~np.array(box.periodic)):
        spans[axis] = np.abs((positions - box.origin) @ box.inverse[:, axis]).max(initial=1.0)
    extent = float(spans @ np.abs(box.vectors).sum(axis=1))
    order, homes, unsorted_homes = np.empty((3, count), np.int32)
    starts, rough = np.zeros(math.prod(shape) + 2, np.int32), np.empty((3, count + WIDTH), np.float32)
    cells = Cells(np.empty((count, 3)), order, homes, starts, shape, vectors, periodic, rough, 1 / extent)
    positions = np.asarray(positions, float, "F" if positions.flags.f_contiguous else "C")
    _sort(positions, origin, inverse, np.empty((count, 3)), unsorted_homes, cells)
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
def _sort(
    positions: Array, origin: Array, inverse: Array, wrapped: Array, homes: Array, cells: Cells
) -> None:
    """Wrap each position into the box and find its cell, and then sort by counting.

    `starts` has one entry to spare, by which it shifts down as it fills.
    """
    vectors, ends, columns = cells.vectors, cells.starts[1:], positions.shape[1]
    for i in range(unsigned(len(positions))):
        x = positions[i, 0] - origin[0]
        y = positions[i, 1] - origin[1] if columns > 1 else 0.0
        z = positions[i, 2] - origin[2] if columns > 2 else 0.0
        home, wx, wy, wz = 0, x, y, z
        for axis in (2, 1, 0):
            share = x * inverse[0, axis] + y * inverse[1, axis] + z * inverse[2, axis]
            count = cells.shape[axis]
            boxes = np.floor(share) if cells.periodic[axis] else 0.0
            wx -= boxes * vectors[axis, 0]
            wy -= boxes * vectors[axis, 1]
            wz -= boxes * vectors[axis, 2]
            place = (share - boxes) * count
            home = home * count + (count - 1 if place >= count else int(place) if place > 0 else 0)
        wrapped[i, 0], wrapped[i, 1], wrapped[i, 2], homes[i] = wx, wy, wz, home
        ends[unsigned(home + 1)] += 1
    for cell in range(len(ends)):
        ends[cell] += cells.starts[cell]
    for i in range(unsigned(len(positions))):
        own = unsigned(homes[i])
        cells.order[unsigned(ends[own])] = i
        ends[own] += 1
    for to in range(unsigned(len(positions))):
        source = unsigned(cells.order[to])
        cells.homes[to] = homes[source]
        for axis in range(3):
            coordinate = wrapped[source, axis]
            cells.points[to, axis], cells.rough[axis, to] = coordinate, coordinate * cells.scale


def links(cells: Cells, reach: float) -> Iterator[Links]:
    """Each pair closer than `reach` once for each periodic image, in batches that share their memory.

    `reach` is at most the width that the cells were made for, and at most the box's shortest period.
    """
    flat = cells.points.ravel()
    yield from in_batches(lambda point, out: _fill(cells, flat, reach, point, out), len(cells.points))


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
def _fill(cells: Cells, flat: Array, reach: float, point: int, out: Links) -> tuple[int, int]:
    """Links of the points from `point` on, until `out` is full: their number, and the next point.

    A point looks at the rest of its own row of three cells, and at the four such rows ahead of it.
    For speed, a run of points in one line of cells takes each of those rows together.
    """
    starts, homes, vectors, (nx, ny, nz) = cells.starts, cells.homes, cells.vectors, cells.shape
    wraps_x, wraps_y, wraps_z = cells.periodic
    rows = 5 if nz > 1 or wraps_z else 2 if ny > 1 or wraps_y else 1
    count, rough_reach = 0, reach * cells.scale + ROUGHNESS
    while point < len(homes):
        line, before = homes[point] // nx, count
        cy, cz, stop = line % ny, line // ny, min(signed(starts[nx * line + nx]), point + _RUN)
        for part in range(1, 3 * rows):  # each row in the box, and displaced by one box either way along x
            row, wx = part // 3, part % 3 - 1
            # Only the first and the last cell of a line see across the face.
            low = max(point, signed(starts[nx * line + nx - 1])) if wx > 0 else point
            high = min(stop, signed(starts[nx * line + 1])) if wx < 0 else stop
            y, z = cy + (row if row < 2 else row - 3), cz + (row >= 2)
            wy, wz = (y >= ny) - (y < 0), signed(z >= nz)
            if low >= high or (wx and not wraps_x) or (wy and not wraps_y) or (wz and not wraps_z):
                continue
            theirs, origin = starts[nx * (y - wy * ny + ny * (z - wz * nz)) :], nx * (line + wx)
            most = _around(theirs, homes[high - 1] - origin, nx)[1]
            most -= _around(theirs, homes[low] - origin, nx)[0]
            if count + (high - low) * most + WIDTH > len(out.first):
                return before, point
            ox = wx * vectors[0, 0] + wy * vectors[1, 0] + wz * vectors[2, 0]
            oy = wx * vectors[0, 1] + wy * vectors[1, 1] + wz * vectors[2, 1]
            oz = wx * vectors[0, 2] + wy * vectors[1, 2] + wz * vectors[2, 2]
            xs, ys, zs, found = cells.rough[0], cells.rough[1], cells.rough[2], count
            for i in range(unsigned(low), unsigned(high)):
                begin, end = _around(theirs, homes[i] - origin, nx)
                begin = signed(i) + 1 if part == 1 else begin
                px = xs[i] - np.float32(ox * cells.scale)
                py = ys[i] - np.float32(oy * cells.scale)
                pz = zs[i] - np.float32(oz * cells.scale)
                while True:
                    squares = square_of(load(xs, begin) - px, load(ys, begin) - py, load(zs, begin) - pz)
                    may_link = (squares < rough_reach * rough_reach) & first_lanes(end - begin)
                    store(out.first, found, i)
                    found = append(out.second, found, begin, may_link)
                    begin += WIDTH
                    if begin >= end:
                        break
            code = wx + (wy << IMAGE_BITS) + (wz << 2 * IMAGE_BITS)
            if found > count:
                count = _keep_links(flat, (ox, oy, oz), code, reach * reach, count, found, out)
        point = stop
    return count, point


@inlined
def _around(starts: Array, cell: int, cells: int) -> tuple[int, int]:
    """The points of this cell and the two beside it, as far as they are among the `cells` of a line."""
    first, end = cell - 1 if cell > 0 else 0, min(cell + 2, cells)
    return signed(starts[unsigned(first)]), signed(starts[unsigned(end)])


@inlined
def _keep_links(
    points: Array,
    shift: tuple[float, float, float],
    code: int,
    limit: float,
    start: int,
    end: int,
    out: Links,
) -> int:
    """Measure the candidates between these places of `out` exactly, and return the end of those that are links."""
    first, second, square, image = out
    store(first, end, 0)
    store(second, end, 0)
    beyond, at = 0, start
    while at < end:
        a, b = load(first, at) * 3, load(second, at) * 3
        squares = square_of(
            taken(points, b) - (taken(points, a) - shift[0]),
            taken(points[1:], b) - (taken(points[1:], a) - shift[1]),
            taken(points[2:], b) - (taken(points[2:], a) - shift[2]),
        )
        store(square, at, squares)
        store(image, at, code)
        beyond |= ~(squares < limit) & first_lanes(end - at)
        at += WIDTH
    for link in range(end - 1, start - 1 if beyond else end, -1):
        if square[link] >= limit:
            end -= 1
            first[link], second[link], square[link] = first[end], second[end], square[end]
    return end
