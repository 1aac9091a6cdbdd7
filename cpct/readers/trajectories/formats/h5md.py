"""H5MD 1.0 and 1.1 (de Buyl, Colberg and Höfling, Comput. Phys. Commun. 185, 1546 (2014)), through h5py.

The format calls each stored quantity, such as the positions or the edges of the box, an element. An element is a
dataset if it is constant, or else a group with a `value` for each of its `step`s.
"""

import contextlib
import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cpct.errors import InputError, abridge, suggest
from cpct.machine.source import Head, Source
from cpct.numerics import Array
from cpct.readers.trajectories.boxes import in_the_unit_of
from cpct.readers.trajectories.column_names import SIZES
from cpct.readers.trajectories.columns import filtered, name_the_unused
from cpct.readers.trajectories.formats import netcdf
from cpct.readers.trajectories.formats.libraries import Library, text_of
from cpct.readers.trajectories.snapshot import Labels, Request, Snapshot, Snapshots, merged

_LIBRARY = Library("HDF5")
# Whether an axis is periodic, by the word that the box's attribute `boundary` has for it.
_BOUNDARIES = dict.fromkeys(("periodic", "true", "1"), True) | dict.fromkeys(
    ("none", "nonperiodic", "non-periodic", "open", "false", "0"), False
)
_WHOLE_SYSTEM = ("all", "atoms", "system")  # the names that programs give the group of all particles


def recognises(head: Head) -> bool:
    """Whether the file starts with the signature of HDF5, as both H5MD and NetCDF-4 do."""
    return head.data.startswith(b"\x89HDF\r\n\x1a\n")


def read(source: Source, request: Request) -> Snapshots:
    """Yield for each frame of an H5MD file a function that reads it. A NetCDF-4 file is passed on to its own reader."""
    h5py = _LIBRARY.imported("h5py", source)
    with source.on_disk() as path, contextlib.ExitStack() as stack:
        with _LIBRARY.reporting(source.name):
            file = stack.enter_context(h5py.File(path, "r"))
            is_netcdf = "particles" not in file and netcdf.holds_frames(file)
            groups = (
                []
                if is_netcdf
                else [_Particles(file, n, request) for n in _chosen_groups(file, source.name, request)]
            )
        if is_netcdf:
            yield from netcdf.frames_in(file, source, request)
        else:
            count = min(len(group.position) for group in groups)
            yield from _LIBRARY.frames(source, count, functools.partial(_snapshot, groups))


def _chosen_groups(file: Any, name: str, request: Request) -> Sequence[str]:
    """The names of the H5MD groups of particles that are to be read.

    They are those of trajectory.groups, or else the only group with positions, or else, with a warning, the one whose
    name stands for the whole system. Raises an InputError if none of these rules decides.
    """
    known = [key for key, group in file.get("particles", {}).items() if "position" in group]
    if not known:
        raise InputError(
            f"{name} is an HDF5 file, but neither H5MD with particles/*/position nor NetCDF with coordinates. Convert "
            "it, or pass its arrays to cpct.analyze as frames."
        )
    for key in request.settings.groups or ():
        if key not in known:
            raise InputError(
                f"trajectory.groups: {name} has no group '{key}' with positions. {suggest(key, known)}",
                key="trajectory.groups",
            )
    if request.settings.groups or len(known) == 1:
        return list(dict.fromkeys(request.settings.groups or known))
    whole = [key for key in known if key.lower() in _WHOLE_SYSTEM]
    if len(whole) != 1:
        raise InputError(
            f"{name} has several groups of particles: {abridge(known)}. Name one, or several that do not overlap, in "
            "trajectory.groups.",
            key="trajectory.groups",
        )
    request.remarks.warn(
        "particle-group-guessed",
        f"Of the groups {abridge(known)}, '{whole[0]}' was taken. trajectory.groups names others.",
    )
    return whole


def _snapshot(groups: Sequence["_Particles"], index: int, place: str) -> Snapshot:
    """Read one frame from each of the chosen groups of particles, and merge them into one snapshot."""
    parts = [group.snapshot(index, place) for group in groups]
    if len({part.step for part in parts}) > 1:
        raise InputError(
            f"{place}: the groups were written at different steps. Name one in trajectory.groups.",
            key="trajectory.groups",
        )
    # Ids are unique only within a group.
    return parts[0] if len(parts) == 1 else replace(merged(parts), ids=None)


class _Element:
    """One quantity in an H5MD file, such as the positions, which is either constant or stored for a series of steps."""

    def __init__(self, node: Any) -> None:
        self.changes = hasattr(node, "keys")
        self.values = node["value"] if self.changes else node
        self.unit = text_of(self.values.attrs.get("unit", ""))
        self.steps: Array | None = None
        if self.changes and "step" in node:
            step = node["step"]  # a list of the steps, or one number for their spacing
            self.steps = (
                step[()] if step.shape else step.attrs.get("offset", 0) + step[()] * np.arange(len(self))
            )

    def __len__(self) -> int:
        """The number of steps at which the quantity is stored; 1 if it is constant."""
        return len(self.values) if self.changes else 1

    def step(self, index: int) -> float | None:
        """The simulation step of the stored value with this index; None if the file gives no steps."""
        return None if self.steps is None else float(self.steps[index])

    def at_frame(self, position: "_Element", index: int) -> Array:
        """Read the value of this H5MD quantity at the time step of the frame `index` of the positions, `position`.

        If the quantity was not written at that step, this is its last value before it, or its first if none is earlier.
        """
        if not self.changes:
            return self.values[()]
        if self.steps is not None and position.steps is not None:
            is_in_step = index < len(self.steps) and self.steps[index] == position.steps[index]
            if not is_in_step:
                index = max(int(np.searchsorted(self.steps, position.steps[index], side="right")) - 1, 0)
        return self.values[index if len(self) > 1 else 0]


class _Particles:
    """One group of particles in an H5MD file, with its box, its per-particle quantities and its bonds."""

    def __init__(self, file: Any, name: str, request: Request) -> None:
        self.name = name
        self.request = request
        group = file["particles"][name]
        self.elements = {
            key: _Element(node) for key, node in group.items() if not hasattr(node, "keys") or "value" in node
        }
        self.position = self.elements["position"]
        self.box = group.get("box")
        self.edges = _Element(self.box["edges"]) if self.box is not None and "edges" in self.box else None
        self.pairs = _lists_of_pairs(file, group)
        read = ("position", "id", "image", "species", *SIZES, *(request.settings.where or ()))
        name_the_unused(
            list(self.elements), [at for at, key in enumerate(self.elements) if key in read], request
        )
        if self.position.unit:
            request.remarks.note("length-unit", f"The file's lengths are in {self.position.unit}.")

    def _value(self, name: str, index: int) -> Array | None:
        """The value of the named per-particle quantity at a frame; None if the group has no such quantity."""
        return self.elements[name].at_frame(self.position, index) if name in self.elements else None

    def snapshot(self, index: int, place: str) -> Snapshot:
        """Read one frame of this group into a snapshot, leaving out the rows of absent particles."""
        positions = np.array(self._value("position", index), float)
        count = len(positions)
        request = self.request
        vectors = self._vectors(index, place)
        ids = self._value("id", index)
        images = None
        ids = None if ids is None else ids.ravel()
        if request.wants_molecules and vectors is not None:
            images = self._value("image", index)
        columns = [
            key
            for key, element in self.elements.items()
            if element.values.shape[element.changes :] == (count,)
        ]
        snapshot = Snapshot(
            place,
            positions,
            self.position.step(index),
            vectors,
            None,
            self._periodic(),
            self._labels(index, count),
            ids,
            bonds=self._bonds(index, ids, count, place),
            unwrapped=None if images is None else positions + images @ vectors,
            radii=self._radii(index, columns),
            values={
                key: np.array(self._value(columns[at], index))
                for key, at in filtered(columns, request).items()
            },
            columns=tuple(columns),
            length_unit=self.position.unit,
        )
        # Where particles come and go, a frame has placeholder rows for those that are absent.
        is_absent = np.isnan(positions).all(axis=1) | (
            False if ids is None else _is_placeholder(self.elements["id"], ids)
        )
        is_absent |= False if ids is None else self._is_unwritten(positions, ids)
        return snapshot.taken(np.flatnonzero(~is_absent)) if is_absent.any() else snapshot

    def _is_unwritten(self, positions: Array, ids: Array) -> Array:
        """A mask of the particle rows at the end of an H5MD frame that were allocated but never written.

        They are recognised by holding HDF5's fill value for both the position and the id, and by an id that is not
        unique in the frame.
        """
        is_unwritten = (positions == self.position.values.fillvalue).all(axis=1)
        is_unwritten &= (ids == self.elements["id"].values.fillvalue) & (
            np.count_nonzero(ids == ids[-1:]) > 1
        )
        is_unwritten = np.logical_and.accumulate(is_unwritten[::-1])[::-1]
        if is_unwritten.any():
            self.request.remarks.note(
                "unwritten-rows", "Some frames end in rows that were never written. Those were left out."
            )
        return is_unwritten

    def _vectors(self, index: int, place: str) -> Array | None:
        """Read the edge vectors of the box at a frame, one in each row; None if the H5MD file has no box.

        They are converted to the unit of the positions, unless the config gives a box that will replace them.
        """
        if self.edges is not None:
            edges = self.edges.at_frame(self.position, index)
            unit = self.edges.unit
        elif self.box is not None and "edges" in self.box.attrs:  # as in drafts of the format
            edges = self.box.attrs["edges"]
            unit = ""
        else:
            return None
        factor = 1.0 if self.request.settings.box else in_the_unit_of(self.position.unit, unit, place)
        edges = factor * np.array(edges, float)
        return np.diag(edges) if edges.ndim == 1 else edges

    def _periodic(self) -> tuple[bool, ...] | None:
        """Whether each axis is periodic, from the box's attribute `boundary`; None if that is missing or not known."""
        if self.box is None or "boundary" not in self.box.attrs:
            return None
        words = " ".join(map(text_of, np.ravel(self.box.attrs["boundary"]))).lower().replace(",", " ").split()
        if not words or not set(words) <= _BOUNDARIES.keys():
            self.request.remarks.warn(
                "periodicity-not-understood",
                f"The box's boundary '{' '.join(words)[:40]}' is not known, and was ignored.",
            )
            return None
        # ESPResSo writes one word for all three axes.
        return tuple(_BOUNDARIES[word] for word in (words * 3 if len(words) == 1 else words))

    def _labels(self, index: int, count: int) -> dict[str, Labels]:
        """The species of each particle at a frame and, if several groups are read, the name of its group."""
        labels = {}
        if (species := self._value("species", index)) is not None:
            numbered = (self.elements["species"].values.dtype.metadata or {}).get("enum", {})
            names = {str(number): name for name, number in numbered.items()}
            words, codes = Labels.of(
                np.nan_to_num(species).astype(int) if species.dtype.kind == "f" else species
            )
            labels["species"] = Labels(tuple(names.get(word, word) for word in words), codes.ravel())
        if len(self.request.settings.groups or ()) > 1:
            labels = {"group": Labels((self.name,), np.zeros(count, np.int32))} | labels
        return labels

    def _radii(self, index: int, columns: list[str]) -> Array | None:
        """The particles' radii at a frame, from the element `radius` or `diameter`; None if absent or not wanted."""
        for name, factor in (("radius", 1.0), ("diameter", 0.5)):
            if self.request.reads_radii and name in columns:
                self.request.remarks.note(
                    "sizes-from-file",
                    f"Each particle's {name} is taken from the element '{name}'.",
                )
                return factor * np.array(self._value(name, index), float)
        return None

    def _bonds(self, index: int, ids: Array | None, count: int, place: str) -> Array | None:
        """The bonds at a frame as pairs of row indices, of shape (bonds, 2); None if the file has no list of pairs.

        The file's lists name particles by their ids or, in a group without ids, by their rows.
        """
        lists = [(element, element.at_frame(self.position, index)) for element in self.pairs]
        named = [pairs[~_is_placeholder(element, pairs).any(axis=1)] for element, pairs in lists]
        if not named:
            return None
        bonds = np.vstack(named)
        known = np.arange(count) if ids is None else ids
        if not np.isin(bonds, known).all():
            raise InputError(
                f"{place}: the connectivity names a particle that is not there. Write the file again."
            )
        order = np.argsort(known)
        return order[np.searchsorted(known[order], bonds)]


def _lists_of_pairs(file: Any, group: Any) -> list[_Element]:
    """Find the lists of bonded pairs, under `connectivity` in an H5MD file, that apply to one group of particles.

    A list applies unless its attribute `particles_group` is an HDF5 reference to another group.
    """
    lists = []
    for node in file.get("connectivity", {}).values():
        if hasattr(node, "keys") and "value" not in node:
            continue
        element = _Element(node)
        owner = node.attrs.get("particles_group")
        belongs_to_the_group = owner is None or isinstance(owner, str | bytes) or file[owner] == group
        if belongs_to_the_group and element.values.shape[element.changes :][1:] == (2,):
            lists.append(element)
    return lists


def _is_placeholder(element: _Element, numbers: Array) -> Array:
    """A mask of the ids that are placeholders and name no particle: negative ones, and the dataset's fill value.

    A fill value of 0 is HDF5's default, and marks nothing.
    """
    return (numbers < 0) | (numbers == (element.values.fillvalue or -1))
