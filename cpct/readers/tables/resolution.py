"""Curves that were traced from a figure or coarsely rounded: smooth them to their own resolution.

A traced curve has errors in r as well as in its values. Its rows are merged where they lie closer
than the tracer could tell apart, and what the errors in r cost becomes part of the curve's errors.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpct.model.curve import Curve
from cpct.numerics import Array
from cpct.numerics.noise import moving, random_shifts
from cpct.readers.tables.spacing import even_step

_FEWEST_ROWS = 12
_IRREGULAR, _IRREGULAR_SHARE = 1.5, 0.25  # in a traced curve, so many neighbouring gaps differ by this factor
_EXACT = 3e-4  # of the typical value: a curve that scatters less was computed, not traced
_WINDOW = 7  # rows, through which a cubic is fitted to see the scatter
_STEEPEST_SHARE = 0.15  # of the rows, which show the scatter in r
_COARSE = 3e-3  # of the typical value: finer steps need no smoothing
_HALF_WIDTHS = (2, 3, 5, 8, 12)  # rows, of the parabolas that smooth
_SHIFTS = 48
_UNIFORM = math.sqrt(12)  # an error that is spread evenly over a width has this much less as its deviation


class Smoothed(NamedTuple):
    curve: Curve
    least_jump: float  # a smaller step is the resolution's own


def smoothed(curve: Curve) -> Smoothed:
    scale = float(np.percentile(np.abs(curve.values), 90))
    if len(curve.r) < _FEWEST_ROWS or not scale:
        return Smoothed(curve, 0.0)
    if curve.edges is None and _is_irregular(curve.r):
        scatter = float(np.median(_residuals(curve.r, curve.values)))
        if scatter > _EXACT * scale:
            return Smoothed(_traced(curve), curve.values.max() / 4)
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


def _traced(curve: Curve) -> Curve:
    r, values = curve.r, curve.values
    scatter = float(np.percentile(_residuals(r, values), 35))  # the flat stretches show it
    blur = _scatter_in_r(r, values, scatter)
    starts = _merge_from(r, 0.7 * _UNIFORM * blur)
    counts = np.diff(starts, append=len(r))
    if len(starts) < 4:
        return curve

    def merged(column: Array) -> Array:
        return np.add.reduceat(column, starts) / counts

    radii, means = merged(r), merged(values)
    # A vertical line is a jump; its row takes the value on the right.
    lowest, highest = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    slope = np.gradient(means, radii)
    vertical = highest - lowest > values.max() / 2
    means = np.where(vertical, np.where(slope > 0, highest, lowest), means)

    own = np.hypot(scatter / np.sqrt(counts), slope * blur)
    own = own if curve.error is None else np.hypot(own, merged(curve.error))
    # The axis is calibrated no better than a point is placed, and that moves all rows together.
    shifts = np.array([*random_shifts(own, _SHIFTS), slope * blur])
    jumps = tuple(radii[vertical].tolist())
    return (
        replace(curve, r=radii, values=means, jumps=jumps)
        .with_shifts(shifts)
        .noting(
            f"{curve.name} looks traced from a figure, with a scatter of {blur:.1g} in r and {scatter:.1g} in its "
            f"values. Its {len(r)} rows were merged into {len(radii)}, and the errors allow for that scatter."
        )
    )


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
