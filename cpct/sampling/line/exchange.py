"""The kernel of the grand-canonical chain on a line: particles move, appear and vanish."""

import math
from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.sampling.energy import EnergyTable, accepts, pair_energy


class Model(NamedTuple):
    table: EnergyTable
    neighbors: int
    field: Array  # βφ at evenly spaced points from wall to wall
    length: float


class Tallies(NamedTuple):
    """Counts by cell. A second layer, if there is one, weighs them by the particles in excess of `mean`."""

    cells: Array
    pairs: Array  # the left particle's cell first
    connected: Array
    next: Array
    scalars: Array  # particles, squared cluster sizes, samples that link the walls
    d: float
    mean: float

    @classmethod
    def empty(cls, size: int, d: float, mean: float) -> "Tallies":
        layers = 2 if mean else 1
        pairs, connected, following = (np.zeros((layers, size, size)) for _ in range(3))
        return cls(
            np.zeros((layers, size)),
            pairs,
            connected,
            following,
            np.zeros((layers, 3)),
            float(d),
            float(mean),
        )


@inlined
def _field_energy(model: Model, x: float) -> float:
    position = x / model.length * (len(model.field) - 1)
    cell = min(int(position), len(model.field) - 2)
    return model.field[cell] + (position - cell) * (model.field[cell + 1] - model.field[cell])


@inlined
def _presence(model: Model, positions: Array, count: int, x: float, left: int, right: int) -> float:
    """The βU that a particle at x adds between the particles `left` and `right`."""
    table, neighbors = model.table, model.neighbors
    energy = _field_energy(model, x)
    for other in range(right, min(right + neighbors, count)):
        if (positions[other] - x) ** 2 >= table.reach:
            break
        energy += pair_energy(table, (positions[other] - x) ** 2, 0, 0)
    for other in range(left, max(left - neighbors, -1), -1):
        if (positions[other] - x) ** 2 >= table.reach:
            break
        energy += pair_energy(table, (positions[other] - x) ** 2, 0, 0)
        partner = right + neighbors - 1 - (left - other)  # which it pushes out of the other's reach
        if partner < count:
            energy -= pair_energy(table, (positions[partner] - positions[other]) ** 2, 0, 0)
    return energy


@inlined
def _tally(tallies: Tallies, positions: Array, count: int, length: float) -> None:
    scale = (tallies.cells.shape[1] - 1) / length
    for layer in range(len(tallies.cells)):
        weight = count - tallies.mean if layer else 1.0
        last, squares = -1, 0  # of the present cluster
        for i in range(count):
            if i > last:
                last = i
                while last + 1 < count and positions[last + 1] - positions[last] < tallies.d:
                    last += 1
                squares += (last + 1 - i) ** 2
            cell = int(positions[i] * scale + 0.5)
            tallies.cells[layer, cell] += weight
            for j in range(i + 1, count):
                other = int(positions[j] * scale + 0.5)
                tallies.pairs[layer, cell, other] += weight
                if j <= last:
                    tallies.connected[layer, cell, other] += weight
                if j == i + 1:
                    tallies.next[layer, cell, other] += weight
        tallies.scalars[layer, 0] += weight * count
        tallies.scalars[layer, 1] += weight * squares
        if (
            count
            and squares == count * count
            and max(positions[0], length - positions[count - 1]) < tallies.d
        ):
            tallies.scalars[layer, 2] += weight


@inlined
def _try_to_insert(model: Model, positions: Array, count: int, log_room: float, x: float, luck: float) -> int:
    """Returns the new count, as does the removal."""
    place, above = 0, count
    while place < above:  # bisection
        middle = (place + above) // 2
        place, above = (middle + 1, above) if positions[middle] < x else (place, middle)
    to_left = x - positions[place - 1] if place else 1e9
    to_right = positions[place] - x if place < count else 1e9
    rise = _presence(model, positions, count, x, place - 1, place) - log_room + math.log(count + 1)
    if min(to_left, to_right) ** 2 < model.table.core or not accepts(rise, luck):
        return count
    for i in range(count, place, -1):
        positions[i] = positions[i - 1]
    positions[place] = x
    return count + 1


@inlined
def _try_to_remove(model: Model, positions: Array, count: int, log_room: float, i: int, luck: float) -> int:
    present = _presence(model, positions, count, positions[i], i - 1, i + 1)
    if not accepts(log_room - math.log(count) - present, luck):
        return count
    for j in range(i, count - 1):
        positions[j] = positions[j + 1]
    return count - 1


@inlined
def _try_to_move(model: Model, positions: Array, count: int, i: int, x: float, luck: float) -> bool:
    left = positions[i - 1] if i else 0.0
    right = positions[i + 1] if i + 1 < count else model.length
    if not left <= x <= right:
        return False
    before = _presence(model, positions, count, positions[i], i - 1, i + 1)
    if not accepts(_presence(model, positions, count, x, i - 1, i + 1) - before, luck):
        return False
    positions[i] = x
    return True


@kernel
def run(
    model: Model,
    positions: Array,
    count: int,
    log_activity: float,
    step: float,
    randoms: Array,
    tallies: Tallies,
) -> tuple[int, int, int]:
    """Make the moves of `randoms`, of shape (samples, moves, 3), and tally each sample.

    A quarter of the moves insert, a quarter remove, and half displace. The first `count` positions are
    in ascending order. Returns their new count, and the number of displacements tried and accepted.
    """
    tried, accepted, log_room = 0, 0, log_activity + math.log(model.length)
    for sample in range(len(randoms)):
        for move in range(randoms.shape[1]):
            kind, choice, luck = randoms[sample, move, 0], randoms[sample, move, 1], randoms[sample, move, 2]
            i = int(choice * count)
            if kind < 0.25:
                if count < len(positions):
                    count = _try_to_insert(model, positions, count, log_room, choice * model.length, luck)
            elif kind < 0.5:
                if count:
                    count = _try_to_remove(model, positions, count, log_room, i, luck)
            elif count:
                shift = step * (4 * kind - 3)  # `kind` is uniform in its half, and so serves again
                accepted += _try_to_move(model, positions, count, i, positions[i] + shift, luck)
                tried += 1
        if tallies.cells.shape[1]:
            _tally(tallies, positions, count, model.length)
    return count, tried, accepted
