"""What each file of a result holds: how it is written, and how it is read back."""

import csv
import functools
import io
import json
import math
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
import tomli_w

from cpct.errors import Remark
from cpct.machine.atomic import Writer
from cpct.model.contents import Contents, Kind
from cpct.model.findings import Columns
from cpct.numerics import Array
from cpct.observables import units_in
from cpct.results.csv_out import write_csv
from cpct.results.tiff import is_a_stack, write_stack
from cpct.results.xyz import write_xyz

FORMAT = 1  # the version of the layout of a result's files, which summary.json states
SUMMARY = "summary.json"
CONFIG = "run.toml"
CURVES = "curves.csv"
PROFILE = "profile.csv"
ARCHIVE = "result.npz"
FRAME = "clusters.xyz"
CALIBRATED = "calibrated.toml"  # of a fit with a model; result.npz keeps its text under this name
SWEEP_TABLE = "sweep.csv"
FIT_TABLE = "fit"  # the table that holds the rows of a fit
FIGURE_FORMATS = ("png", "pdf", "svg")
ABOUT = "about"  # the entry of result.npz that holds the metadata and the layout, as JSON
CONFIG_TITLE = b"# Written by cpct: this config repeats the run.\n"
_METADATA = ("density", "d", "dimension", "sampling", "jumps")
# The tables of the output format "network", which are written even without "csv".
_NETWORK = ("links", "units")
# The columns that are read back as integers.
_COUNTS = (
    *("size", "frame", "largest_cluster", "wraps", "links", "wrapping_dimension"),
    *("unit", "cluster", "source", "target", "na", "nb", "nc", "source_atom", "target_atom", "linked"),
    *("window", "lag"),
)
_PROFILE_COLUMNS = ("x", "rho", "rho_err")

Tables = Mapping[str, Columns]


def file_names(
    kind: Kind, tables: Collection[str], formats: Collection[str], arrays: Collection[str] = ()
) -> list[str]:
    """The names of the files that a result writes, given its kind, its tables, the output formats and its arrays.

    They are in the order of writing. summary.json comes last, since it marks the result as whole.
    """
    names = []
    if "csv" in formats and not kind.is_a_threshold:
        names += [CURVES, PROFILE] if kind is Kind.FIELD else [CURVES]
    names += [f"{name}.csv" for name in tables if "csv" in formats or name in _NETWORK]
    if "npz" in formats:
        names.append(ARCHIVE)
    if "xyz" in formats and kind.has_frames:
        names.append(FRAME)
    names += filter(is_a_stack, arrays)
    if not kind.is_a_threshold:
        names += [f"curves.{suffix}" for suffix in FIGURE_FORMATS if suffix in formats]
    return [*names, CONFIG, SUMMARY]


def writers(result: Contents, config: Mapping[str, Any]) -> dict[str, Writer]:
    """The functions that write the files of a result, other than its figures, by the name of each file.

    `config` is the content of its run.toml. The caller picks the files that the result's kind and formats call for.
    """
    profile = {name: result.curves[name] for name in _PROFILE_COLUMNS if name in result.curves}
    stacks = {name: values for name, values in result._arrays.items() if is_a_stack(name)}
    arrays = {name: values for name, values in result._arrays.items() if name not in stacks}
    return {
        CURVES: lambda stream: write_curves(stream, result),
        PROFILE: lambda stream: write_table(stream, profile, result.summary),
        ARCHIVE: lambda stream: _write_archive(stream, result.curves, result.summary, result.tables, arrays),
        # A result that was loaded from CSV alone has lost its frame.
        **({FRAME: lambda stream: write_xyz(stream, arrays)} if "frame_positions" in arrays else {}),
        **(
            {CALIBRATED: lambda stream: stream.write(str(arrays[CALIBRATED]).encode())}
            if CALIBRATED in arrays
            else {}
        ),
        **{
            name: functools.partial(write_stack, values=values, summary=result.summary)
            for name, values in stacks.items()
        },
        CONFIG: lambda stream: stream.write(config_text(config)),
        SUMMARY: lambda stream: stream.write(summary_text(result.summary).encode()),
        **{
            f"{name}.csv": functools.partial(write_table, columns=table, summary=result.summary)
            for name, table in result.tables.items()
        },
    }


def remark_entries(warnings: Collection[Remark], notes: Collection[Remark]) -> dict[str, list[str]]:
    """Return the entries of summary.json for a run's warnings and notes: lists of their texts, and of their codes.

    A code is the short, fixed name of a kind of message, such as "unused-key".
    """
    return {
        "warnings": [str(warning) for warning in warnings],
        "warning_codes": [warning.code for warning in warnings],
        "notes": [str(note) for note in notes],
        "note_codes": [note.code for note in notes],
    }


def summary_text(summary: Mapping[str, Any]) -> str:
    """The text of summary.json. Raises `ValueError` for a nan or an infinity, which JSON does not have."""
    return json.dumps(summary, indent=2, allow_nan=False) + "\n"


def config_text(config: Mapping[str, Any]) -> bytes:
    """The bytes of run.toml: the comment that marks the file as cpct's, and then the config."""
    return CONFIG_TITLE + tomli_w.dumps(config).encode(errors="replace")


def write_curves(stream: IO[bytes], result: Contents) -> None:
    """Write a result's curves to a stream as CSV, with a row for each distance r.

    For a fluid in an external field, there is a row for each pair of positions (x1, x2).
    """
    curves = result.curves
    if result.kind is Kind.FIELD:
        first, second = np.broadcast_arrays(curves["x"][:, None], curves["x"])
        matrices = {name: values for name, values in curves.items() if values.ndim == 2}
        curves = {"x1": first, "x2": second} | matrices
    write_csv(stream, curves, _metadata(result.summary, curves))


def write_table(stream: IO[bytes], columns: Columns, summary: Mapping[str, Any]) -> None:
    """Write a table of the result with this summary as CSV, with a line on the units of its columns if any has one."""
    write_csv(stream, columns, {"units": units_in(summary, columns) or None})


def _metadata(summary: Mapping[str, Any], curves: Columns) -> dict[str, Any]:
    """Pick the density, link range, dimension, sampling and jumps of the curves from a result's summary.

    curves.csv and result.npz repeat them, with any units of them and of the curves, so that each can be read alone.
    """
    units = units_in(summary, [*curves, *_METADATA])
    return {key: summary.get(key) for key in _METADATA} | ({"units": units} if units else {})


def _archive_name(table: str, column: str) -> str:
    """Return the name under which result.npz stores a column of one of a result's tables.

    It is "<table>_<column>", or just the column's name for the table "clusters".
    """
    return column if table == "clusters" else f"{table}_{column}"


def _write_archive(
    stream: IO[bytes], curves: Columns, summary: Mapping[str, Any], tables: Tables, arrays: Columns
) -> None:
    """Write result.npz: the curves, the columns of the tables and the further arrays, such as the last frame.

    Its entry `ABOUT` holds the metadata, and says which arrays are curves and which belong to each table.
    """
    entries: dict[str, Any] = {**curves, **arrays}
    for table, columns in tables.items():
        entries |= {_archive_name(table, column): values for column, values in columns.items()}
    layout = {"curves": list(curves), "tables": {name: list(table) for name, table in tables.items()}}
    entries[ABOUT] = json.dumps(_metadata(summary, curves) | layout)
    np.savez(stream, **entries)


def read_config(directory: Path) -> dict[str, Any]:
    """Read the run.toml in a result's folder."""
    return tomllib.loads((directory / CONFIG).read_text(encoding="utf-8"))


def read_numbers(directory: Path, names: list[str]) -> tuple[Columns, Tables, Columns]:
    """Read the curves, the tables and the further arrays of a result from its folder.

    `names` are the result's files. result.npz is read if it is among them. Otherwise the CSV files are, which hold no
    further arrays.
    """
    if ARCHIVE in names:
        return _read_archive(directory / ARCHIVE)
    tables = {
        Path(name).stem: parse_csv((directory / name).read_text(encoding="utf-8"))
        for name in names
        if name.endswith(".csv")
    }
    curves = tables.pop("curves", {})
    if PROFILE in names:
        side = math.isqrt(len(curves["x1"]))
        del curves["x1"], curves["x2"]
        curves = tables.pop("profile") | {name: column.reshape(side, side) for name, column in curves.items()}
    return curves, tables, {}


def _read_archive(path: Path) -> tuple[Columns, Tables, Columns]:
    """Read result.npz, and sort its entries into the curves, the tables and the further arrays."""
    with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
        arrays = dict(archive)
    about = json.loads(str(arrays.pop(ABOUT)))
    curves = {name: arrays.pop(name) for name in about["curves"]}
    tables = {
        table: {column: arrays.pop(_archive_name(table, column)) for column in columns}
        for table, columns in about["tables"].items()
    }
    return curves, tables, arrays


def parse_csv(text: str) -> dict[str, Array]:
    """Parse the text of a CSV that cpct wrote into its columns, by name. Counts and indices become integers."""
    header, _, body = text.partition("\n")
    names = next(csv.reader([header]))
    rows = np.empty((0, len(names)))
    if any(line and line[0] != "#" for line in body.splitlines()):
        rows = np.loadtxt(io.StringIO(body), delimiter=",", ndmin=2)
    columns = dict(zip(names, rows.T, strict=True))
    return {name: column.astype(int) if name in _COUNTS else column for name, column in columns.items()}
