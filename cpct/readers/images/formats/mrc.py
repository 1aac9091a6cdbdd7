"""MRC and CCP4, the formats of electron tomography. mrcfile reads the header."""

import contextlib
import math
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from cpct.readers.images.contents import Contents, Request, VoxelSize
from cpct.readers.images.formats import flat
from cpct.readers.images.formats.libraries import imported, reporting

SUFFIXES = (".mrc", ".mrcs", ".rec", ".map", ".ccp4", ".st", ".ali")
_HEADER_BYTES = 1024
_MODES = (0, 1, 2, 3, 4, 6, 12, 16, 101)  # the codes for the types of value
_LONGEST_SIDE = 1 << 20  # text, read as a number, gives more
# Marks a header whose next number holds IMOD's flags, of which the first is "signed bytes".
_IMOD_STAMP = 1146047817
_IMOD_STAMP_AT = 152
_FIRST_SIGNED_VERSION = 20140  # the standard of 2014 settled that bytes are signed
_STACKS_OF_VOLUMES = range(401, 631)  # the space groups that mark them
# Of a voxel's size. The header has the whole cell in single precision, so further digits are noise.
_DIGITS = 6


def recognises(head: bytes, suffix: str) -> bool:
    """Whether a header starts with three sides and a mode. Old files lack the word MAP, and need their suffix."""
    if len(head) < _HEADER_BYTES or not (head[208:211] == b"MAP" or suffix in SUFFIXES):
        return False
    starts = (struct.unpack_from(f"{order}4i", head) for order in "<>")
    return any(mode in _MODES and all(0 < n < _LONGEST_SIDE for n in sides) for *sides, mode in starts)


@contextlib.contextmanager
def opened(request: Request) -> Iterator[list[Contents]]:
    mrcfile = imported("mrcfile", "MRC", request)
    # Many programs get some part of the header wrong that does not matter here, hence `permissive`.
    with reporting("MRC", request), mrcfile.open(request.path, permissive=True, header_only=True) as file:
        header = file.header
        dtype = mrcfile.utils.data_dtype_from_header(header)
    if dtype == np.int8:
        dtype = _type_of_bytes(header, request)
    axes = _axes(header, request)
    shape: tuple[int, ...] = (int(header.nz), int(header.ny), int(header.nx))
    sections = int(header.mz)
    if int(header.ispg) in _STACKS_OF_VOLUMES and sections > 0 and shape[0] % sections == 0:
        axes = "T" + axes
        shape = (shape[0] // sections, sections, *shape[1:])
    if header.nsymbt < 0:
        raise request.damaged("its extended header has a negative length")
    offset = _HEADER_BYTES + int(header.nsymbt)
    load = flat.loader(request, offset, shape, dtype)
    flat.check_nothing_follows(request, offset + math.prod(shape) * dtype.itemsize)
    yield [Contents("MRC", axes, shape, dtype, load, _voxel(header, request))]


def _type_of_bytes(header: Any, request: Request) -> np.dtype[Any]:
    """Whether the bytes of mode 0 are signed. The standard says so, but IMOD and older programs wrote them unsigned."""
    order = header.mode.dtype.byteorder
    stamp, flags = struct.unpack_from(f"{order}2i", header.tobytes(), _IMOD_STAMP_AT)
    if stamp == _IMOD_STAMP:
        is_signed = bool(flags & 1)
    elif header.dmin < header.dmax and (header.dmin < 0 or header.dmax > np.iinfo(np.int8).max):
        is_signed = header.dmin < 0
    else:
        is_signed = header.nversion >= _FIRST_SIGNED_VERSION
    span = "signed, from -128 to 127 (IMOD shows them 128 higher)" if is_signed else "unsigned, from 0 to 255"
    request.remarks.note("image-bytes", f"By its header, the bytes of {request.image_name} are {span}.")
    return np.dtype(np.int8 if is_signed else np.uint8)


def _axes(header: Any, request: Request) -> str:
    """The axes of space along which the sections, the rows and the columns follow each other."""
    numbers = [int(header.maps), int(header.mapr), int(header.mapc)]
    if sorted(numbers) != [1, 2, 3]:
        if any(numbers):  # some programs leave all three at 0
            request.remarks.warn(
                "image-axes-guessed",
                f"The header of {request.image_name} names no valid order of its axes, so the usual one was taken.",
            )
        return "ZYX"
    axes = "".join("XYZ"[number - 1] for number in numbers)
    if axes != "ZYX":
        request.remarks.note(
            "image-axes",
            f"By its header, {request.image_name} is stored as [{', '.join(axes.lower())}]. It was turned, so that "
            "its pages follow each other along z, its rows along y, and its columns along x.",
        )
    return axes


def _voxel(header: Any, request: Request) -> VoxelSize | None:
    """The size of a voxel: that of the cell over its number of intervals. Programs write 0 or 1 Å if they know none."""
    angles = header.cellb.item()
    if any(angle != 0 and not math.isclose(angle, 90, abs_tol=0.01) for angle in angles):
        request.remarks.warn(
            "voxel-oblique",
            f"The cell of {request.image_name} has angles of {', '.join(f'{angle:g}°' for angle in angles)}, but its "
            "voxels were taken to be rectangular. Resample it on a rectangular grid, or distrust all lengths.",
        )
    intervals = (int(header.mx), int(header.my), int(header.mz))
    x, y, z = (
        float(f"{length / count:.{_DIGITS}g}") if count > 0 and 0 < length < math.inf else math.nan
        for length, count in zip(header.cella.item(), intervals, strict=True)
    )
    if math.isnan(x + y):
        return None
    if x == y == 1 and (z == 1 or math.isnan(z)):
        request.remarks.note(
            "voxel-default",
            f"The header of {request.image_name} has a voxel of 1 Å, which programs write if they know none. It was "
            "not used.",
        )
        return None
    return VoxelSize((x, y, z), "Å")
