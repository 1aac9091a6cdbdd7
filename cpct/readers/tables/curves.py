"""From the numbers in a file to a `Curve`: what they mean, and whether to believe them."""

from dataclasses import dataclass, replace

import numpy as np

from cpct.config.sections import Input, System
from cpct.errors import InputError
from cpct.machine.source import Provenance, open_source
from cpct.model.curve import Curve
from cpct.model.grid import without_rounding_noise
from cpct.model.state import eta_per_density
from cpct.numerics import Array
from cpct.readers.tables import coordination
from cpct.readers.tables.columns import Choice, choose
from cpct.readers.tables.formats import read_table
from cpct.readers.tables.jumps import find_jumps, with_right_limits
from cpct.readers.tables.metadata import Stated, stated
from cpct.readers.tables.raw import RawTable
from cpct.readers.tables.rows import ordered_rows, without_negatives

_WRITERS = {"gromacs": "GROMACS", "vmd": "VMD", "dlpoly": "DL_POLY"}
_NO_FILE = Provenance("", "")
_FAR_FROM_ONE = 0.1
_UNEVEN, _OFF_CENTRE = 0.12, 0.07  # of a step: how far rounding may move an r, and the first r
_CONTRADICTS = 0.02  # between two densities


@dataclass(frozen=True)
class Reading:
    curve: Curve
    table: RawTable
    choice: Choice
    provenance: Provenance = _NO_FILE

    def usable(self) -> Curve:
        """The curve, unless the file itself says that it holds something else."""
        if self.table.objection:
            raise InputError(f"{self.curve.name} {self.table.objection}")
        return self.curve


def read_curve(path: str, quantity: str, options: Input, system: System) -> Reading:
    """The column of "g", "nnd" or "P" in a file. What `options` and `system` state overrides the file."""
    with open_source(path) as source:
        table = read_table(source, options)
    reading = interpret(table, source.name, quantity, options, system)
    return replace(reading, provenance=source.provenance(reading.curve.warnings))


@np.errstate(over="ignore", invalid="ignore")  # columns that are not chosen may hold anything
def interpret(table: RawTable, name: str, quantity: str, options: Input, system: System) -> Reading:
    given = {
        key
        for part in (options, system)
        for key in Stated._fields
        if getattr(part, key, None) not in (None, "auto")
    }
    file = stated(table.metadata, name, given)
    choice = choose(table, quantity, options, name)
    curve, rows = ordered_rows(table, choice, name)
    warnings = [*table.warnings, *choice.warnings, *curve.warnings]

    sampling = options.sampling if options.sampling != "auto" else file.sampling or table.sampling
    edges = _bin_edges(curve.r)
    if sampling == "bins" or (sampling is None and _are_bin_centres(curve.r)):
        curve = replace(curve, edges=edges)
    curve = _with_state(curve, table, choice, rows, file, system, warnings)

    zeroed, negative = without_negatives(curve)
    blocks = None if curve.blocks is None else np.where(zeroed, 0.0, curve.blocks)
    error = curve.error if blocks is None else blocks.std(axis=0, ddof=1) / np.sqrt(len(blocks))
    error = None if error is None else np.where(zeroed, 0.0, error)
    curve = replace(curve, values=np.where(zeroed, 0.0, curve.values), error=error, blocks=blocks)
    curve = _with_jumps(curve, file.jumps if options.jumps is None else options.jumps, warnings)

    warnings += negative
    if quantity == "g":
        warnings += _normalisation_warnings(curve)
    if table.objection:
        warnings.append(f"{name} {table.objection}")
    return Reading(replace(curve, warnings=tuple(warnings)), table, choice)


def _normalisation_warnings(g: Curve) -> list[str]:
    if objection := g.not_normalised():
        return [objection]
    if abs(g.tail - 1) <= _FAR_FROM_ONE:
        return []
    return [
        f"{g.name}: the tail of g is near {g.tail:.3g}, far from 1. Unless the table is just short, "
        "check its normalisation, the dimension and the column."
    ]


def _even_step(r: Array) -> float | None:
    """The spacing, if it is even but for the rounding of r."""
    step = (r[-1] - r[0]) / (len(r) - 1)
    return float(step) if np.abs(r - r[0] - step * np.arange(len(r))).max() < _UNEVEN * step else None


def _are_bin_centres(r: Array) -> bool:
    step = _even_step(r)
    return step is not None and abs(r[0] / step % 1 - 0.5) < _OFF_CENTRE


def _bin_edges(r: Array) -> Array:
    step = _even_step(r)
    if step is None:
        edges = np.concatenate([[1.5 * r[0] - 0.5 * r[1]], (r[1:] + r[:-1]) / 2, [1.5 * r[-1] - 0.5 * r[-2]]])
    elif _are_bin_centres(r):
        index = np.floor(r[0] / step) + np.arange(len(r) + 1)
        edges = index * (r @ (index[1:] - 0.5) / np.sum((index[1:] - 0.5) ** 2))
    else:
        edges = r[0] + step * (np.arange(len(r) + 1) - 0.5)
    return without_rounding_noise(np.maximum(edges, 0.0))


def _with_state(
    curve: Curve,
    table: RawTable,
    choice: Choice,
    rows: Array,
    file: Stated,
    system: System,
    warnings: list[str],
) -> Curve:
    """The curve with its dimension, density and range; in 1D, LAMMPS's g is replaced by that from n(r)."""
    dimension, density = file.dimension or table.dimension, file.density
    edges = _bin_edges(curve.r) if curve.edges is None else curve.edges
    count = None if choice.coordination is None else table.data[rows, choice.coordination]
    from_count = False
    if count is not None and np.isfinite(count).all():
        fit = coordination.normalisation(edges, curve.values, count)
        on_line = coordination.line_density(edges, count) if table.format == "lammps" else None
        from_count = table.format == "lammps" and (system.dimension or (1 if on_line else None)) == 1
        if from_count and on_line:
            fit = coordination.Normalisation(1, on_line)
        if fit and not file.dimension:
            dimension = fit.dimension
        if fit and not density and fit.dimension == (system.dimension or dimension):
            density = fit.density
            if not (system.density or system.eta):
                how = "estimated from the slope of" if from_count else "taken from"
                warnings.append(
                    f"{curve.name}: dimension {fit.dimension} and density {density:g} were {how} the coordination "
                    "column; in a mixture that is the partial density."
                )
    elif table.dimension and not (system.dimension or file.dimension):
        warnings.append(f"{curve.name} is taken as {dimension}D, as {_WRITERS[table.format]} output is.")

    if system.dimension and dimension and system.dimension != dimension and table.format != "vmd":
        warnings.append(
            f"The dimension is given as {system.dimension}, but {curve.name} implies {dimension}."
        )
    if not (system.dimension or dimension):
        warnings.append(
            f"Nothing fixes the dimension of {curve.name}, so 1 is assumed. "
            "Most files are 3D: if this one is, set --dimension or system.dimension."
        )
    dimension, d = system.dimension or dimension or 1, system.d or file.d
    given = system.eta / eta_per_density(d, dimension) if system.eta and d else system.density
    if given and density and abs(given / density - 1) > _CONTRADICTS:
        warnings.append(
            f"The density is given as {given:g}, which contradicts the {density:g} of {curve.name}."
        )
    curve = replace(curve, dimension=dimension, density=given or density, d=d)
    if from_count and count is not None and curve.density:
        warnings.append(
            f"{curve.name}: in 1D, g is taken from the coordination column, not from LAMMPS's own g."
        )
        counts = None if table.groups is None else table.groups[:, rows, choice.coordination]
        blocks = None if counts is None else coordination.line_g(edges, counts, curve.density)
        curve = replace(curve, values=coordination.line_g(edges, count, curve.density), blocks=blocks)
    return curve


def _with_jumps(curve: Curve, declared: tuple[float, ...] | None, warnings: list[str]) -> Curve:
    jumps, known = set(curve.jumps if declared is None else declared), True
    if declared is None:
        found = set(find_jumps(curve.r, curve.values, curve.edges)) - jumps
        jumps, known = jumps | found, not found or curve.edges is not None
        if not known:
            warnings.append(
                f"{curve.name} jumps between two rows; each jump was put at the row after it, r = "
                f"{', '.join(f'{radius:g}' for radius in sorted(found)[:8])}. If you know the exact radii, "
                "set --jumps or input.jumps."
            )
    start = float(curve.r[0] if curve.edges is None else curve.edges[0])
    late = start > (1.01 * (curve.r[1] - curve.r[0]) if curve.edges is None else 0.0)
    if late and curve.values[0] > 0 and not any(radius <= start for radius in jumps):
        jumps.add(start)
        warnings.append(
            f"{curve.name} starts at r = {start:g} with {curve.values[0]:g}; below that, 0 is assumed."
        )
    ordered = tuple(sorted(jumps))
    if curve.edges is None:
        values = with_right_limits(curve.r, curve.values, ordered)
        blocks = None if curve.blocks is None else curve.blocks + (values - curve.values)
        curve = replace(curve, values=values, blocks=blocks)
    return replace(curve, jumps=ordered, jumps_known=known)
