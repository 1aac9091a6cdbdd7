"""What the headers of ImageJ, OME and tifffile add to a TIFF: how its pages form an array, and the size of a voxel."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from cpct.readers.images.contents import Contents, Request, sides
from cpct.readers.images.formats import voxel_sizes

_FEWEST_LEVELS = 3  # of a pyramid whose levels are not marked. Two pages may just be slices of unequal size
_SIGN_BIT = 1 << 15


def described_series(file: Any, request: Request) -> Any:
    """tifffile's series for the image that a header describes; None if the image is just the pages in their order."""
    if request.is_slice and not file.is_ome and len(file.pages) == 1 and not _holds_more_than_a_page(file):
        return None  # a slice may have kept the header of the stack from which it was cut
    file.is_uniform = False  # or tifffile looks at four pages, and takes all the others to be like them
    everything = file.series
    if not everything or everything[0].kind == "generic":  # put together by tifffile itself
        _check_that_no_header_is_lost(file, request)
        if len(everything) != 1 or len(everything[0].levels) < _FEWEST_LEVELS:
            return None
    if everything[0].kind == "shaped":
        if len(everything) > 1 and all(map(_is_one_picture, everything)):
            return None  # a program that saves page by page makes a series of each
        if _has_another_shape(everything[0], file.shaped_metadata[0]):
            request.remarks.warn(
                "image-axes-guessed",
                f"The shape in the header of {request.image_name} does not fit its pages, as after another program "
                "has edited it. All pages were taken for slices along z.",
            )
            return None
    return _first_image(everything, len(file.pages), request)


def _first_image(everything: list[Any], pages: int, request: Request) -> Any:
    """The first series that is no thumbnail. Remarks name what else the file's pages hold."""
    largest = max(series.keyframe.size for series in everything)
    images = [s for s in everything if not (s.keyframe.is_reduced and s.keyframe.size < largest)]
    first = images[0]
    if len(images) < len(everything) or len(first.levels) > 1:
        note_previews(request)
    described = sum(level.size // level.keyframe.size for series in everything for level in series.levels)
    if len(images) > 1:
        request.remarks.warn(
            "image-not-all-read",
            f"{request.image_name} holds {len(images)} separate images, and only the first, of "
            f"{sides(first.shape[::-1])}, was read. To analyze another, save it as a file of its own.",
        )
    elif described < pages:
        request.remarks.warn(
            "image-not-all-read",
            f"{request.image_name} has {pages} pages, but its header describes only {described}, and the others were "
            "not read. If they belong to the image, save it again.",
        )
    return first


def _has_another_shape(series: Any, header: Mapping[str, Any]) -> bool:
    """Whether the pages differ from the array that tifffile saved. It marks a file whose later pages have no tags."""
    return math.prod(header["shape"]) != series.size or (series.is_truncated and not header.get("truncated"))


def _check_that_no_header_is_lost(file: Any, request: Request) -> None:
    """Raise an InputError if a file that tifffile has read as bare pages has a header which says otherwise."""
    if file.is_ome and _ome(file).find("{*}BinaryOnly") is not None:
        request.remarks.warn(
            "image-axes-guessed",
            f"The header of {request.image_name} is in a companion file, which was not read. All pages were taken for "
            "slices along z. If there are channels or times among them, save one stack as a TIFF of its own.",
        )
    elif file.is_imagej or file.is_ome or file.is_shaped:
        raise request.damaged("its pages are not those that its header describes")


def _holds_more_than_a_page(file: Any) -> bool:
    """Whether a file has room for a second page behind the first, as one has whose later pages lack tags."""
    page = file.pages.first
    return page.is_final and page.dataoffsets[0] + 2 * page.nbytes <= file.filehandle.size


def _is_one_picture(series: Any) -> bool:
    """Whether a series is just one page, with rows, columns and perhaps colours."""
    return series.size == series.keyframe.size


def note_previews(request: Request) -> None:
    """Note that a file's smaller copies of its image were passed over."""
    request.remarks.note(
        "image-previews",
        f"{request.image_name} also holds thumbnails, masks or coarser copies of the image, which were not read.",
    )


def axes_of(file: Any, series: Any, request: Request) -> str:
    """The letters of a series' axes, as `Contents` has them."""
    axes = re.sub("[^XYZTCS]", "Q", series.axes.upper())
    if series.kind != "shaped" or "axes" in file.shaped_metadata[0]:
        return axes
    # tifffile was given a bare array. It stores one of the shape (3, y, x) or (4, y, x) as the planes of a colour.
    if axes == "SYX" and request.settings.channel is None and request.settings.shape is None:
        request.remarks.warn(
            "image-axes-guessed",
            f"{request.image_name} was saved from an array of the shape {series.shape}, which tifffile marks as "
            "colours. It was taken as [z, y, x]. If it is in colour, choose one with --channel (image.channel).",
        )
        return "ZYX"
    return axes if "S" in axes else "Q" * len(axes)


def with_header(arrays: list[Contents], file: Any, request: Request) -> list[Contents]:
    """The arrays of a file with what its header adds: the size of a voxel, and what the channels and values mean."""
    page = file.pages.first
    if file.is_ome and (pixels := _ome(file).find("{*}Image/{*}Pixels")) is not None:
        voxel = voxel_sizes.of_ome(pixels.attrib, request)
        names = tuple(channel.get("Name", "") for channel in pixels.findall("{*}Channel"))
        return [replace(each, title="OME-TIFF", voxel=voxel, channel_names=names) for each in arrays]
    if file.is_imagej:
        voxel = voxel_sizes.of_imagej(file.imagej_metadata, page, request)
        arrays = [_as_imagej_reports(each, file.imagej_metadata, request) for each in arrays]
        return [replace(each, title="ImageJ TIFF", voxel=voxel) for each in arrays]
    voxel_sizes.of_plain_tiff(page, request)
    if file.is_shaped:  # whose single bits are an array's booleans
        return [replace(each, is_one_bit=False, may_be_no_picture=True) for each in arrays]
    settings = request.settings
    if arrays[0].is_inverted and (settings.phase, settings.above, settings.below) == (None, None, None):
        request.remarks.warn(
            "image-phase-dark",
            f"{request.image_name} stores white as 0, so its higher value, which is the phase by default, looks "
            "black. Say which is meant with --phase (image.phase): 0 is white.",
        )
    return arrays


def _ome(file: Any) -> ElementTree.Element:
    """The header of an OME-TIFF."""
    return ElementTree.fromstring(file.ome_metadata)


def _as_imagej_reports(contents: Contents, header: Mapping[str, Any], request: Request) -> Contents:
    """An array of ImageJ's with the values that ImageJ reports for its pixels.

    A palette only shows them. Signed integers are stored as unsigned ones, with a calibration that shifts them back.
    """
    if (palette := contents.palette) is not None:
        contents = replace(contents, palette=None, is_inverted=palette[0].sum() > palette[-1].sum())
    if "cf" not in header:  # the kind of function by which the values are calibrated; 0 is c0 + c1·value
        return contents
    if contents.dtype == np.uint16 and [header.get(key) for key in ("cf", "c0", "c1")] == [0, -_SIGN_BIT, 1]:
        request.remarks.note(
            "image-calibrated",
            f"The values of {request.image_name} were read as signed, as ImageJ reports them. They are stored "
            f"{_SIGN_BIT} higher.",
        )
        stored = contents.load
        return replace(
            contents,
            dtype=np.dtype(np.int16),
            load=lambda selection: (stored(selection) ^ np.uint16(_SIGN_BIT)).view(np.int16),
        )
    request.remarks.warn(
        "image-calibration-not-used",
        f"ImageJ shows the values of {request.image_name} through a calibration, in '{header.get('vunit', '')}', "
        "which was not applied. Give --phase, --above and --below as the stored values, which it shows in brackets.",
    )
    return contents
