"""Read the output of LAMMPS's `compute rdf` through `fix ave/time ... mode vector`.

Each block opens with `timestep nrows`. Its columns are the row, the bin centre, and then g and the coordination number
up to the bin's outer edge for each pair; further computes may follow. In a file named *.yaml a block opens with
`timestep:`, and its rows are lists without their number.
"""

import contextlib
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from cpct.config.sections import Input
from cpct.curves.blocks import Block, combine
from cpct.errors import InputError, Remark
from cpct.machine.source import Source
from cpct.numerics import Array
from cpct.readers.tables.names import rises_evenly
from cpct.readers.tables.raw import Aside, RawTable
from cpct.readers.text.cells import numbers

_OPENING = re.compile(r"\s*(\d{1,20})\s+([1-9]\d{0,8})\s*")
_FIRST_ROW = re.compile(r"\s*1(\s+[-+.\d]\S*){2,}\s*")
_YAML_OPENING = re.compile(r"\s*(\d{1,20}):\s*")
_YAML_ROW = re.compile(r"\s*-\s*\[(.*)\]\s*")
_YAML_SYNTAX = re.compile(r"\s*(---|\.\.\.|data:|keywords:.*)\s*")
_TITLES = 8  # the most title lines that are expected before the first block
# Of the lines outside the blocks, only this number are kept, so that memory stays bounded.
_MOST_ASIDES = 1000


@dataclass
class _Notes:
    """A collector of the header lines, comments and warnings that turn up while a LAMMPS g(r) file is read."""

    asides: list[Aside] = field(default_factory=list)
    warnings: list[Remark] = field(default_factory=list)

    def set_aside(self, line_number: int, line: str, role: str) -> None:
        """Record a header or comment line of the file, unless it is blank or too many are kept already."""
        if line.strip() and len(self.asides) < _MOST_ASIDES:
            self.asides.append(Aside(line_number, line.strip(), role))

    def cut_short(self, line_number: int, name: str) -> None:
        """Record a warning that the table of the last time step, from this line on, is incomplete and was dropped."""
        self.warnings.append(
            Remark(
                "file-cut-short",
                f"The last block of {name}, from line {line_number}, is cut short and was dropped.",
            )
        )


def recognises(head: list[str]) -> bool:
    """Whether a file's first lines are those of LAMMPS's `fix ave/time` in vector mode, plain or YAML."""
    lines = [line for line in head if line.strip() and not line.lstrip().startswith("#")]
    if _is_yaml(lines) or any(line.startswith("# TimeStep Number-of-rows") for line in head[: _TITLES + 1]):
        return True
    return any(
        _OPENING.fullmatch(a) and _FIRST_ROW.fullmatch(b) for a, b in itertools.pairwise(lines[:_TITLES])
    )


def _is_yaml(lines: list[str]) -> bool:
    """Whether the lines hold the start of a table in LAMMPS's YAML output: a time step, and then a row as a list."""
    return any(_YAML_OPENING.fullmatch(a) and _YAML_ROW.fullmatch(b) for a, b in itertools.pairwise(lines))


def read(source: Source, options: Input) -> RawTable:
    """Read the g(r) that LAMMPS wrote with `fix ave/time`, and average the tables of its time steps into one."""
    notes = _Notes()
    is_yaml = _is_yaml(list(itertools.islice(source.text(), 2 * _TITLES)))
    blocks = (_yaml_blocks if is_yaml else _blocks)(source, notes)
    first = next(blocks, None)
    if first is None:
        raise InputError(
            f"{source.name} is truncated: it holds no whole block. Let LAMMPS run on, or copy it again."
        )
    names = _names(notes.asides, first.data.shape[1])
    r = 0 if is_yaml else 1
    r_columns, curves, coordination = _roles(names, first.data, r)
    if not curves:
        raise InputError(f"{source.name} has no column of g. Write all of `compute rdf`, as c_ID[*].")
    mean = combine(itertools.chain([first], blocks), curves, options, source.name)
    return RawTable(
        "lammps",
        names,
        mean.data,
        asides=tuple(notes.asides),
        groups=mean.groups,
        blocks=mean.blocks,
        r_columns=r_columns,
        curves=curves,
        coordination=coordination,
        sampling="bins",
        warnings=(*notes.warnings, *mean.warnings),
    )


def _names(header: list[Aside], width: int) -> list[str]:
    """The names of the `width` columns of a LAMMPS table, from the last header line that lists them; else all ""."""
    for aside in reversed(header):
        names = re.findall(r"'(.*?)'", aside.text) or aside.text.lstrip("#").split()
        is_default = re.match(r"#\s*(TimeStep|Time-averaged)", aside.text)
        if len(names) == width and not is_default and ("[" in aside.text or aside is header[-1]):
            return names
    return [""] * width


def _roles(names: list[str], data: Array, r: int) -> tuple[tuple[int, ...], tuple[int, ...], dict[int, int]]:
    """Classify the columns of a g(r) table from LAMMPS as distances r, pair distributions g or coordination numbers.

    Returns the columns of r, the columns of g, and a mapping from a column of g to that of its coordination number. A
    name such as c_rdf[2] is classified by its index, and any other column by its numbers. A user may have left out any
    of the columns. `r` is the index of the first column of r.
    """
    r_columns = [r]
    curves = []
    coordination = {}
    for column in range(r + 1, len(names)):
        values = data[:, column]
        compute_index = re.search(r"^c_.*\[(\d+)\]$", names[column])
        follows_g = column - 1 in curves
        if compute_index:
            is_r = compute_index[1] == "1"
            is_coordination = int(compute_index[1]) % 2 == 1
        else:
            is_r = rises_evenly(values) and abs(values[1] - 3 * values[0]) < 0.01 * values[0]
            is_coordination = follows_g and bool((np.diff(values) >= 0).all())
        if is_r:
            r_columns.append(column)
        elif not is_coordination:
            curves.append(column)
        elif follows_g:
            coordination[column - 1] = column
    return tuple(r_columns), tuple(curves), coordination


def _blocks(source: Source, notes: _Notes) -> Iterator[Block]:
    """Yield the table of each time step in a plain-text LAMMPS g(r) file; an incomplete last one is dropped.

    A table after a repeated title line is marked as the start of a new run, which LAMMPS's `append` added. The other
    lines of the file, and the warning of a dropped table, are recorded in `notes`.
    """
    text = source.text()
    line_number = 0
    first: Array | None = None
    titles: set[str] = set()
    restarts = False
    for line in text:
        line_number += 1
        opening = _OPENING.fullmatch(line)
        is_title = first is None and not opening and not _FIRST_ROW.fullmatch(line)
        if is_title or not line.strip() or line.lstrip().startswith("#") or line in titles:
            notes.set_aside(line_number, line, "header" if first is None else "comment")
            restarts |= bool(line.strip()) and line in titles
            if first is None:
                titles.add(line)
            continue
        if not opening and line.endswith("\n"):
            raise InputError(
                f"{source.name}, line {line_number}: expected `timestep nrows`, which opens a block. "
                "The file is damaged there; remove the broken block."
            )
        size = int(opening[2]) if opening else 1
        rows = list(itertools.islice(text, size))
        while (missing := size - sum(map(_is_row, rows))) and (more := list(itertools.islice(text, missing))):
            rows += more
        if missing or _ends_within_a_row(rows):
            notes.cut_short(line_number, source.name)
            return
        data = _parse(rows, source.name, line_number + 1)
        first = data if first is None else first
        _check_alike(data, first, 2, source.name, line_number)
        yield Block(int(line.split()[0]), data, restarts)
        line_number += len(rows)
        restarts = False


def _yaml_blocks(source: Source, notes: _Notes) -> Iterator[Block]:
    """Yield the table of each time step in a LAMMPS YAML file; an incomplete last one is dropped with a warning."""
    first: Array | None = None
    for opening, step, rows, restarts, is_last in _yaml_lists(source, notes):
        if is_last and (not rows or (first is not None and len(rows) < len(first))):
            notes.cut_short(opening, source.name)
            return
        data = _parse(rows or ["0"], source.name, opening + 1)
        first = data if first is None else first
        _check_alike(data, first, 1, source.name, opening)
        yield Block(step, data, restarts)


def _yaml_lists(source: Source, notes: _Notes) -> Iterator[tuple[int, int, list[str], bool, bool]]:
    """Split a LAMMPS YAML file into the tables of its time steps, without parsing their numbers.

    Yields for each table its first line's number, its time step, the text of its rows, whether it begins a new run of
    the simulation, and whether it is the last.
    """
    opening = 0  # the line that opened the current block; 0 before the first block
    step = 0
    restarts = False  # whether the current block opens a new run
    new_run = False  # whether the next block does
    rows: list[str] = []
    for line_number, line in enumerate(source.text(), 1):
        if opening and (row := _YAML_ROW.fullmatch(line)):
            rows.append(row[1].replace(",", " "))
        elif match := _YAML_OPENING.fullmatch(line):
            if opening:
                yield opening, step, rows, restarts, False
            opening = line_number
            step = int(match[1])
            rows = []
            restarts = new_run
            new_run = False
        elif not opening or not line.strip() or line.startswith("#") or _YAML_SYNTAX.fullmatch(line):
            notes.set_aside(line_number, line, "comment" if opening else "header")
            new_run |= line.startswith("keywords")
        elif line.endswith("\n"):
            raise InputError(
                f"{source.name}, line {line_number}: expected a row such as `- [0.05, 0, 0]`. "
                "The file is damaged there; remove the broken block."
            )
    if opening:
        yield opening, step, rows, restarts, True


def _check_alike(data: Array, first: Array, fixed_columns: int, name: str, line_number: int) -> None:
    """Raise InputError unless the table of a LAMMPS time step has the first one's shape and bins, and a column for g.

    The first `fixed_columns` columns hold r and any row numbers, and must agree between the two tables.
    """
    same_shape = data.shape == first.shape and data.shape[1] > fixed_columns
    if not same_shape or not np.allclose(data[:, :fixed_columns], first[:, :fixed_columns], 1e-4, 0):
        raise InputError(
            f"{name}, line {line_number}: this block has other bins or columns than the first, "
            "or no column of g. Keep the blocks of one `compute rdf` to a file."
        )


def _is_row(line: str) -> bool:
    """Whether a line within the table of a LAMMPS time step counts as a row, as any but a blank one does."""
    return not line.isspace()


def _ends_within_a_row(rows: list[str]) -> bool:
    """Whether the file ends in the middle of the last of these rows.

    A whole row may just lack its line end, so the row must also have fewer cells, or a shorter last cell, than those
    before it.
    """
    if rows[-1].endswith("\n"):
        return False
    cells = [row.split() for row in rows[-6:] if _is_row(row)]
    if len(cells) < 2:
        return True
    *before, last = cells
    return len(last) < len(before[-1]) or len(last[-1]) < min(len(row[-1]) for row in before)


def _parse(rows: list[str], name: str, first_line: int) -> Array:
    """Parse the text rows of one time step's table into an array (rows, columns); an InputError names any bad line."""
    if all(map(str.strip, rows)):
        with contextlib.suppress(ValueError):
            return np.loadtxt(rows, ndmin=2, comments=None)
    lines = [(at, row) for at, row in enumerate(rows, first_line) if row.strip()] or [(first_line, "nan")]
    return np.array([numbers(row, len(lines[0][1].split()), name, at) for at, row in lines])
