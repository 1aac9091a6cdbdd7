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
from cpct.readers.trajectories.formats.xyz_comment import Cells, keys_of, step_of, unit_of
from cpct.readers.trajectories.lines import Lines
from cpct.readers.trajectories.rows import Layout, cells_of_the_first, frame_rows, leading_numbers
from cpct.readers.trajectories.snapshot import CutShortError, Request, Snapshot, Snapshots

_COUNT = re.compile(r"(\d{1,12})(\s+(atoms|particles))?", re.IGNORECASE)
_TITLE_LINES = 4  # at most this many lines of text may stand above the first number of particles
_LINES_LOOKED_AT = 30  # the format is recognised from this many lines at the top of a file
# The label that a column gives the particles, by the column's name.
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
    """Whether the file starts as XYZ does: with a number of particles, a comment line, and a particle's row."""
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
    """Whether a file that has a lone integer in the line `start` is a plain table of numbers rather than XYZ.

    Both may begin with the number of particles. In XYZ a comment line follows it, and in a table the first row of
    numbers.
    """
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
    """Whether a row of an XYZ file starts with a coordinate, instead of a species or a type number.

    A whole number that is written as a float can be a type only if three coordinates follow.
    """
    first = leading_numbers(" ".join(row[:1]))
    return bool(first) and not row[0].isdecimal() and not (len(row) == 4 and first[0].is_integer())


def read(source: Source, request: Request) -> Snapshots:
    """Yield for each frame of an XYZ file a function that parses it into a snapshot."""
    lines = Lines(source)
    cells = Cells(request)
    layouts: _Layouts = {}
    frame = 0
    line = lines.past_the_title(_COUNT.fullmatch)
    while line is not None:
        where = f"{lines.name}, frame {frame}"
        place = f"{where}, line {lines.number}"
        match = _COUNT.fullmatch(line)
        if not match:
            raise InputError(
                f"{place}: expected the number of particles, and found '{line[:60]}'. The frame before may have more "
                "rows than it says; remove it."
            )
        count = int(match[1])
        comment = lines.line()
        limits.FRAME_PARTICLES.check(count, place, "Write a part of the particles.")
        if comment is None:
            raise CutShortError(place)
        text, line_numbers = frame_rows(lines, count, place, request.remarks)
        yield functools.partial(_snapshot, text, line_numbers, comment, where, cells, layouts, request)
        frame += 1
        line = lines.filled_line()


def _snapshot(
    text: bytes,
    line_numbers: range,
    comment: str,
    where: str,
    cells: Cells,
    layouts: _Layouts,
    request: Request,
) -> Snapshot:
    """Parse the rows of one XYZ frame into a snapshot, with the box and the step from the frame's comment line."""
    place = f"{where}, line {line_numbers.start - 1}"
    layout = _layout(comment, cells_of_the_first(text), place, layouts, request)
    snapshot = columns.snapshot_of(
        layout.parse(text, where, line_numbers), layout, place, step=step_of(comment)
    )
    cell = cells.of(comment, snapshot.positions, place)
    return replace(snapshot, length_unit=snapshot.length_unit or unit_of(comment), **cell._asdict())


def _layout(comment: str, first_row: list[str], place: str, layouts: _Layouts, request: Request) -> Layout:
    """Work out how to parse the rows of an XYZ frame, and keep the answer in `layouts` for later frames.

    The columns are named by trajectory.columns, or else by the comment line, or else are those of plain XYZ.
    """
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
    """The column names that the comment line of an XYZ frame states; empty if it states none.

    They come from the entries name:type:columns after Properties, from a list after `columns:` as atooms writes it, or
    from a comment that is a line of headings. `width` is the number of values in a row.
    """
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
    """The column names of plain XYZ for this first row: the species, if the row has one, and then the coordinates.

    Any further columns get empty names and, unless trajectory.columns is given, a remark.
    """
    if not row:
        return ["species", *AXES]
    names = list(AXES) if _lacks_a_species(row) else ["species", *AXES]
    if len(row) > len(names) and not request.settings.columns:
        may_be_id_and_type = row[0].isdecimal() and row[1].isdecimal()
        say = request.remarks.warn if may_be_id_and_type else request.remarks.note
        say(
            "columns-guessed",
            f"The first columns were taken for {', '.join(names)}. trajectory.columns (--columns) names them "
            "otherwise.",
        )
    return [*names, *[""] * len(row)][: max(len(row), 2)]
