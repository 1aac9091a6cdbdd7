"""GROMACS's GRO. The distance between the decimal points gives the width of the coordinates.

chemfiles is not used, since it takes that width to be 8, and merges residues that share a number.
"""

import functools
import re

import numpy as np

from cpct.errors import InputError
from cpct.machine import limits
from cpct.machine.source import Head, Source
from cpct.numerics import Array
from cpct.readers.trajectories.formats.fixed import Fields
from cpct.readers.trajectories.lines import Lines
from cpct.readers.trajectories.rows import frame_rows, leading_numbers, vectors_in
from cpct.readers.trajectories.snapshot import CutShortError, Request, Snapshot, Snapshots, residues_from

_START = re.compile(r"[^\n]*\n *\d+[ \t]*\n[- \d]{5}[^\n]{10}[ \d]{5}( *-?\d*\.\d+){3}")
_FIRST_COORDINATE = 20  # the column, from 0, in which the field of x starts
_FIRST_POINT = 24  # the column of the decimal point of x
_POINT = ord(".")
_BOX_ORDER = [[0, 3, 4], [5, 1, 6], [7, 8, 2]]  # where each component of each edge stands in the last line


def recognises(head: Head) -> bool:
    """Whether the file starts as a GRO does: with a title, the number of atoms, and an atom in fixed columns."""
    return bool(_START.match(head.text))


def read(source: Source, request: Request) -> Snapshots:
    """Yield for each frame of a GRO file a function that parses it into a snapshot."""
    lines = Lines(source)
    frame = 0
    last_box = ""
    while (title := lines.line()) is not None:
        where = f"{lines.name}, frame {frame}"
        place = f"{where}, line {lines.number}"
        count = lines.line()
        if not title and not count:  # blank lines at the end
            continue
        if count is None or not lines.is_ended:
            raise CutShortError(place)
        if not re.fullmatch(r"\d{1,12}", count):
            raise InputError(
                f"{where}, line {lines.number}: expected the number of atoms, and found '{count[:60]}'. The frame "
                "before may have more rows than it says; remove it."
            )
        limits.FRAME_PARTICLES.check(int(count), place, "Write a group of the atoms.")
        text, line_numbers = frame_rows(lines, int(count), place, request.remarks)
        box = lines.line()
        if box is None or not (lines.is_ended or _looks_whole(box, last_box)):
            raise CutShortError(place)
        if not (lines.is_ended or last_box) and len(box.split()) == 3:
            request.remarks.warn(
                "last-line-unended",
                f"{lines.name}: the last line has no end. If it is cut short, the box lacks its tilt.",
            )
        vectors = _vectors(box, f"{where}, line {lines.number}")
        yield functools.partial(_snapshot, text, line_numbers, vectors, where, place)
        frame += 1
        last_box = box


def _looks_whole(box: str, before: str) -> bool:
    """Whether a last line with the box, which lacks its line end, seems to be complete.

    It must have as many numbers as the previous frame's box line `before`, or 3 or 9 if there is none, and its last
    number must have no fewer decimals than its first.
    """
    cells = box.split()
    decimals = [len(cell.partition(".")[2]) for cell in cells]
    return len(cells) in ([len(before.split())] if before else [3, 9]) and decimals[-1] >= decimals[0]


def _vectors(line: str, place: str) -> Array:
    """Parse the 3 or 9 numbers of a GRO frame's last line into the edges of the box, one in each row."""
    values = leading_numbers(re.sub(r"(\.\d{5})(?=-?\d+\.)", r"\1 ", line))  # large numbers touch
    if len(values) not in (3, 9):
        raise InputError(
            f"{place}: expected the 3 or 9 numbers of the box, and found '{line[:60]}'. Check the frame's number of "
            "atoms."
        )
    return np.array([*values, *[0.0] * 6])[_BOX_ORDER]


def _snapshot(text: bytes, line_numbers: range, vectors: Array, where: str, place: str) -> Snapshot:
    """Parse the atoms' lines of one GRO frame into a snapshot with positions, names and residues."""
    rows = text.split(b"\n")[:-1]
    width = max(rows[0].find(b".", _FIRST_POINT + 1) - _FIRST_POINT, 5) if rows else 8
    fields = Fields(rows, _FIRST_COORDINATE + 3 * width)
    if (fields.characters[:, _FIRST_POINT::width] == _POINT).all():
        positions = fields.vectors(_FIRST_COORDINATE, width, where, line_numbers)
    else:  # written by hand, with spaces between the coordinates
        positions = vectors_in(b"".join(row[_FIRST_COORDINATE:] + b"\n" for row in rows), where, line_numbers)
    names = fields.labels(10, 15)
    return Snapshot(
        place,
        positions,
        vectors=vectors,
        periodic=(True,) * 3 if vectors.any() else None,
        labels={"name": names, "residue": fields.labels(5, 10)},
        groups=residues_from(fields.text(0, 10)),
    )
