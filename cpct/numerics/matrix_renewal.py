"""The renewal equation U = K + K∗U for a matrix of functions with jumps anywhere.

K is replaced by weights on an even grid that keep its moments, and the equation is solved by a damped FFT.
That smooths U on the scale of a step, which matters only at the corners of K∗K and K∗K∗K. So the same is
done for a model that has K's jumps and corners, and whose powers are known in closed form; the smoothing
cancels in the difference. What is left falls as the cube of the step, which is halved until it is small.

A large K may be given as a few functions of r that multiply constant matrices. Then only U's first entry is returned.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cpct.numerics import Array
from cpct.numerics.cells import fast_length
from cpct.numerics.chebyshev import gauss

# From r of shape (n,) to (n, size, size), or to (n, factors). It is 0 below r = 0.
Kernel = Callable[[Array], Array]

_STENCIL = np.arange(-2, 4)  # the grid points that interpolate within a cell, counted from its lower edge
_PERIODS = 4  # the FFT's period over the range
_DAMPING = 30.0  # the log of the damping over one period, which keeps the FFT from wrapping around
_FIRST_STEPS = 24  # steps of the first grid across the kernel's narrowest feature
_MOST_ENTRIES = 1.3e7  # of all the matrices on one grid, to bound the memory
_ENTRIES_AT_ONCE = 1 << 20  # of the matrices that are formed and solved together
_PASSING_ENTRIES = 8  # this many entries of such matrices take as long as one that is kept on the grid
_SLOPE_STEP = 1e-5  # the step for the kernel's slopes, as a share of its narrowest feature
_MOST_THIRD_TERMS = 4000  # the model's third power is left out if it may have more terms
# Further out U is smoother, so it is solved in ranges of r that each have their own step.
_FIRST_RANGE = 5  # the first ends at this multiple of the furthest break
_NEXT_RANGE = 4  # each later one ends at this multiple of the end before


@dataclass(frozen=True)
class _Form:
    """How the values of a kernel give the matrix K: they are that matrix, or the factors of constant `matrices`."""

    shape: tuple[int, ...]  # of the kernel's value at one r
    matrices: Array | None

    @property
    def size(self) -> int:
        """The number of K's rows."""
        return self.shape[0] if self.matrices is None else self.matrices.shape[1]

    @property
    def wanted(self) -> slice:
        """The rows and the columns of U that are returned."""
        return slice(None) if self.matrices is None else slice(1)

    @property
    def entries(self) -> float:
        """The cost of one grid point, as a number of entries."""
        return max(math.prod(self.shape), self.size**2 / _PASSING_ENTRIES)

    def matrix(self, values: Array) -> Array:
        """K, from values of the kernel or of any linear transform of it."""
        return values if self.matrices is None else np.tensordot(values, self.matrices, 1)

    def wanted_part(self, values: Array) -> Array:
        """The entries of K that lie in the `wanted` rows and columns, from values of the kernel."""
        return values if self.matrices is None else np.tensordot(values, self.matrices[:, :1, :1], 1)


@dataclass(frozen=True)
class _Terms:
    """A matrix function of r that is a sum of terms coefficient·xᵐ/m!·exp(−rate·x), with x = r − place.

    Each term is 0 for x < 0. `coefficients` holds the matrix of each, by (place, m).
    """

    coefficients: dict[tuple[float, int], Array]
    rate: float
    shape: tuple[int, ...]  # of each coefficient

    def mapped(self, function: Callable[[Array], Array]) -> "_Terms":
        """The same terms, with a linear function applied to their coefficients."""
        coefficients = {key: function(value) for key, value in self.coefficients.items()}
        return _Terms(coefficients, self.rate, function(np.zeros(self.shape)).shape)

    def convolved(self, other: "_Terms") -> "_Terms":
        """The convolution of this matrix function with another of the same rate, in closed form."""
        products: dict[tuple[float, int], Array] = {}
        for ((a, m), left), ((b, n), right) in itertools.product(
            self.coefficients.items(), other.coefficients.items()
        ):
            if (product := left @ right).any():
                products[a + b, m + n + 1] = products.get((a + b, m + n + 1), 0.0) + product
        return _Terms(products, self.rate, self.shape)

    def __call__(self, r: Array) -> Array:
        """Evaluate this matrix-valued function at the sorted points r; the first axis is that of r."""
        total = np.zeros((len(r), *self.shape))
        for (place, power), matrix in self.coefficients.items():
            first = int(np.searchsorted(r, place))
            x = r[first:] - place
            shape = x**power * np.exp(-self.rate * x) / math.factorial(power)
            for entry in zip(*np.nonzero(matrix), strict=True):
                total[first:, *entry] += matrix[entry] * shape
        return total


def _model(kernel: Kernel, form: _Form, breaks: Sequence[float], width: float) -> _Terms:
    """Build a function with the same jumps and corners as the kernel, whose convolutions are known in closed form.

    It is a sum of exponential terms that start at the `breaks`, where the kernel is not smooth, and decay over the
    length `width`.
    """
    step = _SLOPE_STEP * width
    rate = 1 / width
    coefficients = {}
    for place in breaks:
        near = kernel(np.array([place - step, np.nextafter(place, -1), place, place + step]))
        jump = near[2] - near[1]
        bend = (near[3] - near[2] - near[1] + near[0]) / step + rate * jump
        if form.matrices is None:  # factors cancel each other in part, so none may be left out
            # Entries that are smooth here show only their curvature and their rounding.
            scale = np.abs(near).max(axis=0)
            bend[np.abs(bend) * step > 1e-2 * scale] = 0.0  # that is another jump, right beside this place
            is_rough = (np.abs(jump) > 1e-12 * scale) | (np.abs(bend) * width > 1e-3 * scale)
            jump = jump * is_rough
            bend = bend * is_rough
        coefficients[place, 0] = jump
        coefficients[place, 1] = bend
    return _Terms(coefficients, rate, form.shape)


def _lagrange(t: Array) -> Array:
    """Return the Lagrange weights that interpolate an even grid's values at the offsets t within one of its cells.

    The weights are those of the grid points `_STENCIL` around the cell. Both t and those points count in steps from the
    cell's lower edge. The shape is (points, t).
    """
    return np.array([np.prod([(t - n) / (m - n) for n in _STENCIL if n != m], axis=0) for m in _STENCIL])


def _weights(function: Kernel, breaks: Sequence[float], step: float, cells: int) -> Array:
    """Replace a matrix function by weights on an even grid, which give its integral against any smooth function.

    The grid starts two steps below 0, and is the first axis of the result.
    """
    nodes, gauss_weights = gauss(3)
    values = function(step * (np.arange(cells)[:, None] + nodes).ravel())
    values = values.reshape(cells, len(nodes), *values.shape[1:])
    total = np.zeros((cells + len(_STENCIL) - 1, *values.shape[2:]))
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


def _smooth_transform(actual: Array, modelled: Array, powers: int, form: _Form) -> Array:
    """Calculate the transform of U − K less that of the model's powers, from the transforms of K and of the model."""
    wanted = form.wanted
    kernel = form.matrix(actual)
    rest = np.linalg.solve(np.eye(form.size) - kernel, kernel @ kernel[..., wanted])
    if modelled.any():
        model = form.matrix(modelled)
        power = model[..., wanted]
        for _ in range(1, powers):
            power = model @ power
            rest -= power
    return rest[:, wanted]


def _smooth_part(
    kernel: Kernel, form: _Form, model: _Terms, powers: int, breaks: Sequence[float], r: Array, step: float
) -> Array:
    """Calculate the smooth part of the solution of U = K + K∗U at r, by a damped FFT on a grid with this step.

    That part is U − K, less the convolution powers M∗M, M∗M∗M, … of up to `powers` factors. M is the `model`, a
    function with the same jumps and corners as the kernel K.
    """
    cells = math.ceil(r[-1] / step) + 8 * len(_STENCIL)
    period = fast_length(_PERIODS * cells)
    damping = np.exp(-_DAMPING / period * np.arange(_STENCIL[0], cells + _STENCIL[-1]))
    delay = np.exp(-2j * np.pi * _STENCIL[0] / period * np.arange(period // 2 + 1))
    actual, modelled = (
        (np.fft.rfft(_weights(f, breaks, step, cells).T * damping, period) * delay).T for f in (kernel, model)
    )
    at_once = math.ceil(_ENTRIES_AT_ONCE / form.size**2)
    batches = (slice(first, first + at_once) for first in range(0, len(delay), at_once))
    rest = np.concatenate([_smooth_transform(actual[rows], modelled[rows], powers, form) for rows in batches])
    values = (np.fft.irfft(rest.T / delay, period)[..., : len(damping)] / (damping * step)).T
    cell = (r / step).astype(int)
    stencil = enumerate(_lagrange(r / step - cell))
    terms = (weights[:, None, None] * values[cell + offset] for offset, weights in stencil)
    return sum(terms)  # type: ignore[return-value]


def solve_matrix_renewal(
    kernel: Kernel,
    breaks: Sequence[float],
    width: float,
    r: Array,
    scales: Array,
    tolerance: float,
    matrices: Array | None = None,
) -> tuple[Array, float]:
    """Solve U = K + K∗U for a matrix kernel K. Returns U/scales at the sorted r, and the error of that ratio.

    The error is absolute below 1 and relative above. K jumps or bends at the `breaks` alone, and has no feature
    narrower than `width`. With `matrices`, K = Σₐ kernel(r)[a]·matrices[a], and the result is U[:1, :1]. `scales` has
    the result's shape.
    """
    form = _Form(kernel(np.zeros(1)).shape[1:], matrices)
    model = _model(kernel, form, breaks, width)
    powers = [model.mapped(form.matrix)]
    powers.append(powers[0].convolved(powers[0]))
    if len(powers[1].coefficients) * len(model.coefficients) <= _MOST_THIRD_TERMS:
        powers.append(powers[1].convolved(powers[0]))
    values = form.wanted_part(kernel(r))
    for power in powers[1:]:
        values = values + power.mapped(lambda matrix: matrix[form.wanted, form.wanted])(r)
    error = 0.0
    start = 0  # a row
    end = _FIRST_RANGE * max([*breaks, width])  # a distance
    while start < len(r):
        rows = slice(start, int(np.searchsorted(r, end, side="right")))
        start = rows.stop
        end = _NEXT_RANGE * end
        if rows.stop > rows.start:
            finest = _PERIODS * r[rows][-1] * form.entries / _MOST_ENTRIES
            step = max(width / _FIRST_STEPS, 2 * finest)
            earlier = None
            miss = math.inf
            while step >= finest and miss > tolerance:
                latest = values[rows] + _smooth_part(kernel, form, model, len(powers), breaks, r[rows], step)
                if earlier is not None:
                    miss = (
                        float((np.abs(latest - earlier) / np.maximum(scales[rows], np.abs(latest))).max()) / 3
                    )
                earlier = latest
                step = step / 2
            values[rows] = latest
            error = max(error, miss)
    return values / scales, error
