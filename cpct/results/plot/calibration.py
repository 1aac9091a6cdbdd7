"""The figure of a calibration: the model over the measured conductivities, and the ratio of the two."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from cpct.drawing.scales import finish
from cpct.drawing.style import colour, draw, literal
from cpct.model.contents import Contents
from cpct.numerics import Array
from cpct.numerics.notation import plus_minus
from cpct.results.files import FIT_TABLE

_CURVE_POINTS = 300  # enough for the model to look smooth
_LEAST_RATIO = 1.6  # the axis of the ratios reaches at least this factor either side of 1


def is_a_calibration(result: Contents) -> bool:
    """Whether a fit is that of a model, and not of the percolation law."""
    return bool(result.summary["method"] == "model")


def draw_model(axes: Axes, result: Contents, index: int, to_axis: Callable[[Array], Array]) -> Any:
    """Draw a calibrated model's conductivity as a line through its simulated points, and return the line's handle.

    `index` chooses the colour, and `to_axis` converts the loadings to the unit of the axis. Points that are mostly
    due to their box are left out, unless they were fitted.
    """
    from scipy.interpolate import PchipInterpolator

    model = result.tables["model"]
    table = result.tables[FIT_TABLE]
    is_fitted = model["loading"] >= table["loading"][table["fitted"] == 1].min()
    shown = (model["conductivity"] > 0) & (is_fitted | (2 * model["box_excess"] <= model["conductivity"]))
    loading, sigma = model["loading"][shown], model["conductivity"][shown]
    if len(loading) < 2:
        return draw(axes, to_axis(loading), sigma, None, index, sampled=False, marker="_", ms=12)
    fine = np.geomspace(loading[0], loading[-1], _CURVE_POINTS)
    smooth = np.exp(PchipInterpolator(np.log(loading), np.log(sigma))(np.log(fine)))
    return draw(axes, to_axis(fine), smooth, None, index, sampled=False)


def draw_ratios(axes: Axes, results: Sequence[Contents], log_x: bool, style: dict[str, Any]) -> None:
    """Draw the fitted conductivities over those of their model, with the band that the calibration leaves about 1."""
    for index, result in enumerate(results):
        table = result.tables[FIT_TABLE]
        rows = (table["fitted"] == 1) & (table["model"] > 0)
        ratio, error = (
            table[name][rows] / table["model"][rows] for name in ("conductivity", "conductivity_err")
        )
        draw(axes, table["loading"][rows], ratio, error, index, sampled=True, mfc=colour(index), **style)
        model = result.tables["model"]
        known = (model["conductivity"] > 0) & np.isfinite(model["calibration_err"])
        band = np.exp(model["calibration_err"][known] / model["conductivity"][known])
        if result.summary["model_fits"]:
            axes.fill_between(
                model["loading"][known], 1 / band, band, color=colour(index), alpha=0.2, linewidth=0
            )
    axes.axhline(1.0, color="dimgrey", linewidth=0.6)
    finish(axes, log_x, True)
    low, high = axes.get_ylim()
    axes.set(ylim=(min(low, 1 / _LEAST_RATIO), max(high, _LEAST_RATIO)), ylabel="measured / model")
    if len(results) == 1 and results[0].summary["model_fits"]:
        axes.set_title("band: one error of the calibration")


def title_of(result: Contents) -> str:
    """A title with a line for each fitted value; the conductance only if the config has no resistance in its place."""
    fitted = dict(result.summary["fitted"])
    if "conduction.resistance" in fitted:
        del fitted["conduction.conductance"]
    lines = [] if result.summary["model_fits"] else ["No value fits. The nearest:"]
    for key, entry in fitted.items():
        value = plus_minus(entry["value"], entry["err"]) if entry["err"] else f"{entry['value']:.3g}"
        lines.append(literal(f"{key} = {value} {entry['unit']}") + ("" if entry["err"] else " (not fixed)"))
    return "\n".join(lines)
