"""Adaptive quadrature of a positive function that is known by its logarithm."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cpct.numerics import EPSILON, Array
from cpct.numerics.chebyshev import basis, gauss

GAUSS_POINTS = 16  # on each panel
_PROBES = 32  # Chebyshev points that test a panel; a Gauss rule of half as many integrates what they resolve
_LOG_RANGE = 14.0  # how much the logarithm may vary on one panel
_ROUNDS = 80  # the most rounds of splitting
_MOST_PARTS = 16  # into which one panel is split in one round
_HALFWAY = 1e-6  # the coefficient of half the degree is at most this, so that a polynomial fits in as well
_LOG_ZERO = -1e300  # stands in for ln 0, so that differences of logarithms stay finite
DEPTH = 45.0  # exp(−45) is far below the rounding of a sum


class Mesh(NamedTuple):
    """A quadrature rule for one positive weight function: adaptive intervals (panels), with Gauss points on each.

    It integrates the function, times any polynomial that the panels resolve, to within rounding error.
    """

    edges: Array
    points: Array  # (panels, GAUSS_POINTS)
    shares: Array  # of the integral, at each point; they sum to 1
    log_integral: float

    def mean(self, values: Array) -> float:
        """The mean of values given at the mesh's points, weighted by the function that the mesh resolves."""
        return float(np.vdot(self.shares, values))


def resolve(log_f: Callable[[Array], Array], seeds: Array, depth: float = DEPTH, noise: float = 0.0) -> Mesh:
    """Build an adaptive quadrature mesh for the function exp(log_f), by splitting intervals until it is resolved.

    `seeds` are the first edges of the intervals. They span the domain, and must include every point where the function
    is not smooth. What lies more than a factor exp(−depth) below the peak, in value and in first moment alike, is left
    unresolved, and cut off at the two ends. `noise` is any rounding error of log_f beyond that expected from its
    magnitude, as from cancellation.
    """
    edges = np.array(sorted(set(seeds.tolist())))  # np.unique would import numpy.ma, which slows the start
    lower, upper = edges[:-1], edges[1:]
    kept = []
    peak = -np.inf
    moment = -np.inf
    for rounds_left in range(_ROUNDS, -1, -1):
        logs = np.maximum(log_f(basis(_PROBES).on(lower, upper)), _LOG_ZERO)
        top = logs.max(axis=1)
        width = upper - lower
        span = top - logs.min(axis=1)
        peak = max(peak, top.max())
        moment = max(moment, (top + np.log(width / np.maximum(span, 1) ** 0.5) + np.log(upper)).max())
        matters = (top >= peak - depth) | (top + 2 * np.log(upper) >= moment - depth)
        rounding = noise + 4 * EPSILON * (8 + np.abs(top) + np.minimum(span, _LOG_RANGE) * upper / width)
        resolved = _is_smooth(np.exp(logs - top[:, None]), rounding) & (span <= _LOG_RANGE)
        split = matters & ~resolved & (width > 64 * EPSILON * upper) & (rounds_left > 0)
        kept.append(np.stack([lower, upper, matters])[:, ~split])
        if not split.any():
            break
        parts = np.clip(np.ceil(span[split] / _LOG_RANGE), 2, _MOST_PARTS).astype(int)
        lower, upper = _split(lower[split], upper[split], parts)
    lower, upper, matters = np.concatenate(kept, axis=1)
    chosen = matters == matters.max()  # all, if rounding in a huge logarithm has left none
    first, last = lower[chosen].min(), upper[chosen].max()
    return _with_rule(log_f, np.append(np.sort(lower[(lower >= first) & (lower < last)]), last))


def _is_smooth(values: Array, rounding: Array) -> Array:
    """Tell for each interval whether a polynomial resolves a function there, from its values at the Chebyshev points.

    `values` has a row for each interval. The function is resolved if its last Chebyshev coefficients fall to the
    `rounding` error, and that of half the degree to about `_HALFWAY`.
    """
    coefficients = np.abs(values @ basis(_PROBES).to_coefficients.T)
    last = coefficients[:, -3:].max(axis=1)
    halfway = coefficients[:, _PROBES // 2]
    return (last <= rounding) & (halfway <= _HALFWAY + rounding)


def _split(lower: Array, upper: Array, parts: Array) -> tuple[Array, Array]:
    """Split each interval into its number of equal parts, and return the lower and the upper ends of all parts."""
    owner = np.repeat(np.arange(len(parts)), parts)
    index = np.arange(len(owner)) - (np.cumsum(parts) - parts)[owner]
    starts = lower[owner] + (upper - lower)[owner] * index / parts[owner]
    ends = np.append(starts[1:], 0.0)
    ends[np.cumsum(parts) - 1] = upper
    return starts, ends


def _with_rule(log_f: Callable[[Array], Array], edges: Array) -> Mesh:
    """The `Mesh` for exp(log_f) that has a Gauss rule on each panel between these edges."""
    nodes, weights = gauss(GAUSS_POINTS)
    width = np.diff(edges)[:, None]
    points = edges[:-1, None] + width * nodes
    logs = np.maximum(log_f(points), _LOG_ZERO)
    masses = np.exp(logs - logs.max()) * width * weights
    total = masses.sum()
    return Mesh(edges, points, masses / total, float(logs.max() + np.log(total)))
