"""Parse the values that a table states in lines such as `# density = 0.5`."""

import math
import re
from collections.abc import Mapping
from typing import Any

from cpct.curves.state import Stated
from cpct.errors import InputError
from cpct.model.units import size_in, spelled, tidy
from cpct.readers.text.cells import number

KEYS = ("density", "d", "dimension", "sampling", "jumps")  # that a file may state
# The units of densities that do not count particles.
_NO_NUMBER_DENSITIES = ("kg/m^3", "kg/m^2", "mol/m^3", "%")


def stated(metadata: Mapping[str, Any], source: str, overridden: set[str], r_unit: str = "") -> Stated:
    """Parse the metadata that a file gives about its curve, as in a line `# density = 0.5`.

    The keys are density, d (the connection range), dimension, sampling (point values or bin means) and jumps (the radii
    of discontinuities). The density and d are converted to `r_unit`, the unit of the file's r, if both sides have a
    unit. A value that cannot be used, such as a density by mass, is an InputError unless its key is among those that
    the user has `overridden`.
    """
    values: dict[str, Any] = {}
    for key in KEYS:
        if metadata.get(key) is None:
            continue
        try:
            values[key] = _parse(key, str(metadata[key]).strip(), r_unit)
        except (ValueError, LookupError):
            if key not in overridden:
                raise InputError(
                    f"{source} states {key} = '{metadata[key]}', which cannot be used. "
                    "Correct that line (a density counts particles), or give the value as an option or in the config."
                ) from None
    return Stated(**values)


def _parse(key: str, written: str, r_unit: str) -> Any:
    """Convert the text of one metadata entry of a file, such as "density", to its value.

    Raises ValueError or LookupError if the text cannot be used.
    """
    text = written.lower()
    if key == "sampling":
        return {"points": "points", "bins": "bins"}[text]
    if key == "dimension":
        return {1.0: 1, 2.0: 2, 3.0: 3}[_positive(text.removesuffix("d"))]
    if key == "jumps":
        if "." not in text:  # decimal commas
            text = re.sub(r"(?<=\d),(?=\d)", ".", text)
        words = re.findall(r"[^\s,;\[\]()\"]+", text.replace("none", ""))
        return tuple(sorted(map(_positive, words)))
    value, unit = [*re.split(r"\s+(?![x×*·] ?10|10\^)", written, maxsplit=1), ""][:2]
    return _positive(value.rstrip(",;").replace(",", ".")) * _to_the_unit_of_r(key, unit, r_unit)


def _to_the_unit_of_r(key: str, unit: str, r_unit: str) -> float:
    """The factor that converts a file's connection range d or number density from `unit` to the length unit of its r.

    It is 1 if `unit` is not recognised as a length or a number density, or if r has no unit. Raises ValueError for a
    density by mass, by moles or in per cent.
    """
    unit = re.sub(r"^(?:(?:atoms|particles|molecules) ?)?(?:/|per )", "1/", unit.strip("()[] "))
    unit = re.sub(r"(?<![^\W\d])[AÅ](?![^\W\d])\^?(?=-?\d)", "angstrom^", tidy(unit))
    if unit and any(size_in(unit, other) for other in _NO_NUMBER_DENSITIES):
        raise ValueError(unit)
    length = spelled(r_unit)
    wanted = [length] if key == "d" else [f"({length})^-{dimension}" for dimension in (1, 2, 3)]
    return next(filter(None, (size_in(unit, other) for other in wanted)), 1.0) if unit and r_unit else 1.0


def _positive(text: str) -> float:
    """The number that the text spells; raises ValueError unless it is positive and finite."""
    value = number(text)
    if not 0 < value < math.inf:
        raise ValueError(text)
    return value
