"""The figure of simulated conductivities, from sweeps over the loading, together with measured ones and their fits."""

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cpct.drawing.scales import finish, mark_zeros
from cpct.drawing.style import LEGEND_INSIDE, Options, colour, legend, literal, panels, styled
from cpct.errors import InputError
from cpct.model.contents import Contents
from cpct.model.measures import MEASURES, SWEPT_LOADINGS, measure_of_key
from cpct.model.units import SQUARE, size_in
from cpct.numerics import Array
from cpct.results.plot import sweep_tables, sweeps
from cpct.results.plot.fitting import draw_measured, loadings_at_zero, y_label
from cpct.results.plot.labels import label, symbol
from cpct.results.plot.sweep_tables import Rows
from cpct.results.sweep_files import read_target

# For the basis of a fit's loading, the column of a sweep that holds the loading on the same basis.
_COLUMNS = {"weight": "weight_fraction", "phr": "weight_fraction", "volume": "volume_fraction"}
# The size of the figure, in inches.
_WIDTH = 4.6
_HEIGHT = 3.6  # with one panel
_FURTHER_PANEL = 1.8  # the height that each further panel adds


def overlay_figure(
    tables: Sequence[tuple[Path, str]], fits: Sequence[tuple[Contents, str]], options: Options
) -> Figure:
    """Draw conductivities simulated over a range of filler contents, together with measured ones and their fits.

    `tables` are the paths of the simulations' sweep.csv and `fits` the results of fits, each with its label. Each panel
    has one unit. The simulations are converted to that of a fit by their own unit or by `options.factor`, and otherwise
    get a panel of their own, unless the fits were made from those very tables. Returns the figure.
    """
    swept = sweep_tables.read_tables([path for path, _ in tables])
    x, name = _columns(swept[0][0], options)
    titles = [title for _, title in tables]
    sweep_tables.check_columns(swept, titles, (x, name))
    for result, title in fits:
        _check_measure(result, title, x, swept[0][1])
    # Under --x, the swept loading is only another measure of what is on the axis, so it does not split the lines.
    curves = sweep_tables.lines_of(
        [([key for key in keys if not measure_of_key(key)], rows) for keys, rows in swept], titles, x
    )
    simulated = [
        _Entry(index, f"{title or titles[0]}: simulated", sweep_tables.in_order(rows, x))
        for index, (title, rows) in enumerate(curves.items())
    ]
    by_unit: dict[str | None, list[_Entry]] = {}
    for index, (result, title) in enumerate(fits, len(curves)):
        by_unit.setdefault(result.summary["prefactor_unit"], []).append(_Entry(index, title, result))
    units = {column: sweep_tables.unit_of(swept, column) for column in (x, name)}
    given = options.factor or (1.0 if not units[name] and _are_fits_of_the_sweeps(fits, tables) else None)
    groups, factor = _by_panel(simulated, by_unit, units[name], given)
    dimension = sweep_tables.dimension_of(swept)
    with styled():
        figure, grid = panels(len(groups))
        figure.set_size_inches(_WIDTH, _HEIGHT + _FURTHER_PANEL * (len(groups) - 1))
        drawn = [_draw_panel(axes, group, units, factor) for axes, group in zip(grid, groups, strict=True)]
        for axes, group, (_, zeros) in zip(grid, groups, drawn, strict=True):
            finish(axes, options.log_x, True)
            results = [entry.content for entry in group if isinstance(entry.content, Contents)]
            if axes is grid[0] and not options.factor and not (results and units[name]):
                axes.set_ylabel(symbol(name, dimension, units[name] or "unit of the config"))
            else:
                axes.set_ylabel(y_label(results))
            captions = (
                [f"Simulated values × {options.factor:g}"] if axes is grid[0] and options.factor else []
            )
            captions += [sweeps.ZEROS] if mark_zeros(axes, zeros) else []
            axes.set_title("; ".join(captions))
        for target in filter(None, (read_target(path.parent) for path, _ in tables)):
            sweeps.mark_target(grid[0], target, units, factor)
        label(grid[-1].xaxis, x, dimension, units[x])
        _add_legends(grid, [entries for entries, _ in drawn])
    return figure


def _columns(keys: list[str], options: Options) -> tuple[str, str]:
    """The columns along x and y, a loading and a conductivity, for a sweep over these keys."""
    x = options.x or next(filter(measure_of_key, keys), None)
    if x is None or not measure_of_key(x):
        raise InputError(
            f"A fit can share a figure only with a sweep over the loading: one of {', '.join(SWEPT_LOADINGS)}, or that "
            "of a species."
        )
    name, *others = options.quantities or ("conductivity",)
    if others or name not in ("conductivity", "conductivity_x", "conductivity_y", "conductivity_z"):
        raise InputError("Beside a fit, --y takes one of conductivity, conductivity_x, _y and _z.")
    return x, name


class _Entry(NamedTuple):
    """One data series in a figure of conductivities: a simulated curve, or measured points with their fitted law."""

    colour: int  # the index of its colour
    title: str
    content: Rows | Contents


def _are_fits_of_the_sweeps(fits: Sequence[tuple[Contents, str]], tables: Sequence[tuple[Path, str]]) -> bool:
    """Whether every fit of the percolation law had one of the given sweep.csv files as its input, by their checksums.

    If so, the fits and the simulated conductivities in those files have the same unit.
    """
    checksums = {hashlib.sha256(path.read_bytes()).hexdigest() for path, _ in tables}
    # The fit of a mapping of columns has no input file.
    files = [result.summary["inputs"].get("table") for result, _ in fits]
    return all(file and file["sha256"] in checksums for file in files)


def _by_panel(
    simulated: list[_Entry], measured: dict[str | None, list[_Entry]], unit: str, factor: float | None
) -> tuple[list[list[_Entry]], float]:
    """Distribute simulated and measured series of conductivities over panels, so that each panel has one unit.

    `measured` holds the series of each unit. The simulated ones are in `unit`, and join the first to which that or a
    given `factor` converts them. Returns the series of each panel, the simulated ones in the first, and their factor.
    """
    if factor and len(measured) > 1:
        raise InputError(
            "--factor converts to one unit, and these fits have several. Leave it out, or plot one fit at a time."
        )
    for other, entries in measured.items():
        # A sheet conductance is in S, which a table of sheet resistances states as S·sq.
        size = factor or (unit and other and (size_in(unit, other) or size_in(f"{unit}*{SQUARE}", other)))
        if size:
            return [
                [*simulated, *entries],
                *(each for each in measured.values() if each is not entries),
            ], size
    return [simulated, *measured.values()], 1.0


def _draw_panel(
    axes: Axes, group: Sequence[_Entry], units: dict[str, str], factor: float
) -> tuple[list[tuple[Any, str]], list[tuple[Array, Any]]]:
    """Draw a group of conductivity series into one panel: simulated curves, and measured points with their fits.

    `units` has the simulations' columns along x and y, each with its unit, and `factor` multiplies the second. Returns
    the handles with their texts for a legend and, for each series, its colour and the filler contents at which the
    conductivity is exactly 0.
    """
    x, name = units
    lines = [entry.content for entry in group if not isinstance(entry.content, Contents)]
    entries = []
    zeros = sweeps.zeros_of(lines, x, name, [])
    for index, title, content in group:
        if isinstance(content, Contents):
            to_axis = _to_the_axis(content, title, units[x])
            handles = draw_measured(axes, content, index, to_axis)
            entries += [(handles["fitted"], f"{title}: measured"), (handles["fit"], f"{title}: fit")]
            zeros.append((to_axis(loadings_at_zero(content)), colour(index)))
        else:
            entries.append((sweeps.draw_series(axes, content, x, name, [], index, len(lines), factor), title))
    return entries, zeros


def _to_the_axis(result: Contents, title: str, unit: str) -> Callable[[Array], Array]:
    """The function that converts the loadings of a fit to those of a sweep: shares, or number densities in `unit`."""
    own_unit = result.summary["loading_unit"]
    size = size_in(own_unit, unit) if unit and own_unit else 1.0
    if not size:
        raise InputError(
            f"The fit '{title}' has its density in {own_unit}, and the sweep in {unit}. Plot them apart."
        )
    share = np.vectorize(MEASURES[result.summary["measure"]].share, otypes=[float])
    return lambda loadings: size * share(loadings)


def _add_legends(grid: Sequence[Axes], entries: Sequence[Sequence[tuple[Any, str]]]) -> None:
    """Give each panel a legend or, if one of those would be crowded, put a single legend beside the panels."""
    if max(map(len, entries)) > LEGEND_INSIDE:
        handles, texts = zip(*(entry for panel_entries in entries for entry in panel_entries), strict=True)
        legend(grid[0], handles, texts)
        return
    for axes, panel_entries in zip(grid, entries, strict=True):
        axes.legend(
            [handle for handle, _ in panel_entries], [f" {literal(text)}" for _, text in panel_entries]
        )


def _check_measure(result: Contents, title: str, x: str, rows: Rows) -> None:
    """Raise `InputError` unless a fit's measured data and a simulated curve state the filler content on one basis.

    Both must be by weight, say, or both by volume. `x` is the simulation's column along the x axis.
    """
    measure = result.summary["measure"]
    if measure is None:
        raise InputError(
            f"The table of the fit '{title}' does not say whether its loading is by weight or by volume, in per cent "
            "or a fraction. Fit it again with --measure."
        )
    basis = str(MEASURES[measure].basis)
    column = _COLUMNS.get(basis, basis)
    if column != measure_of_key(x):
        remedy = f"Give --x {column}" if column in rows[0] else f"Sweep system.{column}"
        raise InputError(
            f"The measures of loading differ: the sweep has {x}, and the fit '{title}' has {measure}. {remedy}, or "
            "plot them apart."
        )
