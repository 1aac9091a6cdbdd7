"""Which axis of a file's array is which, and the choice of one time and one channel."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpct.errors import InputError
from cpct.numerics import Array
from cpct.readers.images import colours
from cpct.readers.images.contents import Contents, Request, check_type, sides

# ImageJ shows at most this many channels together. More of them, in a file without z, are slices under a wrong name:
# tifffile calls the first axis of an array "channels" unless it is told otherwise.
_MOST_CHANNELS = 8
# An array with a side of 3 or 4 may be a picture in colour if its other sides are at least this long.
_SMALLEST_PICTURE = 16


@dataclass(frozen=True)
class Volume:
    """The voxels of a file at one time and in one channel."""

    name: str  # for messages
    shape: tuple[int, int, int]  # [z, y, x]
    dtype: np.dtype[Any]
    meaning: str  # what the values are, in words. Only volumes that agree in it can be stacked
    page: Callable[[int, slice, slice], Array]  # reads the given rows and columns of the page at one z
    contents: Contents
    used_keys: frozenset[str]  # those of channel, time, shape, dtype and offset that had an effect


def volume_of(contents: Contents, request: Request) -> Volume:
    """Choose the time and the channel of a file's array. Raises an InputError if the settings leave a choice open."""
    name = f"{contents.part} of {request.name}" if contents.part else request.name
    check_type(contents.dtype, name)
    if math.prod(contents.shape) <= 0:
        raise InputError(
            f"{name} holds no voxel: its shape is {contents.shape}. Check the step that made it.",
            key="image.file",
        )
    used_keys = set(contents.used_keys)
    axes = _as_stated_by_shape(contents, request)
    if axes:
        used_keys.add("shape")
    else:
        axes = _named_axes(contents, request)
    lengths = dict(zip(axes, contents.shape, strict=True))
    shape = (lengths.get("Z", 1), lengths["Y"], lengths["X"])

    chosen: dict[str, int | slice] = {"S": slice(None)}
    if "T" in axes:
        chosen["T"] = _chosen_time(lengths, request)
        used_keys.add("time")
    if "C" in axes:
        chosen["C"] = _chosen_channel(lengths, contents.channel_names, request)
        used_keys.add("channel")
    wanted_colour = None if "C" in axes else request.settings.channel
    greys = colours.greys_of(contents, lengths.get("S", 1), wanted_colour, request)
    if greys.is_a_chosen_colour:
        used_keys.add("channel")
    kept = [axis for axis in axes if axis in "YXS"]
    order = [kept.index(axis) for axis in "YXS" if axis in kept]

    def page(z: int, rows: slice, columns: slice) -> Array:
        index: dict[str, int | slice] = {**chosen, "Z": z, "Y": rows, "X": columns}
        return greys.convert(contents.load(tuple(index.get(axis, 0) for axis in axes)).transpose(order))

    return Volume(name, shape, greys.dtype, greys.meaning, page, contents, frozenset(used_keys))


def _as_stated_by_shape(contents: Contents, request: Request) -> str:
    """The axes if image.shape says that the frames, channels or colours of a file are an axis of space; else empty."""
    long = [length for length in contents.shape if length > 1]
    stated = list(request.settings.shape or ())
    is_doubtful = any(a in "TCS" and n > 1 for a, n in zip(contents.axes, contents.shape, strict=True))
    if not is_doubtful or len(long) != 3 or stated not in (long, long[::-1]):
        return ""
    request.remarks.note(
        "image-axes",
        f"As image.shape says, the {sides(tuple(long))} values of {request.image_name} were taken as [z, y, x], "
        "although its header has frames, channels or colours among them.",
    )
    letters = iter("ZYX")
    return "".join(next(letters) if length > 1 else "-" for length in contents.shape)


def _named_axes(contents: Contents, request: Request) -> str:
    """The letter of each axis, with a meaning for those that the file leaves open, and "-" for one to be dropped."""
    if set(contents.axes) == {"Q"} or not contents.axes:
        return _axes_of_an_array(contents.shape, request)
    axes = "".join(
        a if n > 1 or a in "YX" else "-" for a, n in zip(contents.axes, contents.shape, strict=True)
    )
    for letter in "ZT":  # the innermost unnamed axis is z, and a further one is taken for time
        if letter not in axes:
            axes = letter.join(axes.rsplit("Q", 1))
    letters = axes.replace("-", "")
    if len(set(letters)) < len(letters) or not {"X", "Y"} <= set(letters) <= set("XYZTCS"):
        raise _too_many_axes(contents.shape, request)
    channels = contents.shape[axes.index("C")] if "C" in axes else 1
    if channels > _MOST_CHANNELS and not set("ZT") & set(axes) and request.settings.channel is None:
        request.remarks.warn(
            "image-axes-guessed",
            f"The header of {request.image_name} calls its {channels} pages channels. So many were taken for slices "
            "along z. If they are channels, choose one with --channel (image.channel).",
        )
        return axes.replace("C", "Z")
    return axes


def _axes_of_an_array(shape: tuple[int, ...], request: Request) -> str:
    """The letters for an array that names none of its axes: [y, x], [z, y, x], or those and a time or a channel."""
    if len(shape) < 2:
        raise InputError(
            f"{request.name} has the shape {shape}, but an image has two or three axes. Reshape it to [z, y, x].",
            key="image.file",
        )
    kept = list(range(len(shape)))
    for axis in [axis for axis in kept if shape[axis] == 1]:
        if len(kept) > 3 or (len(kept) == 3 and axis == 0):
            kept.remove(axis)
    letters = dict(zip(kept, _letters_by_length(tuple(shape[axis] for axis in kept), request), strict=True))
    return "".join(letters.get(axis, "-") for axis in range(len(shape)))


def _letters_by_length(shape: tuple[int, ...], request: Request) -> str:
    """The letters for an array without spare axes of length 1. Colours are the last axis, or else the first."""
    settings = request.settings
    if len(shape) == 2:
        return "YX"
    if len(shape) == 3:
        if settings.channel is not None and {shape[0], shape[2]} & {3, 4}:
            return "YXS" if shape[2] in (3, 4) else "SYX"
        if shape[2] in (3, 4) and min(shape[:2]) >= _SMALLEST_PICTURE and not settings.shape:
            request.remarks.warn(
                "image-axes-guessed",
                f"{request.image_name} has the shape {shape}, and was taken as [z, y, x]. If its last axis is "
                "colours, choose one with --channel (image.channel).",
            )
        return "ZYX"
    if len(shape) > 4:
        raise _too_many_axes(shape, request)
    if (settings.channel is None) == (settings.time is None):
        raise InputError(
            f"{request.name} has four axes, of the shape {shape}. Give either --time (image.time) to choose along the "
            "first, or --channel (image.channel) to choose along the shorter of the first and the last. Both count "
            "from 0.",
            key="image.channel",
            related_keys=["image.time"],
        )
    if settings.time is not None:
        axes = "TZYX"
    else:
        axes = "CZYX" if shape[0] < shape[3] else "ZYXS" if shape[3] in (3, 4) else "ZYXC"
    words = ", ".join({"T": "time", "C": "channel", "S": "channel"}.get(a, a.lower()) for a in axes)
    request.remarks.note("image-axes", f"The shape {shape} of {request.image_name} was taken as [{words}].")
    return axes


def _too_many_axes(shape: tuple[int, ...], request: Request) -> InputError:
    """The error for an array with more axes than space, time and channels account for."""
    return InputError(
        f"{request.name} has the shape {shape}, and cpct cannot tell which axes are x, y and z. Save one stack of it.",
        key="image.file",
    )


def _chosen_time(lengths: dict[str, int], request: Request) -> int:
    """The index of the frame that image.time chooses."""
    time = request.settings.time
    count = lengths["T"]
    if time is None or time >= count:
        raise InputError(
            f"{request.name} is a time series of {count} frames. Choose one of 0 to {count - 1}, as with --time 0 "
            f"(time = 0 in [image]).{_if_they_are_slices(lengths, 'T')}",
            key="image.time",
        )
    request.remarks.note(
        "image-part",
        f"Of the {count} frames of {request.image_name}, number {time} was read, counting from 0.",
    )
    return time


def _chosen_channel(lengths: dict[str, int], names: tuple[str, ...], request: Request) -> int:
    """The index of the channel that image.channel chooses, by its number or by the name that the file gives it."""
    count = lengths["C"]
    index = colours.index_of(request.settings.channel, names, count)
    listed = f" ({', '.join(names)})" if len(names) == count and all(names) else ""
    if index is None:
        raise InputError(
            f"{request.name} has {count} channels{listed}. Choose one of 0 to {count - 1}, as with --channel 0 "
            f"(channel = 0 in [image]).{_if_they_are_slices(lengths, 'C')}",
            key="image.channel",
        )
    request.remarks.note(
        "image-part",
        f"Of the {count} channels{listed} of {request.image_name}, number {index} was read, counting from 0.",
    )
    return index


def _if_they_are_slices(lengths: dict[str, int], axis: str) -> str:
    """The sentence that says how to read an axis as z; empty if the file has other axes beside x and y."""
    if set(lengths) - {"-"} != {axis, "Y", "X"}:
        return ""
    shape = [lengths[axis], lengths["Y"], lengths["X"]]
    return f" If they are slices along z, say so with --shape {','.join(map(str, shape))} (shape = {shape})."
