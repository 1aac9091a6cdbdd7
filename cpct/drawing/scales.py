"""The last step of drawing a panel: fitting its axes to the data, or saying why it is empty."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.ticker import (
    AutoLocator,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    StrMethodFormatter,
)

from cpct.numerics import Array

ALL_WRAP = "every particle is in a cluster that wraps around the box"
UNKNOWN = "every value is unknown (nan)"
_NOT_POSITIVE = "no value is above 0, as a logarithmic axis needs"
_MARGIN = 0.06  # the margin at each end of a log axis, as a share of its decades
_LEAST_MARGIN = 1.1  # the smallest such margin, as a factor
_AROUND_ONE_VALUE = 3.0  # the margin, as a factor, if all values are equal
_FLOOR = 1e-307  # the lowest limit of a log axis, so that its margin does not underflow
# Smaller values count as this one when a log axis is fitted, which leaves room above the floor.
_SMALLEST = 1e-305
# A log axis grows downwards by this share of its decades, to part the zeros from the smallest value.
_FOOT = 0.06
_DECADES_EVEN = 0.8  # a log axis over fewer decades is labelled at even steps
_DECADES_125 = 2.5  # otherwise, one over fewer decades is labelled at 1, 2 and 5 times the powers of ten
# The most intervals between the ticks of a linear x axis: more labels such as 1.025 would touch.
_X_INTERVALS = 6
_TEXT_WIDTH = 38  # the characters that fit across a panel


def finish(axes: Axes, log_x: bool, log_y: bool, why_empty: str = UNKNOWN, from_peak: bool = False) -> None:
    """Fit the scales, limits and ticks of a panel to its data, or write the text `why_empty` into it if it has none.

    Call it only when everything is drawn, both here and in the panels that share the x axis. With `from_peak`, the
    limits of a logarithmic y axis ignore each curve before its maximum, since g(r) falls through hundreds of decades
    within a soft repulsion.
    """
    if not len(_points([axes])):
        say_why_empty(axes, why_empty)
        return
    for line in _data_lines(axes):
        x, y = (np.asarray(values, float) for values in line.get_data())
        hidden = (log_x & (x <= 0)) | (log_y & (y <= 0))
        if hidden.any():
            line.set_ydata(np.ma.array(y, mask=hidden))
    if not len(_points([axes])):
        say_why_empty(axes, _NOT_POSITIVE)
        return
    # Points that a log axis has no place for are hidden above, but bands and bars are clipped: they then run
    # to the panel's edge. Masking them would drop a bar, and close a band across the panel.
    if log_x:
        axes.set_xscale("log", nonpositive="clip")
        axes.set_xlim(_span(_points(axes.get_shared_x_axes().get_siblings(axes))[:, 0]))
        _label_decades(axes.xaxis)
    elif isinstance(axes.xaxis.get_major_locator(), AutoLocator):
        axes.locator_params("x", nbins=_X_INTERVALS, steps=[1, 2, 5, 10])
    if log_y:
        axes.set_yscale("log", nonpositive="clip")
        curves = [points[:, 1] for line in _data_lines(axes) if len(points := _shown_points(line))]
        axes.set_ylim(_span(np.concatenate([y[np.argmax(y) :] if from_peak else y for y in curves])))
        _label_decades(axes.yaxis)


def mark_zeros(axes: Axes, series: Sequence[tuple[Array, Any]]) -> Any:
    """Draw the points whose value is exactly 0 as triangles at the foot of a logarithmic y axis.

    Each of `series` holds the x of such points and their colour. Call it after `finish`. Returns a handle for a legend;
    None if there are no such points.
    """
    is_log = axes.get_xscale() == "log"
    handle = None
    for at, ink in series:
        if len(at := at[at > 0] if is_log else at):
            style = {"marker": "v", "ms": 4, "color": ink, "linestyle": "", "clip_on": False, "zorder": 3}
            (handle,) = axes.plot(at, np.zeros(len(at)), transform=axes.get_xaxis_transform(), **style)
            if is_log:  # `finish` has fixed its limits
                ends = np.array([*axes.get_xlim(), *_span(at)])
                axes.set_xlim(ends.min(), ends.max())
    if handle:
        low, high = axes.get_ylim()
        axes.set_ylim(max(low * low**_FOOT / high**_FOOT, _FLOOR), high)
    return handle


def say_why_empty(axes: Axes, reason: str) -> None:
    """Hide what a panel holds, with its ticks, and write in its middle why there is nothing to show."""
    text = textwrap.fill(f"Nothing to show: {reason}.", _TEXT_WIDTH)
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color="dimgrey")
    for artist in (*axes.lines, *axes.collections):
        artist.set_visible(False)
    axes.tick_params(which="both", left=False, right=False, labelleft=False)
    if not len(_points(axes.get_shared_x_axes().get_siblings(axes))):
        axes.tick_params(which="both", bottom=False, top=False, labelbottom=False)


def _data_lines(axes: Axes) -> list[Line2D]:
    """The visible lines of a panel that show data, without those that only mark a place, such as d_c."""
    return [line for line in axes.lines if line.get_visible() and line.get_transform() is axes.transData]


def _shown_points(line: Line2D) -> Array:
    """The points of a line that are finite and not hidden; (points, 2)."""
    points = np.asarray(line.get_xydata())
    return points[np.isfinite(points).all(axis=1)]


def _points(panels: Sequence[Axes]) -> Array:
    """All finite, visible points of the data lines in the given panels; (points, 2)."""
    return np.concatenate(
        [np.empty((0, 2)), *(_shown_points(line) for axes in panels for line in _data_lines(axes))]
    )


def _span(values: Array) -> tuple[float, float]:
    """The lower and upper limit of a logarithmic axis that holds the positive values, with a margin."""
    positive = np.maximum(values[values > 0], _SMALLEST)
    low, high = float(positive.min()), float(positive.max())
    margin = max(high**_MARGIN / low**_MARGIN, _LEAST_MARGIN) if high > low else _AROUND_ONE_VALUE
    return max(low / margin, _FLOOR), high * margin


def _label_decades(axis: Axis) -> None:
    """Choose the labelled ticks of a logarithmic axis by the number of decades that it spans.

    On a short axis, matplotlib would label the minor ticks, and those labels overlap.
    """
    decades = float(np.ptp(np.log10(axis.get_view_interval())))
    axis.set_minor_formatter(NullFormatter())
    if decades < _DECADES_125:
        axis.set_major_locator(
            MaxNLocator(5, steps=[1, 2, 5, 10]) if decades < _DECADES_EVEN else LogLocator(subs=(1, 2, 5))
        )
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
