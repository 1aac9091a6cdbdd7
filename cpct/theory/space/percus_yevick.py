"""The connectedness Ornstein-Zernike equation with the Percus-Yevick closure (an approximation).

    P = C + ρ·C⊛P        P = g below d, and the direct connectedness C is 0 beyond

Each dimension has its own solver; this module gives their results with their errors.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cpct.errors import NoSolutionError, Remark
from cpct.model.curve import Curve
from cpct.model.findings import Findings, connection_probability
from cpct.model.grid import snap
from cpct.model.state import State, eta_per_density
from cpct.numerics import EPSILON, Array
from cpct.numerics.chebyshev import Piecewise
from cpct.numerics.halfline import Lattice
from cpct.theory.accuracy import disagreement, mixed_error, require_tolerance
from cpct.theory.propagation import resolution_errors, standard_errors, within
from cpct.theory.space import percus_yevick_3d
from cpct.theory.space.closure import ideal_gas_curves
from cpct.theory.space.neighbor_counts import NeighborCounts
from cpct.theory.space.overlaps import Neighborhood
from cpct.theory.space.percus_yevick_3d import Panels, Resolution, critical_range

# Each calculation has a resolution for its result, and a coarser one whose difference from that is the error.
_TABLE = Resolution(Panels(32, 1e-8), Lattice(32, 4), 1e-6)  # for any g in 3D
_TABLE_CHECK = Resolution(Panels(8, 1e-5), Lattice(16, 3), 1e-4)
# The ideal gas's Q is a parabola, which one panel holds exactly.
_IDEAL = Resolution(Panels(1, math.inf), Lattice(4, 14), math.inf)
_IDEAL_CHECK = Resolution(Panels(1, math.inf), Lattice(4, 12), math.inf)
_THRESHOLD_PANELS = Panels(16, 1e-7)  # of Baxter's Q, for a threshold in 3D
_THRESHOLD_CHECK_PANELS = Panels(8, 1e-5)
_PLANE_BINS = 128  # of the direct connectedness, in 2D
_PLANE_CHECK_BINS = 64
_PLANE_ERROR = 4e-3  # if the bins leave a larger error, finer grids are tried

_JUDGED = ("P", "mean_cluster_size")  # the values that the error estimate covers
_CLEARLY_NEGATIVE = -1e-3  # a P below this is a fault of the theory, not of the numerics
APPROXIMATE = Remark(
    "percus-yevick-approximate",
    "Percus-Yevick is an approximation: fair for dilute fluids, it gives too high a threshold and, in 3D, too small a "
    "mean cluster size for dense ones, by as much as half. error_estimate does not cover that. `cpct simulate` and "
    "`cpct threshold` take the same config, also with input.g, and sample the clusters.",
)


def _uniform(d: float) -> Piecewise:
    """The pair distribution of the ideal gas, g = 1, on [0, d]."""
    return Piecewise(np.array([0.0, d]), np.ones((1, 2)))


def _require_a_solution(g: Piecewise, state: State, panels: Panels) -> None:
    """Raise `NoSolutionError` if the range d is at or past the 3D Percus-Yevick threshold for this g."""
    critical = critical_range(g, state.density, state.d, panels)
    if critical <= state.d:
        eta = state.density * eta_per_density(critical, 3)
        raise NoSolutionError(
            f"Percus-Yevick has no solution from its threshold on, d = {critical:.6g} (eta = {eta:.6g}) at this "
            f"density; here d = {state.d:.6g}. Lower d, or use `cpct simulate` and `cpct threshold`.",
            key="system.d",
            related_keys=["system.density"],
        )


def _numerical_error(values: dict[str, Any], check: dict[str, Any]) -> float:
    """The numerical error of P and the mean cluster size: their difference from a coarser solution, plus rounding."""
    return disagreement(values, check, _JUDGED) + 16 * EPSILON * (1 + math.sqrt(values["mean_cluster_size"]))


def _warnings(connected: Array) -> tuple[Remark, ...]:
    """The warning that Percus-Yevick is approximate, and another if its pair connectedness is clearly negative."""
    if connected.min() >= _CLEARLY_NEGATIVE:
        return (APPROXIMATE,)
    negative = Remark(
        "negative-connectedness",
        f"The theory's P is negative in places, down to {connected.min():.2g}; it is reported as 0.",
    )
    return APPROXIMATE, negative


def solve_ideal_gas(state: State, r: Array, tolerance: float) -> Findings:
    """Calculate P at r and the mean cluster size of the 3D ideal gas in the Percus-Yevick approximation."""
    g = _uniform(state.d)
    at = snap(r, (state.d,))
    _require_a_solution(g, state, _IDEAL.panels)
    values = percus_yevick_3d.solve(state, at, _IDEAL, g)
    error = _numerical_error(values, percus_yevick_3d.solve(state, at, _IDEAL_CHECK, g))
    require_tolerance(error, tolerance)
    beyond = values.pop("P")
    curves = ideal_gas_curves(state, r, np.where(at < state.d, 1.0, np.maximum(beyond, 0.0)))
    scalars = values | {"error_estimate": error}
    return Findings("percus-yevick", False, curves, scalars, warnings=_warnings(beyond))


def _solvers(state: State, r: Array) -> list[Callable[[Piecewise], dict[str, Any]]]:
    """Two Percus-Yevick solvers for the state's dimension: a fine one for the result, and a rough one to check it.

    Each takes g, and returns the mean cluster size, the decay length, and P at the points r, valid beyond d.
    """
    if state.dimension == 3:
        return [functools.partial(percus_yevick_3d.solve, state, r, each) for each in (_TABLE, _TABLE_CHECK)]
    from cpct.theory.space.percus_yevick_2d import Plane

    return [Plane(state, r, bins).solve for bins in (_PLANE_BINS, _PLANE_CHECK_BINS)]


def _refined_in_2d(
    g: Piecewise, state: State, r: Array, values: dict[str, Any], error: float
) -> tuple[dict[str, Any], float]:
    """Improve the `values` of a 2D solution that has this error, if finer grids can. Returns the best and its error."""
    from cpct.theory.space.percus_yevick_2d import Plane

    for check, finer in itertools.pairwise(Plane(state, r, _PLANE_BINS).refinements(g)):
        if (finer_error := _numerical_error(finer, check)) < error:
            values = finer
            error = finer_error
        if error <= _PLANE_ERROR:
            break
    return values, error


def solve_from_g(curve: Curve, state: State, r: Array) -> Findings:
    """Calculate P at r and the mean cluster size of a 2D or 3D fluid from its g, by Percus-Yevick.

    The findings also hold g, nnd and the links per particle, and standard errors if the table states its noise.
    """
    curve.require(state.d)
    g = curve.function()
    at = snap(r, (state.d, *curve.jumps))
    if state.dimension == 3:
        _require_a_solution(g, state, _TABLE_CHECK.panels)
    finely, roughly = _solvers(state, at)
    values, check = finely(g), roughly(g)
    error = _numerical_error(values, check)
    if state.dimension == 2 and error > _PLANE_ERROR:
        values, error = _refined_in_2d(g, state, at, values, error)
    resolution = resolution_errors(roughly, [curve])
    error += max(mixed_error(resolution[k], check[k]) for k in _JUDGED)

    counts = NeighborCounts(g, state.density, state.dimension, orders=1)

    def structure(g: Piecewise) -> dict[str, Array]:
        """Evaluate one interpolant of g, and the nearest-neighbour distribution nnd from it, at the result's distances.

        Both are nan past the end of the table of g.
        """
        functions: dict[str, Any] = {"g": g, "nnd": lambda r: counts.at(g, r)[0]}
        return {name: np.maximum(within(f, at, curve.end), 0.0) for name, f in functions.items()}

    def links(g: Piecewise) -> dict[str, float]:
        return {
            "links_per_particle": float(
                Neighborhood(g, state.density, state.dimension).count(np.array(state.d))
            )
        }

    curves = {"r": r} | structure(g)
    beyond = values.pop("P")
    curves["P"] = np.where(at < state.d, curves["g"], np.maximum(beyond, 0.0))
    curves["p_conn"] = connection_probability(at, state.d, curves["g"], curves["P"])
    if errors := standard_errors(lambda g: structure(g) | roughly(g) | links(g), [curve]):
        errors["P_err"] = np.where(at < state.d, errors["g_err"], errors["P_err"])
        curves |= {name: errors.pop(name) for name in ("g_err", "nnd_err", "P_err")}
    scalars = values | links(g) | errors | {"error_estimate": error}
    return Findings("percus-yevick", False, curves, scalars, jumps=curve.jumps, warnings=_warnings(beyond))


def rough_critical_range(g: Piecewise, density: float) -> float:
    """The 3D Percus-Yevick threshold for this g, to about 1e-5; infinite if it lies past the end of g."""
    return critical_range(g, density, float(g.edges[-1]), _THRESHOLD_CHECK_PANELS)


def _threshold(density: float, furthest: float, panels: Panels, g: Piecewise) -> dict[str, float]:
    """The 3D Percus-Yevick threshold for this g, as `d_c` and `eta_c`; infinite if none lies below `furthest`."""
    d = critical_range(g, density, furthest, panels)
    return {"d_c": d, "eta_c": density * eta_per_density(d, 3)}


def threshold_of_ideal_gas(state: State) -> Findings:
    """The critical range and η of the 3D ideal gas in the Percus-Yevick approximation."""
    furthest = 2 * state.spacing
    scalars = _threshold(state.density, furthest, _IDEAL.panels, _uniform(furthest)) | {
        "error_estimate": 1e-13
    }
    return Findings("percus-yevick", False, {}, scalars, warnings=(APPROXIMATE,))


def threshold_from_g(curve: Curve, state: State) -> Findings:
    """The critical range and η of a 3D fluid with this g in the Percus-Yevick approximation, with their errors.

    Raises `NoSolutionError` if the table ends before the threshold.
    """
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
    return Findings("percus-yevick", False, {}, scalars, warnings=(APPROXIMATE,))
