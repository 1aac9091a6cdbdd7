"""The clusters as a function of d, in percolation.csv, and the threshold d_c that one box shows."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cpct.model.quantities import Quantity, common_quantity
from cpct.observables.declaration import Declaration, Figures, Setup

if TYPE_CHECKING:
    from cpct.observables.scan.sums import Scan


def _quantities(dimension: int) -> tuple[Quantity, ...]:
    """Describe the two numbers that a scan over the link range reports, under the same names as `cpct threshold`.

    They are the range d_c at which the system percolates, and shell_c, the same as a gap between the particles'
    surfaces.
    """
    return common_quantity("d_c", dimension), common_quantity("shell_c", dimension)


def _create(setup: Setup) -> Scan | None:
    """Create the observable that follows the clusters as the link range d grows.

    It is None if the links are bonds from a list or bridges by shared atoms, or are chosen by how long they last or by
    the particles' coordination, since those do not simply grow with d.
    """
    from cpct.observables.scan.sums import Scan

    config = setup.config
    if setup.rule.is_listed or (config.links and config.links.selecting_key):
        return None
    return Scan(setup.rule, config.system.shell)


def _figures() -> Figures:
    from cpct.observables.scan.panels import FIGURES

    return FIGURES


DECLARATION = Declaration(_quantities, _create, asked_by="links that follow from d", figures=_figures)
