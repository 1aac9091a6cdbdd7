"""The panels that draw a column of frames.csv or windows.csv against the step or against the number of links."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cpct.drawing.course import draw_frames, draw_windows, explain, finish_course, marker_for
from cpct.drawing.panel import Numbered
from cpct.drawing.scales import ALL_WRAP, UNKNOWN, finish, say_why_empty
from cpct.drawing.style import Options, colour, draw, literal, shared_dimension
from cpct.model.contents import Contents
from cpct.model.findings import Columns
from cpct.observables import quantity_named, shared_unit
from cpct.results.plot.labels import label, symbol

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

    The frame's number takes the place of steps that do not rise. A dotted line marks the gel point. Returns the
    handles for the legend.
    """
    results = {index: result for index, result in results.items() if name in result.tables["frames"]}
    tables = {index: result.tables["frames"] for index, result in results.items()}
    dimension = shared_dimension(result.summary["dimension"] for result in results.values())
    axes.set(title=title, xlabel="links" if by_links else "step")
    axes.set_ylabel(symbol(name, dimension, shared_unit(name, results.values())))
    if all(len(table[name]) == 1 for table in tables.values()):
        values = ", ".join(f"{table[name][0]:g}" for table in tables.values())
        reason = "one frame makes no time series" + (f"; it has {values}" if name in _COUNTS else "")
        say_why_empty(axes, reason)
        return {}
    steps = "steps-post" if name == "wrapping_dimension" else "default"
    handles = {
        index: _draw_by_links(axes, table, name, index, steps)
        if by_links
        else draw_frames(axes, results, index, table[name], drawstyle=steps)
        for index, table in tables.items()
    }
    if name in _COUNTS:
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    if name == "wrapping_dimension":
        axes.set_ylim(-_MARGIN, max(result.summary["dimension"] for result in results.values()) + _MARGIN)
    has_units = any(table["largest_cluster"].any() for table in tables.values())
    why_empty = _WHY_EMPTY.get(name, UNKNOWN) if has_units else "no frame has any unit"
    log_y = options.log_y and name != "wrapping_dimension"
    if by_links:
        _finish_by_links(axes, results, options.log_x, log_y, why_empty)
    elif (events := finish_course(axes, results, options, log_y, why_empty)) and name == "largest_cluster":
        explain(axes, results, events)
    return handles


def _draw_by_links(axes: Axes, table: Columns, name: str, index: int, drawstyle: str) -> Any:
    """Draw a column of frames.csv against the number of links. The points are joined only if that never falls."""
    has_line = (np.diff(table["links"]) >= 0).all()
    style = (
        {"marker": marker_for(table[name]), "linestyle": "-"}
        if has_line
        else {"marker": ".", "linestyle": ""}
    )
    return draw(axes, table["links"], table[name], None, index, sampled=False, drawstyle=drawstyle, **style)


def _finish_by_links(axes: Axes, results: Numbered, log_x: bool, log_y: bool, why_empty: str) -> None:
    """Fit the axes of a panel against the number of links to its data, and mark the gel point."""
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    finish(axes, log_x, log_y, why_empty)
    for index in results if not axes.texts else ():  # a panel with a text is empty, and says why
        if (gel := results[index].summary.get("gel_links")) is not None:
            axes.axvline(gel, color=colour(index), linestyle=":", linewidth=0.9)


def draw_of_windows(name: str, axes: Axes, results: Numbered, options: Options) -> dict[int, Any]:
    """Plot a column of windows.csv against time, and return the handles for the legend."""
    dimension = shared_dimension(result.summary["dimension"] for result in results.values())
    handles = draw_windows(name, axes, results)
    axes.set_title(f"The {literal(quantity_named(name, dimension).label)} of each window")
    finish_course(axes, results, options, options.log_y)
    label(axes.yaxis, name, dimension, shared_unit(name, results.values()))
    return handles
