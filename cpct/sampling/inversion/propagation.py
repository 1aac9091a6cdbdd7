"""Propagate the uncertainty of a fitted potential into the errors of a run's results.

Any mean X responds to the coefficients u as ∂X/∂u = −Cov(X, Nφ). If the true u lies off the simulated one by δu, the
mean square of the miss in X is (∂X/∂u)·⟨δu δu⟩·(∂X/∂u). The noise of a slope would add to its own square, so the two
slopes are taken from different blocks of the run.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.statistics import padded


class KeptSample(NamedTuple):
    """The measurements of a single configuration, kept to learn how a run's results depend on the potential.

    That follows from how the results vary together with the pair sums Nφ, which are the potential's basis splines
    summed over all pairs.
    """

    block: int  # the number of the block that it belongs to
    sums: Array  # Nφ
    values: Mapping[str, Any]  # as this sample alone gives them


def with_potential_error(
    values: Mapping[str, Any], samples: Sequence[KeptSample], offsets: Array
) -> dict[str, Any]:
    """A run's results, with each error `<name>_err` widened by the uncertainty of the fitted pair potential.

    `offsets` is the matrix ⟨δu δu⟩, where δu is the true spline coefficients less the simulated ones. The `samples`
    tell how each result responds to the coefficients.
    """
    blocks = np.array([each.block for each in samples])
    sums = np.array([each.sums for each in samples])
    sums = sums - sums.mean(axis=0)
    are_apart = blocks[:, None] != blocks
    weights = are_apart * (sums @ offsets @ sums.T)
    widened = dict(values)
    for name in samples[0].values:
        shape = np.shape(values[name])
        unknown = np.full(shape, np.nan)  # as S(q) is in a sample that did not measure it
        rows = np.array([padded(np.ravel(each.values.get(name, unknown)), unknown.size) for each in samples])
        is_known = np.isfinite(rows).astype(float)  # p_conn is unknown in a bin without pairs
        rows = np.where(is_known, rows, 0.0)
        changes = is_known * (rows - rows.sum(axis=0) / np.maximum(is_known.sum(axis=0), 1))
        unit = np.abs(changes).max(axis=0) + np.finfo(float).tiny  # the square of a current may underflow
        changes = changes / unit
        pairs = (is_known * (are_apart @ is_known)).sum(axis=0)
        square = (changes * (weights @ changes)).sum(axis=0) / np.maximum(pairs, 1)
        miss = (unit * np.sqrt(np.maximum(square, 0.0))).reshape(shape)
        widened[f"{name}_err"] = np.hypot(values[f"{name}_err"], miss)
    return widened
