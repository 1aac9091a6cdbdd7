"""Figures of sweeps: the columns of sweep.csv against the swept keys."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cpct.drawing.scales import finish, mark_zeros
from cpct.drawing.style import Options, colour, draw, legend, literal, panels, shade, styled
from cpct.model.contents import Kind, migrated_kind
from cpct.model.loading import CRITICAL_LOADINGS, usual_loading
from cpct.model.units import size_in
from cpct.numerics import Array
from cpct.observables import leading_quantity, quantity_named
from cpct.results.plot.labels import label, symbol
from cpct.results.plot.sweep_tables import (
    Rows,
    Table,
    check_columns,
    dimension_of,
    in_order,
    lines_of,
    number_in,
    numbers_in,
    read_tables,
    unit_of,
)
from cpct.results.sweep_files import ALSO_SHOWN, OF_IMAGES, read_target

ZEROS = "▼: exactly 0"
_NO_VALUE = (None, "", "nan")  # what a cell without a value may hold
_BESIDE_THE_AXIS = 0.04  # how far from the axis the cross of a failed point stands, as a share of the panel
_FEW_POINTS = 15  # with fewer points than this, each gets a dot on its line
_FILM = ("transmittance", "sheet_resistance")  # along x and y of the usual plot of transparent films
_TITLE_WIDTH = 44  # the characters of a title that fit above a panel
_TARGET_LINE: dict[str, Any] = {"color": "dimgrey", "linestyle": ":", "linewidth": 0.8, "zorder": 1}
_TARGET_SYMBOL: dict[str, Any] = {
    "fmt": "*",
    "ms": 7,
    "mew": 0,
    "color": "black",
    "elinewidth": 0.8,
    "zorder": 4,
}


def sweeps_figure(paths: Sequence[Path], labels: Sequence[str], options: Options) -> Figure:
    """Plot the results of parameter sweeps from their sweep.csv, with a panel for each column that is asked for.

    A line follows one swept key, and there is a line for each combination of the other keys. By default the x axis
    shows the key that has the most distinct numbers, and films get a second panel, of the sheet resistance against the
    transmittance. The answer to a sweep's target is marked. Returns the figure.
    """
    tables = read_tables(paths)
    targets = [target for path in paths if (target := read_target(path.parent))]
    keys, first = tables[0]
    most_varied = max(keys, key=lambda key: _distinct_numbers(first, key))
    x = options.x or most_varied
    names = options.quantities or _usual_columns(tables, [target["quantity"] for target in targets], x)
    check_columns(tables, labels, (x, *names))
    # With a result along x, the lines follow the key on the other axis, as in a phase diagram.
    along = next((name for name in (x, *names) if name in keys), most_varied)
    series = lines_of(tables, labels, along)
    lines = [in_order(rows, along) for rows in series.values()]
    with styled():
        if options.x or options.quantities or not all(_is_a_film(rows) for _, rows in tables):
            figure, grid = panels(len(names))
            handles = _draw_panels(grid, tables, lines, x, names, options)
            shown = [(x, name) for name in names]
        else:
            figure, grid = panels(len(names) + 1, columns=len(names) + 1, share_x=False)
            handles = _draw_panels(grid[-1:], tables, lines, _FILM[0], _FILM[1:], Options())
            for axes, name in zip(grid, names, strict=False):
                _draw_panels([axes], tables, lines, x, [name], options)
            shown = [*((x, name) for name in names), _FILM]
        legend(grid[-1], handles, list(series))
        for axes, columns in zip(grid, shown, strict=True):
            for target in () if axes.texts else targets:
                mark_target(axes, target, {name: unit_of(tables, name) for name in columns})
        if len(paths) == 1 and targets:
            _add_to_the_title(grid[0], targets[0])
    return figure


def _draw_panels(
    grid: Sequence[Axes],
    tables: Sequence[Table],
    lines: Sequence[Rows],
    x: str,
    names: Sequence[str],
    options: Options,
) -> list[Any]:
    """Draw each named column against the column x, in panels that share that axis. Returns the handles of the lines."""
    first = tables[0][1]
    words = _words(tables, x)
    is_of_images = _kind_of(first) is Kind.IMAGE
    dimension = 3 if is_of_images else dimension_of(tables)  # a slice has no sheet conductance
    for axes, name in zip(grid, names, strict=True):
        handles = [
            draw_series(axes, rows, x, name, words, index, len(lines)) for index, rows in enumerate(lines)
        ]
    for axes, name in zip(grid, names, strict=True):
        # If a quantity that spans decades is 0 everywhere, a linear axis shows those zeros.
        is_logarithmic = _spans_decades(name) and any((numbers_in(rows, name) > 0).any() for rows in lines)
        finish(
            axes,
            options.log_x and not words,
            options.log_y or is_logarithmic,
            "no point of the sweep has a number for this",
        )
        if is_logarithmic and mark_zeros(axes, zeros_of(lines, x, name, words)):
            axes.set_title(ZEROS)
        label(axes.yaxis, name, dimension, unit_of(tables, name))
        if is_of_images and name == "volume_fraction":
            axes.set_ylabel("share of the phase (%)")
    if not words and not grid[0].texts:
        if _is_a_diagram(names[0], first):
            _mark_failures(grid[0], lines, x, "x")
        elif _is_a_diagram(x, first):
            _mark_failures(grid[0], lines, names[0], "y")
    label(grid[-1].xaxis, x, dimension, unit_of(tables, x))
    if words:
        grid[-1].set_xticks(range(len(words)), [symbol(word) for word in words])
    return handles


def mark_target(axes: Axes, target: dict[str, Any], units: dict[str, str], factor: float = 1.0) -> None:
    """Mark the answer to a sweep's target in a finished panel, whose limits stay as they are.

    `units` has the columns along x and y, each with its unit, and `factor` is that by which y was multiplied. An axis
    of the quantity gets a dotted line at the wanted value, and one of the varied key gets one at the answer.
    """
    known = {
        target["quantity"]: (target["wanted"], None, target["wanted_unit"]),
        target["key"]: (target["value"], target["err"], target["unit"]),
    }
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    places = []
    errors = []
    for (name, unit), line, scale in zip(
        units.items(), (axes.axvline, axes.axhline), (1.0, factor), strict=False
    ):
        number, error, own_unit = known.get(name, (None, None, ""))
        if number is not None:
            size = scale * ((unit and own_unit and size_in(own_unit, unit)) or 1.0)
            line(size * number, **_TARGET_LINE)
            places.append(size * number)
            errors.append(error and size * error)
    if len(places) == 2:
        axes.errorbar(places[0], places[1], xerr=errors[0], yerr=errors[1], **_TARGET_SYMBOL)
    axes.set(**limits)


def _add_to_the_title(axes: Axes, target: dict[str, Any]) -> None:
    """Put the answer to a sweep's target above the title that a panel has."""
    words = target["message"] if target["reached"] else f"The target for {target['quantity']} is not reached"
    lines = [*textwrap.wrap(literal(words).replace(" ± ", "\xa0±\xa0"), _TITLE_WIDTH), axes.get_title("left")]
    axes.set_title("\n".join(filter(None, lines)))


def _words(tables: Sequence[Table], x: str) -> list[str]:
    """List the categories along the x axis of a plot of parameter sweeps; empty if column x holds only numbers.

    They are the distinct values of that column, such as kinds of potential, and stand at 0, 1, 2, … in this order. A
    run that has no value in the column, because it failed or its result is unknown, adds none.
    """
    values = dict.fromkeys(row[x] for _, rows in tables for row in rows if row[x] not in _NO_VALUE)
    return list(values) if any(math.isnan(number_in(value)) for value in values) else []


def _spans_decades(name: str) -> bool:
    """Whether the named quantity varies over orders of magnitude, as a conductivity does, and so needs a log axis."""
    return quantity_named(name).spans_decades


def zeros_of(series: Sequence[Rows], x: str, name: str, words: list[str]) -> list[tuple[Array, Any]]:
    """Find the x at which the column `name` is exactly 0, in each plotted line of a parameter sweep.

    Returns those x and the line's colour for each line, so that the zeros can be marked on a logarithmic axis.
    """
    return [
        (
            _places(rows, x, words)[numbers_in(rows, name) == 0],
            shade(index, len(series)).get("color", colour(index)),
        )
        for index, rows in enumerate(series)
    ]


def _places(rows: Rows, x: str, words: list[str]) -> Array:
    """Return the x coordinate at which each row of a parameter sweep's table is plotted.

    It is the row's number in column x or, if the axis shows the categories `words`, the index of its value there.
    """
    return np.array([words.index(row[x]) if row[x] in words else number_in(row[x]) for row in rows])


def _usual_columns(tables: Sequence[Table], sought: Sequence[str], x: str) -> tuple[str, ...]:
    """The columns that are plotted against `x` by default. The quantity that a target has `sought` comes first."""

    def shared(names: Sequence[str]) -> list[str]:
        return [name for name in names if name != x and all(name in rows[0] for _, rows in tables)]

    main = shared(sought)[:1] or [_usual_column(tables[0][1])]
    of_images = OF_IMAGES if _kind_of(tables[0][1]) is Kind.IMAGE else ()
    return tuple(dict.fromkeys([*main, *shared([*ALSO_SHOWN, *of_images])]))


def _usual_column(rows: Rows) -> str:
    """Return the name of the column of a parameter sweep's table that is plotted by default.

    It is the percolation threshold if the runs sought one. Otherwise it is the quantity that they were made to measure,
    such as the conductivity or a film's sheet resistance, or else the mean cluster size.
    """
    kind = _kind_of(rows)
    if kind is Kind.CRITICAL_RANGE:
        return next(name for name in ("shell_c", "scale_c", "d_c") if name in rows[0])
    if kind is Kind.CRITICAL_TEMPERATURE:
        return "temperature_c"
    if kind is Kind.CRITICAL_LOADING and (loading := usual_loading(rows)):
        return loading
    if _is_a_film(rows):
        return _FILM[1]
    return leading_quantity(rows[0]) or (OF_IMAGES[0] if kind is Kind.IMAGE else "mean_cluster_size")


def _is_a_film(rows: Rows) -> bool:
    """Whether some point of a sweep has both a transmittance and a sheet resistance."""
    return bool(np.isfinite(sum(numbers_in(rows, name) for name in _FILM)).any())


def _kind_of(rows: Rows) -> Kind | None:
    """Return the `Kind` of result, such as a critical range, of a parameter sweep's first successful run, or None."""
    row = next((row for row in rows if row["status"] == "ok"), None)
    if row is None:
        return None
    return Kind(row["kind"]) if row.get("kind") in list(Kind) else migrated_kind(row.get("method", ""), row)


def _distinct_numbers(rows: Rows, key: str) -> int:
    """How many different finite numbers one column of a sweep holds."""
    return len({value for value in numbers_in(rows, key) if math.isfinite(value)})


def draw_series(
    axes: Axes, rows: Rows, x: str, name: str, words: list[str], index: int, count: int, factor: float = 1.0
) -> Any:
    """Draw one line of a sweep: the column `name` times `factor` against the column x, in the order of the rows.

    It is line number `index` of `count`, which sets its colour. `words` are the values along x if those are not all
    numbers. Returns the handle for the legend.
    """
    at = _places(rows, x, words)
    values = factor * numbers_in(rows, name)
    error = factor * numbers_in(rows, f"{name}_err")
    style = shade(index, count)
    if (_is_a_diagram(name, rows) or _spans_decades(name)) and not words:
        style |= {"linestyle": "-", "linewidth": 1.1}
    if words or _spans_decades(name) or np.isfinite(error).any():
        line = draw(axes, at, values, error, index, sampled=True, **style)
    else:
        marker = "." if len(rows) < _FEW_POINTS or np.isnan(at + values).any() else ""
        line = draw(axes, at, values, None, index, sampled=False, marker=marker, **style)
    if np.isfinite(x_error := numbers_in(rows, f"{x}_err")).any():
        ink = style.get("color", colour(index))
        axes.errorbar(at, values, xerr=np.nan_to_num(x_error), fmt="none", color=ink, elinewidth=0.6)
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
        at = numbers_in([row for row in rows if row["status"] != "ok"], key)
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
