"""The sweep.csv of a sweep over the loading, as a table of conductivities."""

from dataclasses import replace

from cpct.errors import InputError, abridge
from cpct.fitting.tables.columns import NO_ERRORS, Choices, columns_of
from cpct.fitting.tables.headings import is_number
from cpct.fitting.tables.layout import Table
from cpct.fitting.tables.sheets import Row, Sheet
from cpct.fitting.tables.values import Reading, Skipped, read_values
from cpct.model.conduction import DEPENDS_ON_THE_BOX
from cpct.model.measures import SWEPT_LOADINGS


def is_a_sweep(sheet: Sheet) -> bool:
    names = sheet.rows[0].cells if sheet.rows else []
    return "status" in names[1:] and "message" in names and "." in names[0]


def read_sweep(sheet: Sheet, name: str, choices: Choices) -> Reading:
    names, rows = sheet.rows[0].cells, sheet.rows[1:]
    status, message = names.index("status"), names.index("message")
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
    choices = replace(
        choices,
        loading_column=loading,
        column=values,
        error_column=choices.error_column or (error if has_errors else NO_ERRORS),
        quantity=choices.quantity or "conductivity",
        measure=choices.measure or SWEPT_LOADINGS.get(loading) or SWEPT_LOADINGS.get(f"system.{loading}"),
    )
    table = Table(
        name, names, [column for column in range(len(names)) if _has_numbers(finished, column)], finished
    )
    reading = read_values(table, columns_of(table, choices), choices)
    failed = [
        Skipped(row.line, _loading(row, names.index(key)), "the point failed or has not run")
        for row in rows
        if row.cell(status) != "ok"
    ]
    box_dependent = frozenset(row.line for row in finished if DEPENDS_ON_THE_BOX in row.cell(message).lower())
    return replace(
        reading,
        skipped=reading.skipped + failed,
        notes=[f"This is a sweep: {', '.join(values)} is fitted against {loading}.", *reading.notes],
        box_dependent=box_dependent,
    )


def _has_numbers(rows: list[Row], column: int) -> bool:
    return any(is_number(row.cell(column)) for row in rows)


def _loading(row: Row, column: int) -> float | None:
    try:
        return float(row.cell(column))
    except ValueError:
        return None


def _swept_loading(keys: list[str], rows: list[Row], name: str) -> str:
    key = next((key for key in keys if key in SWEPT_LOADINGS), None)
    if key is None:
        raise InputError(
            f"{name} is a sweep over {abridge(keys)}, and not over the loading. Sweep one of "
            f"{', '.join(SWEPT_LOADINGS)}."
        )
    for column, other in enumerate(keys):
        if other != key and len(values := dict.fromkeys(row.cell(column) for row in rows)) > 1:
            raise InputError(
                f"{name} also sweeps {other} ({abridge(list(values), 4)}), so it holds several curves. Sweep the "
                f"loading alone, or fit a copy of the table that keeps the rows of one {other}."
            )
    return key
