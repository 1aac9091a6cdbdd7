"""Find the jumps of a tabulated function, such as that of g at the hard diameter or at the edge of a square well."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpct.errors import Remark
from cpct.model.curve import Curve
from cpct.model.grid import Sampling, cell_edges
from cpct.numerics import Array
from cpct.numerics.noise import moving

_CONTRAST = 8.0  # a jump exceeds by this factor what the bending and the noise beside it explain
_SMALLEST = 2e-3  # the least jump, as a share of the values beside it or of a tenth of the peak
_FEWEST_ROWS = 8  # a shorter table is not searched for jumps
_PADDING = 3  # rows added at each end, so that the outer rows have neighbours too
_NOISE_WINDOW = 11  # the rows on each side of a step from which the noise is estimated
_NEAR_THE_PEAK = 0.8  # a rise from 0 straight to a maximum above this share of the largest value is a jump
_HALFWAY = 0.1  # a row this close to halfway up a step holds the mean of the two limits
_LEFT_SHARE = 0.35  # a row with more of the left-hand limit in it than this is not the right-hand one


class _Candidate(NamedTuple):
    """A row at which the tabulated values seem to jump."""

    row: int
    step: float  # the difference between the two sides, each continued to the middle
    uncertainty: float  # how large a step the bending and the noise would explain


def with_jumps(curve: Curve, declared: tuple[float, ...] | None, least_jump: float) -> Curve:
    """Return the curve with the radii of its discontinuities recorded: the `declared` ones, or else detected ones.

    `declared` is None if neither the config nor the file lists the jumps. A step of `least_jump` or less is not
    detected. A table that starts well after r = 0 with a positive value gets a jump there, from 0. A point value that
    lies exactly on a jump is replaced by the right-hand limit.
    """
    jumps = set(curve.jumps if declared is None else declared)
    are_radii_known = True
    if declared is None:
        detected = set(find_jumps(curve.r, curve.values, curve.edges, least_jump)) - jumps
        jumps |= detected
        are_radii_known = not detected or curve.edges is not None
        if not are_radii_known:
            curve = curve.noting(
                Remark(
                    "jumps-guessed",
                    f"{curve.name} jumps between two rows; each jump was put at the row after it, r = "
                    f"{', '.join(f'{radius:g}' for radius in sorted(detected)[:8])}. If you know the exact radii, "
                    "set --jumps or input.jumps.",
                )
            )
    start = float(curve.r[0] if curve.edges is None else curve.edges[0])
    starts_late = start > (1.01 * (curve.r[1] - curve.r[0]) if curve.edges is None else 0.0)
    if starts_late and curve.values[0] > 0 and not any(radius <= start for radius in jumps):
        jumps.add(start)
        curve = curve.noting(
            Remark(
                "table-starts-late",
                f"{curve.name} starts at r = {start:g} with {curve.values[0]:g}; below that, 0 is assumed.",
            )
        )
    ordered = tuple(sorted(jumps))
    if curve.edges is None:
        curve = replace(curve, values=_with_right_limits(curve.r, curve.values, ordered))
    return replace(curve, jumps=ordered, jumps_known=are_radii_known)


def find_jumps(r: Array, values: Array, edges: Array | None, least_jump: float = 0.0) -> tuple[float, ...]:
    """The radii at which a tabulated function is discontinuous, in ascending order.

    `edges` are those of the bins, or None for point values. A jump between two point values is put at the r after it.
    One within a bin is put where the two sides reproduce the bin's mean. A step of `least_jump` or less is put down to
    the limited resolution of the values, and ignored.
    """
    if len(r) < _FEWEST_ROWS:
        return ()
    r = np.pad(r, _PADDING, mode="reflect", reflect_type="odd")
    values = np.pad(values, _PADDING, mode="edge")
    # Where a jump just before each row is put.
    before = r if edges is None else np.pad(edges, _PADDING, mode="edge")
    radius_by_row = {
        row: float(before[row]) for row, _, _ in _sharp_steps(r, values, least_jump, rows_between=0)
    }

    for row, step, uncertainty in _sharp_steps(r, values, least_jump, rows_between=1):
        left = _extrapolated(r, values, row - 1, row - 2, r[row])
        right = _extrapolated(r, values, row + 1, row + 2, r[row])
        # The share of the left side in the row's value.
        share = float((values[row] - right) / (left - right)) if left != right else 0.0
        margin = min(1.5 * uncertainty / abs(step or 1.0), 0.2) + 1e-9
        if edges is None:
            if abs(share - 0.5) < _HALFWAY:
                radius_by_row[row] = float(r[row])
        elif margin < share < 1 - margin:
            radius_by_row.pop(row + 1, None)
            radius_by_row[row] = _within_bin(r, values, row, before[row : row + 2], share, margin)
        elif row not in radius_by_row and row + 1 not in radius_by_row:
            first_after = row + 1 if share > 0.5 else row
            radius_by_row[first_after] = float(before[first_after])
    return tuple(radius_by_row[row] for row in sorted(radius_by_row) if row - 1 not in radius_by_row)


def without_left_limits(r: Array, values: Array, order: Array) -> tuple[Array, tuple[float, ...]]:
    """Find the discontinuities that a table gives as two rows with the same r, and drop the left-hand limit of each.

    Each of the two rows must continue the curve on one side of the jump. `order` lists the row indices by ascending r.
    Returns `order` without the dropped rows, and the radii of the jumps.
    """
    x, y = r[order], values[order]
    dropped = []
    for i in np.flatnonzero((x[1:-2] == x[2:-1]) & (x[:-3] < x[1:-2]) & (x[2:-1] < x[3:])) + 1:
        left, right = (i, i + 1) if abs(y[i] - y[i - 1]) <= abs(y[i + 1] - y[i - 1]) else (i + 1, i)
        step = abs(y[right] - y[left])
        if step > max(0.05 * y.max(), 4 * abs(y[left] - y[i - 1]), 4 * abs(y[right] - y[i + 2])):
            dropped.append(left)
    return np.delete(order, dropped), tuple(x[dropped].tolist())


def jumps_of_the_mean(x: Array, density: Array, g: Array, sampling: Sampling) -> tuple[float, ...]:
    """The distances x₂ − x₁ at which the pair distribution g(x₁,x₂) of a fluid in a field jumps.

    They are sought in the mean of g over all pairs at each distance, weighted by ρ(x₁)ρ(x₂). `x` and `density` have the
    shape (n,), and `g` has (n, n).
    """
    pairs = np.outer(density, density)
    weighted = g * pairs
    mean = np.array(
        [np.nansum(np.diag(weighted, k)) / (np.diag(pairs, k).sum() or 1.0) for k in range(len(x))]
    )
    r = (x[-1] - x[0]) / (len(x) - 1) * np.arange(len(x))
    return find_jumps(r, mean, cell_edges(r, walls_at_ends=False) if sampling == "bins" else None)


def _sharp_steps(r: Array, values: Array, least_jump: float, rows_between: int) -> list[_Candidate]:
    """Find the rows at which a tabulated function may jump, with the size of each step and its uncertainty.

    There, straight lines extrapolated from the left and the right miss each other by far more than curvature and noise
    explain. With `rows_between` = 0 the step lies just before the row. With 1 the row belongs to neither side, and the
    step lies on it. `r` and `values` must be padded at both ends.
    """
    bend = np.pad(np.abs(np.diff(np.diff(values) / np.diff(r))) * (r[2:] - r[:-2]) / 2, 1)
    # The noise on each side by itself, since a hard core has none.
    typical = np.median(moving(bend, _NOISE_WINDOW), axis=1)
    to_the_side = _NOISE_WINDOW // 2 + 1
    noise = np.maximum(np.roll(typical, to_the_side), np.roll(typical, -to_the_side))

    rows = np.arange(_PADDING + 1, len(r) - _PADDING - 2)
    left, right = rows - 1, rows + rows_between
    middle = (r[left] + r[right]) / 2
    step = _extrapolated(r, values, right, right + 1, middle) - _extrapolated(
        r, values, left, left - 1, middle
    )
    slopes = np.diff(values) / np.diff(r)
    kink = np.abs(slopes[right] - slopes[left - 1]) * (r[right] - r[left]) / 2
    uncertainty = np.max([bend[left - 1], bend[right + 1], noise[rows]], axis=0) * (1 + rows_between)
    size = np.maximum(np.maximum(values[left], values[right]), values.max() / 10)
    sharp = (np.abs(step) > _CONTRAST * uncertainty + 2 * kink) & (
        np.abs(step) > np.maximum(_SMALLEST * size, least_jump)
    )

    # A rise out of the hard core straight to the top of a peak is a jump, however steeply the peak then falls.
    empty = np.maximum.accumulate(values)[left] == 0
    is_top = (values[right] > values[right + 1]) & (values[right] >= values[right - 1])
    sharp |= empty & is_top & (values[right] > _NEAR_THE_PEAK * values.max())
    return [_Candidate(int(rows[i]), float(step[i]), float(uncertainty[i])) for i in np.flatnonzero(sharp)]


def _extrapolated(r: Array, values: Array, near: Array | int, far: Array | int, x: Array | float) -> Array:
    """The value at x of the straight line through the two rows `near` and `far` of a table."""
    return values[near] + (values[near] - values[far]) * (x - r[near]) / (r[near] - r[far])


def _within_bin(r: Array, values: Array, row: int, bin_edges: Array, share: float, margin: float) -> float:
    """Locate a discontinuity inside a bin: the radius at which the two sides, extrapolated, give the bin's mean.

    `bin_edges` are the bin's two edges. `share` is a first estimate of the fraction of the bin that lies left of the
    jump, and `margin` is the uncertainty of that fraction.
    """
    width = bin_edges[1] - bin_edges[0]
    for _ in range(4):
        radius = bin_edges[0] + share * width
        left = _extrapolated(r, values, row - 1, row - 2, (bin_edges[0] + radius) / 2)
        right = _extrapolated(r, values, row + 1, row + 2, (radius + bin_edges[1]) / 2)
        share = float(np.clip((values[row] - right) / ((left - right) or np.inf), 0.01, 0.99))
    radius = bin_edges[0] + share * width
    # Return the roundest number that the rows cannot tell from this radius.
    roundings = (float(f"{radius:.{digits}e}") for digits in range(17))
    return next(x for x in roundings if abs(x - radius) <= min(margin, 0.01) * width / 2)


def _with_right_limits(r: Array, values: Array, jumps: tuple[float, ...]) -> Array:
    """A copy of a function's tabulated values in which a row exactly on a discontinuity holds the right-hand limit.

    A row that holds something else, such as the left-hand limit, is extrapolated from the three rows after it.
    """
    values = values.copy()
    for radius in jumps:
        row = int(np.argmin(np.abs(r - radius)))
        if abs(r[row] - radius) < 1e-9 * radius and 0 < row < len(r) - 3:
            after = slice(row + 1, row + 4)
            scaled = (r[after] - r[row]) / (r[row + 1] - r[row])
            limit = np.polynomial.polynomial.polyfit(scaled, values[after], 2)[0]
            before, on, after_it = np.abs(values[row - 1 : row + 2] - limit)
            if on > _LEFT_SHARE * before > 2 * after_it:
                values[row] = limit
    return values
