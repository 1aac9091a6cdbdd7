"""The jobs that take a table and no config: `nnd`, `invert` and `inspect`."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cpct.config.sections import Config
from cpct.config.validation import validate
from cpct.errors import InputError
from cpct.machine import limits
from cpct.model.curve import Curve
from cpct.numerics import Array


class Derived(NamedTuple):
    columns: dict[str, Array]
    metadata: dict[str, Any]
    warnings: list[str]


def _density(curve: Curve) -> float:
    if curve.density is None:
        raise InputError(f"{curve.name} does not state its density. Give it with --density.")
    limits.MEAN_SPACINGS.check(
        curve.end * curve.density ** (1 / curve.dimension),
        curve.name,
        "Check that r and the density share a unit.",
    )
    return curve.density


def neighbors(curve: Curve, orders: int = 1) -> Derived:
    """The k-th neighbour distributions on the rows of a g(r)."""
    from cpct.theory.neighbors import neighbor_distributions

    if not isinstance(orders, int | np.integer) or orders < 1:
        raise InputError(f"orders = {orders} cannot be used: it must be a whole number >= 1.")
    limits.NEIGHBOR_ORDERS.check(orders, "orders", "Ask for fewer.")
    limits.GRID_POINTS.check(orders * len(curve.r), "orders times rows", "Ask for fewer orders.")
    columns, warnings = neighbor_distributions(curve, _density(curve), orders)
    metadata = {
        "density": curve.density,
        "d": curve.d,
        "dimension": curve.dimension,
        "sampling": curve.sampling,
        "jumps": curve.jumps if curve.jumps_known else None,
    }
    return Derived({"r": curve.r} | columns, metadata, [*curve.warnings, *warnings])


def invert(connected: Curve) -> Derived:
    """nnd and g below d from a 1D P(r). There P = g; further out P says nothing more."""
    if connected.dimension != 1:
        raise InputError(f"{connected.name} is {connected.dimension}D, and P can be inverted in 1D only.")
    if connected.d is None:
        raise InputError(f"{connected.name} does not state the range d. Give it with --d.")
    if connected.edges is None:
        connected.require(connected.d - connected.step)
        rows = np.searchsorted(connected.r, connected.d * (1 - 1e-12))
    else:
        connected.require(connected.d)
        rows = np.searchsorted(connected.edges[1:], connected.d * (1 + 1e-12))
    if rows < 3:
        raise InputError(f"{connected.name} has fewer than three rows below d = {connected.d:g}. Check --d.")
    g = connected.rows(int(rows))
    columns, metadata, warnings = neighbors(g)
    errors = {} if g.error is None else {"nnd_err": columns["nnd_err"], "g_err": g.error}
    return Derived({"r": g.r, "nnd": columns["nnd"], "g": g.values} | errors, metadata, warnings)


def inspect(path: str, config: Config) -> dict[str, Any]:
    """How the g(r) in a file is read."""
    from cpct.readers.tables.columns import labels
    from cpct.readers.tables.curves import read_curve

    reading = read_curve(path, "g", config.input, config.system)
    curve, names, choice = reading.curve, labels(reading.table), reading.choice
    errors = None if choice.error is None else names[choice.error]
    if curve.blocks is not None:
        errors = "blocks"
    return {
        "format": reading.table.format,
        "rows": len(curve.r),
        "blocks": reading.table.blocks,
        "columns": names,
        "r_column": names[choice.r],
        "column": names[choice.value],
        "errors": errors,
        "sampling": curve.sampling,
        "r_min": float(curve.r[0]),
        "r_max": float(curve.r[-1]),
        "g_max": float(curve.values.max()),
        "jumps": [float(radius) for radius in curve.jumps],
        "dimension": curve.dimension,
        "density": curve.density,
        "warnings": list(curve.warnings),
    }


def nnd(
    r: ArrayLike,
    g: ArrayLike,
    density: float,
    *,
    dimension: int = 1,
    order: int = 1,
    sampling: str = "auto",
    jumps: ArrayLike | None = None,
) -> Array:
    """The probability density of the distance to the nearest, or the `order`-th, neighbour.

    `r` and `g` have shape (n,), and so has the result. They are read as a table is: `sampling` is
    "points", "bins" or "auto", and `jumps` lists the radii where g jumps, which are otherwise
    searched for. In 1D the distance is to the right, and the result is exact for forces between
    nearest neighbours; negative values show that they reach further. In 2D and 3D it is an
    approximation, exact for the ideal gas alone.
    """
    from cpct.readers.tables.curves import interpret
    from cpct.readers.tables.raw import RawTable

    try:
        radii, values = np.asarray(r, dtype=float), np.asarray(g, dtype=float)
    except (TypeError, ValueError):
        raise InputError("r and g must be arrays of numbers.") from None
    if radii.ndim != 1 or radii.shape != values.shape:
        raise InputError(f"r has shape {radii.shape} and g {values.shape}. Give two arrays of one length.")
    if np.isnan(values).any():
        raise InputError(f"g is NaN in row {np.argmax(np.isnan(values)) + 1}. Leave such rows out.")
    config = validate(
        {
            "system": {"density": density, "dimension": dimension},
            "input": {"sampling": sampling, "jumps": jumps},
        }
    )
    table = RawTable("arrays", ["r", "g"], np.column_stack([radii, values]))
    curve = interpret(table, "the table (r, g)", "g", config.input, config.system).curve
    columns = neighbors(curve, order).columns
    return columns[f"nnd{order}" if order > 1 else "nnd"][np.searchsorted(curve.r, radii)]
