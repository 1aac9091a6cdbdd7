"""Moves that mix the kinds of a 2D or 3D mixture far sooner than small steps would.

Particles of a similar size trade their kinds. A large one among small ones leaps: it is reflected through
a point nearby, and so is each particle that it would push, and each that those would push. A pair joins that
cluster with the probability 1 − exp(−rise in βV), which makes the move exact for any potential (Liu and Luijten,
Phys. Rev. Lett. 92, 035504 (2004)).
"""

import math

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel, signed, unsigned
from cpct.sampling.energy import OVERLAP, EnergyTable, accepts, pair_energy
from cpct.sampling.space.layers import Configuration, Layers, Nearby, Point, gather, position, put
from cpct.sampling.space.random_numbers import uniform

_LARGEST_CLUSTER = 1 / 8  # of the particles; most larger ones would go on to take in the whole box
_ACCEPTANCE, _TUNING = 0.6, 0.2  # the share of the leaps that should succeed, and how quickly they adapt
_WORTH_IT = 2.0  # ordinary steps: in a dense fluid a leap gets no further, and is not tried
# Work, in turns of one particle: of the leaps, for each particle of the box; of a member; of sorting a particle.
_EFFORT, _MEMBER_WORK, _SORTING_WORK = 0.15, 2.0, 0.08


@kernel
def _energy_of(state: Configuration, layers: Layers, table: EnergyTable, i: int, near: Nearby) -> float:
    """βU of one particle with all the others."""
    (x, y, z), kind, energy = position(state, i), state.kinds[i], 0.0
    for j in range(unsigned(gather(state, layers, layers.of_kind[kind], (x, y, z), 0.0, near))):
        if near.numbers[j] != i:
            square = (near.x[j] - x) ** 2 + (near.y[j] - y) ** 2 + (near.z[j] - z) ** 2
            energy += pair_energy(table, square, kind, near.kinds[j])
    return energy


@kernel
def swap_kinds(
    state: Configuration, layers: Layers, table: EnergyTable, trials: int, seed: Array, near: Nearby
) -> None:
    """Two particles of one layer trade their kinds."""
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
    total = 0.0
    for i in range(len(state.kinds)):
        total += _energy_of(state, layers, table, i, near)
    return total / (2 * len(state.kinds))


@inlined
def _reflected(point: Point, pivot: Point, side: float) -> Point:
    x, y, z = 2 * pivot[0] - point[0], 2 * pivot[1] - point[1], 2 * pivot[2] - point[2]
    return x - side * np.floor(x / side), y - side * np.floor(y / side), z - side * np.floor(z / side)


@inlined
def _square(a: Point, b: Point, side: float) -> float:
    """Of the distance to the nearest image."""
    square = 0.0
    for apart in (a[0] - b[0], a[1] - b[1], a[2] - b[2]):
        square += (apart - side * np.rint(apart / side)) ** 2
    return square


@kernel
def leap(
    state: Configuration,
    layers: Layers,
    table: EnergyTable,
    first: int,
    step: float,
    members: Array,
    seed: Array,
    near: Nearby,
) -> int:
    """Of the particle `first`, within a cube of this side. Afterwards the cells are out of date.

    Returns the size of the cluster. One that fills `members` stays where it is.
    """
    (x, y, z), side, kinds = position(state, first), layers.side, state.kinds
    x, y = x + step / 2 * (uniform(seed) - 0.5), y + step / 2 * (uniform(seed) - 0.5)
    pivot = x, y, z + step / 2 * (uniform(seed) - 0.5) * layers.is_3d
    members[0], size, done = first, 1, 0
    kinds[first] = ~kinds[first]  # which marks a member
    while done < size < len(members):
        old, kind = position(state, members[done]), ~kinds[members[done]]
        new, done = _reflected(old, pivot, side), done + 1
        for is_new in range(1 if table.is_hard else 0, 2):  # leaving costs a hard particle nothing
            for j in range(gather(state, layers, layers.of_kind[kind], new if is_new else old, 0.0, near)):
                other, place = kinds[near.numbers[j]], (near.x[j], near.y[j], near.z[j])
                if other < 0 or size == len(members):
                    continue
                after = _square(place, new, side)
                if (after < layers.kind_reaches[kind, other] ** 2) != is_new:  # each pair is asked once
                    continue
                before = _square(place, old, side)
                rise = pair_energy(table, after, kind, other) - pair_energy(table, before, kind, other)
                if not accepts(rise, uniform(seed)):
                    members[size], kinds[near.numbers[j]], size = near.numbers[j], ~other, size + 1
    for member in members[:size]:
        kinds[member] = ~kinds[member]
        if size < len(members):
            put(state, member, _reflected(position(state, member), pivot, side))
    return size


class Leaps:
    """How far and how often the particles of one layer leap. Both are fixed once the tuning ends."""

    def __init__(self, side: float, particles: int) -> None:
        self.side, self.particles, self.step = side, particles, 1.0
        self.members = np.empty(int(_LARGEST_CLUSTER * particles) + 2, np.int64)
        self._mean_size = float(len(self.members))

    def count(self, ordinary_step: float) -> float:
        """After each turn, on average."""
        work = _MEMBER_WORK * self._mean_size + _ACCEPTANCE * _SORTING_WORK * self.particles
        return _EFFORT * self.particles / work if self.step > _WORTH_IT * ordinary_step else 0.0

    def tune(self, size: int) -> None:
        """After a leap whose cluster had this size."""
        has_moved = size < len(self.members)
        self.step = min(self.step * math.exp(_TUNING * (has_moved - _ACCEPTANCE)), self.side)
        self._mean_size += _TUNING * (size - self._mean_size)
