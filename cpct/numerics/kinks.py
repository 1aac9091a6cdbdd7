"""Where repeated convolutions of a piecewise smooth function are not smooth."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cpct.numerics import Array

_SAME = 1e-13  # relative distance within which two sums are one
_MOST = 4000


@dataclass(frozen=True)
class Kinks:
    """Sorted positions, and at each the lowest derivative that may jump."""

    positions: Array
    orders: Array

    @classmethod
    def of(cls, breaks: Iterable[tuple[float, int]], end: float, highest: int = 15) -> "Kinks":
        """The sums below `end` of the (radius, order) breaks; each convolution adds one order."""
        pairs = np.array([pair for pair in breaks if 0 < pair[0] < end], dtype=float).reshape(-1, 2)
        by_order = [pairs[pairs[:, 1] == 0, 0]]
        for order in range(1, highest + 1):
            sums = [by_order[order - 1 - int(n)] + radius for radius, n in pairs if n < order]
            level = np.sort(np.concatenate([pairs[pairs[:, 1] == order, 0], *sums]))
            level = level[(level < end) & (np.diff(level, prepend=0.0) > _SAME * level)]
            if order > 2 and len(level) + sum(map(len, by_order)) > _MOST:
                break
            by_order.append(level)
        positions = np.concatenate(by_order)
        orders = np.repeat(np.arange(len(by_order)), list(map(len, by_order)))
        ranked = np.argsort(positions)
        positions, orders = positions[ranked], orders[ranked]
        # Of sums that differ by rounding alone keep the strongest, and a break itself before any sum.
        group = np.cumsum(np.diff(positions, prepend=0.0) > _SAME * positions)
        ranked = np.lexsort((orders, (positions[:, None] != pairs[:, 0]).all(axis=1), group))
        chosen = ranked[np.diff(group[ranked], prepend=-1) > 0]
        return cls(positions[chosen], orders[chosen])

    def with_stops(self, positions: Array) -> "Kinks":
        """These kinks and further ones, which count as strong."""
        both = np.append(self.positions, positions)
        order = np.argsort(both, kind="stable")
        return Kinks(both[order], np.append(self.orders, np.ones(len(positions), dtype=int))[order])

    def strong(self, few: int = 120) -> list[float]:
        """The kinks that are worth an edge without a trial: the lowest orders, while they are few."""
        counts = np.cumsum(np.bincount(self.orders, minlength=8))
        order = max(min(int(np.searchsorted(counts, few)) - 1, 7), 1)
        return self.positions[self.orders <= order].tolist()

    def strongest_within(self, lower: float, upper: float) -> float | None:
        first, last = np.searchsorted(self.positions, [lower * (1 + _SAME), upper * (1 - _SAME)])
        if first >= last:
            return None
        return float(self.positions[first + np.argmin(self.orders[first:last])])


def broken_line_breaks(x: Array, y: Array) -> dict[float, int]:
    """Where the broken line through the sorted rows bends (order 1), or steps because x repeats (order 0)."""
    width, rise = np.diff(x), np.diff(y)
    slope = np.divide(rise, width, out=np.zeros_like(rise), where=width > 0)
    bend = np.abs(np.diff(slope)) * np.maximum(width[1:], width[:-1])
    bends = x[1:-1][bend > 1e-13 * (1 + np.abs(y[1:-1]))]
    return dict.fromkeys(bends.tolist(), 1) | dict.fromkeys(x[1:][(width == 0) & (rise != 0)].tolist(), 0)
