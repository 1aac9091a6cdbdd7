"""The connectedness Percus-Yevick equation in 3D.

Baxter's factorisation makes it linear: with Q(d) = 0,

    r·P(r) = −Q′(r) + 2πρ ∫₀ᵈ Q(t)·(r−t)·P(|r−t|) dt

Below d, where P = g, this fixes Q; beyond d, where Q′ = 0, it gives P. The mean cluster size is
S = (1 − 2πρ∫Q)⁻², and the bracket's first zero is the theory's threshold.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cpct.model.state import State
from cpct.numerics import Array
from cpct.numerics.chebyshev import Piecewise, basis, gauss
from cpct.numerics.halfline import Lattice, solve_half_line
from cpct.numerics.pieces import cut
from cpct.numerics.roots import bracketed_root

_ZERO = 1e-12  # a value of the bracket 1 − 2πρ∫Q this small is 0 within rounding
# The ranges at which the links per particle are counted, in the search for the threshold.
_RANGES_SCANNED = 2000
_MOST_TRIED = 200  # the most of those ranges at which Q is solved for


class Resolution(NamedTuple):
    """How finely the 3D Percus-Yevick equation is discretised."""

    panels: int  # for Baxter's function Q on [0, d]
    lattice: Lattice  # for P on each further interval of the length d


class _Factor:
    """Baxter's factor function Q on [0, d], which solves the 3D connectedness Percus-Yevick equation for a given g.

    `bracket` is 1 − 2πρ∫Q, and the mean cluster size is 1/bracket². Q is solved from its equation integrated once, in
    which g enters only as J(x) = ∫₀ˣ s·g ds.
    """

    def __init__(self, g: Piecewise, density: float, d: float, panels: int) -> None:
        nodes, weights = gauss(3)
        self.moment = g.times_power(1).antiderivative()
        self.d = d
        self.points = ((np.arange(panels)[:, None] + nodes) * (d / panels)).ravel()
        self.weights = 2 * math.pi * density * np.tile(weights, panels) * (d / panels)
        source, kernel = self._terms(self.points)
        self.values = np.linalg.solve(np.eye(len(source)) + kernel, source)
        self.bracket = float(1 - self.weights @ self.values)

    def _terms(self, r: Array) -> tuple[Array, Array]:
        """The source vector and the kernel matrix of Baxter's equation at r: Q(r) = source − kernel·Q(nodes)."""
        kernel = self.moment(self.d - self.points) - self.moment(np.abs(r[:, None] - self.points))
        return self.moment(np.array(self.d)) - self.moment(r), kernel * self.weights

    def on(self, edges: Array, nodes: int) -> Piecewise:
        """Baxter's function Q as a piecewise polynomial, with this many nodes on each panel between the edges."""
        r = basis(nodes).on(edges[:-1], edges[1:])
        source, kernel = self._terms(r.ravel())
        return Piecewise(edges, (source - kernel @ self.values).reshape(r.shape))


def critical_range(g: Piecewise, density: float, furthest: float, panels: int) -> float:
    """The 3D Percus-Yevick threshold: the first range d at which the mean cluster size diverges for this g.

    There the bracket 1 − 2πρ∫Q vanishes. Returns infinity if it does not up to the range `furthest`.
    """
    ranges = np.linspace(0, furthest, _RANGES_SCANNED + 1)[1:]
    links = 4 * math.pi * density * g.times_power(2).antiderivative()(ranges)
    # Try a range each time that the particles gain half a link, so that no zero is stepped over.
    halves = np.maximum.accumulate(np.floor(2 * links))
    tried = ranges[np.diff(halves, prepend=0.0) > 0][:_MOST_TRIED]
    zero = _ZERO if panels > 1 else 0.0  # one panel serves the ideal gas, whose root is exact
    lower = 1e-6 * furthest
    for upper in [*tried, furthest]:
        if _Factor(g, density, upper, panels).bracket <= _ZERO:
            return bracketed_root(lambda d: zero - _Factor(g, density, d, panels).bracket, lower, upper)
        lower = upper
    return math.inf


def solve(state: State, r: Array, resolution: Resolution, g: Piecewise) -> dict[str, Any]:
    """Calculate the mean cluster size, the decay length and the pair connectedness P by Percus-Yevick in 3D.

    P is given at all the points r, but holds only beyond d. The range must lie below the theory's threshold.
    """
    d = state.d
    lattice = resolution.lattice
    strength = 2 * math.pi * state.density
    factor = _Factor(g, state.density, d, resolution.panels)
    steps = np.linspace(0, d, lattice.panels + 1)
    q = factor.on(steps, lattice.nodes)

    # What r·g below d adds to r·P at the points of [d, 2d].
    first = d * (1 + lattice.points)
    pieces = cut(first, steps, np.append(g.edges[g.edges < d], d), 4)
    u = first[pieces.row, None] - pieces.points
    source = np.bincount(pieces.row, q(pieces.points) * u * g(u) @ gauss(4)[1] * pieces.width, len(first))

    def kernel(apart: Array, _: Array) -> Array:
        """The kernel 2πρd·Q(r − u) of the equation for r·P, at r − u = `apart` in units of d; 0 for u >= r."""
        return np.where(apart > 0, strength * d * q(np.abs(apart) * d), 0.0)

    solution = solve_half_line(kernel, strength * source / d, lattice)  # r·P, in units of d
    growth = solution.growth
    return {
        "P": solution(r / d) * d / np.maximum(r, d),
        "mean_cluster_size": factor.bracket**-2,
        "decay_length": -d / math.log(growth) if 0 < growth < 1 else 0.0,
    }
