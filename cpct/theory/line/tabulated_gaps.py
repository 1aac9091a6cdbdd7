"""The gap distribution w of a 1D fluid, from a table of it or from one of g by w = ρg − ρg∗w."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from cpct.errors import NoSolutionError
from cpct.model.curve import Curve
from cpct.numerics import Array
from cpct.numerics.cells import MOST_CELLS, Sampled, solve_cells
from cpct.numerics.chebyshev import Piecewise
from cpct.numerics.noise import moving

FINE, COARSE = 1 << 15, 1 << 11  # cells across a table: for a result, and for its errors

# w counts as negative where its mean over five rows of the table lies below 0 by more than the sum of
_NOISE_MARGIN, _RESOLUTION_MARGIN, _PEAK_MARGIN = 3, 2, 1e-4  # times its noise, resolution and peak.
_WIDEST_WINDOW = 201  # points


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

    def error_at(self, r: Array) -> float:
        return self.correction.error_at(r) if self.correction else 0.0


def cell_width(curve: Curve, end: float, cells: int) -> float:
    """About end/cells, and such that the rows and bin edges of an even table fall on edges of cell pairs."""
    halvings = max(round(math.log2(cells * curve.step / end)), 2)
    return max(curve.step / 2**halvings, end / MOST_CELLS)


def diverged(curve: Curve) -> NoSolutionError:
    return NoSolutionError(
        f"The nearest-neighbour distribution from {curve.name} grows without bound, so this is not the g(r) "
        "of a 1D fluid at this density. Check the density, its unit, the dimension and the column. "
        + " ".join(curve.warnings)
    )


def negative_warning(curve: Curve, density: float, r: Array, gaps: Array, resolution: Array) -> list[str]:
    """A warning if w, computed from the g in `curve`, is negative beyond its noise and resolution."""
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
        f"The nearest-neighbour distribution is negative beyond the noise ({gaps[worst]:.2g} at r = "
        f"{r[worst]:.4g}). The forces reach past the nearest neighbour, or the density or the dimension "
        "is wrong; the result is an approximation at best."
    ]
