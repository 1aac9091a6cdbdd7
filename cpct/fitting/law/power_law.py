"""The least-squares fit of the percolation law, as a function of its threshold.

    ln σ = ln σ₀ + t·ln(φ − φ_c)

At a given φ_c this is a straight line, so σ₀ and t follow in closed form, and the misfit S(φ_c) = Σ w·(residual)² is
a curve that can be drawn in full: the profile. The threshold is held as its `gap` below the lowest fitted loading,
which keeps its digits when the two are close.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpct.numerics import Array

PARAMETERS = 3
USUAL_EXPONENTS = (1.0, 6.0)  # the universal values are 1.3 and 2; tunneling raises them
_NARROWEST = 1e-12  # the smallest gap that is tried, as a share of the widest
_AT_THE_END = 1e-10  # a best gap within this share of the widest differs from it by rounding alone
_GRID = 120  # gaps in each of the grids that are merged: even, logarithmic, and either side of the best
_ZOOMS, _ZOOM_POINTS = 9, 41  # each zoom narrows the search twentyfold, which ends at the last digits
# In weighing one fit against another, a scatter of ln σ below this is no better than this. No conductivity is
# measured so well, and in made-up data the rounding would decide.
_FINEST_SCATTER = 3e-4
# Percolation has no exponent below 1. In that weighing, a fit with one counts for less: by a Gaussian of this width,
# down to exp(−_MOST_DISTRUST). The fit itself is free.
_BELOW_ONE, _MOST_DISTRUST = 0.1, 4.0


class Lines(NamedTuple):
    """The best straight line at each gap. All have the shape (gaps,)."""

    gap: Array
    exponent: Array
    log_prefactor: Array
    misfit: Array
    centre: Array  # the weighted mean of ln(φ − φ_c)
    spread: Array  # the weighted sum of its squared deviations


@dataclass(frozen=True, eq=False)
class Rise:
    """The points that are fitted, one for each loading, in ascending order."""

    loading: Array
    log_conductivity: Array
    weight: Array

    @property
    def freedom(self) -> int:
        return len(self.loading) - PARAMETERS

    def log_distances(self, gaps: Array) -> Array:
        """ln(φ − φ_c); (gaps, points)."""
        return np.log(self.loading - self.loading[0] + gaps[:, None])

    def lines(self, gaps: Array) -> Lines:
        distances, share = self.log_distances(gaps), self.weight / self.weight.sum()
        centre, level = distances @ share, self.log_conductivity @ share
        across, up = distances - centre[:, None], self.log_conductivity - level
        spread = across**2 @ self.weight
        exponent = (across * up) @ self.weight / spread
        misfit = (up - exponent[:, None] * across) ** 2 @ self.weight
        return Lines(gaps, exponent, level - exponent * centre, misfit, centre, spread)


@dataclass(frozen=True, eq=False)
class Profile:
    rise: Rise
    floor: float  # the lowest threshold that is allowed
    lines: Lines  # from the narrowest gap to the widest, and dense around the best

    @classmethod
    def of(cls, rise: Rise, floor: float) -> "Profile":
        widest = rise.loading[0] - floor
        coarse = gaps_between(_NARROWEST * widest, widest, _GRID)
        best = _best_gap(rise, coarse)
        offsets = np.geomspace(_AT_THE_END, 1, _GRID)
        near = np.clip(best * np.exp([*-offsets, 0, *offsets]), coarse[0], widest)
        return cls(rise, floor, rise.lines(np.union1d(coarse, near)))

    @property
    def best(self) -> Lines:
        """With a number in place of each array."""
        index = np.argmin(self.lines.misfit)
        return Lines(*(column[index] for column in self.lines))

    @property
    def scatter(self) -> float:
        """The standard deviation of ln σ about the law, at a point of weight 1."""
        return math.sqrt(self.best.misfit / self.rise.freedom)

    def threshold(self, gap: Array | float) -> float:
        return self.floor if gap >= self.lines.gap[-1] else float(self.rise.loading[0] - gap)

    def residuals(self) -> Array:
        best = self.best
        law = best.log_prefactor + best.exponent * self.rise.log_distances(np.array([best.gap]))[0]
        return self.rise.log_conductivity - law

    def log_evidence(self) -> float:
        """The log of the likelihood, integrated over φ_c, t, ln σ₀ and the log of the scatter.

        For n points the last three give Γ(m)·(π·S)^(−m)·√(Πw/(Σw·spread)), with m = (n − 2)/2.
        """
        weight, lines = self.rise.weight, self.lines
        power = (len(weight) - 2) / 2
        misfit = lines.misfit + len(weight) * _FINEST_SCATTER**2
        logs = -power * np.log(math.pi * misfit) - np.log(weight.sum() * lines.spread) / 2
        logs -= np.minimum((np.minimum(lines.exponent - 1, 0.0) / _BELOW_ONE) ** 2 / 2, _MOST_DISTRUST)
        heights = np.exp(logs - logs.max())
        area = np.diff(lines.gap) @ (heights[1:] + heights[:-1]) / 2
        return float(math.lgamma(power) + np.log(weight).sum() / 2 + logs.max() + math.log(area))


def gaps_between(narrowest: float, widest: float, count: int) -> Array:
    """An even grid and a logarithmic one together, since a profile may have its features on either."""
    return np.union1d(np.linspace(narrowest, widest, count), np.geomspace(narrowest, widest, count))


def _best_gap(rise: Rise, gaps: Array) -> float:
    widest = float(gaps[-1])
    for _ in range(_ZOOMS):
        index = int(np.argmin(rise.lines(gaps).misfit))
        gaps = np.linspace(gaps[max(index - 1, 0)], gaps[min(index + 1, len(gaps) - 1)], _ZOOM_POINTS)
    best = float(gaps[np.argmin(rise.lines(gaps).misfit)])
    return widest if best > (1 - _AT_THE_END) * widest else best
