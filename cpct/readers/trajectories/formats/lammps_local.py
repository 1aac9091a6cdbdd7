"""LAMMPS dumps of the style `local`, whose rows are bonds. They have no positions, and so no row in `FORMATS`."""

import functools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cpct.errors import InputError, suggest
from cpct.machine.source import Head, Source
from cpct.numerics import Array
from cpct.readers.trajectories.columns import column_named
from cpct.readers.trajectories.formats.lammps_dump import headers
from cpct.readers.trajectories.lines import Lines
from cpct.readers.trajectories.rows import Layout, cells_of_the_first, frame_rows
from cpct.readers.trajectories.snapshot import Remarks, Snapshot

# They are ENTRIES, unless `dump_modify label` says otherwise.
_ROWS = re.compile(r"^\s*item\s*:\s*number\s+of\s+(\S+)", re.IGNORECASE | re.MULTILINE)
_IDS = ("batom1", "batom2")  # LAMMPS's own names, which `dump_modify colname` may give the columns


class BondFrame(NamedTuple):
    step: float | None
    among: Callable[[Snapshot], Array]  # the bonds as rows of a frame of the trajectory; (bonds, 2)


def label_of(head: Head) -> str | None:
    """What the file calls its rows; None if it is no dump of this style."""
    found = _ROWS.search(head.text)
    return found[1].lower() if found and found[1].lower() != "atoms" else None


def read(
    source: Source, label: str, wanted: Sequence[str | int] | None, remarks: Remarks
) -> Iterator[BondFrame]:
    lines = Lines(source)
    for header in headers(lines, label):
        text, numbers = frame_rows(lines, header.rows, header.place, remarks)
        if header.rows and not lines.is_ended:
            remarks.warn(
                f"{lines.name} has no end to its last line. If it is cut short, the last bond is wrong."
            )
        names = header.names or [f"number {column + 1}" for column in range(len(cells_of_the_first(text)))]
        layout = _layout(names, wanted, header.place, remarks) if header.rows else None
        yield BondFrame(header.step, functools.partial(_bonds, layout, text, numbers, header.where))


def _layout(names: list[str], wanted: Sequence[str | int] | None, place: str, remarks: Remarks) -> Layout:
    if len(names) < 2:
        raise InputError(
            f"{place}: a bond has one column. Dump batom1 and batom2 of `compute property/local`."
        )
    columns = []
    for name in wanted or (_IDS if set(_IDS) <= set(names) else (len(names) - 1, len(names))):
        column = name - 1 if isinstance(name, int) else column_named(name, names)
        if column is None or column >= len(names):
            raise InputError(f"links.columns: {place} has no column '{name}'. {suggest(str(name), names)}")
        columns.append(column)
    remarks.note(
        f"The ids of the bonded atoms are from the columns {names[columns[0]]} and {names[columns[1]]}."
    )
    return Layout(tuple(names), dict(zip(_IDS, columns, strict=True)), {})


def _bonds(layout: Layout | None, text: bytes, numbers: range, where: str, atoms: Snapshot) -> Array:
    if layout is None:
        return np.empty((0, 2), np.int64)
    ids = np.column_stack(list(layout.parse(text, where, numbers).numbers.values()))
    rows = atoms.rows_of(ids)
    remedy = "Check that links.columns (--bond-columns) names the two ids"
    if len(unknown := np.argwhere(rows < 0)):
        row, end = unknown[0]
        raise InputError(
            f"{where}, line {numbers[row]}: the atom {ids[row, end]:.12g} is not in {atoms.place}. {remedy}, and that "
            "the trajectory has all the atoms of the same run."
        )
    if len(closed := np.flatnonzero(rows[:, 0] == rows[:, 1])):
        raise InputError(
            f"{where}, line {numbers[closed[0]]}: the atom {ids[closed[0], 0]:.12g} is bonded to itself. {remedy}."
        )
    return rows
