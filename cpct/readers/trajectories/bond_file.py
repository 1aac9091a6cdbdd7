"""The bonds of links.file, matched with the frames of a trajectory by their steps and their atoms' ids."""

import functools
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from cpct.config.sections import Trajectory
from cpct.errors import InputError, abridge
from cpct.machine.paths import expanded
from cpct.machine.source import Provenance, Source, checksum
from cpct.numerics import Array
from cpct.readers.trajectories.formats import lammps_local, recognised
from cpct.readers.trajectories.formats.lammps_local import BondFrame
from cpct.readers.trajectories.processors import by_first_step
from cpct.readers.trajectories.snapshot import CutShortError, Request, Snapshot


class BondFile:
    """It is read once, beside the trajectory, and may have more frames than that."""

    def __init__(self, paths: Sequence[str], columns: Sequence[str | int] | None, request: Request) -> None:
        self._paths, self._columns = expanded(paths), columns
        self._request = Request(
            Trajectory(), wants_molecules=True, remarks=request.remarks, is_a_topology=True, needs_bonds=True
        )
        self._name = self._paths[0] if len(self._paths) == 1 else "links.file"
        self._is_a_dump, self._cut = False, ""
        _check_one_file_for_each_step(self._paths)
        self._rest = self._frames()
        if (first := next(self._rest, None)) is None:
            raise InputError(f"links.file: {self._name} has no whole frame. Copy or write it again.")
        self._current, self._next = first, next(self._rest, None)
        self._number, self._is_taken, self._is_in_turn = 0, False, False  # of the current frame
        self._is_fixed = not self._is_a_dump and (first.step is None or self._next is None)
        self.provenance = [Provenance(path, checksum(path)) for path in self._paths]

    def applied(self, number: int, snapshot: Snapshot) -> Snapshot:
        """To the frame of this number, from 0."""
        if not self._is_fixed:
            self._go_to(number, snapshot)
        if snapshot.ids is None and self._is_a_dump:
            self._request.remarks.warn(
                "The frames have no ids, so their atoms were numbered from 1. That is right only if they are sorted."
            )
        step = self._current.step if self._is_in_turn else snapshot.step
        return replace(snapshot, bonds=self._current.among(snapshot), step=step)

    def check_the_count(self, count: Callable[[], int | None]) -> None:
        """Without steps, only their numbers can show that the frames do not match."""
        if not self._is_in_turn or (frames := count()) is None:
            return
        while self._advance():
            pass
        if self._number + 1 != frames:
            raise InputError(
                f"{self._name} has {self._number + 1} frames and the trajectory {frames}, without steps by which to "
                "match them. Write both at the same steps, or the atoms as a `dump custom`."
            )

    def _go_to(self, number: int, snapshot: Snapshot) -> None:
        self._is_in_turn, start = snapshot.step is None, self._current.step
        if self._is_in_turn:
            self._request.remarks.warn(
                "The frames have no steps, so those of links.file were taken in their order."
            )
        elif self._is_taken and self._next and self._next.step == snapshot.step:  # as where a run goes on
            self._advance()
        while self._number < number if self._is_in_turn else self._current.step != snapshot.step:
            if not self._advance():
                wanted = f"frame {number}" if self._is_in_turn else f"step {snapshot.step:.12g}"
                raise InputError(
                    f"{snapshot.place}: {self._name} has no bonds for {wanted}, from its step {start or 0:.12g} to its "
                    f"last, {self._current.step or 0:.12g}.{self._cut} Dump the bonds whenever the atoms are dumped, "
                    "or choose the frames that have them with --start, --stop and --step."
                )
        self._is_taken = True

    def _advance(self) -> bool:
        if self._next is None:
            return False
        self._current, self._next, self._number = self._next, next(self._rest, None), self._number + 1
        return True

    def _frames(self) -> Iterator[BondFrame]:
        for path in self._paths:
            with Source(path) as source:
                try:
                    yield from self._read(source)
                except CutShortError as error:
                    self._cut = f" It is cut short at {error}."

    def _read(self, source: Source) -> Iterator[BondFrame]:
        if label := lammps_local.label_of(source.head):
            self._is_a_dump = True
            yield from lammps_local.read(source, label, self._columns, self._request.remarks)
            return
        refusal = InputError(
            f"links.file: {source.name} lists no bonds that cpct can read. Give a LAMMPS `dump local`, a GSD, or a "
            "topology with bonds: a LAMMPS data file, TPR, PSF, prmtop, or a PDB with CONECT."
        )
        if not (form := recognised(source.head)) or not form.has_bonds:
            raise refusal
        if self._columns:
            self._request.remarks.warn(f"links.columns has no meaning for {form.title}, and was not used.")
        for load in form.read(source, self._request):
            if (lender := load()).bonds is None:
                raise refusal
            yield BondFrame(lender.step, functools.partial(_lent_bonds, lender))


def _check_one_file_for_each_step(paths: Sequence[str]) -> None:
    if len(paths) < 2:
        return
    by_step = by_first_step(filter(os.path.isfile, paths), skips_others=True)
    if len(together := max(by_step.values(), key=len, default=[])) > 1:
        raise InputError(
            f"links.file: {abridge(together)} start at the same step, as the files of several processors or runs do. "
            "Dump the bonds of a step into one file."
        )


def _lent_bonds(source: Snapshot, atoms: Snapshot) -> Array:
    """By their ids if both have some, and else in the order of the atoms."""
    assert source.bonds is not None
    if source.ids is not None and atoms.ids is not None:
        rows = atoms.rows_of(source.ids[source.bonds])
        if (rows < 0).any():
            raise InputError(
                f"{source.place} has a bond of the atom {source.ids[source.bonds][rows < 0][0]:.12g}, which is not in "
                f"{atoms.place}. Give the bonds of the same atoms."
            )
        return rows
    if len(source.positions) != len(atoms.positions):
        raise InputError(
            f"{atoms.place} has {len(atoms.positions)} particles, and {source.place} has {len(source.positions)}. "
            "Give the bonds of the same atoms."
        )
    return atoms.order[np.argsort(source.order)[source.bonds]]
