"""The kernel of the grand-canonical chain on a line: particles move, appear and vanish."""

import math
from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.sampling.energy import PairTable, accepts, pair_energy


class Model(NamedTuple):
    table: PairTable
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
        energy += pair_energy(table, (positions[other] - x) ** 2)
    for other in range(left, max(left - neighbors, -1), -1):
        if (positions[other] - x) ** 2 >= table.reach:
            break
        energy += pair_energy(table, (positions[other] - x) ** 2)
        partner = right + neighbors - 1 - (left - other)  # which it pushes out of the other's reach
        if partner < count:
            energy -= pair_energy(table, (positions[partner] - positions[other]) ** 2)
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

    The first `count` positions are in ascending order. Returns their new count, and the number of
    displacements tried and accepted.
    """
    tried, accepted, log_room = 0, 0, log_activity + math.log(model.length)
    for sample in range(len(randoms)):
        for move in range(randoms.shape[1]):
            kind, choice, luck = randoms[sample, move, 0], randoms[sample, move, 1], randoms[sample, move, 2]
            if kind < 0.25 and count < len(positions):
                x, low, high = choice * model.length, 0, count
                while low < high:
                    middle = (low + high) // 2
                    low, high = (middle + 1, high) if positions[middle] < x else (low, middle)
                nearest = min(
                    x - positions[low - 1] if low else 1e9, positions[low] - x if low < count else 1e9
                )
                rise = _presence(model, positions, count, x, low - 1, low) - log_room + math.log(count + 1)
                if nearest**2 >= model.table.core and accepts(rise, luck):
                    for i in range(count, low, -1):
                        positions[i] = positions[i - 1]
                    positions[low], count = x, count + 1
            elif kind >= 0.25 and count:
                i = int(choice * count)
                present = _presence(model, positions, count, positions[i], i - 1, i + 1)
                if kind < 0.5:
                    if accepts(log_room - math.log(count) - present, luck):
                        count -= 1
                        for j in range(i, count):
                            positions[j] = positions[j + 1]
                else:
                    x, tried = positions[i] + step * (4 * kind - 3), tried + 1
                    between = (
                        (positions[i - 1] if i else 0.0)
                        <= x
                        <= (positions[i + 1] if i + 1 < count else model.length)
                    )
                    if between and accepts(
                        _presence(model, positions, count, x, i - 1, i + 1) - present, luck
                    ):
                        positions[i], accepted = x, accepted + 1
        if tallies.cells.shape[1]:
            _tally(tallies, positions, count, model.length)
    return count, tried, accepted
