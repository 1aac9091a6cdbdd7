"""Turn a mapping from headings to columns into the rows of text that a file of the same table would give.

From there on a mapping and a file are read by the same code, and so give the same numbers.
"""

import math
from typing import Any, Protocol, runtime_checkable

import numpy as np

from cpct.errors import InputError
from cpct.fitting.tables.headings import is_number
from cpct.fitting.tables.sheets import Row, Sheet, check_cell_count
from cpct.numerics import Array

MAPPING_NAME = "the table"  # what messages call a mapping, where they would give a file's path
_EXAMPLE = '{"wt%": [0.5, 1, ...], "sigma": [1e-12, 0.02, ...]}'


@runtime_checkable
class ColumnsByHeading(Protocol):
    """A table whose `items()` yields each heading with its column, as a dict and a pandas DataFrame do."""

    def items(self) -> Any: ...


def sheet_of(table: ColumnsByHeading) -> Sheet:
    """Write a mapping of columns as a sheet of text cells, with the headings in line 1 and the data from line 2 on.

    Raises `InputError` unless the columns are one-dimensional and equally long.
    """
    headings, columns = _headings_and_columns(table)
    rows = [Row(line, list(map(_as_text, cells))) for line, cells in enumerate(zip(*columns, strict=True), 2)]
    # The 0, 1, … that pandas puts over columns without names would be read as a row of data.
    if not all(map(is_number, headings)):
        rows.insert(0, Row(1, headings))
    return Sheet(None, [row for row in rows if any(row.cells)])


def entries_of(sequence: object) -> list[Any] | None:
    """Convert a one-dimensional list, array or the like to a plain list, in which masked entries become None.

    Returns None for anything that is not one-dimensional, such as a string or a number.
    """
    try:
        array: Array = np.ma.asarray(sequence, dtype=object)
    except (TypeError, ValueError):  # such as for a list of arrays that differ in shape
        return None
    return array.tolist() if array.ndim == 1 else None


def _headings_and_columns(table: ColumnsByHeading) -> tuple[list[str], list[list[Any]]]:
    """The headings of a mapping as text, and its columns as lists, which are checked to be of one length."""
    try:
        pairs = [(heading, column) for heading, column in table.items()]
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise InputError(f"The table has no columns. Give each heading with its column, as in {_EXAMPLE}.")
    headings = [_as_text(heading) for heading, _ in pairs]
    columns: list[list[Any]] = []
    for heading, (_, column) in zip(headings, pairs, strict=True):
        entries = entries_of(column)
        if entries is None:
            raise InputError(
                f"The column '{heading}' is of type {type(column).__name__}, and no one-dimensional list or array. "
                f"Give one entry for each row, as in {_EXAMPLE}; repeats get a column each."
            )
        if columns and len(entries) != len(columns[0]):
            raise InputError(
                f"The columns differ in length: '{headings[0]}' has {len(columns[0])} entries, and '{heading}' has "
                f"{len(entries)}. Make them equally long, with None or nan where nothing was measured."
            )
        check_cell_count(len(pairs) * len(entries), MAPPING_NAME)
        columns.append(entries)
    return headings, columns


def _as_text(entry: object) -> str:
    """A heading or an entry as the text of a cell. A float keeps all its digits; None and nan give an empty cell."""
    if entry is None or (isinstance(entry, float | np.floating) and math.isnan(entry)):
        return ""
    try:
        return str(entry).strip()
    except ValueError:  # Python refuses to write an integer of thousands of digits
        raise InputError(
            "The table holds a number that is too large to calculate with. Correct it."
        ) from None
