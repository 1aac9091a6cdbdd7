"""Find the jumps of a tabulated function."""

import numpy as np

from cpct.numerics import Array
from cpct.numerics.noise import moving

_CONTRAST = 8.0  # a jump exceeds by this factor what the bending and the noise beside it explain
_SMALLEST = 2e-3  # relative to the values beside it


def find_jumps(r: Array, values: Array, edges: Array | None) -> tuple[float, ...]:
    """Radii of the jumps. Between point values it is the first row after; in a bin, where its mean puts it."""
    if len(r) < 8:
        return ()
    r, values = np.pad(r, 3, mode="reflect", reflect_type="odd"), np.pad(values, 3, mode="edge")
    bend = np.pad(np.abs(np.diff(np.diff(values) / np.diff(r))) * (r[2:] - r[:-2]) / 2, 1)
    # The noise on each side by itself, since a core has none.
    typical = np.median(moving(bend, 11), axis=1)
    noise = np.maximum(np.roll(typical, 6), np.roll(typical, -6))
    rows = np.arange(4, len(r) - 5)
    found: dict[int, float] = {}
    for gap in (0, 1):  # the rows between the two sides
        left, right = rows - 1, rows + gap
        middle = (r[left] + r[right]) / 2
        step = _line(r, values, right, right + 1, middle) - _line(r, values, left, left - 1, middle)
        slopes = [(values[a] - values[b]) / (r[a] - r[b]) for a, b in ((right + 1, right), (left, left - 1))]
        kink = np.abs(slopes[0] - slopes[1]) * (r[right] - r[left]) / 2
        doubt = np.maximum(np.maximum(bend[left - 1], bend[right + 1]), noise[rows]) * (1 + gap)
        size = np.maximum(values[left], values[right])
        sharp = (np.abs(step) > _CONTRAST * doubt + 2 * kink) & (
            np.abs(step) > _SMALLEST * np.maximum(size, 0.1 * values.max())
        )
        # Out of an empty core straight to the top of a peak, however steeply that then falls.
        empty = np.maximum.accumulate(values)[left] == 0
        sharp |= (
            empty
            & (values[right] > values[right + 1])
            & (values[right] >= values[right - 1])
            & (values[right] > 0.8 * values.max())
        )
        for index in np.flatnonzero(sharp):
            row = int(rows[index])
            if not gap:
                found[row] = float(r[row] if edges is None else edges[row - 3])
                continue
            sides = _line(r, values, row - 1, row - 2, r[row]), _line(r, values, row + 1, row + 2, r[row])
            share = (values[row] - sides[1]) / (sides[0] - sides[1]) if sides[0] != sides[1] else 0.0
            margin = min(1.5 * doubt[index] / abs(step[index] or 1.0), 0.2) + 1e-9
            if edges is not None and margin < share < 1 - margin:
                found.pop(row + 1, None)
                found[row] = _within_bin(r, values, row, edges[row - 3 : row - 1], share, margin)
            elif edges is None and abs(share - 0.5) < 0.1:  # the row holds the mean of the two limits
                found[row] = float(r[row])
            elif edges is not None and not {row, row + 1} & set(found):
                found[row + (share > 0.5)] = float(edges[row - 3 + (share > 0.5)])
    kept = [row for row in sorted(found) if row - 1 not in found]
    return tuple(found[row] for row in kept)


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


def with_right_limits(r: Array, values: Array, jumps: tuple[float, ...]) -> Array:
    """The point values, with the right-hand limit in any row on a jump that holds something else."""
    values = values.copy()
    for radius in jumps:
        row = int(np.argmin(np.abs(r - radius)))
        if abs(r[row] - radius) < 1e-9 * radius and 0 < row < len(r) - 3:
            after = slice(row + 1, row + 4)
            scaled = (r[after] - r[row]) / (r[row + 1] - r[row])
            limit = np.polynomial.polynomial.polyfit(scaled, values[after], 2)[0]
            if (
                abs(values[row] - limit)
                > 0.35 * abs(values[row - 1] - limit)
                > 2 * abs(values[row + 1] - limit)
            ):
                values[row] = limit
    return values
