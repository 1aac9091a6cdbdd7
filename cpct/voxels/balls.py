"""List the balls that fit into a phase, without most of those that larger ones cover.

The ball of a voxel of the phase has that voxel's depth R for its radius. It holds the voxels whose centres are closer
than this, so it reaches up to the nearest voxel outside the phase, and does not include it.

Let a neighbour at the distance h along one axis have a larger ball, of radius R'. The two spheres meet in a plane that
lies a = (R'² − R² − h²)/2h behind the first centre, and the larger ball covers the smaller one up to that plane. What
the neighbours along all axes leave uncovered is a corner behind their planes. If that corner's first voxel is outside
the ball, the ball adds nothing to the local thickness.
"""

import math

import numpy as np

from cpct.model.image import Lattice
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.voxels.depths import ROUNDING, Depths
from cpct.voxels.workers import Workers, stretches


def balls_of(depths: Depths, lattice: Lattice, workers: Workers) -> Array:
    """The balls that hold more than their own voxel and that their neighbours do not cover, the largest first.

    Each is given as one integer: its rank times the number of voxels, plus the index of its centre in the flat image.
    """
    ranks = depths.ranks
    finest = min(lattice.spacing[axis] for axis in lattice.axes.values())
    smallest = int(np.searchsorted(depths.levels, finest * (1 + ROUNDING)))
    spacing = np.array(lattice.spacing, float)

    def search(rows: slice) -> Array:
        balls = np.empty((rows.stop - rows.start) * ranks.shape[2], np.int64)
        count = _list_balls(ranks, depths.levels, spacing, smallest, rows.start, rows.stop, balls)
        return balls[:count].copy()

    balls = np.concatenate(workers.map(search, stretches(ranks.shape[0] * ranks.shape[1], ranks.shape[2])))
    balls.sort()
    return balls[::-1].copy()


@inlined
def _uncovered_from(radius: float, neighbors_radius: float, step: float) -> float:
    """How far behind a ball's centre the first layer of voxels lies that a neighbour's ball may leave uncovered."""
    if neighbors_radius <= radius:
        return 0.0
    plane = (neighbors_radius * neighbors_radius * (1 + ROUNDING) - radius * radius - step * step) / (
        2 * step
    )
    return (math.floor(plane / step) + 1) * step


@kernel
def _list_balls(
    ranks: Array, levels: Array, spacing: Array, smallest: int, first: int, stop: int, balls: Array
) -> int:
    """Write the balls whose centres lie in the rows from `first` to `stop` into `balls`, and return their number."""
    pages, rows, columns = ranks.shape
    count = 0
    for row in range(first, stop):
        z, y = divmod(row, rows)
        for x in range(columns):
            rank = ranks[z, y, x]
            if rank < smallest:
                continue
            radius = levels[rank]
            along_z = levels[max(ranks[max(z - 1, 0), y, x], ranks[min(z + 1, pages - 1), y, x])]
            along_y = levels[max(ranks[z, max(y - 1, 0), x], ranks[z, min(y + 1, rows - 1), x])]
            along_x = levels[max(ranks[z, y, max(x - 1, 0)], ranks[z, y, min(x + 1, columns - 1)])]
            dz = _uncovered_from(radius, along_z, spacing[0])
            dy = _uncovered_from(radius, along_y, spacing[1])
            dx = _uncovered_from(radius, along_x, spacing[2])
            if dz * dz + dy * dy + dx * dx < radius * radius * (1 - ROUNDING):
                balls[count] = rank * ranks.size + row * columns + x
                count += 1
    return count
