"""The alignment and the nematic order of the axes in a frame, and their means over a run."""

from dataclasses import dataclass

import numpy as np

from cpct.clusters.observable import Observable, Sample
from cpct.model.alignment import alignment_of
from cpct.model.frame import DISC, SEGMENT, Frame
from cpct.numerics import Array
from cpct.numerics.statistics import Sums


def order_of(axes: Array, dimension: int) -> tuple[float, Array]:
    """The nematic order of these unit vectors, and its director: the direction with which they are most aligned."""
    values, vectors = np.linalg.eigh(axes.T @ axes / max(len(axes), 1))
    return float(alignment_of(values[-1], dimension)), vectors[:, -1]


@dataclass(frozen=True)
class OrientationSums(Sums):
    """The alignment and the nematic order of rods and platelets, summed over the particles of some frames.

    Each array has two entries: for the rods, and for the platelets.
    """

    particles: Array
    alignment: Array  # with the last axis of the box
    order: Array  # the nematic order of each particle's frame

    @classmethod
    def of(cls, frame: Frame) -> "OrientationSums | None":
        """Sum the alignment and the nematic order over a frame's rods and platelets; None if it has only spheres.

        A bent fibre counts with the line between its ends.
        """
        frame = frame.particles() if frame.has_fibres else frame
        if not frame.cores:
            return None
        dimension = frame.box.dimension
        groups = [frame.cores.axes[frame.cores.forms == form] for form in (SEGMENT, DISC)]
        return cls(
            np.array([len(axes) for axes in groups]),
            np.array([alignment_of(axes[:, dimension - 1] ** 2, dimension).sum() for axes in groups]),
            np.array([len(axes) * order_of(axes, dimension)[0] for axes in groups]),
        )

    @property
    def orders(self) -> Array:
        """The mean nematic order of the rods and that of the platelets; 0 where there are none."""
        return self.order / np.maximum(self.particles, 1)

    def statistics(self) -> dict[str, float]:
        """The mean alignment of all rods and platelets with the box's last axis, and their nematic order.

        The nematic order is that of the rods or that of the platelets, whichever is higher.
        """
        return {
            "alignment": np.divide(self.alignment.sum(), self.particles.sum()),
            "nematic_order": self.orders.max(),
        }


class Orientation(Observable[OrientationSums]):
    """Measures the alignment and the nematic order in every frame that has rods or platelets."""

    name = "orientation"

    def count(self, sample: Sample) -> OrientationSums | None:
        return OrientationSums.of(sample.frame)

    def estimate(self, sums: OrientationSums) -> dict[str, float]:
        return sums.statistics()
