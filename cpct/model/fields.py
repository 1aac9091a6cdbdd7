"""External fields on a line: each class is one `field.kind` of the config.

The theory and the simulation see a field only as a `Landscape`.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from cpct.errors import InputError
from cpct.model.dimensions import FORCE, PER_LENGTH, STIFFNESS, Coordinate, Length, SignedEnergy
from cpct.model.schema import NonNegative, Positive, Section
from cpct.numerics import Array
from cpct.numerics.kinks import broken_line_breaks

# A solver probes a field at 16 points across `Landscape.scale`. So that no feature hides between them, that is
_FALL_ACROSS_SCALE = 200  # the distance over which a slope changes βφ by this much,
_TRAP_WIDTHS = 30  # so many standard deviations of the cloud in a trap,
_SUBSTRATE_WIDTHS = 4  # or a period, but at most so many times the period over √(β·amplitude).
_SAMPLES = 100_001  # points across the box, for the field's minimum and its volume


@dataclass(frozen=True)
class Landscape:
    """A 1D box [0, length] with an external potential in units of kT, and the activity or mean density of its fluid."""

    energy: Callable[[Array], Array]  # βφ; it continues smoothly past the walls
    length: float
    activity: float | None
    density: float | None
    scale: float = math.inf  # no feature of exp(−βφ) hides between 16 points across this width
    breaks: Array = field(default_factory=lambda: np.empty(0))  # where φ has a kink or a step

    @functools.cached_property
    def _sampled(self) -> Array:
        """The field βφ at evenly spaced points across the box."""
        return self.energy(np.linspace(0, self.length, _SAMPLES))

    @property
    def particles(self) -> float:
        """The mean number of particles that is asked for; 0 if the activity is given instead."""
        return (self.density or 0.0) * self.length

    @property
    def lowest(self) -> float:
        """The minimum of the field βφ in the box, among evenly spaced samples."""
        return float(self._sampled.min())

    @property
    def log_volume(self) -> float:
        """An estimate of ln ∫exp(−βφ) dx over the box. An ideal gas has that integral times its activity in
        particles.
        """
        return math.log(np.exp(self.lowest - self._sampled).mean() * self.length) - self.lowest


class Field(Section, frozen=True, kw_only=True, tag_field="kind"):
    """The base of the kinds of [field]: an external field in a box that holds the centres in [0, length]."""

    length: Length
    activity: Annotated[Positive, PER_LENGTH] | None = None

    def energy(self, x: Array) -> Array:
        """The energy φ(x) of a particle in the field, not divided by kT."""
        return np.zeros_like(x)

    def scale(self, temperature: float) -> float:
        """The length scale on which the external field varies at this kT, from which a solver chooses its grid.

        16 points across this width resolve every feature of exp(−βφ). It is infinite for a flat field.
        """
        return math.inf

    def landscape(self, temperature: float, density: float | None) -> Landscape:
        """Make the `Landscape` that the theory and the simulation work with: the box, and its field divided by kT."""
        return Landscape(
            lambda x: self.energy(x) / temperature,
            self.length,
            self.activity,
            density,
            self.scale(temperature),
        )


class Walls(Field, frozen=True, tag="walls"):
    """A box with two hard walls and no field between them: φ = 0."""


class Linear(Field, frozen=True, kw_only=True, tag="linear"):
    """A field with a constant force, such as gravity: φ = slope·x."""

    slope: Annotated[float, FORCE]

    def energy(self, x: Array) -> Array:
        return self.slope * x

    def scale(self, temperature: float) -> float:
        return _FALL_ACROSS_SCALE * temperature / abs(self.slope) if self.slope else math.inf


class Harmonic(Field, frozen=True, kw_only=True, tag="harmonic"):
    """A harmonic trap: φ = stiffness·(x − center)²/2. The center defaults to the middle of the box."""

    stiffness: Annotated[NonNegative, STIFFNESS]
    center: Coordinate | None = None

    def energy(self, x: Array) -> Array:
        center = self.length / 2 if self.center is None else self.center
        return self.stiffness * (x - center) ** 2 / 2

    def scale(self, temperature: float) -> float:
        return _TRAP_WIDTHS * math.sqrt(temperature / self.stiffness) if self.stiffness else math.inf


class Periodic(Field, frozen=True, kw_only=True, tag="periodic"):
    """A periodic substrate: φ = amplitude·cos(2πx/period)."""

    amplitude: SignedEnergy
    period: Length

    def energy(self, x: Array) -> Array:
        return self.amplitude * np.cos(2 * np.pi * x / self.period)

    def scale(self, temperature: float) -> float:
        return self.period / max(1.0, math.sqrt(abs(self.amplitude) / temperature) / _SUBSTRATE_WIDTHS)


class TableField(Field, frozen=True, kw_only=True, tag="table"):
    """An external field φ(x) that is tabulated in a file. `tabulated_field` interpolates it once the file is read."""

    file: str


AnyField = Walls | Linear | Harmonic | Periodic | TableField


def tabulated_field(box: TableField, density: float | None, x: Array, energy: Array) -> Landscape:
    """Make a `Landscape` from a table of βφ in order of x, interpolated linearly between the rows.

    Two rows with the same x make a step. A table that does not cover the box is refused.
    """
    if x[0] > 1e-9 * box.length or x[-1] < box.length * (1 - 1e-9):
        raise InputError(
            f"field.file: {box.file} runs from x = {x[0]:g} to {x[-1]:g} and does not cover the box, 0 to "
            f"field.length = {box.length:g}. Extend the table, or shorten the box.",
            key="field.file",
            related_keys=["field.length"],
        )
    breaks = np.array([at for at in broken_line_breaks(x, energy) if 0 < at < box.length])
    if x[-1] > x[-2]:  # continue the last piece past the wall
        slope = (energy[-1] - energy[-2]) / (x[-1] - x[-2])
        x = np.append(x, x[-1] + 2 * box.length)
        energy = np.append(energy, energy[-1] + 2 * box.length * slope)
    widths = np.diff(x)
    steepest = np.max(np.abs(np.diff(energy)) / np.where(widths > 0, widths, np.inf))
    scale = _FALL_ACROSS_SCALE / steepest if steepest else math.inf
    return Landscape(lambda at: np.interp(at, x, energy), box.length, box.activity, density, scale, breaks)
