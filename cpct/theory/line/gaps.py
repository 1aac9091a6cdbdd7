"""The distribution of gaps in a 1D fluid whose particles feel only their nearest neighbours.

A gap r is the distance from the centre of a particle to that of the next.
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
_LOG_PRESSURE_RANGE = 200  # ln βp is searched this far either way from its value for hard rods
LOG_UNDERFLOW = -700  # exp of less is about to underflow
NEWTON_STEP = 1e-9  # Newton's method ends with a step this small, which leaves an error of its square


@dataclass(frozen=True)
class Gaps:
    """The probability density w(r) of the distance between neighbours in a 1D fluid at a given pressure."""

    interaction: Interaction
    density: float
    pressure: float  # βp
    log_norm: float = 0.0  # ln ∫exp(−βV − βp·(r − hard diameter)) dr; left at 0, w is not normalised

    @property
    def noise(self) -> float:
        """The relative rounding error of the gap distribution w.

        In a dense fluid, βV and βp·r are large terms that nearly cancel.
        """
        return 2 * EPSILON * self.pressure / self.density

    def log_density(self, r: Array, growth: float = 0.0) -> Array:
        """Return ln(w(r)·exp(growth·r)), where w is the probability density of the distance r between neighbours."""
        hard_diameter = self.interaction.hard_diameter
        return (
            (growth - self.pressure) * (r - hard_diameter)
            - self.interaction.energy(r)
            + (growth * hard_diameter - self.log_norm)
        )

    def mesh(
        self, lower: float = 0.0, upper: float = math.inf, growth: float = 0.0, depth: float = DEPTH
    ) -> Mesh:
        """An adaptive quadrature mesh on [lower, upper] for the gap distribution w(r) times exp(growth·r).

        What lies more than exp(−depth) below the peak is left unresolved.
        """
        lower = max(lower, self.interaction.hard_diameter)
        size = self.interaction.length or 1 / self.pressure
        radii = [radius for radius, _ in self.interaction.breaks]
        last = min(upper, _FURTHEST * max(lower, size, 1 / self.pressure, *radii))
        lengths = size * _GROWTH ** np.arange(math.ceil(math.log(last / size, _GROWTH)) + 1)
        seeds = np.concatenate([[lower, last], radii, lengths, lower + _STRIDES / self.pressure])
        log_f: Callable[[Array], Array] = functools.partial(self.log_density, growth=growth)
        return resolve(log_f, seeds[(seeds >= lower) & (seeds <= last)], depth, self.noise)


def gap_distribution(interaction: Interaction, density: float) -> Gaps:
    """The normalised gap distribution of a 1D fluid, at the pressure that makes the mean gap 1/density.

    Raises `InputError` at or above close packing, and `NoSolutionError` if no pressure gives the density.
    """
    free = 1 / density - interaction.hard_diameter
    if free <= 4 * EPSILON / density:
        raise InputError(
            f"system.density = {density:g} is at or above close packing, {1 / interaction.hard_diameter:g} for a "
            f"hard core of {interaction.hard_diameter:g}. Lower the density.",
            key="system.density",
            related_keys=["potential.sigma"],
        )

    def excess(log_pressure: float) -> tuple[float, float]:
        """Return how far a trial pressure is from giving the density, and the derivative of that, for Newton's method.

        The measure is ln(wanted / actual mean free gap), where the free gap is the distance between neighbours less the
        hard diameter. The argument, and the variable of the derivative, is the log of the pressure over that of hard
        rods at this density, which is 1/`free`.
        """
        if abs(log_pressure) > _LOG_PRESSURE_RANGE:
            return math.nan, math.nan
        pressure = math.exp(log_pressure) / free
        mesh = Gaps(interaction, density, pressure).mesh()
        gap = (mesh.points - interaction.hard_diameter) / free
        mean = mesh.mean(gap)
        return -math.log(mean), pressure * free * mesh.mean((gap - mean) ** 2) / mean

    pressure = math.exp(increasing_root(excess, 0.0, NEWTON_STEP)) / free
    if math.isnan(pressure):
        raise NoSolutionError(
            f"No pressure within the range of floating-point numbers gives system.density = {density:g}. "
            "Check the size of potential.epsilon against system.temperature, and the unit of length.",
            key="system.density",
            related_keys=["potential.epsilon", "system.temperature"],
        )
    gaps = Gaps(interaction, density, pressure)
    return replace(gaps, log_norm=gaps.mesh().log_integral)


def log_bond_probabilities(gaps: Gaps, d: float) -> tuple[float, float]:
    """ln q and ln(1 − q), where the bond probability q = ∫₀ᵈ w is the chance that a gap is below d.

    Each comes from its own integral, so both keep their digits.
    """
    if d <= gaps.interaction.hard_diameter:
        return -math.inf, 0.0
    inside, outside = gaps.mesh(upper=d).log_integral, gaps.mesh(lower=d).log_integral
    total = float(np.logaddexp(inside, outside))
    return inside - total, outside - total


def decay_rate(gaps: Gaps, d: float, log_broken: float) -> float:
    """The rate 1/ξ at which the pair connectedness decays, which is the root of ∫₀ᵈ w·exp(r/ξ) dr = 1.

    `log_broken` is ln(1 − q), for the bond probability q. Returns 0 if 1 − q underflows.
    """
    if log_broken < LOG_UNDERFLOW:
        return 0.0
    broken = math.exp(log_broken)

    def log_ratio(log_rate: float) -> tuple[float, float]:
        """Return the residual of the equation for the decay length ξ, and its derivative, as functions of ln(d/ξ).

        The equation is ∫₀ᵈ w·exp(r/ξ) dr = 1, with w the distribution of the distance between neighbours. The residual
        is the log of the ratio of its two sides, which are rearranged where they would cancel.
        """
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
    return math.exp(increasing_root(log_ratio, math.log(guess), NEWTON_STEP, stride=1.0)) / d
