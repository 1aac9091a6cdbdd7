"""Moves that mix the kinds of a 2D or 3D mixture far sooner than small steps would.

Particles of a similar size swap their kinds. A large one among small ones makes a geometric cluster move: it is
reflected through a point nearby, and so is each particle that it would push, and each that those would push. A pair
joins that cluster with the probability 1 − exp(−rise in βV), which makes the move exact for any potential (Liu and
Luijten, Phys. Rev. Lett. 92, 035504 (2004)). Such a cluster has nothing to do with those of percolation.
"""

import math

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel, signed, unsigned
from cpct.sampling.energy import OVERLAP, EnergyTable, accepts, pair_energy
from cpct.sampling.space.layers import Configuration, Layers, Nearby, Point, gather, position, put
from cpct.sampling.space.random_numbers import uniform

_LARGEST_CLUSTER = 1 / 8  # of the particles; most larger ones would go on to take in the whole box
_ACCEPTANCE = 0.6  # the share of the cluster moves that should succeed
_TUNING = 0.2  # the rate at which their step and their mean size adapt
_WORTH_IT = 2.0  # ordinary steps: in a dense fluid a cluster move gets no further, and is not tried
# Work, in units of one particle's turn of ordinary moves.
_EFFORT = 0.15  # that the cluster moves may take, for each particle of the box
_MEMBER_WORK = 2.0  # for each member of a cluster
_SORTING_WORK = 0.08  # of sorting one particle into its cell, as all have to be after a cluster has moved


@kernel
def _energy_of(state: Configuration, layers: Layers, table: EnergyTable, i: int, near: Nearby) -> float:
    """βU of particle i with all the others."""
    x, y, z = position(state, i)
    kind = state.kinds[i]
    energy = 0.0
    for j in range(unsigned(gather(state, layers, layers.of_kind[kind], (x, y, z), 0.0, near))):
        if near.numbers[j] != i:
            square = (near.x[j] - x) ** 2 + (near.y[j] - y) ** 2 + (near.z[j] - z) ** 2
            energy += pair_energy(table, square, kind, near.kinds[j])
    return energy


@kernel
def swap_kinds(
    state: Configuration, layers: Layers, table: EnergyTable, trials: int, seed: Array, near: Nearby
) -> None:
    """Make `trials` Metropolis attempts to swap the kinds (species or sizes) of two random particles.

    Only particles of a similar size, which share a cell grid (a layer), are swapped.
    """
    kinds = state.kinds
    for _ in range(trials):
        i, j = int(uniform(seed) * len(kinds)), int(uniform(seed) * len(kinds))
        a, b = signed(kinds[i]), signed(kinds[j])
        if a == b or layers.of_kind[a] != layers.of_kind[b]:
            continue
        # Both change at once: half way, an overlap of these two could hide one with a third particle.
        kinds[i], kinds[j] = b, a
        rise = _energy_of(state, layers, table, i, near)
        if rise < OVERLAP:
            rise += _energy_of(state, layers, table, j, near)
        kinds[i], kinds[j] = a, b
        if not table.is_hard:
            rise -= _energy_of(state, layers, table, i, near) + _energy_of(state, layers, table, j, near)
        if accepts(rise, uniform(seed)):
            kinds[i], kinds[j] = b, a


@kernel
def mean_energy(state: Configuration, layers: Layers, table: EnergyTable, near: Nearby) -> float:
    """The potential energy βU of the whole configuration, per particle."""
    total = 0.0
    for i in range(len(state.kinds)):
        total += _energy_of(state, layers, table, i, near)
    return total / (2 * len(state.kinds))


@kernel
def energy_of_pairs(table: EnergyTable, kinds: Array, first: Array, second: Array, squares: Array) -> float:
    """The sum of βV over pairs of particles, given as two indices into `kinds` and the square of their distance."""
    total = 0.0
    for k in range(unsigned(len(squares))):
        total += pair_energy(table, squares[k], kinds[unsigned(first[k])], kinds[unsigned(second[k])])
    return total


@inlined
def _reflected(point: Point, pivot: Point, side: float) -> Point:
    """The image of a point under reflection through the pivot, wrapped into the periodic box."""
    x, y, z = 2 * pivot[0] - point[0], 2 * pivot[1] - point[1], 2 * pivot[2] - point[2]
    return x - side * np.floor(x / side), y - side * np.floor(y / side), z - side * np.floor(z / side)


@inlined
def _squared_distance(a: Point, b: Point, side: float) -> float:
    """The square of the distance between two points of a periodic cube, to the nearest image."""
    square = 0.0
    for apart in (a[0] - b[0], a[1] - b[1], a[2] - b[2]):
        square += (apart - side * np.rint(apart / side)) ** 2
    return square


@kernel
def move_cluster(
    state: Configuration,
    layers: Layers,
    table: EnergyTable,
    first: int,
    step: float,
    members: Array,
    seed: Array,
    near: Nearby,
) -> int:
    """Make one geometric cluster move (Liu and Luijten), which reflects a group of particles through a point.

    The particle `first` goes to a random place in a cube of side `step` around it, and the particles that it would push
    join the cluster, as do those that they would push. Returns the size of the cluster. A cluster that fills the buffer
    `members` is too large, and stays where it is. After a move the particles have to be sorted into their cells again.
    """
    x, y, z = position(state, first)
    side = layers.side
    kinds = state.kinds
    x, y = x + step / 2 * (uniform(seed) - 0.5), y + step / 2 * (uniform(seed) - 0.5)
    pivot = x, y, z + step / 2 * (uniform(seed) - 0.5) * layers.is_3d
    members[0] = first
    size = 1
    done = 0
    kinds[first] = ~kinds[first]  # which marks a member
    while done < size < len(members):
        old = position(state, members[done])
        kind = ~kinds[members[done]]
        new = _reflected(old, pivot, side)
        done += 1
        for is_new in range(1 if table.is_hard else 0, 2):  # leaving costs a hard particle nothing
            for j in range(gather(state, layers, layers.of_kind[kind], new if is_new else old, 0.0, near)):
                other = kinds[near.numbers[j]]
                place = (near.x[j], near.y[j], near.z[j])
                if other < 0 or size == len(members):
                    continue
                after = _squared_distance(place, new, side)
                if (after < layers.kind_reaches[kind, other] ** 2) != is_new:  # each pair is asked once
                    continue
                before = _squared_distance(place, old, side)
                rise = pair_energy(table, after, kind, other) - pair_energy(table, before, kind, other)
                if not accepts(rise, uniform(seed)):
                    members[size] = near.numbers[j]
                    kinds[near.numbers[j]] = ~other
                    size += 1
    for member in members[:size]:
        kinds[member] = ~kinds[member]
        if size < len(members):
            put(state, member, _reflected(position(state, member), pivot, side))
    return size


class ClusterMoves:
    """The step size and the frequency of the geometric cluster moves of one size class of particles.

    Such a move reflects a large particle, and those that it would push, through a point. Both parameters are fixed once
    tuning ends.
    """

    def __init__(self, side: float, particles: int) -> None:
        self.side = side
        self.particles = particles
        self.step = 1.0
        self.members = np.empty(int(_LARGEST_CLUSTER * particles) + 2, np.int64)
        self._mean_size = float(len(self.members))

    def count(self, ordinary_step: float) -> float:
        """The mean number of geometric cluster moves to make after each pass of single-particle moves.

        It is 0 if their step is hardly longer than `ordinary_step`, that of the single-particle moves.
        """
        work = _MEMBER_WORK * self._mean_size + _ACCEPTANCE * _SORTING_WORK * self.particles
        return _EFFORT * self.particles / work if self.step > _WORTH_IT * ordinary_step else 0.0

    def tune(self, size: int) -> None:
        """Adapt the step size of the geometric cluster moves, and the running mean of their clusters' sizes.

        `size` is the number of particles in the cluster of the latest move, which also tells whether that succeeded.
        """
        has_moved = size < len(self.members)
        self.step = min(self.step * math.exp(_TUNING * (has_moved - _ACCEPTANCE)), self.side)
        self._mean_size += _TUNING * (size - self._mean_size)
