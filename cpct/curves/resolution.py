"""Smooth a curve that was traced from a figure, or coarsely rounded, to the resolution that it really has.

A traced curve has errors in r as well as in its values. Its rows are merged where they lie closer than the tracer could
tell apart, and what the errors in r cost becomes part of the curve's errors. The "blur" is the standard deviation of a
traced r. A "wall" is the vertical line with which a figure draws the jump of g at the hard diameter.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpct.curves.spacing import even_step
from cpct.errors import Remark
from cpct.model.curve import Curve
from cpct.numerics import Array
from cpct.numerics.noise import moving, random_shifts

_FEWEST_ROWS = 12  # a shorter curve is not smoothed
_IRREGULAR = 1.5  # two neighbouring gaps in r that differ by more than this factor are irregular
_IRREGULAR_SHARE = 0.25  # in a traced curve, more than this share of the gaps are irregular
_EXACT = 3e-4  # a curve that scatters by less than this share of its typical value was computed, not traced
_WINDOW = 7  # the number of rows through which a cubic is fitted to see the scatter
_STEEPEST_SHARE = 0.15  # the scatter in r is estimated from this share of the rows, the steepest
_COARSE = 3e-3  # rounding to finer steps than this share of the typical value needs no smoothing
_HALF_WIDTHS = (2, 3, 5, 8, 12)  # of the parabolas that smooth a rounded curve, in rows
_BESIDE_A_WALL = 2.7  # rows that are nearer to a wall than this many times the blur may belong to it
_SHIFTS = 48  # the number of random shifts that stand for the errors; see `Curve.shifts`
_UNIFORM = math.sqrt(12)  # the width of a uniform distribution over its standard deviation


class _Wall(NamedTuple):
    """The vertical line in a traced figure at which g jumps from 0 to its first peak."""

    r: float
    top: float  # the value at its upper end
    scatter: float  # the standard deviation in r of the rows on it


class Smoothed(NamedTuple):
    """A curve after smoothing, with the size that a step in it must exceed to count as a jump."""

    curve: Curve
    least_jump: float  # a smaller step may come from the tracing or the rounding alone


def smoothed(curve: Curve, rows: tuple[Array, Array]) -> Smoothed:
    """Smooth a curve if it looks traced from a figure or coarsely rounded; any other is left as it is.

    Returns the curve, and the size up to which a step in it may come from the tracing or the rounding alone. `rows` are
    r and the values as the file has them, with every repeated r.
    """
    scale = float(np.percentile(np.abs(curve.values), 90))
    if len(curve.r) < _FEWEST_ROWS or not scale:
        return Smoothed(curve, 0.0)
    if curve.edges is None and _is_irregular(curve.r):
        scatter = float(np.median(_local_scatter(curve.r, curve.values)))
        if scatter > _EXACT * scale:
            return Smoothed(_traced(curve, rows, pixel=0.0), curve.values.max() / 4)
    if _is_in_pixels(curve, rows):
        return Smoothed(_traced(curve, rows, pixel=np.diff(curve.r).min()), curve.values.max() / 4)
    rounding_step = _rounding_step(curve.values, scale)
    if rounding_step > _COARSE * scale:
        curve = _without_stairs(curve, rounding_step)
    return Smoothed(curve, 2.5 * rounding_step)


def _is_irregular(r: Array) -> bool:
    """Whether the spacing of r is as erratic as that of points which were picked from a figure."""
    gaps = np.diff(r)
    ratios = np.maximum(gaps[1:] / gaps[:-1], gaps[:-1] / gaps[1:])
    crowded = gaps < 0.1 * moving(gaps, _WINDOW).mean(axis=1)
    return even_step(r) is None and ((ratios > _IRREGULAR).mean() > _IRREGULAR_SHARE or crowded.mean() > 0.1)


def _polynomial_fits(x: Array, y: Array, degree: int) -> tuple[Array, Array]:
    """Fit a polynomial to each window of points by least squares; return the residuals and the fitted values.

    `x`, `y` and both results have the shape (windows, points).
    """
    scaled = (x - x.mean(axis=1, keepdims=True)) / (np.ptp(x, axis=1, keepdims=True) + 1e-300)
    orthonormal = np.linalg.qr(scaled[..., None] ** np.arange(degree + 1))[0]
    fitted = np.einsum("wrk,wk->wr", orthonormal, np.einsum("wrk,wr->wk", orthonormal, y))
    return y - fitted, fitted


def _windows(values: Array, width: int = _WINDOW) -> Array:
    """A view of every stretch of `width` consecutive values, with the shape (windows, width)."""
    return np.lib.stride_tricks.sliding_window_view(values, width)


def _local_scatter(x: Array, y: Array) -> Array:
    """The standard deviation of y about a cubic in x, for each sliding window of rows."""
    return np.sqrt((_polynomial_fits(_windows(x), _windows(y), 3)[0] ** 2).sum(axis=1) / (_WINDOW - 4))


def _is_in_pixels(curve: Curve, rows: tuple[Array, Array]) -> bool:
    """Whether a table looks like the pixels of a drawn curve, with many rows at one r where the curve is steep.

    `rows` are r and the values as the file has them, with every repeated r.
    """
    counts = np.unique(rows[0], return_counts=True)[1]
    return (
        curve.error is None
        and len(np.unique(rows[1])) > len(counts) / 10
        and counts.max() > 3 * np.median(counts)
    )


def _traced(curve: Curve, rows: tuple[Array, Array], pixel: float) -> Curve:
    """Smooth a curve that was traced from a figure, by averaging points that lie closer in r than the tracing resolves.

    The result has errors for the scatter in r and in value. `rows` are r and the values as the file has them. `pixel`
    is the width of a pixel in r, or 0 if the points do not lie on pixels. A vertical line at the hard-core diameter
    becomes a discontinuity.
    """
    r, values = curve.r, curve.values
    scatter = float(np.percentile(_local_scatter(r, values), 35))  # the flat stretches show it
    blur = pixel / _UNIFORM or _scatter_in_r(r, values, scatter)
    wall = _wall(*rows, blur)
    if wall:
        blur = max(blur, wall.scatter)
        first = int(np.searchsorted(r, wall.r + _BESIDE_A_WALL * blur))
        if first < len(r) - _FEWEST_ROWS:
            curve = curve.rows(first, len(r))
        else:
            wall = None
    starts = _group_starts(curve.r, 0.7 * _UNIFORM * blur)
    if len(starts) < 4:
        return curve
    counts = np.diff(starts, append=len(curve.r))

    def merged(column: Array) -> Array:
        """The mean of an array over each group of neighbouring points that are merged into one."""
        return np.add.reduceat(column, starts) / counts

    radii = merged(curve.r)
    means = merged(curve.values)
    row_errors = scatter / np.sqrt(counts)
    row_errors = row_errors if curve.error is None else np.hypot(row_errors, merged(curve.error))
    if wall:
        radii = np.append(wall.r, radii)
        means = np.append(wall.top, means)
        row_errors = np.append(scatter, row_errors)
    # The axis is calibrated no better than a point is placed, and that moves all rows together.
    axis_shift = np.gradient(means, radii) * blur
    row_errors = np.hypot(row_errors, axis_shift)
    shifts = [*random_shifts(row_errors, _SHIFTS), axis_shift]
    if wall:  # moving the wall adds pairs, which the first three rows have to hold
        shifts.append((radii < radii[3]) * wall.top * blur / (radii[2:4].mean() - wall.r))
    traced = replace(curve, r=radii, values=means, edges=None, jumps=(wall.r,) if wall else curve.jumps)
    return traced.with_shifts(np.array(shifts)).noting(
        Remark(
            "traced-from-figure",
            f"{curve.name} looks traced from a figure, with a scatter of {blur:.1g} in r and {scatter:.1g} in its "
            f"values. Its {len(rows[0])} rows were merged into {len(radii)}, and the errors allow for that scatter.",
        )
    )


def _wall(r: Array, values: Array, blur: float) -> _Wall | None:
    """Locate the vertical line on which a traced g rises from 0 to its peak; None if the figure has no such line.

    `blur` is the standard deviation of a traced r.
    """
    top = float(values.max())
    first_high = r[values > 0.7 * top].min()
    low = r[(values < 0.1 * top) & (r < 1.1 * first_high)]
    if not len(low):
        return None
    if first_high - low.max() > _UNIFORM * 1.01 * blur:  # a slope, unless no row lies on it
        at_top = r[(r <= first_high + 5 * blur) & (values > 0.9 * top)]
        is_bare = not ((r > low.max()) & (r < first_high)).any() and len(at_top) > 0
        return _Wall(float(np.median(at_top)), top, float(at_top.std())) if is_bare else None
    # Rows at the foot and at the top overlap in r by their scatter, and those on the line lie among them.
    place = (first_high + low.max()) / 2
    reach = max(abs(first_high - low.max()), 2 * blur)
    on_line = r[(np.abs(r - place) <= reach) & (values > 0.1 * top) & (values < 0.5 * top)]
    if len(on_line) >= 4:
        return _Wall(float(on_line.mean()), top, float(on_line.std()))
    at_top = r[(r <= first_high + 2 * reach) & (values > 0.95 * top)]
    return _Wall(float(np.median(at_top)) if len(at_top) > 2 else float(place), top, 0.0)


def _scatter_in_r(r: Array, values: Array, scatter: float) -> float:
    """Estimate the error in r of points traced from a figure, from the curve's steepest stretches; 0 if none is steep.

    The result is a standard deviation. On a steep stretch r is fitted as a function of the values. `scatter` is the
    standard deviation of the values.
    """
    size = min(max(len(r) // 20, _WINDOW), 41)
    x, y = _windows(r, size), _windows(values, size)
    rise = np.ptp(y, axis=1)
    steepness = np.where(rise > 10 * scatter, rise / np.ptp(x, axis=1), 0.0)
    steep = np.argsort(-steepness)[: max(round(_STEEPEST_SHARE * len(x)), 1)]
    if not steepness[steep[0]]:
        return 0.0
    # Around a peak r is no function of the values, so there the fit of the values against r scatters less.
    across = (_polynomial_fits(y[steep], x[steep], 3)[0] ** 2).sum(axis=1)
    along = (_polynomial_fits(x[steep], y[steep], 3)[0] ** 2).sum(axis=1) / np.maximum(
        steepness[steep], 1e-100
    ) ** 2
    return float(np.sqrt(np.median(np.minimum(across, 4 * along)) / (size - 4)))


def _group_starts(r: Array, resolution: float) -> Array:
    """Divide ascending r into groups of points close enough to be averaged, and return the first index of each group.

    A group is as wide as `resolution` or as half the mean spacing of r nearby, whichever is more.
    """
    widths = np.maximum(resolution, moving(np.diff(r), 2 * _WINDOW + 1).mean(axis=1) / 2)
    starts = [0]
    for row in range(1, len(r)):
        if r[row] - r[starts[-1]] >= widths[row - 1]:
            starts.append(row)
    return np.array(starts)


def _rounding_step(values: Array, scale: float) -> float:
    """The step to which a curve's values were rounded, if the rounding makes the curve a staircase; else 0.

    `scale` is the typical size of a value.
    """
    steps = np.abs(np.diff(values[values != 0]))
    for floor in (_COARSE * scale, 1e-9 * scale):  # pixels may lie on a slight tilt
        risers = steps[steps > floor]
        if len(risers) < 6:
            continue
        rounding_step = float(np.median(risers[risers < 1.3 * risers.min()]))
        multiples = steps[steps < 8.5 * rounding_step] / rounding_step
        moved = multiples > 0.1
        misses = np.abs(multiples - np.round(multiples))
        has_stairs = (np.diff(moved.astype(int)) != 0).sum() >= 6
        if has_stairs and moved.sum() >= 6 and (misses[moved] < 0.1).mean() > 0.9:
            return rounding_step
    return 0.0


def _without_stairs(curve: Curve, rounding_step: float) -> Curve:
    """Smooth a curve that is a staircase because its values were rounded to multiples of `rounding_step`.

    Parabolas are fitted to windows of several widths around each point. The point takes its value from the widest fit
    that matches its whole window to within the rounding, and moves by at most half a step. A curve without errors gets
    those of the rounding.
    """
    r, values = curve.r, curve.values
    smooth = values.copy()
    for half in (half for half in _HALF_WIDTHS if 2 * half < len(r)):
        residuals, fitted = _polynomial_fits(_windows(r, 2 * half + 1), _windows(values, 2 * half + 1), 2)
        is_good = np.abs(residuals).max(axis=1) < 0.7 * rounding_step
        window = np.clip(np.arange(len(r)) - half, 0, len(fitted) - 1)
        usable = is_good[window] & (values != 0)
        smooth[usable] = fitted[window, np.arange(len(r)) - window][usable]
    result = replace(curve, values=np.clip(smooth, values - rounding_step / 2, values + rounding_step / 2))
    if curve.error is None:  # the rows of one stair err together
        stair = np.cumsum(np.abs(np.diff(values, prepend=values[0])) > rounding_step / 2)
        errors = np.full(stair[-1] + 1, rounding_step / _UNIFORM)
        result = result.with_shifts(np.array(list(random_shifts(errors, _SHIFTS)))[:, stair] * (values != 0))
    return result.noting(
        Remark(
            "coarsely-rounded",
            f"{curve.name} is rounded to steps of {rounding_step:.2g}; it was smoothed within that rounding.",
        )
    )
