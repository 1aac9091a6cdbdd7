"""LAMMPS dumps of the style `local`, whose rows are bonds. They have no positions, and so no row in `FORMATS`."""

import functools
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cpct.errors import InputError
from cpct.machine.source import Head, Source
from cpct.numerics import Array
from cpct.readers.remarks import Remarks
from cpct.readers.text.columns import chosen_column, labels
from cpct.readers.trajectories.formats.lammps_dump import headers
from cpct.readers.trajectories.lines import Lines
from cpct.readers.trajectories.rows import Layout, cells_of_the_first, frame_rows
from cpct.readers.trajectories.snapshot import Snapshot

# They are ENTRIES, unless `dump_modify label` says otherwise.
_ROWS = re.compile(r"^\s*item\s*:\s*number\s+of\s+(\S+)", re.IGNORECASE | re.MULTILINE)
_IDS = ("batom1", "batom2")  # LAMMPS's own names, which `dump_modify colname` may give the columns
_CLEARLY_LONGER = 1.5  # than the bonds of the best pair of columns: a pair that gives such is not the ids
_REMEDY = "Check that links.columns (--bond-columns) names the two ids"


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
    lines, chooser = Lines(source), _IdColumns(wanted, remarks)
    for header in headers(lines, label):
        text, numbers = frame_rows(lines, header.rows, header.place, remarks)
        if header.rows and not lines.is_ended:
            remarks.warn(
                f"{lines.name} has no end to its last line. If it is cut short, the last bond is wrong."
            )
        names = header.names or [f"number {column + 1}" for column in range(len(cells_of_the_first(text)))]
        yield BondFrame(
            header.step, functools.partial(_bonds, chooser, _Block(tuple(names), text, numbers, header.where))
        )


class _Block(NamedTuple):
    """The rows of one frame, not yet parsed."""

    names: tuple[str, ...]
    text: bytes
    line_numbers: range
    where: str

    def values(self, columns: Sequence[int], may_be_missing: bool = False) -> Array:
        """The numbers of these columns, as (rows, columns)."""
        wanted = {str(slot): column for slot, column in enumerate(columns)}
        layout = Layout(self.names, wanted, {}, may_be_missing=tuple(wanted) if may_be_missing else ())
        return np.column_stack(list(layout.parse(self.text, self.where, self.line_numbers).numbers.values()))


class _IdColumns:
    """Chooses the two columns of ids. LAMMPS names its columns after their computes, so the names seldom say."""

    def __init__(self, wanted: Sequence[str | int] | None, remarks: Remarks) -> None:
        self._wanted, self._remarks = wanted, remarks
        self._settled: dict[tuple[str, ...], tuple[int, ...]] = {}

    def of(self, block: _Block, atoms: Snapshot) -> tuple[int, ...]:
        names, where = block.names, block.where
        if len(names) < 2:
            raise InputError(
                f"{where}: a bond has one column. Dump batom1 and batom2 of `compute property/local`."
            )
        if names in self._settled:
            return self._settled[names]
        if wanted := self._wanted or (_IDS if set(_IDS) <= set(names) else None):
            pairs = [tuple(chosen_column(name, names, "links.columns", where) for name in wanted)]
        else:
            pairs = _likeliest(block, atoms)
        last_two = (len(names) - 2, len(names) - 1)
        if len(pairs) > 1 and last_two not in pairs:
            rivals = " or ".join(labels(names, pair) for pair in pairs[:3])
            raise InputError(f"{where}: the ids of the bonded atoms may be in {rivals}. {_REMEDY}.")
        # If no two columns can be the ids, reading the last two shows why.
        pair = pairs[0] if len(pairs) == 1 else last_two
        taken = f"The ids of the bonded atoms are from the columns {names[pair[0]]} and {names[pair[1]]}."
        if len(pairs) > 1:
            self._remarks.warn(f"{taken} Others would fit too. {_REMEDY}.")
        else:
            self._settled[names] = pair
            self._remarks.note(taken)
        return pair


def _likeliest(block: _Block, atoms: Snapshot) -> list[tuple[int, ...]]:
    """The pairs of columns that name two atoms in most rows, and whose atoms lie about as close as any pair's.

    Of pairs that give the same bonds, the last stands for all. A damaged row must not rule out the true pair.
    """
    rows = atoms.rows_of(block.values(range(len(block.names)), may_be_missing=True))
    size = atoms.positions.shape[1]
    edges = np.zeros((size, size)) if atoms.vectors is None else atoms.vectors[:size, :size]
    found: dict[bytes, tuple[float, tuple[int, ...]]] = {}
    for pair in itertools.combinations([at for at, name in enumerate(block.names) if name != "index"], 2):
        bonds = np.sort(rows[:, pair])
        bonds = bonds[(bonds[:, 0] >= 0) & (bonds[:, 0] != bonds[:, 1])]
        if len(bonds) > len(rows) / 2:
            apart = atoms.positions[bonds[:, 1]] - atoms.positions[bonds[:, 0]]
            apart -= np.rint(apart @ np.linalg.pinv(edges)) @ edges
            found[bonds.tobytes()] = float(np.linalg.norm(apart, axis=1).mean()), pair
    shortest = min((length for length, _ in found.values()), default=0.0)
    return [pair for length, pair in found.values() if length <= _CLEARLY_LONGER * shortest]


def _bonds(chooser: _IdColumns, block: _Block, atoms: Snapshot) -> Array:
    where, numbers = block.where, block.line_numbers
    if not numbers:
        return np.empty((0, 2), np.int64)
    ids = block.values(chooser.of(block, atoms))
    rows = atoms.rows_of(ids)
    if len(unknown := np.argwhere(rows < 0)):
        row, end = unknown[0]
        raise InputError(
            f"{where}, line {numbers[row]}: the atom {ids[row, end]:.12g} is not in {atoms.place}. {_REMEDY}, and that "
            "the trajectory has all the atoms of the same run."
        )
    if len(closed := np.flatnonzero(rows[:, 0] == rows[:, 1])):
        raise InputError(
            f"{where}, line {numbers[closed[0]]}: the atom {ids[closed[0], 0]:.12g} is bonded to itself. {_REMEDY}."
        )
    return rows
