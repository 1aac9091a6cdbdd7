"""Metropolis moves of hard rods, platelets and spheres in a periodic box.

Beside small steps, a particle may jump anywhere. Long rods cage each other, so small steps alone would take the
square of the aspect ratio to turn one, while a jump finds room about once in exp(ρ·excluded volume) trials.
A particle does not feel its own images.
"""

import math
from typing import NamedTuple

import numpy as np

from cpct.clusters.core_cells import CoreCells, cover, cover_of, enter, point_at, towards
from cpct.clusters.cores import (
    MARGIN,
    Core,
    U,
    V,
    Vector,
    W,
    X,
    Y,
    Z,
    core_at,
    distance,
    dot,
    may_be_within,
    plus,
)
from cpct.model.frame import DISC, POINT
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.sampling.energy import accepts
from cpct.sampling.space.random_numbers import uniform

# A slide is along a rod, or in the plane of a platelet. The step of a turn is that of the core's ends.
SHIFT, SLIDE, TURN, JUMP = range(4)
# The axis of a particle that jumps gets a kick of a random size in this range, even in its logarithm. Small ones
# find room in a nematic, and large ones forget the old axis.
_LEAST_KICK, _KICK_RANGE = 0.1, math.log(100.0)
# A particle that overlaps has no say in the tuned steps. Its own range from its depth to so many depths or tuned
# steps, even in the logarithm: short ones part cores that are wedged, and long ones thin cores that cross.
_ESCAPE = 10.0
_SPINS = 0.25  # this share of the jumps turns it about the last axis instead, which no field resists


class Particles(NamedTuple):
    table: Array
    kinds: Array
    contacts: Array  # (kinds, kinds): the least distance of two cores; 0 if they may overlap
    strengths: Array  # K, of each kind
    dimension: int


class Moves(NamedTuple):
    groups: Array  # of each particle: those of one kind and about one size share their steps
    steps: Array  # (groups, 3)
    jumps: Array  # their share of the trials of each group
    tried: Array  # (groups, 4)
    accepted: Array
    # Of each particle, how deeply a small step may leave it overlapping: 0, except while the particles grow.
    depths: Array


class _Place(NamedTuple):
    point: Vector
    core: Core
    cells: Array  # that it passes there, with their images
    passed: int  # how many


@kernel
def _depth(cells: CoreCells, particles: Particles, i: int, place: _Place, enough: float) -> float:
    """Of the deepest overlap that particle i would have there; or any depth past `enough`, if there is one."""
    table, entries, margin, deepest = particles.table, cells.entries, particles.table[i, MARGIN], 0.0
    for step in range(place.passed):
        cell, own_image = place.cells[step, 0], place.cells[step, 1]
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
    passed = cells.covers[1]
    return _Place(point_at(table, i), core_at(table, i), passed, cover_of(cells.grid, table, i, passed))


@kernel
def find_depths(cells: CoreCells, particles: Particles, depths: Array) -> None:
    for i in range(len(depths)):
        depths[i] = _depth(cells, particles, i, _place_of(cells, particles.table, i), math.inf)


@kernel
def _in_a_ball(dimension: int, seed: Array) -> Vector:
    while True:
        vector = (
            2 * uniform(seed) - 1,
            2 * uniform(seed) - 1,
            2 * uniform(seed) - 1 if dimension == 3 else 0.0,
        )
        if dot(vector, vector) < 1:
            return vector


@inlined
def _unit(vector: Vector) -> Vector:
    scale = 1 / math.sqrt(dot(vector, vector))
    return scale * vector[0], scale * vector[1], scale * vector[2]


@inlined
def _spun(axis: Vector, dimension: int, angle: float) -> Vector:
    if dimension == 2:
        return -axis[0], axis[1], 0.0
    across = math.hypot(axis[0], axis[1])
    return across * math.cos(angle), across * math.sin(angle), axis[2]


@kernel
def _trial(
    move: int, step: float, point: Vector, core: Core, edges: Array, dimension: int, seed: Array
) -> tuple[Vector, Vector]:
    """A new centre in the upright box, and a new axis. Each move is as likely as its reverse."""
    kick, axis = _in_a_ball(dimension, seed), core.axis
    if move == SHIFT:
        point = plus(point, step, kick)
    elif move == SLIDE and core.form == DISC:
        point = plus(point, step, plus(kick, -dot(kick, axis), axis))
    elif move == SLIDE:
        point = plus(point, step * dot(kick, axis), axis)
    elif move == TURN:
        axis = _unit(plus(axis, step / core.extent, kick))
    else:
        point = edges[0, 0] * uniform(seed), edges[1, 1] * uniform(seed), edges[2, 2] * uniform(seed)
        if uniform(seed) < _SPINS:
            axis = _spun(axis, dimension, 2 * math.pi * uniform(seed))
        else:
            axis = _unit(plus(axis, _LEAST_KICK * math.exp(_KICK_RANGE * uniform(seed)), kick))
    return (
        _inside(point[0], edges[0, 0]),
        _inside(point[1], edges[1, 1]),
        _inside(point[2], edges[2, 2]),
    ), axis


@inlined
def _inside(x: float, side: float) -> float:
    return x if 0 <= x <= side else x % side


@inlined
def _leave(cells: CoreCells, particle: int, cell: int) -> None:
    cells.counts[cell] -= 1
    place, last = cells.starts[cell], cells.starts[cell] + cells.counts[cell]
    while cells.entries[place, 0] != particle:
        place += 1
    cells.entries[place, 0], cells.entries[place, 1] = cells.entries[last, 0], cells.entries[last, 1]


@kernel
def move_all(cells: CoreCells, particles: Particles, moves: Moves, start: int, stop: int, seed: Array) -> int:
    """The particles make these trials in turn. It ends early if a cell is full, and returns the next trial."""
    table, grid, last, new = particles.table, cells.grid, particles.dimension - 1, cells.covers[0]
    for trial in range(start, stop):
        i = trial % len(table)
        kind, group, core, move = particles.kinds[i], moves.groups[i], core_at(table, i), JUMP
        if uniform(seed) > moves.jumps[group]:
            move = SHIFT if core.form == POINT else int(JUMP * uniform(seed))
        step, is_free = moves.steps[group, min(move, TURN)], moves.depths[i] == 0
        if not is_free:
            step = moves.depths[i] * (_ESCAPE * max(step / moves.depths[i], 1.0)) ** uniform(seed)
        point, axis = _trial(move, step, point_at(table, i), core, grid.vectors, particles.dimension, seed)
        moves.tried[group, move] += is_free
        if not accepts(particles.strengths[kind] * (core.axis[last] ** 2 - axis[last] ** 2), uniform(seed)):
            continue
        core, allowed = Core(core.form, axis, core.extent), 0.0 if move == JUMP else moves.depths[i]
        count = cover(grid, point, core, table[i, MARGIN], new)
        depth = _depth(cells, particles, i, _Place(point, core, new, count), allowed)
        if depth > 0 and depth >= allowed:
            continue
        moves.accepted[group, move] += is_free
        moves.depths[i], old = depth, _place_of(cells, table, i)
        for passed in range(old.passed):
            _leave(cells, i, old.cells[passed, 0])
        table[i, X], table[i, Y], table[i, Z] = point
        table[i, U], table[i, V], table[i, W] = axis
        for passed in range(count):
            cell = new[passed, 0]
            if cells.starts[cell] + cells.counts[cell] == cells.starts[cell + 1]:
                return trial + 1
            enter(cells, i, cell, new[passed, 1])
    return stop
