"""Find where a series crosses the wanted value, with the error of that place, and propose the points that narrow it.

A bracket is two points whose results lie clearly on either side of the value, with those between them, which cannot be
told from it. The answer is where the line or the parabola through these points has the value. Its error has two parts:

- sampling: the error of that curve there, propagated from those of the points, over its slope;
- interpolation: how far the answer moves if a term of the next degree bends the curve through the next point outside.

Halving the bracket would end with two points that differ by noise alone, and so know no slope. Instead the search aims
at one point on the answer and one to each side, several errors away.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.roots import bracketed_root
from cpct.sweeps.target.series import CLEARLY, Probe, Series

# The points beside the answer lie this many sampling errors from it, which gives the slope to 10%.
_FLANK = 7.0
_NEAR_ENOUGH = 1.7  # a point whose distance is within this factor of that serves as well
_ON_IT = 1.5  # a point within this many sampling errors of the answer counts as lying on it
_SMALL_BESIDE = 1 / 3  # an interpolation error of this share of the sampling error adds 5% to the total
_MOST_ALIKE = 6  # with so many points that cannot be told from the value, more would not narrow the bracket
_SIMILAR_SLOPES = 3.0  # slopes within this factor belong to one smooth curve
_NOISE = 2.0  # a bend of the curve counts as far as it exceeds this many of its own errors
# Without noise, the search ends with a bracket and an error of these sizes along the scale. The error must also be a
# small share of the bracket, as it is for a smooth curve, and is not for a staircase or for noise of unknown size.
_NARROW = 1e-2
_PRECISE = 1e-5
_SHARE_IF_SMOOTH = 1e-2
_SHORTEST_GAP = 0.03  # a gap between points is not halved if it is a smaller share of the bracket
_MOST_NARROWING = 1e3  # a round narrows the bracket by no more than about this factor


class Bracket(NamedTuple):
    """Two points whose results lie clearly on either side of the wanted value, with those between them."""

    low: Probe  # the one with the lower value of the key
    high: Probe
    alike: list[Probe]  # those between, whose results cannot be told from the value
    holes: list[Probe]  # those between that have no result

    @property
    def probes(self) -> list[Probe]:
        """The points of the bracket that have a result."""
        return [self.low, *self.alike, self.high]

    @property
    def width(self) -> float:
        return self.high.place - self.low.place


class Crossing(NamedTuple):
    """Where a bracket has the wanted value, and the two parts of the error of that; all along the key's scale."""

    bracket: Bracket
    probes: Sequence[Probe]  # those from which the place was interpolated
    place: float
    sampling: float
    interpolation: float
    # If no smooth curve joins the points, as across a jump, `interpolation` reaches to the bracket's further end.
    is_smooth: bool

    @property
    def is_precise(self) -> bool:
        """Whether the points have next to no noise, and lie so close on a smooth curve that the search is done."""
        width = self.bracket.width
        error = math.hypot(self.sampling, self.interpolation)
        return self.is_smooth and width <= _NARROW and error <= min(_PRECISE, _SHARE_IF_SMOOTH * width)


def brackets_of(series: Series) -> list[Bracket]:
    """Find each stretch over which the results pass the wanted value, in the order of the key."""
    known = series.with_results
    clear = [index for index, probe in enumerate(known) if probe.side_of(series.wanted)]
    brackets = []
    for first, last in itertools.pairwise(clear):
        low, high = known[first], known[last]
        if low.side_of(series.wanted) != high.side_of(series.wanted):
            between = [probe for probe in series.probes if low.place < probe.place < high.place]
            holes = [probe for probe in between if not probe.has_a_result]
            brackets.append(Bracket(low, high, known[first + 1 : last], holes))
    return brackets


class _Curve:
    """The line through two points of a bracket, or the least-squares parabola through more, less the wanted value.

    Its argument runs from 0 at the bracket's low end to 1 at the high one, and it rises between them. The points
    have equal weights: errors from a few samples are noisy, and are smallest where a result happens to be low.
    """

    def __init__(self, series: Series, bracket: Bracket, probes: Sequence[Probe]) -> None:
        self._series = series
        self._bracket = bracket
        self.is_logarithmic = series.suits_logarithms(probes)
        self._at, self.heights, self._errors = np.array([self.point(each) for each in probes]).T
        self._terms = min(len(self._at), 3)
        # Each row gives one coefficient of the polynomial as a weighted sum of the heights.
        self._solution = np.linalg.pinv(np.vander(self._at, self._terms))

    def point(self, probe: Probe) -> tuple[float, float, float]:
        """The argument, the height and the error of a point, in the terms of this curve."""
        bracket = self._bracket
        miss, error = self._series.miss(probe, self.is_logarithmic)
        rising = bracket.high.side_of(self._series.wanted)
        return (probe.place - bracket.low.place) / bracket.width, rising * miss, error

    def _weights(self, at: float) -> Array:
        """The weight of each of the bracket's points in the curve's height at this argument."""
        return np.vander([at], self._terms)[0] @ self._solution

    def _error_of_a_sum(self, errors: Array) -> float:
        """The error of a sum, from the signed errors of its terms."""
        return math.hypot(*errors) if self._series.is_simulated else abs(float(errors.sum()))

    def height(self, at: float) -> float:
        return float(self._weights(at) @ self.heights)

    def error(self, at: float) -> float:
        return self._error_of_a_sum(self._weights(at) * self._errors)

    def fits(self) -> bool:
        """Whether the curve passes the bracket's points as closely as their errors allow."""
        misfit = math.hypot(
            *(self.height(at) - height for at, height in zip(self._at, self.heights, strict=True))
        )
        return len(self._at) == self._terms or misfit <= CLEARLY * math.hypot(*self._errors)

    def slope(self, at: float) -> float:
        return float(np.polyval(np.polyder(self._solution @ self.heights), at))

    def slope_error(self, at: float) -> float:
        """The error of the parabola's slope at this argument."""
        return self._error_of_a_sum(np.array([2 * at, 1, 0])[-self._terms :] @ self._solution * self._errors)

    def slope_to(self, neighbour: Probe) -> float:
        """The slope of the line from the nearer end of the bracket to a point outside it."""
        at, height, _ = self.point(neighbour)
        end = 0 if at < 0 else -1
        return float((height - self.heights[end]) / (at - self._at[end]))

    def bend(self, at: float, neighbour: Probe) -> float:
        """How far the height at `at` changes, beyond noise, if one more term takes the curve through a neighbour."""

        def next_term(argument: float) -> float:
            """The polynomial of the next degree that leaves the fit to the bracket's own points as it is."""
            return float(argument**self._terms - self._weights(argument) @ self._at**self._terms)

        outside, height, error = self.point(neighbour)
        share = next_term(at) / next_term(outside)
        change = share * (height - self.height(outside))
        noise = self._error_of_a_sum(share * np.append(-self._weights(outside) * self._errors, error))
        return math.copysign(math.sqrt(max(change**2 - (_NOISE * noise) ** 2, 0.0)), change)


def crossing_in(series: Series, bracket: Bracket) -> Crossing:
    """Interpolate the place at which the results of a bracket have the wanted value.

    Noise decides which points end a bracket, and favours those that make it look steep. So a second curve is laid
    through all points near the first one's answer, wherever their results lie.
    """
    first = _interpolated(series, bracket, bracket.probes)
    reach = _NEAR_ENOUGH * _FLANK * first.sampling
    near = [
        probe
        for probe in series.with_results
        if probe in first.probes or (abs(probe.place - first.place) <= reach and probe.side_of(0.0))
    ]
    second = _interpolated(series, bracket, near)
    return second if second.is_smooth else first


def _interpolated(series: Series, bracket: Bracket, probes: Sequence[Probe]) -> Crossing:
    """Lay a curve through these points in and around a bracket, and find where it has the wanted value."""
    curve = _Curve(series, bracket, probes)
    known = series.with_results
    outside = [*known[: known.index(probes[0])][-1:], *known[known.index(probes[-1]) + 1 :][:1]]
    neighbours = [each for each in outside if each.result > 0 or not curve.is_logarithmic]
    start, stop = (curve.point(each)[0] for each in (probes[0], probes[-1]))
    # A point without an error among others with one lies on a plateau, which ends at an unknown place.
    is_one_branch = len({bool(probe.error) for probe in probes}) == 1
    if is_one_branch and curve.fits() and curve.height(start) < 0 < curve.height(stop):
        root = start + bracketed_root(lambda way: curve.height(start + way), 0.0, stop - start)
        slope = curve.slope(root)
        chord = float(curve.heights[-1] - curve.heights[0]) / (stop - start)
        # A parabola that levels off within its own points says nothing of the true curve between them.
        flattest = min(curve.slope(end) + curve.slope_error(end) for end in (start, stop))
        slopes = [flattest] if len(probes) > 2 else [curve.slope_to(each) for each in neighbours]
        if any(chord / _SIMILAR_SLOPES < each < chord * _SIMILAR_SLOPES for each in slopes):
            moves = [-curve.bend(root, each) / slope for each in neighbours] or [0.0]
            best = min(max(root + float(np.mean(moves)), 0.0), 1.0)
            return Crossing(
                bracket,
                probes,
                bracket.low.place + best * bracket.width,
                sampling=curve.error(root) / slope * bracket.width,
                interpolation=max(map(abs, moves)) * bracket.width,
                is_smooth=True,
            )
    place = _dividing_place(series, bracket)
    reach = max(place - bracket.low.place, bracket.high.place - place)
    return Crossing(bracket, probes, place, 0.0, reach, is_smooth=False)


def _dividing_place(series: Series, bracket: Bracket) -> float:
    """The place in a bracket that leaves the fewest of its points on the wrong side of the wanted value.

    It is the middle of a gap between two of them or, if several gaps do equally well, of those.
    """
    probes = bracket.probes
    rising = bracket.high.side_of(series.wanted)
    sides = np.sign([rising * (probe.result - series.wanted) for probe in probes])
    wrong = np.cumsum(sides)[:-1]  # but for a constant: the points above before each gap, and below after it
    gaps = np.flatnonzero(wrong == wrong.min())
    return (probes[gaps[0]].place + probes[gaps[-1] + 1].place) / 2


def narrowing_values(series: Series, crossing: Crossing) -> list[float]:
    """The values of the key to run next, in order to improve a crossing; none once that is done, or cannot be."""
    bracket = crossing.bracket
    if crossing.is_precise or len(bracket.alike) >= _MOST_ALIKE:
        return []
    if crossing.is_smooth and not bracket.holes:
        if values := series.new_values(_around(series, crossing)):
            return values
        if crossing.sampling and crossing.interpolation <= _SMALL_BESIDE * crossing.sampling:
            return []
    return series.new_values(_in_the_gaps(bracket, series.finest)) if bracket.width > series.finest else []


def _around(series: Series, crossing: Crossing) -> list[float]:
    """The places that a smooth crossing still lacks: one to each side of it and, if noise sets its error, one on it."""
    bracket = crossing.bracket
    offsets = [probe.place - crossing.place for probe in series.probes]
    flank = _FLANK * crossing.sampling
    distance = max(2 * crossing.interpolation, bracket.width / _MOST_NARROWING)
    if distance > flank:
        ends = (end.place - crossing.place for end in (bracket.low, bracket.high))
        lacking = [math.copysign(distance, end) for end in ends if abs(end) > _NEAR_ENOUGH * distance]
    else:
        lacking = [
            side * flank
            for side in (-1, 1)
            if any(side * offset > flank for offset in offsets)
            and not any(flank / _NEAR_ENOUGH < side * offset < flank * _NEAR_ENOUGH for offset in offsets)
        ]
        if min(map(abs, offsets)) > _ON_IT * crossing.sampling:
            lacking.append(0.0)
    return [crossing.place + offset for offset in lacking]


def _in_the_gaps(bracket: Bracket, finest: float) -> Sequence[float]:
    """Two places that divide a bracket: at its thirds, or in the middles of the widest gaps between its points.

    A gap between two points without a result is left alone.
    """
    probes = sorted([*bracket.probes, *bracket.holes], key=lambda probe: probe.place)
    if len(probes) == 2:
        return [bracket.low.place + third * bracket.width / 3 for third in (1, 2)]
    gaps = [
        (second.place - first.place, (first.place + second.place) / 2)
        for first, second in itertools.pairwise(probes)
        if first.has_a_result or second.has_a_result
    ]
    shortest = max(finest, _SHORTEST_GAP * bracket.width)
    return [middle for width, middle in sorted(gaps)[-2:] if width > shortest]
