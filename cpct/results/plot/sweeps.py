"""A sweep's scalars against its parameters."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from cpct.errors import InputError, suggest
from cpct.numerics import Array
from cpct.results.plot.style import Options, draw, finish, legend, panels, shade, styled, symbol

Rows = list[dict[str, str]]


def _read(path: Path) -> tuple[list[str], Rows]:
    """The swept keys, and the points that succeeded."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as stream:
            reader = csv.DictReader(stream)
            rows, names = [row for row in reader if row["status"] == "ok"], list(reader.fieldnames or ())
        keys = names[: names.index("status")]
    except (OSError, KeyError, ValueError, csv.Error):
        keys, rows = [], []
    if not rows or not keys:
        raise InputError(f"{path} holds no finished point of a sweep. Run `cpct sweep` first.")
    return keys, rows


def _numbers(rows: Rows, name: str) -> Array:
    def number(text: str | None) -> float:
        try:
            return float(text or "nan")
        except ValueError:
            return math.nan

    return np.array([number(row.get(name)) for row in rows])


def sweeps_figure(paths: Sequence[Path], labels: Sequence[str], options: Options) -> Figure:
    """One panel for each scalar, and one line for each combination of the keys that are not on the x axis."""
    series: dict[str, Rows] = {}
    tables = [_read(path) for path in paths]
    keys, first = tables[0]
    x = options.x or max(
        keys, key=lambda key: len({value for value in _numbers(first, key) if math.isfinite(value)})
    )
    names = options.quantities or ("d_c" if "d_c" in first[0] else "mean_cluster_size",)
    for (keys, rows), label in zip(tables, labels, strict=True):
        for name in (x, *names):
            if name not in rows[0]:
                raise InputError(f"The sweep '{label}' has no column '{name}'. {suggest(name, rows[0])}")
        for row in rows:
            others = [f"{key.partition('.')[2]} = {row[key]}" for key in keys if key != x]
            series.setdefault(", ".join([label] * (len(paths) > 1) + others), []).append(row)
    words = list(
        dict.fromkeys(row[x] for _, rows in tables for row in rows if np.isnan(_numbers([row], x)[0]))
    )
    with styled():
        figure, grid = panels(len(names))
        for axes, name in zip(grid, names, strict=True):
            handles = []
            for index, rows in enumerate(series.values()):
                at = np.array([words.index(row[x]) if row[x] in words else float(row[x]) for row in rows])
                order, error = np.argsort(at), _numbers(rows, f"{name}_err")
                sampled = bool(np.isfinite(error).any() or words)
                style = shade(index, len(series)) | ({} if sampled else {"marker": "." * (len(rows) < 15)})
                values = _numbers(rows, name)[order]
                handles.append(
                    draw(axes, at[order], values, error[order] if sampled else None, index, sampled, **style)
                )
            finish(axes, symbol(name), options)
        legend(grid[-1], handles, list(series))
        grid[-1].set_xlabel(symbol(x))
        if words:
            grid[-1].set_xticks(range(len(words)), [symbol(word) for word in words])
    return figure
