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

from cpct.config.sections import Input
from cpct.errors import InputError
from cpct.machine.source import Source
from cpct.readers.tables.raw import RawTable, not_a_number, number, wrong_length

_COMMENT = re.compile(r"""[\s,;"'\ufeff]*(#(?!N/A|DIV/0|VALUE!|NUM!|REF!|NAME\?)|%|!|//)""")
_METADATA = re.compile(r"[\s,;\"'#%!/]*(density|d|dimension|sampling|jumps)[\s,;\"]*[=:](.*)", re.IGNORECASE)
_BLANK = ' \t\n\r\f\x1a,;|"\xa0\ufeff'
_COMMA_NUMBER = re.compile(r"\s*[-+\u2212]?\d*,\d+([eEdD][-+]?\d+)?\s*")
_UNIT = re.compile(r"\s+(?=[(\[/])|(?<=/)\s+")
_FAMILIAR = re.compile(r"(r|g|x|v|p|nnd|rdf|dist\w*)($|[\W_])", re.IGNORECASE)

Row = list[float | str]  # nan for an empty cell, the text for one that is no number


class _Dialect(NamedTuple):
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
    _Dialect(separator, comma) for separator in ("\t", ";", "|", ",", None) for comma in (False, True)
]


class _Layout(NamedTuple):
    dialect: _Dialect
    width: int
    numeric: list[int]  # the other columns hold labels, or nothing


def recognises(head: list[str]) -> bool:
    return True


def _is_content(line: str) -> bool:
    return bool(line.strip(_BLANK)) and not _COMMENT.match(line)


def _filled(row: Row) -> list[int]:
    """Where the row holds numbers."""
    return [index for index, value in enumerate(row) if isinstance(value, float) and not math.isnan(value)]


def _layout(sample: list[str], name: str) -> _Layout:
    """The dialect that finds the most numbers and the least text in rows of two or more numbers."""
    parsed = {
        dialect: [row for row in map(dialect.row, sample) if len(_filled(row)) > 1] for dialect in _DIALECTS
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
    numbers = collections.Counter(index for row in rows for index in _filled(row))
    texts = collections.Counter(
        index for row in rows for index, value in enumerate(row) if isinstance(value, str)
    )
    numeric = sorted(index for index, count in numbers.items() if count > max(texts[index], len(rows) > 3))
    usual = collections.Counter(map(len, rows)).most_common(1)[0][0]
    numeric = [index for index in numeric if index < usual] or [0]
    labelled = [index for index, count in texts.items() if count > len(rows) / 2]
    return _Layout(dialect, max(numeric + labelled) + 1, numeric)


def read(source: Source, options: Input) -> RawTable:
    sample = list(itertools.islice(filter(_is_content, source.text()), 400))
    layout = _layout(sample, source.name)
    bare = [line.strip() for line in sample[-20:] if not re.search(r'[."a-df-zA-DF-Z]', line)]
    if layout.dialect.separator == "," and len(bare) > 0.8 * len(sample[-20:]) - 1 and layout.width > 2:
        raise InputError(
            f"{source.name} seems to use commas both between columns and as the decimal mark, so its numbers "
            "are ambiguous. Save it with semicolons or tabs between the columns, or with decimal points."
        )
    return _read_rows(source, layout)


def _read_rows(source: Source, layout: _Layout) -> RawTable:
    dialect, width, numeric = layout
    values, lines = array.array("d"), array.array("q")
    preamble: list[str] = []
    metadata: dict[str, str] = {}
    stray: tuple[int, str] | None = None  # text after the first row: a footer, unless more rows follow
    for line_number, line in enumerate(source.text(), 1):
        if match := _METADATA.match(line):
            metadata[match[1].lower()] = match[2].split("#")[0].strip(_BLANK + "'")
            continue
        content = _is_content(line)
        row = dialect.row(line) if content else []
        cells = [row[index] for index in numeric if index < len(row)]
        text = next((cell for cell in cells if isinstance(cell, str)), None)
        is_row = bool(_filled(cells)) and (bool(lines) or _opens_the_data(row, cells, layout))
        if not is_row or (lines and text is not None and isinstance(cells[0], str) and len(row) != width):
            if not lines and line.strip(_BLANK):
                preamble = [*preamble[-50:], line.strip("\n")]
            elif content and line.strip("\n") not in preamble:
                stray = stray or (line_number, text or line.strip())
            continue
        if stray or text is not None:
            raise not_a_number(source.name, *(stray or (line_number, str(text))))
        if len(cells) < len(numeric) or _filled(row[width:]):
            raise wrong_length(source.name, line_number, len(row), width)
        values.extend(cells)  # type: ignore[arg-type]
        lines.append(line_number)
    data = np.full((len(lines), width), np.nan)
    data[:, numeric] = np.array(values).reshape(-1, len(numeric))
    ignored = (f"The text from line {stray[0]} of {source.name} on was ignored.",) if stray else ()
    return RawTable(
        "table", _names(preamble, layout), data, np.array(lines), metadata=metadata, warnings=ignored
    )


def _opens_the_data(row: Row, cells: Row, layout: _Layout) -> bool:
    """Whether a line with a number in it is the first row, if perhaps a damaged one, and no title or header."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    if len(cells) < len(layout.numeric) or any(isinstance(cell, str) for cell in row[layout.width :]):
        return False
    if not texts:
        return len(_filled(cells)) > 1 or not _filled(cells[:1])
    return all(re.match(r"#|\D{0,9}\d+([.,]\d+)?\D{0,3}$", text) for text in texts) and len(texts) == 1


def _names(preamble: list[str], layout: _Layout) -> list[str]:
    """The header: of the lines above the data that have a cell for each column, the one that names most."""
    best, best_score = [""] * layout.width, 0.0
    for position, line in enumerate(preamble):
        bare = re.sub(r"""^(["']?)\s*(?:#+|%+|!|//)\s*""", r"\1", line)
        splits = [
            _Dialect(None).cells(_UNIT.sub("\0", bare)),
            re.split(r"\s{2,}|\t", bare.strip()),
            _Dialect(",").cells(bare),
        ]
        for split in [layout.dialect.cells(bare)] * bool(layout.dialect.separator) + splits:
            cells = [cell.replace("\0", " ").strip().strip("'") for cell in split]
            while len(cells) > layout.width and not cells[-1]:
                cells.pop()
            known = sum(bool(_FAMILIAR.match(cell)) for cell in cells)
            score = 2 * known + sum(map(bool, cells)) / layout.width + position / 1000
            if len(cells) == layout.width and score > best_score and (known or bare == line):
                best, best_score = cells, score
    return best
