"""Bring a table's loadings and conductivities to the keys and units of a config, and say what had to be assumed."""

import re
from dataclasses import dataclass

from cpct.config.document import Document
from cpct.errors import InputError, Remark
from cpct.fitting.tables.headings import Unit
from cpct.fitting.tables.values import Reading
from cpct.model.measures import Basis, Measure
from cpct.model.units import is_known, size_in
from cpct.readers.remarks import Remarks

_KEYS: dict[Basis, str] = {
    "weight": "system.weight_fraction",
    "phr": "system.weight_fraction",
    "volume": "system.volume_fraction",
    "density": "system.density",
    "eta": "system.eta",
}
_NAMED: dict[Basis, re.Pattern[str]] = {
    "density": re.compile(r"(?i)(system\.|number[ _])?density"),
    "eta": re.compile(r"(?i)(system\.)?eta|η"),
}
_UNITS_OF_SIGMA = {3: Unit(1.0, "m"), 2: Unit(1.0, "sq")}  # of a config with units, by the dimension


@dataclass(frozen=True)
class LoadingScale:
    """What the loadings of a table are in the terms of a config."""

    measure: Measure
    unit: str = ""  # of a number density or of an areal mass, as the table gives it
    size: float = 1.0  # of that unit in the config's, or in kg/m²
    is_areal_mass: bool = False

    @property
    def key(self) -> str:
        """The key of [system] that takes these loadings."""
        assert self.measure.basis
        return _KEYS[self.measure.basis]

    def converted(self, loading: float) -> float:
        """A loading of the table as a fraction, in the config's unit of density, or in kg/m²."""
        return self.size * self.measure.share(loading)


def loading_scale(reading: Reading, document: Document, dimension: int, remarks: Remarks) -> LoadingScale:
    """Work out which key of the config the table's loadings belong to, and in which unit they are.

    What the table leaves open is taken from the config, with a warning. Raises InputError if neither says it.
    """
    measure = reading.measure
    title = reading.loading_title.strip()
    unit = reading.unit_in_title
    is_open = measure.basis in (None, "density") and measure.per_cent is None
    if is_open and unit and size_in(unit, "1") is None:
        if is_known(unit):
            return _per_length(unit, document, dimension, remarks)
        remarks.warn(
            "loading-unit-unknown", f"The unit of the loading, '{unit}', is not known, and was not applied."
        )
    if measure == Measure():
        measure = Measure(next((basis for basis, name in _NAMED.items() if name.fullmatch(title)), None))
    completed = _completed(measure, float(reading.data.loading.max()), document)
    if completed != measure:
        remarks.warn(
            "measure-assumed",
            f"The table does not say in full what its loadings are, so they are taken for {completed.name}. --measure "
            "settles it.",
        )
    density_unit = document.unit_of("system.density") if completed.basis == "density" else ""
    if density_unit:
        remarks.warn(
            "density-unit-assumed",
            f"The table's number densities have no unit, so they are taken in {density_unit}, as the config's results "
            "are. Write their unit into the heading, in brackets.",
        )
    return LoadingScale(completed, density_unit)


def _completed(measure: Measure, largest: float, document: Document) -> Measure:
    """Complete a table's measure: its basis from the config, and whether it is per cent from the `largest` loading."""
    basis = measure.basis
    if basis is None:
        config = document.validated()
        names = [key.rpartition(".")[2] for key in (*config.loading_keys, *(config.sweep or ()))]
        bases = (own for name in names for own, key in _KEYS.items() if key == f"system.{name}")
        basis = next(bases, None)
    is_a_share = basis in ("weight", "volume")
    if basis is None or (measure.per_cent is not None and not is_a_share):
        raise InputError(
            "The table does not say whether its loading is by weight, by volume or by number, and the config does not "
            "settle it. Give --measure, such as wt%."
        )
    per_cent = largest >= 1 if is_a_share and measure.per_cent is None else measure.per_cent
    return Measure(basis, per_cent)


def _per_length(unit: str, document: Document, dimension: int, remarks: Remarks) -> LoadingScale:
    """The scale of loadings whose unit is that of a number density or, in 2D, of an areal mass."""
    measure = Measure("density")
    if dimension == 2 and (size := size_in(unit, "kg/m^2")):
        return LoadingScale(measure, unit, size, is_areal_mass=True)
    if not size_in(unit, f"1/m^{dimension}"):
        raise InputError(
            f"The table's loading is in {unit}, which is no number density in {dimension}D. Check system.dimension, or "
            "give the loading by weight or by volume.",
            key="system.dimension",
        )
    if not (own := document.unit_of("system.density")):
        remarks.warn(
            "density-unit-assumed",
            f"The config has no units, so its lengths are taken to be in the unit that suits the table's {unit}.",
        )
    return LoadingScale(measure, unit, size_in(unit, own or unit) or 1.0)


def conductivity_scale(
    reading: Reading, has_units: bool, dimension: int, remarks: Remarks
) -> tuple[float, Unit | None]:
    """Return the factor from the table's conductivities to those that the config gives, and the table's unit.

    That unit is the one assumed, if only the config has units. Raises InputError if it does not suit the dimension.
    """
    unit = reading.unit
    wanted = _UNITS_OF_SIGMA.get(dimension)
    if unit and dimension == 2 and not unit.length:
        unit = unit._replace(length="sq")
        remarks.note("sheet-assumed", "The table's values are taken to be per square, as those of a sheet.")
    size = unit.size_in(wanted) if unit and wanted else None
    if unit and not size:
        remedy = {
            3: "Give a conductivity or a resistivity, as in S/m or Ω·cm",
            2: "Give the sheet resistance in Ω/sq, which is the resistivity over the film's thickness",
        }.get(dimension, "Give the values without a unit")
        raise InputError(
            f"The table's values amount to {unit.name}, which a model in {dimension}D does not give. {remedy}, or "
            "check system.dimension.",
            key="system.dimension",
        )
    if has_units and size:
        return size, unit
    if has_units:
        remarks.warn(
            "conductivity-unit-assumed",
            f"The table's values have no unit, so they are taken in SI units{f', as {wanted.name}' if wanted else ''}. "
            "Write their unit into the heading.",
        )
        return 1.0, wanted
    own = unit.name if unit else "the table's unit"
    length = {3: " times the config's unit of length", 1: " over the config's unit of length"}.get(
        dimension, ""
    )
    words = (
        f"The config has no units, so its σ is taken to be in {own}. The fitted conductance is then in "
        f"{own}{length}, and the config's other conductances and resistances must suit that."
    )
    (remarks.warnings if unit else remarks.notes).append(Remark("config-without-units", words))
    return 1.0, unit
