"""The size of a voxel in the headers of ImageJ and OME, and a resolution that is meant for a printer."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from cpct.model.units import converted, size_in
from cpct.readers.images.contents import Request, VoxelSize
from cpct.readers.units import length_named

# The dots per inch of screens, printers and scanners, and the 1 or 0 that programs write for want of any.
_OF_PRINTERS = (
    0,
    1,
    72,
    75,
    96,
    100,
    120,
    144,
    150,
    180,
    192,
    200,
    240,
    300,
    350,
    360,
    400,
    600,
    720,
    1200,
    2400,
)
_DOTS_ROUNDED_BY = 0.002  # relative: PNG stores whole dots per metre, and some programs 28.3 per centimetre
_MICRONS_IN_AN_INCH = 25400
_PER_INCH = {"in": 1.0, "cm": 2.54}  # the units in which a printer's resolution is given
_UNITS_OF_THE_TAG = {2: "in", 3: "cm"}  # by the value of TIFF's ResolutionUnit
_IMAGEJ_DENOMINATOR = 10**6  # ImageJ cuts a resolution off after six decimals
# The usual spellings, in lower case, which spare loading pint.
_SYMBOLS = {
    **dict.fromkeys(["", "pixel", "pixels", "px", "voxel", "voxels", "reference frame"], ""),
    **dict.fromkeys(["um", "µm", "μm", "micron", "microns"], "µm"),
    **dict.fromkeys(["inch", "inches"], "in"),
    **{symbol.lower(): symbol for symbol in ("Å", "nm", "mm", "cm", "m", "in")},
}


def name_as_unused(dots_per_inch: Sequence[float], request: Request) -> None:
    """Say that a picture's resolution was not taken for the size of its pixels; by a warning, if it may be that."""
    x, y = map(float, dots_per_inch)
    if not (1 < x < math.inf and 1 < y < math.inf):
        return
    stated = f"The resolution of {request.image_name}, {x:.4g} dots per inch,"
    if _is_of_a_printer(x) and _is_of_a_printer(y):
        request.remarks.note("voxel-default", f"{stated} is a printer's, and no size of a voxel.")
    elif request.settings.voxel is None:
        width, height = (f"{_MICRONS_IN_AN_INCH / dots:.6g}" for dots in (x, y))
        request.remarks.warn(
            "voxel-not-used",
            f"{stated} was not used, since it may be meant for printing. It would make a pixel {width} × {height} µm. "
            "If that is right, give it with --voxel (image.voxel).",
        )


def of_plain_tiff(page: Any, request: Request) -> None:
    """Name the resolution in the tags of a TIFF page as unused."""
    if unit := _UNITS_OF_THE_TAG.get(page.tags.valueof("ResolutionUnit", 2)):
        name_as_unused([_PER_INCH[unit] / _pixel_size(page, axis) for axis in "XY"], request)


def of_imagej(header: Mapping[str, Any], page: Any, request: Request) -> VoxelSize | None:
    """The size of a voxel by ImageJ's convention: 1/resolution along x and y, and `spacing` along z."""
    if "unit" not in header and page.tags.valueof("ResolutionUnit") in _UNITS_OF_THE_TAG:
        of_plain_tiff(page, request)
        return None
    x, y = (_pixel_size(page, axis) for axis in "XY")
    unit = str(header.get("unit", ""))
    per_inch = _PER_INCH.get(_symbol(unit) or "")
    if per_inch and _is_of_a_printer(per_inch / x) and _is_of_a_printer(per_inch / y) and x < 1:
        name_as_unused([per_inch / x, per_inch / y], request)
        return None
    # ImageJ leaves out a spacing of 1, whether it was set or not. It is believed only beside a width of 1.
    z = abs(_number(header.get("spacing", 1 if x == y == 1 else None)))
    units = [unit, str(header.get("yunit", unit)), str(header.get("zunit", unit))]
    voxel = _in_one_unit([x, y, z], units, request)
    if voxel and "spacing" not in header and math.isnan(z) and header.get("images", 1) != 1:
        request.remarks.note(
            "voxel-default",
            f"The header of {request.image_name} has no spacing of its slices. ImageJ then shows 1 {voxel.unit}".strip()
            + ", which was not used.",
        )
    return voxel


def of_ome(pixels: Mapping[str, str], request: Request) -> VoxelSize | None:
    """The size of a voxel from the attributes of OME's element Pixels. Its unit is the micrometre unless stated."""
    lengths = [_number(pixels.get(f"PhysicalSize{axis}")) for axis in "XYZ"]
    units = [pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XYZ"]
    # Bio-Formats copies a printer's resolution from the picture that it converts.
    if units[:2] == ["µm", "µm"] and any(
        math.isclose(lengths[0], _MICRONS_IN_AN_INCH / n, rel_tol=1e-5) for n in (72, 96, 300)
    ):
        name_as_unused([_MICRONS_IN_AN_INCH / lengths[0]] * 2, request)
        return None
    return _in_one_unit(lengths, units, request)


def _is_of_a_printer(dots_per_inch: float) -> bool:
    """Whether a resolution is one of those that programs write by default."""
    return any(math.isclose(dots_per_inch, usual, rel_tol=_DOTS_ROUNDED_BY) for usual in _OF_PRINTERS)


def _number(value: Any) -> float:
    """A header's value as a number; nan if it is missing or is none."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def _pixel_size(page: Any, axis: str) -> float:
    """1/resolution along "X" or "Y"; 1 if the tag is missing or empty.

    Where ImageJ has cut the resolution off, this is the shortest decimal that gives it: 0.3, and not 0.30000003.
    """
    pixels, length = page.tags.valueof(f"{axis}Resolution", (1, 1))
    if not (pixels and length):
        return 1.0
    size = float(f"{length / pixels:.12g}")
    shorter = (float(f"{size:.{digits}g}") for digits in range(1, 8) if length == _IMAGEJ_DENOMINATOR)
    return next((short for short in shorter if abs(length / short - pixels) < 1), size)


def _symbol(unit: str) -> str | None:
    """The symbol of a header's unit of length; empty for pixels, and None if it is not known."""
    unit = re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), unit).strip()
    return _SYMBOLS[unit.lower()] if unit.lower() in _SYMBOLS else length_named(unit)


def _in_one_unit(lengths: list[float], units: list[str], request: Request) -> VoxelSize | None:
    """The lengths along x, y and z, each with its own unit, in the unit of x. None if they say nothing of use."""
    lengths = [length if 0 < length < math.inf else math.nan for length in lengths]
    stated = [(length, unit) for length, unit in zip(lengths, units, strict=True) if not math.isnan(length)]
    symbols = [_symbol(unit) for _, unit in stated]
    if not any(symbols) and None not in symbols and all(length == 1 for length, _ in stated):
        return None
    is_convertible = None not in symbols and (all(symbols) or not any(symbols))
    if math.isnan(lengths[0] + lengths[1]) or not is_convertible:
        words = " × ".join(f"{length:g} {unit}".strip() for length, unit in stated)
        request.remarks.warn(
            "voxel-not-used",
            f"The header of {request.image_name} gives a voxel as {words}, which is incomplete or in no known unit of "
            "length, and was not used. Give the size with --voxel (image.voxel).",
        )
        return None
    unit = symbols[0] or ""
    for axis, symbol in enumerate(symbols):
        lengths[axis] = converted(lengths[axis], size_in(symbol, unit) or math.nan)
    return VoxelSize((lengths[0], lengths[1], lengths[2]), unit)
