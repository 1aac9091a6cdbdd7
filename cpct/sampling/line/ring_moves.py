"""Metropolis moves on a ring, which is held as the gaps between its particles.

Gap i lies between the particles i and i + 1, and `kinds` says what each particle is. A trade is a move that hands
length from one gap to any other.
"""

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.sampling.energy import EnergyTable, accepts, pair_energy

_TUNED_STEPS = 0.7  # the share of the steps that are up to the tuned size
_UNIT_STEPS = 0.15  # the share that are up to a mean spacing; the rest may span both gaps
_EXCHANGES = 0.05  # the share of trades that exchange two gaps whole


@inlined
def _around(index: int, count: int) -> int:
    """An index that may be up to one lap off, wrapped onto a ring of `count` particles."""
    return index + count * (int(index < 0) - int(index >= count))


@inlined
def _one_sided_rise(
    gaps: Array,
    kinds: Array,
    table: EnergyTable,
    own_kind: int,
    gap: int,
    way: int,
    start: float,
    change: float,
    pairs: int,
) -> float:
    """The rise in βU between a particle and up to `pairs` partners on one side, if their distances grow by `change`.

    The particle is of `own_kind`. The first partner lies across `gap`, at the distance `start`; the others follow in
    the direction `way`, which is +1 or −1.
    """
    rise = 0.0
    count = len(gaps)
    for _ in range(pairs):
        if min(start, start + change) ** 2 >= table.reach_squared:
            break
        kind = kinds[_around(gap + int(way > 0), count)]
        rise += pair_energy(table, (start + change) ** 2, own_kind, kind) - pair_energy(
            table, start * start, own_kind, kind
        )
        gap = _around(gap + way, count)
        start += gaps[gap]
    return rise


@inlined
def _stretch_rise(
    gaps: Array, kinds: Array, table: EnergyTable, gap: int, change: float, neighbors: int
) -> float:
    """The rise in βU when one gap grows by `change`, summed over every pair that spans the gap."""
    rise = 0.0
    start = gaps[gap]
    for behind in range(neighbors):
        if min(start, start + change) ** 2 >= table.reach_squared:
            break
        rise += _one_sided_rise(
            gaps, kinds, table, kinds[gap - behind], gap, 1, start, change, neighbors - behind
        )
        start += gaps[gap - behind - 1]
    return rise


@kernel
def sweep_ring(
    gaps: Array, kinds: Array, table: EnergyTable, neighbors: int, step: float, trades: float, randoms: Array
) -> int:
    """Make one trial move for each particle of a ring, and return the number of moves accepted.

    A share `trades` of the moves hands length from one gap to any other, which shifts all the particles between them
    and so relaxes density waves of any length. The others move one particle. `randoms` holds four uniform numbers for
    each particle.
    """
    count = len(gaps)
    accepted = 0
    for gap in range(count):
        random = randoms[gap]
        trade = random[0] < trades
        other = (gap + 1 + int(random[0] / trades * (count - 1))) % count if trade else (gap + 1) % count
        # Steps of many sizes serve both a narrow well and the long gaps between clusters.
        size = random[1]
        longest = step if size < _TUNED_STEPS else 1.0
        change = (2 * random[2] - 1) * (
            longest if size < _TUNED_STEPS + _UNIT_STEPS else gaps[gap] + gaps[other]
        )
        if trade and size > 1 - _EXCHANGES:
            change = gaps[other] - gaps[gap]
        grown = gaps[gap] + change
        shrunk = gaps[other] - change
        before = gaps[gap]
        if min(grown, shrunk) < 0 or min(grown, shrunk) ** 2 < table.least_hard_diameter_squared:
            continue
        if trade:
            rise = _stretch_rise(gaps, kinds, table, gap, change, neighbors)
            gaps[gap] = grown
            rise += _stretch_rise(gaps, kinds, table, other, -change, neighbors)
        else:
            rise = _one_sided_rise(gaps, kinds, table, kinds[other], gap, -1, gaps[gap], change, neighbors)
            rise += _one_sided_rise(
                gaps, kinds, table, kinds[other], other, 1, gaps[other], -change, neighbors
            )
        if accepts(rise, random[3]):
            gaps[gap], gaps[other] = grown, shrunk
            accepted += 1
        else:
            gaps[gap] = before
    return accepted


@kernel
def _energy_across(
    gaps: Array, kinds: Array, table: EnergyTable, neighbors: int, one: int, but_not: int
) -> float:
    """βU of the pairs that include the particle `one` or have it between them.

    Pairs of which the same is true for the particle `but_not` are left out; −1 leaves out none.
    """
    total = 0.0
    count = len(gaps)
    behind = 0.0
    for back in range(neighbors + 1):
        first = _around(one - back, count)
        behind += gaps[first] if back else 0.0
        if first == but_not or behind * behind >= table.reach_squared:
            break
        distance = behind
        second = one
        for apart in range(back, neighbors + 1):
            if second == but_not or distance * distance >= table.reach_squared:
                break
            total += pair_energy(table, distance * distance, kinds[first], kinds[second]) if apart else 0.0
            distance += gaps[second]
            second = _around(second + 1, count)
    return total


@kernel
def swap_on_ring(
    gaps: Array, kinds: Array, table: EnergyTable, neighbors: int, sizes: Array, randoms: Array
) -> None:
    """Try to swap the kinds of random pairs of particles on a ring, by the Metropolis rule.

    The four gaps beside the two particles make room as the pairs' `sizes` ask. The move is its own reverse. `randoms`
    holds three uniform numbers for each trial.
    """
    count = len(gaps)
    for random in randoms:
        i, j = int(random[0] * count), int(random[1] * count)
        a, b = kinds[i], kinds[j]
        if a == b or _around(i + 1, count) == j or _around(j + 1, count) == i:
            continue
        left_i, right_i = kinds[i - 1], kinds[_around(i + 1, count)]
        left_j, right_j = kinds[j - 1], kinds[_around(j + 1, count)]
        g1, g2 = sizes[b, left_i] - sizes[a, left_i], sizes[b, right_i] - sizes[a, right_i]
        g3, g4 = sizes[a, left_j] - sizes[b, left_j], sizes[a, right_j] - sizes[b, right_j]
        mean = (g1 + g2 + g3 + g4) / 4
        old = (gaps[i - 1], gaps[i], gaps[j - 1], gaps[j])
        new = (old[0] + g1 - mean, old[1] + g2 - mean, old[2] + g3 - mean, old[3] + g4 - mean)
        if min(new) < 0:
            continue
        rise = -_energy_across(gaps, kinds, table, neighbors, i, -1) - _energy_across(
            gaps, kinds, table, neighbors, j, i
        )
        kinds[i], kinds[j] = b, a
        gaps[i - 1], gaps[i], gaps[j - 1], gaps[j] = new
        rise += _energy_across(gaps, kinds, table, neighbors, i, -1) + _energy_across(
            gaps, kinds, table, neighbors, j, i
        )
        if not accepts(rise, random[2]):
            kinds[i], kinds[j] = a, b
            gaps[i - 1], gaps[i], gaps[j - 1], gaps[j] = old


@kernel
def ring_energy(gaps: Array, kinds: Array, table: EnergyTable, neighbors: int) -> float:
    """The total potential energy βU of the particles on a ring."""
    total = 0.0
    count = len(gaps)
    for first in range(count):
        distance = 0.0
        for ahead in range(neighbors):
            distance += gaps[_around(first + ahead, count)]
            if distance * distance >= table.reach_squared:
                break
            total += pair_energy(
                table, distance * distance, kinds[first], kinds[_around(first + ahead + 1, count)]
            )
    return total
