"""DL_POLY's RDFDAT: a title, `npairs ngrid`, then for each pair two names and its rows.

A row holds r, g and perhaps a third number: n(r) or, after an analysis of errors, the variance of g.
The YAML form has one list `grid`, and for each pair `name`, `gofr` and `nofr`.
"""

import itertools
import re

import numpy as np

from cpct.config.sections import Input
from cpct.errors import InputError
from cpct.machine.source import Source
from cpct.numerics import Array
from cpct.readers.tables.raw import Aside, RawTable, numbers

_COUNTS = re.compile(r"\s*([1-9]\d{0,8})\s+([1-9]\d{0,8})\s*")
_PAIR = re.compile(r"\s*(?![-+.\d\seEdD]*\d[-+.\d\seEdD]*$)[^\s#,;]+(\s+[^\s,;]+)?\s*")
_YAML_LIST = re.compile(r"\b(grid|name|gofr|nofr):\s*\[([^\]]*)(\]?)")
_LEADING_LINES = 5


def recognises(head: list[str]) -> bool:
    lines = [line for line in head if line.strip()]
    return _is_yaml(lines) or any(
        _COUNTS.fullmatch(a) and _PAIR.fullmatch(b) and _names_atoms(b) and len(c.split()) > 1
        for a, b, c in zip(lines[:_LEADING_LINES], lines[1:], [*lines[2:], "0 0"], strict=False)
    )


def _names_atoms(line: str) -> bool:
    """And not the columns of a plain table."""
    return bool(re.search(r"[A-Za-z]", line)) and line.split()[0] not in ("r", "R", "x") and "(" not in line


def _is_yaml(lines: list[str]) -> bool:
    return all(
        any(line.startswith(key) for line in lines[: 2 * _LEADING_LINES]) for key in ("npairs:", "grid:")
    )


def read(source: Source, options: Input) -> RawTable:
    if _is_yaml(list(itertools.islice(source.text(), 2 * _LEADING_LINES))):
        return _read_yaml(source)
    lines = ((number, line.strip()) for number, line in enumerate(source.text(), 1) if line.strip())
    asides, counts = [], None
    for line_number, line in lines:
        asides.append(Aside(line_number, line, "header"))
        if counts := _COUNTS.fullmatch(line):
            break
    if counts is None:
        raise InputError(
            f"{source.name} lacks the line `npairs ngrid` of an RDFDAT file. Check input.format."
        )
    announced, size = map(int, counts.groups())
    tables: list[list[list[float]]] = []
    names = []
    for line_number, line in lines:
        if not _PAIR.fullmatch(line):
            raise InputError(
                f"{source.name}, line {line_number}: expected the names of a pair after {size} rows. "
                "The file is damaged; copy it again."
            )
        rows = list(itertools.islice(lines, size))
        if len(rows) < size:
            raise _truncated(source.name, line, len(rows), size)
        width = len(tables[0][0]) if tables else max(len(rows[0][1].split()), 2)
        tables.append([numbers(row, width, source.name, at) for at, row in rows])
        names.append(" ".join(line.split()) if len(line.split()) == 2 else f"{line[:8]} {line[8:]}".strip())
        asides.append(Aside(line_number, line, "label"))
    return _table(np.array(tables), names, announced, asides, source.name)


def _read_yaml(source: Source) -> RawTable:
    text = source.text().read()
    grid: list[float] = []
    names: list[str] = []
    pairs: list[list[list[float]]] = []
    line_number, position = 1, 0
    for match in _YAML_LIST.finditer(text):
        line_number, position = line_number + text.count("\n", position, match.start()), match.start()
        key, cells = match[1], match[2].replace(",", " ")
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
    return InputError(f"{name} is truncated: the pair '{pair}' has {rows} of {size} rows. Copy it again.")


def _table(stack: Array, pairs: list[str], announced: int, asides: list[Aside], name: str) -> RawTable:
    """`stack` has the shape (pairs, rows, columns)."""
    if not stack.size:
        raise InputError(f"{name} is truncated: it holds no pair. Copy it again.")
    warnings = []
    if len(pairs) < announced:
        warnings.append(f"{name} announces {announced} pairs and holds {len(pairs)}; it may be truncated.")
    curves, extra = range(1, len(pairs) + 1), stack[:, :, 2:3].reshape(-1, stack.shape[1])
    beside = {column: column + len(pairs) for column in curves[: len(extra)]}
    is_variance = bool((extra[:, 1:] < extra[:, :-1] * (1 - 1e-5)).any())  # n(r) never falls
    if is_variance:
        extra = np.sign(extra) * np.sqrt(np.abs(extra))
        warnings.append(f"The third column of {name} is no n(r), so it is read as the variance of g.")
    return RawTable(
        "dlpoly",
        ["r", *pairs],
        np.column_stack([stack[0, :, 0], *stack[:, :, 1], *extra]),
        asides=tuple(asides),
        r_columns=(0,),
        curves=tuple(curves),
        coordination={} if is_variance else beside,
        errors=beside if is_variance else {},
        sampling="bins",
        dimension=3,
        warnings=tuple(warnings),
    )
