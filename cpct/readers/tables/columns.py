"""Which column of a table is which."""

import re
from dataclasses import dataclass

import numpy as np

from cpct.config.sections import Input
from cpct.curves.relatives import oscillates_about_zero
from cpct.errors import InputError, abridge
from cpct.readers.tables import names as naming
from cpct.readers.tables.names import COORDINATION, ERROR, OTHER, QUANTITIES
from cpct.readers.tables.raw import RawTable
from cpct.readers.text.columns import (
    about_the_unused,
    chosen_column,
    columns_called,
    fitting,
    is_row_number,
    labels,
)
from cpct.readers.text.headings import bare, factor_in

_PARTIAL_G = re.compile(r"[gG](?![A-Za-z-])|g[A-Z]|(?i:rdf|gr[\W_]|gofr)")  # as g_OO is, and Ge-O is not
_NEVER_G = (
    COORDINATION,
    OTHER,
    QUANTITIES["nnd"],
    QUANTITIES["P"],
    QUANTITIES["energy"],
    re.compile(naming.STEP),
)


@dataclass(frozen=True)
class Choice:
    r: int
    value: int
    error: int | None
    coordination: int | None  # a candidate; its numbers have yet to show that it is one
    curves: tuple[int, ...]  # all the columns that might have been the value
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def choose(table: RawTable, quantity: str, options: Input, source: str) -> Choice:
    """The columns of r, of the quantity ("g", "nnd", "P" or "energy"), and of its error and n(r)."""
    if len(table.names) < 2:
        raise InputError(f"{source} has one column. It needs a column of r and a column of values.")
    given_r = _find(table, options.r_column, "r_column", source)
    r_columns = _r_columns(table) if given_r is None else (given_r,)
    curves = _curves(table, r_columns, quantity, options.quantity)
    warnings: list[str] = []
    value = _find(table, options.column, "column", source)
    if value is None:
        value, warnings = _first(table, curves, quantity, source)
    r = max((column for column in r_columns if column <= value), default=r_columns[0])
    if value == r:
        raise InputError(
            f"input.column and input.r_column both mean '{table.labels[r]}' of {source}. "
            f"Columns count from 1: {abridge(table.labels)}."
        )
    error = _find(table, options.error_column, "error_column", source)
    if error is None:
        error = table.errors.get(value, _error_column(table, value, r_columns))
    coordination = _find(table, options.coordination_column, "coordination_column", source)
    if coordination is None and quantity == "g":
        coordination = table.coordination.get(value) if table.curves else _counting_column(table, value)
    coordination = None if coordination == error else coordination
    warnings += _about_edges(table, r, source) if given_r is None else []
    warnings += _about_factors(table, (r, value, error), source)
    named = {*r_columns, value, error, coordination, *(curves if options.column is None else ())}
    unused = [at for at, name in enumerate(table.names) if at not in named and (name or not table.curves)]
    option = "" if quantity == "energy" else "input.column"
    notes = [f"{source}: {note}" for note in about_the_unused(table.labels, unused, option)]
    return Choice(r, value, error, coordination, tuple(curves), tuple(warnings), tuple(notes))


def _about_edges(table: RawTable, r: int, source: str) -> list[str]:
    """Each row of the next column is the r of the row below, if the two are the edges of bins."""
    pair = table.data[:, r : r + 2]
    if pair.shape[1] < 2 or len(pair) < 3 or not np.allclose(pair[:-1, 1], pair[1:, 0], atol=0):
        return []
    return [
        f"{source}: {labels(table.labels, (r, r + 1))} seem to be the edges of bins. The first was taken for r, which "
        "is half a bin too low; write a column of their centres."
    ]


def _about_factors(table: RawTable, columns: tuple[int | None, ...], source: str) -> list[str]:
    """A factor in a heading may be meant either way, so it is named and not applied."""
    titles = [table.title(column) for column in columns if column is not None and column < len(table.names)]
    return [
        f"{source}: the factor '{factor_in(title)}' of the heading '{title}' was not applied. The numbers count as "
        "they are written, and d and the density must be in their unit; or write the column without the factor."
        for title in titles
        if factor_in(title)
    ]


def _find(table: RawTable, wanted: int | str | None, key: str, source: str) -> int | None:
    """The column that a key of the config names, or counts from 1. A section's label stands for its first."""
    if wanted is None:
        return None
    if isinstance(wanted, str):
        found = columns_called(wanted, table.labels) or columns_called(wanted, table.names)
        found = found or columns_called(wanted, table.labels, by_a_part=True)
        are_alike = len({table.names[column] for column in found}) == 1
        if found and (are_alike or (table.sections and len({id(table.section_of(at)) for at in found}) == 1)):
            return found[0]
    return chosen_column(wanted, table.labels, f"input.{key}", source, by_a_part=True)


def _r_columns(table: RawTable) -> tuple[int, ...]:
    """The first column of r, and any that begins a further table beside it."""
    if table.r_columns:
        return table.r_columns
    found = [naming.first_abscissa(table.names, table.data)]
    for column in range(found[0] + 2, len(table.names) - 1):
        name, values = table.names[column], table.data[:, column]
        is_named = naming.is_abscissa(re.sub(r"[._ ]?\d+$", "", name))
        is_same = np.array_equal(values, table.data[:, found[0]], equal_nan=True)
        is_grid = not name and naming.rises_evenly(values) and not is_row_number(values)
        if column > found[-1] + 1 and (is_named or is_same or is_grid):
            found.append(column)
    return tuple(found)


def _neighbours(table: RawTable, value: int) -> list[int]:
    """The other columns of its section: those after it, and then those before."""
    section = table.section_of(value)
    columns = section.columns if section else range(len(table.names))
    return [column for column in columns if column > value] + [column for column in columns if column < value]


def _is_error(table: RawTable, column: int, value: int) -> bool:
    name, own = bare(table.title(column)), re.escape(bare(table.title(value)))
    if own and re.fullmatch(rf"{own}({ERROR})|({ERROR}|d|delta|δ|σ){own}", name):
        return True
    return column == value + 1 and bool(re.fullmatch(rf"{ERROR}|d[gsy]|[gsy]({ERROR})|σ", name))


def _error_column(table: RawTable, value: int, r_columns: tuple[int, ...]) -> int | None:
    found = (column for column in _neighbours(table, value) if _is_error(table, column, value))
    return next((column for column in found if column not in r_columns), None)


def _counting_column(table: RawTable, value: int) -> int | None:
    """The column after g if it never falls and has no other name, or else one that is named as n(r)."""
    others = _neighbours(table, value)
    if value + 1 in others[:1] and re.match(r"$|n(?!nd)|cn|coord", bare(table.names[value + 1])):
        column = table.data[:, value + 1]
        column = column[np.isfinite(column)]
        # Past the end of its range, VMD writes zeros.
        column = np.trim_zeros(column, "b")
        if len(column) > 2 and (np.diff(column) >= 0).all() and column[-1] > column[0]:
            return value + 1
    return next((column for column in others if COORDINATION.fullmatch(bare(table.names[column]))), None)


def _curves(table: RawTable, r_columns: tuple[int, ...], quantity: str, form: str) -> list[int]:
    """The columns that may hold the quantity, the likeliest first. `form` is that of a g, such as "h"."""
    others = [column for column in table.curves or range(len(table.names)) if column not in r_columns]
    if table.curves:
        return others
    found: list[int] = []
    for wanted in (form, quantity) if quantity == "g" and form != "auto" else (quantity,):
        found = found or [column for column in fitting([QUANTITIES[wanted]], table.names) if column in others]
    found = found or _unclaimed(table, others, r_columns, quantity)
    if not found and len(others) == 1:
        name = bare(table.names[others[0]])
        if not any(QUANTITIES[other].fullmatch(name) for other in ("g", "nnd", "P", "energy")):
            return others
    if quantity == "g":
        wants_zero = form in ("h", "reduced")
        found.sort(key=lambda column: oscillates_about_zero(table.data[:, column]) != wants_zero)
    return found


def _unclaimed(table: RawTable, others: list[int], r_columns: tuple[int, ...], quantity: str) -> list[int]:
    """The columns that neither their name nor their numbers mark as something else."""
    taken = (*_NEVER_G, QUANTITIES["g"])
    auxiliary = {_counting_column(table, column) for column in others} | set(table.errors.values())
    auxiliary |= {_error_column(table, column, r_columns) for column in others}
    found = [
        column
        for column in others
        if column not in auxiliary
        and not any(pattern.fullmatch(bare(table.names[column])) for pattern in taken)
        and not is_row_number(table.data[:, column])
        and np.isfinite(table.data[:, column]).any()
    ]
    found = [column for column in found if column > r_columns[0]] or found
    partials = [column for column in found if _PARTIAL_G.match(table.names[column])]
    return partials if partials and quantity == "g" else found


def _first(table: RawTable, curves: list[int], quantity: str, source: str) -> tuple[int, list[str]]:
    known = table.labels
    if not curves:
        raise InputError(
            f"{source} has no column of {quantity}; it has {abridge(known)}. Choose one with --column or input.column."
        )
    first, *rest = curves
    if not rest:
        return first, []
    return first, [
        f"{source}: took '{known[first]}' as {quantity}. The others are {abridge([known[i] for i in rest])}; "
        "choose with --column or input.column."
    ]
