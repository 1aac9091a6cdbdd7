"""The gap distribution w of a 1D fluid, from a table of it or from one of g by w = ρg − ρg∗w."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from cpct.errors import NoSolutionError, Remark
from cpct.model.curve import Curve
from cpct.numerics import Array
from cpct.numerics.cells import MOST_CELLS, Sampled, solve_cells
from cpct.numerics.chebyshev import Piecewise
from cpct.numerics.noise import moving

FINE = 1 << 15  # the cells across a table, for a result
COARSE = 1 << 11  # the cells across a table, for the many calculations that give the result's errors

# w counts as negative where its mean over five rows of the table lies below 0 by more than the sum of three margins.
_NOISE_MARGIN = 3  # times the noise of w
_RESOLUTION_MARGIN = 2  # times the error that the table's resolution causes in w
_PEAK_MARGIN = 1e-4  # times the peak of w
_WIDEST_WINDOW = 201  # the most points over which that mean is taken


@dataclass(frozen=True)
class TabulatedGaps:
    """The distribution w(r) of the distance between neighbours in a 1D fluid, from a table of w or of g(r).

    It is held as w = factor·function − correction, where `function` interpolates the table. For a table of w, the
    factor is 1 and there is no correction. For a table of g, the factor is ρ and the correction is the convolution
    ρg∗w.
    """

    function: Piecewise
    factor: float = 1.0
    correction: Sampled | None = None

    @classmethod
    def from_g(cls, g: Piecewise, density: float, width: float, end: float) -> "TabulatedGaps":
        """Solve w = ρg − ρg∗w for the gap distribution w on [0, end], on cells of this width."""
        total = g.antiderivative()
        return cls(g, density, solve_cells(lambda x: density * total(x), end, -1, end, width))

    @functools.cached_property
    def _antiderivative(self) -> Piecewise:
        return self.function.antiderivative()

    def __call__(self, r: Array) -> Array:
        return self.factor * self.function(r) - (self.correction(r) if self.correction else 0.0)

    def integral(self, r: Array) -> Array:
        """The integral of the gap distribution from 0 to each r."""
        return self.factor * self._antiderivative(r) - (
            self.correction.integral(r) if self.correction else 0.0
        )

    def error_at(self, r: Array) -> float:
        """Return the largest discretisation error of the nearest-neighbour distribution at the points r.

        It is 0 if the distribution was tabulated itself, and not solved from g.
        """
        return self.correction.error_at(r) if self.correction else 0.0


def cell_width(curve: Curve, end: float, cells: int) -> float:
    """Choose the step of the even grid on which an equation with the input table `curve` is solved up to r = `end`.

    The step is about end/cells. It is chosen so that the rows and bin edges of an evenly spaced table fall on
    even-numbered points of the grid.
    """
    halvings = max(round(math.log2(cells * curve.step / end)), 2)
    return max(curve.step / 2**halvings, end / MOST_CELLS)


def diverged(curve: Curve) -> NoSolutionError:
    """Build the exception for a table of g from which the computed nearest-neighbour distribution grows without bound.

    Its message quotes the table's warnings.
    """
    return NoSolutionError(
        f"The nearest-neighbour distribution from {curve.name} grows without bound, so this is not the g(r) "
        "of a 1D fluid at this density. Check the density, its unit, the dimension and the column. "
        + " ".join(curve.warnings)
    )


def negative_warning(curve: Curve, density: float, r: Array, gaps: Array, resolution: Array) -> list[Remark]:
    """A warning if the gap distribution computed from a table of g is negative beyond its noise and resolution.

    `gaps` holds the distribution at the points r, and `resolution` its error from the resolution of the table
    `curve`.
    """
    known = np.isfinite(gaps)
    r, gaps, resolution = r[known], gaps[known], resolution[known]
    points_per_row = max(curve.step * len(r) / (r[-1] or 1.0), 1.0)
    window = min(2 * round(2 * points_per_row) + 1, _WIDEST_WINDOW)
    margin = (
        _NOISE_MARGIN * density * np.interp(r, curve.r, curve.noise())
        + _RESOLUTION_MARGIN * moving(resolution, window).max(axis=1)
        + _PEAK_MARGIN * gaps.max()
    )
    excess = moving(gaps, window).mean(axis=1) + margin
    if excess.min() >= 0:
        return []
    worst = int(np.argmin(excess))
    return [
        Remark(
            "negative-nnd",
            f"The nearest-neighbour distribution is negative beyond the noise ({gaps[worst]:.2g} at r = "
            f"{r[worst]:.4g}). The forces reach past the nearest neighbour, or the density or the dimension "
            "is wrong; the result is an approximation at best.",
        )
    ]
