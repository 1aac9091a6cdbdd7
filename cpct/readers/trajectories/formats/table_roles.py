"""The columns of a table of particles without a header, and what there is to say about any choice of columns."""

import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from cpct.errors import InputError
from cpct.readers.text.columns import fitting
from cpct.readers.text.dialects import Row, filled
from cpct.readers.text.headings import bare
from cpct.readers.trajectories.column_names import AXES, NAMES, Roles, siblings
from cpct.readers.trajectories.snapshot import Request

_STRETCHES = 0.2  # for each row, at most, in a column that tells frames apart
_REMEDY = "trajectory.columns (--columns) names others."


def _is_meant_as_3d(request: Request) -> bool:
    box, scale = request.settings.box, request.settings.scale or ()
    return request.dimension == 3 or len(scale) == 3 or (isinstance(box, tuple) and len(box) in (3, 9))


def say_which(roles: Roles, given: Sequence[str], rows: Sequence[Row], last: Row, request: Request) -> None:
    """Note the columns of the positions, and warn of their rivals. `rows` are the first ones; `last` may be empty."""
    names = [name or f"number {index + 1}" for index, name in enumerate(given)]
    taken = ", ".join(names[roles[axis]] for axis in AXES if axis in roles)
    frames = f"the frames from '{names[roles['frame']]}'" if "frame" in roles else "all rows are one frame"
    request.remarks.note(f"The positions are from the columns {taken}, and {frames}.")
    unused = [index for index in range(len(names)) if index not in roles.values()]
    for doubt in (
        *_of_the_lengths(roles, names, unused, request),
        *_of_the_frames(roles, names, unused, rows, last, request),
    ):
        request.remarks.warn(doubt)


def _of_the_lengths(roles: Roles, names: Sequence[str], unused: list[int], request: Request) -> Iterator[str]:
    axes = [roles[axis] for axis in AXES if axis in roles]
    rivals = [
        ", ".join(names[index] for index in found.values())
        for x in unused
        if x in fitting(NAMES["x"], names) or bare(names[x]).startswith("x")
        if len(found := siblings(x, names)) > 1
    ]
    if rivals and "x" not in (request.settings.columns or {}):
        taken = ", ".join(names[index] for index in axes)
        yield f"The positions were taken from the columns {taken}, not from {' or '.join(rivals)}. {_REMEDY}"
    heights = [
        index
        for index in unused
        if _is_meant_as_3d(request) or re.match("z|depth|height", bare(names[index]))
    ]
    if len(axes) == 2 and heights and request.dimension != 2:
        yield f"No column was taken for z, so the particles lie in a plane. {_REMEDY}"


def _of_the_frames(
    roles: Roles, names: Sequence[str], unused: list[int], rows: Sequence[Row], last: Row, request: Request
) -> Iterator[str]:
    if "frame" in (request.settings.columns or {}):
        return
    if "frame" in roles:
        others = [names[index] for index in fitting(NAMES["frame"], names) if index in unused]
        if others and not bare(names[roles["frame"]]).startswith("frame"):
            yield f"The frames were taken from the column '{names[roles['frame']]}', not from '{others[0]}'. {_REMEDY}"
        return
    for index in unused:
        cells = [row[index] for row in rows if index < len(row)]
        # The frames of a table follow each other: a value stays for a stretch of rows, and never comes back.
        stretches = [cell for cell, _ in itertools.groupby(cells)]
        end = last[index : index + 1]  # unknown in a long file, where only a number may yet change
        is_constant = len(stretches) == 1 and (end == stretches if end else isinstance(cells[0], str))
        is_in_stretches = len(set(stretches)) == len(stretches) and len(stretches) < _STRETCHES * len(cells)
        if is_in_stretches and not is_constant:
            yield (
                f"All rows were taken for one frame. If the column '{names[index]}' numbers frames, say so with "
                "trajectory.columns (--columns frame=...); if it names samples, analyse each by itself."
            )
            return


def by_their_numbers(rows: Sequence[Row], width: int, name: str, request: Request) -> Roles:
    """Two or three coordinates. A column of whole numbers that repeat, before or after them, may be the frame."""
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
            'them with trajectory.columns (--columns), such as ["frame", "id", "x", "y"]. A g(r) goes to `cpct solve`.'
        )
    roles = dict(zip(AXES, coordinates, strict=False)) | ({} if frame is None else {"frame": frame})
    say = request.remarks.warn if ends and width == 3 else request.remarks.note
    taken = ", ".join(sorted(roles, key=roles.__getitem__))
    say(f"{name} has no header, so its columns were taken for {taken}. {_REMEDY}")
    return roles
