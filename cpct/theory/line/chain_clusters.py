"""Cluster statistics of a chain whose bonds close independently with probability q."""

import math

import numpy as np

from cpct.model.findings import Columns

UNDERFLOW = 790.0  # this many decay lengths out, P is below the smallest float
MOST_SIZES = 100_000
NEGLIGIBLE_SHARE = 1e-12  # of the clusters: the list of sizes ends where less than this remains


def mean_cluster_size(closed: float, broken: float) -> float:
    """S = (1 + q)/(1 − q), from q and 1 − q; infinite if it overflows."""
    return (1 + closed) / broken if broken > 1e-307 else math.inf


def size_distribution(closed: float, broken: float) -> tuple[Columns, tuple[str, ...]]:
    """The share (1 − q)·q^(n−1) of clusters with n particles; and a note if the list had to be cut."""
    if closed <= 0:
        return {"size": np.array([1]), "fraction": np.array([1.0])}, ()
    log_closed = math.log1p(-broken) if broken < 0.5 else math.log(closed)
    needed = math.log(NEGLIGIBLE_SHARE) / min(log_closed, -1e-300)
    size = np.arange(1, math.ceil(min(needed, MOST_SIZES)) + 1)
    table = {"size": size, "fraction": broken * np.exp(log_closed * (size - 1))}
    if needed <= MOST_SIZES:
        return table, ()
    return table, (cut_short(math.exp(log_closed * MOST_SIZES)),)


def cut_short(remainder: float) -> str:
    return f"The cluster sizes are listed up to {MOST_SIZES:,}; a share of {remainder:.3g} is larger."
