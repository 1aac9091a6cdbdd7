"""From named columns to a snapshot: the role of each by the format and the config, and a word on the rest."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from cpct.errors import InputError, suggest
from cpct.model.units import size_in
from cpct.numerics import Array
from cpct.readers.text.columns import about_the_unused, chosen_column, columns_called, labels
from cpct.readers.text.headings import factor_in, unit_in
from cpct.readers.trajectories.column_names import (
    AXES,
    BODY,
    DIRECTION,
    FIRST_END,
    IMAGES,
    LENGTH,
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
from cpct.readers.trajectories.rows import Layout, Rows
from cpct.readers.trajectories.snapshot import Groups, Request, Snapshot

OPTION = "trajectory.columns (--columns)"
_OF_SHAPES = (*DIRECTION, *QUATERNION, *BODY, LENGTH)
_ASSIGNABLE = (*AXES, "frame", "id", "type", "mol", *SIZES, *FIRST_END, *SECOND_END, *_OF_SHAPES)
_WORDS = ("type", "typelabel", "element", "species", "name", "number")
_LENGTHS = (*AXES, *SECOND_END, *SIZES, LENGTH)
_WHERE = "where "  # before the name of a column in trajectory.where
# What makes a run use a role that it would else pass over.
_USED_WITH = dict.fromkeys(SIZES, "system.shell") | {"mol": 'trajectory.unit = "molecule"'}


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


def _assigned(names: Sequence[str], request: Request, place: str) -> Roles:
    """The roles that the config gives out. x = "x_um" implies y_um and z_um, if they are there."""
    given, roles = request.settings.columns, {}
    for role, name in given.items() if isinstance(given, dict) else ():
        if role not in _ASSIGNABLE:
            raise InputError(
                f"trajectory.columns: '{role}' is no role of a column. {suggest(role, _ASSIGNABLE)}"
            )
        roles[role[0] if role in FIRST_END else role] = chosen_column(
            name, names, "trajectory.columns", place
        )
    for vector in (vector for vector in (AXES, SECOND_END, DIRECTION) if vector[0] in roles):
        implied = siblings(roles[vector[0]], names)
        roles = {vector[AXES.index(a)]: at for a, at in implied.items() if at not in roles.values()} | roles
    if len({roles[axis] for axis in AXES if axis in roles}) < len(roles.keys() & AXES):
        raise InputError("trajectory.columns gives one column to two axes. Name one for each.")
    return roles


def with_assigned(roles: Roles, names: Sequence[str], request: Request, place: str) -> Roles:
    """The format's own choice, overruled by the config's."""
    given = _assigned(names, request, place)
    replaced = set(SIZES) if given.keys() & SIZES else set()
    if given.keys() >= {"x", "y"}:
        replaced |= {*AXES, *UNWRAPPED, *IMAGES, *SECOND_END}
        if "z" in roles and "z" not in given and roles["z"] not in given.values():
            request.remarks.warn(
                f"trajectory.columns names no z, so the column '{names[roles['z']]}' is left out. Add it for 3D."
            )
    for role in (role for role in _unwanted(given, request) if role in given):
        request.remarks.warn(
            f"The role {role} of trajectory.columns has no effect without {_USED_WITH.get(role, 'a shape.kind')}."
        )
    kept = {role: at for role, at in roles.items() if role not in replaced and at not in given.values()}
    return given | {role: at for role, at in kept.items() if role not in given}


def _unwanted(roles: Roles, request: Request) -> tuple[str, ...]:
    """The roles that this run does not need."""
    size = next((size for size in SIZES if size in roles), None) if request.wants_radii else None
    return (
        *(() if request.wants_molecules else ("mol", *UNWRAPPED, *IMAGES)),
        *(() if request.wants_axes else _OF_SHAPES),
        *(() if request.wants_masses else ("mass",)),
        *(other for other in SIZES if other != size),
    )


def layout_of(names: Sequence[str], roles: Roles, request: Request, place: str, **options: Any) -> Layout:
    """How to parse the columns that this run needs. The others are named as unused."""
    axes = [axis for axis in AXES if axis in roles]
    if not axes or tuple(axes) != AXES[: len(axes)]:
        raise InputError(
            f"{place}: the columns are '{' '.join(names)[:80]}', without coordinates. Write x, y and z too, or name "
            "them with trajectory.columns."
        )
    roles = _with_shapes(names, roles, request, place)
    unwanted = _unwanted(roles, request)
    numbers = {role: at for role, at in roles.items() if role not in (*_WORDS, *unwanted)}
    for size in numbers.keys() & SIZES:
        request.remarks.note(
            f"system.shell lies on each particle's {size}, from the column '{names[roles[size]]}'."
        )
    filters = {_WHERE + name: column for name, column in filtered(names, request).items()}
    words = {role: column for role, column in roles.items() if role in _WORDS}
    for role in (
        role for role in _USED_WITH if role in roles and role in unwanted and not request.is_a_topology
    ):
        if role == "mol" or not request.wants_radii:
            request.remarks.note(f"The column '{names[roles[role]]}' is not used without {_USED_WITH[role]}.")
    understood = [at for role, at in roles.items() if role not in _OF_SHAPES or role in numbers]
    name_the_unused(names, {*understood, *filters.values()}, request, OPTION)
    factors = _to_one_unit({role: names[at] for role, at in numbers.items() if role in _LENGTHS}, request)
    return Layout(
        tuple(names), numbers | filters, words, may_be_missing=tuple(filters), factors=factors, **options
    )


def name_the_unused(names: Sequence[str], used: Collection[int], request: Request, options: str = "") -> None:
    """A note for the other columns; a warning for those that speak of a shape, if the config does not."""
    unused = [at for at in range(len(names)) if at not in used]
    if request.is_a_topology or not unused:
        return
    has_ends = any(at in used for at in end_roles(names).values())
    if of_shapes := sorted(of_a_shape(names).intersection(unused)) if not has_ends else []:
        request.doubt_the_spheres(f"The file has {labels(names, of_shapes)}")
    for note in about_the_unused(names, unused, options):
        request.remarks.note(note)


def _to_one_unit(headings: Mapping[str, str], request: Request) -> dict[str, float]:
    """For the lengths whose headings have another unit than x, the factor that converts them to that."""
    scale, unit, factors = request.settings.scale or (), unit_in(headings["x"]), {}
    for role, heading in headings.items():
        own = unit_in(heading)
        if factor_in(heading) and not scale:
            request.remarks.warn(
                f"The factor '{factor_in(heading)}' of '{heading}' was not applied, so d and the box must be in the "
                "unit of the bare numbers. trajectory.scale converts them."
            )
        if own.lower() == unit.lower():
            continue
        is_scaled = len(set(scale)) > 1 and role in (*AXES, *SECOND_END)  # which is the user's own conversion
        size = size_in(own, unit) if own and unit and not is_scaled else None
        if size is None:
            request.remarks.warn(
                f"The columns '{headings['x']}' and '{heading}' may differ in their unit, and were used as they are. "
                "trajectory.scale gives each axis a factor."
            )
        elif size != 1:
            factors[role] = size
            request.remarks.note(
                f"The column '{heading}' was converted to {unit}, the unit of '{headings['x']}'."
            )
    return factors


def _with_shapes(names: Sequence[str], roles: Roles, request: Request, place: str) -> Roles:
    """With the columns that rods and platelets need, by their names, unless they have roles already."""
    found = shape_roles(names) if request.wants_axes and SECOND_END[0] not in roles else {}
    if roles.keys() & {*DIRECTION, *QUATERNION}:
        found = {role: at for role, at in found.items() if role in (LENGTH, *BODY)}
    roles = roles | {role: at for role, at in found.items() if role not in roles and at not in roles.values()}
    count = len(roles.keys() & AXES)
    for what, vector, fewest in (
        ("The rods' other ends", SECOND_END, count),
        ("Axes", DIRECTION, 2),
        ("Quaternions, with the scalar first,", QUATERNION, 4),
        ("The extents along each body's own axes", BODY, 3),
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
    found = {name: columns_called(name, names) for name in request.settings.where or ()}
    return {name: columns[0] for name, columns in found.items() if len(columns) == 1}


def stacked(numbers: Mapping[str, Array], names: Sequence[str]) -> Array | None:
    """The columns of a vector, if there is one for each coordinate."""
    names = names[: len(numbers.keys() & AXES)]
    return np.column_stack([numbers[name] for name in names]) if numbers.keys() >= set(names) else None


def snapshot_of(rows: Rows, layout: Layout, place: str, **rest: Any) -> Snapshot:
    numbers = rows.numbers | {role: factor * rows.numbers[role] for role, factor in layout.factors.items()}
    positions, spans = stacked(numbers, AXES), None
    assert positions is not None
    if (ends := stacked(numbers, SECOND_END)) is not None:
        positions, spans = (positions + ends) / 2, ends - positions
    vectors = {
        name: np.column_stack([numbers[role] for role in roles if role in numbers])
        for name, roles in (("directions", DIRECTION), ("quaternions", QUATERNION), ("bodies", BODY))
        if roles[0] in numbers
    }
    own = {
        "spans": spans,
        "lengths": numbers.get(LENGTH),
        "labels": rows.words,
        "ids": numbers.get("id"),
        "groups": Groups(numbers["mol"], "molecule ids", zero_may_be_none=True) if "mol" in numbers else None,
        "radii": numbers["diameter"] / 2 if "diameter" in numbers else numbers.get("radius"),
        "masses": numbers.get("mass"),
        "values": {name.removeprefix(_WHERE): numbers[name] for name in layout.may_be_missing},
        "columns": layout.names,
    }
    return Snapshot(place, positions, **own | vectors | rest)  # type: ignore[arg-type]
