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
_FINE_GRID = 1000
_ROUNDING = 100 * EPSILON  # of ln σ: the least scatter


class Interval(NamedTuple):
    low: float
    high: float

    def error_of(self, value: float) -> float:
        """The root mean square of the two arms."""
        return math.hypot(value - self.low, self.high - value) / math.sqrt(2)


class Intervals(NamedTuple):
    threshold: Interval
    exponent: Interval
    log_prefactor: Interval


def intervals(profiles: Sequence[Profile], confidence: float) -> Intervals:
    """They span those of all the profiles, each of which is for one choice of the fitted rows.

    Whichever choice is right, the threshold can then escape only on its far side from the others. So with several,
    each is tested on one side.
    """
    thresholds = [_of_threshold(profile, confidence, is_alone=len(profiles) == 1) for profile in profiles]
    exponents, prefactors = zip(*(_of_line(profile, confidence) for profile in profiles), strict=True)
    return Intervals(_spanning(thresholds), _spanning(exponents), _spanning(prefactors))


def _spanning(parts: Sequence[Interval]) -> Interval:
    return Interval(min(part.low for part in parts), max(part.high for part in parts))


def _scatter(profile: Profile) -> float:
    return max(profile.scatter, _ROUNDING)


def _z(profile: Profile, lines: Lines) -> Array:
    return np.sqrt(np.maximum(lines.misfit - profile.best.misfit, 0.0)) / _scatter(profile)


def _refined(profile: Profile, inside: Array) -> Lines:
    """On a fine grid that just spans the gaps of the profile that are `inside`, and has the best one."""
    gaps = profile.lines.gap
    first, last = np.flatnonzero(inside | (gaps == profile.best.gap))[[0, -1]]
    fine = gaps_between(gaps[max(first - 1, 0)], gaps[min(last + 1, len(gaps) - 1)], _FINE_GRID)
    return profile.rise.lines(np.union1d(fine, [profile.best.gap]))


def _of_threshold(profile: Profile, confidence: float, is_alone: bool) -> Interval:
    def accepted(lines: Lines) -> Array:
        z, freedom = _z(profile, lines), profile.rise.freedom
        chance = stdtr(freedom, -z)  # of a best fit so far above the truth
        if is_alone:
            a = np.maximum(_errors_above_the_floor(profile, lines), EPSILON)
            chance += stdtr(freedom, -np.where(z > a, (z**2 + a**2) / (2 * a), z))
        return (chance > 1 - confidence) | (lines.gap == profile.best.gap)

    lines = _refined(profile, accepted(profile.lines))
    gaps = lines.gap[accepted(lines)]
    return Interval(profile.threshold(gaps[-1]), profile.threshold(gaps[0]))


def _errors_above_the_floor(profile: Profile, lines: Lines) -> Array:
    """a: the z that the lowest allowed threshold would have, if each of these laws were the data."""
    rise, at_floor = profile.rise, profile.lines
    own = rise.log_distances(lines.gap) - lines.centre[:, None]
    lowest = rise.log_distances(at_floor.gap[-1:]) - at_floor.centre[-1]
    slopes = (own * lowest) @ rise.weight / at_floor.spread[-1]
    misfit = lines.exponent**2 * ((own - slopes[:, None] * lowest) ** 2 @ rise.weight)
    return np.sqrt(misfit) / _scatter(profile)


def _of_line(profile: Profile, confidence: float) -> tuple[Interval, Interval]:
    """Of t and of ln σ₀: as far as each can go, at any threshold, before z reaches its quantile.

    A law that falls is no percolation law, so t ends at 0.
    """
    quantile = stdtrit(profile.rise.freedom, (1 + confidence) / 2)
    lines = _refined(profile, _z(profile, profile.lines) <= quantile)
    inside = (_z(profile, lines) <= quantile) | (lines.gap == profile.best.gap)
    lines = Lines(*(column[inside] for column in lines))
    room = _scatter(profile) * np.sqrt(np.maximum(quantile**2 - _z(profile, lines) ** 2, 0.0))

    def reach(values: Array, variances: Array) -> Interval:
        arms = room * np.sqrt(variances)
        return Interval(float((values - arms).min()), float((values + arms).max()))

    exponent = reach(lines.exponent, 1 / lines.spread)
    return (
        Interval(max(exponent.low, 0.0), max(exponent.high, 0.0)),
        reach(lines.log_prefactor, 1 / profile.rise.weight.sum() + lines.centre**2 / lines.spread),
    )
