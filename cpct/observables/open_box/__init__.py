"""What takes the place of wrapping in a box with open faces, such as a microscope's field of view."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cpct.model.quantities import Quantity
from cpct.observables.declaration import Declaration, Setup

if TYPE_CHECKING:
    from cpct.observables.open_box.sums import OpenBox


def _quantities(dimension: int) -> tuple[Quantity, ...]:
    spanning = Quantity("spanning_fraction", "spanning fraction", per_frame=True, is_compared=False)
    return (
        spanning,
        *(
            spanning._replace(name=f"spanning_fraction_{axis}", label=f"spanning fraction {axis}")
            for axis in "xyz"
        ),
        Quantity("spanning_dimension", "spanning dimension", per_frame=True, is_compared=False),
        Quantity("mean_finite_size", "mean finite size", per_frame=True, is_compared=False),
    )


def _create(setup: Setup) -> OpenBox | None:
    from cpct.observables.open_box.sums import OpenBox

    settings = setup.config.trajectory
    return OpenBox(settings.margin if settings else None) if setup.is_a_trajectory else None


DECLARATION = Declaration(_quantities, _create, asked_by="a box with open faces")
