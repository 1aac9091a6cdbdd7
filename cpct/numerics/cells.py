"""Solve u = f ± f∗u on uniform cells, for an f with too many pieces to follow one by one.

f enters through its exact mean on each cell, so a jump anywhere keeps its mass. The cell means of
u then obey a relation between power series, which FFTs solve in O(n log n). Only the convolution,
which is continuous, is taken from the cells; f itself is added back as it is. Two cell widths
give a Richardson extrapolation and an error estimate.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cpct.numerics import Array

Function = Callable[[Array], Array]
MOST_CELLS = 1 << 21  # bounds the time and the memory of one solution
_SHORT = 128  # a series this short is multiplied faster term by term than by FFT
_FFT_ROUNDING = 1e-13  # the rounding noise of an FFT, relative to the largest value


class Sampled(NamedTuple):
    """A function held as samples: exp(−decay·x) times the broken line through `values` at x = 0, step, ….

    Past the last sample the line is constant.
    """

    step: float
    values: Array
    decay: float = 0.0
    error: float = 0.0  # absolute, at the corners of the line

    def __call__(self, x: Array) -> Array:
        line = np.interp(x, self.step * np.arange(len(self.values)), self.values)
        return line * np.exp(-self.decay * x) if self.decay else line

    def error_at(self, x: Array) -> float:
        """The function's largest error at the points x: that of the samples plus that of the interpolation."""
        cell, fraction = np.divmod(x[x < self.step * (len(self.values) - 1)] / self.step, 1)
        bend = np.pad(np.abs(np.diff(self.values, 2)), 1)
        index = cell.astype(int)
        added = (bend[index] + bend[np.minimum(index + 1, len(bend) - 1)]) * fraction * (1 - fraction)
        return self.error + float((added * np.exp(-self.decay * self.step * cell)).max(initial=0.0))

    def integral(self, x: Array) -> Array:
        """The integral of the function from 0 to each x. It holds only for a function without decay."""
        sums = np.append(0.0, np.cumsum(self.values[1:] + self.values[:-1])) * (self.step / 2)
        cell = np.minimum((x / self.step).astype(int), len(self.values) - 1)
        return sums[cell] + (x - cell * self.step) * (self.values[cell] + self(x)) / 2


def fast_length(least: int) -> int:
    """The shortest length from `least` on that is 1, 3 or 5 times a power of two, where FFTs are fast."""
    return min(odd << max(math.ceil(math.log2(least / odd)), 0) for odd in (1, 3, 5))


def multiply(a: Array, b: Array, size: int) -> Array:
    """The first `size` coefficients of the product of two power series."""
    a, b = a[:size], b[:size]
    length = len(a) + len(b) - 1
    if min(len(a), len(b)) <= _SHORT:
        product = np.convolve(a, b)[:size]
    else:
        padded = fast_length(length)
        product = np.fft.irfft(np.fft.rfft(a, padded) * np.fft.rfft(b, padded), padded)[: min(size, length)]
    return np.pad(product, (0, size - len(product)))


def _convolved(means: Array, width: float, sign: int, decay: float, cells: int) -> Array:
    """Solve the Volterra equation u = f + sign·f∗u on an even grid, given the `means` of f over the grid's cells.

    Returns (f∗u)·exp(decay·x) at the cells' edges, where ∗ is the convolution. The solved range is doubled again and
    again, and each doubling only appends values, so values that grow out of bounds spoil no earlier ones.
    """
    with np.errstate(divide="ignore"):
        f = np.sign(means) * np.exp(np.log(np.abs(means)) + decay * width * np.arange(len(means)))
    shift = math.exp(decay * width)
    loop = sign * width / 2 * (np.append(f, 0.0) + shift * np.append(0.0, f))  # u = f + loop·u
    inverse = np.array([1 / (1 - loop[0])])  # the series 1/(1 − loop), extended by Newton's method
    edges = [np.zeros(1), width * shift * f[:1] ** 2 * inverse]
    square = multiply(f, f, 2 * len(f) - 1)
    while len(inverse) < cells:
        known = len(inverse)
        size = min(2 * len(inverse), cells)
        inverse = np.append(inverse, multiply(inverse, multiply(loop, inverse, size)[known:], size - known))
        edges.append(width * shift * multiply(square, inverse, size)[known:])
    return np.concatenate(edges)


def solve_cells(
    integral: Function, support: float, sign: int, end: float, width: float, decay: float = 0.0
) -> Sampled:
    """Solve the Volterra equation u = f + sign·f∗u on [0, end], and return the convolution f∗u.

    The grid has even cells of this `width`. `integral` is ∫₀ˣ f, and f is 0 past `support`. `decay` is the exponential
    rate at which u falls off; it is factored out, so that the tail stays accurate. If the range needs more than
    MOST_CELLS cells, f∗u past the last one is taken to fall off at just that rate.
    """
    pairs = min(math.ceil(end / (2 * width) * (1 - 1e-12)), MOST_CELLS // 2)
    filled = min(math.ceil(support / (2 * width)), pairs)
    means = np.diff(integral(np.minimum(width * np.arange(2 * filled + 1), support))) / width
    with np.errstate(over="ignore", invalid="ignore"):
        fine = _convolved(means, width, sign, decay, 2 * pairs)[::2]
        coarse = _convolved((means[::2] + means[1::2]) / 2, 2 * width, sign, decay, pairs)
        values = fine + (fine - coarse) / 3
        envelope = np.exp(np.minimum(-decay * 2 * width * np.arange(pairs + 1), 0.0))
        error = np.abs((fine - coarse) * envelope).max() / 3
        if 2 * width * pairs < end * (1 - 1e-9):  # the cells ran out: add how far the end is from flat
            error += np.ptp(values[-min(filled, pairs // 2) - 1 :]) * envelope[-1]
        # Rounding noise of the FFTs, where the function is truly 0.
        values[: np.argmax(means != 0) + 1] = 0.0
        if sign > 0:
            values[np.abs(values) < _FFT_ROUNDING * np.abs(values[: 2 * filled + 1]).max()] = 0.0
    return Sampled(2 * width, values, decay, float(error))
