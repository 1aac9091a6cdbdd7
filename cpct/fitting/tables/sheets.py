"""Turn the bytes of a text table or a workbook into rows of cells, all as text."""

import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple

from cpct.errors import CpctError, InputError
from cpct.fitting.tables.headings import is_number
from cpct.machine import limits
from cpct.machine.source import Source, check_size
from cpct.readers.text.dialects import BLANK, Dialect, dialect_of, is_content
from cpct.readers.text.headings import without_marks

_ZIP = b"PK\x03\x04"  # the first bytes of an xlsx workbook, which is a zip archive
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"  # the first bytes of an xls workbook, or of one with a password
# The literal text in a cell's number format. A % in it is shown, but scales nothing.
_LITERALS = re.compile(r'"[^"]*"|\\.')
FORMULA = "formula "  # stands before a formula whose value the workbook does not hold
_BYTES_OF_A_CELL = 60  # the most that a cell takes in a workbook's XML, by which the cells are counted
_SAMPLED_LINES = 400  # so many lines of a text are enough to tell its separator and its decimal mark
_LINES_OF_A_CELL = 4  # the most that a quoted cell spans; a quote that stays open for longer is a stray one


class Row(NamedTuple):
    """One row of a table, as the text of its cells, with its line number counted from 1."""

    line: int
    cells: list[str]
    is_comment: bool = False
    text: str = ""  # the line itself, in a text file

    def cell(self, column: int) -> str:
        """The text of the row's cell in a column counted from 0; empty if the row ends before that column."""
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    """The rows of one worksheet or of a whole text file, before headings and numbers are told apart."""

    title: str | None  # None for a text file
    rows: list[Row]  # without the empty ones
    dialect: Dialect | None = None  # of a text file
    is_hidden: bool = False
    # The rows that the spreadsheet does not show, or strikes out. They are not among `rows`.
    hidden_lines: tuple[int, ...] = ()
    hidden_columns: frozenset[int] = frozenset()


def sheets_of(source: Source) -> list[Sheet]:
    """Read a file into sheets of text cells: all the worksheets of an xlsx workbook, or one sheet for a text file."""
    start = source.head.data[: len(_ZIP)]
    if start == _OLD_OFFICE:
        raise InputError(
            f"{source.name} is an old .xls workbook, or one with a password. Save it as plain .xlsx or as CSV."
        )
    return _read_workbook(source) if start == _ZIP else [_read_text(source)]


def check_cell_count(cells: int, name: str) -> None:
    """Raise `InputError` if the table called `name` has more cells than the limit for measurements."""
    limits.MEASURED_CELLS.check(cells, name, "Keep only the table of loadings and conductivities.")


def _read_text(source: Source) -> Sheet:
    """Read a text file as one sheet, with each line split into cells by the separator that the file uses."""
    lines: list[tuple[int, str]] = []
    count = 0
    for number, line in enumerate(source.text(), 1):
        count += 1 + sum(map(line.count, "\t;|, "))
        check_cell_count(count, source.name)
        if line.strip(BLANK):
            lines.append((number, line.rstrip("\n")))
    lines = list(_with_whole_cells(lines))
    sample = [line for _, line in lines if is_content(line)][:_SAMPLED_LINES]
    dialect = dialect_of(sample, is_number)
    rows = []
    for number, line in lines:
        # A line that starts with a mark may be a heading, such as "% CNT" or "# phi sigma", but is no data.
        is_comment = not is_content(line)
        text = without_marks(line) if is_comment and not line.startswith("%") else line
        text = re.sub(r"\s#\s[^,;\t]*$", "", text)
        rows.append(Row(number, [cell.strip() for cell in dialect.cells(text)], is_comment, text))
    return Sheet(None, rows, dialect)


def _with_whole_cells(lines: list[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Join the lines over which a quoted cell continues. Yields each whole row with the number of its first line."""
    index = 0
    while index < len(lines):
        number, text = lines[index]
        taken = 1
        if text.count('"') % 2 and re.search(r'(^|[\t;|,])"[^"]*$', text):
            following = [line for _, line in lines[index + 1 : index + _LINES_OF_A_CELL]]
            taken += next((place for place, line in enumerate(following, 1) if line.count('"') % 2), 0)
        yield number, " ".join(line for _, line in lines[index : index + taken])
        index += taken


def _read_workbook(source: Source) -> list[Sheet]:
    """Read all the worksheets of an xlsx workbook; raise `InputError` if it is damaged or too large."""
    import openpyxl

    try:
        with zipfile.ZipFile(source.whole()) as archive:
            sizes = [entry.file_size for entry in archive.infolist()]
            check_size(sum(sizes), f"{source.name}, decompressed")
            # Too many cells are refused before they fill the memory.
            check_cell_count(max(sizes, default=0) // _BYTES_OF_A_CELL, source.name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            # A workbook is read either for its values or for its formulas.
            values, formulas = (
                openpyxl.load_workbook(source.whole(), data_only=has_values, keep_links=False).worksheets
                for has_values in (True, False)
            )
            return [_read_worksheet(*pair, source.name) for pair in zip(values, formulas, strict=True)]
    except (CpctError, MemoryError):
        raise
    except Exception:  # openpyxl passes on whatever its parsers raise
        raise InputError(
            f"{source.name} is a damaged workbook, or an archive of another kind. Save it again as .xlsx or as CSV."
        ) from None


def _read_worksheet(values: Any, formulas: Any, name: str) -> Sheet:
    """Turn one worksheet into rows of text, and note its hidden columns and its hidden or struck-out rows.

    `values` and `formulas` are the same worksheet, as openpyxl loads it with saved values and with formulas.
    """
    check_cell_count(values.max_row * values.max_column, f"{name}, sheet '{values.title}'")
    rows = []
    hidden = []
    for number, row in enumerate(values.iter_rows(), 1):
        cells = [_as_shown(cell, formulas.cell(number, cell.column)) for cell in row]
        is_struck_out = any(cell.font.strike for cell, text in zip(row, cells, strict=True) if text)
        if any(cells) and (values.row_dimensions[number].hidden or is_struck_out):
            hidden.append(number)
        elif any(cells):
            rows.append(Row(number, cells))
    spans = [
        range(dimension.min - 1, dimension.max)
        for dimension in values.column_dimensions.values()
        if dimension.hidden
    ]
    columns = frozenset(itertools.chain(*spans))
    return Sheet(values.title, rows, None, values.sheet_state != "visible", tuple(hidden), columns)


def _as_shown(cell: Any, as_typed: Any) -> str:
    """The text of a workbook's cell: a number with all its digits, in per cent or with a unit if the sheet shows it so.

    `as_typed` is the same cell with its formula. A formula without a saved value is returned after the mark `FORMULA`.
    """
    value = cell.value
    if value is None and as_typed.data_type == "f" and cell.data_type == "n":
        return f"{FORMULA}{as_typed.value}"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).strip()
    form = cell.number_format or ""
    # With an exponent, no mark can be taken for one between thousands.
    if "%" in _LITERALS.sub("", form):
        return f"{100 * value:.14e}%"
    number = str(value) if isinstance(value, int) else f"{value:.16e}"
    unit = re.sub(r'["\\]', "", "".join(_LITERALS.findall(form.partition(";")[0]))).strip()
    return f"{number} {unit}" if unit and is_number(f"{number} {unit}") and not unit[0].isdigit() else number
