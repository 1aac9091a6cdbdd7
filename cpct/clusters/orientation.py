"""How rods and platelets are aligned: with the last axis of the box, and with each other."""

from dataclasses import dataclass

import numpy as np

from cpct.model.alignment import alignment_of
from cpct.model.frame import DISC, SEGMENT, Frame
from cpct.numerics import Array
from cpct.numerics.statistics import Sums


def order_of(axes: Array, dimension: int) -> tuple[float, Array]:
    """The nematic order, which is the alignment with the direction that has the most; and that direction."""
    values, vectors = np.linalg.eigh(np.einsum("ij,ik->jk", axes, axes) / max(len(axes), 1))
    return float(alignment_of(values[-1], dimension)), vectors[:, -1]


@dataclass(frozen=True)
class OrientationSums(Sums):
    """Each is a sum over the rods, and one over the platelets."""

    particles: Array
    alignment: Array
    order: Array

    @classmethod
    def of(cls, frame: Frame) -> "OrientationSums | None":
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
        return self.order / np.maximum(self.particles, 1)

    def statistics(self) -> dict[str, float]:
        return {
            "alignment": np.divide(self.alignment.sum(), self.particles.sum()),
            "nematic_order": self.orders.max(),
        }
