"""How long and how bent the fibres are, in the terms in which a config's [shape] describes them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cpct.model.quantities import Quantity
from cpct.observables.declaration import Declaration, Setup

if TYPE_CHECKING:
    from cpct.observables.fibres.sums import Fibres


def _quantities(dimension: int) -> tuple[Quantity, ...]:
    return (
        Quantity("fibre_length", "fibre length", is_compared=False, lab_unit="{length}"),
        Quantity("fibre_length_cv", "fibre length cv", is_compared=False),
        Quantity("straightness", "straightness", is_compared=False),
        Quantity("persistence_length", "persistence length", is_compared=False, lab_unit="{length}"),
    )


def _create(setup: Setup) -> Fibres:
    from cpct.observables.fibres.sums import Fibres

    return Fibres()


DECLARATION = Declaration(_quantities, _create, asked_by="fibres")
