"""Where the table lies in a sheet: below any titles, and under headings of one to three lines."""

import collections
import itertools
from collections.abc import Sequence, Set
from dataclasses import dataclass

from cpct.errors import InputError
from cpct.fitting.tables.headings import Heading, heading_of, is_number
from cpct.fitting.tables.sheets import FORMULA, Row, Sheet
from cpct.readers.text.cells import cell_of
from cpct.readers.text.columns import are_row_names, labels
from cpct.readers.text.dialects import Dialect, refuse_ambiguous_commas
from cpct.readers.text.headings import splits

VALUES_SPAN = 1e3  # loadings span less than this factor
_HEADING_LINES = 3  # at most, such as a group, a name and a unit


@dataclass(frozen=True)
class Table:
    name: str  # of the file and the sheet, for messages
    titles: list[str]  # the heading of each column, with its lines joined; or ""
    numeric: list[int]  # the columns that hold numbers
    rows: list[Row]
    is_transposed: bool = False
    asides: Sequence[Row] = ()  # the lines that are neither headings nor rows of numbers

    def heading(self, column: int) -> Heading:
        return heading_of(self.titles[column])

    def label(self, column: int) -> str:
        """For messages."""
        return labels(self.titles, [column])


def table_of(sheet: Sheet, name: str) -> Table:
    rows = _with_split_headings(sheet.rows, sheet.dialect) if sheet.dialect else sheet.rows
    if is_transposed := _has_headings_down_the_side(rows):
        wide = [row.cells for row in rows if sum(map(is_number, row.cells)) > 1]
        columns = itertools.zip_longest(*wide, fillvalue="")
        rows = [Row(number, list(cells)) for number, cells in enumerate(columns, 1)]
    start = _first_row(rows, name)
    body = [row for row in rows[start:] if not row.is_comment]
    counts = collections.Counter(column for row in body for column in _numbers(row))
    numeric = sorted(column for column, count in counts.items() if count > min(1, len(body) - 1))
    titles = _titles(rows[:start], numeric, max(len(row.cells) for row in rows))
    if sheet.dialect and sheet.dialect.separator == ",":
        _refuse_stray_commas(body, rows[start - 1] if any(titles) else None, sheet.dialect, name)
    body = _without_repeated_headings(body, rows[:start], name)
    others = [row for row in rows if row.is_comment or not _numbers(row)]
    asides = [
        row
        for row in others
        if not all(cell in title for cell, title in zip(row.cells, titles, strict=False))
    ]
    return Table(name, titles, numeric, body, is_transposed, asides)


def _with_split_headings(rows: list[Row], dialect: Dialect) -> list[Row]:
    """The rows of a text, in which each line of words is split so that it fits the rows of numbers, if it can be."""
    full = [row for row in rows if len(_numbers(row)) > 1]
    widths = [len(row.cells) for row in full]
    width = max(set(widths), key=widths.count, default=0)
    has_row_names = bool(full) and _have_row_names(full)
    split = []
    for row in rows:
        cells = row.cells
        if len(_numbers(row)) < 2 and (len(cells) == 1 or dialect.separator is None):
            ways = list(splits(row.text, dialect, width))
            rest_in_the_last = [*ways[0][: width - 1], " ".join(ways[0][width - 1 :])][: len(ways[0])]
            fitting = [way for way in (*ways, rest_in_the_last) if len(way) == width and _names_both(way)]
            fitting = fitting or [way for way in ways if len(way) == width and not dialect.separator]
            # With more words than columns, nothing shows which word heads which.
            cells = fitting[0] if fitting else ways[0] if len(ways[0]) < width else [row.text]
            cells = row.cells if _numbers(row) and not _names_both(cells) else cells
        if has_row_names and len(cells) == width - 1 > 1 and not _numbers(row):
            cells = ["", *cells]
        split.append(row._replace(cells=cells))
    return split


def _have_row_names(rows: list[Row]) -> bool:
    """Loadings of 1, 2, 3, … look like the numbers of the rows, but then the next column is no rising loading."""
    firsts = [cell.value if (cell := cell_of(row.cell(0))) else row.cell(0) for row in rows]
    seconds = [cell.value for row in rows if (cell := cell_of(row.cell(1))) and cell.value]
    are_loadings = bool(seconds) and max(seconds) < VALUES_SPAN * min(seconds)
    return are_row_names(firsts) and are_loadings and all(row.cells[-1] for row in rows)


def _numbers(row: Row) -> list[int]:
    return [
        column
        for column, cell in enumerate(row.cells)
        if cell and (is_number(cell) or cell.startswith(FORMULA))
    ]


def _roles(cells: list[str]) -> Set[str]:
    return {heading_of(cell).role for cell in cells if cell and not is_number(cell)} - {"other"}


def _names_both(cells: list[str]) -> bool:
    return {"loading", "value"} <= _roles(cells)


def _has_headings_down_the_side(rows: list[Row]) -> bool:
    wide = [row for row in rows if len(_numbers(row)) > 2 and not row.is_comment]
    return _names_both([next(filter(None, row.cells)) for row in wide]) and len(wide) < len(wide[0].cells)


def _first_row(rows: list[Row], name: str) -> int:
    """The first with numbers where the table has them, and after a line that names its columns, if one does."""
    full = [index for index, row in enumerate(rows) if len(_numbers(row)) > 1 and not row.is_comment]
    if not full:
        raise InputError(
            f"{name} holds no rows with a loading and a conductivity. It needs a column of each, as numbers."
        )
    counts = collections.Counter(column for index in full for column in _numbers(rows[index]))
    usual = [column for column, count in counts.items() if 2 * count > len(full)] or list(counts)
    named = next((i for i in range(full[len(full) // 2]) if _names_both(rows[i].cells)), -1)

    def words(row: Row) -> list[str]:
        return [row.cell(column) for column in usual if row.cell(column) and column not in _numbers(row)]

    start = next((index for index in full if index > named and not words(rows[index])), full[-1])
    # Rows such as "0, n/a" and "neat, 1e-14" belong to the table too, and so do those that are commented out.
    for index in range(start - 1, named, -1):
        row = rows[index]
        if not set(_numbers(row)) & set(usual) or _roles(words(row)) or _counts_repeats(row):
            break
        start = index
    return start + 1 if _counts_repeats(rows[start]) and start + 1 < len(rows) and named >= 0 else start


def _counts_repeats(row: Row) -> bool:
    """Whether it is a line of headings whose only numbers are 1, 2, 3, …"""
    numbers = [row.cells[column] for column in _numbers(row)]
    return len(numbers) > 1 and numbers == [str(count + 1) for count in range(len(numbers))]


def _titles(above: list[Row], numeric: list[int], width: int) -> list[str]:
    """The line above the numbers, joined with those above it that add to it."""
    titles = [""] * width
    for row in list(reversed(above))[:_HEADING_LINES]:
        cells = [row.cell(column) for column in range(width)]
        over_numbers = [cells[column] for column in numeric if cells[column]]
        is_a_title = len(list(filter(None, cells))) == 1 and (not over_numbers or cells[0])
        if is_a_title or (row.is_comment and not _roles(over_numbers)):
            if any(titles):
                break
            continue
        if any(titles):
            is_as_wide = len(over_numbers) >= sum(bool(titles[column]) for column in numeric)
            if not _roles(over_numbers) or (_names_both(titles) and not is_as_wide):
                break
            if _names_both(titles) and any(_names_both([cells[at], titles[at]]) for at in numeric):
                break  # a title, in several cells
            cells = _spread(cells, titles)
        titles = [f"{upper} {lower}".strip() for upper, lower in zip(cells, titles, strict=True)]
    return titles


def _spread(upper: list[str], lower: list[str]) -> list[str]:
    """A heading that is merged over several columns stands in the first of them."""
    spread = list(upper)
    for column in range(1, len(upper)):
        if not upper[column] and lower[column] and heading_of(lower[column]).role == "other":
            spread[column] = spread[column - 1]
    return spread


def _refuse_stray_commas(body: list[Row], headings: Row | None, dialect: Dialect, name: str) -> None:
    """Without quotes, a comma splits a number in two."""
    columns = len(headings.cells) if headings else 2
    refuse_ambiguous_commas([row.text for row in body if _numbers(row)], dialect, columns, name)
    for row in body if headings else ():
        last = max(_numbers(row), default=0)
        if last >= columns and 2 * sum(len(other.cells) > last for other in body) < len(body):
            raise InputError(
                f"{name}, line {row.line} has more cells than the other rows, perhaps from a comma within a number. "
                "Correct it."
            )


def _without_repeated_headings(body: list[Row], above: list[Row], name: str) -> list[Row]:
    known = [row.cells for row in above]
    for row, following in itertools.pairwise(body):
        if _names_both(row.cells) and row.cells not in known and _numbers(following) and not _numbers(row):
            raise InputError(
                f"{name}, line {row.line}: a second table with other headings starts here. Keep one table to a "
                "file or a sheet."
            )
    return [row for row in body if row.cells not in known]
