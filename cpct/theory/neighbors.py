"""The distribution of the distance to the k-th neighbour, from g(r).

In 1D, for nearest-neighbour forces, exactly:  w = ρg − ρg∗w  and  w_k = w∗w_(k−1).
In 2D and 3D, with n(r) = ρ∫g over the ball of radius r:  w_k = n′·n^(k−1)·exp(−n)/(k−1)!.
That takes the neighbours to be independent of each other, and is exact for the ideal gas alone.
"""

import math

import numpy as np

from cpct.model.curve import Curve
from cpct.model.grid import snap
from cpct.model.state import UNIT_BALL
from cpct.numerics import Array
from cpct.numerics.cells import Sampled, multiply
from cpct.numerics.chebyshev import Piecewise
from cpct.theory.propagation import resolution_errors, standard_errors
from cpct.theory.tabulated_gaps import COARSE, FINE, TabulatedGaps, cell_width, diverged, negative_warning

_ROUNDING = 1e-14  # of the FFTs, relative to the peak of w


def neighbor_density(g: Piecewise, density: float, dimension: int, r: Array, order: int = 1) -> Array:
    """w_k(r) in 2D or 3D."""
    count = np.maximum(neighbor_count(g, density, dimension)(r), 1e-300)
    shell = density * dimension * UNIT_BALL[dimension] * r ** (dimension - 1) * g(r)
    return shell * np.exp((order - 1) * np.log(count) - count - math.lgamma(order))


def neighbor_count(g: Piecewise, density: float, dimension: int) -> Piecewise:
    """n(r), the mean number of particles within r of one."""
    total = g.times_power(dimension - 1).antiderivative()
    return Piecewise(total.edges, density * dimension * UNIT_BALL[dimension] * total.values)


def neighbor_distributions(curve: Curve, density: float, orders: int) -> tuple[dict[str, Array], list[str]]:
    """Columns nnd, nnd2, … and their errors on the rows of the table, sampled as it is; and warnings."""
    names = ["nnd", *(f"nnd{order}" for order in range(2, orders + 1))]

    def calculate(g: Piecewise, cells: int = COARSE) -> dict[str, Array]:
        if curve.dimension == 1:
            return dict(zip(names, _on_line(curve, g, density, orders, cells), strict=True))
        return dict(zip(names, _in_space(curve, g, density, orders), strict=True))

    with np.errstate(over="ignore", invalid="ignore"):
        columns = calculate(curve.function(), FINE)
        if not all(np.isfinite(column).all() for column in columns.values()):
            raise diverged(curve)
        columns |= standard_errors(calculate, [curve])
        if curve.dimension > 1:
            return columns, [
                f"In {curve.dimension}D this is an approximation: it takes a particle's neighbours to be "
                "independent of each other, which is exact for the ideal gas alone."
            ]
        resolution = resolution_errors(calculate, [curve])["nnd"]
    return columns, negative_warning(curve, density, curve.r, columns["nnd"], resolution)


def _on_line(curve: Curve, g: Piecewise, density: float, orders: int, cells: int) -> list[Array]:
    width = cell_width(curve, curve.end, cells)
    gaps = TabulatedGaps.from_g(g, density, width, curve.end)
    functions: list[TabulatedGaps | Sampled] = [gaps]
    count = math.ceil(curve.end / width)
    first = means = np.diff(gaps.integral(np.minimum(width * np.arange(count + 1), curve.end))) / width
    for _ in range(orders - 1):
        values = np.append(0.0, width * multiply(first, means, count))
        values[np.abs(values) < _ROUNDING * np.abs(first).max()] = 0.0
        functions.append(Sampled(width, values))
        means = (values[1:] + values[:-1]) / 2
    if curve.edges is None:
        return [function(snap(curve.r, curve.jumps)) for function in functions]
    return [np.diff(function.integral(curve.edges)) / np.diff(curve.edges) for function in functions]


def _in_space(curve: Curve, g: Piecewise, density: float, orders: int) -> list[Array]:
    if curve.edges is None:
        return [neighbor_density(g, density, curve.dimension, curve.r, k) for k in range(1, orders + 1)]
    count = np.maximum(neighbor_count(g, density, curve.dimension)(curve.edges), 1e-300)
    fewer = np.cumsum([np.exp(k * np.log(count) - count - math.lgamma(k + 1)) for k in range(orders)], axis=0)
    return list(np.maximum(-np.diff(fewer, axis=1), 0.0) / np.diff(curve.edges))
