"""What the reader of every format of curves returns."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from cpct.errors import Remark
from cpct.model.grid import Sampling
from cpct.numerics import Array


class Aside(NamedTuple):
    """A line of the file that is no row of numbers."""

    line: int
    text: str
    role: str  # what it was read as, such as "header", "comment" or "left out"


class Section(NamedTuple):
    """One of several tables that are stacked in a file. In a `RawTable` they stand side by side."""

    label: str
    columns: range
    lines: tuple[int, int]  # of its first and its last row
    metadata: Mapping[str, Any]


@dataclass(frozen=True)
class RawTable:
    """The numbers of a file, and what its format says about them. Columns count from 0."""

    format: str
    names: list[str]  # "" where a column has none; columns past these serve `coordination` and `errors` alone
    data: Array  # (rows, columns); nan for an empty cell
    lines: Array | None = None  # the line in the file of each row, or of each cell
    sections: tuple[Section, ...] = ()
    asides: tuple[Aside, ...] = ()
    groups: Array | None = None  # (n, rows, columns): independent estimates whose mean is `data`
    blocks: int = 1  # in the file
    # The roles of the columns, where the format fixes them:
    titles: list[str] | None = None  # what each holds, if the names do not say: they are atoms, or our guess
    r_columns: tuple[int, ...] = ()  # each serves the columns after it
    curves: tuple[int, ...] = ()
    coordination: Mapping[int, int] = field(default_factory=dict)  # column of g -> its column of n(r)
    errors: Mapping[int, int] = field(default_factory=dict)  # column of g -> that of its standard error
    sampling: Sampling | None = None
    dimension: int | None = None
    dimension_is_guess: bool = False
    metadata: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[Remark, ...] = ()
    objection: str | None = None  # why the file holds something other than g(r)

    def place(self, row: int, column: int) -> str:
        if self.lines is None:
            return f"row {row + 1}"
        return f"line {self.lines[row] if self.lines.ndim == 1 else self.lines[row, column]}"

    def title(self, column: int) -> str:
        return (self.titles or self.names)[column]

    def section_of(self, column: int) -> Section | None:
        return next((section for section in self.sections if column in section.columns), None)

    @functools.cached_property
    def labels(self) -> list[str]:
        """What messages call each column."""
        labels = [name or f"column {index}" for index, name in enumerate(self.names, 1)]
        for section in self.sections:
            values = [column for column in section.columns if column not in self.r_columns]
            curves = [column for column in values if column in self.curves] or values
            for column in values:
                labels[column] = section.label if curves == [column] else f"{section.label}: {labels[column]}"
        return labels

    @property
    def header(self) -> str:
        return "\n".join(aside.text for aside in self.asides if aside.role in ("header", "names"))
