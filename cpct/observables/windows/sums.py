"""Count the links within the clusters of each size, which tell chains from compact clusters."""

from dataclasses import dataclass

import numpy as np

from cpct.clusters.measurement import FrameSums
from cpct.clusters.observable import Observable, Sample
from cpct.numerics import Array
from cpct.numerics.statistics import Sums


@dataclass(frozen=True)
class LinkSums(Sums):
    """For each size of the clusters that do not wrap, the sum of the numbers of links that their members have."""

    degrees: Array


class LinksBySize(Observable[LinkSums]):
    """Counts the links in the clusters of each size, for window_clusters.csv."""

    name = "links_by_size"

    def count(self, sample: Sample) -> LinkSums:
        clusters = sample.clusters
        bodies = sample.network.bodies
        roots = clusters.labels[bodies.is_head] if bodies else clusters.labels
        sizes = np.where(clusters.wraps, 0, clusters.sizes)[roots]
        return LinkSums(np.bincount(sizes, clusters.degrees, minlength=2))

    def estimate(self, sums: LinkSums) -> dict[str, Array]:
        """Nothing: only the windows need these long arrays, and get them from `links_by_size`."""
        return {}


def links_by_size(sums: FrameSums) -> dict[str, Array]:
    """Compute the links per particle in the clusters of each size from 1 on, from the counts of some frames."""
    members = sums.clusters.sizes * np.arange(len(sums.clusters.sizes))
    return {"links_per_particle": sums.observed[LinksBySize.name].degrees[1:] / members[1:]}
