"""Read DL_POLY's RDFDAT: a title, `npairs ngrid`, then for each pair two names and its rows.

A row holds r, g and perhaps a third number: n(r) or, after an analysis of errors, the variance of g. The YAML form has
one list `grid`, and for each pair `name`, `gofr` and `nofr`.
"""

import itertools
import math
import re
from collections.abc import Iterator

import numpy as np

from cpct.config.sections import Input
from cpct.errors import InputError, Remark
from cpct.machine.source import Source
from cpct.numerics import Array
from cpct.readers.tables.names import QUANTITIES, is_abscissa
from cpct.readers.tables.raw import Aside, RawTable
from cpct.readers.text.cells import number, numbers
from cpct.readers.text.headings import bare

_COUNTS = re.compile(r"\s*([1-9]\d{0,8})\s+([1-9]\d{0,8})\s*")
_TWO_WORDS = re.compile(r"\s*[^\s#,;]+(\s+[^\s,;]+)?\s*")  # names of eight letters leave no space
_FORTRAN_ROW = re.compile(r"(\s+-?\d\.\d{6}E[-+]\d\d){2,3}\s*", re.IGNORECASE)  # DL_POLY writes 1p,e14.6
_YAML_LIST = re.compile(r"\b(grid|name|gofr|nofr):\s*\[([^\]]*)(\]?)")
_LEADING_LINES = 5  # the line `npairs ngrid` is looked for among this number of lines at the top
_SAME_R = 1e-4  # the relative tolerance between the r of two pairs; r is written with seven digits


def recognises(head: list[str]) -> bool:
    """Whether a file's first lines are those of DL_POLY's RDFDAT, in its plain or its YAML form."""
    lines = [line for line in head if line.strip()]
    return _is_yaml(lines) or any(_opens_the_pairs(lines[start:]) for start in range(_LEADING_LINES))


def _opens_the_pairs(lines: list[str]) -> bool:
    """Whether the lines begin as the data in DL_POLY's g(r) file RDFDAT do: two counts, two atom names, then rows.

    The counts are `npairs ngrid`. Atoms may have any names. If the line of names could also be a row or the column
    headings of a plain table, more evidence is needed: a second pair of names after `ngrid` rows or, if the lines do
    not reach that far, numbers in DL_POLY's Fortran format.
    """
    if len(lines) < 2 or not (counts := _COUNTS.fullmatch(lines[0])) or not _TWO_WORDS.fullmatch(lines[1]):
        return False
    size = int(counts[2])
    names = lines[1].split()
    rows = lines[2:]
    if rows and len(rows[0].split()) < 2:
        return False
    if re.search(r"[A-Za-z]", lines[1]) and not (_is_number(names[0]) or is_abscissa(names[0])):
        return True
    if len(rows) > size + 1:
        return bool(_TWO_WORDS.fullmatch(rows[size])) and rows[size + 1].split()[0] == rows[0].split()[0]
    are_titles = any(QUANTITIES[name].fullmatch(bare(names[-1])) for name in ("g", "structure-factor"))
    is_row = _is_number(names[0]) and "." in lines[1]
    return bool(rows) and all(map(_FORTRAN_ROW.fullmatch, rows[:size])) and not (are_titles or is_row)


def _is_number(word: str) -> bool:
    try:
        return not math.isnan(number(word))  # "Na" is sodium here
    except ValueError:
        return False


def _is_yaml(lines: list[str]) -> bool:
    """Whether the first lines have the keys `npairs` and `grid` of an RDFDAT in YAML."""
    return all(
        any(line.startswith(key) for line in lines[: 2 * _LEADING_LINES]) for key in ("npairs:", "grid:")
    )


def read(source: Source, options: Input) -> RawTable:
    """Read DL_POLY's RDFDAT, plain or YAML, into a table with r and a column of g for each pair of atoms."""
    if _is_yaml(list(itertools.islice(source.text(), 2 * _LEADING_LINES))):
        return _read_yaml(source)
    lines: Iterator[tuple[int, str]]
    lines = ((at, line.strip()) for at, line in enumerate(source.text(), 1) if line.strip())
    opening = list(itertools.islice(lines, _LEADING_LINES + 2))
    start = _line_of_counts([line for _, line in opening], source.name)
    asides = [Aside(at, line, "header") for at, line in opening[: start + 1]]
    announced, size = map(int, opening[start][1].split())
    lines = itertools.chain(opening[start + 1 :], lines)
    tables: list[list[list[float]]] = []
    names = []
    for line_number, line in lines:
        if len(line.split()) > 2 or _FORTRAN_ROW.fullmatch(f" {line}"):
            raise InputError(
                f"{source.name}, line {line_number}: expected the names of a pair after {size} rows. "
                "The file is damaged; copy it again."
            )
        rows = list(itertools.islice(lines, size))
        if len(rows) < size:
            raise _truncated(source.name, line, len(rows), size)
        width = len(tables[0][0]) if tables else max(len(rows[0][1].split()), 2)
        tables.append([numbers(row, width, source.name, at) for at, row in rows])
        if not np.allclose([row[0] for row in tables[-1]], [row[0] for row in tables[0]], _SAME_R, 0):
            raise InputError(
                f"{source.name}, line {line_number}: the pair '{line}' has other values of r than the first. "
                "The file is damaged; copy it again."
            )
        names.append(" ".join(line.split()) if len(line.split()) == 2 else f"{line[:8]} {line[8:]}".strip())
        asides.append(Aside(line_number, line, "label"))
    return _table(np.array(tables), names, announced, asides, source.name)


def _line_of_counts(lines: list[str], name: str) -> int:
    """The index of the line `npairs ngrid` among the first lines of an RDFDAT.

    The title above it and the names below it may be two integers too, so the line just before the first pair's names is
    preferred.
    """
    candidates = [index for index, line in enumerate(lines) if _COUNTS.fullmatch(line)]
    if not candidates:
        raise InputError(
            f"{name} lacks the line `npairs ngrid` of an RDFDAT file. Check input.format.", key="input.format"
        )
    first_row = next(
        (index for index, line in enumerate(lines) if index > candidates[0] + 1 and "." in line), 0
    )
    return first_row - 2 if first_row - 2 in candidates else candidates[0]


def _read_yaml(source: Source) -> RawTable:
    """Read the YAML form of DL_POLY's RDFDAT into a table with a column of g for each pair of atoms."""
    text = source.text().read()
    grid: list[float] = []
    names: list[str] = []
    pairs: list[list[list[float]]] = []
    line_number = 1
    position = 0
    for match in _YAML_LIST.finditer(text):
        line_number += text.count("\n", position, match.start())
        position = match.start()
        key = match[1]
        cells = match[2].replace(",", " ")
        if key == "name":
            names.append(" ".join(cells.replace("'", " ").split()))
            pairs.append([grid])
            continue
        values = numbers(cells, None, source.name, line_number)
        if key == "grid":
            grid = values
        elif not pairs or not match[3] or len(values) != len(grid):
            raise _truncated(source.name, "".join(names[-1:]), len(values), len(grid))
        elif (key == "gofr") == (len(pairs[-1]) == 1):
            pairs[-1].append(values)
    for name, columns in zip(names, pairs, strict=True):
        if len(columns) != max(len(pairs[0]), 2) or len(columns[0]) != len(grid):
            raise _truncated(source.name, name, 0, len(grid))
    announced = re.search(r"npairs:\s*(\d{1,9})", text)
    header = enumerate(text.partition("\ngrid:")[0].splitlines(), 1)
    asides = [Aside(line, content, "header") for line, content in header]
    stack = np.array([np.transpose(columns) for columns in pairs])
    return _table(stack, names, int(announced[1]) if announced else 0, asides, source.name)


def _truncated(name: str, pair: str, rows: int, size: int) -> InputError:
    """The error for a file in which a pair of atoms has only `rows` of its `size` rows."""
    return InputError(f"{name} is truncated: the pair '{pair}' has {rows} of {size} rows. Copy it again.")


def _table(stack: Array, pairs: list[str], announced: int, asides: list[Aside], name: str) -> RawTable:
    """Build one table from DL_POLY's RDFDAT, with columns for r and for the g and n(r) or error of each pair of atoms.

    `stack` has the shape (pairs, rows, columns), and `announced` is the number of pairs that the header gives. A pair's
    third column is the coordination number n(r), unless any third column decreases somewhere: then all are read as
    variances of g.
    """
    if not stack.size:
        raise InputError(f"{name} is truncated: it holds no pair. Copy it again.")
    warnings: list[Remark] = []
    if len(pairs) < announced:
        warnings.append(
            Remark(
                "file-cut-short",
                f"{name} announces {announced} pairs and holds {len(pairs)}; it may be truncated.",
            )
        )
    curves = range(1, len(pairs) + 1)
    third_columns = stack[:, :, 2:3].reshape(-1, stack.shape[1])
    third_column_of = {column: column + len(pairs) for column in curves[: len(third_columns)]}
    is_variance = bool((third_columns[:, 1:] < third_columns[:, :-1] * (1 - 1e-5)).any())  # n(r) never falls
    if is_variance:
        third_columns = np.sign(third_columns) * np.sqrt(np.abs(third_columns))
        warnings.append(
            Remark(
                "column-read-as-variance",
                f"The third column of {name} is no n(r), so it is read as the variance of g.",
            )
        )
    return RawTable(
        "dlpoly",
        ["r", *pairs],
        np.column_stack([stack[0, :, 0], *stack[:, :, 1], *third_columns]),
        asides=tuple(asides),
        titles=["r", *["g"] * len(pairs)],
        r_columns=(0,),
        curves=tuple(curves),
        coordination={} if is_variance else third_column_of,
        errors=third_column_of if is_variance else {},
        sampling="bins",
        dimension=3,
        length_unit="Å",
        warnings=tuple(warnings),
    )
