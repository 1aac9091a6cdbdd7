"""The distance to the k-th neighbour in 2D and 3D, corrected for the correlation of pairs (an approximation).

Within r of a particle lie n = ρ∫g others on average, with the variance n·(1 + mn), where m is the mean of
g − 1 between two of them. The count is taken to follow the binomial law (m < 0) or the negative
binomial one (m > 0) with these two moments:

    p₀ = (1 + mn)^(−1/m)        p_k = p_(k−1)·n·(1 + (k − 1)·m)/(k·(1 + mn))

The k-th neighbour lies beyond r if the count is below k, so w_k = −d/dr (p₀ + … + p_(k−1)).
For m = 0 this is Poisson's law, which is exact for the ideal gas.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np

from cpct.numerics import Array
from cpct.numerics.chebyshev import Piecewise
from cpct.theory.space.overlaps import Neighborhood

# m is computed at these counts. Past the last, superposition fails, and the variance keeps its share of n.
_COUNTS = np.geomspace(0.05, 6.0, 22)
_LEAST_VARIANCE = 0.1  # the variance of the count is kept above this share of its mean n
_UNCORRELATED = 1e-9  # if every |m| is smaller, the count follows Poisson's law
_STEPS = 6000  # the number of steps in n at which the chances of the counts are tabulated
_SMOOTHING_DEGREE = 7  # of the polynomial in ln n that smooths m


class NeighborCounts:
    """Calculates the distributions of the distance to the first `orders` neighbours of a 2D or 3D fluid.

    The correlation between neighbours is computed once, from the g given here. The distributions may then be taken
    for any g close to it, such as a copy perturbed by its noise.
    """

    def __init__(self, g: Piecewise, density: float, dimension: int, orders: int) -> None:
        self.density = density
        self.dimension = dimension
        self.orders = orders
        fluid = Neighborhood(g, density, dimension)
        self._correlations = np.array([fluid.overlaps(r).correlation for r in fluid.range_for(_COUNTS)])
        self._is_poisson = np.abs(self._correlations).max() < _UNCORRELATED
        widest = 1 + max(self._correlations[-1] * _COUNTS[-1], 0.0)
        self._n = (2 * orders + 40 * widest) * np.linspace(0, 1, _STEPS + 1) ** 2

    @functools.cached_property
    def _fewer(self) -> list[Array]:
        """For each k up to `orders`, the chance of fewer than k neighbours within a distance that holds n on average.

        The chances are tabulated against n. Each is forced to fall as n grows, as a true one does.
        """
        n = self._n
        logs = np.log(_COUNTS)
        smooth = np.polynomial.Chebyshev.fit(logs, self._correlations, _SMOOTHING_DEGREE)
        within = np.clip(n, _COUNTS[0], _COUNTS[-1])
        excess = np.maximum(smooth(np.log(within)) * np.minimum(n, _COUNTS[-1]), _LEAST_VARIANCE - 1)
        m = np.divide(excess, n, out=np.zeros_like(n), where=n > 0) + 1e-30
        return [np.minimum.accumulate(chance) for chance in _cumulated(n, m, self.orders)]

    def at(self, g: Piecewise, r: Array) -> list[Array]:
        """The probability densities w₁, w₂, … of the distance to the first, second, … neighbour, at the points r."""
        fluid = Neighborhood(g, self.density, self.dimension)
        n = np.maximum(fluid.count(r), 1e-300)
        shell = fluid.shell(r)
        if self._is_poisson:
            return [shell * np.exp(k * np.log(n) - n - math.lgamma(k + 1)) for k in range(self.orders)]
        middles = (self._n[1:] + self._n[:-1]) / 2
        return [shell * np.interp(n, middles, -np.diff(f) / np.diff(self._n), right=0.0) for f in self._fewer]

    def means(self, g: Piecewise, edges: Array) -> list[Array]:
        """The probability densities of the distance to the first, second, … neighbour, averaged over each bin."""
        n = np.maximum(Neighborhood(g, self.density, self.dimension).count(edges), 0.0)
        if self._is_poisson:
            fewer = list(_cumulated(n, np.full_like(n, 1e-30), self.orders))
        else:
            fewer = [np.interp(n, self._n, chance) for chance in self._fewer]
        return [np.maximum(-np.diff(chance), 0.0) / np.diff(edges) for chance in fewer]


def _cumulated(n: Array, m: Array, orders: int) -> Iterator[Array]:
    """Yield the chances that a particle has at most 0, 1, …, orders − 1 neighbours within a given distance.

    The number of neighbours has the mean n and the variance n·(1 + mn), and follows the binomial law (m < 0) or the
    negative binomial one (m > 0). A binomial count never exceeds −1/m, so from there on the chance is 1.
    """
    log_chance = -np.log1p(m * n) / m
    total = np.zeros_like(n)
    for k in range(orders):
        total = np.where(1 + k * m > 0, np.minimum(total + np.exp(np.minimum(log_chance, 0.0)), 1.0), 1.0)
        yield total
        log_chance = log_chance + np.log(np.maximum(n * (1 + k * m) / ((k + 1) * (1 + m * n)), 1e-300))
