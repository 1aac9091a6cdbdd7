"""How the particles conduct: the section [conduction], and the rule that follows from it for a run."""

from dataclasses import dataclass

from cpct.errors import InputError
from cpct.machine.limits import LARGEST_NUMBER
from cpct.model.links import LinkRule
from cpct.model.schema import NonNegative, Positive, Section


class Resistors(Section, frozen=True, kw_only=True, tag_field="kind"):
    """The base of the config's section [conduction], with the keys that contacts and tunneling have in common."""

    conductance: Positive = 1.0
    resistance_per_length: NonNegative | None = None  # of a rod
    electrode: NonNegative | None = None  # how deep the electrodes at open faces are

    def __post_init__(self) -> None:
        for key in self.__struct_fields__:
            if (value := getattr(self, key)) and not 1 / LARGEST_NUMBER < value < LARGEST_NUMBER:
                raise InputError(
                    f"conduction.{key} is past the limit of 1e±60. Choose another unit.",
                    key=f"conduction.{key}",
                )


class Contact(Resistors, frozen=True, tag="contact"):
    """The model of conduction in which every linked pair of particles is a resistor of the same conductance."""


class Tunneling(Resistors, frozen=True, kw_only=True, tag="tunneling"):
    """Every pair of particles is joined by G = conductance·exp(−2·max(gap − contact, 0)/decay_length)."""

    decay_length: Positive
    contact: NonNegative | None = None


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
