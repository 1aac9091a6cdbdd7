"""From named columns to a snapshot: the format and the config give columns their roles, and the rest are reported."""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cpct.errors import InputError, suggest
from cpct.numerics import Array
from cpct.readers.text.columns import about_the_unused, chosen_column, columns_called, labels
from cpct.readers.trajectories.column_names import (
    ANGLES,
    AXES,
    BODY,
    DIRECTION,
    FIBRE,
    FIRST_END,
    IMAGES,
    LENGTH,
    PARENT,
    QUATERNION,
    SECOND_END,
    SIZES,
    UNWRAPPED,
    Roles,
    end_roles,
    of_a_shape,
    shape_roles,
    siblings,
)
from cpct.readers.trajectories.column_units import size_units, to_one_unit
from cpct.readers.trajectories.fibres.labels import fibre_numbers, with_trees
from cpct.readers.trajectories.rows import Layout, Rows
from cpct.readers.trajectories.snapshot import Groups, Request, Snapshot
from cpct.readers.units import stated_in_a_heading

OPTION = "trajectory.columns (--columns)"
_OF_SHAPES = (*DIRECTION, *ANGLES, *QUATERNION, *BODY, LENGTH)
_ASSIGNABLE = (
    *AXES,
    "frame",
    "id",
    "type",
    "mol",
    FIBRE,
    PARENT,
    *SIZES,
    *FIRST_END,
    *SECOND_END,
    *_OF_SHAPES,
)
_SPELLINGS = {"fiber": FIBRE, "filament": FIBRE} | dict(zip(FIRST_END, AXES, strict=True))  # of some roles
# The roles that are read as text.
_WORDS = ("type", "typelabel", "element", "species", "name", "number", FIBRE)
_IN_RADIANS = re.compile(r"(?i)rad(ians?)?\W*$")  # the end of the heading of an angle that is not in degrees
_WHERE = "where "  # with a column's name after it, the role of a column that trajectory.where selects by
# The roles that a run uses only with a certain setting, and that setting.
_USED_WITH = {
    **dict.fromkeys(SIZES, "system.shell"),
    "mol": 'trajectory.unit = "molecule"',
    **dict.fromkeys((FIBRE, PARENT), 'trajectory.unit = "fibre"'),
}


def listed_names(request: Request, width: int, place: str) -> list[str] | None:
    """The names of all the columns in lower case, if trajectory.columns is a list of them; otherwise None.

    Raises InputError unless there is one name for each of the `width` columns.
    """
    names = request.settings.columns
    if not isinstance(names, tuple):
        return None
    if len(names) != width:
        raise InputError(
            f"{place}: a row has {width} values, and trajectory.columns has {len(names)} names. Give one for each.",
            key="trajectory.columns",
        )
    return [name.lower() for name in names]


def _assigned(names: Sequence[str], request: Request, place: str) -> Roles:
    """Find the columns that the user chose in trajectory.columns, and return their indices by quantity, such as "x".

    `names` are the file's headings. A vector's first component implies the others: x = "x_um" also takes y_um and z_um,
    if the file has them. The result is empty unless trajectory.columns maps quantities to columns.
    """
    given = request.settings.columns
    roles = {}
    for role, name in given.items() if isinstance(given, dict) else ():
        if _SPELLINGS.get(role, role) not in _ASSIGNABLE:
            raise InputError(
                f"trajectory.columns: '{role}' is no role of a column. {suggest(role, _ASSIGNABLE)}",
                key="trajectory.columns",
            )
        roles[_SPELLINGS.get(role, role)] = chosen_column(name, names, "trajectory.columns", place)
    for vector in (vector for vector in (AXES, SECOND_END, DIRECTION) if vector[0] in roles):
        implied = siblings(roles[vector[0]], names)
        roles = {vector[AXES.index(a)]: at for a, at in implied.items() if at not in roles.values()} | roles
    if len({roles[axis] for axis in AXES if axis in roles}) < len(roles.keys() & AXES):
        raise InputError(
            "trajectory.columns gives one column to two axes. Name one for each.", key="trajectory.columns"
        )
    return roles


def with_assigned(roles: Roles, names: Sequence[str], request: Request, place: str) -> Roles:
    """Merge the user's choice of columns, trajectory.columns, into the choice that a file's reader has made.

    `roles` and the result map each quantity, such as "x" or "radius", to the index of its column. The user's choice
    wins. Warns if that leaves out a z column, or if the user names a quantity that this run does not use.
    """
    given = _assigned(names, request, place)
    replaced = set(SIZES) if given.keys() & SIZES else set()
    if given.keys() & {FIBRE, PARENT} or ("mol" in given and request.settings.unit == "fibre"):
        replaced |= {FIBRE, PARENT}
    if given.keys() >= {"x", "y"}:
        replaced |= {*AXES, *UNWRAPPED, *IMAGES, *SECOND_END}
        if "z" in roles and "z" not in given and roles["z"] not in given.values():
            request.remarks.warn(
                "unused-z-column",
                f"trajectory.columns names no z, so the column '{names[roles['z']]}' is left out. Add it for 3D.",
            )
    for role in (role for role in _unwanted(given, request) if role in given):
        request.remarks.warn(
            "unused-column-role",
            f"The role {role} of trajectory.columns has no effect without {_USED_WITH.get(role, 'a shape.kind')}.",
        )
    kept = {role: at for role, at in roles.items() if role not in replaced and at not in given.values()}
    return given | {role: at for role, at in kept.items() if role not in given}


def _unwanted(roles: Roles, request: Request) -> tuple[str, ...]:
    """The names of the per-particle quantities that this run need not read from a file, such as "mass" or "mol".

    Orientations, image flags and sizes may be among them too. At most one of "radius" and "diameter" is needed.
    """
    size = next((size for size in SIZES if size in roles), None) if request.reads_radii else None
    return (
        *(() if request.wants_molecules else ("mol", *UNWRAPPED, *IMAGES)),
        *(() if request.wants_axes else _OF_SHAPES),
        *(() if request.wants_fibres else (FIBRE, PARENT)),
        *(() if request.wants_masses else ("mass",)),
        *(other for other in SIZES if other != size),
    )


def layout_of(names: Sequence[str], roles: Roles, request: Request, place: str, **options: Any) -> Layout:
    """Build the `Layout`, the instructions for parsing a file's rows, for the columns that this run needs.

    The other columns are reported as unused. `names` are the headings of all the columns, `roles` maps each quantity,
    such as "x", to the index of its column, and `options` are further fields of the `Layout`. Raises InputError if
    there are no coordinates.
    """
    axes = [axis for axis in AXES if axis in roles]
    if not axes or tuple(axes) != AXES[: len(axes)]:
        raise InputError(
            f"{place}: the columns are '{' '.join(names)[:80]}', without coordinates. Write x, y and z too, or name "
            "them with trajectory.columns."
        )
    roles = _with_shapes(names, roles, request, place)
    if request.wants_fibres and roles.keys() & {FIBRE, PARENT}:
        roles = {role: at for role, at in roles.items() if role != "mol"}
        request = replace(request, assumes_spheres=False, may_use_radii=False)
    unwanted = _unwanted(roles, request)
    numbers = {role: at for role, at in roles.items() if role not in (*_WORDS, *unwanted)}
    sizes = tuple(numbers.keys() & SIZES)
    for size in sizes:
        note = f"Each particle's {size} is taken from the column '{names[roles[size]]}'."
        if not request.wants_radii:
            note += " It gives the volume fraction, and is not used for the links without system.shell."
        request.remarks.note("sizes-from-file", note)
    filters = {_WHERE + name: column for name, column in filtered(names, request).items()}
    words = {role: column for role, column in roles.items() if role in _WORDS and role not in unwanted}
    for role in (
        role for role in _USED_WITH if role in roles and role in unwanted and not request.is_a_topology
    ):
        if role not in SIZES or not request.reads_radii:
            request.remarks.note(
                "column-needs-key",
                f"The column '{names[roles[role]]}' is not used without {_USED_WITH[role]}.",
            )
    understood = [at for role, at in roles.items() if role not in _OF_SHAPES or role in numbers]
    name_the_unused(names, {*understood, *filters.values()}, request, OPTION)
    headings = {role: names[at] for role, at in numbers.items()}
    own_units = size_units(headings, request)
    factors = to_one_unit(headings, own_units, request)
    factors |= {
        role: math.degrees(1) for role in ANGLES if role in numbers and _IN_RADIANS.search(names[roles[role]])
    }
    return Layout(
        tuple(names),
        numbers | filters,
        words,
        may_be_missing=tuple(filters),
        may_be_faulty=() if request.wants_radii else sizes,
        factors=factors,
        size_units=own_units,
        **options,
    )


def name_the_unused(names: Sequence[str], used: Collection[int], request: Request, options: str = "") -> None:
    """Tell the user in a note which columns of a trajectory file are not used.

    Also warns if some of them describe a shape while the config assumes spheres. `options` names the settings that
    would choose other columns. Nothing is said if the file only serves as the topology, for its names and bonds.
    """
    unused = [at for at in range(len(names)) if at not in used]
    if request.is_a_topology or not unused:
        return
    has_ends = any(at in used for at in end_roles(names).values())
    if of_shapes := sorted(of_a_shape(names).intersection(unused)) if not has_ends else []:
        request.doubt_the_spheres(f"The file has {labels(names, of_shapes)}")
    for note in about_the_unused(names, unused, options):
        request.remarks.note(note.code, note)


def _with_shapes(names: Sequence[str], roles: Roles, request: Request, place: str) -> Roles:
    """Return `roles`, a map from quantity to column index, with the columns for rods and platelets added.

    Those hold orientations and sizes. They are found by their headings, `names`, if the run needs them, and never
    replace an entry of `roles`. A note names the columns taken, and InputError is raised if a vector lacks a component.
    """
    by_name = shape_roles(names) if request.wants_axes and SECOND_END[0] not in roles else {}
    if roles.keys() & {*DIRECTION, *ANGLES, *QUATERNION}:
        still_open = (LENGTH, *BODY, *(ANGLES if roles.keys() & ANGLES else ()))
        by_name = {role: at for role, at in by_name.items() if role in still_open}
    roles = roles | {
        role: at for role, at in by_name.items() if role not in roles and at not in roles.values()
    }
    count = len(roles.keys() & AXES)
    for what, vector, fewest in (
        ("The rods' other ends", SECOND_END, count),
        ("Axes", DIRECTION, 2),
        ("Axes, by their azimuth from x and their polar angle from z,", ANGLES, 1),
        ("Quaternions, with the scalar first,", QUATERNION, 4),
        ("The extents along each body's own axes", BODY, 3),
    ):
        if not roles.keys() & vector or not (request.wants_axes or vector is SECOND_END):
            continue
        if missing := [role for role in vector[:fewest] if role not in roles]:
            raise InputError(
                f"{place} has no column for {missing[0]}. Name it with trajectory.columns.",
                key="trajectory.columns",
            )
        taken = (names[roles[role]] or f"number {roles[role] + 1}" for role in vector if role in roles)
        request.remarks.note("shape-from-columns", f"{what} are from the columns {', '.join(taken)}.")
    return roles


def filtered(names: Iterable[str], request: Request) -> Roles:
    """Find the columns by whose values the setting trajectory.where selects particles; return their indices by name.

    A name is left out unless it matches exactly one of the headings, `names`.
    """
    names = list(names)
    matches = {name: columns_called(name, names) for name in request.settings.where or ()}
    return {name: columns[0] for name, columns in matches.items() if len(columns) == 1}


def stacked(numbers: Mapping[str, Array], names: Sequence[str]) -> Array | None:
    """Stack the named columns into vectors of shape (particles, coordinates); None if a component is missing.

    Only as many of `names` are taken as the positions have coordinates.
    """
    names = names[: len(numbers.keys() & AXES)]
    return np.column_stack([numbers[name] for name in names]) if numbers.keys() >= set(names) else None


def snapshot_of(rows: Rows, layout: Layout, place: str, **rest: Any) -> Snapshot:
    """Build a `Snapshot` from the parsed rows of one frame.

    Lengths are converted to the unit of the x column, and the two ends of a rod become its centre and its end-to-end
    vector. `rest` sets further fields of the snapshot, or overrules those from the rows.
    """
    numbers = rows.numbers | {role: factor * rows.numbers[role] for role, factor in layout.factors.items()}
    positions = stacked(numbers, AXES)
    spans = None
    assert positions is not None
    if (ends := stacked(numbers, SECOND_END)) is not None:
        positions, spans = (positions + ends) / 2, ends - positions
    vectors = {
        name: np.column_stack([numbers[role] for role in roles if role in numbers])
        for name, roles in (("directions", DIRECTION), ("quaternions", QUATERNION), ("bodies", BODY))
        if roles[0] in numbers
    }
    if ANGLES[0] in numbers:
        vectors["angles"] = np.column_stack([numbers[role] for role in ANGLES if role in numbers])
        vectors["directions"] = _directions(vectors["angles"])
    if FIBRE in rows.words:
        heading = layout.names[layout.words[FIBRE]] or str(layout.words[FIBRE] + 1)
        rest = {"fibres": fibre_numbers(rows.words[FIBRE], heading, place), "fibre_column": heading} | rest
    fields = {
        "spans": spans,
        "lengths": numbers.get(LENGTH),
        "labels": {role: words for role, words in rows.words.items() if role != FIBRE},
        "ids": numbers.get("id"),
        "groups": Groups(numbers["mol"], "molecule ids", zero_may_be_none=True) if "mol" in numbers else None,
        "radii": numbers["diameter"] / 2 if "diameter" in numbers else numbers.get("radius"),
        "masses": numbers.get("mass"),
        "values": {name.removeprefix(_WHERE): numbers[name] for name in layout.may_be_missing},
        "columns": layout.names,
        "length_unit": stated_in_a_heading(layout.names[layout.numbers["x"]]),
        "size_units": layout.size_units,
    }
    snapshot = Snapshot(place, positions, **fields | vectors | rest)  # type: ignore[arg-type]
    return with_trees(snapshot, numbers[PARENT]) if PARENT in numbers else snapshot


def _directions(angles: Array) -> Array:
    """The unit vectors with these azimuths and polar angles, in degrees. An azimuth alone gives one in the plane."""
    azimuth, *polar = np.radians(angles.T)
    in_the_plane = np.column_stack([np.cos(azimuth), np.sin(azimuth)])
    return (
        np.column_stack([np.sin(polar[0])[:, None] * in_the_plane, np.cos(polar[0])])
        if polar
        else in_the_plane
    )
