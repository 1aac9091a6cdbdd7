"""Random places, directions and rotations within a kernel."""

import math

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.numerics.vectors import Vector, added, cross, dot, length, times
from cpct.sampling.space.random_numbers import uniform

Axes = tuple[Vector, Vector, Vector]  # orthogonal unit vectors
_NO_LENGTH = 1e-9  # a shorter vector has no direction, but for rounding


@inlined
def components(vector: Vector, axes: Axes) -> Vector:
    """The components of a vector along three axes."""
    return dot(vector, axes[0]), dot(vector, axes[1]), dot(vector, axes[2])


@inlined
def along(axes: Axes, amounts: Vector) -> Vector:
    """The vector that has these components along three axes."""
    return added(added(times(amounts[0], axes[0]), times(amounts[1], axes[1])), times(amounts[2], axes[2]))


@inlined
def anywhere(edges: Array, seed: Array) -> Vector:
    """A random point in the rectangular box with these edges."""
    return edges[0, 0] * uniform(seed), edges[1, 1] * uniform(seed), edges[2, 2] * uniform(seed)


@kernel
def random_direction(dimension: int, seed: Array) -> Vector:
    """A unit vector that is uniform on the sphere or the circle (Marsaglia, Ann. Math. Stat. 43, 645)."""
    while True:
        x = 2 * uniform(seed) - 1
        y = 2 * uniform(seed) - 1
        square = x * x + y * y
        if 0 < square < 1:
            break
    if dimension == 2:
        return times(1 / math.sqrt(square), (x, y, 0.0))
    factor = 2 * math.sqrt(1 - square)
    return factor * x, factor * y, 1 - 2 * square


@kernel
def direction_of(vector: Vector, dimension: int, seed: Array) -> Vector:
    """The unit vector along a vector; a random one if that has no length."""
    size = length(vector)
    return times(1 / size, vector) if size > _NO_LENGTH else random_direction(dimension, seed)


@kernel
def random_normal(direction: Vector, dimension: int, seed: Array) -> Vector:
    """A random unit vector at right angles to a unit vector. In 2D it points to the left or to the right."""
    if dimension == 2:
        return times(1.0 if uniform(seed) < 0.5 else -1.0, (-direction[1], direction[0], 0.0))
    while True:
        normal = cross(direction, random_direction(3, seed))
        size = length(normal)
        if size > 0.1:  # a nearly parallel pair would lose digits
            return times(1 / size, normal)


@kernel
def axes_about(first: Vector, dimension: int, seed: Array) -> Axes:
    """Right-handed axes whose first is this unit vector, twisted about it at random in 3D. In 2D the third is z."""
    second = (-first[1], first[0], 0.0) if dimension == 2 else random_normal(first, dimension, seed)
    return first, second, cross(first, second)
