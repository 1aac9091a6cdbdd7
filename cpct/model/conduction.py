"""How the particles conduct: the section [conduction], and the rule that follows from it for a run."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from cpct.errors import InputError
from cpct.machine.limits import LARGEST_NUMBER
from cpct.model.by_kind import Thicknesses, for_each_row, kinds_in
from cpct.model.dimensions import (
    Conductance,
    Length,
    LengthOrZero,
    LineResistance,
    Resistance,
    Resistivity,
)
from cpct.model.frame import SEGMENT, Frame
from cpct.model.links import LinkRule
from cpct.model.schema import Place, Section, check_alternatives
from cpct.numerics import Array


class Resistors(Section, frozen=True, kw_only=True, tag_field="kind"):
    """The base of the config's section [conduction], with the keys that contacts and tunneling have in common."""

    conductance: Conductance | None = None  # of a contact
    resistance: Resistance | None = None
    resistance_per_length: LineResistance | None = None  # of a rod
    resistivity: Resistivity | None = None
    electrode: LengthOrZero | None = None  # how deep the electrodes at open faces are
    electrode_conductance: Conductance | None = None  # to each particle that reaches one
    electrode_resistance: Resistance | None = None
    conductivities: dict[str, float | str] | None = None  # of the values of an image

    def check(self, place: Place) -> None:
        check_resistors(self, [key for key in self.__struct_fields__ if key != "conductivities"], place)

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
    for key in keys:
        if (value := getattr(section, key)) and not 1 / LARGEST_NUMBER < value < LARGEST_NUMBER:
            raise place.error(f"{place.key(key)} is past the limit of 1e±60. Choose another unit.", key)
    check_alternatives(section, place)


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
    # The share of σ that the links beyond the cutoff may add. By default it is half of the promised accuracy.
    negligible: float = 5e-4


@dataclass(frozen=True, eq=False)
class Conductor:
    """How the particles of one run conduct, with every default filled in.

    Lengths are in the config's unit. If that is known, as `length_unit`, conductances are in S and resistances in Ω.
    """

    # Of a contact whose pair of kinds has none of its own. The circuits are solved in this unit.
    conductance: float
    resistance_per_length: Array | float  # of the rods and fibres of each kind, or of all
    electrode: float  # how deep the electrodes are
    barrier: Barrier | None = None  # None for contacts
    # (kinds, kinds): the pairs' own conductances. It is nan for a pair that takes `conductance`, and 0 for one that
    # was not expected to occur, and that the config gives none.
    of_pairs: Array | None = None
    resistivity: Array | float = 0.0  # of each kind or of all, as a resistance times the unit of length
    thicknesses: Thicknesses | None = None  # which a resistivity needs
    to_an_electrode: float = math.inf  # the conductance from each particle that reaches one
    length_unit: str | None = None  # such as "nm"
    metres: float = 1.0  # in that unit; 1 if it is unknown, so that nothing is converted
    rule: LinkRule | None = None  # whose links are the contacts, to estimate their number

    @property
    def has_wires(self) -> bool:
        """Whether any rods or fibres have a resistance of their own."""
        return bool(np.any(self.resistance_per_length) or np.any(self.resistivity))

    def line_resistances(self, frame: Frame) -> Array:
        """The resistance per length of each row of a frame; 0 for one that is no rod and no piece of a fibre.

        A resistivity ρ is that of a round wire of the particle's thickness D, and so gives 4ρ/(πD²). Raises
        InputError if such a wire has no thickness.
        """
        if not frame.cores:
            return np.zeros(len(frame.positions))
        is_a_wire = frame.cores.forms == SEGMENT
        resistances = for_each_row(self.resistance_per_length, frame) * is_a_wire
        resistivities = for_each_row(self.resistivity, frame)
        if (is_round := is_a_wire & (resistivities > 0)).any():
            assert self.thicknesses is not None
            sections = math.pi / 4 * self.thicknesses.of(frame)[is_round] ** 2
            if not sections.all():
                raise InputError(
                    "A resistivity needs the diameter of each wire, and a frame has one of the radius 0. Check the "
                    "radii, give potential.sigma in their place, or give a resistance_per_length.",
                    key="conduction.resistivity",
                    related_keys=["species.resistivity"],
                )
            resistances[is_round] = resistivities[is_round] / sections
        return resistances

    def between(self, frame: Frame, first: Array, second: Array) -> Array:
        """The conductance of a contact between the rows `first` and `second` of a frame, in units of `conductance`.

        Raises InputError if the config gives none for their kinds.
        """
        if self.of_pairs is None:
            return np.ones(len(first))
        kinds = kinds_in(frame)
        conductances = np.nan_to_num(self.of_pairs / self.conductance, nan=1.0)[kinds[first], kinds[second]]
        if not conductances.all():
            raise InputError(
                "conduction.conductance is missing. A frame has a contact of two types that did not link in the "
                "first frames, and that no [[pair]] gives a conductance. Add it, or conduction.resistance.",
                key="conduction.conductance",
            )
        return conductances

    def best_contact(self, frame: Frame) -> float:
        """The highest conductance that a contact among the kinds of a frame can have, in units of `conductance`."""
        if self.of_pairs is None:
            return 1.0
        kinds = np.unique(kinds_in(frame))
        return float(np.nan_to_num(self.of_pairs / self.conductance, nan=1.0)[kinds][:, kinds].max())
