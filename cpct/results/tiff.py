"""Write an array of voxels as a TIFF stack that ImageJ opens with the size of its voxels."""

from collections.abc import Mapping
from typing import IO, Any

from cpct.numerics import Array

SUFFIX = ".tif"


def is_a_stack(name: str) -> bool:
    """Whether an array of a result is a whole image. It is a file of its own name, and too large for result.npz."""
    return name.endswith(SUFFIX)


def write_stack(stream: IO[bytes], values: Array, summary: Mapping[str, Any]) -> None:
    """Write an array [z, y, x] of 16-bit integers or 32-bit floats, with the voxel and the unit of a summary."""
    import tifffile

    x, y, *z = summary["voxel"]
    # ImageJ's header is ASCII.
    unit = summary.get("length_unit", "pixel").replace("µ", "u").replace("Å", "angstrom")
    about = {"axes": "ZYX", "spacing": z[0], "unit": unit} if z else {"axes": "YX", "unit": unit}
    tifffile.imwrite(
        stream,
        values if z else values[0],
        imagej=True,
        resolution=(1 / x, 1 / y),
        metadata=about,
        compression="zlib",
    )
