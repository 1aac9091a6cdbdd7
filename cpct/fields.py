"""External fields on a line: each class is one `field.kind` of the config."""

import numpy as np

from cpct.numerics import Array
from cpct.schema import NonNegative, Positive, Section


class Field(Section, frozen=True, kw_only=True, tag_field="kind"):
    """A box that holds the centres in [0, length]."""

    length: Positive
    activity: Positive | None = None

    def energy(self, x: Array) -> Array:
        """φ(x), in the unit of the temperature."""
        return np.zeros_like(x)


class Walls(Field, frozen=True, tag="walls"):
    """φ = 0."""


class Linear(Field, frozen=True, kw_only=True, tag="linear"):
    """φ = slope·x."""

    slope: float

    def energy(self, x: Array) -> Array:
        return self.slope * x


class Harmonic(Field, frozen=True, kw_only=True, tag="harmonic"):
    """φ = stiffness·(x − center)²/2; the center defaults to the middle of the box."""

    stiffness: NonNegative
    center: float | None = None

    def energy(self, x: Array) -> Array:
        return self.stiffness * (x - (self.length / 2 if self.center is None else self.center)) ** 2 / 2


class Periodic(Field, frozen=True, kw_only=True, tag="periodic"):
    """φ = amplitude·cos(2πx/period)."""

    amplitude: float
    period: Positive

    def energy(self, x: Array) -> Array:
        return self.amplitude * np.cos(2 * np.pi * x / self.period)


class TableField(Field, frozen=True, kw_only=True, tag="table"):
    """Columns x and φ of a file."""

    file: str


AnyField = Walls | Linear | Harmonic | Periodic | TableField
