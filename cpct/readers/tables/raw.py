"""The `RawTable` that the reader of every format returns: a file's numbers, before they are given a meaning."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from cpct.errors import Remark
from cpct.model.grid import Sampling
from cpct.numerics import Array


class Aside(NamedTuple):
    """A line of a file that is set aside because it is no row of numbers, such as a header or a comment."""

    line: int
    text: str
    role: str  # what it was read as, such as "header", "comment" or "left out"


class Section(NamedTuple):
    """The label, position and metadata of one of several tables that stand one below the other in a file.

    After reading, these tables stand side by side in one array, in which this one occupies `columns`.
    """

    label: str
    columns: range
    lines: tuple[int, int]  # the lines in the file of its first and its last row
    metadata: Mapping[str, Any]


@dataclass(frozen=True)
class RawTable:
    """A table file as read: its numbers, its column names, and what its format implies. Columns count from 0.

    No column has been chosen or checked yet.
    """

    format: str
    names: list[str]  # "" where a column has none; columns past these serve `coordination` and `errors` alone
    data: Array  # (rows, columns); nan for an empty cell
    lines: Array | None = None  # the line in the file of each row, or of each cell
    sections: tuple[Section, ...] = ()
    asides: tuple[Aside, ...] = ()  # the lines that are no rows of numbers
    groups: Array | None = None  # (n, rows, columns): independent estimates whose mean is `data`
    blocks: int = 1  # the number of blocks in the file
    # The roles of the columns, where the format fixes them:
    titles: list[str] | None = None  # what each column holds, where `names` are those of atoms or are guessed
    r_columns: tuple[int, ...] = ()  # each is the r of the columns after it
    curves: tuple[int, ...] = ()  # the columns that may hold g
    coordination: Mapping[int, int] = field(default_factory=dict)  # column of g -> its column of n(r)
    errors: Mapping[int, int] = field(default_factory=dict)  # column of g -> that of its standard error
    sampling: Sampling | None = None
    dimension: int | None = None
    dimension_is_guess: bool = False
    length_unit: str = ""
    metadata: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[Remark, ...] = ()
    objection: str | None = None  # why the file holds something other than g(r)

    def place(self, row: int, column: int) -> str:
        """Where a cell stands in the file, for a message: "line 12", or "row 3" if the file has no lines."""
        if self.lines is None:
            return f"row {row + 1}"
        return f"line {self.lines[row] if self.lines.ndim == 1 else self.lines[row, column]}"

    def title(self, column: int) -> str:
        """The heading that says what quantity a column holds, such as "g".

        It is the column's name, unless the file's format supplies separate `titles`, as where the names are those of
        atoms.
        """
        return (self.titles or self.names)[column]

    def section_of(self, column: int) -> Section | None:
        """Which of the file's tables, if it has several one below the other, a column came from; None if from none."""
        return next((section for section in self.sections if column in section.columns), None)

    @functools.cached_property
    def labels(self) -> list[str]:
        """The name of each column in messages: its heading, or else its number.

        If the file holds several tables, the label of the column's table is put in front, or stands alone for that
        table's only curve.
        """
        labels = [name or f"column {index}" for index, name in enumerate(self.names, 1)]
        for section in self.sections:
            values = [column for column in section.columns if column not in self.r_columns]
            curves = [column for column in values if column in self.curves] or values
            for column in values:
                labels[column] = section.label if curves == [column] else f"{section.label}: {labels[column]}"
        return labels

    @property
    def header(self) -> str:
        """The text of the lines above the table, including the line that names the columns."""
        return "\n".join(aside.text for aside in self.asides if aside.role in ("header", "names"))
