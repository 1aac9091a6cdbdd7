"""What a potential that is not quite the table's adds to the errors of a run.

Any mean X answers to the coefficients u as ∂X/∂u = −Cov(X, Nφ). If the true u lies off the simulated one by δu,
the mean square of the miss in X is (∂X/∂u)·⟨δu δu⟩·(∂X/∂u). The noise of a slope would add to its own square,
so the two slopes are taken from different blocks of the run.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.statistics import padded


class Witness(NamedTuple):
    """One sample."""

    block: int
    sums: Array  # Nφ
    values: Mapping[str, Any]  # as this sample alone gives them


def with_doubt(values: Mapping[str, Any], witnesses: Sequence[Witness], offsets: Array) -> dict[str, Any]:
    """The values, with that miss in each `<name>_err`. `offsets` is ⟨δu δu⟩."""
    blocks, sums = np.array([each.block for each in witnesses]), np.array([each.sums for each in witnesses])
    sums, are_apart = sums - sums.mean(axis=0), blocks[:, None] != blocks
    weights, widened = are_apart * (sums @ offsets @ sums.T), dict(values)
    for name in witnesses[0].values:
        shape = np.shape(values[name])
        rows = np.array([padded(np.ravel(each.values[name]), np.size(values[name])) for each in witnesses])
        is_known = np.isfinite(rows).astype(float)  # p_conn is not in a bin without pairs
        rows = np.where(is_known, rows, 0.0)
        changes = is_known * (rows - rows.sum(axis=0) / np.maximum(is_known.sum(axis=0), 1))
        unit = np.abs(changes).max(axis=0) + np.finfo(float).tiny  # the square of a current may underflow
        changes, pairs = changes / unit, (is_known * (are_apart @ is_known)).sum(axis=0)
        square = (changes * (weights @ changes)).sum(axis=0) / np.maximum(pairs, 1)
        miss = (unit * np.sqrt(np.maximum(square, 0.0))).reshape(shape)
        widened[f"{name}_err"] = np.hypot(values[f"{name}_err"], miss)
    return widened
