"""The tables of sweeps as a figure needs them: read from sweep.csv, in shared units, and grouped into lines."""

import csv
import json
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cpct.drawing.style import shared_dimension
from cpct.errors import InputError, suggest
from cpct.model.units import converted, size_in
from cpct.numerics import Array
from cpct.observables import quantity_named
from cpct.results.sweep_files import UNITS, in_words, units_in_a_cell

Rows = list[dict[str, str]]  # of sweep.csv: for each point, the text of its cells by their columns
Table = tuple[list[str], Rows]  # the swept keys, and the rows


def read_tables(paths: Sequence[Path]) -> list[Table]:
    """Read the sweep.csv of several sweeps, with each column converted to the first unit that any has for it."""
    tables = [_read_rows(path) for path in paths]
    first_units: dict[str, str] = {}
    for row in (row for _, rows in tables for row in rows):
        units = units_in_a_cell(row.get(UNITS))
        for name, unit in units.items():
            first = first_units.setdefault(name, unit)
            if unit != first and (size := size_in(unit, first)):
                row[name] = repr(converted(number_in(row.get(name)), size))
                units[name] = first
                row[UNITS] = json.dumps(units)
    return tables


def unit_of(tables: Sequence[Table], name: str) -> str:
    """The unit that a column has in all finished points of these sweeps; empty if they share none."""
    cells = {row.get(UNITS) for _, rows in tables for row in rows if not math.isnan(number_in(row.get(name)))}
    units = {units_in_a_cell(cell).get(name, "") for cell in cells}
    return units.pop() if len(units) == 1 else ""


def _read_rows(path: Path) -> Table:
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


def number_in(text: str | None) -> float:
    """The number in a cell of sweep.csv; nan if the cell is empty or holds a word."""
    try:
        return float(text or "nan")
    except ValueError:
        return math.nan


def numbers_in(rows: Rows, name: str) -> Array:
    """One column of a sweep's rows as an array, with nan where a row has no number."""
    return np.array([number_in(row.get(name)) for row in rows])


def dimension_of(tables: Sequence[Table]) -> int:
    """Return the spatial dimension that all runs of the parameter sweeps share, or else 3, for wording axis labels."""
    return shared_dimension(row.get("dimension") for _, rows in tables for row in rows)


def in_order(rows: Rows, key: str) -> Rows:
    """The rows of a sweep, sorted by the numbers in one column. Rows with words there come last, in their order."""
    return [rows[index] for index in np.argsort(numbers_in(rows, key), kind="stable")]


def check_columns(tables: Sequence[Table], labels: Sequence[str], names: Sequence[str]) -> None:
    """Raise `InputError` if any of the sweeps lacks one of the named columns."""
    for (_, rows), title in zip(tables, labels, strict=True):
        for name in names:
            if name not in rows[0]:
                raise InputError(f"The sweep '{title}' has no column '{name}'. {suggest(name, rows[0])}")


def lines_of(tables: Sequence[Table], labels: Sequence[str], along: str) -> dict[str, Rows]:
    """Group the rows of parameter sweeps into the lines of a plot, and return each line's rows by its legend text.

    Within a line only the config key `along` varies: its rows belong to one sweep, and agree in all other swept keys.
    """
    series: dict[str, Rows] = {}
    for (keys, rows), title in zip(tables, labels, strict=True):
        for row in rows:
            parts = [f"{key.partition('.')[2]} = {_swept_value(row, key)}" for key in keys if key != along]
            if len(tables) > 1:
                parts.insert(0, title)
            series.setdefault(", ".join(parts), []).append(row)
    return series


def _swept_value(row: dict[str, str], key: str) -> str:
    """The value of a swept key in a row as a legend gives it: with its unit, or in per cent, if it has either."""
    unit = units_in_a_cell(row.get(UNITS)).get(key, "")
    number = number_in(row[key])
    has_a_unit = unit or quantity_named(key).shown_in
    return in_words(key, unit, number) if has_a_unit and not math.isnan(number) else row[key]
