"""The branching estimate of the true S and threshold of a 2D or 3D fluid, from its g. It is semi-empirical.

A particle has z links, and z₂ particles are two links away, so a cluster grows by b = z₂/z from one
generation to the next. Loops hold it back, and it percolates only where

    ln b = c₀ + c₁·m + c₂·t + c₃·t²

with t the share of triangles (pairs of neighbours that are linked themselves), and m the correlation between
neighbours (the mean of g − 1 between two of them).
Below that, with x = z/z_c in 3D and b/b_c in 2D,

    S = 1 + z + z₂·(1 − x)^−γ·exp(a₁·x + a₂·x² + a₃·b + a₄·x·s + a₅·x²·t)

where γ is the universal exponent and s the local compressibility. `python -m scripts.branching` fits
the constants to simulated fluids, and takes the errors from fluids that it leaves out of the fit.
"""

import math
from typing import NamedTuple

import numpy as np

from cpct.errors import NoSolutionError, Remark
from cpct.model.curve import Curve
from cpct.model.findings import Findings
from cpct.model.state import State, range_scalars
from cpct.numerics import Array
from cpct.numerics.chebyshev import Piecewise
from cpct.numerics.notation import plus_minus
from cpct.numerics.roots import bracketed_root
from cpct.theory.propagation import standard_errors
from cpct.theory.space.overlaps import Neighborhood, Overlaps

EXPONENT = {2: 43 / 18, 3: 1.793}  # γ, the universal exponent of the mean cluster size, by dimension


class Calibration(NamedTuple):
    """The fitted constants, errors and range of validity of the semi-empirical percolation estimate, for 2D or for 3D.

    The estimate gives the threshold and the mean cluster size from g(r), by the branching ratio: the number of
    particles two links away from a particle, over the number one link away.
    """

    threshold: tuple[float, ...]  # the coefficients c of the condition for the threshold
    size: tuple[float, ...]  # the coefficients a of the mean cluster size
    links_error: float  # the error of ln z_c, where z_c is the links per particle at the threshold
    size_error: float  # the error of the argument of exp in S
    correlations: tuple[float, float]  # the range of m at the threshold among the fitted fluids
    triangles: tuple[float, float]  # the range of t at the threshold among the fitted fluids


CALIBRATION = {
    2: Calibration(
        threshold=(0.4957, 1.3103, -0.2655, -0.5265),
        size=(-3.6515, -1.6038, 2.536, -0.2218, 0.87),
        links_error=0.0154,
        size_error=0.063,
        correlations=(-0.23, 0.04),
        triangles=(0.18, 0.61),
    ),
    3: Calibration(
        threshold=(0.3325, 1.062, 0.0625, -0.9297),
        size=(-0.7193, 0.419, -0.1963, 1.6708, -4.8595),
        links_error=0.0095,
        size_error=0.095,
        correlations=(-0.16, 0.04),
        triangles=(0.08, 0.48),
    ),
}
_LINKS_TRIED = np.geomspace(1.0, 40.0, 24)  # the links per particle at which the threshold is looked for
_RANGE_TOLERANCE = 1e-9  # relative; within a narrow well, the links change thousands of times as fast as d
_MARGIN = 0.03  # by which m and t may leave the ranges of the calibration
_SHORT = 1.5  # a table should reach this many times d_c, since second neighbours lie up to 2d away
_SEMI_EMPIRICAL = Remark(
    "estimate-semi-empirical",
    "The estimated cluster size and d_c are the branching estimate of the true values. It is semi-empirical, "
    "calibrated on simulated fluids with pair forces; `cpct simulate` and `cpct threshold` count them.",
)
THRESHOLD_CAVEAT = Remark(
    "estimate-semi-empirical",
    "The branching estimate is semi-empirical; threshold.method = 'simulation' counts the threshold.",
)


def threshold_terms(overlaps: Overlaps) -> Array:
    """Return the terms 1, m, t and t² of the linear fit for ln b at the percolation threshold.

    The branching ratio b is the number of particles two links away from a particle, over the number one link away. m is
    the mean of g − 1 between two neighbours of a particle, and t the share of the pairs of its neighbours that are
    linked to each other.
    """
    return np.array([1.0, overlaps.correlation, overlaps.triangles, overlaps.triangles**2])


def progress(fluid: Neighborhood, d: float, critical: float) -> float:
    """Measure how near the link range d is to the `critical` one, as a ratio x that rises from 0 to 1 at the threshold.

    x is the links per particle in 3D, and in 2D the branching ratio (the particles two links away over those one link
    away), each over its value at the threshold. In each dimension that is the ratio against which the mean cluster
    sizes of different fluids lie closest together.
    """
    at_d, at_threshold = fluid.overlaps(d), fluid.overlaps(critical)
    x = at_d.links / at_threshold.links
    return at_d.second / at_threshold.second / x if fluid.dimension == 2 and x else x


def size_terms(overlaps: Overlaps, x: float) -> Array:
    """Return the terms x, x², b, x·s and x²·t of the linear fit in the exponent of the estimated mean cluster size.

    x is the nearness to the percolation threshold, from 0 to 1 (see `progress`). b is the number of particles two links
    away from a particle over the number one link away, s the local compressibility, and t the share of the pairs of a
    particle's neighbours that are linked to each other.
    """
    b = overlaps.second / overlaps.links
    return np.array([x, x * x, b, x * overlaps.compressibility, x * x * overlaps.triangles])


def _within_calibration(overlaps: Overlaps, calibration: Calibration) -> Overlaps:
    """Return a copy of `overlaps` whose two inputs to the threshold fit are clipped to the range that was fitted.

    They are the mean of g − 1 between two neighbours of a particle, and the share of the pairs of neighbours that are
    linked to each other. Each may leave the range among the fitted fluids by `_MARGIN`.
    """

    def clipped(value: float, limits: tuple[float, float]) -> float:
        return min(max(value, limits[0] - _MARGIN), limits[1] + _MARGIN)

    return overlaps._replace(
        correlation=clipped(overlaps.correlation, calibration.correlations),
        triangles=clipped(overlaps.triangles, calibration.triangles),
    )


def critical_range(fluid: Neighborhood, calibration: Calibration) -> float:
    """Estimate the link range d_c at which a fluid percolates, from its g(r); nan if none is found.

    d_c is where the branching ratio, the number of particles two links away from a particle over the number one link
    away, reaches a critical value that was fitted to simulations.
    """

    def excess(d: float) -> float:
        """Return the branching ratio at the link range d less its critical value: positive if the fluid percolates.

        The branching ratio is the number of particles two links away from a particle, over the number one link away.
        """
        overlaps = fluid.overlaps(d)
        critical = math.exp(
            threshold_terms(_within_calibration(overlaps, calibration)) @ calibration.threshold
        )
        return overlaps.second / (overlaps.links or 1.0) - critical

    lower, below = math.nan, math.nan
    for upper in fluid.range_for(_LINKS_TRIED):
        if (above := excess(upper)) > 0:
            break
        lower, below = upper, above
    if not below <= 0 < above:
        return math.nan
    return bracketed_root(excess, float(lower), float(upper), _RANGE_TOLERANCE)


def critical_range_error(fluid: Neighborhood, critical: float, links_error: float) -> float:
    """Convert a relative error in the links per particle at the threshold into an error of the critical link range."""
    links = fluid.count(np.array(critical)) * np.exp([-links_error, links_error])
    return float(np.ptp(fluid.range_for(links)) / 2)


def cluster_size(
    fluid: Neighborhood, d: float, critical: float, calibration: Calibration
) -> tuple[float, float]:
    """Estimate a fluid's mean cluster size at the link range d by the fitted formula; return it and the fit's error.

    Both are nan unless the fluid is below its percolation threshold, which lies at the `critical` range.
    """
    overlaps = fluid.overlaps(d)
    exponent = EXPONENT[fluid.dimension]
    x = progress(fluid, d, critical) if critical > d else math.nan
    if not x < 1:
        return math.nan, math.nan
    if not overlaps.links:
        return 1.0, 0.0
    overlaps = overlaps._replace(compressibility=min(max(overlaps.compressibility, -1.0), 4.0))
    beyond = overlaps.second * (1 - x) ** -exponent * math.exp(size_terms(overlaps, x) @ calibration.size)
    # Far below the threshold, a miss in it hardly matters: the a were fitted with such misses.
    error = math.hypot(calibration.size_error, x**4 * exponent * calibration.links_error / (1 - x))
    return 1 + overlaps.links + beyond, beyond * error


def estimate(curve: Curve, state: State, links_error: float = 0.0) -> Findings:
    """Estimate the mean cluster size and the critical link range from g(r), by formulas fitted to simulations.

    Returns only what the estimate adds to another method's result: the two values, their errors, and warnings and
    notes. The values are nan if it finds no threshold. `links_error` is the relative error of the links per particle,
    if g comes from a theory.
    """
    calibration = CALIBRATION[state.dimension]
    d = state.d

    def values(g: Piecewise) -> dict[str, float]:
        """The estimated mean cluster size and critical range for one interpolant of g."""
        fluid = Neighborhood(g, state.density, state.dimension)
        critical = critical_range(fluid, calibration)
        return {
            "estimated_cluster_size": cluster_size(fluid, d if d > 0 else critical, critical, calibration)[0],
            "estimated_d_c": critical,
        }

    fluid = Neighborhood(curve.function(), state.density, state.dimension)
    critical = critical_range(fluid, calibration)
    if math.isnan(critical):
        names = ("estimated_cluster_size", "estimated_d_c")
        unknown = {f"{name}{suffix}": math.nan for name in names for suffix in ("", "_err")}
        return Findings(
            "branching",
            False,
            {},
            unknown,
            warnings=(
                Remark("no-estimated-threshold", "The branching estimate finds no threshold for this g."),
            ),
        )
    noise = standard_errors(values, [curve])
    critical_error = critical_range_error(fluid, critical, math.hypot(calibration.links_error, links_error))
    critical_error = math.hypot(critical_error, np.nan_to_num(noise.get("estimated_d_c_err", 0.0)))
    size, size_error = cluster_size(fluid, d if d > 0 else critical, critical, calibration)
    if size > 1:  # S − 1 grows as z/(1 − x)^γ
        x = progress(fluid, d, critical)
        size_error = math.hypot(
            size_error, (size - 1) * links_error * (1 + EXPONENT[state.dimension] * x / (1 - x))
        )
        size_error = math.hypot(
            size_error, np.nan_to_num(noise.get("estimated_cluster_size_err", 0.0), nan=size)
        )
    scalars = {
        "estimated_cluster_size": size,
        "estimated_cluster_size_err": size_error,
        "estimated_d_c": critical,
        "estimated_d_c_err": critical_error,
    }
    warnings = _warnings(fluid, curve.name, d, critical, critical_error)
    return Findings("branching", False, {}, scalars, warnings=warnings, notes=(_SEMI_EMPIRICAL,))


def _warnings(fluid: Neighborhood, name: str, d: float, critical: float, error: float) -> tuple[Remark, ...]:
    """Collect the warnings that go with an estimate of the percolation threshold from a table of g(r).

    There is one if the link range d is near or past the estimated `critical` range, one if g is unlike those to which
    the estimate was fitted, and one if the table is too short. `name` is the table's name, and `error` the error of the
    critical range.
    """
    warnings = []
    overlaps = fluid.overlaps(critical)
    if d > critical - 2 * error:
        state = (
            "has probably percolated"
            if d >= critical
            else "is close to its threshold, and may have percolated"
        )
        warnings.append(
            Remark(
                "may-have-percolated",
                f"The fluid {state}: d_c is estimated at {plus_minus(critical, error)}, and d = {d:g}. Past d_c the "
                "true mean cluster size is infinite, whatever the theory gives.",
            )
        )
    if _within_calibration(overlaps, CALIBRATION[fluid.dimension]) != overlaps:
        warnings.append(
            Remark(
                "outside-calibration",
                "This g is unlike those on which the branching estimate was calibrated, so that may be off by far more "
                "than its error. Use `cpct simulate`.",
            )
        )
    if fluid.end < _SHORT * critical:
        warnings.append(
            Remark(
                "table-too-short",
                f"The branching estimate needs g up to r = {2 * critical:.3g}, and took it as 1 past the end of "
                f"{name}.",
            )
        )
    return tuple(warnings)


def threshold(curve: Curve, state: State, links_error: float = 0.0) -> Findings:
    """Estimate the percolation threshold of a fluid from its g(r), by a formula fitted to simulations.

    Returns the critical link range d_c and the reduced density η there, with their errors and warnings. `links_error`
    is the relative error of the links per particle, if g comes from a theory. Raises `NoSolutionError` if the estimate
    finds no threshold.
    """
    estimated = estimate(curve, state, links_error)
    critical, error = estimated.scalars["estimated_d_c"], estimated.scalars["estimated_d_c_err"]
    if math.isnan(critical):
        raise NoSolutionError(
            f"{estimated.warnings[0]} Check the density, or use threshold.method = 'simulation'."
        )
    scalars = range_scalars(state, critical, error)
    return Findings("branching", False, {}, scalars, warnings=(*estimated.warnings, THRESHOLD_CAVEAT))
