"""The panels that show counted clusters: against d, by size, over time, and in the last frame."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cpct.numerics import Array
from cpct.results.contents import Contents
from cpct.results.plot.scales import UNKNOWN, finish, say_why_empty
from cpct.results.plot.style import Options, colour, draw, symbol
from cpct.results.plot.view import draw_clusters, draw_currents

_BINS_PER_DECADE = 8
_FIRST_LINKS = 1.02  # the S from which on a scan is worth showing
_SHARES = (-0.04, 1.04)  # the axis of a share or a probability
_FEW_FRAMES = 50  # so few are marked on their line
_ALL_WRAP = "every particle is in a cluster that wraps around the box"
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
    table: str  # that a result needs for it
    draw: Callable[[Axes, Numbered, Options], Handles]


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
    finish(axes, options.log_x, options.log_y or not is_share, _ALL_WRAP)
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
    if keys and axes is axes.figure.axes[0]:
        axes.legend(*zip(*keys, strict=True))


def _size_bins(result: Contents) -> tuple[Array, Array, Array]:
    """The first rows and the widths of bins that are even in log size, and the mean size of their clusters."""
    size, fraction = (np.nan_to_num(result.tables["clusters"][name]) for name in ("size", "fraction"))
    steps = np.arange(np.log10(len(size) + 1) * _BINS_PER_DECADE + 2)
    edges = np.unique(np.round(10 ** (steps / _BINS_PER_DECADE)).astype(int)) - 1
    starts = edges[edges < len(size)]
    widths = np.diff(edges)[
        : len(starts)
    ]  # counted sizes end with the largest, and the rest of its bin is empty
    if "percolation" not in result.tables:  # a theory's table is merely cut off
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
    finish(axes, True, True, _ALL_WRAP if _all_wrap(results) else "no cluster is of a finite size")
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
            _ALL_WRAP
            if _all_wrap(results)
            else "outside the clusters that wrap there are only single particles"
        )
    finish(axes, True, True, reason)
    return handles


def _all_wrap(results: Numbered) -> bool:
    return all(result.summary.get("percolation_strength") == 1 for result in results.values())


def _over_time(name: str, title: str, axes: Axes, results: Numbered, options: Options) -> Handles:
    tables = {index: result.tables["frames"] for index, result in results.items()}
    tables = {index: table for index, table in tables.items() if name in table}
    along = "step" if all((np.diff(table["step"]) > 0).all() for table in tables.values()) else "frame"
    axes.set(title=title, xlabel=along, ylabel=symbol(name))
    if all(len(table[name]) == 1 for table in tables.values()):
        say_why_empty(axes, "one frame makes no time series" if tables else "that needs [conduction]")
        return {}
    handles = {}
    for index, table in tables.items():
        has_gaps = np.isnan(table[name]).any()  # a frame between two gaps has no line
        marker = "." if len(table[name]) < _FEW_FRAMES or has_gaps else ""
        handles[index] = draw(axes, table[along], table[name], None, index, sampled=False, marker=marker)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    if name == "largest_cluster":
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    finish(axes, options.log_x, options.log_y, UNKNOWN if name == "conductivity" else _ALL_WRAP)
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


PANELS = {
    **{
        name: Panel("percolation", functools.partial(_against_d, name))
        for name in _SCAN_TITLES
        if name != "spanning_probability"
    },
    "sizes": Panel("clusters", _sizes),
    "gyration_radius": Panel("percolation", _gyration),  # whatever has that table has the radii
    "frames": Panel(
        "frames", functools.partial(_over_time, "mean_cluster_size", "Is the run steady? $S$ in each frame")
    ),
    "largest_cluster": Panel(
        "frames", functools.partial(_over_time, "largest_cluster", "The largest cluster in each frame")
    ),
    "conductivity": Panel(
        "frames", functools.partial(_over_time, "conductivity", "The conductivity of each frame")
    ),
    "view": Panel("percolation", functools.partial(_view, True)),
    "clusters": Panel("percolation", functools.partial(_view, False)),
}


def groups(results: Sequence[Contents]) -> dict[str, tuple[str, ...]]:
    """The panels of `all` make rows of three: against d, the clusters at the run's d, its pairs, and over time."""
    scans = [result.tables["percolation"] for result in results if "percolation" in result.tables]
    ever_wraps = any(scan["wrapping_probability"].any() for scan in scans)  # never in an open box
    share = "percolation_strength" if ever_wraps else "largest_cluster_fraction"
    against_d = ("wrapping_probability", "mean_cluster_size", share)
    at_d = ("view", "sizes", "gyration_radius")
    conducts = any("conductivity" in result.summary for result in results)
    over_time = ("frames", "largest_cluster", *(["conductivity"] if conducts else []))
    return {
        "percolation": against_d,
        "all": (*against_d, *at_d, "g", "nnd", "P", *over_time),
    }
