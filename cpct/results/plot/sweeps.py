"""Figures of sweeps: the columns of sweep.csv against the swept keys."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cpct.drawing.scales import finish, mark_zeros
from cpct.drawing.style import Options, colour, draw, legend, panels, shade, shared_dimension, styled
from cpct.errors import InputError, suggest
from cpct.model.contents import Kind, migrated_kind
from cpct.model.loading import CRITICAL_LOADINGS, usual_loading
from cpct.numerics import Array
from cpct.observables import leading_quantity, quantity_named
from cpct.results.plot.labels import label, symbol

Rows = list[dict[str, str]]  # of sweep.csv: for each point, the text of its cells by their columns
ZEROS = "▼: exactly 0"
_NO_VALUE = (None, "", "nan")  # what a cell without a value may hold
_BESIDE_THE_AXIS = 0.04  # how far from the axis the cross of a failed point stands, as a share of the panel
_FEW_POINTS = 15  # with fewer points than this, each gets a dot on its line


def read_rows(path: Path) -> tuple[list[str], Rows]:
    """Read the table sweep.csv of a parameter sweep, and return the varied config keys and a row for each run.

    Runs that are still pending are left out. One that failed is kept: it has no numbers, and so leaves a gap in a
    plotted line. Raises `InputError` if no run has succeeded.
    """
    try:
        with path.open(encoding="utf-8-sig", newline="") as stream:
            reader = csv.DictReader(stream)
            rows = [row for row in reader if row["status"] != "pending"]
            names = list(reader.fieldnames or ())
        keys = names[: names.index("status")]
    except (OSError, KeyError, ValueError, csv.Error):
        keys = []
        rows = []
    if not keys or not any(row["status"] == "ok" for row in rows):
        raise InputError(f"{path} holds no finished point of a sweep. Run `cpct sweep` first.")
    return keys, rows


def _number(text: str | None) -> float:
    """The number in a cell of sweep.csv; nan if the cell is empty or holds a word."""
    try:
        return float(text or "nan")
    except ValueError:
        return math.nan


def _numbers(rows: Rows, name: str) -> Array:
    """One column of a sweep's rows as an array, with nan where a row has no number."""
    return np.array([_number(row.get(name)) for row in rows])


def sweeps_figure(paths: Sequence[Path], labels: Sequence[str], options: Options) -> Figure:
    """Plot the results of parameter sweeps from their sweep.csv, with a panel for each column that is asked for.

    A line follows one swept key, and there is a line for each combination of the other keys. By default the x axis
    shows the key that has the most distinct numbers. Returns the figure.
    """
    tables = [read_rows(path) for path in paths]
    keys, first = tables[0]
    most_varied = max(keys, key=lambda key: _distinct_numbers(first, key))
    x = options.x or most_varied
    names = options.quantities or (_usual_column(first),)
    check_columns(tables, labels, (x, *names))
    # With a result along x, the lines follow the key on the other axis, as in a phase diagram.
    along = next((name for name in (x, *names) if name in keys), most_varied)
    series = lines_of(tables, labels, along)
    words = _words(tables, x)
    dimension = dimension_of(tables)
    with styled():
        figure, grid = panels(len(names))
        for axes, name in zip(grid, names, strict=True):
            handles = [
                draw_series(axes, in_order(rows, along), x, name, words, index, len(series))
                for index, rows in enumerate(series.values())
            ]
        for axes, name in zip(grid, names, strict=True):
            # If a quantity that spans decades is 0 everywhere, a linear axis shows those zeros.
            is_logarithmic = _spans_decades(name) and any(
                (_numbers(rows, name) > 0).any() for _, rows in tables
            )
            finish(
                axes,
                options.log_x and not words,
                options.log_y or is_logarithmic,
                "no point of the sweep has a number for this",
            )
            if is_logarithmic and mark_zeros(axes, zeros_of(list(series.values()), x, name, words)):
                axes.set_title(ZEROS)
            label(axes.yaxis, name, dimension)
        if not words and not grid[0].texts:
            if _is_a_diagram(names[0], first):
                _mark_failures(grid[0], list(series.values()), x, "x")
            elif _is_a_diagram(x, first):
                _mark_failures(grid[0], list(series.values()), names[0], "y")
        legend(grid[-1], handles, list(series))
        label(grid[-1].xaxis, x, dimension)
        if words:
            grid[-1].set_xticks(range(len(words)), [symbol(word) for word in words])
    return figure


def _words(tables: Sequence[tuple[list[str], Rows]], x: str) -> list[str]:
    """List the categories along the x axis of a plot of parameter sweeps; empty if column x holds only numbers.

    They are the distinct values of that column, such as kinds of potential, and stand at 0, 1, 2, … in this order. A
    run that has no value in the column, because it failed or its result is unknown, adds none.
    """
    values = dict.fromkeys(row[x] for _, rows in tables for row in rows if row[x] not in _NO_VALUE)
    return list(values) if any(math.isnan(_number(value)) for value in values) else []


def dimension_of(tables: Sequence[tuple[list[str], Rows]]) -> int:
    """Return the spatial dimension that all runs of the parameter sweeps share, or else 3, for wording axis labels."""
    return shared_dimension(row.get("dimension") for _, rows in tables for row in rows)


def in_order(rows: Rows, key: str) -> Rows:
    """The rows of a sweep, sorted by the numbers in one column. Rows with words there come last, in their order."""
    return [rows[index] for index in np.argsort(_numbers(rows, key), kind="stable")]


def check_columns(
    tables: Sequence[tuple[list[str], Rows]], labels: Sequence[str], names: Sequence[str]
) -> None:
    """Raise `InputError` if any of the sweeps lacks one of the named columns."""
    for (_, rows), title in zip(tables, labels, strict=True):
        for name in names:
            if name not in rows[0]:
                raise InputError(f"The sweep '{title}' has no column '{name}'. {suggest(name, rows[0])}")


def _spans_decades(name: str) -> bool:
    """Whether the named quantity varies over orders of magnitude, as a conductivity does, and so needs a log axis."""
    return quantity_named(name).spans_decades


def zeros_of(series: Sequence[Rows], x: str, name: str, words: list[str]) -> list[tuple[Array, Any]]:
    """Find the x at which the column `name` is exactly 0, in each plotted line of a parameter sweep.

    Returns those x and the line's colour for each line, so that the zeros can be marked on a logarithmic axis.
    """
    return [
        (
            _places(rows, x, words)[_numbers(rows, name) == 0],
            shade(index, len(series)).get("color", colour(index)),
        )
        for index, rows in enumerate(series)
    ]


def _places(rows: Rows, x: str, words: list[str]) -> Array:
    """Return the x coordinate at which each row of a parameter sweep's table is plotted.

    It is the row's number in column x or, if the axis shows the categories `words`, the index of its value there.
    """
    return np.array([words.index(row[x]) if row[x] in words else _number(row[x]) for row in rows])


def _usual_column(rows: Rows) -> str:
    """Return the name of the column of a parameter sweep's table that is plotted by default.

    It is the percolation threshold if the runs sought one. Otherwise it is the quantity that they were made to measure,
    such as the conductivity, or else the mean cluster size.
    """
    kind = _kind_of(rows)
    if kind is Kind.CRITICAL_RANGE:
        return next(name for name in ("shell_c", "scale_c", "d_c") if name in rows[0])
    if kind is Kind.CRITICAL_LOADING and (loading := usual_loading(rows)):
        return loading
    return leading_quantity(rows[0]) or "mean_cluster_size"


def _kind_of(rows: Rows) -> Kind | None:
    """Return the `Kind` of result, such as a critical range, of a parameter sweep's first successful run, or None."""
    row = next((row for row in rows if row["status"] == "ok"), None)
    if row is None:
        return None
    return Kind(row["kind"]) if row.get("kind") in list(Kind) else migrated_kind(row.get("method", ""), row)


def _distinct_numbers(rows: Rows, key: str) -> int:
    """How many different finite numbers one column of a sweep holds."""
    return len({value for value in _numbers(rows, key) if math.isfinite(value)})


def lines_of(tables: Sequence[tuple[list[str], Rows]], labels: Sequence[str], along: str) -> dict[str, Rows]:
    """Group the rows of parameter sweeps into the lines of a plot, and return each line's rows by its legend text.

    Within a line only the config key `along` varies: its rows belong to one sweep, and agree in all other swept keys.
    """
    series: dict[str, Rows] = {}
    for (keys, rows), title in zip(tables, labels, strict=True):
        for row in rows:
            parts = [f"{key.partition('.')[2]} = {row[key]}" for key in keys if key != along]
            if len(tables) > 1:
                parts.insert(0, title)
            series.setdefault(", ".join(parts), []).append(row)
    return series


def draw_series(
    axes: Axes, rows: Rows, x: str, name: str, words: list[str], index: int, count: int, factor: float = 1.0
) -> Any:
    """Draw one line of a sweep: the column `name` times `factor` against the column x, in the order of the rows.

    It is line number `index` of `count`, which sets its colour. `words` are the values along x if those are not all
    numbers. Returns the handle for the legend.
    """
    at = _places(rows, x, words)
    values = factor * _numbers(rows, name)
    error = factor * _numbers(rows, f"{name}_err")
    style = shade(index, count)
    if (_is_a_diagram(name, rows) or _spans_decades(name)) and not words:
        style |= {"linestyle": "-", "linewidth": 1.1}
    if words or _spans_decades(name) or np.isfinite(error).any():
        return draw(axes, at, values, error, index, sampled=True, **style)
    marker = "." if len(rows) < _FEW_POINTS or np.isnan(at + values).any() else ""
    line = draw(axes, at, values, None, index, sampled=False, marker=marker, **style)
    if np.isfinite(x_error := _numbers(rows, f"{x}_err")).any():
        axes.errorbar(
            at, values, xerr=np.nan_to_num(x_error), fmt="none", color=line.get_color(), elinewidth=0.6
        )
    return line


def _is_a_diagram(name: str, rows: Rows) -> bool:
    """Whether the named column of a parameter sweep holds the density or fraction at which each run percolates.

    Its plot against a swept parameter is then a phase diagram of connected and unconnected states.
    """
    return name in CRITICAL_LOADINGS and _kind_of(rows) is Kind.CRITICAL_LOADING


def _mark_failures(axes: Axes, series: Sequence[Rows], key: str, axis: Literal["x", "y"]) -> None:
    """Mark the failed points of a phase diagram with crosses, and say in the title which side is connected.

    The crosses stand beside `axis`, which shows the swept `key`. Its limits were fitted to the other points, and are
    widened to hold the crosses.
    """
    is_x = axis == "x"
    is_log = (axes.get_xscale() if is_x else axes.get_yscale()) == "log"
    title = "Connected above the line" if is_x else "Connected to the right"
    has_failures = False
    for index, rows in enumerate(series):
        at = _numbers([row for row in rows if row["status"] != "ok"], key)
        if not len(at := at[at > 0] if is_log else at[np.isfinite(at)]):
            continue
        style: dict[str, Any] = {"color": colour(index), "marker": "x", "s": 14, "linewidths": 0.7}
        style |= shade(index, len(series)) | {"clip_on": False}
        has_failures = True
        beside = np.full(len(at), _BESIDE_THE_AXIS)
        low, high = axes.get_xlim() if is_x else axes.get_ylim()
        margin = 0.0 if is_log else _BESIDE_THE_AXIS * (high - low)
        span = (min(low, at.min() - margin), max(high, at.max() + margin))
        if is_x:
            axes.scatter(at, beside, transform=axes.get_xaxis_transform(), **style)
            axes.set_xlim(span)
        else:
            axes.scatter(beside, at, transform=axes.get_yaxis_transform(), **style)
            axes.set_ylim(span)
    axes.set_title(f"{title}; ×: no answer" if has_failures else title)
