"""The distribution of gaps in a 1D fluid whose particles feel only their nearest neighbours.

At pressure βp the gaps are independent, with density w(r) = exp(−βV(r) − βp·r)/Z (Takahashi).
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cpct.errors import InputError, NoSolutionError
from cpct.model.potentials import Interaction
from cpct.numerics import EPSILON, Array
from cpct.numerics.mesh import DEPTH, Mesh, resolve
from cpct.numerics.roots import increasing_root

# The first edges of a mesh: the breaks, lengths that grow by this factor, and these multiples of 1/βp.
_GROWTH = 4.0
_STRIDES = np.array([12.0, 24.0, 36.0, 48.0])
_FURTHEST = 1e4  # times the longest length of the fluid: there w has long vanished
_LOG_PRESSURE_RANGE = 200  # either way from that of hard rods
_LOG_UNDERFLOW = -700
_NEWTON_STEP = 1e-9  # the last one; it leaves an error of its square


@dataclass(frozen=True)
class Gaps:
    interaction: Interaction
    density: float
    pressure: float
    log_norm: float = 0.0

    @property
    def noise(self) -> float:
        """The relative rounding error of w: βV and βp·r are large terms that nearly cancel when dense."""
        return 2 * EPSILON * self.pressure / self.density

    def log_density(self, r: Array, growth: float = 0.0) -> Array:
        """ln[w(r)·exp(growth·r)]."""
        core = self.interaction.hard_diameter
        return (
            (growth - self.pressure) * (r - core)
            - self.interaction.energy(r)
            + (growth * core - self.log_norm)
        )

    def mesh(
        self, lower: float = 0.0, upper: float = math.inf, growth: float = 0.0, depth: float = DEPTH
    ) -> Mesh:
        """A quadrature for w(r)·exp(growth·r) on [lower, upper]."""
        lower = max(lower, self.interaction.hard_diameter)
        size = self.interaction.length or 1 / self.pressure
        radii = [radius for radius, _ in self.interaction.breaks]
        last = min(upper, _FURTHEST * max(lower, size, 1 / self.pressure, *radii))
        lengths = size * _GROWTH ** np.arange(math.ceil(math.log(last / size, _GROWTH)) + 1)
        seeds = np.concatenate([[lower, last], radii, lengths, lower + _STRIDES / self.pressure])
        log_f: Callable[[Array], Array] = functools.partial(self.log_density, growth=growth)
        return resolve(log_f, seeds[(seeds >= lower) & (seeds <= last)], depth, self.noise)


def gap_distribution(interaction: Interaction, density: float) -> Gaps:
    """w at the pressure that makes the mean gap 1/density."""
    free = 1 / density - interaction.hard_diameter
    if free <= 4 * EPSILON / density:
        raise InputError(
            f"system.density = {density:g} is at or above close packing, {1 / interaction.hard_diameter:g} for a "
            f"hard core of {interaction.hard_diameter:g}. Lower the density."
        )

    def excess(log_pressure: float) -> tuple[float, float]:
        """−ln of the mean free gap over the wanted one, and its slope, at a pressure in units of 1/free."""
        if abs(log_pressure) > _LOG_PRESSURE_RANGE:
            return math.nan, math.nan
        pressure = math.exp(log_pressure) / free
        mesh = Gaps(interaction, density, pressure).mesh()
        gap = (mesh.points - interaction.hard_diameter) / free
        mean = mesh.mean(gap)
        return -math.log(mean), pressure * free * mesh.mean((gap - mean) ** 2) / mean

    pressure = math.exp(increasing_root(excess, 0.0, _NEWTON_STEP)) / free
    if math.isnan(pressure):
        raise NoSolutionError(
            f"No pressure within the range of floating-point numbers gives system.density = {density:g}. "
            "Check the size of potential.epsilon against system.temperature, and the unit of length."
        )
    gaps = Gaps(interaction, density, pressure)
    return replace(gaps, log_norm=gaps.mesh().log_integral)


def bond_odds(gaps: Gaps, d: float) -> tuple[float, float]:
    """ln q and ln(1 − q), where q = ∫₀ᵈ w is the bond probability; each from its own integral."""
    if d <= gaps.interaction.hard_diameter:
        return -math.inf, 0.0
    inside, outside = gaps.mesh(upper=d).log_integral, gaps.mesh(lower=d).log_integral
    total = float(np.logaddexp(inside, outside))
    return inside - total, outside - total


def decay_rate(gaps: Gaps, d: float, log_broken: float) -> float:
    """1/ξ, the root of ∫₀ᵈ w·exp(r/ξ) dr = 1, given ln(1 − q)."""
    if log_broken < _LOG_UNDERFLOW:
        return 0.0
    broken = math.exp(log_broken)

    def log_ratio(log_rate: float) -> tuple[float, float]:
        rate = math.exp(log_rate) / d
        mesh = gaps.mesh(upper=d, growth=rate)
        slope = rate * mesh.mean(mesh.points)
        if broken > 0.5:
            return mesh.log_integral, slope
        # Near q = 1 the same condition, without cancellation: ∫w·(exp(r/ξ) − 1) = 1 − q.
        gain = mesh.mean(-np.expm1(-rate * mesh.points))
        return mesh.log_integral + math.log(gain) - log_broken, slope / gain

    inside = gaps.mesh(upper=d)
    guess = (-inside.log_integral if broken > 0.5 else broken) * d / inside.mean(inside.points)
    return math.exp(increasing_root(log_ratio, math.log(guess), _NEWTON_STEP, stride=1.0)) / d
