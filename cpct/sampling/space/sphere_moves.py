"""Metropolis moves of spheres and discs in 2D and 3D.

The cells are visited one after the other, and a particle stays in its cell, so one list of neighbours serves a whole
cell; the caller shifts the cells at random between passes. In a pass each particle has one turn: it gets a small window
around itself, and seven places in it are drawn at once. It tries them one after the other, but feels only the
neighbours close to the window. The many distant ones then accept or refuse the whole turn, by the same rule. Which are
close depends on the window alone, so this samples the full energy exactly (Christen and Fox, J. Comput. Graph. Stat.
14, 795 (2005)).
"""

import math
from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel, signed, unsigned
from cpct.numerics.lanes import (
    WIDTH,
    Lanes,
    aligned_rows,
    converted,
    count_set,
    first_lanes,
    first_set,
    list_set,
    load,
    spread,
    square_of,
    store,
    taken,
    total,
)
from cpct.sampling.energy import (
    EnergyTable,
    sharp_energies,
    smooth_energies,
)
from cpct.sampling.space.distances import Distances, count_neighbours
from cpct.sampling.space.layers import Configuration, Layers, Nearby, Point, gather, position, put
from cpct.sampling.space.random_numbers import exponentials, uniform, uniform_points

PLACES = WIDTH - 1  # that a particle tries on its turn; the first lane holds its own
_NOWHERE = 1e6  # a coordinate out of every reach


class Tuning(NamedTuple):
    """The tuned parameters of the Monte Carlo moves of spheres, and the acceptance counts that tune them.

    Each array has an entry for each kind of particle. The last three are counted by the moves. A window is the small
    cube in which a particle's trial positions are drawn, and a turn is its series of trials in one window.
    """

    margin: float  # added to a window's radius, for the rounding of distances in single precision
    steps: Array  # the side of a window
    close_shares: Array  # a neighbour is close if it lies within this share of its reach from the window
    accepted: Array  # places that were accepted
    moved: Array  # turns that ended in a new place
    refused: Array  # those of them that the distant neighbours took back


class Cell(NamedTuple):
    """The square or cube within which the particles that are being moved have to stay."""

    centre: Point
    half: float  # half its width
    is_3d: bool


class Work(NamedTuple):
    """Scratch arrays for the Monte Carlo moves within one grid cell, since the compiled code cannot allocate."""

    near: Nearby  # the neighbours of one cell
    x: Array  # their positions from the cell's centre, in single precision
    y: Array
    z: Array
    reaches: Array  # the reach of the forces between each of them and the kind that is moving
    squares: Array  # of their distances from one particle
    close: Array  # which of them are close to one window
    are_close: Array  # the same as a bit for each, with a byte for each SIMD vector
    distant: Array  # which others reach the particle before or after its turn
    are_distant: Array
    order: Array  # in which the particles of the cell take their turns
    places: Array  # x, y, z and the energy of the places in the window
    # The Metropolis thresholds of one turn: the most by which βU may rise with the distant neighbours over all of it,
    # and then with the close ones in each trial.
    allowed: Array

    @classmethod
    def empty(cls, size: int) -> "Work":
        """Allocate the scratch arrays for the moves in a grid cell, for up to `size` particles in and around it."""
        x, y, z, reaches, squares = aligned_rows(5, size + WIDTH, np.float32)
        close, distant, order = aligned_rows(3, size + WIDTH, np.int32)
        are_close, are_distant = np.empty((2, size // WIDTH + 1), np.uint8)
        places = aligned_rows(5, WIDTH, np.float64)
        return cls(
            Nearby.empty(size),
            x,
            y,
            z,
            reaches,
            squares,
            close,
            are_close,
            distant,
            are_distant,
            order,
            places[:4],
            places[4],
        )


@inlined
def _from_centre(cell: Cell, point: Point) -> Point:
    """The position of a point relative to the centre of the cell."""
    return point[0] - cell.centre[0], point[1] - cell.centre[1], point[2] - cell.centre[2]


@inlined
def _window(x: float, step: float, centre: float, half: float, random: float) -> tuple[float, float]:
    """Place an interval of length `step` at random so that it contains x, and cut it to `centre` ± `half`.

    Returns its start and its length. Along one axis, it is the region in which a particle's trial positions lie.
    """
    start = max(x - step * random, centre - half)
    return start, min(x - step * random + step, centre + half) - start


@inlined
def _draw_places(places: Array, present: Point, cell: Cell, step: float, seed: Array) -> tuple[Point, float]:
    """Fill `places` with a particle's trial positions, drawn in a randomly placed small cube that contains it.

    That cube (the window) has the side `step`, and is cut to the grid cell. Entry 0 gets the present position. Returns
    the middle of the window, relative to the cell's centre, and the radius of the ball that encloses the window.
    """
    for axis, randoms in enumerate(uniform_points(seed)):  # the first lane places the window
        store(places[axis], 0, randoms)
    x, dx = _window(present[0], step, cell.centre[0], cell.half, places[0, 0])
    y, dy = _window(present[1], step, cell.centre[1], cell.half, places[1, 0])
    z, dz = _window(present[2], step * cell.is_3d, cell.centre[2], cell.half, places[2, 0])
    for axis, (start, length) in enumerate(((x, dx), (y, dy), (z, dz))):
        store(places[axis], 0, load(places[axis], 0) * length + start)
        places[axis, 0] = present[axis]
    return _from_centre(cell, (x + dx / 2, y + dy / 2, z + dz / 2)), math.sqrt(square_of(dx, dy, dz)) / 2


@inlined
def _find_close(work: Work, count: int, middle: Point, radius: float, share: float, is_mixed: bool) -> int:
    """List the close neighbours of a moving particle in `work.close`, and return their number.

    Its trial positions lie in the ball of this `middle` and `radius`. A neighbour is close if its distance from the
    ball is less than `share` times the reach of its forces.
    """
    x, y, z = middle
    start = 0
    alike = spread(work.reaches[0])
    while start < count:
        squares = square_of(load(work.x, start) - x, load(work.y, start) - y, load(work.z, start) - z)
        limits = (load(work.reaches, start) if is_mixed else alike) * share + radius
        work.are_close[unsigned(start) // unsigned(WIDTH)] = squares < limits * limits
        start += WIDTH
    return list_set(work.are_close, count, work.close)


@inlined
def _find_distant(work: Work, count: int, old: Point, new: Point, margin: float, is_mixed: bool) -> int:
    """List in `work.distant` the neighbours that are not close, but reach a particle's `old` or `new` place.

    Returns their number. The list ends in a SIMD vector of a neighbour that is out of every reach.
    """
    start = 0
    alike = spread(work.reaches[0])
    while start < count:
        xs, ys, zs = load(work.x, start), load(work.y, start), load(work.z, start)
        limits = (load(work.reaches, start) if is_mixed else alike) + margin
        reach_old = square_of(xs - old[0], ys - old[1], zs - old[2]) < limits * limits
        reach_new = square_of(xs - new[0], ys - new[1], zs - new[2]) < limits * limits
        vector = unsigned(start) // unsigned(WIDTH)
        work.are_distant[vector] = (reach_old | reach_new) & ~signed(work.are_close[vector])
        start += WIDTH
    distant = list_set(work.are_distant, count, work.distant)
    store(work.distant, distant, count)
    return distant


@inlined
def _close_energies(work: Work, close: int, kind: int, table: EnergyTable) -> Lanes:
    """βU of a particle with its close neighbours, at each of its trial positions."""
    near = work.near
    energies = spread(0.0)
    smooth = spread(np.float32(0))
    xs, ys, zs = load(work.places[0], 0), load(work.places[1], 0), load(work.places[2], 0)
    for k in range(unsigned(close)):
        j = unsigned(work.close[k])
        pair = kind, unsigned(near.kinds[j])
        q = square_of(xs - near.x[j], ys - near.y[j], zs - near.z[j]) * table.scales[pair]
        energies += sharp_energies(table, unsigned(table.potentials[pair]), q)
        if not table.is_hard:
            smooth += smooth_energies(table, table.first_cells[pair], converted(q, np.float32))
    return energies + converted(smooth, np.float64)


@inlined
def _close_energies_of_soft(work: Work, close: int, cell: Cell, table: EnergyTable) -> Lanes:
    """The same as `_close_energies`, but faster, for one kind of particle with no hard core and no steps."""
    energies = spread(np.float32(0))
    places = work.places
    xs = converted(load(places[0], 0) - cell.centre[0], np.float32)
    ys = converted(load(places[1], 0) - cell.centre[1], np.float32)
    zs = converted(load(places[2], 0) - cell.centre[2], np.float32)
    scale = table.rough_scales[0, 0]
    for k in range(unsigned(close)):
        j = unsigned(work.close[k])
        energies += smooth_energies(
            table, 0, square_of(xs - work.x[j], ys - work.y[j], zs - work.z[j]) * scale
        )
    return converted(energies, np.float64)


@inlined
def _try_places(work: Work, energies: Lanes, table: EnergyTable) -> tuple[int, int]:
    """Take a particle through its trial positions one after the other, by the Metropolis rule.

    `energies` holds its βU at each. Returns the index in `work.places` of the position at which it ends (0 if it
    stays), and the number of trials accepted.
    """
    places = work.places
    if table.is_hard:  # any free place is as good as the last
        free = (energies < 1.0) & ~1
        return first_set(free), count_set(free)
    store(places[3], 0, energies)
    chosen = 0
    accepted = 0
    hurdles = energies - load(work.allowed, 0)
    while True:
        ahead = (hurdles < places[3, unsigned(chosen)]) & ~first_lanes(chosen + 1)
        if not ahead:
            return chosen, accepted
        chosen = first_set(ahead)
        accepted += 1


@inlined
def _distant_rise(work: Work, distant: int, kind: int, old: Point, new: Point, table: EnergyTable) -> float:
    """The rise in a particle's βU with the neighbours listed in `work.distant`, if it moves from `old` to `new`.

    Those are the far ones, which its single trial moves left out.
    """
    rises = spread(np.float32(0))
    for start in range(0, distant, WIDTH):
        others = load(work.distant, start)
        xs, ys, zs = taken(work.x, others), taken(work.y, others), taken(work.z, others)
        if len(table.scales) > 1:
            kinds = taken(work.near.kinds, others)
            scales = taken(table.rough_scales[kind], kinds)
            cells = taken(table.first_cells[kind], kinds)
        else:
            scales = spread(table.rough_scales[0, 0])
            cells = spread(np.int32(0))
        before = scales * square_of(xs - old[0], ys - old[1], zs - old[2])
        after = scales * square_of(xs - new[0], ys - new[1], zs - new[2])
        rises += smooth_energies(table, cells, after) - smooth_energies(table, cells, before)
    return total(rises)


@inlined
def _open_cell(
    state: Configuration, layers: Layers, layer: int, cell: Cell, first: int, work: Work
) -> tuple[int, int]:
    """Gather into `work` the particles in a grid cell, and those near enough to interact with any in it.

    Returns their number, and the index among them of the cell's first particle, which is `first` in `state`.
    """
    near = work.near
    place = position(state, first)
    count = gather(state, layers, layer, cell.centre, cell.half, near)
    for j in range(unsigned(count)):
        work.x[j], work.y[j], work.z[j] = _from_centre(cell, (near.x[j], near.y[j], near.z[j]))
    for row in (work.x, work.y, work.z):
        store(row, count, _NOWHERE)
    store(work.reaches, count, 0.0)
    near.kinds[count] = 0
    # Find the first particle itself among the neighbours, and not one of its periodic images.
    first_index = 0
    while (
        near.numbers[first_index] != first
        or (near.x[first_index], near.y[first_index], near.z[first_index]) != place
    ):
        first_index += 1
    return count, first_index


@inlined
def _shuffle(order: Array, count: int, seed: Array) -> None:
    """Fill `order` with the numbers below `count`, in a random order.

    The particles of a cell are listed by the cells in which they were before the last shift. Turns in that order would
    depend on their positions, which does not keep the equilibrium exactly.
    """
    for k in range(count):
        other = unsigned(int(uniform(seed) * (k + 1)))
        order[unsigned(k)] = order[other]
        order[other] = k


@inlined
def _turn(
    work: Work,
    count: int,
    mover: int,
    cell: Cell,
    table: EnergyTable,
    tuning: Tuning,
    seed: Array,
    distances: Distances,
) -> Point:
    """Give one particle a series of Metropolis trial moves, and return the position at which it ends.

    The trials feel only its close neighbours, and the distant ones then accept or refuse the whole displacement.
    `mover` is its index among the `count` particles that are gathered in `work`, where its position is updated too.
    """
    near = work.near
    places = work.places
    old = (near.x[mover], near.y[mover], near.z[mover])
    kind = unsigned(near.kinds[mover])
    middle, radius = _draw_places(places, old, cell, tuning.steps[kind], seed)
    if not table.is_hard:
        store(work.allowed, 0, exponentials(seed))
    work.x[mover] = _NOWHERE
    if len(distances.counts) > 1:
        others = work.x, work.y, work.z
        scratch = work.squares, work.are_distant, work.distant
        count_neighbours(distances, _from_centre(cell, old), others, count, scratch)
    radius += tuning.margin
    share = tuning.close_shares[kind]
    is_mixed = len(table.scales) > 1
    if is_mixed:  # for speed, so that each case gets a loop of its own
        close = _find_close(work, count, middle, radius, share, True)
    else:
        close = _find_close(work, count, middle, radius, share, False)
    if is_mixed or table.least_hard_diameter_squared or table.steps.shape[1]:
        energies = _close_energies(work, close, kind, table)
    else:
        energies = _close_energies_of_soft(work, close, cell, table)
    chosen, accepted = _try_places(work, energies, table)
    new = places[0, unsigned(chosen)], places[1, unsigned(chosen)], places[2, unsigned(chosen)]
    tuning.accepted[kind] += accepted
    tuning.moved[kind] += chosen > 0
    if chosen and share < 1:
        start, end = _from_centre(cell, old), _from_centre(cell, new)
        if is_mixed:
            distant = _find_distant(work, count, start, end, tuning.margin, True)
        else:
            distant = _find_distant(work, count, start, end, tuning.margin, False)
        if _distant_rise(work, distant, kind, start, end, table) > work.allowed[0]:
            tuning.refused[kind] += 1
            new = old
    near.x[mover], near.y[mover], near.z[mover] = new
    work.x[mover], work.y[mover], work.z[mover] = _from_centre(cell, new)
    return new


@kernel
def move_all(
    state: Configuration,
    layers: Layers,
    table: EnergyTable,
    tuning: Tuning,
    seed: Array,
    work: Work,
    distances: Distances,
) -> None:
    """Make one Monte Carlo pass over spheres or discs: a series of trial moves for each, grid cell by grid cell.

    Each particle adds its neighbours to `distances`, if that has any bins.
    """
    kinds = work.near.kinds
    for layer in range(len(layers.cells)):
        side = layers.cells[layer]
        first = layers.first_cells[layer]
        width = layers.side / side
        for index in range(layers.first_cells[layer + 1] - first):
            begin, end = state.starts[first + index], state.starts[first + index + 1]
            if begin == end:
                continue
            x, y, z = index % side + 0.5, index // side % side + 0.5, index // (side * side) + 0.5
            cell = Cell((x * width, y * width, z * width * layers.is_3d), width / 2, layers.is_3d)
            count, first_index = _open_cell(state, layers, layer, cell, begin, work)
            _shuffle(work.order, end - begin, seed)
            kind_of_reaches = -1
            for turn in range(unsigned(end - begin)):
                member = signed(work.order[turn])
                if kinds[first_index + member] != kind_of_reaches:
                    kind_of_reaches = signed(kinds[first_index + member])
                    for j in range(unsigned(count if len(table.scales) > 1 else 1)):
                        work.reaches[j] = layers.kind_reaches[unsigned(kind_of_reaches), unsigned(kinds[j])]
                mover = unsigned(first_index + member)
                new = _turn(work, count, mover, cell, table, tuning, seed, distances)
                put(state, unsigned(begin + member), new)
