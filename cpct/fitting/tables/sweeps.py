"""Read the sweep.csv of a sweep over the loading as a table of conductivities."""

from dataclasses import replace

from cpct.errors import InputError, Remark, abridge
from cpct.fitting.tables.columns import NO_ERRORS, Choices, columns_of
from cpct.fitting.tables.headings import is_number, unit_of
from cpct.fitting.tables.layout import Table
from cpct.fitting.tables.sheets import Row, Sheet
from cpct.fitting.tables.values import Reading, Skipped, read_values
from cpct.model.measures import SWEPT_LOADINGS, measure_of_key
from cpct.model.quantities import labelled
from cpct.model.units import SQUARE
from cpct.results.sweep_files import UNITS, units_in_a_cell

# The code of a run's warning that its conductivity depends on the box. The fit's warning of such points has it too.
BOX_WARNING = "conductivity-depends-on-box"
_UNFINISHED = Remark("sweep-point-unfinished", "the point failed or has not run")


def is_a_sweep(sheet: Sheet) -> bool:
    """Tell by its headings whether a table is a sweep.csv, the output of a series of runs by `cpct sweep`.

    Its first heading is then a dotted key of the config, and "status" and "message" are among the later ones.
    """
    names = sheet.rows[0].cells if sheet.rows else []
    return "status" in names[1:] and "message" in names and "." in names[0]


def read_sweep(sheet: Sheet, name: str, choices: Choices) -> Reading:
    """Read conductivity against filler loading from a sweep.csv, which has one row for each run of a parameter scan.

    The runs that failed or are still to be done are recorded as skipped. Raises `InputError` if no run has finished, if
    there is no conductivity, or if the loading is not the one parameter that varies.
    """
    names = sheet.rows[0].cells
    rows = sheet.rows[1:]
    status = names.index("status")
    finished = [row for row in rows if row.cell(status) == "ok"]
    if not finished:
        raise InputError(f"{name} holds no finished point of a sweep. Run `cpct sweep` first.")
    key = _swept_loading(names[:status], finished, name)
    values = choices.column or ("conductivity",)
    if not choices.column and "conductivity" not in names:
        raise InputError(
            f"{name} has no conductivity. Add [conduction] to the config, and run the sweep again."
        )
    loading = choices.loading_column or key
    error = f"{values[0]}_err"
    has_errors = error in names and len(values) == 1 and _has_numbers(finished, names.index(error))
    units = units_in_a_cell(finished[0].cell(names.index(UNITS))) if UNITS in names else {}
    quantity, unit = unit_of(_with_the_square(units.get(values[0], "")))
    choices = replace(
        choices,
        loading_column=loading,
        column=values,
        error_column=choices.error_column or (error if has_errors else NO_ERRORS),
        quantity=choices.quantity or quantity or "conductivity",
        measure=choices.measure or measure_of_key(loading),
    )
    table = Table(
        name, names, [column for column in range(len(names)) if _has_numbers(finished, column)], finished
    )
    reading = read_values(table, columns_of(table, choices), choices)
    failed = [
        Skipped(row.line, _loading(row, names.index(key)), _UNFINISHED)
        for row in rows
        if row.cell(status) != "ok"
    ]
    box_dependent = frozenset(row.line for row in finished if BOX_WARNING in _warning_codes(row, names))
    return replace(
        reading,
        unit=unit if choices.quantity == quantity else None,
        loading_title=labelled(loading, units.get(loading, "")),
        skipped=reading.skipped + failed,
        notes=[
            Remark("sweep-read", f"This is a sweep: {', '.join(values)} is fitted against {loading}."),
            *reading.notes,
        ],
        box_dependent=box_dependent,
    )


def _with_the_square(unit: str) -> str:
    """Spell the unit of a sweep's column as a lab's table would. A plain S or Ω is that of a sheet, in 2D."""
    return {"S": f"S*{SQUARE}", "Ω": f"Ω/{SQUARE}"}.get(unit, unit)


def _warning_codes(row: Row, names: list[str]) -> list[str]:
    """List the warnings, by their short codes, that one run of a parameter scan left in its row of sweep.csv.

    `names` are the headings of that file.
    """
    # A sweep that went on from an earlier release's points has the column, with nan in their rows.
    codes = row.cell(names.index("warning_codes")) if "warning_codes" in names else "nan"
    return _migrate_message_to_codes(row.cell(names.index("message"))) if codes == "nan" else codes.split()


def _migrate_message_to_codes(message: str) -> list[str]:
    """Derive a run's warning codes from its message, for a sweep.csv from a release that wrote no `warning_codes`.

    Only the one code that a fit needs is derived: that the conductivity depends on the simulation box. The text that is
    searched for is what those releases wrote, so it must stay as it is when the warning is reworded.
    """
    return [BOX_WARNING] if "conductivity depends on the box" in message.lower() else []


def _has_numbers(rows: list[Row], column: int) -> bool:
    """Whether any of the rows holds a number in this column."""
    return any(is_number(row.cell(column)) for row in rows)


def _loading(row: Row, column: int) -> float | None:
    """The loading in a row of a sweep; None if its cell holds no number."""
    try:
        return float(row.cell(column))
    except ValueError:
        return None


def _swept_loading(keys: list[str], rows: list[Row], name: str) -> str:
    """Find which of the config `keys` of a parameter scan sets the filler loading, such as system.volume_fraction.

    Raises `InputError` if none does, or if another key varies too among the `rows`, of which each is one run.
    """
    loadings = [key for key in keys if measure_of_key(key)]
    # In a blend, the loadings of other species may stand beside it with one value each.
    key = max(loadings, key=lambda key: len({row.cell(keys.index(key)) for row in rows}), default=None)
    if key is None:
        raise InputError(
            f"{name} is a sweep over {abridge(keys)}, and not over the loading. Sweep one of "
            f"{', '.join(SWEPT_LOADINGS)}, or the weight_fraction or volume_fraction of a species."
        )
    for column, other in enumerate(keys):
        if other != key and len(values := dict.fromkeys(row.cell(column) for row in rows)) > 1:
            raise InputError(
                f"{name} also sweeps {other} ({abridge(list(values), 4)}), so it holds several curves. Sweep the "
                f"loading alone, or fit a copy of the table that keeps the rows of one {other}."
            )
    return key
