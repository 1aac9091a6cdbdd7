"""The panels of the links' survival against the lag, and of their lifetime in the course of a run."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from cpct.drawing.course import draw_frames, draw_windows, explain, finish_course
from cpct.drawing.panel import Handles, Numbered, Panel
from cpct.drawing.scales import finish
from cpct.drawing.style import Options, draw
from cpct.model.contents import Contents
from cpct.observables import quantity_named
from cpct.observables.declaration import Figures
from cpct.observables.windows.panels import draw_by_window

_NOT_FOLLOWED = "These results were made without [lifetimes]. Add that section, or --lags, and analyse again."
_NEEDS_WINDOWS = (
    "That needs [lifetimes] and trajectory.window. Add them, or --lags and --window, and analyse again."
)
_NO_LINKS = "there is no link to follow"
_CURVES = {"unbroken": "-", "present": "--", "tracked": ":"}  # the columns of lifetimes.csv, and their lines
_OF_A_WINDOW = {"link_lifetime": {}, "link_lifetime_at_least": {"fmt": "^"}}  # the columns, and their symbols


def _survival(axes: Axes, results: Numbered, options: Options) -> Handles:
    """Plot the shares of the links that are unbroken and that are present, against the lag in steps."""
    handles = {}
    lines = {}
    for index, result in results.items():
        table = result.tables["lifetimes"]
        for name in (name for name in _CURVES if name in table):
            lines[name] = draw(
                axes, table["steps"], table[name], table[f"{name}_err"], index, False, ls=_CURVES[name]
            )
        handles[index] = lines["unbroken"]
    axes.set(title="How long do the links last?", xlabel="lag (steps)", ylabel="share of the links")
    finish(axes, options.log_x, options.log_y, _NO_LINKS)
    explain(axes, results, lines)
    return handles


def _survival_by_window(axes: Axes, results: Numbered, options: Options) -> Handles:
    """Plot the share of the links that are unbroken against the lag, for a few windows."""
    draw_by_window("window_lifetimes", lambda rows: (rows["steps"], rows["unbroken"]), axes, results)
    axes.set(
        title="Unbroken links, at each window's rates", xlabel="lag (steps)", ylabel="share of the links"
    )
    finish(axes, options.log_x, options.log_y, _NO_LINKS)
    return {}


def _lifetime(axes: Axes, results: Numbered, options: Options) -> Handles:
    """Plot the links' turnover time in each frame, and their lifetime or its lower limit in each window."""
    handles = {
        index: draw_frames(axes, results, index, result.tables["frames"]["turnover_time"], linewidth=0.8)
        for index, result in results.items()
    }
    lines = {"turnover time": next(iter(handles.values()))}
    for name, style in _OF_A_WINDOW.items():
        for index, symbols in draw_windows(name, axes, results, ls="", ms=5, mew=0.9, **style).items():
            if np.isfinite(results[index].tables["windows"][name]).any():
                lines[quantity_named(name).label] = symbols
    axes.set(title="Lifetime of the links", ylabel="time (steps)")
    finish_course(axes, results, options, True, "no link breaks")
    explain(axes, results, lines)
    return handles


def _row(results: Sequence[Contents]) -> tuple[str, ...]:
    """The survival of the links: by window if a run drifts, so that the whole run's would mix all its stages."""
    return ("window_survival" if any(result.summary.get("drifts") for result in results) else "survival",)


FIGURES = Figures(
    {
        "survival": Panel(_survival, "lifetimes", why_missing=_NOT_FOLLOWED),
        "window_survival": Panel(_survival_by_window, "window_lifetimes", why_missing=_NEEDS_WINDOWS),
        "lifetime": Panel(_lifetime, "lifetimes", why_missing=_NOT_FOLLOWED, is_against_time=True),
    },
    _row,
    "lifetimes",
    course=("lifetime",),
)
