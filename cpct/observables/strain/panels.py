"""The panels that show the resistance against the strain."""

import functools
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from cpct.drawing.panel import Handles, Numbered, Panel
from cpct.drawing.scales import finish
from cpct.drawing.style import Options, draw, literal, shared_dimension
from cpct.model.contents import Contents
from cpct.model.findings import Columns
from cpct.numerics import Array
from cpct.numerics.notation import plus_minus
from cpct.observables import quantity_named, shared_unit
from cpct.observables.declaration import Figures

_NO_STRAIN = "These results were made without [strain]. Add that section to the config, and run it again."
_PER_CENT = 100

Points = tuple[Array, Array]  # the values at each strain, and their errors


def _against_the_strain(
    points_of: Callable[[Columns], Points], axes: Axes, results: Numbered, options: Options
) -> Handles:
    """Plot what `points_of` makes of strain.csv, with a curve for each result, and return what was drawn for each."""
    handles = {}
    for index, result in results.items():
        table = result.tables["strain"]
        values, errors = points_of(table)
        strains = _PER_CENT * table["strain"]
        handles[index] = draw(axes, strains, values, errors, index, sampled=True, ls="-", lw=0.8, ms=3.5)
    axes.set_xlabel(f"{quantity_named('strain').on_an_axis} (%)")
    finish(axes, options.log_x, options.log_y, "the sample has no finite resistance")
    return handles


def _change(axes: Axes, results: Numbered, options: Options) -> Handles:
    """Plot the change of resistance in per cent."""
    axes.set(title="Change of resistance", ylabel=f"{quantity_named('resistance_change').on_an_axis} (%)")
    return _against_the_strain(
        functools.partial(_column, "resistance_change", _PER_CENT), axes, results, options
    )


def _sensitivity(axes: Axes, results: Numbered, options: Options) -> Handles:
    """Plot the change of resistance over the strain, which is constant for a linear sensor."""

    def points_of(table: Columns) -> Points:
        changes, errors = _column("resistance_change", 1.0, table)
        strains = np.where(table["strain"] != 0, table["strain"], np.nan)
        return changes / strains, errors / np.abs(strains)

    axes.set(title="Is it linear? The gauge factor at each strain", ylabel=r"$\Delta R/(R_0\,\varepsilon)$")
    return _against_the_strain(points_of, axes, results, options)


def _conductivity(axes: Axes, results: Numbered, options: Options) -> Handles:
    """Plot the conductivity along the strained axis."""
    dimension = shared_dimension(result.summary["dimension"] for result in results.values())
    unit = literal(shared_unit("conductivity", results.values()))
    label = quantity_named("conductivity", dimension)._replace(unit=unit).on_an_axis
    axes.set(title="Along the strained axis", ylabel=label)
    return _against_the_strain(functools.partial(_column, "conductivity", 1.0), axes, results, options)


def _column(name: str, factor: float, table: Columns) -> Points:
    """A column of strain.csv and its errors, times a factor."""
    return factor * table[name], factor * table[f"{name}_err"]


def _headline(result: Contents) -> list[str]:
    """The gauge factor with its error, for the title of the figure; nothing if the result has none."""
    if (value := result.summary.get("gauge_factor")) is None:
        return []
    error = result.summary.get("gauge_factor_err")
    return [f"gauge factor {plus_minus(value, error) if error else format(value, '.4g')}"]


_PANELS = {"resistance_change": _change, "sensitivity": _sensitivity, "strained_conductivity": _conductivity}
FIGURES = Figures(
    {name: Panel(drawing, "strain", why_missing=_NO_STRAIN) for name, drawing in _PANELS.items()},
    lambda results: tuple(_PANELS),
    "strain",
    _headline,
)
