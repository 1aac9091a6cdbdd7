"""Decide which columns of a table hold r, the wanted quantity, its error and the coordination number n(r)."""

import re
from dataclasses import dataclass

import numpy as np

from cpct.config.sections import Input
from cpct.curves.relatives import oscillates_about_zero
from cpct.errors import InputError, Remark, abridge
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

# The heading of a partial g: g_OO is one, and Ge-O is not.
_PARTIAL_G = re.compile(r"[gG](?![A-Za-z-])|g[A-Z]|(?i:rdf|gr[\W_]|gofr)")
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
    """The indices, from 0, of a table's columns that hold r, a curve, its error and the coordination number n(r)."""

    r: int
    value: int
    error: int | None
    coordination: int | None  # a candidate; its numbers have yet to show that it is one
    curves: tuple[int, ...]  # all the columns that might have been the value
    warnings: tuple[Remark, ...]
    notes: tuple[Remark, ...]


def choose(table: RawTable, quantity: str, options: Input, source: str) -> Choice:
    """Choose which columns of a table hold r, the wanted quantity, its error and the coordination number n(r).

    `quantity` is "g" (pair distribution), "nnd" (nearest-neighbour distribution), "P" (pair connectedness) or "energy".
    A column that `options` names is taken as given; the others are recognised by their headings and their numbers.
    `source` is the file's name in messages. Columns that are left over are named in a note to the user.
    """
    if len(table.names) < 2:
        raise InputError(f"{source} has one column. It needs a column of r and a column of values.")
    given_r = _configured_column(table, options.r_column, "r_column", source)
    r_columns = _r_columns(table) if given_r is None else (given_r,)
    curves = _candidate_columns(table, r_columns, quantity, options.quantity)
    warnings: list[Remark] = []
    value = _configured_column(table, options.column, "column", source)
    if value is None:
        value, warnings = _first_candidate(table, curves, quantity, source)
    r = max((column for column in r_columns if column <= value), default=r_columns[0])
    if value == r:
        raise InputError(
            f"input.column and input.r_column both mean '{table.labels[r]}' of {source}. "
            f"Columns count from 1: {abridge(table.labels)}.",
            key="input.column",
            related_keys=["input.r_column"],
        )
    error = _configured_column(table, options.error_column, "error_column", source)
    if error is None:
        error = table.errors.get(value, _error_column(table, value, r_columns))
    coordination = _configured_column(table, options.coordination_column, "coordination_column", source)
    if coordination is None and quantity == "g":
        coordination = table.coordination.get(value) if table.curves else _coordination_column(table, value)
    coordination = None if coordination == error else coordination
    warnings += _about_edges(table, r, source) if given_r is None else []
    warnings += _about_factors(table, (r, value, error), source)
    named = {*r_columns, value, error, coordination, *(curves if options.column is None else ())}
    unused = [at for at, name in enumerate(table.names) if at not in named and (name or not table.curves)]
    option = "" if quantity == "energy" else "input.column"
    notes = [
        Remark("unused-columns", f"{source}: {note}")
        for note in about_the_unused(table.labels, unused, option)
    ]
    return Choice(r, value, error, coordination, tuple(curves), tuple(warnings), tuple(notes))


def _about_edges(table: RawTable, r: int, source: str) -> list[Remark]:
    """Return a warning if the column taken for r and the next one hold the lower and upper edges of bins.

    They do if each value in the next column is the r of the row below. Otherwise the list is empty.
    """
    pair = table.data[:, r : r + 2]
    if pair.shape[1] < 2 or len(pair) < 3 or not np.allclose(pair[:-1, 1], pair[1:, 0], atol=0):
        return []
    return [
        Remark(
            "r-is-bin-edge",
            f"{source}: {labels(table.labels, (r, r + 1))} seem to be the edges of bins. The first was taken for r, "
            "which is half a bin too low; write a column of their centres.",
        )
    ]


def _about_factors(table: RawTable, columns: tuple[int | None, ...], source: str) -> list[Remark]:
    """Return a warning for each given column whose heading has a factor, such as ×10³, saying that it was not applied.

    Such a factor may be meant either way: as one to multiply by, or as one that the numbers already include.
    """
    titles = [table.title(column) for column in columns if column is not None and column < len(table.names)]
    return [
        Remark(
            "factor-not-applied",
            f"{source}: the factor '{factor_in(title)}' of the heading '{title}' was not applied. The numbers count as "
            "they are written, and d and the density must be in their unit; or write the column without the factor.",
        )
        for title in titles
        if factor_in(title)
    ]


def _configured_column(table: RawTable, wanted: int | str | None, key: str, source: str) -> int | None:
    """The index of the column that the user chose, by name or by number from 1, with the config key input.`key`.

    The result is None if the key is unset. If the file holds several tables one below the other, the label of one of
    them stands for its first column.
    """
    if wanted is None:
        return None
    if isinstance(wanted, str):
        matches = columns_called(wanted, table.labels) or columns_called(wanted, table.names)
        matches = matches or columns_called(wanted, table.labels, by_a_part=True)
        are_alike = len({table.names[column] for column in matches}) == 1
        if matches and (
            are_alike or (table.sections and len({id(table.section_of(at)) for at in matches}) == 1)
        ):
            return matches[0]
    return chosen_column(wanted, table.labels, f"input.{key}", source, by_a_part=True)


def _r_columns(table: RawTable) -> tuple[int, ...]:
    """The indices of a table's columns of r: the first such column, and those of any further tables beside it."""
    if table.r_columns:
        return table.r_columns
    r_columns = [naming.first_abscissa(table.names, table.data)]
    for column in range(r_columns[0] + 2, len(table.names) - 1):
        name = table.names[column]
        values = table.data[:, column]
        is_named = naming.is_abscissa(re.sub(r"[._ ]?\d+$", "", name))
        is_same = np.array_equal(values, table.data[:, r_columns[0]], equal_nan=True)
        is_grid = not name and naming.rises_evenly(values) and not is_row_number(values)
        if column > r_columns[-1] + 1 and (is_named or is_same or is_grid):
            r_columns.append(column)
    return tuple(r_columns)


def _rest_of_section(table: RawTable, value: int) -> list[int]:
    """The indices of the columns other than `value`: first those to its right, then those to its left.

    If the file holds several tables one below the other, only the columns of the same table as `value` are listed.
    """
    section = table.section_of(value)
    columns = section.columns if section else range(len(table.names))
    return [column for column in columns if column > value] + [column for column in columns if column < value]


def _is_error(table: RawTable, column: int, value: int) -> bool:
    """Whether the heading of `column` marks it as the error of the column `value`, as "g_err" does for "g".

    A general heading such as "error" counts only directly after the value.
    """
    name = bare(table.title(column))
    value_name = re.escape(bare(table.title(value)))
    if value_name and re.fullmatch(rf"{value_name}({ERROR})|({ERROR}|d|delta|δ|σ){value_name}", name):
        return True
    return column == value + 1 and bool(re.fullmatch(rf"{ERROR}|d[gsy]|[gsy]({ERROR})|σ", name))


def _error_column(table: RawTable, value: int, r_columns: tuple[int, ...]) -> int | None:
    """The column whose heading marks it as the error of the column `value`; None if there is none."""
    candidates = (column for column in _rest_of_section(table, value) if _is_error(table, column, value))
    return next((column for column in candidates if column not in r_columns), None)


def _coordination_column(table: RawTable, value: int) -> int | None:
    """The column that may hold the coordination number n(r) of the g in column `value`; None if there is none.

    The column directly after g is taken if its numbers never fall and its heading does not name something else. Failing
    that, a column with a heading such as "n(r)" is taken.
    """
    others = _rest_of_section(table, value)
    if value + 1 in others[:1] and re.match(r"$|n(?!nd)|cn|coord", bare(table.names[value + 1])):
        column = table.data[:, value + 1]
        column = column[np.isfinite(column)]
        # Past the end of its range, VMD writes zeros.
        column = np.trim_zeros(column, "b")
        if len(column) > 2 and (np.diff(column) >= 0).all() and column[-1] > column[0]:
            return value + 1
    return next((column for column in others if COORDINATION.fullmatch(bare(table.names[column]))), None)


def _candidate_columns(table: RawTable, r_columns: tuple[int, ...], quantity: str, form: str) -> list[int]:
    """The indices of a table's columns that may hold the wanted `quantity`, such as "g", the likeliest first.

    `form` is the config's input.quantity, which says in what form a g is given, such as "h" for g − 1.
    """
    others = [column for column in table.curves or range(len(table.names)) if column not in r_columns]
    if table.curves:
        return others
    candidates: list[int] = []
    for wanted in (form, quantity) if quantity == "g" and form != "auto" else (quantity,):
        candidates = candidates or [
            column for column in fitting([QUANTITIES[wanted]], table.names) if column in others
        ]
    candidates = candidates or _unclaimed(table, others, r_columns, quantity)
    if not candidates and len(others) == 1:
        name = bare(table.names[others[0]])
        if not any(QUANTITIES[other].fullmatch(name) for other in ("g", "nnd", "P", "energy")):
            return others
    if quantity == "g":
        wants_zero = form in ("h", "reduced")
        candidates.sort(key=lambda column: oscillates_about_zero(table.data[:, column]) != wants_zero)
    return candidates


def _unclaimed(table: RawTable, others: list[int], r_columns: tuple[int, ...], quantity: str) -> list[int]:
    """The columns among `others` that may hold the wanted curve, as neither heading nor numbers show another purpose.

    Errors, coordination numbers and row numbers are thus left out. If g is wanted and some columns are named like the g
    of one pair of species, such as g_OO, only those are returned.
    """
    taken = (*_NEVER_G, QUANTITIES["g"])
    auxiliary = {_coordination_column(table, column) for column in others} | set(table.errors.values())
    auxiliary |= {_error_column(table, column, r_columns) for column in others}
    candidates = [
        column
        for column in others
        if column not in auxiliary
        and not any(pattern.fullmatch(bare(table.names[column])) for pattern in taken)
        and not is_row_number(table.data[:, column])
        and np.isfinite(table.data[:, column]).any()
    ]
    candidates = [column for column in candidates if column > r_columns[0]] or candidates
    partials = [column for column in candidates if _PARTIAL_G.match(table.names[column])]
    return partials if partials and quantity == "g" else candidates


def _first_candidate(
    table: RawTable, curves: list[int], quantity: str, source: str
) -> tuple[int, list[Remark]]:
    """Return the first of the candidate columns `curves` for the wanted quantity, and a warning that names any others.

    Raises InputError if there is no candidate.
    """
    column_labels = table.labels
    if not curves:
        raise InputError(
            f"{source} has no column of {quantity}; it has {abridge(column_labels)}. "
            "Choose one with --column or input.column."
        )
    first, *rest = curves
    if not rest:
        return first, []
    # No option chooses the column of a table of energies.
    remedy = "" if quantity == "energy" else "; choose with --column or input.column"
    others = abridge([column_labels[i] for i in rest])
    words = f"{source}: took '{column_labels[first]}' as {quantity}. The others are {others}{remedy}."
    return first, [Remark("several-curves", words)]
