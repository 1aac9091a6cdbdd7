"""Split the rows of a plain table into the curves that they hold.

A "run" is a stretch of consecutive rows over which r passes through its range once.
"""

import itertools
import re
from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.readers.tables.names import STEP
from cpct.readers.text.columns import is_label, is_row_number
from cpct.readers.text.headings import bare

_FEWEST_ROWS = 5  # the least length of a run that nothing but the order of r marks
# The least correlation of an ordered r with the row's number; a traced curve doubles back a little.
_ORDERED = 0.9
_LEADING_LINES = 3  # up to this number of lines of numbers at the top may be a header
# The names of columns that say to which curve a row belongs.
_GROUPING = re.compile(rf"{STEP}|pairs?|types?\w?|species|label|run|replica|t|temp(erature)?|density|rho")


class Group(NamedTuple):
    """The rows of a table that carry one label, and so make up one curve."""

    label: str
    rows: Array


def _is_ordered(r: Array) -> bool:
    """Whether r mostly ascends or mostly descends, by its rank correlation with the row number."""
    r = r[np.isfinite(r)]
    if len(r) < 3 or r.min() == r.max():
        return False
    ranks = np.argsort(np.argsort(r, kind="stable"))
    return bool(abs(np.corrcoef(ranks, np.arange(len(r)))[0, 1]) > _ORDERED)


def _overlap(first: Array, second: Array) -> float:
    """The overlap of the ranges of two arrays of r, as a share of the wider range; negative if they lie apart."""
    lower, upper = (sorted([pick(first), pick(second)]) for pick in (np.nanmin, np.nanmax))
    return float((upper[0] - lower[1]) / (max(np.ptp(first), np.ptp(second)) or 1.0))


def runs_of(r: Array, interrupted: Array) -> list[Array]:
    """Split a table's rows into separate curves wherever r starts over, and return the row indices of each curve.

    `interrupted` marks the rows that follow a line of text or a blank line. At any other row a split requires long,
    ordered stretches over the same range of r on both sides, since the rows of one curve may also be shuffled or added
    as an afterthought.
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


def labelled_groups(data: Array, r_column: int, names: list[str], texts: list[str]) -> list[Group]:
    """Group the rows of a long-format table, in which a column such as "pair" says to which curve each row belongs.

    `texts` are the text cells of each row. The list is empty if the table is not of this kind.
    """
    columns = [
        index
        for index, name in enumerate(names)
        if index != r_column
        and np.isfinite(data[:, index]).all()
        and (_GROUPING.fullmatch(bare(name)) or (index < r_column and is_label(data[:, index])))
    ]
    if not columns and not any(texts):
        return []
    rows: dict[str, list[int]] = {}
    for row, values in enumerate(data[:, columns]):
        cells = [f"{names[index]} {value:.12g}".strip() for index, value in zip(columns, values, strict=True)]
        rows.setdefault(" ".join([*cells, *texts[row : row + 1]]).strip(), []).append(row)
    groups = [Group(label, np.array(members)) for label, members in rows.items()]
    r = np.nan_to_num(data[:, r_column])
    are_curves = all(
        len(group.rows) >= 3 and _overlap(r[groups[0].rows], r[group.rows]) > 0 for group in groups
    )
    return groups if len(groups) > 1 and are_curves else []


def not_rows(data: Array, r_column: int, integer_rows: list[int]) -> list[int]:
    """The indices of the rows of `data` that are really numeric header lines, such as a count of the rows below.

    `integer_rows` are the indices of the rows that the file writes as integers alone.
    """
    if len(data) < _LEADING_LINES + _FEWEST_ROWS:
        return []
    r = data[:, r_column]
    integers = set(integer_rows)
    headers: list[int] = []
    start = 0
    for row in reversed(range(_LEADING_LINES)):
        if _is_header(data[row], data[row + 1 :], r_column, row in integers):
            start = row + 1
            break
    # A line that is no row has no rows above it, unless those continue the run below.
    if all(row in integers or _is_header(data[row], data[start:], r_column, False) for row in range(start)):
        headers += range(start)
    for row in integer_rows:
        if _LEADING_LINES < row < len(r) - _FEWEST_ROWS and r[row + 1] < r[row - 1]:
            continues = 0 < r[row] - r[row - 1] <= 2 * (r[row - 1] - r[row - 2])
            if not continues and _is_header(data[row], data[row + 1 : row + 1000], r_column, True):
                headers.append(row)
    return headers


def _is_header(line: Array, rows: Array, r_column: int, is_integers: bool) -> bool:
    """Whether a line of numbers is a header, such as a row count, and not a point of the curve in the `rows` below.

    It is a header if its r or its values do not fit that curve. A line that is written as integers alone
    (`is_integers`) is more readily taken for one. The result is False if the first rows are not ordered by r.
    """
    r = rows[:, r_column]
    steps = np.diff(r[:_FEWEST_ROWS])
    if np.isinf(line[r_column]) or not ((steps > 0).all() or (steps < 0).all()):
        return False
    value_columns = [
        column for column in range(len(line)) if column != r_column and np.isfinite(rows[:2, column]).all()
    ]
    value_columns = [column for column in value_columns if not is_row_number(rows[:, column])]
    scale = np.nanmax(np.abs(rows[:, value_columns]), axis=0, initial=0.0)
    gap = (r[0] - line[r_column]) / steps[0]  # 1 if it is the row before, on an even grid
    if gap > 0 or (gap == 0 and not is_integers):
        if not is_integers:
            return False
        numbers = line[np.isfinite(line)]
        counts_columns = np.array_equal(numbers, np.arange(len(numbers))) and abs(gap - 1) > 0.01
        usual = 5 * np.abs(rows[1, value_columns] - rows[0, value_columns]) + scale / 10
        return counts_columns or bool((np.abs(line[value_columns] - rows[0, value_columns]) > usual).any())
    # The line is out of order, so it is a row only if it lies on the curve.
    nearest = np.nanargmin(np.abs(r - np.nan_to_num(line[r_column])))
    is_near = abs(r[nearest] - line[r_column]) <= max(
        2 * np.abs(steps).max(), (np.nanmax(r) - np.nanmin(r)) / 30
    )
    if is_near and not is_integers:  # a traced curve doubles back, also where it is steep
        return False
    is_on_curve = is_near and (np.abs(line[value_columns] - rows[nearest, value_columns]) <= scale / 3).all()
    if np.isnan(line[r_column]):
        return is_integers and np.array_equal(line[1:], np.arange(len(line) - 1))
    return bool(not is_on_curve or (is_integers and nearest > 0 and abs(line[r_column]) >= len(rows) / 2))
