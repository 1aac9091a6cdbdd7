"""Find each particle a random place where it fits: random sequential addition, among grains or within flocs.

A particle keeps its size, its conformation and its direction from try to try, and only its place changes. So those
have the distributions that were asked for, however crowded the box is.
"""

import math
from typing import NamedTuple

import numpy as np

from cpct.clusters.core_cells import Grid, cover_of, grid_for, most_cells, towards
from cpct.clusters.cores import MARGIN, core_at, distance, may_be_within
from cpct.model.frame import Box
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.numerics.vectors import Vector, added, plus, store, vector_at
from cpct.sampling.space.random_numbers import in_a_ball, uniform

MOST_TRIES = (
    100_000  # for one particle. Hard spheres then fill 36% of the volume, where endless tries reach 38.4%.
)
_MOST_FLOC_PLACES = (
    20  # a floc that cannot be filled, since it lies on others, is put elsewhere up to so often
)

PLACED, JAMMED, FULL = range(3)  # how the adding ends: all fit; one does not; the list of entries has to grow
_ROW, _IMAGE, _EARLIER, _CELL = range(4)  # the columns of `Obstacles.entries`
# The entries of a tally: the tries to place a particle; the flocs that were filled; those of them that had to be put
# elsewhere; and the most particles in a floc when the next one did not fit.
TRIES, FLOCS, MOVED_FLOCS, FULLEST_FLOC = range(4)


def empty_tally() -> Array:
    """Make the array in which the placing of particles keeps its counts."""
    return np.zeros(4, np.int64)


class Obstacles(NamedTuple):
    """The cores that a new particle has to keep clear of, listed for each grid cell that they pass through.

    The lists are chains of entries, each of which names the one before it in its cell. So they grow at their end, and
    can be cut back.
    """

    grid: Grid
    latest: Array  # for each cell, its last entry or −1
    entries: (
        Array  # (room, 4): a core's row, the image in which it passes a cell, the entry before, and that cell
    )
    used: Array  # holds one number: of the entries in use
    passed: Array  # scratch space for the cells that one core passes

    @classmethod
    def suited_to(cls, table: Array, box: Box) -> "Obstacles":
        """Make empty lists, on a grid that suits the cores in this `particle_table`."""
        grid = grid_for(table, box)
        latest = np.full(math.prod(grid.shape), -1, np.int32)
        return cls(
            grid, latest, np.empty((0, 4), np.int32), np.zeros(1, np.int64), np.empty((0, 2), np.int32)
        )

    def with_room(self, table: Array, entries: int) -> "Obstacles":
        """The same lists with room for so many more entries, and for the cells that any core of `table` passes."""
        passed = np.empty((most_cells(table, self.grid), 2), np.int32)
        larger = np.empty((self.used[0] + entries + len(passed), 4), np.int32)
        larger[: self.used[0]] = self.entries[: self.used[0]]
        return self._replace(entries=larger, passed=passed)


class Queue(NamedTuple):
    """The particles that are to be placed. They arrive in groups: a floc, or one free particle."""

    table: Array  # a `particle_table` of all cores, placed or not
    kinds: Array  # of each row of that table
    contacts: Array  # (kinds, kinds): the least distance of two cores; 0 if they may overlap
    offsets: Array  # (rows, 3): from the centre of a core's particle to the core
    starts: Array  # the first row of each particle, and the end
    groups: Array  # the first particle of each group, and the end
    radii: Array  # of the ball in which each group's centres lie; 0 for a free particle
    dimension: int
    is_hard: bool  # the particles become obstacles to the later ones


@kernel
def _is_clear(obstacles: Obstacles, queue: Queue, row: int) -> bool:
    """Whether the core in this row of the queue's table overlaps none of the obstacles."""
    if not obstacles.used[0]:
        return True
    table = queue.table
    entries = obstacles.entries
    passed = obstacles.passed
    point, core = vector_at(table, row), core_at(table, row)
    for step in range(cover_of(obstacles.grid, table, row, passed)):
        entry = obstacles.latest[passed[step, 0]]
        while entry >= 0:
            other = entries[entry, _ROW]
            apart = towards(obstacles.grid, point, table, other, passed[step, 1] - entries[entry, _IMAGE])
            if may_be_within(core, core_at(table, other), apart, table[row, MARGIN] + table[other, MARGIN]):
                contact = queue.contacts[queue.kinds[row], queue.kinds[other]]
                if distance(core, core_at(table, other), apart, contact, contact) < contact:
                    return False
            entry = entries[entry, _EARLIER]
    return True


@kernel
def enter_rows(obstacles: Obstacles, table: Array, start: int, stop: int) -> int:
    """Add the cores in a range of rows to the obstacles. Returns the first row that has no room, or `stop`."""
    for row in range(start, stop):
        if obstacles.used[0] + len(obstacles.passed) > len(obstacles.entries):
            return row
        for step in range(cover_of(obstacles.grid, table, row, obstacles.passed)):
            cell = obstacles.passed[step, 0]
            entry = obstacles.entries[obstacles.used[0]]
            entry[_ROW], entry[_IMAGE] = row, obstacles.passed[step, 1]
            entry[_EARLIER], entry[_CELL] = obstacles.latest[cell], cell
            obstacles.latest[cell] = obstacles.used[0]
            obstacles.used[0] += 1
    return stop


@inlined
def _cut_back(obstacles: Obstacles, used: int) -> None:
    """Remove the latest entries from the obstacles, until so many are left."""
    for entry in range(obstacles.used[0] - 1, used - 1, -1):
        obstacles.latest[obstacles.entries[entry, _CELL]] = obstacles.entries[entry, _EARLIER]
    obstacles.used[0] = used


@inlined
def _anywhere(edges: Array, seed: Array) -> Vector:
    """A random point in the rectangular box with these edges."""
    return edges[0, 0] * uniform(seed), edges[1, 1] * uniform(seed), edges[2, 2] * uniform(seed)


@inlined
def _fits_at(placed: Obstacles, grains: Obstacles, queue: Queue, particle: int, centre: Vector) -> bool:
    """Move a particle's cores in the table to this centre, and say whether all are clear. It ends at the first that
    is not.
    """
    table = queue.table
    for row in range(queue.starts[particle], queue.starts[particle + 1]):
        store(table, row, added(centre, vector_at(queue.offsets, row)))
        if not (_is_clear(grains, queue, row) and _is_clear(placed, queue, row)):
            return False
    return True


@kernel
def _place_group(
    placed: Obstacles, grains: Obstacles, queue: Queue, group: int, seed: Array, tally: Array
) -> int:
    """Place one free particle, or fill one floc at a random place. Returns PLACED, JAMMED or FULL."""
    edges = placed.grid.vectors
    radius = queue.radii[group]
    middle = _anywhere(edges, seed)
    for particle in range(queue.groups[group], queue.groups[group + 1]):
        for tried in range(MOST_TRIES + 1):
            if tried == MOST_TRIES:
                tally[FULLEST_FLOC] = max(tally[FULLEST_FLOC], particle - queue.groups[group])
                return JAMMED
            tally[TRIES] += 1
            centre = (
                plus(middle, radius, in_a_ball(queue.dimension, seed)) if radius else _anywhere(edges, seed)
            )
            if _fits_at(placed, grains, queue, particle, centre):
                break
        stop = queue.starts[particle + 1]
        if queue.is_hard and enter_rows(placed, queue.table, queue.starts[particle], stop) < stop:
            return FULL
    return PLACED


@kernel
def place_groups(
    placed: Obstacles, grains: Obstacles, queue: Queue, start: int, seed: Array, tally: Array
) -> tuple[int, int]:
    """Place the groups of the queue from `start` on, each whole or not at all, and write their places into its table.

    Returns the first group that is not placed, and PLACED, JAMMED or FULL for the reason.
    """
    for group in range(start, len(queue.radii)):
        used = placed.used[0]
        for places in range(1, _MOST_FLOC_PLACES + 1):
            outcome = _place_group(placed, grains, queue, group, seed, tally)
            if outcome == PLACED:
                break
            _cut_back(placed, used)
            if outcome == FULL or not queue.radii[group] or places == _MOST_FLOC_PLACES:
                return group, outcome
        tally[FLOCS] += queue.radii[group] > 0
        tally[MOVED_FLOCS] += places > 1
    return len(queue.radii), PLACED
