"""How the figures look: fit for one column of a journal."""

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

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")  # Okabe and Ito
_MARKERS = "osD^v<>"
_MOST_SYMBOLS = 120  # of a sampled curve; more would merge into a band
# A symbol stays if it is off the thinned curve by this share of its range and so many errors, as a crystal's peaks are.
_SHARP, _BEYOND_NOISE = 0.1, 6.0
LEGEND_INSIDE, _MOST_IN_LEGEND = 4, 12
_PANEL_WIDTH, _PANEL_HEIGHT, _MARGIN_HEIGHT, _LEGEND_WIDTH = 3.6, 1.8, 0.9, 1.4  # inches
_DOTS_IN_PRINT = 200  # per inch
_DOTS_ON_A_SCREEN = 100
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
    quantities: tuple[str, ...] = ()  # the curves or scalars to draw; by default the usual ones
    x: str | None = None  # the swept key along the x axis
    log_x: bool = False
    log_y: bool = False
    factor: float | None = None  # from a sweep's unit to that of the fits beside it


def shared_dimension(dimensions: Iterable[Any]) -> int:
    """That for which the axes are labelled: the one of all that is drawn, or else 3. They may be numbers or text."""
    known = {str(dimension) for dimension in dimensions} & {"1", "2", "3"}
    return int(known.pop()) if len(known) == 1 else 3


@contextlib.contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.simplefilter("ignore", UserWarning)  # a missing glyph
        yield


def literal(text: str) -> str:
    """Users' text, kept from being read as mathematics."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")


class _ShownFigure(Figure):
    """A figure that a notebook shows by itself, though pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        """The picture that Jupyter displays."""
        stream = io.BytesIO()
        save(self, stream, "png", _DOTS_ON_A_SCREEN)
        return stream.getvalue()


def panels(count: int, columns: int = 1, share_x: bool = True) -> tuple[Figure, list[Axes]]:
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
    return COLOURS[index % len(COLOURS)]


def draw(axes: Axes, x: Array, y: Array, error: Array | None, index: int, sampled: bool, **style: Any) -> Any:
    """Theory as a line, with a band for its error; sampled values as symbols with bars. Returns the handle."""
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
    """Which rows get a symbol."""
    rows, values = np.arange(len(y)), np.nan_to_num(y, posinf=0.0, neginf=0.0)
    kept = rows % max(len(y) // _MOST_SYMBOLS, 1) == 0
    if kept.all():
        return kept
    missed = np.abs(values - np.interp(rows, rows[kept], values[kept]))
    noise = 0.0 if error is None else np.nan_to_num(error)
    return kept | (missed > np.maximum(_SHARP * np.ptp(values), _BEYOND_NOISE * noise))


def legend(axes: Axes, handles: Sequence[Any], labels: Sequence[str], beside: bool = False) -> None:
    """Inside the axes for a few entries. Of many, an even selection stands beside them."""
    texts = [f" {literal(label)}" for label in labels]  # matplotlib would hide a label that starts with _
    every = math.ceil(len(handles) / _MOST_IN_LEGEND)
    if len(handles) > (1 if beside else LEGEND_INSIDE) and (figure := axes.get_figure()):
        figure.set_figwidth(figure.get_figwidth() + _LEGEND_WIDTH)  # type: ignore
        figure.legend(handles[::every], texts[::every], loc="outside right upper")
    elif len(handles) > 1:
        axes.legend(handles, texts)


def shade(index: int, count: int) -> dict[str, Any]:
    """The style that takes the colour from a gradient, if there are more series than distinct colours."""
    return {"color": matplotlib.colormaps["viridis"](0.9 * index / count)} if count > len(COLOURS) else {}


def save(figure: Figure, stream: IO[bytes], suffix: str, dots_per_inch: int = _DOTS_IN_PRINT) -> None:
    with styled():
        figure.savefig(stream, format=suffix, dpi=dots_per_inch)
