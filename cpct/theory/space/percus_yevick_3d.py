"""The connectedness Percus-Yevick equation in 3D.

Baxter's factorisation makes it linear: with Q(d) = 0,

    r·P(r) = −Q′(r) + 2πρ ∫₀ᵈ Q(t)·(r−t)·P(|r−t|) dt

Below d, where P = g, this fixes Q; beyond d, where Q′ = 0, it gives P. The mean cluster size is
S = (1 − 2πρ∫Q)⁻², and the bracket's first zero is the theory's threshold.

Both are solved by collocation, on panels that are halved where the known term is steep. So a narrow well is resolved,
and so is the step that it leaves in P at twice its radius.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from cpct.model.state import State
from cpct.numerics import Array
from cpct.numerics.chebyshev import Piecewise, basis, gauss
from cpct.numerics.halfline import Lattice, solve_half_line
from cpct.numerics.pieces import cut
from cpct.numerics.refining import refined_edges
from cpct.numerics.roots import bracketed_root

_ZERO = 1e-12  # a value of the bracket 1 − 2πρ∫Q this small is 0 within rounding
_RANGES_SCANNED = 2000  # at which the links per particle are counted, in the search for the threshold
_MOST_TRIED = 200  # the most ranges at which Q is solved for in that search
_NODES = 4  # of Q on each panel
_NEAR = 3  # in units of d: up to here P has panels of its own, and beyond it is smooth enough for a regular lattice


class Panels(NamedTuple):
    """The panels on which Baxter's function Q is solved for."""

    number: int  # on [0, d] before any is halved; a power of 2
    tolerance: float  # of the integral of Q over a panel, relative to that over all


class Resolution(NamedTuple):
    """How finely the 3D Percus-Yevick equation is discretised."""

    panels: Panels
    lattice: Lattice  # for P on each further interval of the length d
    tolerance: float  # of P, for which the lattice's panels are halved up to `_NEAR`


def _convolution_rule(
    kernel: Callable[[Array], Array], knots: Array, r: Array, edges: Array, nodes: int
) -> Array:
    """The matrix that takes a piecewise polynomial u to ∫ kernel(s)·u(r − s) ds at the points r.

    u is held as in `Piecewise`, with so many nodes on each panel between the `edges`. The kernel is smooth between its
    `knots`, and 0 outside them.
    """
    pieces = cut(r, knots, edges, nodes + 1)
    rule = np.zeros((len(r), len(edges) - 1, nodes))
    np.add.at(rule, (pieces.row, pieces.panel), pieces.influence(kernel(pieces.points), basis(nodes)))
    return rule.reshape(len(r), -1)


def _convolved(
    q: Piecewise, function: Callable[[Array], Array], edges: Array, r: Array, points: int
) -> Array:
    """∫ Q(s)·function(r − s) ds at the points r, for a function that is smooth between its `edges` and 0 outside."""
    flat = r.ravel()
    pieces = cut(flat, q.edges, edges, points)
    products = q(pieces.points) * function(flat[pieces.row, None] - pieces.points)
    return np.bincount(pieces.row, products @ gauss(points)[1] * pieces.width, len(flat)).reshape(r.shape)


def _factor(moment: Piecewise, density: float, d: float, panels: Panels) -> tuple[Piecewise, float]:
    """Solve for Baxter's factor function. Returns 2πρ·Q on [0, d], and the bracket 1 − 2πρ∫Q.

    Q is solved from its equation integrated once, in which g enters only as the `moment` J(x) = ∫₀ˣ s·g ds:

        Q(r) = J(d) − J(r) − 2πρ ∫₀ᵈ Q(t)·(J(d − t) − J(|r − t|)) dt
    """
    whole = float(moment(np.array(d)))
    shares = refined_edges(
        lambda x: moment(d * x),
        np.linspace(0, 1, panels.number + 1),
        lambda errors, _, widths: errors * widths <= panels.tolerance * abs(whole),
    )
    knots = d * np.union1d(-shares, shares)
    edges = d * np.union1d(shares, 1 - shares)  # a step of J at x leaves a kink in Q at d − x
    r = basis(_NODES).on(edges[:-1], edges[1:]).ravel()
    rule = _convolution_rule(lambda s: moment(np.abs(s)), knots, np.append(r, d), edges, _NODES)
    strength = 2 * math.pi * density
    values = np.linalg.solve(
        np.eye(len(r)) + strength * (rule[-1] - rule[:-1]), strength * (whole - moment(r))
    )
    q = Piecewise(edges, values.reshape(-1, _NODES))
    return q, 1 - float(q.antiderivative().values[-1, -1])


def _moment(g: Piecewise) -> Piecewise:
    """J(x) = ∫₀ˣ s·g ds."""
    return g.times_power(1).antiderivative()


def critical_range(g: Piecewise, density: float, furthest: float, panels: Panels) -> float:
    """The 3D Percus-Yevick threshold: the first range d at which the mean cluster size diverges for this g.

    There the bracket 1 − 2πρ∫Q vanishes. Returns infinity if it does not up to the range `furthest`.
    """
    ranges = np.union1d(np.linspace(0, furthest, _RANGES_SCANNED + 1), g.edges[g.edges < furthest])
    links = np.maximum.accumulate(4 * math.pi * density * g.times_power(2).antiderivative()(ranges))
    # Try a range each time that the particles gain half a link, so that no zero is stepped over.
    tried = np.interp(np.arange(0.5, min(links[-1], _MOST_TRIED / 2), 0.5), links, ranges)
    moment = _moment(g)

    def bracket(d: float) -> float:
        return _factor(moment, density, d, panels)[1]

    zero = _ZERO if panels.number > 1 else 0.0  # one panel serves the ideal gas, whose root is exact
    lower = 1e-6 * furthest
    for upper in [*tried, furthest]:
        if bracket(upper) <= _ZERO:
            return bracketed_root(lambda d: zero - bracket(d), lower, upper)
        lower = upper
    return math.inf


def _near_part(q: Piecewise, g: Piecewise, d: float, resolution: Resolution) -> Piecewise:
    """Solve for r·P from d to `_NEAR` times d, given q = 2πρ·Q."""
    lattice = resolution.lattice
    below = np.append(g.edges[g.edges < d], d)

    def source(r: Array) -> Array:
        """What r·g below d adds to r·P."""
        return _convolved(q, lambda u: u * g(u), below, r, _NODES)

    edges = refined_edges(
        source,
        d * np.linspace(1, _NEAR, (_NEAR - 1) * lattice.panels + 1),
        lambda errors, sizes, _: errors <= resolution.tolerance * np.maximum(sizes, d),
    )
    r = basis(lattice.nodes).on(edges[:-1], edges[1:])
    rule = _convolution_rule(q, q.edges, r.ravel(), edges, lattice.nodes)
    return Piecewise(edges, np.linalg.solve(np.eye(r.size) - rule, source(r).ravel()).reshape(r.shape))


def _projected(function: Piecewise, edges: Array) -> Piecewise:
    """The piecewise polynomial on other edges that has the same first moments as a function, on each panel."""
    points, weights = gauss(_NODES)
    both = np.union1d(function.edges, edges)
    widths = np.diff(both)[:, None]
    x = both[:-1, None] + widths * points
    panel = np.searchsorted(edges[1:-1], both[:-1], side="right")
    scale = 1 / np.diff(edges)[panel, None]
    terms = legvander(2 * (x - edges[panel, None]) * scale - 1, _NODES - 1) * (2 * np.arange(_NODES) + 1)
    coefficients = np.zeros((len(edges) - 1, _NODES))
    np.add.at(coefficients, panel, np.einsum("ij,ijk->ik", function(x) * widths * weights * scale, terms))
    return Piecewise(edges, coefficients @ legvander(basis(_NODES).nodes, _NODES - 1).T)


def solve(state: State, r: Array, resolution: Resolution, g: Piecewise) -> dict[str, Any]:
    """Calculate the mean cluster size, the decay length and the pair connectedness P by Percus-Yevick in 3D.

    P is given at all the points r, but holds only beyond d. The range must lie below the theory's threshold.
    """
    d = state.d
    lattice = resolution.lattice
    q, bracket = _factor(_moment(g), state.density, d, resolution.panels)
    near = _near_part(q, g, d, resolution)
    smooth = _projected(q, np.linspace(0, d, lattice.panels + 1))

    def kernel(apart: Array, _: Array) -> Array:
        """The kernel 2πρd·Q(r − u) of the equation for r·P, at r − u = `apart` in units of d; 0 for u >= r."""
        return np.where(apart > 0, d * smooth(np.abs(apart) * d), 0.0)

    source = _convolved(q, near, near.edges, d * (_NEAR + lattice.points), lattice.nodes)
    far = solve_half_line(kernel, source, lattice)  # r·P, against r/d − `_NEAR` + 1
    connected = np.where(
        r < _NEAR * d, near(np.clip(r, d, _NEAR * d)), far(np.maximum(r / d - _NEAR + 1, 1.0))
    )
    growth = far.growth
    return {
        "P": connected / np.maximum(r, d),
        "mean_cluster_size": bracket**-2,
        "decay_length": -d / math.log(growth) if 0 < growth < 1 else 0.0,
    }
