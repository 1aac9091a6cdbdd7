"""Sizes past which a job, or a number in its input, is refused."""

from typing import NamedTuple

from cpct.errors import InputError

# Of a length, or another number that is read: their fifth powers are still floats. Messages spell them as 1e±60.
SMALLEST_NUMBER, LARGEST_NUMBER = 1e-60, 1e60


class Limit(NamedTuple):
    most: int
    unit: str

    def check(self, amount: float, subject: str, remedy: str) -> None:
        """Refuse `subject` if it amounts to more than the limit."""
        if amount > self.most:
            size = f"{amount:,.0f}" if amount < 1e15 else "over 10^15"
            raise InputError(f"{subject}: {size} {self.unit} is past the limit of {self.most:,}. {remedy}")


GRID_POINTS = Limit(10**7, "grid points")
FIELD_POINTS = Limit(4001, "grid points per axis")
SAMPLED_FIELD_POINTS = Limit(1001, "cells per axis in a simulation")
MEAN_SPACINGS = Limit(10**5, "mean spacings")
INPUT_BYTES = Limit(500 * 10**6, "bytes")
PARTICLES = Limit(10**8, "particles")
SWEEP_POINTS = Limit(10**6, "sweep points")
NEIGHBOR_ORDERS = Limit(1000, "orders")
FRAME_PARTICLES = Limit(5 * 10**7, "particles in a frame")
MEASURED_ROWS = Limit(10**4, "rows")
MEASURED_CELLS = Limit(10**6, "cells")
SPECIES = Limit(12, "species")
BOXES_ALONG_A_CORE = Limit(100, "boxes along one rod or platelet")
BRIDGES = Limit(5 * 10**7, "bridges in a frame")
