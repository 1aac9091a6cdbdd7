"""From what a picture stores for a pixel, be it a colour, an entry of a palette or one bit, to one number."""

import zlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cpct.errors import InputError
from cpct.numerics import Array
from cpct.readers.images.contents import Contents, Request

_NAMES = {2: ("grey", "alpha"), 3: ("red", "green", "blue"), 4: ("red", "green", "blue", "alpha")}
_LUMA = (0.299, 0.587, 0.114)  # the weights of red, green and blue in the brightness (ITU-R BT.601)
_WHITE = 255
_BYTE = np.dtype(np.uint8)


class Greys(NamedTuple):
    """How the stored pixels of a page become one number each."""

    convert: Callable[[Array], Array]  # from [y, x], or [y, x, sample], to [y, x]
    dtype: np.dtype[Any]
    meaning: str  # what the numbers are, in words
    is_a_chosen_colour: bool = False


def greys_of(contents: Contents, samples: int, wanted: int | str | None, request: Request) -> Greys:
    """How to read a file with this many samples in a pixel. `wanted` is the colour that image.channel names."""
    dtype = _BYTE if contents.dtype.kind == "b" else contents.dtype.newbyteorder("=")
    if samples > 1 and wanted is None:
        return Greys(lambda page: _common_grey(page, contents, request), dtype, dtype.name)
    if samples > 1:
        index = _chosen_colour(wanted, samples, request)
        return Greys(lambda page: page[..., index], dtype, dtype.name, is_a_chosen_colour=True)
    if contents.palette is not None and not _is_an_inverting_table(contents.palette):
        return _by_palette(contents.palette, dtype, wanted, request)

    meaning = dtype.name
    if contents.is_inverted or contents.palette is not None:
        meaning += " with white as 0"
        request.remarks.note(
            "image-inverted",
            f"{request.image_name} is marked to be shown with 0 as white. Its values were taken as they are stored, "
            "as ImageJ reports them, so the higher ones are those that look dark.",
        )
    if contents.is_one_bit:
        request.remarks.note(
            "image-one-bit",
            f"The single bits of {request.image_name} were read as 0 and 255.",
        )
        return Greys(lambda page: (page != 0) * np.uint8(_WHITE), dtype, meaning)
    return Greys(lambda page: page, dtype, meaning)


def index_of(wanted: int | str | None, names: Sequence[str], count: int) -> int | None:
    """The index of one of `count` channels, given as its number from 0 or as its name; None if there is no such."""
    word = str(wanted).strip().lower()
    known = [name.lower() for name in names]
    index = int(word) if word.isdecimal() else known.index(word) if word in known else count
    return index if wanted is not None and index < count else None


def _chosen_colour(wanted: int | str | None, samples: int, request: Request) -> int:
    """The index of the colour that image.channel names."""
    names = _NAMES[samples]
    index = index_of(wanted, names, samples)
    if index is None:
        raise InputError(
            f"{request.name} has no channel {wanted!r}. Give --channel (image.channel) one of {', '.join(names)}, or "
            f"a number from 0 to {samples - 1}.",
            key="image.channel",
        )
    request.remarks.note("image-part", f"Of the colours of {request.image_name}, {names[index]} was read.")
    return index


def _common_grey(page: Array, contents: Contents, request: Request) -> Array:
    """The grey of a page [y, x, sample] whose red, green and blue are equal. Raises an InputError if they differ."""
    samples = page.shape[-1]
    grey = page[..., 0]
    if samples >= 3 and not all(np.array_equal(grey, page[..., i], equal_nan=True) for i in (1, 2)):
        remedy = 'Choose one with --channel red, green or blue, or by its number from 0 (channel = "red" in [image]).'
        if contents.may_be_no_picture and len(contents.shape) == 3:
            remedy += (
                f" If it is a stack [z, y, x], say so with --shape {','.join(map(str, contents.shape))}."
            )
        raise InputError(f"{request.name} is in colour. {remedy}", key="image.channel")
    if samples >= 3:
        request.remarks.note(
            "image-grey", f"Red, green and blue are equal in {request.image_name}, and were read as grey."
        )
    if _NAMES[samples][-1] == "alpha" and np.any(page[..., -1] != page[0, 0, -1]):
        request.remarks.warn(
            "image-alpha",
            f"Parts of {request.image_name} are transparent, which was not used: they count with the values that are "
            "stored for them. To read the transparency instead, give --channel alpha (image.channel).",
        )
    return grey


def _is_an_inverting_table(palette: Array) -> bool:
    """Whether a palette runs from white to black through all 256 greys, as ImageJ's inverting LUT does."""
    return len(palette) == _WHITE + 1 and bool(np.all(np.arange(_WHITE, -1, -1) == palette.T))


def _by_palette(palette: Array, dtype: np.dtype[Any], wanted: int | str | None, request: Request) -> Greys:
    """How to read values that stand for the colours of a palette.

    Greys, or just two colours, are read as their brightness, because programs number them at will, and differently in
    each slice. In a palette of more colours the numbers are what counts, as the labels of a segmentation.
    """
    if wanted is not None:
        table = palette[:, _chosen_colour(wanted, 3, request)]
        return Greys(
            lambda page: _looked_up(page, table, request), _BYTE, _BYTE.name, is_a_chosen_colour=True
        )

    brightness = np.rint(palette @ _LUMA).astype(np.uint8)
    filled = len(np.trim_zeros(palette.max(axis=1), "b"))  # formats fill up a short palette with black
    colours = len(np.unique(palette[:filled], axis=0))
    is_grey = np.all(palette == palette[:, :1])
    if is_grey or (colours <= 2 and len(np.unique(brightness[:filled])) == colours):
        if not np.array_equal(brightness, np.arange(len(palette))):
            request.remarks.note(
                "image-palette",
                f"{request.image_name} has a palette, whose colours were read as their brightness from 0 to 255.",
            )
        return Greys(lambda page: _looked_up(page, brightness, request), _BYTE, _BYTE.name)

    words = f"{request.image_name} has a palette of colours. The values are the numbers of its entries"
    if request.settings.above is None and request.settings.below is None:
        request.remarks.note("image-palette", f"{words}, as ImageJ reports them.")
    else:
        request.remarks.warn(
            "image-palette-order",
            f"{words}, which need not rise with the brightness. To compare a colour with the level instead, give "
            "--channel red, green or blue (image.channel).",
        )
    checksum = zlib.crc32(palette[:filled].tobytes())
    return Greys(lambda page: page, dtype, f"numbers in a palette with the checksum {checksum:08x}")


def _looked_up(page: Array, table: Array, request: Request) -> Array:
    """The entry of a palette's table for each pixel."""
    page = page.astype(np.uint8) if page.dtype.kind == "b" else page
    if page.max() >= len(table):
        raise request.damaged("it uses a colour that its palette lacks")
    return table[page]
