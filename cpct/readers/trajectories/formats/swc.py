"""SWC: a row for each point of a traced tree, with its id, type, x, y, z, radius and the id of its parent."""

import functools

import numpy as np

from cpct.errors import InputError
from cpct.machine.source import Head, Source
from cpct.readers.text.dialects import Dialect, dialect_of, filled, is_content
from cpct.readers.trajectories import columns
from cpct.readers.trajectories.column_names import AXES, PARENT
from cpct.readers.trajectories.formats.table_header import SAMPLED_LINES
from cpct.readers.trajectories.formats.traced import open_without_a_box
from cpct.readers.trajectories.lines import Lines
from cpct.readers.trajectories.snapshot import Request, Snapshot, Snapshots

_COLUMNS = ("id", "type", *AXES, "radius", PARENT)


def recognises(head: Head) -> bool:
    """Whether the first lines that are no comments are the points of trees.

    The format has no signature. Its rows have distinct whole ids, and their parents are roots' −1 or other ids. Few
    share a parent, which tells that column from one of molecules or frames.
    """
    lines = list(filter(is_content, head.text.split("\n")[:-1] or [head.text]))[:SAMPLED_LINES]
    dialect = dialect_of(lines)
    rows = [dialect.row(line.rstrip())[: len(_COLUMNS)] for line in lines]
    if not rows or any(len(filled(row)) < len(_COLUMNS) for row in rows):
        return False
    whole = np.array(rows, float)[:, [0, 1, -1]]
    if not np.isfinite(whole).all() or (whole % 1).any():
        return False
    ids, _, parents = whole.T
    others = parents[parents != -1]
    is_a_forest = len(set(ids)) == len(ids) and (parents != ids).all() and (others >= 0).all()
    return bool(is_a_forest and 0 < len(others) < 2 * len(np.intersect1d(others, ids)))


def read(source: Source, request: Request) -> Snapshots:
    """Yield a function that builds the snapshot of the file's one frame."""
    yield functools.partial(_snapshot, source, request)


def _snapshot(source: Source, request: Request) -> Snapshot:
    """Read all the rows. Columns beyond the seven, as some programs add, are named as unused."""
    lines = Lines(source)
    first = lines.filled_line()
    number = lines.number
    text = f"{first}\n".encode() + lines.block(np.iinfo(np.int64).max // 2)[0]
    if source.is_cut_short:
        raise InputError(f"{source.name} is cut short. Copy it again.")
    top = [line.decode(errors="replace") for line in text.split(b"\n", SAMPLED_LINES)[:-1]]
    dialect = dialect_of(list(filter(is_content, top))) if first else Dialect(None)
    width = len(dialect.row(first or ""))
    if width < len(_COLUMNS):
        raise InputError(
            f"{source.name}, line {number} has {width} values, and a row of SWC has seven: {', '.join(_COLUMNS)}. "
            "Check trajectory.format."
        )
    names = columns.listed_names(request, width, source.name) or [*_COLUMNS, *[""] * (width - len(_COLUMNS))]
    roles = {role: names.index(role) for role in (*_COLUMNS, "diameter") if role in names}
    roles = columns.with_assigned(roles, names, request, source.name)
    layout = columns.layout_of(names, roles, request, source.name, dialect=dialect, may_have_gaps=True)
    rows = layout.parse(text, source.name, range(number, lines.number + 1))
    return columns.snapshot_of(rows, layout, source.name, periodic=open_without_a_box(request))
