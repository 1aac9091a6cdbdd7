"""The change of a sample's resistance under strain, in strain.csv, and its gauge factor.

`deformation.py` strains a frame, `sums.py` is the observable, `overlaps.py` counts the hard particles that a strain
pushes into each other, and `meaning.py` says what the result stands for.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from cpct.errors import InputError
from cpct.model.quantities import Quantity
from cpct.observables.declaration import Declaration, Figures, Needs, Setup

if TYPE_CHECKING:
    from cpct.config.sections import Config
    from cpct.observables.strain.sums import Straining


def _quantities(dimension: int) -> tuple[Quantity, ...]:
    """Describe the gauge factor, the bound on its numerical error, and the columns of strain.csv."""
    return (
        Quantity("gauge_factor", "gauge factor", per_frame=True),
        Quantity("gauge_factor_bound", "gauge factor bound", is_compared=False, is_an_error_bound=True),
        Quantity("strain", "strain", axis_label=r"strain $\varepsilon$", is_compared=False),
        Quantity(
            "resistance_change", "change of resistance", axis_label=r"$\Delta R/R_0$", is_compared=False
        ),
    )


def _create(setup: Setup) -> Straining | None:
    """Create the observable that strains each frame; None without [strain]. Raises InputError if that is unusable."""
    config = setup.config
    if config.strain is None:
        return None
    if config.conduction is None:
        raise InputError(
            '[strain] gives the change of the resistance, and so needs [conduction]. Add that, with kind = "contact" '
            'or "tunneling", or remove [strain].',
            key="conduction",
            related_keys=["strain"],
        )
    if config.chemistry:
        raise InputError(
            f"[strain] cannot go with links.kind = '{config.chemistry.kind}', since chemical bonds do not stretch as "
            "the box does. Analyse frames from a simulation of the stretched sample, or remove one of the two.",
            key="strain",
            related_keys=["links.kind"],
        )
    if config.strain.axis_number >= (dimension := config.system.dimension or 3):
        raise InputError(
            f"strain.axis = '{config.strain.axis}' cannot be used in {dimension}D, which has only "
            f"{' and '.join('xyz'[:dimension])}.",
            key="strain.axis",
            related_keys=["system.dimension"],
        )
    from cpct.observables.conduction.settings import conductor_of
    from cpct.observables.strain.overlaps import hard_rule
    from cpct.observables.strain.sums import Straining

    return Straining(config.strain, conductor_of(setup), hard_rule(setup))


def _needs(config: Config) -> Needs:
    """A sigma in the config serves to count the overlaps. A file's own radii are not read just for that."""
    return Needs(sizes=config.strain is not None and hasattr(config.potential, "sigma"))


def _figures() -> Figures:
    from cpct.observables.strain.panels import FIGURES

    return FIGURES


DECLARATION = Declaration(_quantities, _create, asked_by="[strain]", needs=_needs, figures=_figures)
