"""The unit of length that a table states, and a curve in another unit."""

import contextlib
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from cpct.config.sections import Input
from cpct.machine.source import Source
from cpct.model.curve import Curve
from cpct.model.grid import without_rounding_noise
from cpct.readers.tables.columns import choose
from cpct.readers.tables.formats import read_table
from cpct.readers.tables.formats.arrays import read_archive
from cpct.readers.tables.names import WAVENUMBER
from cpct.readers.tables.raw import RawTable
from cpct.readers.text.headings import bare, unit_in
from cpct.readers.units import stated_in_a_comment, stated_in_a_heading

# The power of a length that the values of each kind of curve are; the others are pure numbers.
_POWERS = {"nnd": -1, "reduced": -2}


def stated_in_the_file(path: str, key: str, options: Input) -> str:
    """Read the table that a key such as "input.g" or "potential.file" names, and return its `stated_in_a_table`."""
    section, _, wanted = key.partition(".")
    with Source(path, with_checksum=False) as source:
        if key == "input.pair":
            return stated_by_cpct(read_archive(source)[1], "x")
        if section != "input":
            options = Input(format="table")
            wanted = "energy"
        table = read_table(source, options)
    return stated_in_a_table(table, choose(table, wanted, options, source.name).r)


def stated_in_a_table(table: RawTable, column: int) -> str:
    """The unit of length that a table states for its column of r or of k, in its own words; empty if it states none.

    The column's heading comes first, then the line of units of cpct's own files, the format, and the lines above.
    """
    heading = table.title(column)
    is_a_wavenumber = bool(WAVENUMBER.fullmatch(bare(heading))) or "1" in unit_in(heading)
    return (
        stated_in_a_heading(heading, is_a_wavenumber)
        or stated_by_cpct(table.metadata, heading)
        or table.length_unit
        or stated_in_a_comment(table.header)
    )


def stated_by_cpct(metadata: Mapping[str, Any], column: str) -> str:
    """The unit of a column by the entry `units` of a CSV or an NPZ that cpct wrote; empty if there is none."""
    units = metadata.get("units")
    if isinstance(units, str):
        with contextlib.suppress(ValueError, RecursionError):
            units = json.loads(units)
    return str(units.get(column) or "") if isinstance(units, dict) else ""


def factors_of(quantity: str, length_factor: float) -> tuple[float, float]:
    """The factors of the abscissa and of the values of a curve such as "g" or "nnd", if lengths grow by a factor."""
    of_the_abscissa = 1 / length_factor if quantity == "structure-factor" else length_factor
    return of_the_abscissa, length_factor ** _POWERS.get(quantity, 0)


def in_another_unit(curve: Curve, of_the_abscissa: float, of_the_values: float) -> Curve:
    """A curve as the file has it, which has no bins or density yet, multiplied by its `factors_of`."""
    if of_the_abscissa == 1:
        return curve
    return replace(
        curve.scaled(of_the_values),
        r=without_rounding_noise(curve.r * of_the_abscissa),
        jumps=tuple(float(f"{radius * of_the_abscissa:.13g}") for radius in curve.jumps),
    )
