"""Points in any box, sorted into cells, and the pairs among them within a range.

A periodic image is named by its image code: the whole boxes by which it is displaced along the three axes, packed
into one integer by `numerics.packing`. Such codes add as the displacements do.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cpct.model.frame import Box
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel, signed, unsigned
from cpct.numerics.lanes import ROUGHNESS, WIDTH, append, first_lanes, load, square_of, store, taken
from cpct.numerics.packing import PACKED_BITS, pack_rows, unpack

_BATCH = 1 << 14  # links in a batch: few enough to stay in the CPU's cache
_RUN = 32  # so many consecutive points at most search together, and share the work of finding their cells
_CELLS_PER_POINT = 2  # at most: more cells would be empty, and cost time to step over


class Cells(NamedTuple):
    """Points sorted into a grid of cells, for finding their neighbours.

    All is held in three dimensions. An axis past the box's dimension has the coordinate 0, and one cell.
    """

    points: Array  # (n, 3) from the box's origin, wrapped into it, in the order of their cells, x fastest
    order: Array  # for each point, its row among the positions that were given
    homes: Array  # the cell of each point
    starts: Array  # the first point of each cell, and the end
    shape: tuple[int, int, int]  # the number of cells along each axis
    vectors: Array  # (3, 3): the box's edges
    periodic: tuple[bool, bool, bool]
    rough: Array  # (3, n + WIDTH): the points in single precision, by which most pairs are ruled out
    scale: float  # the factor from `points` to `rough`, such that no coordinate exceeds 1


class Links(NamedTuple):
    """A table of links, which are pairs of particles within range of each other, with an array for each column.

    The particles are given as indices into `Cells.points`.
    """

    first: Array
    second: Array
    square: Array  # of the distance
    image: Array  # the image code of the second point


def separations(cells: Cells, links: Links) -> Array:
    """The vector from the first point of each link to the linked image of the second; shape (links, 3)."""
    vectors = np.empty((len(links.first), 3))
    _separate(cells, links, vectors)
    return vectors


@kernel
def _separate(cells: Cells, links: Links, out: Array) -> None:
    """Write the vector from the first point of each link to the linked image of the second into `out`."""
    for link in range(len(out)):
        x, y, z = unpack(links.image[link], PACKED_BITS)
        for axis in range(3):
            shift = x * cells.vectors[0, axis] + y * cells.vectors[1, axis] + z * cells.vectors[2, axis]
            out[link, axis] = (
                cells.points[links.second[link], axis] + shift - cells.points[links.first[link], axis]
            )


def image_codes(boxes: Array) -> Array:
    """Pack each displacement by whole periodic boxes into one integer, the code that names that periodic image.

    `boxes` has the shape (rows, dimension), and is rounded to whole numbers.
    """
    return pack_rows(np.rint(boxes).astype(np.int64))


def sort_into_cells(positions: Array, box: Box, width: float) -> Cells:
    """Wrap positions into the box, and sort them into cells that are at least `width` between their faces.

    A point past an open face joins the outermost cell.
    """
    count = len(positions)
    dimension = box.dimension
    shape = _shape(box.heights.tolist(), width, _CELLS_PER_POINT * count)
    vectors, inverse, periodic = box.in_three_dimensions
    origin = np.zeros(3)
    origin[:dimension] = box.origin
    spans = np.ones(dimension)  # how far the points lie from the origin at most, in boxes
    for axis in np.flatnonzero(~np.array(box.periodic)):
        spans[axis] = np.abs((positions - box.origin) @ box.inverse[:, axis]).max(initial=1.0)
    extent = float(spans @ np.abs(box.vectors).sum(axis=1))
    order, homes, unsorted_homes = np.empty((3, count), np.int32)
    starts = np.zeros(math.prod(shape) + 2, np.int32)
    rough = np.empty((3, count + WIDTH), np.float32)
    cells = Cells(np.empty((count, 3)), order, homes, starts, shape, vectors, periodic, rough, 1 / extent)
    positions = np.asarray(positions, float, "F" if positions.flags.f_contiguous else "C")
    _sort(positions, origin, inverse, np.empty((count, 3)), unsorted_homes, cells)
    return cells._replace(starts=starts[:-1])


def _shape(heights: list[float], width: float, most: int) -> tuple[int, int, int]:
    """Choose how many cells a grid for the neighbour search has along each of three axes of a box with these heights.

    As many cells of this width are taken as fit, or fewer and wider ones if that would make more than `most` in all.
    """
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
    """Sort particles into the grid of cells of a neighbour search, by a counting sort that fills the arrays of `cells`.

    Each position is first wrapped into the box. `wrapped` and `homes` are scratch space. `cells.starts`, the index of
    each cell's first particle, has one entry to spare, because its entries move down by one place during the sort.
    """
    vectors = cells.vectors
    ends = cells.starts[1:]
    columns = positions.shape[1]
    for i in range(unsigned(len(positions))):
        x = positions[i, 0] - origin[0]
        y = positions[i, 1] - origin[1] if columns > 1 else 0.0
        z = positions[i, 2] - origin[2] if columns > 2 else 0.0
        home = 0
        wx, wy, wz = x, y, z
        for axis in (2, 1, 0):
            share = x * inverse[0, axis] + y * inverse[1, axis] + z * inverse[2, axis]
            count = cells.shape[axis]
            boxes = np.floor(share) if cells.periodic[axis] else 0.0
            wx -= boxes * vectors[axis, 0]
            wy -= boxes * vectors[axis, 1]
            wz -= boxes * vectors[axis, 2]
            place = (share - boxes) * count
            home = home * count + (count - 1 if place >= count else int(place) if place > 0 else 0)
        wrapped[i, 0], wrapped[i, 1], wrapped[i, 2] = wx, wy, wz
        homes[i] = home
        ends[unsigned(home + 1)] += 1
    for cell in range(len(ends)):
        ends[cell] += cells.starts[cell]
    for i in range(unsigned(len(positions))):
        its_cell = unsigned(homes[i])
        cells.order[unsigned(ends[its_cell])] = i
        ends[its_cell] += 1
    for to in range(unsigned(len(positions))):
        source = unsigned(cells.order[to])
        cells.homes[to] = homes[source]
        for axis in range(3):
            coordinate = wrapped[source, axis]
            cells.points[to, axis] = coordinate
            cells.rough[axis, to] = coordinate * cells.scale


def links(cells: Cells, reach: float) -> Iterator[Links]:
    """Yield each pair of points closer than `reach`, once for each periodic image, in batches that share their memory.

    `reach` is at most the width that the cells were made for, and at most the box's shortest period.
    """
    flat = cells.points.ravel()
    yield from in_batches(lambda point, out: _fill(cells, flat, reach, point, out), len(cells.points))


def in_batches(fill: Callable[[int, Links], tuple[int, int]], points: int) -> Iterator[Links]:
    """Run a search for linked pairs of particles piece by piece, and yield the pairs in batches that reuse one buffer.

    `points` is the number of particles to go through. `fill(point, buffer)` writes the pairs of the particles from that
    index on, and returns how many it wrote and the index with which to go on. Each batch is overwritten by the next.
    """
    size = _BATCH
    point = 0
    buffer = empty_links(size)
    while point < points:
        count, stop = fill(point, buffer)
        if stop == point:  # one point has more candidates than a batch holds
            size *= 4
            buffer = empty_links(size)
        point = stop
        yield Links(*(column[:count] for column in buffer))


def empty_links(size: int) -> Links:
    """Allocate a table for `size` linked pairs of particles, and leave its entries uninitialised."""
    return Links(np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size), np.empty(size, np.int64))


@kernel
def _fill(cells: Cells, flat: Array, reach: float, point: int, out: Links) -> tuple[int, int]:
    """Find the pairs of particles closer than `reach` in a grid of cells, and write them into `out` until it is full.

    The search starts at the particle with the index `point`. Returns how many pairs were written, and the index with
    which to go on. `flat` is `cells.points` as one row.

    To find each pair once, a particle searches half of the cells around it: the later particles in its own row of three
    cells along x, and the four such rows that follow in y and z. For speed, consecutive particles in one line of cells
    search each of those rows together.
    """
    starts = cells.starts
    homes = cells.homes
    vectors = cells.vectors
    nx, ny, nz = cells.shape
    wraps_x, wraps_y, wraps_z = cells.periodic
    rows = 5 if nz > 1 or wraps_z else 2 if ny > 1 or wraps_y else 1
    count = 0
    rough_reach = reach * cells.scale + ROUGHNESS
    while point < len(homes):
        line = homes[point] // nx
        before = count
        cy, cz = line % ny, line // ny
        stop = min(signed(starts[nx * line + nx]), point + _RUN)
        for part in range(1, 3 * rows):  # each row in the box, and displaced by one box either way along x
            row = part // 3
            wx = part % 3 - 1
            # Only the first and the last cell of a line see across the face.
            low = max(point, signed(starts[nx * line + nx - 1])) if wx > 0 else point
            high = min(stop, signed(starts[nx * line + 1])) if wx < 0 else stop
            y, z = cy + (row if row < 2 else row - 3), cz + (row >= 2)
            wy, wz = (y >= ny) - (y < 0), signed(z >= nz)
            if low >= high or (wx and not wraps_x) or (wy and not wraps_y) or (wz and not wraps_z):
                continue
            # The starts of the line that is searched.
            theirs = starts[nx * (y - wy * ny + ny * (z - wz * nz)) :]
            origin = nx * (line + wx)
            most = _around(theirs, homes[high - 1] - origin, nx)[1]
            most -= _around(theirs, homes[low] - origin, nx)[0]
            if count + (high - low) * most + WIDTH > len(out.first):
                return before, point
            ox = wx * vectors[0, 0] + wy * vectors[1, 0] + wz * vectors[2, 0]
            oy = wx * vectors[0, 1] + wy * vectors[1, 1] + wz * vectors[2, 1]
            oz = wx * vectors[0, 2] + wy * vectors[1, 2] + wz * vectors[2, 2]
            xs, ys, zs = cells.rough[0], cells.rough[1], cells.rough[2]
            filled = count
            for i in range(unsigned(low), unsigned(high)):
                begin, end = _around(theirs, homes[i] - origin, nx)
                begin = signed(i) + 1 if part == 1 else begin
                px = xs[i] - np.float32(ox * cells.scale)
                py = ys[i] - np.float32(oy * cells.scale)
                pz = zs[i] - np.float32(oz * cells.scale)
                while True:
                    squares = square_of(load(xs, begin) - px, load(ys, begin) - py, load(zs, begin) - pz)
                    may_link = (squares < rough_reach * rough_reach) & first_lanes(end - begin)
                    store(out.first, filled, i)
                    filled = append(out.second, filled, begin, may_link)
                    begin += WIDTH
                    if begin >= end:
                        break
            code = wx + (wy << PACKED_BITS) + (wz << 2 * PACKED_BITS)
            if filled > count:
                count = _keep_links(flat, (ox, oy, oz), code, reach * reach, count, filled, out)
        point = stop
    return count, point


@inlined
def _around(starts: Array, cell: int, cells: int) -> tuple[int, int]:
    """The start and stop index of the particles that lie in a grid cell or in its two neighbours along x.

    `starts` holds the index of the first particle of each cell in one line of the grid, which is `cells` cells long.
    Neighbours past the ends of that line are left out.
    """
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
    """Recheck candidate pairs of particles in double precision, and keep only those that are close enough to be linked.

    The candidates are the rows `start` to `end` of `out`, which is changed in place. A pair is kept if its squared
    distance is below `limit`, with its second particle displaced by `shift` to a periodic image. It gets that squared
    distance, and `code`, the integer that names the image. Returns the row after the last pair that is kept.
    """
    first, second, square, image = out
    store(first, end, 0)
    store(second, end, 0)
    beyond = 0
    at = start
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
            first[link], second[link] = first[end], second[end]
            square[link] = square[end]
    return end
