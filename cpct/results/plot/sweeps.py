"""A sweep's scalars against its parameters."""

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

Rows = list[dict[str, str]]
ZEROS = "▼: exactly 0"
_NO_VALUE = (None, "", "nan")  # in a cell
_BESIDE_THE_AXIS = 0.04  # where a cross stands, as a share of the panel
_FEW_POINTS = 15  # so few are marked on their line


def read_rows(path: Path) -> tuple[list[str], Rows]:
    """The swept keys, and the points that have run. One that failed has no numbers, and so breaks its line."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as stream:
            reader = csv.DictReader(stream)
            rows, names = [row for row in reader if row["status"] != "pending"], list(reader.fieldnames or ())
        keys = names[: names.index("status")]
    except (OSError, KeyError, ValueError, csv.Error):
        keys, rows = [], []
    if not keys or not any(row["status"] == "ok" for row in rows):
        raise InputError(f"{path} holds no finished point of a sweep. Run `cpct sweep` first.")
    return keys, rows


def _number(text: str | None) -> float:
    try:
        return float(text or "nan")
    except ValueError:
        return math.nan


def _numbers(rows: Rows, name: str) -> Array:
    return np.array([_number(row.get(name)) for row in rows])


def sweeps_figure(paths: Sequence[Path], labels: Sequence[str], options: Options) -> Figure:
    """One panel for each scalar. A line follows one swept key, and there is one for each combination of the others."""
    tables = [read_rows(path) for path in paths]
    keys, first = tables[0]
    richest = max(keys, key=lambda key: _distinct_numbers(first, key))
    x, names = options.x or richest, options.quantities or (_usual(first),)
    check_columns(tables, labels, (x, *names))
    # With a result along x, the lines follow the key on the other axis, as in a phase diagram.
    along = next((name for name in (x, *names) if name in keys), richest)
    series, words, dimension = lines_of(tables, labels, along), _words(tables, x), dimension_of(tables)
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
    """If some values along x are no numbers, as kinds of potential are, all stand at 0, 1, 2, … in this order.

    A point that has no value there, because it failed or its result is unknown, has no place.
    """
    values = dict.fromkeys(row[x] for _, rows in tables for row in rows if row[x] not in _NO_VALUE)
    return list(values) if any(math.isnan(_number(value)) for value in values) else []


def dimension_of(tables: Sequence[tuple[list[str], Rows]]) -> int:
    return shared_dimension(row.get("dimension") for _, rows in tables for row in rows)


def in_order(rows: Rows, key: str) -> Rows:
    """By the numbers of this column; words keep their order."""
    return [rows[index] for index in np.argsort(_numbers(rows, key), kind="stable")]


def check_columns(
    tables: Sequence[tuple[list[str], Rows]], labels: Sequence[str], names: Sequence[str]
) -> None:
    for (_, rows), title in zip(tables, labels, strict=True):
        for name in names:
            if name not in rows[0]:
                raise InputError(f"The sweep '{title}' has no column '{name}'. {suggest(name, rows[0])}")


def _spans_decades(name: str) -> bool:
    return quantity_named(name).spans_decades


def zeros_of(series: Sequence[Rows], x: str, name: str, words: list[str]) -> list[tuple[Array, Any]]:
    """For each line, where it is exactly 0, and its colour."""
    return [
        (
            _places(rows, x, words)[_numbers(rows, name) == 0],
            shade(index, len(series)).get("color", colour(index)),
        )
        for index, rows in enumerate(series)
    ]


def _places(rows: Rows, x: str, words: list[str]) -> Array:
    return np.array([words.index(row[x]) if row[x] in words else _number(row[x]) for row in rows])


def _usual(rows: Rows) -> str:
    """The column that is drawn unless others are asked for: the threshold, the quantity that leads, or else S."""
    if _kind_of(rows) is Kind.CRITICAL_RANGE:
        return next(name for name in ("shell_c", "scale_c", "d_c") if name in rows[0])
    return usual_loading(rows) or leading_quantity(rows[0]) or "mean_cluster_size"


def _kind_of(rows: Rows) -> Kind | None:
    """The kind of the first finished point's result; None if no point has finished."""
    row = next((row for row in rows if row["status"] == "ok"), None)
    if row is None:
        return None
    return Kind(row["kind"]) if row.get("kind") in list(Kind) else migrated_kind(row.get("method", ""), row)


def _distinct_numbers(rows: Rows, key: str) -> int:
    return len({value for value in _numbers(rows, key) if math.isfinite(value)})


def lines_of(tables: Sequence[tuple[list[str], Rows]], labels: Sequence[str], along: str) -> dict[str, Rows]:
    """The rows of each line along this key, by its entry in the legend."""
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
    """The rows are joined in their order, with their values times the factor."""
    at, values, error = (
        _places(rows, x, words),
        factor * _numbers(rows, name),
        factor * _numbers(rows, f"{name}_err"),
    )
    style = shade(index, count)
    if (_is_a_diagram(name, rows) or _spans_decades(name)) and not words:
        style |= {"linestyle": "-", "linewidth": 1.1}
    if words or _spans_decades(name) or np.isfinite(error).any():
        return draw(axes, at, values, error, index, sampled=True, **style)
    marker = "." if len(rows) < _FEW_POINTS or np.isnan(at + values).any() else ""
    line = draw(axes, at, values, None, index, sampled=False, marker=marker, **style)
    if np.isfinite(across := _numbers(rows, f"{x}_err")).any():
        axes.errorbar(
            at, values, xerr=np.nan_to_num(across), fmt="none", color=line.get_color(), elinewidth=0.6
        )
    return line


def _is_a_diagram(name: str, rows: Rows) -> bool:
    """Whether this column is the critical loading of a sweep of thresholds, which then draws a phase diagram."""
    return name in CRITICAL_LOADINGS and _kind_of(rows) is Kind.CRITICAL_LOADING


def _mark_failures(axes: Axes, series: Sequence[Rows], key: str, axis: Literal["x", "y"]) -> None:
    """Points without an answer get a cross beside the axis of this key, which has been fitted to the others."""
    is_x = axis == "x"
    is_log = (axes.get_xscale() if is_x else axes.get_yscale()) == "log"
    title, has_failures = "Connected above the line" if is_x else "Connected to the right", False
    for index, rows in enumerate(series):
        at = _numbers([row for row in rows if row["status"] != "ok"], key)
        if not len(at := at[at > 0] if is_log else at[np.isfinite(at)]):
            continue
        style: dict[str, Any] = {"color": colour(index), "marker": "x", "s": 14, "linewidths": 0.7}
        style |= shade(index, len(series)) | {"clip_on": False}
        beside, has_failures = np.full(len(at), _BESIDE_THE_AXIS), True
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
