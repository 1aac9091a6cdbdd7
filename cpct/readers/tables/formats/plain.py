"""Plain tables, as people and spreadsheets save them.

Each line is either a row of numbers or set aside. The rows are then split into sections, and a line
that was set aside is an error wherever a row belongs.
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
from cpct.errors import InputError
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

_SAMPLED_LINES = 400
_METADATA = re.compile(r"[\s,;\"'#%!/]*(density|d|dimension|sampling|jumps)[\s,;\"]*[=:](.*)", re.IGNORECASE)
_NUMBER_LIKE = re.compile(r"[-+\u2212]?\.?\d\S*|\*+|#[A-Z/0]+[!?]?|\S{1,2}\d*[.,]\d+")
_NEVER_A_NAME = re.compile(r"\d[.,]|[.,]\d|\*\*|#")
_DATE = re.compile(r"\b\d{1,4}([-./])\d\d?\1(\d\d|\d{4})\b")
_FEWEST_COLUMNS_OF_A_CURVE, _MOST_ROWS_OF_CURVES = 8, 12  # in a table that has a curve in each row


class Layout(NamedTuple):
    dialect: Dialect
    width: int
    numeric: list[int]  # the other columns hold labels, or nothing


class _Lines(NamedTuple):
    data: Array  # (rows, columns)
    numbers: Array  # the line of each row
    integers: dict[int, str]  # the text of the rows that are written without a decimal mark, and of the first
    labels: list[str]  # the text cells of each row, if the table has such columns
    others: list[Aside]  # with the role "comment" or "text"


class Sections(NamedTuple):
    parts: list[Part]
    key: int  # the column of r in each
    asides: tuple[Aside, ...]
    warnings: list[str]


def recognises(head: list[str]) -> bool:
    return True


def read(source: Source, options: Input) -> RawTable:
    lines, layout = _lines_of(enumerate(source.text(), 1), source.name)
    if _has_curves_in_rows(lines, layout):
        return _transposed(lines, layout, source.name)
    found = _sections(lines, layout, source.name, None)
    table = assemble(found.parts, found.key, options, source.name)
    return replace(table, asides=found.asides, warnings=(*found.warnings, *table.warnings))


def sections_of(text: Iterable[tuple[int, str]], name: str, key: int) -> Sections:
    """Of numbered lines within a file of another format, which fixes the column of r."""
    return _sections(*_lines_of(text, name), name, key)


def _lines_of(text: Iterable[tuple[int, str]], name: str) -> tuple[_Lines, Layout]:
    rest, opening, sample = iter(text), [], []
    for line_number, line in rest:
        opening.append((line_number, line))
        sample += [line] if is_content(line) else []
        if len(sample) == _SAMPLED_LINES:
            break
    layout = _layout_of(sample, name)
    lines = _scan(itertools.chain(opening, rest), layout)
    if not len(lines.data):
        raise _damage(next(aside for aside in lines.others if aside.role == "text"), layout, name)
    return lines, layout


def _layout_of(sample: list[str], name: str) -> Layout:
    """The dialect of these lines, and which of their columns hold numbers."""
    dialect = dialect_of(sample)
    rows = [row for row in map(dialect.row, sample) if len(filled(row)) > 1]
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
    lines = [line for line in sample if filled(dialect.row(line))]
    refuse_ambiguous_commas(lines, dialect, 2, name)
    refuse_ambiguous_thousands(lines, dialect, name)
    return Layout(dialect, max(numeric + labelled) + 1, numeric)


def _sections(lines: _Lines, layout: Layout, name: str, key: int | None) -> Sections:
    """Without a `key`, the header and the numbers tell the column of r."""
    names = [""] * layout.width
    if key is None:
        top = [aside.text for aside in lines.others if aside.line < lines.numbers[0]]
        names = _names(find_header(top, layout.dialect, layout.width).names, lines.data)
        key = first_abscissa(names, lines.data)
    lines, warnings = _without_counts(lines, key, name)
    groups = labelled_groups(lines.data, key, names, lines.labels)
    if groups:
        rows = [group.rows for group in groups]
    else:
        rows = runs_of(lines.data[:, key], interrupted=np.diff(lines.numbers, prepend=0) > 1)
    warnings += _check_text(lines, [np.arange(len(lines.data))] if groups else rows, key, layout, name)
    if groups:
        header = _header_lines(lines, 0)
        parts = [_part(lines, group.rows, header, layout)._replace(label=[group.label]) for group in groups]
    else:
        parts = _stacked_parts(lines, rows, layout)
    return Sections(parts, key, _roles(lines, rows, parts), warnings)


def _scan(text: Iterable[tuple[int, str]], layout: Layout) -> _Lines:
    dialect, width, numeric = layout
    labelled = [index for index in range(width) if index not in numeric]
    values, numbers = array.array("d"), array.array("q")
    integers: dict[int, str] = {}
    labels, others = [], []
    for line_number, line in text:
        if not is_content(line) or _METADATA.match(line):
            if line.strip(BLANK):
                others.append(Aside(line_number, line.strip("\n"), "comment"))
            continue
        row = dialect.row(line)
        cells = [row[index] for index in numeric if index < len(row)]
        beyond = row[width:]
        is_row = len(cells) == len(numeric) and filled(cells) and str not in map(type, cells)
        if not is_row or filled(beyond) or (not numbers and str in map(type, beyond)):
            others.append(Aside(line_number, line.strip("\n"), "text"))
            continue
        if len(numbers) < 3 or ("," if dialect.decimal_comma else ".") not in line:
            integers[len(numbers)] = line.strip("\n")
        values.extend(cells)  # type: ignore[arg-type]
        numbers.append(line_number)
        if labelled:
            texts = (row[index] for index in labelled if index < len(row))
            labels.append(" ".join(text for text in texts if isinstance(text, str)))
    data = np.full((len(numbers), width), np.nan)
    data[:, numeric] = np.array(values).reshape(-1, len(numeric))
    return _Lines(data, np.array(numbers), integers, labels, others)


def _names(names: list[str], data: Array) -> list[str]:
    """R writes no name over its column of row numbers, so there the names belong one column further."""
    if len(names) > 2 and names[0] and not names[-1] and is_row_number(data[:, 0]):
        return ["", *names[:-1]]
    return names


def _has_curves_in_rows(lines: _Lines, layout: Layout) -> bool:
    rows, columns = len(lines.data), len(layout.numeric)
    if not (2 <= rows <= _MOST_ROWS_OF_CURVES and columns >= max(_FEWEST_COLUMNS_OF_A_CURVE, 2 * rows)):
        return False
    return bool((np.diff(lines.data[0, layout.numeric]) > 0).all())


def _transposed(lines: _Lines, layout: Layout, name: str) -> RawTable:
    for aside in lines.others:
        if aside.role == "text" and len(filled(layout.dialect.row(aside.text))) > len(layout.numeric) / 2:
            raise _damage(aside, layout, name)
    data, names = lines.data[:, layout.numeric].T, lines.labels or [""] * len(lines.data)
    note = f"{name} has {len(names)} long rows, so each row is read as a column."
    if len(names) > 2 and not names[0] and is_row_number(data[:, 0]):
        names[0] = "index"
    return RawTable(
        "table",
        names,
        data,
        np.broadcast_to(lines.numbers, data.shape),
        asides=tuple(aside._replace(role="header") for aside in lines.others),
        metadata=_metadata(lines.others),
        warnings=(note,),
    )


def _without_counts(lines: _Lines, key: int, name: str) -> tuple[_Lines, list[str]]:
    """Set aside the lines of numbers that only look like rows, such as a count of the rows below."""
    mark = re.compile(r"\d[.,]\d*[eE]|\.|(?<![,\d])\d+,\d+(?![,\d])(?=.*[;\t ])")
    whole = [row for row, text in lines.integers.items() if row >= 3 or not mark.search(text)]
    dropped = not_rows(lines.data, key, whole)
    if not dropped:
        return lines, []
    asides = [Aside(int(lines.numbers[row]), lines.integers[row], "numbers") for row in dropped]
    kept = np.delete(np.arange(len(lines.data)), dropped)
    warning = (
        f"{name}, line {asides[0].line}: '{asides[0].text.strip()[:40]}' does not continue the table, so it is "
        "taken for a header and not for a row. If it is a row, put it in order."
    )
    labels = [lines.labels[row] for row in kept] if lines.labels else []
    return _Lines(lines.data[kept], lines.numbers[kept], {}, labels, sorted(lines.others + asides)), [warning]


def _check_text(lines: _Lines, runs: list[Array], key: int, layout: Layout, name: str) -> list[str]:
    """Refuse text among the rows, and a damaged row at either end of a section. Warns of a footer."""
    texts = [aside for aside in lines.others if aside.role == "text"]
    header = {aside.text for aside in texts if aside.line < lines.numbers[0]}
    starts, r = {int(run[0]) for run in runs}, lines.data[:, key]
    footer = []
    for aside in texts:
        after = int(np.searchsorted(lines.numbers, aside.line))  # the first row after it
        if after < len(r) and after not in starts:
            if aside.text not in header:
                raise _damage(aside, layout, name)
            continue
        # The r that a row would have there, on the grid of the rows above it and of those below.
        ends = [(after - 1, after - 2), (after, after + 1)]
        places = [
            (r[near], r[near] - r[far])
            for near, far in ends
            if min(near, far) >= 0 and max(near, far) < len(r)
        ]
        if _is_damaged_row(aside.text, places, key, layout, at_the_end=after == len(r)):
            raise _damage(aside, layout, name)
        if after == len(r):
            footer.append(aside.line)
    return [f"The text from line {footer[0]} of {name} on was ignored."] if footer else []


def _is_damaged_row(
    line: str, places: list[tuple[float, float]], key: int, layout: Layout, at_the_end: bool
) -> bool:
    """Whether its r is the next on one of the grids (last r, step), or it is all numbers and some are garbled."""
    row = layout.dialect.row(line)
    r = row[key] if key < len(row) else ""
    is_count = line.strip(BLANK).isdecimal()
    if (
        isinstance(r, float)
        and not is_count
        and any(abs(r - last - step) < abs(step) / 4 for last, step in places)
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


def _damage(aside: Aside, layout: Layout, name: str) -> InputError:
    row = layout.dialect.row(aside.text)
    for index in layout.numeric:
        if index < len(row) and isinstance(cell := row[index], str):
            return not_a_number(name, aside.line, cell)
    return wrong_length(name, aside.line, len(row), layout.width)


def _header_lines(lines: _Lines, row: int) -> list[Aside]:
    """The lines between this row and the one before it."""
    previous = int(lines.numbers[row - 1]) if row else 0
    first, stop = (
        bisect.bisect(lines.others, (line, "", "")) for line in (previous, int(lines.numbers[row]))
    )
    return lines.others[first:stop]


def _stacked_parts(lines: _Lines, runs: list[Array], layout: Layout) -> list[Part]:
    if len(runs) == 1:
        return [
            _part(lines, runs[0], _header_lines(lines, 0), layout)._replace(metadata=_metadata(lines.others))
        ]
    above = [_header_lines(lines, int(run[0])) for run in runs]
    # The last lines of the file's header label the first section, as many as label the second.
    shared = above[0][: max(len(above[0]) - len(above[1]), 0)]
    above[0] = above[0][len(shared) :]
    parts = []
    for run, own in zip(runs, above, strict=True):
        part = _part(lines, run, shared + own, layout)
        parts.append(part._replace(label=[aside.text for aside in own]))
    return parts


def _part(lines: _Lines, rows: Array, above: list[Aside], layout: Layout) -> Part:
    titles = [aside for aside in above if aside.role != "numbers" and not _METADATA.match(aside.text)]
    header = find_header([aside.text for aside in titles], layout.dialect, layout.width)
    data = lines.data[rows]
    names_line = None if header.position is None else titles[header.position].line
    return Part(
        data,
        lines.numbers[rows],
        _names(header.names, data),
        header.in_pairs,
        names_line,
        [],
        _metadata(above),
    )


def _metadata(asides: list[Aside]) -> dict[str, str]:
    matches = filter(None, (_METADATA.match(aside.text) for aside in asides))
    return {match[1].lower(): match[2].split("#")[0].strip(BLANK + "'") for match in matches}


def _roles(lines: _Lines, runs: list[Array], parts: list[Part]) -> tuple[Aside, ...]:
    names_lines, starts = {part.names_line for part in parts}, {int(run[0]) for run in runs}

    def role(aside: Aside) -> str:
        after = int(np.searchsorted(lines.numbers, aside.line))
        if aside.line in names_lines:
            return "names"
        if _METADATA.match(aside.text):
            return "metadata"
        if after in starts:
            return "label" if after else "header"
        return "comment" if aside.role == "comment" else "left out"

    return tuple(aside._replace(role=role(aside)) for aside in lines.others)
