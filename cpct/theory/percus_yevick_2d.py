"""The connectedness Percus-Yevick equation in 2D.

With a hat for the Fourier transform, P = C + N and N̂ = ρĈ²/(1 − ρĈ). The unknown is C, as its means
over bins on [0, d], where C + N = g. That equation is the gradient of the convex function

    F = ∫(C²/2 − g·C) d²r − ∫(ln(1 − ρĈ) + ρĈ + ρ²Ĉ²/2)/ρ² d²k/(2π)²

so it has one solution with 1 − ρĈ > 0, which Newton's method finds. S = 1/(1 − ρĈ(0)).
In 2D the logarithm keeps S finite at every d: this theory has no threshold there.
"""

import math
from typing import Any

import numpy as np
from scipy.special import i0, i1, j0, k0

from cpct.errors import NoSolutionError
from cpct.model.state import State, shell_volumes
from cpct.model.structure import ball_transform, wavenumbers
from cpct.numerics import Array
from cpct.numerics.chebyshev import Piecewise
from cpct.numerics.roots import bracketed_root

# Lengths are in units of d.
_WAVES_PER_BIN = 2.5  # the largest wavenumber over the number of bins: a wave then spans 2.5 bins
_SMALLEST_WAVENUMBER = 1e-5  # resolves the peak of N̂ at k = 0 for every S up to the largest
_LARGEST_SIZE = 1e6
_FAR = 5.0  # from here on P is its slowest decaying term
_NEAR_POINTS = 801  # at which P is computed up to there
_FASTEST_DECAY = 60.0
_MOST_STEPS, _CONVERGED = 200, 1e-11


class Plane:
    """The equation at one state, for any g."""

    def __init__(self, state: State, r: Array, bins: int) -> None:
        self.d, self.density, self.r = state.d, state.density * state.d**2, r / state.d
        self.edges = np.linspace(0, 1, bins + 1)
        self.areas = shell_volumes(self.edges, 2)
        k, self.weights = wavenumbers(_WAVES_PER_BIN * bins, 2, _SMALLEST_WAVENUMBER)
        self.transform = self.density * np.diff(ball_transform(k, self.edges, 2), axis=1)  # C -> ρĈ
        self.near = np.linspace(1, _FAR, _NEAR_POINTS)
        taper = np.cos(np.pi / 2 * (k / k[-1]) ** 2) ** 2  # a sharp end would leave ripples in P
        self.back = j0(np.outer(self.near, k)) * self.weights * taper

    def solve(self, g: Piecewise) -> dict[str, Any]:
        """S, the decay length, and P at those r that lie beyond d."""
        total = g.times_power(1).antiderivative()(self.edges * self.d)
        direct = self._direct(2 * math.pi * np.diff(total) / self.d**2 / self.areas)
        x = self.transform @ direct
        connected = np.interp(self.r, self.near, self.back @ (x**2 / (1 - x)) / self.density)
        rate, amplitude = self._slowest_term(direct)
        far = self.r > _FAR
        connected[far] = amplitude * k0(rate * self.r[far])
        return {
            "P": connected,
            "mean_cluster_size": 1 / (1 - self.density * self.areas @ direct),
            "decay_length": self.d / rate if amplitude else 0.0,
        }

    def _direct(self, g: Array) -> Array:
        direct = np.zeros_like(g)
        for _ in range(_MOST_STEPS):
            x, weights = self.transform @ direct, self.weights / self.density**2
            gradient = self.areas * (direct - g) + (weights * x**2 / (1 - x)) @ self.transform
            curvature = weights * (1 / (1 - x) ** 2 - 1)
            hessian = np.diag(self.areas) + (self.transform.T * curvature) @ self.transform
            step = np.linalg.solve(hessian, -gradient)
            if np.abs(step).max() <= _CONVERGED * np.abs(g).max():
                return direct
            # No step uses up more than half of what is left of 1 − ρĈ.
            direct = direct + step / max(1.0, 2 * (self.transform @ step / (1 - x)).max())
            if self.density * self.areas @ direct > 1 - 1 / _LARGEST_SIZE:
                break
        raise NoSolutionError(
            f"At d = {self.d:g} Percus-Yevick's mean cluster size is past {_LARGEST_SIZE:g}, and the fluid has long "
            "percolated. Lower d, or use `cpct simulate` and `cpct threshold`."
        )

    def _slowest_term(self, direct: Array) -> tuple[float, float]:
        """κ and A of P → A·K₀(κr), from the pole of N̂ at k = iκ."""

        def excess(rate: float) -> float:  # ρĈ(iκ) − 1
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
