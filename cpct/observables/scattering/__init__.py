"""The static structure factor S(q) of the particles' centres, in structure_factor.csv."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cpct.model.quantities import Quantity
from cpct.observables.declaration import Declaration, Figures, Setup

if TYPE_CHECKING:
    from cpct.observables.scattering.sums import Scattering


def _quantities(dimension: int) -> tuple[Quantity, ...]:
    """Describe the columns of structure_factor.csv that have a unit."""
    return tuple(
        Quantity(name, "wave number", axis_label="wave number $q$", is_compared=False, lab_unit="1/{length}")
        for name in ("q", "q_low", "q_high")
    )


def _create(setup: Setup) -> Scattering:
    from cpct.observables.scattering.sums import Scattering

    return Scattering(setup.rule.d, setup.frames)


def _figures() -> Figures:
    from cpct.observables.scattering.panels import FIGURES

    return FIGURES


DECLARATION = Declaration(_quantities, _create, figures=_figures, window_tables=("structure_factor",))
