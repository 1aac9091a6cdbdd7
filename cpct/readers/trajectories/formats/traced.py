"""What the formats of traced lines share: their arrays become the columns of a table, which get roles as any do."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cpct.errors import InputError
from cpct.machine import limits
from cpct.numerics import Array
from cpct.readers.trajectories import columns
from cpct.readers.trajectories.column_names import (
    AXES,
    FIBRE,
    SECOND_END,
    SIZES,
    centreline_roles,
    roles_by_name,
)
from cpct.readers.trajectories.formats.libraries import Library
from cpct.readers.trajectories.rows import Rows
from cpct.readers.trajectories.snapshot import Labels, Request, Snapshot

_REMEDY = "It may be cut short or damaged; copy or export it again."


class Attribute(NamedTuple):
    """An array with one number for each point or line of a file, and which of them each row of the snapshot takes."""

    values: Array
    rows: Array  # (rows,), or (rows, 2) for the points at both ends of pieces

    def column(self) -> Array:
        """The value of each row. A piece has the mean of its ends or, for whole numbers such as types, the first."""
        values = self.values[self.rows]
        if values.ndim == 1:
            return values
        return values.mean(axis=1) if values.dtype.kind == "f" else values[:, 0]


def parser_of(title: str, *failures: type[BaseException]) -> Library:
    """What turns the exceptions from parsing a damaged file of this format into cpct's errors."""
    return Library(title, (OverflowError, EOFError, *failures), _REMEDY)


def numbers_in(text: bytes | str, count: int | None, what: str) -> Array:
    """Parse numbers between white space. Raises ValueError, which names `what` they are, unless there are `count`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", DeprecationWarning)  # with which an older NumPy stops at a word
            values = np.fromstring(text, sep=" ") if text.strip() else np.empty(0)
    except (ValueError, DeprecationWarning):
        raise ValueError(f"{what} holds something that is no number") from None
    if count is not None and len(values) != count:
        raise ValueError(f"{what} has {len(values):,} numbers in place of {count:,}")
    return values


def indices_into(count: int, values: Array, what: str) -> Array:
    """The values as integers. Raises ValueError, which names `what` they are, unless all index `count` things."""
    if not ((values >= 0) & (values < count) & (values % 1 == 0)).all():
        raise ValueError(f"{what} has numbers that are not whole, or not between 0 and {count - 1:,}")
    return values.astype(np.int64)


def open_without_a_box(request: Request) -> tuple[bool, ...] | None:
    """The periodic axes of a format that has no box: none, as in a tomogram, unless the config gives a box."""
    return (False,) * 3 if request.settings.box is None else None


def snapshot_of_lines(
    points: Array, attributes: Mapping[str, Attribute], place: str, request: Request, **rest: Any
) -> Snapshot:
    """Build the snapshot of a file of lines.

    `points` has the shape (rows, 3) if the rows are the points along the lines, and (rows, 2, 3) if they are pieces.
    An attribute gives the type or the size if its name or trajectory.columns says so, and may serve trajectory.where.
    For pieces, one may name their fibres. `rest` has the snapshot's `fibres` and `nodes`.
    """
    _check_the_request(place, request)
    request = replace(request, wants_axes=False, assumes_spheres=False)
    limits.FRAME_PARTICLES.check(len(points), place, "Export a part of the lines.")
    if not len(points):
        raise InputError(f"{place} holds no lines. Export the centrelines, and not a surface or a volume.")
    if not (np.abs(points) < limits.LARGEST_NUMBER).all():
        raise InputError(f"{place}: a point of a line has a coordinate that is no finite number. Remove it.")
    are_pieces = points.ndim == 3
    coordinates = (*AXES, *SECOND_END) if are_pieces else AXES
    names = [*coordinates, *attributes]
    by_name = roles_by_name(names) | (centreline_roles(names, with_trees=False) if are_pieces else {})
    roles = {role: at for role, at in by_name.items() if role in ("type", FIBRE, *SIZES)}
    roles = columns.with_assigned(
        roles | {role: at for at, role in enumerate(coordinates)}, names, request, place
    )
    if unusable := sorted(roles.keys() - {*coordinates, "type", *SIZES, *([FIBRE] if are_pieces else [])}):
        raise InputError(
            f"trajectory.columns: the role {unusable[0]} has no meaning for {place}, whose lines are the fibres. "
            "Remove it.",
            key="trajectory.columns",
        )
    layout = columns.layout_of(names, roles, request, place)

    def column(at: int) -> Array:
        if at < len(coordinates):
            return points.reshape(len(points), -1)[:, at]
        return attributes[names[at]].column()

    numbers = {role: np.asarray(column(at), float) for role, at in layout.numbers.items()}
    words = {role: _labels(column(at)) for role, at in layout.words.items()}
    if FIBRE in words:
        del rest["fibres"]
    return columns.snapshot_of(
        Rows(numbers, words), layout, place, periodic=open_without_a_box(request), **rest
    )


def _check_the_request(place: str, request: Request) -> None:
    """Raise InputError for settings that treat a file of lines as a table of particles."""
    if not request.wants_fibres:
        raise InputError(
            f"{place} holds lines, which can only be analysed as fibres. Name it as trajectory.file, without [links] "
            "and trajectory.unit.",
            key="trajectory.unit",
        )
    if isinstance(request.settings.columns, tuple):
        raise InputError(
            f"The arrays of {place} have their own names. Give roles in trajectory.columns, such as "
            '{radius = "thickness"} (--columns radius=thickness).',
            key="trajectory.columns",
        )


def _labels(values: Array) -> Labels:
    """The numbers as the words that a config would write for them: 2.0 becomes "2"."""
    distinct, codes = np.unique(values, return_inverse=True)
    return Labels(tuple(f"{value:.15g}" for value in distinct.tolist()), codes)
