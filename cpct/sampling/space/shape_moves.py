"""Metropolis moves of hard rods, platelets and spheres in a periodic box.

Beside small steps, a particle may jump anywhere. Long rods cage each other, so small steps alone would take the
square of the aspect ratio to rotate one, while a jump finds room about once in exp(c) trials, where c is
the density times the excluded volume.

An exchange is a jump that may also land on one other particle, and so succeeds about 1 + c times as often. That other
particle takes over the place and the axis that the first has left. If the two are alike, it is thus as if the other had
jumped. Detailed balance holds since the way back is an exchange too, and is proposed as often: the other particle jumps
to its old place, where it lands on the first alone.
"""

import math
from typing import NamedTuple

from cpct.clusters.core_cells import cover, towards
from cpct.clusters.core_lists import CoreLists, Place, enter, find_near, leave, place_of
from cpct.clusters.cores import EXTENT, FORM, MARGIN, Core, U, V, W, core_at, distance
from cpct.model.frame import DISC, POINT
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel, signed, unsigned
from cpct.numerics.vectors import Vector, dot, plus, store, unit, vector_at
from cpct.sampling.energy import accepts
from cpct.sampling.own_images import depth_in_images
from cpct.sampling.placement.turning import anywhere, random_direction
from cpct.sampling.space.random_numbers import in_a_ball, uniform

# The moves. A slide is along a rod, or in the plane of a platelet. The step of a rotation is that of the core's ends.
SHIFT, SLIDE, ROTATE, JUMP, EXCHANGE = range(5)
# The axis of a particle that jumps gets a kick of a random size in this range, even in its logarithm. Small ones
# find room in a nematic, and large ones forget the old axis.
_LEAST_KICK = 0.1
_KICK_RANGE = math.log(100.0)  # ln(largest kick / least kick)
# A particle that overlaps has no say in the tuned steps. Its own steps range, evenly in the logarithm, from the depth
# of its overlap to this many depths or tuned steps: short ones part wedged cores, and long ones thin cores that cross.
_ESCAPE = 10.0
_SPINS = 0.25  # the share of the jumps that spin the axis about the box's last axis instead, which no field resists
# The tries to draw the axis of an exchange in an aligning field. In a strong one, the trial ends there.
_AXIS_TRIES = 16
_NOBODY, _SEVERAL = -1, -2  # in place of the one particle that is in the way


class Particles(NamedTuple):
    """The hard rods, platelets and spheres of one chain, as the compiled moves see them."""

    table: Array  # a row for each particle, as `particle_table` lays it out
    kinds: Array
    contacts: Array  # (kinds, kinds): the least distance of two cores; 0 if they may overlap
    strengths: Array  # for each kind, the K of the aligning field, whose weight is exp(K·cos²θ)
    dimension: int
    shortest_side: float  # of the box


class Moves(NamedTuple):
    """The step sizes and jump rates of the Monte Carlo moves of hard rods and platelets, with acceptance counts.

    The first two are tuned from the counts.
    """

    groups: Array  # the group of each particle: those of one kind and about one size share their steps
    steps: Array  # (groups, 3): of a shift, a slide and a rotation
    shares: Array  # (groups, 2): the shares of its trials that are jumps, and that are exchanges
    tried: Array  # (groups, 5): the trials of each move
    accepted: Array  # (groups, 5)
    # For each particle, how deeply a small step may leave it overlapping: 0, except while the particles grow.
    depths: Array


@inlined
def _depth_in_itself(lists: CoreLists, particles: Particles, i: int, place: Place) -> float:
    """How deeply particle i would overlap its own periodic images at this place; 0 if it would not."""
    if 2 * (place.core.extent + place.margin) <= particles.shortest_side:
        return 0.0
    contact = particles.contacts[particles.kinds[i], particles.kinds[i]]
    return depth_in_images(place.core, place.core, (0.0, 0.0, 0.0), lists.grid.vectors, contact)


@inlined
def _depth_in(
    lists: CoreLists, particles: Particles, i: int, place: Place, step: int, entry: int, enough: float
) -> float:
    """How deeply particle i would overlap, at this place, that of an entry in one of its cells; at most 0 if not.

    Beyond `enough`, the result is only sure to lie beyond that.
    """
    j = unsigned(lists.rows[entry])
    image = place.cells[step, 1] - lists.images[entry]
    apart = towards(lists.grid, place.point, particles.table, j, image)
    contact = particles.contacts[unsigned(particles.kinds[i]), unsigned(particles.kinds[j])]
    return contact - distance(place.core, core_at(particles.table, j), apart, contact - enough, contact)


@inlined
def _depth(lists: CoreLists, particles: Particles, i: int, place: Place, enough: float) -> float:
    """The depth of the deepest overlap that particle i would have at this place; 0 if it would have none.

    All periodic images count, its own too. The search ends at the first overlap that is deeper than `enough`, and then
    returns some depth beyond that.
    """
    deepest = _depth_in_itself(lists, particles, i, place)
    for step in range(place.passed):
        for index in range(find_near(lists, place, step)):
            entry = unsigned(lists.near[index])
            if lists.rows[entry] != i:
                deepest = max(deepest, _depth_in(lists, particles, i, place, step, entry, enough))
            if deepest > enough:
                return deepest
    return deepest


@inlined
def _in_the_way(lists: CoreLists, particles: Particles, i: int, place: Place) -> int:
    """The one particle that a copy of particle i would overlap at this place, which may be i; or `_NOBODY`.

    The result is `_SEVERAL` if there are more, and if the copy would overlap its own periodic images.
    """
    if _depth_in_itself(lists, particles, i, place):
        return _SEVERAL
    found = _NOBODY
    for step in range(place.passed):
        for index in range(find_near(lists, place, step)):
            entry = unsigned(lists.near[index])
            j = signed(lists.rows[entry])
            if j != found and _depth_in(lists, particles, i, place, step, entry, 0.0) > 0:
                if found != _NOBODY:
                    return _SEVERAL
                found = j
    return found


@kernel
def find_depths(lists: CoreLists, particles: Particles, depths: Array) -> None:
    """Write into `depths` the depth of each particle's deepest overlap, or 0 if it has none."""
    for i in range(len(depths)):
        depths[i] = _depth(lists, particles, i, place_of(lists, particles.table, i), math.inf)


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
        point = anywhere(edges, seed)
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
def _trial_place(lists: CoreLists, table: Array, i: int, point: Vector, axis: Vector) -> Place:
    """The place of particle i with this centre and axis. Its list of cells is valid only until the next call."""
    old = core_at(table, i)
    core = Core(old.form, axis, old.extent)
    cells = lists.covers[0]
    return Place(
        point, core, table[i, MARGIN], cells, cover(lists.grid, point, core, table[i, MARGIN], cells)
    )


@kernel
def _put(lists: CoreLists, table: Array, i: int, new: Place) -> None:
    """Move particle i to a new place, in the table and in the lists."""
    old = place_of(lists, table, i)
    for step in range(old.passed):
        leave(lists, i, old.cells[step, 0])
    store(table, i, new.point)
    table[i, U], table[i, V], table[i, W] = new.core.axis
    for step in range(new.passed):
        enter(lists, i, new, step)


@inlined
def _move(lists: CoreLists, particles: Particles, moves: Moves, move: int, i: int, seed: Array) -> bool:
    """Try a shift, a slide, a rotation or a jump of particle i, and return whether it was accepted."""
    table = particles.table
    last = particles.dimension - 1
    core = core_at(table, i)
    step = moves.steps[moves.groups[i], min(move, ROTATE)]
    if moves.depths[i]:
        step = moves.depths[i] * (_ESCAPE * max(step / moves.depths[i], 1.0)) ** uniform(seed)
    point, axis = _trial(move, step, vector_at(table, i), core, lists.grid.vectors, particles.dimension, seed)
    strength = particles.strengths[particles.kinds[i]]
    if strength and not accepts(strength * (core.axis[last] ** 2 - axis[last] ** 2), uniform(seed)):
        return False
    allowed = 0.0 if move == JUMP else moves.depths[i]
    new = _trial_place(lists, table, i, point, axis)
    depth = _depth(lists, particles, i, new, allowed)
    if depth > 0 and depth >= allowed:
        return False
    moves.depths[i] = depth
    _put(lists, table, i, new)
    return True


@inlined
def _fresh_axis(strength: float, dimension: int, seed: Array) -> tuple[Vector, bool]:
    """Draw an axis with the weight exp(strength·cos²θ) by rejection. Returns it, and whether that succeeded."""
    for _ in range(_AXIS_TRIES):
        axis = random_direction(dimension, seed)
        if not strength or accepts(max(strength, 0.0) - strength * axis[dimension - 1] ** 2, uniform(seed)):
            return axis, True
    return axis, False


@inlined
def _exchange(lists: CoreLists, particles: Particles, depths: Array, i: int, seed: Array) -> bool:
    """Try an exchange of particle i, as the module describes it, and return whether it was accepted.

    The new axis has the weight of the aligning field, so a particle in another field cannot take part.
    """
    table = particles.table
    kinds = particles.kinds
    axis, has_axis = _fresh_axis(particles.strengths[kinds[i]], particles.dimension, seed)
    if not has_axis:
        return False
    new = _trial_place(lists, table, i, anywhere(lists.grid.vectors, seed), axis)
    other = _in_the_way(lists, particles, i, new)
    if other == _SEVERAL:
        return False
    other = i if other == _NOBODY else other
    if kinds[other] != kinds[i] or table[other, EXTENT] != table[i, EXTENT]:
        if particles.strengths[kinds[other]] != particles.strengths[kinds[i]]:
            return False
        point = vector_at(table, i)
        axis = core_at(table, i).axis
        _put(lists, table, i, new)
        new = _trial_place(lists, table, other, point, axis)
        if _in_the_way(lists, particles, other, new) != _NOBODY:
            _put(lists, table, i, _trial_place(lists, table, i, point, axis))
            return False
        depths[i] = 0.0
    _put(lists, table, other, new)
    depths[other] = 0.0
    return True


@kernel
def move_all(lists: CoreLists, particles: Particles, moves: Moves, start: int, stop: int, seed: Array) -> int:
    """Make Metropolis trial moves of hard rods, platelets and spheres, for one particle after the other.

    The trials are those numbered from `start` to before `stop`. Returns the number of the next trial. It ends early if
    the lists may have no room for that one, and they must then be enlarged.
    """
    count = len(particles.table)
    for trial in range(start, stop):
        if lists.free[0] < 2 * lists.covers.shape[1]:
            return trial
        i = trial % count
        jumps = moves.shares[moves.groups[i], 0]
        exchanges = moves.shares[moves.groups[i], 1]
        is_free = moves.depths[i] == 0
        choice = uniform(seed)
        if choice < exchanges and is_free:
            # The way back starts from another particle, so all must be equally likely to start.
            i = int(count * uniform(seed))
            move = EXCHANGE
            is_accepted = _exchange(lists, particles, moves.depths, i, seed)
        else:
            move = JUMP
            if choice >= exchanges + jumps:
                move = SHIFT if particles.table[i, FORM] == POINT else int(JUMP * uniform(seed))
            is_accepted = _move(lists, particles, moves, move, i, seed)
        moves.tried[moves.groups[i], move] += is_free
        moves.accepted[moves.groups[i], move] += is_free and is_accepted
    return stop
