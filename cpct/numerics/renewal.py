"""The renewal equation u = k + k∗u for a probability density k, by adaptive collocation.

The solution is marched out in panels, a polynomial on each. Every convolution integral is cut at
the edges of both the kernel's mesh and the solution's panels, so jumps cost no accuracy. All its
terms are positive, so small values keep their digits. A panel is accepted when

- its last Chebyshev coefficients are small, also beside its smallest value, and
- it conserves probability: ∫₀ʳ u(r−s)·(1 − K(s)) ds = K(r), with K the integral of k.
  This catches a narrow peak that falls between the nodes.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from cpct.numerics import EPSILON, Array
from cpct.numerics.chebyshev import Piecewise, basis, gauss, gauss_running_integral
from cpct.numerics.kinks import Kinks
from cpct.numerics.mesh import GAUSS_POINTS, Mesh
from cpct.numerics.pieces import Pieces, cut

_NODES = GAUSS_POINTS
_ROWS = _NODES + 1  # integrals of one panel: at its nodes, and that of the conservation law at its end
_MOST_TRIALS = 400_000  # batches of panels that are tried before the march is given up
_RELATIVE = 1e-8  # the accuracy kept in values far below the scale, down to the floor
_SLIVER = 1e-6  # a panel this narrow, relative to its position, is not split for the sake of small values
_NARROWEST = 1e-13  # relative to its position: such a panel is accepted as it is
_PANELS_PER_TOLERANCE = 30  # each panel may spend this part of the tolerance
_STRETCH = 1.5  # a step is stretched by up to this factor to end on the next stop
_EASY = 1e-2  # a panel that uses less of the error that it is allowed lets the step double
_RECOVERY = 1.15  # once a panel was too wide, the step grows no faster, or every other trial would fail
_NEGLIGIBLE = 1e-17  # a probability that is lost in the rounding of 1
_BATCH = 8  # panels whose integrals are set up together, which shares the overhead of NumPy's calls
_GRADED_FALL = 1e-4  # the factor by which u falls from one graded edge to the next, towards a zero
# From values at the Gauss points to the integrals from 0 to each of them, and then to 1.
_INTEGRALS = np.vstack([gauss_running_integral(GAUSS_POINTS), gauss(GAUSS_POINTS)[1]]).T


class Accuracy(NamedTuple):
    """The accuracy that is wanted of the solution u of a renewal equation.

    `tolerance` bounds the error of u(r)·exp(−decay·r)/scale: absolute below 1, relative above. Small values of that
    product, down to `floor`, must also be right to about seven significant digits.
    """

    tolerance: float
    scale: float
    decay: float = 0.0
    floor: float = 1e-105
    noise: float = 0.0  # the relative rounding error of the kernel


class Renewal(NamedTuple):
    """The solution u(r) of the renewal equation u = k + k∗u, as a piecewise polynomial with its error.

    Past the last piece, u has settled on its limit, 1/(mean of the probability density k).
    """

    pieces: Piecewise
    errors: Array  # on each panel
    limit: float
    error: float  # in the sense of `Accuracy`; infinite if the march had to be given up

    def __call__(self, r: Array) -> Array:
        """Evaluate the solution u at the sorted points r. A value no larger than its local error is returned as 0."""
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
    """Solve the renewal equation u = k + k∗u on [0, end], for the probability density k = `kernel`.

    `mesh` resolves the kernel, whose n-th derivative jumps at each (radius, n) of `breaks`.
    """
    march = _March(kernel, mesh, accuracy)
    end *= 1 + 1e-9  # a jump at the very end needs a panel to its right
    kinks = Kinks.of(breaks, end)
    stops = [end, *kinks.strong()[::-1]]  # a stack of the edges ahead
    if mesh.edges[0] > 0:
        march.accept(_Trial(0.0, float(mesh.edges[0]), np.zeros(_NODES)))
    step = march.mean
    ceiling = math.inf  # on the step, once a panel was too wide
    for _ in range(_MOST_TRIALS):
        while stops and stops[-1] <= march.end:
            stops.pop()
        if not stops or march.has_settled():
            return march.result()
        for trial in march.attempt(_next_edges(march.end, step, stops)):
            width = trial.end - trial.start
            truncation, relative = march.allowance(trial)
            resolved = trial.error <= truncation and march.conserves(trial)
            if (resolved and trial.error <= relative) or width < _NARROWEST * max(trial.start, march.mean):
                march.accept(trial)
                easy = trial.error < _EASY * truncation + trial.rounding
                ceiling *= _RECOVERY
                step = max(min((2.0 if easy else 1.1) * width, ceiling), step)
                continue
            while stops[-1] <= trial.start:
                stops.pop()
            if kink := kinks.strongest_within(trial.start, trial.end):
                # If this kink needs an edge, so will others as strong, and a trial across each would be wasted.
                stops = sorted({*stops, *kinks.as_strong_from(kink, _BATCH)}, reverse=True)
            elif resolved and (graded := _graded_edges(trial)):
                stops += [trial.end, *graded]
            else:
                step = ceiling = width / 2
            break
    return march.result(given_up=True)


def _next_edges(start: float, step: float, stops: list[float]) -> list[float]:
    """Choose the edges of the next few intervals on which to try to solve the renewal equation, from `start` on.

    `stops` holds, in descending order, the points that must be edges. They are taken as long as each follows within
    about a `step` of the edge before; at a wider gap, one last edge is put a `step` further. There are at most `_BATCH`
    intervals.
    """
    edges = [start]
    for stop in reversed(stops):
        if len(edges) > _BATCH:
            break
        if stop - edges[-1] >= _STRETCH * step:
            return [*edges, edges[-1] + step]
        if stop > edges[-1]:
            edges.append(stop)
    return edges


class _Trial(NamedTuple):
    """The solution u of the renewal equation on one interval that is not yet accepted, with measures of its error."""

    start: float
    end: float
    values: Array
    smallest: float = 0.0  # of the values
    largest: float = 0.0
    error: float = 0.0  # of the polynomial
    rounding: float = 0.0  # the part of it that no narrower panel would remove
    convolved: float = 0.0  # k∗u at `end`
    drift: float = 0.0  # the relative loss of probability up to `end`


def _graded_edges(trial: _Trial) -> list[float]:
    """Propose edges that refine a trial interval geometrically towards an end where the solution vanishes as a power.

    The edges are in descending order. The list is empty if the solution vanishes at neither end.
    """
    nodes = basis(_NODES).nodes
    width = trial.end - trial.start
    for values, origin, sign in ((trial.values, trial.start, 1), (trial.values[::-1], trial.end, -1)):
        if values[0] < _GRADED_FALL * values[1] and 0 < values[1] < values[2]:
            power = math.log(values[2] / values[1]) / math.log((nodes[2] + 1) / (nodes[1] + 1))
            distances = width * _GRADED_FALL ** (np.arange(1, 4) / max(power, 1))
            edges = origin + sign * np.maximum(distances, 0.5 * _SLIVER * trial.end)
            return sorted(set(edges.tolist()), reverse=True)
    return []


def _slopes_and_last_coefficients() -> Array:
    """Build the matrix that takes a polynomial's values at the Chebyshev nodes to the inputs of its error estimate.

    Those are the slopes between neighbouring nodes, and then its last two Chebyshev coefficients.
    """
    nodes = basis(_NODES)
    slopes = np.diff(np.eye(_NODES), axis=0) / np.diff(nodes.nodes)[:, None]
    return np.vstack([slopes, nodes.to_coefficients[-2:]])


class _March:
    """Solves the renewal equation u = k + k∗u outwards from r = 0, one interval (panel) after another.

    It holds the polynomials of the panels accepted so far, and can try, judge and accept further ones.
    """

    def __init__(self, kernel: Callable[[Array], Array], mesh: Mesh, accuracy: Accuracy) -> None:
        self.kernel = kernel
        self.mesh = mesh
        self.accuracy = accuracy
        self.mean = mesh.mean(mesh.points)
        self.tails = np.cumsum(mesh.shares.sum(axis=1)[::-1])  # probability beyond each edge, last first
        self.memory = float(mesh.edges[self.reach(_NEGLIGIBLE)])  # how far back u still matters
        self.least = min(1.0, accuracy.scale * self.mean) * 1e-6  # less probability than this is not weighed
        self.local = accuracy.tolerance / _PANELS_PER_TOLERANCE
        self.probes = _slopes_and_last_coefficients()
        # Where s starts in each row: the kernel's integrals at its first edge, the conservation law at 0.
        self.lowest = np.tile(np.append(np.full(_NODES, mesh.edges[0]), 0.0), _BATCH)

        self.count = 0  # of the accepted panels
        self.end = 0.0  # of the last accepted panel
        self.edges = np.zeros(65)  # with room to spare, as in `values`
        self.values = np.zeros((64, _NODES))
        self.errors: list[float] = []
        self.highest = 0.0  # the largest value so far
        self.worst = 0.0  # the largest error so far
        self.drift = 0.0  # the relative loss of probability up to `end`
        self.convolved = 0.0  # k∗u at `end`
        self.flat_since = 0.0  # the r from which u has stayed at its limit
        self.flat_error = 0.0  # the largest deviation from that limit since then

    def reach(self, negligible: float) -> int:
        """Count how many intervals of the kernel's mesh, from the first on, hold all but a `negligible` probability."""
        return max(len(self.tails) - int(self.tails.searchsorted(negligible)), 1)

    def attempt(self, edges: list[float]) -> Iterator[_Trial]:
        """Solve the renewal equation on each interval between the `edges` in turn, and yield each solution as a trial.

        The caller must pass a trial to `accept` before it asks for the next one.
        """
        panels = len(edges) - 1
        bounds = np.array(edges)
        self.edges[self.count : self.count + panels + 1] = bounds
        self.values[self.count : self.count + panels] = 0.0
        r = np.empty((panels, _ROWS))
        r[:, :-1] = basis(_NODES).on(bounds[:-1], bounds[1:])
        r[:, -1] = bounds[1:]
        pieces = self._pieces(r.ravel(), self.convolved if panels == 1 else 0.0)  # later levels are unknown
        firsts = pieces.row.searchsorted(np.arange(r.size + 1)).tolist()  # the first piece of each row

        # One call serves both, since there are as many nodes as points.
        evaluated = self.kernel(np.concatenate([r[:, :-1], pieces.points]))
        sources = evaluated[:panels]
        density = evaluated[panels:]
        reached = []  # K at the end of each panel
        for row in range(_NODES, r.size, _ROWS):
            of_row = slice(firsts[row], firsts[row + 1])
            density[of_row], probability = _survival(density[of_row], pieces.width[of_row])
            reached.append(probability)
        influence = pieces.influence(density, basis(_NODES))
        row_in_panel = pieces.row % _ROWS

        for index, (start, end) in enumerate(itertools.pairwise(edges)):
            first, middle, last = (firsts[index * _ROWS + row] for row in (0, _NODES, _ROWS))
            at_nodes = slice(first, middle)
            conserving = slice(middle, last)
            values = self._collocate(
                sources[index], row_in_panel[at_nodes], pieces.panel[at_nodes], influence[at_nodes]
            )
            self.values[self.count] = values
            kept = np.vdot(influence[conserving], self.values[pieces.panel[conserving]])
            drift = float(kept - reached[index]) / max(reached[index], self.least)
            yield self._judged(start, end, values, float(sources[index, -1]), drift)

    def _pieces(self, r: Array, level: float) -> Pieces:
        """Cut the convolution ∫ k(s)·u(r − s) ds at each point r into intervals where both factors are smooth.

        The tail of the kernel k is left out where it is lost in the rounding of a solution u of the size `level`.
        """
        negligible = _NEGLIGIBLE * level / max(self.highest, level) if level > 0 else 0.0
        knots = self.mesh.edges[: self.reach(negligible) + 1]
        knots = knots[: knots.searchsorted(r[-1]) + 1]
        edges = self.edges[: self.count + len(r) // _ROWS + 1]
        first = max(int(edges.searchsorted(r[0] - knots[-1])) - 1, 0)
        pieces = cut(r, knots, edges[first:], GAUSS_POINTS, self.lowest[: len(r)])
        pieces.panel[:] += first
        return pieces

    def _collocate(self, source: Array, row: Array, panel: Array, influence: Array) -> Array:
        """Solve the renewal equation's collocation system for the solution at the nodes of the next interval.

        The entries of `self.values` for that interval must still be 0.
        """
        known = source + np.bincount(row, np.einsum("ij,ij->i", influence, self.values[panel]), _NODES)
        in_new_panel = (panel == self.count).nonzero()[0]
        if not len(in_new_panel):  # the kernel starts further out than the panel is wide
            return known
        coupling = (row[in_new_panel] == np.arange(_NODES)[:, None]) @ influence[in_new_panel]
        return np.linalg.solve(np.eye(_NODES) - coupling, known)

    def _judged(self, start: float, end: float, values: Array, last_source: float, drift: float) -> _Trial:
        """Estimate the error of the polynomial through the solution's `values` on one interval, and return a `_Trial`.

        The trial also holds the part of that error which is due to rounding.
        """
        listed = values.tolist()  # on so few numbers Python is faster than NumPy
        *slopes, second_last, last = np.abs(self.probes @ values).tolist()
        smallest, largest = min(listed), max(listed)
        size = max(largest, -smallest)
        slope = max(slopes) * 2 / (end - start)
        # The values are rounded, and so are the places of the nodes.
        rounding = (8 * EPSILON + self.accuracy.noise) * size + 2 * EPSILON * end * slope
        error = second_last + last + 2 * EPSILON * size
        return _Trial(start, end, values, smallest, largest, error, rounding, listed[-1] - last_source, drift)

    def _scale(self, r: float) -> float:
        """The size of u at r below which its error counts as absolute, and above which as relative."""
        return self.accuracy.scale * math.exp(min(self.accuracy.decay * r, 600.0))

    def allowance(self, trial: _Trial) -> tuple[float, float]:
        """Return two upper limits on the error of the solution on a trial interval, which it must meet to be accepted.

        The first follows from the tolerance. The second keeps the relative accuracy of very small values, and is
        infinite for a very narrow interval.
        """
        smallest = max(trial.smallest, 0.0)
        scale = self._scale(trial.start)
        truncation = self.local * max(smallest, min(scale, 1 / self.mean)) + trial.rounding
        if trial.end - trial.start <= _SLIVER * max(trial.end, 1e-3 * self.mean):
            return truncation, math.inf
        relative = max(_RELATIVE, self.local, 10 * self.accuracy.noise)
        return truncation, relative * max(smallest, self.accuracy.floor * scale)

    def conserves(self, trial: _Trial) -> bool:
        """Tell whether the solution on a trial interval conserves probability: ∫₀ʳ u(r−s)·(1 − K(s)) ds = K(r).

        K is the integral of the kernel. The mismatch may change across the interval by one interval's share of the
        tolerance, plus rounding.
        """
        steps = (trial.end - trial.start) / self.mean
        of_sums = (self.accuracy.noise + 16 * EPSILON) * (40 + steps)
        of_places = 4 * EPSILON * trial.end * self.highest
        return abs(trial.drift - self.drift) <= self.local + of_sums + of_places

    def accept(self, trial: _Trial) -> None:
        """Append a trial interval to the solution of the renewal equation.

        Also updates the largest error so far, and the record of the r from which the solution has stayed at its limit.
        """
        if self.count + _BATCH + 1 >= len(self.values):
            self.values = np.concatenate([self.values, np.zeros_like(self.values)])
            self.edges = np.concatenate([self.edges, np.zeros_like(self.edges)])
        self.values[self.count] = trial.values
        self.edges[self.count + 1] = trial.end
        self.count += 1
        self.end = trial.end
        self.errors.append(trial.error)
        self.highest = max(self.highest, trial.largest)
        self.drift = trial.drift
        self.convolved = trial.convolved

        scale = self._scale(trial.start)
        weight = min(trial.largest / scale, 1.0)
        inherited = (abs(trial.drift) + EPSILON * trial.end / self.mean) * weight
        self.worst = max(self.worst, trial.error / max(scale, trial.smallest) + inherited)
        deviation = max(trial.largest * self.mean - 1, 1 - trial.smallest * self.mean)
        if deviation > 3 * self.local:
            self.flat_since = trial.end
            self.flat_error = 0.0
        else:
            self.flat_error = max(self.flat_error, deviation * weight)

    def has_settled(self) -> bool:
        """Tell whether the solution u has reached its constant limit for good, so that solving can stop.

        It has once it has been flat over the whole range of the kernel: as an average of its past, it then stays so.
        """
        return self.end - self.flat_since >= self.memory

    def result(self, given_up: bool = False) -> Renewal:
        """Assemble the solution of the renewal equation from the intervals accepted so far.

        Its error is infinite if the solver has `given_up` before the end.
        """
        pieces = Piecewise(self.edges[: self.count + 1], self.values[: self.count])
        error = math.inf if given_up else self.worst + (self.flat_error if self.has_settled() else 0.0)
        return Renewal(pieces, np.array(self.errors), 1 / self.mean, error)


def _survival(density: Array, width: Array) -> tuple[Array, float]:
    """The survival function 1 − K, where K is the integral of the density k, and K at the end of the last piece.

    `density` holds k at the Gauss points of consecutive pieces from s = 0 on, and 1 − K is given at the same points.
    """
    within = (density @ _INTEGRALS) * width[:, None]
    totals = within[:, -1].cumsum()
    return (1 - totals + within[:, -1])[:, None] - within[:, :-1], float(totals[-1])
