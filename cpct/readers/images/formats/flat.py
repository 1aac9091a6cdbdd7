"""An array whose values lie in a file one after the other, without compression. Most formats can hold one."""

import functools
import itertools
import math
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from cpct.errors import InputError
from cpct.numerics import Array
from cpct.readers.images.contents import Request, Selection


def loader(
    request: Request, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any]
) -> Callable[[Selection], Array]:
    """The function that reads a part of the array that starts `offset` bytes into a file, with its last axis fastest.

    It maps as little of the file into memory as it can, so the file may be of any size. Raises an InputError if the
    file is too short for the array.
    """
    needed = offset + math.prod(shape) * dtype.itemsize
    size = os.path.getsize(request.path)
    if size < needed or min(offset, *shape, 0) < 0:
        raise request.damaged(f"its header asks for {needed:,} bytes, and it has {size:,}")

    @functools.lru_cache(maxsize=1)
    def block(*leading: int) -> Array:
        """The part of the array that has these indices along its first axes."""
        start = sum(index * math.prod(shape[axis + 1 :]) for axis, index in enumerate(leading))
        try:
            return np.asarray(
                np.memmap(request.path, dtype, "r", offset + start * dtype.itemsize, shape[len(leading) :])
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"{request.name} cannot be mapped into memory: {error}. Check that the file is still there, and that "
                "no limit such as `ulimit -v` is below its size.",
                key="image.file",
            ) from None

    def load(selection: Selection) -> Array:
        leading: tuple[Any, ...] = tuple(
            itertools.takewhile(lambda index: not isinstance(index, slice), selection)
        )
        return block(*leading)[selection[len(leading) :]]

    return load


def check_nothing_follows(request: Request, end: int) -> None:
    """Warn if a file goes on after the byte at which its header says that the array ends."""
    if (more := os.path.getsize(request.path) - end) > 0:
        request.remarks.warn(
            "image-not-all-read",
            f"{request.name} has {more:,} bytes more than its header describes, which were not read. If they belong "
            "to the image, save it again.",
        )
