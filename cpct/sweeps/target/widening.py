"""Propose points for a series that does not pass the wanted value yet, and say when it is out of reach.

The series grows at each end at which it does not move away from the value. Once neither end can grow, the search looks
around the point that comes nearest, in case a peak between two points passes the value.
"""

import enum
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from cpct.numerics.roots import bracketed_root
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
# The effort of a run is its particles in all samples, times this power of 1 + their links, as measured for conduction.
_POWER_OF_THE_LINKS = 1.5
# An added run may take this many times the effort of the largest listed one, or else about half a minute's.
_MOST_EFFORT = 10.0
_SMALL_EFFORT = 2e7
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
    is_on_a_plateau = len({probe.result for probe in known[-_PLATEAU:]}) == 1
    if earlier and is_on_a_plateau and last.value not in series.listed:
        return End(last, Obstacle.STAYS)

    scale = series.scale
    gone = max(direction * last.place - max(direction * scale.place(each) for each in series.listed), 0.0)
    step = min(max(_FIRST_STEP, 2 * gone), _LONGEST_STEP)
    if earlier:
        step = min(step, max(_step_by_the_trend(series, earlier, last), _SHORTEST_STEP, gone / 2))
    room, obstacle = _room(
        series, probes, last, direction * step, (_FURTHEST if earlier else _FURTHEST_IF_FLAT) - gone
    )
    if room <= (_SHORTEST_STEP if obstacle is Obstacle.TOO_LARGE else series.finest):
        return End(last, Obstacle.FLAT if obstacle is Obstacle.TOO_FAR and not earlier else obstacle)
    limit = scale.round_value(last.place + direction * room, _AT_A_BOUND)
    if obstacle is Obstacle.BOUND and scale.allows(limit):
        return End(last, limit)
    # Runs may fail because the quantity diverges, which shows only in steps as short as the way that is left.
    may_diverge = obstacle is Obstacle.NO_RESULT and (
        len(known) < 2 or room > abs(last.place - known[-2].place)
    )
    if not may_diverge and _is_hopeless(series, known, room):
        return End(last, obstacle if obstacle is Obstacle.TOO_LARGE else Obstacle.TOO_SLOW)

    if obstacle is not Obstacle.TOO_FAR:  # a limit that cannot be run itself is approached by halves
        step = min(step, room if obstacle is Obstacle.TOO_LARGE else room / 2)
    values = series.new_values([last.place + direction * step])
    if scale.is_whole and not values and scale.allows(last.value + direction):
        values = series.new_values([scale.place(last.value + direction)])
    return End(last, values[0] if values else obstacle)


def _room(
    series: Series, probes: list[Probe], last: Probe, step: float, furthest: float
) -> tuple[float, Obstacle]:
    """How far the search can go on from the `last` point with a result, at most `furthest`, and what stops it there.

    `probes` are in the direction of the search, which the sign of the next `step` gives too.
    """
    end = probes.index(last) + 1
    limits = [(furthest, Obstacle.TOO_FAR), (_affordable(series, probes[:end]), Obstacle.TOO_LARGE)]
    if probes[end:]:
        limits.append((abs(probes[end].place - last.place), Obstacle.NO_RESULT))
    if (bound := _bound(series.scale, last.place, last.place + step)) is not None:
        limits.append((abs(series.scale.place(bound) - last.place), Obstacle.BOUND))
    return min(limits, key=lambda limit: limit[0])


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

    `known` are the points with a result, in the direction of the search. It takes an added point to tell.
    """
    last = known[-1] if len(known) > 2 else None
    if not last or not last.side_of(series.wanted) or last.value in series.listed:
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


def _affordable(series: Series, probes: Sequence[Probe]) -> float:
    """How far past the last of these points the runs stay small enough to be started unasked."""
    sampled = [probe for probe in probes if probe.particles]
    if not sampled:
        return math.inf

    def effort(particles: float, links: float) -> float:
        return float(particles * (1 + links) ** _POWER_OF_THE_LINKS)

    def grown(amounts: list[float], step: float) -> float:
        """The last two runs' particles or links after another step, by the power of the key with which they grew."""
        power = _STEEPEST_EFFORT
        if len(amounts) == 2 and min(amounts) > 0:
            power = math.log(amounts[1] / amounts[0]) / abs(sampled[-1].place - sampled[-2].place)
        return amounts[-1] * math.exp(step * min(max(power, 0.0), _STEEPEST_EFFORT))

    listed = [effort(probe.particles, probe.links) for probe in series.probes if probe.value in series.listed]
    most = max(_MOST_EFFORT * max(listed), _SMALL_EFFORT)
    particles = [probe.particles for probe in sampled[-2:]]
    links = [probe.links for probe in sampled[-2:]]

    def excess(step: float) -> float:
        return math.log(effort(grown(particles, step), grown(links, step)) / most)

    if excess(_FURTHEST) < 0:
        return math.inf
    return bracketed_root(excess, 0.0, _FURTHEST) if excess(0.0) < 0 else 0.0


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
