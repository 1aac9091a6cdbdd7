"""Which voxels of an image are the phase: those of some values, or those above or below a grey level."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cpct.errors import InputError, Remark, joined_with_and
from cpct.model.image import Image
from cpct.numerics import Array
from cpct.readers.images import histogram
from cpct.readers.images.histogram import Histogram
from cpct.readers.remarks import Remarks

_MOST_LABELS = 12  # an image with at most this many values counts as segmented, and a message lists them
_COMMON = 0.1  # of more values, it lists those with this share of the voxels, as in a blurred segmentation


class Phases(NamedTuple):
    """The voxels of the phase, and how they were chosen."""

    mask: Array  # booleans [z, y, x]
    # What `above` or `below` came to; of a band, Otsu's level or else `above`. None for `phase`.
    level: float | None
    values: Array | None  # the distinct values in the image, sorted; None if there are more than 256
    notes: Sequence[Remark]
    warnings: Sequence[Remark]


def phases_of(values: Array, settings: Image, name: str) -> Phases:
    """Choose the phase of an image by image.phase, or by image.above and image.below. `name` is for messages.

    Without any of them the phase is the higher of two values, and an image with more raises an InputError.
    """
    values = values.view(np.uint8) if values.dtype.kind == "b" else values
    remarks = Remarks()
    _check_for_nan(values, name, remarks)
    exact = histogram.distinct_values(values)
    level = None
    if settings.above is not None or settings.below is not None:
        mask, level, words = _by_levels(values, exact, settings, name, remarks)
    elif settings.phase is not None:
        mask, words = _by_values(values, exact, settings.phase, name, remarks)
    else:
        mask, words = _by_default(values, exact, name, remarks)
    count = int(np.count_nonzero(mask))
    remarks.note("phase-chosen", f"The phase of {name} is {words}: {_share(count, mask.size)} of the voxels.")
    is_listed = exact is not None and len(exact.values) <= histogram.MOST_LISTED
    listed = exact.values if exact and is_listed else None
    return Phases(mask, level, listed, remarks.notes, remarks.warnings)


def _check_for_nan(values: Array, name: str, remarks: Remarks) -> None:
    """Warn of voxels that are not a number, and raise an InputError if there are no others."""
    if values.dtype.kind != "f":
        return
    count = sum(int(np.count_nonzero(np.isnan(chunk))) for chunk in histogram.chunks(values))
    if count == values.size:
        raise InputError(f"Every voxel of {name} is NaN. Check the step that made it.", key="image.file")
    if count:
        remarks.warn(
            "image-nan",
            f"{count:,} voxels of {name} ({_share(count, values.size)}) are NaN. They are in no phase, but count "
            "towards the volume. If they lie outside the sample, leave them out with --crop (image.crop).",
        )


def _by_default(values: Array, exact: Histogram | None, name: str, remarks: Remarks) -> tuple[Array, str]:
    """The mask of the higher of two values, and its description."""
    if exact is None or len(exact.values) > 2:
        raise _no_phase_given(values, exact, name)
    highest = exact.values[-1]
    if len(exact.values) == 2:
        return (
            values == highest,
            f"the value {highest!s}, the higher of its two (the other is {exact.values[0]!s})",
        )
    remarks.warn(
        "image-uniform",
        f"{name} has only the value {highest!s}, so {'all' if highest else 'none'} of it was taken as the phase. "
        "Check the file and the crop, or name the phase with --phase (image.phase).",
    )
    if highest == 0:
        return np.zeros(values.shape, bool), "empty"
    return values == highest, f"the value {highest!s}"


def _no_phase_given(values: Array, exact: Histogram | None, name: str) -> InputError:
    """The error for an image of three values or more, of which the settings choose none."""
    if exact is not None and len(exact.values) <= _MOST_LABELS:
        highest = str(exact.values[-1])
        return InputError(
            f"{name} has {_occurring(exact, values.size)}. Say which of them are the phase, as with --phase {highest} "
            f"(phase = [{highest}] in [image]), or give a level with --above or --below.",
            key="image.phase",
        )
    counted = (exact or histogram.of_grey_values(values)).finite()
    level = _otsu(counted, values.dtype, "above")
    return InputError(
        f"{name} has {_occurring(exact or counted, values.size)}. Give the level that parts the phase from the rest: "
        f'--above {_number(level)} is Otsu\'s, as is --above otsu (above = "otsu" in [image]). For a dark phase use '
        "--below, and for labels --phase.",
        key="image.above",
        related_keys=["image.phase"],
    )


def _by_values(
    values: Array, exact: Histogram | None, phase: Sequence[float], name: str, remarks: Remarks
) -> tuple[Array, str]:
    """The mask of the voxels that have one of the listed values, and its description."""
    mask = np.zeros(values.shape, bool)
    absent = []
    for wanted in phase:
        stored = as_stored(wanted, values.dtype)
        matches = np.False_ if stored is None else values == stored
        mask |= matches
        if not matches.any():
            absent.append(_number(wanted))
    if absent:
        remarks.warn(
            "phase-absent",
            f"No voxel of {name} has the value {' or '.join(absent)}, which --phase (image.phase) lists. It has "
            f"{_occurring(exact or histogram.of_grey_values(values), values.size)}.",
        )
    return mask, f"the value{'s' * (len(phase) > 1)} {joined_with_and(list(map(_number, phase)))}"


def as_stored(number: float, dtype: np.dtype[Any]) -> Any:
    """A number as a voxel of this type would hold it, as 0.1 in single precision; None if no voxel can."""
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            stored = dtype.type(number)
        return stored if math.isclose(stored, number, rel_tol=float(np.finfo(dtype).eps)) else None
    span = np.iinfo(dtype)
    return dtype.type(number) if span.min <= number <= span.max and number == int(number) else None


def _by_levels(
    values: Array, exact: Histogram | None, settings: Image, name: str, remarks: Remarks
) -> tuple[Array, float, str]:
    """The mask of the voxels that lie strictly beyond image.above and image.below, the level, and their description."""
    given = {"above": settings.above, "below": settings.below}
    levels: dict[str, float] = {}
    words = []
    for side, level in given.items():
        if isinstance(level, str):
            levels[side] = _checked_otsu(values, exact, side, name, remarks)
            words.append(f"{side} {_number(levels[side])} (by Otsu's method)")
        elif level is not None:
            levels[side] = level
            words.append(f"{side} {_number(level)}")
    description = " and ".join(words)
    is_otsu = [isinstance(level, str) for level in given.values()]
    if all(is_otsu) or not levels.get("above", -math.inf) < levels.get("below", math.inf):
        raise InputError(
            f"No value lies {description}. For a band of values, --above (image.above) is its lower end and --below "
            "(image.below) its upper end.",
            key="image.above",
            related_keys=["image.below"],
        )
    masks = (_beyond(values, level, side) for side, level in levels.items())
    mask = next(masks)
    for other in masks:
        mask &= other
    if mask.all() or not mask.any():
        remarks.warn(
            "level-outside",
            f"{'Every' if mask.any() else 'No'} voxel of {name} is {description}. It has "
            f"{_occurring(exact or histogram.of_grey_values(values), values.size)}. Check the level.",
        )
    reported = "below" if is_otsu[1] or "above" not in levels else "above"
    return mask, float(levels[reported]), f"the values {description}"


def _beyond(values: Array, level: float, side: str) -> Array:
    """The mask of the values that are strictly "above" or "below" a level, even one that their type cannot hold."""
    if values.dtype.kind == "f":
        with np.errstate(over="ignore"):
            nearest = values.dtype.type(level)
        # A voxel that prints as 0.1 is not above 0.1, although in single precision it is a little more.
        rounded = level if float(str(nearest)) == level else float(nearest)
    else:
        span = np.iinfo(values.dtype)
        rounded = round(min(max(level, span.min), span.max))
        nearest = values.dtype.type(rounded)
    if side == "above":
        return values >= nearest if rounded > level else values > nearest
    return values <= nearest if rounded < level else values < nearest


def _checked_otsu(values: Array, exact: Histogram | None, side: str, name: str, remarks: Remarks) -> float:
    """Otsu's level, with a warning if the histogram gives no reason for it."""
    counted = (exact or histogram.of_grey_values(values)).finite()
    if len(counted.values) < 2:
        raise InputError(
            f"{name} has only one value, so Otsu's method finds no level. Check the file and the crop, or give "
            f"--{side} (image.{side}) a number.",
            key=f"image.{side}",
        )
    level = _otsu(counted, values.dtype, side)
    if not counted.has_two_modes(counted.otsu_index()):
        remarks.warn(
            "otsu-one-mode",
            f"The histogram of {name} has no two peaks with a valley between them, so Otsu's level of "
            f"{_number(level)} is arbitrary. Choose the level with --{side} (image.{side}), as by a known volume "
            "fraction, and see how much the result depends on it.",
        )
    return level


def _otsu(counted: Histogram, dtype: np.dtype[Any], side: str) -> float:
    """The level "above" which lie Otsu's bright voxels, or "below" which lie the dark ones.

    The first is the last dark value, as in scikit-image. That value is not below itself, so the second lies just after
    it, and the two sides together are the whole image.
    """
    index = counted.otsu_index()
    last_dark, first_bright = counted.values[index : index + 2]
    if not counted.is_exact:
        return float(last_dark)
    if dtype.kind == "f":
        return float(str(last_dark if side == "above" else first_bright))
    return int(last_dark) if side == "above" else int(last_dark) + 0.5


def _occurring(counted: Histogram, voxels: int) -> str:
    """The values of an image in words: each with its share if they are few, else their range."""
    if counted.is_exact and len(counted.values) <= _MOST_LABELS:
        shares = [f"{v!s} ({_share(n, voxels)})" for v, n in zip(counted.values, counted.counts, strict=True)]
        return f"the value{'s' * (len(shares) > 1)} {joined_with_and(shares)}"
    if not counted.is_exact:
        return f"grey values from about {counted.values[0]:.3g} to {counted.values[-1]:.3g}"
    words = f"{len(counted.values):,} grey values from {counted.values[0]!s} to {counted.values[-1]!s}"
    common = np.flatnonzero(counted.counts > _COMMON * voxels)
    shares = [f"{counted.values[i]!s} ({_share(counted.counts[i], voxels)})" for i in common]
    return f"{words}, above all {joined_with_and(shares)}" if shares else words


def _number(number: float) -> str:
    """A level or a value with all its digits, so that it can be typed back in."""
    return str(number).removesuffix(".0")


def _share(count: int, total: int) -> str:
    """A count as a percentage of a total."""
    return f"{100 * count / total:.4g}%"
