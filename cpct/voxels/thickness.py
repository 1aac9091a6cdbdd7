"""The local thickness of a phase: at each voxel, the diameter of the largest ball that holds it and lies in the phase.

This is the definition of Hildebrand and Rüegsegger (J. Microsc. 185, 67), with the balls of `balls.py`. They are
painted from the largest down, so the first to reach a voxel settles it. A tree of boxes shrinks around the voxels
that are still blank, which lets a large ball pass over all that is done.
"""

from typing import NamedTuple

import numpy as np

from cpct.model.image import Lattice
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.voxels.balls import balls_of
from cpct.voxels.depths import ROUNDING, Depths
from cpct.voxels.labels import tally
from cpct.voxels.parts import Part, jackknife_error, ratio, with_and_without
from cpct.voxels.workers import Workers

_MOST_ROWS = 300  # of the table, which is plenty for a plot
_LEAF_VOXELS = 32  # in the smallest boxes of the tree; smaller ones take more memory, and are no faster
_BEYOND = 1 << 30  # more voxels than any axis has


class Thickness(NamedTuple):
    """The distribution of the local thickness over the voxels of a phase."""

    # For each diameter, the fraction of the phase that is at least so thick, and its error.
    table: dict[str, Array]
    mean: float
    mean_err: float


def thickness_of(depths: Depths, lattice: Lattice, parts: list[Part], workers: Workers) -> Thickness:
    """Measure the local thickness of a phase, with errors by a jackknife over the parts of the image."""
    balls = balls_of(depths, lattice, workers.step(0, 2))

    def count(part: Part) -> tuple[Array, Array]:
        voxels = tally(covering_ranks(depths, balls, lattice, part), len(depths.levels))
        ranks = depths.surface + np.flatnonzero(voxels[depths.surface :])
        return ranks, voxels[ranks]

    found = workers.step(1, 2).map(count, parts)
    occurring = np.unique(np.concatenate([ranks for ranks, _ in found]))
    counts = np.zeros((len(parts), len(occurring)), np.int64)
    for row, (ranks, voxels) in zip(counts, found, strict=True):
        row[np.searchsorted(occurring, ranks)] = voxels
    counts = with_and_without(counts)
    diameters = 2 * depths.levels[occurring]
    at_least = counts[:, ::-1].cumsum(axis=1)[:, ::-1]
    means = ratio(counts @ diameters, at_least[:, 0])
    rows = _rows_to_keep(diameters, at_least[0] / at_least[0, 0])
    fractions = ratio(at_least[:, rows], at_least[:, :1])
    table = {
        "diameter": diameters[rows],
        "fraction": fractions[0],
        "fraction_err": jackknife_error(fractions),
    }
    return Thickness(table, float(means[0]), float(jackknife_error(means)))


def no_thickness() -> Thickness:
    """The thickness of a phase that is absent, or that fills the image, so that nothing bounds a ball."""
    return Thickness({name: np.empty(0) for name in ("diameter", "fraction", "fraction_err")}, np.nan, np.nan)


def _rows_to_keep(diameters: Array, fractions: Array) -> Array:
    """Choose all rows of the table or, of too many, some that are evenly spread along its curve."""
    if len(diameters) <= _MOST_ROWS:
        return np.arange(len(diameters))
    way = diameters / diameters[-1] - fractions
    marks = np.linspace(way[0], way[-1], _MOST_ROWS // 2)
    # The rows on both sides of each mark, so that a tall step of the curve keeps its place.
    after = np.searchsorted(way, marks).clip(1, len(way) - 1)
    return np.union1d(after - 1, after)


def covering_ranks(depths: Depths, balls: Array, lattice: Lattice, part: Part) -> Array:
    """For each voxel of one part, the rank of the largest ball that holds it. Other voxels keep their own rank."""
    covering = depths.ranks[part].copy()
    boxes = _tree_of_boxes(covering.shape, lattice)
    _paint(
        covering,
        boxes,
        balls,
        np.square(depths.levels) * (1 - ROUNDING),
        depths.surface,
        depths.ranks.shape,
        np.array([side.start for side in part]),
        np.where(lattice.periodic, depths.ranks.shape, _BEYOND),
        np.array(lattice.spacing, float),
    )
    return covering


def _tree_of_boxes(shape: tuple[int, ...], lattice: Lattice) -> Array:
    """Halve a block of voxels again and again. Box 1 is all of it, and box n is cut into the boxes 2n and 2n + 1.

    The array is [box, end, axis], where the ends are the first and the last voxel.
    """
    level = np.array([[(0, 0, 0), np.subtract(shape, 1)]], np.int32)
    levels = [level, level]
    sides = np.array(shape, float)
    while sides.prod() > _LEAF_VOXELS:
        axis = np.argmax(sides * lattice.spacing * (sides >= 2))
        sides[axis] /= 2
        middles = level[:, :, axis].sum(axis=1) // 2
        level = np.repeat(level, 2, axis=0)
        level[0::2, 1, axis] = middles
        level[1::2, 0, axis] = middles + 1
        levels.append(level)
    return np.concatenate(levels)


@inlined
def _squared_distance(centre: int, first: int, last: int, period: int, spacing: float) -> float:
    """The squared distance along one axis from a centre to the nearest image of the voxels from `first` to `last`."""
    directly = max(first - centre, centre - last)
    around = period - max(last - centre, centre - first)
    distance = max(min(directly, around), 0) * spacing
    return distance * distance


@kernel
def _paint(
    covering: Array,
    boxes: Array,
    balls: Array,
    squares: Array,
    surface: int,
    shape: tuple[int, ...],
    corner: Array,
    periods: Array,
    spacing: Array,
) -> None:
    """Raise the ranks in a part, which starts at `corner` in an image of this shape, to those of the balls over them.

    `squares` has the squared radius for each rank. A voxel is blank while it is in the phase and its rank is below the
    ball's. A box without any has its first voxel beyond its last.
    """
    for ball in balls:
        rank, index = divmod(ball, shape[0] * shape[1] * shape[2])
        row, x = divmod(index, shape[2])
        z, y = divmod(row, shape[1])
        z -= corner[0]
        y -= corner[1]
        x -= corner[2]
        node = 1
        while node > 0:
            box = boxes[node]
            is_reached = box[0, 0] <= box[1, 0] and (
                _squared_distance(z, box[0, 0], box[1, 0], periods[0], spacing[0])
                + _squared_distance(y, box[0, 1], box[1, 1], periods[1], spacing[1])
                + _squared_distance(x, box[0, 2], box[1, 2], periods[2], spacing[2])
                < squares[rank]
            )
            if is_reached and 2 * node < len(boxes):
                node *= 2
                continue
            if is_reached:
                low = (_BEYOND, _BEYOND, _BEYOND)
                high = (-1, -1, -1)
                for k in range(box[0, 0], box[1, 0] + 1):
                    in_page = squares[rank] - _squared_distance(z, k, k, periods[0], spacing[0])
                    for j in range(box[0, 1], box[1, 1] + 1):
                        in_row = in_page - _squared_distance(y, j, j, periods[1], spacing[1])
                        for i in range(box[0, 2], box[1, 2] + 1):
                            if not surface <= covering[k, j, i] < rank:
                                continue
                            if _squared_distance(x, i, i, periods[2], spacing[2]) < in_row:
                                covering[k, j, i] = rank
                            else:
                                low = (min(low[0], k), min(low[1], j), min(low[2], i))
                                high = (max(high[0], k), max(high[1], j), max(high[2], i))
                for axis in range(3):
                    box[0, axis] = low[axis]
                    box[1, axis] = high[axis]
            # On to the next box. Each box whose second half is done shrinks around its two halves.
            while node % 2 == 1 and node > 1:
                node //= 2
                for axis in range(3):
                    boxes[node, 0, axis] = min(boxes[2 * node, 0, axis], boxes[2 * node + 1, 0, axis])
                    boxes[node, 1, axis] = max(boxes[2 * node, 1, axis], boxes[2 * node + 1, 1, axis])
            node = node + 1 if node > 1 else 0
