"""Figures of measured conductivities with their fit, alone or beside a simulated curve."""

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from cpct.drawing.scales import finish, mark_zeros
from cpct.drawing.style import LEGEND_INSIDE, Options, colour, draw, legend, literal, panels, styled
from cpct.errors import InputError
from cpct.model.contents import Contents
from cpct.model.measures import MEASURES, SWEPT_LOADINGS
from cpct.numerics import Array
from cpct.results.files import FIT_TABLE
from cpct.results.plot import sweeps
from cpct.results.plot.labels import label, symbol

# For the basis of a fit's loading, the column of a sweep that holds the loading on the same basis.
_COLUMNS = {"weight": "weight_fraction", "phr": "weight_fraction", "volume": "volume_fraction"}
_CURVE_POINTS = 400  # enough for the law to look smooth
_NEAREST = 1e-6  # the law is drawn from this share of the first row's distance from the threshold on
_BELOW_THE_FIRST = 0.5  # in the log-log view, the law is drawn from this share of that distance on
_SYMBOL = {"ms": 3.6, "mew": 0.8}  # the size and the edge width of a measured point's marker
# A logarithmic axis labels only its powers of ten if it has both long labels and many of them.
_LONG_LABELS = 0.01  # the labels are long if the axis starts below this
_DECADES = 1.5  # they are many if it spans more decades than this
# The size of a figure of sweeps with fits, in inches.
_OVERLAY_WIDTH = 4.6
_OVERLAY_HEIGHT = 3.6  # with one panel
_FURTHER_PANEL = 1.8  # the height that each further panel adds


def fit_figure(results: Sequence[Contents], labels: Sequence[str], options: Options) -> Figure:
    """Draw measured conductivities σ with their fitted percolation law in two panels, and return the figure.

    One has σ against the filler content. The other has σ against the distance from the threshold on logarithmic axes,
    where the law is a straight line.
    """
    if options.quantities not in ((), ("conductivity",)) or options.x:
        raise InputError(
            "A fit has one figure, of the conductivity against its own loading. Leave out --x and --y."
        )
    summary = results[0].summary
    if len({(each.summary["measure"], each.summary["loading_unit"]) for each in results}) > 1:
        raise InputError("These fits differ in their measure of loading. Plot them apart.")
    figure, (linear, logarithmic) = panels(2, columns=2, share_x=False)
    entries = [_draw_measured(linear, each, index, lambda x: x) for index, each in enumerate(results)]
    for index, result in enumerate(results):
        _draw_from_the_threshold(logarithmic, result, index)
    finish(linear, options.log_x, True)
    finish(logarithmic, True, True)
    if logarithmic.get_xlim()[0] < _LONG_LABELS and np.ptp(np.log10(logarithmic.get_xlim())) > _DECADES:
        logarithmic.xaxis.set_major_locator(LogLocator())
    zeros = mark_zeros(
        linear, [(_loadings_at_zero(each), colour(index)) for index, each in enumerate(results)]
    )
    unit = f" ({literal(summary['loading_unit'])})" if summary["loading_unit"] else ""
    name = "loading" if unit or not summary["measure"] else summary["measure"].replace("_", " ")
    linear.set(xlabel=rf"{name} $\varphi${unit}", ylabel=_y_label(results))
    logarithmic.set(xlabel=rf"$\varphi - \varphi_c${unit}", ylabel=_y_label(results))
    if len(results) > 1:
        units = [each.summary["prefactor_unit"] or "no unit given" for each in results]
        if len(set(units)) > 1:
            labels = [f"{title} ({unit})" for title, unit in zip(labels, units, strict=True)]
        legend(linear, [each["fit"] for each in entries], labels)
        return figure
    shown = entries[0] | ({"0": zeros} if zeros else {})
    linear.legend(shown.values(), shown, loc="lower right")
    doubt = "" if summary["threshold_fixed"] else "not fixed; "
    linear.set_title(rf"$\varphi_c$ = {_with_interval(summary, 'threshold', doubt)}")
    logarithmic.set_title(f"$t$ = {_with_interval(summary, 'exponent')}")
    return figure


def overlay_figure(
    tables: Sequence[tuple[Path, str]], fits: Sequence[tuple[Contents, str]], options: Options
) -> Figure:
    """Draw conductivities simulated over a range of filler contents, together with measured ones and their fits.

    `tables` are the paths of the simulations' sweep.csv and `fits` the results of fits, each with its label. A config
    has no units, so the simulations get a panel of their own, unless `options.factor` converts them or the fits were
    made from those very tables. Returns the figure.
    """
    sweep_tables = [sweeps.read_rows(path) for path, _ in tables]
    x = options.x or next((key for key in sweep_tables[0][0] if key in SWEPT_LOADINGS), None)
    if x is None or f"system.{x.removeprefix('system.')}" not in SWEPT_LOADINGS:
        raise InputError(
            f"A fit can share a figure only with a sweep over the loading: one of {', '.join(SWEPT_LOADINGS)}."
        )
    name, *others = options.quantities or ("conductivity",)
    if others or name not in ("conductivity", "conductivity_x", "conductivity_y", "conductivity_z"):
        raise InputError("Beside a fit, --y takes one of conductivity, conductivity_x, _y and _z.")
    titles = [title for _, title in tables]
    sweeps.check_columns(sweep_tables, titles, (x, name))
    for result, title in fits:
        _check_measure(result, title, x, sweep_tables[0][1])
    # Under --x, the swept loading is only another measure of what is on the axis, so it does not split the lines.
    curves = sweeps.lines_of(
        [([key for key in keys if key not in SWEPT_LOADINGS], rows) for keys, rows in sweep_tables], titles, x
    )
    simulated = [
        _Entry(index, f"{title or titles[0]}: simulated", sweeps.in_order(rows, x))
        for index, (title, rows) in enumerate(curves.items())
    ]
    by_unit: dict[str | None, list[_Entry]] = {}
    for index, (result, title) in enumerate(fits, len(curves)):
        by_unit.setdefault(result.summary["prefactor_unit"], []).append(_Entry(index, title, result))
    groups = _by_panel(
        simulated, list(by_unit.values()), options.factor, _are_fits_of_the_sweeps(fits, tables)
    )
    dimension = sweeps.dimension_of(sweep_tables)
    with styled():
        figure, grid = panels(len(groups))
        figure.set_size_inches(_OVERLAY_WIDTH, _OVERLAY_HEIGHT + _FURTHER_PANEL * (len(groups) - 1))
        drawn = [_draw_panel(axes, group, x, name, options) for axes, group in zip(grid, groups, strict=True)]
        for axes, group, (_, zeros) in zip(grid, groups, drawn, strict=True):
            finish(axes, options.log_x, True)
            results = [entry.content for entry in group if isinstance(entry.content, Contents)]
            has_a_sweep = len(results) < len(group)
            is_in_the_configs_unit = has_a_sweep and options.factor is None
            axes.set_ylabel(
                f"{symbol(name, dimension)} (unit of the config)"
                if is_in_the_configs_unit
                else _y_label(results)
            )
            captions = [f"Simulated values × {options.factor:g}"] if has_a_sweep and options.factor else []
            captions += [sweeps.ZEROS] if mark_zeros(axes, zeros) else []
            axes.set_title("; ".join(captions))
        label(grid[-1].xaxis, x, dimension)
        _add_legends(grid, [entries for entries, _ in drawn])
    return figure


class _Entry(NamedTuple):
    """One data series in a figure of conductivities: a simulated curve, or measured points with their fitted law."""

    colour: int  # the index of its colour
    title: str
    content: sweeps.Rows | Contents


def _are_fits_of_the_sweeps(fits: Sequence[tuple[Contents, str]], tables: Sequence[tuple[Path, str]]) -> bool:
    """Whether every fit of the percolation law had one of the given sweep.csv files as its input, by their checksums.

    If so, the fits and the simulated conductivities in those files have the same unit.
    """
    checksums = {hashlib.sha256(path.read_bytes()).hexdigest() for path, _ in tables}
    # The fit of a mapping of columns has no input file.
    files = [result.summary["inputs"].get("table") for result, _ in fits]
    return all(file and file["sha256"] in checksums for file in files)


def _by_panel(
    simulated: list[_Entry], measured: list[list[_Entry]], factor: float | None, share_a_unit: bool
) -> list[list[_Entry]]:
    """Distribute simulated and measured series of conductivities over panels, so that each panel has one unit.

    `measured` holds a list of series for each unit. The simulated ones share a panel with them if `factor` converts
    their unit, or if they `share_a_unit` already. Returns the series of each panel.
    """
    if factor is None and not share_a_unit:
        return [simulated, *measured]
    if len(measured) > 1:
        raise InputError(
            "--factor converts to one unit, and these fits have several. Leave it out, or plot one fit at a time."
        )
    return [[*simulated, *measured[0]]]


def _draw_panel(
    axes: Axes, group: Sequence[_Entry], x: str, name: str, options: Options
) -> tuple[list[tuple[Any, str]], list[tuple[Array, Any]]]:
    """Draw a group of conductivity series into one panel: simulated curves, and measured points with their fits.

    Returns the handles with their texts for a legend and, for each series, its colour and the filler contents at which
    the conductivity is exactly 0.
    """
    lines = [entry.content for entry in group if not isinstance(entry.content, Contents)]
    entries = []
    zeros = sweeps.zeros_of(lines, x, name, [])
    for index, title, content in group:
        if isinstance(content, Contents):
            share = np.vectorize(MEASURES[content.summary["measure"]].share, otypes=[float])
            handles = _draw_measured(axes, content, index, share)
            entries += [(handles["fitted"], f"{title}: measured"), (handles["fit"], f"{title}: fit")]
            zeros.append((share(_loadings_at_zero(content)), colour(index)))
        else:
            factor = options.factor or 1.0
            entries.append((sweeps.draw_series(axes, content, x, name, [], index, len(lines), factor), title))
    return entries, zeros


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


def _check_measure(result: Contents, title: str, x: str, rows: sweeps.Rows) -> None:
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
    if column != x.removeprefix("system."):
        remedy = f"Give --x {column}" if column in rows[0] else f"Sweep system.{column}"
        raise InputError(
            f"The measures of loading differ: the sweep has {x}, and the fit '{title}' has {measure}. {remedy}, or "
            "plot them apart."
        )


def _loadings_at_zero(result: Contents) -> Array:
    """Return the filler contents at which the measured conductivity is exactly 0, from the result of a fit."""
    table = result.tables[FIT_TABLE]
    return table["loading"][table["conductivity"] == 0]


def _law_curve(result: Contents, nearest: float) -> tuple[Array, Array]:
    """Evaluate the fitted law σ = σ₀·(φ − φ_c)^t for drawing, and return the distances φ − φ_c and σ at each.

    σ lacks the background conductivity of the insulating samples. The distances run from `nearest` times that of the
    first fitted point up to that of the last.
    """
    summary = result.summary
    table = result.tables[FIT_TABLE]
    reached = table["loading"][table["fitted"] == 1] - summary["threshold"]
    first = max(reached.min(), np.spacing(summary["threshold"]))
    distances = np.geomspace(nearest * first, reached.max(), _CURVE_POINTS)
    return distances, np.exp(np.log(summary["prefactor"]) + summary["exponent"] * np.log(distances))


def _draw_measured(
    axes: Axes, result: Contents, index: int, to_axis: Callable[[Array], Array]
) -> dict[str, Any]:
    """Draw measured conductivities against the filler content, with their fitted law and its threshold's 95% interval.

    `index` chooses the colour, and `to_axis` converts the data's filler contents to the unit of the axis. Returns the
    handles of what was drawn, by their texts in a legend.
    """
    summary = result.summary
    table = result.tables[FIT_TABLE]
    ink = colour(index)
    x = to_axis(table["loading"])
    sigma, error = table["conductivity"], table["conductivity_err"]
    is_fitted = table["fitted"] == 1
    is_limit = table["is_limit"] == 1
    kinds: dict[str, tuple[Array, dict[str, Any]]] = {
        "fitted": (is_fitted, {"mfc": ink}),
        "left out": (~is_fitted & ~is_limit & (sigma > 0), {}),
        "upper limit": (is_limit & (sigma > 0), {"fmt": "v"}),
    }
    entries = {
        name: draw(axes, x[rows], sigma[rows], error[rows], index, sampled=True, **_SYMBOL | style)
        for name, (rows, style) in kinds.items()
        if rows.any()
    }
    distances, law = _law_curve(result, _NEAREST)
    law += summary["background"]
    shown = law >= min(sigma[sigma > 0].min(), law[-1] * _NEAREST if (sigma == 0).any() else np.inf)
    loadings = to_axis(summary["threshold"] + distances)
    entries["fit"] = draw(axes, loadings[shown], law[shown], None, index, sampled=False)
    ends = to_axis(np.array([summary["threshold_low"], summary["threshold_high"]]))
    entries[r"$\varphi_c$, 95%"] = axes.axvspan(ends[0], ends[1], color=ink, alpha=0.2, linewidth=0.5)
    return entries


def _draw_from_the_threshold(axes: Axes, result: Contents, index: int) -> None:
    """Draw the fitted conductivities and their power law against φ − φ_c, the filler content above the threshold.

    If the fit subtracted the background conductivity of the insulating samples, it is subtracted here too.
    """
    summary = result.summary
    table = result.tables[FIT_TABLE]
    rows = table["fitted"] == 1
    distances = table["loading"] - summary["threshold"]
    network = table["conductivity"] - summary["background"]
    style = _SYMBOL | {"mfc": colour(index)}
    draw(axes, distances[rows], network[rows], table["conductivity_err"][rows], index, sampled=True, **style)
    draw(axes, *_law_curve(result, _BELOW_THE_FIRST), None, index, sampled=False)


def _y_label(results: Sequence[Contents]) -> str:
    """The label of the conductivity axis, with the unit if these fits share one."""
    units = {result.summary["prefactor_unit"] for result in results}
    unit = units.pop() if len(units) == 1 else "each in its table's unit"
    return r"conductivity $\sigma$" + (f" ({literal(unit)})" if unit else "")


def _with_interval(summary: Any, key: str, doubt: str = "") -> str:
    """Format a fitted parameter and its 95% interval for a title, such as "0.78 (95%: 0.7 to 0.88)".

    `doubt` is a caveat such as "not fixed; ", which is put first within the brackets.
    """
    return f"{summary[key]:.4g} ({doubt}95%: {summary[f'{key}_low']:.4g} to {summary[f'{key}_high']:.4g})"
