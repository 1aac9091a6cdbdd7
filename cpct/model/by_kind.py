"""Properties that a run knows for each kind of particle, such as the thickness, looked up for the rows of a frame."""

from dataclasses import dataclass

import numpy as np

from cpct.model.frame import Frame
from cpct.numerics import Array


def kinds_in(frame: Frame) -> Array:
    """The kind of each row of a frame; 0 if all are alike."""
    return np.zeros(len(frame.positions), np.int32) if frame.kinds is None else frame.kinds


def for_each_row(values: Array | float, frame: Frame) -> Array:
    """Look up a property for each row of a frame. `values` has one for each kind, or a single one for all."""
    values = np.ravel(values)
    return values[kinds_in(frame)] if len(values) > 1 else np.full(len(frame.positions), values[0])


@dataclass(frozen=True, eq=False)
class Thicknesses:
    """How thick the particles of a run are: the diameter of a sphere or a rod, and the height of a platelet."""

    # One for each kind or one for all, with nan where it is unknown. None if the frames have each particle's radius.
    by_kind: Array | None

    def of(self, frame: Frame) -> Array:
        """The thickness of each row of a frame."""
        if self.by_kind is not None:
            return for_each_row(self.by_kind, frame)
        assert frame.radii is not None
        return 2 * frame.radii
