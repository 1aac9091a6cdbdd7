"""TIFF and BigTIFF, plain or with the header of ImageJ, OME or a microscope. tifffile reads them.

A TIFF is a chain of pages. A header may join them into one array, which tifffile calls a series.
"""

import contextlib
import dataclasses
import functools
import itertools
import math
import os
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cpct.errors import InputError
from cpct.numerics import Array
from cpct.readers.images.contents import Contents, Request, Selection
from cpct.readers.images.formats import flat, tiff_damage, tiff_headers
from cpct.readers.images.formats.libraries import imported

# The values of the tag PhotometricInterpretation that cpct reads.
_WHITE_IS_ZERO = 0
_BLACK_IS_ZERO = 1
_RGB = 2
_PALETTE = 3
_YCBCR = 6  # which unpacking a JPEG turns into RGB
# Values of the tag Compression.
_UNCOMPRESSED = 1
_JPEG = (6, 7, 33007, 34892)
_COPIES = 2  # of a page while it is unpacked

Load = Callable[[Selection], Array]


def recognises(head: bytes, suffix: str) -> bool:
    return head[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


@contextlib.contextmanager
def opened(request: Request) -> Iterator[list[Contents]]:
    tifffile = imported("tifffile", "TIFF", request)
    with contextlib.ExitStack() as stack:
        with tiff_damage.logged_errors(request) as errors:
            file = stack.enter_context(tifffile.TiffFile(request.path))
            arrays = _arrays_in(file, request)
            tiff_damage.judge_errors(errors, file, request)
        yield arrays


def _arrays_in(file: Any, request: Request) -> list[Contents]:
    """The array that a file's header describes, or else one for each page."""
    if not file.pages:
        raise request.damaged("it holds no page")
    tiff_damage.check_chain(file, request)
    series = tiff_headers.described_series(file, request)
    arrays = [_of_series(file, series, request)] if series else _of_pages(file, request)
    return tiff_headers.with_header(arrays, file, request)


def _of_pages(file: Any, request: Request) -> list[Contents]:
    """One array for each page, but for those that are marked as a thumbnail, a level of a pyramid or a mask."""
    pages = [file.pages[index].aspage() for index in range(len(file.pages))]
    largest = max(page.size for page in pages)
    kept = [page for page in pages if not (page.is_mask or (page.is_reduced and page.size < largest))]
    if len(kept) < len(pages) or any(page.subifds for page in pages):
        tiff_headers.note_previews(request)
    arrays = []
    for page in kept:
        contents = _contents(page, page.axes, page.shape, _loader([page], page.shape, request), request)
        arrays.append(dataclasses.replace(contents, part=f"page {page.index}" if len(kept) > 1 else ""))
    return arrays


def _of_series(file: Any, series: Any, request: Request) -> Contents:
    """The array that a header makes of many pages."""
    page = series.keyframe
    shape = tuple(series.shape)
    others = []
    if series.kind in ("imagej", "shaped", "stk") and series.dataoffset:
        # The values of all pages follow each other, and the later pages need not have tags.
        load = flat.loader(request, series.dataoffset, shape, page.dtype.newbyteorder(file.byteorder))
    else:
        pages = list(series)
        found = sum(each is not None for each in pages)
        if found * page.size != math.prod(shape):
            raise InputError(
                f"{request.name} is cut short, or a file that belongs to it is missing: its header describes "
                f"{math.prod(shape) // page.size} pages, and there are {found}. Copy or save it again.",
                key="image.file",
            )
        load = _loader(pages, shape, request)
        others = sorted({each.parent.filehandle.path for each in pages} - {file.filehandle.path})
    contents = _contents(page, tiff_headers.axes_of(file, series, request), shape, load, request)
    return dataclasses.replace(contents, other_files=tuple(others))


def _contents(page: Any, axes: str, shape: tuple[int, ...], load: Load, request: Request) -> Contents:
    """Describe an array whose pages are all like this one."""
    is_jpeg = page.compression in _JPEG
    is_colour = page.photometric == _RGB or (page.photometric == _YCBCR and is_jpeg)
    if page.dtype is None or not (
        is_colour or page.photometric in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _PALETTE)
    ):
        raise InputError(
            f"{request.name} has a kind of pixel that cpct does not read, such as CMYK. Save it as grey or RGB.",
            key="image.file",
        )
    if page.compression != _UNCOMPRESSED:
        imported("imagecodecs", "TIFF with compression", request)
    if is_jpeg:
        request.warn_of_loss()
    samples = shape[axes.index("S")] if "S" in axes else 1
    is_grey_with_alpha = samples == 2 and any(page.extrasamples)
    if not (is_grey_with_alpha or (is_colour and samples in (3, 4))):
        axes = axes.replace("S", "C")
    return Contents(
        "TIFF",
        axes,
        shape,
        page.dtype,
        load,
        unpacked_bytes=0 if page.is_final else _COPIES * page.nbytes,
        palette=_palette(page),
        is_inverted=page.photometric == _WHITE_IS_ZERO,
        is_one_bit=page.bitspersample == 1,
    )


def _palette(page: Any) -> Array | None:
    """The colours [value, (red, green, blue)] from 0 to 255 of a page with a palette; None for another."""
    if page.photometric != _PALETTE:
        return None
    colours = page.colormap.T  # of 16 bits, although some programs fill only the lower 8
    return (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)


def _loader(pages: list[Any], shape: tuple[int, ...], request: Request) -> Load:
    """The function that reads a part of an array whose first axes count the pages, and whose others lie within one."""
    for page in pages:
        tiff_damage.check_values(page, request)
    counting = next(axis for axis in range(len(shape)) if math.prod(shape[:axis]) == len(pages))
    by_index = np.arange(len(pages)).reshape(shape[:counting])

    def unpacked(page: Any) -> Array:
        with tiff_damage.logged_errors(request) as errors:
            values = page.asarray(maxworkers=1).reshape(shape[counting:])
        if errors:
            raise request.damaged(f"tifffile reports '{errors[0]}'")
        return values

    @functools.cache
    def whole() -> Array:
        return np.stack([unpacked(page) for page in pages]).reshape(shape)

    def load(selection: Selection) -> Array:
        chosen = by_index[selection[:counting]]
        if chosen.ndim:  # the file's pages are not the image's, as when an array [x, y, z] was saved
            return whole()[selection]
        page = pages[chosen]
        within = selection[counting:]
        if _lies_flat(page, request):
            dtype = page.dtype.newbyteorder(page.parent.byteorder)
            return flat.loader(request, page.dataoffsets[0], shape[counting:], dtype)(within)
        if len(pages) == 1 and page.keyframe.imagedepth > 1:  # a volume in one page
            return whole()[selection]
        return unpacked(page)[within]

    return load


def _lies_flat(page: Any, request: Request) -> bool:
    """Whether the values of a page follow each other in the named file as they are, so that a part can be read."""
    if not page.keyframe.is_final or not os.path.samefile(page.parent.filehandle.path, request.path):
        return False
    starts = itertools.accumulate(page.databytecounts[:-1], initial=page.dataoffsets[0])
    return list(starts) == list(page.dataoffsets)
