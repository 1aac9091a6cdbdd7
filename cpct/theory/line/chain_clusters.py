"""Cluster statistics of a 1D fluid, from the chance that a particle is linked to the next.

That chance q is the bond probability. The code calls q `closed`, and 1 − q `broken`. Where links depend on each other,
`closed` is a matrix between states, such as the species.
"""

import math

import numpy as np

from cpct.errors import Remark
from cpct.model.findings import Columns
from cpct.numerics import Array

UNDERFLOW = 790.0  # this many decay lengths out, P is below the smallest float
MOST_SIZES = 100_000  # the longest list of cluster sizes
NEGLIGIBLE_SHARE = 1e-12  # the list of sizes ends where less than this share of the clusters remains


def mean_cluster_size(closed: float, broken: float) -> float:
    """The mean cluster size S = (1 + q)/(1 − q), from the bond probability q and 1 − q; infinite on overflow."""
    return (1 + closed) / broken if broken > 1e-307 else math.inf


def overflow_warning(log_broken: float) -> Remark:
    """The warning that the mean cluster size overflows, given ln(1 − q)."""
    return Remark(
        "cluster-size-overflows",
        f"The mean cluster size is about 10^{(math.log(2) - log_broken) / math.log(10):.1f}, too large for a "
        "floating-point number; it and the decay length are reported as null.",
    )


def size_distribution(closed: float, broken: float) -> tuple[Columns, tuple[Remark, ...]]:
    """Tabulate the share (1 − q)·q^(n−1) of the clusters that have n particles, for the bond probability q.

    Returns the columns `size` and `fraction`, and a note if the list had to be cut short.
    """
    if closed <= 0:
        return {"size": np.array([1]), "fraction": np.array([1.0])}, ()
    log_closed = math.log1p(-broken) if broken < 0.5 else math.log(closed)
    needed = math.log(NEGLIGIBLE_SHARE) / min(log_closed, -1e-300)
    size = np.arange(1, math.ceil(min(needed, MOST_SIZES)) + 1)
    table = {"size": size, "fraction": broken * np.exp(log_closed * (size - 1))}
    if needed <= MOST_SIZES:
        return table, ()
    return table, (_cut_short(math.exp(log_closed * MOST_SIZES)),)


def dependent_size_distribution(
    beginning: Array, closed: Array, broken: Array, total: Array
) -> tuple[Columns, tuple[Remark, ...]]:
    """Tabulate the share of the clusters of each size where links depend on each other, as `size_distribution` does.

    `beginning` is the share of the clusters that begin in each state, `closed` the chance of a link from each state to
    each other, and `broken` each state's chance of no link. A distribution over the states, times `total`, is its sum.
    """
    running = beginning
    remainder = 1.0
    fractions: list[float] = []
    while len(fractions) < MOST_SIZES and remainder > NEGLIGIBLE_SHARE:
        fractions.append(float(running @ broken))
        running = running @ closed
        remainder = float(running @ total)
    notes = (_cut_short(remainder),) if len(fractions) == MOST_SIZES else ()
    return {"size": np.arange(1, len(fractions) + 1), "fraction": np.array(fractions)}, notes


def _cut_short(remainder: float) -> Remark:
    """The note that the list of cluster sizes ends early, leaving out the share `remainder` of the clusters."""
    return Remark(
        "cluster-sizes-truncated",
        f"The cluster sizes are listed up to {MOST_SIZES:,}; a share of {remainder:.3g} is larger.",
    )
