"""The panels that show counted clusters: against d, by size, over time, and in the last frame."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cpct.numerics import Array
from cpct.results.contents import Contents
from cpct.results.plot.scales import ALL_WRAP, finish, say_why_empty
from cpct.results.plot.series import draw_series
from cpct.results.plot.style import Options, colour, draw, symbol
from cpct.results.plot.view import draw_clusters, draw_currents

_BINS_PER_DECADE = 8
_FIRST_LINKS = 1.02  # the S from which on a scan is worth showing
_SHARES = (-0.04, 1.04)  # the axis of a share or a probability
_SCAN_TITLES = {
    "wrapping_probability": "Does a cluster wrap around the box?",
    "spanning_probability": "Does a cluster span the box?",
    "mean_cluster_size": "Mean size of the clusters that do not wrap",
    "percolation_strength": "Share of the particles in wrapping clusters",
    "largest_cluster_fraction": "Share of the particles in the largest cluster",
}

Numbered = Mapping[int, Contents]  # by their place in the legend
Handles = dict[int, Any]  # for the legend, likewise


class Panel(NamedTuple):
    draw: Callable[[Axes, Numbered, Options], Handles]
    table: str  # that a result needs for it
    column: str | None = None  # and in that

    def suits(self, result: Contents) -> bool:
        return self.table in result.tables and self.column in (None, *result.tables[self.table])


def _against_d(name: str, axes: Axes, results: Numbered, options: Options) -> Handles:
    handles, columns = {}, set()
    for index, result in results.items():
        table, column = result.tables["percolation"], name
        if name == "wrapping_probability" and "spanning_probability" in table and not table[name].any():
            column = "spanning_probability"
        shown = slice(max(int(np.argmax(table["mean_cluster_size"] > _FIRST_LINKS)) - 1, 0), None)
        error = np.nan_to_num(table[f"{column}_err"][shown])
        handles[index] = draw(axes, table["d"][shown], table[column][shown], error, index, sampled=False)
        columns.add(column)
        if result.summary.get("d_c"):
            axes.axvline(result.summary["d_c"], color=colour(index), linestyle=":", linewidth=0.9)
    title, label = _SCAN_TITLES[min(columns)], symbol(min(columns))
    if len(columns) > 1:
        title, label = "Does a cluster wrap, or span an open box?", "probability"
    axes.set(title=title, xlabel=symbol("system.d"), ylabel=label)
    is_share = name != "mean_cluster_size"
    if is_share and not options.log_y:
        axes.set_ylim(_SHARES)
    finish(axes, options.log_x, options.log_y or not is_share, ALL_WRAP)
    if len(results) == 1:
        _mark_ranges(axes, next(iter(results.values())))
    return handles


def _mark_ranges(axes: Axes, result: Contents) -> None:
    """The run's own d, beside the line at d_c. A d outside the scan must not stretch the axis."""
    d, (low, high) = result.summary["d"], axes.get_xlim()
    if axes.texts:  # it says why it is empty
        return
    keys = [(line, "threshold $d_c$") for line in axes.lines if line.get_linestyle() == ":"]
    if low <= d <= high:
        keys.append((axes.axvline(d, color="dimgrey", linestyle="--", linewidth=0.7), "the run's $d$"))
    first_against_d = next(each for each in axes.figure.axes if each.get_xlabel() == axes.get_xlabel())
    if keys and axes is first_against_d:
        axes.legend(*zip(*keys, strict=True))


def _size_bins(result: Contents) -> tuple[Array, Array, Array]:
    """The first rows and the widths of bins that are even in log size, and the mean size of their clusters."""
    size, fraction = (np.nan_to_num(result.tables["clusters"][name]) for name in ("size", "fraction"))
    steps = np.arange(np.log10(len(size) + 1) * _BINS_PER_DECADE + 2)
    edges = np.unique(np.round(10 ** (steps / _BINS_PER_DECADE)).astype(int)) - 1
    starts = edges[edges < len(size)]
    # Counted sizes end with the largest, and the rest of its bin is empty.
    widths = np.diff(edges)[: len(starts)]
    if "gyration_radius" not in result.tables["clusters"]:  # a theory's table is merely cut off
        widths = np.diff(starts, append=len(size))
    return starts, widths, _bin_means(size, fraction, starts)


def _bin_means(values: Array, weights: Array, starts: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.add.reduceat(np.nan_to_num(values) * weights, starts) / np.add.reduceat(weights, starts)


def _sizes(axes: Axes, results: Numbered, options: Options) -> Handles:
    handles = {}
    for index, result in results.items():
        table, (starts, widths, size) = result.tables["clusters"], _size_bins(result)
        share, error = np.add.reduceat(table["fraction"], starts) / widths, None
        if "fraction_err" in table:
            error = np.sqrt(np.add.reduceat(table["fraction_err"] ** 2, starts)) / widths
        handles[index] = draw(axes, size, share, error, index, sampled=error is not None)
    axes.set(
        title="Sizes of the clusters that do not wrap", xlabel="size $s$", ylabel="share of the clusters"
    )
    finish(axes, True, True, ALL_WRAP if _all_wrap(results) else "no cluster is of a finite size")
    return handles


def _gyration(axes: Axes, results: Numbered, options: Options) -> Handles:
    handles = {}
    for index, result in results.items():
        table, (starts, _, size) = result.tables["clusters"], _size_bins(result)
        radius = np.sqrt(_bin_means(table["gyration_radius"] ** 2, np.nan_to_num(table["fraction"]), starts))
        handles[index] = draw(axes, size[radius > 0], radius[radius > 0], None, index, sampled=True)
    axes.set(
        title="Radii of the clusters that do not wrap", xlabel="size $s$", ylabel="gyration radius $R_g$"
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
    return all(result.summary.get("percolation_strength") == 1 for result in results.values())


def _links_of_a_unit(axes: Axes, results: Numbered, options: Options) -> Handles:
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


def _view(with_currents: bool, axes: Axes, results: Numbered, options: Options) -> Handles:
    """Of the first result that has a frame. One in which no current flows shows its clusters."""
    stored = {
        index: result._arrays for index, result in results.items() if "frame_positions" in result._arrays
    }
    axes.set_title("Last frame, with its largest clusters in colour")
    if not stored:
        say_why_empty(axes, 'the frame is kept only with "npz" among output.formats')
        return {}
    index, arrays = next(iter(stored.items()))
    if len(results) > 1 or index:
        axes.set_title(f"Last frame of result {index + 1}, by cluster")
    if not len(arrays["frame_positions"]):
        say_why_empty(axes, "the last frame holds no particle")
    elif with_currents and np.any(arrays.get("frame_current")):
        axes.set_title((f"Result {index + 1}. " if len(results) > 1 else "") + draw_currents(axes, arrays))
    else:
        draw_clusters(axes, arrays)
    return {}


def _series(column: str, title: str, by_links: bool = False) -> Panel:
    return Panel(
        functools.partial(draw_series, column, title, by_links), "frames", "links" if by_links else column
    )


_OF_A_CURE = {
    "largest_cluster": "The largest cluster",
    "mean_size_without_largest": "The mean size without the largest",
    "wrapping_dimension": "Directions in which a cluster wraps",
}
_GEL = (*_OF_A_CURE, *(f"{column}_by_links" for column in _OF_A_CURE))
PANELS = {
    **{
        name: Panel(functools.partial(_against_d, name), "percolation")
        for name in _SCAN_TITLES
        if name != "spanning_probability"
    },
    "sizes": Panel(_sizes, "clusters"),
    # Only counted clusters have the radii.
    "gyration_radius": Panel(_gyration, "clusters", "gyration_radius"),
    "links_distribution": Panel(_links_of_a_unit, "clusters", "gyration_radius"),
    "view": Panel(functools.partial(_view, True), "clusters", "gyration_radius"),
    "clusters": Panel(functools.partial(_view, False), "clusters", "gyration_radius"),
    "frames": _series("mean_cluster_size", "Is the run steady? $S$ in each frame"),
    "links": _series("links", "The links in each frame"),
    "conductivity": _series("conductivity", "The conductivity of each frame")._replace(column=None),
    **{column: _series(column, f"{title}, by frame") for column, title in _OF_A_CURE.items()},
    **{
        f"{column}_by_links": _series(column, f"{title}, by links", True)
        for column, title in _OF_A_CURE.items()
    },
}


def groups(results: Sequence[Contents]) -> dict[str, tuple[str, ...]]:
    """The panels of `all` make rows of three: against d, the clusters at the run's d, its pairs, and over time.

    A cure starts with its gel point instead. Other chemical links add a row of their own.
    """
    scans = [result.tables["percolation"] for result in results if "percolation" in result.tables]
    ever_wraps = any(scan["wrapping_probability"].any() for scan in scans)  # never in an open box
    share = "percolation_strength" if ever_wraps else "largest_cluster_fraction"
    against_d = ("wrapping_probability", "mean_cluster_size", share)
    at_d = ("view", "sizes", "gyration_radius", "g", "nnd", "P")
    conduction = ("conductivity",) if any("conductivity" in result.summary for result in results) else ()
    everything = (*against_d, *at_d, "frames", "largest_cluster", *conduction)
    if any(result.summary.get("cure") for result in results):
        everything = (*_GEL, *at_d, "links", "links_distribution", *conduction)
    elif any("link_rule" in result.summary for result in results):
        everything = ("links_distribution", "links", "wrapping_dimension", *everything)
    return {"percolation": against_d, "gel": _GEL, "all": everything}
