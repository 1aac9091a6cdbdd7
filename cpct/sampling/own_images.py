"""Keep a hard particle clear of its own periodic images, which it can reach if it is longer than the box.

Whether it overlaps one depends on its size, conformation and direction, but not on its place.
"""

import math

from cpct.clusters.cores import Core, distance, support
from cpct.errors import InputError
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.numerics.vectors import Vector, added


@kernel
def depth_in_images(a: Core, b: Core, apart: Vector, edges: Array, contact: float) -> float:
    """How deeply the core a overlaps the periodic images of the core b, not counting b itself; 0 if it does not.

    `apart` is the vector from a to b, and `contact` their least allowed distance. The box with these `edges` is
    rectangular.
    """
    deepest = 0.0
    x_side, y_side, z_side = edges[0, 0], edges[1, 1], edges[2, 2]
    x_begin, x_end = _boxes_in_reach(a, b, (1.0, 0.0, 0.0), apart[0], x_side, contact)
    y_begin, y_end = _boxes_in_reach(a, b, (0.0, 1.0, 0.0), apart[1], y_side, contact)
    z_begin, z_end = _boxes_in_reach(a, b, (0.0, 0.0, 1.0), apart[2], z_side, contact)
    for x in range(x_begin, x_end):
        for y in range(y_begin, y_end):
            for z in range(z_begin, z_end):
                if x or y or z:
                    to_the_image = added(apart, (x * x_side, y * y_side, z * z_side))
                    deepest = max(deepest, contact - distance(a, b, to_the_image, 0.0, contact))
    return deepest


@inlined
def _boxes_in_reach(
    a: Core, b: Core, direction: Vector, apart: float, side: float, contact: float
) -> tuple[int, int]:
    """The range of whole boxes by which b can be displaced along one axis, and still be near enough to overlap a.

    Returns the first number and that after the last. The side is 0 for the third axis of a plane.
    """
    if side == 0:
        return 0, 1
    reach = support(a, direction) + support(b, direction) + contact
    return math.ceil((-reach - apart) / side), math.floor((reach - apart) / side) + 1


def box_too_short() -> InputError:
    """The error for hard particles that overlap their own images however they may turn."""
    return InputError(
        "The box is shorter than some of the hard particles, and those cannot turn so that they keep clear of their "
        "own periodic images. Raise simulation.particles.",
        key="simulation.particles",
    )
