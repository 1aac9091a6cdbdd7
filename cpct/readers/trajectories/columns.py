"""From named columns to a snapshot: what the format takes for each role, and what the config says instead."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from cpct.errors import InputError, suggest
from cpct.numerics import Array
from cpct.readers.tables.names import bare
from cpct.readers.trajectories.axis_columns import (
    DIRECTION,
    FIRST_END,
    LENGTH,
    QUATERNION,
    SECOND_END,
    axis_roles,
)
from cpct.readers.trajectories.rows import Layout, Rows
from cpct.readers.trajectories.snapshot import Groups, Request, Snapshot

Roles = dict[str, int]  # the column of each, from 0

AXES = ("x", "y", "z")
UNWRAPPED, IMAGES = ("xu", "yu", "zu"), ("ix", "iy", "iz")
SIZES = ("radius", "diameter")
_OF_SHAPES = (*DIRECTION, *QUATERNION, LENGTH)
_ASSIGNABLE = (*AXES, "frame", "id", "type", "mol", *SIZES, *FIRST_END, *SECOND_END, *_OF_SHAPES)
_WORDS = ("type", "typelabel", "element", "species", "name", "number")
_OF_MOLECULES = ("mol", *UNWRAPPED, *IMAGES)
_WHERE = "where "  # before the name of a column in trajectory.where


def column_named(name: str, names: Sequence[str]) -> int | None:
    """In any letter case and spacing; or else, if only one fits, without its unit and punctuation."""
    for plain in (lambda text: "".join(text.lower().split()), bare):
        found = [index for index, own in enumerate(names) if plain(own) == plain(name) != ""]
        if len(found) == 1 or (found and plain is not bare):
            return found[0]
        if bare(name) != name.lower():  # x (px) must not stand in for x (µm)
            break
    return None


def listed_names(request: Request, width: int, place: str) -> list[str] | None:
    """The names of all the columns, if the config lists them."""
    names = request.settings.columns
    if not isinstance(names, tuple):
        return None
    if len(names) != width:
        raise InputError(
            f"{place}: a row has {width} values, and trajectory.columns has {len(names)} names. Give one for each."
        )
    return [name.lower() for name in names]


def assigned(names: Sequence[str], request: Request, place: str) -> Roles:
    """The roles that the config gives out. x = "x_um" implies y_um and z_um, if they are there."""
    given, roles = request.settings.columns, {}
    for role, name in given.items() if isinstance(given, dict) else ():
        if role not in _ASSIGNABLE:
            raise InputError(
                f"trajectory.columns: '{role}' is no role of a column. {suggest(role, _ASSIGNABLE)}"
            )
        column = name - 1 if isinstance(name, int) else column_named(name, names)
        if column is None or column >= len(names):
            advice = suggest(str(name), filter(None, names)) if any(names) else f"Give 1 to {len(names)}."
            raise InputError(f"trajectory.columns: {place} has no column '{name}'. {advice}")
        roles[role[0] if role in FIRST_END else role] = column
    for vector in (vector for vector in (AXES, SECOND_END, DIRECTION) if vector[0] in roles):
        implied = siblings(roles[vector[0]], names)
        roles = {vector[AXES.index(a)]: at for a, at in implied.items() if at not in roles.values()} | roles
    if len({roles[axis] for axis in AXES if axis in roles}) < len(roles.keys() & AXES):
        raise InputError("trajectory.columns gives one column to two axes. Name one for each.")
    return roles


def siblings(x: int, names: Sequence[str]) -> Roles:
    """A column of x, and those whose names differ from its name in the letter of the axis alone."""
    names, found = [name.lower().strip() for name in names], {"x": x}
    for at in (at for at, letter in enumerate(names[x]) if letter == "x"):
        for axis in "yz":
            if (name := names[x][:at] + axis + names[x][at + 1 :]) in names:
                found.setdefault(axis, names.index(name))
    return found


def with_assigned(roles: Roles, names: Sequence[str], request: Request, place: str) -> Roles:
    """The format's own choice, overruled by the config's."""
    given = assigned(names, request, place)
    replaced = set(SIZES) if given.keys() & SIZES else set()
    if given.keys() >= {"x", "y"}:
        replaced |= {*AXES, *UNWRAPPED, *IMAGES, *SECOND_END}
        if "z" in roles and "z" not in given and roles["z"] not in given.values():
            request.remarks.warn(
                f"trajectory.columns names no z, so the column '{names[roles['z']]}' is left out. Add it for 3D."
            )
    kept = {role: at for role, at in roles.items() if role not in replaced and at not in given.values()}
    return given | {role: at for role, at in kept.items() if role not in given}


def layout_of(names: Sequence[str], roles: Roles, request: Request, place: str, **options: Any) -> Layout:
    """Of the columns that are wanted."""
    axes = [axis for axis in AXES if axis in roles]
    if not axes or tuple(axes) != AXES[: len(axes)]:
        raise InputError(
            f"{place}: the columns are '{' '.join(names)[:80]}', without coordinates. Write x, y and z too, or name "
            "them with trajectory.columns."
        )
    unwanted = (
        *(() if request.wants_molecules else _OF_MOLECULES),
        *(() if request.wants_axes else _OF_SHAPES),
        *(() if request.wants_masses else ("mass",)),
    )
    roles = _with_shapes(names, roles, request, place)
    size = next((size for size in SIZES if size in roles), None) if request.wants_radii else None
    if size:
        request.remarks.note(
            f"system.shell lies on each particle's {size}, from the column '{names[roles[size]]}'."
        )
    numbers = {
        role: column
        for role, column in roles.items()
        if role not in (*_WORDS, *unwanted) and (role not in SIZES or role == size)
    }
    filters = {_WHERE + name: column for name, column in filtered(names, request).items()}
    words = {role: column for role, column in roles.items() if role in _WORDS}
    return Layout(tuple(names), numbers | filters, words, may_be_missing=tuple(filters), **options)


def _with_shapes(names: Sequence[str], roles: Roles, request: Request, place: str) -> Roles:
    """With the columns that rods and platelets need, by their names, unless they have roles already."""
    found = axis_roles(names) if request.wants_axes and SECOND_END[0] not in roles else {}
    if roles.keys() & {*DIRECTION, *QUATERNION}:
        found = {role: at for role, at in found.items() if role == LENGTH}
    roles = roles | {role: at for role, at in found.items() if role not in roles and at not in roles.values()}
    count = len(roles.keys() & AXES)
    for what, vector, fewest in (
        ("The rods' other ends", SECOND_END, count),
        ("Axes", DIRECTION, 2),
        ("Quaternions, with the scalar first,", QUATERNION, 4),
    ):
        if not roles.keys() & vector or not (request.wants_axes or vector is SECOND_END):
            continue
        if missing := [role for role in vector[:fewest] if role not in roles]:
            raise InputError(f"{place} has no column for {missing[0]}. Name it with trajectory.columns.")
        taken = (names[roles[role]] or f"number {roles[role] + 1}" for role in vector if role in roles)
        request.remarks.note(f"{what} are from the columns {', '.join(taken)}.")
    return roles


def filtered(names: Iterable[str], request: Request) -> Roles:
    """Of the columns that trajectory.where names, those that are among these."""
    names = list(names)
    found = {name: column_named(name, names) for name in request.settings.where or ()}
    return {name: column for name, column in found.items() if column is not None}


def stacked(numbers: Mapping[str, Array], names: Sequence[str]) -> Array | None:
    """The columns of a vector, if there is one for each coordinate."""
    names = names[: len(numbers.keys() & AXES)]
    return np.column_stack([numbers[name] for name in names]) if numbers.keys() >= set(names) else None


def snapshot_of(rows: Rows, layout: Layout, place: str, **rest: Any) -> Snapshot:
    numbers, positions = rows.numbers, stacked(rows.numbers, AXES)
    assert positions is not None
    spans = None
    if (ends := stacked(numbers, SECOND_END)) is not None:
        positions, spans = (positions + ends) / 2, ends - positions
    directions, quaternions = (
        [numbers[role] for role in own if role in numbers] for own in (DIRECTION, QUATERNION)
    )
    own = {
        "spans": spans,
        "directions": np.column_stack(directions) if directions else None,
        "quaternions": np.column_stack(quaternions) if quaternions else None,
        "lengths": numbers.get(LENGTH),
        "labels": rows.words,
        "ids": numbers.get("id"),
        "groups": Groups(numbers["mol"], "molecule ids", zero_may_be_none=True) if "mol" in numbers else None,
        "radii": numbers["diameter"] / 2 if "diameter" in numbers else numbers.get("radius"),
        "masses": numbers.get("mass"),
        "values": {name.removeprefix(_WHERE): numbers[name] for name in layout.may_be_missing},
        "columns": layout.names,
    }
    return Snapshot(place, positions, **own | rest)  # type: ignore[arg-type]
