"""Sizes past which a job, or a number in its input, is refused."""

from collections.abc import Iterable
from typing import NamedTuple

from cpct.errors import InputError

# The bounds on a length, or on another number that is read: their fifth powers are still floats. Messages spell them
# as 1e±60.
SMALLEST_NUMBER = 1e-60
LARGEST_NUMBER = 1e60


class Limit(NamedTuple):
    """The largest allowed amount of something, with the name of what is counted, such as "grid points"."""

    most: int
    unit: str

    def check(
        self,
        amount: float,
        subject: str,
        remedy: str,
        *,
        key: str | None = None,
        related_keys: Iterable[str] = (),
    ) -> None:
        """Raise an InputError if `amount` exceeds the limit.

        The message starts with `subject` and ends with `remedy`. If keys of the config are at fault, `key` and
        `related_keys` name them, and the error carries them.
        """
        if amount > self.most:
            size = f"{amount:,.0f}" if amount < 1e15 else "over 10^15"
            raise InputError(
                f"{subject}: {size} {self.unit} is past the limit of {self.most:,}. {remedy}",
                key=key,
                related_keys=related_keys,
            )


GRID_POINTS = Limit(10**7, "grid points")
FIELD_POINTS = Limit(4001, "grid points per axis")
SAMPLED_FIELD_POINTS = Limit(1001, "cells per axis in a simulation")
MEAN_SPACINGS = Limit(10**5, "mean spacings")
INPUT_BYTES = Limit(500 * 10**6, "bytes")
PARTICLES = Limit(10**8, "particles")
CORES = Limit(3 * 10**7, "pieces of fibres or spheres of aggregates")
SWEEP_POINTS = Limit(10**6, "sweep points")
NEIGHBOR_ORDERS = Limit(1000, "orders")
FRAME_PARTICLES = Limit(5 * 10**7, "particles in a frame")
MEASURED_ROWS = Limit(10**4, "rows")
MEASURED_CELLS = Limit(10**6, "cells")
SPECIES = Limit(12, "species")
BOXES_ALONG_A_CORE = Limit(100, "boxes along one rod or platelet")
BRIDGES = Limit(5 * 10**7, "bridges in a frame")
IMAGE_BINS = Limit(10**4, "bins for an image")
