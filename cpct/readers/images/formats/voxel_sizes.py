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
_MICRONS_ROUNDED_BY = 0.005  # the size of a printer's dot may be written with two decimals
_PER_INCH = {"in": 1.0, "cm": 2.54}  # the units in which a printer's resolution is given
_UNITS_OF_THE_TAG = {2: "in", 3: "cm"}  # by the value of TIFF's ResolutionUnit
_IMAGEJ_DENOMINATOR = 10**6  # ImageJ cuts a resolution off after six decimals
_FEWEST_STEPS = 100  # of 10⁻⁶ in such a resolution, below which the size is uncertain by more than 1%
_SINGLE_PRECISION = 2e-7  # the relative rounding of a resolution that libtiff has copied
_COPIED_BY_BIO_FORMATS = (72, 96, 300)  # dots per inch, which it takes from a picture for the size of a pixel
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
    else:
        width, height = (f"{_MICRONS_IN_AN_INCH / dots:.6g}" for dots in (x, y))
        _warn_unless_given(
            "voxel-not-used",
            f"{stated} was not used, since it may be meant for printing. It would make a pixel {width} × {height} µm. "
            "If that is right, give it",
            request,
        )


def _warn_unless_given(code: str, words: str, request: Request) -> None:
    """Warn of a doubt about the header's size of a voxel, unless image.voxel settles it. The option ends the words."""
    if request.settings.voxel is None:
        request.remarks.warn(code, f"{words} with --voxel (image.voxel).")


def of_plain_tiff(page: Any, request: Request) -> None:
    """Name the resolution in the tags of a TIFF page as unused."""
    if unit := _UNITS_OF_THE_TAG.get(page.tags.valueof("ResolutionUnit", 2)):
        name_as_unused([_PER_INCH[unit] / _pixel_size(page, axis) for axis in "XY"], request)


def of_imagej(header: Mapping[str, Any], page: Any, request: Request) -> VoxelSize | None:
    """The size of a voxel by ImageJ's convention: 1/resolution along x and y, and `spacing` along z."""
    if "unit" not in header and page.tags.valueof("ResolutionUnit") in _UNITS_OF_THE_TAG:
        of_plain_tiff(page, request)
        return None
    spacing = abs(_number(header.get("spacing")))
    x, y = (_pixel_size(page, axis, spacing) for axis in "XY")
    unit = str(header.get("unit", ""))
    symbol = _symbol(unit)
    if not unit and (
        spacing == 1 or math.isnan(spacing)
    ):  # nothing but a resolution, which may be a printer's
        symbol = "in"
    is_a_cube_in_cm = symbol == "cm" and x == spacing  # as 0.0127 cm, which happens to be 200 dots per inch
    if symbol and symbol in _PER_INCH and not is_a_cube_in_cm:
        dots_per_inch = [_PER_INCH[symbol] / x, _PER_INCH[symbol] / y]
        if all(map(_is_of_a_printer, dots_per_inch)):
            name_as_unused(dots_per_inch, request)
            return None
    # ImageJ leaves out a spacing of 1, whether it was set or not. It is believed only beside a width of 1.
    z = 1.0 if "spacing" not in header and x == y == 1 else spacing
    units = [unit, str(header.get("yunit", unit)), str(header.get("zunit", unit))]
    voxel = _in_one_unit([x, y, z], units, request)
    if voxel and math.isnan(z) and header.get("images", 1) != 1:
        request.remarks.note(
            "voxel-default",
            f"The header of {request.image_name} has no spacing of its slices. ImageJ then shows a depth of 1, which "
            "was not used.",
        )
    pixels, length = page.tags.valueof("XResolution", (1, 1))
    if voxel and length == _IMAGEJ_DENOMINATOR and pixels < _FEWEST_STEPS and x != spacing:
        _warn_unless_given(
            "voxel-rounded",
            f"ImageJ has kept only one or two digits of the width of a pixel in {request.image_name}. Give the size",
            request,
        )
    return voxel


def of_ome(pixels: Mapping[str, str], request: Request) -> VoxelSize | None:
    """The size of a voxel from the attributes of OME's element Pixels. Its unit is the micrometre unless stated."""
    lengths = [_number(pixels.get(f"PhysicalSize{axis}")) for axis in "XYZ"]
    units = [pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XYZ"]
    for dots in _COPIED_BY_BIO_FORMATS:
        if units[0] == "µm" and abs(lengths[0] - _MICRONS_IN_AN_INCH / dots) < _MICRONS_ROUNDED_BY:
            name_as_unused([dots, dots], request)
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


def _pixel_size(page: Any, axis: str, spacing: float = math.nan) -> float:
    """1/resolution along "X" or "Y"; 1 if the tag is missing or empty.

    The tag is rounded, so this is the likeliest size that agrees with it: the `spacing` of the slices, or else the
    shortest decimal, as 0.3 for 0.30000003.
    """
    pixels, length = page.tags.valueof(f"{axis}Resolution", (1, 1))
    if not (pixels and length):
        return 1.0
    size = length / pixels
    tolerance = 1 / pixels if length == _IMAGEJ_DENOMINATOR else _SINGLE_PRECISION
    decimals = [float(f"{size:.{digits}g}") for digits in (*range(1, 7), 12)]
    return next(each for each in (spacing, *decimals) if abs(each / size - 1) < tolerance)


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
        _warn_unless_given(
            "voxel-not-used",
            f"The header of {request.image_name} gives a voxel as {words}, which is incomplete or in no known unit of "
            "length, and was not used. Give the size",
            request,
        )
        return None
    unit = symbols[0] or ""
    for axis, symbol in enumerate(symbols):
        lengths[axis] = converted(lengths[axis], size_in(symbol, unit) or math.nan)
    return VoxelSize((lengths[0], lengths[1], lengths[2]), unit)
