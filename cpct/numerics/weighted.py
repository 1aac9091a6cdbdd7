"""Volterra equations u = f + k∗(z·u) with a weight z(r), for many weights at once.

All the weights share one adaptive mesh in r, and so the quadrature of the kernel. On each panel z·u
is a polynomial through Gauss points, and u is evaluated from the equation itself. Magnitudes are kept
as powers of two, so solutions may grow without bound. Panels far behind are merged into one sum,
which makes the cost linear in the range.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cpct.numerics import EPSILON, Array
from cpct.numerics.chebyshev import gauss, gauss_basis
from cpct.numerics.kinks import Kinks
from cpct.numerics.mesh import GAUSS_POINTS
from cpct.numerics.pieces import cut

_NODES = 16  # Gauss points on each panel
_GROWTH = 300.0  # a panel adds at most this multiple of all that came before it, or rounding would swamp that
_SLIVER = 1e-6  # relative to its position: a panel this narrow may add more
_MOST_TRIALS = 60_000  # panels that are tried before the march is given up
_STRONG_KINKS = 600  # up to this many kinks get a panel's edge without a trial across them
_PANELS_PER_TOLERANCE = 30  # each panel may spend this part of the tolerance
_STRETCH = 1.3  # a step is stretched by up to this factor to end on the next stop
_EASY_ERROR = 1 / 300  # the step doubles after a panel that uses less than this share of the allowed error,
_EASY_GROWTH = 1 / 30  # and less than this share of the allowed growth
_NEGLIGIBLE = 1e-17  # an old panel whose integral is below this share of u is lost in rounding


@dataclass(frozen=True, eq=False)
class Kernel:
    """The kernel k of a Volterra equation: a function between its first and last knot, and constant beyond."""

    function: Callable[[Array], Array]
    knots: Array  # a mesh that resolves it; it is 0 below the first
    beyond: float  # its value past the last knot


@dataclass(frozen=True)
class Equation:
    """One Volterra equation of a system: u = given + v + kernel∗(z·u), with a weight function z(r) and ∗ a convolution.

    v is the solution of the earlier equation with the index `follows`, or 0 if that is None. The first equation of a
    system must have the largest solution.
    """

    kernel: Kernel
    given: Callable[[Array], Array] = np.zeros_like
    follows: int | None = None


@dataclass(frozen=True)
class System:
    """Volterra equations u = f + k∗(z·u) to be solved together on one mesh, for each of many weight functions z(r)."""

    equations: Sequence[Equation]
    log_weight: Callable[[Array, int], Array]  # (r, n) -> ln z of the first n weights; shape (n, r)
    ends: Array  # descending: how far each weight is followed
    kinks: Kinks
    widest: float  # of a panel
    tolerance: float
    late: float = 0.0  # where `Solution.late_totals` begin


@dataclass(frozen=True)
class Solution:
    """The solutions u of a system of Volterra equations u = f + k∗(z·u), and their integrals ∫z·u, as natural logs.

    It also holds their relative error.
    """

    values: Array  # (equations, weights, outputs); meaningless past a weight's end
    totals: Array  # (equations, weights): ∫z·u up to the first end
    late_totals: Array  # the same integral from `System.late` on
    error: float  # relative to the first equation's solution; infinite if the march was given up


@dataclass(frozen=True)
class _Panel:
    """The solutions u of the Volterra equations on one interval of r, held as z·u at its Gauss points.

    z(r) is the weight function in the equations, u = f + k∗(z·u).
    """

    start: float
    end: float
    weighted: Array  # (equations, weights, nodes): z·u
    masses: Array  # (equations, weights): its integral
    exponent: Array  # of each weight: all these are in units of 2^exponent


def solve_weighted(system: System, outputs: Array) -> Solution:
    """Solve a system of Volterra equations u = f + k∗(z·u) on an adaptive mesh, for each weight function z(r).

    The result holds ln u at the sorted points `outputs`, the logs of the integrals ∫z·u, and the error.
    """
    end = float(system.ends[0])
    march = _March(system, outputs)
    stops = sorted({end, system.late, *system.kinks.strong(_STRONG_KINKS)}, reverse=True)  # a stack
    start = 0.0
    step = system.widest
    worst = 0.0  # the largest error of a panel
    count = 0  # of the accepted panels
    for _ in range(_MOST_TRIALS):
        while stops and stops[-1] <= start + 1e-12 * end:
            stops.pop()
        if not stops:
            return march.result(worst + 2 * EPSILON * count)
        stop = stops[-1] if stops[-1] - start < _STRETCH * step else start + step
        with np.errstate(over="ignore", invalid="ignore"):
            panel, values, error, growth = march.attempt(start, stop, last=stops == [stop])
        width = stop - start
        allowed = system.tolerance / _PANELS_PER_TOLERANCE + 30 * EPSILON * min(growth, _GROWTH)
        sliver = width < _SLIVER * max(stop, 1e-2 * system.widest)
        if (error <= allowed and growth <= _GROWTH) or (sliver and math.isfinite(growth)):
            march.accept(panel, values)
            start = stop
            count += 1
            if not (sliver and growth > 1e-3):  # after a sliver that adds much, far more swamps its error
                worst = max(worst, error)
            easy = error < _EASY_ERROR * allowed + 4 * EPSILON * growth and growth < _EASY_GROWTH * _GROWTH
            step = min(max(step, width * (2.0 if easy else 1.1)), system.widest)
        elif sliver:
            break
        elif kink := system.kinks.strongest_within(start, stop):
            stops.append(kink)
        else:
            step = width / (2 if growth < _GROWTH**2 else 8)
    return march.result(math.inf)


class _March:
    """Solves Volterra equations u = f + k∗(z·u) outwards from r = 0, one interval (panel) after another.

    It holds z·u on the recent panels, only its integral over the older ones, and u at the output points passed so far.
    """

    def __init__(self, system: System, outputs: Array) -> None:
        shape = (len(system.equations), len(system.ends))
        self.system = system
        self.outputs = outputs
        self.written = 0  # the number of outputs that have their values
        self.values = np.full((*shape, len(outputs)), -np.inf)
        self.window: list[_Panel] = []  # the recent panels, which are not yet merged
        self.exponent = np.zeros(shape[1], dtype=np.int64)
        self.merged, self.totals, self.late_totals = np.zeros((3, *shape))

    def attempt(self, start: float, end: float, last: bool) -> tuple[_Panel, Array, float, float]:
        """Solve the equations u = f + k∗(z·u) on the trial interval from `start` to `end`, without accepting it.

        Returns the solved interval; u at its nodes and at the output points within it; its error; and its integral of
        z·u. The last two are relative to the integral up to `start`. The `last` interval takes all output points that
        are left.
        """
        system = self.system
        basis = gauss_basis(_NODES)
        width = end - start
        active = int(np.searchsorted(-system.ends, -start * (1 - 1e-12), side="right"))
        stop = len(self.outputs) if last else np.searchsorted(self.outputs, end * (1 + 1e-13), side="right")
        r = np.append(start + width * gauss(_NODES)[0], self.outputs[self.written : stop])
        weight = np.exp(system.log_weight(r[:_NODES], active))
        exponent = self.exponent[:active]
        unit = np.ldexp(1.0, -exponent)[:, None]
        edges = np.array([*(panel.start for panel in self.window), start, end])
        past = self._past(exponent)
        kernels = {equation.kernel for equation in system.equations}
        rules = {kernel: _rule(kernel, r, edges) for kernel in kernels}
        values = np.empty((len(system.equations), active, len(r)))
        for index, equation in enumerate(system.equations):
            history, current = rules[equation.kernel]
            known = past[index].reshape(active, -1) @ history.T + unit * equation.given(r)
            known += equation.kernel.beyond * self.merged[index, :active, None]
            if equation.follows is not None:
                known += values[equation.follows]
            if np.abs(current).max() * weight.max() > EPSILON / 100:
                matrices = np.eye(_NODES) - current[:_NODES] * weight[:, None, :]
                known += (weight * _solved(matrices, known[:, :_NODES])) @ current.T
            values[index] = known

        weighted = values[..., :_NODES] * weight
        masses = weighted @ gauss(_NODES)[1] * width
        before = unit[:, 0] + np.maximum(self.totals[:, :active], self.totals[0, :active])
        error = np.abs(weighted @ basis.to_coefficients[-2:].T).sum(axis=-1) * width / before
        panel = _Panel(start, end, weighted, masses, exponent.copy())
        return panel, values, float(error.max()), float((np.abs(masses[0]) / before[0]).max())

    def _past(self, exponent: Array) -> Array:
        """Gather weight times solution, z·u, on the recent intervals that are still held in full.

        The values are in units of 2^exponent, and have the shape (equations, weights, intervals, nodes).
        """
        active = len(exponent)
        past = np.empty((len(self.system.equations), active, len(self.window), _NODES))
        for index, panel in enumerate(self.window):
            unit = np.ldexp(1.0, panel.exponent[:active] - exponent)
            past[:, :, index] = panel.weighted[:, :active] * unit[:, None]
        return past

    def accept(self, panel: _Panel, values: Array) -> None:
        """Add a solved interval to the solution: record u at the output points in it, and add its ∫z·u to the totals.

        Earlier intervals over which every kernel is now constant, or which have become negligible, are then dropped,
        and only the sum of their integrals is kept.
        """
        active = len(panel.exponent)
        stop = self.written + values.shape[2] - _NODES
        with np.errstate(divide="ignore"):
            logs = np.log(np.maximum(values[..., _NODES:], 0.0)) + math.log(2) * panel.exponent[:, None]
        self.values[:, :active, self.written : stop] = logs
        self.written = stop
        self.totals[:, :active] += panel.masses
        if panel.end > self.system.late * (1 + 1e-12):
            self.late_totals[:, :active] += panel.masses
        self.window.append(panel)

        # A panel leaves the window once every kernel is constant over it, or it no longer counts.
        level = _NEGLIGIBLE * values[0, :, :_NODES].min(axis=1)
        reach = max(equation.kernel.knots[-1] for equation in self.system.equations)
        while self.window:
            oldest = self.window[0]
            masses = np.ldexp(oldest.masses[:, :active], oldest.exponent[:active] - panel.exponent)
            if panel.end - oldest.end < reach and (np.abs(masses[0]) > level).any():
                break
            self.merged[:, :active] += masses
            del self.window[0]

        # Move the growth of the totals into the exponents.
        shift = np.maximum(np.frexp(self.totals[0])[1], 0)
        self.exponent = self.exponent + shift
        for sums in (self.merged, self.totals, self.late_totals):
            np.ldexp(sums, -shift, out=sums)

    def result(self, error: float) -> Solution:
        """Assemble the `Solution` of the Volterra equations from the intervals accepted so far.

        Its error is `error` plus the rounding error of holding large values as logarithms.
        """
        with np.errstate(divide="ignore"):
            totals, late = (
                np.log(np.maximum([self.totals, self.late_totals], 0.0)) + math.log(2) * self.exponent
            )
        return Solution(self.values, totals, late, error + EPSILON * float(self.exponent.max()))


def _solved(systems: Array, right: Array) -> Array:
    """Solve a stack of linear systems, each with its own right-hand side; all nan if one of them is singular."""
    try:
        return np.linalg.solve(systems, right[..., None])[..., 0]
    except np.linalg.LinAlgError:  # a panel far too wide; it is rejected
        return np.full_like(right, np.nan)


def _rule(kernel: Kernel, r: Array, edges: Array) -> tuple[Array, Array]:
    """Calculate the quadrature weights that give the convolution of the kernel with a function at each r.

    The function is given at the Gauss points of the intervals between the `edges`. Returns one matrix for all the
    intervals but the last, and one for the last.
    """
    last = kernel.knots[-1]
    furthest = r.max() - edges[0]
    knots = kernel.knots[: np.searchsorted(kernel.knots, furthest) + 1]
    if kernel.beyond and furthest > last:
        knots = np.append(knots, furthest)
    pieces = cut(r, knots, edges, GAUSS_POINTS, hair=1e-13 * edges[-1])
    values = np.where(pieces.points < last, kernel.function(pieces.points), kernel.beyond)
    rule = np.zeros((len(r), len(edges) - 1, _NODES))
    np.add.at(rule, (pieces.row, pieces.panel), pieces.influence(values, gauss_basis(_NODES)))
    return rule[:, :-1].reshape(len(r), -1), rule[:, -1]
