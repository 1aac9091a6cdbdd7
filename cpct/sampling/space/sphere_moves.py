"""Metropolis moves in 2D and 3D.

The cells take turns, and a particle stays in its cell, so one list of neighbours serves a whole cell;
the caller shifts the cells at random between passes. On its turn a particle gets a small window
around itself, and seven places in it are drawn at once. It tries them one after the other, but feels only
the neighbours close to the window. The many distant ones then accept or refuse the whole turn, by the same rule.
Which are close depends on the window alone, so this samples the full energy exactly (Christen and Fox,
J. Comput. Graph. Stat. 14, 795 (2005)).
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
    """Each array has an entry for each kind. The last three are counted by the moves."""

    margin: float  # for distances in single precision
    steps: Array  # the side of a window
    close_shares: Array  # of a neighbour's reach: within it from the window, the neighbour is close
    accepted: Array  # places
    moved: Array  # turns that ended in a new place
    refused: Array  # those of them that the distant neighbours took back


class Cell(NamedTuple):
    centre: Point
    half: float  # of its width
    is_3d: bool


class Work(NamedTuple):
    near: Nearby  # the neighbours of one cell
    x: Array  # the same from the cell's centre, in single precision
    y: Array
    z: Array
    reaches: Array  # of each, as seen from one kind
    close: Array  # which of them are close to one window
    distant: Array  # and which others reach it
    places: Array  # x, y, z and the energy of the places in the window

    @classmethod
    def empty(cls, size: int) -> "Work":
        x, y, z, reaches = np.empty((4, size + WIDTH), np.float32)
        close, distant = np.empty((2, size + WIDTH), np.int32)
        return cls(Nearby.empty(size), x, y, z, reaches, close, distant, np.empty((4, WIDTH)))


@inlined
def _from(cell: Cell, point: Point) -> Point:
    return point[0] - cell.centre[0], point[1] - cell.centre[1], point[2] - cell.centre[2]


@inlined
def _window(x: float, step: float, centre: float, half: float, random: float) -> tuple[float, float]:
    """The start and the length of a random interval around x, cut to the cell."""
    start = max(x - step * random, centre - half)
    return start, min(x - step * random + step, centre + half) - start


@inlined
def _draw_places(places: Array, own: Point, cell: Cell, step: float, seed: Array) -> tuple[Point, float]:
    """In a random window around the particle. Returns the window's middle, from the cell's, and its radius."""
    for axis, randoms in enumerate(uniform_points(seed)):  # the first lane places the window
        store(places[axis], 0, randoms)
    x, dx = _window(own[0], step, cell.centre[0], cell.half, places[0, 0])
    y, dy = _window(own[1], step, cell.centre[1], cell.half, places[1, 0])
    z, dz = _window(own[2], step * cell.is_3d, cell.centre[2], cell.half, places[2, 0])
    for axis, (start, length) in enumerate(((x, dx), (y, dy), (z, dz))):
        store(places[axis], 0, load(places[axis], 0) * length + start)
        places[axis, 0] = own[axis]
    return _from(cell, (x + dx / 2, y + dy / 2, z + dz / 2)), math.sqrt(square_of(dx, dy, dz)) / 2


@inlined
def _shortlists(
    work: Work, count: int, middle: Point, radius: float, share: float, is_mixed: bool
) -> tuple[int, int]:
    """Fill in the close and the distant neighbours of the ball around a window, and return their numbers."""
    (x, y, z), close, distant, start = middle, 0, 0, 0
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
    """The lane in which the particle ends, and how many places it accepted on its way.

    `allowed` is the most by which βU may rise in each trial.
    """
    near, places, energies, smooth = work.near, work.places, spread(0.0), spread(np.float32(0))
    xs, ys, zs = load(places[0], 0), load(places[1], 0), load(places[2], 0)
    for k in range(unsigned(close)):
        j = unsigned(work.close[k])
        pair = kind, unsigned(near.kinds[j])
        q = square_of(xs - near.x[j], ys - near.y[j], zs - near.z[j]) * table.scales[pair]
        energies += sharp_energies(table, unsigned(table.shapes[pair]), q)
        if not table.is_hard:
            smooth += smooth_energies(table, table.first_cells[pair], converted(q, np.float32))
    if table.is_hard:  # any free place is as good as the last
        free = (energies < 1.0) & ~1
        return first_set(free), count_set(free)
    energies += converted(smooth, np.float64)
    store(places[3], 0, energies)
    chosen, accepted, hurdles = 0, 0, energies - load(allowed, 0)
    while True:
        ahead = (hurdles < places[3, unsigned(chosen)]) & ~first_lanes(chosen + 1)
        if not ahead:
            return chosen, accepted
        chosen, accepted = first_set(ahead), accepted + 1


@inlined
def _distant_rise(work: Work, distant: int, kind: int, old: Point, new: Point, table: EnergyTable) -> float:
    """What the way between two places adds to βU with the distant neighbours."""
    rises = spread(np.float32(0))
    for start in range(0, distant, WIDTH):
        others = load(work.distant, start)
        xs, ys, zs = taken(work.x, others), taken(work.y, others), taken(work.z, others)
        if len(table.scales) > 1:
            kinds = taken(work.near.kinds, others)
            scales, cells = taken(table.rough_scales[kind], kinds), taken(table.first_cells[kind], kinds)
        else:
            scales, cells = spread(table.rough_scales[0, 0]), spread(np.int32(0))
        before = scales * square_of(xs - old[0], ys - old[1], zs - old[2])
        after = scales * square_of(xs - new[0], ys - new[1], zs - new[2])
        rises += smooth_energies(table, cells, after) - smooth_energies(table, cells, before)
    return total(rises)


@inlined
def _open_cell(
    state: Configuration, layers: Layers, layer: int, cell: Cell, first: int, work: Work
) -> tuple[int, int]:
    """Fill in the cell's neighbours. Returns their number, and the place among them of its own `first` particle."""
    near, place = work.near, position(state, first)
    count = gather(state, layers, layer, cell.centre, cell.half, near)
    for j in range(unsigned(count)):
        work.x[j], work.y[j], work.z[j] = _from(cell, (near.x[j], near.y[j], near.z[j]))
    for row in (work.x, work.y, work.z):
        store(row, count, _NOWHERE)
    store(work.reaches, count, 0.0)
    near.kinds[count], own = 0, 0
    while near.numbers[own] != first or (near.x[own], near.y[own], near.z[own]) != place:  # and not an image
        own += 1
    return count, own


@inlined
def _turn(
    work: Work,
    count: int,
    own: int,
    cell: Cell,
    table: EnergyTable,
    tuning: Tuning,
    allowed: Array,
    seed: Array,
) -> Point:
    """Of one of the cell's neighbours, and where it ends."""
    near, places = work.near, work.places
    old, kind = (near.x[own], near.y[own], near.z[own]), unsigned(near.kinds[own])
    middle, radius = _draw_places(places, old, cell, tuning.steps[kind], seed)
    work.x[own], radius, share = _NOWHERE, radius + tuning.margin, tuning.close_shares[kind]
    if len(table.scales) > 1:  # for speed, so that each case gets a loop of its own
        close, distant = _shortlists(work, count, middle, radius, share, True)
    else:
        close, distant = _shortlists(work, count, middle, radius, share, False)
    chosen, accepted = _try_places(work, close, kind, table, allowed)
    new = places[0, unsigned(chosen)], places[1, unsigned(chosen)], places[2, unsigned(chosen)]
    tuning.accepted[kind] += accepted
    tuning.moved[kind] += chosen > 0
    if distant and chosen:
        store(work.distant, distant, count)
        if _distant_rise(work, distant, kind, _from(cell, old), _from(cell, new), table) > allowed[0]:
            tuning.refused[kind] += 1
            new = old
    near.x[own], near.y[own], near.z[own] = new
    work.x[own], work.y[own], work.z[own] = _from(cell, new)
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
    """A turn for each particle.

    `allowed` has a row of exponential random numbers for each: by so much may βU rise with the distant
    neighbours, and then in each trial. Hard particles need none.
    """
    kinds = work.near.kinds
    for layer in range(len(layers.cells)):
        side, first = layers.cells[layer], layers.first_cells[layer]
        width = layers.side / side
        for index in range(layers.first_cells[layer + 1] - first):
            begin, end = state.starts[first + index], state.starts[first + index + 1]
            if begin == end:
                continue
            x, y, z = index % side + 0.5, index // side % side + 0.5, index // (side * side) + 0.5
            cell = Cell((x * width, y * width, z * width * layers.is_3d), width / 2, layers.is_3d)
            count, own = _open_cell(state, layers, layer, cell, begin, work)
            # The order within a cell is that of the cells before the last shift, so it starts at random.
            turn, noted = int(uniform(seed) * (end - begin)), -1
            for _ in range(end - begin):
                turn = turn + 1 if turn + 1 < end - begin else 0
                if kinds[own + turn] != noted:
                    noted = signed(kinds[own + turn])
                    for j in range(unsigned(count)):
                        work.reaches[j] = layers.kind_reaches[unsigned(noted), unsigned(kinds[j])]
                rises = allowed[unsigned(0 if table.is_hard else begin + turn)]
                new = _turn(work, count, unsigned(own + turn), cell, table, tuning, rises, seed)
                put(state, unsigned(begin + turn), new)
