"""How long the links of a trajectory last, in lifetimes.csv and `link_lifetime`.

`sums.py` follows the links and is the observable, `meaning.py` says how far its result holds, and `panels.py` draws it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from cpct.model.chemistry import Distance
from cpct.model.quantities import Quantity
from cpct.observables.declaration import Declaration, Figures, Needs, Setup

if TYPE_CHECKING:
    from cpct.config.sections import Config
    from cpct.observables.lifetimes.sums import Survival


def _quantities(dimension: int) -> tuple[Quantity, ...]:
    lifetime = Quantity("link_lifetime", "link lifetime", "steps", spans_decades=True)
    bound = lifetime._replace(is_compared=False, is_optional=True)
    return (
        lifetime,
        bound._replace(name="link_lifetime_at_least", label="link lifetime, at least"),
        bound._replace(name="tracked_link_lifetime", label="link lifetime while tracked"),
        Quantity("turnover_time", "turnover time of the links", "steps", per_frame=True, spans_decades=True),
    )


def _create(setup: Setup) -> Survival | None:
    config = setup.config
    if config.lifetimes is None:
        return None
    from cpct.observables.lifetimes.sums import Survival

    return Survival(config.lifetimes.lags, config.links or Distance())


def _needs(config: Config) -> Needs:
    return Needs(order=config.lifetimes is not None)


def _figures() -> Figures:
    from cpct.observables.lifetimes.panels import FIGURES

    return FIGURES


DECLARATION = Declaration(
    _quantities, _create, asked_by="[lifetimes]", needs=_needs, figures=_figures, window_tables=("lifetimes",)
)
