"""A tabulated potential V(r) or field φ(x)."""

import numpy as np

from cpct.config.sections import Input
from cpct.errors import InputError
from cpct.machine.source import Provenance, Source
from cpct.numerics import Array
from cpct.readers.tables.columns import choose
from cpct.readers.tables.formats import read_table
from cpct.readers.tables.rows import refuse


def read_energy(path: str, radial: bool) -> tuple[tuple[Array, Array], Provenance]:
    """The positions in order, with their energies.

    In a `radial` table positions are distances, and leading rows of +∞ are a hard core.
    """
    options = Input(format="table")
    with Source(path) as source:
        table = read_table(source, options)
    choice = choose(table, "energy", options, source.name)
    x, energy = table.data[:, choice.r], table.data[:, choice.value]
    remedy = "Correct or remove the row."
    refuse(table, source.name, choice.r, ~np.isfinite(x) | (radial & (x < 0)), "which is no distance", remedy)
    core = radial & (energy == np.inf) & (x <= x[np.isfinite(energy)].min(initial=np.inf))
    refuse(table, source.name, choice.value, ~np.isfinite(energy) & ~core, "which is not finite", remedy)
    x, energy = x[~core], energy[~core]
    if len(np.unique(x)) < 2:
        raise InputError(f"{source.name} needs at least two rows at different positions. Add rows.")
    if x[0] > x[-1]:  # in descending order, the two rows of a step are swapped too
        x, energy = x[::-1], energy[::-1]
    order = np.argsort(x, kind="stable")
    warnings = tuple(w.split("; choose")[0] + "." for w in (*table.warnings, *choice.warnings))
    return (x[order], energy[order]), source.provenance(warnings, choice.notes)
