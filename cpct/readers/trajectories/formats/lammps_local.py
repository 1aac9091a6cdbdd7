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

# Finds what the file calls its rows: ENTRIES, unless `dump_modify label` says otherwise.
_ROWS = re.compile(r"^\s*item\s*:\s*number\s+of\s+(\S+)", re.IGNORECASE | re.MULTILINE)
_IDS = ("batom1", "batom2")  # LAMMPS's own names, which `dump_modify colname` may give the columns
# Two columns are not the ids if the bonds that they would give are, on average, over this many times as long as those
# of the best two.
_CLEARLY_LONGER = 1.5
_REMEDY = "Check that links.columns (--bond-columns) names the two ids"


class BondFrame(NamedTuple):
    """The bonds of one frame in a file of bonds: the time step, and a function that returns the bonded pairs.

    The function takes the matching snapshot of the trajectory, and gives the pairs as indices of its atoms.
    """

    step: float | None
    among: Callable[[Snapshot], Array]  # gives the bonds as row indices of a trajectory's frame; (bonds, 2)


def label_of(head: Head) -> str | None:
    """Read the word after `ITEM: NUMBER OF` in a LAMMPS `dump local`, in lower case; it is usually "entries".

    Returns None if the file is no such dump: if it has no such line, or the word is ATOMS.
    """
    match = _ROWS.search(head.text)
    return match[1].lower() if match and match[1].lower() != "atoms" else None


def read(
    source: Source, label: str, wanted: Sequence[str | int] | None, remarks: Remarks
) -> Iterator[BondFrame]:
    """Yield the bonds of each frame of a LAMMPS dump of the style `local`.

    `label` is what the file calls its rows. `wanted` is links.columns, which names the two columns of atom ids; with
    None they are found from the names or the data.
    """
    lines = Lines(source)
    chooser = _IdColumns(wanted, remarks)
    for header in headers(lines, label):
        text, line_numbers = frame_rows(lines, header.rows, header.place, remarks)
        if header.rows and not lines.is_ended:
            remarks.warn(
                "last-line-unended",
                f"{lines.name} has no end to its last line. If it is cut short, the last bond is wrong.",
            )
        names = header.names or [f"number {column + 1}" for column in range(len(cells_of_the_first(text)))]
        yield BondFrame(
            header.step,
            functools.partial(_bonds, chooser, _Block(tuple(names), text, line_numbers, header.where)),
        )


class _Block(NamedTuple):
    """The rows of one frame of bonds, not yet parsed, with the names of their columns."""

    names: tuple[str, ...]
    text: bytes
    line_numbers: range
    where: str

    def values(self, columns: Sequence[int], may_be_missing: bool = False) -> Array:
        """Parse the given columns into an array of shape (rows, columns).

        With `may_be_missing`, a missing value gives nan instead of an error.
        """
        wanted = {str(slot): column for slot, column in enumerate(columns)}
        layout = Layout(self.names, wanted, {}, may_be_missing=tuple(wanted) if may_be_missing else ())
        return np.column_stack(list(layout.parse(self.text, self.where, self.line_numbers).numbers.values()))


class _IdColumns:
    """Chooses the two columns of a dump of bonds that hold the ids of the bonded atoms.

    LAMMPS names its columns after their computes, so the names seldom tell.
    """

    def __init__(self, wanted: Sequence[str | int] | None, remarks: Remarks) -> None:
        self._wanted = wanted
        self._remarks = remarks
        self._settled: dict[tuple[str, ...], tuple[int, ...]] = {}

    def of(self, block: _Block, atoms: Snapshot) -> tuple[int, ...]:
        """The indices of the two columns that hold the ids of the bonded atoms in this frame.

        They are those of links.columns, or else batom1 and batom2, or else the pair that gives the shortest bonds among
        `atoms`. If several pairs fit, the last two columns are taken with a warning, or an InputError is raised if
        those do not fit. A choice that leaves no doubt is kept for later frames.
        """
        names = block.names
        where = block.where
        if len(names) < 2:
            raise InputError(
                f"{where}: a bond has one column. Dump batom1 and batom2 of `compute property/local`."
            )
        if names in self._settled:
            return self._settled[names]
        if wanted := self._wanted or (_IDS if set(_IDS) <= set(names) else None):
            pairs = [tuple(chosen_column(name, names, "links.columns", where) for name in wanted)]
        else:
            pairs = _likeliest_id_columns(block, atoms)
        last_two = (len(names) - 2, len(names) - 1)
        if len(pairs) > 1 and last_two not in pairs:
            rivals = " or ".join(labels(names, pair) for pair in pairs[:3])
            raise InputError(
                f"{where}: the ids of the bonded atoms may be in {rivals}. {_REMEDY}.", key="links.columns"
            )
        # If no two columns can be the ids, reading the last two shows why.
        pair = pairs[0] if len(pairs) == 1 else last_two
        taken = f"The ids of the bonded atoms are from the columns {names[pair[0]]} and {names[pair[1]]}."
        if len(pairs) > 1:
            self._remarks.warn("ambiguous-bond-columns", f"{taken} Others would fit too. {_REMEDY}.")
        else:
            self._settled[names] = pair
            self._remarks.note("bond-columns", taken)
        return pair


def _likeliest_id_columns(block: _Block, atoms: Snapshot) -> list[tuple[int, ...]]:
    """Guess which two columns of a LAMMPS dump of bonds hold the atom ids, and return all plausible pairs of columns.

    A pair of columns must hold the ids of two different atoms in most rows; not in all, since a damaged row must not
    rule out the true pair. The mean length of the bonds that it gives must also be close to the shortest that any pair
    gives. Of several pairs that give the same bonds, only the last is returned.
    """
    rows = atoms.rows_of(block.values(range(len(block.names)), may_be_missing=True))
    dimension = atoms.positions.shape[1]
    edges = (
        np.zeros((dimension, dimension)) if atoms.vectors is None else atoms.vectors[:dimension, :dimension]
    )
    candidates: dict[bytes, tuple[float, tuple[int, ...]]] = {}
    for pair in itertools.combinations([at for at, name in enumerate(block.names) if name != "index"], 2):
        bonds = np.sort(rows[:, pair])
        bonds = bonds[(bonds[:, 0] >= 0) & (bonds[:, 0] != bonds[:, 1])]
        if len(bonds) > len(rows) / 2:
            apart = atoms.positions[bonds[:, 1]] - atoms.positions[bonds[:, 0]]
            apart -= np.rint(apart @ np.linalg.pinv(edges)) @ edges
            candidates[bonds.tobytes()] = float(np.linalg.norm(apart, axis=1).mean()), pair
    shortest = min((length for length, _ in candidates.values()), default=0.0)
    return [pair for length, pair in candidates.values() if length <= _CLEARLY_LONGER * shortest]


def _bonds(chooser: _IdColumns, block: _Block, atoms: Snapshot) -> Array:
    """Parse one frame of bonds into pairs of row indices of `atoms`, of shape (bonds, 2).

    Raises an InputError for an id that is not among the atoms, and for an atom that is bonded to itself.
    """
    where = block.where
    line_numbers = block.line_numbers
    if not line_numbers:
        return np.empty((0, 2), np.int64)
    ids = block.values(chooser.of(block, atoms))
    rows = atoms.rows_of(ids)
    if len(unknown := np.argwhere(rows < 0)):
        row, end = unknown[0]
        raise InputError(
            f"{where}, line {line_numbers[row]}: the atom {ids[row, end]:.12g} is not in {atoms.place}. "
            f"{_REMEDY}, and that the trajectory has all the atoms of the same run."
        )
    if len(self_bonded := np.flatnonzero(rows[:, 0] == rows[:, 1])):
        raise InputError(
            f"{where}, line {line_numbers[self_bonded[0]]}: the atom {ids[self_bonded[0], 0]:.12g} is bonded to "
            f"itself. {_REMEDY}."
        )
    return rows
