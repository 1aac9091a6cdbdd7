"""The one way to tell how a table separates its cells, and which of its lines are rows."""

import contextlib
import csv
import itertools
import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from cpct.errors import InputError
from cpct.readers.text.cells import GROUPED, number

BLANK = ' \t\n\r\f\x1a,;|"\xa0\ufeff'
# What labels a row that sums up the others.
SUMMARY = re.compile(
    r"(?i)((grand |sub-?)?totals?|summe|gesamt|sum|mean|average|avg|mittelwert|median|std?\.? ?(ev|dev)?|sd|"
    r"min(imum)?|max(imum)?)\.?:?"
)
_SEPARATORS = ("\t", ";", "|", ",", None)
_COMMENT = re.compile(r"""[\s,;"'\ufeff]*(#(?!N/A|DIV/0|VALUE!|NUM!|REF!|NAME\?)|[%!@&]|//)""")
_COMMA_NUMBER = re.compile(r"\s*[-+\u2212]?\d*,\d+([eEdD][-+]?\d+| ?[x×*·] ?10\S+)?\s*")
# The spaces in 1.2 x 10^-3 separate no cells; nor, among measurements, do those in 1.2 ± 0.1, < 1e-12 and 0.5 %.
_WITH_A_POWER = re.compile(r"\d ?[x×*·] ?10(?=[-^*\u2212⁻⁰¹²³⁴-⁹])")
_AT_A_SIGN = re.compile(r"(?<=\d) (?=(?:±|\+/-) ?\d|%|[eE][-+]\d)|(?<=[±<>]) |(?<=\+/-) ")
# 1,234.5 and, with a decimal comma, 1.234,5; also with spaces or apostrophes between the thousands.
_WITH_THOUSANDS = [
    re.compile(rf"\s*(-?[1-9]\d{{0,2}}(?:[{group}'\s]\d{{3}})+)[{mark}](\d+)\s*")
    for group, mark in (",.", ".,")
]
_MOSTLY = 0.8  # if over this share of the rows has no decimal point, commas may be the decimal marks

Row = list[float | str]  # nan for an empty cell, the text for one that is no number


def is_content(line: str) -> bool:
    """Whether the line is neither blank nor a comment."""
    return bool(line.strip(BLANK)) and not _COMMENT.match(line)


def filled(row: Row) -> list[int]:
    """The indices of the cells of a row that hold numbers, and not text or nothing."""
    return [index for index, value in enumerate(row) if isinstance(value, float) and not math.isnan(value)]


class Dialect(NamedTuple):
    """How a table is written: what separates its cells, and which decimal mark its numbers have."""

    separator: str | None  # None for white space
    decimal_comma: bool = False
    has_signs: bool = False  # a number may come with an error, a bound or a per cent sign

    def cells(self, line: str) -> list[str]:
        """Split a line into the texts of its cells, keeping quoted text together."""
        line = line.rstrip("\n\x1a").lstrip("\ufeff")
        if self.separator is None:
            line = _WITH_A_POWER.sub(lambda power: power[0].replace(" ", ""), line) if "10" in line else line
            line = _AT_A_SIGN.sub("", line) if self.has_signs else line
        if '"' in line:
            with contextlib.suppress(csv.Error):
                line = line if self.separator else " ".join(line.split())
                return next(csv.reader([line], delimiter=self.separator or " ", skipinitialspace=True))
        return line.split(self.separator)

    def row(self, line: str) -> Row:
        """Parse a line into the values of its cells, leaving out a comment at its end.

        A cell gives its number, nan if it is empty, or else its text.
        """
        return [
            self._value(cell) for cell in self.cells(re.sub(r"\s#\s.*", "", line) if "#" in line else line)
        ]

    def _value(self, cell: str) -> float | str:
        """The number in one cell; nan if the cell is empty, and its stripped text if it holds no number."""
        if grouped := _WITH_THOUSANDS[self.decimal_comma].fullmatch(cell):
            return float(re.sub(r"[^-\d]", "", grouped[1]) + "." + grouped[2])
        try:
            return number(
                cell.replace(",", ".") if self.decimal_comma and _COMMA_NUMBER.fullmatch(cell) else cell
            )
        except ValueError:
            return cell.strip()


def dialect_of(lines: Sequence[str], is_a_number_too: Callable[[str], bool] | None = None) -> Dialect:
    """Infer a table's separator and decimal mark from a sample of its lines.

    The combination is chosen that parses the most lines into two or more numbers, where a line counts less the more
    cells of text it has. If none parses any line so, commas separate. `is_a_number_too` is a test for further cells to
    count as numbers, such as measurements with an error, a bound or a unit.
    """

    def score(dialect: Dialect) -> float:
        """Count the lines that this dialect parses into two or more numbers; a line with text cells counts less."""
        total = 0.0
        for row in map(dialect.row, lines):
            texts = [cell for cell in row if isinstance(cell, str)]
            more = sum(map(is_a_number_too, texts)) if is_a_number_too else 0
            total += (len(filled(row)) + more > 1) / (1 + len(texts) - more)
        return total

    has_signs = is_a_number_too is not None
    text = "".join(lines)
    separators = [separator for separator in _SEPARATORS if separator is None or separator in text]
    dialects = [
        Dialect(separator, comma, has_signs)
        for separator in separators
        for comma in sorted({False, "," in text})
    ]
    scores = {dialect: score(dialect) for dialect in dialects}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else Dialect(",", False, has_signs)


def refuse_ambiguous_thousands(rows: Sequence[str], dialect: Dialect, name: str) -> None:
    """Raise InputError if a point or comma in a column's numbers could be a decimal mark or a thousands separator.

    An example is the column 850; 1,274; 930; 1,900. There is no error if another cell of the table shows that the
    character is the decimal mark.
    """
    mark = "," if dialect.decimal_comma else "."
    table = [[cell.strip() for cell in dialect.cells(row)] for row in rows]
    if any(
        re.search(rf"\d[{mark}]\d", cell) and not GROUPED.fullmatch(cell) for row in table for cell in row
    ):
        return
    for column in itertools.zip_longest(*table, fillvalue=""):
        grouped = [cell for cell in column if GROUPED.fullmatch(cell)]
        if grouped and any(re.fullmatch(r"-?[1-9]\d\d", cell) for cell in column):
            raise InputError(
                f"{name}: '{grouped[0]}' may have a decimal mark or one between thousands. Save the table without "
                "marks between thousands, or with as many decimals in every row."
            )


def refuse_ambiguous_commas(rows: Sequence[str], dialect: Dialect, columns: int, name: str) -> None:
    """Raise InputError if a table seems to use commas both between its columns and as the decimal mark.

    The sign of that is that most rows have no decimal point, and some of those have numbers past the expected
    `columns`.
    """
    plain = [row for row in rows if not re.search(r'\d\.|\.\d|"', row)]
    is_wide = any(max(filled(dialect.row(row)), default=0) >= columns for row in plain)
    if dialect.separator == "," and is_wide and len(plain) > _MOSTLY * len(rows):
        raise InputError(
            f"{name} seems to use commas both between columns and as the decimal mark, so its numbers "
            "are ambiguous. Save it with semicolons or tabs between the columns, or with decimal points."
        )
