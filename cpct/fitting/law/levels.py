"""Average the repeated measurements at each loading into one point, which is called a level.

Repeats often share a batch, and with it an error that their own scatter does not show. So only their mean is fitted.
"""

from dataclasses import dataclass

import numpy as np

from cpct.fitting.measurements import Measurements
from cpct.numerics import Array

_LEAST_ERROR = 1e-12  # a smaller relative error is 0 or rounding, and states nothing


@dataclass(frozen=True, eq=False)
class Levels:
    """Holds the measured conductivities averaged over repeats: the mean ln σ and its weight at each filler loading.

    The entry for one loading is called a level. All arrays have the shape (loadings,), in ascending order of the
    loading.
    """

    loading: Array
    log_conductivity: Array  # the weighted mean of ln σ; nan if there are only zeros and limits
    weight: Array  # of that mean; about 1 for a typical one
    stated_variance: Array  # of that mean, by the table's errors; nan without them
    log_ceiling: Array  # ln of the highest value or limit; −inf if there are only zeros
    blanks: Array  # the number of zeros and limits

    @classmethod
    def of(cls, data: Measurements) -> "Levels":
        """Group the measurements by their loading, and take the weighted mean of ln σ in each group."""
        loading, level = np.unique(data.loading, return_inverse=True)
        values = data.where(data.is_value)
        level_of_value = level[data.is_value]
        weights, variances = _weights(values)

        def total(terms: Array) -> Array:
            """Given a number for each measured conductivity, return their sum at each distinct loading."""
            return np.bincount(level_of_value, terms, len(loading))

        weight = np.where(total(weights) > 0, total(weights), np.nan)
        highest = np.zeros(len(loading))
        np.maximum.at(highest, level, data.conductivity)
        return cls(
            loading,
            total(weights * np.log(values.conductivity)) / weight,
            weight / (np.nanmedian(weight) if len(level_of_value) else 1.0),
            total(weights**2 * variances) / weight**2,
            np.log(highest, out=np.full(len(loading), -np.inf), where=highest > 0),
            np.bincount(level[~data.is_value], minlength=len(loading)),
        )

    @property
    def has_value(self) -> Array:
        """Whether each loading has a measured conductivity, and not only zeros and upper limits."""
        return np.isfinite(self.log_conductivity)

    @property
    def height(self) -> Array:
        """The mean ln σ at each loading, or the log of its upper limit where nothing was measured; −inf for zeros."""
        return np.where(self.has_value, self.log_conductivity, self.log_ceiling)


def _weights(values: Measurements) -> tuple[Array, Array]:
    """The weight of each measured ln σ in the fit, and its variance by the table's errors (nan without any).

    A stated error is itself uncertain, as the spread of three repeats is, and leaves out what varies from sample to
    sample. So the median variance is added to each: a poor value counts for little, and no value outweighs all others.
    """
    relative = values.error / values.conductivity
    is_stated = relative > _LEAST_ERROR
    if not is_stated.any():
        return np.ones(len(relative)), np.full(len(relative), np.nan)
    typical = np.median(relative[is_stated] ** 2)
    variances = np.where(is_stated, relative**2, typical)
    return typical / (variances + typical), variances
