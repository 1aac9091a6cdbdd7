"""A fast histogram of the pair distances in a simulation's box.

A fit counts about a hundred pairs for each particle in every sample, and needs nothing of a pair but its distance. The
general search of `clusters/` also lists the pair's particles and their periodic image, which takes longer than the
moves between two samples.

The box is cut into tubes along x that are at least as wide as the longest distance. The particles of a tube are sorted
along it, between their periodic images on either side. So those near any point lie side by side in memory.
"""

import math
from typing import NamedTuple

import numpy as np

from cpct.model.frame import Frame
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel, signed, unsigned
from cpct.numerics.lanes import WIDTH, append, first_lanes, load, square_of, store

_GUIDES_PER_BIN = 32  # with so many entries, the look-up table nearly always names the right bin at once
_PARTICLES_PER_SLICE = 2  # a tube is sorted into slices that hold about so many
_BOXES = 3  # the length of a tube: the box, and its image on either side
# The steps along y and z to the tubes in which a particle looks for partners. They are half of those around it, so that
# each pair is found once. 1D has only the first, and 2D the first two.
_STEPS = np.array([(0, 0), (1, 0), (-1, 1), (0, 1), (1, 1)])
_TUBES_SEARCHED = {1: 1, 2: 2, 3: 5}


class SquaredBins(NamedTuple):
    """Bins of distance from 0 on, with a look-up table, the guide, that finds the bin of a squared distance."""

    ends: Array  # the square of each bin's upper edge
    guide: Array  # the bin at each of many evenly spaced squares
    scale: float  # the entries of the guide in a unit of squared length

    @classmethod
    def up_to(cls, ends: Array) -> "SquaredBins":
        """Make the bins that end at these rising distances."""
        squares = ends**2
        scale = float(_GUIDES_PER_BIN * len(ends) / squares[-1])
        # Each entry is for a square a little too small, so that rounding cannot take it past the right bin.
        guide = np.searchsorted(squares, np.arange(_GUIDES_PER_BIN * len(ends) + 1) / scale * (1 - 1e-12))
        return cls(squares, guide.astype(np.uint32), scale)


class _Tubes(NamedTuple):
    """The particles of a periodic box, sorted by tube and by slice within the tube. All is held in three dimensions."""

    sides: tuple[float, float, float]  # of the box
    shape: tuple[int, int, int]  # the slices in one box along x, and the tubes along y and along z
    columns: Array  # (3, entries + WIDTH): x, y and z of the particles and their images
    starts: Array  # the first entry of each slice, and the end


def distance_histogram(frame: Frame, bins: SquaredBins) -> Array:
    """Count the pairs of a frame in each of these bins of distance.

    The box is periodic and upright, and at least twice as wide as the longest distance.
    """
    particles, dimension = frame.positions.shape
    reach = math.sqrt(bins.ends[-1])
    # An axis past the box's dimension has one tube, at the coordinate 0.
    x_side, y_side, z_side = (*frame.box.heights.tolist(), reach, reach)[:3]
    along_y = int(y_side / reach)
    along_z = int(z_side / reach)
    slices = math.ceil(particles / (along_y * along_z * _PARTICLES_PER_SLICE))
    tubes = _Tubes(
        (x_side, y_side, z_side),
        (slices, along_y, along_z),
        np.empty((3, _BOXES * particles + WIDTH)),
        np.zeros(_BOXES * slices * along_y * along_z + 2, np.int32),
    )
    tubes.columns[:, -WIDTH:] = 0.0
    points = np.zeros((3, particles))
    points[:dimension] = frame.positions.T
    _sort(points, np.empty(particles, np.int32), tubes)
    room = WIDTH * (int(np.diff(tubes.starts[:: _BOXES * slices]).max()) + 1)
    counts = np.zeros(len(bins.ends), np.int64)
    _count(
        tubes, _STEPS[: _TUBES_SEARCHED[dimension]], bins, np.empty(room), np.empty(room, np.int32), counts
    )
    return counts


@kernel
def _sort(points: Array, homes: Array, tubes: _Tubes) -> None:
    """Wrap the `points`, of shape (3, particles), into the box, and fill `tubes` with them by a counting sort.

    `homes` is scratch space. `tubes.starts` has one entry to spare, because its entries move down by one place.
    """
    slices = tubes.shape[0]
    ends = tubes.starts[1:]
    homes[:] = 0
    for axis in (2, 1, 0):
        side = tubes.sides[axis]
        count = tubes.shape[axis]
        stride = count if axis else _BOXES * count
        for i in range(unsigned(len(homes))):
            points[axis, i] -= np.floor(points[axis, i] / side) * side
            homes[i] = homes[i] * stride + min(int(points[axis, i] * count / side), count - 1)
    for i in range(unsigned(len(homes))):
        for box in range(_BOXES):
            ends[unsigned(homes[i] + box * slices + 1)] += 1
    for index in range(unsigned(len(ends))):
        ends[index] += tubes.starts[index]
    for i in range(unsigned(len(homes))):
        for box in range(_BOXES):
            home = unsigned(homes[i] + box * slices)
            entry = unsigned(ends[home])
            tubes.columns[0, entry] = points[0, i] + box * tubes.sides[0]
            tubes.columns[1, entry] = points[1, i]
            tubes.columns[2, entry] = points[2, i]
            ends[home] += 1


@kernel
def _count(
    tubes: _Tubes, steps: Array, bins: SquaredBins, squares: Array, near: Array, counts: Array
) -> None:
    """Add each pair within the `bins` to the histogram `counts`. `squares` and `near` are scratch space.

    For speed, eight consecutive particles of a tube search together. Their squared distances from each candidate go
    into `squares` without a branch, and `near` lists those that are then counted.
    """
    slices, along_y, along_z = tubes.shape
    x_side, y_side, z_side = tubes.sides
    xs, ys, zs = tubes.columns[0], tubes.columns[1], tubes.columns[2]
    limit = bins.ends[-1]
    slices_per_length = slices / x_side
    margin = math.ceil(math.sqrt(limit) * slices_per_length)  # the most slices between two partners
    for tube in range(along_y * along_z):
        own = tubes.starts[_BOXES * slices * tube :]
        for row in range(len(steps)):
            boxes_y, other_y = divmod(tube % along_y + steps[row, 0], along_y)
            boxes_z, other_z = divmod(tube // along_y + steps[row, 1], along_z)
            theirs = tubes.starts[_BOXES * slices * (other_y + along_y * other_z) :]
            for first in range(own[slices], own[2 * slices], WIDTH):
                members = min(own[2 * slices] - first, WIDTH)
                x = load(xs, first)
                y = load(ys, first) - boxes_y * y_side
                z = load(zs, first) - boxes_z * z_side
                low = max(int(xs[first] * slices_per_length) - margin, 0)
                high = min(int(xs[first + members - 1] * slices_per_length) + margin + 1, _BOXES * slices)
                # In its own tube, a particle looks only ahead.
                begin = signed(theirs[low]) if row else first + 1
                found = 0
                tried = 0
                for other in range(unsigned(begin), unsigned(theirs[high])):
                    eight = square_of(x - xs[other], y - ys[other], z - zs[other])
                    lanes = first_lanes(members if row else min(signed(other) - first, members))
                    store(squares, tried, eight)
                    found = append(near, found, tried, (eight < limit) & lanes)
                    tried += WIDTH
                _tally(squares, near, found, bins, counts)


@inlined
def _tally(squares: Array, near: Array, found: int, bins: SquaredBins, counts: Array) -> None:
    """Add to the histogram `counts` those `squares` that the first `found` entries of `near` list."""
    for pair in range(unsigned(found)):
        square = squares[unsigned(near[pair])]
        index = unsigned(bins.guide[unsigned(int(square * bins.scale))])
        while square >= bins.ends[index]:
            index += unsigned(1)
        counts[index] += 1
