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

PARAMETERS = 3  # φ_c, t and σ₀
USUAL_EXPONENTS = (1.0, 6.0)  # the universal values are 1.3 and 2; tunneling raises them
_NARROWEST = 1e-12  # the smallest gap that is tried, as a share of the widest
_AT_THE_END = 1e-10  # a best gap within this share of the widest differs from it by rounding alone
_GRID = 120  # gaps in each of the grids that are merged: even, logarithmic, and either side of the best
_ZOOM_POINTS = 41  # gaps in each finer grid around the best one, which narrows the search twentyfold
_ZOOMS = 9  # so many finer grids reach the last digits of a float
# The evidence, which weighs one fit against another, gives no credit for a scatter of ln σ below this. No conductivity
# is measured so well, and in made-up data the rounding would decide.
_FINEST_SCATTER = 3e-4
# Percolation has no exponent below 1, so a Gaussian in 1 − t of this width lowers the evidence of a fit that has one.
# The fitted exponent itself is free.
_LOW_EXPONENT_WIDTH = 0.1
_LARGEST_LOG_PENALTY = 4.0  # that Gaussian lowers the log of the evidence by no more than this


class Lines(NamedTuple):
    """The best straight line of ln σ against ln(φ − φ_c), for each of several trial thresholds φ_c.

    All arrays have the shape (gaps,), with one entry for each trial threshold.
    """

    gap: Array  # from the threshold up to the lowest fitted loading
    exponent: Array
    log_prefactor: Array
    misfit: Array  # S, the weighted sum of the squared residuals of ln σ
    centre: Array  # the weighted mean of ln(φ − φ_c)
    spread: Array  # the weighted sum of the squared deviations of ln(φ − φ_c) from that mean


@dataclass(frozen=True, eq=False)
class Rise:
    """The points to which the percolation law is fitted, one for each loading, in ascending order.

    All arrays have the shape (points,).
    """

    loading: Array
    log_conductivity: Array
    weight: Array

    @property
    def freedom(self) -> int:
        """The degrees of freedom of the fit: the number of points less the law's three parameters."""
        return len(self.loading) - PARAMETERS

    def log_distances(self, gaps: Array) -> Array:
        """ln(φ − φ_c) of every point for every trial threshold, with the shape (gaps, points).

        `gaps` are the distances of the trial thresholds below the lowest loading.
        """
        return np.log(self.loading - self.loading[0] + gaps[:, None])

    def lines(self, gaps: Array) -> Lines:
        """Fit a weighted straight line to ln σ against ln(φ − φ_c), once for each trial threshold.

        `gaps` are the distances of the trial thresholds below the lowest loading.
        """
        distances = self.log_distances(gaps)
        share = self.weight / self.weight.sum()
        centre = distances @ share
        mean_log = self.log_conductivity @ share
        dx = distances - centre[:, None]
        dy = self.log_conductivity - mean_log
        spread = dx**2 @ self.weight
        exponent = (dx * dy) @ self.weight / spread
        misfit = (dy - exponent[:, None] * dx) ** 2 @ self.weight
        return Lines(gaps, exponent, mean_log - exponent * centre, misfit, centre, spread)


@dataclass(frozen=True, eq=False)
class Profile:
    """The misfit of the percolation law as a function of its threshold, with σ₀ and t fitted anew at each."""

    rise: Rise
    floor: float  # the lowest threshold that is allowed
    lines: Lines  # from the narrowest gap to the widest, and dense around the best

    @classmethod
    def of(cls, rise: Rise, floor: float) -> "Profile":
        """Fit the percolation law to the points `rise` at each of a grid of trial thresholds, and return those fits.

        The grid runs from `floor` up to the lowest loading of the points, and is densest around the best threshold.
        """
        widest = rise.loading[0] - floor
        coarse = gaps_between(_NARROWEST * widest, widest, _GRID)
        best = _best_gap(rise, coarse)
        offsets = np.geomspace(_AT_THE_END, 1, _GRID)
        near = np.clip(best * np.exp([*-offsets, 0, *offsets]), coarse[0], widest)
        return cls(rise, floor, rise.lines(np.union1d(coarse, near)))

    @property
    def best(self) -> Lines:
        """Return the fit of the percolation law at the trial threshold with the least sum of squared residuals.

        It is a `Lines` with one number in place of each array: the exponent, ln σ₀ and so on.
        """
        index = np.argmin(self.lines.misfit)
        return Lines(*(column[index] for column in self.lines))

    @property
    def scatter(self) -> float:
        """The standard deviation of ln σ about the best-fitting law, at a point of weight 1."""
        return math.sqrt(self.best.misfit / self.rise.freedom)

    def threshold(self, gap: Array | float) -> float:
        """Convert a distance `gap` below the lowest fitted loading to the percolation threshold that it stands for.

        The largest distance that was tried gives exactly the lowest allowed threshold, `floor`, without rounding.
        """
        return self.floor if gap >= self.lines.gap[-1] else float(self.rise.loading[0] - gap)

    def residuals(self) -> Array:
        """The measured ln σ minus that of the best-fitting law, at each fitted point."""
        best = self.best
        law = best.log_prefactor + best.exponent * self.rise.log_distances(np.array([best.gap]))[0]
        return self.rise.log_conductivity - law

    def log_evidence(self) -> float:
        """Compute the log of the Bayesian evidence for the law σ = σ₀·(φ − φ_c)^t, by which fits are compared.

        The evidence is the likelihood of the points, integrated over φ_c, t, ln σ₀ and the log of the scatter. For n
        points with the weights w, the last three integrals give Γ(m)·(π·S)^(−m)·√(Πw/(Σw·spread)), with m = (n − 2)/2.
        S is the weighted sum of the squared residuals, and spread that of the squared deviations of ln(φ − φ_c) from
        its mean. The integral over φ_c is done by the trapezoidal rule, with a penalty for exponents below 1.
        """
        weight = self.rise.weight
        lines = self.lines
        power = (len(weight) - 2) / 2
        misfit = lines.misfit + len(weight) * _FINEST_SCATTER**2
        logs = -power * np.log(math.pi * misfit) - np.log(weight.sum() * lines.spread) / 2
        logs -= np.minimum(
            (np.minimum(lines.exponent - 1, 0.0) / _LOW_EXPONENT_WIDTH) ** 2 / 2, _LARGEST_LOG_PENALTY
        )
        heights = np.exp(logs - logs.max())
        area = np.diff(lines.gap) @ (heights[1:] + heights[:-1]) / 2
        return float(math.lgamma(power) + np.log(weight).sum() / 2 + logs.max() + math.log(area))


def gaps_between(narrowest: float, widest: float, count: int) -> Array:
    """Build a grid of trial distances from the percolation threshold up to the lowest fitted loading.

    It ascends from `narrowest` to `widest`, and merges `count` evenly spaced points with `count` logarithmically spaced
    ones, since the fit's residual may have its features on either scale.
    """
    return np.union1d(np.linspace(narrowest, widest, count), np.geomspace(narrowest, widest, count))


def _best_gap(rise: Rise, gaps: Array) -> float:
    """Find the best-fitting percolation threshold, and return its distance below the lowest fitted loading.

    The search for the least sum of squared residuals starts on the grid of distances `gaps`, and zooms in on the best
    point again and again.
    """
    widest = float(gaps[-1])
    for _ in range(_ZOOMS):
        index = int(np.argmin(rise.lines(gaps).misfit))
        gaps = np.linspace(gaps[max(index - 1, 0)], gaps[min(index + 1, len(gaps) - 1)], _ZOOM_POINTS)
    best = float(gaps[np.argmin(rise.lines(gaps).misfit)])
    return widest if best > (1 - _AT_THE_END) * widest else best
