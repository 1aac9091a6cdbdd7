"""Where repeated convolutions of a piecewise smooth function are not smooth."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cpct.numerics import Array

_SAME = 1e-13  # relative distance within which two sums are one
_MOST = 4000  # kinks, past which no further order above the second is added
_HIGHEST_STRONG = 7  # a kink of a higher order never counts as strong


class Kinks(NamedTuple):
    """The sorted positions at which a function is not smooth, and at each the lowest derivative that may jump.

    That derivative is the kink's order, 0 for a jump of the value. The lower the order, the stronger the kink.
    """

    positions: Array
    orders: Array

    @classmethod
    def of(cls, breaks: Iterable[tuple[float, int]], end: float, highest: int = 15) -> "Kinks":
        """Find the kinks below `end` in all repeated convolutions of a function with itself.

        `breaks` holds a (radius, order) pair for each place where the function is not smooth; the order is that of the
        lowest derivative that jumps. The kinks lie at the sums of the radii, and each convolution adds one order.
        Orders above `highest` are left out.
        """
        pairs = np.array([pair for pair in breaks if 0 < pair[0] < end], dtype=float).reshape(-1, 2)
        by_order = _sums_by_order(pairs, end, highest)
        positions = np.concatenate(by_order)
        orders = np.repeat(np.arange(len(by_order)), [len(level) for level in by_order])
        ascending = np.argsort(positions)
        positions, orders = positions[ascending], orders[ascending]
        # Of sums that differ by rounding alone keep the strongest, and a break itself before any sum.
        group = np.cumsum(np.diff(positions, prepend=0.0) > _SAME * positions)
        is_sum = (positions[:, None] != pairs[:, 0]).all(axis=1)
        ranked = np.lexsort((orders, is_sum, group))
        chosen = ranked[np.diff(group[ranked], prepend=-1) > 0]
        return cls(positions[chosen], orders[chosen])

    def with_stops(self, positions: Array) -> "Kinks":
        """Return a copy with further kinks at these positions, so that a solver ends an interval of its mesh at each.

        They count as jumps of the first derivative, which `strong` always lists.
        """
        both = np.append(self.positions, positions)
        order = np.argsort(both, kind="stable")
        return Kinks(both[order], np.append(self.orders, np.ones(len(positions), dtype=int))[order])

    def strong(self, few: int = 120) -> list[float]:
        """List the positions of the sharpest kinks, at which a solver should always end an interval of its mesh.

        Jumps of the value and of the first derivative always count. Those of higher derivatives, up to the order
        `_HIGHEST_STRONG`, are added order by order while the list stays shorter than `few`.
        """
        counts = np.cumsum(np.bincount(self.orders, minlength=_HIGHEST_STRONG + 1))
        order = max(min(int(np.searchsorted(counts, few)) - 1, _HIGHEST_STRONG), 1)
        return self.positions[self.orders <= order].tolist()

    def strongest_within(self, lower: float, upper: float) -> float | None:
        """Return the position of the sharpest kink strictly between `lower` and `upper`; None if there is no kink.

        The sharpest is the one at which the lowest derivative jumps.
        """
        first, last = self.positions.searchsorted([lower * (1 + _SAME), upper * (1 - _SAME)])
        if first >= last:
            return None
        return float(self.positions[first + self.orders[first:last].argmin()])

    def as_strong_from(self, kink: float, count: int) -> list[float]:
        """List the position `kink` and those of the later kinks that are at least as sharp, at most `count` in all.

        A kink is the sharper, the lower the derivative that jumps there.
        """
        first = int(self.positions.searchsorted(kink))
        return self.positions[first:][self.orders[first:] <= self.orders[first]][:count].tolist()


def _sums_by_order(pairs: Array, end: float, highest: int) -> list[Array]:
    """List the positions below `end` of the kinks in a function's repeated convolutions with itself, by their order.

    A kink's order is that of the lowest derivative that jumps, and there is one array for each order from 0 on. `pairs`
    holds the (radius, order) of each of the function's own kinks. Kinks of the orders m and n, convolved, leave one of
    the order m + n + 1 at the sum of their radii.
    """
    by_order = [pairs[pairs[:, 1] == 0, 0]]
    for order in range(1, highest + 1):
        sums = [by_order[order - 1 - int(n)] + radius for radius, n in pairs.tolist() if n < order]
        level = np.concatenate([[0.0], pairs[pairs[:, 1] == order, 0], *sums])
        level.sort()
        previous, level = level[:-1], level[1:]
        level = level[(level < end) & (level - previous > _SAME * level)]
        if order > 2 and len(level) + sum(map(len, by_order)) > _MOST:
            break
        by_order.append(level)
    return by_order


def broken_line_breaks(x: Array, y: Array) -> dict[float, int]:
    """Find where the linear interpolant of the sorted points (x, y) is not smooth, as a dict from x to an order.

    The order is 1 where the line bends, and 0 where it steps because x repeats.
    """
    width = np.diff(x)
    rise = np.diff(y)
    slope = np.divide(rise, width, out=np.zeros_like(rise), where=width > 0)
    bend = np.abs(np.diff(slope)) * np.maximum(width[1:], width[:-1])
    bends = x[1:-1][bend > 1e-13 * (1 + np.abs(y[1:-1]))]
    steps = x[1:][(width == 0) & (rise != 0)]
    return dict.fromkeys(bends.tolist(), 1) | dict.fromkeys(steps.tolist(), 0)
