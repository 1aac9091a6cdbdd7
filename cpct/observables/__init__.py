"""What is measured in a frame beside its clusters. Each measurement is one folder, and one name in `FOLDERS`.

The `__init__.py` of a folder holds its `DECLARATION`. The screen, sweeps, frames.csv, `compare`, the stop at a
precision and the plots learn of a measurement only through the functions here.
"""

from __future__ import annotations

import functools
import importlib
from collections.abc import Container, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from cpct.model.contents import Kind
from cpct.model.dimensions import UnitSystem
from cpct.model.quantities import Quantity, common_quantity
from cpct.observables.declaration import Declaration, Needs, Setup

if TYPE_CHECKING:
    from cpct.clusters.observable import Chosen
    from cpct.config.sections import Config
    from cpct.model.contents import Contents

# In the order of their entries in the summary, of their columns in frames.csv, and of their panels in a figure.
FOLDERS = (
    "windows",
    "orientation",
    "fibres",
    "film",
    "conduction",
    "strain",
    "open_box",
    "selection",
    "lifetimes",
    "mechanics",
    "scan",
    "exponents",
    "scattering",
    "amount",
)
# The entries of a summary that name its units.
UNIT_KEYS = ("length_unit", "energy_unit", "conductivity_unit")


@functools.cache
def declarations() -> tuple[Declaration, ...]:
    """Import the folder of each observable, and return what they declare, in the order of `FOLDERS`."""
    return tuple(importlib.import_module(f"cpct.observables.{folder}").DECLARATION for folder in FOLDERS)


@functools.cache
def declared_quantities(dimension: int = 3) -> dict[str, Quantity]:
    """The descriptions of the numbers that any observable can report, such as the conductivity, keyed by their names.

    Only their labels and units depend on the dimension.
    """
    return {each.name: each for declaration in declarations() for each in declaration.quantities(dimension)}


def quantity_named(name: str, dimension: int = 3) -> Quantity:
    """Look up the label, the unit and the treatment in plots and comparisons of a reported number, by its name.

    The name is that of any entry of a summary, or of any column of frames.csv or sweep.csv.
    """
    return declared_quantities(dimension).get(name) or common_quantity(name, dimension)


def quantity_in(summary: Mapping[str, Any], name: str) -> Quantity:
    """Look up a reported number as `quantity_named` does, with the unit that it has in the result of this summary."""
    system = UnitSystem(summary.get("length_unit"), summary.get("energy_unit"), summary.get("dimension") or 3)
    if summary.get("kind") == Kind.IMAGE and (quantity := declared_quantities().get(name)):
        # An image, also one of a single slice, has the conductivity of a bulk material, in the unit of its phases.
        unit = summary.get("conductivity_unit", "") if quantity.lab_unit == "S/m" else quantity.lab_unit
        return quantity._replace(unit=unit)
    quantity = quantity_named(name, system.dimension)
    if summary.get("kind") == Kind.IMAGE and name == "volume_fraction":
        return quantity._replace(label="share of the phase")
    is_known = system.energy if "{energy}" in quantity.lab_unit else system.length
    return (
        quantity._replace(unit=system.filled(quantity.lab_unit))
        if is_known and quantity.lab_unit
        else quantity
    )


def units_in(summary: Mapping[str, Any], names: Iterable[str]) -> dict[str, str]:
    """The unit of each of these entries or columns of a result that has one; empty if its config has no units."""
    if not set(UNIT_KEYS) & set(summary):
        return {}
    units = {name: quantity_in(summary, name.removesuffix("_err")).unit for name in names}
    return {name: unit for name, unit in units.items() if unit}


def shared_unit(name: str, results: Iterable[Contents]) -> str:
    """The unit that a quantity has in all these results, by their configs' units; empty if they share none."""
    units = {units_in(result.summary, [name]).get(name, "") for result in results}
    return units.pop() if len(units) == 1 else ""


def leading_quantity(names: Container[str]) -> str | None:
    """Pick the name of a run's main quantity, such as "conductivity", from the names in the run's summary.

    It is None if they hold none that `leads`; the main quantity is then the mean cluster size.
    """
    return next((name for name, each in declared_quantities().items() if each.leads and name in names), None)


def needs_of(config: Config) -> Needs:
    """What the reader of a trajectory must supply for this config's observables: particle sizes, or frames in order."""
    return Needs(*map(any, zip(*(each.needs(config) for each in declarations()), strict=True)))


def chosen_for(setup: Setup, dimension: int) -> tuple[Chosen, ...]:
    """Create the observables that a run measures. Raises `InputError` if the config of one cannot be used."""
    from cpct.clusters.observable import Chosen  # numba loads slowly

    return tuple(
        Chosen(observable, declaration.quantities(dimension), declaration.needs(setup.config).order)
        for declaration in declarations()
        if (observable := declaration.create(setup)) is not None
    )
