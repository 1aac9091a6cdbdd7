"""What the keys of a config measure, and the units in which a run holds them.

A key declares its dimension in its type, as in `sigma: Length`. A number whose key declares none is a pure one.
"""

import enum
from typing import Annotated, NamedTuple

from cpct.model.schema import NonNegative, Positive, Section


class Base(enum.Enum):
    """A family of quantities that are either all bare numbers in a config, or all in known units."""

    LENGTH = "length"
    ENERGY = "energy"
    CONDUCTANCE = "conductance"
    MASS = "mass"
    SPRING = "spring"  # the stiffnesses of links, which unlike those of a field need no temperature


class Dimension(NamedTuple):
    """What a key of the config measures, such as a length or a resistance per length."""

    words: str  # completes "it must be ..."
    unit: str  # in which a run holds it; a pattern for `UnitSystem.filled`
    example: str
    bases: tuple[Base, ...] = ()
    may_be_bare: bool = False  # a bare number has its meaning whatever units the other keys have


PURE = Dimension("a pure number", "", "2 %", may_be_bare=True)
ANGLE = Dimension("an angle", "°", "30 °", may_be_bare=True)
LENGTH = Dimension("a length", "{length}", "1.5 µm", (Base.LENGTH,))
SCALE = Dimension("a factor, or the length of the file's unit", "{length}", "65 nm", (Base.LENGTH,), True)
PER_LENGTH = Dimension("the inverse of a length", "1/{length}", "0.5 /nm", (Base.LENGTH,))
DENSITY = Dimension("a number of particles per {extent}", "{per_volume}", "0.12 /µm{power}", (Base.LENGTH,))
ENERGY = Dimension("an energy or a temperature", "{energy}", "300 K", (Base.ENERGY,))
FORCE = Dimension("an energy per length", "{energy}/{length}", "0.1 pN", (Base.ENERGY, Base.LENGTH))
STIFFNESS = Dimension("an energy per area", "{energy}/{length}²", "0.1 pN/nm", (Base.ENERGY, Base.LENGTH))
CONDUCTANCE = Dimension("a conductance", "S", "100 nS", (Base.CONDUCTANCE,))
RESISTANCE = Dimension("a resistance", "Ω", "10 MΩ", (Base.CONDUCTANCE,))
LINE_RESISTANCE = Dimension("a resistance per length", "Ω/{length}", "10 kΩ/µm", (Base.CONDUCTANCE,))
RESISTIVITY = Dimension("a resistivity", "Ω·m", "22 nΩ·m", (Base.CONDUCTANCE,))
MASS_DENSITY = Dimension("a mass per volume", "kg/m³", "1.8 g/cm³", (Base.MASS,))
SPRING = Dimension("a force per length", "N/m", "1 pN/nm", (Base.SPRING,))
TORSION_SPRING = Dimension("a torque per angle", "N·m/rad", "100 pN·nm/rad", (Base.SPRING,))

Length = Annotated[Positive, LENGTH]
LengthOrZero = Annotated[NonNegative, LENGTH]
Coordinate = Annotated[float, LENGTH]
Energy = Annotated[Positive, ENERGY]
SignedEnergy = Annotated[float, ENERGY]
Conductance = Annotated[Positive, CONDUCTANCE]
Resistance = Annotated[Positive, RESISTANCE]
LineResistance = Annotated[NonNegative, LINE_RESISTANCE]
Resistivity = Annotated[NonNegative, RESISTIVITY]
MassDensity = Annotated[Positive, MASS_DENSITY]


class Units(Section, frozen=True, omit_defaults=True):
    """The section [units]: the units of bare lengths and energies, of the input files and of the results."""

    length: str | None = None
    energy: str | None = None


class UnitSystem(NamedTuple):
    """The units of length and of energy of one run, each None if its numbers are bare, and its dimension."""

    length: str | None = None
    energy: str | None = None
    dimension: int = 3

    def filled(self, pattern: str) -> str:
        """Put this run's units into a pattern: "Ω/{length}" becomes "Ω/nm", and "{per_volume}" in 2D "1/nm²"."""
        power = ("", "²", "³")[self.dimension - 1]
        return pattern.format(
            length=self.length,
            energy=self.energy,
            per_volume=f"1/{self.length}{power}",
            power=power,
            extent=("length", "area", "volume")[self.dimension - 1],
        )
