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
    append,
    converted,
    count_set,
    first_lanes,
    first_set,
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
from cpct.sampling.space.layers import Configuration, Layers, Nearby, Point, gather, position, put
from cpct.sampling.space.random_numbers import uniform, uniform_points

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
    close: Array  # which of them are close to one window
    distant: Array  # and which others reach it
    places: Array  # x, y, z and the energy of the places in the window

    @classmethod
    def empty(cls, size: int) -> "Work":
        """Allocate the scratch arrays for the moves in a grid cell, for up to `size` particles in and around it."""
        x, y, z, reaches = np.empty((4, size + WIDTH), np.float32)
        close, distant = np.empty((2, size + WIDTH), np.int32)
        return cls(Nearby.empty(size), x, y, z, reaches, close, distant, np.empty((4, WIDTH)))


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
def _split_neighbours(
    work: Work, count: int, middle: Point, radius: float, share: float, is_mixed: bool
) -> tuple[int, int]:
    """Split the neighbours of a moving particle into close and distant ones, and list their indices in `work`.

    Its trial positions lie in the ball of this `middle` and `radius`. A neighbour is close if its distance from the
    ball is less than `share` times the reach of its forces, and distant if it is further but still within reach.
    Returns the number of each.
    """
    x, y, z = middle
    close = 0
    distant = 0
    start = 0
    alike = spread(work.reaches[0])
    while start < count:
        squares = square_of(load(work.x, start) - x, load(work.y, start) - y, load(work.z, start) - z)
        reaches = load(work.reaches, start) if is_mixed else alike
        inner, outer = reaches * share + radius, reaches + radius
        are_close = squares < inner * inner
        close = append(work.close, close, start, are_close)
        if share < 1:
            distant = append(work.distant, distant, start, (squares < outer * outer) & ~are_close)
        start += WIDTH
    return close, distant


@inlined
def _try_places(work: Work, close: int, kind: int, table: EnergyTable, allowed: Array) -> tuple[int, int]:
    """Take a particle through its trial positions one after the other, by the Metropolis rule.

    Only the energy with its close neighbours counts. Returns the index in `work.places` of the position at which it
    ends (0 if it stays), and the number of trials accepted. `allowed` is the most by which βU may rise in each trial.
    """
    near = work.near
    places = work.places
    energies = spread(0.0)
    smooth = spread(np.float32(0))
    xs, ys, zs = load(places[0], 0), load(places[1], 0), load(places[2], 0)
    for k in range(unsigned(close)):
        j = unsigned(work.close[k])
        pair = kind, unsigned(near.kinds[j])
        q = square_of(xs - near.x[j], ys - near.y[j], zs - near.z[j]) * table.scales[pair]
        energies += sharp_energies(table, unsigned(table.potentials[pair]), q)
        if not table.is_hard:
            smooth += smooth_energies(table, table.first_cells[pair], converted(q, np.float32))
    if table.is_hard:  # any free place is as good as the last
        free = (energies < 1.0) & ~1
        return first_set(free), count_set(free)
    energies += converted(smooth, np.float64)
    store(places[3], 0, energies)
    chosen = 0
    accepted = 0
    hurdles = energies - load(allowed, 0)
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
def _turn(
    work: Work,
    count: int,
    mover: int,
    cell: Cell,
    table: EnergyTable,
    tuning: Tuning,
    allowed: Array,
    seed: Array,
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
    work.x[mover] = _NOWHERE
    radius += tuning.margin
    share = tuning.close_shares[kind]
    if len(table.scales) > 1:  # for speed, so that each case gets a loop of its own
        close, distant = _split_neighbours(work, count, middle, radius, share, True)
    else:
        close, distant = _split_neighbours(work, count, middle, radius, share, False)
    chosen, accepted = _try_places(work, close, kind, table, allowed)
    new = places[0, unsigned(chosen)], places[1, unsigned(chosen)], places[2, unsigned(chosen)]
    tuning.accepted[kind] += accepted
    tuning.moved[kind] += chosen > 0
    if distant and chosen:
        store(work.distant, distant, count)
        if (
            _distant_rise(work, distant, kind, _from_centre(cell, old), _from_centre(cell, new), table)
            > allowed[0]
        ):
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
    allowed: Array,
    seed: Array,
    work: Work,
) -> None:
    """Make one Monte Carlo pass over spheres or discs: a series of trial moves for each, grid cell by grid cell.

    `allowed` has a row of exponential random numbers for each particle, which are its Metropolis thresholds: the most
    by which βU may rise with the distant neighbours over the whole series, and then with the close ones in each trial.
    Hard particles need none.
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
            # The order within a cell is that of the cells before the last shift, so it starts at random.
            member = int(uniform(seed) * (end - begin))
            kind_of_reaches = -1
            for _ in range(end - begin):
                member = member + 1 if member + 1 < end - begin else 0
                if kinds[first_index + member] != kind_of_reaches:
                    kind_of_reaches = signed(kinds[first_index + member])
                    for j in range(unsigned(count)):
                        work.reaches[j] = layers.kind_reaches[unsigned(kind_of_reaches), unsigned(kinds[j])]
                rises = allowed[unsigned(0 if table.is_hard else begin + member)]
                new = _turn(work, count, unsigned(first_index + member), cell, table, tuning, rises, seed)
                put(state, unsigned(begin + member), new)
