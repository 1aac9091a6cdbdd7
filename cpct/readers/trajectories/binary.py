"""The formats that chemfiles and gsd read: XTC, TRR, GRO, TPR, DCD, NetCDF and GSD."""

import contextlib
import functools
import importlib
import itertools
import os
import re
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cpct.errors import InputError
from cpct.machine import limits
from cpct.numerics import Array
from cpct.readers.trajectories.rows import labels_of
from cpct.readers.trajectories.snapshot import CutShortError, Snapshot, Snapshots
from cpct.readers.trajectories.stream import Lines, Stream

_MAGIC = {
    "xtc": rb"\0\0\x07[\xcb\xe7]",
    "trr": rb"\0\0\x07\xc9",
    "tpr": rb"\0\0\0.\0\0\0.VERSION",
    "dcd": rb"(.{4}|.{8})CORD",
    "netcdf": rb"CDF[\x01\x02]",
    "gsd": rb"\xdfe\xdfe\xdfe\xdfe",
    "gro": rb"[^\n]*\n *\d+\s*\n[ \d]{5}[^\n]{10}[ \d]{5}( *-?\d+\.\d+){3}",
}
_CHEMFILES_NAMES = {
    "xtc": "XTC",
    "trr": "TRR",
    "tpr": "TPR",
    "gro": "GRO",
    "dcd": "DCD",
    "netcdf": "Amber NetCDF",
}
_IN_NANOMETRES = ("xtc", "trr", "tpr", "gro")  # which chemfiles turns into Å
_WITH_NAMES = ("tpr", "gro")
_GRO_BOX_WIDTHS = (30, 90)  # characters of a whole last line


def format_of(head: bytes) -> str | None:
    return next((name for name, magic in _MAGIC.items() if re.match(magic, head, re.DOTALL)), None)


def _library(module: str, name: str, form: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{name} is a {form.upper()} file, which needs the extra `trajectories`. Install it in cpct's clone with: "
            'pip install ".[trajectories]" (or anywhere with: pip install "chemfiles<0.11" gsd).'
        ) from None


class Binary:
    """One file. These libraries need to seek in it, so a pipe, a gzip or a GRO is first copied to a scratch folder."""

    def __init__(self, stream: Stream, form: str) -> None:
        self.stream, self.form, self.name, self.progress = stream, form, stream.name, 0.0
        self.library = _library("gsd.hoomd" if form == "gsd" else "chemfiles", stream.name, form)

    def read(self) -> Snapshots:
        with self._path() as path, contextlib.ExitStack() as stack:
            load: Callable[[int, str], Snapshot]
            with self._reporting(self.name):
                if self.form == "gsd":
                    file = stack.enter_context(self.library.open(path, "r"))
                    count, load = len(file), functools.partial(self._from_gsd, file)
                else:
                    file = stack.enter_context(
                        self.library.Trajectory(path, "r", _CHEMFILES_NAMES[self.form])
                    )
                    count, load = file.nsteps, _Chemfiles(file, self.form).snapshot
            for index in range(count):
                self.progress = index / count
                yield functools.partial(self._load, load, index, index == count - 1)
            if self.form == "dcd" and not _ends_with_a_record(path):  # chemfiles drops the rest silently
                self.stream.is_cut_short = True
        while self.stream.read():  # for its checksum
            pass

    def _load(self, load: Callable[[int, str], Snapshot], index: int, is_last: bool) -> Snapshot:
        place = f"{self.name}, frame {index}"
        try:
            with self._reporting(place):
                snapshot = load(index, place)
        except InputError:
            if is_last and index:
                raise CutShortError(place) from None
            raise
        limits.FRAME_PARTICLES.check(len(snapshot.positions), place, "Write a group of the atoms.")
        return snapshot

    @contextlib.contextmanager
    def _reporting(self, place: str) -> Iterator[None]:
        failure = getattr(self.library, "ChemfilesError", RuntimeError)  # which derives from BaseException
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # chemfiles repeats each error as a warning
                yield
        except (failure, RuntimeError, OSError, ValueError, IndexError, KeyError) as error:
            raise InputError(
                f"{place} cannot be read as {self.form.upper()}: {error}. The file is damaged or of a version that "
                "the library does not know; copy it again, or convert it."
            ) from None

    @contextlib.contextmanager
    def _path(self) -> Iterator[str]:
        if self.stream.is_file and not self.stream.is_packed and self.form != "gro":
            yield self.stream.path
            return
        with tempfile.TemporaryDirectory() as folder:
            path = os.path.join(folder, "trajectory")
            with self._reporting(self.name), open(path, "wb") as copy:
                copy.writelines(
                    self._whole_gro_frames() if self.form == "gro" else iter(self.stream.read, b"")
                )
            yield path

    def _whole_gro_frames(self) -> Iterator[bytes]:
        """chemfiles refuses the whole file if its last frame is cut short."""
        lines = Lines(self.stream)
        while (top := lines.block(2))[0].strip():
            count = int(top[0].splitlines()[-1]) + 1 if top[1] == 2 and lines.is_ended else 1  # and the box
            rows, found = lines.block(count)
            if found < count or not (
                lines.is_ended or len(rows.splitlines()[-1].rstrip()) in _GRO_BOX_WIDTHS
            ):
                self.stream.is_cut_short = True
                return
            yield (top[0] + rows).replace(b"\r", b"")

    def _from_gsd(self, file: Any, index: int, place: str) -> Snapshot:
        frame = file[index]
        x, y, z, xy, xz, yz = map(float, frame.configuration.box)
        size, particles = int(frame.configuration.dimensions), frame.particles
        vectors = np.array([[x, 0, 0], [xy * y, y, 0], [xz * z, yz * z, z]])[:size, :size]
        bodies = np.flatnonzero(particles.body >= 0)
        bonds = np.vstack(
            [np.reshape(frame.bonds.group, (-1, 2)), np.column_stack([bodies, particles.body[bodies]])]
        )
        return Snapshot(
            place,
            np.array(particles.position[:, :size], float),
            float(frame.configuration.step),
            vectors,
            -vectors.sum(axis=0) / 2,
            (True,) * size,
            {"type": labels_of(list(particles.types))._replace(codes=np.array(particles.typeid, np.int32))},
            molecules=_components(bonds, particles.N) if len(bonds) else None,
        )


def _ends_with_a_record(path: str) -> bool:
    """In a Fortran file, each record has its length before it and after it."""
    with open(path, "rb") as file:
        size = file.seek(0, os.SEEK_END)
        for width, order in itertools.product((4, 8), ("little", "big")):
            file.seek(size - width)
            marker = file.read(width)
            start = size - 2 * width - int.from_bytes(marker, order)  # type: ignore[arg-type]
            if 0 <= start < size - 2 * width and file.seek(start) == start and file.read(width) == marker:
                return True
    return False


class _Chemfiles:
    def __init__(self, file: Any, form: str) -> None:
        self.file, self.form = file, form
        self.named: Snapshot | None = None  # an earlier frame, whose names take long to fetch

    def snapshot(self, index: int, place: str) -> Snapshot:
        frame, unit = self.file.read_step(index), 10.0 if self.form in _IN_NANOMETRES else 1.0
        vectors = np.array(frame.cell.matrix, float).T / unit
        has_box = bool(vectors.any())
        positions = np.array(frame.positions, float).reshape(-1, 3) / unit
        if "has_positions" in frame.list_properties() and not frame["has_positions"]:
            positions = np.empty((0, 0))
        periodic = (True,) * 3 if has_box else None
        snapshot = Snapshot(place, positions, float(frame.step), vectors if has_box else None, None, periodic)
        if self.form not in _WITH_NAMES:
            return snapshot
        if self.named is None or len(self.named.positions) != len(positions):
            self.named = _with_names(snapshot, frame)
        return replace(snapshot, labels=self.named.labels, molecules=self.named.molecules)


def _with_names(snapshot: Snapshot, frame: Any) -> Snapshot:
    """A molecule is what bonds or residues hold together."""
    atoms = [(atom.name, atom.type) for atom in frame.atoms]
    residues, bonds = [""] * len(atoms), [np.reshape(frame.topology.bonds, (-1, 2)).astype(np.int64)]
    for residue in frame.topology.residues:
        members, name = np.array(list(residue.atoms), np.int64), residue.name
        # GRO numbers its residues modulo 100,000, so atoms far apart in the file may share a number.
        bonds.append(np.column_stack([members[:-1], members[1:]])[np.diff(members) == 1])
        for member in members:
            residues[member] = name
    columns = {"name": [name for name, _ in atoms], "type": [kind for _, kind in atoms], "residue": residues}
    labels = {key: labels_of(words) for key, words in columns.items() if any(words)}
    return replace(snapshot, labels=labels, molecules=_components(np.vstack(bonds), len(atoms)))


def _components(bonds: Array, count: int) -> Array:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(bonds)), tuple(bonds.T.astype(np.int32))), shape=(count, count))
    return connected_components(graph, directed=False)[1]
