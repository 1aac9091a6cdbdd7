"""The jobs that take a table and no config: `nnd` and `invert`."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cpct.config.document import Document
from cpct.config.validation import validate
from cpct.errors import InputError, Remark
from cpct.machine import limits
from cpct.model.curve import Curve
from cpct.numerics import Array
from cpct.runs.file_units import with_unit_of

if TYPE_CHECKING:
    from cpct.readers.tables.curves import Reading


class Derived(NamedTuple):
    """A table that was derived from an input curve, with the metadata for its file's header and with its remarks."""

    columns: dict[str, Array]
    metadata: dict[str, Any]
    warnings: list[Remark]
    notes: tuple[Remark, ...] = ()


def read(path: str, wanted: str, document: Document) -> Reading:
    """Read the curve "g" or "P" from a file, with the options and in the units of a config that names no file."""
    from cpct.readers.tables.curves import read_curve
    from cpct.readers.units import RunUnits

    document = with_unit_of({f"input.{wanted}": path}, document)
    config = document.validated()
    return read_curve(path, wanted, config.input, config.system, units=RunUnits.of(document))


def with_units(derived: Derived, reading: Reading) -> Derived:
    """A derived table with its line of units and the note on a conversion, if the curve was read in a known unit."""
    if not (length := reading.length_unit):
        return derived
    units = {"r": length} | {name: f"1/{length}" for name in derived.columns if name.startswith("nnd")}
    notes = tuple(note for note in reading.notes if note.code == "length-converted")
    return derived._replace(metadata=derived.metadata | {"units": units}, notes=notes)


def metadata_of(curve: Curve) -> dict[str, Any]:
    """The metadata of a curve, such as its density, that a derived table states in its `# key = value` lines."""
    return {
        "density": curve.density,
        "d": curve.d,
        "dimension": curve.dimension,
        "sampling": curve.sampling,
        "jumps": curve.jumps if curve.jumps_known else None,
    }


def _checked_density(curve: Curve) -> float:
    """The density of a curve. Raises InputError if it is unknown, or absurdly high for the extent of the table."""
    if curve.density is None:
        raise InputError(
            f"{curve.name} does not state its density. Give it with --density.", key="system.density"
        )
    limits.MEAN_SPACINGS.check(
        curve.end * curve.density ** (1 / curve.dimension),
        curve.name,
        "Check that r and the density share a unit.",
    )
    return curve.density


def neighbors(curve: Curve, orders: int = 1) -> Derived:
    """Compute from a g(r) the distributions of the distance to the 1st, 2nd, … `orders`-th nearest neighbour.

    They are returned as a table, at the same r as g.
    """
    from cpct.theory.neighbors import neighbor_distributions

    if not isinstance(orders, int | np.integer) or orders < 1:
        raise InputError(f"orders = {orders} cannot be used: it must be a whole number >= 1.")
    limits.NEIGHBOR_ORDERS.check(orders, "orders", "Ask for fewer.")
    limits.GRID_POINTS.check(orders * len(curve.r), "orders times rows", "Ask for fewer orders.")
    columns, caveats = neighbor_distributions(curve, _checked_density(curve), orders)
    return Derived({"r": curve.r} | columns, metadata_of(curve), [*curve.warnings, *caveats])


def invert(connected: Curve) -> Derived:
    """Recover g(r) and the nearest-neighbour distribution of a 1D fluid from its pair connectedness P(r).

    This works only below the link range d, where every pair is linked and so P = g. The table that is returned ends
    there.
    """
    if connected.dimension != 1:
        raise InputError(f"{connected.name} is {connected.dimension}D, and P can be inverted in 1D only.")
    if connected.d is None:
        raise InputError(f"{connected.name} does not state the range d. Give it with --d.", key="system.d")
    if connected.edges is None:
        connected.require(connected.d - connected.step)
        rows = np.searchsorted(connected.r, connected.d * (1 - 1e-12))
    else:
        connected.require(connected.d)
        rows = np.searchsorted(connected.edges[1:], connected.d * (1 + 1e-12))
    if rows < 3:
        raise InputError(
            f"{connected.name} has fewer than three rows below d = {connected.d:g}. Check --d.",
            key="system.d",
        )
    g = connected.rows(0, int(rows))
    derived = neighbors(g)
    columns = derived.columns
    errors = {} if g.error is None else {"nnd_err": columns["nnd_err"], "g_err": g.error}
    return derived._replace(columns={"r": g.r, "nnd": columns["nnd"], "g": g.values} | errors)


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
    """Compute from g(r) the probability density of the distance to the nearest, or the `order`-th, neighbour.

    `r` and `g` have shape (n,), and so has the result. They are read as a table is: `sampling` is
    "points", "bins" or "auto", and `jumps` lists the radii where g jumps, which are otherwise
    searched for. In 1D the distance is to the right, and the result is exact for forces between
    nearest neighbours; negative values show that they reach further. In 2D and 3D it is an
    approximation, exact for the ideal gas alone. A g that is physically off gives a UserWarning.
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
    if not curve.trusted:
        warnings.warn(" ".join(curve.warnings), stacklevel=2)
    columns = neighbors(curve, order).columns
    density_at_rows = columns[f"nnd{order}" if order > 1 else "nnd"]
    return np.where(radii <= curve.end + curve.step / 2, np.interp(radii, curve.r, density_at_rows), np.nan)
