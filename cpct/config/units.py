"""The units of a config: settle those in which a run works, and convert values such as "1.5 µm" to them.

Lengths are held in units.length, energies in units.energy, and all else in SI. A bare number beside others with units
could be meant in any unit, so it is refused unless [units] says which.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from cpct.config.keys import section_classes
from cpct.config.values import Value, may_have_units, values_in, with_changed_values
from cpct.errors import InputError
from cpct.model.dimensions import ANGLE, DENSITY, ENERGY, LENGTH, SCALE, Base, Dimension, Units, UnitSystem
from cpct.model.units import converted, is_known, size_in, symbol_of, with_unit, without_its_basis

# Factors by which a unit may differ from that of its key: an energy may be a temperature or be per mole, and a density
# may count moles.
_EQUIVALENTS = {Base.ENERGY: ("", "*k_B", "/N_A"), DENSITY: ("", "*N_A")}
_THERMAL = re.compile(r"\bk_?B? ?T\b")  # the config's own temperature, as a unit of energy
_CELSIUS = re.compile(r"° ?C|degC")
_AN_ANGLE = re.compile(r"°|deg(rees?)?|m?rad(ians?)?")  # to pint, an angle is a pure number
_FREEZING_POINT = 273.15  # in K


@dataclass(frozen=True)
class Conversion:
    """The units in which a run holds the values of one config, and the way from the user's text to those and back."""

    system: UnitSystem
    bases: frozenset[Base] = frozenset()  # the quantities that are in known units
    temperature: float = 1.0  # the size of the unit "kT"
    is_needed: bool = False  # false for a config without any unit
    implied_dimension: int | None = None  # by the unit of the density, if nothing else gives the dimension

    def unit_of(self, dimension: Dimension) -> str:
        """The unit in which a quantity is held, such as "Ω/nm"; empty if it is a bare number."""
        is_known = self.bases.issuperset(dimension.bases) and not dimension.may_be_bare
        return self.system.filled(dimension.unit) if is_known else ""

    def number(self, value: Value) -> Any:
        """A value with a unit as a number in the run's units. Any other value stays as it is."""
        if not (quantity := value.quantity):
            return value.given
        number, unit = quantity
        system = self.system
        if (
            _THERMAL.search(unit)
            and Base.ENERGY in value.dimension.bases
            and value.key != "system.temperature"
        ):
            number *= self.temperature
            unit = _THERMAL.sub("J", unit)
            system = system._replace(energy="J")
        elif _CELSIUS.fullmatch(unit) and value.dimension is ENERGY:
            number += _FREEZING_POINT
            unit = "K"
        else:
            unit = without_its_basis(unit, value.key.rpartition(".")[2])
        return converted(number, _size(value, unit, system))

    def to_numbers(self, tables: dict[str, Any]) -> dict[str, Any]:
        """A copy of the config with numbers in place of all values with units, and with [units] filled in."""
        if not self.is_needed:
            return tables
        tables = with_changed_values(tables, self.number)
        units = {"length": self.system.length, "energy": self.system.energy}
        if any(units.values()):
            tables["units"] = {key: unit for key, unit in units.items() if unit}
        if self.implied_dimension:
            tables["system"] = tables["system"] | {"dimension": self.implied_dimension}
        return tables

    def to_texts(self, tables: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
        """Give the numbers of a validated config their units again, for run.toml.

        A value that the user's config, `given`, has with a unit keeps that text.
        """
        if not self.is_needed:
            return tables
        texts = {(each.key, self.number(each)): each.given for each in values_in(given) if each.quantity}

        def text(value: Value) -> Any:
            unit = self.unit_of(value.dimension) if value.is_bare else ""
            return texts.get((value.key, value.given)) or with_unit(value.given, unit)

        return with_changed_values(tables, text)


def has_units(tables: dict[str, Any]) -> bool:
    """Whether a config is in lab units: it gives units.length, or a length, a conductance or a spring with a unit."""
    if isinstance(tables.get("units"), dict) and "length" in tables["units"]:
        return True
    return may_have_units(tables) and Base.LENGTH in _bases_with_units(values_in(tables))


def default_length_unit(configs: Iterable[dict[str, Any]]) -> str | None:
    """The unit of the smallest length that has one in any of these configs; None if there is none.

    Where only a density or the like has a unit, it is None too.
    """
    lengths = []
    for value in (value for tables in configs if may_have_units(tables) for value in values_in(tables)):
        if value.dimension in (LENGTH, SCALE) and value.quantity:
            number, unit = value.quantity
            metres = abs(number) * _size(value, unit, UnitSystem("m"))
            lengths.append((metres == 0, metres, unit))
    return symbol_of(min(lengths)[2]) if lengths else None


def conversion_of(tables: dict[str, Any], units: Units, length_unit: str | None) -> Conversion:
    """Settle the units of a config, whose section [units] is given apart. Raises InputError if some are unknown.

    `length_unit` is the default of units.length, if a file or a sweep has settled it.
    """
    if not (units != Units() or may_have_units(tables)):
        return Conversion(UnitSystem())
    values = values_in(tables)
    dimension, is_implied = _dimension(tables, values)
    for value in values:  # a unit of the wrong kind is the first thing to say
        Conversion(UnitSystem("m", "J", dimension)).number(value)
    bases = _bases_with_units(values)
    length = energy = None
    if units.length is not None or Base.LENGTH in bases:
        bases |= {Base.LENGTH, Base.CONDUCTANCE, Base.MASS, Base.SPRING}
        length = _length_unit(tables, values, units, length_unit)
    if units.energy is not None or Base.ENERGY in bases:
        bases.add(Base.ENERGY)
        energy = _energy_unit(values, units)
    _check_bare(values, bases, units)
    system = UnitSystem(length, energy, dimension)
    temperature = next((each for each in values if each.key == "system.temperature"), None)
    thermal = Conversion(system).number(temperature) if temperature else 1.0
    return Conversion(
        system,
        frozenset(bases),
        thermal if type(thermal) in (int, float) else 1.0,  # a malformed one is refused later
        is_needed=True,
        implied_dimension=dimension if is_implied else None,
    )


def _size(value: Value, unit: str, system: UnitSystem) -> float:
    """The size of a value's unit in that in which its key is held. Raises InputError if it is no unit for that key."""
    dimension = value.dimension
    wanted = system.filled(dimension.unit) or "1"
    factors = _EQUIVALENTS.get(Base.ENERGY if Base.ENERGY in dimension.bases else dimension, ("",))
    pairs = ((unit + own, wanted + other) for own in factors for other in factors)
    size = next(filter(None, (size_in(*pair) for pair in pairs)), None)
    if size and bool(_AN_ANGLE.fullmatch(unit)) == (dimension is ANGLE):
        return size
    fault = "has a unit of the wrong dimension" if is_known(unit) else "has a unit that is not known"
    advice = system.filled(f'It must be {dimension.words}, such as "{dimension.example}".')
    if dimension is DENSITY:
        advice += f" That is for system.dimension = {system.dimension}."
    if Base.SPRING in dimension.bases and _THERMAL.search(unit):
        advice += " Springs are not given in kT, which is 4.1 pN·nm at room temperature."
    related = ["system.dimension"] if dimension is DENSITY else []
    raise InputError(f"{value} {fault}. {advice}", key=value.key, related_keys=related)


def _bases_with_units(values: list[Value]) -> set[Base]:
    """The quantities that some of these values give in a unit. Conductances and springs need the lengths' too."""
    bases = set()
    for value in values:
        if quantity := value.quantity:
            bases |= set(value.dimension.bases) - ({Base.ENERGY} if _THERMAL.search(quantity[1]) else set())
    return bases | {Base.LENGTH} if bases & {Base.CONDUCTANCE, Base.SPRING} else bases


def _dimension(tables: dict[str, Any], values: list[Value]) -> tuple[int, bool]:
    """The dimension of space for a config's density, and whether only the unit of that density says what it is."""
    system = tables.get("system")
    given = system.get("dimension") if isinstance(system, dict) else None
    if type(given) is int and given in (1, 2, 3):
        return given, False
    for unit in (each.quantity[1] for each in values if each.dimension is DENSITY and each.quantity):
        for dimension in (1, 2, 3):
            if any(size_in(unit + factor, f"1/m^{dimension}") for factor in _EQUIVALENTS[DENSITY]):
                return dimension, given is None and "trajectory" not in tables
    return 3, False


def _length_unit(tables: dict[str, Any], values: list[Value], units: Units, default: str | None) -> str:
    """The unit of length of a config with units: its own choice, that of its files, or that of its smallest length."""
    if units.length is not None:
        return _checked_unit(Value("units.length", LENGTH._replace(example="nm"), units.length))
    stated = next((each for each in values if Base.LENGTH in each.dimension.bases and each.quantity), None)
    if stated or not default:
        bare = [str(each) for each in values if Base.LENGTH in each.dimension.bases and each.is_bare]
        other = stated or next(each for each in values if each.quantity and each.dimension.bases)
        if bare or (bare := _sizes_by_default(tables)):
            key = bare[0].partition(" = ")[0]
            raise InputError(
                f'{bare[0]} has no unit, but {other} has one. Give it one too, or say with units.length = "nm" or the '
                "like in which unit all bare lengths are.",
                key=key,
                related_keys=["units.length", other.key],
            )
    if unit := default or default_length_unit([tables]):
        return unit
    raise InputError(
        'units.length is missing, and no length of the config has a unit. Add [units] with length = "nm" or the like.',
        key="units.length",
    )


def _sizes_by_default(tables: dict[str, Any]) -> list[str]:
    """Words for a potential's sigma that a config leaves at its default of 1, as a list of one; else an empty list."""
    kinds = {
        cls.__struct_config__.tag
        for cls in section_classes()["potential"]
        if "sigma" in cls.__struct_fields__
    }
    potential = tables.get("potential")
    species = tables.get("species")
    for entry in species if isinstance(species, list) and species else [{}]:
        keys = (potential if isinstance(potential, dict) else {}) | (entry if isinstance(entry, dict) else {})
        if str(keys.get("kind")).strip().lower() in kinds and "sigma" not in keys:
            return ["potential.sigma = 1, its default,"]
    return []


def _energy_unit(values: list[Value], units: Units) -> str:
    """The unit of energy of a config in which some energy has one: its own choice, or that of its temperature."""
    temperature = next((each for each in values if each.key == "system.temperature"), None)
    if temperature is None or not (units.energy or temperature.quantity):
        raise InputError(
            'Energies with units need system.temperature with a unit too, such as "300 K". Give it, or write the '
            'energies as multiples of it, such as "2 kT".',
            key="system.temperature",
            related_keys=["units.energy"],
        )
    if units.energy is not None:
        return _checked_unit(Value("units.energy", ENERGY._replace(example="kJ/mol"), units.energy))
    assert temperature.quantity
    return "K" if _CELSIUS.fullmatch(temperature.quantity[1]) else symbol_of(temperature.quantity[1])


def _checked_unit(value: Value) -> str:
    """The symbol of the unit that a key of [units] names. Raises InputError if it is no unit of that key's kind."""
    if re.search(r"(?<![\^\d-])\d", value.given):
        raise InputError(
            f'{value} must be a unit alone, such as "{value.dimension.example}". trajectory.scale takes the size of '
            "a pixel.",
            key=value.key,
        )
    _size(value, value.given, UnitSystem("m", "J"))
    return symbol_of(value.given)


def _check_bare(values: list[Value], bases: set[Base], units: Units) -> None:
    """Refuse a bare conductance, mass density, spring or energy, if such quantities have to be in known units."""
    unknown = bases - {Base.LENGTH} - ({Base.ENERGY} if units.energy else set())
    for value in values:
        if value.is_bare and unknown.intersection(value.dimension.bases):
            raise InputError(
                f"{value} has no unit, but other values of the config have. Give it one, as in "
                f'"{value.dimension.example}".',
                key=value.key,
            )
