"""What every reader returns, and the parsing of numbers that they share."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from cpct.errors import InputError
from cpct.model.grid import Sampling
from cpct.numerics import Array

_MISSING = frozenset(("", "na", "n/a", "#n/a", "null", "none", "-", "--", "-nan(ind)"))
_FORTRAN = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[dDqQ]([+-]?\d+)|([+-]\d{3}))")


@dataclass(frozen=True)
class RawTable:
    """The numbers of a file, and what its format says about them. Columns count from 0."""

    format: str
    names: list[str]  # "" where a column has none; columns past these serve `coordination` alone
    data: Array  # (rows, columns); nan for an empty cell
    lines: Array | None = None  # the line of each row in the file
    groups: Array | None = None  # (n, rows, columns): independent estimates whose mean is `data`
    blocks: int = 1  # in the file
    r_column: int | None = None
    coordination: Mapping[int, int] = field(default_factory=dict)  # column of g -> its column of n(r)
    sampling: Sampling | None = None
    dimension: int | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    objection: str | None = None  # why the file holds something other than g(r)

    def place(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"


def number(cell: str) -> float:
    """A cell's value, also in Fortran's notations; nan if it is empty. Raises ValueError for text."""
    cell = cell.strip().lstrip("'").replace("\u2212", "-")
    if "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    if match := _FORTRAN.fullmatch(cell):
        return float(f"{match[1]}e{match[2] or match[3]}")
    if cell.lower() in _MISSING:
        return math.nan
    raise ValueError(cell)


def numbers(line: str, count: int | None, name: str, line_number: int) -> list[float]:
    """The numbers on a line, separated by white space; there must be `count`, if that is given."""
    try:
        row = [number(cell) for cell in line.split()]
    except ValueError as error:
        raise not_a_number(name, line_number, str(error)) from None
    if count is not None and len(row) != count:
        raise wrong_length(name, line_number, len(row), count)
    return row


def not_a_number(name: str, line: int, cell: str) -> InputError:
    return InputError(
        f"{name}, line {line}: '{cell[:40]}' is not a number. Correct it, or start the line with #."
    )


def wrong_length(name: str, line: int, found: int, expected: int) -> InputError:
    return InputError(
        f"{name}, line {line}: {found} {'value' if found == 1 else 'values'} where the other rows have {expected}. "
        "The file is truncated or damaged there; complete the line or remove it."
    )
