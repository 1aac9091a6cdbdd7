"""Figures of the curves of one result or of several overlaid, for uniform fluids and for fluids in a field."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from cpct.drawing.panel import Handles
from cpct.drawing.scales import UNKNOWN, finish, say_why_empty
from cpct.drawing.style import COLOURS, Options, draw, legend, literal, panels
from cpct.errors import InputError, suggest
from cpct.model.contents import Contents, Kind
from cpct.model.quantities import labelled
from cpct.numerics import Array
from cpct.observables import leading_quantity, shared_unit
from cpct.results.plot.clusters import groups, known_panels, observed_figures
from cpct.results.plot.labels import symbol

# The methods whose curves are drawn as symbols.
_SAMPLED = ("simulation", "inverse-monte-carlo", "trajectory")
_MOST_STACKED = 5  # the most panels that stand in one column
_PICTURES_ALONE = (1.5, 1.75)  # a figure of nothing but pictures of a frame is this much wider and higher
# A map's colours end at this percentile, so that a few noisy cells do not set the scale.
_TOP_PERCENTILE = 99.9
_COLOUR_DECADES = 12  # the most that a logarithmic colour scale spans
# The rules of chemical links, as a figure's title names them.
_RULES = {"hydrogen-bond": "hydrogen bonds", "bridge": "bridges", "bonds": "bonds"}
_TITLES = {
    "g": "Pair correlation: all pairs",
    "nnd": "Distance to the nearest neighbour",
    "nnd2": "Distance to the second neighbour",
    "P": "Pair connectedness: pairs in one cluster",
    "p_conn": "Chance that a pair is in one cluster",
}


def draw_curve(axes: Axes, result: Contents, name: str, index: int, **style: Any) -> Any:
    """Draw one curve of a result with its error: as symbols if it was sampled, and otherwise as a line.

    `index` is the result's place in the legend. Returns the handle for the legend.
    """
    curves = result.curves
    x = curves["x" if result.kind is Kind.FIELD else "r"]
    sampled = result.summary["method"] in _SAMPLED
    return draw(axes, x, curves[name], curves.get(f"{name}_err"), index, sampled, **style)


def _checked(names: Sequence[str], results: Sequence[Contents], dimensions: int) -> Sequence[str]:
    """Check that each named curve is an array with `dimensions` axes in at least one result, and return the names.

    Raises `InputError` for a name of which that is not true.
    """
    known = {
        name: None for result in results for name, curve in result.curves.items() if curve.ndim == dimensions
    }
    for name in names:
        if name not in known:
            raise InputError(f"These results have no curve '{name}'. {suggest(name, known)}")
    return names


def curves_figure(results: Sequence[Contents], labels: Sequence[str], options: Options) -> Figure:
    """Draw the curves and the panels of clusters of uniform fluids, with the results overlaid in each panel.

    A few curves alone are stacked and share their axis of r, and so do a few panels against time. With other panels of
    clusters, the figure has three columns.
    """
    names = _panel_names(results, options)
    of_clusters = known_panels(results)
    has_clusters = any(name in of_clusters for name in names)
    is_a_course = all(name in of_clusters and of_clusters[name].is_against_time for name in names)
    stacked = (is_a_course or not has_clusters) and len(names) <= _MOST_STACKED
    figure, grid = panels(len(names), 1 if stacked else min(len(names), 3), share_x=stacked)
    if all(name in of_clusters and of_clusters[name].is_a_picture for name in names):
        figure.set_size_inches(figure.get_size_inches() * _PICTURES_ALONE)
    handles: Handles = {}
    for axes, name in zip(grid, names, strict=True):
        if name in of_clusters:
            having = {i: result for i, result in enumerate(results) if of_clusters[name].suits(result)}
            handles = of_clusters[name].draw(axes, having, options) | handles
            continue
        having = {i: result for i, result in enumerate(results) if name in result.curves}
        handles |= {index: draw_curve(axes, result, name, index) for index, result in having.items()}
        if len(results) == 1 and not options.quantities and name in ("g", "P"):
            _draw_partials(axes, results[0], name)
        axes.set_ylabel(symbol(name, unit=shared_unit(name, results)))
        if not stacked or axes is grid[-1]:
            axes.set_xlabel(symbol("r", unit=shared_unit("r", results)))
        if has_clusters:
            axes.set_title(_TITLES.get(name, ""))
    for axes, name in zip(grid, names, strict=True):
        if name not in of_clusters:
            finish(axes, options.log_x, options.log_y, from_peak=True)
    if is_a_course and stacked:
        for axes in grid[:-1]:
            axes.set_xlabel("")
    elif has_clusters and len(results) == 1 and len(names) >= 3:
        figure.suptitle(_headline(results[0], labels[0]))
    drawn = sorted(handles)
    legend(
        grid[0], [handles[i] for i in drawn], [labels[i] for i in drawn], beside=len(names) > _MOST_STACKED
    )
    return figure


def _panel_names(results: Sequence[Contents], options: Options) -> list[str]:
    """List the curves and other panels that a figure shows: those that `--y` asks for, or else the default ones.

    A name for a group, such as "all", is replaced by its members. Trajectories, and runs that were made to measure a
    quantity such as the conductivity, get all panels by default. Raises `InputError` for a name that no result has.
    """
    shows_all = all(result.kind is Kind.TRAJECTORY or leading_quantity(result.summary) for result in results)
    asked = options.quantities or (("all",) if shows_all else _usual_curves(results))
    partials = tuple(dict.fromkeys(name for result in results for name in _partials(result)))
    of_clusters = known_panels(results)
    parts = groups(results) | {"partials": partials or ("g", "P")}
    known = [name for name, panel in of_clusters.items() if any(map(panel.suits, results))]
    known += [name for result in results for name in result.curves]
    names = [part for name in asked for part in parts.get(name, [name]) if part in known or name != "all"]
    has_a_trajectory = any(result.kind is Kind.TRAJECTORY for result in results)
    for name in names:
        if name not in known and name in of_clusters and of_clusters[name].why_missing and has_a_trajectory:
            raise InputError(of_clusters[name].why_missing)
        if name not in known:
            raise InputError(f"These results have no curve '{name}'. {suggest(name, dict.fromkeys(known))}")
    return names


def _usual_curves(results: Sequence[Contents]) -> list[str]:
    """List the curves that are drawn by default: g, the nearest-neighbour distribution nnd and the connectedness P.

    Only those are kept that all results have or, if they share none, that any has. If no result has a g, as with the
    output of `cpct nnd`, the distributions of the second and further neighbours are drawn too.
    """
    usual = ["g", "nnd", "P"]
    if not any("g" in result.curves for result in results):
        usual += [f"nnd{order}" for order in range(2, _MOST_STACKED + 1)]
    shared = [name for name in usual if all(name in result.curves for result in results)]
    return shared or [name for name in usual if any(name in result.curves for result in results)]


def _headline(result: Contents, label: str) -> str:
    """Compose the title above the figure of one result, from its label and the main facts of its run.

    Where they apply, these are the number of frames, the kind and range of the links, the gel point, and the main
    numbers of further measurements.
    """
    summary = result.summary
    facts = [_RULES[summary["link_rule"]]] if summary.get("link_rule") in _RULES else []
    if summary["d"] is not None:
        facts.append(f"$d$ = {summary['d']:g} {shared_unit('d', [result])}".strip())
    if (summary.get("cure") or summary.get("drifts")) and summary["gel_step"] is not None:
        facts.append(f"gel point at step {summary['gel_step']:.12g}, with {summary['gel_links']:,} links")
    if frames := summary.get("frames"):
        facts.insert(0, f"{frames:,} frame{'s' if frames > 1 else ''} in {summary['dimension']}D")
    facts += [fact for figures in observed_figures() for fact in figures.headline(result)]
    return f"{literal(label)}: {', '.join(facts)}"


def _partials(result: Contents) -> list[str]:
    """The names of a result's curves g and P for pairs of species, such as g:A:B, without their errors."""
    return [name for name in result.curves if name[:2] in ("g:", "P:") and not name.endswith("_err")]


def _draw_partials(axes: Axes, result: Contents, total: str) -> None:
    """Add a mixture's g or P for each pair of species as thin lines, to the panel that shows that of all particles.

    `total` is "g" or "P" (the pair connectedness). Nothing is drawn for a single pair, or for too many to tell apart.
    """
    names = [name for name in _partials(result) if name[0] == total]
    if 1 < len(names) < len(COLOURS):
        lines = [
            axes.plot(result.curves["r"], result.curves[name], color=ink, linewidth=0.7)[0]
            for name, ink in zip(names, COLOURS[1:], strict=False)
        ]
        if total == "g":
            axes.legend(lines, [f" {literal(name[2:])}" for name in names], ncols=1 + len(names) // 4)


def field_figure(results: Sequence[Contents], labels: Sequence[str], options: Options) -> Figure:
    """Draw the figure of results for 1D fluids in an external field, and return it.

    One panel has their density profiles. Each function of two positions that is asked for, by default the pair
    connectedness P, gets a colour map for each result.
    """
    names = _checked([name for name in options.quantities if name != "rho"] or ["P"], results, 2)
    maps = [
        (result, label, name)
        for result, label in zip(results, labels, strict=True)
        for name in names
        if name in result.curves
    ]
    figure, (profile, *grid) = panels(1 + len(maps), columns=min(1 + len(maps), 3), share_x=False)
    handles = [draw_curve(profile, result, "rho", index) for index, result in enumerate(results)]
    legend(profile, handles, labels)
    length = shared_unit("x", results)
    profile.set(xlabel=labelled("$x$", length), ylabel=symbol("rho", unit=shared_unit("rho", results)))
    finish(profile, options.log_x, options.log_y)
    for axes, (result, label, name) in zip(grid, maps, strict=True):
        if np.isfinite(result.curves[name]).any():
            image = _draw_map(axes, result.curves["x"], result.curves[name], options.log_y)
            axes.set(xlabel=labelled("$x_1$", length), ylabel=labelled("$x_2$", length))
            of_colours = symbol(name, unit=shared_unit(name, results)).replace("(r)", "(x_1, x_2)")
            figure.colorbar(image, ax=axes, label=of_colours)
        else:
            say_why_empty(axes, UNKNOWN)
        if len(results) > 1:
            axes.set_title(literal(label))
    return figure


def _draw_map(axes: Axes, x: Array, values: Array, logarithmic: bool) -> Any:
    """Draw a matrix over (x₁, x₂) as a colour map, and return the image for a colour bar."""
    top = float(np.percentile(values[np.isfinite(values)], _TOP_PERCENTILE))
    norm: Normalize = Normalize(vmax=top or 1.0)
    if logarithmic and top > 0:
        norm = LogNorm(max(values[values > 0].min(), top / 10**_COLOUR_DECADES), top)
    return axes.imshow(values.T, origin="lower", extent=(x[0], x[-1], x[0], x[-1]), norm=norm)
