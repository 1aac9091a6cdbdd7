"""The bottleneck and the gap of a phase along each axis.

Both come from one number, the critical depth: the greatest at which the voxels that lie at least so deep still span.
If it is positive, the phase can be eroded so far, and twice it is the bottleneck. If it is negative, the phase has to
be dilated, and twice its magnitude is the gap.
"""

import numpy as np

from cpct.model.image import Lattice, Neighbors
from cpct.numerics import Array
from cpct.voxels.labels import bit_of, spanned_axes


def critical_ranks(ranks: Array, lattice: Lattice, neighbors: Neighbors, guess: int) -> Array:
    """For each of x, y and z, the highest rank such that the voxels of that rank or a higher one span or wrap.

    The search goes out from `guess` in doubling steps, and then bisects. Each labelling narrows it for all axes.
    """
    bits = np.array([bit_of(axis) for axis in lattice.axes.values()])
    spanning = np.full(len(bits), ranks.min())  # the highest rank that is known to span
    broken = np.full(len(bits), ranks.max() + 1)  # the lowest that is known not to
    for axis in range(len(bits)):
        while broken[axis] - spanning[axis] > 1:
            middle = (spanning[axis] + broken[axis]) // 2
            if spanning[axis] >= guess:
                trial = min(2 * spanning[axis] - guess + 1, middle)
            elif broken[axis] <= guess:
                trial = max(2 * broken[axis] - guess - 1, middle)
            else:
                trial = guess
            does_span = spanned_axes(ranks >= int(trial), lattice, neighbors) & bits > 0
            spanning[does_span] = np.maximum(spanning[does_span], trial)
            broken[~does_span] = np.minimum(broken[~does_span], trial)
    return spanning
