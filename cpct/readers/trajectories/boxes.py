"""The ways in which a box is written down, each turned into its edges: one vector in each row."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cpct.errors import InputError
from cpct.model.units import size_in
from cpct.numerics import Array

_RIGHT_ANGLE = 1e-6  # a cosine below this is that of a right angle, rounded
_ANGLES = (10.0, 170.0)  # degrees: three numbers between these, after three lengths, are a cell's angles


def vectors_of(box: Any, name: str, columns: int, key: str | None = None) -> Array:
    """The edges of a box that the user gives as one side, a side for each axis, or a vector for each axis.

    Args:
        box: the user's numbers. Four or nine in a flat list are two or three vectors.
        name: what an error calls the box.
        columns: the number of coordinates of the positions, for a box given as one side.
        key: the key of the config that gave the box, if one did.
    """
    try:
        values = np.array(box, float)
    except (TypeError, ValueError):
        values = np.empty(0)
    values = np.full(columns, values.item()) if values.size == 1 else values
    if values.ndim == 1 and len(values) in (4, 9):
        values = values.reshape(round(len(values) ** 0.5), -1)
    is_negative = values.ndim == 1 and (values < 0).any()
    values = np.diag(values) if values.ndim == 1 else values
    if is_negative or values.shape not in ((1, 1), (2, 2), (3, 3)) or not np.isfinite(values).all():
        raise InputError(
            f"{name} cannot be used. Give the side lengths, such as [10, 10, 12], or a vector for each axis.",
            key=key,
        )
    return values


def from_angles(lengths: Sequence[float] | Array, degrees: Sequence[float] | Array) -> Array:
    """The three edge vectors of a cell with the lengths a, b, c and the angles α, β, γ in degrees.

    Each row is an edge: a lies along x, and b in the plane of x and y. An angle to an edge of length 0 means nothing,
    and is taken to be a right one. All entries are nan if any number given is not finite.
    """
    if not np.isfinite([*lengths, *degrees]).all():
        return np.full((3, 3), np.nan)
    cosines = np.cos(np.radians(np.array(degrees, float)))
    for axis in range(3):
        if abs(cosines[axis]) < _RIGHT_ANGLE or not (lengths[axis - 1] and lengths[axis - 2]):
            cosines[axis] = 0.0
    alpha, beta, gamma = cosines
    sine = math.sqrt(1 - gamma**2)
    y = (alpha - beta * gamma) / sine if sine else 0.0
    directions = [[1, 0, 0], [gamma, sine, 0], [beta, y, math.sqrt(max(1 - beta**2 - y**2, 0.0))]]
    return np.array(directions) * np.array(lengths, float)[:, None]


def are_angles(values: Array) -> bool:
    """Whether all the values lie in the range that is plausible for a cell's angles in degrees."""
    return bool(((values > _ANGLES[0]) & (values < _ANGLES[1])).all())


def from_numbers(numbers: Sequence[float]) -> Array | None:
    """The box edges from two or three sides, three sides and three angles, or the nine numbers of three vectors.

    Returns None for any other list of numbers.
    """
    values = np.array(numbers, float)
    if not np.isfinite(values).all():
        return None
    if len(values) in (2, 3) and (values >= 0).all():
        return np.diag(values)
    if len(values) == 6 and (values >= 0).all() and are_angles(values[3:]):
        return from_angles(values[:3], values[3:])
    return values.reshape(3, 3) if len(values) == 9 else None


def in_the_unit_of(positions: str, box: str, place: str) -> float:
    """The factor that converts the lengths of the box to the unit of the positions.

    `positions` and `box` are the names of the two units. The factor is 1 if either is empty.
    """
    if positions.lower() == box.lower() or not (positions and box):
        return 1.0
    if (factor := size_in(box.lower(), positions.lower())) is None:
        raise InputError(
            f"{place}: the positions are in '{positions}' and the box is in '{box}', which cpct cannot convert. Give "
            "the box in the unit of the positions, with trajectory.box (--box)."
        )
    return factor
