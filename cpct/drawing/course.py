"""The axis of time of a trajectory's panels: what it counts, its scale, and the events that are marked on it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, SymmetricalLogLocator

from cpct.drawing.panel import Handles, Numbered
from cpct.drawing.scales import UNKNOWN, finish
from cpct.drawing.style import Options, colour, draw
from cpct.model.contents import Contents
from cpct.model.findings import Columns
from cpct.numerics import Array

_FEW_FRAMES = 50  # with fewer frames than this, each gets a dot on its line
_LEAST_DECADES = 1.3  # that the steps must span for a logarithmic axis
# A logarithmic axis suits a run that has half of its frames, or half of the change of its links, in this first share
# of its time.
_EARLY = 0.2
_ROOM_FOR_ZERO = 0.3  # in decades, between the step 0 and the next one on a logarithmic axis
# The entries of a summary that are marked by a vertical line, with their labels and the styles of their lines.
_EVENTS = {"gel_step": ("gel point", ":"), "rigid_step": ("first rigid", "--")}


def has_steps(results: Numbered) -> bool:
    """Whether the steps rise in all these trajectories. If not, the frames' numbers take their place."""
    return all((np.diff(result.tables["frames"]["step"]) > 0).all() for result in results.values())


def marker_for(values: Array) -> str:
    """A dot for each frame if they are few, or if some value lies between two unknown ones and so has no line."""
    is_known = np.pad(np.isfinite(values), 1)
    is_alone = is_known[1:-1] & ~is_known[:-2] & ~is_known[2:]
    return "." if len(values) < _FEW_FRAMES or is_alone.any() else ""


def draw_frames(axes: Axes, results: Numbered, index: int, values: Array, **style: Any) -> Any:
    """Draw a value for each frame of the result with this index against time, and return the handle for a legend."""
    times = results[index].tables["frames"]["step" if has_steps(results) else "frame"]
    style.setdefault("marker", marker_for(values))
    return draw(axes, times, values, None, index, sampled=False, **style)


def window_times(results: Numbered, index: int) -> Array:
    """The middle of each window of the result with this index, on the axis of time."""
    tables = results[index].tables
    if has_steps(results):
        return tables["windows"]["step"]
    counts = tables["windows"]["frames"].astype(int)
    return np.add.reduceat(tables["frames"]["frame"], np.cumsum(counts) - counts) / counts


def finish_course(
    axes: Axes, results: Numbered, options: Options, log_y: bool, why_empty: str = UNKNOWN
) -> dict[str, Any]:
    """Fit the axes of a panel against time to its data, as `finish` does, and mark the gel point and the like.

    Returns the lines of those events by their labels, for a legend. Time is logarithmic where that suits all results,
    unless `--x step` asks for the plain step.
    """
    is_in_steps = has_steps(results)
    axes.set_xlabel("step" if is_in_steps else "frame")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    finish(axes, options.log_x, log_y, why_empty)
    if axes.texts or not is_in_steps:  # a panel with a text is empty, and says why
        return {}
    events = {}
    for index, result in results.items():
        for key, (label, dashes) in _EVENTS.items():
            if (step := result.summary.get(key)) is not None:
                events[label] = axes.axvline(step, color=colour(index), linestyle=dashes, linewidth=0.9)
    if not (options.log_x or options.x) and all(map(_suits_a_logarithm, results.values())):
        _make_logarithmic(
            axes, np.concatenate([result.tables["frames"]["step"] for result in results.values()])
        )
    return events


def explain(axes: Axes, results: Numbered, lines: dict[str, Any]) -> None:
    """Give a panel of one result a legend of these lines, by their labels. Several results share another legend."""
    if lines and len(results) == 1 and not axes.texts:
        axes.legend(list(lines.values()), list(lines))


def _suits_a_logarithm(result: Contents) -> bool:
    """Whether a run drifts over decades of time, and a plain axis would squeeze most of that into its start."""
    frames: Columns = result.tables["frames"]
    steps = frames["step"]
    later = steps[steps > 0]
    if not result.summary.get("drifts") or steps[0] < 0 or later[-1] < 10**_LEAST_DECADES * later[0]:
        return False
    change = np.abs(frames["links"] - frames["links"][0])
    half_changed = steps[np.argmax(change >= change.max() / 2)]
    return bool(min(half_changed, np.median(steps)) < _EARLY * steps[-1])


def _make_logarithmic(axes: Axes, steps: Array) -> None:
    """Give a panel a logarithmic axis of time that holds these steps. The step 0 stands just before the others."""
    first = steps[steps > 0].min()
    decade = 10 ** np.floor(np.log10(first))
    axes.set_xscale("symlog", linthresh=decade, linscale=_ROOM_FOR_ZERO)
    axes.xaxis.set_minor_locator(SymmetricalLogLocator(linthresh=decade, base=10, subs=range(2, 10)))
    axes.set_xlim(-decade / 5 if steps.min() == 0 else first / 1.2, 1.2 * steps.max())


def draw_windows(name: str, axes: Axes, results: Numbered, **style: Any) -> Handles:
    """Draw a column of windows.csv with its errors against time, for each of the results that has it."""
    handles = {}
    for index, result in results.items():
        if name in (table := result.tables.get("windows", {})):
            times = window_times(results, index)
            joined = {"ls": "-", "lw": 0.8, "ms": 3.5} | style
            handles[index] = draw(axes, times, table[name], table.get(f"{name}_err"), index, True, **joined)
    return handles
