"""The connectedness Percus-Yevick equation in 2D.

The direct connectedness C is 0 beyond d and gives P = g below it, so it is found as a direct correlation
is. With a hat for the Fourier transform, P̂ = Ĉ/(1 − ρĈ) and S = 1/(1 − ρĈ(0)). In 2D a solution exists at
every d: this theory has no threshold there. N = P − C is the indirect part of the connectedness.
"""

import math
from typing import Any

import numpy as np
from scipy.special import i0, i1, j0, k0

from cpct.errors import NoSolutionError
from cpct.model.direct import DirectCorrelation
from cpct.model.state import State
from cpct.numerics import Array
from cpct.numerics.chebyshev import Piecewise
from cpct.numerics.roots import bracketed_root

# Lengths are in units of d.
_SMALLEST_WAVENUMBER = 1e-5  # resolves the peak of N̂ at k = 0 for every S up to the largest
_LARGEST_SIZE = 1e6  # a larger mean cluster size is refused
_FAR = 5.0  # from this distance on, P is taken as its slowest decaying term
_NEAR_POINTS = 801  # the points between 1 and _FAR at which P is computed
_FASTEST_DECAY = 60.0  # the largest decay rate of P that is looked for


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
        total = g.times_power(1).antiderivative()(self.edges * self.d)
        direct = self.equation.solve(2 * math.pi * np.diff(total) / self.d**2 / self.areas, _LARGEST_SIZE)
        if direct is None:
            raise NoSolutionError(
                f"At d = {self.d:g} Percus-Yevick's mean cluster size is past {_LARGEST_SIZE:g}, and the fluid has "
                "long percolated. Lower d, or use `cpct simulate` and `cpct threshold`.",
                key="system.d",
            )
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
