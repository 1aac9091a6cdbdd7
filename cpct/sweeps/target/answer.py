"""The outcome of a search for a target, in numbers and in words."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from cpct.errors import Remark, abridge
from cpct.model.units import converted
from cpct.results.files import remark_entries
from cpct.results.sweep_files import in_words
from cpct.sweeps.ledger import Row
from cpct.sweeps.messages import by_code
from cpct.sweeps.target.crossing import Bracket, Crossing, brackets_of, crossing_in
from cpct.sweeps.target.request import Request, unit_of_the_result
from cpct.sweeps.target.series import ROUNDING, Probe, Series
from cpct.sweeps.target.widening import Obstacle, end_of

_MORE_SAMPLES = " More simulation.sweeps or particles would tell more."


class Answer(NamedTuple):
    """Where a sweep reaches its target, or why it does not."""

    entries: dict[str, Any]  # of target.json
    notes: list[Remark]  # those about the answer; the entries also have those of the request
    is_out_of_reach: bool = (
        False  # as opposed to reached, or left open by points that are pending or all failed
    )


class _Words:
    """Puts the numbers of a search into text, each with the unit in which people read it."""

    def __init__(self, request: Request, rows: Sequence[Row]) -> None:
        self.key = request.key
        self.quantity = request.goal.quantity
        self.is_an_inverse = request.goal.is_an_inverse
        self.key_unit = rows[0].unit_of(self.key)
        self.result_unit = max(unit_of_the_result(row, self.quantity) for row in rows)

    def value(self, number: float, error: float | None = None) -> str:
        """A value of the swept key."""
        return in_words(self.key, self.key_unit, number, error)

    def of_the_quantity(self, result: float, error: float = 0.0) -> tuple[float | None, float | None]:
        """Turn a result of the search and its error into the quantity's. None is an infinite value, or no error."""
        if not self.is_an_inverse:
            return result, error or None
        return (converted(1.0, 1 / result), error / result / result or None) if result else (None, None)

    def result(self, result: float, error: float = 0.0) -> str:
        """A result of the search, as a value of the quantity."""
        number, its_error = self.of_the_quantity(result, error)
        return "infinite" if number is None else in_words(self.quantity, self.result_unit, number, its_error)

    def point(self, probe: Probe) -> str:
        return f"{self.result(probe.result, probe.error)} at {self.value(probe.value)}"

    def span(self, low: Probe, high: Probe) -> str:
        return f"between {self.value(low.value)} and {self.value(high.value)}"


def answer_of(request: Request, series: Series | None, rows: Sequence[Row]) -> Answer:
    """Sum up a search from its rows and their numbers, of which there are none if no point has succeeded."""
    words = _Words(request, rows)
    entries: dict[str, Any] = {
        "quantity": words.quantity,
        "wanted": words.of_the_quantity(series.wanted)[0] if series else request.goal.number,
        "wanted_unit": words.result_unit if series else request.goal.unit,
        "reached": False,
        "key": words.key,
        "value": None,
        "err": None,
        "unit": words.key_unit,
        **dict.fromkeys(("sampling_err", "interpolation_err", "bracket", "nearest")),
    }
    if series is None or any(row.status == "pending" for row in rows):
        message = "The search for the target has stopped, since points are pending or all have failed."
        return Answer(entries | {"message": message} | remark_entries([], request.notes), [])

    row_at = {row.cells[words.key]: row for row in rows}
    brackets = brackets_of(series)
    crossing = crossing_in(series, brackets[0]) if brackets else None
    warnings = list(_about_other_crossings(brackets[1:], words))
    notes: list[Remark] = []
    if crossing and not _lies_in_a_hole(crossing):
        sources = crossing.probes
        has_errors = any(
            row_at[each.value].cells.get(f"{words.quantity}_err") is not None for each in sources
        )
        is_error_known = has_errors or crossing.is_precise or not series.is_simulated
        entries |= _reached(series, crossing, words, is_error_known)
        warnings += _doubts(series, crossing, words, is_error_known)
        notes += _about_the_error(request, crossing, words, row_at[sources[0].value], has_errors)
    else:
        sources = [series.nearest] if series.nearest else []
        entries |= _not_passed(series, crossing, words)
        warnings += _about_unknown_noise(series, words)
    warnings += _of_the_points({each.value: row_at[each.value] for each in sources}, words)
    entries |= remark_entries(warnings, [*request.notes, *notes])
    return Answer(entries, notes, is_out_of_reach=not entries["reached"])


def _lies_in_a_hole(crossing: Crossing) -> bool:
    """Whether the value is passed among points that have no result, so that nothing says that it is taken there."""
    places = [hole.place for hole in crossing.bracket.holes]
    return bool(places) and (not crossing.is_smooth or min(places) < crossing.place < max(places))


def _reached(series: Series, crossing: Crossing, words: _Words, is_error_known: bool) -> dict[str, Any]:
    """The entries of the answer for a target that is reached at this crossing."""
    scale = series.scale
    value = scale.value(crossing.place)
    stretch = scale.stretch(crossing.place)
    sampling = stretch * crossing.sampling
    interpolation = stretch * max(crossing.interpolation, ROUNDING)
    low, high = crossing.bracket.low.value, crossing.bracket.high.value
    if not crossing.is_smooth:
        interpolation = max(value - low, high - value)
    if scale.is_whole:
        interpolation = math.hypot(interpolation, value - round(value))
        value = round(value)
    error = math.hypot(sampling, interpolation)
    errors = (
        {"err": error, "sampling_err": sampling, "interpolation_err": interpolation} if is_error_known else {}
    )
    where = words.value(value, errors.get("err"))
    message = f"{words.quantity} = {words.result(series.wanted)} at {words.key} = {where}"
    return {"reached": True, "value": value, **errors, "bracket": [low, high], "message": message}


def _doubts(series: Series, crossing: Crossing, words: _Words, is_error_known: bool) -> Iterator[Remark]:
    """Warn if the answer has no known error, or if the quantity does not pass the value on a smooth curve."""
    bracket = crossing.bracket
    ends = f"from {words.point(bracket.low)} to {words.point(bracket.high)}"
    if not is_error_known:
        yield Remark(
            "target-without-error",
            f"The runs give no error for {words.quantity}, so the answer has none, and may be far off. Raise "
            "simulation.sweeps, or repeat the search with another simulation.seed.",
        )
    elif series.scale.is_whole and not bracket.alike:
        yield Remark(
            "target-between-whole-numbers",
            f"{words.key} takes whole numbers, and none gives just that value: {words.quantity} goes {ends}.",
        )
    elif not crossing.is_smooth and bracket.alike:
        yield Remark(
            "target-not-resolved",
            f"{words.quantity} goes {ends}, and the points between cannot be told from the wanted value, as on a "
            f"plateau or at a threshold. The answer's error spans that stretch.{_MORE_SAMPLES * series.is_simulated}",
        )
    elif not crossing.is_smooth:
        yield Remark(
            "target-in-a-jump",
            f"{words.quantity} jumps past the wanted value, {ends}. The answer is the place of that jump.",
        )


def _about_unknown_noise(series: Series, words: _Words) -> Iterator[Remark]:
    """Warn if simulated results without errors go up and down, since noise may then have ended the search."""
    results = [probe.result for probe in series.with_results]
    is_monotonic = sorted(results) in (results, results[::-1])
    if series.is_simulated and not is_monotonic and not any(probe.error for probe in series.probes):
        yield Remark(
            "target-without-error",
            f"The runs give no error for {words.quantity}, so noise may have passed for a turn of the curve. List "
            "values that lie further apart.",
        )


def _about_the_error(
    request: Request, crossing: Crossing, words: _Words, row: Row, has_errors: bool
) -> Iterator[Remark]:
    """Note what the error of the answer leaves out. `row` is that of a point beside it."""
    if has_errors or row.cells["exact"]:
        return
    if request.grid.command == "analyze":
        yield Remark(
            "target-of-these-frames",
            f"The frames give no error for {words.quantity}, so the answer's is that of the interpolation alone.",
        )
    elif not crossing.bracket.low.particles:
        yield Remark(
            "target-of-an-approximation",
            f"The method '{row.cells['method']}' is an approximation, which the answer's error does not cover.",
        )


def _about_other_crossings(others: Sequence[Bracket], words: _Words) -> Iterator[Remark]:
    """Warn that the quantity has the wanted value in more places than the first, which is the answer."""
    if others:
        spans = abridge([words.span(each.low, each.high) for each in others])
        yield Remark(
            "target-reached-again",
            f"{words.quantity} also passes that value for {words.key} {spans}. The answer is the lowest place; for "
            "another, sweep only the values around it.",
        )


def _of_the_points(rows: dict[float, Row], words: _Words) -> Iterator[Remark]:
    """Pass on the warnings of the points on which the answer rests, each kind once."""
    values = list(rows)
    for group in by_code(dict(enumerate(row.warnings for row in rows.values()))):
        places = abridge([words.value(values[index]) for index in group.points])
        yield Remark(group.first.code, f"The answer rests on {words.key} = {places}. There: {group.first}")


def _not_passed(series: Series, crossing: Crossing | None, words: _Words) -> dict[str, Any]:
    """The entries of the answer if the results do not pass the wanted value, or do so only where they are missing."""
    goal = f"{words.quantity} = {words.result(series.wanted)}"
    if not (nearest := series.nearest):
        span = words.span(series.probes[0], series.probes[-1])
        return {"message": f"{goal} is out of reach: no run with {words.key} {span} has a number for it."}
    alike = [probe for probe in series.with_results if not probe.side_of(series.wanted)]
    if alike == [nearest] and math.isclose(nearest.result, series.wanted) and not series.is_simulated:
        message = (
            f"{goal} at {words.key} = {words.value(nearest.value)}"  # at a bound of the key, or on a peak
        )
        return {"reached": True, "value": nearest.value, "err": 0.0, "message": message}

    message = f"{goal} is out of reach."
    if crossing:
        span = words.span(crossing.bracket.low, crossing.bracket.high)
        message += f" It is passed for {words.key} {span}, where the runs fail or have no number for it."
    elif alike:
        span = words.span(alike[0], alike[-1]) if len(alike) > 1 else f"= {words.value(alike[0].value)}"
        message = f"{goal} is not passed, though the results for {words.key} {span} cannot be told from it."
        message += _MORE_SAMPLES * (series.is_simulated and nearest.error > 0)
    result = words.result(nearest.result, nearest.error if series.is_simulated else 0.0)
    message += f" The nearest is {result}, at {words.key} = {words.value(nearest.value)}."
    for direction, side in () if crossing else ((-1, "Below"), (1, "Above")):
        last, obstacle = end_of(series, direction)
        if isinstance(obstacle, Obstacle) and (obstacle is not Obstacle.RECEDES or last == nearest):
            message += f" {side} {words.value(last.value)}, {obstacle.value}."
    number, error = words.of_the_quantity(nearest.result, nearest.error)
    about_it = {"value": nearest.value, "result": number, "result_err": error}
    return {"nearest": about_it, "message": message}
