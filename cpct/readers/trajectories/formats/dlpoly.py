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

# The second line of a CONFIG: levcfg (how many lines follow each position), imcon, and the number of atoms. If exactly
# one more value follows, the third number may be the step instead, and is not taken.
_KEYS = re.compile(r"([0-2])\s+([0-7])(?:\s+(\d{1,12})(?=$|\s+\S+\s))?(\s.*)?")
_TIMESTEP = re.compile(r"timestep\s*(\d+)\s+(\d{1,12})\s+([0-2])\s+([0-7])(\s.*)?", re.IGNORECASE)
# The values of imcon. 1 to 3 are ordinary periodic boxes.
_OPEN = 0
_OCTAHEDRON = 4
_DODECAHEDRON = 5
_SLAB = 6
_HEXAGON = 7


class _Heading(NamedTuple):
    """The heading of one DL_POLY frame: its time step, number of atoms, lines per atom, and kind of boundary."""

    step: float | None
    atoms: int | None  # None if the file does not give their number
    lines_per_atom: int
    boundary: int  # the value of imcon


def recognises(head: Head) -> bool:
    """Whether the file starts as a DL_POLY HISTORY or CONFIG file does.

    A HISTORY has a `timestep` line. A CONFIG has the integers levcfg and imcon in its second line and, after any cell,
    an atom's name and position.
    """
    top = [*head.lines(8), *[""] * 8]
    if _TIMESTEP.fullmatch(top[0]) or _TIMESTEP.fullmatch(top[2]):
        return True
    name_line = 5 if all(len(leading_numbers(line)) == 3 for line in top[2:5]) else 2
    is_named = bool(top[name_line]) and not leading_numbers(top[name_line])
    return bool(_KEYS.fullmatch(top[1])) and is_named and len(leading_numbers(top[name_line + 1])) == 3


def read(source: Source, request: Request) -> Snapshots:
    """Yield for each frame of a DL_POLY file a function that parses it. A CONFIG or REVCON has one frame."""
    lines = Lines(source)
    top = [*source.head.lines(3), "", ""]
    if not _TIMESTEP.fullmatch(top[0]):  # a HISTORY that goes on from an earlier one has no title
        lines.block(2)
        if not top[2].lower().startswith("timestep"):
            keys = _KEYS.fullmatch(top[1])
            if not keys:
                raise InputError(
                    f"{lines.name}, line 2 lacks DL_POLY's keys levcfg and imcon. Check trajectory.format.",
                    key="trajectory.format",
                )
            yield _frame(
                lines, _Heading(None, int(keys[3] or 0) or None, 2 + int(keys[1]), int(keys[2])), 0, request
            )
            return
    for frame in itertools.count():
        if (line := lines.filled_line()) is None:
            return
        place = f"{lines.name}, frame {frame}, line {lines.number}"
        heading = _TIMESTEP.fullmatch(line)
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
    """Take the cell and the atoms' lines of one frame from the file, and return a function that parses them.

    If the heading gives no number of atoms, the frame reaches to the end of the file.
    """
    where = f"{lines.name}, frame {frame}"
    place = f"{where}, line {lines.number}"
    lines_per_atom = heading.lines_per_atom
    limits.FRAME_PARTICLES.check(heading.atoms or 0, place, "Write a part of the atoms.")
    text, lines_taken = lines.block(1)
    vectors = None
    if heading.boundary != _OPEN or len(leading_numbers(text.decode(errors="replace"))) == 3:
        text += lines.block(2)[0]
        if text.count(b"\n") < 3 or not lines.is_ended:
            raise CutShortError(place)
        vectors = vectors_in(text, where, range(lines.number - 2, lines.number + 1))
        text = b""
        lines_taken = 0
    first_line = lines.number + 1 - lines_taken
    text += lines.block(lines_per_atom * (heading.atoms or limits.FRAME_PARTICLES.most) - lines_taken)[0]
    rows = text.rstrip().split(b"\n")
    if len(rows) % lines_per_atom or len(rows) < lines_per_atom * (heading.atoms or 1):
        raise CutShortError(place)
    if not lines.is_ended:
        check_last_row(rows[lines_per_atom - 1 :: lines_per_atom][-12:], place, request.remarks)
    if heading.atoms is None:
        request.remarks.note(
            "atom-count-missing",
            f"{lines.name} does not say how many atoms it has; {len(rows) // lines_per_atom} were found.",
        )
    return functools.partial(_snapshot, rows, first_line, heading, vectors, where, place)


def _snapshot(
    rows: list[bytes], first_line: int, heading: _Heading, vectors: Array | None, where: str, place: str
) -> Snapshot:
    """Parse the atoms' lines of one DL_POLY frame into a snapshot. `first_line` is the line number of `rows[0]`."""
    lines_per_atom = heading.lines_per_atom
    boundary = heading.boundary
    positions = vectors_in(
        b"\n".join([*rows[1::lines_per_atom], b""]),
        where,
        range(first_line + 1, first_line + len(rows), lines_per_atom),
    )
    named = [[*row.split(None, 2), b"", b""] for row in rows[::lines_per_atom]]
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
    """The edges of the primitive periodic cell, one in each row, from the cell that a DL_POLY file gives.

    For a truncated octahedron, a rhombic dodecahedron and a hexagonal prism, the file has an upright cell that holds
    the system twice. Any other cell is returned as it is.
    """
    a, b, c = cell
    if boundary in (_OCTAHEDRON, _DODECAHEDRON):
        return np.array([a, b, (a + b + c) / 2])
    return np.array([(a + b) / 2, b, c]) if boundary == _HEXAGON else cell
