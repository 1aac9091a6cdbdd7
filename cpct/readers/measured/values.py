"""From the chosen columns to conductivities, with a word on every cell that is passed over."""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cpct.errors import InputError
from cpct.model.measurements import MEASURES, Measure, Measurements
from cpct.readers.measured.cells import Cell, cell_of, decimal_mark
from cpct.readers.measured.columns import Choices, Columns
from cpct.readers.measured.headings import Heading, Quantity, Unit, is_number, measure_of, unit_of
from cpct.readers.measured.layout import Table
from cpct.readers.measured.sheets import Row

QUANTITIES = tuple(
    f"{prefix}{name}" for prefix in ("", "log10-", "ln-") for name in ("conductivity", "resistivity")
)
_LN_OF_BASE = {"log10": math.log(10), "ln": 1.0}
_LARGEST = 1e305  # and its inverse the smallest value that leaves room to calculate
_LOADINGS = (1e-30, 1e30)  # besides 0, in any unit
_WORST_ERROR = 1e3  # relative; a larger one counts as this, so that no weight underflows
_NEGATIVE_NOISE = 0.1  # a negative conductivity beyond this share of the largest is no noise about 0
_GARBLED = re.compile(r"[-+\u2212<>~=(\[$€£' ]*[.,]?\d|\w\d*[.,]\d|.*\d[eE][-+]\d")
_SUM = re.compile(r"(?i)((grand )?total|summe|sum|mean|average|avg|mittelwert|median|std?(ev|dev)?|sd):?")
_MERGED = 1 / 3  # if at least this share of the rows has no loading, those repeat the one above


class Skipped(NamedTuple):
    line: int
    loading: float | None
    reason: str


@dataclass(frozen=True)
class Reading:
    data: Measurements
    measure: Measure
    quantity: str  # what the table holds; one of `QUANTITIES`
    unit: Unit | None  # of the conductivities in `data`
    skipped: list[Skipped]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    box_dependent: frozenset[int] = frozenset()  # the lines of a sweep that warn of their box


def read_values(table: Table, columns: Columns, choices: Choices) -> Reading:
    used = [columns.loading, *columns.values, *columns.errors]
    mark = decimal_mark(row.cell(column) for row in table.rows for column in used)
    cells = {column: [_cell(table, row, column, mark, columns) for row in table.rows] for column in used}
    notes: list[str] = []
    loadings = _loadings(table, columns, cells, notes)
    measure = _measure(table, columns.loading, cells[columns.loading], choices, notes)
    heading = _heading(table, columns, cells, choices)
    sums = _sum_rows(table)
    entries, skipped = [], []
    for index, (row, loading) in enumerate(zip(table.rows, loadings, strict=True)):
        place = f"{table.name}, line {row.line}"
        values = _values_of_a_row(table, columns, {column: cells[column][index] for column in used}, heading)
        found = [_conductivity(cell, heading, place) for cell in values]
        usable = [entry for entry in found if entry]
        if sums[index]:
            skipped.append(Skipped(row.line, None, "a total or a mean of other rows"))
        elif loading is not None and usable:
            entries += [(row.line, loading, *entry) for entry in usable]
        elif found or loading is not None:
            reason = "no loading" if loading is None else "only a lower limit" if found else "no value"
            skipped.append(Skipped(row.line, loading, reason))
    if not entries:
        raise InputError(f"{table.name} has no row with both a loading and a value. Check the columns.")
    data = Measurements(*map(np.array, zip(*entries, strict=True)))
    warnings = _check_signs(data, table.name)
    data.conductivity[data.conductivity < 0] = 0.0
    quantity = "-".join(filter(None, (heading.logarithm, heading.quantity or "conductivity")))
    if not heading.quantity:
        notes.append(
            "The table does not name its quantity, so it is taken for a conductivity; see --quantity."
        )
    return Reading(data, measure, quantity, heading.unit, skipped, notes, warnings)


def _values_of_a_row(
    table: Table, columns: Columns, cells: dict[int, Cell | None], heading: Heading
) -> Iterator[Cell]:
    """Those that are filled, each with the error that its column of errors states."""
    for place, column in enumerate(columns.values):
        if cell := cells[column]:
            if columns.errors:
                stated = columns.errors[place]
                cell = _with_error(cell, cells[stated], table.heading(stated), heading)
            yield cell


def _sum_rows(table: Table) -> list[bool]:
    """Which rows sum up others. If all are labelled so, they are the data."""
    labelled = [any(map(_SUM.fullmatch, row.cells)) for row in table.rows]
    return [is_labelled and not all(labelled) for is_labelled in labelled]


def _cell(table: Table, row: Row, column: int, mark: str, columns: Columns) -> Cell | None:
    """None for an empty cell and for words. What starts like a number must be one."""
    text = row.cell(column)
    place = f"{table.name}, line {row.line}: '{text[:40]}' in {table.label(column)}"
    if not is_number(text):
        is_a_row = any(is_number(row.cell(other)) for other in (columns.loading, *columns.values))
        if is_a_row and _GARBLED.match(text[:100]):
            raise InputError(f"{place} is not a number. Correct it, or empty the cell.")
        return None
    cell = cell_of(text, mark)
    if cell and cell.is_ambiguous:
        raise InputError(
            f"{place} may have a decimal mark or one between thousands. Write the table with one kind of decimal "
            "mark, and none between thousands."
        )
    return cell


def _loadings(
    table: Table, columns: Columns, cells: dict[int, list[Cell | None]], notes: list[str]
) -> list[float | None]:
    if table.heading(columns.loading).logarithm:
        raise InputError(
            f"{table.name}: {table.label(columns.loading)} is a logarithm. Name the column of the loading itself "
            "with --loading-column."
        )
    loadings: list[float | None] = []
    for row, cell in zip(table.rows, cells[columns.loading], strict=True):
        if cell and (cell.bound or not (cell.value == 0 or _LOADINGS[0] < cell.value < _LOADINGS[1])):
            raise InputError(
                f"{table.name}, line {row.line}: '{row.cell(columns.loading)[:40]}' cannot be a loading. Correct it, "
                "or name the right column with --loading-column."
            )
        loadings.append(cell.value if cell else None)
    blank = [
        index
        for index, row in enumerate(table.rows)
        if index and not row.cell(columns.loading) and cells[columns.values[0]][index]
    ]
    if len(blank) >= _MERGED * len(loadings):
        notes.append("The rows without a loading are taken for repeats of the row above them.")
        for index in blank:
            loadings[index] = loadings[index - 1]
    return loadings


def _one_unit(table: Table, column: int, units: Collection[object]) -> None:
    if len(units) > 1:
        raise InputError(
            f"{table.name}: the cells of {table.label(column)} differ in their unit. Use one for all."
        )


def _measure(
    table: Table, column: int, cells: list[Cell | None], choices: Choices, notes: list[str]
) -> Measure:
    """From the option, or else from the heading and the cells."""
    filled = [cell for cell in cells if cell and cell.value]
    in_cells = {measure_of(cell.unit) for cell in filled}
    stated = table.heading(column).measure
    # A bare 0.5 beside 1% may be 50%, unless the heading says per cent.
    _one_unit(table, column, {each.per_cent or stated.per_cent for each in in_cells})
    _one_unit(table, column, {each.basis for each in (stated, *in_cells)} - {None})
    basis = next((each.basis for each in (stated, *in_cells) if each.basis), None)
    per_cent = any(each.per_cent for each in in_cells) or stated.per_cent
    measure = Measure("phr") if basis == "phr" else Measure(basis, per_cent)
    largest = max((cell.value for cell in filled), default=0.0)
    if choices.measure:
        if measure.name not in (None, choices.measure):
            notes.append(f"The table says {measure.name}; --measure {choices.measure} overrules that.")
        measure = MEASURES[choices.measure]
    elif largest > 1 and basis != "phr" and not per_cent and (basis or per_cent is False):
        notes.append(f"The loadings reach {largest:g}, so they are taken for per cent; see --measure.")
        measure = Measure(basis, True)
    if measure.basis in ("weight", "volume") and measure.share(largest) > 1:
        raise InputError(
            f"{table.name}: a loading of {largest:g} is more than the whole, as {measure.name}. Correct it, or "
            "--measure or --loading-column."
        )
    return measure


def _heading(
    table: Table, columns: Columns, cells: dict[int, list[Cell | None]], choices: Choices
) -> Heading:
    """That of the values, with what their cells and the option add."""
    first = columns.values[0]
    heading = table.heading(first)
    units: set[tuple[Quantity | None, Unit | None]] = {
        (each.quantity, each.unit) for each in map(table.heading, columns.values) if each.unit
    }
    if len(units) > 1:
        raise InputError(f"{table.name}: the columns of values differ in their unit. Name one with --column.")
    units |= {
        unit_of(cell.unit)
        for column in columns.values
        for cell in cells[column]
        if cell and cell.unit and not (cell.unit == "%" and cell.error >= 0)
    }
    _one_unit(table, first, units)
    for quantity, unit in units:
        heading = heading._replace(quantity=quantity, unit=unit)
    if not choices.quantity:
        return heading
    logarithm, _, name = choices.quantity.rpartition("-")
    return heading._replace(
        quantity="resistivity" if name == "resistivity" else "conductivity",
        unit=heading.unit if name == heading.quantity else None,
        logarithm="log10" if logarithm == "log10" else "ln" if logarithm else heading.logarithm,
    )


def _with_error(cell: Cell, error: Cell | None, own: Heading, of_values: Heading) -> Cell:
    """With its error in its own unit."""
    if not error:
        return cell
    size = abs(error.value)
    is_per_cent = "%" in error.unit or own.measure.per_cent
    if is_per_cent or own.is_relative:
        return cell._replace(error=size * (1 if is_per_cent else 100), unit="%")
    if own.unit and of_values.unit and not of_values.logarithm:
        decades = own.unit.decades - of_values.unit.decades
        size *= 10.0 ** (-decades if of_values.quantity == "resistivity" else decades)
    return cell._replace(error=size)


def _conductivity(cell: Cell, heading: Heading, place: str) -> tuple[float, float, bool] | None:
    """σ, its error, and whether it is an upper limit. None if σ is only known to be above something."""
    value, is_inverse = cell.value, heading.quantity == "resistivity"
    relative = cell.error / abs(value) if value else math.nan
    if heading.logarithm:
        scale = _LN_OF_BASE[heading.logarithm]
        if math.isfinite(value) and abs(scale * value) > math.log(_LARGEST):
            raise InputError(f"{place}: {value:g} is too large for a logarithm. Correct it, or the heading.")
        value, relative = math.exp(scale * value), scale * cell.error
    if cell.unit == "%":
        relative = cell.error / 100
    if is_inverse:
        if value <= 0:
            raise InputError(
                f"{place}: a resistivity of {value:g} cannot be used. Empty the cell if nothing was measured; for "
                "logarithms, give --quantity log10-resistivity."
            )
        value = 1 / value
    if abs(value) > _LARGEST:
        raise InputError(
            f"{place}: the conductivity is infinite, or too large to calculate with. Correct it."
        )
    if cell.bound == ("<" if is_inverse else ">"):
        return None
    return value, min(relative, _WORST_ERROR) * abs(value), bool(cell.bound)


def _check_signs(data: Measurements, name: str) -> list[str]:
    """An instrument at its limit gives small values of either sign. Returns the warnings."""
    lowest = int(np.argmin(data.conductivity))
    value, line = data.conductivity[lowest], data.line[lowest]
    if value >= 0:
        return []
    if -value > _NEGATIVE_NOISE * data.conductivity.max():
        raise InputError(
            f"{name}, line {line}: a conductivity of {value:g} cannot be used. Correct it; for logarithms, give "
            "--quantity log10-conductivity."
        )
    return [f"Negative conductivities, as in line {line}, are taken for 0: too small to be measured."]
