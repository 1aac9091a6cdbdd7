"""Cut a convolution integral wherever either of its factors is not smooth."""

from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.chebyshev import Basis, gauss


class Pieces(NamedTuple):
    """Intervals of s on which both k(s) and u(r − s) are smooth, with a Gauss rule on each."""

    row: Array  # which r; ascending, and s ascends within a row
    panel: Array  # of u
    width: Array
    points: Array  # (pieces, Gauss points): s
    local: Array  # r − s there, mapped from the panel to [−1, 1]

    def influence(self, kernel: Array, basis: Basis) -> Array:
        """What each value of the piece's panel adds to the integral, given k at `points`; (pieces, nodes)."""
        terms = basis.reciprocals(self.local)
        quadrature = kernel * gauss(kernel.shape[1])[1] * self.width[:, None] / (terms @ basis.weights)
        return (quadrature[:, None, :] @ terms)[:, 0] * basis.weights


def cut(
    r: Array, knots: Array, edges: Array, points: int, lowest: Array | None = None, hair: float = 0.0
) -> Pieces:
    """The pieces of ∫ k(s)·u(r − s) ds for each r, where k lives between `knots` and u between `edges`.

    `lowest` replaces the first knot as the lower limit. Pieces no wider than `hair` are left out.
    """
    cuts = np.empty((len(r), len(knots) + len(edges)))
    cuts[:, : len(knots)] = knots
    cuts[:, len(knots) :] = r[:, None] - edges
    np.maximum(cuts, np.maximum(r - edges[-1], knots[0] if lowest is None else lowest)[:, None], out=cuts)
    np.minimum(cuts, np.minimum(r - edges[0], knots[-1])[:, None], out=cuts)
    cuts.sort(axis=1)
    widths = cuts[:, 1:] - cuts[:, :-1]
    row, column = np.nonzero(widths > hair)
    lower, width = cuts[row, column], widths[row, column]
    farthest = r[row] - lower
    panel = np.searchsorted(edges[1:-1], farthest - width / 2)
    left = edges[panel]
    scale = 2 / (edges[panel + 1] - left)
    nodes = gauss(points)[0]
    local = ((farthest - left) * scale - 1)[:, None] - (width * scale)[:, None] * nodes
    return Pieces(
        row, panel, width, lower[:, None] + width[:, None] * nodes, np.clip(local, -1, 1, out=local)
    )
