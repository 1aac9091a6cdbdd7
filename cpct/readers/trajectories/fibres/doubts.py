"""Signs that fibres were misread: they were folded into the box, or their points are not in order."""

import numpy as np

from cpct.model.frame import Frame
from cpct.numerics import Array
from cpct.readers.trajectories.geometry import OUTSIDE

# A piece is a jump across the box if it covers this share of the box, and is this many times as long as most pieces.
_NEARLY_THE_BOX = 0.8
_JUMP = 5.0
_SAMPLED = 100_000  # this many pieces show whether the points are in order
# The mean cosine between successive pieces is −1/3 for the points of a straight line in random order, and 0 for a
# freely jointed chain, which is the most flexible fibre. The order is doubted below a value between them.
_ZIGZAG = -0.15
_BEYOND_CHANCE = 3.0  # the mean must also lie this many standard errors below 0


def count_folded(frame: Frame, points: Array) -> int:
    """Count the fibres that seem to have been folded into the periodic box.

    Such a fibre has a piece that reaches over half the box, while none of the file's `points` lies outside the box. Or
    it has one that is nearly as long as the box, among short ones.
    """
    assert frame.cores and frame.bodies is not None
    box = frame.box
    _, axes, extents = frame.cores
    long = np.flatnonzero(extents > box.shortest_period / 4)
    if not len(long):
        return 0
    spans = 2 * extents[long, None] * axes[long, : box.dimension]
    stands_out = extents[long] > _JUMP * np.median(extents)
    is_folded = np.zeros(len(long), bool)
    for axis in np.flatnonzero(box.periodic):
        shares = np.abs(spans @ box.inverse[:, axis])
        is_folded |= stands_out & (np.abs(shares - 1) < 1 - _NEARLY_THE_BOX)
        # A tilted box may have been folded into an upright brick, whose points spread further along a tilted axis.
        widest = np.abs(np.diag(box.vectors) * box.inverse[:, axis]).sum()
        if np.ptp(points @ box.inverse[:, axis]) <= max(widest, 1.0) + OUTSIDE:
            is_folded |= shares > 0.5
    return len(np.unique(frame.bodies[long[is_folded]]))


def zigzags(frame: Frame) -> bool:
    """Whether the fibres turn back on themselves more than any real ones do, as lines through shuffled points do."""
    assert frame.cores and frame.bodies is not None
    axes = frame.cores.axes[:_SAMPLED]
    cosines = np.einsum("ij,ij->i", axes[1:], axes[:-1])[np.diff(frame.bodies[:_SAMPLED]) == 0]
    if len(cosines) < 2:
        return False
    return bool(cosines.mean() < min(_ZIGZAG, -_BEYOND_CHANCE * cosines.std(ddof=1) / np.sqrt(len(cosines))))
