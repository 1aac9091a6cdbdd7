"""What conducts in an image: conduction.conductivities, checked, and looked up for each voxel."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpct.config.sections import CONDUCTIVITIES, Config
from cpct.errors import InputError, abridge
from cpct.machine.limits import LARGEST_NUMBER
from cpct.model.units import converted, size_in, split_quantity
from cpct.numerics import Array
from cpct.readers.images.phases import as_stored
from cpct.readers.remarks import Remarks

# Current, heat and a solute obey the same equation. The results are in the one of these that the values measure.
_UNITS = ("S/m", "W/(m·K)", "m²/s")
# The keys that stand for the two sides of the segmentation, in place of single values of the image.
_PHASE = "phase"
_REST = "rest"
_OF_GREY_VALUES = (
    "lists single values, but the image has many grey values. Give the conductivities of the two sides of the level, "
    f"as in {{ {_PHASE} = 400.0, {_REST} = 0.2 }}"
)
_MOST_ENTRIES = 250  # so that one byte tells what each voxel is made of


class Materials(NamedTuple):
    """What each voxel of an image is made of, and how well that conducts."""

    indices: Array  # uint8 [z, y, x], into `conductivities`
    conductivities: Array


@dataclass(frozen=True)
class Conductivities:
    """The conductivity of some values of an image and, for the other values, of the phase and of the rest."""

    by_value: dict[float, float]
    phase: float = 0.0
    rest: float = 0.0
    unit: str = ""  # empty for bare numbers

    @classmethod
    def of(cls, config: Config) -> "Conductivities | None":
        """Check those of a config; None without [conduction]. By default the phase has 1, and the rest 0."""
        if config.conduction is None:
            return None
        given = config.conduction.conductivities
        if given is None:
            return cls({}, phase=1.0)
        if not 0 < len(given) <= _MOST_ENTRIES:
            raise _error(
                f"has {len(given)} entries. Give 1 to {_MOST_ENTRIES}, as in {{ 0 = 0.2, 1 = 400.0 }}"
            )
        numbers, unit = _in_one_unit(given)
        phase = numbers.pop(_PHASE, 0.0)
        rest = numbers.pop(_REST, 0.0)
        by_value = {_value_named(name): number for name, number in numbers.items()}
        if len(by_value) < len(numbers):
            raise _error("names a value twice. Keep one of the two")
        return cls(by_value, phase, rest, unit)

    @property
    def best_values(self) -> tuple[float, ...]:
        """The values that conduct best; empty if the conductivities are not given by value."""
        best = max(self.by_value.values(), default=0.0)
        return tuple(value for value, number in self.by_value.items() if number == best > 0)

    def materials(self, values: Array, mask: Array) -> Materials:
        """Look up the material of each voxel of an image, whose phase is `mask`."""
        indices = mask.astype(np.uint8) if self.by_value else mask.view(np.uint8)
        for index, value in enumerate(self.by_value, start=2):
            if (stored := as_stored(value, values.dtype)) is not None:
                indices[values == stored] = index
        return Materials(indices, np.array([self.rest, self.phase, *self.by_value.values()]))

    def describe(self, present: Array | None, is_by_level: bool, remarks: Remarks) -> None:
        """Note what conducts in an image, and warn of the listed values that it lacks.

        `present` are its distinct values, or None if they are many. `is_by_level` says that a grey level marks its
        phase. Raises InputError if single values are listed for such an image, as if it were segmented.
        """
        unit = f" {self.unit}" if self.unit else ""
        by_side = f"phase has the conductivity {self.phase:g}{unit}, and the rest {self.rest:g}{unit}"
        if not self.by_value:
            remarks.note("image-conductivities", f"The {by_side}.")
            return
        if present is None:
            raise _error(_OF_GREY_VALUES)
        listed = {value: as_stored(value, present.dtype) for value in self.by_value}
        others = [f"{value:g}" for value in present if value not in listed.values()]
        if is_by_level and len(others) > len(listed):
            raise _error(_OF_GREY_VALUES)
        if absent := [f"{value:g}" for value, stored in listed.items() if stored not in list(present)]:
            occurring = abridge([f"{value:g}" for value in present])
            words = f"{CONDUCTIVITIES} of {abridge(absent)} is not used; the image has only the values {occurring}."
            remarks.warn("unused-key", words)
        pairs = [f"{number:g}{unit} for {value:g}" for value, number in self.by_value.items()]
        words = f"The conductivities are {abridge(pairs)}."
        if self.phase or self.rest:
            words += f" Of the other values, the {by_side}."
        elif others:
            words += f" These values are not listed, and insulate: {abridge(others)}."
        remarks.note("image-conductivities", words)


def _error(fault: str) -> InputError:
    return InputError(f"{CONDUCTIVITIES} {fault}.", key=CONDUCTIVITIES)


def _value_named(name: str) -> float:
    """The value of an image that a key of the table names."""
    try:
        return float(name)
    except ValueError:
        raise _error(
            f"has the key '{name}'. Each key must be a value of the image, such as 255, or '{_PHASE}' or '{_REST}'"
        ) from None


def _in_one_unit(given: dict[str, float | str]) -> tuple[dict[str, float], str]:
    """Convert the conductivities to the SI unit of what they measure, and return them with it; "" if they are bare."""
    numbers = {}
    units = set()
    for name, entry in given.items():
        number, unit = _with_its_unit(name, entry) if isinstance(entry, str) else (entry, "")
        if not (number == 0 or 1 / LARGEST_NUMBER < number < LARGEST_NUMBER):
            raise _error(f"of {name} = {entry!r} cannot be used. Give 0, or a number from 1e-60 to 1e60")
        numbers[name] = number
        units |= {unit} if number else set()
    if len(units) > 1:
        raise _error(
            'has values of different kinds. Give all of them a unit of one kind, such as "S/m", or none'
        )
    return numbers, units.pop() if units else ""


def _with_its_unit(name: str, text: str) -> tuple[float, str]:
    """One conductivity such as "3 mS/cm" as a number in SI units, and that unit."""
    if quantity := split_quantity(text):
        number, own = quantity
        # People write W/mK for W/(m·K), and mean no millikelvin.
        own = own.replace("/mK", "/(m K)").replace("/m K", "/(m K)").replace("/m·K", "/(m K)")
        for unit in _UNITS:
            if size := size_in(own, unit):
                return converted(number, size), unit
    raise _error(
        f'of {name} = {text!r} cannot be used. Give a number, or one with a unit such as "5 S/m" or "0.2 W/(m·K)"'
    )
