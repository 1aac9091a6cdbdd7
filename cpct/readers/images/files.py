"""Open the files of an image, and find the volumes in them."""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Iterator

from cpct.errors import InputError
from cpct.machine.source import Source
from cpct.model.image import Image
from cpct.numerics import Array
from cpct.readers.images import formats
from cpct.readers.images.axes import Volume, volume_of
from cpct.readers.images.contents import Request
from cpct.readers.remarks import Remarks


@contextlib.contextmanager
def source_of(path: str, with_checksum: bool = True) -> Iterator[Source]:
    """Open a file as `Source` does, and put an error without a key down to image.file."""
    try:
        with Source(path, with_checksum) as source:
            yield source
    except InputError as error:
        error.key = error.key or "image.file"
        raise


@contextlib.contextmanager
def volumes_in(
    source: Source, image_name: str, settings: Image, remarks: Remarks, is_slice: bool = False
) -> Iterator[list[Volume]]:
    """Yield the volumes in a file, from the lowest z up. Their pages can be read within the `with` block."""
    with source.on_disk() as path:
        request = Request(path, source.name, image_name, settings, remarks, is_slice)
        if source.is_cut_short:
            raise request.damaged("its compressed data end early")
        with formats.opened(source.head.data, source.path, request) as arrays:
            yield [volume_of(contents, request) for contents in arrays]


@contextlib.contextmanager
def _slice(path: str, image_name: str, settings: Image, remarks: Remarks) -> Iterator[list[Volume]]:
    """Yield the volumes in one of several files."""
    with (
        source_of(path, with_checksum=False) as source,
        volumes_in(source, image_name, settings, remarks, is_slice=True) as volumes,
    ):
        yield volumes


def is_one_set(paths: list[str], settings: Image) -> bool:
    """Whether the header of the first file says how all these files make up one image, as OME's can.

    Raises an InputError if it describes another set of files.
    """
    with _slice(paths[0], paths[0], settings, Remarks()) as volumes:
        others = volumes[0].contents.other_files
    if others and set(map(os.path.realpath, others)) != set(map(os.path.realpath, paths[1:])):
        raise InputError(
            f"{paths[0]} is one of {len(others) + 1} files that its header joins into one image, and these are not "
            "the files that were named. Name this file alone, and choose with --crop, --channel or --time.",
            key="image.file",
        )
    return bool(others)


def volumes_of_slices(
    paths: list[str], name: str, settings: Image, remarks: Remarks, current: contextlib.ExitStack
) -> list[Volume]:
    """The volumes in several files.

    Only so many files can be open at once, so each is opened again for its pages. `current` holds the latest open.
    """

    @functools.lru_cache(maxsize=1)
    def volumes_at(path: str) -> list[Volume]:
        volumes_at.cache_clear()
        current.close()
        return current.enter_context(_slice(path, name, settings, remarks))

    def page(path: str, index: int, z: int, rows: slice, columns: slice) -> Array:
        return volumes_at(path)[index].page(z, rows, columns)

    stacked = [
        dataclasses.replace(volume, page=functools.partial(page, path, index))
        for path in paths
        for index, volume in enumerate(volumes_at(path))
    ]
    if (pages := sum(volume.shape[0] for volume in stacked)) > len(paths):
        remarks.warn(
            "slices-are-stacks",
            f"The {len(paths)} files {name} hold {pages} pages, which were all stacked along z into one image. If the "
            "files are separate samples, analyze each by itself.",
        )
    return stacked
