"""The points of a search for a target as plain numbers: a quantity, with its errors, against the swept key."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

CLEARLY = 3.0  # two values differ clearly if they are this many errors apart
ROUNDING = 1e-12  # and never if they agree to this relative difference
# The shortest step along the scale that is worth another run: a simulation takes minutes, and a theory a moment.
_FINEST_SIMULATED = 2e-3
_FINEST_COMPUTED = 1e-5
_SLACK = 0.1  # for a shorter number, a new value may move by this share of its distance from the nearest one


@dataclass(frozen=True)
class Scale:
    """The values that the swept key can take, and the scale along which the search measures its steps.

    A value x has its place at ln x, so a step is a relative change. If the key may be 0 or negative, the place is
    asinh(x/size), which is linear up to about that size and logarithmic beyond.
    """

    size: float | None = None  # None for a key that is always above 0
    is_whole: bool = False
    allows: Callable[[float], bool] = lambda value: True  # whether the config takes a value

    def place(self, value: float) -> float:
        """The place of a value of the key on the scale."""
        return math.asinh(value / self.size) if self.size else math.log(value)

    def value(self, place: float) -> float:
        """The value of the key at a place on the scale."""
        return self.size * math.sinh(place) if self.size else math.exp(place)

    def stretch(self, place: float) -> float:
        """The change of the key's value for each unit of the scale, at this place."""
        return self.size * math.cosh(place) if self.size else math.exp(place)

    def round_value(self, place: float, slack: float) -> float:
        """The value with the fewest digits whose place is within `slack` of this one, or the nearest whole number."""
        value = self.value(place)
        if self.is_whole:
            return round(value)
        rounded = [0.0] if self.size else []
        rounded += [float(f"{value:.{digits}g}") for digits in range(1, 15)]
        return next((each for each in rounded if abs(self.place(each) - place) <= slack), value)


class Probe(NamedTuple):
    """One point of the sweep: the value of the swept key, and what its run found for the quantity."""

    value: float
    place: float  # of that value on the scale
    result: float = math.nan  # nan if the run failed, or its summary has null
    error: float = 0.0  # 0 if the result is exact, or has no known error
    # What the effort of a run grows with: the particles in all its samples, and the links of each.
    particles: float = 0.0
    links: float = 0.0

    @property
    def has_a_result(self) -> bool:
        return not math.isnan(self.result)

    def side_of(self, result: float, error: float = 0.0) -> int:
        """Return 1 if this point's result is clearly above another, −1 if it is clearly below, and otherwise 0."""
        difference = self.result - result
        noise = max(CLEARLY * math.hypot(self.error, error), ROUNDING * abs(result))
        return 0 if abs(difference) <= noise else 1 if difference > 0 else -1


def with_errors_of_rare_events(probes: Sequence[Probe]) -> list[Probe]:
    """Raise the errors of the points at which only a few samples leave a plateau, such as σ = 0 below the threshold.

    Those few tell little of how far others would leave it. So all points that cannot be told from the plateau get the
    largest error among them.
    """
    plateaus = {probe.result for probe in probes if probe.has_a_result and not probe.error}
    errors: dict[float, float] = {}
    for level in plateaus:
        rare = [probe for probe in probes if probe.error and not probe.side_of(level)]
        errors |= {probe.value: max(each.error for each in rare) for probe in rare}
    return [probe._replace(error=errors.get(probe.value, probe.error)) for probe in probes]


@dataclass(frozen=True)
class Series:
    """The points of a search so far, in the order of the swept key, and the value that their quantity is to reach."""

    probes: Sequence[Probe]
    wanted: float
    scale: Scale
    listed: Sequence[float]  # the values of the key from which the search began
    # Each point has random numbers of its own, so their errors are independent. Otherwise they come from the same
    # frames or the same table, and shift all points alike.
    is_simulated: bool

    @property
    def finest(self) -> float:
        """The shortest step along the scale that is worth another run."""
        return _FINEST_SIMULATED if self.is_simulated else _FINEST_COMPUTED

    @property
    def with_results(self) -> list[Probe]:
        return [probe for probe in self.probes if probe.has_a_result]

    @property
    def nearest(self) -> Probe | None:
        """The point whose result is nearest to the wanted value; None if none has a result."""
        # With the wanted value brought into the range of the results, a huge one does not round their distances away.
        results = [probe.result for probe in self.with_results]
        goal = min(max(self.wanted, min(results, default=0.0)), max(results, default=0.0))
        return min(self.with_results, key=lambda probe: abs(probe.result - goal), default=None)

    def suits_logarithms(self, probes: Iterable[Probe]) -> bool:
        """Whether the wanted value and these results are all clearly above 0, so that their logarithms can be used."""
        return self.wanted > 0 and all(probe.side_of(0.0) > 0 for probe in probes)

    def miss(self, probe: Probe, is_logarithmic: bool) -> tuple[float, float]:
        """How far a point's result lies above the wanted value, and the error of that; or the same in logarithms."""
        if is_logarithmic:
            return math.log(probe.result) - math.log(self.wanted), probe.error / probe.result
        return probe.result - self.wanted, probe.error

    def new_values(self, places: Iterable[float]) -> list[float]:
        """Round values of the key at these places on the scale, without those that were run or cannot be."""
        values = set()
        for place in places:
            room = min(abs(place - probe.place) for probe in self.probes)
            values.add(self.scale.round_value(place, _SLACK * min(room, 1.0)))
        return sorted(filter(self.scale.allows, values - {probe.value for probe in self.probes}))
