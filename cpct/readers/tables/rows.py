"""Put the rows of a table in order, and refuse those that cannot be right."""

from dataclasses import replace

import numpy as np

from cpct.curves.jumps import without_left_limits
from cpct.curves.spacing import unrounded
from cpct.errors import InputError, Remark
from cpct.machine.limits import LARGEST_NUMBER, SMALLEST_NUMBER
from cpct.model.curve import Curve
from cpct.numerics import Array
from cpct.numerics.noise import shifts_from_blocks
from cpct.readers.tables.columns import Choice
from cpct.readers.tables.raw import RawTable

_SLIGHTLY = 0.25  # how far below 0, in units of the typical value, noise may take a distribution
_SAME_R = 1e-12  # two r within this share of the largest r differ by the rounding of floats alone


def refuse(table: RawTable, source: str, column: int, bad: Array, fault: str, remedy: str) -> None:
    """Raise an InputError that names the line and the value of the first row marked in `bad`, if any is marked.

    `fault` is a clause that says what is wrong with the value in `column`, and `remedy` a sentence that says what to
    do.
    """
    if bad.any():
        row = int(np.argmax(bad))
        value = table.data[row, column]
        shown = "empty or NaN" if np.isnan(value) else f"{value:g}, {fault}"
        label = table.labels[column] if column < len(table.labels) else "the error"
        raise InputError(f"{source}, {table.place(row, column)}: {label} is {shown}. {remedy}")


def usable_rows(table: RawTable, choice: Choice, source: str) -> tuple[Array, list[Remark]]:
    """The indices of a table's rows up to the last one with a value in the chosen column, and a list of warnings.

    There is a warning if the column of r goes on after that row. Raises InputError if one of the returned rows holds a
    number that is not finite, or a negative r or error.
    """
    r, values = table.data[:, choice.r], table.data[:, choice.value]
    known = np.flatnonzero(~np.isnan(values))
    used = np.arange(len(r)) <= (known[-1] if len(known) else len(r))
    remedy = "Correct or remove the row."
    refuse(table, source, choice.r, used & ~((r >= 0) & (r < LARGEST_NUMBER)), "which is no distance", remedy)
    refuse(
        table, source, choice.value, used & ~(np.abs(values) < LARGEST_NUMBER), "which is not finite", remedy
    )
    if choice.error is not None:
        error = table.data[:, choice.error]
        refuse(
            table,
            source,
            choice.error,
            used & ~((error >= 0) & (error < LARGEST_NUMBER)),
            "which is no error",
            remedy,
        )
    if np.isnan(r[~used]).all():
        return np.flatnonzero(used), []
    place = table.place(int(used.sum()), choice.value)
    return np.flatnonzero(used), [
        Remark("values-end-early", f"{source} has no values (empty or NaN) from {place} on; it ends there.")
    ]


def refuse_negatives(table: RawTable, choice: Choice, rows: Array, source: str) -> None:
    """Raise InputError if the chosen column, which should hold a distribution, is more negative than noise explains."""
    values = table.data[:, choice.value]
    size = np.abs(table.data[rows, choice.value])
    allowed = _SLIGHTLY * max(np.percentile(size, 90), 0.2 * size.max())
    if choice.error is not None:
        allowed = allowed + 5 * table.data[:, choice.error]
    advice = (
        'Correct it; if the column is h = g − 1 or the reduced G(r), set input.quantity to "h" or "reduced".'
    )
    refuse(table, source, choice.value, values < -allowed, "too negative for a distribution", advice)


def ordered(table: RawTable, choice: Choice, rows: Array, source: str) -> tuple[Curve, Curve | None]:
    """Build a curve from the chosen columns of a table, sorted by r and with one row for each r.

    Rows with the same r are averaged, unless they are the two limits at a discontinuity, of which the right-hand one is
    kept. Returns the curve, and the coordination number n(r) on the same rows, or None if the table has no usable n(r).
    """
    r = table.data[:, choice.r].copy()
    values = table.data[:, choice.value]
    order = rows[np.argsort(r[rows], kind="stable")]
    r[order] = unrounded(r[order])
    order, jumps = without_left_limits(r, values, order)
    first = np.flatnonzero(np.diff(r[order], prepend=-np.inf) > _SAME_R * r[order].max(initial=0.0))
    if len(first) < 3:
        raise InputError(
            f"{source} has {len(first)} usable rows; it is truncated. A table needs at least three."
        )
    if r[order[-1]] < SMALLEST_NUMBER:
        raise InputError(f"{source}: r is past the limit of 1e±60 in length. Choose another unit.")
    counts = np.diff(first, append=len(order))

    def merged(column: Array) -> Array:
        """The values of a column by ascending r, averaged over the rows that share an r."""
        return np.add.reduceat(column[..., order], first, axis=-1) / counts

    def curve_of(column: int) -> Curve:
        """One column of the table as a curve sorted by r.

        If the table is an average over time steps, the curve gets errors from the scatter between them.
        """
        curve = Curve(r[order[first]], merged(table.data[:, column]), jumps=jumps, name=source)
        if table.groups is None:
            return curve
        return curve.with_shifts(shifts_from_blocks(merged(table.groups[:, :, column])))

    curve = curve_of(choice.value)
    if choice.error is not None:
        curve = replace(curve, error=merged(table.data[:, choice.error]), shifts=None)
    if curve.error is not None and not (curve.error < LARGEST_NUMBER).all():
        raise InputError(f"{source}: a block holds a value that is not finite. Remove that block.")
    if (np.repeat(curve.values, counts) != values[order]).any():
        curve = curve.noting(
            Remark(
                "repeated-r-averaged",
                f"{source}: rows with the same r were averaged ({(counts > 1).sum()} values of r).",
            )
        )
    n_of_r = None if choice.coordination is None else curve_of(choice.coordination)
    return curve, n_of_r if n_of_r and (np.abs(n_of_r.values) < LARGEST_NUMBER).all() else None
