"""How the particles conduct: the section [conduction], and the rule that follows from it for a run."""

from collections.abc import Collection
from dataclasses import dataclass

from cpct.machine.limits import LARGEST_NUMBER
from cpct.model.dimensions import (
    Conductance,
    Length,
    LengthOrZero,
    LineResistance,
    Resistance,
    Resistivity,
)
from cpct.model.links import LinkRule
from cpct.model.schema import Place, Section

# The keys that are two ways to give one property.
_ALTERNATIVES = (
    ("conductance", "resistance"),
    ("resistance_per_length", "resistivity"),
    ("electrode_conductance", "electrode_resistance"),
)


class Resistors(Section, frozen=True, kw_only=True, tag_field="kind"):
    """The base of the config's section [conduction], with the keys that contacts and tunneling have in common."""

    conductance: Conductance | None = None  # of a contact
    resistance: Resistance | None = None
    resistance_per_length: LineResistance | None = None  # of a rod
    resistivity: Resistivity | None = None
    electrode: LengthOrZero | None = None  # how deep the electrodes at open faces are
    electrode_conductance: Conductance | None = None  # to each particle that reaches one
    electrode_resistance: Resistance | None = None

    def check(self, place: Place) -> None:
        check_resistors(self, self.__struct_fields__, place)

    @property
    def contact_conductance(self) -> float | None:
        """The conductance of a contact, given as such or as a resistance; None if it is not given."""
        return either_conductance(self.conductance, self.resistance)

    @property
    def to_an_electrode(self) -> float | None:
        """The conductance between an electrode and each particle that reaches it; None if it is not given."""
        return either_conductance(self.electrode_conductance, self.electrode_resistance)


def either_conductance(conductance: float | None, resistance: float | None) -> float | None:
    """The conductance that is given, or else the inverse of the resistance that is; None if neither is."""
    return 1 / resistance if resistance else conductance


def check_resistors(section: Section, keys: Collection[str], place: Place) -> None:
    """Refuse a value among these keys of a section that is past the limit, and two keys that say the same thing."""
    given = [key for key in keys if getattr(section, key) is not None]
    for key in given:
        if (value := getattr(section, key)) and not 1 / LARGEST_NUMBER < value < LARGEST_NUMBER:
            raise place.error(f"{place.key(key)} is past the limit of 1e±60. Choose another unit.", key)
    for first, second in _ALTERNATIVES:
        if first in given and second in given:
            raise place.error(
                f"{place.key(first)} and {place.key(second)} are both given. Keep one of them.", first, second
            )


class Contact(Resistors, frozen=True, tag="contact"):
    """The model of conduction in which every linked pair of particles is a resistor of the same conductance."""


class Tunneling(Resistors, frozen=True, kw_only=True, tag="tunneling"):
    """Every pair of particles is joined by G = conductance·exp(−2·max(gap − contact, 0)/decay_length)."""

    decay_length: Length
    contact: LengthOrZero | None = None


AnyConduction = Contact | Tunneling


@dataclass(frozen=True, eq=False)
class Barrier:
    """The parameters of tunneling: the distance at which each pair of particles touches, and the decay length."""

    touching: LinkRule  # its ranges are the `contact` of each pair, and all grow as its d does
    decay_length: float


@dataclass(frozen=True)
class Conductor:
    """The section [conduction] of one run, with every default filled in."""

    conductance: float
    resistance_per_length: float
    electrode: float
    barrier: Barrier | None = None  # None for contacts
