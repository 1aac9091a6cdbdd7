"""The clusters as a function of d, in percolation.csv, and the threshold d_c that one box shows."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cpct.model.quantities import Quantity, common_quantity
from cpct.observables.declaration import Declaration, Figures, Setup

if TYPE_CHECKING:
    from cpct.observables.scan.sums import Scan


def _quantities(dimension: int) -> tuple[Quantity, ...]:
    """The critical range and shell, which `cpct threshold` reports under the same names."""
    return common_quantity("d_c", dimension), common_quantity("shell_c", dimension)


def _create(setup: Setup) -> Scan | None:
    """The scan of a run; None for bridges and bonds, whose links are listed and do not grow with d."""
    from cpct.observables.scan.sums import Scan

    return None if setup.rule.is_listed else Scan(setup.rule, setup.config.system.shell)


def _figures() -> Figures:
    from cpct.observables.scan.panels import FIGURES

    return FIGURES


DECLARATION = Declaration(_quantities, _create, asked_by="links that follow from d", figures=_figures)
