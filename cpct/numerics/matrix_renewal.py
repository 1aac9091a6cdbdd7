"""The renewal equation U = K + K∗U for a matrix of functions with jumps anywhere.

K is replaced by weights on an even grid that keep its moments, and the equation is solved by a damped FFT.
That smooths U on the scale of a step, which matters only at the corners of K∗K and K∗K∗K. So the same is
done for a model that has K's jumps and corners, and whose powers are known in closed form; the smoothing
cancels in the difference. What is left falls as the cube of the step, which is halved until it is small.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cpct.numerics import Array
from cpct.numerics.cells import fast_length
from cpct.numerics.chebyshev import gauss

Kernel = Callable[[Array], Array]  # from r of shape (n,) to (n, size, size); 0 below r = 0

_STENCIL = np.arange(-2, 4)
_PERIODS, _DAMPING = 4, 30.0  # the FFT's period over the range; and the log of the damping over one period
_FIRST_STEPS = 24  # to the kernel's narrowest feature
_MOST_ENTRIES = 1.3e7  # of the matrices on one grid
_SLOPE_STEP = 1e-5  # of the narrowest feature
_MOST_THIRD_TERMS = 4000
# Times the furthest break, and times the range before: further out U is smoother.
_FIRST_RANGE, _NEXT_RANGE = 5, 4


@dataclass(frozen=True)
class _Terms:
    """Σ coefficient·xᵐ/m!·exp(−rate·x), with x = r − place from 0 on; by (place, m)."""

    coefficients: dict[tuple[float, int], Array]
    rate: float
    size: int

    def convolved(self, other: "_Terms") -> "_Terms":
        found: dict[tuple[float, int], Array] = {}
        for ((a, m), left), ((b, n), right) in itertools.product(
            self.coefficients.items(), other.coefficients.items()
        ):
            if (product := left @ right).any():
                found[a + b, m + n + 1] = found.get((a + b, m + n + 1), 0.0) + product
        return _Terms(found, self.rate, self.size)

    def __call__(self, r: Array) -> Array:
        """At sorted r."""
        total = np.zeros((len(r), self.size, self.size))
        for (place, power), matrix in self.coefficients.items():
            first = int(np.searchsorted(r, place))
            x = r[first:] - place
            shape = x**power * np.exp(-self.rate * x) / math.factorial(power)
            for i, j in zip(*np.nonzero(matrix), strict=True):
                total[first:, i, j] += matrix[i, j] * shape
        return total


def _model(kernel: Kernel, breaks: Sequence[float], width: float) -> _Terms:
    step, rate, coefficients = _SLOPE_STEP * width, 1 / width, {}
    for place in breaks:
        near = kernel(np.array([place - step, np.nextafter(place, -1), place, place + step]))
        jump = near[2] - near[1]
        bend = (near[3] - near[2] - near[1] + near[0]) / step + rate * jump
        # Entries that are smooth here show only their curvature and their rounding.
        scale = np.abs(near).max(axis=0)
        bend[np.abs(bend) * step > 1e-2 * scale] = 0.0  # that is another jump, right beside this place
        is_rough = (np.abs(jump) > 1e-12 * scale) | (np.abs(bend) * width > 1e-3 * scale)
        coefficients[place, 0], coefficients[place, 1] = jump * is_rough, bend * is_rough
    return _Terms(coefficients, rate, kernel(np.zeros(1)).shape[1])


def _lagrange(t: Array) -> Array:
    """The weights of the stencil's points at the offsets t; (stencil, t)."""
    return np.array([np.prod([(t - n) / (m - n) for n in _STENCIL if n != m], axis=0) for m in _STENCIL])


def _weights(function: Kernel, breaks: Sequence[float], step: float, cells: int, size: int) -> Array:
    """With which sums over the grid give the function's integrals against smooth ones; from two steps below 0 on."""
    nodes, gauss_weights = gauss(3)
    values = function(step * (np.arange(cells)[:, None] + nodes).ravel()).reshape(
        cells, len(nodes), size, size
    )
    total = np.zeros((cells + len(_STENCIL) - 1, size, size))
    inner = np.array([place / step for place in breaks if 0 < place / step < cells])
    for cell in np.unique(inner.astype(int)):  # a cell with breaks is integrated in parts
        cuts = np.unique([0.0, 1.0, *(inner[inner.astype(int) == cell] - cell)])
        t = (cuts[:-1, None] + np.outer(np.diff(cuts), nodes)).ravel()
        parts = _lagrange(t) * np.outer(np.diff(cuts), gauss_weights).ravel()
        total[cell : cell + len(_STENCIL)] += np.tensordot(parts, function(step * (cell + t)), 1)
        values[cell] = 0.0
    for offset, weights in enumerate(_lagrange(nodes) * gauss_weights):
        total[offset : offset + cells] += np.tensordot(values, weights, (1, 0))
    return step * total


def _smooth_part(
    kernel: Kernel, model: _Terms, powers: int, breaks: Sequence[float], r: Array, step: float
) -> Array:
    """U − K, less the model's powers from the second on."""
    cells, size = math.ceil(r[-1] / step) + 8 * len(_STENCIL), model.size
    period = fast_length(_PERIODS * cells)
    damping = np.exp(-_DAMPING / period * np.arange(_STENCIL[0], cells + _STENCIL[-1]))[:, None, None]
    delay = np.exp(-2j * np.pi * _STENCIL[0] / period * np.arange(period // 2 + 1))[:, None, None]
    own, modelled = (
        np.fft.rfft(_weights(f, breaks, step, cells, size) * damping, period, axis=0) * delay
        for f in (kernel, model)
    )
    rest, power = np.linalg.solve(np.eye(size) - own, own @ own), modelled
    for _ in range(1, powers):
        power = power @ modelled
        rest -= power
    values = np.fft.irfft(rest / delay, period, axis=0)[: len(damping)] / (damping * step)
    cell = (r / step).astype(int)
    stencil = enumerate(_lagrange(r / step - cell))
    terms = (weights[:, None, None] * values[cell + offset] for offset, weights in stencil)
    return sum(terms)  # type: ignore[return-value]


def solve_matrix_renewal(
    kernel: Kernel, breaks: Sequence[float], width: float, r: Array, scales: Array, tolerance: float
) -> tuple[Array, float]:
    """U/scales at the sorted r, and its error: absolute below 1 and relative above.

    K jumps or bends at the `breaks` alone, and has no feature narrower than `width`. `scales` has U's shape.
    """
    model = _model(kernel, breaks, width)
    powers = [model, model.convolved(model)]
    if len(powers[1].coefficients) * len(model.coefficients) <= _MOST_THIRD_TERMS:
        powers.append(powers[1].convolved(model))
    values, error = kernel(r) + sum(power(r) for power in powers[1:]), 0.0
    start, end = 0, _FIRST_RANGE * max(*breaks, width)
    while start < len(r):
        rows = slice(start, int(np.searchsorted(r, end, side="right")))
        start, end = rows.stop, _NEXT_RANGE * end
        if rows.stop > rows.start:
            finest = _PERIODS * r[rows][-1] * model.size**2 / _MOST_ENTRIES
            step, earlier, miss = max(width / _FIRST_STEPS, 2 * finest), None, math.inf
            while step >= finest and miss > tolerance:
                found = values[rows] + _smooth_part(kernel, model, len(powers), breaks, r[rows], step)
                if earlier is not None:
                    miss = (
                        float((np.abs(found - earlier) / np.maximum(scales[rows], np.abs(found))).max()) / 3
                    )
                earlier, step = found, step / 2
            values[rows], error = found, max(error, miss)
    return values / scales, error
