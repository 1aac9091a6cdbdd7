"""What the reader of a format is asked, and what it answers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cpct.errors import InputError
from cpct.model.image import Image
from cpct.numerics import Array
from cpct.readers.remarks import Remarks

Selection = tuple[int | slice, ...]  # an index into an array, with one entry for each axis


class Request(NamedTuple):
    """One file that is to be read."""

    path: str  # of a plain file; a pipe or a compressed file has been copied there
    name: str  # of this file, for errors
    image_name: str  # of the whole image, for remarks, so that a thousand slices draw each remark once
    settings: Image
    remarks: Remarks
    is_slice: bool = False  # the file is one of several

    def damaged(self, fault: str) -> InputError:
        """The error for a file that is cut short or damaged. `fault` says how that shows."""
        return InputError(
            f"{self.name} is cut short or damaged: {fault}. Copy or save it again.", key="image.file"
        )

    def warn_of_loss(self) -> None:
        """Warn that the file was compressed as JPEG."""
        self.remarks.warn(
            "image-lossy",
            f"{self.image_name} is compressed as JPEG, which changes the values near every edge, and can make or break "
            "thin links. If you can, save the original as PNG or as a TIFF without loss.",
        )


class VoxelSize(NamedTuple):
    """The size of a voxel as a header states it."""

    lengths: tuple[float, float, float]  # x, y and z; z is nan if it is not stated
    unit: str  # empty if there is none

    def __str__(self) -> str:
        return f"{' × '.join(f'{x:.9g}' for x in self.lengths if not math.isnan(x))} {self.unit}".strip()


@dataclass(frozen=True)
class Contents:
    """An array in a file, as its header describes it.

    `axes` has a letter for each axis: X, Y and Z; T for time; C for channels; and S for the samples of a colour, which
    are red, green and blue, or grey, and then perhaps alpha. Q marks an axis of which the file does not say what it is.
    """

    title: str  # of the format, for messages
    axes: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[Selection], Array]  # reads a part of the array, never more than one page of the image
    voxel: VoxelSize | None = None
    unpacked_bytes: int = 0  # the memory that `load` needs, however little of a page is asked for
    palette: Array | None = None  # [value, (red, green, blue)] from 0 to 255, if the values stand for colours
    is_inverted: bool = False  # viewers show the higher values darker
    is_one_bit: bool = False  # a picture in black and white, as opposed to an array of booleans
    # A bare array was saved, whose last axis was taken for colours by its length.
    may_be_no_picture: bool = False
    channel_names: tuple[str, ...] = ()
    part: str = ""  # such as "page 3", if the file holds several arrays that lie on top of each other
    used_keys: tuple[str, ...] = ()  # those keys of [image] for raw files that the reader has used
    other_files: tuple[str, ...] = ()  # that hold some of the pages


def sides(shape: tuple[int, ...]) -> str:
    """The sides of an array for a message, in the given order: "40 × 30 × 20"."""
    return " × ".join(map(str, shape))


def check_type(dtype: np.dtype[Any], name: str) -> None:
    """Raise an InputError unless the values are booleans, integers or real numbers."""
    if dtype.kind not in "biuf":
        raise InputError(
            f"{name} holds values of the type {dtype}, but an image needs integers or real numbers. Save it as such.",
            key="image.file",
        )
