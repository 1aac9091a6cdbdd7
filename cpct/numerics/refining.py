"""Find the intervals on which polynomials resolve a function that has steep ramps or narrow peaks."""

from collections.abc import Callable

import numpy as np

from cpct.numerics import Array
from cpct.numerics.chebyshev import basis

_NODES = 5  # at which an interval is tested
_MOST_HALVINGS = 24  # a true jump is never resolved


def refined_edges(
    function: Callable[[Array], Array], edges: Array, is_resolved: Callable[[Array, Array, Array], Array]
) -> Array:
    """Halve the intervals between `edges` until the function is resolved on each, and return all edges.

    `is_resolved` takes three arrays over the intervals: the error of a cubic, the function's largest magnitude, and the
    width. The error is taken at a few points that include both ends, so a peak between those needs an edge beside it.
    """
    nodes = basis(_NODES)
    lower = edges[:-1]
    upper = edges[1:]
    found = [edges]
    for _ in range(_MOST_HALVINGS):
        values = function(nodes.on(lower, upper))
        errors = np.abs(values @ nodes.to_coefficients[-1])
        is_split = ~is_resolved(errors, np.abs(values).max(axis=1), upper - lower)
        if not is_split.any():
            break
        middles = (lower[is_split] + upper[is_split]) / 2
        lower = np.append(lower[is_split], middles)
        upper = np.append(middles, upper[is_split])
        found.append(middles)
    return np.sort(np.concatenate(found))
