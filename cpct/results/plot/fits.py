"""Figures of measured conductivities with their fit, alone or beside a simulated curve."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from cpct.errors import InputError
from cpct.model.measurements import MEASURES, SWEPT_LOADINGS
from cpct.numerics import Array
from cpct.results.contents import Contents
from cpct.results.files import FIT_TABLE
from cpct.results.plot import sweeps
from cpct.results.plot.scales import finish, label, mark_zeros
from cpct.results.plot.style import Options, colour, draw, legend, literal, panels, styled

# The column of a sweep that holds the same measure of loading.
_COLUMNS = {"weight": "weight_fraction", "phr": "weight_fraction", "volume": "volume_fraction"}
_CURVE_POINTS = 400
_NEAREST = 1e-6  # the law is drawn from this share of the first row's distance from the threshold on
_BELOW_THE_FIRST = 0.5  # and in the log-log view from this share
_SYMBOL = {"ms": 3.6, "mew": 0.8}
# An axis from below the first and over more decades labels only its powers.
_LONG_LABELS, _DECADES = 0.01, 1.5
_OVERLAY_INCHES = (4.6, 3.6)


def fit_figure(results: Sequence[Contents], labels: Sequence[str], options: Options) -> Figure:
    """σ against the loading, and against the distance from the threshold, where the law is a straight line."""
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
    zeros = mark_zeros(linear, [(_zeros(each), colour(index)) for index, each in enumerate(results)])
    unit = f" ({literal(summary['loading_unit'])})" if summary["loading_unit"] else ""
    name = "loading" if unit or not summary["measure"] else summary["measure"].replace("_", " ")
    linear.set(xlabel=rf"{name} $\varphi${unit}", ylabel=_y_label(results))
    logarithmic.set(xlabel=rf"$\varphi - \varphi_c${unit}", ylabel=_y_label(results))
    if len(results) > 1:
        legend(linear, [each["fit"] for each in entries], labels)
        return figure
    shown = entries[0] | ({"0": zeros} if zeros else {})
    linear.legend(shown.values(), shown, loc="lower right")
    doubt = "" if summary["threshold_fixed"] else "not fixed; "
    linear.set_title(rf"$\varphi_c$ = {_estimate(summary, 'threshold', doubt)}")
    logarithmic.set_title(f"$t$ = {_estimate(summary, 'exponent')}")
    return figure


def overlay_figure(
    tables: Sequence[tuple[Path, str]], fits: Sequence[tuple[Contents, str]], options: Options
) -> Figure:
    """The simulated curves of sweeps, and measured data with their fits. Each comes with its label."""
    read = [sweeps.read_rows(path) for path, _ in tables]
    x = options.x or next((key for key in read[0][0] if key in SWEPT_LOADINGS), None)
    if x is None or f"system.{x.removeprefix('system.')}" not in SWEPT_LOADINGS:
        raise InputError(
            f"A fit can share a figure only with a sweep over the loading: one of {', '.join(SWEPT_LOADINGS)}."
        )
    name, *others = options.quantities or ("conductivity",)
    if others or not sweeps.is_a_conductivity(name):
        raise InputError("Beside a fit, --y takes one of conductivity, conductivity_x, _y and _z.")
    titles = [title for _, title in tables]
    sweeps.check_columns(read, titles, (x, name))
    for result, title in fits:
        _check_measure(result, title, x, read[0][1])
    # Under --x, the swept loading is another measure of what is on the axis, and parts no lines.
    curves = sweeps.lines_of(
        [([key for key in keys if key not in SWEPT_LOADINGS], rows) for keys, rows in read], titles, x
    )
    with styled():
        figure, (axes,) = panels(1)
        figure.set_size_inches(_OVERLAY_INCHES)
        handles, texts, zeros = [], [], sweeps.zeros_of(list(curves.values()), x, name, [])
        for index, (title, rows) in enumerate(curves.items()):
            handles.append(sweeps.draw_series(axes, rows, x, name, [], index, len(curves)))
            texts.append(f"{title or titles[0]}: simulated")
        for index, (result, title) in enumerate(fits, len(curves)):
            share = np.vectorize(MEASURES[result.summary["measure"]].share, otypes=[float])
            entries = _draw_measured(axes, result, index, share)
            handles += [entries["fitted"], entries["fit"]]
            texts += [f"{title}: measured", f"{title}: fit"]
            zeros.append((share(_zeros(result)), colour(index)))
        finish(axes, options.log_x, True)
        has_zeros = mark_zeros(axes, zeros)
        label(axes.xaxis, x)
        axes.set_ylabel(_y_label([result for result, _ in fits]))
        axes.set_title(
            "Simulated values are in the units of their config" + (f"; {sweeps.ZEROS}" if has_zeros else "")
        )
        legend(axes, handles, texts)
    return figure


def _check_measure(result: Contents, title: str, x: str, rows: sweeps.Rows) -> None:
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


def _zeros(result: Contents) -> Array:
    table = result.tables[FIT_TABLE]
    return table["loading"][table["conductivity"] == 0]


def _law(result: Contents, nearest: float) -> tuple[Array, Array]:
    """Distances from the threshold up to the last row, and the law's σ there."""
    summary, table = result.summary, result.tables[FIT_TABLE]
    reached = table["loading"][table["fitted"] == 1] - summary["threshold"]
    first = max(reached.min(), np.spacing(summary["threshold"]))
    distances = np.geomspace(nearest * first, reached.max(), _CURVE_POINTS)
    return distances, np.exp(np.log(summary["prefactor"]) + summary["exponent"] * np.log(distances))


def _draw_measured(
    axes: Axes, result: Contents, index: int, to_axis: Callable[[Array], Array]
) -> dict[str, Any]:
    """Returns what was drawn, by its entry in a legend."""
    summary, table, ink = result.summary, result.tables[FIT_TABLE], colour(index)
    x, sigma, error = to_axis(table["loading"]), table["conductivity"], table["conductivity_err"]
    is_fitted, is_limit = table["fitted"] == 1, table["is_limit"] == 1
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
    distances, law = _law(result, _NEAREST)
    law += summary["background"]
    shown = law >= min(sigma[sigma > 0].min(), law[-1] * _NEAREST if (sigma == 0).any() else np.inf)
    loadings = to_axis(summary["threshold"] + distances)
    entries["fit"] = draw(axes, loadings[shown], law[shown], None, index, sampled=False)
    ends = to_axis(np.array([summary["threshold_low"], summary["threshold_high"]]))
    entries[r"$\varphi_c$, 95%"] = axes.axvspan(ends[0], ends[1], color=ink, alpha=0.2, linewidth=0.5)
    return entries


def _draw_from_the_threshold(axes: Axes, result: Contents, index: int) -> None:
    summary, table = result.summary, result.tables[FIT_TABLE]
    rows = table["fitted"] == 1
    distances, network = (
        table["loading"] - summary["threshold"],
        table["conductivity"] - summary["background"],
    )
    style = _SYMBOL | {"mfc": colour(index)}
    draw(axes, distances[rows], network[rows], table["conductivity_err"][rows], index, sampled=True, **style)
    draw(axes, *_law(result, _BELOW_THE_FIRST), None, index, sampled=False)


def _y_label(results: Sequence[Contents]) -> str:
    units = {result.summary["prefactor_unit"] for result in results}
    unit = units.pop() if len(units) == 1 else "each in its table's unit"
    return r"conductivity $\sigma$" + (f" ({literal(unit)})" if unit else "")


def _estimate(summary: Any, key: str, doubt: str = "") -> str:
    return f"{summary[key]:.4g} ({doubt}95%: {summary[f'{key}_low']:.4g} to {summary[f'{key}_high']:.4g})"
