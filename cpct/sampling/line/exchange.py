"""The compiled moves of the grand-canonical chain on a line, in which particles move, appear and vanish."""

import math
from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.sampling.energy import EnergyTable, accepts, pair_energy


class Model(NamedTuple):
    """The forces on a 1D fluid between two walls, as the compiled moves see them. Lengths are in `Confined.unit`."""

    table: EnergyTable
    neighbors: int  # how many particles on each side interact
    field: Array  # βφ at evenly spaced points from wall to wall
    length: float


class Tallies(NamedTuple):
    """Histograms of the positions of particles and pairs in a 1D fluid between walls, with its cluster totals.

    They are summed over samples. Index 0 of each array's first axis (a layer) holds the plain counts. Index 1, if there
    is one, weighs each sample by its number of particles less `mean`, from which follows how the counts change with the
    activity.
    """

    cells: Array  # particles
    pairs: Array  # all pairs, with the left particle's cell first
    connected: Array  # the pairs that belong to one cluster
    next: Array  # the pairs with no particle between them
    scalars: Array  # particles, squared cluster sizes, samples that link the walls
    d: float
    mean: float  # the mean number of particles that is asked for; 0 if the activity is given

    @classmethod
    def empty(cls, size: int, d: float, mean: float) -> "Tallies":
        """Create empty histograms of particles and pairs for a grid of `size` cells.

        Unless `mean` is 0, there is a second set, for the counts weighted by the number of particles less `mean`.
        """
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
    """The energy βφ of a particle at x in the external field, interpolated linearly."""
    position = x / model.length * (len(model.field) - 1)
    cell = min(int(position), len(model.field) - 2)
    return model.field[cell] + (position - cell) * (model.field[cell + 1] - model.field[cell])


@inlined
def _added_energy(model: Model, positions: Array, count: int, x: float, left: int, right: int) -> float:
    """The energy βU that inserting a particle at x adds to a 1D fluid, that of the external field included.

    `left` and `right` are the indices of the particles between which it lies.
    """
    table = model.table
    neighbors = model.neighbors
    energy = _field_energy(model, x)
    for other in range(right, min(right + neighbors, count)):
        if (positions[other] - x) ** 2 >= table.reach_squared:
            break
        energy += pair_energy(table, (positions[other] - x) ** 2, 0, 0)
    for other in range(left, max(left - neighbors, -1), -1):
        if (positions[other] - x) ** 2 >= table.reach_squared:
            break
        energy += pair_energy(table, (positions[other] - x) ** 2, 0, 0)
        partner = right + neighbors - 1 - (left - other)  # which it pushes out of the other's reach
        if partner < count:
            energy -= pair_energy(table, (positions[partner] - positions[other]) ** 2, 0, 0)
    return energy


@inlined
def _tally(tallies: Tallies, positions: Array, count: int, length: float) -> None:
    """Add one configuration of a 1D fluid to the histograms of positions and pairs and to the cluster totals."""
    scale = (tallies.cells.shape[1] - 1) / length
    for layer in range(len(tallies.cells)):
        weight = count - tallies.mean if layer else 1.0
        last = -1  # the last particle of the present cluster
        squares = 0  # the sum of the squared cluster sizes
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
def _try_to_insert(
    model: Model, positions: Array, count: int, log_ideal_count: float, x: float, random: float
) -> int:
    """Try to insert a particle at x by the grand-canonical Metropolis rule, and return the new particle count.

    `log_ideal_count` is ln(activity·length), and `random` a uniform random number.
    """
    place = 0
    above = count
    while place < above:  # bisection
        middle = (place + above) // 2
        place, above = (middle + 1, above) if positions[middle] < x else (place, middle)
    to_left = x - positions[place - 1] if place else 1e9
    to_right = positions[place] - x if place < count else 1e9
    rise = _added_energy(model, positions, count, x, place - 1, place) - log_ideal_count + math.log(count + 1)
    if min(to_left, to_right) ** 2 < model.table.least_hard_diameter_squared or not accepts(rise, random):
        return count
    for i in range(count, place, -1):
        positions[i] = positions[i - 1]
    positions[place] = x
    return count + 1


@inlined
def _try_to_remove(
    model: Model, positions: Array, count: int, log_ideal_count: float, i: int, random: float
) -> int:
    """Try to remove particle i by the grand-canonical Metropolis rule, and return the new particle count."""
    present = _added_energy(model, positions, count, positions[i], i - 1, i + 1)
    if not accepts(log_ideal_count - math.log(count) - present, random):
        return count
    for j in range(i, count - 1):
        positions[j] = positions[j + 1]
    return count - 1


@inlined
def _try_to_move(model: Model, positions: Array, count: int, i: int, x: float, random: float) -> bool:
    """Try to move particle i to x, without passing a neighbour or a wall. Returns whether it moved."""
    left = positions[i - 1] if i else 0.0
    right = positions[i + 1] if i + 1 < count else model.length
    if not left <= x <= right:
        return False
    before = _added_energy(model, positions, count, positions[i], i - 1, i + 1)
    if not accepts(_added_energy(model, positions, count, x, i - 1, i + 1) - before, random):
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
    """Run grand-canonical Monte Carlo moves of a 1D fluid between walls, changing `positions` in place.

    `randoms` has the shape (samples, moves, 3), with three uniform numbers for each move. A quarter of the moves
    insert, a quarter remove, and half displace. After the moves of each sample the configuration is added to the
    histograms `tallies`, unless those have no cells. The first `count` positions are the particles, in ascending order.
    Returns their new count, and the numbers of displacements tried and accepted.
    """
    tried = 0
    accepted = 0
    log_ideal_count = log_activity + math.log(model.length)
    for sample in range(len(randoms)):
        for move in range(randoms.shape[1]):
            which_move = randoms[sample, move, 0]
            choice = randoms[sample, move, 1]
            random = randoms[sample, move, 2]
            i = int(choice * count)
            if which_move < 0.25:
                if count < len(positions):
                    count = _try_to_insert(
                        model, positions, count, log_ideal_count, choice * model.length, random
                    )
            elif which_move < 0.5:
                if count:
                    count = _try_to_remove(model, positions, count, log_ideal_count, i, random)
            elif count:
                shift = step * (4 * which_move - 3)  # `which_move` is uniform in its half, so it serves again
                accepted += _try_to_move(model, positions, count, i, positions[i] + shift, random)
                tried += 1
        if tallies.cells.shape[1]:
            _tally(tallies, positions, count, model.length)
    return count, tried, accepted
