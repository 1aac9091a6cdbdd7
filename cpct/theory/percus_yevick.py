"""The connectedness Ornstein-Zernike equation in 3D, with the Percus-Yevick closure (an approximation).

The closure sets the direct connectedness to 0 beyond d. Baxter's factorisation then makes the problem
linear: with Q(d) = 0,

    r·P(r) = −Q′(r) + 2πρ ∫₀ᵈ Q(t)·(r−t)·P(|r−t|) dt

Below d, where P = g, this fixes Q; beyond d, where Q′ = 0, it gives P. The mean cluster size is
S = (1 − 2πρ∫Q)⁻², and the bracket's first zero is the theory's threshold.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from cpct.errors import NoSolutionError
from cpct.model.curve import Curve
from cpct.model.findings import Findings, connection_probability
from cpct.model.grid import snap
from cpct.model.state import State, eta_per_density
from cpct.numerics import EPSILON, Array
from cpct.numerics.chebyshev import Piecewise, basis, gauss
from cpct.numerics.halfline import Lattice, solve_half_line
from cpct.numerics.pieces import cut
from cpct.numerics.roots import bracketed_root
from cpct.theory.accuracy import disagreement, mixed_error, require_tolerance
from cpct.theory.closure import ideal_gas_curves
from cpct.theory.neighbors import neighbor_count, neighbor_density
from cpct.theory.propagation import resolution_errors, standard_errors, within


class _Resolution(NamedTuple):
    panels: int  # of Q on [0, d]
    lattice: Lattice  # of P on each further d


# For a result, and for checking it. The ideal gas's Q is a parabola, which one panel holds exactly.
_TABLE, _TABLE_CHECK = _Resolution(128, Lattice(32, 4)), _Resolution(32, Lattice(16, 3))
_IDEAL, _IDEAL_CHECK = _Resolution(1, Lattice(4, 14)), _Resolution(1, Lattice(4, 12))
_THRESHOLD_PANELS, _THRESHOLD_CHECK_PANELS = 64, 16
_JUDGED = ("P", "mean_cluster_size")
_ZERO = 1e-12  # a bracket this small is 0 within rounding
_CLEARLY_NEGATIVE = -1e-3
_RANGES_SCANNED, _MOST_TRIED = 2000, 200
_APPROXIMATE = (
    "Percus-Yevick is an approximation: fair for dilute fluids, it gives too small a mean cluster size and too "
    "high a threshold for dense ones, S by as much as half. error_estimate does not cover that. "
    "`cpct simulate` and `cpct threshold` take the same config, also with input.g, and sample the clusters."
)


def _uniform(d: float) -> Piecewise:
    return Piecewise(np.array([0.0, d]), np.ones((1, 2)))


class _Factor:
    """Q on [0, d], from its equation integrated once, in which g enters only as J(x) = ∫₀ˣ s·g ds."""

    def __init__(self, g: Piecewise, density: float, d: float, panels: int) -> None:
        nodes, weights = gauss(3)
        self.moment, self.d = g.times_power(1).antiderivative(), d
        self.points = ((np.arange(panels)[:, None] + nodes) * (d / panels)).ravel()
        self.weights = 2 * math.pi * density * np.tile(weights, panels) * (d / panels)
        source, kernel = self._terms(self.points)
        self.values = np.linalg.solve(np.eye(len(source)) + kernel, source)
        self.bracket = float(1 - self.weights @ self.values)

    def _terms(self, r: Array) -> tuple[Array, Array]:
        kernel = self.moment(self.d - self.points) - self.moment(np.abs(r[:, None] - self.points))
        return self.moment(np.array(self.d)) - self.moment(r), kernel * self.weights

    def on(self, edges: Array, nodes: int) -> Piecewise:
        r = basis(nodes).on(edges[:-1], edges[1:])
        source, kernel = self._terms(r.ravel())
        return Piecewise(edges, (source - kernel @ self.values).reshape(r.shape))


def _critical_range(g: Piecewise, density: float, furthest: float, panels: int) -> float:
    """The first d at which the bracket vanishes; infinite if none does up to `furthest`."""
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


def _solve(state: State, r: Array, resolution: _Resolution, g: Piecewise) -> dict[str, Any]:
    """S, the decay length, and P at those r that lie beyond d."""
    d, lattice, strength = state.d, resolution.lattice, 2 * math.pi * state.density
    factor = _Factor(g, state.density, d, resolution.panels)
    steps = np.linspace(0, d, lattice.panels + 1)
    q = factor.on(steps, lattice.nodes)

    # What r·g below d adds to r·P at the points of [d, 2d].
    first = d * (1 + lattice.points)
    pieces = cut(first, steps, np.append(g.edges[g.edges < d], d), 4)
    u = first[pieces.row, None] - pieces.points
    source = np.bincount(pieces.row, q(pieces.points) * u * g(u) @ gauss(4)[1] * pieces.width, len(first))

    def kernel(apart: Array, _: Array) -> Array:
        return np.where(apart > 0, strength * d * q(np.abs(apart) * d), 0.0)

    solution = solve_half_line(kernel, strength * source / d, lattice)  # r·P, in units of d
    growth = solution.growth
    return {
        "P": solution(r / d) * d / np.maximum(r, d),
        "mean_cluster_size": factor.bracket**-2,
        "decay_length": -d / math.log(growth) if 0 < growth < 1 else 0.0,
    }


def _require_a_solution(g: Piecewise, state: State, panels: int) -> None:
    critical = _critical_range(g, state.density, state.d, panels)
    if critical <= state.d:
        eta = state.density * eta_per_density(critical, 3)
        raise NoSolutionError(
            f"Percus-Yevick has no solution from its threshold on, d = {critical:.6g} (eta = {eta:.6g}) at this "
            f"density; here d = {state.d:.6g}. Lower d, or use `cpct simulate` and `cpct threshold`."
        )


def _numerical_error(values: dict[str, Any], check: dict[str, Any]) -> float:
    return disagreement(values, check, _JUDGED) + 16 * EPSILON * (1 + math.sqrt(values["mean_cluster_size"]))


def _warnings(connected: Array) -> tuple[str, ...]:
    if connected.min() >= _CLEARLY_NEGATIVE:
        return (_APPROXIMATE,)
    negative = f"The theory's P is negative in places, down to {connected.min():.2g}; it is reported as 0."
    return _APPROXIMATE, negative


def solve_ideal_gas(state: State, r: Array, tolerance: float) -> Findings:
    g, at = _uniform(state.d), snap(r, (state.d,))
    _require_a_solution(g, state, _IDEAL.panels)
    values = _solve(state, at, _IDEAL, g)
    error = _numerical_error(values, _solve(state, at, _IDEAL_CHECK, g))
    require_tolerance(error, tolerance)
    beyond = values.pop("P")
    curves = ideal_gas_curves(state, r, np.where(at < state.d, 1.0, np.maximum(beyond, 0.0)))
    scalars = values | {"error_estimate": error}
    return Findings("percus-yevick", False, curves, scalars, warnings=_warnings(beyond))


def solve_from_g(curve: Curve, state: State, r: Array) -> Findings:
    curve.require(state.d)
    g, at = curve.function(), snap(r, (state.d, *curve.jumps))
    _require_a_solution(g, state, _TABLE_CHECK.panels)
    roughly = functools.partial(_solve, state, at, _TABLE_CHECK)
    values, check = _solve(state, at, _TABLE, g), roughly(g)
    resolution = resolution_errors(roughly, [curve])
    error = _numerical_error(values, check) + max(mixed_error(resolution[k], check[k]) for k in _JUDGED)

    def structure(g: Piecewise) -> dict[str, Array]:
        functions: dict[str, Any] = {"g": g, "nnd": functools.partial(neighbor_density, g, state.density, 3)}
        return {name: np.maximum(within(f, at, curve.end), 0.0) for name, f in functions.items()}

    def links(g: Piecewise) -> dict[str, float]:
        return {"links_per_particle": float(neighbor_count(g, state.density, 3)(np.array(state.d)))}

    curves, beyond = {"r": r} | structure(g), values.pop("P")
    curves["P"] = np.where(at < state.d, curves["g"], np.maximum(beyond, 0.0))
    curves["p_conn"] = connection_probability(at, state.d, curves["g"], curves["P"])
    if errors := standard_errors(lambda g: structure(g) | roughly(g) | links(g), [curve]):
        errors["P_err"] = np.where(at < state.d, errors["g_err"], errors["P_err"])
        curves |= {name: errors.pop(name) for name in ("g_err", "nnd_err", "P_err")}
    scalars = values | links(g) | errors | {"error_estimate": error}
    return Findings("percus-yevick", False, curves, scalars, jumps=curve.jumps, warnings=_warnings(beyond))


def _threshold(density: float, furthest: float, panels: int, g: Piecewise) -> dict[str, float]:
    d = _critical_range(g, density, furthest, panels)
    return {"d_c": d, "eta_c": density * eta_per_density(d, 3)}


def threshold_of_ideal_gas(state: State) -> Findings:
    furthest = 2 * state.spacing
    scalars = _threshold(state.density, furthest, _IDEAL.panels, _uniform(furthest)) | {
        "error_estimate": 1e-13
    }
    return Findings("percus-yevick", False, {}, scalars, warnings=(_APPROXIMATE,))


def threshold_from_g(curve: Curve, state: State) -> Findings:
    values = _threshold(state.density, curve.end, _THRESHOLD_PANELS, curve.function())
    critical = values["d_c"]
    if math.isinf(critical):
        raise NoSolutionError(
            f"Percus-Yevick has no threshold up to r = {curve.end:g}, where the table ends. "
            "Give a longer table, and check the density and its unit."
        )
    roughly = functools.partial(_threshold, state.density, curve.end, _THRESHOLD_CHECK_PANELS)
    error = abs(roughly(curve.function())["d_c"] - critical) + resolution_errors(roughly, [curve])["d_c"]
    scalars = values | standard_errors(roughly, [curve]) | {"error_estimate": error / critical}
    return Findings("percus-yevick", False, {}, scalars, warnings=(_APPROXIMATE,))
