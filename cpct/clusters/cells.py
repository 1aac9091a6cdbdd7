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
from cpct.numerics.compiled import inlined, kernel, prefetch, signed, unsigned
from cpct.numerics.lanes import ROUGHNESS, WIDTH, append, first_lanes, load, square_of, store
from cpct.numerics.packing import PACKED_BITS, pack_rows, unpack

_BATCH = 1 << 14  # links in a batch: few enough to stay in the CPU's cache
_RUN = 128  # so many consecutive points at most search together, and share the work of finding their lines of cells
_LINES = 5  # of cells along x, that a point searches: its own, the next in y, and the three around it in the next z
_CELLS_PER_POINT = 2  # at most: more cells would be empty, and cost time to step over
# A sort writes all over its arrays, which is slow once they outgrow the CPU's cache. So more points than this are
# first sorted into blocks of 2^_BLOCK_BITS consecutive cells, and then each block by itself.
_SORTED_AT_ONCE = 1 << 17
_BLOCK_BITS = 14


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


class _Placed(NamedTuple):
    """The columns of `Cells` that a sort moves, for any number of points in any order."""

    points: Array
    order: Array
    homes: Array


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
    given = _Placed(np.empty((count, 3)), np.arange(count, dtype=np.int32), np.empty(count, np.int32))
    _wrap(
        _in_one_row(positions), origin, vectors, inverse, periodic, shape, given.points.ravel(), given.homes
    )
    # No coordinate exceeds this, not even that of a point's image in the next box.
    extent = float(np.abs(vectors).sum())
    if not all(box.periodic):
        extent += max(given.points.max(initial=0.0), -given.points.min(initial=0.0))
    order, homes = np.empty((2, count), np.int32)
    starts = np.zeros(math.prod(shape) + 1, np.int32)
    rough = np.empty((3, count + WIDTH), np.float32)
    cells = Cells(np.empty((count, 3)), order, homes, starts, shape, vectors, periodic, rough, 1 / extent)
    if count <= _SORTED_AT_ONCE:
        _sort(given, 0, 0, starts, cells)
    else:
        _sort_by_blocks(given, cells)
    return cells


def _in_one_row(positions: Array) -> Array:
    """The x, y and z of one position after the other. A missing coordinate is 0."""
    if positions.shape[1] == 3 and positions.flags.c_contiguous and positions.flags.writeable:
        return np.asarray(positions, float).ravel()
    padded = np.zeros((len(positions), 3))
    for axis, column in enumerate(positions.T):
        padded[:, axis] = column
    return padded.ravel()


def _sort_by_blocks(given: _Placed, cells: Cells) -> None:
    """Sort many points into `cells`: first into blocks of consecutive cells, and then each block by itself."""
    size = 1 << _BLOCK_BITS
    firsts = range(0, len(cells.starts) - 1, size)  # the first cell of each block
    starts = np.zeros(len(firsts) + 1, np.int32)
    _sort(given, _BLOCK_BITS, 0, starts, cells)
    for first, begin, end in zip(firsts, starts, starts[1:], strict=False):
        block = _Placed(*(column[begin:end].copy() for column in (cells.points, cells.order, cells.homes)))
        _sort(block, 0, first, cells.starts[first : first + size + 1], cells)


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
def _wrap(
    positions: Array,
    origin: Array,
    vectors: Array,
    inverse: Array,
    periodic: tuple[bool, bool, bool],
    shape: tuple[int, int, int],
    wrapped: Array,
    homes: Array,
) -> None:
    """Wrap positions into the box, and find their cells. `wrapped` gets them as seen from the origin.

    For speed, both arrays hold all their coordinates in one row, and the loop has no branch. The compiler then makes it
    work on several positions at a time.
    """
    nx, ny, nz = shape
    last = np.int32(nx * ny * nz - 1)
    for i in range(len(homes)):
        x = positions[3 * i] - origin[0]
        y = positions[3 * i + 1] - origin[1]
        z = positions[3 * i + 2] - origin[2]
        a, cx = _along(x * inverse[0, 0] + y * inverse[1, 0] + z * inverse[2, 0], periodic[0], nx)
        b, cy = _along(x * inverse[0, 1] + y * inverse[1, 1] + z * inverse[2, 1], periodic[1], ny)
        c, cz = _along(x * inverse[0, 2] + y * inverse[1, 2] + z * inverse[2, 2], periodic[2], nz)
        wrapped[3 * i] = x - c * vectors[2, 0] - b * vectors[1, 0] - a * vectors[0, 0]
        wrapped[3 * i + 1] = y - c * vectors[2, 1] - b * vectors[1, 1] - a * vectors[0, 1]
        wrapped[3 * i + 2] = z - c * vectors[2, 2] - b * vectors[1, 2] - a * vectors[0, 2]
        home = np.int32(cx + nx * (cy + ny * cz))
        # Not even a coordinate that is no number may lead outside the arrays.
        homes[i] = home if 0 <= home < last else last


@inlined
def _along(share: float, is_periodic: bool, cells: int) -> tuple[float, float]:
    """The whole boxes by which a point at this share of an edge is wrapped back, and its cell along that axis."""
    boxes = np.floor(share) if is_periodic else 0.0
    cell = np.floor((share - boxes) * cells)
    cell = cell if cell > 0 else 0.0
    return boxes, cell if cell < cells - 1.0 else cells - 1.0


@kernel
def _sort(given: _Placed, bits: int, first: int, starts: Array, out: Cells) -> None:
    """Copy points into `out` in the order of their cells or, with `bits`, of their blocks of 2^bits cells.

    It is a counting sort, so the points of one cell keep their order. `starts` gets the row in `out` at which each cell
    or block starts, from the one with the number `first` on, and the end. Its first entry is given, and the others must
    be 0. A sort into cells also fills those points' part of `out.rough`.
    """
    ends = starts[1:]
    for i in range(unsigned(len(given.homes))):
        ends[unsigned((given.homes[i] >> bits) - first)] += 1
    filled = starts[0]
    for cell in range(unsigned(len(ends))):
        ends[cell], filled = filled, filled + ends[cell]
    for i in range(unsigned(len(given.homes))):
        home = given.homes[i]
        x, y, z = given.points[i, 0], given.points[i, 1], given.points[i, 2]
        cell = unsigned((home >> bits) - first)
        to = unsigned(ends[cell])
        ends[cell] += 1
        out.order[to] = given.order[i]
        out.homes[to] = home
        out.points[to, 0], out.points[to, 1], out.points[to, 2] = x, y, z
    if not bits:
        for to in range(unsigned(starts[0]), unsigned(filled)):
            for axis in range(3):
                out.rough[axis, to] = out.points[to, axis] * out.scale


def links(cells: Cells, reach: float) -> Iterator[Links]:
    """Yield each pair of points closer than `reach`, once for each periodic image, in batches that share their memory.

    `reach` is at most the width that the cells were made for, and at most the box's shortest period.
    """
    lines = np.empty(_LINES, np.int64)
    yield from in_batches(lambda point, out: _fill(cells, lines, reach, point, out), len(cells.points))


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


def in_one_table(batches: list[Links]) -> Links:
    """Put the rows of any number of tables of links one after the other. A single table is returned as it is."""
    if len(batches) > 1:
        return Links(*map(np.concatenate, zip(*batches, strict=True)))
    return batches[0] if batches else empty_links(0)


def empty_links(size: int) -> Links:
    """Allocate a table for `size` linked pairs of particles, and leave its entries uninitialised."""
    return Links(np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size), np.empty(size, np.int64))


@kernel
def _fill(cells: Cells, lines: Array, reach: float, point: int, out: Links) -> tuple[int, int]:
    """Find the pairs of particles closer than `reach` in a grid of cells, and write them into `out` until it is full.

    The search starts at the particle with the index `point`. Returns how many pairs were written, and the index with
    which to go on. `lines` is scratch space.

    To find each pair once, a particle searches half of the cells around it: the later particles in its own row of three
    cells along x, and the four such rows that follow in y and z. A run of consecutive particles in one line of cells
    does so together, in one periodic image (wx, wy, wz) of the box after the other. `WIDTH` of them at a time are
    compared, in single precision, with each particle j in the rows of any of them.

    The loops are nested in one function, because numba takes a third longer to compile them in two.
    """
    points, _, homes, starts, (nx, ny, nz), vectors, (wraps_x, wraps_y, wraps_z), rough, scale = cells
    xs, ys, zs = rough[0], rough[1], rough[2]
    rough_reach = reach * scale + ROUGHNESS
    rough_limit = rough_reach * rough_reach
    count = 0
    while point < len(homes):
        line = homes[point] // nx
        before = count
        cz = line // ny
        cy = line - cz * ny
        stop = min(signed(starts[nx * line + nx]), point + _RUN)
        for wz in range(1 + (wraps_z & (cz == nz - 1))):
            for wy in range(0 - (wraps_y & (cy == 0)), 1 + (wraps_y & (cy == ny - 1))):
                rows = _list_lines(cy - wy * ny, cz - wz * nz, cells.shape, lines)
                for wx in range(0 - wraps_x, 1 + wraps_x):
                    # Only the first and the last cell of a line see across the face.
                    low = max(point, signed(starts[nx * line + nx - 1])) if wx > 0 else point
                    high = min(stop, signed(starts[nx * line + 1])) if wx < 0 else stop
                    code = wx + (wy << PACKED_BITS) + (wz << 2 * PACKED_BITS)
                    ox = wx * vectors[0, 0] + wy * vectors[1, 0] + wz * vectors[2, 0]
                    oy = wx * vectors[0, 1] + wy * vectors[1, 1] + wz * vectors[2, 1]
                    oz = wx * vectors[0, 2] + wy * vectors[1, 2] + wz * vectors[2, 2]
                    origin = nx * (line + wx)  # the cell that is level in x with the image's first ones
                    filled = count
                    while low < high:
                        left = max(homes[unsigned(low)] - origin - 1, signed(0))
                        right = min(homes[unsigned(min(low + WIDTH, high) - 1)] - origin + 2, nx)
                        x = load(xs, low) - ox * scale
                        y = load(ys, low) - oy * scale
                        z = load(zs, low) - oz * scale
                        present = first_lanes(high - low)
                        # In its own line a particle looks only ahead, and so not across the lower face.
                        for row in range(signed(code == -1), rows):
                            is_own = (code == 0) & (row == 0)
                            theirs = lines[unsigned(row)]
                            begin = low + 1 if is_own else signed(starts[unsigned(theirs + left)])
                            end = signed(starts[unsigned(theirs + right)])
                            if filled + WIDTH * (end - begin) > len(out.first):
                                return before, point
                            lanes = 1 if is_own else present  # in the own line, those that come before j
                            for j in range(unsigned(begin), unsigned(end)):
                                prefetch(points, 3 * signed(j))  # for `_keep_links`
                                may_link = square_of(x - xs[j], y - ys[j], z - zs[j]) < rough_limit
                                store(out.second, filled, j)
                                filled = append(out.first, filled, low, may_link & lanes)
                                lanes = (2 * lanes + 1) & present
                        low += WIDTH
                    count = _keep_links(points, (ox, oy, oz), code, reach * reach, count, filled, out)
        point = stop
        # A run that does not fit would have to be searched again.
        if count + 2 * (count - before) > len(out.first):
            break
    return count, point


@inlined
def _list_lines(cy: int, cz: int, shape: tuple[int, int, int], lines: Array) -> int:
    """List the lines of cells along x that the particles of the line (cy, cz) search, and return how many there are.

    `lines` gets the first cell of each, that of the line itself first. Lines outside the grid are left out. The given
    one may be outside: that is where it lies as seen from a periodic image of the box.
    """
    nx, ny, nz = shape
    found = 0
    for row in range(_LINES):
        y, z = cy + (row if row < 2 else row - 3), cz + (row >= 2)
        lines[unsigned(found)] = nx * (y + ny * z)
        found += (y >= 0) & (y < ny) & (z >= 0) & (z < nz)
    return found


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
    while start < end:
        link = unsigned(start)
        i, j = unsigned(first[link]), unsigned(second[link])
        x = points[j, 0] - points[i, 0] + shift[0]
        y = points[j, 1] - points[i, 1] + shift[1]
        z = points[j, 2] - points[i, 2] + shift[2]
        square[link] = x * x + y * y + z * z
        if square[link] < limit:
            image[link] = code
            start += 1
        else:
            end -= 1
            first[link], second[link] = first[unsigned(end)], second[unsigned(end)]
    return end
