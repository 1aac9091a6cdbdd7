"""Find each particle a random place where it fits: random sequential addition, among grains or within flocs.

A particle keeps its size, its conformation and its direction from try to try, and only its place changes. So those
have the distributions that were asked for, however crowded the box is.
"""

from typing import NamedTuple

import numpy as np

from cpct.clusters.core_cells import towards
from cpct.clusters.core_lists import (
    CoreLists,
    Place,
    enter_rows,
    find_near,
    middle_of,
    place_of,
    remove_rows,
    rough_verdict,
)
from cpct.clusters.cores import EXTENT, MARGIN, core_at, distance
from cpct.clusters.rough_cores import APART, WITHIN
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel, signed, unsigned
from cpct.numerics.vectors import Vector, added, length, minus, plus, store, vector_at
from cpct.sampling.own_images import depth_in_images
from cpct.sampling.placement.turning import anywhere
from cpct.sampling.space.random_numbers import in_a_ball

MOST_TRIES = (
    100_000  # for one particle. Hard spheres then fill 36% of the volume, where endless tries reach 38.4%.
)
_MOST_FLOC_PLACES = (
    20  # a floc that cannot be filled, since it lies on others, is put elsewhere up to so often
)

PLACED, JAMMED, FULL = range(3)  # how the adding ends: all fit; one does not; the lists have to grow
# The entries of a tally: the tries to place a particle; the flocs that were filled; those of them that had to be put
# elsewhere; and the most particles in a floc when the next one did not fit.
TRIES, FLOCS, MOVED_FLOCS, FULLEST_FLOC = range(4)


def empty_tally() -> Array:
    """Make the array in which the placing of particles keeps its counts."""
    return np.zeros(4, np.int64)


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
    has_grains: bool
    least_contact: float  # of any particle with any obstacle


@kernel
def find_self_overlaps(
    table: Array, starts: Array, contacts: Array, edges: Array, shortest_side: float, out: Array
) -> None:
    """Set `out` for each particle that overlaps one of its own images in the rectangular box with these edges.

    `table` holds the cores about their particles' centres, `starts` the first row of each particle and the end, and
    `contacts` the hard diameter of each particle.
    """
    for particle in range(len(out)):
        begin, end = starts[particle], starts[particle + 1]
        radius = 0.0
        for row in range(begin, end):
            radius = max(radius, length(vector_at(table, row)) + table[row, EXTENT] + table[row, MARGIN])
        if 2 * radius <= shortest_side:
            continue
        for row in range(begin, end):
            for other in range(row, end):
                apart = minus(vector_at(table, other), vector_at(table, row))
                if depth_in_images(
                    core_at(table, row), core_at(table, other), apart, edges, contacts[particle]
                ):
                    out[particle] = True


@inlined
def _is_clear(obstacles: CoreLists, queue: Queue, row: int, place: Place) -> bool:
    """Whether the core in this row of the queue's table overlaps no image of an obstacle in the cells of `place`."""
    table = queue.table
    for step in range(place.passed):
        for index in range(find_near(obstacles, place, step)):
            entry = unsigned(obstacles.near[index])
            verdict = rough_verdict(obstacles, place, step, signed(entry), queue.least_contact)
            if verdict == WITHIN:
                return False
            if verdict == APART:
                continue
            other = unsigned(obstacles.rows[entry])
            image = place.cells[step, 1] - obstacles.images[entry]
            apart = towards(obstacles.grid, place.point, table, other, image)
            contact = queue.contacts[queue.kinds[row], queue.kinds[other]]
            if distance(place.core, core_at(table, other), apart, contact, contact) < contact:
                return False
    return True


@inlined
def _fits_at(placed: CoreLists, grains: CoreLists, queue: Queue, particle: int, centre: Vector) -> bool:
    """Move a particle's cores in the table to this centre, and say whether all are clear.

    Most tries of a body fail, and most overlaps show in the cell at a core's centre. So those cells come first.
    """
    table = queue.table
    begin = queue.starts[particle]
    end = queue.starts[particle + 1]
    is_hard_body = queue.is_hard and end - begin > 1
    for row in range(begin, end):
        store(table, row, added(centre, vector_at(queue.offsets, row)))
        if queue.has_grains and not _is_clear(grains, queue, row, place_of(grains, table, row)):
            return False
        if is_hard_body and not _is_clear(placed, queue, row, middle_of(placed, table, row)):
            return False
    for row in range(begin, end):
        if queue.is_hard and not _is_clear(placed, queue, row, place_of(placed, table, row)):
            return False
    return True


@inlined
def _place_group(
    placed: CoreLists, grains: CoreLists, queue: Queue, group: int, seed: Array, tally: Array
) -> tuple[int, int]:
    """Place one free particle, or fill one floc at a random place.

    Returns PLACED, JAMMED or FULL, and the row after the last core that was placed.
    """
    edges = placed.grid.vectors
    radius = queue.radii[group]
    middle = anywhere(edges, seed)
    for particle in range(queue.groups[group], queue.groups[group + 1]):
        for tried in range(MOST_TRIES + 1):
            if tried == MOST_TRIES:
                tally[FULLEST_FLOC] = max(tally[FULLEST_FLOC], particle - queue.groups[group])
                return JAMMED, queue.starts[particle]
            tally[TRIES] += 1
            centre = (
                plus(middle, radius, in_a_ball(queue.dimension, seed)) if radius else anywhere(edges, seed)
            )
            if _fits_at(placed, grains, queue, particle, centre):
                break
        stop = queue.starts[particle + 1]
        entered = enter_rows(placed, queue.table, queue.starts[particle], stop) if queue.is_hard else stop
        if entered < stop:
            return FULL, entered
    return PLACED, queue.starts[queue.groups[group + 1]]


@kernel
def place_groups(
    placed: CoreLists, grains: CoreLists, queue: Queue, start: int, seed: Array, tally: Array
) -> tuple[int, int]:
    """Place the groups of the queue from `start` on, each whole or not at all, and write their places into its table.

    Returns the first group that is not placed, and PLACED, JAMMED or FULL for the reason.
    """
    for group in range(start, len(queue.radii)):
        for places in range(1, _MOST_FLOC_PLACES + 1):
            outcome, end = _place_group(placed, grains, queue, group, seed, tally)
            if outcome == PLACED:
                break
            if queue.is_hard:
                remove_rows(placed, queue.table, queue.starts[queue.groups[group]], end)
            if outcome == FULL or not queue.radii[group] or places == _MOST_FLOC_PLACES:
                return group, outcome
        tally[FLOCS] += queue.radii[group] > 0
        tally[MOVED_FLOCS] += places > 1
    return len(queue.radii), PLACED
