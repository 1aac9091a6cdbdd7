"""The renewal equation u = k + k∗u for a probability density k, by adaptive collocation.

The solution is marched out in panels, a polynomial on each. Every convolution integral is cut at
the edges of both the kernel's mesh and the solution's panels, so jumps cost no accuracy. All its
terms are positive, so small values keep their digits. A panel is accepted when

- its last Chebyshev coefficients are small, also beside its smallest value, and
- it conserves probability: ∫₀ʳ u(r−s)·(1 − K(s)) ds = K(r), with K the integral of k.
  This catches a narrow peak that falls between the nodes.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from cpct.numerics import EPSILON, Array
from cpct.numerics.chebyshev import Piecewise, basis, gauss, gauss_running_integral
from cpct.numerics.kinks import Kinks
from cpct.numerics.mesh import GAUSS_POINTS, Mesh
from cpct.numerics.pieces import Pieces, cut

_NODES = 16
_MOST_TRIALS = 400_000
_RELATIVE = 1e-8  # the accuracy kept in values far below the scale, down to the floor
_SLIVER = 1e-6  # a panel this narrow, relative to its position, is not split for the sake of small values


@dataclass(frozen=True)
class Accuracy:
    """The error wanted of u(r)·exp(−decay·r)/scale: absolute below 1, relative above.

    Values of that product down to `floor` also keep some seven digits of their own.
    """

    tolerance: float
    scale: float
    decay: float = 0.0
    floor: float = 1e-105
    noise: float = 0.0  # the relative rounding error of the kernel


@dataclass(frozen=True)
class Renewal:
    """u(r). Past the last panel it has settled on its limit, 1/(mean of k)."""

    pieces: Piecewise
    errors: Array  # on each panel
    limit: float
    error: float  # in the sense of `Accuracy`; infinite if the march had to be given up

    def __call__(self, r: Array) -> Array:
        """u at sorted r; a value that drowns in its panel's error is returned as 0."""
        near = r[: np.searchsorted(r, self.pieces.edges[-1], side="right")]
        values = self.pieces(near)
        values[values <= self.errors[self.pieces.piece(near)]] = 0.0
        return np.concatenate([values, np.full(len(r) - len(near), self.limit)])


def solve_renewal(
    kernel: Callable[[Array], Array],
    mesh: Mesh,
    breaks: Iterable[tuple[float, int]],
    end: float,
    accuracy: Accuracy,
) -> Renewal:
    """Solve on [0, end]. `mesh` resolves the kernel, whose n-th derivative jumps at each (radius, n)."""
    march = _March(kernel, mesh, accuracy)
    end *= 1 + 1e-9  # a jump at the very end needs a panel to its right
    kinks = Kinks.of(breaks, end)
    stops = [end, *kinks.strong()[::-1]]  # a stack of the edges ahead
    if mesh.edges[0] > 0:
        march.accept(_Trial(0.0, mesh.edges[0], np.zeros(_NODES), 0.0, 0.0, 0.0, 0.0))
    step = march.mean
    for _ in range(_MOST_TRIALS):
        start = march.edges[march.count]
        while stops and stops[-1] <= start:
            stops.pop()
        if not stops or march.has_settled():
            return march.result()
        trial = march.attempt(start, stops[-1] if stops[-1] - start < 1.5 * step else start + step)
        width = trial.end - start
        truncation, relative = march.allowance(trial)
        resolved = trial.error <= truncation and march.conserves(trial)
        if (resolved and trial.error <= relative) or width < 1e-13 * max(start, march.mean):
            march.accept(trial)
            step = max(2 * width if trial.error < 1e-2 * truncation + trial.rounding else 1.1 * width, step)
        elif kink := kinks.strongest_within(start, trial.end):
            stops.append(kink)
        elif resolved and (ladder := _ladder(trial)):
            stops += [trial.end, *ladder]
        else:
            step = width / 2
    return march.result(given_up=True)


@dataclass(frozen=True)
class _Trial:
    start: float
    end: float
    values: Array
    error: float  # of the polynomial
    rounding: float  # the part of it that no narrower panel would remove
    convolved: float  # k∗u at `end`
    drift: float  # the relative loss of probability up to `end`


def _ladder(trial: _Trial) -> list[float]:
    """Edges, in descending order, that close in geometrically on an end where u vanishes as a power."""
    nodes, width = basis(_NODES).nodes, trial.end - trial.start
    for values, origin, sign in ((trial.values, trial.start, 1), (trial.values[::-1], trial.end, -1)):
        if values[0] < 1e-4 * values[1] and 0 < values[1] < values[2]:
            power = math.log(values[2] / values[1]) / math.log((nodes[2] + 1) / (nodes[1] + 1))
            ratio = 10 ** (-4 / max(power, 1))
            rungs = width * ratio ** np.arange(1, 4)
            return sorted(set(origin + sign * np.maximum(rungs, 0.5 * _SLIVER * trial.end)), reverse=True)
    return []


class _March:
    """The panels accepted so far, and the step that extends them."""

    def __init__(self, kernel: Callable[[Array], Array], mesh: Mesh, accuracy: Accuracy) -> None:
        self.kernel, self.mesh, self.accuracy = kernel, mesh, accuracy
        self.mean = mesh.mean(mesh.points)
        self.tails = np.cumsum(mesh.shares.sum(axis=1)[::-1])  # probability beyond each edge, last first
        self.least = min(1.0, accuracy.scale * self.mean) * 1e-6  # less probability than this is not weighed
        self.lowest = np.append(np.full(_NODES, mesh.edges[0]), 0.0)  # of s, in each row
        self.local = accuracy.tolerance / 30
        self.edges, self.values = np.zeros(65), np.zeros((64, _NODES))
        self.errors: list[float] = []
        self.count, self.highest, self.drift, self.worst, self.convolved = 0, 0.0, 0.0, 0.0, 0.0
        self.flat_since, self.flat_error = 0.0, 0.0

    def reach(self, negligible: float) -> int:
        """The number of the kernel's panels that hold all but a negligible probability."""
        return max(len(self.tails) - int(np.searchsorted(self.tails, negligible)), 1)

    def attempt(self, start: float, end: float) -> _Trial:
        nodes = basis(_NODES)
        r = nodes.on(start, end)
        source = self.kernel(r)
        self.edges[self.count + 1] = end
        # The last row, at r = end and from s = 0 on, serves the conservation law.
        pieces = self._pieces(np.append(r, end), source[0] + self.convolved)
        row, panel, density = pieces.row, pieces.panel, self.kernel(pieces.points)
        last = slice(np.searchsorted(row, _NODES), None)
        masses = density[last] @ gauss(GAUSS_POINTS)[1] * pieces.width[last]
        within = density[last] @ gauss_running_integral(GAUSS_POINTS).T * pieces.width[last, None]
        density[last] = 1 - (np.cumsum(masses) - masses)[:, None] - within

        influence = pieces.influence(density, nodes)
        self.values[self.count] = 0.0
        known = np.bincount(row, np.einsum("ij,ij->i", influence, self.values[panel]), _NODES + 1)
        own = panel == self.count
        coupling = (row[own] == np.arange(_NODES + 1)[:, None]) @ influence[own]
        values = source + known[:-1]
        if coupling[:-1].any():
            values = np.linalg.solve(np.eye(_NODES) - coupling[:-1], values)

        reached = masses.sum()
        drift = (known[-1] + coupling[-1] @ values - reached) / max(reached, self.least)
        largest = np.abs(values).max()
        slope = np.abs(np.diff(values) / np.diff(nodes.nodes)).max() * 2 / (end - start)
        rounding = (8 * EPSILON + self.accuracy.noise) * largest + 2 * EPSILON * end * slope
        error = np.abs(nodes.to_coefficients[-2:] @ values).sum() + 2 * EPSILON * largest
        return _Trial(
            start, end, values, float(error), float(rounding), values[-1] - source[-1], float(drift)
        )

    def _pieces(self, r: Array, level: float) -> Pieces:
        """The integrals at r, without the part of the kernel that is lost beside a solution of this level."""
        knots = self.mesh.edges[
            : self.reach(1e-17 * level / max(self.highest, level) if level > 0 else 0.0) + 1
        ]
        knots = knots[: np.searchsorted(knots, r[-1]) + 1]
        edges = self.edges[: self.count + 2]
        first = max(int(np.searchsorted(edges, r[0] - knots[-1])) - 1, 0)
        pieces = cut(r, knots, edges[first:], GAUSS_POINTS, self.lowest)
        return pieces._replace(panel=pieces.panel + first)

    def _scale(self, r: float) -> float:
        """The size of u that stands for 1."""
        return self.accuracy.scale * math.exp(min(self.accuracy.decay * r, 600.0))

    def allowance(self, trial: _Trial) -> tuple[float, float]:
        """The error that the tolerance allows, and the error that leaves small values their digits."""
        smallest, scale = max(float(trial.values.min()), 0.0), self._scale(trial.start)
        truncation = self.local * max(smallest, min(scale, 1 / self.mean)) + trial.rounding
        if trial.end - trial.start <= _SLIVER * max(trial.end, 1e-3 * self.mean):
            return truncation, math.inf
        relative = max(_RELATIVE, self.local, 10 * self.accuracy.noise)
        return truncation, relative * max(smallest, self.accuracy.floor * scale)

    def conserves(self, trial: _Trial) -> bool:
        steps = (trial.end - trial.start) / self.mean
        rounding = (self.accuracy.noise + 16 * EPSILON) * (
            40 + steps
        ) + 4 * EPSILON * trial.end * self.highest
        return abs(trial.drift - self.drift) <= self.local + rounding

    def accept(self, trial: _Trial) -> None:
        if self.count + 2 >= len(self.values):
            self.values = np.concatenate([self.values, np.zeros_like(self.values)])
            self.edges = np.concatenate([self.edges, np.zeros_like(self.edges)])
        self.values[self.count], self.edges[self.count + 1] = trial.values, trial.end
        self.count += 1
        self.errors.append(trial.error)
        largest, scale = float(trial.values.max()), self._scale(trial.start)
        self.highest, self.drift = max(self.highest, largest), trial.drift
        self.convolved = trial.convolved
        steps = trial.end / self.mean
        inherited = (abs(trial.drift) + EPSILON * steps) * min(largest / scale, 1.0)
        self.worst = max(self.worst, trial.error / max(scale, trial.values.min()) + inherited)
        deviation = float(np.abs(trial.values * self.mean - 1).max())
        if deviation > 3 * self.local:
            self.flat_since, self.flat_error = trial.end, 0.0
        else:
            self.flat_error = max(self.flat_error, deviation * min(largest / scale, 1.0))

    def has_settled(self) -> bool:
        """Whether u is flat over the kernel's whole reach: as an average of its past, it then stays so."""
        return bool(self.edges[self.count] - self.flat_since >= self.mesh.edges[self.reach(1e-17)])

    def result(self, given_up: bool = False) -> Renewal:
        pieces = Piecewise(self.edges[: self.count + 1], self.values[: self.count])
        error = math.inf if given_up else self.worst + (self.flat_error if self.has_settled() else 0.0)
        return Renewal(pieces, np.array(self.errors), 1 / self.mean, error)
