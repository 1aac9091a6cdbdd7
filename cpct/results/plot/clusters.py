"""The panels that show the clusters by size, over time and in the last frame, and the table of all panels by name."""

import functools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cpct.drawing.panel import Handles, Numbered, Panel
from cpct.drawing.scales import ALL_WRAP, finish
from cpct.drawing.sizes import SizeBins
from cpct.drawing.style import Options, draw
from cpct.model.contents import Contents
from cpct.model.quantities import labelled
from cpct.observables import declarations, shared_unit
from cpct.observables.declaration import Figures
from cpct.observables.exponents.lines import draw_fit
from cpct.results.plot.series import draw_observed, draw_of_windows, draw_series
from cpct.results.plot.view import draw_view

_OF_WINDOWS = "window:"  # with a column of windows.csv after it, the name of a panel
_PER_ROW = 3  # the panels in a row of the figure


def _sizes(axes: Axes, results: Numbered, options: Options) -> Handles:
    """Draw the size distribution of the clusters that do not wrap, in logarithmic bins on logarithmic axes."""
    handles = {}
    for index, result in results.items():
        size, share, error, _ = SizeBins.of(result.tables["clusters"], is_cut_off=not result.kind.has_frames)
        handles[index] = draw(axes, size, share, error, index, sampled=error is not None)
        draw_fit(axes, "size_exponent", result, size, share, index, len(results) == 1)
    axes.set(
        title="Sizes of the clusters that do not wrap", xlabel="size $s$", ylabel="share of the clusters"
    )
    finish(axes, True, True, ALL_WRAP if _all_wrap(results) else "no cluster is of a finite size")
    return handles


def _gyration(axes: Axes, results: Numbered, options: Options) -> Handles:
    """Draw the root-mean-square gyration radius of the clusters that do not wrap against their size."""
    handles = {}
    for index, result in results.items():
        size, _, _, radius = SizeBins.of(result.tables["clusters"])
        assert radius is not None
        handles[index] = draw(axes, size[radius > 0], radius[radius > 0], None, index, sampled=True)
        draw_fit(axes, "fractal_dimension", result, size, radius, index, len(results) == 1)
    axes.set(
        title="Radii of the clusters that do not wrap",
        xlabel="size $s$",
        ylabel=labelled("gyration radius $R_g$", shared_unit("gyration_radius", results.values())),
    )
    reason = "no two particles are linked"
    if any(result.summary["wrapping_probability"] for result in results.values()):
        reason = (
            ALL_WRAP
            if _all_wrap(results)
            else "outside the clusters that wrap there are only single particles"
        )
    finish(axes, True, True, reason)
    return handles


def _all_wrap(results: Numbered) -> bool:
    """Whether, in all the results, every particle is in a cluster that wraps around the box."""
    return all(result.summary.get("percolation_strength") == 1 for result in results.values())


def _links_of_a_unit(axes: Axes, results: Numbered, options: Options) -> Handles:
    """Plot the distribution of the number of links that a particle, or a molecule, has in each result."""
    handles = {}
    for index, result in results.items():
        share, error = (
            np.array(result.summary.get(f"links_distribution{end}", []), float) for end in ("", "_err")
        )
        style = {"linestyle": "-", "linewidth": 0.5}
        handles[index] = draw(axes, np.arange(len(share)), share, error, index, sampled=True, **style)
    axes.set(title="How many links does a unit have?", xlabel="links", ylabel="share of the units")
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    finish(axes, False, options.log_y, "the result has no links_distribution")
    return handles


def _series(column: str, title: str, by_links: bool = False) -> Panel:
    """Make the figure panel that plots one quantity of each frame, a column of frames.csv, against the time step.

    With `by_links`, it is plotted against the number of links in the frame instead.
    """
    return Panel(
        functools.partial(draw_series, column, title, by_links), "frames", "links" if by_links else column
    )


# The columns of frames.csv that show a gel point, with the titles of their panels.
_GEL_TITLES = {
    "largest_cluster": "The largest cluster",
    "mean_size_without_largest": "The mean size without the largest",
    "wrapping_dimension": "Directions in which a cluster wraps",
}
_GEL = (*_GEL_TITLES, *(f"{column}_by_links" for column in _GEL_TITLES))


def observed_figures() -> list[Figures]:
    """List the figure panels and title texts that observables add, such as those of the scan over link ranges.

    There is one `Figures` for each observable (a further measurement on the clusters) that has panels of its own.
    """
    return [each.figures() for each in declarations() if each.figures]


def known_panels(results: Sequence[Contents]) -> dict[str, Panel]:
    """Return all figure panels that can be drawn other than curves of r, by their names in `cpct plot --y`.

    They show cluster statistics, time series or the last frame. Each number that these results have for their windows
    gets one too.
    """
    of_windows = (name for result in results for name in result.tables.get("windows", ()))
    return {
        **{
            _OF_WINDOWS + name: Panel(
                functools.partial(draw_of_windows, name), "windows", name, is_against_time=True
            )
            for name in of_windows
            if not name.endswith("_err")
        },
        **{name: panel for figures in observed_figures() for name, panel in figures.panels.items()},
        "sizes": Panel(_sizes, "clusters"),
        "gyration_radius": Panel(_gyration, "clusters", needs_frames=True),
        "links_distribution": Panel(_links_of_a_unit, "clusters", needs_frames=True),
        "view": Panel(functools.partial(draw_view, True), "clusters", needs_frames=True, is_a_picture=True),
        "clusters": Panel(
            functools.partial(draw_view, False), "clusters", needs_frames=True, is_a_picture=True
        ),
        "frames": _series("mean_cluster_size", "Is the run steady? $S$ in each frame"),
        "links": _series("links", "The links in each frame"),
        **{
            quantity.name: Panel(functools.partial(draw_observed, quantity.name, each.asked_by), "frames")
            for each in declarations()
            for quantity in each.quantities(3)
            if quantity.per_frame
        },
        **{column: _series(column, f"{title}, by frame") for column, title in _GEL_TITLES.items()},
        **{
            f"{column}_by_links": _series(column, f"{title}, by links", True)
            for column, title in _GEL_TITLES.items()
        },
    }


def groups(results: Sequence[Contents]) -> dict[str, tuple[str, ...]]:
    """Map each name that stands for several panels in `cpct plot --y`, such as "all", to the names of those panels.

    The panels of "all" depend on the results, and make rows of three: those that further measurements add, the clusters
    at the run's link range, the pair functions, and the course over time. A trajectory whose bonds change, as when a
    resin cures, starts with its gel point instead, and any other that drifts with its course. Other chemical links add
    a row in front.
    """
    panels = known_panels(results)

    def suitable(names: Iterable[str]) -> tuple[str, ...]:
        return tuple(name for name in names if any(map(panels[name].suits, results)))

    rows = {figures.row_name: figures.row(results) for figures in observed_figures()}
    whole_course = tuple(name for figures in observed_figures() for name in figures.course)
    course = suitable(whole_course)
    # Rows that are not full come last, so that they do not break up the others.
    full = [name for row in rows.values() if len(row) % _PER_ROW == 0 for name in suitable(row)]
    rest = [*_series_of_the_observables(results), *(name for row in rows.values() for name in suitable(row))]
    at_d = ("view", "sizes", "gyration_radius", "g", "nnd", "P")
    everything = (*full, *at_d, "frames", "largest_cluster", *rest)
    if any(result.summary.get("cure") for result in results):
        everything = (*_GEL, *at_d, "links", "links_distribution", *rest)
    elif any(result.summary.get("drifts") for result in results):
        to_fill_the_row = ("frames", "wrapping_dimension")[: -len(course) % _PER_ROW]
        everything = (*course, *to_fill_the_row, *full, *at_d, *rest)
    elif any(result.summary.get("link_rule") for result in results):
        everything = ("links_distribution", "links", "wrapping_dimension", *everything)
    return {**rows, "gel": _GEL, "course": course or whole_course, "all": tuple(dict.fromkeys(everything))}


def _series_of_the_observables(results: Sequence[Contents]) -> Iterator[str]:
    """Name a panel against time for each further measurement of which any of the results has a column in frames.csv.

    That is its panel in the course of a run, or else that of its first such column.
    """
    columns = {name for result in results for name in result.tables.get("frames", ())}
    for declaration in declarations():
        if names := [each.name for each in declaration.quantities(3) if each.name in columns]:
            yield from (declaration.figures and declaration.figures().course) or names[:1]
