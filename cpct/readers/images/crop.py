"""The part of an image that is read, and whether it fits in memory."""

import bisect
import math
from collections.abc import Sequence

from cpct.errors import InputError
from cpct.machine import memory
from cpct.readers.images.contents import sides
from cpct.readers.remarks import Remarks

# A suggested crop takes this share of the memory, so that it still fits when a little less is free.
_SHARE_SUGGESTED = 0.8


def spelled(crop: Sequence[range]) -> str:
    """A crop, given as ranges in the order [z, y, x], as the option and as the key that set it."""
    ends = [[kept.start, kept.stop] for kept in reversed(crop)]
    return f"--crop {','.join(f'{low}:{high}' for low, high in ends)} (crop = {ends} in [image])"


def kept_along(axis: str, wanted: slice, length: int, name: str, remarks: Remarks) -> range:
    """The indices that a crop keeps of an axis of this length. Raises an InputError if there are none."""
    kept = range(length)[wanted]
    ends = ":".join("" if end is None else str(end) for end in (wanted.start, wanted.stop))
    if not kept:
        raise InputError(
            f"The crop {ends} along {axis} keeps nothing of {name}, which runs from 0 to {length} there. Give "
            "--crop (image.crop) as low:high in voxels, in the order x, y, z.",
            key="image.crop",
        )
    if any(abs(end or 0) > length for end in (wanted.start, wanted.stop)):
        remarks.note(
            "crop-past-the-end",
            f"The crop {ends} along {axis} reaches past {name}, so {kept.start}:{kept.stop} was kept.",
        )
    return kept


def check_memory(crop: Sequence[range], bytes_per_voxel: float, unpacked_bytes: int, name: str) -> None:
    """Raise an InputError if the cropped voxels do not fit in memory, and name a crop that would.

    `unpacked_bytes` is the memory that reading one page takes, whatever the crop.
    """
    available = memory.available_bytes()
    shape = tuple(map(len, crop))
    needed = math.prod(shape) * bytes_per_voxel
    if unpacked_bytes > available:
        raise InputError(
            f"One page of {name} takes {_amount(unpacked_bytes)} of memory to unpack, and {_amount(available)} is "
            "available. Save it as a TIFF without compression, of which --crop (image.crop) can read a part, or use a "
            "machine with more memory.",
            key="image.crop",
        )
    if needed <= available:
        return
    smaller = _largest_within(crop, _SHARE_SUGGESTED * available / bytes_per_voxel)
    raise InputError(
        f"The {sides(shape[::-1])} voxels of {name} need about {_amount(needed)} of memory, and "
        f"{_amount(available)} is available. Take a part that fits, such as {spelled(smaller)}, or use a machine "
        "with more memory.",
        key="image.crop",
    )


def _largest_within(crop: Sequence[range], voxels: float) -> list[range]:
    """The largest corner of a crop that has at most this many voxels. It is a cube, as far as the sides allow."""
    edges = range(1, max(map(len, crop)) + 1)
    edge = bisect.bisect(edges, voxels, key=lambda edge: math.prod(len(kept[:edge]) for kept in crop))
    return [kept[: max(edge, 1)] for kept in crop]


def _amount(size: float) -> str:
    """A number of bytes in words, such as "1.5 GB"."""
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"
