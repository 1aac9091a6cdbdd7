"""Read plain tables, as people and spreadsheets save them.

Each line is either a row of numbers or is set aside, as an `Aside`. The rows are then split into sections, which are
tables one below the other. A line of text that stands where a row belongs is an error.
"""

import array
import bisect
import collections
import itertools
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpct.config.sections import Input
from cpct.errors import InputError, Remark
from cpct.machine.source import Source
from cpct.numerics import Array
from cpct.readers.tables.formats.headers import find_header
from cpct.readers.tables.formats.runs import labelled_groups, not_rows, runs_of
from cpct.readers.tables.formats.stacks import Part, assemble
from cpct.readers.tables.names import first_abscissa
from cpct.readers.tables.raw import Aside, RawTable
from cpct.readers.text.cells import not_a_number, wrong_length
from cpct.readers.text.columns import is_row_number
from cpct.readers.text.dialects import (
    BLANK,
    Dialect,
    dialect_of,
    filled,
    is_content,
    refuse_ambiguous_commas,
    refuse_ambiguous_thousands,
)

_SAMPLED_LINES = 400  # the first lines with content, up to this number, decide the layout
_METADATA = re.compile(
    r"[\s,;\"'#%!/]*(density|d|dimension|sampling|jumps|units(?= = \{))[\s,;\"]*[=:](.*)", re.IGNORECASE
)
_NUMBER_LIKE = re.compile(r"[-+\u2212]?\.?\d\S*|\*+|#[A-Z/0]+[!?]?|\S{1,2}\d*[.,]\d+")
_NEVER_A_NAME = re.compile(r"\d[.,]|[.,]\d|\*\*|#")
_DATE = re.compile(r"\b\d{1,4}([-./])\d\d?\1(\d\d|\d{4})\b")
# A table is read with a curve in each row only if it is this wide, and no longer than this.
_FEWEST_COLUMNS_OF_A_CURVE = 8
_MOST_ROWS_OF_CURVES = 12


class Layout(NamedTuple):
    """How the rows of a plain table are written: their separators, their number of columns, and which hold numbers."""

    dialect: Dialect
    width: int
    numeric: list[int]  # the columns of numbers; the others hold labels, or nothing


class _Lines(NamedTuple):
    """The lines of a plain text table, separated into the parsed rows of numbers and all other lines."""

    data: Array  # (rows, columns)
    line_numbers: Array  # the line in the file of each row
    integers: dict[int, str]  # by row: the text of the first three, and of any without a decimal mark
    labels: list[str]  # the text cells of each row, if the table has such columns
    others: list[Aside]  # with the role "comment" or "text"


class Sections(NamedTuple):
    """The result of splitting a text file into the tables that stand one below the other in it.

    It also holds the column of r, the lines that are not rows of numbers, and the warnings.
    """

    parts: list[Part]
    r_column: int  # the same in each part
    asides: tuple[Aside, ...]
    warnings: list[Remark]


def recognises(head: list[str]) -> bool:
    """Return True for any file: this is the format test of the plain text table, which is tried last."""
    return True


def read(source: Source, options: Input) -> RawTable:
    """Read a plain text file of numbers into one table.

    The file may hold several tables one below the other, or have a curve in each row instead of each column.
    """
    lines, layout = _lines_of(enumerate(source.text(), 1), source.name)
    if _has_curves_in_rows(lines, layout):
        return _transposed(lines, layout, source.name)
    sections = _sections(lines, layout, source.name, None)
    table = assemble(sections.parts, sections.r_column, options, source.name)
    return replace(table, asides=sections.asides, warnings=(*sections.warnings, *table.warnings))


def sections_of(text: Iterable[tuple[int, str]], name: str, r_column: int) -> Sections:
    """Parse (line number, text) pairs as one or more plain tables, one below the other, with r in column `r_column`.

    The readers of other formats use this for the stretches of numbers in their files.
    """
    return _sections(*_lines_of(text, name), name, r_column)


def _lines_of(text: Iterable[tuple[int, str]], name: str) -> tuple[_Lines, Layout]:
    """Parse the (line number, text) pairs of a plain table into rows of numbers and other lines.

    Returns those, and the layout (separator and columns) that was inferred from the first lines. Raises InputError if
    no line is a row of numbers.
    """
    rest = iter(text)
    opening = []
    sample = []
    for line_number, line in rest:
        opening.append((line_number, line))
        sample += [line] if is_content(line) else []
        if len(sample) == _SAMPLED_LINES:
            break
    layout = _layout_of(sample, name)
    lines = _scan(itertools.chain(opening, rest), layout)
    if not len(lines.data):
        raise _damaged_row_error(next(aside for aside in lines.others if aside.role == "text"), layout, name)
    return lines, layout


def _layout_of(sample: list[str], name: str) -> Layout:
    """Work out from a sample of lines how a table separates its cells, and which of its columns hold numbers.

    Raises InputError if no line has two numbers, or if commas or points make the numbers ambiguous.
    """
    dialect = dialect_of(sample)
    rows = [row for row in map(dialect.row, sample) if len(filled(row)) > 1]
    if not rows:
        raise InputError(
            f"{name} holds no rows with two or more numbers; it is truncated, or not a table. "
            "It needs a column of r and a column of values."
        )
    number_counts = collections.Counter(index for row in rows for index in filled(row))
    text_counts = collections.Counter(
        index for row in rows for index, value in enumerate(row) if isinstance(value, str)
    )
    numeric = sorted(
        index for index, count in number_counts.items() if count > max(text_counts[index], len(rows) > 3)
    )
    usual = collections.Counter(map(len, rows)).most_common(1)[0][0]
    numeric = [index for index in numeric if index < usual] or [0]
    labelled = [index for index, count in text_counts.items() if count > len(rows) / 2]
    lines = [line for line in sample if filled(dialect.row(line))]
    refuse_ambiguous_commas(lines, dialect, 2, name)
    refuse_ambiguous_thousands(lines, dialect, name)
    return Layout(dialect, max(numeric + labelled) + 1, numeric)


def _sections(lines: _Lines, layout: Layout, name: str, r_column: int | None) -> Sections:
    """Split the rows of a text file into the separate tables that they form, each with its column names and metadata.

    A table is a stretch of rows over which r passes through its range once, or a group of rows with the same label.
    Raises InputError for text that stands where a row belongs. If `r_column` is None, the column of r is inferred from
    the header and the numbers.
    """
    names = [""] * layout.width
    if r_column is None:
        top = [aside.text for aside in lines.others if aside.line < lines.line_numbers[0]]
        names = _aligned_names(find_header(top, layout.dialect, layout.width).names, lines.data)
        r_column = first_abscissa(names, lines.data)
    lines, warnings = _without_counts(lines, r_column, name)
    groups = labelled_groups(lines.data, r_column, names, lines.labels)
    if groups:
        rows = [group.rows for group in groups]
    else:
        rows = runs_of(lines.data[:, r_column], interrupted=np.diff(lines.line_numbers, prepend=0) > 1)
    warnings += _check_text(lines, [np.arange(len(lines.data))] if groups else rows, r_column, layout, name)
    if groups:
        header = _header_lines(lines, 0)
        parts = [_part(lines, group.rows, header, layout)._replace(label=[group.label]) for group in groups]
    else:
        parts = _stacked_parts(lines, rows, layout)
    return Sections(parts, r_column, _with_roles(lines, rows, parts), warnings)


def _scan(text: Iterable[tuple[int, str]], layout: Layout) -> _Lines:
    """Parse each numbered line as a row of numbers in the given layout, or else keep it as a comment or as text."""
    dialect, width, numeric = layout
    labelled = [index for index in range(width) if index not in numeric]
    values = array.array("d")
    line_numbers = array.array("q")
    integers: dict[int, str] = {}
    labels = []
    others = []
    for line_number, line in text:
        if not is_content(line) or _METADATA.match(line):
            if line.strip(BLANK):
                others.append(Aside(line_number, line.strip("\n"), "comment"))
            continue
        row = dialect.row(line)
        cells = [row[index] for index in numeric if index < len(row)]
        beyond = row[width:]
        is_row = len(cells) == len(numeric) and filled(cells) and str not in map(type, cells)
        if not is_row or filled(beyond) or (not line_numbers and str in map(type, beyond)):
            others.append(Aside(line_number, line.strip("\n"), "text"))
            continue
        if len(line_numbers) < 3 or ("," if dialect.decimal_comma else ".") not in line:
            integers[len(line_numbers)] = line.strip("\n")
        values.extend(cells)  # type: ignore[arg-type]
        line_numbers.append(line_number)
        if labelled:
            texts = (row[index] for index in labelled if index < len(row))
            labels.append(" ".join(text for text in texts if isinstance(text, str)))
    data = np.full((len(line_numbers), width), np.nan)
    data[:, numeric] = np.array(values).reshape(-1, len(numeric))
    return _Lines(data, np.array(line_numbers), integers, labels, others)


def _aligned_names(names: list[str], data: Array) -> list[str]:
    """The column names, moved one column to the right if the table starts with row numbers that have no name.

    R writes its tables in that way.
    """
    if len(names) > 2 and names[0] and not names[-1] and is_row_number(data[:, 0]):
        return ["", *names[:-1]]
    return names


def _has_curves_in_rows(lines: _Lines, layout: Layout) -> bool:
    """Whether a table is transposed: it has a few long rows, of which the first ascends as r does."""
    rows, columns = len(lines.data), len(layout.numeric)
    if not (2 <= rows <= _MOST_ROWS_OF_CURVES and columns >= max(_FEWEST_COLUMNS_OF_A_CURVE, 2 * rows)):
        return False
    return bool((np.diff(lines.data[0, layout.numeric]) > 0).all())


def _transposed(lines: _Lines, layout: Layout, name: str) -> RawTable:
    """Build the table from a file that has r and each curve in a row, by turning the rows into columns."""
    for aside in lines.others:
        if aside.role == "text" and len(filled(layout.dialect.row(aside.text))) > len(layout.numeric) / 2:
            raise _damaged_row_error(aside, layout, name)
    data = lines.data[:, layout.numeric].T
    names = lines.labels or [""] * len(lines.data)
    warning = Remark(
        "table-transposed", f"{name} has {len(names)} long rows, so each row is read as a column."
    )
    if len(names) > 2 and not names[0] and is_row_number(data[:, 0]):
        names[0] = "index"
    return RawTable(
        "table",
        names,
        data,
        np.broadcast_to(lines.line_numbers, data.shape),
        asides=tuple(aside._replace(role="header") for aside in lines.others),
        metadata=_metadata(lines.others),
        warnings=(warning,),
    )


def _without_counts(lines: _Lines, r_column: int, name: str) -> tuple[_Lines, list[Remark]]:
    """Remove from a table's rows the lines of numbers that are really headers, such as a count of the rows below.

    Returns the parsed lines with those headers filed among the non-data lines, and a warning if there were any.
    """
    decimal_mark = re.compile(r"\d[.,]\d*[eE]|\.|(?<![,\d])\d+,\d+(?![,\d])(?=.*[;\t ])")
    integer_rows = [row for row, text in lines.integers.items() if row >= 3 or not decimal_mark.search(text)]
    dropped = not_rows(lines.data, r_column, integer_rows)
    if not dropped:
        return lines, []
    asides = [Aside(int(lines.line_numbers[row]), lines.integers[row], "numbers") for row in dropped]
    kept = np.delete(np.arange(len(lines.data)), dropped)
    warning = Remark(
        "numbers-taken-for-header",
        f"{name}, line {asides[0].line}: '{asides[0].text.strip()[:40]}' does not continue the table, so it is "
        "taken for a header and not for a row. If it is a row, put it in order.",
    )
    labels = [lines.labels[row] for row in kept] if lines.labels else []
    return _Lines(lines.data[kept], lines.line_numbers[kept], {}, labels, sorted(lines.others + asides)), [
        warning
    ]


def _check_text(lines: _Lines, runs: list[Array], r_column: int, layout: Layout, name: str) -> list[Remark]:
    """Raise InputError for text between the rows of a table, or for a damaged row just above or below them.

    `runs` holds the row indices of each table in the file. A repeated line of the header is allowed anywhere. Returns a
    warning if text after the file's last row was ignored.
    """
    texts = [aside for aside in lines.others if aside.role == "text"]
    header = {aside.text for aside in texts if aside.line < lines.line_numbers[0]}
    starts = {int(run[0]) for run in runs}
    r = lines.data[:, r_column]
    footer = []
    for aside in texts:
        after = int(np.searchsorted(lines.line_numbers, aside.line))  # the first row after it
        if after < len(r) and after not in starts:
            if aside.text not in header:
                raise _damaged_row_error(aside, layout, name)
            continue
        # The r that a row would have there, on the grid of the rows above it and of those below.
        ends = [(after - 1, after - 2), (after, after + 1)]
        grids = [
            (r[near], r[near] - r[far])
            for near, far in ends
            if min(near, far) >= 0 and max(near, far) < len(r)
        ]
        if _is_damaged_row(aside.text, grids, r_column, layout, at_the_end=after == len(r)):
            raise _damaged_row_error(aside, layout, name)
        if after == len(r):
            footer.append(aside.line)
    if not footer:
        return []
    return [Remark("unused-lines", f"The text from line {footer[0]} of {name} on was ignored.")]


def _is_damaged_row(
    line: str, grids: list[tuple[float, float]], r_column: int, layout: Layout, at_the_end: bool
) -> bool:
    """Whether an unparsable line just above or below a table is a damaged row of it, and not a header or a footer.

    It is a row if its r continues one of the `grids` of the neighbouring rows, each given as (last r, step), or if all
    its cells look like numbers and some are garbled. `at_the_end` says that no row follows the line.
    """
    row = layout.dialect.row(line)
    r = row[r_column] if r_column < len(row) else ""
    is_count = line.strip(BLANK).isdecimal()
    if (
        isinstance(r, float)
        and not is_count
        and any(abs(r - last - step) < abs(step) / 4 for last, step in grids)
    ):
        return not re.search(r"[^\W\d]{3}", line) or r != int(r)
    garbled = [cell for cell in row if isinstance(cell, str)]
    if not garbled:
        return at_the_end
    if len(row) == layout.width > len(garbled) and all(re.search(r"\d[.,]\d", cell) for cell in garbled):
        return not _DATE.search(line) and "=" not in line
    tokens = [token for cell in garbled for token in re.split(r"[\s;|]+", cell)]
    looks_numeric = all(map(_NUMBER_LIKE.fullmatch, tokens)) and not _DATE.search(line)
    return (
        looks_numeric
        and any(map(_NEVER_A_NAME.search, garbled))
        and not re.search(r"[A-Za-z]{2}$", tokens[-1])
    )


def _damaged_row_error(aside: Aside, layout: Layout, name: str) -> InputError:
    """The error for a line that should be a row, which names its first bad cell or else its wrong length."""
    row = layout.dialect.row(aside.text)
    for index in layout.numeric:
        if index < len(row) and isinstance(cell := row[index], str):
            return not_a_number(name, aside.line, cell)
    return wrong_length(name, aside.line, len(row), layout.width)


def _header_lines(lines: _Lines, row: int) -> list[Aside]:
    """The comments and text that stand between the given row and the row before it, or the top of the file."""
    previous = int(lines.line_numbers[row - 1]) if row else 0
    first, stop = (
        bisect.bisect(lines.others, (line, "", "")) for line in (previous, int(lines.line_numbers[row]))
    )
    return lines.others[first:stop]


def _stacked_parts(lines: _Lines, runs: list[Array], layout: Layout) -> list[Part]:
    """Build the tables that stand one below the other in a file, given the row indices of each in `runs`.

    Each takes its column names, label and metadata from the lines above it, and the file's header holds for all. If
    there is only one table, its metadata may stand anywhere in the file.
    """
    if len(runs) == 1:
        return [
            _part(lines, runs[0], _header_lines(lines, 0), layout)._replace(metadata=_metadata(lines.others))
        ]
    above = [_header_lines(lines, int(run[0])) for run in runs]
    # The last lines of the file's header label the first section, as many as label the second.
    shared = above[0][: max(len(above[0]) - len(above[1]), 0)]
    above[0] = above[0][len(shared) :]
    parts = []
    for run, label_lines in zip(runs, above, strict=True):
        part = _part(lines, run, shared + label_lines, layout)
        parts.append(part._replace(label=[aside.text for aside in label_lines]))
    return parts


def _part(lines: _Lines, rows: Array, above: list[Aside], layout: Layout) -> Part:
    """Build an unlabelled table from some rows of a file, with the column names and metadata in the lines `above`."""
    titles = [aside for aside in above if aside.role != "numbers" and not _METADATA.match(aside.text)]
    header = find_header([aside.text for aside in titles], layout.dialect, layout.width)
    data = lines.data[rows]
    names_line = None if header.position is None else titles[header.position].line
    return Part(
        data,
        lines.line_numbers[rows],
        _aligned_names(header.names, data),
        header.in_pairs,
        names_line,
        [],
        _metadata(above),
    )


def _metadata(asides: list[Aside]) -> dict[str, str]:
    """The values in lines such as `# density = 0.5`, as text, by their lower-case keys."""
    matches = filter(None, (_METADATA.match(aside.text) for aside in asides))
    return {match[1].lower(): match[2].split("#")[0].strip(BLANK + "'") for match in matches}


def _with_roles(lines: _Lines, runs: list[Array], parts: list[Part]) -> tuple[Aside, ...]:
    """Return the non-data lines of a table file, each tagged with how it was interpreted, for `cpct inspect` to show.

    The tags are "names" (of the columns), "metadata", "header", "label" (of a further table), "comment" and "left out".
    """
    names_lines = {part.names_line for part in parts}
    starts = {int(run[0]) for run in runs}

    def role(aside: Aside) -> str:
        after = int(np.searchsorted(lines.line_numbers, aside.line))
        if aside.line in names_lines:
            return "names"
        if _METADATA.match(aside.text):
            return "metadata"
        if after in starts:
            return "label" if after else "header"
        return "comment" if aside.role == "comment" else "left out"

    return tuple(aside._replace(role=role(aside)) for aside in lines.others)
