"""From centrelines to the rows of a `Frame`: pieces that have a length, their joints, and one value for each fibre."""

import numpy as np

from cpct.model.frame import POINT, SEGMENT, Box, Cores, Frame
from cpct.numerics import Array
from cpct.readers.trajectories.fibres.centrelines import Centrelines
from cpct.readers.trajectories.pieces import pieces_of

# A piece has no length if it is shorter than this share of the largest coordinate, since its direction is then noise.
_NO_LENGTH = 1e-12


def lengths_of(lines: Centrelines) -> Array:
    """The length of each piece, and 0 for one whose ends differ only by the errors of arithmetic."""
    first, second = lines.pairs.T
    lengths = np.zeros(len(first))
    for column in lines.points.T:  # an axis at a time, to save memory
        lengths += (column[second] - column[first]) ** 2
    np.sqrt(lengths, out=lengths)
    lengths[lengths < _NO_LENGTH * max(lines.points.max(initial=0.0), -lines.points.min(initial=0.0))] = 0.0
    return lengths


def without_repeats(lines: Centrelines, has_length: Array) -> Centrelines:
    """Remove the pieces that have no length. Lines that such a piece joined remain joined.

    A line without any length keeps one piece, and is a point. But if it lies on a node of a longer line, it is only a
    part of that.
    """
    if has_length.all():
        return lines
    numbers = lines.numbers
    is_a_point = (np.diff(numbers, prepend=-1) > 0) & (np.bincount(numbers, has_length) == 0)[numbers]
    nodes = lines.nodes
    if nodes is not None:
        nodes = pieces_of(nodes.max() + 1, nodes[~has_length]).numbers[nodes]
        is_a_point[is_a_point] = ~np.isin(nodes[is_a_point, 0], nodes[has_length])
    used = has_length | is_a_point
    numbers = np.cumsum(np.diff(numbers[used], prepend=-1) > 0, dtype=np.int32) - 1
    return Centrelines(
        lines.points, lines.pairs[used], numbers, lines.rows[used], None if nodes is None else nodes[used]
    )


def frame_of(lines: Centrelines, box: Box) -> Frame:
    """Make the frame whose bodies are these lines, which have no repeated points. It has no kinds, radii or ids yet."""
    first, second = lines.pairs.T
    lengths = lengths_of(lines)
    is_a_point = lengths == 0
    centres = np.empty((len(first), box.dimension))
    axes = np.zeros((len(first), 3))
    for axis, column in enumerate(lines.points.T):
        centres[:, axis] = (column[first] + column[second]) / 2
        np.divide(column[second] - column[first], lengths, out=axes[:, axis], where=~is_a_point)
    axes[is_a_point, 0] = 1.0
    cores = Cores(np.where(is_a_point, POINT, SEGMENT), axes, lengths / 2)
    return Frame(centres, box, bodies=lines.numbers, cores=cores, joints=_joints(lines, is_a_point))


def _joints(lines: Centrelines, is_a_point: Array) -> Array | None:
    """Number the nodes that lines reach more than once, and give each end of a piece that number, or else −1.

    Returns None if there is no such node.
    """
    if lines.nodes is None or is_a_point.all():
        return None
    is_first = np.diff(lines.numbers, prepend=-1) > 0
    visits = np.append(lines.nodes[is_first & ~is_a_point, 0], lines.nodes[~is_a_point, 1])
    is_shared = np.bincount(visits, minlength=lines.nodes.max() + 1) > 1
    if not is_shared.any():
        return None
    return np.where(is_shared, np.cumsum(is_shared) - 1, -1).astype(np.int32)[lines.nodes]


def varies(values: Array, lines: Centrelines) -> bool:
    """Whether any line has more than one value. `values` has one for each row of the snapshot."""
    at_starts = values[lines.rows[:, 0]]
    changes = (np.diff(at_starts) != 0) & (np.diff(lines.numbers) == 0)
    return bool(changes.any() or (at_starts != values[lines.rows[:, 1]]).any())


def mean_along(values: Array, lines: Centrelines, lengths: Array) -> Array:
    """For each piece, the mean of the values along its whole line, weighted by length."""
    weights = np.where(lengths > 0, lengths, 1.0)
    sums = np.bincount(lines.numbers, weights * (values[lines.rows[:, 0]] + values[lines.rows[:, 1]]) / 2)
    return (sums / np.bincount(lines.numbers, weights))[lines.numbers]


def commonest_along(kinds: Array, lines: Centrelines, lengths: Array) -> Array:
    """For each piece, the kind that covers the most of its whole line. Each end stands for half of its piece."""
    weights = np.where(lengths > 0, lengths, 1.0)
    candidates = np.unique(kinds[lines.rows])
    covered = [
        np.bincount(lines.numbers, weights * (kinds[lines.rows] == kind).sum(axis=1)) for kind in candidates
    ]
    return candidates[np.argmax(covered, axis=0)][lines.numbers]
