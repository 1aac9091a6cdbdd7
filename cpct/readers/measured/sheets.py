"""From the bytes of a text table or a workbook to rows of cells, all as text."""

import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from cpct.errors import CpctError, InputError
from cpct.machine import limits
from cpct.machine.source import Source, check_size
from cpct.readers.measured.headings import is_number
from cpct.readers.tables.formats.dialects import BLANK, Dialect, is_content
from cpct.readers.tables.formats.headers import without_marks

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SEPARATORS = ("\t", ";", "|", ",", None)
_LITERALS = re.compile(r'"[^"]*"|\\.')  # in a cell's format: a % among these is shown, but scales nothing
_SAMPLED_LINES = 400
_LINES_OF_A_CELL = 4  # at most; a quote that stays open for longer is a stray one
# Where white space parts the cells, it does not part these: 1.2 ± 0.1, < 1e-12, 0.5 %, σ (S/m) and σ / S/m.
_WITHIN_A_CELL = re.compile(r"(?<=\d) (?=(?:±|\+/-) ?\d)|(?<=[±<>/]) |(?<=\+/-) | (?=[(\[%/])")


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool = False

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    title: str | None  # None for a text file
    rows: list[Row]  # without the empty ones
    separator: str | None = None
    is_hidden: bool = False


def sheets_of(source: Source) -> list[Sheet]:
    start = source.head.data[: len(_ZIP)]
    if start == _OLD_OFFICE:
        raise InputError(
            f"{source.name} is an old .xls workbook, or one with a password. Save it as plain .xlsx or as CSV."
        )
    return _workbook(source) if start == _ZIP else [_text(source)]


def _check_count(cells: int, name: str) -> None:
    limits.MEASURED_CELLS.check(cells, name, "Keep only the table of loadings and conductivities.")


def _text(source: Source) -> Sheet:
    lines: list[tuple[int, str]] = []
    count = 0
    for number, line in enumerate(source.text(), 1):
        count += 1 + sum(map(line.count, "\t;|, "))
        _check_count(count, source.name)
        if line.strip(BLANK):
            lines.append((number, line.rstrip("\n")))
    lines = list(_with_whole_cells(lines))
    sample = [line for _, line in lines if is_content(line)][:_SAMPLED_LINES]
    separator = max(_SEPARATORS, key=lambda separator: _score(sample, separator))
    rows = []
    for number, line in lines:
        # A line that starts with a mark may be a heading, such as "% CNT" or "# phi sigma", but is no data.
        is_comment = not is_content(line)
        text = without_marks(line) if is_comment and not line.startswith("%") else line
        rows.append(Row(number, _cells(text, separator), is_comment))
    return Sheet(None, rows, separator)


def _with_whole_cells(lines: list[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """A quoted cell may go on in the next line."""
    index = 0
    while index < len(lines):
        number, text = lines[index]
        taken = 1
        if text.count('"') % 2 and re.search(r'(^|[\t;|,])"[^"]*$', text):
            following = [line for _, line in lines[index + 1 : index + _LINES_OF_A_CELL]]
            taken += next((place for place, line in enumerate(following, 1) if line.count('"') % 2), 0)
        yield number, " ".join(line for _, line in lines[index : index + taken])
        index += taken


def _cells(line: str, separator: str | None) -> list[str]:
    line = re.sub(r"\s#\s[^,;\t]*$", "", line)
    if separator is None:
        line = _WITHIN_A_CELL.sub("\0", re.sub(r"\s{2,}", "\t", line.strip()))
        # Wide gaps part the headings, if each of them has several words.
        cells = line.split("\t")
        if len(cells) < 2 or any(map(is_number, line.split())):
            cells = Dialect(None).cells(line)
        return [cell.replace("\0", " ") for cell in cells]
    return [cell.strip() for cell in Dialect(separator).cells(line)]


def _score(lines: list[str], separator: str | None) -> float:
    """Each line with two or more numbers counts, the less the more text it has."""
    rows = ([is_number(cell) for cell in _cells(line, separator) if cell] for line in lines)
    return sum(1 / (1 + row.count(False)) for row in rows if sum(row) > 1)


def _workbook(source: Source) -> list[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(source.whole()) as archive:
            check_size(sum(entry.file_size for entry in archive.infolist()), f"{source.name}, decompressed")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            book = openpyxl.load_workbook(source.whole(), read_only=True, data_only=True, keep_links=False)
            return [
                Sheet(sheet.title, list(_rows(sheet, source.name)), is_hidden=sheet.sheet_state != "visible")
                for sheet in book.worksheets
            ]
    except (CpctError, MemoryError):
        raise
    except Exception:  # openpyxl passes on whatever its parsers raise
        raise InputError(
            f"{source.name} is a damaged workbook, or an archive of another kind. Save it again as .xlsx or as CSV."
        ) from None


def _rows(sheet: Any, name: str) -> Iterable[Row]:
    sheet.reset_dimensions()  # some programs state a wrong size
    count = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        count += len(row)
        _check_count(max(count, number // 2), f"{name}, sheet '{sheet.title}'")
        cells = [_as_shown(cell) for cell in row]
        if any(cells):
            yield Row(number, cells)


def _as_shown(cell: Any) -> str:
    """A number with all its digits, and in per cent if the sheet shows it so."""
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).strip()
    form = cell.number_format or ""
    # With an exponent, no mark can be taken for one between thousands.
    if "%" in _LITERALS.sub("", form):
        return f"{100 * value:.14e}%"
    return f"{value:.16e}%" if "%" in form else str(value) if isinstance(value, int) else f"{value:.16e}"
