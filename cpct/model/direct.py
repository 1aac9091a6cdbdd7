"""The direct correlation c of a range of 1 that gives a total correlation h within that range.

With a hat for the Fourier transform, Ornstein and Zernike's h = c + γ has γ̂ = ρĉ²/(1 − ρĉ). For c as its
means over bins, that equation is the gradient of the convex function

    F = ∫(c²/2 − h·c) dr − ∫(ln(1 − ρĉ) + ρĉ + ρ²ĉ²/2)/ρ² dk/(2π)^dimension

so it has at most one solution with 1 − ρĉ > 0, which Newton's method finds.

The steps of c from bin to bin add to F, and so bend c where the structure factor is small. A nearly incompressible
fluid needs many bins for that reason. As γ is smooth, it can still be sought among a few functions.
"""

import numpy as np

from cpct.model.grid import centres
from cpct.model.state import shell_volumes
from cpct.model.structure import ball_transform, wavenumbers
from cpct.numerics import Array

_WAVES_PER_UNKNOWN = 2.5  # the largest wavenumber over the number of unknowns: a wave then spans 2.5 of them
_MOST_STEPS = 200  # of Newton's method
_CONVERGED = 1e-10  # a step this small, relative to the largest h or c, ends the iteration


class DirectCorrelation:
    """A solver for the direct correlation c(r) on 0 ≤ r ≤ 1, given the total correlation h = g − 1 there."""

    def __init__(
        self,
        density: float,
        dimension: int,
        bins: int,
        smallest_wavenumber: float,
        splines: int | None = None,
    ) -> None:
        """Set up equal bins on 0 ≤ r ≤ 1 and their Fourier transform. Lengths are in units of the range of c.

        The indirect correlation γ = h − c is a sum of cubic splines, `splines` in number; with None it is free in
        each bin.
        """
        self.density = density
        self.edges = np.linspace(0, 1, bins + 1)
        self.basis = np.eye(bins) if splines is None else _splines(centres(self.edges), splines)
        self.volumes = shell_volumes(self.edges, dimension)
        self.k, self.weights = wavenumbers(
            _WAVES_PER_UNKNOWN * (splines or bins), dimension, smallest_wavenumber
        )
        self.transform = density * np.diff(ball_transform(self.k, self.edges, dimension), axis=1)  # c -> ρĉ

    def solve(self, total: Array, largest_factor: float, slack: Array | float = 0.0) -> Array | None:
        """Find c in each bin from the total correlation h in each bin, by Newton's method.

        Returns None if the structure factor 1/(1 − ρĉ) would exceed `largest_factor`, or if the steps do not
        converge. With `slack`, the h that c gives may miss `total` by slack times c.
        """
        basis = self.basis
        weights = self.weights / self.density**2
        waves = self.transform @ basis
        local = (basis.T * (self.volumes * (1 + slack))) @ basis
        # Start with c as the part of h that the basis of γ cannot represent.
        direct = total - basis @ np.linalg.solve(local, (self.volumes * (1 + slack) * total) @ basis)
        if (self.transform @ direct).max() >= 1:
            return None
        for _ in range(_MOST_STEPS):
            x = self.transform @ direct
            gradient = (
                self.volumes * ((1 + slack) * direct - total) + (weights * x**2 / (1 - x)) @ self.transform
            )
            curvature = weights * (1 / (1 - x) ** 2 - 1)
            step = basis @ np.linalg.solve(local + (waves.T * curvature) @ waves, -gradient @ basis)
            if np.abs(step).max() <= _CONVERGED * max(np.abs(total).max(), np.abs(direct).max()):
                return direct
            # No step uses up more than half of what is left of 1 − ρĉ.
            direct = direct + step / max(1.0, 2 * (self.transform @ step / (1 - x)).max())
            if (self.transform @ direct).max() > 1 - 1 / largest_factor:
                break
        return None


def _splines(r: Array, count: int) -> Array:
    """The values at r of `count` cubic B-splines with even knots from 0 to 1; shape (r, count)."""
    from scipy.interpolate import BSpline

    knots = np.pad(np.linspace(0, 1, count - 2), 3, mode="edge")
    return BSpline.design_matrix(r, knots, 3).toarray()
