"""Plain tables, as people and spreadsheets save them."""

import array
import collections
import contextlib
import csv
import itertools
import math
import re
from typing import NamedTuple

import numpy as np

from cpct.config import Input
from cpct.errors import InputError
from cpct.io.formats.raw import RawTable, not_a_number, number, wrong_length
from cpct.io.source import Source

_COMMENT = re.compile(r"""[\s,;"'\ufeff]*(#(?!N/A|DIV|VALUE|NUM|REF)|%|!|//)""")
_METADATA = re.compile(r"[\s,;\"'#%!/]*(density|d|dimension|sampling|jumps)[\s,;\"]*[=:](.*)", re.IGNORECASE)
_BLANK = ' \t\n\r\f\x1a,;|"\xa0\ufeff'
_COMMA_NUMBER = re.compile(r"\s*[-+\u2212]?\d*,\d+([eEdD][-+]?\d+)?\s*")
_UNIT = re.compile(r"\s+(?=[(\[/])|(?<=/)\s+")


class _Dialect(NamedTuple):
    separator: str | None  # None for white space
    decimal_comma: bool

    def cells(self, line: str) -> list[str]:
        line = line.rstrip("\n\x1a").lstrip("\ufeff")
        if '"' in line:
            with contextlib.suppress(csv.Error):
                line = line if self.separator else " ".join(line.split())
                return next(csv.reader([line], delimiter=self.separator or " ", skipinitialspace=True))
        return line.split(self.separator)

    def row(self, line: str) -> list[float]:
        """The numbers on a line, with trailing empty cells as nan. Raises ValueError for text."""
        cells = self.cells(re.sub(r"\s#(?!N/A).*", "", line) if "#" in line else line)
        if self.decimal_comma:
            cells = [cell.replace(",", ".") if _COMMA_NUMBER.fullmatch(cell) else cell for cell in cells]
        return [number(cell) for cell in cells]

    def filled(self, line: str) -> int:
        """How many numbers the line holds; 0 if it also holds text."""
        try:
            return sum(not math.isnan(value) for value in self.row(line))
        except ValueError:
            return 0


_DIALECTS = [
    _Dialect(separator, comma) for separator in ("\t", ";", "|", ",", None) for comma in (False, True)
]


def recognises(head: list[str]) -> bool:
    return True


def _is_content(line: str) -> bool:
    return bool(line.strip(_BLANK)) and not _COMMENT.match(line)


def read(source: Source, options: Input) -> RawTable:
    sample = list(itertools.islice(filter(_is_content, source.text()), 400))
    scores = [sum(dialect.filled(line) >= 2 for line in sample) for dialect in _DIALECTS]
    if not max(scores):
        raise InputError(
            f"{source.name} holds no rows with two or more numbers; it is truncated, or not a table. "
            "It needs a column of r and a column of values."
        )
    dialect = _DIALECTS[scores.index(max(scores))]
    rows = [line for line in sample if dialect.filled(line) >= 2]
    # A separator that ends every row opens no column, but one that ends some rows may leave a cell empty.
    used = collections.Counter(
        len(dialect.cells(line.rstrip(_BLANK.replace('"', "")).split(" #")[0])) for line in rows
    )
    width = max(
        count for count, times in used.items() if times > 1 or len(rows) < 4 or times == max(used.values())
    )
    table = _read_rows(source, dialect, width, sample)
    if dialect.separator == "," and any(
        re.search(r",0\d+(,|$)", line) for line in rows if "." not in line and '"' not in line
    ):
        raise _ambiguous_commas(source.name)
    return table


def _ambiguous_commas(name: str) -> InputError:
    return InputError(
        f"{name} seems to use commas both between columns and as the decimal mark, so its numbers are "
        "ambiguous. Save it with semicolons or tabs between the columns, or with decimal points."
    )


def _read_rows(source: Source, dialect: _Dialect, width: int, sample: list[str]) -> RawTable:
    values, lines = array.array("d"), array.array("q")
    preamble: list[str] = []
    metadata: dict[str, str] = {}
    stray: tuple[int, str] | None = None
    for line_number, line in enumerate(source.text(), 1):
        try:
            row = dialect.row(line) if _is_content(line) else None
        except ValueError as error:
            row = None
            first, *others = dialect.cells(line)
            damaged = dialect.filled(first) and (lines or len(others) + 1 == width)
            if damaged:
                raise not_a_number(source.name, line_number, str(error)) from None
            if lines and line.strip("\n") not in preamble and not _METADATA.match(line):
                if any(map(dialect.filled, others)) and len(others) + 1 == width and re.search(r"\d", first):
                    raise not_a_number(source.name, line_number, str(error)) from None
                stray = stray or (line_number, str(error))
        if row is None or (not lines and sum(map(math.isfinite, row)) < 2 and len(row) < width):
            if match := _METADATA.match(line):
                metadata[match[1].lower()] = match[2].split("#")[0].strip(_BLANK + "'")
            elif not lines and line.strip(_BLANK):
                preamble = [*preamble[-50:], line.strip("\n")]
            continue
        if stray:
            raise not_a_number(source.name, *stray)
        if len(row) < width or not all(map(math.isnan, row[width:])):
            raise wrong_length(source.name, line_number, len(row), width)
        values.extend(row[:width])
        lines.append(line_number)
    data = np.array(values).reshape(-1, width)
    names = _names(preamble, dialect, width)
    whole = dialect.separator == "," and not any("." in line for line in sample if dialect.filled(line))
    if whole and not any(names) and width > 2 and (data == np.rint(data)).all():
        raise _ambiguous_commas(source.name)
    ignored = (f"The text from line {stray[0]} of {source.name} on was ignored.",) if stray else ()
    return RawTable("table", names, data, np.array(lines), metadata=metadata, warnings=ignored)


def _names(preamble: list[str], dialect: _Dialect, width: int) -> list[str]:
    """The header: of the lines above the data that have a cell for each column, the one that names most."""
    best, best_score = [""] * width, 0.0
    for position, line in enumerate(preamble):
        bare = re.sub(r"""^(["']?)\s*(?:#+|%+|!|//)\s*""", r"\1", line)
        for separator in dict.fromkeys((dialect.separator, None, ",", "\t", "  ")):
            text = bare if separator else _UNIT.sub("\0", bare.strip())
            text = re.sub(r"\s{2,}", "\t", text.strip()) if separator == "  " else text
            split = _Dialect("\t" if separator == "  " else separator, False).cells(text)
            cells = [cell.replace("\0", " ").strip().strip("'") for cell in split]
            while len(cells) > width and not cells[-1]:
                cells.pop()
            known = sum(
                bool(re.match(r"(r|g|x|v|p|nnd|rdf|dist\w*)($|[\W_])", cell.lower())) for cell in cells
            )
            score = 2 * known + sum(map(bool, cells)) / width + position / 1000
            if len(cells) == width and score > best_score and (known or bare == line):
                best, best_score = cells, score
    return best
