"""Exact results for the 1D ideal gas and for hard rods, and Percus-Yevick's for the 3D ideal gas.

The sums for P alternate, and their terms dwarf the result, so they are taken in decimal arithmetic
with as many digits as that needs. Every value is right to a few units of rounding; the functions
suit checks and plots, and `cpct.solve` is faster on a long grid. At a jump they give the
right-hand limit.
"""

import decimal
import math
from collections.abc import Callable
from decimal import Decimal

import numpy as np
from numpy.typing import ArrayLike

from cpct.errors import InputError, NoSolutionError
from cpct.numerics import Array

__all__ = [
    "hard_rods_connectedness",
    "hard_rods_g",
    "hard_rods_mean_cluster_size",
    "hard_rods_nnd",
    "ideal_gas_connectedness",
    "ideal_gas_mean_cluster_size",
    "ideal_gas_nnd",
    "percus_yevick_mean_cluster_size",
]

_FIRST_DIGITS = 60  # the decimal precision at which a sum is first tried
_KEPT_DIGITS = 25  # must survive the cancellation: a float's 17, and room for the rounding of many terms
_BELOW_ANY_FLOAT = Decimal("1e-330")  # a smaller sum rounds to 0, so its digits do not matter
_LARGEST_EXPONENT = 709  # exp of more overflows


def ideal_gas_nnd(r: ArrayLike, density: float) -> Array:
    """The probability density of the distance to the next particle on the right, in the 1D ideal gas.

    w(r) = ρ·exp(−ρr).
    """
    return hard_rods_nnd(r, density, sigma=0.0)


def ideal_gas_connectedness(r: ArrayLike, density: float, d: float) -> Array:
    """The pair connectedness P(r) of the 1D ideal gas whose particles are linked below the distance d.

    P(r) = 1 − Σ exp(−nρd)·(−y)^(n−1)·(y + n)/n! over 1 <= n <= r/d, where y = ρ(r − nd) (Domb).
    """
    _pressure(density, 0.0)
    if not d > 0:
        raise InputError(f"d must be above 0, not {d:g}.")

    def terms(x: Decimal) -> list[Decimal]:
        """The terms of Domb's sum for the pair connectedness at the distance x."""
        rho = Decimal(density)
        reach = Decimal(d)
        result = [Decimal(1)]
        weight = Decimal(1)
        step = (-rho * reach).exp()
        for n in range(1, int(x / reach) + 1):
            y = rho * (x - n * reach)
            weight = weight * step / n
            result.append(-weight * _power(-y, n - 1) * (y + n))
        return result

    return _summed(terms, r)


def ideal_gas_mean_cluster_size(density: float, d: float) -> float:
    """The mean cluster size of the 1D ideal gas, S = 2·exp(ρd) − 1."""
    return hard_rods_mean_cluster_size(density, d, sigma=0.0)


def hard_rods_nnd(r: ArrayLike, density: float, sigma: float = 1.0) -> Array:
    """The probability density of the distance to the next particle on the right, for 1D hard rods of length σ.

    w(r) = βp·exp(−βp(r − σ)) for r >= σ, with the pressure βp = ρ/(1 − ρσ) (Zernike and Prins).
    """
    pressure = _pressure(density, sigma)
    gap = np.asarray(r, dtype=float) - sigma
    return np.where(gap >= 0, pressure * np.exp(-pressure * np.maximum(gap, 0.0)), 0.0)


def hard_rods_g(r: ArrayLike, density: float, sigma: float = 1.0) -> Array:
    """The pair distribution g(r) of 1D hard rods of length σ.

    ρg(r) = Σ βp^k·(r − kσ)^(k−1)·exp(−βp(r − kσ))/(k−1)! over 1 <= k <= r/σ, with the pressure βp = ρ/(1 − ρσ).
    """
    return hard_rods_connectedness(r, density, math.inf, sigma)


def hard_rods_connectedness(r: ArrayLike, density: float, d: float, sigma: float = 1.0) -> Array:
    """The pair connectedness P(r) of 1D hard rods of length σ whose centres are linked below the distance d.

    With the pressure βp = ρ/(1 − ρσ), it is (Drory)

        ρP(r) = Σ_k βp^k·exp(−βp(r − kσ))/(k−1)! · Σ_j (−1)^j·C(k, j)·(r − kσ − j(d − σ))^(k−1)

    The sums run over k >= 1 and 0 <= j <= k while the last bracket is not negative.
    """
    _pressure(density, sigma)
    if not sigma > 0:
        raise InputError("sigma must be above 0. For sigma = 0 use the ideal gas's functions.")

    def terms(x: Decimal) -> list[Decimal]:
        """The terms of Drory's double sum for the pair connectedness at the distance x."""
        rho = Decimal(density)
        hard_diameter = Decimal(sigma)
        reach = Decimal(d)
        pressure = rho / (1 - rho * hard_diameter)
        result = []
        weight = (-pressure * x).exp() / rho
        step = pressure * (pressure * hard_diameter).exp()
        for k in range(1, int(x / hard_diameter) + 1):
            weight *= step / max(k - 1, 1)
            if x < k * reach:  # further out the inner sum is 0
                free = x - k * hard_diameter
                for j in range(int(free / (reach - hard_diameter)) + 1):
                    bracket = free - j * (reach - hard_diameter) if j else free
                    result.append((-1) ** j * math.comb(k, j) * weight * _power(bracket, k - 1))
        return result

    return _summed(terms, r)


def hard_rods_mean_cluster_size(density: float, d: float, sigma: float = 1.0) -> float:
    """The mean cluster size of 1D hard rods of length σ whose centres are linked below the distance d.

    S = 2·exp(βp(d − σ)) − 1 for d >= σ, and 1 below, with βp = ρ/(1 − ρσ). It is infinite if it overflows a float.
    """
    exponent = _pressure(density, sigma) * max(d - sigma, 0.0)
    return 2 * math.exp(exponent) - 1 if exponent < _LARGEST_EXPONENT else math.inf


def percus_yevick_mean_cluster_size(eta: float) -> float:
    """The mean cluster size of the 3D ideal gas in the Percus-Yevick approximation.

    S = (1 + η)⁴/(1 − 2η)², where η = πρd³/6. Raises `NoSolutionError` unless 0 <= η < 1/2.
    """
    if not 0 <= eta < 0.5:
        raise NoSolutionError(
            f"Percus-Yevick has a finite mean cluster size for 0 <= eta < 1/2, not {eta:g}."
        )
    return (1 + eta) ** 4 / (1 - 2 * eta) ** 2


def _pressure(density: float, sigma: float) -> float:
    """The pressure βp = ρ/(1 − ρσ) of 1D hard rods. Raises `InputError` for an impossible density."""
    if not (density > 0 and 0 <= density * sigma < 1):
        raise InputError(f"The density must lie above 0 and below 1/sigma, not {density:g}.")
    return density / (1 - density * sigma)


def _power(base: Decimal, exponent: int) -> Decimal:
    """Raise a decimal to a whole power, with 0⁰ = 1, which `decimal` refuses."""
    return base**exponent if exponent else Decimal(1)


def _summed(terms: Callable[[Decimal], list[Decimal]], r: ArrayLike) -> Array:
    """Sum the series `terms(r)` at each r, doubling the decimal precision until enough digits survive."""

    def at(x: float) -> float:
        """Sum the series at the distance x with enough decimal digits to survive the cancellation of its terms."""
        digits = _FIRST_DIGITS
        while True:
            with decimal.localcontext(prec=digits, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX):
                parts = terms(Decimal(x))
                total = sum(parts, Decimal(0))
                largest = max(map(abs, parts), default=Decimal(0))
                if largest.scaleb(_KEPT_DIGITS - digits) <= max(abs(total), _BELOW_ANY_FLOAT):
                    return max(float(total), 0.0)
            digits *= 2

    radii = np.asarray(r, dtype=float)
    if not (np.isfinite(radii) & (radii >= 0)).all():
        raise InputError("Every r must be finite and not negative.")
    return np.array([at(x) for x in radii.ravel().tolist()]).reshape(radii.shape)
