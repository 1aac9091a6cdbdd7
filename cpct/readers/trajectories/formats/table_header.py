"""Whether a text is a table of positions, where its rows begin, and what its columns are called."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from cpct.errors import InputError
from cpct.readers.tables.formats import dialects
from cpct.readers.tables.formats.dialects import Dialect, filled, is_content
from cpct.readers.tables.formats.headers import without_marks
from cpct.readers.trajectories import columns
from cpct.readers.trajectories.columns import AXES
from cpct.readers.trajectories.formats.table_roles import (
    by_their_names,
    by_their_numbers,
    names_positions,
    say_which,
)
from cpct.readers.trajectories.rows import Layout
from cpct.readers.trajectories.snapshot import Request

SAMPLED_LINES = 200
_ALIKE = 0.9  # of the sampled lines below the header, a table has at least this share as rows


class _Table(NamedTuple):
    dialect: Dialect
    names: list[str]  # empty words, without a header
    first: int  # the line of the first row, from 0


def is_a_table(top: list[str]) -> bool:
    """Other formats have rows of numbers too, but among other rows or, as GROMOS's, in blocks up to an END."""
    if table := _with_a_header(top, names_positions):
        needed = [column for role, column in by_their_names(table.names).items() if role in AXES]
    elif (table := _without_a_header(top)) and 1 < len(table.names) <= len(AXES) + 2:
        needed = list(range(len(table.names)))
        above = map(table.dialect.row, filter(is_content, top[: table.first]))
        if sum(len(row) == len(filled(row)) > 1 for row in above) > 1:
            return False
    else:
        return False
    rows = [table.dialect.row(line) for line in top[table.first : -1] if is_content(line)]
    alike = sum(len(row) > max(needed) and all(isinstance(row[at], float) for at in needed) for row in rows)
    return alike >= _ALIKE * len(rows) - 1 and "END" not in map(str.strip, top)


def layout_of(top: list[str], name: str, request: Request) -> tuple[Layout, int]:
    """The layout, and the number of lines above the rows."""
    given = request.settings.columns
    words = [word for word in given.values() if isinstance(word, str)] if isinstance(given, dict) else []
    table = _with_a_header(
        top, lambda names: any(columns.column_named(word, names) is not None for word in words)
    )
    table = table or _with_a_header(top, names_positions) or _without_a_header(top, is_named=bool(given))
    if table is None:
        raise InputError(
            f"{name} has no header with the columns x, y, z and frame. Name its columns with trajectory.columns "
            "(--columns). A g(r) goes to `cpct solve`."
        )
    names = columns.listed_names(request, len(table.names), name) or table.names
    rows = [table.dialect.row(line.rstrip()) for line in top[table.first :] if is_content(line)]
    if any(names) or given:
        roles = by_their_names(names, request.wants_axes)
        is_order_needed = request.wants_molecules or request.settings.topology
        if "id" in roles and not (is_order_needed and roles["id"] in filled(rows[0])):
            del roles["id"]
        roles = columns.with_assigned(roles, names, request, name)
        say_which(roles, names, rows, request)
    else:
        roles = by_their_numbers(rows, len(names), name, request)
    layout = columns.layout_of(names, roles, request, name, dialect=table.dialect, may_have_gaps=True)
    return layout, table.first


def _dialect(top: list[str]) -> Dialect:
    try:
        return dialects.layout_of(list(filter(is_content, top)), "").dialect
    except InputError:  # as for one column, or for whole numbers between commas
        return Dialect(",")


def _with_a_header(top: list[str], is_header: Callable[[list[str]], bool]) -> _Table | None:
    dialect = _dialect(top)
    for index, line in enumerate(top):
        for names in filter(is_header, _possible_names(without_marks(line), dialect)):
            # TrackMate repeats the names, and adds their units.
            below = (
                i for i in range(index + 1, len(top)) if is_content(top[i]) and filled(dialect.row(top[i]))
            )
            first = next(below, None)
            if first is not None and len(row := dialect.row(top[first].rstrip("\r"))) >= len(names) - 1:
                # R writes a name before each row, and no heading for that column.
                has_row_names = len(row) == len(names) + 1 and dialect.cells(top[first])[-1].strip()
                names = ["", *names] if has_row_names else names
                return _Table(dialect, names + [""] * (len(row) - len(names)), first)
    return None


def _possible_names(line: str, dialect: Dialect) -> Iterator[list[str]]:
    yield [cell.strip() for cell in dialect.cells(re.sub(r"\s+(?=[(\[])", "", line))]
    if dialect.separator:
        yield line.split()


def _without_a_header(top: list[str], is_named: bool = False) -> _Table | None:
    """Unless the config names the columns, all must be numbers, and no line above may look like their names."""
    dialect = _dialect(top)
    rows = {index: dialect.row(line.rstrip()) for index, line in enumerate(top) if is_content(line)}
    widths = [len(row) for row in rows.values() if filled(row)]
    width = max(widths, key=widths.count, default=0)
    for index, row in rows.items():
        if len(row) == width:
            if len(filled(row)) == width or (is_named and len(filled(row)) > width / 2):
                return _Table(dialect, [""] * width, index)
            if not is_named:
                break
    return None
