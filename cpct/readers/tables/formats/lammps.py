"""LAMMPS's `compute rdf` through `fix ave/time ... mode vector`.

Each block opens with `timestep nrows`. Its columns are the row, the bin centre, and then g and
the coordination number up to the bin's outer edge for each pair.
"""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from cpct.config.sections import Input
from cpct.errors import InputError
from cpct.machine.source import Source
from cpct.numerics import Array
from cpct.readers.tables.formats.blocks import Block, combine
from cpct.readers.tables.raw import RawTable, numbers

_OPENING = re.compile(r"\s*(\d{1,20})\s+([1-9]\d{0,8})\s*")
_FIRST_ROW = re.compile(r"\s*1(\s+[-+.\d]\S*){2,}\s*")


def recognises(head: list[str]) -> bool:
    lines = [line for line in head if line.strip() and not line.lstrip().startswith("#")]
    titled = any(line.startswith("# TimeStep Number-of-rows") for line in head[:9])
    return titled or any(
        _OPENING.fullmatch(a) and _FIRST_ROW.fullmatch(b) for a, b in itertools.pairwise(lines[:5])
    )


def read(source: Source, options: Input) -> RawTable:
    comments: list[str] = []
    warnings: list[str] = []
    mean = combine(_blocks(source, comments, warnings), options, source.name)
    width = mean.data.shape[1]
    names = next(
        (c[1:].split() for c in comments[::-1] if len(c[1:].split()) == width and "[" in c), [""] * width
    )
    return RawTable(
        "lammps",
        names,
        mean.data,
        groups=mean.groups,
        blocks=mean.blocks,
        r_column=1,
        coordination={column: column + 1 for column in range(2, width - 1, 2)},
        sampling="bins",
        warnings=(*warnings, *mean.warnings),
    )


def _blocks(source: Source, comments: list[str], warnings: list[str]) -> Iterator[Block]:
    """The whole blocks, one at a time. Fills in the leading comments, and a warning for a block cut short."""
    text, line_number = source.text(), 0
    first: Array | None = None
    for line in text:
        line_number += 1
        if (
            not line.strip()
            or line.lstrip().startswith("#")
            or (first is None and line.lstrip()[0].isalpha())
        ):
            if first is None:
                comments.append(line.strip())
            continue
        opening = _OPENING.fullmatch(line)
        if not opening and line.endswith("\n"):
            raise InputError(
                f"{source.name}, line {line_number}: expected `timestep nrows`, which opens a block. "
                "The file is damaged there; remove the broken block."
            )
        size = int(opening[2]) if opening else 1
        rows = list(itertools.islice(text, size))
        while (missing := size - sum(map(_is_row, rows))) and (more := list(itertools.islice(text, missing))):
            rows += more
        if missing or _cut_short(rows):
            if first is None:
                break
            warnings.append(
                f"The last block of {source.name}, from line {line_number}, is cut short and was dropped."
            )
            return
        data = _parse(rows, source.name, line_number + 1)
        first = data if first is None else first
        if (
            data.shape != first.shape
            or data.shape[1] < 3
            or not np.allclose(data[:, :2], first[:, :2], 1e-4, 0)
        ):
            raise InputError(
                f"{source.name}, line {line_number}: this block has other bins or columns than the first, "
                "or no column of g. Keep the blocks of one `compute rdf` to a file."
            )
        yield Block(int(line.split()[0]), data)
        line_number += len(rows)
    if first is None:
        raise InputError(
            f"{source.name} is truncated: it holds no whole block. Let LAMMPS run on, or copy it again."
        )


def _is_row(line: str) -> bool:
    return not line.isspace()


def _cut_short(rows: list[str]) -> bool:
    """Whether the file ends in the middle of the last row. A whole row may just lack its line end."""
    if rows[-1].endswith("\n"):
        return False
    *before, last = (row.split() for row in rows[-6:] if _is_row(row))
    return not before or len(last) < len(before[-1]) or len(last[-1]) < min(len(row[-1]) for row in before)


def _parse(rows: list[str], name: str, first_line: int) -> Array:
    try:
        return np.loadtxt(rows, ndmin=2, comments=None)
    except ValueError:
        width = len(next(filter(_is_row, rows)).split())
        return np.array(
            [numbers(row, width, name, at) for at, row in enumerate(rows, first_line) if _is_row(row)]
        )
