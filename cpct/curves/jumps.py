"""Find the jumps of a tabulated function."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpct.model.curve import Curve
from cpct.model.grid import Sampling, cell_edges
from cpct.numerics import Array
from cpct.numerics.noise import moving

_CONTRAST = 8.0  # a jump exceeds by this factor what the bending and the noise beside it explain
_SMALLEST = 2e-3  # relative to the values beside it, or to a tenth of the peak
_FEWEST_ROWS = 8
_PADDING = 3  # rows added at each end
_NOISE_WINDOW = 11  # rows
_NEAR_THE_PEAK = 0.8  # of the largest value
_HALFWAY = 0.1  # a row this close to halfway holds the mean of the two limits
_LEFT_SHARE = 0.35  # a row with more of the left-hand limit in it than this is not the right-hand one


class _Candidate(NamedTuple):
    row: int
    step: float  # between the two sides, continued to the middle
    doubt: float  # what the bending and the noise explain of it


def with_jumps(curve: Curve, declared: tuple[float, ...] | None, least: float) -> Curve:
    """The curve with the declared jumps, or else with those that its rows show."""
    jumps, known = set(curve.jumps if declared is None else declared), True
    if declared is None:
        found = set(find_jumps(curve.r, curve.values, curve.edges, least)) - jumps
        jumps, known = jumps | found, not found or curve.edges is not None
        if not known:
            curve = curve.noting(
                f"{curve.name} jumps between two rows; each jump was put at the row after it, r = "
                f"{', '.join(f'{radius:g}' for radius in sorted(found)[:8])}. If you know the exact radii, "
                "set --jumps or input.jumps."
            )
    start = float(curve.r[0] if curve.edges is None else curve.edges[0])
    starts_late = start > (1.01 * (curve.r[1] - curve.r[0]) if curve.edges is None else 0.0)
    if starts_late and curve.values[0] > 0 and not any(radius <= start for radius in jumps):
        jumps.add(start)
        curve = curve.noting(
            f"{curve.name} starts at r = {start:g} with {curve.values[0]:g}; below that, 0 is assumed."
        )
    ordered = tuple(sorted(jumps))
    if curve.edges is None:
        curve = replace(curve, values=_with_right_limits(curve.r, curve.values, ordered))
    return replace(curve, jumps=ordered, jumps_known=known)


def find_jumps(r: Array, values: Array, edges: Array | None, least: float = 0.0) -> tuple[float, ...]:
    """Radii of the jumps. Between point values it is the first row after; in a bin, where its mean puts it.

    A step of `least` or less is none, but the resolution of the values.
    """
    if len(r) < _FEWEST_ROWS:
        return ()
    r, values = np.pad(r, _PADDING, mode="reflect", reflect_type="odd"), np.pad(values, _PADDING, mode="edge")
    # Where a jump just before each row is put.
    before = r if edges is None else np.pad(edges, _PADDING, mode="edge")
    found = {row: float(before[row]) for row, _, _ in _sharp_steps(r, values, least, rows_between=0)}

    for row, step, doubt in _sharp_steps(r, values, least, rows_between=1):
        left, right = _line(r, values, row - 1, row - 2, r[row]), _line(r, values, row + 1, row + 2, r[row])
        share = float((values[row] - right) / (left - right)) if left != right else 0.0  # of the left side
        margin = min(1.5 * doubt / abs(step or 1.0), 0.2) + 1e-9
        if edges is None:
            if abs(share - 0.5) < _HALFWAY:
                found[row] = float(r[row])
        elif margin < share < 1 - margin:
            found.pop(row + 1, None)
            found[row] = _within_bin(r, values, row, before[row : row + 2], share, margin)
        elif row not in found and row + 1 not in found:
            first_after = row + 1 if share > 0.5 else row
            found[first_after] = float(before[first_after])
    return tuple(found[row] for row in sorted(found) if row - 1 not in found)


def without_left_limits(r: Array, values: Array, order: Array) -> tuple[Array, tuple[float, ...]]:
    """Two rows with one r, each continuing its own side, draw a jump: keep the right one, and note the r."""
    x, y = r[order], values[order]
    dropped = []
    for i in np.flatnonzero((x[1:-2] == x[2:-1]) & (x[:-3] < x[1:-2]) & (x[2:-1] < x[3:])) + 1:
        left, right = (i, i + 1) if abs(y[i] - y[i - 1]) <= abs(y[i + 1] - y[i - 1]) else (i + 1, i)
        step = abs(y[right] - y[left])
        if step > max(0.05 * y.max(), 4 * abs(y[left] - y[i - 1]), 4 * abs(y[right] - y[i + 2])):
            dropped.append(left)
    return np.delete(order, dropped), tuple(x[dropped].tolist())


def jumps_of_the_mean(x: Array, density: Array, g: Array, sampling: Sampling) -> tuple[float, ...]:
    """The jumps of g averaged over all pairs at each distance."""
    pairs = np.outer(density, density)
    weighted = g * pairs
    mean = np.array(
        [np.nansum(np.diag(weighted, k)) / (np.diag(pairs, k).sum() or 1.0) for k in range(len(x))]
    )
    r = (x[-1] - x[0]) / (len(x) - 1) * np.arange(len(x))
    return find_jumps(r, mean, cell_edges(r, walls_at_ends=False) if sampling == "bins" else None)


def _sharp_steps(r: Array, values: Array, least: float, rows_between: int) -> list[_Candidate]:
    """The rows at which two straight lines, one from each side, miss each other clearly."""
    bend = np.pad(np.abs(np.diff(np.diff(values) / np.diff(r))) * (r[2:] - r[:-2]) / 2, 1)
    # The noise on each side by itself, since a core has none.
    typical, aside = np.median(moving(bend, _NOISE_WINDOW), axis=1), _NOISE_WINDOW // 2 + 1
    noise = np.maximum(np.roll(typical, aside), np.roll(typical, -aside))

    rows = np.arange(_PADDING + 1, len(r) - _PADDING - 2)
    left, right = rows - 1, rows + rows_between
    middle = (r[left] + r[right]) / 2
    step = _line(r, values, right, right + 1, middle) - _line(r, values, left, left - 1, middle)
    slopes = np.diff(values) / np.diff(r)
    kink = np.abs(slopes[right] - slopes[left - 1]) * (r[right] - r[left]) / 2
    doubt = np.max([bend[left - 1], bend[right + 1], noise[rows]], axis=0) * (1 + rows_between)
    size = np.maximum(np.maximum(values[left], values[right]), values.max() / 10)
    sharp = (np.abs(step) > _CONTRAST * doubt + 2 * kink) & (
        np.abs(step) > np.maximum(_SMALLEST * size, least)
    )

    # Out of an empty core straight to the top of a peak, however steeply that then falls.
    empty = np.maximum.accumulate(values)[left] == 0
    is_top = (values[right] > values[right + 1]) & (values[right] >= values[right - 1])
    sharp |= empty & is_top & (values[right] > _NEAR_THE_PEAK * values.max())
    return [_Candidate(int(rows[i]), float(step[i]), float(doubt[i])) for i in np.flatnonzero(sharp)]


def _line(r: Array, values: Array, near: Array | int, far: Array | int, x: Array | float) -> Array:
    """The straight line through two rows, at x."""
    return values[near] + (values[near] - values[far]) * (x - r[near]) / (r[near] - r[far])


def _within_bin(r: Array, values: Array, row: int, bin_: Array, share: float, margin: float) -> float:
    """Where the two sides, each continued into the bin, must meet to give it its mean."""
    width = bin_[1] - bin_[0]
    for _ in range(4):
        at = bin_[0] + share * width
        left = _line(r, values, row - 1, row - 2, (bin_[0] + at) / 2)
        right = _line(r, values, row + 1, row + 2, (at + bin_[1]) / 2)
        share = float(np.clip((values[row] - right) / ((left - right) or np.inf), 0.01, 0.99))
    at = bin_[0] + share * width
    # The roundest number that the rows cannot tell from it.
    roundings = (float(f"{at:.{digits}e}") for digits in range(17))
    return next(x for x in roundings if abs(x - at) <= min(margin, 0.01) * width / 2)


def _with_right_limits(r: Array, values: Array, jumps: tuple[float, ...]) -> Array:
    """The point values, with the right-hand limit in any row on a jump that holds something else."""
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
