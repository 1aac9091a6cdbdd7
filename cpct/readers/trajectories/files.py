"""The files of a trajectory, one after the other, and the frames that are wanted of them."""

import contextlib
import itertools
import os
from collections.abc import Callable, Iterator, Sequence

from cpct.config.sections import Trajectory
from cpct.errors import InputError
from cpct.machine.paths import expanded
from cpct.machine.source import STDIN, Provenance, encoding_of
from cpct.readers.trajectories import binary, lammps, table, xyz
from cpct.readers.trajectories.snapshot import CutShortError, Snapshot, Snapshots
from cpct.readers.trajectories.stream import Lines, Stream, open_stream

_TEXT_READERS = {"lammps": lammps.read, "xyz": xyz.read, "table": table.read}
_LINES_LOOKED_AT = 30


def _format_of(stream: Stream) -> str:
    head = stream.head.decode(encoding_of(stream.head), errors="replace").splitlines()
    top = [line.strip(" \t\xa0\ufeff") for line in head[:_LINES_LOOKED_AT]]
    if lammps.recognises(top):
        return "lammps"
    return binary.format_of(stream.head) or ("xyz" if xyz.recognises(top) else "table")


class Files:
    """Iterating reads them. It fills in `warnings`, `provenance` and `progress` on its way."""

    def __init__(self, paths: Sequence[str], form: str = "auto") -> None:
        self.paths, self.wanted_format, self.format = expanded(paths), form, form
        self.warnings: list[str] = []
        self.provenance: list[Provenance] = []
        self.progress = 0.0

    def __iter__(self) -> Snapshots:
        for index, path in enumerate(self.paths):
            self.provenance.append(Provenance(path, None))
            with open_stream(path) as stream:
                snapshots, progress = self._reader(stream)
                count, cut = 0, None
                try:
                    for count, load in enumerate(snapshots, 1):  # noqa: B007
                        self.progress = (index + progress()) / len(self.paths)
                        yield load
                except CutShortError as error:
                    cut = str(error)
                if cut or stream.is_cut_short:
                    self.cut_short(cut or stream.name)
                elif not count:
                    raise InputError(f"{stream.name} holds no frame. Check it, and trajectory.format.")
                self.provenance[-1] = Provenance(path, stream.sha256)

    def cut_short(self, place: str) -> None:
        self.warnings.append(f"{place}: the file is cut short, so its last, incomplete frame was dropped.")

    def _reader(self, stream: Stream) -> tuple[Snapshots, Callable[[], float]]:
        self.format = _format_of(stream) if self.wanted_format == "auto" else self.wanted_format
        if self.format in _TEXT_READERS:
            return _TEXT_READERS[self.format](Lines(stream)), lambda: stream.progress
        reader = binary.Binary(stream, self.format)
        return reader.read(), lambda: reader.progress

    def count(self) -> int:
        """The number of frames, by a pass of its own."""
        if not all(
            path != STDIN and (os.path.isfile(path) or not os.path.exists(path)) for path in self.paths
        ):
            raise InputError(
                "A negative trajectory.start or trajectory.stop counts from the end, which a pipe does not show in "
                "advance. Name a file, or count from the start."
            )
        return sum(1 for _ in Files(self.paths, self.wanted_format))

    def chosen(self, settings: Trajectory) -> Iterator[tuple[int, Snapshot]]:
        """The frames of the settings' slice, each with its number from 0."""
        start, stop = settings.start, settings.stop
        if min(start, stop or 0) < 0:
            start, stop, _ = slice(start, stop).indices(self.count())
        with contextlib.closing(iter(self)) as loads:  # type: ignore[type-var]
            for index, load in itertools.islice(enumerate(loads), start, stop, settings.step):
                try:
                    snapshot = load()
                except CutShortError as error:
                    self.cut_short(str(error))
                    continue
                if snapshot.positions.shape[1]:  # a TRR may have frames of velocities alone
                    yield index, snapshot


def topology_in(path: str) -> tuple[Snapshot, Provenance]:
    """The first frame of a file that has names or molecules."""
    files = Files([path])
    with contextlib.closing(iter(files)) as loads:  # type: ignore[type-var]
        snapshot = next((load() for load in loads), None)
    if snapshot is None or (not snapshot.labels and snapshot.molecules is None):
        raise InputError(
            f"trajectory.topology: {path} has no names or molecules. Give a TPR, GRO, GSD, dump or XYZ."
        )
    return snapshot, Provenance(path, checksum(path))


def checksum(path: str) -> str | None:
    if not os.path.isfile(path):
        return None
    with open_stream(path) as stream:
        while stream.read():
            pass
        return stream.sha256
