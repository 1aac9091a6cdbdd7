"""Adaptive quadrature of a positive function that is known by its logarithm."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cpct.numerics import EPSILON, Array
from cpct.numerics.chebyshev import basis, gauss

GAUSS_POINTS = 16
_PROBES = 32  # a Gauss rule of half as many points integrates what these resolve
_LOG_RANGE = 14.0  # how much the logarithm may vary on one panel
_ROUNDS = 80


@dataclass(frozen=True)
class Mesh:
    """Panels on which a function, times any well-resolved polynomial, is integrated to rounding."""

    edges: Array
    points: Array  # (panels, GAUSS_POINTS)
    shares: Array  # of the integral, at each point; they sum to 1
    log_integral: float

    def mean(self, values: Array) -> float:
        return float(np.vdot(self.shares, values))


def resolve(log_f: Callable[[Array], Array], seeds: Array, depth: float = 45.0, noise: float = 0.0) -> Mesh:
    """A mesh for exp(log_f) from the smallest to the largest seed.

    The seeds include every point where the function is not smooth. What lies more than
    exp(−depth) below the peak, in value and in first moment alike, is left unresolved, and cut off
    at the two ends. `noise` is the rounding error of log_f that its size does not reveal.
    """
    probes = basis(_PROBES)
    edges = np.array(sorted(set(seeds.tolist())))  # np.unique would import numpy.ma, which slows the start
    lower, upper = edges[:-1], edges[1:]
    kept, peak, moment = [], -np.inf, -np.inf
    for rounds_left in range(_ROUNDS, -1, -1):
        logs = np.maximum(log_f(probes.on(lower, upper)), -1e300)
        top, width = logs.max(axis=1), upper - lower
        span = top - logs.min(axis=1)
        peak = max(peak, top.max())
        moment = max(moment, (top + np.log(width / np.maximum(span, 1) ** 0.5) + np.log(upper)).max())
        matters = (top >= peak - depth) | (top + 2 * np.log(upper) >= moment - depth)
        coefficients = np.abs(np.exp(logs - top[:, None]) @ probes.to_coefficients.T)
        rounding = noise + 4 * EPSILON * (8 + np.abs(top) + np.minimum(span, _LOG_RANGE) * upper / width)
        smooth = (coefficients[:, -3:].max(axis=1) <= rounding) & (coefficients[:, 16] <= 1e-6 + rounding)
        split = (
            matters & ~(smooth & (span <= _LOG_RANGE)) & (width > 64 * EPSILON * upper) & (rounds_left > 0)
        )
        kept.append(np.stack([lower, upper, matters])[:, ~split])
        if not split.any():
            break
        parts = np.clip(np.ceil(span[split] / _LOG_RANGE), 2, 16).astype(int)
        owner = np.repeat(np.flatnonzero(split), parts)
        index = np.arange(len(owner)) - np.repeat(np.cumsum(parts) - parts, parts)
        cuts = lower[owner] + width[owner] * index / np.repeat(parts, parts)
        ends = np.append(cuts[1:], 0.0)
        ends[np.cumsum(parts) - 1] = upper[split]
        lower, upper = cuts, ends
    lower, upper, matters = np.concatenate(kept, axis=1)
    chosen = matters == matters.max()  # all, if rounding in a huge logarithm has left none
    first, last = lower[chosen].min(), upper[chosen].max()
    edges = np.append(np.sort(lower[(lower >= first) & (lower < last)]), last)
    return _with_rule(log_f, edges)


def _with_rule(log_f: Callable[[Array], Array], edges: Array) -> Mesh:
    nodes, weights = gauss(GAUSS_POINTS)
    width = np.diff(edges)[:, None]
    points = edges[:-1, None] + width * nodes
    logs = np.maximum(log_f(points), -1e300)
    masses = np.exp(logs - logs.max()) * width * weights
    total = masses.sum()
    return Mesh(edges, points, masses / total, float(logs.max() + np.log(total)))
