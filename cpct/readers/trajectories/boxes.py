"""The ways in which a box is written down, each turned into its edges: one vector in each row."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cpct.errors import InputError
from cpct.model.units import size_in
from cpct.numerics import Array

_RIGHT = 1e-6  # a cosine below this is that of a right angle, rounded
_ANGLES = (10.0, 170.0)  # degrees: three numbers between these, after three lengths, are a cell's angles


def vectors_of(box: Any, key: str, columns: int) -> Array:
    """From one side, a side for each axis, or a vector for each axis."""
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
            f"{key} cannot be used. Give the side lengths, such as [10, 10, 12], or a vector for each axis."
        )
    return values


def from_angles(lengths: Sequence[float] | Array, degrees: Sequence[float] | Array) -> Array:
    """With a along x, and b in the plane of x and y. An angle to an edge without a length means nothing."""
    if not np.isfinite([*lengths, *degrees]).all():
        return np.full((3, 3), np.nan)
    cosines = np.cos(np.radians(np.array(degrees, float)))
    for axis in range(3):
        if abs(cosines[axis]) < _RIGHT or not (lengths[axis - 1] and lengths[axis - 2]):
            cosines[axis] = 0.0
    alpha, beta, gamma = cosines
    sine = math.sqrt(1 - gamma**2)
    y = (alpha - beta * gamma) / sine if sine else 0.0
    directions = [[1, 0, 0], [gamma, sine, 0], [beta, y, math.sqrt(max(1 - beta**2 - y**2, 0.0))]]
    return np.array(directions) * np.array(lengths, float)[:, None]


def are_angles(values: Array) -> bool:
    return bool(((values > _ANGLES[0]) & (values < _ANGLES[1])).all())


def from_numbers(numbers: Sequence[float]) -> Array | None:
    """Of two or three sides, of three sides and their angles, or of three vectors; None for anything else."""
    values = np.array(numbers, float)
    if not np.isfinite(values).all():
        return None
    if len(values) in (2, 3) and (values >= 0).all():
        return np.diag(values)
    if len(values) == 6 and (values >= 0).all() and are_angles(values[3:]):
        return from_angles(values[:3], values[3:])
    return values.reshape(3, 3) if len(values) == 9 else None


def in_the_unit_of(positions: str, box: str, place: str) -> float:
    """The factor that takes the box from its unit to that of the positions."""
    if positions.lower() == box.lower() or not (positions and box):
        return 1.0
    if (factor := size_in(box.lower(), positions.lower())) is None:
        raise InputError(
            f"{place}: the positions are in '{positions}' and the box is in '{box}', which cpct cannot convert. Give "
            "the box in the unit of the positions, with trajectory.box (--box)."
        )
    return factor
