"""Read the loading of each row, and the measure in which it is given, such as wt%."""

import math
import re

from cpct.errors import InputError
from cpct.fitting.tables.headings import measure_of, share_of
from cpct.fitting.tables.layout import Table
from cpct.model.measures import MEASURES, Measure
from cpct.model.units import size_in
from cpct.readers.remarks import Remarks
from cpct.readers.text.cells import Cell

_RANGE = (1e-30, 1e30)  # the bounds on a loading other than 0, in any unit
# A loading of 0 that was traced from a figure may land below 0, by up to this share of the largest loading.
_TRACED_ZERO = 0.02
_MERGED = 1 / 3  # if at least this share of the rows has no loading, those repeat the one above


def read_loadings(
    table: Table,
    column: int,
    cells: list[Cell | None],
    has_value: list[bool],
    option: str | None,
    remarks: Remarks,
) -> tuple[list[float | None], Measure]:
    """Read the filler loading of each row of a table, and work out its unit, such as wt% or a volume fraction.

    Returns the loadings, with None for a row that has none, and their unit as a `Measure`. A factor in the heading,
    such as ×10^-3, has been applied unless it is ambiguous. `cells` are the parsed cells of the column, `has_value`
    tells which rows hold a conductivity, and `option` is the unit that the user gave with --measure, if any. Notes and
    warnings are added to `remarks`.
    """
    heading = table.heading(column)
    if heading.logarithm:
        raise InputError(
            f"{table.name}: {table.label(column)} is a logarithm. Name the column of the loading itself with "
            "--loading-column."
        )
    loadings = _numbers(table, column, cells, remarks)
    blank = [
        index for index, row in enumerate(table.rows) if index and not row.cell(column) and has_value[index]
    ]
    if len(blank) >= _MERGED * len(loadings):
        remarks.note(
            "loading-carried-down", "The rows without a loading are taken for repeats of the row above them."
        )
        for index in blank:
            loadings[index] = loadings[index - 1]

    measure, share = _stated_measure(table, column, cells)
    if option and not share and measure.name not in (None, option):
        remarks.note(
            "measure-overruled", f"The table says {measure.name}; --measure {option} overrules that."
        )
    measure = MEASURES[option] if option else measure
    largest = max(filter(None, loadings), default=0.0)
    scale = (share or 1.0) * (100 if share and measure.per_cent else 1)
    factor = _factor(heading.factor, scale * largest, measure)
    if factor is None and not option:
        remarks.warn(
            "factor-not-applied",
            f"The factor '{heading.factor}' of {table.label(column)} may be meant either way, and was not applied, so "
            "the threshold is in the unit of the bare numbers. --measure says what those are.",
        )
        measure = Measure()
    scale *= factor or 1.0
    if scale != 1:
        unit = measure.unit or ("a fraction" if share or measure.per_cent is False else "the bare number")
        remarks.note(
            "loadings-scaled",
            f"As {table.label(column)} says, the loadings are multiplied by {scale:g}, and given as {unit}.",
        )
    loadings = (
        [loading and float(f"{scale * loading:.15g}") for loading in loadings] if scale != 1 else loadings
    )
    return loadings, _checked(
        measure, scale * largest, is_settled=bool(option), name=table.name, remarks=remarks
    )


def _numbers(table: Table, column: int, cells: list[Cell | None], remarks: Remarks) -> list[float | None]:
    """The number in each cell of the loading's column; None where a cell holds none.

    A slightly negative number is taken for 0, with a warning. Raises `InputError` for one that cannot be a loading.
    """
    largest = max((cell.value for cell in cells if cell), default=0.0)
    loadings: list[float | None] = []
    for row, cell in zip(table.rows, cells, strict=True):
        if cell and -_TRACED_ZERO * largest < cell.value < 0:
            remarks.warn(
                "negative-loading",
                f"The loading {cell.value:g} in line {row.line} is taken for 0, as traced from a figure.",
            )
            cell = cell._replace(value=0.0)
        if cell and (cell.bound or not (cell.value == 0 or _RANGE[0] < cell.value < _RANGE[1])):
            raise InputError(
                f"{table.name}, line {row.line}: '{row.cell(column)[:40]}' cannot be a loading. Correct it, or name "
                "the right column with --loading-column."
            )
        loadings.append(cell.value if cell else None)
    return loadings


def _stated_measure(table: Table, column: int, cells: list[Cell | None]) -> tuple[Measure, float | None]:
    """Work out the unit of the filler loadings, such as wt%, from their column's heading and the units in its cells.

    Returns that unit as a `Measure`, and the factor that turns ppm, ppb or ‰ into a fraction; the factor is None for
    other units. Raises `InputError` if the cells differ in their unit.
    """
    heading = table.heading(column)
    units = {cell.unit for cell in cells if cell and cell.value}
    bases = {heading.measure.basis, *(measure_of(unit).basis for unit in units)} - {None}
    # A bare 0.5 beside 1% may be 50%, unless the heading says per cent.
    scales = {
        (measure_of(unit).per_cent, share_of(unit)) if unit else (heading.measure.per_cent, heading.share)
        for unit in units or [""]
    }
    if len(bases) > 1 or len(scales) > 1:
        raise InputError(
            f"{table.name}: the cells of {table.label(column)} differ in their unit. Use one for all."
        )
    basis = next(iter(bases), None)
    per_cent, share = scales.pop()
    return Measure("phr") if basis == "phr" else Measure(basis, False if share else per_cent), share


def _factor(written: str, largest: float, measure: Measure) -> float | None:
    """Interpret a power of ten `written` in the heading of the filler loadings, and return what to multiply them by.

    Both "φ (×10^-3)" and "φ × 10^3" head numbers that are 1,000 times the loading, and give 0.001. But the second could
    be meant the other way too. So it gives None, unless that reading would put the `largest` loading above 100%. Text
    that cannot be parsed gives None too, and no text gives 1.
    """
    if not written:
        return 1.0
    plain = re.sub(r"^[×*·/xX ]+|[×*·]$|,(?=000)", "", written).replace(",", ".").replace("**", "^")
    size = size_in(re.sub(r"^10(?=-)", "10^", re.sub("^[eE]", "1e", plain)), "1") or math.nan
    # Multiplying by a factor above 1 is ruled out only if that gives a loading of more than the whole.
    is_a_share = measure.basis in ("weight", "volume") or measure.per_cent is not None
    if size <= 1 or (is_a_share and measure.share(size * largest) > 1):
        return min(size, 1 / size)
    return None


def _checked(measure: Measure, largest: float, is_settled: bool, name: str, remarks: Remarks) -> Measure:
    """Check that the unit of the filler loadings suits the largest of them, and return the unit, corrected if need be.

    A fraction is at most 1, so larger "fractions" are taken for per cent, with a note, unless the user has set the unit
    (`is_settled`). Raises `InputError` for a loading above 100% by weight or by volume.
    """
    is_a_fraction = (
        measure.basis != "phr" and not measure.per_cent and (measure.basis or measure.per_cent is False)
    )
    if largest > 1 and is_a_fraction and not is_settled:
        remarks.note(
            "per-cent-assumed",
            f"The loadings reach {largest:g}, so they are taken for per cent; see --measure.",
        )
        measure = Measure(measure.basis, True)
    if measure.basis in ("weight", "volume") and measure.share(largest) > 1:
        raise InputError(
            f"{name}: a loading of {largest:g} is more than the whole, as {measure.name}. Correct it, or --measure or "
            "--loading-column."
        )
    return measure
