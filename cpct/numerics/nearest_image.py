"""The nearest periodic image of one point to another, in a box that may be tilted."""

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel


@inlined
def _displaced(
    x: float, y: float, z: float, a: float, b: float, c: float, edges: Array
) -> tuple[float, float, float]:
    """The point (x, y, z) moved by a, b and c times the three rows of `edges`."""
    return (
        x + a * edges[0, 0] + b * edges[1, 0] + c * edges[2, 0],
        y + a * edges[0, 1] + b * edges[1, 1] + c * edges[2, 1],
        z + a * edges[0, 2] + b * edges[1, 2] + c * edges[2, 2],
    )


@kernel
def find_nearest_images(
    positions: Array,
    pairs: Array,
    edges: Array,
    inverse: Array,
    periodic: tuple[bool, bool, bool],
    sure_square: float,
    boxes: Array,
    apart: Array,
) -> None:
    """Find the periodic image of each pair's second point that lies nearest to its first.

    Writes the image's displacement in whole boxes to `boxes`, and the vector from the first point to it to `apart`;
    both have the shape (pairs, 3). In a tilted box, rounding the fractional coordinates is sure to find the nearest
    image only within half the least distance between opposite faces, whose square is `sure_square`. Past that, the 26
    surrounding images are tried too.
    """
    for pair in range(len(pairs)):
        for axis in range(positions.shape[1]):
            apart[pair, axis] = positions[pairs[pair, 1], axis] - positions[pairs[pair, 0], axis]
        x, y, z = apart[pair, 0], apart[pair, 1], apart[pair, 2]
        a, b, c = _displaced(0.0, 0.0, 0.0, -x, -y, -z, inverse)
        a, b, c = np.rint(a) * periodic[0], np.rint(b) * periodic[1], np.rint(c) * periodic[2]
        least = np.inf
        for step in range(27):  # the box that rounding gave, then its 26 neighbours
            u, v, w = (step + 1) % 3 - 1, (step // 3 + 1) % 3 - 1, (step // 9 + 1) % 3 - 1
            i, j, k = a + u * periodic[0], b + v * periodic[1], c + w * periodic[2]
            dx, dy, dz = _displaced(x, y, z, i, j, k, edges)
            if dx * dx + dy * dy + dz * dz < least:
                least = dx * dx + dy * dy + dz * dz
                boxes[pair, 0], boxes[pair, 1], boxes[pair, 2] = i, j, k
                apart[pair, 0], apart[pair, 1], apart[pair, 2] = dx, dy, dz
            if least <= sure_square:
                break
