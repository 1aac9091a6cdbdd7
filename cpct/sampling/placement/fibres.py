"""Draw worm-like fibres, piece by piece. `model/fibres.py` has their statistics."""

import math

import numpy as np

from cpct.clusters.bodies import ACUTE
from cpct.clusters.cores import Core, distance, may_be_within
from cpct.errors import InputError
from cpct.model.alignment import leaning
from cpct.model.fibres import pieces_of, stiffness_for
from cpct.model.frame import SEGMENT, Cores
from cpct.model.shapes import Shape
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.numerics.vectors import Vector, added, dot, length, minus, plus, store, times, unit, vector_at
from cpct.sampling.placement.turning import random_direction, random_normal
from cpct.sampling.space.random_numbers import seed_from, uniform

# Points of a hard fibre that lie fewer than so many thicknesses apart along it are close only because they follow each
# other. The tightest turn of a tube takes π/2.
_TIGHTEST_TURN = 2.0
_MOST_DRAWS = 20_000  # of one hard fibre, after which it counts as too curly to avoid itself


def draw_fibres(
    shape: Shape, count: int, dimension: int, hard_diameter: float, rng: np.random.Generator
) -> tuple[Array, Array, Cores]:
    """Draw `count` worm-like fibres of this shape.

    Returns the number of pieces of each, the middles of all pieces as seen from their fibre's centre of mass, and the
    pieces' cores. A fibre with a `hard_diameter` is drawn again until it does not overlap itself.
    """
    assert shape.length and shape.persistence_length
    factors = shape.spread.quantiles(rng.random(count)) if shape.cv else np.ones(count)
    pieces = np.maximum(np.rint(pieces_of(shape, dimension) * factors), 1).astype(np.int64)
    steps = shape.length * factors / pieces
    stiffnesses = stiffness_for(steps / shape.persistence_length, dimension)
    ends = leaning(shape.alignment, dimension).draw(count, rng)
    starts = np.append(0, np.cumsum(pieces))
    middles, axes = np.empty((2, starts[-1], 3))
    turns = np.empty(pieces.max(initial=0))
    if not _draw_all(
        starts, steps, stiffnesses, ends, dimension, hard_diameter, seed_from(rng), middles, axes, turns
    ):
        raise InputError(
            f"Hard fibres with shape.persistence_length = {shape.persistence_length:g} are so curly that one ran "
            f"through itself in each of {_MOST_DRAWS:,} draws. Raise that length, shorten the fibres, or let them "
            'overlap with potential.kind = "ideal".',
            key="shape.persistence_length",
            related_keys=["shape.length"],
        )
    return pieces, middles, Cores(np.full(starts[-1], SEGMENT), axes, np.repeat(steps / 2, pieces))


@kernel
def _draw_all(
    starts: Array,
    steps: Array,
    stiffnesses: Array,
    ends: Array,
    dimension: int,
    hard_diameter: float,
    seed: Array,
    middles: Array,
    axes: Array,
    turns: Array,
) -> bool:
    """Fill in the `middles` and the `axes` of the pieces of each fibre. Returns False if one cannot avoid itself.

    For each fibre, `starts` holds its first row, `steps` the length of a piece, `stiffnesses` its κ, and `ends` the
    direction from its first end to its last. `turns` is scratch space.
    """
    for fibre in range(len(steps)):
        own_middles = middles[starts[fibre] : starts[fibre + 1]]
        own_axes = axes[starts[fibre] : starts[fibre + 1]]
        for draw in range(_MOST_DRAWS + 1):
            if draw == _MOST_DRAWS:
                return False
            span = _wander(stiffnesses[fibre], dimension, seed, own_axes)
            _mirror(own_axes, span, vector_at(ends, fibre))
            _line_up(own_axes, steps[fibre], own_middles)
            if not (
                hard_diameter and _overlaps_itself(own_middles, own_axes, steps[fibre], hard_diameter, turns)
            ):
                break
    return True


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


@kernel
def _overlaps_itself(middles: Array, axes: Array, step: float, hard_diameter: float, turns: Array) -> bool:
    """Whether a fibre comes back to within its hard diameter of itself. `turns` is scratch space."""
    turns[0] = 0.0
    for last in range(1, len(axes)):
        turns[last] = turns[last - 1] + length(minus(vector_at(axes, last), vector_at(axes, last - 1)))
        for earlier in range(last):
            if turns[last] - turns[earlier] < ACUTE:
                break
            apart = minus(vector_at(middles, last), vector_at(middles, earlier))
            too_near = _TIGHTEST_TURN * hard_diameter - (last - earlier - 1) * step
            if _overlap(
                vector_at(axes, earlier), vector_at(axes, last), apart, step, too_near, hard_diameter
            ):
                return True
    return False


@inlined
def _overlap(
    first: Vector, second: Vector, apart: Vector, step: float, too_near: float, hard_diameter: float
) -> bool:
    """Whether two pieces of one fibre, with these directions and the length `step`, are closer than its hard diameter.

    If `too_near` is above 0, so much of their length does not count, since it lies too near along the fibre. It is cut
    from the end of the first, from the start of the second, and from both in halves.
    """
    for share in range(3 if too_near > 0 else 1):
        cut_first = max(too_near, 0.0) * share / 2
        cut_second = max(too_near, 0.0) - cut_first
        a = Core(float(SEGMENT), first, (step - cut_first) / 2)
        b = Core(float(SEGMENT), second, (step - cut_second) / 2)
        between = plus(plus(apart, cut_second / 2, second), cut_first / 2, first)
        may_overlap = min(a.extent, b.extent) >= 0 and may_be_within(a, b, between, hard_diameter)
        if may_overlap and distance(a, b, between, 0.0, math.inf) < hard_diameter:
            return True
    return False
