"""Figures of one result, or of several overlaid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from cpct.errors import InputError, suggest
from cpct.model.findings import Record
from cpct.results.plot.style import Options, draw, finish, legend, literal, panels, symbol

_SAMPLED = ("simulation", "inverse-monte-carlo")


def draw_curve(axes: Axes, record: Record, name: str, index: int, **style: Any) -> Any:
    curves = record.curves
    x, sampled = curves["x" if "x" in curves else "r"], record.summary["method"] in _SAMPLED
    return draw(axes, x, curves[name], curves.get(f"{name}_err"), index, sampled, **style)


def _checked(names: Sequence[str], records: Sequence[Record], dimensions: int) -> Sequence[str]:
    known = {
        name: None for record in records for name, curve in record.curves.items() if curve.ndim == dimensions
    }
    for name in names:
        if name not in known:
            raise InputError(f"These results have no curve '{name}'. {suggest(name, known)}")
    return names


def curves_figure(records: Sequence[Record], labels: Sequence[str], options: Options) -> Figure:
    names = _checked(options.quantities or ("g", "nnd", "P"), records, 1)
    figure, grid = panels(len(names))
    handles = {}
    for axes, name in zip(grid, names, strict=True):
        for index, record in enumerate(records):
            if name in record.curves:
                handles[index] = draw_curve(axes, record, name, index)
        finish(axes, symbol(name), options)
        if options.log_y:  # a soft core falls through hundreds of decades, which would flatten the rest
            tails = [
                curve[np.nanargmax(curve) :]
                for r in records
                if (curve := r.curves.get(name)) is not None and np.isfinite(curve).any()
            ]
            if len(positive := np.concatenate([np.empty(0), *(tail[tail > 0] for tail in tails)])):
                axes.set_ylim(max(positive.min() / 3, 1e-300), positive.max() * 3)
    grid[-1].set_xlabel("$r$")
    legend(grid[0], list(handles.values()), [labels[index] for index in handles])
    return figure


def field_figure(records: Sequence[Record], labels: Sequence[str], options: Options) -> Figure:
    """The density profiles in one panel, and a map of each result's matrices."""
    names = _checked([name for name in options.quantities if name != "rho"] or ["P"], records, 2)
    maps = [
        (record, label, name)
        for record, label in zip(records, labels, strict=True)
        for name in names
        if name in record.curves
    ]
    figure, (profile, *grid) = panels(1 + len(maps), columns=min(1 + len(maps), 3), share_x=False)
    legend(
        profile, [draw_curve(profile, record, "rho", index) for index, record in enumerate(records)], labels
    )
    finish(profile, r"$\rho(x)$", options)
    profile.set_xlabel("$x$")
    for axes, (record, label, name) in zip(grid, maps, strict=True):
        x, values = record.curves["x"], record.curves[name]
        top = float(np.nanpercentile(values, 99.9)) if np.isfinite(values).any() else 0.0
        norm = LogNorm(max(values[values > 0].min(), 1e-12 * top), top) if options.log_y and top > 0 else None
        extent = (x[0], x[-1], x[0], x[-1])
        image = axes.imshow(
            values.T, origin="lower", extent=extent, norm=norm, vmax=None if norm else top or 1.0
        )
        figure.colorbar(image, ax=axes, label=symbol(name).replace("(r)", "(x_1, x_2)"))
        axes.set(xlabel="$x_1$", ylabel="$x_2$", title=literal(label) * (len(records) > 1))
    return figure


def threshold_figure(records: Sequence[Record], labels: Sequence[str], options: Options) -> Figure:
    """The critical range of each box, and its extrapolation."""
    figure, (axes,) = panels(1)
    boxes = [record.tables["boxes"] for record in records if "boxes" in record.tables]
    sizes = np.concatenate([box["particles"] for box in boxes] or [np.array([1e3, 1e5])])
    span, handles = np.array([sizes.min() / 2, sizes.max() * 2]), []
    for index, record in enumerate(records):
        level, error = (np.full(2, record.summary.get(key) or 0.0) for key in ("d_c", "d_c_err"))
        handles.append(draw(axes, span, level, error, index, sampled=False))
        if box := record.tables.get("boxes"):
            draw(axes, box["particles"], box["d_c"], box["d_c_err"], index, sampled=True)
    axes.set(xscale="log", xlabel="particles", ylabel=symbol("d_c"))
    legend(axes, handles, labels)
    return figure
