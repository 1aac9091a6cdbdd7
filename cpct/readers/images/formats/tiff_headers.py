"""What the headers of ImageJ, OME and tifffile add to a TIFF: how its pages form an array, and the size of a voxel."""

import math
import re
from typing import Any, NamedTuple
from xml.etree import ElementTree

from cpct.readers.images.contents import Request, VoxelSize, sides
from cpct.readers.images.formats import voxel_sizes

_WITHOUT_A_HEADER = ("generic", "uniform")  # tifffile's kinds of series that it has put together by itself


class Header(NamedTuple):
    """What a TIFF says beside its pages."""

    title: str
    voxel: VoxelSize | None = None
    channel_names: tuple[str, ...] = ()


def described_series(file: Any, request: Request) -> Any:
    """tifffile's series for the image that a header describes; None if the image is just the pages in their order."""
    if request.is_slice and not file.is_ome and len(file.pages) == 1 and not _holds_more_than_a_page(file):
        return None  # a slice may have kept the header of the stack from which it was cut
    everything = file.series
    if not everything or everything[0].kind in _WITHOUT_A_HEADER:
        if file.is_imagej or file.is_ome or file.is_shaped:
            raise request.damaged("its pages are not those that its header describes")
        return None
    # A program that saves page by page makes a series of each.
    if everything[0].kind == "shaped" and len(everything) > 1 and all(map(_is_one_picture, everything)):
        return None
    largest = max(series.keyframe.size for series in everything)
    images = [s for s in everything if not (s.keyframe.is_reduced and s.keyframe.size < largest)]
    first = images[0]
    if len(images) < len(everything) or len(first.levels) > 1:
        note_previews(request)
    if len(images) > 1:
        request.remarks.warn(
            "image-not-all-read",
            f"{request.image_name} holds {len(images)} separate images, and only the first, of "
            f"{sides(first.shape[::-1])}, was read. To analyze another, save it as a file of its own.",
        )
    elif first.kind == "imagej" and len(file.pages) * first.keyframe.size > first.size:
        request.remarks.warn(
            "image-not-all-read",
            f"{request.image_name} has {len(file.pages)} pages, and only the {first.size // first.keyframe.size} that "
            "its header describes were read. If the others belong to the image, save it again.",
        )
    return first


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
    return axes if "S" in axes or math.prod(series.shape) == 1 else "Q" * len(axes)


def header_of(file: Any, request: Request) -> Header:
    """The title of a file's kind of TIFF, the size of a voxel, and the names of the channels."""
    page = file.pages.first
    if file.is_ome:
        pixels = ElementTree.fromstring(file.ome_metadata).find("{*}Image/{*}Pixels")
        if pixels is not None:
            names = tuple(channel.get("Name", "") for channel in pixels.findall("{*}Channel"))
            return Header("OME-TIFF", voxel_sizes.of_ome(pixels.attrib, request), names)
    if file.is_imagej:
        return Header("ImageJ TIFF", voxel_sizes.of_imagej(file.imagej_metadata, page, request))
    voxel_sizes.of_plain_tiff(page, request)
    return Header("TIFF of an array" if file.is_shaped else "TIFF")
