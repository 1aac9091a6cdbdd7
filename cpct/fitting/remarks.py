"""What a fit has to say beside its numbers: the rows that it left out, and the reasons for doubt."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from cpct.errors import Remark, abridge
from cpct.fitting.law.bracket import bracket_of
from cpct.fitting.law.estimate import Law
from cpct.fitting.law.intervals import CONFIDENCE, intervals
from cpct.fitting.law.plateau import Split
from cpct.fitting.law.power_law import USUAL_EXPONENTS
from cpct.fitting.measurements import Measurements
from cpct.fitting.tables.sweeps import BOX_WARNING
from cpct.fitting.tables.values import Reading, Skipped

# The reasons for which the fit leaves out a row that was read.
PLATEAU = Remark("rows-on-plateau", "plateau")
FOOT = Remark("rows-in-foot", "foot")
STRAY = Remark("insulating-above-threshold", "no conduction above the threshold")
CUT = Remark("rows-cut-off", "not above --above")
_WIDE = 2.0  # a threshold is not fixed if the ends of its interval are more than this factor apart
# An interval that spans this share of the room between the plateau and the rise says little more than those rows do.
_UNFIXED = 0.8
_NARROW = 1.25  # such an interval fixes the threshold only if its ends are within this factor
_DISCORD = 5.0  # repeats that are usually this factor apart are hardly repeats
_FEW_TO_SPARE = 3  # with fewer degrees of freedom than this, the scatter is all but unknown
_MOST_NAMED = 30  # the most rows that one message names; the summary has them all


class NotesAndWarnings(NamedTuple):
    """Holds the messages for the user on one aspect of a fit: notes, which inform, and warnings, which cast doubt."""

    notes: Sequence[Remark] = ()
    warnings: Sequence[Remark] = ()


def left_out(law: Law, data: Measurements) -> list[Skipped]:
    """List the measurements that the fit of the percolation law left out, each with its line, loading and reason.

    One below the fitted loadings is an insulator's (the plateau), or is raised by tunneling only (the foot). One among
    the fitted loadings is left out if its conductivity is 0 or only an upper limit.
    """
    is_below = data.loading < law.levels.loading[law.split.start]
    is_foot = is_below & data.is_value & (data.loading >= law.levels.loading[law.split.foot])
    reasons = {PLATEAU: is_below & ~is_foot, FOOT: is_foot, STRAY: ~is_below & ~data.is_value}
    return [row for reason, chosen in reasons.items() for row in rows_of(data.where(chosen), reason)]


def rows_of(data: Measurements, reason: Remark) -> list[Skipped]:
    """Return a record for each measurement that says it is left out of the fit: its line, its loading and `reason`."""
    return [Skipped(int(line), float(at), reason) for line, at in zip(data.line, data.loading, strict=True)]


def _amount(loading: float, reading: Reading, digits: int = 6) -> str:
    """A loading as text with the table's unit, such as "0.7 wt%"."""
    return f"{loading:.{digits}g} {reading.measure.unit}".strip()


def _named(rows: Iterable[tuple[int, float | None]], reading: Reading) -> str:
    """Name rows of the table for a message, as in "line 7 (0.7 wt%), line 8 (1 wt%)"; a long list is cut short.

    Each row is its line, and its loading or None.
    """
    names = [f"line {line}" + ("" if at is None else f" ({_amount(at, reading)})") for line, at in rows]
    return abridge(list(dict.fromkeys(names)), _MOST_NAMED)


def _named_measurements(data: Measurements, reading: Reading) -> str:
    """Name the rows that hold these measurements for a message, by their lines and their loadings."""
    return _named(zip(data.line, data.loading, strict=True), reading)


def about_rows(rows: Sequence[Skipped], reading: Reading) -> NotesAndWarnings:
    """The notes and the warnings that name the rows left out of the fit, one for each reason."""
    notes, warnings = [], []
    for code, reason in {row.reason.code: row.reason for row in rows}.items():
        names = _named([(row.line, row.loading) for row in rows if row.reason.code == code], reading)
        if code == PLATEAU.code:
            notes.append(Remark(code, f"Left out, as on the insulating plateau: {names}."))
        elif code == CUT.code:
            notes.append(Remark(code, f"Left out by --above: {names}."))
        elif code == FOOT.code:
            words = (
                f"Left out, as above the plateau but off the law of the higher rows: {names}. Tunneling below the "
                "threshold makes such a foot."
            )
            warnings.append(Remark(code, words))
        else:
            warnings.append(Remark(code, f"Left out, {reason}: {names}."))
    return NotesAndWarnings(notes, warnings)


def is_fixed(law: Law) -> bool:
    """Tell whether the measurements determine the percolation threshold well enough to quote it as one number.

    They do if the ends of its 95% interval are within a factor of 2. The factor is 1.25 if the interval fills most of
    the range from the lowest allowed threshold to the first fitted loading, since the fit then adds little.
    """
    profile = law.split.profile
    low, high = law.intervals.threshold
    allowed = profile.rise.loading[0] - profile.floor
    spans_all = low <= profile.floor and high - low > _UNFIXED * allowed
    return high <= (_NARROW if spans_all else _WIDE) * low


def about_the_threshold(law: Law, data: Measurements, reading: Reading) -> NotesAndWarnings:
    """Write the notes and warnings for the user on how far the fitted percolation threshold can be trusted.

    They say if its interval is wide, if it is bounded by or conflicts with the samples that were left out, if the law
    might begin at another loading, and if the insulating matrix's conductivity was subtracted.
    """
    profile = law.split.profile
    low, high = law.intervals.threshold
    notes, warnings = [], []
    first = _amount(profile.rise.loading[0], reading)
    if not is_fixed(law):
        where = f"between {low:.4g} and" if low else "below"
        edge = " The best fit is at the lowest value that the rows allow." * (law.threshold <= profile.floor)
        warnings.append(
            Remark(
                "threshold-not-fixed",
                f"The data do not fix the threshold: they only put it {where} {_amount(high, reading, 4)}."
                f"{edge} Quote the interval, and measure at more loadings below {first}.",
            )
        )
    elif low == profile.floor:
        notes.append(
            Remark(
                "interval-ends-at-plateau",
                "The interval's lower end is set by the last row that is left out, and not by the fit.",
            )
        )
    if law.split.start and max(low, profile.floor) < law.levels.loading[law.split.start - 1]:
        notes.append(
            Remark(
                "interval-reaches-into-plateau",
                "The interval reaches past the last row that is left out, where the law may still be hidden.",
            )
        )
    if law.presses_on_the_plateau():
        warnings.append(
            Remark(
                "threshold-below-plateau-end",
                "By themselves, the fitted rows put the threshold below the last row that is left out. So they do not "
                "follow one law from there on, and the intervals are too narrow. Check that row; --above ignores it.",
            )
        )
    warnings += [_about_another_split(law, split, data, reading) for split in _farthest(law)]
    if law.split.background:
        notes.append(
            Remark(
                "plateau-subtracted",
                f"The plateau's conductivity, {law.split.background:.3g}, is taken off the fitted rows, which then "
                "follow the law better.",
            )
        )
    return NotesAndWarnings(notes, warnings)


def _farthest(law: Law) -> list[Split]:
    """Pick the alternative fits to warn of: those that begin the percolation law furthest from the chosen loading.

    They are the credible alternative that begins lowest and the one that begins highest, where these lie beyond the
    chosen fit, and the highest of the unlikely alternatives that begin higher still. The list may be empty.
    """
    ordered = sorted([law.split, *law.rivals], key=lambda split: split.start)
    beyond = [split for split in law.remote if split.start > ordered[-1].start][-1:]
    return [split for split in (ordered[0], ordered[-1], *beyond) if split is not law.split]


def _about_another_split(law: Law, other: Split, data: Measurements, reading: Reading) -> Remark:
    """Write the warning that the percolation law may begin at another loading, as the alternative fit `other` has it.

    It names the rows of data that only one of the two fits includes, and the threshold that the alternative gives.
    """
    lower, upper = sorted(law.levels.loading[[other.start, law.split.start]])
    disputed = data.where((lower <= data.loading) & (data.loading < upper))
    names = _named_measurements(disputed, reading)
    then = (
        f"the threshold is then near {_amount(other.profile.threshold(other.profile.best.gap), reading, 3)}"
    )
    if other in law.remote:
        low, high = intervals([other.profile], CONFIDENCE).threshold
        then = f"the threshold is then between {low:.4g} and {_amount(high, reading, 4)}"
    if other.start < law.split.start:
        return Remark(
            "rise-may-begin-earlier", f"The rise may begin with {names}; {then}. The intervals include that."
        )
    place = "in a tunneling foot" if other.foot < other.start else "on the plateau"
    allowed = "include that" if other in law.rivals else "leave that out, as unlikely"
    return Remark(
        "rise-may-begin-later",
        f"Fitted, but perhaps {place}: {names}; {then}. The intervals {allowed}. "
        f"--above {disputed.loading.max():.12g} fits the rest.",
    )


def about_the_scatter(law: Law, fitted: Measurements, reading: Reading) -> NotesAndWarnings:
    """The notes and the warnings on how well the fitted rows follow the law.

    They cover the scatter against the stated errors, an outlier, too few loadings, an unusual exponent, and repeats
    that disagree.
    """
    notes, warnings = [], []
    if compared := law.against_stated_errors():
        ratio, is_chance = compared
        text = f"The rows scatter about the law {ratio:.2g} times as much as their stated errors imply."
        if is_chance or ratio < 1:
            notes.append(
                Remark(
                    "errors-weight-rows",
                    f"{text} Those errors weight the rows; the intervals follow from the scatter.",
                )
            )
        else:
            warnings.append(
                Remark(
                    "scatter-exceeds-errors",
                    f"{text} The errors are too small, or the law does not hold over this range. The intervals follow "
                    "from the scatter, and assume that it is random.",
                )
            )
    if (outlier := law.outlier()) is not None:
        names = _named_measurements(fitted.where(fitted.loading == outlier), reading)
        warnings.append(
            Remark("outlier-fitted", f"Far off the law of the other rows, but fitted: {names}. Check it.")
        )
    if law.split.profile.rise.freedom < _FEW_TO_SPARE:
        count = len(law.split.profile.rise.loading)
        warnings.append(
            Remark(
                "few-loadings",
                f"Only {count} loadings are fitted, with three parameters, so the errors are rough.",
            )
        )
    low, high = law.intervals.exponent
    if low <= 0 or high < USUAL_EXPONENTS[0] or law.exponent > USUAL_EXPONENTS[1]:
        bracket = bracket_of(law.levels)
        warnings.append(
            Remark(
                "unusual-exponent",
                f"The exponent lies between {low:.3g} and {high:.3g}, "
                "where percolation gives about 1 to 4. These rows may not follow its law."
                + (f" {bracket.sentence}" if bracket else ""),
            )
        )
    if _spread_of_repeats(fitted) > math.log(_DISCORD):
        warnings.append(
            Remark(
                "repeats-disagree",
                f"The values at one loading are usually more than {_DISCORD:g} times apart, and were averaged as "
                "repeats. If the table holds several series, fit each from a table of its own.",
            )
        )
    return NotesAndWarnings(notes, warnings)


def about_the_box(fitted: Measurements, reading: Reading) -> NotesAndWarnings:
    """Write a warning if any fitted conductivity comes from a simulation whose result depends on the size of its box.

    The warning names those points. If there are none, the notes and warnings that are returned are empty.
    """
    doubtful = fitted.where(np.isin(fitted.line, list(reading.box_dependent)))
    if not len(doubtful.line):
        return NotesAndWarnings()
    names = _named_measurements(doubtful, reading)
    warning = Remark(
        BOX_WARNING,
        f"The conductivity depends on the box in {names}, so the fitted values do "
        f"too, beyond their errors. Use more particles, or --above {doubtful.loading.max():.12g}.",
    )
    return NotesAndWarnings(warnings=[warning])


def _spread_of_repeats(fitted: Measurements) -> float:
    """The median range of ln σ among the repeats at one loading; 0 if no loading is repeated."""
    loadings, counts = np.unique(fitted.loading, return_counts=True)
    ranges = [
        np.ptp(np.log(fitted.conductivity[fitted.loading == loading])) for loading in loadings[counts > 1]
    ]
    return float(np.median(ranges)) if ranges else 0.0
