"""The units that files state, and the one place that says by which factor their numbers become those of a run.

A reader reports the unit as the file words it, and converts nothing. A run whose config has no units keeps the numbers.
"""

import re
from dataclasses import dataclass

from cpct.config.document import Document
from cpct.config.units import Conversion
from cpct.config.values import Value, values_in
from cpct.errors import InputError
from cpct.model.dimensions import ENERGY, UnitSystem
from cpct.model.units import size_in, symbol_of, tidy
from cpct.readers.remarks import Remarks
from cpct.readers.text.headings import factor_in, unit_in

# The unit of length of each style of LAMMPS's command `units`.
_OF_LAMMPS = {
    "real": "Å",
    "metal": "Å",
    "si": "m",
    "cgs": "cm",
    "electron": "bohr",
    "micro": "µm",
    "nano": "nm",
}
# pint would take these for lengths, but "r/a" is in radii or lattice constants, and a.u. may be arbitrary units.
_AMBIGUOUS = re.compile(r"a_?0?|(?i:a\.?u\.?)")
_ANGSTROM_AT_THE_END = re.compile(r"(?:(?<=[_ ])|(?<=inv))(A|(?i:å|ang(str[oö]m)?s?))$")  # as in x_A
_A_WORD_IN_UM = re.compile(r"[a-z]{2}um$|_sum$")  # as x_maximum, whose end is no unit
_RECIPROCAL = re.compile(r"^(1 ?/|/|per |inv(erse)?[ _.]?)|(\^|\*\*|\\S)?[({]?-1[)}]?(\\N)?$", re.IGNORECASE)
_IN_A_COMMENT = re.compile(r"(?im)(?:^|[#,;])\W*(?:length[ _])?units?\s*[:=]\s*[\"']?([^\s,;\"'{]+)")


def length_named(stated: str) -> str | None:
    """The symbol of the unit of length that a file's words name, as "Å" for "Angstrom"; None if they name none."""
    if not stated or _AMBIGUOUS.fullmatch(stated) or re.search(r"\d", stated):
        return None
    return symbol_of(stated.lower()) if size_in(stated.lower(), "m") else None


def stated_in_a_heading(heading: str, is_a_wavenumber: bool = False) -> str:
    """The unit of length that a column's heading states, as in "x (µm)" or "r_A"; empty if it states none.

    The heading of a wavenumber, such as "Q (1/Å)", states the inverse of it.
    """
    if _A_WORD_IN_UM.search(heading):
        return ""
    at_the_end = _ANGSTROM_AT_THE_END.search(tidy(heading))
    unit = unit_in(heading) or (at_the_end[0] if at_the_end else "")
    if (
        factor := factor_in(heading)
    ) and factor not in unit:  # which is never applied, so the unit is unclear
        return f"{factor} {unit}".strip()
    return _RECIPROCAL.sub("", unit).strip() if is_a_wavenumber else unit


def stated_in_a_comment(text: str) -> str:
    """The unit of length that lines such as "# units: nm" or LAMMPS's "units = real" state; empty if there are none."""
    match = _IN_A_COMMENT.search(text)
    return of_lammps(match[1]) if match else ""


def of_lammps(style: str) -> str:
    """The unit of length of one of LAMMPS's styles of units. Any other word, such as "lj", is returned as it is."""
    return _OF_LAMMPS.get(style.lower(), style)


@dataclass(frozen=True)
class RunUnits:
    """The units to which a run converts its input files, and what its config says of files that state none."""

    conversion: Conversion
    is_length_given: bool = False  # the config has units.length, and not just its default
    is_energy_given: bool = False
    is_scale_a_length: bool = False  # trajectory.scale has a unit, so that it converts the frames by itself

    @classmethod
    def of(cls, document: Document) -> "RunUnits":
        """The units of a config, whose default unit of length has been settled."""
        is_given = document.states("units.length"), document.states("units.energy")
        return cls(document.conversion, *is_given, is_scale_a_length(document))

    @property
    def length(self) -> str | None:
        """The run's unit of length; None if its lengths are bare numbers."""
        return self.conversion.system.length

    def length_factor(self, stated: str, name: str, remarks: Remarks, may_be_scaled: bool = False) -> float:
        """The factor that converts the lengths of a file to the run's unit. A note names the conversion.

        `stated` is the file's unit in its own words, and `name` what messages call the file. One that states no unit of
        length is taken to be in units.length, or raises InputError if that is not given. `may_be_scaled` says that
        trajectory.scale applies to the file.
        """
        if not self.length:
            return 1.0
        if unit := length_named(stated):
            factor = size_in(unit, self.length)
            assert factor
            if factor != 1:
                remarks.note(
                    "length-converted", f"The lengths of {name} were converted from {unit} to {self.length}."
                )
            return factor
        if not self.is_length_given or is_in_pixels(stated):
            raise unknown_length(stated, name, may_be_scaled)
        if stated:
            remarks.warn(
                "length-unit-assumed",
                f"The lengths of {name} are in '{stated}', whose size cpct does not know. They were taken to be in "
                f"{self.length}, as units.length says.",
            )
        return 1.0

    def energy_factor(self, stated: str, name: str, remarks: Remarks) -> float:
        """The factor that converts the energies of a table to the run's unit, as `length_factor` does for lengths."""
        if not (energy := self.conversion.system.energy):
            return 1.0
        try:
            factor = self.conversion.number(Value("units.energy", ENERGY, f"1 {stated}"))
        except InputError:
            factor = None
        if isinstance(factor, float):
            if factor != 1:
                remarks.note(
                    "energy-converted", f"The energies of {name} were converted from {stated} to {energy}."
                )
            return factor
        if not self.is_energy_given:
            raise InputError(
                f"The config has energies with units, but {name} states none that cpct knows for its own. Say in "
                'which they are with units.energy = "kJ/mol" or the like, or in the heading: V (kJ/mol), or V (kT).',
                key="units.energy",
            )
        if stated:
            remarks.warn(
                "energy-unit-assumed",
                f"The energies of {name} are in '{stated}', whose size cpct does not know. They were taken to be in "
                f"{energy}, as units.energy says.",
            )
        return 1.0


NO_UNITS = RunUnits(Conversion(UnitSystem()))


def is_scale_a_length(document: Document) -> bool:
    """Whether trajectory.scale has a unit. Raises InputError if only some of its values have one."""
    scale = values_in({"trajectory": {"scale": document.value("trajectory.scale")}})
    have_units = {bool(each.quantity) for each in scale}
    if len(have_units) > 1:
        raise InputError(
            "trajectory.scale has a unit for some axes only. Give each of them one.", key="trajectory.scale"
        )
    return True in have_units


def is_in_pixels(stated: str) -> bool:
    """Whether a file's unit is the pixel or the voxel, which is no length until its size is given."""
    return bool(stated) and size_in(stated, "pixel") is not None


def unknown_length(stated: str, name: str, may_be_scaled: bool) -> InputError:
    """The error for a file whose lengths cannot be converted to the config's units. See `RunUnits.length_factor`."""
    by_scale = 'give the length of its unit, as in trajectory.scale = "65 nm" (--scale)'
    if is_in_pixels(stated):
        remedy = by_scale if may_be_scaled else "write them in a unit of length"
        return InputError(
            f"The config has units, but the lengths of {name} are in pixels. To use them, {remedy}.",
            key="trajectory.scale" if may_be_scaled else "units.length",
            related_keys=["units.length"] * may_be_scaled,
        )
    fault = f"are in '{stated}', whose size cpct does not know" if stated else "have none"
    return InputError(
        f'The config has units, but the lengths of {name} {fault}. Say in which they are with units.length = "nm" or '
        f"the like (--set units.length=nm){f', or {by_scale}' * may_be_scaled}.",
        key="units.length",
    )
