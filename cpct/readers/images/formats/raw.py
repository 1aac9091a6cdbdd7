"""Raw files: values one after the other, which image.shape, image.dtype and image.offset describe."""

import contextlib
import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from cpct.errors import InputError
from cpct.readers.images.contents import Contents, Request, sides
from cpct.readers.images.formats import flat
from cpct.readers.images.formats.smoothness import RawValues

SUFFIXES = (".raw", ".vol", ".rec")
_USUAL_TYPES = {1: "uint8", 2: "uint16", 4: "float32", 8: "float64"}  # by the bytes in a value


@contextlib.contextmanager
def opened(request: Request) -> Iterator[list[Contents]]:
    stated = request.settings.shape
    size = os.path.getsize(request.path)
    if stated is None or request.settings.dtype is None:
        raise InputError(
            f"{request.name} has no header that cpct knows: it reads TIFF, PNG, BMP, JPEG, MRC and .npy. If its "
            f"{size:,} bytes are raw values, give their shape as z,y,x and their type, as with --shape 100,200,300 "
            '--dtype uint8 (shape = [100, 200, 300] and dtype = "uint8" in [image]).',
            key="image.shape" if stated is None else "image.dtype",
        )
    if len(stated) not in (2, 3):
        raise InputError(
            f"image.shape = {list(stated)} cannot be used. Give [z, y, x], or [y, x] for a 2D image.",
            key="image.shape",
        )
    dtype = _type_named(request.settings.dtype)
    offset = request.settings.offset or 0
    _check_size(size, stated, dtype, offset, request)
    values = RawValues(request.path, offset, math.prod(stated), dtype)
    if values.is_smoother_with_bytes_swapped():
        other = dtype.newbyteorder().str
        request.remarks.warn(
            "raw-byte-order",
            f"{request.image_name} was read as {_in_words(dtype)}, but is far smoother in the other byte order, so "
            f"its values are probably wrong. Give --dtype '{other}' (dtype = \"{other}\" in [image]).",
        )
        values = values._replace(dtype=dtype.newbyteorder())
    shape = _shape_in_the_data(stated, values, request)
    load = flat.loader(request, offset, shape, dtype)
    title = f"raw, {_in_words(dtype).split()[0]}" if dtype.itemsize > 1 else "raw"
    yield [Contents(title, "ZYX"[-len(shape) :], shape, dtype, load, used_keys=("shape", "dtype", "offset"))]


def _type_named(name: str) -> np.dtype[Any]:
    """The type that image.dtype names, little-endian unless it says otherwise."""
    name = name.strip().lower()
    try:
        dtype = np.dtype(name)
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "biuf":
        raise InputError(
            f"image.dtype = '{name}' is not known. Give --dtype one of NumPy's types of number, such as uint8, int16, "
            "uint16 or float32, or '>u2', '>i2' or '>f4' for big-endian values.",
            key="image.dtype",
        )
    if dtype.kind == "b":  # a byte that is neither 0 nor 1 would be no valid boolean
        return np.dtype(np.uint8)
    return dtype if name.startswith(">") else dtype.newbyteorder("<")


def _in_words(dtype: np.dtype[Any]) -> str:
    """A type with its byte order, such as "little-endian uint16"."""
    return f"{'big' if dtype.str.startswith('>') else 'little'}-endian {dtype.name}"


def _check_size(
    size: int, shape: tuple[int, ...], dtype: np.dtype[Any], offset: int, request: Request
) -> None:
    """Raise an InputError that shows the arithmetic, unless the settings account for every byte of the file."""
    count = math.prod(shape)
    needed = offset + count * dtype.itemsize
    if size == needed:
        return
    each, left_over = divmod(size - offset, count)
    if left_over == 0 and each in _USUAL_TYPES:
        hint = f"The size would fit --dtype {_USUAL_TYPES[each]}."
    elif size > needed:
        hint = f"If the other {size - needed:,} are a header, give --offset {offset + size - needed}."
    else:
        hint = "The file may be cut short."
    raise InputError(
        f"{request.name} has {size:,} bytes, but {sides(shape)} values of {dtype.name} take {count:,} × "
        f"{dtype.itemsize}{f' + an offset of {offset:,}' * bool(offset)} = {needed:,}. {hint} Check image.shape, "
        "image.dtype and image.offset.",
        key="image.shape",
        related_keys=["image.dtype", "image.offset"],
    )


def _shape_in_the_data(stated: tuple[int, ...], values: RawValues, request: Request) -> tuple[int, ...]:
    """The shape as [z, y, x] or [y, x]: the stated one, or its reverse if the data show that x came first."""
    shape = stated
    if len(stated) == 3 and stated[0] == 1:  # one page, in either order
        shape = stated[1:]
    elif len(stated) == 3 and stated[2] == 1:
        shape = stated[1::-1]
    reverse = shape[::-1]
    swapped = (*shape[:-2], shape[-1], shape[-2])  # only the rows and the columns
    smoother = next((other for other in (reverse, swapped) if values.is_smoother_as(other, shape)), None)
    if smoother is None:
        axes = ", ".join("zyx"[-len(shape) :])
        request.remarks.note(
            "image-axes",
            f"The shape of {request.image_name} was taken as [{axes}] = {list(shape)}, with x fastest.",
        )
        return shape

    option = f"--shape {','.join(map(str, smoother))} (shape = {list(smoother)} in [image])"
    if smoother != reverse or not values.is_natural_only_as(reverse, shape):
        request.remarks.warn(
            "raw-shape-doubtful",
            f"{request.image_name} was read as [z, y, x], with rows of {shape[-1]} values, but is far smoother with "
            f"rows of {smoother[-1]}. Unless it is a regular lattice, you probably mean {option}.",
        )
        return shape
    if request.is_slice:  # each would be turned or not by its own data
        raise InputError(
            f"{request.name} is far smoother with rows of {reverse[-1]} values than of {shape[-1]}. Give the shape "
            f"with x last: {option}.",
            key="image.shape",
        )
    request.remarks.warn(
        "raw-shape-reversed",
        f"image.shape lists the axes as [z, y, x], but {request.image_name} is far smoother in the reverse order, so "
        f"it was read with x = {reverse[-1]}. To confirm that, give {option}. If it is wrong, save the image in a "
        "format with a header, such as .npy.",
    )
    return reverse
