"""The panels that show counted clusters: against d, by size, over time, and in the last frame."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from cpct.numerics import Array
from cpct.results.plot.style import COLOURS, draw, symbol
from cpct.results.result import Result

_BINS_PER_DECADE = 8
_FIRST_LINKS = 1.02  # the S from which on a scan is worth showing
_VIEW = np.array(
    [[0.94, 0.34, 0.0], [-0.12, 0.32, 0.94], [0.32, -0.88, 0.34]]
)  # right, up, and towards the eye
_COLOURED, _GREY = 30, "#C8C8C8"  # the largest clusters, and the colour of all others
_INK = 9000.0  # the area of all dots together, in square points


class Panel(NamedTuple):
    table: str  # that a result needs for it
    draw: Callable[[Axes, Result, int], Any]  # returns the handle for the legend


def _against_d(name: str) -> Panel:
    def panel(axes: Axes, result: Result, index: int) -> Any:
        table, column = result.tables["percolation"], name
        if name == "wrapping_probability" and "spanning_probability" in table and not table[name].any():
            column = "spanning_probability"
        shown = slice(max(int(np.argmax(table["mean_cluster_size"] > _FIRST_LINKS)) - 1, 0), None)
        values, error = table[column][shown], np.nan_to_num(table[f"{column}_err"][shown])
        handle = draw(axes, table["d"][shown], values, error, index, sampled=False)
        if result.summary.get("d_c"):
            axes.axvline(result.summary["d_c"], color=handle.get_color(), linestyle=":", linewidth=0.8)
        axes.set(xlabel=symbol("system.d"), ylabel=symbol(column))
        if name == "mean_cluster_size":
            axes.set_yscale("log", nonpositive="mask")
            axes.set_ylim(bottom=0.8)
        return handle

    return Panel("percolation", panel)


def _size_bins(result: Result) -> tuple[Array, Array, Array]:
    """The first rows and the widths of bins that are even in log size, and the mean size of their clusters."""
    size, fraction = (np.nan_to_num(result.tables["clusters"][name]) for name in ("size", "fraction"))
    steps = np.arange(np.log10(len(size)) * _BINS_PER_DECADE + 1)
    starts = np.unique(np.minimum(np.round(10 ** (steps / _BINS_PER_DECADE)), len(size)).astype(int)) - 1
    return starts, np.diff(starts, append=len(size)), _bin_means(size, fraction, starts)


def _bin_means(values: Array, weights: Array, starts: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.add.reduceat(np.nan_to_num(values) * weights, starts) / np.add.reduceat(weights, starts)


def _sizes(axes: Axes, result: Result, index: int) -> Any:
    table, (starts, widths, size) = result.tables["clusters"], _size_bins(result)
    error = (
        np.sqrt(np.add.reduceat(table["fraction_err"] ** 2, starts)) / widths
        if "fraction_err" in table
        else None
    )
    handle = draw(
        axes, size, np.add.reduceat(table["fraction"], starts) / widths, error, index, error is not None
    )
    axes.set(xscale="log", yscale="log", xlabel="size $s$", ylabel="share of the clusters")
    if (table["fraction"] > 0).any():  # an error bar may reach 0
        axes.set_ylim(table["fraction"][table["fraction"] > 0].min() / (3 * widths.max()), 2)
    return handle


def _gyration(axes: Axes, result: Result, index: int) -> Any:
    table, (starts, _, size) = result.tables["clusters"], _size_bins(result)
    radius = np.sqrt(_bin_means(table["gyration_radius"] ** 2, np.nan_to_num(table["fraction"]), starts))
    handle = draw(axes, size[radius > 0], radius[radius > 0], None, index, sampled=True)
    axes.set(xlabel="size $s$", ylabel="gyration radius $R_g$")
    if (radius > 0).any():
        axes.set(xscale="log", yscale="log")
    return handle


def _series(name: str) -> Panel:
    def panel(axes: Axes, result: Result, index: int) -> Any:
        table = result.tables["frames"]
        along = "step" if (np.diff(table["step"]) > 0).all() else "frame"
        axes.set(xlabel=along, ylabel=symbol(name))
        axes.locator_params("x", nbins=4)
        return draw(
            axes, table[along], table[name], None, index, False, marker="." if len(table[name]) < 50 else ""
        )

    return Panel("frames", panel)


def _view(axes: Axes, result: Result, index: int) -> None:
    """Of the first result that has a frame."""
    arrays = result._arrays
    if "frame_positions" not in arrays or axes.collections:
        return
    cluster, box = arrays["frame_cluster"], arrays["frame_box"]
    dimension = box.shape[1]
    turn = (_VIEW if dimension == 3 else np.eye(3))[:, :dimension].T
    points = arrays["frame_positions"] @ turn
    is_coloured = (cluster <= _COLOURED) & (arrays["frame_size"] > 1)
    colours = np.where(cluster == 1, COLOURS[1], np.array([COLOURS[0], *COLOURS[2:6]])[cluster % 5])
    order = np.lexsort((points[:, 2], is_coloured))
    size = min(_INK / max(len(points), 1), 30.0) * np.where(is_coloured, 1.0, 0.4)
    colours = np.where(is_coloured, colours, _GREY)
    axes.scatter(
        points[order, 0],
        points[order, 1],
        size[order],
        colours[order].tolist(),
        linewidths=0,
        rasterized=True,
    )
    corners = np.array(list(itertools.product((0, 1), repeat=dimension)))
    for a, b in itertools.combinations(corners, 2):
        if np.abs(a - b).sum() == 1:
            axes.plot(
                *((box[-1] + np.array([a, b]) @ box[:-1]) @ turn)[:, :2].T, color="black", linewidth=0.4
            )
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()


PANELS = {
    **{
        name: _against_d(name)
        for name in ("mean_cluster_size", "percolation_strength", "wrapping_probability")
    },
    "largest_cluster_fraction": _against_d("largest_cluster_fraction"),
    "sizes": Panel("clusters", _sizes),
    "gyration_radius": Panel("percolation", _gyration),  # whatever has that table has the radii
    "frames": _series("mean_cluster_size"),
    "largest_cluster": _series("largest_cluster"),
    "view": Panel("percolation", _view),
}
_AGAINST_D = ("mean_cluster_size", "percolation_strength", "wrapping_probability")
GROUPS = {
    "percolation": _AGAINST_D,
    "all": ("g", "nnd", "P", *_AGAINST_D, "sizes", "gyration_radius", "view", "frames", "largest_cluster"),
}
