"""Grow a fractal aggregate by joining clusters (Filippov, Zurita and Rosner, J. Colloid Interface Sci. 229, 261).

Lengths are in diameters of a primary. For n primaries, the law gives the second moment of their centres:

    M(n) = n·R_g² = (n/4)·(n/prefactor)^(2/fractal_dimension).

Two clusters whose centres of mass lie a distance Γ apart have together M = M₁ + M₂ + Γ²·n₁·n₂/(n₁ + n₂). So the law
fixes Γ, and a join is a search for a way to turn the two so that a pair of their spheres touches and none overlap.

A cluster is made of two halves, each of which was grown in the same way. If they do not fit at their Γ, as under a
compact law, the second is cut to its own first half, and so on down to one sphere; further parts then make up the
number. Where nothing meets the law, as for a dimer, the nearest is taken. M₁ and M₂ are the moments that the clusters
really have, so a later join makes up for that.
"""

import math
from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.numerics.vectors import Vector, added, dot, length, minus, store, times, vector_at
from cpct.sampling.placement.turning import (
    along,
    axes_about,
    components,
    direction_of,
    random_direction,
    random_normal,
)
from cpct.sampling.space.random_numbers import uniform

# Of a squared distance or a moment: spheres this close still touch, and the law is still met.
_ROUNDING = 1e-9
# A join gets this many trials for each primary of the smaller cluster, so that failing costs a bounded time for each.
_TRIALS_PER_PRIMARY = 100
# A single sphere has nothing to fall back on. It gets that many trials for each sphere that it could touch, up to this.
_MOST_TRIALS_OF_A_SPHERE = 2000
_CELL = 2.0  # the side of a cell of the hash table: a sphere can then overlap only those of 2 cells along each axis
_HASH = (73856093, 19349663, 83492791)  # the factors of a cell's indices (Teschner et al., VMV 2003)
_DEEPEST = 64  # parts within parts; each is at most half of the one before


class Law(NamedTuple):
    """The fractal law to which aggregates are grown, and the dimension of their space."""

    fractal_dimension: float
    prefactor: float
    dimension: int

    def radius(self, primaries: int) -> float:
        """The radius of gyration that the law asks for, in diameters of a primary."""
        return (primaries / self.prefactor) ** (1 / self.fractal_dimension) / 2


class Grown(NamedTuple):
    """The outcome of one attempt to grow an aggregate."""

    centres: Array  # (primaries, 3), about their mean; fewer than were asked for if the attempt was given up
    # Its R_g over that of the law, less 1: exactly 0 if it meets the law, and infinite if it was given up.
    miss: float
    added_part: int  # the primaries of the largest part that was added to its first half
    work: int  # the trials that it took, and the spheres that were sorted into cells: a measure of the time


class _Room(NamedTuple):
    """The arrays in which a kernel grows an aggregate."""

    # (primaries, 3): the unfinished clusters one after the other, each about its centre of mass
    centres: Array
    # (primaries,): how far each sphere of the two clusters being joined is from its centre of mass
    radii: Array
    candidates: Array  # (primaries,): the rows of those spheres that can reach the other cluster
    heads: Array  # the hash table: the last row in each bucket, or −1
    chain: Array  # (primaries,): the row before each in its bucket, or −1
    stack: Array  # (_DEEPEST, 3): of each unfinished cluster its size, its goal, and the largest part to try
    work: Array  # (1,)
    seed: Array


def grow(primaries: int, law: Law, seed: Array, patience: int) -> Grown:
    """Make one attempt to grow an aggregate, whose spheres touch and do not overlap even if it misses the law.

    `seed` is the state of the kernels' random numbers, which advances. The attempt is given up once more than
    `patience` single spheres, not counting those within its parts, have found no place as far in as the law asks.
    """
    room = _Room(
        centres=np.zeros((primaries, 3)),
        radii=np.empty(primaries),
        candidates=np.empty(primaries, np.int64),
        heads=np.empty(4 * primaries, np.int64),
        chain=np.empty(primaries, np.int64),
        stack=np.empty((_DEEPEST, 3), np.int64),
        work=np.zeros(1, np.int64),
        seed=seed,
    )
    size, added_part = _grow(
        room, float(law.fractal_dimension), float(law.prefactor), law.dimension, patience
    )
    miss = math.sqrt(np.sum(room.centres**2) / primaries) / law.radius(primaries) - 1
    if size < primaries:
        miss = math.inf
    return Grown(room.centres[:size], miss if abs(miss) > _ROUNDING else 0.0, added_part, int(room.work[0]))


@kernel
def _grow(
    room: _Room, fractal_dimension: float, prefactor: float, dimension: int, patience: int
) -> tuple[int, int]:
    """Fill `room.centres` with one aggregate. Returns the primaries that it has, and its `Grown.added_part`.

    This is a recursion with a stack of its own, since numba cannot cache a function that calls itself.
    """
    sizes, goals, largest_parts = room.stack[:, 0], room.stack[:, 1], room.stack[:, 2]
    sizes[0], goals[0], largest_parts[0] = 1, len(room.centres), 1
    top = 0
    end = 1  # of the rows that are in use
    added_part = 0
    while top > 0 or sizes[0] < goals[0]:
        if sizes[top] < goals[top]:  # start the next part of this cluster, from one sphere
            part = min(largest_parts[top], _next_stage(sizes[top], goals[top]) - sizes[top])
            top += 1
            sizes[top], goals[top], largest_parts[top] = 1, part, 1
            store(room.centres, end, (0.0, 0.0, 0.0))
            end += 1
            continue

        part = sizes[top]  # it is finished, and joins the cluster below it
        top -= 1
        middle = end - part
        start = middle - sizes[top]
        largest_parts[top] = max(largest_parts[top], 2 * part + 1)
        while True:
            total = sizes[top] + part
            moment = total / 4 * (total / prefactor) ** (2 / fractal_dimension)
            is_joined = _join(room, start, middle, middle + part, moment, dimension)
            if is_joined or part == 1:
                break
            part = largest_parts[top] = (part + 1) // 2
        if top == 0 and not is_joined:
            patience -= 1
            if patience < 0:
                return sizes[0], added_part
        if top == 0 and 2 * sizes[0] >= goals[0]:
            added_part = max(added_part, part)
        sizes[top] += part
        end = middle + part
    _centre(room, 0, end)
    return end, added_part


@inlined
def _next_stage(size: int, goal: int) -> int:
    """The smallest of the numbers goal, goal/2, goal/4, …, each rounded up, that is above `size`."""
    while goal > 1 and (goal + 1) // 2 > size:
        goal = (goal + 1) // 2
    return goal


@kernel
def _join(room: _Room, start: int, middle: int, end: int, moment: float, dimension: int) -> bool:
    """Move the cluster in the rows from `middle` to `end` against the one from `start`, so that both have this moment.

    If they cannot reach so far, they are joined tip to tip. Returns False if they do not fit so close. A single sphere
    is then put in the nearest free place that was found, and a larger cluster is not joined.
    """
    first_size = middle - start
    second_size = end - middle
    first_moment, first_reach = _centre(room, start, middle)
    second_moment, second_reach = _centre(room, middle, end)
    reach = first_reach + 1 + second_reach
    square = (moment - first_moment - second_moment) * (1 / first_size + 1 / second_size)
    distance = 1.0 if end - start == 2 else min(math.sqrt(max(square, 0.0)), reach)  # Γ

    buckets = _sort_into_cells(room, start, middle)
    firsts = _list_candidates(room, start, middle, distance, 1 + second_reach)
    seconds = _list_candidates(room, middle, end, distance, 1 + first_reach)
    trials = _TRIALS_PER_PRIMARY * second_size
    if second_size == 1:
        trials = min(_TRIALS_PER_PRIMARY * first_size, _MOST_TRIALS_OF_A_SPHERE)
    room.work[0] += end - start
    for _ in range(trials if firsts and seconds else 0):
        room.work[0] += 1
        first = room.candidates[start + int(uniform(room.seed) * firsts)]
        second = room.candidates[middle + int(uniform(room.seed) * seconds)]
        if _try_contact(room, first, second, middle, end, distance, first_reach, buckets, dimension):
            return True
    if second_size == 1:
        room.work[0] += trials
        _add_nearest(room, start, middle, distance, buckets, trials, dimension)
    return False


@kernel
def _try_contact(
    room: _Room,
    first: int,
    second: int,
    middle: int,
    end: int,
    distance: float,
    first_reach: float,
    buckets: int,
    dimension: int,
) -> bool:
    """Try one random way to make the spheres in the rows `first` and `second` touch, with the clusters this far apart.

    The first cluster stays, with its centre of mass at the origin. The second, in the rows from `middle` to `end`, is
    moved there if none of its spheres would overlap. Returns whether it was.
    """
    centres, seed = room.centres, room.seed
    # The second sphere lies at 1 from the first sphere, and at `arm` from its own centre of mass, which lies at
    # `distance` from the origin. These two triangles bound how far the second sphere is from the origin.
    arm = room.radii[second]
    nearest = max(abs(room.radii[first] - 1), abs(distance - arm))
    furthest = min(room.radii[first] + 1, distance + arm)
    if nearest > furthest + _ROUNDING:
        return False
    radius = nearest + uniform(seed) * (furthest - nearest)
    contact = _point_beside(vector_at(centres, first), 1.0, radius, dimension, seed)
    if _overlaps(room, contact, buckets):
        return False
    centre = _point_beside(contact, arm, distance, dimension, seed)

    pivot = vector_at(centres, second)
    before = axes_about(direction_of(pivot, dimension, seed), dimension, seed)
    after = axes_about(direction_of(minus(contact, centre), dimension, seed), dimension, seed)
    size = end - middle
    for step in range(1, size):
        # Rows that are near each other are near in space, so those beside the contact show an overlap soonest.
        offset = (step + 1) // 2 if step % 2 else size - step // 2
        row = middle + (second - middle + offset) % size
        point = added(contact, along(after, components(minus(vector_at(centres, row), pivot), before)))
        if dot(point, point) < (first_reach + 1) ** 2 and _overlaps(room, point, buckets):
            return False
    for row in range(middle, end):
        point = added(contact, along(after, components(minus(vector_at(centres, row), pivot), before)))
        store(centres, row, point)
    return True


@kernel
def _point_beside(anchor: Vector, step: float, radius: float, dimension: int, seed: Array) -> Vector:
    """A random one of the points that lie at `step` from the anchor, and at `radius` from the origin."""
    base = length(anchor)
    outward = direction_of(anchor, dimension, seed)
    # By the law of cosines. If a side has no length, every angle serves.
    cosine = (radius**2 - base**2 - step**2) / max(2 * base * step, _ROUNDING)
    cosine = min(max(cosine, -1.0), 1.0)
    sideways = times(math.sqrt(1 - cosine**2), random_normal(outward, dimension, seed))
    return added(anchor, times(step, added(times(cosine, outward), sideways)))


@kernel
def _add_nearest(
    room: _Room, start: int, end: int, distance: float, buckets: int, trials: int, dimension: int
) -> None:
    """Put a sphere on the cluster in the rows from `start` to `end`, and store it in the row `end`.

    Of so many random places, it takes the free one that is most nearly at this distance from the centre of mass.
    """
    outermost = start
    for row in range(start, end):
        if room.radii[row] > room.radii[outermost]:
            outermost = row
    tip = vector_at(room.centres, outermost)
    best = added(tip, direction_of(tip, dimension, room.seed))  # which is always free
    for _ in range(trials):
        row = start + int(uniform(room.seed) * (end - start))
        point = added(vector_at(room.centres, row), random_direction(dimension, room.seed))
        if abs(length(point) - distance) < abs(length(best) - distance) and not _overlaps(
            room, point, buckets
        ):
            best = point
    store(room.centres, end, best)


@kernel
def _centre(room: _Room, start: int, end: int) -> tuple[float, float]:
    """Move the centre of mass of these rows to the origin, and fill in their `radii`.

    Returns their second moment, and the largest of those radii.
    """
    total = (0.0, 0.0, 0.0)
    for row in range(start, end):
        total = added(total, vector_at(room.centres, row))
    mean = times(1 / (end - start), total)
    moment = 0.0
    reach = 0.0
    for row in range(start, end):
        point = minus(vector_at(room.centres, row), mean)
        store(room.centres, row, point)
        room.radii[row] = length(point)
        moment += dot(point, point)
        reach = max(reach, room.radii[row])
    return moment, reach


@kernel
def _list_candidates(room: _Room, start: int, end: int, distance: float, reach: float) -> int:
    """List the rows of a cluster whose radius is within `reach` of `distance`, in `candidates` from `start` on.

    Only those spheres can touch a cluster that lies at this distance and reaches so far. Returns their number.
    """
    count = 0
    for row in range(start, end):
        if abs(room.radii[row] - distance) <= reach + _ROUNDING:
            room.candidates[start + count] = row
            count += 1
    return count


@inlined
def _cell(coordinate: float) -> int:
    return math.floor(coordinate / _CELL)


@inlined
def _bucket(x: int, y: int, z: int, buckets: int) -> int:
    """The bucket of the hash table for the cell with these indices. `buckets` is a power of two."""
    return (x * _HASH[0] ^ y * _HASH[1] ^ z * _HASH[2]) & (buckets - 1)


@kernel
def _sort_into_cells(room: _Room, start: int, end: int) -> int:
    """Fill the hash table with the spheres of these rows, and return the number of its buckets that are in use."""
    buckets = 1
    while buckets < 2 * (end - start):
        buckets *= 2
    for bucket in range(buckets):
        room.heads[bucket] = -1
    for row in range(start, end):
        x, y, z = vector_at(room.centres, row)
        bucket = _bucket(_cell(x), _cell(y), _cell(z), buckets)
        room.chain[row] = room.heads[bucket]
        room.heads[bucket] = row
    return buckets


@kernel
def _overlaps(room: _Room, point: Vector, buckets: int) -> bool:
    """Whether a sphere at this point would overlap one of those in the hash table."""
    x, y, z = _cell(point[0] - 1), _cell(point[1] - 1), _cell(point[2] - 1)
    for corner in range(8):
        row = room.heads[_bucket(x + corner % 2, y + corner // 2 % 2, z + corner // 4, buckets)]
        while row >= 0:
            apart = minus(point, vector_at(room.centres, row))
            if dot(apart, apart) < 1 - _ROUNDING:
                return True
            row = room.chain[row]
    return False
