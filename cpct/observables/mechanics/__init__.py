"""The elastic moduli of the links of a frame, as a network of springs.

`loading.py` turns a frame into springs and solves them. `sums.py` is the observable, and `meaning.py` says what its
values stand for. `panels.py` draws where the load goes.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from cpct.errors import InputError
from cpct.model.mechanics import refusal_of_shapes
from cpct.model.quantities import Quantity
from cpct.observables.declaration import Declaration, Figures, Setup

if TYPE_CHECKING:
    from cpct.observables.mechanics.sums import Elasticity


def _quantities(dimension: int) -> tuple[Quantity, ...]:
    """Describe the moduli, which in 2D are forces per length, and when the frames are rigid."""
    unit = "N/m" if dimension == 2 else "Pa"
    modulus = Quantity("", "", per_frame=True, spans_decades=True, lab_unit=unit)
    return (
        modulus._replace(
            name="shear_modulus", label="shear modulus", axis_label="shear modulus $G$", leads=True
        ),
        modulus._replace(name="bulk_modulus", label="bulk modulus", axis_label="bulk modulus $K$"),
        Quantity("rigid_probability", "rigid probability", per_frame=True),
        Quantity("rigid_step", "first rigid step", is_compared=False, is_optional=True),
        Quantity(
            "elastic_constants", "elastic constants", is_compared=False, is_optional=True, lab_unit=unit
        ),
    )


def _create(setup: Setup) -> Elasticity | None:
    """Create the observable for the moduli; None without [mechanics]. Raises InputError if that is unusable."""
    config = setup.config
    if config.mechanics is None:
        return None
    if config.metres and not config.mechanics.stiffness:
        raise InputError(
            'mechanics.stiffness is missing. With units it has no default. Give that of a link, such as "1 pN/nm".',
            key="mechanics.stiffness",
        )
    if not setup.is_a_trajectory:  # the frames would tell too, but only after their equilibration
        linking = [
            entry for entry in config.species or [None] if not entry or (entry.links and entry.amount != 0)
        ]
        if any(shape.form or shape.kind == "aggregate" for shape in map(config.shape_of, linking)):
            raise refusal_of_shapes()
    from cpct.observables.mechanics.sums import Elasticity

    return Elasticity(config.mechanics, config.metres or 1.0)


def _figures() -> Figures:
    from cpct.observables.mechanics.panels import FIGURES

    return FIGURES


DECLARATION = Declaration(
    _quantities, _create, asked_by="[mechanics]", particle_columns=("load",), figures=_figures
)
