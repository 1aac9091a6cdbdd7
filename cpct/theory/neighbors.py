"""The distribution of the distance to the k-th neighbour, from g(r).

In 1D, for nearest-neighbour forces, exactly:  w = ρg − ρg∗w  and  w_k = w∗w_(k−1).
In 2D and 3D, with n(r) = ρ∫g over the ball of radius r:  w_k = n′·n^(k−1)·exp(−n)/(k−1)!.
That takes the neighbours to be independent of each other, and is exact for the ideal gas alone.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from cpct.errors import NoSolutionError
from cpct.model.curve import Curve
from cpct.model.state import UNIT_BALL, snap
from cpct.numerics import Array
from cpct.numerics.cells import MOST_CELLS, Sampled, multiply, solve_cells
from cpct.numerics.chebyshev import Piecewise
from cpct.numerics.noise import moving
from cpct.theory.propagation import resolution_errors, standard_errors

FINE, COARSE = 1 << 15, 1 << 11  # cells across a table: for a result, and for its errors


@dataclass(frozen=True)
class TabulatedGaps:
    """w = factor·function − correction, on the range of a table."""

    function: Piecewise
    factor: float = 1.0
    correction: Sampled | None = None

    @classmethod
    def from_g(cls, g: Piecewise, density: float, width: float, end: float) -> "TabulatedGaps":
        total = g.antiderivative()
        return cls(g, density, solve_cells(lambda x: density * total(x), end, -1, end, width))

    @functools.cached_property
    def _total(self) -> Piecewise:
        return self.function.antiderivative()

    def __call__(self, r: Array) -> Array:
        return self.factor * self.function(r) - (self.correction(r) if self.correction else 0.0)

    def integral(self, r: Array) -> Array:
        return self.factor * self._total(r) - (self.correction.integral(r) if self.correction else 0.0)


def cell_width(curve: Curve, end: float, cells: int) -> float:
    """About end/cells, and such that the rows and bin edges of an even table fall on edges of cell pairs."""
    halvings = max(round(math.log2(cells * curve.step / end)), 2)
    return max(curve.step / 2**halvings, end / MOST_CELLS)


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
        columns = (
            _on_line(curve, g, density, orders, cells)
            if curve.dimension == 1
            else _in_space(curve, g, density, orders)
        )
        return dict(zip(names, columns, strict=True))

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


def diverged(curve: Curve) -> NoSolutionError:
    return NoSolutionError(
        f"The nearest-neighbour distribution from {curve.name} grows without bound, so this is not the g(r) "
        f"of a 1D fluid at this density. Check the density, its unit, the dimension and the column. "
        + " ".join(curve.warnings)
    )


def negative_warning(curve: Curve, density: float, r: Array, gaps: Array, resolution: Array) -> list[str]:
    """A warning if w, computed from the g in `curve`, is negative beyond its noise and resolution."""
    known = np.isfinite(gaps)
    r, gaps, resolution = r[known], gaps[known], resolution[known]
    width = 2 * round(2 * max(curve.step / (r[-1] / len(r) or 1.0), 1.0)) + 1  # five rows of the table
    width = min(width, 201)
    noise = density * np.interp(r, curve.r, curve.noise())
    margin = 3 * noise + 2 * moving(resolution, width).max(axis=1) + 1e-4 * gaps.max()
    excess = moving(gaps, width).mean(axis=1) + margin
    if excess.min() >= 0:
        return []
    worst = int(np.argmin(excess))
    return [
        f"The nearest-neighbour distribution is negative beyond the noise ({gaps[worst]:.2g} at r = "
        f"{r[worst]:.4g}). The forces reach past the nearest neighbour, or the density or the dimension "
        "is wrong; the result is an approximation at best."
    ]


def _on_line(curve: Curve, g: Piecewise, density: float, orders: int, cells: int) -> list[Array]:
    width = cell_width(curve, curve.end, cells)
    gaps = TabulatedGaps.from_g(g, density, width, curve.end)
    functions: list[TabulatedGaps | Sampled] = [gaps]
    count = math.ceil(curve.end / width)
    first = means = np.diff(gaps.integral(np.minimum(width * np.arange(count + 1), curve.end))) / width
    for _ in range(orders - 1):
        values = np.append(0.0, width * multiply(first, means, count))
        values[np.abs(values) < 1e-14 * np.abs(first).max()] = 0.0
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
