"""A distribution of sizes, and the species that stand in for it."""

import itertools
import math
from typing import Literal

import numpy as np

from cpct.errors import InputError
from cpct.model.schema import NonNegative, Section
from cpct.numerics import Array
from cpct.numerics.chebyshev import gauss
from cpct.numerics.quadrature import gauss_rule

# Beyond these a uniform distribution has negative sizes, and a Gaussian one more than 0.05% of them.
_WIDEST = {"uniform": 1 / math.sqrt(3), "gaussian": 0.3, "lognormal": 1.0, "schulz": 1.0}
_ROUNDED = 1.001  # by which a user may have rounded up the widest
_ALIKE = 1e-6  # a narrower distribution is one size
_SCORES = np.linspace(-7, 7, 141)  # in standard deviations of a normal distribution: panels of the fine rule
_SLICES = np.concatenate([[-7], np.linspace(-2.8, 2.8, 15), [7]])

Distribution = Literal["lognormal", "schulz", "gaussian", "uniform"]


class Sizes(Section, frozen=True, kw_only=True):
    """A factor with the mean 1 on each particle's lengths and d."""

    distribution: Distribution
    cv: NonNegative  # the standard deviation over the mean

    def __post_init__(self) -> None:
        if self.cv > _ROUNDED * _WIDEST[self.distribution]:
            raise InputError(
                f"sizes.cv = {self.cv:g} is too wide for a {self.distribution} distribution. Lower it to "
                f"{_WIDEST[self.distribution]:.4g} or less, or choose another sizes.distribution."
            )

    def _fine_rule(self) -> tuple[Array, Array, Array]:
        """Normal scores, the factor at the same quantiles, and their weights."""
        from scipy import special

        nodes, weights = gauss(4)
        scores = (_SCORES[:-1, None] + np.outer(np.diff(_SCORES), nodes)).ravel()
        weights = np.outer(np.diff(_SCORES), weights).ravel() * np.exp(-(scores**2) / 2)
        below, cv = special.ndtr(scores), min(self.cv, _WIDEST[self.distribution])
        if self.distribution == "lognormal":
            factors = np.exp(scores * math.sqrt(math.log1p(cv**2)))
        elif self.distribution == "schulz":
            factors = special.gammaincinv(cv**-2, below)
        elif self.distribution == "uniform":
            factors = 1 + cv * math.sqrt(3) * (2 * below - 1)
        else:  # cut off at 0
            negative = special.ndtr(-1 / cv)
            factors = 1 + cv * special.ndtri(negative + (1 - negative) * below)
        factors = np.maximum(factors, _ALIKE * factors.mean())
        return scores, factors / np.average(factors, weights=weights), weights / weights.sum()

    def nodes(self, count: int) -> tuple[Array, Array]:
        """The factors and the fractions of so many species, by Gauss quadrature."""
        if self.cv < _ALIKE:
            return np.ones(1), np.ones(1)
        return gauss_rule(*self._fine_rule()[1:], count)

    def quantiles(self, shares: Array) -> Array:
        """The factors below which these shares lie."""
        from scipy import special

        if self.cv < _ALIKE:
            return np.ones_like(shares)
        return np.interp(special.ndtri(shares), *self._fine_rule()[:2])

    def classes(self) -> tuple[Array, Array]:
        """The same for a simulation: two species for each narrow slice, which keep its mean length, area and volume."""
        if self.cv < _ALIKE:
            return np.ones(1), np.ones(1)
        scores, factors, weights = self._fine_rule()
        slices = [(scores > lower) & (scores <= upper) for lower, upper in itertools.pairwise(_SLICES)]
        sizes, fractions = np.hstack([gauss_rule(factors[own], weights[own], 2) for own in slices])
        return sizes, fractions
