"""Vectors within a kernel. A vector is a tuple of three numbers, with z = 0 in 2D."""

import math

from cpct.numerics import Array
from cpct.numerics.compiled import inlined

Vector = tuple[float, float, float]


@inlined
def vector_at(rows: Array, row: int) -> Vector:
    """The first three columns of one row of an array."""
    return rows[row, 0], rows[row, 1], rows[row, 2]


@inlined
def store(rows: Array, row: int, vector: Vector) -> None:
    """Write a vector into the first three columns of one row of an array."""
    rows[row, 0], rows[row, 1], rows[row, 2] = vector


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    """The vector a + factor·b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def added(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inlined
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def times(factor: float, vector: Vector) -> Vector:
    return factor * vector[0], factor * vector[1], factor * vector[2]


@inlined
def length(vector: Vector) -> float:
    return math.sqrt(dot(vector, vector))


@inlined
def unit(vector: Vector) -> Vector:
    """The vector scaled to the length 1."""
    return times(1 / length(vector), vector)
