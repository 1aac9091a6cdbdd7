"""The panels that show the course of a run: its connection frame by frame, and its clusters window by window."""

import functools
from collections.abc import Callable
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cpct.drawing.course import draw_frames, explain, finish_course
from cpct.drawing.panel import Handles, Numbered, Panel
from cpct.drawing.scales import finish
from cpct.drawing.sizes import SizeBins
from cpct.drawing.style import Options
from cpct.model.findings import Columns
from cpct.model.quantities import labelled
from cpct.numerics import Array
from cpct.observables import shared_unit
from cpct.observables.declaration import Figures

NO_WINDOWS = "These results have no windows. Analyse the trajectory again with trajectory.window (--window)."
_MOST_CURVES = 6  # of so many windows, evenly spread, the curves are drawn
_DASHES = ("-", "--", ":", "-.")  # tell the results apart, since the colours tell the time

Curve = Callable[[Columns], tuple[Array, Array]]  # makes x and y of one window's rows


def _connection(axes: Axes, results: Numbered, options: Options) -> Handles:
    """Plot the share of the particles that the largest cluster has in each frame, and mark the gel point."""
    handles = {}
    for index, result in results.items():
        handles[index] = draw_frames(
            axes, results, index, result.tables["frames"]["largest_cluster_fraction"]
        )
    axes.set(title="Connection: the largest cluster", ylabel="share of the particles")
    explain(axes, results, finish_course(axes, results, options, options.log_y, "no frame has any unit"))
    return handles


def _coordination(axes: Axes, results: Numbered, options: Options) -> Handles:
    """Plot the links per particle in each frame. Those at any open faces are included."""
    handles = {}
    for index, result in results.items():
        table = result.tables["frames"]
        with np.errstate(invalid="ignore", divide="ignore"):
            members = table["largest_cluster"] / table["largest_cluster_fraction"]
            handles[index] = draw_frames(axes, results, index, 2 * table["links"] / members)
    axes.set(title="Coordination of all particles", ylabel="links per particle")
    finish_course(axes, results, options, options.log_y, "no frame has any unit")
    return handles


def draw_by_window(name: str, curve: Curve, axes: Axes, results: Numbered, **style: Any) -> None:
    """Draw a curve from the table `name` for a few windows of each result, from dark for the first to light.

    With one result, a legend gives their steps.
    """
    lines = {}
    for index, result in results.items():
        table = result.tables[name]
        steps = result.tables["windows"]["step"]
        shown = np.unique(np.linspace(0, len(steps) - 1, _MOST_CURVES).round().astype(int))
        for place, window in enumerate(shown):
            x, y = curve({key: column[table["window"] == window] for key, column in table.items()})
            is_known = np.isfinite(x + y)
            ink = matplotlib.colormaps["viridis"](0.9 * place / max(len(shown) - 1, 1))
            dashes = _DASHES[index % len(_DASHES)]
            (line,) = axes.plot(x[is_known], y[is_known], dashes, color=ink, linewidth=0.9, ms=3, **style)
            if is_known.any():
                lines[f"{steps[window]:.6g}"] = line
    if lines and len(results) == 1:
        beside: dict[str, Any] = {
            "loc": "center left",
            "bbox_to_anchor": (1, 0.5),
            "handlelength": 1.0,
            "borderpad": 0,
        }
        axes.legend(list(lines.values()), list(lines), title="step", **beside)


def _sizes(axes: Axes, results: Numbered, options: Options) -> Handles:
    """Draw the size distribution of the clusters that do not wrap, for a few windows."""

    def curve(rows: Columns) -> tuple[Array, Array]:
        bins = SizeBins.of(rows)
        return bins.size, bins.share

    draw_by_window("window_clusters", curve, axes, results, marker=".")
    axes.set(
        title="Sizes by window, without wrapping clusters", xlabel="size $s$", ylabel="share of the clusters"
    )
    finish(axes, True, True, "no cluster is of a finite size")
    return {}


def _radii(axes: Axes, results: Numbered, options: Options) -> Handles:
    """Draw the gyration radius of the clusters that do not wrap against their size, for a few windows."""

    def curve(rows: Columns) -> tuple[Array, Array]:
        bins = SizeBins.of(rows)
        assert bins.radius is not None
        return bins.size, np.where(bins.radius > 0, bins.radius, np.nan)

    draw_by_window("window_clusters", curve, axes, results, marker=".")
    radius = labelled("gyration radius $R_g$", shared_unit("gyration_radius", results.values()))
    axes.set(title="Radii by window", xlabel="size $s$", ylabel=radius)
    finish(axes, True, True, "no finite cluster has more than one particle")
    return {}


def _links(axes: Axes, results: Numbered, options: Options) -> Handles:
    """Draw the distribution of the number of links that a unit has, for a few windows."""
    draw_by_window("window_links", lambda rows: (rows["links"], rows["fraction"]), axes, results, marker=".")
    axes.set(title="Links of a unit, by window", xlabel="links", ylabel="share of the units")
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    finish(axes, False, options.log_y, "no frame has any unit")
    return {}


_of_windows = functools.partial(Panel, why_missing=NO_WINDOWS)
_BY_WINDOW = {
    "window_sizes": _of_windows(_sizes, "window_clusters"),
    "window_radii": _of_windows(_radii, "window_clusters"),
    "window_links": _of_windows(_links, "window_links"),
}
_COURSE = {
    "connection": Panel(_connection, "frames", "largest_cluster_fraction", is_against_time=True),
    "coordination": Panel(_coordination, "frames", "links", is_against_time=True),
}
FIGURES = Figures(_COURSE | _BY_WINDOW, lambda results: tuple(_BY_WINDOW), "windows", course=tuple(_COURSE))
