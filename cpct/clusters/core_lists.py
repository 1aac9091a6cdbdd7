"""Lists of the cores that pass through each cell of a grid, for particles that move or are added one by one.

Each entry carries a rough copy of its core, so that most are ruled out without a look at the table of particles. The
entries lie in blocks of `WIDTH`. A cell's list is a chain of blocks, so it can grow and shrink.
"""

import math
from typing import NamedTuple

import numpy as np

from cpct.clusters.core_cells import Grid, cell_at, cover_of, expected_entries, grid_for, most_cells
from cpct.clusters.cores import MARGIN, Core, core_at
from cpct.clusters.rough_cores import (
    COLUMNS,
    Copy,
    copy_of,
    may_meet,
    read_copy,
    room_for,
    start_of,
    verdict_on,
    write_copy,
)
from cpct.model.frame import Box
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel, signed, unsigned
from cpct.numerics.lanes import WIDTH, append, converted, first_lanes, first_set, load
from cpct.numerics.vectors import Vector, vector_at

_NONE = -1  # in place of an entry; like the last one of a block, it leaves no room behind it
_GROWTH = 1.3  # the factor on the number of blocks, when they run out


class CoreLists(NamedTuple):
    """For each cell of a grid, the cores that pass through it, or whose margins do."""

    grid: Grid
    latest: Array  # for each cell, its last entry
    earlier: Array  # for each block, the entry that comes before it in its cell
    rows: Array  # for each entry, the row of its core
    images: Array  # for each entry, the periodic image of the box in which its core passes the cell
    rough: Array  # for each entry, the rough copy of its core
    free: Array  # the number of unused blocks, and then those
    near: Array  # scratch space for the entries that `find_near` picks
    covers: Array  # (2, most, 2): scratch space for the cells and images that two cores pass


class Place(NamedTuple):
    """A core at a real or a trial position, with the cells that it passes through there."""

    point: Vector
    core: Core
    margin: float
    cells: Array  # a row for each of those cells: its index and its periodic image
    passed: int  # the number of those rows that are in use


def empty_lists(table: Array, box: Box) -> CoreLists:
    """Make empty lists on a grid that suits the cores in a `particle_table`, with about the room that those need."""
    grid = grid_for(table, box)
    latest = np.full(math.prod(grid.shape), _NONE, np.int32)
    covers = np.empty((2, most_cells(table, grid), 2), np.int32)
    entries = expected_entries(grid, table, covers[0])
    blocks = math.ceil(_GROWTH * entries / WIDTH) + min(len(latest), entries)
    return CoreLists(
        grid,
        latest,
        earlier=np.empty(blocks, np.int32),
        rows=np.empty(blocks * WIDTH, np.int32),
        images=np.empty(blocks * WIDTH, np.int32),
        rough=room_for(blocks * WIDTH),
        free=np.arange(blocks, -1, -1, dtype=np.int32),
        near=np.empty((blocks + 1) * WIDTH, np.int32),
        covers=covers,
    )


def enlarged(lists: CoreLists) -> CoreLists:
    """The same lists with more unused blocks: at least as many as any one core can need."""
    before = len(lists.earlier)
    more = math.ceil((_GROWTH - 1) * before) + lists.covers.shape[1]
    unused = lists.free[0]
    free = np.empty(before + more + 1, np.int32)
    free[0] = more + unused
    free[1 : more + 1] = np.arange(before, before + more)[::-1]
    free[more + 1 : more + 1 + unused] = lists.free[1 : 1 + unused]
    return lists._replace(
        earlier=np.pad(lists.earlier, (0, more)),
        rows=np.pad(lists.rows, (0, more * WIDTH)),
        images=np.pad(lists.images, (0, more * WIDTH)),
        rough=np.pad(lists.rough, (0, more * COLUMNS * WIDTH)),
        free=free,
        near=np.empty((before + more + 1) * WIDTH, np.int32),
    )


def ready_for(lists: CoreLists, table: Array) -> CoreLists:
    """The same lists with the scratch space for the cores of another `particle_table`."""
    return lists._replace(covers=np.empty((2, most_cells(table, lists.grid), 2), np.int32))


def filled_lists(table: Array, box: Box) -> CoreLists:
    """Make the lists of all cores in a `particle_table`."""
    lists = empty_lists(table, box)
    row = 0
    while (row := enter_rows(lists, table, row, len(table))) < len(table):
        lists = enlarged(lists)
    return lists


@inlined
def place_of(lists: CoreLists, table: Array, row: int) -> Place:
    """The place of the core in one row of a `particle_table`. Its list of cells is valid only until the next call."""
    cells = lists.covers[1]
    passed = cover_of(lists.grid, table, row, cells)
    return Place(vector_at(table, row), core_at(table, row), table[row, MARGIN], cells, passed)


@inlined
def middle_of(lists: CoreLists, table: Array, row: int) -> Place:
    """Like `place_of`, but with only the cell that holds the core's centre."""
    cells = lists.covers[1]
    point = vector_at(table, row)
    cells[0, 0], cells[0, 1] = cell_at(lists.grid, point)
    return Place(point, core_at(table, row), table[row, MARGIN], cells, 1)


@inlined
def _copy_in(lists: CoreLists, place: Place, step: int) -> Copy:
    """The rough copy of the core at a place, for one of its cells."""
    return copy_of(lists.grid, place.point, place.core, place.margin, place.cells[step, 1])


@inlined
def enter(lists: CoreLists, row: int, place: Place, step: int) -> None:
    """Add the core of a row to the list of one cell of its place. The lists must have room.

    Here and below, unsigned indices skip numba's check for negative ones.
    """
    cell = unsigned(place.cells[step, 0])
    entry = lists.latest[cell] + 1
    if not entry & WIDTH - 1:
        block = signed(lists.free[unsigned(lists.free[0])])
        lists.free[0] -= 1
        lists.earlier[unsigned(block)] = entry - 1
        entry = block * WIDTH
    lists.latest[cell] = entry
    lists.rows[unsigned(entry)] = row
    lists.images[unsigned(entry)] = place.cells[step, 1]
    write_copy(lists.rough, entry, _copy_in(lists, place, step))


@inlined
def _before(lists: CoreLists, entry: int) -> int:
    """The entry that comes before this one in its cell's list."""
    return entry - 1 if entry & WIDTH - 1 else signed(lists.earlier[unsigned(entry // WIDTH)])


@inlined
def _entry_of(lists: CoreLists, row: int, last: int) -> int:
    """Find an entry of this row in the list that ends with the entry `last`."""
    while True:
        first = last & -WIDTH
        differences = converted(load(lists.rows, first) ^ row, np.float32)
        bits = (differences < 0.5) & first_lanes(last - first + 1)
        if bits:
            return first + first_set(bits)
        last = _before(lists, first)


@inlined
def leave(lists: CoreLists, row: int, cell: int) -> None:
    """Remove an entry of a row from a cell's list, whose last entry takes its place.

    A core that passes the cell in several images has to leave it as often, since any of its entries may go first.
    """
    last = signed(lists.latest[unsigned(cell)])
    entry = _entry_of(lists, row, last)
    lists.rows[unsigned(entry)] = lists.rows[unsigned(last)]
    lists.images[unsigned(entry)] = lists.images[unsigned(last)]
    for offset in range(0, COLUMNS * WIDTH, WIDTH):
        lists.rough[unsigned(start_of(entry) + offset)] = lists.rough[unsigned(start_of(last) + offset)]
    lists.latest[unsigned(cell)] = _before(lists, last)
    if not last & WIDTH - 1:
        lists.free[0] += 1
        lists.free[unsigned(lists.free[0])] = last // WIDTH


@kernel
def enter_rows(lists: CoreLists, table: Array, start: int, stop: int) -> int:
    """Add the cores in a range of rows to the lists. Returns the first row that finds no room, or `stop`."""
    for row in range(start, stop):
        place = place_of(lists, table, row)
        if lists.free[0] < place.passed:
            return row
        for step in range(place.passed):
            enter(lists, row, place, step)
    return stop


@kernel
def remove_rows(lists: CoreLists, table: Array, start: int, stop: int) -> None:
    """Remove the cores in a range of rows from the lists. The table must hold them as they were entered."""
    for row in range(stop - 1, start - 1, -1):
        place = place_of(lists, table, row)
        for step in range(place.passed):
            leave(lists, row, place.cells[step, 0])


@inlined
def find_near(lists: CoreLists, place: Place, step: int) -> int:
    """Write into `lists.near` the entries of one cell of a place whose cores may meet its own, and return their number.

    Two cores meet if they are no further apart than the sum of their margins. All that do are among those entries.
    """
    own = _copy_in(lists, place, step)
    count = 0
    last = signed(lists.latest[unsigned(place.cells[step, 0])])
    while last != _NONE:
        first = last & -WIDTH
        bits = may_meet(lists.rough, first, own)
        count = append(lists.near, count, first, bits & first_lanes(last - first + 1))
        last = _before(lists, first)
    return count


@inlined
def rough_verdict(lists: CoreLists, place: Place, step: int, entry: int, limit: float) -> int:
    """Compare the core at a place with the rough copy of an entry in one of its cells, as `verdict_on` does.

    The copy is in the CPU's cache after `find_near`, while its row of the table is not.
    """
    theirs = read_copy(lists.rough, entry)
    return verdict_on(_copy_in(lists, place, step), theirs, lists.grid.scale * limit)
