"""The fractal dimension of the clusters and the exponent of their sizes, each over a stated range of sizes."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cpct.model.quantities import Quantity
from cpct.observables.declaration import Declaration, Setup

if TYPE_CHECKING:
    from cpct.observables.exponents.sums import Exponents


def _quantities(dimension: int) -> tuple[Quantity, ...]:
    """Describe the exponents. They are not compared, since each run has ranges of its own."""
    return tuple(
        Quantity(name, label, axis_label=f"{label} ${symbol}$", is_compared=False, is_optional=True)
        for name, label, symbol in (
            ("fractal_dimension", "fractal dimension", "d_f"),
            ("size_exponent", "size exponent", r"\tau"),
        )
    )


def _create(setup: Setup) -> Exponents:
    from cpct.observables.exponents.sums import Exponents

    return Exponents()


DECLARATION = Declaration(_quantities, _create)
