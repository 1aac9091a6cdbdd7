"""Split the rows of a plain table into the runs of r that they hold."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.readers.tables.names import STEP
from cpct.readers.text.columns import is_label, is_row_number
from cpct.readers.text.headings import bare

_FEWEST_ROWS = 5  # of a run that nothing but the order of r marks
_ORDERED = 0.9  # the correlation of r with the row's number; a traced curve doubles back a little
_LEADING_LINES = 3  # of numbers, which may be a header
_GROUPING = re.compile(rf"{STEP}|pairs?|types?\w?|species|label|run|replica|t|temp(erature)?|density|rho")


class Group(NamedTuple):
    label: str
    rows: Array


def _is_ordered(r: Array) -> bool:
    r = r[np.isfinite(r)]
    if len(r) < 3 or r.min() == r.max():
        return False
    ranks = np.argsort(np.argsort(r, kind="stable"))
    return bool(abs(np.corrcoef(ranks, np.arange(len(r)))[0, 1]) > _ORDERED)


def _overlap(first: Array, second: Array) -> float:
    """The share of the wider of the two ranges of r that both cover."""
    lower, upper = (sorted([pick(first), pick(second)]) for pick in (np.nanmin, np.nanmax))
    return float((upper[0] - lower[1]) / (max(np.ptp(first), np.ptp(second)) or 1.0))


def runs_of(r: Array, interrupted: Array) -> list[Array]:
    """The rows of each run. `interrupted` marks the rows that follow another kind of line, blank ones too.

    A run ends where r starts again. Without an interruption that takes two long, ordered runs over
    the same range, since rows may also be shuffled or added as an afterthought.
    """
    known = np.flatnonzero(np.isfinite(r))
    if len(known) < _FEWEST_ROWS:
        return [np.arange(len(r))]
    steps = np.diff(r[known])
    direction = -1 if (steps < 0).sum() > 2 * (steps > 0).sum() else 1
    forward = direction * r[known]
    large_drops = np.flatnonzero(direction * steps < -np.ptp(forward) / 10) + 1
    drops = np.union1d(large_drops, np.flatnonzero((direction * steps < 0) & interrupted[known[1:]]) + 1)
    starts = [0]
    for drop, stop in itertools.pairwise([*drops, len(known)]):
        before, after = forward[starts[-1] : drop], forward[drop:stop]
        if interrupted[known[drop]]:
            is_new = after[0] < np.median(before) and after.max() >= before.min() and _is_ordered(before)
        else:
            is_long = min(len(before), len(after)) >= _FEWEST_ROWS and _overlap(before, after) > 0.5
            is_new = is_long and _is_ordered(after) and _is_ordered(before)
        if is_new:
            starts.append(drop)
    return np.split(np.arange(len(r)), known[starts[1:]])


def labelled_groups(data: Array, key: int, names: list[str], texts: list[str]) -> list[Group]:
    """The curves of a long table, in which a column says to which each row belongs; none if it is not one."""
    columns = [
        index
        for index, name in enumerate(names)
        if index != key
        and np.isfinite(data[:, index]).all()
        and (_GROUPING.fullmatch(bare(name)) or (index < key and is_label(data[:, index])))
    ]
    if not columns and not any(texts):
        return []
    rows: dict[str, list[int]] = {}
    for row, values in enumerate(data[:, columns]):
        cells = [f"{names[index]} {value:.12g}".strip() for index, value in zip(columns, values, strict=True)]
        rows.setdefault(" ".join([*cells, *texts[row : row + 1]]).strip(), []).append(row)
    groups = [Group(label, np.array(members)) for label, members in rows.items()]
    r = np.nan_to_num(data[:, key])
    are_curves = all(
        len(group.rows) >= 3 and _overlap(r[groups[0].rows], r[group.rows]) > 0 for group in groups
    )
    return groups if len(groups) > 1 and are_curves else []


def not_rows(data: Array, key: int, whole: list[int]) -> list[int]:
    """The lines of numbers that head a run without being part of it. `whole` are those of integers alone."""
    if len(data) < _LEADING_LINES + _FEWEST_ROWS:
        return []
    r, integers = data[:, key], set(whole)
    found: list[int] = []
    start = 0
    for row in reversed(range(_LEADING_LINES)):
        if _heads(data[row], data[row + 1 :], key, row in integers):
            start = row + 1
            break
    # A line that is no row has no rows above it, unless those continue the run below.
    if all(row in integers or _heads(data[row], data[start:], key, False) for row in range(start)):
        found += range(start)
    for row in whole:
        if _LEADING_LINES < row < len(r) - _FEWEST_ROWS and r[row + 1] < r[row - 1]:
            continues = 0 < r[row] - r[row - 1] <= 2 * (r[row - 1] - r[row - 2])
            if not continues and _heads(data[row], data[row + 1 : row + 1000], key, True):
                found.append(row)
    return found


def _heads(line: Array, rows: Array, key: int, is_whole: bool) -> bool:
    """Whether the line does not belong to the ordered rows below it."""
    r = rows[:, key]
    steps = np.diff(r[:_FEWEST_ROWS])
    if np.isinf(line[key]) or not ((steps > 0).all() or (steps < 0).all()):
        return False
    values = [column for column in range(len(line)) if column != key and np.isfinite(rows[:2, column]).all()]
    values = [column for column in values if not is_row_number(rows[:, column])]
    scale = np.nanmax(np.abs(rows[:, values]), axis=0, initial=0.0)
    gap = (r[0] - line[key]) / steps[0]  # 1 if it is the row before, on an even grid
    if gap > 0 or (gap == 0 and not is_whole):
        if not is_whole:
            return False
        numbers = line[np.isfinite(line)]
        counts_columns = np.array_equal(numbers, np.arange(len(numbers))) and abs(gap - 1) > 0.01
        usual = 5 * np.abs(rows[1, values] - rows[0, values]) + scale / 10
        return counts_columns or bool((np.abs(line[values] - rows[0, values]) > usual).any())
    # It is out of order: a row only if it lies on the curve.
    nearest = np.nanargmin(np.abs(r - np.nan_to_num(line[key])))
    is_near = abs(r[nearest] - line[key]) <= max(2 * np.abs(steps).max(), (np.nanmax(r) - np.nanmin(r)) / 30)
    if is_near and not is_whole:  # a traced curve doubles back, also where it is steep
        return False
    is_on_curve = is_near and (np.abs(line[values] - rows[nearest, values]) <= scale / 3).all()
    if np.isnan(line[key]):
        return is_whole and np.array_equal(line[1:], np.arange(len(line) - 1))
    return bool(not is_on_curve or (is_whole and nearest > 0 and abs(line[key]) >= len(rows) / 2))
