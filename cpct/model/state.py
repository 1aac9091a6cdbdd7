"""The thermodynamic state of a run, and the geometry of balls and shells."""

import math
from dataclasses import dataclass

import numpy as np

from cpct.numerics import Array

UNIT_BALL = {1: 2.0, 2: math.pi, 3: 4 * math.pi / 3}  # the volume within a distance of 1
CRITICAL_ETA = {2: 1.13, 3: 0.34}  # roughly η at the threshold of the ideal gas, by the dimension
# Roughly how many further links a rod or platelet that a link leads to has at the threshold, by the dimension.
ROUGH_BRANCHING = {2: 3.8, 3: 1.5}
NEAR_CRITICAL = 5.0  # the structure factor at the longest waves, from which on a result has a warning
CLOSE_PACKING = {1: 1.0, 2: 2 / math.sqrt(3), 3: math.sqrt(2)}  # ρσ^dimension of close-packed spheres


def eta_per_density(d: float, dimension: int) -> float:
    """The volume of a ball of diameter d, which is the reduced density η over the number density ρ."""
    return UNIT_BALL[dimension] * (d / 2) ** dimension


def shell_volumes(edges: Array, dimension: int) -> Array:
    """The volume of the spherical shell between each two neighbouring radii."""
    return UNIT_BALL[dimension] * np.diff(edges**dimension)


@dataclass(frozen=True)
class State:
    """The dimension, the number density and the range d of the links in a run."""

    dimension: int
    density: float  # nan where it is a result, as in a field
    d: float  # nan for a run that needs no range

    @property
    def eta(self) -> float:
        """The reduced density η: the number density times the volume of a ball of diameter d."""
        return self.density * eta_per_density(self.d, self.dimension)

    @property
    def spacing(self) -> float:
        """The mean distance between particles, ρ^(−1/dimension)."""
        return self.density ** (-1 / self.dimension)


def range_scalars(state: State, critical: float, error: float) -> dict[str, float]:
    """Make the entries of a summary for a percolation threshold, from the critical link range and its error.

    They are that range, d_c, and the reduced density eta_c that it gives at this state's density, each with its error.
    """
    eta = state.density * eta_per_density(critical, state.dimension)
    return {
        "d_c": critical,
        "d_c_err": error,
        "eta_c": eta,
        "eta_c_err": state.dimension * eta * error / critical,
    }
