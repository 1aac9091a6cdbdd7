"""Guess the columns of a table of particles without a header, and remark on any choice of a table's columns.

A column's role is what it is read as: x, y, z, frame, id and so on.
"""

import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from cpct.errors import InputError, Remark
from cpct.readers.text.columns import fitting
from cpct.readers.text.dialects import Row, filled
from cpct.readers.text.headings import bare
from cpct.readers.trajectories.column_names import AXES, FIBRE, NAMES, Roles, siblings
from cpct.readers.trajectories.snapshot import Request

# A column may number the frames if it has fewer stretches of equal values than this share of its rows.
_STRETCHES = 0.2
_REMEDY = "trajectory.columns (--columns) names others."


def _is_meant_as_3d(request: Request) -> bool:
    """Whether the config implies three dimensions, by its dimension, its box or its scale factors."""
    box = request.settings.box
    scale = request.settings.scale or ()
    return request.dimension == 3 or len(scale) == 3 or (isinstance(box, tuple) and len(box) in (3, 9))


def say_which(roles: Roles, given: Sequence[str], rows: Sequence[Row], last: Row, request: Request) -> None:
    """Note which columns of a table give the positions and the frames, and warn if others might have been meant.

    `given` has the names of the columns, `rows` the table's first rows, and `last` its last row, which is empty if
    unknown.
    """
    names = [name or f"number {index + 1}" for index, name in enumerate(given)]
    taken = ", ".join(names[roles[axis]] for axis in AXES if axis in roles)
    frames = f"the frames from '{names[roles['frame']]}'" if "frame" in roles else "all rows are one frame"
    request.remarks.note("position-columns", f"The positions are from the columns {taken}, and {frames}.")
    unused = [index for index in range(len(names)) if index not in roles.values()]
    for doubt in (
        *_doubts_about_positions(roles, names, unused, request),
        *_doubts_about_frames(roles, names, unused, rows, last, request),
    ):
        request.remarks.warn(doubt.code, str(doubt))


def _doubts_about_positions(
    roles: Roles, names: Sequence[str], unused: list[int], request: Request
) -> Iterator[Remark]:
    """Yield warnings if unused columns look like another set of positions, or if a column for z seems to be missed."""
    axes = [roles[axis] for axis in AXES if axis in roles]
    rivals = [
        ", ".join(names[index] for index in axis_columns.values())
        for x in unused
        if x in fitting(NAMES["x"], names) or bare(names[x]).startswith("x")
        if len(axis_columns := siblings(x, names)) > 1
    ]
    if rivals and "x" not in (request.settings.columns or {}):
        taken = ", ".join(names[index] for index in axes)
        yield Remark(
            "ambiguous-position-columns",
            f"The positions were taken from the columns {taken}, not from {' or '.join(rivals)}. {_REMEDY}",
        )
    heights = [
        index
        for index in unused
        if _is_meant_as_3d(request) or re.match("z|depth|height", bare(names[index]))
    ]
    if len(axes) == 2 and heights and request.dimension != 2:
        yield Remark("no-z-column", f"No column was taken for z, so the particles lie in a plane. {_REMEDY}")


def _doubts_about_frames(
    roles: Roles, names: Sequence[str], unused: list[int], rows: Sequence[Row], last: Row, request: Request
) -> Iterator[Remark]:
    """Yield a warning if an unused column seems to number the frames, unless the config names their column."""
    if "frame" in (request.settings.columns or {}):
        return
    if "frame" in roles:
        others = [names[index] for index in fitting(NAMES["frame"], names) if index in unused]
        if others and not bare(names[roles["frame"]]).startswith("frame"):
            yield Remark(
                "ambiguous-frame-column",
                f"The frames were taken from the column '{names[roles['frame']]}', not from '{others[0]}'. {_REMEDY}",
            )
        return
    # Among fibres that follow each other, a column that changes is a property of each, such as its length.
    fibres = (
        [label for label, _ in itertools.groupby(row[roles[FIBRE] :][:1] for row in rows)]
        if FIBRE in roles
        else []
    )
    are_in_turn = 1 < len(fibres) == len({tuple(label) for label in fibres})
    for index in unused:
        cells = [row[index] for row in rows if index < len(row)]
        # The frames of a table follow each other: a value stays for a stretch of rows, and never comes back.
        stretches = [cell for cell, _ in itertools.groupby(cells)]
        # The last row of a long file is unknown. Then a constant word is taken to stay, but a number may yet change.
        end = last[index : index + 1]
        is_constant = len(stretches) == 1 and (end == stretches if end else isinstance(cells[0], str))
        is_in_stretches = len(set(stretches)) == len(stretches) and len(stretches) < _STRETCHES * len(cells)
        if is_in_stretches and not is_constant and not (are_in_turn and len(stretches) > 1):
            yield Remark(
                "may-be-several-frames",
                f"All rows were taken for one frame. If the column '{names[index]}' numbers frames, say so with "
                "trajectory.columns (--columns frame=...); if it names samples, analyse each by itself.",
            )
            return


def by_their_numbers(rows: Sequence[Row], width: int, name: str, request: Request) -> Roles:
    """Guess from the numbers of a table without a header which columns are the coordinates, and which is the frame.

    There must be two or three coordinates. A first or last column of whole numbers that repeat may be the frame. Raises
    an InputError if the numbers leave doubt, as when a column counts the rows.
    """
    data = np.array([row for row in rows if len(filled(row)) == len(row) == width], float)
    with np.errstate(invalid="ignore"):
        whole = [column for column in range(width) if (data[:, column] % 1 == 0).all()]
    ends = [c for c in whole if c in (0, width - 1) and width > 2 and len(set(data[:, c])) <= len(data) / 2]
    in_order = [column for column in ends if (np.diff(data[:, column]) >= 0).all()]
    frame = next(iter(in_order or ends), None)
    is_3d = _is_meant_as_3d(request)
    if width == 3 and is_3d and not in_order:
        frame = None
    is_in_doubt = frame is not None and ((width == 3 and is_3d) or (len(whole) == width and not in_order))
    counts_rows = len(data) > 1 and any((np.diff(data[:, column]) == 1).all() for column in whole)
    coordinates = [column for column in range(width) if column != frame]
    if is_in_doubt or counts_rows or not 1 < len(coordinates) <= len(AXES):
        raise InputError(
            f"{name} has no header, and its numbers do not show which of its {width} columns are the positions. Name "
            'them with trajectory.columns (--columns), such as ["frame", "id", "x", "y"]. A g(r) goes to `cpct solve`.',
            key="trajectory.columns",
        )
    roles = dict(zip(AXES, coordinates, strict=False)) | ({} if frame is None else {"frame": frame})
    say = request.remarks.warn if ends and width == 3 else request.remarks.note
    taken = ", ".join(sorted(roles, key=roles.__getitem__))
    say("columns-guessed", f"{name} has no header, so its columns were taken for {taken}. {_REMEDY}")
    return roles
