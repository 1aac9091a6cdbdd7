"""The kernel c of the paper's closure, sampled in the 3D ideal gas.

A triple is a particle, its nearest neighbour at t < d, and a third particle of the same cluster at
r >= d from the first and at u from the neighbour. c is the number of triples over the number that
c = 1 predicts from the sampled pair connectedness. The closure's equation integrates over t, so the
bins are those of r − u and u. Bins of t and u, which drop the dependence on r, overestimate S.
"""

import math
from dataclasses import dataclass

import numpy as np

from cpct.clusters.cells import Cells, Links, links
from cpct.clusters.forest import Clusters
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.numerics.statistics import Sums

_BINS = 8  # bins in a length of d
_FINE = 64  # fine steps in a length of d, over which the prediction is summed
_POOLED = 7  # in units of d: all u from here on share the last bin
_FURTHEST = 14  # in units of d: triples with a longer u are not counted
_MOST_THIRDS = 64  # of a larger cluster, only so many particles serve as the third, with more weight
# A bin with no more predicted triples is too noisy, and takes the value of the bin before it in u.
_FEWEST = 100


@dataclass(frozen=True)
class TripleSums(Sums):
    """Counts of particle triples in some frames, from which the kernel c of the closure for connectedness is sampled.

    A triple is a particle, its nearest neighbour, and a third particle of the same cluster. Two histograms of pair
    distances come with them, which give the number of triples that the closure predicts with c = 1.
    """

    triples: Array  # their number in each bin of r − u and u
    t: Array  # the histogram of the distances of nearest neighbours, in fine steps
    u: Array  # the histogram of the distances of connected pairs, in fine steps
    centres: int  # the number of particles


def count_triples(cells: Cells, clusters: Clusters, d: float) -> TripleSums:
    """Count one frame's triples of a particle, its nearest neighbour, and a third particle of the same cluster."""
    partner = np.full(len(cells.points), -1, np.int32)
    square = np.full(len(cells.points), d * d)
    for batch in links(cells, d):
        _nearest(batch, partner, square)
    triples = np.zeros((2 * _BINS, _BINS * _POOLED + 1))
    pairs = np.zeros(_FINE * _FURTHEST)
    members = np.argsort(clusters.labels, kind="stable")
    starts = np.append(0, np.cumsum(clusters.sizes[clusters.sizes > 0]))
    _tally(cells, partner, members, starts, d, triples, pairs)
    steps = np.minimum(np.sqrt(square[partner >= 0]) / d * _FINE, _FINE - 1).astype(np.int64)
    return TripleSums(triples, np.bincount(steps, minlength=_FINE), pairs, len(partner))


def closure_kernel(sums: TripleSums) -> Array:
    """Compute the kernel c of the closure for the pair connectedness, from particle triples counted in a simulation.

    A triple is a particle, its nearest neighbour, and a third particle of the same cluster, at the distance r from the
    first and u from the neighbour. c is their number over the number that the closure predicts with c = 1, in bins of
    an eighth of the link range d. r − u runs from −d to d along the rows, and u from 0 along the columns.
    """
    t = ((np.arange(_FINE) + 0.5) / _FINE)[:, None, None]
    u = (np.arange(_FINE * _FURTHEST) + 0.5) / _FINE
    r = np.maximum(u + np.linspace(-1, 1, 2 * _BINS + 1)[:, None], 1.0)
    nearer = np.clip((r**2 - (u - t) ** 2) / (4 * u * t), 0, 1)  # the share of directions within r
    fine = np.diff(np.tensordot(sums.t, nearer, 1), axis=0) * sums.u / sums.centres
    predicted = np.add.reduceat(fine, np.arange(_BINS * _POOLED + 1) * (_FINE // _BINS), axis=1)
    c = np.ones_like(predicted)
    for column in range(c.shape[1]):
        enough = predicted[:, column] > _FEWEST
        c[:, column] = c[:, max(column - 1, 0)]
        c[enough, column] = sums.triples[enough, column] / predicted[enough, column]
    return c


@kernel
def _nearest(batch: Links, partner: Array, square: Array) -> None:
    """Update each point's nearest neighbour `partner`, and its squared distance `square`, from a batch of links."""
    for link in range(len(batch.first)):
        for i, j in ((batch.first[link], batch.second[link]), (batch.second[link], batch.first[link])):
            if batch.square[link] < square[i]:
                partner[i] = j
                square[i] = batch.square[link]


@inlined
def _distance(cells: Cells, i: int, j: int) -> float:
    """The distance from the point i to the nearest image of the point j, in a periodic box that is not tilted."""
    total = 0.0
    for axis in range(3):
        apart = abs(cells.points[i, axis] - cells.points[j, axis])
        total += min(apart, cells.vectors[axis, axis] - apart) ** 2
    return math.sqrt(total)


@kernel
def _tally(
    cells: Cells, partner: Array, members: Array, starts: Array, d: float, triples: Array, pairs: Array
) -> None:
    """Count the triples of a particle, its nearest neighbour and a third particle of the same cluster, into `triples`.

    That histogram has bins of r − u and u, for the third's distances r from the particle and u from the neighbour. The
    histogram `pairs` gets the distances of all pairs within a cluster. `members` lists the particles cluster by
    cluster, and `starts` where each cluster begins. `partner` is each particle's nearest neighbour. In a large cluster
    only every n-th particle serves as the third, and counts n times.
    """
    for cluster in range(len(starts) - 1):
        begin, end = starts[cluster], starts[cluster + 1]
        stride = (end - begin) // _MOST_THIRDS + 1
        for place in range(begin, end):
            i = members[place]
            scrambled = (place - begin) * 7919 % 10007  # so that not every particle takes the same thirds
            for other in range(begin + scrambled % stride, end, stride):
                if other == place:
                    continue
                r = _distance(cells, i, members[other]) / d
                u = _distance(cells, partner[i], members[other]) / d
                if r < _FURTHEST:
                    pairs[int(r * _FINE)] += stride
                if r >= 1 and u < _FURTHEST:
                    row = min(max(int((r - u + 1) * _BINS), 0), 2 * _BINS - 1)
                    triples[row, min(int(u * _BINS), _BINS * _POOLED)] += stride
