"""The structure factor, S(k) = 1 + ρ∫(g − 1)·exp(ik·r) over all space."""

import math

import numpy as np

from cpct.model.grid import centres
from cpct.model.state import UNIT_BALL
from cpct.numerics import Array
from cpct.numerics.chebyshev import gauss

_SMALL = 1e-2  # below this k·r the closed forms cancel, and their series take over
_WAVES = 160  # wavenumbers among which the minimum of S is sought
_SHORTEST_WAVE = 14  # wavenumbers up to this over the mean spacing reach past the first peak


def ball_transform(k: Array, r: Array, dimension: int) -> Array:
    """The Fourier transform ∫exp(ik·r) of a ball, for each wavenumber k and each radius r; shape (k, r)."""
    x = np.outer(k, r)
    safe = np.maximum(x, _SMALL)
    if dimension == 1:
        shape = np.sin(safe) / safe
    elif dimension == 2:
        from scipy.special import j1

        shape = 2 * j1(safe) / safe
    else:
        shape = 3 * (np.sin(safe) - safe * np.cos(safe)) / safe**3
    return UNIT_BALL[dimension] * r**dimension * np.where(x < _SMALL, 1 - x**2 / (2 * dimension + 4), shape)


def lowest_structure_factor(edges: Array, g: Array, density: float, dimension: int) -> tuple[float, Array]:
    """Find the minimum over k of the structure factor S(k) of a binned g(r), which tests whether that g is physical.

    Returns the minimum, and its derivative by the g of each bin. Before the transform, g − 1 is tapered by the overlap
    volume of two spheres, whose own transform is positive. So however soon the table ends, the minimum is not negative
    for any real system.
    """
    x = centres(edges) / edges[-1]
    taper = (1 - x) ** 2 * (1 + x / 2)
    k = np.linspace(0, _SHORTEST_WAVE * density ** (1 / dimension), _WAVES)
    weights = density * np.diff(ball_transform(k, edges, dimension), axis=1) * taper
    factor = 1 + weights @ (g - 1)
    return float(factor.min()), weights[np.argmin(factor)]


def wavenumbers(largest: float, dimension: int, smallest: float = 0.5) -> tuple[Array, Array]:
    """Quadrature points |k| and weights for ∫dk/(2π)^dimension of a radial function, up to about `largest`.

    The panels have the width 1, and below k = 1 they shrink geometrically down to `smallest`.
    """
    graded = np.geomspace(smallest, 1, math.ceil(-math.log(smallest)) + 1)
    edges = np.concatenate([[0], graded, np.arange(2, largest)])
    nodes, weights = gauss(5)
    k = (edges[:-1, None] + np.outer(np.diff(edges), nodes)).ravel()
    sphere = dimension * UNIT_BALL[dimension] * k ** (dimension - 1) / (2 * math.pi) ** dimension
    return k, sphere * np.outer(np.diff(edges), weights).ravel()
