"""Metropolis moves of hard rods, platelets and spheres in a periodic box.

Beside small steps, a particle may jump anywhere. Long rods cage each other, so small steps alone would take the
square of the aspect ratio to rotate one, while a jump finds room about once in exp(ρ·excluded volume) trials.
A particle does not feel its own images.
"""

import math
from typing import NamedTuple

import numpy as np

from cpct.clusters.core_cells import CoreCells, cover, cover_of, enter, towards
from cpct.clusters.cores import MARGIN, Core, U, V, W, core_at, distance, may_be_within
from cpct.model.frame import DISC, POINT
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.numerics.vectors import Vector, dot, plus, store, unit, vector_at
from cpct.sampling.energy import accepts
from cpct.sampling.space.random_numbers import in_a_ball, uniform

# The moves. A slide is along a rod, or in the plane of a platelet. The step of a rotation is that of the core's ends.
SHIFT, SLIDE, ROTATE, JUMP = range(4)
# The axis of a particle that jumps gets a kick of a random size in this range, even in its logarithm. Small ones
# find room in a nematic, and large ones forget the old axis.
_LEAST_KICK = 0.1
_KICK_RANGE = math.log(100.0)  # ln(largest kick / least kick)
# A particle that overlaps has no say in the tuned steps. Its own steps range, evenly in the logarithm, from the depth
# of its overlap to this many depths or tuned steps: short ones part wedged cores, and long ones thin cores that cross.
_ESCAPE = 10.0
_SPINS = 0.25  # the share of the jumps that spin the axis about the box's last axis instead, which no field resists


class Particles(NamedTuple):
    """The hard rods, platelets and spheres of one chain, as the compiled moves see them."""

    table: Array  # a row for each particle, as `particle_table` lays it out
    kinds: Array
    contacts: Array  # (kinds, kinds): the least distance of two cores; 0 if they may overlap
    strengths: Array  # for each kind, the K of the aligning field, whose weight is exp(K·cos²θ)
    dimension: int


class Moves(NamedTuple):
    """The step sizes and jump rates of the Monte Carlo moves of hard rods and platelets, with acceptance counts.

    The first two are tuned from the counts.
    """

    groups: Array  # the group of each particle: those of one kind and about one size share their steps
    steps: Array  # (groups, 3): of a shift, a slide and a rotation
    jumps: Array  # for each group, the share of its trials that are jumps
    tried: Array  # (groups, 4): the trials of each move
    accepted: Array  # (groups, 4)
    # For each particle, how deeply a small step may leave it overlapping: 0, except while the particles grow.
    depths: Array


class _Place(NamedTuple):
    """A real or a trial position and orientation of a particle, with the neighbour-grid cells that it then crosses."""

    point: Vector
    core: Core
    cells: Array  # a row for each of those cells: its index and its periodic image
    passed: int  # the number of those rows that are in use


@kernel
def _depth(cells: CoreCells, particles: Particles, i: int, place: _Place, enough: float) -> float:
    """The depth of the deepest overlap that particle i would have at this place; 0 if it would have none.

    The search ends at the first overlap that is deeper than `enough`, and then returns some depth beyond that.
    """
    table = particles.table
    entries = cells.entries
    margin = particles.table[i, MARGIN]
    deepest = 0.0
    for step in range(place.passed):
        cell = place.cells[step, 0]
        own_image = place.cells[step, 1]
        # Unsigned indices skip numba's check for negative ones.
        for entry in range(np.uint64(cells.starts[cell]), np.uint64(cells.starts[cell] + cells.counts[cell])):
            j = np.uint32(entries[entry, 0])
            apart = towards(cells.grid, place.point, table, j, own_image - entries[entry, 1])  # type: ignore
            other = core_at(table, j)  # type: ignore
            if may_be_within(place.core, other, apart, margin + table[j, MARGIN]) and j != i:
                contact = particles.contacts[particles.kinds[i], particles.kinds[j]]
                deepest = max(
                    deepest, contact - distance(place.core, other, apart, contact - enough, contact)
                )
                if deepest > enough:
                    return deepest
    return deepest


@inlined
def _place_of(cells: CoreCells, table: Array, i: int) -> _Place:
    """The present position and orientation of particle i, with the neighbour-grid cells that it crosses.

    The list of those cells is valid only until the next call.
    """
    passed = cells.covers[1]
    return _Place(vector_at(table, i), core_at(table, i), passed, cover_of(cells.grid, table, i, passed))


@kernel
def find_depths(cells: CoreCells, particles: Particles, depths: Array) -> None:
    """Write into `depths` the depth of each particle's deepest overlap, or 0 if it has none."""
    for i in range(len(depths)):
        depths[i] = _depth(cells, particles, i, _place_of(cells, particles.table, i), math.inf)


@inlined
def _spun(axis: Vector, dimension: int, angle: float) -> Vector:
    """A particle's axis, rotated about the box's last axis to the azimuth `angle`; in 2D, mirrored in that axis."""
    if dimension == 2:
        return -axis[0], axis[1], 0.0
    across = math.hypot(axis[0], axis[1])
    return across * math.cos(angle), across * math.sin(angle), axis[2]


@kernel
def _trial(
    move: int, step: float, point: Vector, core: Core, edges: Array, dimension: int, seed: Array
) -> tuple[Vector, Vector]:
    """Propose a particle's new centre and axis for one type of move: a shift, a slide, a rotation or a jump.

    The centre is wrapped into the rectangular periodic box. Each proposal is as likely as its reverse.
    """
    kick = in_a_ball(dimension, seed)
    axis = core.axis
    if move == SHIFT:
        point = plus(point, step, kick)
    elif move == SLIDE and core.form == DISC:
        point = plus(point, step, plus(kick, -dot(kick, axis), axis))
    elif move == SLIDE:
        point = plus(point, step * dot(kick, axis), axis)
    elif move == ROTATE:
        axis = unit(plus(axis, step / core.extent, kick))
    else:
        point = edges[0, 0] * uniform(seed), edges[1, 1] * uniform(seed), edges[2, 2] * uniform(seed)
        if uniform(seed) < _SPINS:
            axis = _spun(axis, dimension, 2 * math.pi * uniform(seed))
        else:
            axis = unit(plus(axis, _LEAST_KICK * math.exp(_KICK_RANGE * uniform(seed)), kick))
    return (
        _inside(point[0], edges[0, 0]),
        _inside(point[1], edges[1, 1]),
        _inside(point[2], edges[2, 2]),
    ), axis


@inlined
def _inside(x: float, side: float) -> float:
    """A coordinate, wrapped into the periodic interval from 0 to `side`."""
    return x if 0 <= x <= side else x % side


@inlined
def _leave(cells: CoreCells, particle: int, cell: int) -> None:
    """Remove a particle from the list of those in one cell of the neighbour grid."""
    cells.counts[cell] -= 1
    place = cells.starts[cell]
    last = cells.starts[cell] + cells.counts[cell]
    while cells.entries[place, 0] != particle:
        place += 1
    cells.entries[place, 0], cells.entries[place, 1] = cells.entries[last, 0], cells.entries[last, 1]


@kernel
def move_all(cells: CoreCells, particles: Particles, moves: Moves, start: int, stop: int, seed: Array) -> int:
    """Make Metropolis trial moves of hard rods, platelets and spheres, for one particle after the other.

    The trials are those numbered from `start` to before `stop`. Returns the number of the next trial. It ends early if
    a cell of the neighbour grid is full, and the cells must then be built anew.
    """
    table = particles.table
    grid = cells.grid
    last = particles.dimension - 1
    new = cells.covers[0]
    for trial in range(start, stop):
        i = trial % len(table)
        kind = particles.kinds[i]
        group = moves.groups[i]
        core = core_at(table, i)
        move = JUMP
        if uniform(seed) > moves.jumps[group]:
            move = SHIFT if core.form == POINT else int(JUMP * uniform(seed))
        step = moves.steps[group, min(move, ROTATE)]
        is_free = moves.depths[i] == 0
        if not is_free:
            step = moves.depths[i] * (_ESCAPE * max(step / moves.depths[i], 1.0)) ** uniform(seed)
        point, axis = _trial(move, step, vector_at(table, i), core, grid.vectors, particles.dimension, seed)
        moves.tried[group, move] += is_free
        if not accepts(particles.strengths[kind] * (core.axis[last] ** 2 - axis[last] ** 2), uniform(seed)):
            continue
        core = Core(core.form, axis, core.extent)
        allowed = 0.0 if move == JUMP else moves.depths[i]
        count = cover(grid, point, core, table[i, MARGIN], new)
        depth = _depth(cells, particles, i, _Place(point, core, new, count), allowed)
        if depth > 0 and depth >= allowed:
            continue
        moves.accepted[group, move] += is_free
        moves.depths[i] = depth
        old = _place_of(cells, table, i)
        for passed in range(old.passed):
            _leave(cells, i, old.cells[passed, 0])
        store(table, i, point)
        table[i, U], table[i, V], table[i, W] = axis
        for passed in range(count):
            cell = new[passed, 0]
            if cells.starts[cell] + cells.counts[cell] == cells.starts[cell + 1]:
                return trial + 1
            enter(cells, i, cell, new[passed, 1])
    return stop
