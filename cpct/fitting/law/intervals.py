"""Confidence intervals from the profile of the misfit.

A threshold φ_c is tested by z² = (S(φ_c) − S_min)/s², where s² = S_min/(n − 3) is the scatter, and z follows Student's
distribution. σ₀ and t are fitted anew at each φ_c, so the interval includes their correlation with it.

The best fit cannot lie below the plateau's last row. If φ_c is a standard errors above that bound, a fit that would
have been x > a errors too low stops there and gives z² = 2ax − a². The test allows for that, as Feldman and Cousins's
does; otherwise an interval near the bound would be too wide.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from cpct.fitting.law.power_law import Lines, Profile, gaps_between
from cpct.numerics import EPSILON, Array

CONFIDENCE = 0.95
ONE_ERROR = math.erf(math.sqrt(0.5))  # the confidence of ± one standard error
_FINE_GRID = 1000  # even steps, and as many logarithmic ones, on which the ends of an interval are found
_ROUNDING = 100 * EPSILON  # the rounding error of ln σ, below which no scatter is taken to lie


class Interval(NamedTuple):
    low: float
    high: float

    def error_of(self, value: float) -> float:
        """One error for a lopsided interval: the root mean square of the distances from `value` to its two ends."""
        return math.hypot(value - self.low, self.high - value) / math.sqrt(2)


class Intervals(NamedTuple):
    """The confidence intervals of the percolation law's three parameters, all at one confidence."""

    threshold: Interval
    exponent: Interval
    log_prefactor: Interval


def intervals(profiles: Sequence[Profile], confidence: float) -> Intervals:
    """Compute confidence intervals for the threshold φ_c, the exponent t and ln σ₀ that span those of several fits.

    Each of the `profiles` is a fit of the percolation law that begins at a different loading. Whichever is right, the
    true threshold can fall outside the joint interval only on the side that faces away from the other fits. So with
    several fits, the threshold of each gets a one-sided test.
    """
    thresholds = [
        _threshold_interval(profile, confidence, is_alone=len(profiles) == 1) for profile in profiles
    ]
    exponents, prefactors = zip(*(_line_intervals(profile, confidence) for profile in profiles), strict=True)
    return Intervals(_spanning(thresholds), _spanning(exponents), _spanning(prefactors))


def _spanning(parts: Sequence[Interval]) -> Interval:
    """The narrowest interval that contains all the given intervals."""
    return Interval(min(part.low for part in parts), max(part.high for part in parts))


def _scatter(profile: Profile) -> float:
    """The scatter of ln σ about the fitted law, but at least the rounding error, so that one can divide by it."""
    return max(profile.scatter, _ROUNDING)


def _z(profile: Profile, lines: Lines) -> Array:
    """Compute by how many standard errors each trial threshold fits the conductivities worse than the best one.

    This is z = √(S − S_min)/s, where S is the weighted sum of the squared residuals of ln σ at the trial threshold,
    S_min its least value, and s the scatter about the best fit.
    """
    return np.sqrt(np.maximum(lines.misfit - profile.best.misfit, 0.0)) / _scatter(profile)


def _refined(profile: Profile, inside: Array) -> Lines:
    """Fit the percolation law again on a fine grid of thresholds, to locate the ends of a confidence interval.

    The mask `inside` marks those trial thresholds of `profile` that lie within the interval. The fine grid reaches one
    trial threshold beyond them on either side, and includes the best-fitting one. Returns the fit at each grid point.
    """
    gaps = profile.lines.gap
    first, last = np.flatnonzero(inside | (gaps == profile.best.gap))[[0, -1]]
    fine = gaps_between(gaps[max(first - 1, 0)], gaps[min(last + 1, len(gaps) - 1)], _FINE_GRID)
    return profile.rise.lines(np.union1d(fine, [profile.best.gap]))


def _threshold_interval(profile: Profile, confidence: float, is_alone: bool) -> Interval:
    """Compute the confidence interval of the percolation threshold: the trial values that Student's t-test accepts.

    The test compares the misfit at each trial threshold with that of the best fit. It is two-sided if `is_alone`, which
    says that no fit that begins at another loading competes with this one. Otherwise it is one-sided.
    """

    def accepted(lines: Lines) -> Array:
        """Mark the trial percolation thresholds that fit the data well enough to lie in the confidence interval.

        Returns a boolean for each, by Student's t-test. The best-fitting threshold always passes.
        """
        z = _z(profile, lines)
        freedom = profile.rise.freedom
        chance = stdtr(freedom, -z)  # of a best fit so far above the truth
        if is_alone:
            a = np.maximum(_errors_above_the_floor(profile, lines), EPSILON)
            chance += stdtr(freedom, -np.where(z > a, (z**2 + a**2) / (2 * a), z))
        return (chance > 1 - confidence) | (lines.gap == profile.best.gap)

    lines = _refined(profile, accepted(profile.lines))
    gaps = lines.gap[accepted(lines)]
    return Interval(profile.threshold(gaps[-1]), profile.threshold(gaps[0]))


def _errors_above_the_floor(profile: Profile, lines: Lines) -> Array:
    """Compute by how many standard errors each trial percolation threshold lies above the lowest allowed one.

    That is how much worse, in standard errors, the lowest threshold would fit if the data followed the trial
    threshold's law exactly. It is the a in z² = 2ax − a², by which the test of a threshold allows for the bound.
    """
    rise = profile.rise
    at_floor = profile.lines  # whose last entry is for the lowest allowed threshold
    trial = rise.log_distances(lines.gap) - lines.centre[:, None]
    lowest = rise.log_distances(at_floor.gap[-1:]) - at_floor.centre[-1]
    slopes = (trial * lowest) @ rise.weight / at_floor.spread[-1]
    misfit = lines.exponent**2 * ((trial - slopes[:, None] * lowest) ** 2 @ rise.weight)
    return np.sqrt(misfit) / _scatter(profile)


def _line_intervals(profile: Profile, confidence: float) -> tuple[Interval, Interval]:
    """Compute the confidence intervals of the exponent t and of ln σ₀ in the law σ = σ₀·(φ − φ_c)^t.

    Each holds all the values of its parameter for which, at some threshold φ_c, the fit is not significantly worse than
    the best one by Student's t-test. A law that falls is no percolation law, so the interval of t is cut off at 0.
    """
    quantile = stdtrit(profile.rise.freedom, (1 + confidence) / 2)
    lines = _refined(profile, _z(profile, profile.lines) <= quantile)
    inside = (_z(profile, lines) <= quantile) | (lines.gap == profile.best.gap)
    lines = Lines(*(column[inside] for column in lines))
    room = _scatter(profile) * np.sqrt(np.maximum(quantile**2 - _z(profile, lines) ** 2, 0.0))

    def extremes(values: Array, variances: Array) -> Interval:
        """Compute the confidence interval of the percolation law's exponent t, or of its ln σ₀, over all thresholds.

        `values` are the parameter's best values at the trial thresholds that fit acceptably, and `variances` their
        variances for a scatter of 1. The result spans the ranges that the parameter may have at each of them.
        """
        arms = room * np.sqrt(variances)
        return Interval(float((values - arms).min()), float((values + arms).max()))

    exponent = extremes(lines.exponent, 1 / lines.spread)
    return (
        Interval(max(exponent.low, 0.0), max(exponent.high, 0.0)),
        extremes(lines.log_prefactor, 1 / profile.rise.weight.sum() + lines.centre**2 / lines.spread),
    )
