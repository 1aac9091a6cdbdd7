"""Turn the chosen columns of a table into conductivities, and record every row that is passed over."""

import collections
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cpct.errors import InputError, Remark
from cpct.fitting.measurements import Measurements
from cpct.fitting.tables.columns import Choices, Columns
from cpct.fitting.tables.headings import Heading, Unit, is_number, unit_of
from cpct.fitting.tables.layout import Table
from cpct.fitting.tables.loadings import read_loadings
from cpct.fitting.tables.sheets import FORMULA, Row
from cpct.model.measures import Measure
from cpct.numerics import Array
from cpct.readers.remarks import Remarks
from cpct.readers.text.cells import Cell, cell_of, decimal_mark
from cpct.readers.text.dialects import SUMMARY

QUANTITIES = tuple(
    f"{prefix}{name}" for prefix in ("", "log10-", "ln-") for name in ("conductivity", "resistivity")
)
_LN_OF_BASE = {"log10": math.log(10), "ln": 1.0}
_LARGEST = 1e305  # the largest value, and its inverse the smallest, that leaves room to calculate
_LOWEST_MEASURED = 1e-21  # a conductivity below this, in any usual unit, is beyond every instrument
_WORST_ERROR = 1e3  # a larger relative error counts as this, so that no weight underflows
_NEGATIVE_NOISE = 0.1  # a negative conductivity beyond this share of the largest is no noise about 0
# The start of a cell that was meant as a number.
_GARBLED = re.compile(r"[-+\u2212<>~=(\[$€£' ]*[.,]?\d|\w\d*[.,]\d|.*\d[eE][-+]\d")
_IN_BRACKETS = re.compile(r"[(\[](.*)[)\]]")
_COUNTED = re.compile(r"(?i)^(#|\w+s|nw|cnt)? ?(/|per )")  # as "wires/µm²" and "per µm²" begin
# The reasons for which a row is passed over.
_TOTAL = Remark("row-of-totals", "a total or a mean of other rows")
_NO_LOADING = Remark("row-without-loading", "no loading")
_NO_VALUE = Remark("row-without-value", "no value")
_LOWER_LIMIT = Remark("only-lower-limit", "only a lower limit")


class Skipped(NamedTuple):
    """A row of the table that is left out of the fit: its line, its loading if it has one, and the reason."""

    line: int
    loading: float | None
    reason: Remark  # a phrase for the summary, with the code of the note or warning that names such rows


@dataclass(frozen=True)
class Reading:
    """All that was read from a table: the measurements, their units, the rows passed over, and notes and warnings."""

    data: Measurements
    origins: Array  # the table's column from which each of the measurements comes
    measure: Measure  # of the loadings
    quantity: str  # what the table holds; one of `QUANTITIES`
    is_quantity_named: bool  # by the table or an option
    unit: Unit | None  # of the conductivities in `data`
    skipped: list[Skipped]
    notes: list[Remark] = field(default_factory=list)
    warnings: list[Remark] = field(default_factory=list)
    loading_title: str = ""  # the heading of the loadings, which may give the unit of a number density
    box_dependent: frozenset[int] = frozenset()  # the lines of a sweep that warn of their box

    @property
    def unit_in_title(self) -> str:
        """What stands in brackets in the heading of the loadings, if anything; "wires/µm²" becomes "1/µm²"."""
        bracket = _IN_BRACKETS.search(self.loading_title)
        return _COUNTED.sub("1/", bracket[1].strip()) if bracket else ""


def read_values(table: Table, columns: Columns, choices: Choices) -> Reading:
    """Read the loadings and the conductivities from the chosen columns of a table.

    Resistivities are inverted, logarithms undone, and all values brought to one unit. Raises `InputError` for a cell
    that cannot be used, or if no row has both a loading and a value.
    """
    mark = decimal_mark(row.cell(column) for row in table.rows for column in columns.used)
    cells = {
        column: [_cell(table, row, column, mark, columns) for row in table.rows] for column in columns.used
    }
    remarks = Remarks()
    has_value = [cell is not None for cell in cells[columns.values[0]]]
    loadings, measure = read_loadings(
        table, columns.loading, cells[columns.loading], has_value, choices.measure, remarks
    )
    heading = _heading(table, columns, cells, choices)
    # A row that sums up the others is labelled so. If all are, they are the data.
    is_a_total = [any(map(SUMMARY.fullmatch, row.cells)) for row in table.rows]
    entries = []
    skipped = []
    for index, (row, loading) in enumerate(zip(table.rows, loadings, strict=True)):
        row_cells = {column: cells[column][index] for column in columns.used}
        conductivities = {
            column: _conductivity(cell, heading, f"{table.name}, line {row.line}")
            for column, cell in _values_of_a_row(table, columns, row_cells, heading, remarks)
        }
        usable = [(column, row.line, loading, *entry) for column, entry in conductivities.items() if entry]
        if is_a_total[index] and not all(is_a_total):
            skipped.append(Skipped(row.line, None, _TOTAL))
        elif loading is not None and usable:
            entries += usable
        elif conductivities or loading is not None:
            reason = _NO_LOADING if loading is None else _LOWER_LIMIT if conductivities else _NO_VALUE
            skipped.append(Skipped(row.line, loading, reason))
    if not entries:
        raise InputError(f"{table.name} has no row with both a loading and a value. Check the columns.")
    origins, *arrays = map(np.array, zip(*entries, strict=True))
    data = Measurements(*arrays)
    _check_signs(data, table.name, remarks)
    data.conductivity[data.conductivity < 0] = 0.0
    quantity = "-".join(filter(None, (heading.logarithm, heading.quantity or "conductivity")))
    if not heading.quantity:
        remarks.note(
            "quantity-assumed",
            "The table does not name its quantity, so it is taken for a conductivity; see --quantity.",
        )
    if heading.logarithm == "log10" and not choices.quantity:
        is_too_low = data.conductivity[data.conductivity > 0].min(initial=1.0) < _LOWEST_MEASURED
        (remarks.warn if is_too_low else remarks.note)(
            "log-base-assumed",
            f"The logarithms are taken to be of base 10. For natural ones, give "
            f"--quantity ln-{heading.quantity or 'conductivity'}.",
        )
    is_named = bool(heading.quantity)
    title = table.titles[columns.loading]
    return Reading(
        data,
        origins,
        measure,
        quantity,
        is_named,
        heading.unit,
        skipped,
        remarks.notes,
        remarks.warnings,
        title,
    )


def _values_of_a_row(
    table: Table, columns: Columns, cells: dict[int, Cell | None], heading: Heading, remarks: Remarks
) -> Iterator[tuple[int, Cell]]:
    """Yield each conductivity or resistivity in one row of a table, as its column's index and its parsed cell.

    The cell is converted to the unit in `heading`, which all the values share, and gets the error bar from its column
    of errors, if there is one. A relative error is given in per cent, and the cell then has the unit "%".
    """
    for place, column in enumerate(columns.values):
        if not (cell := cells[column]):
            continue
        unit = unit_of(cell.unit)[1] or table.heading(column).unit
        size = _size_in(unit, heading, table, column)
        if size != 1 and heading.unit:
            remarks.note(
                "units-converted",
                f"The values differ in their unit, and were converted to {heading.unit.name}.",
            )
        cell = cell._replace(value=size * cell.value, error=cell.error * (1 if cell.unit == "%" else size))
        if columns.errors and (error := cells[columns.errors[place]]):
            error_heading = table.heading(columns.errors[place])
            is_per_cent = "%" in error.unit or error_heading.measure.per_cent
            if is_per_cent or error_heading.is_relative:
                cell = cell._replace(error=abs(error.value) * (1 if is_per_cent else 100), unit="%")
            else:
                unit = unit_of(error.unit)[1] or error_heading.unit or unit
                cell = cell._replace(
                    error=abs(error.value) * _size_in(unit, heading, table, columns.errors[place])
                )
        yield column, cell


def _size_in(unit: Unit | None, common: Heading, table: Table, column: int) -> float:
    """The factor that converts a value from `unit` to the common unit of all the values; 1 if either is unknown.

    Raises `InputError` if the units measure different things, or if the values are logarithms.
    """
    if unit is None or common.unit in (None, unit):
        return 1.0
    size = common.unit and unit.size_in(common.unit)
    if not size or common.logarithm:
        raise _in_several_units(table, column)
    return 1 / size if common.quantity == "resistivity" else size


def _in_several_units(table: Table, column: int) -> InputError:
    """The error for a column whose cells are in units that cannot be brought to one."""
    return InputError(
        f"{table.name}: the cells of {table.label(column)} differ in their unit. Use one for all."
    )


def _cell(table: Table, row: Row, column: int, mark: str, columns: Columns) -> Cell | None:
    """Parse the number in one cell, with its unit if a column of units gives one; None for an empty cell or words.

    `mark` is the table's decimal mark. Raises `InputError` for what starts like a number and is none, for an ambiguous
    decimal mark, and for a formula without a value.
    """
    text = row.cell(column)
    place = f"{table.name}, line {row.line}: '{text[:40]}' in {table.label(column)}"
    if text.startswith(FORMULA):
        raise InputError(
            f"{place} has no value yet. Open the workbook in a spreadsheet and save it, which calculates its formulas."
        )
    if column in columns.units and (bare := cell_of(text)) and not bare.unit:
        text = f"{text} {row.cell(columns.units[column])}"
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


def _heading(
    table: Table, columns: Columns, cells: dict[int, list[Cell | None]], choices: Choices
) -> Heading:
    """Work out whether a table's measured values are conductivities or resistivities, and in which unit.

    Returns the parsed heading of their first column, amended by the units in the cells and by --quantity. If the cells
    have several units, the commonest is taken. Raises `InputError` if those cannot be reconciled.
    """
    first = columns.values[0]
    units = collections.Counter(
        unit_of(cell.unit)
        if cell.unit and not (cell.unit == "%" and cell.error >= 0)
        else (stated.quantity, stated.unit)
        for column, stated in zip(columns.values, map(table.heading, columns.values), strict=True)
        for cell in cells[column]
        if cell and cell.value and math.isfinite(cell.value)
    )
    known = [pair for pair, _ in units.most_common() if pair[1]]
    # A bare number beside several units could be in any of them.
    if len({quantity for quantity, _ in known}) > 1 or 1 < len(known) < len(units):
        raise _in_several_units(table, first)
    heading = table.heading(first)
    if known and (heading.quantity, heading.unit) not in known:
        heading = heading._replace(quantity=known[0][0], unit=known[0][1])
    if not choices.quantity:
        return heading
    logarithm, _, name = choices.quantity.rpartition("-")
    return heading._replace(
        quantity="resistivity" if name == "resistivity" else "conductivity",
        unit=heading.unit if name == heading.quantity else None,
        logarithm="log10" if logarithm == "log10" else "ln" if logarithm else heading.logarithm,
    )


def _conductivity(cell: Cell, heading: Heading, place: str) -> tuple[float, float, bool] | None:
    """Convert a table's cell to a conductivity σ, undoing a logarithm and inverting a resistivity as its heading says.

    Returns σ, its error, and whether σ is only an upper limit. Returns None if the cell gives only a lower limit on σ,
    as ">5" does for a conductivity. `place` names the file and the line for the `InputError` that an unusable value
    raises.
    """
    value = cell.value
    is_inverse = heading.quantity == "resistivity"
    relative = cell.error / abs(value) if value else math.nan
    if heading.logarithm:
        scale = _LN_OF_BASE[heading.logarithm]
        if math.isfinite(value) and abs(scale * value) > math.log(_LARGEST):
            raise InputError(f"{place}: {value:g} is too large for a logarithm. Correct it, or the heading.")
        value = math.exp(scale * value)
        relative = scale * cell.error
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


def _check_signs(data: Measurements, name: str, remarks: Remarks) -> None:
    """Warn of small negative conductivities, and raise `InputError` for large ones.

    An instrument at its limit gives small values of either sign.
    """
    lowest = int(np.argmin(data.conductivity))
    value = data.conductivity[lowest]
    line = data.line[lowest]
    if value >= 0:
        return
    if -value > _NEGATIVE_NOISE * data.conductivity.max():
        raise InputError(
            f"{name}, line {line}: a conductivity of {value:g} cannot be used. Correct it; for logarithms, give "
            "--quantity log10-conductivity."
        )
    remarks.warn(
        "negative-conductivity",
        f"Negative conductivities, as in line {line}, are taken for 0: too small to be measured.",
    )
