"""GROMACS's binary formats, through chemfiles: XTC, TRR and TNG."""

import contextlib
import os
import re
import struct
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cpct.errors import InputError
from cpct.machine.source import Head, Source
from cpct.readers.trajectories.formats.libraries import Library
from cpct.readers.trajectories.snapshot import Groups, Labels, Request, Snapshot, Snapshots

_ANGSTROMS_PER_NM = 10.0  # chemfiles converts the file's nanometres to ångströms, which is undone here
_TNG_REMEDY = (
    "The library reads the files of mdrun, but not all those of trjconv. Convert it: "
    "gmx trjconv -f run.tng -o run.trr."
)


class _Format(NamedTuple):
    """One of GROMACS's binary trajectory formats, with the means to recognise it and to read it through chemfiles."""

    library: Library  # its title is chemfiles' name for the format
    mark: bytes  # a regular expression for the first bytes of a file
    has_names: bool = False  # whether the files hold the atoms' names, residues and bonds

    def recognises(self, head: Head) -> bool:
        """Whether the file starts with the signature of this format."""
        return bool(re.match(self.mark, head.data, re.DOTALL))

    def read(self, source: Source, request: Request) -> Snapshots:
        """Open the file with chemfiles, and yield for each frame a function that reads it into a snapshot.

        If the last of several frames of a TNG cannot be read, it is left out with a warning.
        """
        chemfiles = self.library.imported("chemfiles", source)
        # ChemfilesError does not derive from Exception.
        library = self.library._replace(failures=(chemfiles.ChemfilesError,))
        with source.on_disk() as path, contextlib.ExitStack() as stack:
            if self is TNG:
                _check_the_blocks(path, source.name)
            with library.reporting(source.name):
                file = stack.enter_context(chemfiles.Trajectory(path, "r", library.title))
                count = file.nsteps
            frames = _Frames(file, self)
            if self is TNG and count > 1 and not frames.can_be_read(count - 1, library):
                count -= 1
                request.remarks.warn(
                    "last-frame-unreadable",
                    f"The last frame that {source.name} announces cannot be read, and was left out.",
                )
            yield from library.frames(source, count, frames.snapshot)


XTC = _Format(Library("XTC"), rb"\0\0\x07[\xcb\xe7]")
TRR = _Format(Library("TRR"), rb"\0\0\x07\xc9")
TNG = _Format(Library("TNG", remedy=_TNG_REMEDY), rb".{40}GENERAL INFO\0", has_names=True)


def _check_the_blocks(path: str, name: str) -> None:
    """Raise an InputError if a TNG file is cut short, since the TNG library can crash on such a file.

    Each block starts with the lengths of its header and of its content, and the last block must end where the file
    does.
    """
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        order = "<" if file.read(1) != b"\0" else ">"
        start = 0
        while start + 16 <= size:
            file.seek(start)
            start += max(sum(struct.unpack(f"{order}2Q", file.read(16))), 1)
    if start != size:
        raise InputError(f"{name} is cut short, and a TNG cannot be read in part. Copy it again.")


class _Frames:
    """Reads the frames of a trajectory that chemfiles has opened, by their index."""

    def __init__(self, file: Any, form: _Format) -> None:
        self.file = file
        self.form = form
        self.named: Snapshot | None = None  # an earlier frame, whose names take long to fetch

    def can_be_read(self, index: int, library: Library) -> bool:
        """Whether chemfiles reads the frame with this index without an error."""
        with contextlib.suppress(InputError), library.reporting(""):
            self.file.read_step(index)
            return True
        return False

    def snapshot(self, index: int, place: str) -> Snapshot:
        """Read the frame with this index into a snapshot, with lengths in nm.

        A frame of a TRR that holds only velocities or forces gives a snapshot without positions.
        """
        frame = self.file.read_step(index)
        vectors = np.array(frame.cell.matrix, float).T / _ANGSTROMS_PER_NM
        positions = np.array(frame.positions, float).reshape(-1, 3) / _ANGSTROMS_PER_NM
        if self.form is TRR and "has_positions" in frame.list_properties() and not frame["has_positions"]:
            positions = np.empty((0, 0))
        snapshot = Snapshot(
            place, positions, float(frame.step), vectors, None, (True,) * 3 if vectors.any() else None
        )
        if not self.form.has_names:
            return snapshot
        if self.named is None or len(self.named.positions) != len(positions):
            self.named = _with_names(snapshot, frame)
        return replace(snapshot, labels=self.named.labels, groups=self.named.groups, bonds=self.named.bonds)


def _with_names(snapshot: Snapshot, frame: Any) -> Snapshot:
    """A copy of the snapshot with the names, types, residues and bonds of a chemfiles frame."""
    atoms = [(atom.name, atom.type) for atom in frame.atoms]
    names = np.full(len(atoms), "", object)
    numbers = np.full(len(atoms), -1)
    for number, residue in enumerate(frame.topology.residues):
        members = np.array(list(residue.atoms), np.int64)
        names[members] = residue.name
        numbers[members] = number
    columns = {
        "name": [name for name, _ in atoms],
        "type": [kind for _, kind in atoms],
        "residue": names.tolist(),
    }
    bonds = np.reshape(frame.topology.bonds, (-1, 2)).astype(np.int64)
    return replace(
        snapshot,
        labels={key: Labels.of(words) for key, words in columns.items() if any(words)},
        groups=Groups(numbers, "residues") if (numbers >= 0).any() else None,
        bonds=bonds if len(bonds) else None,
    )
