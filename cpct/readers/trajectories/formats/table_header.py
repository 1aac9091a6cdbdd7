"""Whether a text is a table of positions, where its rows begin, and what its columns are called."""

from collections.abc import Callable
from typing import NamedTuple

from cpct.errors import InputError, abridge
from cpct.model.units import size_in
from cpct.readers.text.columns import are_row_names, columns_called
from cpct.readers.text.dialects import (
    BLANK,
    Dialect,
    dialect_of,
    filled,
    is_content,
    refuse_ambiguous_commas,
    refuse_ambiguous_thousands,
)
from cpct.readers.text.headings import splits, without_marks
from cpct.readers.trajectories import columns
from cpct.readers.trajectories.column_names import AXES, names_positions, roles_by_name
from cpct.readers.trajectories.formats.table_roles import by_their_numbers, say_which
from cpct.readers.trajectories.rows import Layout
from cpct.readers.trajectories.snapshot import Request

SAMPLED_LINES = 200
_ALIKE = 0.9  # of the sampled lines below the header, a table has at least this share as rows


class _Table(NamedTuple):
    dialect: Dialect
    names: list[str]  # empty words, without a header
    first: int  # the line of the first row, from 0
    header: int | None = None  # the line of the names
    named: int = 0  # the columns that this line has


def is_a_table(top: list[str]) -> bool:
    """Other formats have rows of numbers too, but among other rows or, as GROMOS's, in blocks up to an END."""
    if table := _with_a_header(top, names_positions):
        if table.dialect.separator and table.named == len(table.names) > 1:
            return True
        needed = [column for role, column in roles_by_name(table.names).items() if role in AXES]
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


def layout_of(top: list[str], last: str | None, name: str, request: Request) -> tuple[Layout, int]:
    """The layout, and the number of lines above the rows. `last` is the file's last line, if that is known."""
    given = request.settings.columns
    words = [word for word in given.values() if isinstance(word, str)] if isinstance(given, dict) else []
    table = None
    if words:
        table = _with_a_header(top, lambda names: any(columns_called(word, names) for word in words))
    table = table or _with_a_header(top, names_positions) or _without_a_header(top, is_named=bool(given))
    if table is None:
        raise InputError(
            f"{name} has no header with the columns x, y, z and frame. Name its columns with trajectory.columns "
            "(--columns). A g(r) goes to `cpct solve`."
        )
    names = columns.listed_names(request, len(table.names), name) or table.names
    rows = [table.dialect.row(line.rstrip()) for line in top[table.first :] if is_content(line)]
    _check_the_lines(top, table, name, request)
    if any(names) or given:
        roles = roles_by_name(names, request.wants_axes)
        if "id" in roles and not all(roles["id"] in filled(row) for row in rows if len(row) == len(rows[0])):
            del roles["id"]
        roles = columns.with_assigned(roles, names, request, name)
        say_which(roles, names, rows, table.dialect.row(last or ""), request)
    else:
        roles = by_their_numbers(rows, len(names), name, request)
    layout = columns.layout_of(names, roles, request, name, dialect=table.dialect, may_have_gaps=True)
    return layout, table.first


def _check_the_lines(top: list[str], table: _Table, name: str, request: Request) -> None:
    """Name what stands above the table, and the cells of a row that have no heading."""
    rows = list(filter(is_content, top[table.first :]))
    refuse_ambiguous_thousands(rows, table.dialect, name)
    if table.header is not None:
        refuse_ambiguous_commas(rows, table.dialect, table.named, name)
    if table.header is not None and max(filled(table.dialect.row(rows[0]))) >= table.named:
        request.remarks.warn(
            f"The rows of {name} have more values than it has headings. Those were taken for the first columns; "
            f"{columns.OPTION} names all."
        )
    above = top[: table.first if table.header is None else table.header]
    if lines := [f"'{line.strip(BLANK)[:60]}'" for line in above if line.strip(BLANK)]:
        request.remarks.note(f"Not used, above the table: {abridge(lines, 4)}.")


def _with_a_header(top: list[str], is_header: Callable[[list[str]], bool]) -> _Table | None:
    """The first line that can head the rows below it. TrackMate repeats the names, and adds their units."""
    dialect = dialect_of(list(filter(is_content, top)))
    rows = {at: dialect.row(line.rstrip("\r")) for at, line in enumerate(top) if is_content(line)}
    rows = {at: row for at, row in rows.items() if filled(row)}
    for index, line in enumerate(top):
        below = [at for at in rows if at > index]
        if not below or (index in rows and len(filled(rows[index])) == len(rows[index])):
            continue
        first, width = below[0], len(rows[below[0]])
        ways = list(filter(is_header, splits(without_marks(line).rstrip("\r"), dialect, width)))
        near = [way for way in ways if len(way) <= width + 1]  # a row may lack its last cell
        for names in [way for way in ways if len(way) == width] or near:
            has_a_last_cell = dialect.cells(top[first])[-1].strip()
            if len(names) == width - 1 and has_a_last_cell and are_row_names([rows[at][0] for at in below]):
                names = ["", *names]
            padded = _with_units(names + [""] * (width - len(names)), top[index + 1 : first], dialect)
            return _Table(dialect, padded, first, index, len(names))
    return None


def _with_units(names: list[str], below: list[str], dialect: Dialect) -> list[str]:
    """The names, each with the unit that a line of units puts under it."""
    x = roles_by_name(names).get("x", 0)
    for line in below:
        units = [cell.strip(" ()[]\r") for cell in dialect.cells(without_marks(line))]
        if len(units) == len(names) and any(size_in(units[x], other) for other in ("m", "pixel")):
            return [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True)]
    return names


def _without_a_header(top: list[str], is_named: bool = False) -> _Table | None:
    """Unless the config names the columns, all must be numbers, and no line above may look like their names."""
    dialect = dialect_of(list(filter(is_content, top)))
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
