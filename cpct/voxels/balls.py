"""List the balls that fit into a phase, without most of those that lie inside another.

The ball of a voxel of the phase has that voxel's depth for its radius. It holds the voxels whose centres are closer
than this, so it reaches up to the nearest voxel outside the phase, and does not include it.
"""

import itertools

import numpy as np

from cpct.model.image import Lattice
from cpct.numerics import Array
from cpct.numerics.compiled import kernel
from cpct.voxels.depths import ROUNDING, Depths
from cpct.voxels.workers import Workers, stretches

_LISTED_VOXELS = (
    20_000  # an octant of a ball is compared voxel by voxel up to about this size, which takes 1 ms
)


def balls_of(depths: Depths, lattice: Lattice, workers: Workers) -> Array:
    """The balls that hold more than their own voxel and are not inside a neighbour's ball, the largest first.

    Each is given as one integer: its rank times the number of voxels, plus the index of its centre in the flat image.
    """
    ranks = depths.ranks
    finest = min(lattice.spacing[axis] for axis in lattice.axes.values())
    smallest = int(np.searchsorted(depths.levels, finest * (1 + ROUNDING)))
    enclosing = _enclosing_ranks(depths.levels[smallest:], lattice) + np.int32(smallest)

    def search(rows: slice) -> Array:
        balls = np.empty((rows.stop - rows.start) * ranks.shape[2], np.int64)
        count = _list_balls(ranks, rows.start, rows.stop, smallest, enclosing, balls)
        return balls[:count].copy()

    balls = np.concatenate(workers.map(search, stretches(ranks.shape[0] * ranks.shape[1], ranks.shape[2])))
    balls.sort()
    return balls[::-1].copy()


def _enclosing_ranks(radii: Array, lattice: Lattice) -> Array:
    """For each of the ascending radii, the index of the least that a neighbour's ball needs to hold a ball of it.

    The table is [radius, |dz|, |dy|, |dx|], for the step to the neighbour. A radius that is longer by that step will
    always do. But a small ball has few voxels, and the one farthest from the neighbour often asks for less (Remy and
    Thiel, Image and Vision Computing 23, 167).
    """
    spacing = np.array(lattice.spacing)
    axes = list(lattice.axes.values())
    listed = min((_LISTED_VOXELS * spacing[axes].prod()) ** (1 / len(axes)), radii.max(initial=0.0))
    counts = [int(listed / spacing[axis]) + 1 if axis in axes else 1 for axis in range(3)]
    octant = np.indices(counts).reshape(3, -1).T * spacing
    lengths = np.linalg.norm(octant, axis=1)
    order = np.argsort(lengths)
    octant = octant[order]
    held = np.searchsorted(lengths[order], radii[radii <= listed] * (1 - ROUNDING))
    table = np.empty((len(radii), 2, 2, 2), np.int32)
    for step in itertools.product((0, 1), repeat=3):
        needed = (radii + np.linalg.norm(step * spacing)) * (1 - ROUNDING)
        farthest = np.maximum.accumulate(np.linalg.norm(octant + step * spacing, axis=1))
        needed[: len(held)] = farthest[held - 1] * (1 + ROUNDING)
        # The neighbour's ball must be the larger one, too.
        table[:, step[0], step[1], step[2]] = np.maximum(
            np.searchsorted(radii, needed), np.arange(1, len(radii) + 1)
        )
    return table


@kernel
def _list_balls(ranks: Array, first: int, stop: int, smallest: int, enclosing: Array, balls: Array) -> int:
    """Write the balls whose centres lie in the rows from `first` to `stop` into `balls`, and return their number."""
    pages, rows, columns = ranks.shape
    count = 0
    for row in range(first, stop):
        z = row // rows
        y = row % rows
        for x in range(columns):
            rank = ranks[z, y, x]
            if rank < smallest:
                continue
            is_enclosed = False
            for k in range(max(z - 1, 0), min(z + 2, pages)):
                for j in range(max(y - 1, 0), min(y + 2, rows)):
                    for i in range(max(x - 1, 0), min(x + 2, columns)):
                        is_enclosed |= (
                            ranks[k, j, i] >= enclosing[rank - smallest, k - z & 1, j - y & 1, i - x & 1]
                        )
                    if is_enclosed:
                        break
                if is_enclosed:
                    break
            if not is_enclosed:
                balls[count] = rank * ranks.size + row * columns + x
                count += 1
    return count
