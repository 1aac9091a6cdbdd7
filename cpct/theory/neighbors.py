"""The distribution of the distance to the k-th neighbour, from g(r).

In 1D, for nearest-neighbour forces, exactly:  w = ρg − ρg∗w  and  w_k = w∗w_(k−1).
For 2D and 3D, see `neighbor_counts`.
"""

import math

import numpy as np

from cpct.errors import Remark
from cpct.model.curve import Curve
from cpct.model.grid import snap
from cpct.numerics import Array
from cpct.numerics.cells import Sampled, multiply
from cpct.numerics.chebyshev import Piecewise
from cpct.theory.line.tabulated_gaps import (
    COARSE,
    FINE,
    TabulatedGaps,
    cell_width,
    diverged,
    negative_warning,
)
from cpct.theory.propagation import resolution_errors, standard_errors
from cpct.theory.space.neighbor_counts import NeighborCounts

_ROUNDING = 1e-14  # the rounding error of the FFTs, relative to the peak of w; smaller values are set to 0


def neighbor_distributions(
    curve: Curve, density: float, orders: int
) -> tuple[dict[str, Array], list[Remark]]:
    """The distributions of the distance to the first `orders` neighbours, from a table of g(r).

    Returns the columns nnd, nnd2, … with their errors, and the warnings. The columns lie on the rows of the table,
    and are point values or bin means as the table is.
    """
    names = ["nnd", *(f"nnd{order}" for order in range(2, orders + 1))]
    counts = (
        NeighborCounts(curve.function(), density, curve.dimension, orders) if curve.dimension > 1 else None
    )

    def calculate(g: Piecewise, cells: int = COARSE) -> dict[str, Array]:
        """Calculate the distributions of the distance to the first, second, … neighbour from one interpolant of g.

        They are returned under the names nnd, nnd2, …
        """
        if counts is None:
            return dict(zip(names, _on_line(curve, g, density, orders, cells), strict=True))
        return dict(zip(names, _in_space(curve, counts, g), strict=True))

    with np.errstate(over="ignore", invalid="ignore"):
        columns = calculate(curve.function(), FINE)
        if not all(np.isfinite(column).all() for column in columns.values()):
            raise diverged(curve)
        columns |= standard_errors(calculate, [curve])
        if curve.dimension > 1:
            return columns, [
                Remark(
                    "nnd-approximate",
                    f"In {curve.dimension}D this is an approximation: it allows for the correlation of a particle's "
                    "neighbours in pairs only, and is exact for the ideal gas alone.",
                )
            ]
        resolution = resolution_errors(calculate, [curve])["nnd"]
    return columns, negative_warning(curve, density, curve.r, columns["nnd"], resolution)


def _on_line(curve: Curve, g: Piecewise, density: float, orders: int, cells: int) -> list[Array]:
    """Calculate the distributions of the distance to the first `orders` neighbours in 1D, from a table of g(r).

    The results lie on the rows of the table `curve`, and `g` is an interpolant of it. The convolutions divide the
    table's range of r into about `cells` equal steps.
    """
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


def _in_space(curve: Curve, counts: NeighborCounts, g: Piecewise) -> list[Array]:
    """Calculate the distributions of the distance to the first, second, … neighbour in 2D or 3D, from g(r).

    `g` is an interpolant of the table `curve`. The results are values at that table's points, or means over its bins if
    it has bins.
    """
    return counts.at(g, curve.r) if curve.edges is None else counts.means(g, curve.edges)
