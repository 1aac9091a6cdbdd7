"""Cut a convolution integral wherever either of its factors is not smooth."""

from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.chebyshev import Basis, gauss

_CHUNK = 128  # pieces at a time, whose terms stay in the cache


class Pieces(NamedTuple):
    """The intervals of s into which convolution integrals ∫ k(s)·u(r − s) ds are cut, with a Gauss rule on each.

    Both factors are smooth on each interval.
    """

    row: Array  # which r; ascending, and s ascends within a row
    panel: Array  # the panel of u in which r − s lies
    width: Array
    points: Array  # (pieces, Gauss points): s
    local: Array  # r − s there, mapped from the panel to [−1, 1]

    def influence(self, kernel: Array, basis: Basis) -> Array:
        """Calculate the quadrature weights that give each interval's part of ∫ k(s)·u(r − s) ds from the values of u.

        u is a piecewise polynomial, held as its values at the nodes of `basis` on each of its panels. The weights apply
        to the panel in which r − s lies, and have the shape (intervals, nodes). `kernel` holds k at `points`.
        """
        quadrature = kernel * (self.width[:, None] * gauss(kernel.shape[1])[1])
        result = np.empty((len(kernel), 1, len(basis.nodes)))
        for start in range(0, len(kernel), _CHUNK):
            part = slice(start, start + _CHUNK)
            terms = basis.reciprocals(self.local[part])
            sums = (terms.reshape(-1, len(basis.nodes)) @ basis.weights).reshape(terms.shape[:2])
            np.matmul((quadrature[part] / sums)[:, None, :], terms, out=result[part])
        return result[:, 0] * basis.weights


def cut(
    r: Array, knots: Array, edges: Array, points: int, lowest: Array | None = None, hair: float = 0.0
) -> Pieces:
    """Cut ∫ k(s)·u(r − s) ds, for each r, into pieces on which both factors are smooth.

    k is smooth between its `knots` and u between its `edges`, and each is 0 outside them. A piece gets `points` Gauss
    points. `lowest` replaces the first knot as the lower limit. Pieces no wider than `hair` are left out.
    """
    cuts = np.empty((len(r), len(knots) + len(edges)))
    cuts[:, : len(knots)] = knots
    cuts[:, len(knots) :] = r[:, None] - edges
    np.maximum(cuts, np.maximum(r - edges[-1], knots[0] if lowest is None else lowest)[:, None], out=cuts)
    np.minimum(cuts, np.minimum(r - edges[0], knots[-1])[:, None], out=cuts)
    cuts.sort(axis=1)
    widths = cuts[:, 1:] - cuts[:, :-1]
    row, column = (widths > hair).nonzero()
    lower = cuts[row, column]
    width = widths[row, column]
    farthest = r[row] - lower
    panel = edges[1:-1].searchsorted(farthest - width / 2)
    left = edges[panel]
    scale = 2 / (edges[panel + 1] - left)
    nodes = gauss(points)[0]
    local = ((farthest - left) * scale - 1)[:, None] - (width * scale)[:, None] * nodes
    np.minimum(np.maximum(local, -1.0, out=local), 1.0, out=local)  # np.clip takes longer on so few
    return Pieces(row, panel, width, lower[:, None] + width[:, None] * nodes, local)
