"""Check the reading of a table against its data, and name what it says beyond the columns that were read."""

import re
from collections.abc import Iterator

import numpy as np

from cpct.errors import InputError, Remark, abridge
from cpct.fitting.repeats import ROWS_OF_A_SERIES, differ
from cpct.fitting.tables.columns import Choices, Columns
from cpct.fitting.tables.layout import Table
from cpct.fitting.tables.values import Reading
from cpct.readers.text.cells import cell_of
from cpct.readers.text.columns import labels

# The heading of a column that tells repeats apart, rather than different series.
_OF_REPEATS = re.compile(r"(?i)rep|run|trial|sample|specimen|batch|meas|probe|date|\bno\b|^[n#]?$")
# A heading or a cell that marks rows as good, as bad, or as limits.
_FLAG = re.compile(r"(?i)exclu|outlier|valid|ignor|discard|reject|omit|fail|\bbad\b|\buse\b|includ|^[<>≤≥]$")
# The heading of a column that scales the values.
_MULTIPLIER = re.compile(r"(?i)\b(exp(onent)?|power|factor|multiplier|scale|prefix|units?)\b")
_OF_A_POWER = re.compile(r"[×*·^]|[x×*·] ?10\S*|10\^\S*")  # a part of a number that white space has split
# A power of ten with no number before it, as in the title "All values ×10^-3".
_A_BARE_FACTOR = re.compile(r"(?<![\d.]) ?(?<![\d.] )(?:×|\bx) ?(10\^|1e)-?\d+")
# The heading of a column with a size of the specimen.
_OF_A_SPECIMEN = re.compile(r"(?i)thick|length|width|area|diameter|gap|^[tdlwa]\W")
_LOADINGS_SPAN = 1e7  # a column whose numbers span more than this factor is hardly a loading
_ALIKE = 0.15  # logged conditions that vary by less than this share, such as the room's temperature, make no series
_STRAYS = 0.2  # the share of rows that may be in no series


def doubts(table: Table, columns: Columns, reading: Reading, choices: Choices) -> Iterator[Remark]:
    """Yield a warning for each sign that a table of conductivities was misread, or holds information that was ignored.

    Such signs are a guessed column, a factor in a heading that was not applied, rows that are marked as bad, and
    several series in one table. Raises `InputError` if the column of the loading was guessed, and the conductivity
    falls as it grows.
    """
    if not columns.is_loading_named:
        yield _about_the_guess(table, columns, reading)
    elif table.titles[columns.values[0]] and not (reading.is_quantity_named or choices.column):
        yield Remark(
            "values-column-guessed",
            f"{table.label(columns.values[0])} names no conductivity or resistivity, and is taken for the "
            "conductivity. --column or --quantity settles it.",
        )
    for column in columns.used:
        heading = table.heading(column)
        if heading.arithmetic and (column == columns.loading or not choices.quantity):
            yield Remark(
                "arithmetic-not-applied",
                f"The '{heading.arithmetic}' of {table.label(column)} is not understood, and the numbers count as "
                "they are written. Give the plain loading and conductivity, or set --quantity.",
            )
        if heading.factor and column != columns.loading:
            yield Remark(
                "factor-not-applied",
                f"The factor '{heading.factor}' of {table.label(column)} may be meant either way, and was not applied, "
                "so σ₀ is in the unit of the bare numbers. Write it into the unit, as in (10^-3 S/m).",
            )
    loadings = reading.data.loading[reading.data.loading > 0]
    if not choices.loading_column and loadings.max(initial=0.0) > _LOADINGS_SPAN * loadings.min(
        initial=np.inf
    ):
        yield Remark(
            "loading-spans-decades",
            f"{table.label(columns.loading)} spans too many decades for a loading. --loading-column names another.",
        )
    yield from _about_other_cells(
        table, columns, is_of_a_specimen=bool(reading.unit and not reading.unit.length)
    )
    yield from _about_series(table, columns, reading, is_chosen=bool(choices.column))


def _about_the_guess(table: Table, columns: Columns, reading: Reading) -> Remark:
    """The warning that the column of the loading was guessed, since no heading names it.

    Raises `InputError` instead if a named conductivity falls as that column grows.
    """
    data = reading.data.where(reading.data.is_value)
    label = table.label(columns.loading)
    order = np.log(data.conductivity[np.argsort(data.loading)])
    lower, upper = np.array_split(order, 2)
    if reading.is_quantity_named and len(upper) and upper.mean() < lower.mean():
        raise InputError(
            f"{table.name} does not say which column holds the loading. It cannot be {label}, with which the "
            f"conductivity falls; there are numbers in {labels(table.titles, table.numeric)}. Name it with "
            "--loading-column."
        )
    return Remark(
        "loading-column-guessed",
        f"No heading says which column holds the loading, so {label} is taken for it. --loading-column and --column "
        "settle it.",
    )


def _about_other_cells(table: Table, columns: Columns, is_of_a_specimen: bool) -> Iterator[Remark]:
    """Yield warnings about cells outside the columns that were read, which may mark rows as bad or scale their numbers.

    `is_of_a_specimen` says that the values are resistances or conductances, which depend on the specimen's size.
    """
    is_headed = [bool(table.titles[column]) for column in table.numeric]
    if all(is_headed[:2]) and not is_headed[-1]:
        yield Remark(
            "too-few-headings",
            "The rows have more values than there are headings, which were taken for the first columns. Head each.",
        )
    for column in columns.unused(table):
        title = table.titles[column]
        cells = {row.cell(column) for row in table.rows} - {""}
        are_prefixes = len(cells) > 1 and cells <= set("nuµμmkKMGT")
        if _FLAG.search(title) or any(map(_FLAG.search, cells)):
            yield Remark(
                "row-marks-ignored",
                f"{table.label(column)} seems to mark some rows, and all were used. Remove those that are not meant.",
            )
        elif (
            (_MULTIPLIER.search(title) and len(cells) > 1)
            or any(map(_OF_A_POWER.fullmatch, cells))
            or are_prefixes
        ):
            yield Remark(
                "factor-not-applied",
                f"{table.label(column)} was not applied. If it scales the values, write it into their cells.",
            )
        elif is_of_a_specimen and _OF_A_SPECIMEN.search(title) and len(cells) > 1:
            yield Remark(
                "specimens-differ",
                f"The specimens differ in {table.label(column)}, which was not applied. Fit their resistivity.",
            )
    for row in table.other_lines:
        if factor := _A_BARE_FACTOR.search(" ".join(row.cells)):
            yield Remark(
                "factor-not-applied",
                f"The factor '{factor[0].strip()}' in line {row.line} was not applied. Write it into the heading.",
            )


def _about_series(table: Table, columns: Columns, reading: Reading, is_chosen: bool) -> Iterator[Remark]:
    """Yield warnings if the table seems to hold several different series, since all its values are fitted as one.

    The series may be columns of values, groups of rows that another column labels, or blocks in which the loadings
    start again. `is_chosen` says that --column named the columns of values, which are then not doubted.
    """
    data = reading.data
    lines = np.array([row.line for row in table.rows])
    remedy = "If they are several series, fit each from a table of its own."
    repeats = [data.where(reading.origins == column) for column in columns.values]
    if not is_chosen and differ([repeat for repeat in repeats if repeat.is_value.sum() >= ROWS_OF_A_SERIES]):
        yield Remark(
            "series-pooled",
            f"The columns {labels(table.titles, columns.values)} differ by more than their scatter, and were averaged "
            "as repeats. If they are several series, fit each by itself with --column.",
        )
    for column in columns.unused(table):
        cells = np.array([row.cell(column) for row in table.rows])
        # A merged cell has its text in the first of its rows.
        cells = cells[np.maximum.accumulate(np.arange(len(cells)) * (cells != ""))]
        groups = {
            str(cell): data.where(np.isin(data.line, lines[cells == cell])) for cell in dict.fromkeys(cells)
        }
        series = {
            cell: group for cell, group in groups.items() if len(set(group.loading)) >= ROWS_OF_A_SERIES
        }
        covered = sum(len(group.line) for group in series.values()) / len(data.line)
        if len(series) < 2 or "" in series or covered < 1 - _STRAYS:
            continue
        numbers = [cell.value for cell in map(cell_of, series) if cell]
        is_logged = len(numbers) == len(series) and np.ptp(numbers) < _ALIKE * max(numbers)
        if is_logged and len(set(data.loading)) == len(set(data.line)):
            continue
        if not _OF_REPEATS.search(table.titles[column]) or differ(list(series.values())):
            yield Remark(
                "series-pooled",
                f"The rows differ in {table.label(column)} ({abridge(list(series), 4)}), and were pooled. {remedy}",
            )
            return
    starts = np.flatnonzero(np.diff(data.loading, prepend=np.inf) < 0)
    runs = [data.where(rows) for rows in np.split(np.arange(len(data.line)), starts[1:])]
    runs = [run for run in runs if len(set(run.loading)) >= ROWS_OF_A_SERIES]
    if differ(runs):
        yield Remark(
            "series-pooled",
            f"In line {runs[1].line[0]} the loadings start again, with other values, and all were pooled. {remedy}",
        )
