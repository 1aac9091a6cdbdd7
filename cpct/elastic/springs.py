"""A network of springs, and the part of it that can carry a load."""

import math
from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import kernel

# Unit vectors that span less area or volume than this may be dependent but for rounding, as on a lattice.
_INDEPENDENT = 1e-8


class Springs(NamedTuple):
    """Nodes in 2D or 3D, and links between them that resist stretching and perhaps sliding and rolling.

    A link may lead from a node to a periodic image of it, and two nodes may share several. None has the length 0.
    """

    first: Array  # (links,): a node
    second: Array
    vectors: Array  # (links, dimension): from the first node to the second
    is_held: Array  # (nodes,): it follows the strain, and does not turn
    stiffness: float = 1.0
    sliding: float = 0.0
    rolling: float = 0.0

    @property
    def dimension(self) -> int:
        return self.vectors.shape[1]

    @property
    def has_turns(self) -> bool:
        """Whether the turns of the nodes matter. Only sliding ties them to the strain, so rolling alone is idle."""
        return self.sliding > 0

    @property
    def contrast(self) -> float:
        """The ratio of the stiffest kind of spring to the softest. Rolling counts as k_r/r², for a typical link r."""
        if not self.has_turns:
            return 1.0
        rolling = self.rolling / float(np.mean(self.vectors**2) * self.dimension)
        kinds = [each for each in (self.stiffness, self.sliding, rolling) if each]
        return max(kinds) / min(kinds)


def may_carry_a_load(springs: Springs) -> Array:
    """A mask of the links that are left when those that surely relax are taken away, one node after the other.

    A node relaxes all its links, whatever its neighbours do, if it has just one. Without sliding it also does if
    their directions are linearly independent.
    """
    ends = np.column_stack([springs.first, springs.second]).astype(np.int64)
    degrees = np.bincount(ends.ravel(), minlength=len(springs.is_held))
    is_kept = np.ones(len(ends), bool)
    most = 1 if springs.has_turns else springs.dimension
    is_loose = ~springs.is_held
    is_loose[springs.first[springs.first == springs.second]] = False  # no shift relaxes a link to an image
    waiting = np.flatnonzero(is_loose & (degrees <= most))
    if len(waiting):
        links = np.argsort(ends.ravel(), kind="stable") // 2
        starts = np.append(0, np.cumsum(degrees))
        vectors = np.pad(springs.vectors, ((0, 0), (0, 3 - springs.dimension)))
        stack = np.append(waiting, np.empty(len(ends), np.int64))
        _peel(ends, vectors, starts, links, is_loose, most, degrees, stack, len(waiting), is_kept)
    return is_kept


@kernel
def _peel(
    ends: Array,
    vectors: Array,
    starts: Array,
    links: Array,
    is_loose: Array,
    most: int,
    degrees: Array,
    stack: Array,
    waiting: int,
    is_kept: Array,
) -> None:
    """Clear `is_kept` for the links of each loose node that has at most `most`, all independent, until none is left.

    `links[starts[i]:starts[i + 1]]` are those of the node i. `stack` begins with the `waiting` nodes to look at.
    """
    while waiting:
        waiting -= 1
        node = stack[waiting]
        if not is_loose[node] or degrees[node] > most:
            continue
        # The product of the unit vectors so far: the first itself, then a cross product, then a triple product.
        x = y = z = 0.0
        count = 0
        for at in range(starts[node], starts[node + 1]):
            link = links[at]
            if is_kept[link]:
                a, b, c = vectors[link, 0], vectors[link, 1], vectors[link, 2]
                if count == 1:
                    a, b, c = y * c - z * b, z * a - x * c, x * b - y * a
                elif count == 2:
                    a, b, c = x * a + y * b + z * c, 0.0, 0.0
                length = math.sqrt(vectors[link, 0] ** 2 + vectors[link, 1] ** 2 + vectors[link, 2] ** 2)
                x, y, z = a / length, b / length, c / length
                count += 1
        if x * x + y * y + z * z < _INDEPENDENT**2:
            continue
        for at in range(starts[node], starts[node + 1]):
            link = links[at]
            if is_kept[link]:
                is_kept[link] = False
                other = ends[link, 0] + ends[link, 1] - node
                degrees[other] -= 1
                stack[waiting] = other
                waiting += 1
