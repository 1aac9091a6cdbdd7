"""How the particles conduct: the section [conduction], and the rule that follows from it for a run."""

from dataclasses import dataclass

from cpct.errors import InputError
from cpct.machine.limits import LARGEST_NUMBER
from cpct.model.links import LinkRule
from cpct.model.schema import NonNegative, Positive, Section

# The words of a run's warning, by which `cpct fit` knows it in the table of a sweep. Stored sweeps hold them too.
DEPENDS_ON_THE_BOX = "conductivity depends on the box"


def conductivity_in_words(dimension: int) -> str:
    """What the summary's `conductivity` is."""
    return "sheet conductance" if dimension == 2 else "conductivity"


class Resistors(Section, frozen=True, kw_only=True, tag_field="kind"):
    conductance: Positive = 1.0
    resistance_per_length: NonNegative | None = None  # of a rod
    electrode: NonNegative | None = None  # the depth of those at open faces

    def __post_init__(self) -> None:
        for key in self.__struct_fields__:
            if (value := getattr(self, key)) and not 1 / LARGEST_NUMBER < value < LARGEST_NUMBER:
                raise InputError(f"conduction.{key} is past the limit of 1e±60. Choose another unit.")


class Contact(Resistors, frozen=True, tag="contact"):
    """Every link has the same conductance."""


class Tunneling(Resistors, frozen=True, kw_only=True, tag="tunneling"):
    """G = conductance·exp(−2·max(gap − contact, 0)/decay_length), between every pair."""

    decay_length: Positive
    contact: NonNegative | None = None


AnyConduction = Contact | Tunneling


@dataclass(frozen=True, eq=False)
class Barrier:
    touching: LinkRule  # its ranges are the `contact` of each pair, and all grow as its d does
    decay_length: float


@dataclass(frozen=True)
class Conductor:
    conductance: float
    resistance_per_length: float
    electrode: float
    barrier: Barrier | None = None  # None for contacts
