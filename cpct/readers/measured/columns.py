"""Which columns hold the loading, the values and their errors."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from cpct.errors import InputError, abridge, suggest
from cpct.model.measurements import MEASURES
from cpct.readers.measured.cells import cell_of, tidy
from cpct.readers.measured.headings import Heading
from cpct.readers.measured.layout import Table

NO_ERRORS = "none"
_VALUES_SPAN = 1e3  # loadings span less than this factor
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
    is_guess: bool  # no heading or option says which is which


def columns_of(table: Table, choices: Choices) -> Columns:
    values = list(dict.fromkeys(named(table, text, "--column") for text in choices.column))
    loading = named(table, choices.loading_column, "--loading-column") if choices.loading_column else None
    error = None
    if choices.error_column and choices.error_column.lower() != NO_ERRORS:
        error = named(table, choices.error_column, "--error-column")
    given = [column for column in (*values, loading, error) if column is not None]
    if len(set(given)) < len(given):
        raise InputError("Two options name the same column. Give each a column of its own.")
    free = [column for column in table.numeric if column not in given]
    values = values or _values_by_heading(table, free, choices)
    if loading is None:
        loading = _loading_by_heading(table, [column for column in free if column not in values], choices)
    is_guess = loading is None and not values
    unnamed = [c for c in free if c != loading and c not in values and table.heading(c).role == "other"]
    if len(unnamed) > (loading is None) + (not values):
        unnamed = [column for column in unnamed if not _numbers_the_rows(table, column, unnamed)]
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
    if error is not None:
        if len(values) > 1:
            raise InputError("--error-column goes with one column of values. Name that with --column.")
        return Columns(loading, values, [error], is_guess)
    return Columns(loading, values, [] if choices.error_column else _errors(table, loading, values), is_guess)


def named(table: Table, text: str, option: str) -> int:
    """By its whole heading, by its number, or by a part of its heading that no other has."""
    wanted, titles = tidy(text).lower(), [tidy(title).lower() for title in table.titles]
    found = [column for column, title in enumerate(titles) if title == wanted]
    if not found and re.fullmatch("[0-9]{1,6}", wanted) and 0 < int(wanted) <= len(titles):
        found = [int(wanted) - 1]
    found = found or [column for column in table.numeric if wanted in titles[column]]
    if len(found) != 1:
        known = [title for title in table.titles if title]
        advice = f"{suggest(text, known)} " if known else ""
        raise InputError(
            f"{option} '{text}' names {len(found) or 'no'} columns of {table.name}. {advice}A number from 1 to "
            f"{len(titles)} names one too."
        )
    if found[0] not in table.numeric:
        raise InputError(f"{option}: {table.label(found[0])} of {table.name} holds no numbers. Name another.")
    return found[0]


def _cannot_tell(table: Table, what: str, candidates: list[int], option: str) -> InputError:
    listed = abridge(
        [f"{column + 1} ('{table.titles[column][:40]}')".removesuffix(" ('')") for column in candidates]
    )
    return InputError(
        f"{table.name} does not say which column holds {what}; there are numbers in {listed or 'none'}. "
        f"Name it with {option}."
    )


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
    found = [column for column in found if table.heading(column).is_sure] or found
    found = [column for column in found if table.heading(column).measure.name] or found
    if not found:  # the unit may stand in the cells
        found = [
            column for column in free if table.heading(column).role == "other" and _in_per_cent(table, column)
        ]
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
    counts = numbers[0] in (0, 1) and numbers == [numbers[0] + step for step in range(len(numbers))]
    # Loadings of 1, 2, 3, … look the same, but the column after them spans many decades.
    following = [other for other in unnamed if other > column]
    return counts and not (following and _spans_decades(table, following[0]) and not table.titles[column])


def _spans_decades(table: Table, column: int) -> bool:
    filled = [abs(number) for number in _numbers(table, column) if number]
    return bool(filled) and max(filled) > _VALUES_SPAN * min(filled)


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
