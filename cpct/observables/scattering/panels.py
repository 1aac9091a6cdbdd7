"""The panel that shows the structure factor."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from cpct.drawing.panel import Handles, Numbered, Panel
from cpct.drawing.scales import finish
from cpct.drawing.style import Options, draw
from cpct.model.contents import Contents
from cpct.model.quantities import labelled
from cpct.observables import shared_unit
from cpct.observables.declaration import Figures
from cpct.observables.windows.panels import NO_WINDOWS, draw_by_window


def _structure_factor(axes: Axes, results: Numbered, options: Options) -> Handles:
    """Draw S(q) of each result on logarithmic axes, which show both a gel's peak at low q and that of the contacts."""
    handles = {}
    for index, result in results.items():
        table = result.tables["structure_factor"]
        style = {"linestyle": "-", "linewidth": 0.5}
        handles[index] = draw(axes, table["q"], table["S"], table["S_err"], index, sampled=True, **style)
    _finish("Structure factor of the centres", axes, results)
    return handles


def _by_window(axes: Axes, results: Numbered, options: Options) -> Handles:
    """Draw S(q) for a few windows. As a gel coarsens, its peak rises and moves to lower q."""
    draw_by_window("window_structure_factor", lambda rows: (rows["q"], rows["S"]), axes, results)
    _finish("Structure factor, by window", axes, results)
    return {}


def _finish(title: str, axes: Axes, results: Numbered) -> None:
    """Mark the S = 1 of an ideal gas, and label and fit the axes."""
    axes.axhline(1.0, color="dimgrey", linestyle=":", linewidth=0.7)
    axes.set(
        title=title,
        xlabel=labelled("wave number $q$", shared_unit("q", results.values())),
        ylabel="$S(q)$",
    )
    finish(axes, True, True)


def _row(results: Sequence[Contents]) -> tuple[str, ...]:
    """S(q) by window for a run that drifts, and else that of the whole run."""
    drifts = any(result.summary.get("drifts") for result in results)
    return ("window_structure_factor" if drifts else "structure_factor",)


FIGURES = Figures(
    {
        "structure_factor": Panel(_structure_factor, "structure_factor"),
        "window_structure_factor": Panel(_by_window, "window_structure_factor", why_missing=NO_WINDOWS),
    },
    _row,
    "scattering",
)
