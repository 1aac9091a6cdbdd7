"""How a plain table separates its cells and writes its numbers."""

import collections
import contextlib
import csv
import math
import re
from typing import NamedTuple

from cpct.errors import InputError
from cpct.readers.tables.raw import number

BLANK = ' \t\n\r\f\x1a,;|"\xa0\ufeff'
_COMMENT = re.compile(r"""[\s,;"'\ufeff]*(#(?!N/A|DIV/0|VALUE!|NUM!|REF!|NAME\?)|[%!@&]|//)""")
_COMMA_NUMBER = re.compile(r"\s*[-+\u2212]?\d*,\d+([eEdD][-+]?\d+)?\s*")

Row = list[float | str]  # nan for an empty cell, the text for one that is no number


def is_content(line: str) -> bool:
    return bool(line.strip(BLANK)) and not _COMMENT.match(line)


def filled(row: Row) -> list[int]:
    """Where the row holds numbers."""
    return [index for index, value in enumerate(row) if isinstance(value, float) and not math.isnan(value)]


class Dialect(NamedTuple):
    separator: str | None  # None for white space
    decimal_comma: bool = False

    def cells(self, line: str) -> list[str]:
        line = line.rstrip("\n\x1a").lstrip("\ufeff")
        if '"' in line:
            with contextlib.suppress(csv.Error):
                line = line if self.separator else " ".join(line.split())
                return next(csv.reader([line], delimiter=self.separator or " ", skipinitialspace=True))
        return line.split(self.separator)

    def row(self, line: str) -> Row:
        return [
            self._value(cell) for cell in self.cells(re.sub(r"\s#\s.*", "", line) if "#" in line else line)
        ]

    def _value(self, cell: str) -> float | str:
        try:
            return number(
                cell.replace(",", ".") if self.decimal_comma and _COMMA_NUMBER.fullmatch(cell) else cell
            )
        except ValueError:
            return cell.strip()


_DIALECTS = [
    Dialect(separator, comma) for separator in ("\t", ";", "|", ",", None) for comma in (False, True)
]


class Layout(NamedTuple):
    dialect: Dialect
    width: int
    numeric: list[int]  # the other columns hold labels, or nothing


def layout_of(sample: list[str], name: str) -> Layout:
    """The dialect that finds the most numbers and the least text in rows of two or more numbers."""
    parsed = {
        dialect: [row for row in map(dialect.row, sample) if len(filled(row)) > 1] for dialect in _DIALECTS
    }
    dialect = max(
        parsed, key=lambda d: sum(1 / (1 + sum(isinstance(v, str) for v in row)) for row in parsed[d])
    )
    rows = parsed[dialect]
    if not rows:
        raise InputError(
            f"{name} holds no rows with two or more numbers; it is truncated, or not a table. "
            "It needs a column of r and a column of values."
        )
    numbers = collections.Counter(index for row in rows for index in filled(row))
    texts = collections.Counter(
        index for row in rows for index, value in enumerate(row) if isinstance(value, str)
    )
    numeric = sorted(index for index, count in numbers.items() if count > max(texts[index], len(rows) > 3))
    usual = collections.Counter(map(len, rows)).most_common(1)[0][0]
    numeric = [index for index in numeric if index < usual] or [0]
    labelled = [index for index, count in texts.items() if count > len(rows) / 2]
    layout = Layout(dialect, max(numeric + labelled) + 1, numeric)
    _refuse_ambiguous_commas(sample[-20:], layout, name)
    return layout


def _refuse_ambiguous_commas(lines: list[str], layout: Layout, name: str) -> None:
    without_points = [line for line in lines if not re.search(r'[."a-df-zA-DF-Z]', line)]
    if layout.dialect.separator == "," and layout.width > 2 and len(without_points) > 0.8 * (len(lines) - 1):
        raise InputError(
            f"{name} seems to use commas both between columns and as the decimal mark, so its numbers "
            "are ambiguous. Save it with semicolons or tabs between the columns, or with decimal points."
        )
