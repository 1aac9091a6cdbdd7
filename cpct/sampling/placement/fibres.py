"""Draw worm-like fibres, piece by piece. `model/fibres.py` has their statistics."""

import math

import numpy as np

from cpct.model.alignment import leaning
from cpct.model.fibres import pieces_of, stiffness_for
from cpct.model.frame import SEGMENT, Cores
from cpct.model.shapes import Shape
from cpct.numerics import Array
from cpct.numerics.compiled import kernel
from cpct.numerics.vectors import Vector, added, dot, minus, plus, store, times, unit, vector_at
from cpct.sampling.placement.turning import random_direction, random_normal
from cpct.sampling.space.random_numbers import seed_from, uniform


def draw_fibres(
    shape: Shape, count: int, dimension: int, rng: np.random.Generator
) -> tuple[Array, Array, Cores]:
    """Draw `count` worm-like fibres of this shape. They do not avoid themselves, which would stiffen them.

    Returns the number of pieces of each, the middles of all pieces as seen from their fibre's centre of mass, and the
    pieces' cores.
    """
    assert shape.length and shape.persistence_length
    factors = shape.spread.quantiles(rng.random(count)) if shape.cv else np.ones(count)
    pieces = np.maximum(np.rint(pieces_of(shape, dimension) * factors), 1).astype(np.int64)
    steps = shape.length * factors / pieces
    stiffnesses = stiffness_for(steps / shape.persistence_length, dimension)
    ends = leaning(shape.alignment, dimension).draw(count, rng)
    starts = np.append(0, np.cumsum(pieces))
    middles, axes = np.empty((2, starts[-1], 3))
    _draw_all(starts, steps, stiffnesses, ends, dimension, seed_from(rng), middles, axes)
    return pieces, middles, Cores(np.full(starts[-1], SEGMENT), axes, np.repeat(steps / 2, pieces))


@kernel
def _draw_all(
    starts: Array,
    steps: Array,
    stiffnesses: Array,
    ends: Array,
    dimension: int,
    seed: Array,
    middles: Array,
    axes: Array,
) -> None:
    """Fill in the `middles` and the `axes` of the pieces of each fibre.

    For each fibre, `starts` holds its first row, `steps` the length of a piece, `stiffnesses` its κ, and `ends` the
    direction from its first end to its last.
    """
    for fibre in range(len(steps)):
        own_axes = axes[starts[fibre] : starts[fibre + 1]]
        span = _wander(stiffnesses[fibre], dimension, seed, own_axes)
        _mirror(own_axes, span, vector_at(ends, fibre))
        _line_up(own_axes, steps[fibre], middles[starts[fibre] : starts[fibre + 1]])


@kernel
def _bend(stiffness: float, dimension: int, seed: Array) -> float:
    """Draw 1 − cos θ for an angle θ with the weight exp(κ·cos θ), where κ is the stiffness.

    In 3D that is an exponential distribution, cut off at 2. In 2D, θ is proposed with the weight exp(−2κ·θ²/π²), which
    is never the smaller one, or else evenly, and accepted by the ratio of the weights.
    """
    if dimension == 3:
        return -math.log1p(uniform(seed) * math.expm1(-2 * stiffness)) / stiffness
    while True:
        angle = math.pi * uniform(seed)
        proposed = 0.0  # −ln of the weight with which the angle was proposed
        if stiffness > 1:
            proposed = (
                -math.log1p(-uniform(seed)) * math.cos(angle) ** 2
            )  # half the square of a normal number
            angle = math.pi * math.sqrt(proposed / (2 * stiffness))
        bend = 2 * math.sin(angle / 2) ** 2
        if angle <= math.pi and uniform(seed) < math.exp(proposed - stiffness * bend):
            return bend


@kernel
def _wander(stiffness: float, dimension: int, seed: Array, axes: Array) -> Vector:
    """Fill `axes` with the directions of successive pieces, of which the first is random, and return their sum."""
    axis = random_direction(dimension, seed)
    span = axis
    store(axes, 0, axis)
    for piece in range(1, len(axes)):
        bend = min(_bend(stiffness, dimension, seed), 2.0)
        sideways = times(math.sqrt(bend * (2 - bend)), random_normal(axis, dimension, seed))
        axis = unit(plus(sideways, 1 - bend, axis))
        span = added(span, axis)
        store(axes, piece, axis)
    return span


@kernel
def _mirror(axes: Array, span: Vector, wanted: Vector) -> None:
    """Reflect the directions of a fibre's pieces so that their sum, `span`, points along the unit vector `wanted`.

    A worm-like fibre is as likely as its mirror image, so this serves as a rotation.
    """
    normal = minus(unit(span), wanted)
    square = dot(normal, normal)
    if square > 0:
        for piece in range(len(axes)):
            axis = vector_at(axes, piece)
            store(axes, piece, plus(axis, -2 * dot(axis, normal) / square, normal))


@kernel
def _line_up(axes: Array, step: float, middles: Array) -> None:
    """Put pieces of the length `step` and these directions end to end, with their centre of mass at the origin."""
    point = total = (0.0, 0.0, 0.0)
    for piece in range(len(axes)):
        middle = plus(point, step / 2, vector_at(axes, piece))
        point = plus(point, step, vector_at(axes, piece))
        total = added(total, middle)
        store(middles, piece, middle)
    for piece in range(len(axes)):
        store(middles, piece, plus(vector_at(middles, piece), -1 / len(axes), total))
