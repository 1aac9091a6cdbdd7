"""The kernel c(t, u) of the paper's closure, sampled in the 3D ideal gas.

A triple is a particle, its nearest neighbour at t < d, and a third particle of the same cluster
that lies at least d from the first and at u from the neighbour. c is the number of triples in a
bin of (t, u) over the number that c = 1 predicts from the sampled pair connectedness.
"""

import math

import numpy as np

from cpct.numerics import Array
from cpct.simulation.cells import Cells, Links, links, sort_into_cells
from cpct.simulation.clusters import Clusters
from cpct.simulation.compiled import inlined, kernel
from cpct.simulation.statistics import Sums

BINS_PER_D = 8
SPAN = 3  # in d; all greater u share one last bin
_U_BINS = BINS_PER_D * SPAN
_FINE = 8  # steps in each bin, over which the prediction is summed


def count_triples(near: Cells, clusters: Clusters, d: float) -> Sums:
    """The triples in each bin, and the histograms of t and u from which their number is predicted."""
    cells = sort_into_cells(near.points, near.box, 3, SPAN * d)
    partner, square = np.full(len(near.points), -1, np.int32), np.full(len(near.points), d * d)
    for batch in links(near, d):
        _nearest(batch, partner, square)
    linked = np.flatnonzero(partner >= 0)
    t = np.minimum(np.sqrt(square[linked]) / d, 1 - 1e-12)
    row = (t * BINS_PER_D).astype(np.int64)
    # For each particle, in the order of the larger cells, those whose nearest neighbour it is.
    owner = np.argsort(cells.order)[partner[linked]]
    grouped = np.argsort(owner, kind="stable")
    starts = np.searchsorted(owner[grouped], np.arange(len(partner) + 1))
    triples, pairs = np.zeros((BINS_PER_D, _U_BINS + 2), np.int64), np.zeros(_U_BINS * _FINE + 1, np.int64)
    labels, followers = clusters.labels[cells.order], near.points[linked[grouped]]
    for batch in links(cells, SPAN * d):
        _tally(batch, cells, labels, starts, followers, row[grouped], d, triples, pairs)
    sizes = clusters.sizes[clusters.labels].astype(np.int64)
    triples[:, -2] = np.bincount(row, sizes[linked] - 1, BINS_PER_D) - triples.sum(axis=1)
    pairs[-1] = (sizes - 1).sum() - pairs.sum()
    steps = np.bincount((t * BINS_PER_D * _FINE).astype(np.int64), minlength=BINS_PER_D * _FINE)
    return {"triples": triples[:, :-1], "triple_t": steps, "triple_u": pairs}


def closure_kernel(sums: Sums) -> Array:
    """c of shape (bins of t, bins of u); 1 where nothing was counted."""
    t = ((np.arange(BINS_PER_D * _FINE) + 0.5) / (BINS_PER_D * _FINE))[:, None]
    u = (np.arange(_U_BINS * _FINE + 1) + 0.5) / (BINS_PER_D * _FINE)
    far_enough = np.clip(((u + t) ** 2 - 1) / (4 * u * t), 0, 1)  # the share of directions with r >= d
    fine = sums["triple_t"][:, None] * sums["triple_u"] * far_enough / sums["particles"]
    predicted = np.add.reduceat(
        fine.reshape(BINS_PER_D, _FINE, -1).sum(axis=1), np.arange(0, len(u), _FINE), axis=1
    )
    return np.divide(sums["triples"], predicted, out=np.ones_like(predicted), where=predicted > 10)


@kernel
def _nearest(batch: Links, partner: Array, square: Array) -> None:
    for link in range(len(batch.first)):
        for i, j in ((batch.first[link], batch.second[link]), (batch.second[link], batch.first[link])):
            if batch.square[link] < square[i]:
                partner[i], square[i] = j, batch.square[link]


@inlined
def _periodic_square(a: Array, i: int, b: Array, j: int, box: float) -> float:
    total = 0.0
    for axis in range(3):
        apart = abs(a[i, axis] - b[j, axis])
        total += min(apart, box - apart) ** 2
    return total


@kernel
def _tally(
    batch: Links,
    cells: Cells,
    labels: Array,
    starts: Array,
    followers: Array,
    rows: Array,
    d: float,
    triples: Array,
    pairs: Array,
) -> None:
    """The last column of `triples` takes the third particles that lie within d of the first."""
    for link in range(len(batch.first)):
        i, j = batch.first[link], batch.second[link]
        if labels[i] == labels[j]:
            step = min(int(math.sqrt(batch.square[link]) / d * BINS_PER_D * _FINE), _U_BINS * _FINE - 1)
            pairs[step] += 2
            for neighbor, third in ((i, j), (j, i)):
                for first in range(starts[neighbor], starts[neighbor + 1]):
                    far = _periodic_square(followers, first, cells.points, third, cells.box) >= d * d
                    triples[rows[first], step // _FINE if far else _U_BINS + 1] += 1
