"""Which columns hold the loading, the values and their errors."""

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

NO_ERRORS = "none"
_COUNTER = re.compile(r"(?i)(#|n[or]?|id|index|row|number|(sample|specimen|run)( ?(#|n[or]|id|number))?)\.?")
_TOKEN = re.compile(r"\d+|[^\W\d_]+")


@dataclass(frozen=True)
class Choices:
    """The options that settle what a table leaves open. A column is its heading, or its number from 1."""

    sheet: str | None = None
    loading_column: str | None = None
    column: tuple[str, ...] = ()
    error_column: str | None = None
    quantity: str | None = None
    measure: str | None = None


class Columns(NamedTuple):
    loading: int
    values: list[int]  # several are repeats
    errors: list[int]  # one for each of those, or none
    is_loading_named: bool  # by an option, its heading or its cells; else it is a guess
    units: dict[int, int]  # for a column that is read, the column that holds the unit of each row

    @property
    def used(self) -> list[int]:
        return [self.loading, *self.values, *self.errors]

    def unused(self, table: Table) -> list[int]:
        """The other columns that hold anything."""
        others = sorted(set(range(len(table.titles))) - {*self.used, *self.units.values()})
        return [column for column in others if any(row.cell(column) for row in table.rows)]


def columns_of(table: Table, choices: Choices) -> Columns:
    values = list(dict.fromkeys(_named(table, text, "--column") for text in choices.column))
    loading = _named(table, choices.loading_column, "--loading-column") if choices.loading_column else None
    error = None
    if choices.error_column and choices.error_column.lower() != NO_ERRORS:
        error = _named(table, choices.error_column, "--error-column")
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
    errors = [error] if error is not None else [] if choices.error_column else _errors(table, loading, values)
    return Columns(loading, values, errors, is_named, _unit_columns(table, loading, [*values, *errors]))


def _named(table: Table, text: str, option: str) -> int:
    numeric = [title if column in table.numeric else "" for column, title in enumerate(table.titles)]
    titles = numeric if columns_called(text, numeric, by_a_part=True) else table.titles
    column = chosen_column(text, titles, option, table.name, by_a_part=True)
    if column not in table.numeric:
        raise InputError(f"{option}: {table.label(column)} of {table.name} holds no numbers. Name another.")
    return column


def _cannot_tell(table: Table, what: str, candidates: list[int], option: str) -> InputError:
    return InputError(
        f"{table.name} does not say which column holds {what}; there are numbers in "
        f"{labels(table.titles, candidates) or 'none'}. Name it with {option}."
    )


def _is_called_a_loading(table: Table, column: int) -> bool:
    """A bare per cent sign may be that of anything, unless the heading has no other word."""
    heading = table.heading(column)
    if heading.certainty or (heading.role == "loading" and not re.search(r"[^\W\d_]", table.titles[column])):
        return True
    return any(measure_of(cell.unit).basis for row in table.rows if (cell := cell_of(row.cell(column))))


def _unit_columns(table: Table, loading: int, values: list[int]) -> dict[int, int]:
    """A column of units or of powers of ten serves the numbers before it, or else all the values."""
    found: dict[int, int] = {}
    for column in sorted(set(range(len(table.titles))) - set(table.numeric), reverse=True):
        cells = [row.cell(column) for row in table.rows if row.cell(column) and row.cell(loading)]
        units = [cell for cell in cells if is_number(f"1 {cell}") and not is_number(cell)]
        if 2 * len(units) <= len(cells):
            continue
        if all(map(is_a_loadings_unit, units)):
            found |= {own: column for own in (loading, *values) if own == column - 1}
        elif unit_of(units[0])[0]:
            # Between the values and their unit stand only other values and errors.
            found |= {own: column for own in values if set(range(own, column)) <= set(values)}
            found |= {own: column for own in values if own not in found and table.heading(own).unit is None}
        elif column - 1 in (loading, *values) and "10" in units[0]:  # a bare E-1 may be the name of a sample
            found[column - 1] = column
    return found


def _values_by_heading(table: Table, free: list[int], choices: Choices) -> list[int]:
    """Of several quantities, the one that is closest to a conductivity."""

    def rank(heading: Heading) -> tuple[bool, ...]:
        is_bulk = heading.unit is None or heading.unit.length not in ("", "sq")
        is_wanted = heading.quantity == (choices.quantity or "conductivity").split("-")[-1]
        return is_bulk, is_wanted, heading.logarithm is None

    ranks = {column: rank(table.heading(column)) for column in free if table.heading(column).role == "value"}
    best = [column for column in ranks if ranks[column] == max(ranks.values())]
    return _one_series(table, best) if best else []


def _one_series(table: Table, columns: list[int]) -> list[int]:
    """One column, or repeats, or else the mean of the others."""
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
    """Whether the headings differ only by a count, 1, 2, 3 or a, b, c, or not at all."""
    tokens = [_TOKEN.findall(tidy(title).lower()) for title in titles]
    if not all(tokens) or len(set(map(len, tokens))) > 1:
        return False
    differing = [
        [word.lstrip("0") for word in words] for words in zip(*tokens, strict=True) if len(set(words)) > 1
    ]
    counts = ([str(index + 1) for index in range(len(titles))], list("abcdefghijkl"[: len(titles)]))
    return all(words in counts for words in differing)


def _loading_by_heading(table: Table, free: list[int], choices: Choices) -> int | None:
    found = [column for column in free if table.heading(column).role == "loading"]
    most = max((table.heading(column).certainty for column in found), default=0)
    found = [column for column in found if table.heading(column).certainty == most]
    found = [column for column in found if table.heading(column).measure.name] or found
    if not most:  # the unit may stand in the cells
        others = [column for column in free if table.heading(column).role == "other"]
        in_cells = [column for column in others if _in_per_cent(table, column)]
        found = [column for column in in_cells if _is_called_a_loading(table, column)] or found or in_cells
    measures = [table.heading(column).measure for column in found]
    if len(found) > 1 and choices.measure and measures.count(MEASURES[choices.measure]) == 1:
        return found[measures.index(MEASURES[choices.measure])]
    # The same loading by weight and by volume: either is right in its own unit.
    if len(found) > 1 and (len(set(measures)) < len(found) or not all(each.name for each in measures)):
        raise _cannot_tell(table, "the loading", found, "--loading-column")
    return found[0] if found else None


def _in_per_cent(table: Table, column: int) -> bool:
    return any((cell := cell_of(row.cell(column))) and "%" in cell.unit for row in table.rows)


def _numbers(table: Table, column: int) -> list[float | None]:
    return [cell.value if (cell := cell_of(row.cell(column))) else None for row in table.rows]


def _numbers_the_rows(table: Table, column: int, unnamed: list[int]) -> bool:
    numbers = [number for number in _numbers(table, column) if number is not None]
    counts = is_row_number(np.array(numbers)) and len(set(numbers)) == len(numbers)
    # Loadings of 1, 2, 3, … look the same, but the column after them spans many decades.
    following = [other for other in unnamed if other > column]
    return counts and not (following and _spans_decades(table, following[0]) and not table.titles[column])


def _spans_decades(table: Table, column: int) -> bool:
    filled = [abs(number) for number in _numbers(table, column) if number]
    return bool(filled) and max(filled) > VALUES_SPAN * min(filled)


def _looks_like_errors(table: Table, values: int, errors: int) -> bool:
    """Without headings: whether the second column stays below the first, as a repeat would not."""
    pairs = [pair for pair in zip(_numbers(table, values), _numbers(table, errors), strict=True) if all(pair)]
    is_below = all(0 < (error or 0) < abs(value or 0) for value, error in pairs)
    return is_below and not table.titles[errors]


def _errors(table: Table, loading: int, values: list[int]) -> list[int]:
    """An error belongs to the column before it, unless its heading names another."""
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

    def is_anothers(column: int) -> bool:
        before = column - 1
        is_free = before not in table.numeric or (before == loading and loading > values[0])
        return not is_free and not table.heading(column).quantity

    own = [column for column in candidates if not is_anothers(column)]
    return own if len(own) == len(values) == 1 else []
