"""What is measured in a frame beside its clusters. Each measurement is one folder, and one name in `FOLDERS`.

The `__init__.py` of a folder holds its `DECLARATION`. The screen, sweeps, frames.csv, `compare`, the stop at a
precision and the plots learn of a measurement only through the functions here.
"""

from __future__ import annotations

import functools
import importlib
from collections.abc import Container
from typing import TYPE_CHECKING

from cpct.model.quantities import Quantity, common_quantity
from cpct.observables.declaration import Declaration, Needs, Setup

if TYPE_CHECKING:
    from cpct.clusters.observable import Chosen
    from cpct.config.sections import Config

FOLDERS = ("orientation", "conduction", "scan")  # in the order of their entries in the summary


@functools.cache
def declarations() -> tuple[Declaration, ...]:
    return tuple(importlib.import_module(f"cpct.observables.{folder}").DECLARATION for folder in FOLDERS)


@functools.cache
def declared_quantities(dimension: int = 3) -> dict[str, Quantity]:
    """The quantities of all observables by their names. Only labels and units depend on the dimension."""
    return {each.name: each for declaration in declarations() for each in declaration.quantities(dimension)}


def quantity_named(name: str, dimension: int = 3) -> Quantity:
    """How to label and treat any entry of a summary, or any column of frames.csv or sweep.csv."""
    return declared_quantities(dimension).get(name) or common_quantity(name, dimension)


def leading_quantity(names: Container[str]) -> str | None:
    """The one of these entries of a summary that its run was made for; None if it was made for the clusters."""
    return next((name for name, each in declared_quantities().items() if each.leads and name in names), None)


def needs_of(config: Config) -> Needs:
    """What the observables of this config together ask of the reading of a trajectory."""
    return Needs(*map(any, zip(*(each.needs(config) for each in declarations()), strict=True)))


def chosen_for(setup: Setup, dimension: int) -> tuple[Chosen, ...]:
    """Create the observables that a run measures. Raises `InputError` if the config of one cannot be used."""
    from cpct.clusters.observable import Chosen  # numba loads slowly

    return tuple(
        Chosen(observable, declaration.quantities(dimension), declaration.needs(setup.config).order)
        for declaration in declarations()
        if (observable := declaration.create(setup)) is not None
    )
