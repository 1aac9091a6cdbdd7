"""The clusters at one d: what is counted in a frame, and the statistics that follow."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cpct.clusters.forest import Clusters
from cpct.clusters.pair_curves import to_the_right
from cpct.model.frame import Frame
from cpct.model.links import LinkRule
from cpct.numerics import Array
from cpct.numerics.statistics import Sums

FEELS_THE_BOX = 0.01  # the share of all particles above which the mean cluster size S depends on the box


@dataclass(frozen=True)
class ClusterSums(Sums):
    """The counts of the clusters at the range d in one frame, or their totals over several frames.

    s is the size of a cluster, and R_g its radius of gyration. A finite cluster is one that does not wrap around the
    box.
    """

    frames: int
    members: int  # particles, or bodies
    links: int
    degrees: Array  # the histogram of the members by their number of links
    finite: int  # Σs over the finite clusters
    squares: float  # Σs² over the finite clusters
    extents: float  # Σs²R_g² over the finite clusters
    largest: int  # the size of the largest cluster, finite or not
    other_squares: float  # Σs² over all clusters but the largest
    sizes: Array  # the histogram of the finite clusters by their size
    gyration: Array  # ΣR_g² over the finite clusters of each size
    wrapping: int  # the frames in which a cluster wraps
    wrapping_dimension: int  # the most independent directions in which one cluster wraps
    wrapped_share: float  # the share of the members that are in wrapping clusters
    largest_share: float  # the share of the members that are in the largest cluster
    spanning: int | None  # the frames in which a cluster spans an open axis; None in a periodic box
    bonds: int | None  # in 1D, the particles that are linked to the next one
    gaps: int | None  # in 1D, the particles that have a next one

    @classmethod
    def of(cls, frame: Frame, clusters: Clusters, rule: LinkRule) -> "ClusterSums":
        """Count the sizes, radii, links and wrapping of the clusters that were found in one frame."""
        roots = np.flatnonzero((clusters.sizes > 0) & ~clusters.wraps)
        sizes = clusters.sizes[roots]
        members = int(clusters.sizes.sum())
        squares = sizes.astype(float) ** 2
        largest = int(clusters.sizes.max(initial=0))
        gyration = clusters.gyration(roots)
        is_open = ~np.array(frame.box.periodic)
        is_line = frame.box.dimension == 1 and not rule.chemistry
        return cls(
            frames=1,
            members=members,
            links=clusters.links,
            degrees=np.bincount(clusters.degrees, minlength=1),
            finite=int(sizes.sum()),
            squares=squares.sum(),
            extents=squares @ gyration,
            largest=largest,
            other_squares=float(np.square(clusters.sizes, dtype=np.int64).sum() - largest**2),
            sizes=np.bincount(sizes, minlength=2),
            gyration=np.bincount(sizes, gyration, minlength=2),
            wrapping=int(clusters.wraps.any()),
            wrapping_dimension=clusters.wrapping_dimension,
            wrapped_share=(members - int(sizes.sum())) / max(members, 1),
            largest_share=largest / max(members, 1),
            spanning=int(clusters.crossed[is_open].any()) if is_open.any() else None,
            bonds=_count_closed_gaps(frame, rule) if is_line else None,
            gaps=len(frame.positions) - int(is_open[0]) if is_line else None,
        )

    @property
    def mean_size(self) -> float:
        """The mean cluster size S = Σs²/Σs, over the clusters that do not wrap around the box."""
        return np.divide(self.squares, self.finite)

    def statistics(self) -> dict[str, Any]:
        """Compute the cluster statistics from the sums, by their names in a result and without errors.

        They are the mean size S, the correlation length from ξ² = 2Σs²R_g²/Σs², and means over the frames, such as the
        wrapping probability. The arrays "fraction" and "gyration_radius" have an entry for each size from 1 on: its
        share of the finite clusters, and their root-mean-square R_g.
        """
        per_frame = {
            "wrapping_probability": self.wrapping,
            "wrapping_dimension": self.wrapping_dimension,
            "spanning_probability": self.spanning,
            "percolation_strength": self.wrapped_share,
            "largest_cluster_fraction": self.largest_share,
        }
        values: dict[str, Any] = {"mean_cluster_size": self.mean_size}
        values |= {
            name: np.divide(total, self.frames) for name, total in per_frame.items() if total is not None
        }
        values["correlation_length"] = np.sqrt(np.divide(2 * max(self.extents, 0.0), self.squares))
        values["links_per_particle"] = np.divide(2 * self.links, self.members)
        values["links_distribution"] = self.degrees / self.members
        if self.bonds is not None and self.gaps is not None:
            values["bond_probability"] = np.divide(self.bonds, self.gaps)
        values["fraction"] = self.sizes[1:] / self.sizes.sum()
        values["gyration_radius"] = np.sqrt(np.maximum(self.gyration[1:], 0.0) / self.sizes[1:])
        return values


def _count_closed_gaps(frame: Frame, rule: LinkRule) -> int:
    """Count the particles of a 1D frame that are linked to their nearest neighbour on the right."""
    order, gaps = to_the_right(frame)
    return int((gaps[:, 0] < rule.ranges_between(frame, order, np.roll(order, -1), rule.d)).sum())
