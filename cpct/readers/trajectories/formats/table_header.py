"""Whether a text is a table of positions, where its rows begin, and what its columns are called."""

from collections.abc import Callable
from typing import NamedTuple

from cpct.errors import InputError, abridge
from cpct.model.units import size_in
from cpct.readers.text.columns import are_row_names, columns_called, fitting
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
from cpct.readers.trajectories.column_names import (
    AXES,
    TRACK,
    Roles,
    centreline_roles,
    names_positions,
    roles_by_name,
)
from cpct.readers.trajectories.formats.table_roles import by_their_numbers, say_which
from cpct.readers.trajectories.rows import Layout
from cpct.readers.trajectories.snapshot import Request

SAMPLED_LINES = 200  # the form of a table is told from this many lines at the top of the file
# In a table, at least this share of the sampled lines below the header are rows with coordinates.
_ALIKE = 0.9


class _Table(NamedTuple):
    """The form of a table of positions: how its cells are written, what its columns are called, and where it starts."""

    dialect: Dialect
    names: list[str]  # of the columns; empty strings if there is no header
    first: int  # the line of the first row, from 0
    header: int | None = None  # the line of the names
    named: int = 0  # the number of columns that the header line has


def is_a_table(top: list[str]) -> bool:
    """Whether the first lines of a file are those of a table of particle positions, with or without a header.

    Other formats have rows of numbers too, but among rows of other kinds or, as in GROMOS, in blocks that close with
    END.
    """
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
    """Work out how to parse a table of positions, and return that layout and the number of lines above the first row.

    `top` holds the file's first lines, and `last` its last line, if that is known. `name` is the file's name, for
    messages.
    """
    given = request.settings.columns
    words = [word for word in given.values() if isinstance(word, str)] if isinstance(given, dict) else []
    table = None
    if words:
        table = _with_a_header(top, lambda names: any(columns_called(word, names) for word in words))
    table = table or _with_a_header(top, names_positions) or _without_a_header(top, is_named=bool(given))
    if table is None:
        raise InputError(
            f"{name} has no header with the columns x, y, z and frame. Name its columns with trajectory.columns "
            "(--columns). A g(r) goes to `cpct solve`.",
            key="trajectory.columns",
        )
    names = columns.listed_names(request, len(table.names), name) or table.names
    rows = [table.dialect.row(line.rstrip()) for line in top[table.first :] if is_content(line)]
    _check_the_lines(top, table, name, request)
    if any(names) or given:
        roles = roles_of(names, request)
        if "id" in roles and not all(roles["id"] in filled(row) for row in rows if len(row) == len(rows[0])):
            del roles["id"]
        roles = columns.with_assigned(roles, names, request, name)
        if request.follows_particles and "id" in roles:
            request.remarks.note(
                "id-column", f"The particles are followed by the column '{names[roles['id']]}'."
            )
        say_which(roles, names, rows, table.dialect.row(last or ""), request)
    else:
        roles = by_their_numbers(rows, len(names), name, request)
    layout = columns.layout_of(names, roles, request, name, dialect=table.dialect, may_have_gaps=True)
    return layout, table.first


def roles_of(names: list[str], request: Request) -> Roles:
    """Find from a table's headings which column holds each quantity, also those of centrelines if they count."""
    of_centrelines = centreline_roles(names, request.settings.unit == "fibre") if request.wants_fibres else {}
    roles = roles_by_name(names, request.wants_axes or bool(of_centrelines)) | of_centrelines
    if request.follows_particles and not of_centrelines and (tracks := fitting(TRACK, names)):
        roles["id"] = tracks[0]
    return roles


def _check_the_lines(top: list[str], table: _Table, name: str, request: Request) -> None:
    """Check the first lines of a table of positions, and report those above it that are not used.

    Warns if its rows have more values than it has headings. Raises an InputError if a comma or point in the numbers is
    ambiguous, as between a decimal mark, a separator of thousands and a separator of cells.
    """
    rows = list(filter(is_content, top[table.first :]))
    refuse_ambiguous_thousands(rows, table.dialect, name)
    if table.header is not None:
        refuse_ambiguous_commas(rows, table.dialect, table.named, name)
    if table.header is not None and max(filled(table.dialect.row(rows[0]))) >= table.named:
        request.remarks.warn(
            "too-few-headings",
            f"The rows of {name} have more values than it has headings. Those were taken for the first columns; "
            f"{columns.OPTION} names all.",
        )
    above = top[: table.first if table.header is None else table.header]
    if lines := [f"'{line.strip(BLANK)[:60]}'" for line in above if line.strip(BLANK)]:
        request.remarks.note("unused-lines", f"Not used, above the table: {abridge(lines, 4)}.")


def _with_a_header(top: list[str], is_header: Callable[[list[str]], bool]) -> _Table | None:
    """Find the header among a file's first lines, and return the table's delimiters, column names and starting line.

    The header is the first line whose names `is_header` accepts and that fits the rows of numbers below it. Returns
    None if there is no such line. Further lines may stand between the header and the rows: TrackMate repeats the names,
    and adds their units.
    """
    dialect = dialect_of(list(filter(is_content, top)))
    rows = {at: dialect.row(line.rstrip("\r")) for at, line in enumerate(top) if is_content(line)}
    rows = {at: row for at, row in rows.items() if filled(row)}
    for index, line in enumerate(top):
        below = [at for at in rows if at > index]
        if not below or (index in rows and len(filled(rows[index])) == len(rows[index])):
            continue
        first = below[0]
        width = len(rows[below[0]])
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
    """The column names, each with its unit in brackets if one of the lines `below` the header is a line of units."""
    x = roles_by_name(names).get("x", 0)
    for line in below:
        units = [cell.strip(" ()[]\r") for cell in dialect.cells(without_marks(line))]
        if len(units) == len(names) and any(size_in(units[x], other) for other in ("m", "pixel")):
            return [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True)]
    return names


def _without_a_header(top: list[str], is_named: bool = False) -> _Table | None:
    """Find where a table without a header starts, and return its delimiters, blank column names and starting line.

    The first row must have the most common number of cells; the result is None if no line qualifies. If the config
    names the columns (`is_named`), most of its cells must be numbers. Otherwise all must be, and no line above it may
    have as many cells, since that could be a header.
    """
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
