"""The pairs of rods, platelets and spheres that come within their margins in any image of the box.

Each core gets an entry in every grid cell that it passes through. The entries are sorted by their cells, and those of
one cell are tested against each other while they are in the CPU's nearest cache. Two cores may share several cells, and
count in the first of those.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cpct.clusters.cells import Links, in_batches
from cpct.clusters.core_cells import (
    ENTRY_BITS,
    Grid,
    cover_of,
    expected_entries,
    grid_for,
    most_cells,
    sample_of,
    towards,
)
from cpct.clusters.cores import EXTENT, FORM, MARGIN, core_at, distance
from cpct.clusters.rough_cores import (
    copy_of,
    lines_may_meet,
    load_lines,
    may_meet,
    read_copy,
    room_for,
    write_copy,
    write_line,
)
from cpct.model.frame import DISC, Box
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel, prefetch, signed, unsigned
from cpct.numerics.lanes import WIDTH, append, first_lanes
from cpct.numerics.packing import PACKED_BITS, unpack
from cpct.numerics.vectors import vector_at

_ROW, _IMAGE, _STEP = range(3)  # the columns of `_Entries.by_cell`
_SPARE = 1.2  # the room for the entries, over their expected number
_AHEAD = 24  # entries: so early is a core's row of the table fetched into the CPU's cache
_THIN = 0.012  # cores whose thickness is below this share of a cell's width have their lines tested first
_COST_OF_LINES = 0.2  # the time of that test, over that of the full one


class _Entries(NamedTuple):
    """The cells that each core passes through, and the cores that pass through each cell."""

    grid: Grid
    passed: Array  # (entries, 2): the cells and periodic images that `cover` gives, core after core
    firsts: Array  # each core's first row in `passed`, and the end
    by_cell: Array  # (entries, 3): the row of a core in the table, its image, and its row in `passed`
    starts: Array  # each cell's first row in `by_cell`, and the end


class _Cell(NamedTuple):
    """Room for the work on one cell."""

    rough: Array  # the rough copies of its cores
    lines: Array  # the lines through them; empty unless the cores are thin
    partners: Array  # those of its entries that may meet one in a given block
    near: Array  # the pairs of those that may meet, each as partner·`WIDTH` + the place in that block


def core_links(table: Array, box: Box) -> Iterator[Links]:
    """Yield, in batches, the pairs of rods, platelets or spheres that are close enough to meet.

    Those are all pairs whose cores (segments, discs or points) are no further apart than the sum of their two margins
    in `table`, a `particle_table`. Each comes with the squared distance of the cores. Some pairs that are further apart
    come with them, which the caller has to drop. The batches share their memory, so each has to be used before the
    next.
    """
    grid = grid_for(table, box)
    are_thin = box.dimension == 3 and _thickness(table) * max(grid.norms) < _THIN
    entries = _entries_of(table, grid_for(table, box, _COST_OF_LINES) if are_thin else grid)
    most = int(np.diff(entries.starts).max())
    lines = room_for(most) if are_thin else np.empty(0, np.float32)
    room = _Cell(room_for(most), lines, np.empty(most, np.int32), np.empty((most + 1) * WIDTH, np.int32))
    is_open = np.array([*(not flag for flag in box.periodic), False])
    yield from in_batches(
        lambda start, out: _fill(entries, room, table, is_open, start, out), len(entries.by_cell)
    )


def _thickness(table: Array) -> float:
    """The mean diameter of the cylinders that hold the cores with their margins, each around its axis."""
    some = sample_of(table)
    return 2 * np.sum(some[:, MARGIN] + some[:, EXTENT] * (some[:, FORM] == DISC)) / max(len(some), 1)


def _entries_of(table: Array, grid: Grid) -> _Entries:
    """Find the cells that the cores of a `particle_table` pass through, and sort those entries by their cells."""
    passed = np.empty((most_cells(table, grid), 2), np.int32)
    most = len(passed)
    passed = np.empty((math.ceil(_SPARE * expected_entries(grid, table, passed)) + most, 2), np.int32)
    firsts = np.zeros(len(table) + 1, np.int64)
    row = 0
    while (row := _cover_rows(grid, table, row, most, passed, firsts)) < len(table):
        passed = np.pad(passed, ((0, math.ceil((_SPARE - 1) * len(passed)) + most), (0, 0)))
    starts = np.zeros(math.prod(grid.shape) + 2, np.int64)
    entries = _Entries(grid, passed, firsts, np.empty((firsts[-1], 3), np.int32), starts)
    _sort(entries)
    return entries._replace(starts=starts[:-1])


@kernel
def _cover_rows(grid: Grid, table: Array, start: int, most: int, passed: Array, firsts: Array) -> int:
    """Fill in `passed` and `firsts` from the row `start` on, while there is room for `most` cells of the next core.

    Returns the row with which to go on.
    """
    for row in range(start, len(table)):
        if firsts[row] + most > len(passed):
            return row
        firsts[row + 1] = firsts[row] + cover_of(grid, table, row, passed[firsts[row] :])
    return len(table)


@kernel
def _sort(entries: _Entries) -> None:
    """Fill in `by_cell` and `starts`, by a counting sort. Here and below, unsigned indices skip numba's checks.

    `starts` has one entry to spare, because its entries move down by one place during the sort.
    """
    _, passed, firsts, by_cell, starts = entries
    ends = starts[1:]
    for step in range(unsigned(len(by_cell))):
        ends[unsigned(passed[step, 0] + 1)] += 1
    for cell in range(1, len(ends)):
        ends[cell] += ends[cell - 1]
    row = 0
    for step in range(len(by_cell)):
        row += step == firsts[unsigned(row + 1)]  # every core passes a cell
        cell = unsigned(passed[unsigned(step), 0])
        to = unsigned(ends[cell])
        ends[cell] += 1
        by_cell[to, _ROW] = row
        by_cell[to, _IMAGE] = passed[unsigned(step), 1]
        by_cell[to, _STEP] = step


@inlined
def _position(entries: _Entries, step: int) -> int:
    """The place of the cell in a row of `passed` within the endless grid, as a number that rises along z, y and x."""
    nx, ny, nz = entries.grid.shape
    rest, x = divmod(np.uint32(entries.passed[unsigned(step), 0]), np.uint32(nx))
    z, y = divmod(np.uint32(rest), np.uint32(ny))
    a, b, c = unpack(entries.passed[unsigned(step), 1], ENTRY_BITS)
    return signed(x) + a * nx + (signed(y) + b * ny << PACKED_BITS) + (signed(z) + c * nz << 2 * PACKED_BITS)


@inlined
def _met_before(entries: _Entries, first: int, second: int) -> bool:
    """Whether the cores of two entries of one cell, in the same relative image, share an earlier cell too.

    `cover` lists the cells of each in rising order, so the two lists are merged backwards from this cell.
    """
    own = signed(entries.by_cell[first, _STEP])
    theirs = signed(entries.by_cell[second, _STEP])
    own_first = entries.firsts[unsigned(entries.by_cell[first, _ROW])]
    their_first = entries.firsts[unsigned(entries.by_cell[second, _ROW])]
    if own == own_first or theirs == their_first:
        return False
    shift = _position(entries, own) - _position(entries, theirs)
    own -= 1
    theirs -= 1
    while own >= own_first and theirs >= their_first:
        ahead = _position(entries, own) - _position(entries, theirs) - shift
        if ahead == 0:
            return True
        own -= ahead > 0
        theirs -= ahead < 0
    return False


@inlined
def _copy_cell(entries: _Entries, room: _Cell, table: Array, begin: int, end: int) -> None:
    """Make the rough copies of the cores in a range of rows of `by_cell`, and their lines if those are wanted."""
    for entry in range(begin, end):
        ahead = signed(entries.by_cell[unsigned(min(entry + _AHEAD, len(entries.by_cell) - 1)), _ROW])
        prefetch(table, ahead * table.shape[1])
        prefetch(table, ahead * table.shape[1] + MARGIN)
        row = unsigned(entries.by_cell[unsigned(entry), _ROW])
        image = entries.by_cell[unsigned(entry), _IMAGE]
        copy = copy_of(entries.grid, vector_at(table, row), core_at(table, row), table[row, MARGIN], image)
        write_copy(room.rough, entry - begin, copy)
        if len(room.lines):
            write_line(room.lines, entry - begin, copy)


@inlined
def _find_near(room: _Cell, first: int, size: int) -> int:
    """Pair the block that begins with the copy `first` with all later copies, in a cell that has `size` of them.

    Writes the pairs that may meet into `room.near`, and returns their number. Both loops avoid branches, which would be
    mispredicted.
    """
    partners = size - first - 1
    if len(room.lines):
        block = load_lines(room.lines, first)
        partners = 0
        for partner in range(first + 1, size):
            room.partners[unsigned(partners)] = partner
            partners += lines_may_meet(block, room.lines, partner) & first_lanes(partner - first) != 0
    count = 0
    for index in range(partners):
        partner = signed(room.partners[unsigned(index)]) if len(room.lines) else first + 1 + index
        bits = may_meet(room.rough, first, read_copy(room.rough, partner))
        count = append(room.near, count, partner * WIDTH, bits & first_lanes(partner - first))
    return count


@kernel
def _fill(
    entries: _Entries, room: _Cell, table: Array, is_open: Array, start: int, out: Links
) -> tuple[int, int]:
    """Find pairs of rods, platelets or spheres that may be within range, and write them into `out` until it is full.

    The search starts at the row `start` of `by_cell`. Returns how many pairs were written, and the row with which to go
    on. Each entry is tested against the later ones of its cell, which may include a periodic image of its own core.
    """
    by_cell = entries.by_cell
    count = 0
    for cell in range(entries.passed[by_cell[start, _STEP], 0], len(entries.starts) - 1):
        begin = entries.starts[cell]
        end = entries.starts[cell + 1]
        _copy_cell(entries, room, table, begin, end)
        for entry in range(max(begin, start), end, WIDTH):
            found = _find_near(room, entry - begin, end - begin)
            if count + found > len(out.first):
                return count, entry
            for index in range(found):
                own = unsigned(begin + room.near[index] // WIDTH)
                other = unsigned(entry + room.near[index] % WIDTH)
                boxes = by_cell[own, _IMAGE] - by_cell[other, _IMAGE]
                x, y, z = unpack(boxes, ENTRY_BITS)
                if (
                    (x and is_open[0])
                    or (y and is_open[1])
                    or (z and is_open[2])
                    or _met_before(entries, own, other)
                ):
                    continue
                i = unsigned(by_cell[own, _ROW])
                j = unsigned(by_cell[other, _ROW])
                apart = towards(entries.grid, vector_at(table, i), table, j, boxes)
                limit = table[i, MARGIN] + table[j, MARGIN]
                out.first[count], out.second[count] = i, j
                out.image[count] = x + (y << PACKED_BITS) + (z << 2 * PACKED_BITS)
                out.square[count] = distance(core_at(table, i), core_at(table, j), apart, 0.0, limit) ** 2
                count += 1
    return count, len(by_cell)
