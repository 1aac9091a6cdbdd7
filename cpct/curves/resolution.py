"""Curves that were traced from a figure or coarsely rounded: smooth them to their own resolution.

A traced curve has errors in r as well as in its values. Its rows are merged where they lie closer
than the tracer could tell apart, and what the errors in r cost becomes part of the curve's errors.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpct.curves.spacing import even_step
from cpct.model.curve import Curve
from cpct.numerics import Array
from cpct.numerics.noise import moving, random_shifts

_FEWEST_ROWS = 12
_IRREGULAR, _IRREGULAR_SHARE = 1.5, 0.25  # in a traced curve, so many neighbouring gaps differ by this factor
_EXACT = 3e-4  # of the typical value: a curve that scatters less was computed, not traced
_WINDOW = 7  # rows, through which a cubic is fitted to see the scatter
_STEEPEST_SHARE = 0.15  # of the rows, which show the scatter in r
_COARSE = 3e-3  # of the typical value: finer steps need no smoothing
_HALF_WIDTHS = (2, 3, 5, 8, 12)  # rows, of the parabolas that smooth
_BESIDE_A_WALL = 2.7  # times the scatter in r: nearer rows may belong to the wall
_SHIFTS = 48
_UNIFORM = math.sqrt(12)  # an error that is spread evenly over a width has this much less as its deviation


class _Wall(NamedTuple):
    r: float
    top: float
    scatter: float  # of its rows in r


class Smoothed(NamedTuple):
    curve: Curve
    least_jump: float  # a smaller step is the resolution's own


def smoothed(curve: Curve, rows: tuple[Array, Array]) -> Smoothed:
    """`rows` are r and the values as the file has them, with every repeated r."""
    scale = float(np.percentile(np.abs(curve.values), 90))
    if len(curve.r) < _FEWEST_ROWS or not scale:
        return Smoothed(curve, 0.0)
    if curve.edges is None and _is_irregular(curve.r):
        scatter = float(np.median(_residuals(curve.r, curve.values)))
        if scatter > _EXACT * scale:
            return Smoothed(_traced(curve, rows, pixel=0.0), curve.values.max() / 4)
    if _is_in_pixels(curve, rows):
        return Smoothed(_traced(curve, rows, pixel=np.diff(curve.r).min()), curve.values.max() / 4)
    quantum = _quantum(curve.values, scale)
    if quantum > _COARSE * scale:
        curve = _unstepped(curve, quantum)
    return Smoothed(curve, 2.5 * quantum)


def _is_irregular(r: Array) -> bool:
    gaps = np.diff(r)
    ratios = np.maximum(gaps[1:] / gaps[:-1], gaps[:-1] / gaps[1:])
    crowded = gaps < 0.1 * moving(gaps, _WINDOW).mean(axis=1)
    return even_step(r) is None and ((ratios > _IRREGULAR).mean() > _IRREGULAR_SHARE or crowded.mean() > 0.1)


def _fits(x: Array, y: Array, degree: int) -> tuple[Array, Array]:
    """A polynomial through each row of x and y; its residuals, and its values."""
    scaled = (x - x.mean(axis=1, keepdims=True)) / (np.ptp(x, axis=1, keepdims=True) + 1e-300)
    orthonormal = np.linalg.qr(scaled[..., None] ** np.arange(degree + 1))[0]
    fitted = np.einsum("wrk,wk->wr", orthonormal, np.einsum("wrk,wr->wk", orthonormal, y))
    return y - fitted, fitted


def _windows(values: Array, width: int = _WINDOW) -> Array:
    return np.lib.stride_tricks.sliding_window_view(values, width)


def _residuals(x: Array, y: Array) -> Array:
    """For each window of rows, the scatter of y about a cubic in x."""
    return np.sqrt((_fits(_windows(x), _windows(y), 3)[0] ** 2).sum(axis=1) / (_WINDOW - 4))


def _is_in_pixels(curve: Curve, rows: tuple[Array, Array]) -> bool:
    """Whether some r stand for a whole stretch of a steep curve, while others have a single row."""
    counts = np.unique(rows[0], return_counts=True)[1]
    return (
        curve.error is None
        and len(np.unique(rows[1])) > len(counts) / 10
        and counts.max() > 3 * np.median(counts)
    )


def _traced(curve: Curve, rows: tuple[Array, Array], pixel: float) -> Curve:
    r, values = curve.r, curve.values
    scatter = float(np.percentile(_residuals(r, values), 35))  # the flat stretches show it
    blur = pixel / _UNIFORM or _scatter_in_r(r, values, scatter)
    wall = _wall(*rows, blur)
    if wall:
        blur = max(blur, wall.scatter)
        first = int(np.searchsorted(r, wall.r + _BESIDE_A_WALL * blur))
        curve, wall = (curve.rows(first, len(r)), wall) if first < len(r) - _FEWEST_ROWS else (curve, None)
    starts = _merge_from(curve.r, 0.7 * _UNIFORM * blur)
    if len(starts) < 4:
        return curve
    counts = np.diff(starts, append=len(curve.r))

    def merged(column: Array) -> Array:
        return np.add.reduceat(column, starts) / counts

    radii, means = merged(curve.r), merged(curve.values)
    own = scatter / np.sqrt(counts)
    own = own if curve.error is None else np.hypot(own, merged(curve.error))
    if wall:
        radii, means, own = np.append(wall.r, radii), np.append(wall.top, means), np.append(scatter, own)
    # The axis is calibrated no better than a point is placed, and that moves all rows together.
    moved = np.gradient(means, radii) * blur
    own = np.hypot(own, moved)
    shifts = [*random_shifts(own, _SHIFTS), moved]
    if wall:  # moving it adds pairs, which the first three rows have to hold
        shifts.append((radii < radii[3]) * wall.top * blur / (radii[2:4].mean() - wall.r))
    traced = replace(curve, r=radii, values=means, edges=None, jumps=(wall.r,) if wall else curve.jumps)
    return traced.with_shifts(np.array(shifts)).noting(
        f"{curve.name} looks traced from a figure, with a scatter of {blur:.1g} in r and {scatter:.1g} in its "
        f"values. Its {len(rows[0])} rows were merged into {len(radii)}, and the errors allow for that scatter."
    )


def _wall(r: Array, values: Array, blur: float) -> _Wall | None:
    """The vertical line from an empty core up to the peak, if the figure has one."""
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
    place, reach = (first_high + low.max()) / 2, max(abs(first_high - low.max()), 2 * blur)
    on_line = r[(np.abs(r - place) <= reach) & (values > 0.1 * top) & (values < 0.5 * top)]
    if len(on_line) >= 4:
        return _Wall(float(on_line.mean()), top, float(on_line.std()))
    at_top = r[(r <= first_high + 2 * reach) & (values > 0.95 * top)]
    return _Wall(float(np.median(at_top)) if len(at_top) > 2 else float(place), top, 0.0)


def _scatter_in_r(r: Array, values: Array, scatter: float) -> float:
    """Where the curve is steepest, r is better seen as a function of the values."""
    size = min(max(len(r) // 20, _WINDOW), 41)
    x, y = _windows(r, size), _windows(values, size)
    rise = np.ptp(y, axis=1)
    steepness = np.where(rise > 10 * scatter, rise / np.ptp(x, axis=1), 0.0)
    steep = np.argsort(-steepness)[: max(round(_STEEPEST_SHARE * len(x)), 1)]
    if not steepness[steep[0]]:
        return 0.0
    # Around a peak r is no function of the values, so there the other way to see it gives less.
    across = (_fits(y[steep], x[steep], 3)[0] ** 2).sum(axis=1)
    along = (_fits(x[steep], y[steep], 3)[0] ** 2).sum(axis=1) / np.maximum(steepness[steep], 1e-100) ** 2
    return float(np.sqrt(np.median(np.minimum(across, 4 * along)) / (size - 4)))


def _merge_from(r: Array, resolution: float) -> Array:
    """The first row of each group. A group is as wide as the resolution, or half the usual gap nearby."""
    widths = np.maximum(resolution, moving(np.diff(r), 2 * _WINDOW + 1).mean(axis=1) / 2)
    starts = [0]
    for row in range(1, len(r)):
        if r[row] - r[starts[-1]] >= widths[row - 1]:
            starts.append(row)
    return np.array(starts)


def _quantum(values: Array, scale: float) -> float:
    """The step to which the values were rounded, if that leaves stairs in the curve; else 0."""
    steps = np.abs(np.diff(values[values != 0]))
    for floor in (_COARSE * scale, 1e-9 * scale):  # pixels may lie on a slight tilt
        risers = steps[steps > floor]
        if len(risers) < 6:
            continue
        quantum = float(np.median(risers[risers < 1.3 * risers.min()]))
        multiples = steps[steps < 8.5 * quantum] / quantum
        moved, misses = multiples > 0.1, np.abs(multiples - np.round(multiples))
        has_stairs = (np.diff(moved.astype(int)) != 0).sum() >= 6
        if has_stairs and moved.sum() >= 6 and (misses[moved] < 0.1).mean() > 0.9:
            return quantum
    return 0.0


def _unstepped(curve: Curve, quantum: float) -> Curve:
    """Each row takes the widest parabola that passes all its rows within their rounding."""
    r, values = curve.r, curve.values
    smooth = values.copy()
    for half in (half for half in _HALF_WIDTHS if 2 * half < len(r)):
        residuals, fitted = _fits(_windows(r, 2 * half + 1), _windows(values, 2 * half + 1), 2)
        is_good = np.abs(residuals).max(axis=1) < 0.7 * quantum
        window = np.clip(np.arange(len(r)) - half, 0, len(fitted) - 1)
        usable = is_good[window] & (values != 0)
        smooth[usable] = fitted[window, np.arange(len(r)) - window][usable]
    result = replace(curve, values=np.clip(smooth, values - quantum / 2, values + quantum / 2))
    if curve.error is None:  # the rows of one stair err together
        stair = np.cumsum(np.abs(np.diff(values, prepend=values[0])) > quantum / 2)
        errors = np.full(stair[-1] + 1, quantum / _UNIFORM)
        result = result.with_shifts(np.array(list(random_shifts(errors, _SHIFTS)))[:, stair] * (values != 0))
    return result.noting(
        f"{curve.name} is rounded to steps of {quantum:.2g}; it was smoothed within that rounding."
    )
