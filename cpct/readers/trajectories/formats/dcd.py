"""DCD: Fortran records, each between two copies of its length.

After a header, each frame has an optional cell, and then x, y and z. Fixed atoms stand in the first frame only.
chemfiles is not used, since it refuses the empty cell of a run without a box, and cannot read a pipe.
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
from cpct.readers.remarks import Remarks
from cpct.readers.trajectories.boxes import are_angles, from_angles
from cpct.readers.trajectories.snapshot import CutShortError, Request, Snapshot, Snapshots

# Where each of these entries stands among the header's 20 integers.
_FIXED_ATOMS = 8
_HAS_CELL = 10
_HAS_FOURTH_AXIS = 11
_CHARMM_VERSION = 19
_HEADER_BYTES = 84  # the word CORD and the 20 integers
_LINE_BYTES = 80  # in each line of the title
_LONGEST_TITLE = 1 << 20  # bytes; no more are skipped, whatever length a damaged file gives
_TOP_BYTES = 200  # this many bytes of the file include the title's first line, which may name the program
_FIRST_WITH_A_MATRIX = 22  # the first version of CHARMM that writes the cell as a matrix
# The version of CHARMM that other programs claim to be. Only cpptraj claims 21, when it writes the cell as that version
# did, and otherwise 35.
_CLAIMED_VERSION = 24
_LEAST_ANGLE = 45  # degrees: a simulation would not use a cell with a smaller angle


class _Records(NamedTuple):
    """Reads the Fortran records of a DCD one after another."""

    source: Source
    order: str  # of the bytes, as NumPy writes it
    marker: int  # the size in bytes of the length that stands before and after each record

    def next(self, kind: str, place: str, may_end: bool = False) -> Array | None:
        """Read the next record as an array of the NumPy type `kind`, such as "f4".

        With `may_end`, returns None at the end of the file. Raises CutShortError if the record is incomplete, and an
        InputError if it is malformed.
        """
        start = self.source.take(self.marker)
        if may_end and not start:
            return None
        size = self._integer(start)
        limits.FRAME_PARTICLES.check(size / 4, place, "Write a group of the atoms.")
        data = self.source.take(size)
        end = self.source.take(self.marker)
        if len(end) < self.marker:
            raise CutShortError(place)
        if end != start or size % np.dtype(kind).itemsize:
            raise _unknown_layout(place)
        return np.frombuffer(data, self.order + kind)

    def skip_the_title(self) -> None:
        """Read past the title record of the DCD.

        Goes by the record's length or, since MDAnalysis long wrote a wrong length, by the title's number of lines.
        """
        start = self.source.take(self.marker)
        size = self._integer(start)
        data = self.source.take(min(size, _LONGEST_TITLE) + self.marker)
        if not data.endswith(start):
            self.source.take(min(4 + _LINE_BYTES * self._integer(data[:4]) - size, _LONGEST_TITLE))

    def _integer(self, data: bytes) -> int:
        """Decode bytes as an unsigned integer in the file's byte order."""
        return int.from_bytes(data, "little" if self.order == "<" else "big")

    def of_length(self, count: int, kind: str, place: str) -> Array:
        """Read the next record as an array, and raise an InputError unless it has exactly `count` values."""
        values = self.next(kind, place)
        if values is None or len(values) != count:
            raise _unknown_layout(place)
        return values


def _unknown_layout(place: str) -> InputError:
    """The error for a file whose records do not follow any known layout of a DCD."""
    return InputError(
        f"{place}: the records are not those of a DCD that cpct knows. Copy the file again, or convert it."
    )


def recognises(head: Head) -> bool:
    """Whether the file starts as a DCD does: with a record length of 4 or 8 bytes, and then the word CORD."""
    return bool(re.match(rb"(.{4}|.{8})CORD", head.data, re.DOTALL))


def read(source: Source, request: Request) -> Snapshots:
    """Read a DCD's header, and yield for each frame a function that builds its snapshot."""
    if not recognises(source.head):
        raise _unknown_layout(source.name)
    start = source.head.data
    name = source.name
    records = _Records(source, "<" if start[0] == _HEADER_BYTES else ">", start.index(b"CORD"))
    header = records.of_length(_HEADER_BYTES // 4, "i4", name)[1:].tolist()
    records.skip_the_title()
    count = int(records.of_length(1, "i4", name)[0])
    version = header[_CHARMM_VERSION]
    has_cell = bool(version and header[_HAS_CELL])
    axes = 4 if version and header[_HAS_FOURTH_AXIS] else 3
    free = records.of_length(count - header[_FIXED_ATOMS], "i4", name) - 1 if header[_FIXED_ATOMS] else None
    if free is not None and not ((free >= 0) & (free < count)).all():
        raise _unknown_layout(name)
    first: list[Array] = []
    for index in itertools.count():
        place = f"{name}, frame {index}"
        moving = count if free is None or not index else len(free)
        opening = records.next("f8" if has_cell else "f4", place, may_end=True)
        if opening is None:
            return
        if len(opening) != (6 if has_cell else moving):
            raise _unknown_layout(place)
        columns = [] if has_cell else [opening]
        columns += [records.of_length(moving, "f4", place) for _ in range(axes - len(columns))]
        first = first or columns
        vectors = _cell(opening, version, start[:_TOP_BYTES], request.remarks) if has_cell else None
        yield functools.partial(_snapshot, place, columns, vectors, first, free if index else None)


def _cell(values: Array, version: int, top: bytes, remarks: Remarks) -> Array:
    """Turn the six numbers of a DCD's cell record into the edges of the box, one in each row.

    The numbers are the lower triangle of a symmetric matrix, or lengths and angles in one of two orders. Programs do
    not keep to what their CHARMM `version` stands for, so the numbers themselves decide. `top` is the start of the
    file, whose title may name the program.
    """
    lengths, angles = values[[0, 2, 5]], values[[4, 3, 1]]
    if (version <= _CLAIMED_VERSION or b"Cpptraj" in top) and (abs(angles) <= 1).all():  # they are cosines
        return from_angles(lengths, np.degrees(np.arccos(angles)))
    if version < _FIRST_WITH_A_MATRIX:
        return from_angles(values[:3], values[3:])
    matrix = values[[[0, 1, 3], [1, 2, 4], [3, 4, 5]]].astype(float)
    if not are_angles(angles):
        return matrix
    # CHARMM's matrix is always positive definite.
    is_a_matrix = np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix).min() > 0
    if version == _CLAIMED_VERSION or b"LOOS" in top or not is_a_matrix or np.isclose(angles, 90).any():
        return from_angles(lengths, angles)
    if angles.min() > _LEAST_ANGLE:
        remarks.warn(
            "ambiguous-box",
            "The cell of the DCD was taken for CHARMM's matrix, but may be three sides and three angles. "
            "trajectory.box gives another.",
        )
    return matrix


def _snapshot(
    place: str, columns: list[Array], vectors: Array | None, first: list[Array], free: Array | None
) -> Snapshot:
    """Build the snapshot of one DCD frame from its records of x, y and z.

    If some atoms are fixed, `columns` holds only the atoms with the indices `free`, and the others keep their positions
    of the first frame, `first`. `free` is None if the frame lists every atom.
    """
    with np.errstate(invalid="ignore"):  # a NaN is reported later
        positions = np.column_stack((columns if free is None else first)[:3]).astype(float)
        if free is not None:
            positions[free] = np.column_stack(columns[:3])
    has_box = vectors is not None and vectors.any()
    return Snapshot(place, positions, vectors=vectors, periodic=(True,) * 3 if has_box else None)
