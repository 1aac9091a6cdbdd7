"""Decide which columns of a table hold the loading, the values and their errors.

The values are conductivities or resistivities. An option decides first, then the headings, and last the numbers.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpct.errors import InputError
from cpct.fitting.tables.headings import Heading, is_a_loadings_unit, is_number, measure_of, unit_of
from cpct.fitting.tables.layout import VALUES_SPAN, Table
from cpct.model.measures import MEASURES
from cpct.model.units import tidy
from cpct.readers.text.cells import cell_of
from cpct.readers.text.columns import chosen_column, columns_called, is_row_number, labels

NO_ERRORS = "none"  # as the value of --error-column, it says to read no column of errors
# The heading of a column that only numbers the rows.
_COUNTER = re.compile(r"(?i)(#|n[or]?|id|index|row|number|(sample|specimen|run)( ?(#|n[or]|id|number))?)\.?")
_TOKEN = re.compile(r"\d+|[^\W\d_]+")  # a run of digits, or of letters


@dataclass(frozen=True)
class Choices:
    """The user's options that settle what a table leaves open: its sheet, its columns and what they hold.

    A column is given by its heading, or by its number from 1.
    """

    sheet: str | None = None
    loading_column: str | None = None
    column: tuple[str, ...] = ()
    error_column: str | None = None
    quantity: str | None = None
    measure: str | None = None


class Columns(NamedTuple):
    """The columns of a table, counted from 0, that hold the loading, the values, their errors and their units."""

    loading: int
    values: list[int]  # several are repeats
    errors: list[int]  # one for each column of values, or none at all
    is_loading_named: bool  # by an option, its heading or its cells; else it is a guess
    units: dict[int, int]  # for a column that is read, the column that holds the unit of each row

    @property
    def used(self) -> list[int]:
        """The columns whose numbers are read: that of the loading, those of the values and those of the errors."""
        return [self.loading, *self.values, *self.errors]

    def unused(self, table: Table) -> list[int]:
        """The columns of the table that hold anything, but are read neither for numbers nor for units."""
        others = sorted(set(range(len(table.titles))) - {*self.used, *self.units.values()})
        return [column for column in others if any(row.cell(column) for row in table.rows)]


def columns_of(table: Table, choices: Choices) -> Columns:
    """Choose which columns of a table hold the filler loading, the conductivities or resistivities, and their errors.

    The user's options decide first, then the headings, and last the look of the numbers. If the choice stays open,
    raises an `InputError` that names the option that settles it.
    """
    values = list(dict.fromkeys(_column_named(table, text, "--column") for text in choices.column))
    loading = (
        _column_named(table, choices.loading_column, "--loading-column") if choices.loading_column else None
    )
    error = None
    if choices.error_column and choices.error_column.lower() != NO_ERRORS:
        error = _column_named(table, choices.error_column, "--error-column")
    given = [column for column in (*values, loading, error) if column is not None]
    if len(set(given)) < len(given):
        raise InputError("Two options name the same column. Give each a column of its own.")
    free = [column for column in table.numeric if column not in given]
    values = values or _values_by_heading(table, free, choices)
    if loading is None:
        loading = _loading_by_heading(table, [column for column in free if column not in values], choices)
    is_named = loading is not None and (bool(choices.loading_column) or _is_called_a_loading(table, loading))
    unnamed = [c for c in free if c != loading and c not in values and table.heading(c).role == "other"]
    has_spare = len(unnamed) > (loading is None) + (not values)
    unnamed = [
        column
        for column in unnamed
        if not (
            _numbers_the_rows(table, column, unnamed)
            and (has_spare or _COUNTER.fullmatch(table.titles[column]))
        )
    ]
    if loading is None:
        if not unnamed or (values and len(unnamed) > 1):
            raise _cannot_tell(table, "the loading", unnamed or table.numeric, "--loading-column")
        loading = next((column for column in unnamed if not _spans_decades(table, column)), unnamed[0])
        unnamed.remove(loading)
    if not values:
        if len(unnamed) == 2 and error is None and _looks_like_errors(table, *unnamed):
            error = None if choices.error_column else unnamed[1]
            unnamed.pop()
        values = _one_series(table, unnamed)
    if error is not None and len(values) > 1:
        raise InputError("--error-column goes with one column of values. Name that with --column.")
    errors = (
        [error]
        if error is not None
        else []
        if choices.error_column
        else _error_columns(table, loading, values)
    )
    return Columns(loading, values, errors, is_named, _unit_columns(table, loading, [*values, *errors]))


def _column_named(table: Table, text: str, option: str) -> int:
    """Find the index of the table's column that the user gave by its heading, a part of that, or its number from 1.

    `text` is the value of the command-line `option`. Columns of numbers are searched first. Raises `InputError` if no
    one column matches, or if the column holds no numbers.
    """
    numeric = [title if column in table.numeric else "" for column, title in enumerate(table.titles)]
    titles = numeric if columns_called(text, numeric, by_a_part=True) else table.titles
    column = chosen_column(text, titles, option, table.name, by_a_part=True)
    if column not in table.numeric:
        raise InputError(f"{option}: {table.label(column)} of {table.name} holds no numbers. Name another.")
    return column


def _cannot_tell(table: Table, what: str, candidates: list[int], option: str) -> InputError:
    """The error for a table that does not say which column holds `what`; it names the candidates and the option."""
    return InputError(
        f"{table.name} does not say which column holds {what}; there are numbers in "
        f"{labels(table.titles, candidates) or 'none'}. Name it with {option}."
    )


def _is_called_a_loading(table: Table, column: int) -> bool:
    """Whether a column's heading, or a unit such as wt% in its cells, says that it holds a loading.

    A bare per cent sign may be that of anything, unless the heading has no other word.
    """
    heading = table.heading(column)
    if heading.certainty or (heading.role == "loading" and not re.search(r"[^\W\d_]", table.titles[column])):
        return True
    return any(measure_of(cell.unit).basis for row in table.rows if (cell := cell_of(row.cell(column))))


def _unit_columns(table: Table, loading: int, values: list[int]) -> dict[int, int]:
    """Find the columns that give, row by row, the unit or the power of ten of the numbers in another column.

    Returns a dict from the index of a column of numbers, `loading` or one of `values`, to that of its column of units.
    A column of units applies to the numbers just left of it. One of electrical units also applies to any other column
    in `values` that has no unit, in its heading or beside it.
    """
    unit_columns: dict[int, int] = {}
    for column in sorted(set(range(len(table.titles))) - set(table.numeric), reverse=True):
        cells = [row.cell(column) for row in table.rows if row.cell(column) and row.cell(loading)]
        units = [cell for cell in cells if is_number(f"1 {cell}") and not is_number(cell)]
        if 2 * len(units) <= len(cells):
            continue
        if all(map(is_a_loadings_unit, units)):
            unit_columns |= {served: column for served in (loading, *values) if served == column - 1}
        elif unit_of(units[0])[0]:
            # Between the values and their unit stand only other values and errors.
            unit_columns |= {served: column for served in values if set(range(served, column)) <= set(values)}
            unit_columns |= {
                served: column
                for served in values
                if served not in unit_columns and table.heading(served).unit is None
            }
        elif column - 1 in (loading, *values) and "10" in units[0]:  # a bare E-1 may be the name of a sample
            unit_columns[column - 1] = column
    return unit_columns


def _values_by_heading(table: Table, free: list[int], choices: Choices) -> list[int]:
    """Find the columns whose headings name a conductivity or a resistivity, among the unassigned columns `free`.

    Returns their indices; none if no heading does. If they hold different quantities, a bulk property is preferred to a
    conductance or a sheet's value, then the quantity that --quantity names (by default the conductivity), then plain
    numbers to logarithms. Raises `InputError` if several remain that are not repeats of one measurement.
    """

    def rank(heading: Heading) -> tuple[bool, ...]:
        """Rank a column's heading as a source of conductivities; the column with the largest result is read.

        A bulk property beats a conductance or a sheet's value. Next, the quantity that the user asked for (by default
        the conductivity) beats its inverse. Last, plain numbers beat logarithms.
        """
        is_bulk = heading.unit is None or heading.unit.length not in ("", "sq")
        is_wanted = heading.quantity == (choices.quantity or "conductivity").split("-")[-1]
        return is_bulk, is_wanted, heading.logarithm is None

    ranks = {column: rank(table.heading(column)) for column in free if table.heading(column).role == "value"}
    best = [column for column in ranks if ranks[column] == max(ranks.values())]
    return _one_series(table, best) if best else []


def _one_series(table: Table, columns: list[int]) -> list[int]:
    """Decide which of the candidate columns to read the conductivities from, and return their indices.

    If exactly one is headed as a mean, it alone is read. Otherwise all are, provided that there is only one, or that
    their headings mark them as repeats of one measurement. Raises `InputError` in any other case.
    """
    means = [column for column in columns if table.heading(column).is_mean]
    if len(means) == 1:
        return means
    if len(columns) == 1 or (columns and _are_repeats([table.titles[column] for column in columns])):
        return columns
    raise _cannot_tell(
        table,
        "the conductivity",
        columns or table.numeric,
        "--column, and give that once for each if several are repeats",
    )


def _are_repeats(titles: list[str]) -> bool:
    """Whether column headings differ only by a count, 1, 2, 3 or a, b, c, or not at all, as those of repeats do."""
    tokens = [_TOKEN.findall(tidy(title).lower()) for title in titles]
    if not all(tokens) or len(set(map(len, tokens))) > 1:
        return False
    differing = [
        [word.lstrip("0") for word in words] for words in zip(*tokens, strict=True) if len(set(words)) > 1
    ]
    counts = ([str(index + 1) for index in range(len(titles))], list("abcdefghijkl"[: len(titles)]))
    return all(words in counts for words in differing)


def _loading_by_heading(table: Table, free: list[int], choices: Choices) -> int | None:
    """Find the column of the filler loading among the unassigned columns `free`, by its heading or a % in its cells.

    Returns the index of the most clearly marked one; None if none is marked. Equally clear columns may give the loading
    in different known units, such as wt% and vol%: then the one that --measure names is taken, or else the first. Any
    other tie that --measure does not settle raises `InputError`.
    """
    candidates = [column for column in free if table.heading(column).role == "loading"]
    most = max((table.heading(column).certainty for column in candidates), default=0)
    candidates = [column for column in candidates if table.heading(column).certainty == most]
    candidates = [column for column in candidates if table.heading(column).measure.name] or candidates
    if not most:  # the unit may stand in the cells
        others = [column for column in free if table.heading(column).role == "other"]
        in_cells = [column for column in others if _in_per_cent(table, column)]
        candidates = (
            [column for column in in_cells if _is_called_a_loading(table, column)] or candidates or in_cells
        )
    measures = [table.heading(column).measure for column in candidates]
    if len(candidates) > 1 and choices.measure and measures.count(MEASURES[choices.measure]) == 1:
        return candidates[measures.index(MEASURES[choices.measure])]
    # The same loading by weight and by volume: either is right in its own unit.
    if len(candidates) > 1 and (
        len(set(measures)) < len(candidates) or not all(each.name for each in measures)
    ):
        raise _cannot_tell(table, "the loading", candidates, "--loading-column")
    return candidates[0] if candidates else None


def _in_per_cent(table: Table, column: int) -> bool:
    """Whether any number in a column is followed by a per cent sign."""
    return any((cell := cell_of(row.cell(column))) and "%" in cell.unit for row in table.rows)


def _numbers(table: Table, column: int) -> list[float | None]:
    """The number in each row of a column; None where a cell holds none."""
    return [cell.value if (cell := cell_of(row.cell(column))) else None for row in table.rows]


def _numbers_the_rows(table: Table, column: int, unnamed: list[int]) -> bool:
    """Whether a column only counts the rows, as 1, 2, 3, …, and is no loading.

    `unnamed` are the columns of numbers whose headings name no role.
    """
    numbers = [number for number in _numbers(table, column) if number is not None]
    counts = is_row_number(np.array(numbers)) and len(set(numbers)) == len(numbers)
    # Loadings of 1, 2, 3, … look the same, but the column after them spans many decades.
    following = [other for other in unnamed if other > column]
    return counts and not (following and _spans_decades(table, following[0]) and not table.titles[column])


def _spans_decades(table: Table, column: int) -> bool:
    """Whether a column's numbers other than 0 span a larger factor than loadings do, as conductivities would."""
    filled = [abs(number) for number in _numbers(table, column) if number]
    return bool(filled) and max(filled) > VALUES_SPAN * min(filled)


def _looks_like_errors(table: Table, values: int, errors: int) -> bool:
    """Guess whether the column `errors` holds the error bars of the column `values`, and not a second measurement.

    It does if it has no heading, and its numbers are positive and smaller in size than the values in their rows.
    """
    pairs = [pair for pair in zip(_numbers(table, values), _numbers(table, errors), strict=True) if all(pair)]
    is_below = all(0 < (error or 0) < abs(value or 0) for value, error in pairs)
    return is_below and not table.titles[errors]


def _error_columns(table: Table, loading: int, values: list[int]) -> list[int]:
    """Find, by the headings, the column that holds the error bars of each column of conductivities in `values`.

    Returns one index for each; an empty list unless every one has its own. A column of errors belongs to the column
    just left of it, unless its heading names the quantity that it is for.
    """
    quantity = table.heading(values[0]).quantity
    candidates = [
        column
        for column in table.numeric
        if (heading := table.heading(column)).role == "error"
        and column not in (loading, *values)
        and not heading.measure.basis
        and heading.quantity in (None, quantity)
    ]
    if all(column + 1 in candidates for column in values):
        return [column + 1 for column in values]

    def belongs_to_another(column: int) -> bool:
        """Tell whether a column of error bars seems to belong to its left neighbor, and not to the conductivities.

        It does if its heading names no conductivity or resistivity, and that neighbor holds numbers. The column of the
        loading does not count as such a neighbor if it stands to the right of the conductivities.
        """
        before = column - 1
        is_free = before not in table.numeric or (before == loading and loading > values[0])
        return not is_free and not table.heading(column).quantity

    unclaimed = [column for column in candidates if not belongs_to_another(column)]
    return unclaimed if len(unclaimed) == len(values) == 1 else []
