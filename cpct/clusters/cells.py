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
_STRETCH = 256  # points that are wrapped at a time: few enough to stay in the CPU's fastest cache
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
    positions = np.asarray(positions, float, "F" if positions.flags.f_contiguous else "C")
    given = _Placed(np.empty((count, 3)), np.arange(count, dtype=np.int32), np.empty(count, np.int32))
    _wrap(positions, origin, vectors, inverse, periodic, shape, given.points.ravel(), given.homes)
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
    flat: Array,
    homes: Array,
) -> None:
    """Wrap positions into the box, and find their cells. `flat` gets x, y and z of each from the origin, in one row.

    For speed, each stretch of the positions is first copied into `flat`. The loop that wraps them then has a fixed
    layout and no branch, so the compiler makes it work on several at a time.
    """
    columns = positions.shape[1]
    edges = _rows_of(vectors)
    across = _rows_of(inverse)
    last = np.int32(shape[0] * shape[1] * shape[2] - 1)
    for start in range(0, len(homes), _STRETCH):
        points = flat[3 * start :]
        cells = homes[start : start + _STRETCH]
        for i in range(len(cells)):
            row = unsigned(start + i)
            points[3 * i] = positions[row, 0] - origin[0]
            points[3 * i + 1] = positions[row, 1] - origin[1] if columns > 1 else 0.0
            points[3 * i + 2] = positions[row, 2] - origin[2] if columns > 2 else 0.0
        for i in range(len(cells)):
            x, y, z = points[3 * i], points[3 * i + 1], points[3 * i + 2]
            a, cx = _along(x * across[0][0] + y * across[1][0] + z * across[2][0], periodic[0], shape[0])
            b, cy = _along(x * across[0][1] + y * across[1][1] + z * across[2][1], periodic[1], shape[1])
            c, cz = _along(x * across[0][2] + y * across[1][2] + z * across[2][2], periodic[2], shape[2])
            points[3 * i] = x - c * edges[2][0] - b * edges[1][0] - a * edges[0][0]
            points[3 * i + 1] = y - c * edges[2][1] - b * edges[1][1] - a * edges[0][1]
            points[3 * i + 2] = z - c * edges[2][2] - b * edges[1][2] - a * edges[0][2]
            home = np.int32(cx + shape[0] * (cy + shape[1] * cz))
            # A coordinate that is no number must not lead outside the arrays either.
            cells[i] = home if 0 <= home < last else last


@inlined
def _rows_of(m: Array) -> tuple[tuple[float, float, float], ...]:
    """The entries of a 3 × 3 matrix as tuples, which the compiler knows that no loop changes."""
    return (m[0, 0], m[0, 1], m[0, 2]), (m[1, 0], m[1, 1], m[1, 2]), (m[2, 0], m[2, 1], m[2, 2])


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
    for home in given.homes:
        ends[unsigned((home >> bits) - first)] += 1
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
    flat = cells.points.ravel()
    lines = np.empty(_LINES, np.int64)
    yield from in_batches(lambda point, out: _fill(cells, flat, lines, reach, point, out), len(cells.points))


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
def _fill(cells: Cells, flat: Array, lines: Array, reach: float, point: int, out: Links) -> tuple[int, int]:
    """Find the pairs of particles closer than `reach` in a grid of cells, and write them into `out` until it is full.

    The search starts at the particle with the index `point`. Returns how many pairs were written, and the index with
    which to go on. `flat` is `cells.points` as one row, and `lines` is scratch space.

    To find each pair once, a particle searches half of the cells around it: the later particles in its own row of three
    cells along x, and the four such rows that follow in y and z. For speed, a run of consecutive particles in one line
    of cells searches together, in one periodic image of the box after the other.
    """
    starts = cells.starts
    homes = cells.homes
    vectors = cells.vectors
    nx, ny, nz = cells.shape
    wraps_x, wraps_y, wraps_z = cells.periodic
    count = 0
    while point < len(homes):
        line = homes[point] // nx
        before = count
        cy, cz = line % ny, line // ny
        stop = min(signed(starts[nx * line + nx]), point + _RUN)
        for wz in range(1 + (wraps_z and cz == nz - 1)):
            for wy in range(-signed(wraps_y and cy == 0), 1 + (wraps_y and cy == ny - 1)):
                found = _list_lines(cy - wy * ny, cz - wz * nz, cells.shape, lines)
                for wx in range(-signed(wraps_x), 1 + wraps_x):
                    # Only the first and the last cell of a line see across the face.
                    low = max(point, signed(starts[nx * line + nx - 1])) if wx > 0 else point
                    high = min(stop, signed(starts[nx * line + 1])) if wx < 0 else stop
                    code = wx + (wy << PACKED_BITS) + (wz << 2 * PACKED_BITS)
                    # In its own line a particle looks only ahead, and so not across the lower face.
                    searched = lines[signed(code == -1) : found]
                    shift = (
                        wx * vectors[0, 0] + wy * vectors[1, 0] + wz * vectors[2, 0],
                        wx * vectors[0, 1] + wy * vectors[1, 1] + wz * vectors[2, 1],
                        wx * vectors[0, 2] + wy * vectors[1, 2] + wz * vectors[2, 2],
                    )
                    origin = nx * (line + wx)
                    filled = _candidates(
                        cells, flat, low, high, origin, searched, shift, code == 0, reach, count, out
                    )
                    if filled < 0:
                        return before, point
                    count = _keep_links(flat, shift, code, reach * reach, count, filled, out)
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
def _candidates(
    cells: Cells,
    flat: Array,
    low: int,
    high: int,
    origin: int,
    lines: Array,
    shift: tuple[float, float, float],
    is_own_image: bool,
    reach: float,
    count: int,
    out: Links,
) -> int:
    """Append to the `count` pairs in `out` those that may be within `reach`, as far as single precision tells.

    Returns the new count, or −1 if they do not fit. The first particles are `low` to `high`, which lie in one line of
    cells, and the second ones lie in `lines`, displaced by `shift`. The cell `origin` is level in x with the first cell
    of those lines. With `is_own_image`, the first of them is the particles' own.

    For speed, the first particles go `WIDTH` at a time, against each particle in the cells around any of them.
    """
    starts = cells.starts
    xs, ys, zs = cells.rough[0], cells.rough[1], cells.rough[2]
    limit = (reach * cells.scale + ROUGHNESS) ** 2
    while low < high:
        left = max(cells.homes[unsigned(low)] - origin - 1, 0)
        right = min(cells.homes[unsigned(min(low + WIDTH, high) - 1)] - origin + 2, cells.shape[0])
        x = load(xs, low) - shift[0] * cells.scale
        y = load(ys, low) - shift[1] * cells.scale
        z = load(zs, low) - shift[2] * cells.scale
        present = first_lanes(high - low)
        is_own_line = is_own_image
        for line in lines:
            begin = low + 1 if is_own_line else signed(starts[unsigned(line + left)])
            end = signed(starts[unsigned(line + right)])
            if count + WIDTH * (end - begin) > len(out.first):
                return -1
            earlier = 1 if is_own_line else present  # the lanes of the particles that come before j
            for j in range(unsigned(begin), unsigned(end)):
                prefetch(flat, 3 * signed(j))  # for `_keep_links`
                may_link = (square_of(x - xs[j], y - ys[j], z - zs[j]) < limit) & earlier
                store(out.second, count, j)
                count = append(out.first, count, low, may_link)
                earlier = (2 * earlier + 1) & present
            is_own_line = False
        low += WIDTH
    return count


@inlined
def _keep_links(
    flat: Array,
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
    xs, ys, zs = flat, flat[1:], flat[2:]
    while start < end:
        link = unsigned(start)
        a, b = unsigned(3 * first[link]), unsigned(3 * second[link])
        x = xs[b] - xs[a] + shift[0]
        y = ys[b] - ys[a] + shift[1]
        z = zs[b] - zs[a] + shift[2]
        square[link] = x * x + y * y + z * z
        if square[link] < limit:
            image[link] = code
            start += 1
        else:
            end -= 1
            first[link], second[link] = first[unsigned(end)], second[unsigned(end)]
    return end
