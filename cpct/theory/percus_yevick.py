"""The connectedness Ornstein-Zernike equation in 3D, with the Percus-Yevick closure (an approximation).

The closure sets the direct connectedness to 0 beyond d. Baxter's factorisation then makes the problem
linear: with Q(d) = 0,

    r·P(r) = −Q′(r) + 2πρ ∫₀ᵈ Q(t)·(r−t)·P(|r−t|) dt

Below d, where P = g, this fixes Q; beyond d, where Q′ = 0, it gives P. The mean cluster size is
S = (1 − 2πρ∫Q)⁻², and the bracket's first zero is the theory's threshold.
"""

import functools
import math
from typing import Any

import numpy as np

from cpct.errors import NoSolutionError
from cpct.model.curve import Curve
from cpct.model.findings import Findings, connection_probability
from cpct.model.state import State, eta_per_density, snap
from cpct.numerics import EPSILON, Array
from cpct.numerics.chebyshev import Piecewise, basis, gauss
from cpct.numerics.halfline import Lattice, solve_half_line
from cpct.numerics.pieces import cut
from cpct.numerics.roots import bracketed_root
from cpct.theory.accuracy import require_tolerance
from cpct.theory.closure import ideal_gas_curves
from cpct.theory.neighbors import neighbor_density
from cpct.theory.propagation import mixed_error, resolution_errors, standard_errors, within

_ZERO = 1e-12  # a bracket this small is 0 within rounding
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
    links = g.times_power(2).antiderivative()
    ranges = np.linspace(0, furthest, 2001)[1:]
    # Try a range each time that the particles gain half a link, so that no zero is stepped over.
    gained = np.maximum.accumulate(np.floor(8 * math.pi * density * links(ranges)))
    lower = 1e-6 * furthest
    for upper in [*ranges[np.diff(gained, prepend=0.0) > 0][:200], furthest]:
        if _Factor(g, density, upper, panels).bracket <= _ZERO:
            return bracketed_root(
                lambda d: _ZERO * (panels > 1) - _Factor(g, density, d, panels).bracket, lower, upper
            )
        lower = upper
    return math.inf


def _solve(state: State, r: Array, panels: int, lattice: Lattice, g: Piecewise) -> dict[str, Any]:
    d, factor = state.d, _Factor(g, state.density, state.d, panels)
    steps = np.linspace(0, d, lattice.panels + 1)
    q, strength = factor.on(steps, lattice.nodes), 2 * math.pi * state.density
    # What r·g below d adds to r·P at the points of [d, 2d], in units of d.
    first = d * (1 + lattice.points)
    pieces = cut(first, steps, np.append(g.edges[g.edges < d], d), 4)
    u = first[pieces.row, None] - pieces.points
    source = np.bincount(pieces.row, q(pieces.points) * u * g(u) @ gauss(4)[1] * pieces.width, len(first))
    solution = solve_half_line(
        lambda apart, _: strength * d * q(np.abs(apart) * d) * (apart > 0), strength * source / d, lattice
    )
    return {
        "P": solution(r / d) * d / np.maximum(r, d),
        "mean_cluster_size": factor.bracket**-2,
        "decay_length": -d / math.log(growth) if 0 < (growth := solution.growth) < 1 else 0.0,
    }


def solve_percus_yevick(curve: Curve | None, state: State, r: Array, tolerance: float) -> Findings:
    """P and S for the g in `curve`, or for the ideal gas."""
    if curve:
        curve.require(state.d)
    g = curve.function() if curve else _uniform(state.d)
    if (critical := _critical_range(g, state.density, state.d, 32 if curve else 1)) <= state.d:
        eta = state.density * eta_per_density(critical, 3)
        raise NoSolutionError(
            f"Percus-Yevick has no solution from its threshold on, d = {critical:.6g} (eta = {eta:.6g}) at this "
            f"density; here d = {state.d:.6g}. Lower d, or use `cpct simulate` and `cpct threshold`."
        )
    at = snap(r, (state.d, *(curve.jumps if curve else ())))
    fine, rough = (
        functools.partial(_solve, state, at, panels, Lattice(*lattice))
        for panels, lattice in (((128, (32, 4)), (32, (16, 3))) if curve else ((1, (4, 14)), (1, (4, 12))))
    )
    values, check = fine(g), rough(g)
    size, compared = values["mean_cluster_size"], ("P", "mean_cluster_size")
    error = max(mixed_error(np.abs(values[name] - check[name]), values[name]) for name in compared)
    error += 16 * EPSILON * (1 + math.sqrt(size))
    warnings = [_APPROXIMATE]
    if values["P"].min() < -1e-3:
        warnings.append(
            f"The theory's P is negative in places, down to {values['P'].min():.2g}; it is reported as 0."
        )
    connected = np.maximum(values.pop("P"), 0.0)
    if curve is None:
        require_tolerance(error, tolerance)
        curves = ideal_gas_curves(state, r, np.where(at < state.d, 1.0, connected))
    else:
        resolution = resolution_errors(rough, [curve])
        error += max(mixed_error(resolution[name], check[name]) for name in compared)

        def local(g: Piecewise) -> dict[str, Array]:
            gaps = functools.partial(neighbor_density, g, state.density, 3)
            return {name: np.maximum(within(f, at, curve.end), 0.0) for name, f in (("g", g), ("nnd", gaps))}

        curves = {"r": r} | local(g)
        curves["P"] = np.where(at < state.d, curves["g"], connected)
        curves["p_conn"] = connection_probability(at, state.d, curves["g"], curves["P"])
        if errors := standard_errors(lambda g: local(g) | rough(g), [curve]):
            errors["P_err"] = np.where(at < state.d, errors["g_err"], errors["P_err"])
            curves |= {name: errors.pop(name) for name in ("g_err", "nnd_err", "P_err")}
            values |= errors
    return Findings(
        "percus-yevick",
        False,
        curves,
        values | {"error_estimate": error},
        jumps=curve.jumps if curve else (),
        warnings=tuple(warnings),
    )


def percus_yevick_threshold(curve: Curve | None, state: State) -> Findings:
    furthest = curve.end if curve else 2 * state.spacing

    def locate(g: Piecewise, panels: int = 16) -> dict[str, float]:
        d = _critical_range(g, state.density, furthest, panels)
        return {"d_c": d, "eta_c": state.density * eta_per_density(d, 3)}

    values = locate(curve.function(), 64) if curve else locate(_uniform(furthest), 1)
    if math.isinf(values["d_c"]):
        raise NoSolutionError(
            f"Percus-Yevick has no threshold up to r = {furthest:g}, where the table ends. "
            "Give a longer table, and check the density and its unit."
        )
    error = 1e-13
    if curve:
        error = (
            abs(locate(curve.function())["d_c"] - values["d_c"]) + resolution_errors(locate, [curve])["d_c"]
        )
        error, values = error / values["d_c"], values | standard_errors(locate, [curve])
    return Findings("percus-yevick", False, {}, values | {"error_estimate": error}, warnings=(_APPROXIMATE,))
