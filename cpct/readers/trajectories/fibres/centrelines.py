"""The pieces of each fibre in their order, from rows that are its points, its pieces, or its bonded beads."""

from typing import NamedTuple

import numpy as np

from cpct.model.frame import Box
from cpct.numerics import Array
from cpct.readers.trajectories.fibres.chains import chained, shared_ends
from cpct.readers.trajectories.pieces import pieces_of

# A piece starts where the one before it ends if the gap is below this share of the largest coordinate.
_NO_GAP = 1e-12


class Centrelines(NamedTuple):
    """Lines of straight pieces, one line after the other. A line of one point has one piece, of no length."""

    points: Array  # (points, dimension)
    pairs: Array  # (pieces, 2): the point at which each piece starts, and that at which it ends
    numbers: Array  # (pieces,): the number of each piece's line, which never falls
    rows: Array  # (pieces, 2): the rows of the snapshot that give the type and the radius at both ends
    # (pieces, 2): a number that all ends at one node share. It is None if no lines can be joined.
    nodes: Array | None = None


def fibre_by_fibre(fibres: Array) -> Array:
    """The indices that gather the rows of each fibre. The fibres, and the rows of each, keep the order of the file."""
    starts = np.flatnonzero(np.diff(fibres, prepend=fibres[:1] - 1))
    _, firsts, of_run = np.unique(fibres[starts], return_index=True, return_inverse=True)
    if len(firsts) == len(starts):
        return np.arange(len(fibres), dtype=np.int32)
    ranks = np.repeat(firsts[of_run], np.diff(starts, append=len(fibres)))
    return np.argsort(ranks, kind="stable").astype(np.int32)


def through_points(
    positions: Array, fibres: Array, order: Array, kept: Array | None, nodes: Array | None
) -> Centrelines:
    """Draw a line through the points of each fibre. Where a point is not `kept`, its line is cut in two.

    `fibres` has the fibre of each point, and `order` lists the points along one fibre after the other. `nodes`, if the
    file has them, gives the points that several lines share one number.
    """
    goes_on = np.zeros(len(order), bool)  # whether a piece leads from each point to the next
    goes_on[:-1] = np.diff(fibres[order]) == 0
    if kept is not None:
        is_kept = kept[order]
        goes_on[:-1] &= is_kept[1:]
        order = order[is_kept]
        goes_on = goes_on[is_kept]
    is_first = ~np.roll(goes_on, 1)
    starts_a_piece = goes_on | is_first
    pairs = np.column_stack([order, np.where(goes_on, np.roll(order, -1), order)])[starts_a_piece]
    numbers = np.cumsum(is_first[starts_a_piece], dtype=np.int32) - 1
    return Centrelines(positions, pairs, numbers, pairs, None if nodes is None else nodes[pairs])


def through_pieces(ends: Array, fibres: Array, kept: Array | None, nodes: Array | None) -> Centrelines:
    """Chain the pieces of each fibre by the ends that they share, whatever their order and their directions.

    `ends` has the shape (pieces, 2, dimension), and `fibres` holds the fibre of each piece. Ends are shared if they
    have the same number in `nodes` or, without those, if they lie in the same place. A fibre falls into several lines
    where it branches, or has a gap.
    """
    rows = fibre_by_fibre(fibres)
    rows = rows if kept is None else rows[kept[rows]]
    labels = fibres[rows]
    points = ends.reshape(-1, ends.shape[2])
    pairs = 2 * rows[:, None] + np.arange(2, dtype=np.int32)
    is_first = np.diff(labels, prepend=labels[:1] - 1) != 0
    if not len(rows) or (nodes is None and _follow_each_other(points, pairs, is_first)):
        return Centrelines(points, pairs, np.cumsum(is_first, dtype=np.int32) - 1, pairs // 2)

    points = points[pairs.ravel()]
    of_ends = np.repeat(np.cumsum(is_first), 2)
    at_ends = shared_ends(points, of_ends) if nodes is None else nodes[rows].ravel()
    # Each node lies where the first of its ends does, which closes the gaps that rounding has left.
    _, firsts, at_ends = np.unique(at_ends, return_index=True, return_inverse=True)
    within_fibres = np.unique(of_ends * len(firsts) + at_ends, return_inverse=True)[1].reshape(-1, 2)
    # A piece of no length would pass for a branch, so only a fibre that has no other piece keeps one.
    has_length = within_fibres[:, 0] != within_fibres[:, 1]
    is_a_point = is_first & (np.bincount(of_ends[::2], has_length) == 0)[of_ends[::2]]
    used = np.flatnonzero(has_length | is_a_point)
    chains = chained(within_fibres[used])
    pieces = used[chains.ends // 2]
    along = at_ends[2 * pieces + chains.ends % 2]
    return Centrelines(points[firsts], along, chains.numbers, rows[pieces], along)


def _follow_each_other(points: Array, pairs: Array, is_first: Array) -> bool:
    """Whether each piece, unless it is the first of its fibre, starts where the piece before it ends."""
    tolerance = _NO_GAP * max(points.max(), -points.min())
    later = np.flatnonzero(~is_first)
    return all(
        (np.abs(column[pairs[later, 0]] - column[pairs[later - 1, 1]]) <= tolerance).all()
        for column in points.T
    )


def count_broken(lines: Centrelines, fibres: Array) -> int:
    """Count the fibres whose pieces do not all hang together. `fibres` holds the fibre of each row of the snapshot."""
    if lines.nodes is None:
        return 0
    parts = pieces_of(lines.nodes.max() + 1, lines.nodes).numbers[lines.nodes[:, 0]]
    labels = np.unique(fibres[lines.rows[:, 0]], return_inverse=True)[1]
    size = parts.max() + 1
    return int(np.count_nonzero(np.bincount(np.unique(labels * size + parts) // size) > 1))


def through_beads(
    positions: Array, box: Box, molecules: Array, order: Array, bonds: Array | None, kept: Array | None
) -> Centrelines:
    """Draw lines through the beads of whole molecules: along their bonds, or else in the `order` of their ids.

    A bond leads to the nearest image of its second bead, so a chain that is bonded to an image of itself ends one box
    from where it starts.
    """
    bonds = np.empty((0, 2), np.int64) if bonds is None else _each_once(bonds, len(positions))
    in_order = order[np.argsort(molecules[order], kind="stable")]
    steps = np.column_stack([in_order[:-1], in_order[1:]])[np.diff(molecules[in_order]) == 0]
    bonded = pieces_of(len(positions), bonds).numbers
    steps = steps[bonded[steps[:, 0]] != bonded[steps[:, 1]]]
    shifts = np.vstack([box.nearest_images(positions, bonds)[0], np.zeros((len(steps), box.dimension), int)])
    return along_edges(positions, np.vstack([bonds, steps]), molecules, kept, shifts @ box.vectors)


def _each_once(bonds: Array, count: int) -> Array:
    """The bonds among `count` beads, without those that are listed again, and without any from a bead to itself."""
    keys = np.unique(bonds.min(axis=1).astype(np.int64) * count + bonds.max(axis=1))
    bonds = np.column_stack(np.divmod(keys, count))
    return bonds[bonds[:, 0] != bonds[:, 1]]


def along_edges(
    positions: Array, edges: Array, groups: Array, kept: Array | None, shifts: Array | None = None
) -> Centrelines:
    """Divide a graph of points into lines that run between its branch points and its ends.

    The lines of one of the `groups`, such as a molecule, follow each other. `shifts` holds for each edge the vector
    that takes its second point to the periodic image which it leads to. Points that are not `kept` are removed first.
    """
    is_alone = np.ones(len(positions), bool) if kept is None else kept.copy()
    used = np.flatnonzero(is_alone[edges].all(axis=1))
    is_alone[edges[used]] = False
    alone = np.flatnonzero(is_alone)
    edges = np.vstack([edges[used], np.column_stack([alone, alone])])
    by_group = np.argsort(groups[edges[:, 0]], kind="stable")
    chains = chained(edges[by_group])
    pairs = edges[by_group].ravel()[chains.ends]
    if shifts is None or not shifts.any():
        return Centrelines(positions, pairs, chains.numbers, pairs, pairs)

    shifts = np.pad(shifts[used], [(0, len(alone)), (0, 0)])[by_group][chains.ends[:, 0] // 2]
    shifts[chains.ends[:, 0] % 2 == 1] *= -1
    before = np.cumsum(shifts, axis=0) - shifts
    before -= before[np.searchsorted(chains.numbers, chains.numbers)]  # each line starts without a shift
    points = positions[pairs] + np.stack([before, before + shifts], axis=1)
    indices = np.arange(2 * len(pairs)).reshape(-1, 2)
    return Centrelines(points.reshape(-1, positions.shape[1]), indices, chains.numbers, pairs, pairs)
