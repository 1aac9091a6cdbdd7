"""A distribution of sizes, and the species that stand in for it."""

import itertools
import math
from typing import Literal

import numpy as np

from cpct.model.schema import NonNegative, Place, Section
from cpct.numerics import Array
from cpct.numerics.chebyshev import gauss
from cpct.numerics.quadrature import gauss_rule

# The largest cv. Beyond it a uniform distribution has negative sizes, and a Gaussian one more than 0.05% of them.
_WIDEST = {"uniform": 1 / math.sqrt(3), "gaussian": 0.3, "lognormal": 1.0, "schulz": 1.0}
_ROUNDED = 1.001  # the factor by which a user may have rounded up the largest cv
_ALIKE = 1e-6  # a distribution with a smaller cv counts as one size
_SCORES = np.linspace(-7, 7, 141)  # in standard deviations of a normal distribution: panels of the fine rule
# The edges of the slices into which a simulation cuts a distribution, in standard deviations too.
_SLICES = np.concatenate([[-7], np.linspace(-2.8, 2.8, 15), [7]])

Distribution = Literal["lognormal", "schulz", "gaussian", "uniform"]


class Sizes(Section, frozen=True, kw_only=True):
    """The section [sizes], which makes the particles polydisperse.

    It gives the distribution of a factor, with the mean 1, that multiplies each particle's lengths and its link range
    d.
    """

    distribution: Distribution
    cv: NonNegative  # the standard deviation over the mean

    def check(self, place: Place) -> None:
        if self.cv > _ROUNDED * _WIDEST[self.distribution]:
            raise place.error(
                f"{place.key('cv')} = {self.cv:g} is too wide for a {self.distribution} distribution. Lower it to "
                f"{_WIDEST[self.distribution]:.4g} or less, or choose another {place.key('distribution')}.",
                "cv",
                "distribution",
            )

    def _fine_rule(self) -> tuple[Array, Array, Array]:
        """A fine quadrature rule for the distribution of sizes.

        Returns standard normal scores, the size factor at the same quantile as each score, and weights that sum to 1.
        """
        from scipy import special

        nodes, weights = gauss(4)
        scores = (_SCORES[:-1, None] + np.outer(np.diff(_SCORES), nodes)).ravel()
        weights = np.outer(np.diff(_SCORES), weights).ravel() * np.exp(-(scores**2) / 2)
        below = special.ndtr(scores)
        cv = min(self.cv, _WIDEST[self.distribution])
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
        """The size factors and the fractions of `count` species that stand in for the distribution, by Gauss
        quadrature.

        A distribution without a width gives one species.
        """
        if self.cv < _ALIKE:
            return np.ones(1), np.ones(1)
        return gauss_rule(*self._fine_rule()[1:], count)

    def quantiles(self, shares: Array) -> Array:
        """The quantiles of the size factor: for each share, the factor below which that share of the particles lies."""
        from scipy import special

        if self.cv < _ALIKE:
            return np.ones_like(shares)
        return np.interp(special.ndtri(shares), *self._fine_rule()[:2])

    def classes(self) -> tuple[Array, Array]:
        """The size factors and the fractions of the species that stand in for the distribution in a simulation.

        Each narrow slice of the distribution gets two species, which keep its mean length, area and volume.
        """
        if self.cv < _ALIKE:
            return np.ones(1), np.ones(1)
        scores, factors, weights = self._fine_rule()
        slices = [(scores > lower) & (scores <= upper) for lower, upper in itertools.pairwise(_SLICES)]
        sizes, fractions = np.hstack([gauss_rule(factors[part], weights[part], 2) for part in slices])
        return sizes, fractions
