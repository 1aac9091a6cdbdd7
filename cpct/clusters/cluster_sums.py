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


@dataclass(frozen=True)
class ClusterSums(Sums):
    frames: int
    members: int  # particles, or molecules
    links: int
    degrees: Array  # the members by their number of links
    finite: int  # Σs over the clusters that do not wrap
    squares: float  # Σs²
    extents: float  # Σs²R_g²
    largest: int
    other_squares: float  # Σs² over all clusters but the largest
    sizes: Array  # those clusters by their size
    gyration: Array  # and their R_g²
    wrapping: int  # frames
    wrapping_dimension: int
    wrapped_share: float
    largest_share: float
    spanning: int | None  # frames, in a box with open axes
    bonds: int | None  # on a line, the particles that are linked to the next one
    gaps: int | None  # and those that have a next one

    @classmethod
    def of(cls, frame: Frame, clusters: Clusters, rule: LinkRule) -> "ClusterSums":
        roots = np.flatnonzero((clusters.sizes > 0) & ~clusters.wraps)
        sizes, members = clusters.sizes[roots], int(clusters.sizes.sum())
        squares, largest = sizes.astype(float) ** 2, int(clusters.sizes.max(initial=0))
        gyration = clusters.gyration(roots)
        is_open, is_line = ~np.array(frame.box.periodic), frame.box.dimension == 1 and not rule.chemistry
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
            bonds=_bonds(frame, rule) if is_line else None,
            gaps=len(frame.positions) - int(is_open[0]) if is_line else None,
        )

    @property
    def mean_size(self) -> float:
        """S = Σs²/Σs."""
        return np.divide(self.squares, self.finite)

    def statistics(self) -> dict[str, Any]:
        """S, ξ² = 2Σs²R_g²/Σs², and means over the frames; and what there is to say of each size."""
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


def _bonds(frame: Frame, rule: LinkRule) -> int:
    order, gaps = to_the_right(frame)
    ranges: Array | float = rule.d
    if rule.ratios is not None and frame.kinds is not None:
        ranges = rule.ranges(rule.d)[frame.kinds[order], np.roll(frame.kinds[order], -1)]
    if len(added := rule.additions(frame)):
        ranges = ranges + added[order] + np.roll(added[order], -1)
    return int((gaps[:, 0] < ranges).sum())
