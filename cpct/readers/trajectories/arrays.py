"""Frames that a Python program yields, in place of a file."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cpct.errors import InputError
from cpct.machine import limits
from cpct.readers.trajectories.boxes import vectors_of
from cpct.readers.trajectories.snapshot import Request, Snapshot

_OF_UNIT_LENGTH = 1e-3


def from_arrays(given: Iterable[Any], request: Request) -> Iterator[tuple[int, Snapshot]]:
    start, stop = request.settings.start, request.settings.stop
    try:
        if min(start, stop or 0) < 0:
            given = list(given)
            start, stop, _ = slice(start, stop).indices(len(given))
        entries = itertools.islice(enumerate(given), start, stop, request.settings.step)
    except TypeError:
        raise InputError("frames must yield a pair (positions, box) for each frame.") from None
    for index, entry in entries:
        yield index, _snapshot(entry, f"frames[{index}]", request)


def _snapshot(entry: Any, place: str, request: Request) -> Snapshot:
    try:
        points, box, axes = parts if len(parts := tuple(entry)) == 3 else (*parts, None)
        positions = np.array(points, float)  # a copy, since readers reuse their arrays
        axes = None if axes is None else np.array(axes, float)
    except (TypeError, ValueError):
        raise InputError(
            f"{place} cannot be used. Yield a pair (positions, box) of numbers, or (positions, box, axes)."
        ) from None
    positions = positions[:, None] if positions.ndim == 1 else positions
    if positions.ndim != 2 or not 1 <= positions.shape[1] <= 3:
        raise InputError(
            f"{place}: the positions have the shape {positions.shape}. Give (particles, dimension)."
        )
    limits.FRAME_PARTICLES.check(len(positions), place, "Give a part of the particles.")
    vectors = None if box is None else vectors_of(box, f"The box of {place}", positions.shape[1])
    snapshot = Snapshot(place, positions, vectors=vectors, periodic=(True,) * 3)
    if axes is None:
        return snapshot
    if axes.ndim != 2 or len(axes) != len(positions) or not max(positions.shape[1], 2) <= axes.shape[1] <= 4:
        raise InputError(
            f"{place}: the axes have the shape {axes.shape}. Give that of the positions, or (particles, 4) for "
            "quaternions with the scalar first."
        )
    if not request.wants_axes:
        raise InputError(
            f'{place} has axes, and the config no shape. Add one, such as kind = "rod" with a length.'
        )
    if axes.shape[1] == 4:
        return replace(snapshot, quaternions=axes)
    norms = np.linalg.norm(axes, axis=1)
    are_units = len(norms) and (np.abs(norms - 1) < _OF_UNIT_LENGTH).all()
    return replace(snapshot, directions=axes, lengths=None if are_units else norms)
