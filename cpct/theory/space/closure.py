"""The paper's nearest-neighbour closure for the 3D ideal gas (an approximation).

In units of d, the connection probability p = P is 1 for r < 1, and beyond

    r·p(r) = 12η ∫ u·p(u)·k(|r−u|, u) du over |r−u| < 1,    k(a, u) = ∫ₐ¹ t·c(t, u)·exp(−8ηt³) dt

where t is the distance to the nearest neighbour, u that from the neighbour to the other particle,
and c = 1 for u < 1. The closures differ in c for u > 1. A decaying solution exists only while the
kernel's norm, 24η ∫₀¹ t²·c·exp(−8ηt³) dt, is below 1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cpct.errors import NoSolutionError, Remark
from cpct.model.findings import Findings
from cpct.model.grid import snap
from cpct.model.state import State, eta_per_density
from cpct.model.tables import SampledClosure
from cpct.numerics import EPSILON, Array
from cpct.numerics.chebyshev import Piecewise, basis, gauss
from cpct.numerics.halfline import Lattice, solve_half_line
from cpct.numerics.noise import random_shifts
from cpct.numerics.roots import bracketed_root
from cpct.theory.accuracy import disagreement, require_tolerance
from cpct.theory.propagation import difference, in_quadrature

_PANELS = 8  # in each interval of the length d
_NODES = (8, 10, 14)  # on each panel, tried in turn: each count checks the one before it
_KERNEL_NODES = 20  # on each panel of the integral over t that gives the kernel k
_REPLICAS = 16  # the randomly perturbed copies of a sampled c that give the standard errors
_REPLICA_NODES = 3  # on each panel for those copies, which need little accuracy


@dataclass(frozen=True)
class Closure:
    """A closure of the nearest-neighbour integral equation for the pair connectedness of the 3D ideal gas.

    The equation connects two particles at the distance r through the nearest neighbour of the first, which lies at the
    distance t from the first and u from the second. The closure is the factor c(t, u) in its kernel for u > 1. It is a
    function of t, times a table that a simulation sampled in bins of r − u and u, if there is one. Lengths are in units
    of the link range d.
    """

    name: str
    c: Callable[[Array], Array] = np.ones_like
    # Rows for r − u from −1 to 1, and columns for u from 0; the last column also holds further out.
    table: Array | None = None

    @property
    def panels(self) -> int:
        """The number of quadrature intervals per link range d; for a closure from a simulation, one per bin."""
        return _PANELS if self.table is None else len(self.table) // 2

    def factor(self, apart: Array, u: Array) -> Array | float:
        """Look up the factor of the closure that a simulation sampled, in the bin of r − u = `apart` and of u.

        r is the distance between two particles, and u that from the nearest neighbour of the first to the second. The
        factor is 1 for a closure that was not sampled.
        """
        if self.table is None:
            return 1.0
        row = np.clip((apart + 1) * self.panels, 0, len(self.table) - 1).astype(int)
        return self.table[row, np.clip(u * self.panels, 0, self.table.shape[1] - 1).astype(int)]

    def norm(self, eta: float) -> float:
        """Calculate the norm 24η ∫₀¹ t²·c(t)·exp(−8ηt³) dt of the kernel of the equation for the pair connectedness.

        A decaying solution exists only while the norm is below 1. c is the closure, without any factor that a
        simulation sampled.
        """
        nodes, weights = gauss(16)
        t = (np.arange(4 * self.panels)[:, None] + nodes) / (4 * self.panels)
        return 24 * eta * float(np.mean(t**2 * self.c(t) * np.exp(-8 * eta * t**3) @ weights))


CLOSURES = {
    "volume": Closure("volume", lambda t: 1 + 3 / 4 * t - 17 / 16 * t**3),
    "independent": Closure("independent"),
}


def critical_eta(closure: Closure) -> float:
    """Find the reduced density η at which the 3D ideal gas percolates according to this closure.

    There the norm of the kernel of the equation for the pair connectedness reaches 1. The result is infinite for the
    closure `independent`, whose norm is 1 − exp(−8η).
    """
    if closure.name == "independent":
        return math.inf
    return bracketed_root(lambda eta: closure.norm(eta) - 1, 0.0, 1.0)


def _solve(closure: Closure, eta: float, r: Array, nodes: int) -> dict[str, Any]:
    """Solve the closure's integral equation for the pair connectedness P of the 3D ideal gas, at one resolution.

    Each quadrature interval has `nodes` points, and r is in units of the link range d. Returns P at r, the mean cluster
    size, and as `growth` the factor by which r·P changes over one d far out. Raises `NoSolutionError` if the solution
    does not decay.
    """
    lattice = Lattice(closure.panels, nodes)
    edges = np.linspace(0, 1, closure.panels + 1)
    t = basis(_KERNEL_NODES).on(edges[:-1], edges[1:])
    weight = 12 * eta * t * np.exp(-8 * eta * t**3)
    inner, outer = (Piecewise(edges, values).antiderivative() for values in (weight, weight * closure.c(t)))

    def kernel(apart: Array, u: Array) -> Array:
        """The kernel 12η·k(|r − u|, u) of the closure's integral equation, at r − u = `apart`."""
        near, far = (total.values[-1, -1] - total(np.abs(apart)) for total in (inner, outer))
        return np.where(u < 1, near, far * closure.factor(apart, u))

    source = lattice.blocks(kernel, 1)[0] @ lattice.points
    uniform_from = 1.0 if closure.table is None else (closure.table.shape[1] - 1) / closure.panels
    with np.errstate(over="ignore", invalid="ignore"):
        solution = solve_half_line(kernel, source, lattice, uniform_from)
    if not solution.decays:
        raise NoSolutionError(
            f"The closure '{closure.name}' has no decaying solution at eta = {eta:.6g}. "
            "Use `cpct simulate`, or lower the density or d."
        )
    return {
        "P": np.where(r < 1, 1.0, np.maximum(solution(r), 0.0) / np.maximum(r, 1.0)),
        "mean_cluster_size": 1 + 8 * eta + 24 * eta * solution.first_moment(),
        "growth": solution.growth,
    }


def ideal_gas_curves(state: State, r: Array, connected: Array) -> dict[str, Array]:
    """Assemble the result's curves for the 3D ideal gas, given its pair connectedness P at the distances r.

    They are r, g = 1, the exact nearest-neighbour distribution nnd, P, and the connection probability p_conn = P.
    """
    nnd = 4 * math.pi * state.density * r**2 * np.exp(-4 / 3 * math.pi * state.density * r**3)
    return {"r": r, "g": np.ones_like(r), "nnd": nnd, "P": connected, "p_conn": connected}


def solve_closure(closure: Closure, state: State, r: Array, tolerance: float) -> Findings:
    """Calculate P at r and the mean cluster size of the 3D ideal gas, with the paper's nearest-neighbour closure.

    Raises `NoSolutionError` from the closure's own threshold on, or if the tolerance is missed.
    """
    eta = state.eta
    critical = critical_eta(CLOSURES["volume"])
    # The threshold as it is printed, to six digits, has no solution either.
    if closure.name == "volume" and eta >= min(critical, round(critical, 6)) * (1 - 1e-12):
        raise NoSolutionError(
            f"The closure 'volume' has no solution from its own threshold, eta = {critical:.6f}, on; here eta = "
            f"{eta:.6g}. The fluid itself percolates later: use `cpct simulate`, or lower the density or d."
        )
    values, error = _converged(closure, eta, _in_units_of_d(r, state), tolerance)
    warnings = [
        Remark(
            "closure-approximate",
            f"The closure '{closure.name}' is an approximation, and error_estimate covers only its numerical solution. "
            "`cpct simulate` gives the true clusters.",
        )
    ]
    if closure.name == "independent" and eta > critical:
        warnings.append(
            Remark(
                "closure-never-percolates",
                "This closure never percolates, but the real fluid does, at or near this density: S is far too low, "
                "or meaningless. `cpct threshold` finds the transition.",
            )
        )
    scalars = {
        "closure": closure.name,
        "mean_cluster_size": values["mean_cluster_size"],
        "decay_length": -state.d / math.log(values["growth"]),
        "error_estimate": error,
    }
    curves = ideal_gas_curves(state, r, values["P"])
    return Findings("closure", False, curves, scalars, warnings=tuple(warnings))


def solve_sampled_closure(sampled: SampledClosure, state: State, r: Array, tolerance: float) -> Findings:
    """Calculate P and the mean cluster size of the 3D ideal gas with a closure c that a simulation sampled.

    The noise of the sampled c is carried into standard errors of both.
    """
    findings = solve_closure(Closure("sampled", table=sampled.c), state, r, tolerance)

    def roughly(c: Array) -> dict[str, Any]:
        """Solve for the pair connectedness and the mean cluster size with the tabulated closure c, on few nodes."""
        return _solve(Closure("sampled", table=c), state.eta, _in_units_of_d(r, state), _REPLICA_NODES)

    base = roughly(sampled.c)
    replicas = (roughly(sampled.c + shift) for shift in random_shifts(sampled.error, _REPLICAS))
    errors = in_quadrature(difference(replica, base) for replica in replicas)
    return replace(
        findings,
        curves={**findings.curves, "P_err": errors["P_err"]},
        scalars={**findings.scalars, "mean_cluster_size_err": errors["mean_cluster_size_err"]},
    )


def _in_units_of_d(r: Array, state: State) -> Array:
    """Divide the distances r by the range d, so that one within rounding of d becomes exactly 1."""
    return snap(r, (state.d,)) / state.d


def _converged(closure: Closure, eta: float, r: Array, tolerance: float) -> tuple[dict[str, Any], float]:
    """Solve the closure's equation with more and more nodes until two solutions agree within the tolerance.

    Returns the last solution and its error. Raises `NoSolutionError` if the tolerance is never reached.
    """
    values = _solve(closure, eta, r, _NODES[0])
    for nodes in _NODES[1:]:
        coarse, values = values, _solve(closure, eta, r, nodes)
        rounding = EPSILON * (16 + abs(values["mean_cluster_size"]))
        error = disagreement(values, coarse, ("P", "mean_cluster_size")) + rounding
        if error <= tolerance:
            break
    require_tolerance(error, tolerance)
    return values, error


def closure_threshold(closure: Closure, density: float) -> Findings:
    """Find the percolation threshold of the 3D ideal gas according to a closure: where its equation loses its solution.

    Returns the critical link range at this density, and the reduced density η there. Raises `NoSolutionError` for the
    closure `independent`, which has no threshold.
    """
    eta = critical_eta(closure)
    if math.isinf(eta):
        raise NoSolutionError(
            "The closure 'independent' has no threshold: its kernel's norm stays below 1 at every density. "
            "Use solver.closure = 'volume' or threshold.method = 'simulation'.",
            key="solver.closure",
            related_keys=["threshold.method"],
        )
    scalars = {
        "d_c": (eta / (density * eta_per_density(1.0, 3))) ** (1 / 3),
        "eta_c": eta,
        "error_estimate": 1e-14,
    }
    warning = Remark(
        "closure-threshold-low",
        "This is where the closure loses its solution, about 20% in eta below the fluid's own threshold.",
    )
    return Findings("closure", False, {}, {"closure": closure.name} | scalars, warnings=(warning,))
