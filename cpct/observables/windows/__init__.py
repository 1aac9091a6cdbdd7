"""A trajectory in windows of time, each of which is measured as a run of its own would be.

`collecting.py` cuts the run into windows and makes their tables, `sums.py` counts the links of the clusters by their
size for those, and `panels.py` draws the course of a run.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from cpct.observables.declaration import Declaration, Figures, Setup

if TYPE_CHECKING:
    from cpct.observables.windows.sums import LinksBySize


def _create(setup: Setup) -> LinksBySize | None:
    """Any trajectory gets the observable, since one that turns out to drift has windows without asking."""
    from cpct.observables.windows.sums import LinksBySize

    return LinksBySize() if setup.is_a_trajectory else None


def _figures() -> Figures:
    from cpct.observables.windows.panels import FIGURES

    return FIGURES


DECLARATION = Declaration(lambda dimension: (), _create, asked_by="trajectory.window", figures=_figures)
