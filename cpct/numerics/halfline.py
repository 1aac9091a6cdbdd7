"""y(r) = f(r) + ∫ k(r, u)·y(u) du on the half line r >= 1, for a kernel that reaches 1 either way.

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
_NEGLIGIBLE = 1e-18
_BARELY_DECAYING = 1 - 1e-9
_UNDERFLOW = 1e-305


@dataclass(frozen=True)
class Lattice:
    """Each unit interval in equal panels. k may be rough where u or r − u is on a panel's edge."""

    panels: int
    nodes: int

    @property
    def points(self) -> Array:
        """The collocation points in [0, 1]."""
        return ((np.arange(self.panels)[:, None] + gauss(self.nodes)[0]) / self.panels).ravel()

    def blocks(self, kernel: Kernel, start: int) -> Array:
        """What y on the intervals before, at and after `start` adds to the integral at its points."""
        r, edges = start + self.points, start - 1 + np.arange(3 * self.panels + 1) / self.panels
        pieces = cut(r, np.linspace(-1, 1, 2 * self.panels + 1), edges, self.nodes + 2, hair=1e-13)
        values = kernel(pieces.points, r[pieces.row, None] - pieces.points)
        rule = np.zeros((len(r), 3 * self.panels, self.nodes))
        np.add.at(rule, (pieces.row, pieces.panel), pieces.influence(values, gauss_basis(self.nodes)))
        return rule.reshape(len(r), 3, -1).swapaxes(0, 1)


@dataclass(frozen=True)
class HalfLine:
    lattice: Lattice
    first: list[Array]  # y on the first unit intervals
    ratio: Array  # R

    @property
    def growth(self) -> float:
        """The factor by which y changes over a unit of r, far out."""
        return float(np.abs(np.linalg.eigvals(self.ratio)).max())

    @property
    def decays(self) -> bool:
        """Whether y is positive and falls off. With too strong a positive kernel it is not."""
        if not np.isfinite(self.ratio).all() or self.growth >= _BARELY_DECAYING:
            return False
        blocks = [*self.first, *(np.linalg.matrix_power(self.ratio, n) @ self.first[-1] for n in (1, 4, 16))]
        return all(block.sum() >= 0 for block in blocks)

    def __call__(self, r: Array) -> Array:
        """y at sorted r >= 1."""
        lattice, values = self.lattice, np.zeros_like(r)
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
        """∫ r·y dr from 1 to infinity."""
        lattice, count = self.lattice, len(self.first)
        weights = np.tile(gauss(lattice.nodes)[1], lattice.panels) / lattice.panels
        total = sum(weights @ ((index + lattice.points) * block) for index, block in enumerate(self.first, 1))
        series = np.eye(len(weights)) - self.ratio
        rest = np.linalg.solve(series, self.ratio @ self.first[-1])
        return float(total + weights @ ((count + lattice.points) * rest + np.linalg.solve(series, rest)))


def solve_half_line(kernel: Kernel, source: Array, lattice: Lattice, uniform_from: float = 1.0) -> HalfLine:
    """`source` is f at the points of [1, 2]; f is 0 further out. From `uniform_from` on, k ignores u."""
    count, identity = int(np.ceil(uniform_from)), np.eye(len(source))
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
    """The least R with R = behind + own·R + ahead·R². Each step eliminates every other interval."""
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
