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

_FIXED_ATOMS, _HAS_CELL, _HAS_FOURTH_AXIS, _CHARMM_VERSION = 8, 10, 11, 19  # among the header's 20 integers
_HEADER_BYTES, _LINE_BYTES, _LONGEST_TITLE = 84, 80, 1 << 20
_TOP_BYTES = 200  # which hold the first line of the title
# Versions of CHARMM. Other programs claim to be 24, but cpptraj 21 for the cell of that time, and else 35.
_FIRST_WITH_A_MATRIX, _CLAIMED = 22, 24
_LEAST_ANGLE = 45  # degrees, of a cell that a simulation would use


class _Records(NamedTuple):
    source: Source
    order: str  # of the bytes, as NumPy writes it
    marker: int  # bytes

    def next(self, kind: str, place: str, may_end: bool = False) -> Array | None:
        start = self.source.take(self.marker)
        if may_end and not start:
            return None
        size = self._integer(start)
        limits.FRAME_PARTICLES.check(size / 4, place, "Write a group of the atoms.")
        data, end = self.source.take(size), self.source.take(self.marker)
        if len(end) < self.marker:
            raise CutShortError(place)
        if end != start or size % np.dtype(kind).itemsize:
            raise _unknown(place)
        return np.frombuffer(data, self.order + kind)

    def skip_the_title(self) -> None:
        """By the record's length or, since MDAnalysis long wrote a wrong one, by its number of lines."""
        start = self.source.take(self.marker)
        size = self._integer(start)
        data = self.source.take(min(size, _LONGEST_TITLE) + self.marker)
        if not data.endswith(start):
            self.source.take(min(4 + _LINE_BYTES * self._integer(data[:4]) - size, _LONGEST_TITLE))

    def _integer(self, data: bytes) -> int:
        return int.from_bytes(data, "little" if self.order == "<" else "big")

    def of_length(self, count: int, kind: str, place: str) -> Array:
        values = self.next(kind, place)
        if values is None or len(values) != count:
            raise _unknown(place)
        return values


def _unknown(place: str) -> InputError:
    return InputError(
        f"{place}: the records are not those of a DCD that cpct knows. Copy the file again, or convert it."
    )


def recognises(head: Head) -> bool:
    return bool(re.match(rb"(.{4}|.{8})CORD", head.data, re.DOTALL))


def read(source: Source, request: Request) -> Snapshots:
    if not recognises(source.head):
        raise _unknown(source.name)
    start, name = source.head.data, source.name
    records = _Records(source, "<" if start[0] == _HEADER_BYTES else ">", start.index(b"CORD"))
    header = records.of_length(_HEADER_BYTES // 4, "i4", name)[1:].tolist()
    records.skip_the_title()
    count, version = int(records.of_length(1, "i4", name)[0]), header[_CHARMM_VERSION]
    has_cell, axes = bool(version and header[_HAS_CELL]), 4 if version and header[_HAS_FOURTH_AXIS] else 3
    free = records.of_length(count - header[_FIXED_ATOMS], "i4", name) - 1 if header[_FIXED_ATOMS] else None
    if free is not None and not ((free >= 0) & (free < count)).all():
        raise _unknown(name)
    first: list[Array] = []
    for index in itertools.count():
        place, moving = f"{name}, frame {index}", count if free is None or not index else len(free)
        opening = records.next("f8" if has_cell else "f4", place, may_end=True)
        if opening is None:
            return
        if len(opening) != (6 if has_cell else moving):
            raise _unknown(place)
        columns = [] if has_cell else [opening]
        columns += [records.of_length(moving, "f4", place) for _ in range(axes - len(columns))]
        first = first or columns
        vectors = _cell(opening, version, start[:_TOP_BYTES], request.remarks) if has_cell else None
        yield functools.partial(_snapshot, place, columns, vectors, first, free if index else None)


def _cell(values: Array, version: int, top: bytes, remarks: Remarks) -> Array:
    """The six numbers are the lower triangle of a symmetric matrix, or lengths and angles in one of two orders.

    Programs do not keep to what their version stands for, so the numbers have the last word.
    """
    lengths, angles = values[[0, 2, 5]], values[[4, 3, 1]]
    if (version <= _CLAIMED or b"Cpptraj" in top) and (abs(angles) <= 1).all():  # their cosines
        return from_angles(lengths, np.degrees(np.arccos(angles)))
    if version < _FIRST_WITH_A_MATRIX:
        return from_angles(values[:3], values[3:])
    matrix = values[[[0, 1, 3], [1, 2, 4], [3, 4, 5]]].astype(float)
    if not are_angles(angles):
        return matrix
    is_a_matrix = np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix).min() > 0  # as CHARMM's always is
    if version == _CLAIMED or b"LOOS" in top or not is_a_matrix or np.isclose(angles, 90).any():
        return from_angles(lengths, angles)
    if angles.min() > _LEAST_ANGLE:
        remarks.warn(
            "The cell of the DCD was taken for CHARMM's matrix, but may be three sides and three angles. "
            "trajectory.box gives another."
        )
    return matrix


def _snapshot(
    place: str, columns: list[Array], vectors: Array | None, first: list[Array], free: Array | None
) -> Snapshot:
    with np.errstate(invalid="ignore"):  # a NaN is reported later
        positions = np.column_stack((columns if free is None else first)[:3]).astype(float)
        if free is not None:
            positions[free] = np.column_stack(columns[:3])
    has_box = vectors is not None and vectors.any()
    return Snapshot(place, positions, vectors=vectors, periodic=(True,) * 3 if has_box else None)
