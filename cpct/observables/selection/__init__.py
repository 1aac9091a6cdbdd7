"""How much of the network links.lasting and links.coordination keep. `clusters/selecting.py` applies them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cpct.errors import InputError
from cpct.model.conduction import Tunneling
from cpct.model.quantities import Quantity
from cpct.observables.declaration import Declaration, Needs, Setup

if TYPE_CHECKING:
    from cpct.config.sections import Config
    from cpct.observables.selection.sums import Kept


def _quantities(dimension: int) -> tuple[Quantity, ...]:
    return (
        Quantity("lasting_fraction", "links that last", per_frame=True, is_compared=False),
        Quantity("unit_fraction", "particles with that coordination", per_frame=True, is_compared=False),
    )


def _create(setup: Setup) -> Kept | None:
    """Create the observable if the config selects links or units. Raises InputError beside what links them anew."""
    config = setup.config
    if not (config.links and (key := config.links.selecting_key)):
        return None
    if config.strain or isinstance(config.conduction, Tunneling):
        other = "[strain]" if config.strain else "conduction.kind = 'tunneling'"
        raise InputError(
            f"{key} chooses among the links of a frame, and cannot go with {other}, which joins other pairs than "
            "those. Remove one of the two.",
            key=key,
            related_keys=["strain" if config.strain else "conduction.kind"],
        )
    from cpct.observables.selection.sums import Kept

    return Kept(config.links)


def _needs(config: Config) -> Needs:
    return Needs(order=bool(config.links and (config.links.lasting or 1) > 1))


DECLARATION = Declaration(_quantities, _create, asked_by="links.lasting or links.coordination", needs=_needs)
