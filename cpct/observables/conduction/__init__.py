"""The conductivity of the links of a frame, as a network of resistors.

`settings.py` turns [conduction] into a `Conductor`. `wiring.py` builds a frame's circuit, and `currents.py` and
`tunneling.py` solve it along each axis. `sums.py` is the observable, and `meaning.py` says what its value stands for.
`distribution.py` finds where the current goes, `exports.py` puts that into a result, and `panels.py` draws it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from cpct.model.conduction import Tunneling
from cpct.model.quantities import Quantity
from cpct.observables.declaration import Colouring, Declaration, Figures, Needs, Setup

if TYPE_CHECKING:
    from cpct.config.sections import Config
    from cpct.observables.conduction.sums import Conduction

# The units of the columns of links.csv and units.csv that depend on the direction of the field.
_IN_A_FIELD = {
    "current": "A",
    "power": "W",
    "potential": "V",
    "wire_power": "W",
    "electrode_current": "A",
    "electrode_power": "W",
}


def _quantities(dimension: int) -> tuple[Quantity, ...]:
    """Describe the numbers that a measurement of the conductivity reports; in 2D it is labelled a sheet conductance."""
    words = "sheet conductance" if dimension == 2 else "conductivity"
    unit = ("S·m", "S", "S/m")[dimension - 1]
    along_the_axes = (
        Quantity(
            f"conductivity_{axis}",
            f"{words} {axis}",
            per_frame=True,
            axis_label=rf"{words} $\sigma_{axis}$",
            spans_decades=True,
            is_compared=False,
            lab_unit=unit,
        )
        for axis in "xyz"
    )
    return (
        Quantity(
            "conductivity",
            words,
            per_frame=True,
            axis_label=rf"{words} $\sigma$",
            spans_decades=True,
            leads=True,
            lab_unit=unit,
        ),
        *along_the_axes,
        Quantity(
            "resistivity",
            "resistivity",
            spans_decades=True,
            is_compared=False,
            lab_unit="Ω/m" if dimension == 1 else "Ω·m",
        ),
        Quantity("sheet_resistance", "sheet resistance", spans_decades=True, is_compared=False, lab_unit="Ω"),
        Quantity("backbone_fraction", "backbone fraction", per_frame=True),
        Quantity("conductivity_bound", f"{words} bound", is_compared=False, is_an_error_bound=True),
        Quantity("tunneling_cutoff", "tunneling cutoff", is_compared=False, lab_unit="{length}"),
        Quantity("conductance", "conductance", is_compared=False, lab_unit="S"),
        *(
            Quantity(name + axis, (name + axis).replace("_", " "), is_compared=False, lab_unit=symbol)
            for name, symbol in _IN_A_FIELD.items()
            for axis in ("", "_y", "_z")
        ),
    )


def _create(setup: Setup) -> Conduction | None:
    """Create the observable that measures the conductivity; None if the run's config has no [conduction]."""
    if setup.config.conduction is None:
        return None
    from cpct.observables.conduction.settings import conductor_of
    from cpct.observables.conduction.sums import Conduction

    return Conduction(conductor_of(setup))


def _needs(config: Config) -> Needs:
    """Say what the reader of a trajectory must supply to measure the conductivity.

    It must give the sizes of the particles if any have a resistivity, which needs their section. So it must if they
    conduct by tunneling and conduction.contact is not given, since the tunneling decays from where they touch.
    """
    section = config.conduction
    if section is None:
        return Needs()
    has_a_resistivity = bool(section.resistivity) or any(entry.resistivity for entry in config.species or ())
    return Needs(sizes=has_a_resistivity or (isinstance(section, Tunneling) and section.contact is None))


def _figures() -> Figures:
    from cpct.observables.conduction.panels import FIGURES

    return FIGURES


DECLARATION = Declaration(
    _quantities,
    _create,
    asked_by="[conduction]",
    needs=_needs,
    particle_columns=("current", "backbone"),
    colouring=Colouring(
        "current", "Each particle's share of the current", "backbone", "the rest of the backbone"
    ),
    figures=_figures,
)
