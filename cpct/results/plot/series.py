"""The panels that draw a column of frames.csv against the step or against the number of links."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cpct.drawing.scales import ALL_WRAP, UNKNOWN, finish, say_why_empty
from cpct.drawing.style import Options, colour, draw, shared_dimension
from cpct.model.contents import Contents
from cpct.observables import quantity_named, shared_unit
from cpct.results.plot.labels import symbol

_FEW_FRAMES = 50  # with fewer frames than this, each gets a dot on its line
_COUNTS = ("largest_cluster", "links", "wrapping_dimension")  # the columns that hold whole numbers
_MARGIN = 0.15  # the room below 0 and above the largest value on the axis of the wrapping dimension
_WHY_EMPTY = {"mean_cluster_size": ALL_WRAP, "mean_size_without_largest": "all units are in one cluster"}


def draw_observed(
    name: str, asked_by: str, axes: Axes, results: Mapping[int, Contents], options: Options
) -> dict[int, Any]:
    """Plot a quantity that was measured in each frame, such as the conductivity, against the time step.

    If no result has the quantity, the panel says that it needs `asked_by`, the setting that turns its measurement on.
    Returns the handles for the legend.
    """
    dimension = shared_dimension(result.summary["dimension"] for result in results.values())
    title = f"The {quantity_named(name, dimension).label} of each frame"
    if any(name in result.tables["frames"] for result in results.values()):
        return draw_series(name, title, False, axes, results, options)
    axes.set(title=title, xlabel="step", ylabel=symbol(name, dimension))
    say_why_empty(axes, f"that needs {asked_by}")
    return {}


def draw_series(
    name: str, title: str, by_links: bool, axes: Axes, results: Mapping[int, Contents], options: Options
) -> dict[int, Any]:
    """Draw a column of frames.csv for each result, against the step or, with `by_links`, the number of links.

    The frame's number takes the place of steps that do not rise. If the number of links ever falls, the points against
    it are not joined. A dotted line marks the gel point. Returns the handles for the legend.
    """
    tables = {
        index: result.tables["frames"] for index, result in results.items() if name in result.tables["frames"]
    }
    has_steps = all((np.diff(table["step"]) > 0).all() for table in tables.values())
    along = "links" if by_links else "step" if has_steps else "frame"
    dimension = shared_dimension(result.summary["dimension"] for result in results.values())
    axes.set(title=title, xlabel=along, ylabel=symbol(name, dimension, shared_unit(name, results.values())))
    if all(len(table[name]) == 1 for table in tables.values()):
        values = ", ".join(f"{table[name][0]:g}" for table in tables.values())
        reason = "one frame makes no time series" + (f"; it has {values}" if name in _COUNTS else "")
        say_why_empty(axes, reason)
        return {}
    handles = {}
    for index, table in tables.items():
        has_line = not by_links or (np.diff(table["links"]) >= 0).all()
        has_gaps = np.isnan(table[name]).any()  # a frame between two gaps has no line
        style = {
            "marker": "." if len(table[name]) < _FEW_FRAMES or has_gaps or not has_line else "",
            "linestyle": "-" if has_line else "",
            "drawstyle": "steps-post" if name == "wrapping_dimension" else "default",
        }
        handles[index] = draw(axes, table[along], table[name], None, index, sampled=False, **style)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    if name in _COUNTS:
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    if name == "wrapping_dimension":
        axes.set_ylim(-_MARGIN, max(result.summary["dimension"] for result in results.values()) + _MARGIN)
    has_units = any(table["largest_cluster"].any() for table in tables.values())
    why_empty = _WHY_EMPTY.get(name, UNKNOWN) if has_units else "no frame has any unit"
    finish(axes, options.log_x, options.log_y and name != "wrapping_dimension", why_empty)
    gel_lines = []
    for index in tables if not axes.texts else ():  # a panel with a text is empty, and says why
        if (gel := results[index].summary.get(f"gel_{along}")) is not None:
            gel_lines.append(axes.axvline(gel, color=colour(index), linestyle=":", linewidth=0.9))
    if gel_lines and len(results) == 1 and name == "largest_cluster":
        axes.legend(gel_lines, ["gel point"])
    return handles
