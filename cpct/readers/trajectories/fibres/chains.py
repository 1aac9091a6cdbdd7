"""Put loose pieces in order, as lines that run from one free end or branch point to the next."""

from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import kernel

# Two ends are the same point if they differ by less than this share of the largest coordinate. That is more than the
# arithmetic changes them by, and less than a file's last digit.
_SAME_POINT = 1e-11
# Two free ends are one, rounded in two ways, if they lie within this share of the median length of a piece. Ends of
# different fibres hardly ever come as close as the first. Where labels keep those apart, coarser rounding is allowed.
SAME_END = 1e-3
_SAME_END_OF_A_FIBRE = 0.05
# A large odd number, by which the integers that stand for a point are mixed into one.
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Chains(NamedTuple):
    """Pieces in their order along lines. The ends of the piece k have the indices 2k and 2k + 1."""

    ends: Array  # (pieces, 2): the index of the end at which the line enters each piece, and leaves it
    numbers: Array  # (pieces,): the number of each piece's line, rising from 0


def chained(nodes: Array) -> Chains:
    """Order pieces into lines. `nodes`, of the shape (pieces, 2), has the number of the node at each of their ends.

    A line passes through every node at which exactly two ends meet, and stops at any other. A ring becomes a line that
    stops where it started. The lines come in the order of their first pieces, and have the direction of those.
    """
    flat = nodes.ravel()
    by_node = np.argsort(flat, kind="stable")
    in_pairs = by_node[np.bincount(flat)[flat[by_node]] == 2]
    partners = np.full(len(flat), -1, np.int32)
    partners[in_pairs[0::2]] = in_pairs[1::2]
    partners[in_pairs[1::2]] = in_pairs[0::2]
    entries = np.empty(len(nodes), np.int32)
    numbers = np.empty(len(nodes), np.int32)
    _walk(partners, np.zeros(len(nodes), np.bool_), entries, numbers)
    return Chains(np.column_stack([entries, entries ^ 1]), numbers)


@kernel
def _walk(partners: Array, is_placed: Array, entries: Array, numbers: Array) -> None:
    """Follow each line back to its start and then to its end, and fill in the `entries` and `numbers` of its pieces.

    `partners` holds for each end the end of the piece that continues the line there, or −1. The other end of the same
    piece is `end ^ 1`.
    """
    placed = 0
    line = 0
    for piece in range(len(is_placed)):
        if is_placed[piece]:
            continue
        entry = 2 * piece
        while partners[entry] >= 0:
            entry = partners[entry] ^ 1
            if entry == 2 * piece:  # once around a ring
                break
        while entry >= 0 and not is_placed[entry // 2]:
            is_placed[entry // 2] = True
            entries[placed] = entry
            numbers[placed] = line
            placed += 1
            entry = partners[entry ^ 1]
        line += 1


def coinciding(points: Array, labels: Array) -> Array:
    """Number the points so that two share a number if they lie in the same place and have the same label."""
    keys = labels.astype(np.uint64)
    step = _SAME_POINT * np.abs(points).max(initial=0.0) or 1.0
    for column in points.T:
        keys = (keys ^ (keys >> np.uint64(32))) * _MIXER + np.rint(column / step).astype(np.int64).view(
            np.uint64
        )
    return np.unique(keys, return_inverse=True)[1]


def shared_ends(ends: Array, labels: Array) -> Array:
    """Find which ends of pieces are the same point within the file's rounding, and return a node's number for each.

    `ends` has the shape (2 × pieces, dimension), and `labels` says to which fibre each end belongs. Ends of different
    fibres never share a node. Of the ends that coincide with no other, two are joined if they are each other's nearest,
    and close.
    """
    from scipy.spatial import KDTree

    nodes = coinciding(ends, labels)
    free = np.flatnonzero(np.bincount(nodes)[nodes] == 1)
    share = _SAME_END_OF_A_FIBRE if np.ptp(labels) else SAME_END
    tolerance = share * float(np.median(np.linalg.norm(ends[1::2] - ends[0::2], axis=1)))
    if not len(free) or not tolerance:
        return nodes
    # The label is one more coordinate, which keeps different fibres out of each other's reach.
    places = np.column_stack([ends[free], 2 * tolerance * np.unique(labels[free], return_inverse=True)[1]])
    nearest = KDTree(places).query(places, [2], distance_upper_bound=tolerance)[1][:, 0]
    first = np.flatnonzero(nearest < np.arange(len(free)))
    first = first[(nearest[nearest[first]] == first) & (free[first] // 2 != free[nearest[first]] // 2)]
    nodes[free[first]] = nodes[free[nearest[first]]]
    return nodes
