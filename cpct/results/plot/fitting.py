"""Figures of measured conductivities with their fit."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from cpct.drawing.scales import finish, mark_zeros
from cpct.drawing.style import Options, colour, draw, legend, literal, panels
from cpct.errors import InputError
from cpct.model.contents import Contents
from cpct.numerics import Array
from cpct.results.files import FIT_TABLE
from cpct.results.plot.calibration import draw_model, draw_ratios, is_a_calibration, title_of

_CURVE_POINTS = 400  # enough for the law to look smooth
_NEAREST = 1e-6  # the law is drawn from this share of the first row's distance from the threshold on
_BELOW_THE_FIRST = 0.5  # in the log-log view, the law is drawn from this share of that distance on
_SYMBOL = {"ms": 3.6, "mew": 0.8}  # the size and the edge width of a measured point's marker
# A logarithmic axis labels only its powers of ten if it has both long labels and many of them.
_LONG_LABELS = 0.01  # the labels are long if the axis starts below this
_DECADES = 1.5  # they are many if it spans more decades than this


def fit_figure(results: Sequence[Contents], labels: Sequence[str], options: Options) -> Figure:
    """Draw measured conductivities σ with their fitted percolation law in two panels, and return the figure.

    One has σ against the filler content. The other has σ against the distance from the threshold on logarithmic axes,
    where the law is a straight line. For a calibrated model in place of the law, it has their ratio.
    """
    if options.quantities not in ((), ("conductivity",)) or options.x:
        raise InputError(
            "A fit has one figure, of the conductivity against its own loading. Leave out --x and --y."
        )
    summary = results[0].summary
    if len({(each.summary["measure"], each.summary["loading_unit"]) for each in results}) > 1:
        raise InputError("These fits differ in their measure of loading. Plot them apart.")
    if len(set(map(is_a_calibration, results))) > 1:
        raise InputError("A fit of the law and a fit of a model have different figures. Plot them apart.")
    figure, (linear, second) = panels(2, columns=2, share_x=False)
    entries = [draw_measured(linear, each, index, lambda x: x) for index, each in enumerate(results)]
    finish(linear, options.log_x, True)
    zeros = mark_zeros(
        linear, [(loadings_at_zero(each), colour(index)) for index, each in enumerate(results)]
    )
    unit = f" ({literal(summary['loading_unit'])})" if summary["loading_unit"] else ""
    name = "loading" if unit or not summary["measure"] else summary["measure"].replace("_", " ")
    linear.set(xlabel=rf"{name} $\varphi${unit}", ylabel=y_label(results))
    if is_a_calibration(results[0]):
        draw_ratios(second, results, options.log_x, _SYMBOL)
        second.set_xlabel(linear.get_xlabel())
    else:
        _draw_from_the_thresholds(second, results, unit)
    if len(results) > 1:
        units = [each.summary["prefactor_unit"] or "no unit given" for each in results]
        if len(set(units)) > 1:
            labels = [f"{title} ({unit})" for title, unit in zip(labels, units, strict=True)]
        legend(linear, [each["fit"] for each in entries], labels)
        return figure
    shown = entries[0] | ({"0": zeros} if zeros else {})
    if is_a_calibration(results[0]):
        linear.legend(
            shown.values(), ["model" if text == "fit" else text for text in shown], loc="lower right"
        )
        linear.set_title(title_of(results[0]))
        return figure
    linear.legend(shown.values(), shown, loc="lower right")
    doubt = "" if summary["threshold_fixed"] else "not fixed; "
    linear.set_title(rf"$\varphi_c$ = {_with_interval(summary, 'threshold', doubt)}")
    second.set_title(f"$t$ = {_with_interval(summary, 'exponent')}")
    return figure


def loadings_at_zero(result: Contents) -> Array:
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


def draw_measured(
    axes: Axes, result: Contents, index: int, to_axis: Callable[[Array], Array]
) -> dict[str, Any]:
    """Draw measured conductivities against the filler content, with their fitted law and its threshold's 95% interval.

    A calibration has its model in place of both. `index` chooses the colour, and `to_axis` converts the data's filler
    contents to the unit of the axis. Returns the handles of what was drawn, by their texts in a legend.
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
    if is_a_calibration(result):
        return entries | {"fit": draw_model(axes, result, index, to_axis)}
    distances, law = _law_curve(result, _NEAREST)
    law += summary["background"]
    shown = law >= min(sigma[sigma > 0].min(), law[-1] * _NEAREST if (sigma == 0).any() else np.inf)
    loadings = to_axis(summary["threshold"] + distances)
    entries["fit"] = draw(axes, loadings[shown], law[shown], None, index, sampled=False)
    ends = to_axis(np.array([summary["threshold_low"], summary["threshold_high"]]))
    entries[r"$\varphi_c$, 95%"] = axes.axvspan(ends[0], ends[1], color=ink, alpha=0.2, linewidth=0.5)
    return entries


def _draw_from_the_thresholds(axes: Axes, results: Sequence[Contents], unit: str) -> None:
    """Fill the panel with logarithmic axes on which each fitted law is a straight line. `unit` follows the x label."""
    for index, result in enumerate(results):
        _draw_from_the_threshold(axes, result, index)
    finish(axes, True, True)
    if axes.get_xlim()[0] < _LONG_LABELS and np.ptp(np.log10(axes.get_xlim())) > _DECADES:
        axes.xaxis.set_major_locator(LogLocator())
    axes.set(xlabel=rf"$\varphi - \varphi_c${unit}", ylabel=y_label(results))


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


def y_label(results: Sequence[Contents]) -> str:
    """The label of the conductivity axis, with the unit if these fits share one."""
    units = {result.summary["prefactor_unit"] for result in results}
    unit = units.pop() if len(units) == 1 else "each in its table's unit"
    return r"conductivity $\sigma$" + (f" ({literal(unit)})" if unit else "")


def _with_interval(summary: Any, key: str, doubt: str = "") -> str:
    """Format a fitted parameter and its 95% interval for a title, such as "0.78 (95%: 0.7 to 0.88)".

    `doubt` is a caveat such as "not fixed; ", which is put first within the brackets.
    """
    return f"{summary[key]:.4g} ({doubt}95%: {summary[f'{key}_low']:.4g} to {summary[f'{key}_high']:.4g})"
