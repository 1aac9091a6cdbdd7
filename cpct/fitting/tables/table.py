"""The way from a file, or from a mapping of columns, to its measurements."""

from collections.abc import Iterator
from dataclasses import replace

from cpct.errors import InputError, Remark, abridge, suggest
from cpct.fitting.tables.columns import Choices, Columns, columns_of
from cpct.fitting.tables.doubts import doubts
from cpct.fitting.tables.layout import Table, table_of
from cpct.fitting.tables.mappings import MAPPING_NAME
from cpct.fitting.tables.sheets import Sheet, sheets_of
from cpct.fitting.tables.sweeps import is_a_sweep, read_sweep
from cpct.fitting.tables.values import QUANTITIES, Reading, read_values
from cpct.machine import limits
from cpct.machine.source import Provenance, Source
from cpct.model.measures import MEASURES
from cpct.readers.text.columns import about_the_unused, labels

_OPTIONS = "--loading-column, --column and --error-column"


def read_measurements(table: str | Sheet, choices: Choices) -> tuple[Reading, Provenance | None]:
    """Read a table of conductivity against filler loading from a file, or from rows of text that are in memory.

    `table` is the file's path ("-" for standard input), or the `Sheet` made from a dict or a DataFrame. Returns the
    measurements with their units and remarks, and the file's path and checksum, which are None for a `Sheet`. Raises
    `InputError` if the table, or one of the user's options in `choices`, cannot be used.
    """
    _check_word("--quantity", choices.quantity, QUANTITIES)
    _check_word("--measure", choices.measure, tuple(MEASURES))
    if isinstance(table, Sheet):
        if choices.sheet is not None:
            raise InputError("The table is a mapping of columns, which has no sheets. Leave out `sheet`.")
        return _read_sheet(table, MAPPING_NAME, choices, has_other_sheets=False), None
    with Source(table) as source:
        sheets = sheets_of(source)
    sheet = _chosen_sheet(sheets, source.name, choices)
    name = source.name if sheet.title is None else f"{source.name}, sheet '{sheet.title}'"
    return _read_sheet(sheet, name, choices, has_other_sheets=len(sheets) > 1), source.provenance()


def _read_sheet(sheet: Sheet, name: str, choices: Choices, has_other_sheets: bool) -> Reading:
    """Read the measurements in one sheet, with the notes and warnings on it. `name` is what messages call the sheet."""
    limits.MEASURED_ROWS.check(len(sheet.rows), name, "Average the repeats, or keep fewer loadings.")
    if is_a_sweep(sheet):
        return read_sweep(sheet, name, choices)
    table = table_of(sheet, name)
    columns = columns_of(table, choices)
    reading = read_values(table, columns, choices)
    notes = [*_about_the_columns(table, columns, reading), *reading.notes]
    if has_other_sheets:
        notes.insert(0, Remark("sheet-chosen", f"The sheet '{sheet.title}' is read; --sheet names another."))
    warnings = [
        *reading.warnings,
        *_about_the_hidden(sheet, table, columns),
        *doubts(table, columns, reading, choices),
    ]
    return replace(reading, notes=notes, warnings=warnings)


def _check_word(option: str, word: str | None, known: tuple[str, ...]) -> None:
    """Raise `InputError` if an option is given, and its value is none of the known words."""
    if word is not None and word not in known:
        raise InputError(f"{option} '{word}' is not known. Choose from: {', '.join(known)}.")


def _chosen_sheet(sheets: list[Sheet], name: str, choices: Choices) -> Sheet:
    """The sheet to read: the one that --sheet names, or else the visible one most like a table of measurements.

    Raises `InputError` if several are equally likely.
    """
    if not sheets:
        raise InputError(f"{name} has no sheet with cells. Save the table in it again.")
    if choices.sheet is not None:
        return _sheet_named(sheets, name, choices.sheet)
    sheets = [sheet for sheet in sheets if sheet.rows and not sheet.is_hidden] or sheets[:1]
    if len(sheets) == 1:
        return sheets[0]
    ranks = [_likeness(sheet) for sheet in sheets]
    best = [sheet for sheet, rank in zip(sheets, ranks, strict=True) if rank == max(ranks)]
    if len(best) > 1:
        titles = abridge([f"'{sheet.title}'" for sheet in best])
        raise InputError(
            f"{name} has several sheets that may hold the table: {titles}. Name one with --sheet."
        )
    return best[0]


def _sheet_named(sheets: list[Sheet], name: str, wanted: str) -> Sheet:
    """The workbook's sheet with this title, in any letter case, or with this number from 1."""
    if sheets[0].title is None:
        raise InputError(f"{name} is a text file, which has no sheets. Leave out --sheet.")
    titles = {str(sheet.title): sheet for sheet in sheets}
    by_number = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
    known = by_number | {title.lower(): sheet for title, sheet in titles.items()}
    if wanted.lower() not in known:
        raise InputError(f"{name} has no sheet '{wanted}'. {suggest(wanted, titles)}")
    return known[wanted.lower()]


def _likeness(sheet: Sheet) -> int:
    """Score how much a worksheet looks like a table of conductivity against filler loading, from 0 to 3.

    It gets 0 without a table of numbers and 1 with one. It gets 1 more if a heading names a loading, and 1 more if one
    names a conductivity or resistivity.
    """
    try:
        table = table_of(sheet, "")
    except InputError:
        return 0
    return 1 + len({table.heading(column).role for column in table.numeric} & {"loading", "value"})


def _about_the_hidden(sheet: Sheet, table: Table, columns: Columns) -> Iterator[Remark]:
    """Yield warnings about a workbook's hidden rows, which were left out, and about hidden columns that were read."""
    if sheet.hidden_lines:
        yield Remark(
            "hidden-rows",
            f"The rows {abridge(list(map(str, sheet.hidden_lines)))} are hidden or struck out, and were left out. "
            "To fit them, show them again.",
        )
    if not table.is_transposed and (hidden := sorted(sheet.hidden_columns.intersection(columns.used))):
        yield Remark(
            "hidden-column-read",
            f"The hidden {labels(table.titles, hidden)} was read. To choose other columns, see {_OPTIONS}.",
        )


def _about_the_columns(table: Table, columns: Columns, reading: Reading) -> list[Remark]:
    """The notes that say which columns were read for what, which were not used, and if the table was transposed."""
    roles = {
        "the loading": [columns.loading],
        f"the {reading.quantity}": columns.values,
        "its error": columns.errors,
        "units": sorted(set(columns.units.values())),
    }
    parts = [f"{role} from {labels(table.titles, chosen)}" for role, chosen in roles.items() if chosen]
    notes = [Remark("columns-read", f"Read: {'; '.join(parts)}.")]
    notes += about_the_unused(table.titles, columns.unused(table), _OPTIONS)
    if table.is_transposed:
        notes.append(
            Remark(
                "table-transposed",
                "The table runs from left to right, so a line in these messages is one of its columns.",
            )
        )
    return notes
