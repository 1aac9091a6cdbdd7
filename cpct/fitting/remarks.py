"""What a fit has to say beside its numbers: the rows that it left out, and the reasons for doubt."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cpct.errors import abridge
from cpct.fitting.law.bracket import bracket_of
from cpct.fitting.law.estimate import Law
from cpct.fitting.law.intervals import CONFIDENCE, intervals
from cpct.fitting.law.plateau import Split
from cpct.fitting.law.power_law import USUAL_EXPONENTS
from cpct.fitting.measurements import Measurements
from cpct.fitting.tables.values import Reading, Skipped

PLATEAU, FOOT, STRAY, CUT = "plateau", "foot", "no conduction above the threshold", "not above --above"
# A threshold is not fixed if the ends of its interval are more than _WIDE apart, as a factor. Nor is it if the interval
# spans _UNFIXED of the room between the plateau and the rise, unless that leaves no more than the factor _NARROW.
_WIDE, _UNFIXED, _NARROW = 2.0, 0.8, 1.25
_DISCORD = 5.0  # repeats that are usually this factor apart are hardly repeats
_FEW_TO_SPARE = 3  # with fewer degrees of freedom than this, the scatter is all but unknown
_MOST_NAMED = 30  # rows in one message; the summary has them all


class Said(NamedTuple):
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()


def left_out(law: Law, data: Measurements) -> list[Skipped]:
    """Of the measurements that the law was given."""
    is_below = data.loading < law.levels.loading[law.split.start]
    is_foot = is_below & data.is_value & (data.loading >= law.levels.loading[law.split.foot])
    reasons = {PLATEAU: is_below & ~is_foot, FOOT: is_foot, STRAY: ~is_below & ~data.is_value}
    return [row for reason, chosen in reasons.items() for row in rows_of(data.where(chosen), reason)]


def rows_of(data: Measurements, reason: str = "") -> list[Skipped]:
    return [Skipped(int(line), float(at), reason) for line, at in zip(data.line, data.loading, strict=True)]


def _amount(loading: float, reading: Reading, digits: int = 6) -> str:
    return f"{loading:.{digits}g} {reading.measure.unit}".strip()


def _named(rows: Sequence[Skipped], reading: Reading) -> str:
    names = [
        f"line {row.line}" + ("" if row.loading is None else f" ({_amount(row.loading, reading)})")
        for row in rows
    ]
    return abridge(list(dict.fromkeys(names)), _MOST_NAMED)


def about_rows(rows: Sequence[Skipped], reading: Reading) -> Said:
    """The notes and the warnings that name the rows left out."""
    notes, warnings = [], []
    for reason in dict.fromkeys(row.reason for row in rows):
        names = _named([row for row in rows if row.reason == reason], reading)
        if reason == PLATEAU:
            notes.append(f"Left out, as on the insulating plateau: {names}.")
        elif reason == CUT:
            notes.append(f"Left out by --above: {names}.")
        elif reason == FOOT:
            warnings.append(
                f"Left out, as above the plateau but off the law of the higher rows: {names}. Tunneling below the "
                "threshold makes such a foot."
            )
        else:
            warnings.append(f"Left out, {reason}: {names}.")
    return Said(notes, warnings)


def is_fixed(law: Law) -> bool:
    """Whether the fit says more of the threshold than that it lies below the first row that conducts."""
    profile, (low, high) = law.split.profile, law.intervals.threshold
    allowed = profile.rise.loading[0] - profile.floor
    spans_all = low <= profile.floor and high - low > _UNFIXED * allowed
    return high <= (_NARROW if spans_all else _WIDE) * low


def about_the_threshold(law: Law, data: Measurements, reading: Reading) -> Said:
    profile, (low, high) = law.split.profile, law.intervals.threshold
    notes, warnings = [], []
    first = _amount(profile.rise.loading[0], reading)
    if not is_fixed(law):
        where = f"between {low:.4g} and" if low else "below"
        edge = " The best fit is at the lowest value that the rows allow." * (law.threshold <= profile.floor)
        warnings.append(
            f"The data do not fix the threshold: they only put it {where} {_amount(high, reading, 4)}."
            f"{edge} Quote the interval, and measure at more loadings below {first}."
        )
    elif low == profile.floor:
        notes.append("The interval's lower end is set by the last row that is left out, and not by the fit.")
    if law.split.start and max(low, profile.floor) < law.levels.loading[law.split.start - 1]:
        notes.append(
            "The interval reaches past the last row that is left out, where the law may still be hidden."
        )
    if law.presses_on_the_plateau():
        warnings.append(
            "By themselves, the fitted rows put the threshold below the last row that is left out. So they do not "
            "follow one law from there on, and the intervals are too narrow. Check that row; --above ignores it."
        )
    warnings += [_about_another_split(law, split, data, reading) for split in _farthest(law)]
    if law.split.background:
        notes.append(
            f"The plateau's conductivity, {law.split.background:.3g}, is taken off the fitted rows, which then "
            "follow the law better."
        )
    return Said(notes, warnings)


def _farthest(law: Law) -> list[Split]:
    """Of the other splits: the rival at either end, and a remote one beyond those."""
    ordered = sorted([law.split, *law.rivals], key=lambda split: split.start)
    beyond = [split for split in law.remote if split.start > ordered[-1].start][-1:]
    return [split for split in (ordered[0], ordered[-1], *beyond) if split is not law.split]


def _about_another_split(law: Law, other: Split, data: Measurements, reading: Reading) -> str:
    lower, upper = sorted(law.levels.loading[[other.start, law.split.start]])
    disputed = data.where((lower <= data.loading) & (data.loading < upper))
    names = _named(rows_of(disputed), reading)
    then = (
        f"the threshold is then near {_amount(other.profile.threshold(other.profile.best.gap), reading, 3)}"
    )
    if other in law.remote:
        low, high = intervals([other.profile], CONFIDENCE).threshold
        then = f"the threshold is then between {low:.4g} and {_amount(high, reading, 4)}"
    if other.start < law.split.start:
        return f"The rise may begin with {names}; {then}. The intervals include that."
    place = "in a tunneling foot" if other.foot < other.start else "on the plateau"
    allowed = "include that" if other in law.rivals else "leave that out, as unlikely"
    return (
        f"Fitted, but perhaps {place}: {names}; {then}. The intervals {allowed}. "
        f"--above {disputed.loading.max():.12g} fits the rest."
    )


def about_the_scatter(law: Law, fitted: Measurements, reading: Reading) -> Said:
    notes, warnings = [], []
    if compared := law.against_stated_errors():
        ratio, is_chance = compared
        text = f"The rows scatter about the law {ratio:.2g} times as much as their stated errors imply."
        if is_chance or ratio < 1:
            notes.append(f"{text} Those errors weight the rows; the intervals follow from the scatter.")
        else:
            warnings.append(
                f"{text} The errors are too small, or the law does not hold over this range. The intervals follow "
                "from the scatter, and assume that it is random."
            )
    if (outlier := law.outlier()) is not None:
        rows = rows_of(fitted.where(fitted.loading == outlier))
        warnings.append(f"Far off the law of the other rows, but fitted: {_named(rows, reading)}. Check it.")
    if law.split.profile.rise.freedom < _FEW_TO_SPARE:
        count = len(law.split.profile.rise.loading)
        warnings.append(f"Only {count} loadings are fitted, with three parameters, so the errors are rough.")
    low, high = law.intervals.exponent
    if low <= 0 or high < USUAL_EXPONENTS[0] or law.exponent > USUAL_EXPONENTS[1]:
        bracket = bracket_of(law.levels)
        warnings.append(
            f"The exponent lies between {low:.3g} and {high:.3g}, "
            "where percolation gives about 1 to 4. These rows may not follow its law."
            + (f" {bracket.sentence}" if bracket else "")
        )
    if _spread_of_repeats(fitted) > math.log(_DISCORD):
        warnings.append(
            f"The values at one loading are usually more than {_DISCORD:g} times apart, and were averaged as "
            "repeats. If the table holds several series, fit each from a table of its own."
        )
    return Said(notes, warnings)


def about_the_box(fitted: Measurements, reading: Reading) -> Said:
    """Of a sweep, some of whose runs have warned of their box."""
    doubtful = fitted.where(np.isin(fitted.line, list(reading.box_dependent)))
    if not (rows := rows_of(doubtful)):
        return Said()
    warning = (
        f"The conductivity depends on the box in {_named(rows, reading)}, so the threshold and the exponent do "
        f"too, beyond their errors. Use more particles, or --above {doubtful.loading.max():.12g}."
    )
    return Said(warnings=[warning])


def _spread_of_repeats(fitted: Measurements) -> float:
    """The median range of ln σ at the loadings that have repeats."""
    loadings, counts = np.unique(fitted.loading, return_counts=True)
    ranges = [
        np.ptp(np.log(fitted.conductivity[fitted.loading == loading])) for loading in loadings[counts > 1]
    ]
    return float(np.median(ranges)) if ranges else 0.0
