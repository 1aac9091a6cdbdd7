"""The connectedness Percus-Yevick equation in 2D.

The direct connectedness C is 0 beyond d and gives P = g below it, so it is found as a direct correlation
is. With a hat for the Fourier transform, P̂ = Ĉ/(1 − ρĈ) and S = 1/(1 − ρĈ(0)). In 2D a solution exists at
every d: this theory has no threshold there. N = P − C is the indirect part of the connectedness.

C is first found in equal bins. A narrow well is a thin ring, whose convolutions have peaks that those bins blur. Then
the solution is carried on to ever finer logarithmic grids.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import i0, i1, j0, k0

from cpct.errors import NoSolutionError
from cpct.model.direct import DirectCorrelation
from cpct.model.grid import centres
from cpct.model.state import State
from cpct.numerics import Array
from cpct.numerics.chebyshev import Piecewise
from cpct.numerics.fixed_point import fixed_point
from cpct.numerics.radial import RadialGrid
from cpct.numerics.roots import bracketed_root

# Lengths are in units of d.
_SMALLEST_WAVENUMBER = 1e-5  # resolves the peak of N̂ at k = 0 for every S up to the largest
_LARGEST_SIZE = 1e6  # a larger mean cluster size is refused
_FAR = 5.0  # from this distance on, P is taken as its slowest decaying term
_NEAR_POINTS = 801  # the points between 1 and _FAR at which P is computed
_FASTEST_DECAY = 60.0  # the largest decay rate of P that is looked for

# The logarithmic grids.
_STEPS_PER_E = (1024, 2048, 4096, 8192, 16_384, 32_768)  # for each factor e in r
_FIRST_R = 1e-5
_EXTENT = 100.0  # in units of d or of the decay length, whichever is longer
_CONVERGED = 1e-7
_MOST_ITERATIONS = 100  # on one grid


class Plane:
    """Solves the 2D connectedness Percus-Yevick equation at one density and range, for any g."""

    def __init__(self, state: State, r: Array, bins: int) -> None:
        self.d = state.d
        self.density = state.density * state.d**2
        self.r = r / state.d
        self.equation = DirectCorrelation(self.density, 2, bins, _SMALLEST_WAVENUMBER)
        self.edges = self.equation.edges
        self.areas = self.equation.volumes
        k = self.equation.k
        self.near = np.linspace(1, _FAR, _NEAR_POINTS)
        taper = np.cos(np.pi / 2 * (k / k[-1]) ** 2) ** 2  # a sharp end would leave ripples in P
        self.back = j0(np.outer(self.near, k)) * self.equation.weights * taper

    def solve(self, g: Piecewise) -> dict[str, Any]:
        """Calculate the mean cluster size, the decay length and the pair connectedness P for this g.

        P is given at all the points r, but holds only beyond d. Raises `NoSolutionError` if the mean cluster size is
        past `_LARGEST_SIZE`.
        """
        _, direct = self._in_bins(g)
        x = self.equation.transform @ direct
        connected = np.interp(self.r, self.near, self.back @ (x**2 / (1 - x)) / self.density)
        rate, amplitude = self._slowest_term(direct)
        far = self.r > _FAR
        connected[far] = amplitude * k0(rate * self.r[far])
        return {
            "P": connected,
            "mean_cluster_size": 1 / (1 - self.density * self.areas @ direct),
            "decay_length": self.d / rate if amplitude else 0.0,
        }

    def _in_bins(self, g: Piecewise) -> tuple[Array, Array]:
        """Solve for the direct connectedness C. Returns the means of g and of C in each bin."""
        moments = g.times_power(1).antiderivative()(self.edges * self.d)
        total = 2 * math.pi * np.diff(moments) / self.d**2 / self.areas
        direct = self.equation.solve(total, _LARGEST_SIZE)
        if direct is None:
            raise NoSolutionError(
                f"At d = {self.d:g} Percus-Yevick's mean cluster size is past {_LARGEST_SIZE:g}, and the fluid has "
                "long percolated. Lower d, or use `cpct simulate` and `cpct threshold`.",
                key="system.d",
            )
        return total, direct

    def refinements(self, g: Piecewise) -> Iterator[dict[str, Any]]:
        """Yield the results of `solve` from ever finer logarithmic grids, as long as their iteration converges."""
        values = self.solve(g)
        total, direct = self._in_bins(g)
        r = centres(self.edges)
        indirect = total - direct
        for steps in _STEPS_PER_E:
            grid = RadialGrid(2, _FIRST_R, _EXTENT * max(values["decay_length"] / self.d, 1.0), steps)
            solution = self._on_a_grid(g, grid, np.interp(grid.r, r, indirect))
            if solution is None:
                return
            indirect, size = solution
            r = grid.r
            connected = np.where(self.r > _FAR, values["P"], grid.at(indirect, np.maximum(self.r, 1.0)))
            yield values | {"P": connected, "mean_cluster_size": size}

    def _on_a_grid(self, g: Piecewise, grid: RadialGrid, start: Array) -> tuple[Array, float] | None:
        """Iterate the equation from N = `start`. Returns N and the mean cluster size, or None if that fails."""
        breaks = [*(g.edges[g.edges < self.d] / self.d), 1.0]
        total = grid.weighted(lambda r: (r < 1) * g(np.minimum(r, 1.0) * self.d), breaks)
        is_within = grid.weighted(lambda r: 1.0 * (r < 1), [1.0])

        def image(indirect: Array) -> Array | None:
            """One iteration: the N that the equation gives for this N; None if S would not be positive."""
            x = self.density * grid.transform(total - is_within * indirect)
            return grid.back(x**2 / (1 - x)) / self.density if (x < 1).all() else None

        weights = np.minimum(grid.r, 1.0) / (1 + np.abs(start))
        indirect = fixed_point(image, start, weights, _CONVERGED, _MOST_ITERATIONS)
        if indirect is None:
            return None
        return indirect, 1 / (1 - self.density * float(grid.volumes @ (total - is_within * indirect)))

    def _slowest_term(self, direct: Array) -> tuple[float, float]:
        """Find the decay rate κ and the amplitude A of the tail of the pair connectedness in 2D, P → A·K₀(κr).

        They follow from the pole of P's Fourier transform at k = iκ, where ρĈ = 1 for the direct connectedness C
        (`direct`). A is 0 if there is no pole up to `_FASTEST_DECAY`.
        """

        def excess(rate: float) -> float:
            """Return ρĈ(iκ) − 1 for the direct connectedness C; it is 0 where κ = `rate` is the decay rate of P."""
            balls = 2 * math.pi * self.edges * i1(rate * self.edges) / rate
            return float(self.density * np.diff(balls) @ direct - 1)

        rates = np.geomspace(_SMALLEST_WAVENUMBER, _FASTEST_DECAY, 40)
        upper = next((rate for rate in rates[1:] if excess(rate) > 0), None)
        if upper is None:
            return _FASTEST_DECAY, 0.0
        rate = bracketed_root(excess, rates[0], upper)
        x = rate * self.edges
        slope = self.density * np.diff(2 * math.pi * self.edges * (x * i0(x) - 2 * i1(x))) @ direct / rate**2
        return rate, rate / (math.pi * self.density * slope)
