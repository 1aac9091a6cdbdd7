"""The panels that show the clusters against d."""

import functools
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from cpct.drawing.panel import Handles, Numbered, Panel
from cpct.drawing.scales import ALL_WRAP, finish
from cpct.drawing.style import Options, colour, draw
from cpct.model.contents import Contents
from cpct.model.quantities import common_quantity, labelled
from cpct.numerics.notation import plus_minus
from cpct.observables import shared_unit
from cpct.observables.declaration import Figures

_FIRST_LINKS = 1.02  # the S from which on a scan is worth showing
_SHARES = (-0.04, 1.04)  # the limits of the axis of a share or a probability
_TITLES = {
    "wrapping_probability": "Does a cluster wrap around the box?",
    "spanning_probability": "Does a cluster span the box?",
    "mean_cluster_size": "Mean size of the clusters that do not wrap",
    "percolation_strength": "Share of the particles in wrapping clusters",
    "largest_cluster_fraction": "Share of the particles in the largest cluster",
}
_NO_SCAN = "Bridges and bonds have no scan over d. Plot `gel`, `frames` or `all`."


def _against_d(name: str, axes: Axes, results: Numbered, options: Options) -> Handles:
    """Plot one cluster statistic of percolation.csv against the link range d, with a curve for each result.

    A dotted line marks each result's percolation threshold d_c. Where no cluster ever wraps, as in a box that is not
    periodic, the spanning probability takes the place of the wrapping probability. Returns what was drawn for each
    result, for the legend.
    """
    handles = {}
    columns = set()
    for index, result in results.items():
        table = result.tables["percolation"]
        column = name
        if name == "wrapping_probability" and "spanning_probability" in table and not table[name].any():
            column = "spanning_probability"
        shown = slice(max(int(np.argmax(table["mean_cluster_size"] > _FIRST_LINKS)) - 1, 0), None)
        error = np.nan_to_num(table[f"{column}_err"][shown])
        handles[index] = draw(axes, table["d"][shown], table[column][shown], error, index, sampled=False)
        columns.add(column)
        if result.summary.get("d_c"):
            axes.axvline(result.summary["d_c"], color=colour(index), linestyle=":", linewidth=0.9)
    if len(columns) > 1:
        axes.set(title="Does a cluster wrap, or span an open box?", ylabel="probability")
    else:
        axes.set(title=_TITLES[min(columns)], ylabel=common_quantity(min(columns)).on_an_axis)
    axes.set_xlabel(labelled("range $d$", shared_unit("d", results.values())))
    is_share = name != "mean_cluster_size"
    if is_share and not options.log_y:
        axes.set_ylim(_SHARES)
    finish(axes, options.log_x, options.log_y or not is_share, ALL_WRAP)
    if len(results) == 1:
        _mark_ranges(axes, next(iter(results.values())))
    return handles


def _mark_ranges(axes: Axes, result: Contents) -> None:
    """Draw a dashed vertical line at the run's own link range in a plot against d, if that lies within the plot.

    The figure's first such plot also gets a legend for this line and for that of the threshold d_c.
    """
    if axes.texts:  # it says why it is empty
        return
    d = result.summary["d"]
    low, high = axes.get_xlim()
    keys = [(line, "threshold $d_c$") for line in axes.lines if line.get_linestyle() == ":"]
    if low <= d <= high:
        keys.append((axes.axvline(d, color="dimgrey", linestyle="--", linewidth=0.7), "the run's $d$"))
    first_against_d = next(each for each in axes.figure.axes if each.get_xlabel() == axes.get_xlabel())
    if keys and axes is first_against_d:
        axes.legend(*zip(*keys, strict=True))


def _row(results: Sequence[Contents]) -> tuple[str, ...]:
    """Choose the three cluster statistics that a figure of these results plots against the link range d by default.

    They are the wrapping probability, the mean cluster size, and the share of the particles in wrapping clusters or, if
    none ever wraps, in the largest cluster.
    """
    scans = [result.tables["percolation"] for result in results if "percolation" in result.tables]
    ever_wraps = any(scan["wrapping_probability"].any() for scan in scans)
    share = "percolation_strength" if ever_wraps else "largest_cluster_fraction"
    return "wrapping_probability", "mean_cluster_size", share


def _headline(result: Contents) -> list[str]:
    """The threshold with its error, for the title of the figure; nothing if the result has none, or drifts."""
    if not (d_c := result.summary.get("d_c")) or result.summary.get("drifts"):
        return []
    error = result.summary.get("d_c_err")
    value = plus_minus(d_c, error) if error else format(d_c, ".4g")
    return [f"threshold $d_c$ = {value} {shared_unit('d_c', [result])}".strip()]


FIGURES = Figures(
    {
        name: Panel(functools.partial(_against_d, name), "percolation", why_missing=_NO_SCAN)
        for name in _TITLES
        if name != "spanning_probability"
    },
    _row,
    "percolation",
    _headline,
)
