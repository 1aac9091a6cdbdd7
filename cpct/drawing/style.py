"""The look of the figures, which fit one column of a journal, and the means to lay out, draw and save them."""

import contextlib
import io
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cpct.numerics import Array

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")  # by Okabe and Ito
_MARKERS = "osD^v<>"
# A sampled curve is thinned to between this many symbols and twice as many, or they would merge.
_MOST_SYMBOLS = 120
# A point keeps its symbol if it lies off the thinned curve by more than both of these, as a crystal's peaks do.
_SHARP = 0.1  # a share of the range of the values
_BEYOND_NOISE = 6.0  # a number of the point's standard errors
LEGEND_INSIDE = 4  # the most entries of a legend that fits inside a panel
_MOST_IN_LEGEND = 12  # the most entries of a legend beside the figure
_PANEL_WIDTH, _PANEL_HEIGHT = 3.6, 1.8  # in inches
_MARGIN_HEIGHT = 0.9  # the inches added for the labels of an x axis and a title
_LEGEND_WIDTH = 1.4  # the inches added for a legend beside the figure
_DOTS_IN_PRINT = 200  # per inch, in a file
_DOTS_ON_A_SCREEN = 100  # per inch, in a notebook
_SETTINGS = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "figure.titlesize": 11,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "pdf.fonttype": 42,
    "text.usetex": False,
}


@dataclass(frozen=True)
class Options:
    """What the user asked of a figure: which quantities it shows, against what, and on which scales."""

    quantities: tuple[str, ...] = ()  # the curves or scalars to draw; by default the usual ones
    x: str | None = None  # the swept key along the x axis
    log_x: bool = False
    log_y: bool = False
    factor: float | None = None  # converts a sweep's values to the unit of the fits beside it


def shared_dimension(dimensions: Iterable[Any]) -> int:
    """Return the spatial dimension for which axis labels are worded: the one that all plotted data share, or else 3.

    The given dimensions may be numbers or text.
    """
    known = {str(dimension) for dimension in dimensions} & {"1", "2", "3"}
    return int(known.pop()) if len(known) == 1 else 3


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """A context in which matplotlib uses cpct's fonts and ticks, and does not warn of missing glyphs."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.simplefilter("ignore", UserWarning)  # a missing glyph
        yield


def literal(text: str) -> str:
    """Escape a user's text so that matplotlib does not read it as mathematics. Unprintable characters become spaces."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")


class _ShownFigure(Figure):
    """A figure that a notebook shows by itself, though pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        """Render the figure as the PNG that Jupyter displays."""
        stream = io.BytesIO()
        save(self, stream, "png", _DOTS_ON_A_SCREEN)
        return stream.getvalue()


def panels(count: int, columns: int = 1, share_x: bool = True) -> tuple[Figure, list[Axes]]:
    """Create a figure with `count` empty panels in a grid of `columns`. Returns it and the panels, row by row."""
    rows = math.ceil(count / columns)
    figure = _ShownFigure(
        figsize=(_PANEL_WIDTH * columns, _MARGIN_HEIGHT * (1 if share_x else rows) + _PANEL_HEIGHT * rows),
        layout="constrained",
    )
    grid = figure.subplots(rows, columns, sharex=share_x, squeeze=False).ravel()
    for unused in grid[count:]:
        unused.remove()
    return figure, list(grid[:count])


def colour(index: int) -> str:
    """The colour of the series with this index. The colours repeat after the last."""
    return COLOURS[index % len(COLOURS)]


def draw(axes: Axes, x: Array, y: Array, error: Array | None, index: int, sampled: bool, **style: Any) -> Any:
    """Draw y against x: as symbols with error bars if the values are `sampled`, or else as a line with an error band.

    `index` picks the colour and the symbol, and `style` goes to matplotlib. Returns the handle for the legend.
    """
    ink = style.pop("color", colour(index))
    if sampled:
        rows = _thinned(y, error)
        bars = None if error is None else np.nan_to_num(error[rows])
        marker: dict[str, Any] = {
            "fmt": _MARKERS[index % len(_MARKERS)],
            "ms": 2.6,
            "mfc": "none",
            "mew": 0.6,
            "elinewidth": 0.6,
        }
        return axes.errorbar(x[rows], y[rows], bars, color=ink, **marker | style)
    if error is not None:
        axes.fill_between(x, y - error, y + error, color=ink, alpha=0.25, linewidth=0)
    style.setdefault("linewidth", 1.1)
    return axes.plot(x, y, color=ink, **style)[0]


def _thinned(y: Array, error: Array | None) -> Array:
    """A mask of the points of a sampled curve that get a symbol, so that a long curve does not merge into a band.

    It keeps evenly spaced points, and any that lies far off the line through them, as a sharp peak does.
    """
    rows = np.arange(len(y))
    values = np.nan_to_num(y, posinf=0.0, neginf=0.0)
    kept = rows % max(len(y) // _MOST_SYMBOLS, 1) == 0
    if kept.all():
        return kept
    missed = np.abs(values - np.interp(rows, rows[kept], values[kept]))
    noise = 0.0 if error is None else np.nan_to_num(error)
    return kept | (missed > np.maximum(_SHARP * np.ptp(values), _BEYOND_NOISE * noise))


def legend(axes: Axes, handles: Sequence[Any], labels: Sequence[str], beside: bool = False) -> None:
    """Add a legend inside the axes for a few entries, or beside the figure for many. A single entry gets none.

    With `beside`, it stands beside the figure even for a few. Of very many entries, an evenly spaced selection is
    shown.
    """
    texts = [f" {literal(label)}" for label in labels]  # matplotlib would hide a label that starts with _
    every = math.ceil(len(handles) / _MOST_IN_LEGEND)
    if len(handles) > (1 if beside else LEGEND_INSIDE) and (figure := axes.get_figure()):
        figure.set_figwidth(figure.get_figwidth() + _LEGEND_WIDTH)  # type: ignore
        figure.legend(handles[::every], texts[::every], loc="outside right upper")
    elif len(handles) > 1:
        axes.legend(handles, texts)


def shade(index: int, count: int) -> dict[str, Any]:
    """Return matplotlib's keyword arguments that give series `index` of `count` its colour from a gradient.

    They are empty if the series are so few that the standard palette has a colour for each.
    """
    return {"color": matplotlib.colormaps["viridis"](0.9 * index / count)} if count > len(COLOURS) else {}


def save(figure: Figure, stream: IO[bytes], suffix: str, dots_per_inch: int = _DOTS_IN_PRINT) -> None:
    """Write a figure to a stream, in the format that the suffix names: png, pdf or svg."""
    with styled():
        figure.savefig(stream, format=suffix, dpi=dots_per_inch)
