"""NetCDF in Amber's convention, with what LAMMPS, ASE and OVITO add to it. NetCDF-4 is HDF5, which h5py reads."""

import contextlib
import functools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from cpct.errors import InputError
from cpct.machine.source import Head, Source
from cpct.numerics import Array
from cpct.readers.trajectories.boxes import from_angles, in_the_unit_of
from cpct.readers.trajectories.columns import filtered, name_the_unused
from cpct.readers.trajectories.formats import cdf
from cpct.readers.trajectories.formats.libraries import Library, text_of
from cpct.readers.trajectories.snapshot import CutShortError, Groups, Labels, Request, Snapshot, Snapshots

_LIBRARY = Library("NetCDF")
_POSITIONS = ("coordinates", "unwrapped_coordinates", "scaled_coordinates")  # the preferred first
_UNWRITTEN = 9.9e36  # NetCDF fills what was never written with a float just above this


def recognises(head: Head) -> bool:
    """Whether the file starts as a classic NetCDF file does: CDF-1, CDF-2 or CDF-5.

    NetCDF-4 is recognised as HDF5, and the reader of H5MD passes it on.
    """
    return bool(re.match(rb"CDF[\x01\x02\x05]", head.data))


def read(source: Source, request: Request) -> Snapshots:
    """Open a classic NetCDF or a NetCDF-4 file, and yield for each frame a function that reads it into a snapshot."""
    with source.on_disk() as path, contextlib.ExitStack() as stack:
        with _LIBRARY.reporting(source.name):
            if recognises(source.head):
                variables, is_cut_short = cdf.variables_in(stack.enter_context(open(path, "rb")), source.name)
                source.is_cut_short |= is_cut_short
            else:
                variables = stack.enter_context(_LIBRARY.imported("h5py", source).File(path, "r"))
        yield from frames_in(variables, source, request)


def holds_frames(variables: Mapping[str, Any]) -> bool:
    """Whether a file's variables are those of a NetCDF trajectory: they include coordinates, or a group AMBER."""
    return any(name in variables for name in (*_POSITIONS, "AMBER"))


def frames_in(variables: Mapping[str, Any], source: Source, request: Request) -> Snapshots:
    """Yield for each frame in the variables of an open NetCDF file a function that reads it into a snapshot.

    A restart file has one frame. Notes the unit of length and the per-atom variables that are not used.
    """
    with _LIBRARY.reporting(source.name):
        variables = variables.get("AMBER", variables)
        key = next((name for name in _POSITIONS if name in variables), None)
        if key is None:
            raise InputError(
                f"{source.name} is a NetCDF file without the variable `coordinates`. Write the positions too, in "
                "Amber's convention."
            )
        shape = variables[key].shape
        per_atom = [
            name for name, variable in variables.items() if getattr(variable, "shape", ())[:2] == shape[:2]
        ]
        read = (*_POSITIONS, "id", "type", "atom_types", "mol", "radius", *(request.settings.where or ()))
        name_the_unused(per_atom, [at for at, name in enumerate(per_atom) if name in read], request)
        if unit := _unit(variables[key]):
            request.remarks.note("length-unit", f"The file's lengths are in {unit}.")
    load = functools.partial(_snapshot, variables, key, request)
    yield from _LIBRARY.frames(source, shape[0] if len(shape) == 3 else 1, load)


def _unit(variable: Any) -> str:
    """The text of a NetCDF variable's attribute `units`; empty if it has none."""
    return text_of(variable.attrs.get("units", ""))


def _snapshot(variables: Mapping[str, Any], key: str, request: Request, index: int, place: str) -> Snapshot:
    """Read one frame of a NetCDF file into a snapshot. `key` names the variable that holds the positions."""

    def value(name: str, rank: int) -> Array | None:
        """The values of the named variable in this frame, times its scale factor; None if the file lacks it.

        `rank` is the number of axes that the values of one frame have; a restart has no further axis for the frames.
        Raises CutShortError if the values were never written.
        """
        if name not in variables:
            return None
        variable = variables[name]
        stored = np.array(variable[index] if len(variable.shape) > rank else variable[()], float)
        if (stored > _UNWRITTEN).any():
            raise CutShortError(place)
        return stored * float(np.ravel(variable.attrs.get("scale_factor", 1.0))[0])

    positions = value(key, 2)
    vectors = None
    origin = value("cell_origin", 1)
    assert positions is not None
    if (lengths := value("cell_lengths", 1)) is not None:
        angles = value("cell_angles", 1)
        vectors = from_angles(lengths, [90.0] * 3 if angles is None else angles)
        if request.settings.box is None and key != "scaled_coordinates":
            factor = in_the_unit_of(_unit(variables[key]), _unit(variables["cell_lengths"]), place)
            vectors = factor * vectors
            origin = None if origin is None else factor * origin
    if key == "scaled_coordinates":
        if vectors is None or not vectors.any(axis=1).all():
            raise InputError(f"{place}: scaled coordinates need three cell_lengths. Write x, y and z.")
        positions = positions @ vectors + (0.0 if origin is None else origin)

    columns = [
        name
        for name, variable in variables.items()
        if getattr(variable, "shape", ())[-1:] == (len(positions),)
    ]
    types = next((value(name, 1) for name in ("type", "atom_types") if name in columns), None)
    molecules = value("mol", 1) if request.wants_molecules else None
    radii = value("radius", 1) if request.reads_radii else None
    if radii is not None:
        request.remarks.note("sizes-from-file", "Each particle's radius is taken from the variable 'radius'.")
    return Snapshot(
        place,
        positions,
        None,
        vectors,
        origin,
        tuple(bool(edge.any()) for edge in vectors) if vectors is not None and vectors.any() else None,
        {} if types is None else {"type": Labels.of(types.astype(int))},
        value("id", 1),
        None if molecules is None else Groups(molecules - 1, "molecule ids"),  # LAMMPS writes 0 for none
        unwrapped=value("unwrapped_coordinates", 2) if request.wants_molecules else None,
        radii=radii,
        values={name: np.array(value(columns[at], 1)) for name, at in filtered(columns, request).items()},
        columns=tuple(columns),
        length_unit=_unit(variables["cell_lengths" if key == "scaled_coordinates" else key]),
    )
