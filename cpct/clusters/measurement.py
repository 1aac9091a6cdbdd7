"""What is counted in one configuration."""

import math
from typing import NamedTuple

import numpy as np

from cpct.clusters.cells import Cells, Links, links, sort_into_cells
from cpct.clusters.forest import Clusters, find_clusters
from cpct.numerics import Array
from cpct.numerics.compiled import kernel
from cpct.numerics.statistics import Sums
from cpct.sampling.walkers import Walker


class Bins(NamedTuple):
    """Bins of distance from 0 on, with a guide that finds a distance's bin at once."""

    edges: Array
    guide: Array  # the bin at each of many evenly spaced distances
    scale: float

    @classmethod
    def between(cls, edges: Array) -> "Bins":
        steps = 16 * len(edges) if len(edges) < 10_000 else len(edges)
        guide = np.searchsorted(edges[1:-1], np.arange(steps + 1) * (edges[-1] / steps), side="right")
        return cls(edges, guide.astype(np.uint32), float(steps / edges[-1]))

    def histogram(self, distances: Array) -> Array:
        return np.bincount(
            np.searchsorted(self.edges[1:], distances, side="right"), minlength=len(self.edges)
        )[:-1]


@kernel
def _tally(batch: Links, bins: Bins, labels: Array, counts: Array, nearest: Array) -> None:
    """Count the pairs, apart and connected, and keep each particle's two least squared distances."""
    last = len(bins.edges) - 2
    for link in range(len(batch.first)):
        i, j, square = np.uint32(batch.first[link]), np.uint32(batch.second[link]), batch.square[link]
        distance = math.sqrt(square)
        index = np.int64(bins.guide[np.uint32(distance * bins.scale)])
        while index < last and distance >= bins.edges[index + 1]:
            index += 1
        counts[np.uint32(labels[i] == labels[j]), np.uint32(index)] += 1
        for point in (i, j):
            nearest[point, 1] = min(nearest[point, 1], max(nearest[point, 0], square))
            nearest[point, 0] = min(nearest[point, 0], square)


def count_pairs(
    points: Array, walker: Walker, bins: Bins, labels: Array | None = None
) -> tuple[Array, Array]:
    """Counts of shape (2, bins), of pairs apart and connected; and the two least distances of each particle."""
    cells = sort_into_cells(points, walker.box, walker.dimension, bins.edges[-1])
    labels = np.zeros(len(points), np.int32) if labels is None else labels[cells.order]
    counts, nearest = np.zeros((2, len(bins.edges) - 1), np.int64), np.full((len(points), 2), np.inf)
    for batch in links(cells, bins.edges[-1]):
        _tally(batch, bins, labels, counts, nearest)
    return counts, np.sqrt(nearest)


def cluster_sums(clusters: Clusters) -> Sums:
    finite = clusters.sizes[(clusters.sizes > 0) & ~clusters.wraps].astype(np.int64)
    return {
        "samples": 1,
        "particles": len(clusters.labels),
        "sizes": np.bincount(finite, minlength=2),
        "wrapped": int(clusters.wraps.any()),
    }


def measure(walker: Walker, d: float, bins: Bins) -> tuple[Sums, Cells, Clusters]:
    """The histograms of the walker's configuration, and the clusters behind them."""
    points = walker.points()
    cells = sort_into_cells(points, walker.box, walker.dimension, d)
    clusters = find_clusters(cells, d)
    counts, nearest = count_pairs(cells.points, walker, bins, clusters.labels)
    if walker.dimension == 1:  # the neighbours to the right
        gaps = np.diff(points[:, 0], append=points[0, 0] + walker.box)
        nearest = np.column_stack([gaps, gaps + np.roll(gaps, -1)])
    sums = cluster_sums(clusters) | {
        "pairs": counts.sum(axis=0),
        "connected": counts[1],
        "first": bins.histogram(nearest[:, 0]),
        "second": bins.histogram(nearest[:, 1]),
    }
    return sums | ({"bonds": int((gaps < d).sum())} if walker.dimension == 1 else {}), cells, clusters
