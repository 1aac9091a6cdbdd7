"""Piecewise polynomials through a table, which never reach across a jump.

Each interval takes the polynomial through the nearest rows on its own side of every jump and
kink. The result is linear in the table's values, and it starts at 0: below the first row it
continues that row's value, or is 0 if a jump comes first.
"""

import numpy as np

from cpct.numerics import Array
from cpct.numerics.chebyshev import Piecewise, basis, gauss
from cpct.numerics.kinks import Kinks

_RINGING = 1e-4  # of the largest value: a smaller undershoot does no harm
_NEAR = 1e-6  # of a row's spacing: a row this close to a jump is on it
_UNEVEN = 2.1  # rows are uneven if their spacings differ by this factor
_MOST_AMPLIFIED = 4.0  # a fit to uneven rows may amplify their noise this much


def from_points(x: Array, y: Array, kinks: Kinks, points: int) -> Piecewise:
    """Interpolate the values y at x by a piecewise polynomial that does not smooth over the given jumps and kinks.

    Each piece passes through up to `points` of the values. A value exactly at a jump counts as the right-hand limit.
    """
    cuts, jump = _cuts(x, kinks, points)
    edges = np.unique(np.concatenate([[0.0], x, cuts]))
    if len(cuts) and cuts[-1] == x[-1]:
        edges = np.append(edges, x[-1] * (1 + 1e-12))
    # Each piece lies on one side of every cut, and may use the rows from `first` to `stop`.
    side = np.searchsorted(cuts, edges[:-1], side="right")
    first = np.searchsorted(x, np.append(0.0, cuts))[side]
    # At a kink the function is continuous, so a row on it serves both sides.
    stop = np.append(np.searchsorted(x, cuts) + (~jump & np.isin(cuts, x)), len(x))[side]
    before = (edges[1:] <= x[0]) & ~(cuts <= x[0]).any()
    at = _nodes(edges, points)
    values = _local(x, y, np.where(before, 0, first), np.where(before, 1, stop), at, points)
    return Piecewise(edges, values)


def from_means(bins: Array, means: Array, kinks: Kinks, points: int, power: int = 0) -> Piecewise:
    """A piecewise polynomial that has the given means over the bins, and breaks at the given jumps and kinks.

    `bins` holds the bins' edges, and the means are weighted by x^power. Each piece fits up to `points` bins.
    """
    if bins[0] > 0:
        below = 0.0 if (kinks.positions <= bins[0]).any() else means[0]
        bins = np.append(0.0, bins)
        means = np.append(below, means)
    cuts, _ = _cuts(bins, kinks, points)
    edges = np.union1d(bins, cuts)
    side = np.searchsorted(cuts, edges[:-1], side="right")
    owner = np.searchsorted(bins, edges[:-1], side="right") - 1
    # Each side fits the bins that lie wholly within it.
    first = np.searchsorted(bins, np.append(0.0, cuts))[side]
    stop = np.append(np.searchsorted(bins, cuts, side="right") - 1, len(means))[side]
    first, stop = np.where(stop > first, first, owner), np.where(stop > first, stop, owner + 1)
    at = _nodes(edges, points)
    values = _local(bins, means, first, stop, at, points, power)

    # A bin that holds a jump is fitted by neither side: scale its parts to give it its mean.
    for cut in np.unique(owner[1:][np.diff(owner) == 0]):
        parts = np.flatnonzero(owner == cut)
        span = edges[parts[0] : parts[-1] + 2]
        mass = Piecewise(span, values[parts] * at[parts] ** power).antiderivative().values[-1, -1]
        fitted = mass * (power + 1) / (span[-1] ** (power + 1) - span[0] ** (power + 1))
        if fitted > 0:
            values[parts] *= means[cut] / fitted
    return Piecewise(edges, values)


def without_undershoot(function: Piecewise, power: int = 0) -> Piecewise:
    """A copy of a piecewise polynomial in which no piece rings noticeably below 0.

    Each piece that does is flattened towards its mean, weighted by x^power, until it no longer does.
    """
    polynomials = basis(function.values.shape[1])
    nodes, weights = gauss(8)
    lowest = (function.values @ polynomials.cardinal(np.linspace(-1, 1, 17)).T).min(axis=1)
    pieces = np.flatnonzero(lowest < -_RINGING * function.values.max())
    values = function.values.copy()
    lower, upper = function.edges[pieces, None], function.edges[pieces + 1, None]
    weight = weights * ((lower + (upper - lower) * nodes) / upper) ** power
    mean = (values[pieces] @ polynomials.cardinal(2 * nodes - 1).T * weight).sum(axis=1) / weight.sum(axis=1)
    kept = np.maximum(mean, 0.0) / (np.maximum(mean, 0.0) - lowest[pieces])
    values[pieces] = np.maximum(mean, 0.0)[:, None] + kept[:, None] * (values[pieces] - mean[:, None])
    return Piecewise(function.edges, values)


def _cuts(x: Array, kinks: Kinks, points: int) -> tuple[Array, Array]:
    """Choose the jumps and kinks at which the interpolation of a table with rows at x starts afresh.

    Returns their positions, and a mask of those that are jumps. A kink is chosen only if more than `points` + 1 rows
    separate it from the table's ends and from every other chosen position.
    """
    row = np.interp(kinks.positions, x, np.arange(len(x)))
    nearest = np.rint(row).astype(int)
    positions = np.where(np.abs(row - nearest) < _NEAR, x[nearest], kinks.positions)
    inside = (positions > x[0]) & (positions <= x[-1]) & (kinks.positions <= x[-1] * (1 + 1e-12))
    below = (kinks.orders == 0) & (kinks.positions <= x[0])
    positions[below] = kinks.positions[below]
    chosen = list(np.flatnonzero((inside | below) & (kinks.orders == 0)))
    candidates = np.flatnonzero(inside & (kinks.orders > 0))
    for index in candidates[np.argsort(kinks.orders[candidates])]:  # the strongest first
        if np.abs(np.append(row[chosen], [0, len(x) - 1]) - row[index]).min() > points + 1:
            chosen.append(index)
    cuts, index = np.unique(positions[chosen], return_index=True)
    return cuts, kinks.orders[chosen][index] == 0


def _nodes(edges: Array, points: int) -> Array:
    """The Chebyshev nodes of each piece between the edges, at least two of them; shape (pieces, nodes)."""
    return basis(max(points, 2)).on(edges[:-1], edges[1:])


def _local(
    x: Array, y: Array, first: Array, stop: Array, at: Array, points: int, power: int | None = None
) -> Array:
    """Fit a polynomial to the nearest rows of a table for each piece, and return its values at the piece's nodes.

    `at` holds the nodes, with the shape (pieces, nodes). A piece uses up to `points` of the rows from its `first` to
    its `stop`. The rows are values at x or, given a `power`, weighted means between neighbouring x.
    """
    centres = x if power is None else (x[1:] + x[:-1]) / 2
    middle = at.mean(axis=1)
    count = np.clip(stop - first, 0, points)
    values = np.zeros_like(at)
    for size in range(points, 0, -1):
        pieces = np.flatnonzero(count == size)
        if not len(pieces):
            continue
        start = np.searchsorted(centres, middle[pieces]) - size // 2
        rows = np.clip(start, first[pieces], stop[pieces] - size)[:, None] + np.arange(size)
        origin = (centres[rows[:, :1]] + centres[rows[:, -1:]]) / 2
        scale = np.maximum(centres[rows[:, -1:]] - origin, at[pieces, -1:] - at[pieces, :1]) + 1e-300
        if power is None:
            system = _powers((x[rows] - origin) / scale, size)
        else:
            nodes, weights = gauss(points)
            inner = x[rows][..., None] + np.diff(x)[rows][..., None] * nodes
            weight = weights * (inner / inner[..., -1:]) ** power
            powers = _powers((inner - origin[..., None]) / scale[..., None], size)
            system = np.einsum("prq,prqk->prk", weight / weight.sum(axis=-1, keepdims=True), powers)
        influence = _powers((at[pieces] - origin) / scale, size) @ _inverse(system)
        values[pieces] = np.einsum("pnr,pr->pn", influence, y[rows])
        # Very uneven rows would amplify their noise: those pieces take fewer of them.
        if size > 2:
            amplified = np.abs(influence).sum(axis=2).max(axis=1) > _MOST_AMPLIFIED
            count[pieces[amplified & _are_uneven(x[rows])]] -= 1
    return values


def _inverse(systems: Array) -> Array:
    """Invert each matrix of a stack.

    If any is singular, as when two points to interpolate between coincide, return the pseudo-inverses of all.
    """
    try:
        return np.linalg.inv(systems)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(systems)


def _are_uneven(rows: Array) -> Array:
    """For each set of positions, whether its largest spacing is at least `_UNEVEN` times its smallest."""
    steps = np.diff(rows, axis=1)
    return steps.max(axis=1) >= _UNEVEN * steps.min(axis=1)


def _powers(t: Array, size: int) -> Array:
    """Return the powers t⁰, t¹, …, t^(size−1) of each entry of t; shape (*t.shape, size)."""
    return np.vander(t.ravel(), size, increasing=True).reshape(*t.shape, size)
