"""The thermodynamic state of a run, and the grid on which it reports."""

import math
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from cpct.config.sections import Grid
from cpct.errors import InputError
from cpct.machine import limits
from cpct.numerics import Array

UNIT_BALL = {1: 2.0, 2: math.pi, 3: 4 * math.pi / 3}  # the volume within a distance of 1
HAIR = 1e-13  # two radii this close, relative to their size, differ by rounding alone


def eta_per_density(d: float, dimension: int) -> float:
    """η/ρ: the volume of a ball of diameter d."""
    return UNIT_BALL[dimension] * (d / 2) ** dimension


@dataclass(frozen=True)
class State:
    dimension: int
    density: float
    d: float  # nan for a run that needs no range

    @property
    def eta(self) -> float:
        return self.density * eta_per_density(self.d, self.dimension)

    @property
    def spacing(self) -> float:
        """The mean distance between particles, ρ^(−1/dimension)."""
        return self.density ** (-1 / self.dimension)


def round_down(length: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that does not exceed `length`."""
    mantissa, exponent = f"{length:.9e}".split("e")
    return float(f"{max(m for m in (1, 2, 5) if m <= float(mantissa))}e{exponent}")


def fill_grid(grid: Grid, state: State, r_max: float, dr: float) -> tuple[float, float]:
    """(r_max, dr) from the config, with the given defaults for what it leaves out, within the limits."""
    r_max = grid.r_max or float(f"{min(r_max, 0.99 * limits.MEAN_SPACINGS.most * state.spacing):.12g}")
    dr = grid.dr or round_down(min(max(dr, r_max / 20_000), r_max / 10))
    if dr > r_max:
        raise InputError(f"grid.dr = {dr:g} exceeds grid.r_max = {r_max:g}. Lower dr or raise r_max.")
    limits.GRID_POINTS.check(r_max / dr, "grid.r_max / grid.dr", "Raise grid.dr or lower grid.r_max.")
    limits.MEAN_SPACINGS.check(
        r_max / state.spacing, "grid.r_max", "Lower it, and check that it and the density share a unit."
    )
    return r_max, dr


def grid_points(r_max: float, dr: float) -> Array:
    """0, dr, …, r_max, each the float nearest to the decimal i·dr."""
    steps = np.arange(math.floor(r_max / dr * (1 + 1e-12)) + 1, dtype=float)
    numerator, denominator = Decimal(repr(dr)).as_integer_ratio()
    if numerator * len(steps) < 2**53 and denominator < 1e22:
        return steps * numerator / float(denominator)
    return steps * dr


def snap(r: Array, radii: tuple[float, ...]) -> Array:
    """The sorted r, with any point that misses one of the radii by rounding alone put on it."""
    snapped = r.copy()
    for radius in radii:
        first, last = np.searchsorted(r, [radius * (1 - HAIR), radius * (1 + HAIR)])
        snapped[first:last] = radius
    return snapped
