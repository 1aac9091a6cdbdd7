"""XYZ, and extended XYZ, whose second line gives the box and the columns."""

import functools
import re
from dataclasses import replace

from cpct.errors import InputError
from cpct.machine import limits
from cpct.machine.source import HEAD_BYTES, Head, Source
from cpct.readers.text.dialects import Dialect
from cpct.readers.text.headings import splits, without_marks
from cpct.readers.trajectories import columns
from cpct.readers.trajectories.column_names import AXES, roles_by_name
from cpct.readers.trajectories.formats.xyz_comment import Cells, keys_of, step_of
from cpct.readers.trajectories.lines import Lines
from cpct.readers.trajectories.rows import Layout, cells_of_the_first, frame_rows, leading_numbers
from cpct.readers.trajectories.snapshot import CutShortError, Request, Snapshot, Snapshots

_COUNT = re.compile(r"(\d{1,12})(\s+(atoms|particles))?", re.IGNORECASE)
_TITLE_LINES, _LINES_LOOKED_AT = 4, 30
_LABELS = {
    "species": "species",
    "type": "type",
    "element": "element",
    "name": "name",
    "atomic number": "number",
}
_POSITION = ("pos", "position", "positions")
_Layouts = dict[tuple[str, ...], Layout]  # by the names of the columns, which most frames share


def recognises(head: Head) -> bool:
    top = head.lines(_LINES_LOOKED_AT)
    starts = [index for index, line in enumerate(top[:-2]) if _COUNT.fullmatch(line)]
    if not starts or sum(map(bool, top[: starts[0]])) > _TITLE_LINES:
        return False
    comment, row = top[starts[0] + 1 : starts[0] + 3]
    if re.search(r"lattice\s*=|properties\s*=|columns:", comment.lower()):
        return True
    cells = row.split()
    if _is_a_table(head, starts[0]):
        return False
    if _lacks_a_species(cells):
        return starts[0] == 0 and len(leading_numbers(comment)) != len(cells) > 1
    numbers = len(leading_numbers(" ".join(cells[1:])))
    return numbers > 2 or (numbers == 2 and row[0].isalpha())


def _is_a_table(head: Head, start: int) -> bool:
    """Whether the count in this line stands above a table: then the next line is no comment, but a row."""
    count, *lines = head.text.rstrip().split("\n")[start:]
    rows = [line.split() for line in lines[:3]]
    if len(rows) < 3 or any(
        not len(leading_numbers(" ".join(row))) == len(row) == len(rows[0]) for row in rows
    ):
        return False
    ids = [int(row[0]) for row in rows if row[0].isdecimal()]
    counts_up = len(ids) == 3 and ids[2] - ids[1] == ids[1] - ids[0] == 1
    # Where the file is too long to count its lines, ids that count up from the first line have to do.
    return count.strip() == str(len(lines)) if len(head.data) < HEAD_BYTES else counts_up


def _lacks_a_species(row: list[str]) -> bool:
    """A whole number that is written as a float can be a type only if three coordinates follow."""
    first = leading_numbers(" ".join(row[:1]))
    return bool(first) and not row[0].isdecimal() and not (len(row) == 4 and first[0].is_integer())


def read(source: Source, request: Request) -> Snapshots:
    lines, cells = Lines(source), Cells(request)
    layouts: _Layouts = {}
    frame, line = 0, lines.past_the_title(_COUNT.fullmatch)
    while line is not None:
        where = f"{lines.name}, frame {frame}"
        place, match = f"{where}, line {lines.number}", _COUNT.fullmatch(line)
        if not match:
            raise InputError(
                f"{place}: expected the number of particles, and found '{line[:60]}'. The frame before may have more "
                "rows than it says; remove it."
            )
        count, comment = int(match[1]), lines.line()
        limits.FRAME_PARTICLES.check(count, place, "Write a part of the particles.")
        if comment is None:
            raise CutShortError(place)
        text, numbers = frame_rows(lines, count, place, request.remarks)
        yield functools.partial(_snapshot, text, numbers, comment, where, cells, layouts, request)
        frame, line = frame + 1, lines.filled_line()


def _snapshot(
    text: bytes, numbers: range, comment: str, where: str, cells: Cells, layouts: _Layouts, request: Request
) -> Snapshot:
    place = f"{where}, line {numbers.start - 1}"
    layout = _layout(comment, cells_of_the_first(text), place, layouts, request)
    snapshot = columns.snapshot_of(layout.parse(text, where, numbers), layout, place, step=step_of(comment))
    return replace(snapshot, **cells.of(comment, snapshot.positions, place)._asdict())


def _layout(comment: str, first_row: list[str], place: str, layouts: _Layouts, request: Request) -> Layout:
    listed = columns.listed_names(request, len(first_row), place) if first_row else None
    names = listed or _stated_names(comment, len(first_row)) or _plain_names(first_row, request)
    if tuple(names) not in layouts:
        roles = roles_by_name(names, request.wants_axes)
        roles = {role: at for role, at in roles.items() if role not in ("frame", "type")}
        roles |= {_LABELS[name.lower()]: names.index(name) for name in names if name.lower() in _LABELS}
        roles = columns.with_assigned(roles, names, request, place)
        layouts[tuple(names)] = columns.layout_of(names, roles, request, place)
    return layouts[tuple(names)]


def _stated_names(comment: str, width: int) -> list[str]:
    """From entries name:type:columns after Properties, or from a list after `columns:`, as atooms writes it."""
    if properties := keys_of(comment).get("properties"):
        entries = [
            (name, int(size)) for name, size in re.findall(r"([^:]+):[a-z]:(\d{1,4})", properties.lower())
        ]
    elif listed := re.search(r"\bcolumns\s*[:=]\s*(\S+)", comment.lower()):
        words = ["species" if word == "id" else word for word in listed[1].split(",")]
        vectors = [word for word in words if re.fullmatch("pos(ition)?|vel(ocity)?", word)]
        size = (width - len(words)) // max(len(vectors), 1) + 1
        entries = [(word, size if word in vectors else 1) for word in words]
    else:  # the comment may be a line of headings
        ways = splits(without_marks(comment), Dialect(None), width) if "=" not in comment else ()
        fitting = (
            names for names in ways if len(names) == width and {"x", "y"} <= roles_by_name(names).keys()
        )
        return next(fitting, [])
    names: list[str] = []
    for name, size in entries:
        if name in _POSITION and "x" not in names and size <= 3:
            names += AXES[:size]
        elif size == 1:
            names.append("atomic number" if name == "z" and properties else name)
        else:
            names += [f"{name}[{index + 1}]" for index in range(size)]
    return names


def _plain_names(row: list[str], request: Request) -> list[str]:
    if not row:
        return ["species", *AXES]
    names = list(AXES) if _lacks_a_species(row) else ["species", *AXES]
    if len(row) > len(names) and not request.settings.columns:
        may_be_id_and_type = row[0].isdecimal() and row[1].isdecimal()
        (request.remarks.warn if may_be_id_and_type else request.remarks.note)(
            f"The first columns were taken for {', '.join(names)}. trajectory.columns (--columns) names them otherwise."
        )
    return [*names, *[""] * len(row)][: max(len(row), 2)]
