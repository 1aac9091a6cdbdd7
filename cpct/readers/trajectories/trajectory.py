"""A trajectory, opened: its first frames settle its dimension and its types, and the rest is streamed."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cpct.config.sections import Config, Trajectory
from cpct.errors import InputError, abridge
from cpct.machine import limits
from cpct.machine.source import Provenance
from cpct.model.frame import Box, Frame
from cpct.numerics import Array
from cpct.readers.trajectories.files import Files, topology_in
from cpct.readers.trajectories.geometry import Geometry, filling_warnings, vectors_of
from cpct.readers.trajectories.snapshot import Labels, Snapshot

_OPENING_FRAMES, _OPENING_PARTICLES = 24, 150_000  # whichever comes first, but two frames at least


class Numbered(NamedTuple):
    frame: Frame
    number: int  # in the whole trajectory, from 0
    step: float
    place: str


class OpenTrajectory:
    """`frames` can be gone through once. After that, `warnings` and `provenance` are complete."""

    def __init__(self, config: Config, named: Sequence[str], given: Iterable[Any] | None = None) -> None:
        """`named` are the types that the config speaks of. `given` yields (positions, box) in place of a file."""
        self.settings = settings = config.trajectory or Trajectory()
        if given is None and not settings.file:
            raise InputError('The config names no trajectory. Add [trajectory] with file = "a path".')
        self._files = Files(settings.file if given is None else [], settings.format)
        self._topology = topology_in(settings.topology) if settings.topology else None
        self._rest = self._files.chosen(settings) if given is None else _from_arrays(given, settings)
        snapshots = self._first_snapshots()
        self._geometry = Geometry.of(
            [snapshot for _, snapshot in snapshots], settings, config.system.dimension
        )
        wanted = [str(name) for name in settings.types or ()]
        self._labelling, self.names = _names([self._with_topology(s) for _, s in snapshots], wanted, named)
        if config.species:  # in their order
            self.names = tuple(dict.fromkeys([*(entry["name"] for entry in config.species), *self.names]))
        self.opening = [self._numbered(*entry) for entry in snapshots]
        last = self.opening[-1].frame
        self._warnings = [*self._geometry.warnings, *filling_warnings(last.positions, last.box)]

    @property
    def dimension(self) -> int:
        return len(self._geometry.axes)

    @property
    def progress(self) -> float:
        return self._files.progress

    @property
    def format(self) -> str:
        return self._files.format

    @property
    def warnings(self) -> list[str]:
        return self._files.warnings + self._warnings

    @property
    def provenance(self) -> dict[str, Provenance]:
        files = self._files.provenance
        found = {f"trajectory.file{f'[{i}]' if len(files) > 1 else ''}": file for i, file in enumerate(files)}
        return found | ({"trajectory.topology": self._topology[1]} if self._topology else {})

    def frames(self) -> Iterator[Numbered]:
        previous, is_in_order = None, True
        for numbered in itertools.chain(self.opening, itertools.starmap(self._numbered, self._rest)):
            if previous is not None and numbered.step <= previous and is_in_order:
                is_in_order = False
                self._warnings.append(
                    f"{numbered.place}: step {numbered.step:.12g} comes after step {previous:.12g}. All frames count, "
                    "also repeated ones; check the order of the parts."
                )
            previous = numbered.step
            yield numbered

    def _first_snapshots(self) -> list[tuple[int, Snapshot]]:
        found, particles = [], 0
        for index, snapshot in self._rest:
            found.append((index, snapshot))
            particles += len(snapshot.positions)
            if (
                len(found) >= 2
                and particles
                and (len(found) >= _OPENING_FRAMES or particles >= _OPENING_PARTICLES)
            ):
                break
        if not particles:
            cause = " ".join(self._files.warnings) or "Check it, and trajectory.start and trajectory.stop."
            raise InputError(f"The trajectory has no whole frame with particles to analyse. {cause}")
        return found

    def _with_topology(self, snapshot: Snapshot) -> Snapshot:
        if not self._topology:
            return snapshot
        topology, count = self._topology[0], len(snapshot.positions)
        if len(topology.positions) != count:
            raise InputError(
                f"{snapshot.place} has {count} particles, and trajectory.topology has {len(topology.positions)}. "
                "Give the topology of the same group of atoms."
            )
        rows = _order(topology)[np.argsort(_order(snapshot))]
        labels = {key: Labels(words, codes[rows]) for key, (words, codes) in topology.labels.items()}
        molecules = snapshot.molecules if topology.molecules is None else topology.molecules[rows]
        return replace(snapshot, labels={**snapshot.labels, **labels}, molecules=molecules)

    def _numbered(self, index: int, snapshot: Snapshot) -> Numbered:
        snapshot = self._with_topology(snapshot)
        positions = self._geometry.positions(snapshot)
        frame = Frame(positions, self._geometry.box(snapshot, positions), self._kinds(snapshot))
        if self.settings.unit == "molecule":
            frame = _with_whole_molecules(frame, snapshot)
        if self.settings.types and frame.kinds is not None:
            frame = frame.only(frame.kinds < len(self.names))
        return Numbered(frame, index, index if snapshot.step is None else snapshot.step, snapshot.place)

    def _kinds(self, snapshot: Snapshot) -> Array | None:
        """Each particle's place among the names; one past them for any other."""
        if self._labelling is None:
            return None
        if self._labelling not in snapshot.labels:
            raise InputError(
                f"{snapshot.place} lacks the {self._labelling} that the first frame has. Analyse it apart."
            )
        words, codes = snapshot.labels[self._labelling]
        places = {name: place for place, name in enumerate(self.names)}
        return np.array([places.get(word, len(places)) for word in words], np.int32)[codes]


def _names(
    opening: Sequence[Snapshot], wanted: list[str], named: Sequence[str]
) -> tuple[str | None, tuple[str, ...]]:
    """The first kind of label that has all the names asked for, and the names of the kept types."""
    known: dict[str, set[str]] = {}
    for snapshot in opening:
        for labelling, labels in snapshot.labels.items():
            known.setdefault(labelling, set()).update(labels.words)
    asked = {*wanted, *named}
    key = next((key for key, words in known.items() if asked <= words), None)
    if key is None and not asked:
        return None, ()
    if key is None:
        unknown = sorted(asked.difference(*known.values())) or sorted(asked)
        listed = "; ".join(f"{key}: {abridge(_sorted(words), 40)}" for key, words in known.items())
        remedy = (
            f"Choose from one list of {listed}." if known else "It has no names; give trajectory.topology."
        )
        raise InputError(f"The trajectory has no type '{unknown[0]}'. {remedy}")
    names = tuple(dict.fromkeys(wanted or [*named, *_sorted(known[key])]))
    if left_out := asked.difference(names):
        raise InputError(
            f"The config speaks of the type '{min(left_out)}', which trajectory.types leaves out. Add it."
        )
    return key, names if wanted else tuple(_sorted(names))


def _sorted(words: Iterable[str]) -> list[str]:
    """With 2 before 10."""
    return sorted(words, key=lambda word: re.sub(r"\d+", lambda digits: digits[0].zfill(20), word))


def _order(snapshot: Snapshot) -> Array:
    return np.arange(len(snapshot.positions)) if snapshot.ids is None else np.argsort(snapshot.ids)


def _with_whole_molecules(frame: Frame, snapshot: Snapshot) -> Frame:
    """Each atom is put at its nearest image to the one before it in its molecule."""
    if snapshot.molecules is None:
        raise InputError(
            f'trajectory.unit = "molecule", but {snapshot.place} has no molecules. Dump the column `mol`, or give '
            "trajectory.topology."
        )
    molecules = np.where(snapshot.molecules < 0, -1 - np.arange(len(frame.positions)), snapshot.molecules)
    order = _order(snapshot)
    order = order[np.argsort(molecules[order], kind="stable")]
    frame = replace(frame, molecules=molecules).only(order)
    begins = np.diff(molecules[order], prepend=-np.inf) != 0
    box: Box = frame.box
    jumps = (
        np.rint(np.diff(frame.positions, axis=0, prepend=frame.positions[:1]) @ box.inverse) * box.periodic
    )
    boxes = np.cumsum(jumps, axis=0)
    boxes -= boxes[np.flatnonzero(begins)[np.cumsum(begins) - 1]]
    return replace(frame, positions=frame.positions - boxes @ box.vectors)


def _from_arrays(given: Iterable[Any], settings: Trajectory) -> Iterator[tuple[int, Snapshot]]:
    start, stop = settings.start, settings.stop
    try:
        if min(start, stop or 0) < 0:
            given = list(given)
            start, stop, _ = slice(start, stop).indices(len(given))
        entries = itertools.islice(enumerate(given), start, stop, settings.step)
    except TypeError:
        raise InputError("frames must yield a pair (positions, box) for each frame.") from None
    for index, entry in entries:
        place = f"frames[{index}]"
        try:
            points, box = entry
            positions = np.array(points, float)  # a copy, since readers reuse their arrays
        except (TypeError, ValueError):
            raise InputError(f"{place} cannot be used. Yield a pair (positions, box) of numbers.") from None
        positions = positions[:, None] if positions.ndim == 1 else positions
        if positions.ndim != 2 or not 1 <= positions.shape[1] <= 3:
            raise InputError(
                f"{place}: the positions have the shape {positions.shape}. Give (particles, dimension)."
            )
        limits.FRAME_PARTICLES.check(len(positions), place, "Give a part of the particles.")
        vectors = None if box is None else vectors_of(box, f"The box of {place}", positions.shape[1])
        yield index, Snapshot(place, positions, vectors=vectors, periodic=(True,) * 3)
