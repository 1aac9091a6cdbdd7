"""The areal mass and the transmittance of a film, counted in the frames of a 2D trajectory.

For a config's own fluid they follow exactly from its density, in `runs/film.py`. The formulas are in `model/film.py`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from cpct.model.quantities import Quantity
from cpct.observables.declaration import Declaration, Needs, Setup

if TYPE_CHECKING:
    from cpct.config.sections import Config
    from cpct.observables.film.sums import Film


def _quantities(dimension: int) -> tuple[Quantity, ...]:
    mass = Quantity("areal_mass", "areal mass", spans_decades=True, lab_unit="kg/m²", shown_in=("mg/m²", 1e6))
    light = Quantity("transmittance", "transmittance", shown_in=("%", 100))
    critical = (
        each._replace(name=f"{each.name}_c", label=f"critical {each.label}") for each in (mass, light)
    )
    return (mass, light, *critical)


def is_asked_for(config: Config) -> bool:
    """Whether a config gives what a film's transmittance needs, or what its areal mass does, which takes units."""
    has_masses = any(config.filler_density_of(entry) for entry in (None, *(config.species or ())))
    return bool((config.material and config.material.extinction) or (has_masses and config.metres))


def _create(setup: Setup) -> Film | None:
    if not (is_asked_for(setup.config) and setup.config.system.dimension == 2 and setup.is_a_trajectory):
        return None
    from cpct.observables.film.sums import Film

    return Film(setup)


def _needs(config: Config) -> Needs:
    """Ask for the particles' sizes, unless the frames are known not to be a film."""
    return Needs(sizes=is_asked_for(config) and config.system.dimension in (None, 2))


DECLARATION = Declaration(_quantities, _create, asked_by="[material]", needs=_needs)
