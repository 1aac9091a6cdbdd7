"""The files of a trajectory, one after the other, and the frames that are wanted of them."""

import contextlib
import functools
import itertools
import os
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace

from cpct.errors import InputError, Remark
from cpct.machine.paths import expanded
from cpct.machine.source import STDIN, Provenance, Source
from cpct.readers.remarks import Remarks
from cpct.readers.trajectories import processors
from cpct.readers.trajectories.formats import Format, format_of
from cpct.readers.trajectories.snapshot import CutShortError, Load, Request, Snapshot


class Files:
    """Reads the files of one trajectory one after the other, as a single series of frames.

    Reading records the files' checksums in `provenance`, the share read in `progress`, the number of frames in
    `frames`, and a warning for each truncated file in `cuts`. Unless `needs_frames` is false, a file without positions,
    such as a PSF topology, is refused.
    """

    def __init__(self, paths: Sequence[str], request: Request, needs_frames: bool = True) -> None:
        self.paths = expanded(paths)
        self.request = request
        self._needs_frames = needs_frames
        self.provenance: list[Provenance] = []
        self.progress = 0.0  # the share that has been read, from 0 to 1
        self.frames: int | None = None  # the number in all the files, once they are read to their end
        self.cuts: list[Remark] = []  # a warning for each file that ends inside a frame

    def loads(self) -> Generator[Load, None, None]:
        """Yield, for each frame of all the files, a function that parses the frame into a `Snapshot`."""
        parts = processors.parts_of(self.paths, self.request)
        frames = 0
        for index, paths in enumerate(parts):
            self.provenance += [Provenance(path, None) for path in paths]
            with contextlib.ExitStack() as stack:
                sources = [stack.enter_context(Source(path)) for path in paths]
                form = format_of(sources[0], self.request)
                if self._needs_frames and not form.has_frames:
                    raise InputError(
                        f"{sources[0].name} is a topology ({form.title}), without positions. Name it as "
                        "trajectory.topology (--topology), beside the file of the frames.",
                        key="trajectory.file",
                        related_keys=["trajectory.topology"],
                    )
                for key in ("columns", "groups"):
                    if getattr(self.request.settings, key) and key != form.key:
                        self.request.remarks.warn(
                            "unused-key",
                            f"trajectory.{key} has no meaning for {form.title}, and was not used.",
                        )
                readers = [form.read(source, self.request) for source in sources]
                frames_before = frames
                cuts = []
                try:
                    for load in readers[0] if len(paths) == 1 else processors.side_by_side(readers, paths):
                        self.progress = (index + sources[0].progress) / len(parts)
                        frames += 1
                        yield functools.partial(_with_its_unit, load, form)
                except CutShortError as error:
                    cuts.append(str(error))
                if cuts := cuts or [source.name for source in sources if source.is_cut_short]:
                    self._cut_short(cuts[0])
                elif frames == frames_before:
                    raise InputError(f"{sources[0].name} holds no frame. Check it, and trajectory.format.")
                self.provenance[-len(paths) :] = [Provenance(s.path, s.checksum()) for s in sources]
        self.frames = frames

    def _cut_short(self, place: str) -> None:
        """Record the warning that a file ends inside the frame at `place`."""
        self.cuts.append(
            Remark(
                "file-cut-short",
                f"{place}: the file is cut short, so its last, incomplete frame was dropped.",
            )
        )

    def count(self) -> int | None:
        """The number of frames in all the files, counted in a separate pass if they have not been read to the end.

        None for a pipe that has not ended, since a pipe cannot be read twice.
        """
        are_files = all(
            path != STDIN and (os.path.isfile(path) or not os.path.exists(path)) for path in self.paths
        )
        if self.frames is not None or not are_files:
            return self.frames
        return sum(1 for _ in Files(self.paths, replace(self.request, remarks=Remarks())).loads())

    def chosen(self) -> Iterator[tuple[int, Snapshot]]:
        """Yield the frames that trajectory.start, stop and step select, each with its number from 0."""
        settings = self.request.settings
        start, stop = settings.start, settings.stop
        if min(start, stop or 0) < 0:
            if (count := self.count()) is None:
                raise InputError(
                    "A negative trajectory.start or trajectory.stop counts from the end, which a pipe does not show "
                    "in advance. Name a file, or count from the start.",
                    key="trajectory.start" if start < 0 else "trajectory.stop",
                    related_keys=["trajectory.file"],
                )
            start, stop, _ = slice(start, stop).indices(count)
        with contextlib.closing(self.loads()) as loads:
            for index, load in itertools.islice(enumerate(loads), start, stop, settings.step):
                try:
                    snapshot = load()
                except CutShortError as error:
                    self._cut_short(str(error))
                    continue
                if snapshot.positions.shape[1]:  # a TRR may have frames of velocities alone
                    yield index, snapshot


def stated_unit(path: str, request: Request) -> str | None:
    """The unit of length of a file of frames, in its own words; empty if it states none, and None without a frame."""
    with Source(path, with_checksum=False) as source, contextlib.suppress(CutShortError):
        form = format_of(source, request)
        if form.length_unit:
            return form.length_unit
        for load in form.read(source, request) if form.has_frames else ():
            return load().length_unit
    return None


def _with_its_unit(load: Load, form: Format) -> Snapshot:
    """Parse a frame, and give it the unit of length that its format prescribes, if there is one."""
    return replace(load(), length_unit=form.length_unit) if form.length_unit else load()
