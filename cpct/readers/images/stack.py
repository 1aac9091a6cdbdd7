"""An image as a whole: the pages of all its files on top of each other, cropped, and read when they are wanted."""

import contextlib
import functools
import itertools
import os
import weakref
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from cpct.errors import InputError
from cpct.machine.limits import Limit
from cpct.machine.source import checksum
from cpct.model.image import Image
from cpct.numerics import Array
from cpct.readers.images import crop, files
from cpct.readers.images.axes import Volume, volume_of
from cpct.readers.images.contents import Contents, Request, VoxelSize, sides
from cpct.readers.images.slices import files_of
from cpct.readers.remarks import Remarks

_PAGES = Limit(10**6, "pages")  # more than any scan has; a damaged header may claim billions
_KEYS_OF_SOME_FILES = {
    "channel": "it has one channel",
    "time": "it is no time series",
    "shape": "it states its own",
    "dtype": "it states its own",
    "offset": "it is no raw file",
}


class Stack:
    """An image whose headers have been read. `open_image` and `of_array` make one.

    Attributes:
        name: what messages call the image.
        shape: [z, y, x] after the crop. One page is a 2D image.
        voxel: the size of a voxel along x, y and z as the header states it, with nan for a z that it leaves out; None
            if it states none.
        unit: that of `voxel`; empty if there is none.
        notes, warnings: what was read, and what may have been misread. They are complete after `read`.
        files: the paths that are read.
    """

    def __init__(
        self,
        name: str,
        paths: list[str],
        volumes: list[Volume],
        settings: Image,
        remarks: Remarks,
        digest: Callable[[], str],
    ) -> None:
        self.name = name
        self.files = paths
        self.notes = remarks.notes
        self.warnings = remarks.warnings
        self._digest = digest

        count = sum(volume.shape[0] for volume in volumes)
        _PAGES.check(count, name, "Check that it is an image, with its axes as [z, y, x].", key="image.file")
        pages = [(volume, z) for volume in volumes for z in range(volume.shape[0])]
        along_z = crop.kept_along("z", settings.window[0], len(pages), name, remarks)
        self._pages = pages[along_z.start : along_z.stop]
        kept = [volume for volume, _ in self._pages]
        rows, columns = _shared_crop(kept, along_z, settings, name, remarks)
        _check_alike(kept)
        self._crop = (along_z, rows, columns)
        self.shape = (len(along_z), len(rows), len(columns))

        voxel = _voxel_of(kept, remarks)
        self.voxel = voxel.lengths if voxel else None
        self.unit = voxel.unit if voxel else ""
        remarks.note("image-read", self._description(kept[0], len(pages), voxel))
        self.notes.insert(0, self.notes.pop())
        for key, reason in _KEYS_OF_SOME_FILES.items():
            if getattr(settings, key) is not None and not any(key in each.used_keys for each in volumes):
                remarks.warn("unused-key", f"image.{key} was not used for {name}: {reason}.")

    @functools.cached_property
    def sha256(self) -> str:
        """The SHA-256 of the file. For several files it is that of their checksums, each on a line of its own."""
        return self._digest()

    def read(self, bytes_per_voxel: float) -> Array:
        """Read the cropped values as an array [z, y, x], in the file's own type.

        `bytes_per_voxel` is the memory that the caller will need beside the values. If both together do not fit, an
        InputError names a crop that does, before anything is read.
        """
        dtype = self._pages[0][0].dtype
        unpacked_bytes = max(volume.contents.unpacked_bytes for volume, _ in self._pages)
        crop.check_memory(self._crop, dtype.itemsize + bytes_per_voxel, unpacked_bytes, self.name)
        rows, columns = (slice(kept.start, kept.stop) for kept in self._crop[1:])
        values = np.empty(self.shape, dtype)
        for page, (volume, z) in zip(values, self._pages, strict=True):
            page[...] = volume.page(z, rows, columns)
        return values

    def _description(self, first: Volume, pages: int, voxel: VoxelSize | None) -> str:
        """The note that names the image's format and size, and says which axis is which."""
        whole = (pages, *first.shape[1:])
        columns = f"x runs along its {whole[2]} columns"
        rows = f"y along its {whole[1]} rows"
        if pages == 1:
            words = (
                f"{self.name} ({first.contents.title}, {first.dtype}) is a 2D image: {columns}, and {rows}."
            )
        else:
            layers = "files" if len(self.files) == pages else "pages"
            words = (
                f"{self.name} ({first.contents.title}, {first.dtype}) has {sides(whole[::-1])} voxels: {columns}, "
                f"{rows}, and z along its {pages} {layers}."
            )
        if self.shape != whole:
            ends = [f"{a} {kept.start}:{kept.stop}" for a, kept in zip("xyz", self._crop[::-1], strict=True)]
            words += f" The crop keeps {', '.join(ends)}{', a 2D image' * (self.shape[0] == 1 < pages)}."
        return f"{words} Its header gives a voxel of {voxel}." if voxel else words


def open_image(settings: Image) -> Stack:
    """Read the headers of the files that image.file names. Raises an InputError if they give no single image."""
    remarks = Remarks()
    paths = files_of(settings.file, remarks)
    with contextlib.ExitStack() as opened:
        if len(paths) == 1 or files.is_one_set(paths, settings):
            source = opened.enter_context(files.source_of(paths[0]))
            name = source.name
            volumes = opened.enter_context(files.volumes_in(source, name, settings, remarks))
            paths = [paths[0], *volumes[0].contents.other_files]
        else:
            name = f"{paths[0]} to {os.path.basename(paths[-1])}"
            current = opened.enter_context(contextlib.ExitStack())
            volumes = files.volumes_of_slices(paths, name, settings, remarks, current)
        digest = source.checksum if len(paths) == 1 else functools.partial(_digest_of, paths)
        stack = Stack(name, paths, volumes, settings, remarks, digest)
        # The file stays open for as long as the stack lives, since a pipe cannot be opened again.
        weakref.finalize(stack, opened.pop_all().close)
    return stack


def of_array(values: Array, settings: Image) -> Stack:
    """Take an array [z, y, x] or [y, x] from Python in place of a file."""
    name = "the array"
    try:
        values = np.asanyarray(values)
    except ValueError:
        raise InputError(
            "The slices of the image differ in size. Give an array [z, y, x] or [y, x]."
        ) from None
    if np.ma.is_masked(values):
        raise InputError(
            "The image is a masked array. Give the masked voxels a value, with its method `filled`."
        )
    values = np.asarray(values)
    remarks = Remarks()
    contents = Contents("NumPy", "Q" * values.ndim, values.shape, values.dtype, values.__getitem__)
    volume = volume_of(contents, Request("", name, name, settings, remarks))
    return Stack(name, [], [volume], settings, remarks, lambda: _sha256(map(np.ndarray.tobytes, values)))


def _digest_of(paths: list[str]) -> str:
    """The SHA-256 of the checksums of several files, each on a line of its own."""
    return _sha256(f"{checksum(path)}\n".encode() for path in paths)


def _sha256(parts: Iterator[bytes]) -> str:
    """The SHA-256 of these bytes, one part after the other."""
    import hashlib

    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return digest.hexdigest()


def _shared_crop(
    pages: list[Volume], along_z: range, settings: Image, name: str, remarks: Remarks
) -> tuple[range, range]:
    """The rows and columns that the crop keeps. Raises an InputError unless they are the same in every page."""
    sizes = Counter(volume.shape[1:] for volume in pages)
    _, rows, columns = settings.window
    if len({(range(height)[rows], range(width)[columns]) for height, width in sizes}) == 1:
        height, width = pages[0].shape[1:]
        return (
            crop.kept_along("y", rows, height, name, remarks),
            crop.kept_along("x", columns, width, name, remarks),
        )
    usual = sizes.most_common(1)[0][0]
    odd = next(volume for volume in pages if volume.shape[1:] != usual)
    shared = [along_z, *(range(min(lengths)) for lengths in zip(*sizes, strict=True))]
    remedy = f"If they line up at their first row and column, take the part that all share: {crop.spelled(shared)}."
    alike = [z for z, volume in zip(along_z, pages, strict=True) if volume.shape[1:] == usual]
    if alike[-1] - alike[0] + 1 == len(alike):  # the odd pages are at the ends, as a preview is
        without = [range(alike[0], alike[-1] + 1), *map(range, usual)]
        remedy += f" Or leave out the others: {crop.spelled(without)}."
    raise InputError(
        f"The slices differ in size: {odd.name} has {sides(odd.shape[:0:-1])} pixels, and {sizes[usual]} of the "
        f"{len(pages)} have {sides(usual[::-1])}. {remedy}",
        key="image.crop",
    )


def _check_alike(pages: list[Volume]) -> None:
    """Raise an InputError if the same number would mean different things in different pages."""
    for before, after in itertools.pairwise(pages):
        if before.meaning != after.meaning:
            raise InputError(
                f"The slices differ in type: {before.name} holds {before.meaning}, and {after.name} holds "
                f"{after.meaning}. Save them all alike, or keep those of one type with --crop (image.crop).",
                key="image.file",
            )


def _voxel_of(pages: list[Volume], remarks: Remarks) -> VoxelSize | None:
    """The size of a voxel that the pages state; None if none does, or if they disagree."""
    stated = {str(volume.contents.voxel): volume.contents.voxel for volume in pages if volume.contents.voxel}
    if len(stated) > 1:
        remarks.warn(
            "voxel-not-used",
            f"The slices state different sizes of a voxel, such as {' and '.join(list(stated)[:2])}, so none was "
            "used. Give the size with --voxel (image.voxel).",
        )
        return None
    return next(iter(stated.values()), None)
