"""How deep each voxel lies in the phase, or how far outside it: the exact Euclidean distance transform, with a sign.

The depth of a voxel of the phase is the distance from its centre to the nearest centre outside the phase. That of any
other voxel is minus the distance to the nearest centre in the phase. The image's edge is no wall, and along a periodic
axis the nearest image counts.

A squared distance is a sum over the axes, so its minimum is found one axis after the other, as the lower envelope of
parabolas along each line (Felzenszwalb and Huttenlocher, Theory of Computing 8, 415).
"""

from typing import NamedTuple

import numpy as np

from cpct.model.image import Lattice
from cpct.numerics import Array
from cpct.numerics.compiled import kernel
from cpct.voxels.workers import Workers, stretches

ROUNDING = 1e-13  # squared distances closer than this share differ only by rounding, as 25·0.2² and 4·0.5² do
_FAR = 1e300  # the squared distance of a voxel that has not yet seen one of the other kind


class Depths(NamedTuple):
    """The depths of an image's voxels. Few different ones occur on a lattice, so each voxel holds only an index."""

    levels: Array  # the depths that occur, ascending; none is 0
    ranks: Array  # int32 [z, y, x]: the index of each voxel's depth in `levels`

    @property
    def surface(self) -> int:
        """The lowest rank in the phase."""
        return int(np.searchsorted(self.levels, 0.0))


def depths_of(mask: Array, lattice: Lattice, workers: Workers) -> Depths:
    """Find the depth of each voxel of a mask [z, y, x] that is neither full nor empty."""
    squares = np.where(mask, _FAR, -_FAR)
    steps = lattice.dimension + 2
    for step, axis in enumerate(lattice.axes.values()):
        _transform_along(axis, squares, lattice, workers.step(step, steps))
    flat = squares.reshape(-1)
    pieces = stretches(len(flat))
    found = workers.step(steps - 2, steps).map(lambda piece: np.unique(flat[piece]), pieces)
    levels = np.unique(np.concatenate(found))
    del found
    levels = levels[np.diff(levels, prepend=-np.inf) > ROUNDING * np.abs(levels)]
    ranks = np.empty(len(flat), np.int32)

    def rank(piece: slice) -> None:
        ranks[piece] = np.searchsorted(levels[1:], flat[piece], "right")

    workers.step(steps - 1, steps).map(rank, pieces)
    return Depths(np.sign(levels) * np.sqrt(np.abs(levels)), ranks.reshape(mask.shape))


def _transform_along(axis: int, squares: Array, lattice: Lattice, workers: Workers) -> None:
    """Lower the signed squared distances in place, by letting each voxel look along one more axis."""
    length = squares.shape[axis]
    lines = squares.reshape(int(np.prod(squares.shape[:axis])), length, -1).transpose(0, 2, 1)
    margin = length // 2 if lattice.periodic[axis] else 0

    def transform(bundle: tuple[slice, slice]) -> None:
        # The first copy reads memory in its order, which makes the second one fast.
        values = lines[bundle].copy("K").copy("C")
        scratch = np.empty((3, length + 2 * margin + 1))
        _lower_envelopes(values.reshape(-1, length), lattice.spacing[axis] ** 2, margin, *scratch)
        lines[bundle] = values

    bundles = [
        (outer, inner)
        for outer in stretches(len(lines), length * lines.shape[1])
        for inner in stretches(lines.shape[1], length)
    ]
    workers.map(transform, bundles)


@kernel
def _lower_envelopes(
    lines: Array, step: float, margin: int, sites: Array, heights: Array, starts: Array
) -> None:
    """Replace each f(i) by the least f(j) + step·(i − j)² along its line, where f is 0 at voxels of the other kind.

    `lines` holds f for the phase and −f for the rest. A periodic line is continued by `margin` voxels at each end. The
    last three arrays are room for the parabolas of the envelope: their j, their f(j), and from where each is lowest.
    """
    length = lines.shape[1]
    for index in range(len(lines)):
        line = lines[index]
        for sign in (1.0, -1.0):
            count = 0
            for site in range(-margin, length + margin):
                height = sign * line[site - length if site >= length else site]
                if height >= _FAR:
                    continue
                if height < 0:
                    height = 0.0
                    # For speed: of a stretch of voxels of the other kind, only the ends can be the nearest.
                    if 0 < site < length - 1 and sign * line[site - 1] < 0 and sign * line[site + 1] < 0:
                        continue
                start = -_FAR
                while count > 0:
                    last = sites[count - 1]
                    start = (site + last + (height - heights[count - 1]) / (step * (site - last))) / 2
                    if start > starts[count - 1]:
                        break
                    count -= 1
                sites[count] = site
                heights[count] = height
                starts[count] = start
                count += 1
            if count == 0:
                continue
            starts[count] = _FAR
            lowest = 0
            for site in range(length):
                if sign * line[site] > 0:
                    while starts[lowest + 1] < site:
                        lowest += 1
                    apart = site - sites[lowest]
                    line[site] = sign * (heights[lowest] + step * apart * apart)
