"""The figure of an image: slices with its clusters and its current, g and P, the thickness and the cluster sizes.

It has only the panels for which the results have something to show.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cpct.drawing.panel import Handles, Numbered
from cpct.drawing.scales import finish
from cpct.drawing.sizes import SizeBins
from cpct.drawing.style import COLOURS, Options, colour, draw, legend, literal, panels
from cpct.errors import InputError, suggest
from cpct.model.contents import Contents
from cpct.model.quantities import labelled
from cpct.numerics import Array
from cpct.numerics.notation import plus_minus
from cpct.observables import quantity_in, shared_unit
from cpct.results.plot.labels import symbol
from cpct.voxels.slices import FINITE, LARGEST, SPANNING

_INKS = {0: "white", FINITE: "darkgrey", LARGEST: COLOURS[1], SPANNING: COLOURS[0]}
_SORTS = {SPANNING: "spans", LARGEST: "largest cluster", FINITE: "finite"}
_PERCENTILES = (2.0, 99.9)  # of the current, between which the colours run
_CURRENT_RATIOS = (10.0, 1000.0)  # but they span at least the first factor, and at most the second
_MOST_STRETCHED = 5.0  # a slice whose sides differ by more is not drawn to scale
_TALLER = 1.15  # than a figure of curves alone, to make room for square slices
_PER_ROW = 3


class _Panel(NamedTuple):
    """One panel: how it draws those results that have something to show in it, and the test for that."""

    draw: Callable[[Axes, Numbered, Options], Handles]
    suits: Callable[[Contents], bool]
    is_a_slice: bool = False  # it shows the first such result alone


def _show(axes: Axes, result: Contents, name: str, plane: str, what: str, pixels: Array, **style: Any) -> Any:
    """Draw the pixels of the stored slice `name`, which lies in a plane such as "xz", with its first row on top."""
    summary = result.summary
    length = summary.get("length_unit", "")
    sides = dict(zip("xyz", np.multiply(summary["voxels"], summary["voxel"]), strict=False))
    width, height = sides[plane[0]], sides[plane[1]]
    is_to_scale = max(width / height, height / width) <= _MOST_STRETCHED
    image = axes.imshow(
        pixels, extent=(0, width, height, 0), aspect="equal" if is_to_scale else "auto", **style
    )
    (normal,) = set("xyz") - set(plane)
    where = f", slice {int(result._arrays[f'{name}_at'])} in ${normal}$" if len(sides) == 3 else ""
    axes.set(
        title=what + where, xlabel=labelled(f"${plane[0]}$", length), ylabel=labelled(f"${plane[1]}$", length)
    )
    axes.tick_params(direction="out", top=False, right=False)
    return image


def _clusters(axes: Axes, results: Numbered, options: Options, plane: str) -> Handles:
    """Draw a slice in which the clusters that span have a colour or, if none does, the largest."""
    result = next(iter(results.values()))
    sorts = result._arrays[f"slice_{plane}"]
    colours = ListedColormap(list(_INKS.values()))
    style = {"cmap": colours, "vmin": 0, "vmax": SPANNING, "interpolation_stage": "rgba"}
    _show(axes, result, f"slice_{plane}", plane, "Clusters", sorts, **style)
    shown = [Patch(color=_INKS[sort], label=words) for sort, words in _SORTS.items() if (sorts == sort).any()]
    empty = [Patch(facecolor="white", edgecolor="grey", label="no phase")]
    axes.legend(handles=shown or empty, loc="lower right", frameon=True, handlelength=1.0, borderpad=0.3)
    return {}


def _current(axes: Axes, results: Numbered, options: Options, axis: str) -> Handles:
    """Draw a slice of the current density under a voltage along an axis, over its mean, on a logarithmic scale."""
    result = next(iter(results.values()))
    name = f"slice_current_{axis}"
    current = result._arrays[name]
    low, top = np.percentile(current[current > 0].astype(float), _PERCENTILES)
    norm = LogNorm(top / np.clip(top / low, *_CURRENT_RATIOS), top)
    style = {"cmap": "magma_r", "norm": norm, "interpolation_stage": "rgba"}
    plane = "xz" if axis == "z" else "xy"
    image = _show(
        axes, result, name, plane, f"Current along ${axis}$", np.ma.masked_equal(current, 0), **style
    )
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.05, 1)), label="density over its mean")
    return {}


def _curve(axes: Axes, results: Numbered, options: Options, name: str, title: str) -> Handles:
    """Draw a curve of r. Beside P stands g as a line, since the difference is the pairs in different clusters."""
    handles = {}
    for index, result in results.items():
        curves = result.curves
        handles[index] = draw(axes, curves["r"], curves[name], curves[f"{name}_err"], index, sampled=True)
        if name == "P" and len(results) == 1:
            (line,) = axes.plot(curves["r"], curves["g"], color="grey", linewidth=0.8, zorder=0)
            axes.legend([line, handles[index]], ["$g$: all pairs", "$P$: in one cluster"])
    axes.set(title=title, xlabel=symbol("r", unit=shared_unit("r", results.values())), ylabel=symbol(name))
    finish(axes, options.log_x, options.log_y)
    return handles


def _thickness(axes: Axes, results: Numbered, options: Options) -> Handles:
    """Draw the share of the phase that is at least so thick. A single result also shows its bottlenecks."""
    handles = {}
    for index, result in results.items():
        table = result.tables["thickness"]
        diameter = np.append(0.0, table["diameter"])
        share = np.append(1.0, table["fraction"])
        error = np.nan_to_num(np.append(0.0, table["fraction_err"]))
        (handles[index],) = axes.step(diameter, share, where="pre", color=colour(index), linewidth=1.1)
        band: dict[str, Any] = {"step": "pre", "color": colour(index), "alpha": 0.25, "linewidth": 0}
        axes.fill_between(diameter, share - error, share + error, **band)
        necks = {axis: neck for axis in "xyz" if (neck := result.summary.get(f"bottleneck_{axis}"))}
        if necks and len(results) == 1:
            lines = [
                axes.axvline(neck, color="grey", linestyle=":", linewidth=0.8) for neck in necks.values()
            ]
            axes.legend(lines[:1], [f"bottleneck in {', '.join(necks)}"])
    length = shared_unit("diameter", results.values())
    axes.set(
        title="How thick is the phase?", xlabel=labelled("diameter", length), ylabel="share at least so thick"
    )
    finish(axes, options.log_x, options.log_y)
    return handles


def _sizes(axes: Axes, results: Numbered, options: Options) -> Handles:
    """Draw the share of the finite clusters that have each size, in logarithmic bins."""
    handles = {}
    for index, result in results.items():
        size, share, _, _ = SizeBins.of(result.tables["clusters"])
        handles[index] = draw(axes, size, share, None, index, sampled=True)
    axes.set(
        title="Sizes of the clusters that do not span",
        xlabel="size $s$ in voxels",
        ylabel="share of the clusters",
    )
    finish(axes, True, True)
    return handles


def _has_a_curve(name: str) -> Callable[[Contents], bool]:
    return lambda result: bool((result.curves[name] > 0).any())


def _has_rows(table: str, column: str) -> Callable[[Contents], bool]:
    return lambda result: bool(np.isfinite(result.tables[table][column]).any())


def _of_a_slice(draw_it: Callable[..., Handles], name: str, **which: str) -> _Panel:
    return _Panel(functools.partial(draw_it, **which), lambda result: name in result._arrays, True)


_PANELS = {
    "view": _of_a_slice(_clusters, "slice_xy", plane="xy"),
    "view_xz": _of_a_slice(_clusters, "slice_xz", plane="xz"),
    **{f"current_{axis}": _of_a_slice(_current, f"slice_current_{axis}", axis=axis) for axis in "xyz"},
    **{
        name: _Panel(functools.partial(_curve, name=name, title=title), _has_a_curve(name))
        for name, title in {
            "g": "Pair correlation: all pairs",
            "P": "Pair connectedness",
            "p_conn": "Chance that a pair is in one cluster",
        }.items()
    },
    "thickness": _Panel(_thickness, _has_rows("thickness", "diameter")),
    "sizes": _Panel(_sizes, _has_rows("clusters", "size")),
}


def image_figure(results: Sequence[Contents], labels: Sequence[str], options: Options) -> Figure:
    """Draw the results of images. Several are overlaid, and then show no slices unless those are asked for."""
    names = _panel_names(results, options)
    figure, grid = panels(len(names), 2 if len(names) == 4 else min(len(names), _PER_ROW), share_x=False)
    if any(_PANELS[name].is_a_slice for name in names):
        figure.set_figheight(_TALLER * figure.get_figheight())
    handles: Handles = {}
    for axes, name in zip(grid, names, strict=True):
        having = {index: result for index, result in enumerate(results) if _PANELS[name].suits(result)}
        handles |= _PANELS[name].draw(axes, having, options)
        if _PANELS[name].is_a_slice and len(results) > 1:
            axes.set_title(f"{literal(labels[min(having)])}\n{axes.get_title('left')}")
    if len(results) == 1 and len(names) >= _PER_ROW:
        figure.suptitle(_headline(results[0], labels[0]))
    drawn = sorted(handles)
    legend(grid[-1], [handles[i] for i in drawn], [labels[i] for i in drawn], beside=True)
    return figure


def _panel_names(results: Sequence[Contents], options: Options) -> list[str]:
    """The panels that `--y` asks for, or else the usual ones. Raises InputError for one with nothing to show."""
    known = [name for name, panel in _PANELS.items() if any(map(panel.suits, results))]
    currents = [name for name in known if name.startswith("current")]
    usual = ["view", "view_xz", *currents[:1], "P", "thickness", "sizes"]
    if len(results) > 1:
        usual = ["g", "P", "thickness", "sizes"] if "g" in known else ["view"]
    groups = {"all": known, "current": currents or ["current"], "clusters": ["view"]}
    names = [part for name in options.quantities for part in groups.get(name, [name])]
    for name in names:
        if name not in known:
            raise InputError(f"These results have no panel '{name}'. {suggest(name, known)}")
    if not (names := names or [name for name in usual if name in known]):
        raise InputError(
            "The image has none of the phase, and its slices were not stored. There is nothing to plot."
        )
    return names


def _headline(result: Contents, label: str) -> str:
    """The title above the figure of one image: its size, its share of the phase, what spans, and its conductivity."""
    summary = result.summary
    facts = [
        f"{' × '.join(map(str, summary['voxels']))} voxels",
        f"{summary['volume_fraction']:.1%} in the phase",
    ]
    spanning = summary["spanning_fraction"]
    facts.append(f"of which {spanning:.1%} spans" if spanning else "which does not span")
    if (conductivity := summary.get("conductivity")) is not None:
        error = summary["conductivity_err"]
        number = plus_minus(conductivity, error) if error else f"{conductivity:.4g}"
        facts.append(f"$\\sigma$ = {number} {quantity_in(summary, 'conductivity').unit}".strip())
    return f"{literal(label)}: {', '.join(facts)}"
