"""PNG, BMP and JPEG, which hold one picture each. Pillow reads them."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cpct.errors import InputError
from cpct.numerics import Array
from cpct.readers.images.contents import Contents, Request, Selection
from cpct.readers.images.formats import voxel_sizes
from cpct.readers.images.formats.libraries import imported, reporting

# The samples in a pixel for each of Pillow's modes that cpct reads.
_SAMPLES = {"1": 1, "L": 1, "P": 1, "I": 1, "I;16": 1, "LA": 2, "RGB": 3, "RGBA": 4}
_PNG_DEPTH_AT = 24  # the byte of a PNG that holds the bits in a sample
_COPIES = 3  # of a picture while it is unpacked: Pillow's own, its bytes, and the array


class Picture(NamedTuple):
    """One of the formats that Pillow reads."""

    title: str
    signature: bytes  # a regular expression for the first bytes
    plugin: str  # the start of the names of Pillow's module and class
    is_lossy: bool = False

    def recognises(self, head: bytes, suffix: str) -> bool:
        return re.match(self.signature, head, re.DOTALL) is not None

    @contextlib.contextmanager
    def opened(self, request: Request) -> Iterator[list[Contents]]:
        with self._picture(request) as picture:
            contents = self._contents(picture, request)
            if dots_per_inch := picture.info.get("dpi"):
                voxel_sizes.name_as_unused(dots_per_inch, request)
        if self.is_lossy:
            request.warn_of_loss()
        yield [contents]

    @contextlib.contextmanager
    def _picture(self, request: Request) -> Iterator[Any]:
        """Open the file with Pillow's class for it.

        `PIL.Image.open` would refuse a large picture as a decompression bomb; cpct checks the memory itself.
        """
        module = imported(f"PIL.{self.plugin}ImagePlugin", self.title, request)
        with (
            reporting(self.title, request),
            getattr(module, f"{self.plugin}ImageFile")(request.path) as picture,
        ):
            yield picture

    def _contents(self, picture: Any, request: Request) -> Contents:
        """Describe an open picture."""
        if picture.mode not in _SAMPLES or getattr(picture, "n_frames", 1) > 1:
            kind = "an animation" if picture.mode in _SAMPLES else f"in the colour mode {picture.mode}"
            raise InputError(f"{request.name} is {kind}. Save it as a grey TIFF.", key="image.file")
        samples = _SAMPLES[picture.mode]
        with open(request.path, "rb") as file:
            is_deep = self.title == "PNG" and file.read(_PNG_DEPTH_AT + 1)[-1] == 16
        dtype = np.dtype(np.uint16 if is_deep else np.uint8)
        shape = (picture.height, picture.width, samples)

        def load(selection: Selection) -> Array:
            with self._picture(request) as picture:
                picture.verify()  # a PNG's checksums, which reading alone passes over
            with self._picture(request) as picture:
                if is_deep and samples > 1:  # Pillow would keep only 8 of the 16 bits
                    return _deep_colours(request, samples)[selection]
                return np.asarray(picture).reshape(shape)[selection]

        return Contents(
            self.title,
            "YXS",
            shape,
            dtype,
            load,
            unpacked_bytes=_COPIES * picture.height * picture.width * samples * dtype.itemsize,
            palette=_palette(picture),
            is_one_bit=picture.mode == "1",
        )


def _palette(picture: Any) -> Array | None:
    """The colours [value, (red, green, blue)] of a picture with a palette, from its header; None for another."""
    if picture.mode != "P":
        return None
    order, data = picture.palette.getdata()  # "RGB", or BMP's "BGR" and "BGRX"
    entries = np.frombuffer(data, np.uint8).reshape(-1, len(order))
    return entries[:, [order.index(colour) for colour in "RGB"]]


def _deep_colours(request: Request, samples: int) -> Array:
    """The pixels of a PNG with several samples of 16 bits, as [y, x, sample]."""
    pixels = imported("imagecodecs", "PNG", request).png_decode(Path(request.path).read_bytes())
    # Pillow announces grey with alpha as RGBA.
    return pixels[..., [0, 0, 0, 1]] if pixels.shape[-1] == 2 < samples else pixels[..., :samples]


PNG = Picture("PNG", rb"\x89PNG\r\n\x1a\n", "Png")
# Many a text starts with "BM", so the length of the second header is part of the signature.
BMP = Picture("BMP", rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", "Bmp")
JPEG = Picture("JPEG", rb"\xff\xd8\xff[\xc0-\xfe]", "Jpeg", is_lossy=True)
