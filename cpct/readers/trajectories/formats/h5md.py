"""H5MD 1.0 and 1.1 (de Buyl, Colberg and Höfling, Comput. Phys. Commun. 185, 1546 (2014)), through h5py.

An element is a dataset, or a group with a `value` for each of its `step`s.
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
_BOUNDARIES = dict.fromkeys(("periodic", "true", "1"), True) | dict.fromkeys(
    ("none", "nonperiodic", "non-periodic", "open", "false", "0"), False
)
_WHOLE_SYSTEM = ("all", "atoms", "system")  # the names that programs give the group of all particles


def recognises(head: Head) -> bool:
    return head.data.startswith(b"\x89HDF\r\n\x1a\n")


def read(source: Source, request: Request) -> Snapshots:
    h5py = _LIBRARY.imported("h5py", source)
    with source.on_disk() as path, contextlib.ExitStack() as stack:
        with _LIBRARY.reporting(source.name):
            file = stack.enter_context(h5py.File(path, "r"))
            is_netcdf = "particles" not in file and netcdf.holds_frames(file)
            groups = (
                []
                if is_netcdf
                else [_Particles(file, n, request) for n in _chosen(file, source.name, request)]
            )
        if is_netcdf:
            yield from netcdf.frames_in(file, source, request)
        else:
            count = min(len(group.position) for group in groups)
            yield from _LIBRARY.frames(source, count, functools.partial(_snapshot, groups))


def _chosen(file: Any, name: str, request: Request) -> Sequence[str]:
    known = [key for key, group in file.get("particles", {}).items() if "position" in group]
    if not known:
        raise InputError(
            f"{name} is an HDF5 file, but neither H5MD with particles/*/position nor NetCDF with coordinates. Convert "
            "it, or pass its arrays to cpct.analyze as frames."
        )
    for key in request.settings.groups or ():
        if key not in known:
            raise InputError(
                f"trajectory.groups: {name} has no group '{key}' with positions. {suggest(key, known)}"
            )
    if request.settings.groups or len(known) == 1:
        return list(dict.fromkeys(request.settings.groups or known))
    whole = [key for key in known if key.lower() in _WHOLE_SYSTEM]
    if len(whole) != 1:
        raise InputError(
            f"{name} has several groups of particles: {abridge(known)}. Name one, or several that do not overlap, in "
            "trajectory.groups."
        )
    request.remarks.warn(
        f"Of the groups {abridge(known)}, '{whole[0]}' was taken. trajectory.groups names others."
    )
    return whole


def _snapshot(groups: Sequence["_Particles"], index: int, place: str) -> Snapshot:
    parts = [group.snapshot(index, place) for group in groups]
    if len({part.step for part in parts}) > 1:
        raise InputError(
            f"{place}: the groups were written at different steps. Name one in trajectory.groups."
        )
    # Ids are unique only within a group.
    return parts[0] if len(parts) == 1 else replace(merged(parts), ids=None)


class _Element:
    def __init__(self, node: Any) -> None:
        self.changes = hasattr(node, "keys")
        self.values = node["value"] if self.changes else node
        self.unit = text_of(self.values.attrs.get("unit", ""))
        self.steps: Array | None = None
        if self.changes and "step" in node:
            step = node["step"]  # a list, or their spacing
            self.steps = (
                step[()] if step.shape else step.attrs.get("offset", 0) + step[()] * np.arange(len(self))
            )

    def __len__(self) -> int:
        return len(self.values) if self.changes else 1

    def step(self, index: int) -> float | None:
        return None if self.steps is None else float(self.steps[index])

    def beside(self, position: "_Element", index: int) -> Array:
        """At that frame of the positions. If it was written less often, the last value before."""
        if not self.changes:
            return self.values[()]
        if self.steps is not None and position.steps is not None:
            is_in_step = index < len(self.steps) and self.steps[index] == position.steps[index]
            if not is_in_step:
                index = max(int(np.searchsorted(self.steps, position.steps[index], side="right")) - 1, 0)
        return self.values[index if len(self) > 1 else 0]


class _Particles:
    """One group of them."""

    def __init__(self, file: Any, name: str, request: Request) -> None:
        self.name, self.request, group = name, request, file["particles"][name]
        self.elements = {
            key: _Element(node) for key, node in group.items() if not hasattr(node, "keys") or "value" in node
        }
        self.position, self.box = self.elements["position"], group.get("box")
        self.edges = _Element(self.box["edges"]) if self.box is not None and "edges" in self.box else None
        self.pairs = _lists_of_pairs(file, group)
        read = ("position", "id", "image", "species", *SIZES, *(request.settings.where or ()))
        name_the_unused(
            list(self.elements), [at for at, key in enumerate(self.elements) if key in read], request
        )
        if self.position.unit:
            request.remarks.note(f"The file's lengths are in {self.position.unit}.")

    def _value(self, name: str, index: int) -> Array | None:
        return self.elements[name].beside(self.position, index) if name in self.elements else None

    def snapshot(self, index: int, place: str) -> Snapshot:
        positions = np.array(self._value("position", index), float)
        count, request = len(positions), self.request
        vectors, ids, images = self._vectors(index, place), self._value("id", index), None
        ids = None if ids is None else ids.ravel()
        if request.wants_molecules and vectors is not None:
            images = self._value("image", index)
        columns = [key for key, own in self.elements.items() if own.values.shape[own.changes :] == (count,)]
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
        )
        # Rows hold the places of particles that come and go.
        is_absent = np.isnan(positions).all(axis=1) | (
            False if ids is None else _is_filled(self.elements["id"], ids)
        )
        is_absent |= False if ids is None else self._is_unwritten(positions, ids)
        return snapshot.taken(np.flatnonzero(~is_absent)) if is_absent.any() else snapshot

    def _is_unwritten(self, positions: Array, ids: Array) -> Array:
        """The last rows, if they hold only HDF5's fill values, so that their id repeats."""
        is_filled = (positions == self.position.values.fillvalue).all(axis=1)
        is_filled &= (ids == self.elements["id"].values.fillvalue) & (np.count_nonzero(ids == ids[-1:]) > 1)
        is_filled = np.logical_and.accumulate(is_filled[::-1])[::-1]
        if is_filled.any():
            self.request.remarks.note("Some frames end in rows that were never written. Those were left out.")
        return is_filled

    def _vectors(self, index: int, place: str) -> Array | None:
        if self.edges is not None:
            edges, unit = self.edges.beside(self.position, index), self.edges.unit
        elif self.box is not None and "edges" in self.box.attrs:  # as in drafts of the format
            edges, unit = self.box.attrs["edges"], ""
        else:
            return None
        factor = 1.0 if self.request.settings.box else in_the_unit_of(self.position.unit, unit, place)
        edges = factor * np.array(edges, float)
        return np.diag(edges) if edges.ndim == 1 else edges

    def _periodic(self) -> tuple[bool, ...] | None:
        if self.box is None or "boundary" not in self.box.attrs:
            return None
        words = " ".join(map(text_of, np.ravel(self.box.attrs["boundary"]))).lower().replace(",", " ").split()
        if not words or not set(words) <= _BOUNDARIES.keys():
            self.request.remarks.warn(
                f"The box's boundary '{' '.join(words)[:40]}' is not known, and was ignored."
            )
            return None
        return tuple(
            _BOUNDARIES[word] for word in (words * 3 if len(words) == 1 else words)
        )  # ESPResSo has one

    def _labels(self, index: int, count: int) -> dict[str, Labels]:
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
        for name, factor in (("radius", 1.0), ("diameter", 0.5)):
            if self.request.wants_radii and name in columns:
                self.request.remarks.note(
                    f"system.shell lies on each particle's {name}, from the element '{name}'."
                )
                return factor * np.array(self._value(name, index), float)
        return None

    def _bonds(self, index: int, ids: Array | None, count: int, place: str) -> Array | None:
        """The lists name particles by their ids, or else by their rows."""
        lists = [(element, element.beside(self.position, index)) for element in self.pairs]
        named = [pairs[~_is_filled(element, pairs).any(axis=1)] for element, pairs in lists]
        if not named:
            return None
        bonds, known = np.vstack(named), np.arange(count) if ids is None else ids
        if not np.isin(bonds, known).all():
            raise InputError(
                f"{place}: the connectivity names a particle that is not there. Write the file again."
            )
        order = np.argsort(known)
        return order[np.searchsorted(known[order], bonds)]


def _lists_of_pairs(file: Any, group: Any) -> list[_Element]:
    found = []
    for node in file.get("connectivity", {}).values():
        if hasattr(node, "keys") and "value" not in node:
            continue
        element, owner = _Element(node), node.attrs.get("particles_group")
        is_own = owner is None or isinstance(owner, str | bytes) or file[owner] == group
        if is_own and element.values.shape[element.changes :][1:] == (2,):
            found.append(element)
    return found


def _is_filled(element: _Element, numbers: Array) -> Array:
    """Whether each id only fills a place. A fill value of 0 is HDF5's default, and means nothing."""
    return (numbers < 0) | (numbers == (element.values.fillvalue or -1))
