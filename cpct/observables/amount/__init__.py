"""How much there is in the frames of a trajectory: their particles, their density, and the volume that those fill.

A simulation has these from its config.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from cpct.observables.declaration import Declaration, Setup

if TYPE_CHECKING:
    from cpct.observables.amount.sums import Amount


def _create(setup: Setup) -> Amount | None:
    from cpct.observables.amount.sums import Amount

    return Amount(setup) if setup.is_a_trajectory else None


# Its quantities are those that every run has, in `model/quantities.py`.
DECLARATION = Declaration(lambda dimension: (), _create)
