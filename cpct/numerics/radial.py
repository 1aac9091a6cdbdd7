"""Fourier transforms of radial functions in 2D and 3D, on grids that are even in log r and log k.

There the transform is a convolution, and one grid serves both a sharp hard core and a long tail. Its kernel
is tapered off where the grid no longer resolves its waves, so that the result is a smoothing on the
scale of one step, with no ripples and no periodic images.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from cpct.numerics import Array
from cpct.numerics.chebyshev import gauss

_LAST_PHASE = 2.0  # the phase by which the kernel turns in one step, where it has tapered to 0
_LONGEST_WAVE = 1e-3  # k at its smallest, times the last r
_SPHERE = {2: 2 * math.pi, 3: 4 * math.pi}  # the surface of a unit sphere, by the dimension


class RadialGrid:
    """Logarithmic grids in r and k, with the Fourier transform of a radial function from one to the other.

    r runs from `first` to about `last`, with `steps_per_e` points for each factor e.
    """

    def __init__(self, dimension: int, first: float, last: float, steps_per_e: int) -> None:
        self.step = 1 / steps_per_e
        self.first = first
        self.r = first * np.exp(self.step * np.arange(math.log(last / first) * steps_per_e))
        # The grid of k ends where that of r, a hundred times its start, stops resolving waves.
        lowest, highest = _LONGEST_WAVE / last, _LAST_PHASE * steps_per_e / (100 * first)
        self.k = lowest * np.exp(self.step * np.arange(math.log(highest / lowest) * steps_per_e))
        x = first * lowest * np.exp(self.step * np.arange(len(self.r) + len(self.k) - 1))
        self._size = 1 << len(x).bit_length()
        self._kernel = np.fft.rfft(_mean_wave(x, dimension) * _taper(x * self.step / _LAST_PHASE), self._size)
        self.volumes = _SPHERE[dimension] * self.step * self.r**dimension
        self._k_volumes = _SPHERE[dimension] * self.step * (self.k / (2 * math.pi)) ** dimension

    def _correlated(self, weighted: Array, count: int) -> Array:
        """Do the sum of a radial Fourier transform, from the grid of r to that of k or back, as a correlation by FFT.

        `weighted` holds the function's values times their quadrature weights. The result has the `count` points of the
        other grid.
        """
        return np.fft.irfft(self._kernel * np.fft.rfft(weighted, self._size).conj(), self._size)[:count]

    def transform(self, values: Array) -> Array:
        """The Fourier transform, on the grid of k, of a radial function that is given on the grid of r."""
        return self._correlated(values * self.volumes, len(self.k))

    def back(self, values: Array) -> Array:
        """The inverse Fourier transform, on the grid of r, of a radial function that is given on the grid of k."""
        return self._correlated(values * self._k_volumes, len(self.r))

    def _stencil(self, r: Array) -> tuple[Array, Array]:
        """The indices of the four grid points around each r, and their weights in a cubic through them."""
        place = np.clip(np.log(np.maximum(r, self.first) / self.first) / self.step, 0, len(self.r) - 1)
        second = np.clip(place.astype(int), 1, len(self.r) - 3)
        t = place - second
        weights = [
            -t * (t - 1) * (t - 2),
            3 * (t * t - 1) * (t - 2),
            -3 * t * (t + 1) * (t - 2),
            t * (t * t - 1),
        ]
        return np.add.outer(np.arange(-1, 3), second), np.array(weights) / 6

    def at(self, values: Array, r: Array) -> Array:
        """Interpolate values on the grid of r at other distances, by cubics in log r; constant outside the grid."""
        rows, weights = self._stencil(r)
        return (values[rows] * weights).sum(axis=0)

    def weighted(self, function: Callable[[Array], Array], breaks: Iterable[float]) -> Array:
        """Discretise a function that jumps at the `breaks`, as local averages around the points of the grid of r.

        With them, sums over the grid give the function's integrals against any smooth function to fourth order,
        wherever its jumps fall.
        """
        logs = np.log(np.union1d(self.r, [radius for radius in breaks if self.r[0] < radius < self.r[-1]]))
        nodes, gauss_weights = gauss(3)
        r = np.exp(logs[:-1, None] + np.outer(np.diff(logs), nodes)).ravel()
        rows, weights = self._stencil(r)
        weights = weights * np.outer(np.diff(logs), gauss_weights).ravel()
        total, norm = (np.bincount(rows.ravel(), w.ravel()) for w in (weights * function(r), weights))
        return total / norm


def _mean_wave(x: Array, dimension: int) -> Array:
    """The plane wave exp(ik·r) averaged over all directions, at x = k·r: sin(x)/x in 3D, and J₀(x) in 2D."""
    if dimension == 3:
        return np.sin(x) / x
    from scipy.special import j0

    return j0(x)


def _taper(x: Array) -> Array:
    """A smooth step that falls from 1 at x = 0.3 to 0 at x = 1, with every derivative continuous."""
    t = np.clip((x - 0.3) / 0.7, 0.02, 0.98)
    return (1 - np.tanh(1 / (1 - t) - 1 / t)) / 2
