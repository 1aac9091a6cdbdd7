"""Count the links within the clusters of each size, which tell chains from compact clusters."""

from dataclasses import dataclass

import numpy as np

from cpct.clusters.observable import Observable, Sample
from cpct.numerics import Array
from cpct.numerics.statistics import Sums


@dataclass(frozen=True)
class SizeSums(Sums):
    """Two histograms over the size of the clusters that do not wrap."""

    members: Array  # particles, or bodies
    degrees: Array  # the sum of their numbers of links


class LinksBySize(Observable[SizeSums]):
    """Measures the links per particle in the clusters of each size, for window_clusters.csv."""

    name = "links_by_size"

    def count(self, sample: Sample) -> SizeSums:
        clusters = sample.clusters
        bodies = sample.network.bodies
        roots = clusters.labels[bodies.heads == np.arange(len(bodies.heads))] if bodies else clusters.labels
        sizes = np.where(clusters.wraps, 0, clusters.sizes)[roots]
        return SizeSums(np.bincount(sizes, minlength=2), np.bincount(sizes, clusters.degrees, minlength=2))

    def estimate(self, sums: SizeSums) -> dict[str, Array]:
        return {"links_by_size": sums.degrees[1:] / sums.members[1:]}
