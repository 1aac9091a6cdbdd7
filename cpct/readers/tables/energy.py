"""Read a tabulated pair potential V(r) or external field φ(x)."""

import numpy as np

from cpct.config.sections import Input
from cpct.errors import InputError
from cpct.machine.source import Provenance, Source
from cpct.numerics import Array
from cpct.readers.remarks import Remarks
from cpct.readers.tables.columns import choose
from cpct.readers.tables.formats import read_table
from cpct.readers.tables.lengths import stated_in_a_table
from cpct.readers.tables.rows import refuse
from cpct.readers.text.headings import unit_in
from cpct.readers.units import NO_UNITS, RunUnits


def read_energy(
    path: str, radial: bool, units: RunUnits = NO_UNITS
) -> tuple[tuple[Array, Array], Provenance]:
    """Read a table of a pair potential or an external field.

    Returns the ascending positions with their energies, and a record of the file with any warnings. In a `radial` table
    the positions are distances. Its leading rows of +∞ are a hard core, and are left out. Two rows at one position,
    which describe a step in the energy, are both kept. Positions and energies are converted to `units`.
    """
    options = Input(format="table")
    with Source(path) as source:
        table = read_table(source, options)
    choice = choose(table, "energy", options, source.name)
    x = table.data[:, choice.r]
    energy = table.data[:, choice.value]
    remedy = "Correct or remove the row."
    refuse(table, source.name, choice.r, ~np.isfinite(x) | (radial & (x < 0)), "which is no distance", remedy)
    in_hard_core = radial & (energy == np.inf) & (x <= x[np.isfinite(energy)].min(initial=np.inf))
    refuse(
        table, source.name, choice.value, ~np.isfinite(energy) & ~in_hard_core, "which is not finite", remedy
    )
    x, energy = x[~in_hard_core], energy[~in_hard_core]
    if len(np.unique(x)) < 2:
        raise InputError(f"{source.name} needs at least two rows at different positions. Add rows.")
    if x[0] > x[-1]:  # in descending order, the two rows of a step are swapped too
        x, energy = x[::-1], energy[::-1]
    order = np.argsort(x, kind="stable")
    remarks = Remarks()
    x = x * units.length_factor(stated_in_a_table(table, choice.r), source.name, remarks)
    energy = energy * units.energy_factor(unit_in(table.title(choice.value)), source.name, remarks)
    warnings = (*table.warnings, *choice.warnings, *remarks.warnings)
    return (x[order], energy[order]), source.provenance(warnings, (*choice.notes, *remarks.notes))
