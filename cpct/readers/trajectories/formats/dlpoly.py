"""DL_POLY's CONFIG, REVCON and HISTORY.

After the cell, each atom has a line with its name, one with its position and, as a key says, lines
with its velocity and its force. The key `imcon` gives the kind of boundary. The origin is the cell's centre.
"""

import functools
import itertools
import re
from typing import NamedTuple

import numpy as np

from cpct.errors import InputError
from cpct.machine import limits
from cpct.machine.source import Head, Source
from cpct.numerics import Array
from cpct.readers.trajectories.lines import Lines
from cpct.readers.trajectories.rows import check_last_row, leading_numbers, vectors_in
from cpct.readers.trajectories.snapshot import CutShortError, Labels, Request, Snapshot, Snapshots

# How much each atom has, imcon, and their number. Where one more value follows, that may be the step instead.
_KEYS = re.compile(r"([0-2])\s+([0-7])(?:\s+(\d{1,12})(?=$|\s+\S+\s))?(\s.*)?")
_TIMESTEP = re.compile(r"timestep\s*(\d+)\s+(\d{1,12})\s+([0-2])\s+([0-7])(\s.*)?", re.IGNORECASE)
_OPEN, _OCTAHEDRON, _DODECAHEDRON, _SLAB, _HEXAGON = 0, 4, 5, 6, 7  # of imcon; 1 to 3 are ordinary boxes


class _Heading(NamedTuple):
    step: float | None
    atoms: int | None
    lines_per_atom: int
    boundary: int


def recognises(head: Head) -> bool:
    top = [*head.lines(8), *[""] * 8]
    if _TIMESTEP.fullmatch(top[0]) or _TIMESTEP.fullmatch(top[2]):
        return True
    name = 5 if all(len(leading_numbers(line)) == 3 for line in top[2:5]) else 2
    is_named = bool(top[name]) and not leading_numbers(top[name])
    return bool(_KEYS.fullmatch(top[1])) and is_named and len(leading_numbers(top[name + 1])) == 3


def read(source: Source, request: Request) -> Snapshots:
    lines, top = Lines(source), [*source.head.lines(3), "", ""]
    if not _TIMESTEP.fullmatch(top[0]):  # a HISTORY that goes on from an earlier one has no title
        lines.block(2)
        if not top[2].lower().startswith("timestep"):
            keys = _KEYS.fullmatch(top[1])
            if not keys:
                raise InputError(
                    f"{lines.name}, line 2 lacks DL_POLY's keys levcfg and imcon. Check trajectory.format."
                )
            yield _frame(
                lines, _Heading(None, int(keys[3] or 0) or None, 2 + int(keys[1]), int(keys[2])), 0, request
            )
            return
    for frame in itertools.count():
        if (line := lines.filled_line()) is None:
            return
        place, heading = f"{lines.name}, frame {frame}, line {lines.number}", _TIMESTEP.fullmatch(line)
        if not lines.is_ended:
            raise CutShortError(place)
        if not heading:
            raise InputError(
                f"{place}: expected a line `timestep ...`, and found '{line[:60]}'. The frame before may have more "
                "atoms than it says; remove it."
            )
        step, count, key, boundary = map(int, heading.groups()[:4])
        yield _frame(lines, _Heading(float(step), count, 2 + key, boundary), frame, request)


def _frame(lines: Lines, heading: _Heading, frame: int, request: Request) -> functools.partial[Snapshot]:
    where = f"{lines.name}, frame {frame}"
    place, each = f"{where}, line {lines.number}", heading.lines_per_atom
    limits.FRAME_PARTICLES.check(heading.atoms or 0, place, "Write a part of the atoms.")
    text, found = lines.block(1)
    vectors = None
    if heading.boundary != _OPEN or len(leading_numbers(text.decode(errors="replace"))) == 3:
        text += lines.block(2)[0]
        if text.count(b"\n") < 3 or not lines.is_ended:
            raise CutShortError(place)
        vectors, text, found = vectors_in(text, where, range(lines.number - 2, lines.number + 1)), b"", 0
    first = lines.number + 1 - found
    text += lines.block(each * (heading.atoms or limits.FRAME_PARTICLES.most) - found)[0]
    rows = text.rstrip().split(b"\n")
    if len(rows) % each or len(rows) < each * (heading.atoms or 1):
        raise CutShortError(place)
    if not lines.is_ended:
        check_last_row(rows[each - 1 :: each][-12:], place, request.remarks)
    if heading.atoms is None:
        request.remarks.note(
            f"{lines.name} does not say how many atoms it has; {len(rows) // each} were found."
        )
    return functools.partial(_snapshot, rows, first, heading, vectors, where, place)


def _snapshot(
    rows: list[bytes], first: int, heading: _Heading, vectors: Array | None, where: str, place: str
) -> Snapshot:
    each, boundary = heading.lines_per_atom, heading.boundary
    positions = vectors_in(
        b"\n".join([*rows[1::each], b""]), where, range(first + 1, first + len(rows), each)
    )
    named = [[*row.split(None, 2), b"", b""] for row in rows[::each]]
    indices = [cells[1] for cells in named]
    if vectors is not None:
        vectors = _lattice(vectors, boundary)
    return Snapshot(
        place,
        positions,
        heading.step,
        vectors,
        None if vectors is None else -vectors.sum(axis=0) / 2,
        (boundary != _OPEN, boundary != _OPEN, boundary not in (_OPEN, _SLAB)),
        {"name": Labels.of([cells[0] for cells in named])},
        np.array(indices).astype(float) if all(map(bytes.isdigit, indices)) else None,
    )


def _lattice(cell: Array, boundary: int) -> Array:
    """For three kinds of boundary, the file has an upright cell that holds the system twice."""
    a, b, c = cell
    if boundary in (_OCTAHEDRON, _DODECAHEDRON):
        return np.array([a, b, (a + b + c) / 2])
    return np.array([(a + b) / 2, b, c]) if boundary == _HEXAGON else cell
