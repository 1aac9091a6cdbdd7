"""The table of image formats.

Each format has a `recognises`, which looks at the first bytes of a file and at its suffix, and an `opened`. That is a
context manager, which reads the header and yields a list of `Contents`: one, or several that lie on top of each other.
"""

import contextlib
import os
from collections.abc import Callable
from typing import NamedTuple

from cpct.machine.source import COMPRESSED_SUFFIXES
from cpct.readers.images.contents import Contents, Request
from cpct.readers.images.formats import mrc, npy, pictures, raw, tiff

Opened = contextlib.AbstractContextManager[list[Contents]]


class Format(NamedTuple):
    """One format of images: how its files are named, recognised and opened."""

    suffixes: tuple[str, ...]
    recognises: Callable[[bytes, str], bool]
    opened: Callable[[Request], Opened]


FORMATS = (
    Format((".tif", ".tiff", ".btf", ".tf8"), tiff.recognises, tiff.opened),
    Format((".png",), pictures.PNG.recognises, pictures.PNG.opened),
    Format((".bmp",), pictures.BMP.recognises, pictures.BMP.opened),
    Format((".jpg", ".jpeg"), pictures.JPEG.recognises, pictures.JPEG.opened),
    Format((".npy",), npy.recognises, npy.opened),
    Format(mrc.SUFFIXES, mrc.recognises, mrc.opened),
)


def split_suffix(path: str) -> tuple[str, str]:
    """A path without its suffix, and that suffix in lower case. One of compression is dropped: a.TIF.gz has .tif."""
    stem, suffix = os.path.splitext(path)
    if suffix.lower() in COMPRESSED_SUFFIXES:
        stem, suffix = os.path.splitext(stem)
    return (stem + suffix, "") if suffix[1:].isdecimal() else (stem, suffix.lower())  # slice.001 has none


def has_the_suffix_of_an_image(path: str) -> bool:
    """Whether a file is named like an image."""
    suffix = split_suffix(path)[1]
    return suffix in raw.SUFFIXES or any(suffix in form.suffixes for form in FORMATS)


def recognised(head: bytes, path: str) -> Format | None:
    """The format of a file that starts with these bytes; None if it has no header that cpct knows."""
    return next((form for form in FORMATS if form.recognises(head, split_suffix(path)[1])), None)


def opened(head: bytes, path: str, request: Request) -> Opened:
    """Open a file in the format that its first bytes show, or else as raw. `path` is the one that the user named."""
    if form := recognised(head, path):
        return form.opened(request)
    suffix = split_suffix(path)[1]
    if request.settings.shape is None and has_the_suffix_of_an_image(path) and suffix not in raw.SUFFIXES:
        raise request.damaged(f"it does not start as a {suffix} file does")
    return raw.opened(request)
