"""Turn the numbers of a file into a `Curve`. This module calls the steps that give them a meaning, in their order."""

from dataclasses import dataclass, replace

import numpy as np

from cpct.config.sections import Input, System
from cpct.curves import conversions, lookalike, relatives, sense
from cpct.curves.jumps import with_jumps
from cpct.curves.resolution import smoothed
from cpct.curves.spacing import are_bin_centres, bin_edges
from cpct.curves.state import Given, Stated, Writer, with_state
from cpct.errors import InputError, Remark
from cpct.machine.source import Provenance, Source
from cpct.model.curve import Curve
from cpct.readers.remarks import Remarks
from cpct.readers.tables import lengths, quantities
from cpct.readers.tables.columns import Choice, choose
from cpct.readers.tables.formats import read_table
from cpct.readers.tables.metadata import KEYS, stated
from cpct.readers.tables.raw import RawTable
from cpct.readers.tables.rows import ordered, refuse_negatives, usable_rows
from cpct.readers.text.headings import unit_in
from cpct.readers.units import NO_UNITS, RunUnits, length_named

_NO_FILE = Provenance("", "")


@dataclass(frozen=True)
class Reading:
    """A curve that was read from a file, with the table and the choice of columns that it came from."""

    curve: Curve
    table: RawTable
    choice: Choice
    quantity: str  # what the file's column holds; in `curve`, h, G or S(k) has been converted to g
    notes: tuple[Remark, ...]
    length_unit: str | None  # of the curve, if the config has units or cpct wrote them into the file
    provenance: Provenance = _NO_FILE

    def usable(self) -> Curve:
        """Return the curve, or raise InputError if the file itself says that it holds something other than g(r)."""
        if self.table.objection:
            raise InputError(f"{self.curve.name} {self.table.objection}")
        return self.curve


def read_curve(
    path: str,
    wanted: str,
    options: Input,
    system: System,
    diameter: float | None = None,
    units: RunUnits = NO_UNITS,
) -> Reading:
    """Read a function of distance from a file in any supported format, and return it with the table that it came from.

    `wanted` is "g" (pair distribution), "nnd" (nearest-neighbour distribution) or "P" (pair connectedness). What
    `options` and `system` state overrides the file. `diameter` is that of the spheres whose volume fraction is
    system.eta, if it is not the connection range d. The curve is converted to `units`.
    """
    with Source(path) as source:
        table = read_table(source, options)
    has_block_keys = options.skip_blocks or options.blocks != "auto"
    if has_block_keys and table.blocks == 1 and (wanted == "g" or not options.g):
        unused = Remark(
            "unused-key",
            f"input.blocks and input.skip_blocks were not used: {source.name} holds one table, not blocks.",
        )
        table = replace(table, warnings=(*table.warnings, unused))
    reading = interpret(table, source.name, wanted, options, system, diameter, units)
    return replace(reading, provenance=source.provenance(reading.curve.warnings, reading.notes))


@np.errstate(all="ignore")  # columns that are not chosen may hold anything
def interpret(
    table: RawTable,
    name: str,
    wanted: str,
    options: Input,
    state: System,
    diameter: float | None = None,
    units: RunUnits = NO_UNITS,
) -> Reading:
    """Turn the raw numbers of a file into a checked function of distance, and return it with the columns that it used.

    `wanted` is "g" (pair distribution), "nnd" (nearest-neighbour distribution) or "P" (pair connectedness). The steps
    are: choose the columns, order the rows, convert to `units`, turn h(r), G(r) or S(k) into g, settle the dimension
    and the density, smooth coarse data, trim the ends, find the jumps, and check that a g makes physical sense. `name`
    is the table's name in messages. `diameter` is that of the spheres whose volume fraction is `state.eta`, if it is
    not the connection range d.
    """
    system = Given(state.dimension, state.density, state.eta, state.d, diameter)
    choice = choose(table, wanted, options, name)
    remarks = Remarks()
    stated_unit = lengths.stated_in_a_table(table, choice.r)
    factor = units.length_factor(stated_unit, name, remarks)
    r_unit = length_named(stated_unit) or units.length if units.length else unit_in(table.title(choice.r))
    file = _stated(table, choice, name, options, system, r_unit).in_another_unit(factor)
    rows, cut_short = usable_rows(table, choice, name)
    curve, n_of_r = ordered(table, choice, rows, name)
    curve = replace(
        curve, warnings=(*table.warnings, *choice.warnings, *remarks.warnings, *cut_short, *curve.warnings)
    )

    quantity = _quantity(curve, table, choice, options) if wanted == "g" else wanted
    if quantity == wanted:
        refuse_negatives(table, choice, rows, name)
    of_r, of_values = lengths.factors_of(quantity, factor)
    curve = lengths.in_another_unit(curve, of_r, of_values)
    n_of_r = n_of_r and lengths.in_another_unit(n_of_r, of_r, 1.0)
    if quantity == "structure-factor":
        curve = conversions.from_structure_factor(curve, file, system)
        least_jump = 0.0
    else:
        curve = _with_bins(
            curve, options.sampling if options.sampling != "auto" else file.sampling or table.sampling
        )
        if quantity == "reduced":
            curve = conversions.from_reduced(curve, file, system, is_stated=options.quantity != "auto")
        else:
            curve = relatives.g_from_h(curve) if quantity == "h" else curve
            writer = Writer(table.format, table.dimension, table.dimension_is_guess)
            curve = with_state(curve, n_of_r, writer, file, system)
        if quantity == "g" and not _is_called_g(table, choice, options):
            curve = lookalike.checked(curve, table.header)
        as_written = of_r * table.data[rows, choice.r], of_values * table.data[rows, choice.value]
        curve, least_jump = smoothed(curve, as_written if quantity == wanted else (curve.r, curve.values))

    curve = sense.trimmed(sense.without_negatives(curve), options, is_g=wanted == "g")
    if wanted == "g" and options.normalize:
        curve = conversions.normalized(
            curve, density_is_from_coordination=not (system.density or system.eta or file.density)
        )
    curve = with_jumps(curve, file.jumps if options.jumps is None else options.jumps, least_jump)
    if wanted == "g":
        curve = sense.checked(curve)
    if table.objection:
        curve = curve.noting(Remark("holds-other-quantity", f"{name} {table.objection}"))
    unit = units.length or length_named(lengths.stated_by_cpct(table.metadata, "r"))
    return Reading(curve, table, choice, quantity, (*choice.notes, *remarks.notes), unit)


def _stated(table: RawTable, choice: Choice, name: str, options: Input, system: Given, r_unit: str) -> Stated:
    """Parse the metadata, such as the density, that a file gives for the curve in the chosen column.

    If the file holds several tables one below the other, the metadata are those of the table with that column.
    """
    section = table.section_of(choice.value)
    overridden = {
        key for part in (options, system) for key in KEYS if getattr(part, key, None) not in (None, "auto")
    }
    metadata = section.metadata if section else table.metadata
    return stated(metadata, name, overridden, r_unit)


def _quantity(curve: Curve, table: RawTable, choice: Choice, options: Input) -> str:
    """Tell which form of the pair distribution the chosen column of a table holds.

    The result is "g", "h" for g − 1, "reduced" for G(r) = 4πρr(g − 1), or "structure-factor". The config's
    input.quantity decides or, if that is "auto", the headings and the shape of the curve do.
    """
    if options.quantity != "auto":
        return options.quantity
    section = table.section_of(choice.value)
    header = (
        section.label if section else table.header if len(choice.curves) <= 1 or not any(table.names) else ""
    )
    return quantities.identify(curve, table.title(choice.value), table.title(choice.r), header)


def _is_called_g(table: RawTable, choice: Choice, options: Input) -> bool:
    """Whether the config, the format or the file's own words say beyond doubt that the chosen column is a g(r)."""
    if options.quantity == "g" or table.format == "lammps":
        return True
    return quantities.says_g(table.title(choice.value), table.title(choice.r), table.header)


def _with_bins(curve: Curve, sampling: str | None) -> Curve:
    """Return the curve with bin edges added if its values are means over bins, and unchanged if they are point values.

    They are bin means if `sampling` is "bins", or if it is None and the r look like the centres of bins.
    """
    if sampling == "bins" or (sampling is None and are_bin_centres(curve.r)):
        return replace(curve, edges=bin_edges(curve.r))
    return curve
