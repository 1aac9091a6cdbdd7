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
    """Reads the file of chemical bonds that links.file names, and adds to each frame the bonds of its time step.

    The file is read once, alongside the trajectory, and may have more frames than the trajectory.
    """

    def __init__(self, paths: Sequence[str], columns: Sequence[str | int] | None, request: Request) -> None:
        self._paths = expanded(paths)
        self._columns = columns
        self._request = Request(
            Trajectory(), wants_molecules=True, remarks=request.remarks, is_a_topology=True, needs_bonds=True
        )
        self._name = self._paths[0] if len(self._paths) == 1 else "links.file"
        self._is_a_dump = False
        self._cut = ""  # a sentence that says where the file is cut short, if it is
        _check_one_file_for_each_step(self._paths)
        self._rest = self._frames()
        if (first := next(self._rest, None)) is None:
            raise InputError(
                f"links.file: {self._name} has no whole frame. Copy or write it again.", key="links.file"
            )
        self._current = first
        self._next = next(self._rest, None)
        self._number = 0  # of the current frame of bonds
        self._has_matched = False  # whether any frame of the trajectory has been matched yet
        self._matches_by_order = False  # whether frames are matched by their order, for lack of steps
        # A topology, or a single frame that is no dump, gives the same bonds to every frame.
        self._is_fixed = not self._is_a_dump and (first.step is None or self._next is None)
        self.provenance = [Provenance(path, checksum(path)) for path in self._paths]

    def applied(self, number: int, snapshot: Snapshot) -> Snapshot:
        """Return a copy of a trajectory's snapshot with the bonds that the file links.file lists for it.

        `number` is the snapshot's index in the trajectory, from 0. A snapshot without a time step gets that of the
        bonds.
        """
        if not self._is_fixed:
            self._go_to(number, snapshot)
        if snapshot.ids is None and self._is_a_dump:
            self._request.remarks.warn(
                "bonds-without-ids",
                "The frames have no ids, so their atoms were numbered from 1. That is right only if they are sorted.",
            )
        step = self._current.step if self._matches_by_order else snapshot.step
        return replace(snapshot, bonds=self._current.among(snapshot), step=step)

    def check_the_count(self, count: Callable[[], int | None]) -> None:
        """Raise InputError if the file of bonds and the trajectory differ in their number of frames.

        This is checked only if their frames were paired by their order, for lack of time steps, since then nothing else
        can show that the two do not match. `count` returns the trajectory's number of frames, or None if that cannot be
        known.
        """
        if not self._matches_by_order or (frames := count()) is None:
            return
        while self._advance():
            pass
        if self._number + 1 != frames:
            raise InputError(
                f"{self._name} has {self._number + 1} frames and the trajectory {frames}, without steps by which to "
                "match them. Write both at the same steps, or the atoms as a `dump custom`."
            )

    def _go_to(self, number: int, snapshot: Snapshot) -> None:
        """Advance in the file of bonds to the frame that has the same time step as the trajectory's `snapshot`.

        If the snapshot has no time step, advance to the frame with the index `number`, with a warning. Raises
        InputError if the file of bonds ends first.
        """
        self._matches_by_order = snapshot.step is None
        start = self._current.step
        if self._matches_by_order:
            self._request.remarks.warn(
                "bonds-without-steps",
                "The frames have no steps, so those of links.file were taken in their order.",
            )
        elif self._has_matched and self._next and self._next.step == snapshot.step:
            # A restart repeats a step.
            self._advance()
        while self._number < number if self._matches_by_order else self._current.step != snapshot.step:
            if not self._advance():
                wanted = f"frame {number}" if self._matches_by_order else f"step {snapshot.step:.12g}"
                raise InputError(
                    f"{snapshot.place}: {self._name} has no bonds for {wanted}, from its step {start or 0:.12g} to its "
                    f"last, {self._current.step or 0:.12g}.{self._cut} Dump the bonds whenever the atoms are dumped, "
                    "or choose the frames that have them with --start, --stop and --step."
                )
        self._has_matched = True

    def _advance(self) -> bool:
        """Move on to the next frame of bonds, and return whether there was one."""
        if self._next is None:
            return False
        self._current, self._next = self._next, next(self._rest, None)
        self._number += 1
        return True

    def _frames(self) -> Iterator[BondFrame]:
        """Yield the list of bonds of each time step, from all the files of links.file in turn.

        If a file ends inside a frame, that place is kept for a later error message, and the next file is read.
        """
        for path in self._paths:
            with Source(path) as source:
                try:
                    yield from self._read(source)
                except CutShortError as error:
                    self._cut = f" It is cut short at {error}."

    def _read(self, source: Source) -> Iterator[BondFrame]:
        """Yield the frames of bonds in one file: a LAMMPS `dump local`, or any other format that has bonds."""
        if label := lammps_local.label_of(source.head):
            self._is_a_dump = True
            yield from lammps_local.read(source, label, self._columns, self._request.remarks)
            return
        refusal = InputError(
            f"links.file: {source.name} lists no bonds that cpct can read. Give a LAMMPS `dump local`, a GSD, or a "
            "topology with bonds: a LAMMPS data file, TPR, PSF, prmtop, or a PDB with CONECT.",
            key="links.file",
        )
        if not (form := recognised(source.head)) or not form.has_bonds:
            raise refusal
        if self._columns:
            self._request.remarks.warn(
                "unused-key", f"links.columns has no meaning for {form.title}, and was not used."
            )
        for load in form.read(source, self._request):
            if (source_frame := load()).bonds is None:
                raise refusal
            yield BondFrame(source_frame.step, functools.partial(_bonds_as_rows, source_frame))


def _check_one_file_for_each_step(paths: Sequence[str]) -> None:
    """Raise InputError if several dumps of bonds start at the same time step."""
    if len(paths) < 2:
        return
    by_step = by_first_step(filter(os.path.isfile, paths), skips_others=True)
    if len(together := max(by_step.values(), key=len, default=[])) > 1:
        raise InputError(
            f"links.file: {abridge(together)} start at the same step, as the files of several processors or runs do. "
            "Dump the bonds of a step into one file.",
            key="links.file",
        )


def _bonds_as_rows(source: Snapshot, atoms: Snapshot) -> Array:
    """Translate the bonds of the snapshot `source` into pairs of atom indices of another snapshot, `atoms`.

    The result has the shape (bonds, 2). Atoms are matched by their ids if both snapshots have ids, and otherwise by
    their order.
    """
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
