"""Put the rows of a table in order, and refuse those that cannot be right."""

import numpy as np

from cpct.errors import InputError
from cpct.model.curve import Curve
from cpct.numerics import Array
from cpct.readers.tables.columns import Choice, labels
from cpct.readers.tables.raw import RawTable

_SLIGHTLY = 0.25  # how far below 0, in units of the typical value, noise may take a distribution


def refuse(table: RawTable, source: str, column: int, bad: Array, fault: str, remedy: str) -> None:
    """Raise for the first of the `bad` rows, if there is one."""
    if bad.any():
        row = int(np.argmax(bad))
        value = table.data[row, column]
        shown = "empty or NaN" if np.isnan(value) else f"{value:g}, {fault}"
        raise InputError(f"{source}, {table.place(row)}: {labels(table)[column]} is {shown}. {remedy}")


def ordered_rows(table: RawTable, choice: Choice, source: str) -> tuple[Curve, Array]:
    """The chosen columns with one row for each r, and for each the row of the table that it came from."""
    r, values = table.data[:, choice.r], table.data[:, choice.value]
    known = ~np.isnan(values)
    used = np.arange(len(r)) <= (np.flatnonzero(known)[-1] if known.any() else len(r))
    remedy = "Correct or remove the row."
    refuse(table, source, choice.r, used & ~((r >= 0) & (r < 1e100)), "which is no distance", remedy)
    refuse(table, source, choice.value, used & ~(np.abs(values) < 1e100), "which is not finite", remedy)
    warnings = []
    if not used.all():
        warnings.append(
            f"{source} has no values (empty or NaN) from {table.place(used.sum())} on; it ends there."
        )
    error = None
    if choice.error is not None:
        error = table.data[:, choice.error]
        refuse(
            table, source, choice.error, used & ~((error >= 0) & (error < 1e100)), "which is no error", remedy
        )
    typical = np.percentile(np.abs(values[used]), 90) if used.any() else 0.0
    allowed = _SLIGHTLY * max(typical, 0.2 * np.abs(values[used]).max(initial=0.0)) + (
        0 if error is None else 5 * error
    )
    advice = "Correct it; if the column is h = g − 1, add 1."
    refuse(table, source, choice.value, used & (values < -allowed), "too negative for a distribution", advice)

    order = np.flatnonzero(used)[np.argsort(r[used], kind="stable")]
    order, jumps = _without_left_limits(r, values, order)
    radii, first, counts = np.unique(r[order], return_index=True, return_counts=True)
    if len(radii) < 3:
        raise InputError(
            f"{source} has {len(radii)} usable rows; it is truncated. A table needs at least three."
        )

    def merged(column: Array) -> Array:
        return np.add.reduceat(column[..., order], first, axis=-1) / counts

    mean = merged(values)
    if (np.repeat(mean, counts) != values[order]).any():
        warnings.append(
            f"{source}: rows with the same r were averaged ({int((counts > 1).sum())} values of r)."
        )
    blocks = None if table.groups is None or error is not None else merged(table.groups[:, :, choice.value])
    error = None if error is None else merged(error)
    curve = Curve(radii, mean, error=error, blocks=blocks, jumps=jumps, name=source, warnings=tuple(warnings))
    return curve, order[first]


def _without_left_limits(r: Array, values: Array, order: Array) -> tuple[Array, tuple[float, ...]]:
    """Two rows with one r, each continuing its own side, draw a jump: keep the right one, and note the r."""
    x, y = r[order], values[order]
    dropped = []
    for i in np.flatnonzero((x[1:-2] == x[2:-1]) & (x[:-3] < x[1:-2]) & (x[2:-1] < x[3:])) + 1:
        left, right = (i, i + 1) if abs(y[i] - y[i - 1]) <= abs(y[i + 1] - y[i - 1]) else (i + 1, i)
        step = abs(y[right] - y[left])
        if step > max(0.05 * y.max(), 4 * abs(y[left] - y[i - 1]), 4 * abs(y[right] - y[i + 2])):
            dropped.append(left)
    return np.delete(order, dropped), tuple(x[dropped].tolist())


def without_negatives(curve: Curve) -> tuple[Array, list[str]]:
    """Which rows to set to 0: negative ones, and the noise in the core up to the last of those."""
    values = curve.values
    zeroed = values < 0
    core = np.flatnonzero(zeroed[: np.argmax(values > 0.4 * np.percentile(values, 90))])
    zeroed[: core[-1] if len(core) else 0] = True
    if values.min() >= -1e-9 * values.max():
        return values < 0, []
    return zeroed, [f"{curve.name}: slightly negative values (down to {values.min():.2g}) were taken as 0."]
