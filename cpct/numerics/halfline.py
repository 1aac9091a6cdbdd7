"""Solve y(r) = f(r) + ∫ k(r, u)·y(u) du on the half line r >= 1, for a kernel that reaches 1 either way.

Collocation on the unit intervals gives a block-tridiagonal system. Far out its blocks repeat, and
the decaying solution obeys y_(n+1) = R·y_n, with R found by logarithmic reduction (Latouche and
Ramaswami). So the domain is never cut short, and the tail keeps its digits.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cpct.numerics import Array
from cpct.numerics.chebyshev import gauss, gauss_basis
from cpct.numerics.pieces import cut

Kernel = Callable[[Array, Array], Array]  # of r − u and of u

_MOST_DOUBLINGS = 60  # of the distance that the reduction spans
_NEGLIGIBLE = 1e-18  # the reduction ends when what it has yet to add is weighted by less than this
_BARELY_DECAYING = 1 - 1e-9  # a solution that keeps this share over a unit of r counts as not decaying
_UNDERFLOW = 1e-305  # a tail below this is left as 0


@dataclass(frozen=True)
class Lattice:
    """The collocation grid for an integral equation on r >= 1: equal panels in each unit interval, with Gauss nodes.

    The equation's kernel k(r, u) may have a jump or a kink where u or r − u is on a panel's edge.
    """

    panels: int
    nodes: int

    @property
    def points(self) -> Array:
        """The collocation points of one unit interval, as offsets from its start in [0, 1]."""
        return ((np.arange(self.panels)[:, None] + gauss(self.nodes)[0]) / self.panels).ravel()

    def blocks(self, kernel: Kernel, start: int) -> Array:
        """Discretise ∫k(r, u)·y(u) du for the collocation points r in [start, start + 1], as three matrices.

        They multiply the values of y on the unit interval before, on that interval, and on the one after. The shape is
        (3, points, points).
        """
        r = start + self.points
        edges = start - 1 + np.arange(3 * self.panels + 1) / self.panels
        pieces = cut(r, np.linspace(-1, 1, 2 * self.panels + 1), edges, self.nodes + 2, hair=1e-13)
        values = kernel(pieces.points, r[pieces.row, None] - pieces.points)
        rule = np.zeros((len(r), 3 * self.panels, self.nodes))
        np.add.at(rule, (pieces.row, pieces.panel), pieces.influence(values, gauss_basis(self.nodes)))
        return rule.reshape(len(r), 3, -1).swapaxes(0, 1)


@dataclass(frozen=True)
class HalfLine:
    """The solution y(r) of an integral equation on r >= 1, which can be evaluated at any distance.

    It holds y on the first few unit intervals, and the matrix that takes y from each later one to the next.
    """

    lattice: Lattice
    first: list[Array]  # y on the first unit intervals
    ratio: Array  # R, which takes y on one interval to y on the next, past those

    @property
    def growth(self) -> float:
        """The factor by which the solution y changes over a unit of r, far out."""
        return float(np.abs(np.linalg.eigvals(self.ratio)).max())

    @property
    def decays(self) -> bool:
        """Whether the solution y of the integral equation is positive and falls off with r.

        That fails if the equation's kernel is positive and too large.
        """
        if not np.isfinite(self.ratio).all() or self.growth >= _BARELY_DECAYING:
            return False
        blocks = [*self.first, *(np.linalg.matrix_power(self.ratio, n) @ self.first[-1] for n in (1, 4, 16))]
        return all(block.sum() >= 0 for block in blocks)

    def __call__(self, r: Array) -> Array:
        """Evaluate the solution y of the integral equation y(r) = f(r) + ∫k(r, u)·y(u) du at ascending r >= 1."""
        lattice = self.lattice
        values = np.zeros_like(r)
        bounds = np.searchsorted(r, np.arange(1, int(r.max(initial=0.0)) + 2))
        block = self.first[0]
        for index in range(len(bounds) - 1):
            block = self.first[index] if index < len(self.first) else self.ratio @ block
            if np.abs(block).max() < _UNDERFLOW and index >= len(self.first):
                break
            rows = slice(bounds[index], bounds[index + 1])
            panel, local = np.divmod((r[rows] - index - 1) * lattice.panels, 1)
            cardinal = gauss_basis(lattice.nodes).cardinal(2 * local - 1)
            values[rows] = (cardinal * block.reshape(lattice.panels, -1)[panel.astype(int)]).sum(axis=1)
        return values

    def first_moment(self) -> float:
        """The first moment of the solution: ∫ r·y dr from 1 to infinity."""
        lattice = self.lattice
        count = len(self.first)
        weights = np.tile(gauss(lattice.nodes)[1], lattice.panels) / lattice.panels
        total = sum(weights @ ((index + lattice.points) * block) for index, block in enumerate(self.first, 1))
        series = np.eye(len(weights)) - self.ratio
        rest = np.linalg.solve(series, self.ratio @ self.first[-1])
        return float(total + weights @ ((count + lattice.points) * rest + np.linalg.solve(series, rest)))


def solve_half_line(kernel: Kernel, source: Array, lattice: Lattice, uniform_from: float = 1.0) -> HalfLine:
    """Solve y(r) = f(r) + ∫ k(r, u)·y(u) du on r >= 1, for a kernel that is 0 where |r − u| > 1.

    `source` is f at the collocation points of `lattice` in [1, 2]; f is 0 further out. From u = `uniform_from` on, k
    depends on r − u alone.
    """
    count = int(np.ceil(uniform_from))
    identity = np.eye(len(source))
    far_ratio = _far_ratio(*lattice.blocks(kernel, count + 1))
    # Inwards, the ratio of each interval to the one before it follows from that of the next.
    ratios = [far_ratio]
    for start in range(count, 1, -1):
        behind, own, ahead = lattice.blocks(kernel, start)
        ratios.insert(0, np.linalg.solve(identity - own - ahead @ ratios[0], behind))
    _, own, ahead = lattice.blocks(kernel, 1)
    first = [np.linalg.solve(identity - own - ahead @ ratios[0], source)]
    for ratio in ratios[:-1]:
        first.append(ratio @ first[-1])
    return HalfLine(lattice, first, far_ratio)


def _far_ratio(behind: Array, own: Array, ahead: Array) -> Array:
    """Find the matrix R with y[n+1] = R·y[n] for the decaying solution of a block-tridiagonal recurrence.

    The recurrence is y[n] = behind·y[n−1] + own·y[n] + ahead·y[n+1], where y[n] holds the solution on the n-th unit
    interval. R is the least solution of R = behind + own·R + ahead·R². It is found by logarithmic reduction, each step
    of which eliminates every other interval.
    """
    identity = np.eye(len(own))
    down, up = np.linalg.solve(identity - own, behind), np.linalg.solve(identity - own, ahead)
    ratio, path = down, up
    for _ in range(_MOST_DOUBLINGS):
        if np.abs(path).max() < _NEGLIGIBLE:
            break
        stay = identity - up @ down - down @ up
        down, up = np.linalg.solve(stay, down @ down), np.linalg.solve(stay, up @ up)
        ratio, path = ratio + path @ down, path @ up
    return ratio
