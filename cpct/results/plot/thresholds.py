"""Figures of thresholds: a critical range, loading or temperature."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cpct.drawing.scales import finish
from cpct.drawing.style import Options, colour, draw, legend, panels, shared_dimension
from cpct.errors import InputError, suggest
from cpct.model.contents import Contents
from cpct.observables import shared_unit
from cpct.results.plot.labels import label, symbol

_DASHES = (":", "--", "-")  # the line styles, from the smallest box to the largest
_AROUND_AN_ESTIMATE = 0.15  # the axis of a theory's loading spans this share of it either way


def range_figure(results: Sequence[Contents], labels: Sequence[str], options: Options) -> Figure:
    """Draw the figure of results that found the link range d_c at which a fluid percolates, and return it.

    The d_c of each simulated box is plotted against its number of particles, and the final d_c as a horizontal line.
    """
    figure, (axes,) = panels(1)
    boxes = [result.tables["boxes"] for result in results if "boxes" in result.tables]
    sizes = np.concatenate([box["particles"] for box in boxes] or [np.array([1e3, 1e5])])
    span = np.array([sizes.min() / 2, sizes.max() * 2])
    handles = []
    for index, result in enumerate(results):
        level, error = (np.full(2, result.summary.get(key), float) for key in ("d_c", "d_c_err"))
        handles.append(draw(axes, span, level, error, index, sampled=False))
        if box := result.tables.get("boxes"):
            draw(axes, box["particles"], box["d_c"], box["d_c_err"], index, sampled=True)
    axes.set(xlabel="particles", ylabel=symbol("d_c", unit=shared_unit("d_c", results)))
    finish(axes, True, options.log_y, "no threshold was found")
    legend(axes, handles, labels)
    return figure


def loading_figure(results: Sequence[Contents], labels: Sequence[str], options: Options) -> Figure:
    """Draw the figure of results that found the density at which a fluid percolates, and return it.

    For each simulated box size, it shows the probability that a cluster wraps around the box against the density, or
    the volume or weight fraction. A theory is drawn as a step from 0 to 1 at its threshold. Raises `InputError` if
    `--x` is not one of those three measures, or one that some result lacks.
    """
    shared = set.intersection(*({key for key, value in each.summary.items() if value} for each in results))
    known = [name for name in ("density", "volume_fraction", "weight_fraction") if f"{name}_c" in shared]
    x = (options.x or known[-1]).removeprefix("system.").removesuffix("_c")
    if x not in known:
        raise InputError(f"--x {options.x} is no loading of these results. {suggest(x, known)}")
    return _wrapping_figure(results, labels, options, x)


def temperature_figure(results: Sequence[Contents], labels: Sequence[str], options: Options) -> Figure:
    """Draw the figure of results that found the temperature at which a fluid percolates, and return it."""
    if options.x and options.x.removeprefix("system.").removesuffix("_c") != "temperature":
        raise InputError(f"--x {options.x} cannot be used: these results are drawn against the temperature.")
    return _wrapping_figure(results, labels, options, "temperature")


def _wrapping_figure(results: Sequence[Contents], labels: Sequence[str], options: Options, x: str) -> Figure:
    """Draw the probability that a cluster wraps against `x`, a loading or the temperature, and return the figure."""
    figure, (axes,) = panels(1)
    handles = []
    texts = []
    for index, (result, title) in enumerate(zip(results, labels, strict=True)):
        lines = _draw_loading(axes, result, x, index, is_alone=len(results) == 1)
        handles += list(lines.values()) if len(results) == 1 else list(lines.values())[-1:]
        texts += list(lines) if len(results) == 1 else [title]
    axes.set(title="Does a cluster wrap around a given axis?", ylabel="wrapping probability")
    finish(axes, options.log_x, options.log_y)
    dimension = shared_dimension(result.summary["dimension"] for result in results)
    label(axes.xaxis, x, dimension, shared_unit(x, results))
    legend(axes, handles, texts)
    return figure


def _draw_loading(axes: Axes, result: Contents, x: str, index: int, is_alone: bool) -> dict[str, object]:
    """Draw one result's percolation threshold with its error, and the wrapping probability of each simulated box size.

    `x` names the axis: a measure of the loading, or the temperature. `is_alone` says that the figure has no other
    result. Returns the lines by their texts in a legend, that of the largest box last.
    """
    critical, error = result.summary[f"{x}_c"], result.summary.get(f"{x}_c_err") or 0.0
    ink = "dimgrey" if is_alone else colour(index)
    axes.axvspan(critical - error, critical + error, color=ink, alpha=0.25, linewidth=0)
    table = result.tables.get("wrapping")
    if not table:
        loadings = critical * (1 + _AROUND_AN_ESTIMATE * np.array([-1, 0, 0, 1]))
        falls = x == "temperature" and "heating-connects" not in result.summary["note_codes"]
        step = np.array([1.0, 1, 0, 0] if falls else [0.0, 0, 1, 1])
        return {"threshold": draw(axes, loadings, step, None, index, sampled=False)}
    lines: dict[str, object] = {"threshold": axes.axvline(critical, color=ink, linewidth=0.7)}
    for place, size in enumerate(np.unique(table["particles"])):
        rows = table["particles"] == size
        loadings, share, noise = (
            table[name][rows] for name in (x, "wrapping_probability", "wrapping_probability_err")
        )
        lines[f"{size:,.0f} particles"] = draw(
            axes,
            loadings,
            share,
            noise,
            place if is_alone else index,
            sampled=False,
            linestyle=_DASHES[place],
        )
    return lines
