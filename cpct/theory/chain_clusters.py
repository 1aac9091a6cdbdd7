"""Cluster statistics of a chain whose bonds close independently with probability q."""

import math

import numpy as np

from cpct.model.findings import Columns

MOST_SIZES = 100_000


def mean_cluster_size(closed: float, broken: float) -> float:
    """S = (1 + q)/(1 − q), from q and 1 − q; infinite if it overflows."""
    return (1 + closed) / broken if broken > 1e-307 else math.inf


def size_distribution(closed: float, broken: float) -> tuple[Columns, tuple[str, ...]]:
    """The share (1 − q)·q^(n−1) of clusters with n particles, until less than 1e-12 remains; and notes."""
    if closed <= 0:
        return {"size": np.array([1]), "fraction": np.array([1.0])}, ()
    log_closed = math.log1p(-broken) if broken < 0.5 else math.log(closed)
    needed = math.log(1e-12) / min(log_closed, -1e-300)
    size = np.arange(1, math.ceil(min(needed, MOST_SIZES)) + 1)
    remainder = math.exp(log_closed * len(size))
    note = f"The cluster sizes are listed up to {MOST_SIZES:,}; a share of {remainder:.3g} is larger."
    return {"size": size, "fraction": broken * np.exp(log_closed * (size - 1))}, (note,) * (
        needed > MOST_SIZES
    )
