"""Frames that a Python program gives, in place of a file: checked, copied, and turned into snapshots."""

import itertools
import math
import numbers
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cpct.errors import InputError
from cpct.machine import limits
from cpct.numerics import EXACT_INTEGERS, Array
from cpct.readers.trajectories.boxes import vectors_of
from cpct.readers.trajectories.given_frame import Frame
from cpct.readers.trajectories.snapshot import Groups, Labels, Request, Snapshot

_OF_UNIT_LENGTH = 1e-3  # axes whose lengths all lie this close to 1 are directions, and say nothing of a size
_WHAT_FRAMES_ARE = (
    "frames must yield a cpct.Frame or a pair (positions, box) for each frame, or be an array of the shape (frames, "
    "particles, dimension)."
)


def from_arrays(given: Any, request: Request) -> Iterator[tuple[int, Snapshot]]:
    """Yield the frames that a Python program passed in place of a file, each as its index and a checked `Snapshot`.

    Only the frames that trajectory.start, stop and step select are yielded.
    """
    if isinstance(given, Frame):
        given = [given]
    if isinstance(given, str | os.PathLike | Mapping):
        raise InputError(f"{_WHAT_FRAMES_ARE} The path of a file goes into the config, as trajectory.file.")
    if isinstance(given, np.ndarray) and given.dtype != object and given.ndim != 3:
        raise InputError(
            f"frames has the shape {given.shape}. Give (frames, particles, dimension), or one frame as "
            "cpct.Frame(positions, box)."
        )
    start, stop = request.settings.start, request.settings.stop
    try:
        if min(start, stop or 0) < 0:
            given = list(given)
            start, stop, _ = slice(start, stop).indices(len(given))
        entries = itertools.islice(enumerate(given), start, stop, request.settings.step)
    except TypeError:
        raise InputError(_WHAT_FRAMES_ARE) from None
    for index, entry in entries:
        place = f"frames[{index}]"
        yield index, _snapshot(_as_frame(entry, place), place, request)


def _as_frame(entry: Any, place: str) -> Frame:
    """Convert one item of the `frames` that a user passed to `analyze` into a `Frame`.

    The item may be a `Frame` already, a tuple (positions, box) or (positions, box, axes), or a two-dimensional array of
    positions alone.
    """
    if isinstance(entry, Frame):
        return entry
    if isinstance(entry, np.ndarray) and entry.ndim == 2 and entry.dtype != object:
        return Frame(entry)
    try:
        positions, box, *rest = entry
        (axes,) = rest or [None]
    except (TypeError, ValueError):
        raise InputError(
            f"{place} cannot be used. Yield a cpct.Frame, a pair (positions, box) of numbers, or "
            "(positions, box, axes)."
        ) from None
    return Frame(positions, box, axes=axes)


def _snapshot(frame: Frame, place: str, request: Request) -> Snapshot:
    """Build a `Snapshot` from a user's `Frame`, checking each array and raising InputError for an unusable one.

    The arrays are copied, since the user's program may reuse them for the next frame.
    """
    positions = _numbers(frame.positions, "positions", place)
    positions = positions[:, None] if positions.ndim == 1 else positions
    if positions.ndim != 2 or not 1 <= positions.shape[1] <= 3:
        raise InputError(
            f"{place}: the positions have the shape {positions.shape}. Give (particles, dimension)."
        )
    count, dimension = positions.shape
    limits.FRAME_PARTICLES.check(count, place, "Give a part of the particles.")
    molecules = _whole_numbers_of_each(frame.molecules, "molecules", count, place)
    snapshot = Snapshot(
        place,
        positions,
        step=_step(frame.step, place),
        vectors=None if frame.box is None else vectors_of(frame.box, f"The box of {place}", dimension),
        periodic=_periodic(frame.periodic, dimension, place),
        labels={} if frame.types is None else {"type": _types(frame.types, count, place)},
        ids=_whole_numbers_of_each(frame.ids, "ids", count, place),
        groups=None if molecules is None else Groups(molecules, "molecule ids"),
        bonds=None if frame.bonds is None else _bonds(frame.bonds, count, place),
        radii=None if frame.radii is None else _radii(frame.radii, count, place),
        is_from_python=True,
    )
    _say_what_is_unused(snapshot, request)
    return snapshot if frame.axes is None else _with_axes(snapshot, frame.axes, request)


def _numbers(values: Any, name: str, place: str) -> Array:
    """A copy of the values as an array of floats."""
    try:
        return np.array(values, float)
    except (TypeError, ValueError):
        raise InputError(
            f"{place} cannot be used: its {name} are no array of numbers. Give one with rows of equal length."
        ) from None


def _check_one_each(values: Array, name: str, count: int, place: str) -> None:
    """Raise InputError unless the array has exactly one value for each of `count` particles."""
    if values.shape != (count,):
        raise InputError(
            f"{place}: the {name} have the shape {values.shape}. Give one for each of the {count} particles."
        )


def _whole_numbers(values: Any, name: str, place: str) -> Array:
    """A copy of the values as an array of integers. Floats will do if they are whole, as `np.loadtxt` reads them."""
    floats = _numbers(values, name, place)
    if not ((np.abs(floats) < EXACT_INTEGERS) & (floats == np.round(floats))).all():
        raise InputError(
            f"{place}: some {name} are no whole numbers below 9e15. Number them 0, 1, 2 and so on."
        )
    return floats.astype(np.int64)


def _whole_numbers_of_each(values: Any, name: str, count: int, place: str) -> Array | None:
    """Check that the values are one whole number for each of `count` particles, and return them as integers.

    Returns None if `values` is None.
    """
    if values is None:
        return None
    whole = _whole_numbers(values, name, place)
    _check_one_each(whole, name, count, place)
    return whole


def _step(step: Any, place: str) -> float | None:
    """Check that a user's time step of a frame is a finite number, and return it as a float; None stays None."""
    if step is None:
        return None
    if not (isinstance(step, numbers.Real) and math.isfinite(step)):
        raise InputError(f"{place}: step = {step!r} cannot be used. Give one finite number.")
    return float(step)


def _periodic(periodic: Any, dimension: int, place: str) -> tuple[bool, ...]:
    """Expand a user's `periodic` setting to three booleans, which say whether the box is periodic along x, y and z.

    The user gives one flag for all axes, or one for each of the `dimension` coordinates; the last flag fills the
    remaining axes. Anything else raises InputError.
    """
    flags = np.array(periodic, object).ravel().tolist()
    if len(flags) not in (1, dimension) or not all(
        isinstance(flag, numbers.Integral | np.bool_) for flag in flags
    ):
        raise InputError(
            f"{place}: periodic = {periodic!r} cannot be used. Give True or False, for all axes or for each of the "
            f"{dimension}."
        )
    return tuple(bool(flag) for flag in [*flags, flags[-1], flags[-1]][:3])


def _radii(values: Any, count: int, place: str) -> Array:
    """Convert a user's radii, one for all particles or one for each, to an array with a radius for each particle."""
    radii = _numbers(values, "radii", place)
    radii = np.full(count, radii) if radii.ndim == 0 else radii
    _check_one_each(radii, "radii", count, place)
    return radii


def _types(values: Any, count: int, place: str) -> Labels:
    """Convert a user's particle types, which are names or whole numbers, to a text label for each particle.

    A number becomes the text that a config would write for it: 2.0 becomes "2".
    """
    is_plain_array = isinstance(values, np.ndarray) and values.dtype.kind in "biufSU"
    names = np.array(values, None if is_plain_array else object)
    _check_one_each(names, "types", count, place)
    if not is_plain_array and all(map(np.isscalar, names)):
        names = np.array(names.tolist())
    if names.dtype == object:
        raise InputError(
            f"{place}: some types are neither text nor numbers. Give each particle a name, such as 'A'."
        )
    return Labels.of(_whole_numbers(names, "types", place) if names.dtype.kind == "f" else names)


def _bonds(values: Any, count: int, place: str) -> Array:
    """Check that a user's bonds are pairs of particle indices below `count`, and return them as (bonds, 2)."""
    bonds = _whole_numbers(values, "bonds", place)
    bonds = bonds if bonds.size else bonds.reshape(0, 2)
    if bonds.ndim != 2 or bonds.shape[1] != 2:
        raise InputError(f"{place}: the bonds have the shape {bonds.shape}. Give (bonds, 2).")
    if len(outside := bonds[(bonds < 0) | (bonds >= count)]):
        raise InputError(
            f"{place}: a bond names the row {outside[0]}, and the rows of the positions are 0 to {count - 1}. Bonds "
            "count rows from 0, not ids."
        )
    return bonds


def _with_axes(snapshot: Snapshot, values: Any, request: Request) -> Snapshot:
    """Return a copy of the snapshot to which the orientations of its rods or platelets, `values`, are added.

    They are a vector or a quaternion for each particle. The lengths of the vectors become the particles' sizes, unless
    all are unit vectors. Raises InputError if the config gives the particles no shape.
    """
    place = snapshot.place
    count, dimension = snapshot.positions.shape
    axes = _numbers(values, "axes", place)
    if axes.ndim != 2 or len(axes) != count or not max(dimension, 2) <= axes.shape[1] <= 4:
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


def _say_what_is_unused(snapshot: Snapshot, request: Request) -> None:
    """Warn or note if a frame passed from Python has radii, molecule ids or bonds that this run does not use.

    Each message names the config setting that would use them.
    """
    if snapshot.radii is not None and not request.wants_radii:
        request.remarks.warn(
            "unused-radii",
            f"The frames' radii are not used{' but for the volume fraction' * request.may_use_radii}. To link "
            "particles by the gap between their surfaces, give system.shell in place of system.d, and no sigma.",
        )
    if snapshot.groups is not None and not request.wants_molecules:
        request.remarks.note(
            "unused-molecules",
            'The frames\' molecules are not used; trajectory.unit = "molecule" counts those.',
        )
    if snapshot.bonds is not None and not request.needs_bonds:
        request.remarks.note(
            "unused-bonds", 'The frames\' bonds are not used; links.kind = "bonds" makes them the links.'
        )
