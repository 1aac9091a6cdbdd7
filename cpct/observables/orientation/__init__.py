"""How rods and platelets are aligned: with the last axis of the box, and with each other."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cpct.model.quantities import Quantity
from cpct.observables.declaration import Declaration, Setup

if TYPE_CHECKING:
    from cpct.observables.orientation.sums import Orientation


def _quantities(dimension: int) -> tuple[Quantity, ...]:
    return (
        Quantity("alignment", "alignment", is_compared=False),
        Quantity("nematic_order", "nematic order", is_compared=False),
    )


def _create(setup: Setup) -> Orientation:
    from cpct.observables.orientation.sums import Orientation

    return Orientation()


DECLARATION = Declaration(_quantities, _create, asked_by="rods or platelets")
