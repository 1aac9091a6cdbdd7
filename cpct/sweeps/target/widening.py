"""Propose points for a series that does not pass the wanted value yet, and say when it is out of reach.

The series grows at each end at which it does not move away from the value. Once neither end can grow, the search looks
around the point that comes nearest, in case a peak between two points passes the value.
"""

import enum
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from cpct.sweeps.target.series import CLEARLY, Probe, Scale, Series

# Steps along the scale, and so logarithms of factors. A step is at most twice the way that the search has come.
_FIRST_STEP = math.log(2)
_LONGEST_STEP = math.log(10)
_SHORTEST_STEP = 0.05
_FURTHEST = math.log(1e6)  # from the listed values
_FURTHEST_IF_FLAT = math.log(1e3)  # the same, as long as the quantity has not changed
_PLATEAU = 3  # so many points with the very same result end a series that had changed before
_OVERSHOOT = (
    1.3  # a step goes this many times as far as the trend says, so that it is likely to pass the value
)
_STEADY = 1.2  # a slope that grows by less than this factor from step to step does not herald a divergence
# A run may take this many times the effort of the largest listed one, or this many particles and links in all its
# samples, which take some seconds.
_MOST_EFFORT = 20.0
_SMALL_EFFORT = 3e6
_STEEPEST_EFFORT = (
    3.0  # particles and links grow at most as this power of the key, as a volume does with a length
)
_HALVINGS = 30  # that find the bound of a key's allowed values
_AT_A_BOUND = 1e-7  # it is the roundest number within this step of what they find


class Obstacle(enum.Enum):
    """Why a series does not grow at one of its ends. Each value completes the sentence "Above 0.3, ..."."""

    RECEDES = "it moves away from that value"
    STAYS = "it no longer changes"
    TOO_SLOW = "it changes too slowly to get there"
    FLAT = "the search ends, since nothing has changed over a factor of more than 1000"
    TOO_FAR = "the search ends, more than a factor of a million from where it began"
    BOUND = "the config takes no values"
    NO_RESULT = "the runs fail, or have no number for it"
    TOO_LARGE = "the runs grow too large to be started unasked; list such values in [sweep] to go on"


class End(NamedTuple):
    """One end of a series: its last point with a result, and the value of the key to run next, or why there is none."""

    last: Probe
    onward: float | Obstacle


def widening_values(series: Series) -> list[float]:
    """The values of the key to run next, in order to pass the wanted value; none if it is out of reach."""
    onward = [end_of(series, direction).onward for direction in (-1, 1)]
    values = [each for each in onward if not isinstance(each, Obstacle)]
    return values or series.new_values(_around_a_peak(series))


def end_of(series: Series, direction: int) -> End:
    """Decide how a series goes on at its lower end, for a `direction` of −1, or at its upper end, for 1."""
    probes = list(series.probes[::direction])
    known = [probe for probe in probes if probe.has_a_result]
    last = (known or probes)[-1]
    earlier = next((each for each in reversed(known) if last.side_of(each.result, each.error)), None)
    if earlier and last.side_of(earlier.result) == last.side_of(series.wanted):
        return End(last, Obstacle.RECEDES)
    if earlier and len({probe.result for probe in known[-_PLATEAU:]}) == 1:
        return End(last, Obstacle.STAYS)

    scale = series.scale
    gone = max(direction * last.place - max(direction * scale.place(each) for each in series.listed), 0.0)
    step = min(max(_FIRST_STEP, 2 * gone), _LONGEST_STEP)
    if earlier:
        step = min(step, max(_step_by_the_trend(series, earlier, last), _SHORTEST_STEP, gone / 2))
    room = (_FURTHEST if earlier else _FURTHEST_IF_FLAT) - gone
    obstacle = Obstacle.TOO_FAR if earlier else Obstacle.FLAT
    if beyond := probes[probes.index(last) + 1 :]:
        room = abs(beyond[0].place - last.place)
        obstacle = Obstacle.NO_RESULT
        step = min(step, room / 2)
    elif (bound := _bound(scale, last.place, last.place + direction * step)) is not None:
        room = abs(scale.place(bound) - last.place)
        obstacle = Obstacle.BOUND
        step = room if scale.allows(bound) else room / 2
    if room <= series.finest:
        return End(last, obstacle)
    # Runs may fail because the quantity diverges, which shows only in steps as short as the way that is left.
    can_be_judged = not beyond or (len(known) > 1 and room <= abs(last.place - known[-2].place))
    if can_be_judged and _is_hopeless(series, known, room):
        return End(last, Obstacle.TOO_SLOW)

    while _is_too_large(series, probes[: probes.index(last) + 1], step):
        if (step := step / 2) < _SHORTEST_STEP:
            return End(last, Obstacle.TOO_LARGE)
    values = series.new_values([last.place + direction * step])
    if scale.is_whole and not values and (next_whole := last.value + direction) > 0:
        values = series.new_values([scale.place(next_whole)])
    return End(last, values[0] if values else obstacle if beyond else Obstacle.BOUND)


def _step_by_the_trend(series: Series, earlier: Probe, last: Probe) -> float:
    """The step past `last` at which the line through two points has clearly passed the wanted value."""
    is_logarithmic = series.suits_logarithms([earlier, last])
    miss, error = series.miss(last, is_logarithmic)
    slope, _ = _slope(series, earlier, last, is_logarithmic)
    return _OVERSHOOT * (abs(miss) + CLEARLY * error) / abs(slope) if slope else math.inf


def _slope(series: Series, first: Probe, second: Probe, is_logarithmic: bool) -> tuple[float, float]:
    """The change of the result, or of its logarithm, for each unit of the way between two points; and its noise."""
    change = math.log(second.result / first.result) if is_logarithmic else second.result - first.result
    errors = [series.miss(probe, is_logarithmic)[1] for probe in (first, second)]
    way = abs(second.place - first.place)
    return change / way, CLEARLY * math.hypot(*errors) / way


def _bound(scale: Scale, inside: float, outside: float) -> float | None:
    """The value between two places at which the config stops taking the key's values; None if it takes both."""
    if scale.allows(scale.round_value(outside, 0.0)):
        return None
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        if scale.allows(scale.round_value(middle, 0.0)):
            inside = middle
        else:
            outside = middle
    return scale.round_value(inside, _AT_A_BOUND)


def _is_hopeless(series: Series, known: Sequence[Probe], room: float) -> bool:
    """Whether the results level off, or keep a slope at which they do not reach the value within the room that is left.

    `known` are the points with a result, in the direction of the search. It takes two added points to tell.
    """
    last = known[-1] if len(known) > 2 else None
    if not last or not last.side_of(series.wanted) or any(each.value in series.listed for each in known[-2:]):
        return False
    is_logarithmic = series.suits_logarithms(known[-3:])
    usable = [probe for probe in known if not is_logarithmic or series.suits_logarithms([probe])]
    towards = -last.side_of(series.wanted)
    slopes = [_slope(series, *pair, is_logarithmic) for pair in itertools.pairwise(usable)]
    least = [towards * slope - noise for slope, noise in slopes]
    most = [towards * slope + noise for slope, noise in slopes]
    has_moved = max(least[:-1]) > 0
    may_steepen = least[-1] > _STEADY * max(most[-2], 0.0) or most[-1] > _STEADY * max(least[:-1])
    miss, _ = series.miss(last, is_logarithmic)
    return has_moved and not may_steepen and _STEADY * most[-1] * room < abs(miss)


def _is_too_large(series: Series, probes: Sequence[Probe], step: float) -> bool:
    """Whether the run one step past the last of these points would take too much effort to be started unasked."""
    sampled = [probe for probe in probes if probe.particles]
    if not sampled:
        return False

    def grown(name: str) -> float:
        """The particles or the links of the next run, by the power of the key with which they last grew."""
        amounts = [getattr(probe, name) for probe in sampled[-2:]]
        power = _STEEPEST_EFFORT
        if len(amounts) == 2 and min(amounts) > 0:
            power = math.log(amounts[1] / amounts[0]) / abs(sampled[-1].place - sampled[-2].place)
        return float(amounts[-1] * math.exp(step * min(max(power, 0.0), _STEEPEST_EFFORT)))

    listed = [probe.particles * (1 + probe.links) for probe in series.probes if probe.value in series.listed]
    return grown("particles") * (1 + grown("links")) > max(_MOST_EFFORT * max(listed), _SMALL_EFFORT)


def _around_a_peak(series: Series) -> list[float]:
    """The places to each side of the point that comes nearest to the value, if a peak there might pass it.

    A concave peak stays below the lines from the two neighbours through that point.
    """
    known = series.with_results
    best = series.nearest
    if best is None or best in (known[0], known[-1]):
        return []
    left, right = known[known.index(best) - 1], known[known.index(best) + 1]
    if best.result in (left.result, right.result):  # the edge of a plateau
        return []
    rises = []
    for one, other in ((left, right), (right, left)):
        slope, noise = _slope(series, one, best, is_logarithmic=False)
        rises.append((abs(slope) - noise) * abs(other.place - best.place))
    if max(rises) <= abs(best.result - series.wanted) or right.place - left.place <= 2 * series.finest:
        return []
    return [(best.place + each.place) / 2 for each in (left, right)]
