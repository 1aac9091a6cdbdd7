"""Find where the table lies in a sheet: below any titles, and under headings of one to three lines."""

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

VALUES_SPAN = 1e3  # loadings span less than this factor, so a column that spans more holds the values
_HEADING_LINES = 3  # the most lines of headings, such as a group, a name and a unit


@dataclass(frozen=True)
class Table:
    """The table that was found in a sheet: the heading of each column, and the rows of data below the headings."""

    name: str  # of the file and the sheet, for messages
    titles: list[str]  # the heading of each column, with its lines joined; or ""
    numeric: list[int]  # the columns that hold numbers
    rows: list[Row]
    is_transposed: bool = False  # the sheet has its headings down the side, and `rows` are its columns
    other_lines: Sequence[Row] = ()  # the lines that are neither headings nor rows of numbers

    def heading(self, column: int) -> Heading:
        """What the heading of a column, counted from 0, says of its role, quantity and unit."""
        return heading_of(self.titles[column])

    def label(self, column: int) -> str:
        """What a message calls a column: its heading in quotes, or "column 3" if it has none."""
        return labels(self.titles, [column])


def table_of(sheet: Sheet, name: str) -> Table:
    """Find the headings and the rows of data in a sheet, and transpose a table that runs from left to right.

    `name` is what messages call the sheet. Raises `InputError` if it holds no table, or more than one.
    """
    rows = _with_split_headings(sheet.rows, sheet.dialect) if sheet.dialect else sheet.rows
    if is_transposed := _has_headings_down_the_side(rows):
        wide = [row.cells for row in rows if sum(map(is_number, row.cells)) > 1]
        columns = itertools.zip_longest(*wide, fillvalue="")
        rows = [Row(number, list(cells)) for number, cells in enumerate(columns, 1)]
    start = _first_row(rows, name)
    body = [row for row in rows[start:] if not row.is_comment]
    counts = collections.Counter(column for row in body for column in _columns_with_numbers(row))
    numeric = sorted(column for column, count in counts.items() if count > min(1, len(body) - 1))
    titles = _titles(rows[:start], numeric, max(len(row.cells) for row in rows))
    if sheet.dialect and sheet.dialect.separator == ",":
        _refuse_stray_commas(body, rows[start - 1] if any(titles) else None, sheet.dialect, name)
    body = _without_repeated_headings(body, rows[:start], name)
    without_data = [row for row in rows if row.is_comment or not _columns_with_numbers(row)]
    other_lines = [
        row
        for row in without_data
        if not all(cell in title for cell, title in zip(row.cells, titles, strict=False))
    ]
    return Table(name, titles, numeric, body, is_transposed, other_lines)


def _with_split_headings(rows: list[Row], dialect: Dialect) -> list[Row]:
    """Split the heading lines of a text table into cells again, so that they line up with the columns of numbers.

    The file's separator may not do that, as when spaces both separate the columns and occur within headings. Each line
    of words gets as many cells as the rows of numbers have, if some way of splitting it gives that. Returns all the
    rows.
    """
    full = [row for row in rows if len(_columns_with_numbers(row)) > 1]
    widths = [len(row.cells) for row in full]
    width = max(set(widths), key=widths.count, default=0)
    has_row_names = bool(full) and _have_row_names(full)
    split = []
    for row in rows:
        cells = row.cells
        if len(_columns_with_numbers(row)) < 2 and (len(cells) == 1 or dialect.separator is None):
            ways = list(splits(row.text, dialect, width))
            rest_in_the_last = [*ways[0][: width - 1], " ".join(ways[0][width - 1 :])][: len(ways[0])]
            matching = [
                way
                for way in (*ways, rest_in_the_last)
                if len(way) == width and _names_loading_and_value(way)
            ]
            matching = matching or [way for way in ways if len(way) == width and not dialect.separator]
            # With more words than columns, nothing shows which word heads which.
            cells = matching[0] if matching else ways[0] if len(ways[0]) < width else [row.text]
            cells = row.cells if _columns_with_numbers(row) and not _names_loading_and_value(cells) else cells
        if has_row_names and len(cells) == width - 1 > 1 and not _columns_with_numbers(row):
            cells = ["", *cells]
        split.append(row._replace(cells=cells))
    return split


def _have_row_names(rows: list[Row]) -> bool:
    """Whether the first column only names or numbers the rows, as R and pandas write it without a heading.

    Loadings of 1, 2, 3, … look like the numbers of the rows, but then the next column spans too much for a loading.
    """
    firsts = [cell.value if (cell := cell_of(row.cell(0))) else row.cell(0) for row in rows]
    seconds = [cell.value for row in rows if (cell := cell_of(row.cell(1))) and cell.value]
    are_loadings = bool(seconds) and max(seconds) < VALUES_SPAN * min(seconds)
    return are_row_names(firsts) and are_loadings and all(row.cells[-1] for row in rows)


def _columns_with_numbers(row: Row) -> list[int]:
    """The columns in which a row holds a number, or a formula that has no value yet."""
    return [
        column
        for column, cell in enumerate(row.cells)
        if cell and (is_number(cell) or cell.startswith(FORMULA))
    ]


def _roles(cells: list[str]) -> Set[str]:
    """Read these cells as column headings, and return the set of the kinds of column that they announce.

    The kinds are "loading" for the filler content, "value" for a conductivity or resistivity, and "error" for error
    bars.
    """
    return {heading_of(cell).role for cell in cells if cell and not is_number(cell)} - {"other"}


def _names_loading_and_value(cells: list[str]) -> bool:
    """Whether these cells, read as headings, name both a loading and a conductivity or resistivity."""
    return {"loading", "value"} <= _roles(cells)


def _has_headings_down_the_side(rows: list[Row]) -> bool:
    """Whether the table runs from left to right, with the headings of loading and value at the start of its rows."""
    wide = [row for row in rows if len(_columns_with_numbers(row)) > 2 and not row.is_comment]
    return _names_loading_and_value([next(filter(None, row.cells)) for row in wide]) and len(wide) < len(
        wide[0].cells
    )


def _first_row(rows: list[Row], name: str) -> int:
    """Find the index of a table's first row of data, below any titles and headings.

    That is the first row with numbers in the columns where most rows have them, after the line that names the columns
    if there is one. Raises `InputError` if no row holds two numbers.
    """
    full = [
        index for index, row in enumerate(rows) if len(_columns_with_numbers(row)) > 1 and not row.is_comment
    ]
    if not full:
        raise InputError(
            f"{name} holds no rows with a loading and a conductivity. It needs a column of each, as numbers."
        )
    counts = collections.Counter(column for index in full for column in _columns_with_numbers(rows[index]))
    usual = [column for column, count in counts.items() if 2 * count > len(full)] or list(counts)
    named = next((i for i in range(full[len(full) // 2]) if _names_loading_and_value(rows[i].cells)), -1)

    def words(row: Row) -> list[str]:
        """The cells of a row that hold text in the columns where most rows hold numbers."""
        return [
            row.cell(column)
            for column in usual
            if row.cell(column) and column not in _columns_with_numbers(row)
        ]

    start = next((index for index in full if index > named and not words(rows[index])), full[-1])
    # Rows such as "0, n/a" and "neat, 1e-14" belong to the table too, and so do those that are commented out.
    for index in range(start - 1, named, -1):
        row = rows[index]
        if (
            not set(_columns_with_numbers(row)) & set(usual)
            or _roles(words(row))
            or _counts_repeats(row, usual)
        ):
            break
        start = index
    return (
        start + 1 if _counts_repeats(rows[start], usual) and start + 1 < len(rows) and named >= 0 else start
    )


def _counts_repeats(row: Row, usual: list[int]) -> bool:
    """Tell whether a row is a line of headings that numbers the columns of repeated measurements as 1, 2, 3, ….

    Those must be its only numbers. Such a line has no number over the column of the filler loading, so a row is data if
    it has a number in each of the `usual` columns, those in which most rows have one.
    """
    columns = _columns_with_numbers(row)
    if len(columns) < 2 or set(usual) <= set(columns):
        return False
    return [row.cells[column] for column in columns] == [str(count + 1) for count in range(len(columns))]


def _titles(above: list[Row], numeric: list[int], width: int) -> list[str]:
    """The heading of each column: the line above the numbers, joined with the lines above it that add to it.

    `above` are the rows before the data, and `numeric` the columns that hold numbers. A column without a heading gets
    "".
    """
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
            if not _roles(over_numbers) or (_names_loading_and_value(titles) and not is_as_wide):
                break
            if _names_loading_and_value(titles) and any(
                _names_loading_and_value([cells[at], titles[at]]) for at in numeric
            ):
                break  # a title, in several cells
            cells = _spread(cells, titles)
        titles = [f"{upper} {lower}".strip() for upper, lower in zip(cells, titles, strict=True)]
    return titles


def _spread(upper: list[str], lower: list[str]) -> list[str]:
    """Copy each heading that is merged over several columns, and so is stored only in the first, into the others.

    `upper` is the line with the merged headings, and `lower` the line of headings below it. An empty cell of `upper` is
    filled from its left if there is a heading below it that does not itself name a loading, a conductivity, a
    resistivity or an error. Returns the filled line.
    """
    spread = list(upper)
    for column in range(1, len(upper)):
        if not upper[column] and lower[column] and heading_of(lower[column]).role == "other":
            spread[column] = spread[column - 1]
    return spread


def _refuse_stray_commas(body: list[Row], headings: Row | None, dialect: Dialect, name: str) -> None:
    """Raise `InputError` if a comma within an unquoted number seems to have split it into two cells."""
    columns = len(headings.cells) if headings else 2
    refuse_ambiguous_commas([row.text for row in body if _columns_with_numbers(row)], dialect, columns, name)
    for row in body if headings else ():
        last = max(_columns_with_numbers(row), default=0)
        if last >= columns and 2 * sum(len(other.cells) > last for other in body) < len(body):
            raise InputError(
                f"{name}, line {row.line} has more cells than the other rows, perhaps from a comma within a number. "
                "Correct it."
            )


def _without_repeated_headings(body: list[Row], above: list[Row], name: str) -> list[Row]:
    """Drop the rows of data that repeat a line from above the table, such as its headings.

    Raises `InputError` if a second table with other headings begins among them.
    """
    known = [row.cells for row in above]
    for row, following in itertools.pairwise(body):
        if (
            _names_loading_and_value(row.cells)
            and row.cells not in known
            and _columns_with_numbers(following)
            and not _columns_with_numbers(row)
        ):
            raise InputError(
                f"{name}, line {row.line}: a second table with other headings starts here. Keep one table to a "
                "file or a sheet."
            )
    return [row for row in body if row.cells not in known]
