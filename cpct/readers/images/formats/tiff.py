"""TIFF and BigTIFF, plain or with the header of ImageJ, OME or a microscope. tifffile reads them.

tifffile makes the best of a damaged file: it ends a stack where its pages break off, and fills missing ones with zeros.
So the checks that a file is whole are made here.
"""

import contextlib
import dataclasses
import logging
import math
import struct
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cpct.errors import InputError
from cpct.numerics import Array
from cpct.readers.images.contents import Contents, Request, Selection
from cpct.readers.images.formats import flat, tiff_headers
from cpct.readers.images.formats.libraries import imported, reporting

# The values of the tag PhotometricInterpretation that cpct reads.
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _YCBCR = 0, 1, 2, 3, 6
_JPEG = (6, 7, 33007, 34892)  # the values of the tag Compression that stand for it
_COPIES = 2  # of a page while it is unpacked


def recognises(head: bytes, suffix: str) -> bool:
    return head[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


@contextlib.contextmanager
def opened(request: Request) -> Iterator[list[Contents]]:
    tifffile = imported("tifffile", "TIFF", request)
    with contextlib.ExitStack() as stack:
        with _reporting(request):
            file = stack.enter_context(tifffile.TiffFile(request.path))
            arrays = _arrays_in(file, request)
        yield arrays


@contextlib.contextmanager
def _reporting(request: Request) -> Iterator[None]:
    """Keep tifffile's log off the screen. An error in it, or an exception, becomes an InputError."""
    errors = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        with reporting("TIFF", request):
            yield
    finally:
        logger.removeFilter(keep)
    if errors:
        raise request.damaged(f"tifffile reports '{errors[0]}'")


def _arrays_in(file: Any, request: Request) -> list[Contents]:
    """The array that a file's header describes, or else one for each page."""
    if not file.pages:
        raise request.damaged("it holds no page")
    series = tiff_headers.described_series(file, request)
    title, voxel, channel_names = tiff_headers.header_of(file, request)
    # ImageJ puts the tags of the later pages at the end, and in a file of over 4 GB they may be wrong.
    if not (series and series.kind == "imagej" and series.dataoffset):
        _check_the_last_page_ends_the_file(file, request)
    arrays = [_of_series(file, series, request)] if series else _of_pages(file, request)
    return [
        dataclasses.replace(each, title=title, voxel=voxel, channel_names=channel_names) for each in arrays
    ]


def _check_the_last_page_ends_the_file(file: Any, request: Request) -> None:
    """Raise an InputError if the last page that can be read points to a further one."""
    count = len(file.pages)
    file.filehandle.seek(file.pages.next_page_offset)
    pointer = file.filehandle.read(file.tiff.offsetsize)
    if len(pointer) < file.tiff.offsetsize or struct.unpack(file.tiff.offsetformat, pointer)[0]:
        raise request.damaged(f"it breaks off after page {count - 1}, counting from 0")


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
    if series.is_truncated:
        # Only the first page has tags, and the values of the others follow its own.
        load = flat.loader(request, page.dataoffsets[0], shape, page.dtype.newbyteorder(file.byteorder))
    elif series.kind == "imagej" and series.dataoffset:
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
    is_one_bit = contents.is_one_bit and series.kind != "shaped"  # which holds an array of booleans
    return dataclasses.replace(contents, is_one_bit=is_one_bit, other_files=tuple(others))


def _contents(
    page: Any, axes: str, shape: tuple[int, ...], load: Callable[[Selection], Array], request: Request
) -> Contents:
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
    if page.compression != 1:
        imported("imagecodecs", "TIFF with compression", request)
    if is_jpeg:
        request.warn_of_loss()
    has_alpha = len(page.extrasamples) == 1 and page.extrasamples[0] != 0
    if "S" in axes and shape[axes.index("S")] not in ((3, 4) if is_colour else (2,) * has_alpha):
        axes = axes.replace("S", "C")  # samples that are neither a colour nor grey with alpha
    palette = None
    if page.photometric == _PALETTE and page.colormap is not None:
        palette = (page.colormap >> 8 if page.colormap.max() > 255 else page.colormap).T.astype(np.uint8)
    is_inverted = page.photometric == _WHITE_IS_ZERO
    if palette is not None and page.parent.is_imagej:  # whose table only shows the values
        is_inverted = palette[0].sum() > palette[-1].sum()
        palette = None
    return Contents(
        "TIFF",
        axes,
        shape,
        page.dtype,
        load,
        unpacked_bytes=0 if page.is_final else _COPIES * page.nbytes,
        palette=palette,
        is_inverted=is_inverted,
        is_one_bit=page.bitspersample == 1,
    )


def _loader(pages: list[Any], shape: tuple[int, ...], request: Request) -> Callable[[Selection], Array]:
    """The function that reads a part of an array whose last axes lie within a page, and whose first count the pages."""
    for page in pages:
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
        if not all((*page.dataoffsets, *page.databytecounts)) or max(ends) > page.parent.filehandle.size:
            raise request.damaged(f"the values of page {page.index} are missing, counting from 0")
    counting = next(axis for axis in range(len(shape)) if math.prod(shape[:axis]) == len(pages))

    def load(selection: Selection) -> Array:
        page = pages[np.arange(len(pages)).reshape(shape[:counting])[selection[:counting]]]
        if page.keyframe.is_final and page.parent.filehandle.path == request.path:
            dtype = page.dtype.newbyteorder(page.parent.byteorder)
            return flat.loader(request, page.dataoffsets[0], shape[counting:], dtype)(selection[counting:])
        with _reporting(request):
            return page.asarray(maxworkers=1).reshape(shape[counting:])[selection[counting:]]

    return load
