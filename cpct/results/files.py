"""The files of a result folder: write them, and read them back."""

import functools
import io
import json
import math
import tomllib
import zipfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
import tomli_w

from cpct.errors import InputError
from cpct.machine.atomic import Writer, locked, replace_files, same_file
from cpct.model.findings import FORMAT, Columns, Record
from cpct.numerics import Array
from cpct.results.csv_out import write_csv

SUMMARY, CONFIG, CURVES, ARCHIVE, PROFILE = (
    "summary.json",
    "run.toml",
    "curves.csv",
    "result.npz",
    "profile.csv",
)
SWEEP_TABLE = "sweep.csv"
ABOUT = "about"  # the entry of result.npz that holds the metadata and the layout, as JSON
_METADATA = ("density", "d", "dimension", "sampling", "jumps")
_CONFIG_TITLE = b"# Written by cpct: this config repeats the run.\n"
_PROFILE_COLUMNS = ("x", "rho", "rho_err")


def file_names(curves: Columns, tables: Collection[str], formats: Collection[str]) -> list[str]:
    """What a result with these parts writes; summary.json, which marks it as whole, comes last."""
    names = []
    if "csv" in formats:
        names += [CURVES] * bool(curves) + [PROFILE] * ("x" in curves) + [f"{name}.csv" for name in tables]
    if "npz" in formats:
        names.append(ARCHIVE)
    if curves:
        names += [f"curves.{suffix}" for suffix in ("png", "pdf", "svg") if suffix in formats]
    return [*names, CONFIG, SUMMARY]


def metadata(summary: Mapping[str, Any]) -> dict[str, Any]:
    return {key: summary.get(key) for key in _METADATA}


def write_curves(stream: IO[bytes], record: Record) -> None:
    columns = dict(record.curves)
    if "x" in columns:
        x = columns["x"]
        first, second = np.broadcast_arrays(x[:, None], x)
        columns = {"x1": first, "x2": second} | {k: v for k, v in columns.items() if v.ndim == 2}
    write_csv(stream, columns, metadata(record.summary))


def summary_text(summary: Mapping[str, Any]) -> str:
    return json.dumps(summary, indent=2, allow_nan=False) + "\n"


def _archive_name(table: str, column: str) -> str:
    return column if table == "clusters" else f"{table}_{column}"


def _write_archive(stream: IO[bytes], record: Record) -> None:
    layout = {"curves": list(record.curves), "tables": {k: list(v) for k, v in record.tables.items()}}
    arrays: dict[str, Any] = {**record.curves, **record._arrays}
    for table, columns in record.tables.items():
        arrays |= {_archive_name(table, column): values for column, values in columns.items()}
    arrays[ABOUT] = json.dumps(metadata(record.summary) | layout)
    np.savez(stream, **arrays)


def save_record(
    record: Record, directory: Path, figures: Mapping[str, Writer], inputs: Collection[Path]
) -> None:
    config = _CONFIG_TITLE + tomli_w.dumps(record._config).encode(errors="replace")
    profile = {name: record.curves[name] for name in _PROFILE_COLUMNS if name in record.curves}
    available: dict[str, Writer] = {
        CURVES: functools.partial(write_curves, record=record),
        PROFILE: functools.partial(write_csv, columns=profile),
        ARCHIVE: functools.partial(_write_archive, record=record),
        CONFIG: lambda stream: stream.write(config),
        SUMMARY: lambda stream: stream.write(summary_text(record.summary).encode()),
        **{f"{k}.csv": functools.partial(write_csv, columns=v) for k, v in record.tables.items()},
        **figures,
    }
    writers = {name: available[name] for name in record.summary["files"] if name in available}

    def outdated() -> list[str]:
        if (directory / CONFIG).is_file() and (directory / CONFIG).read_bytes() == config:
            others = [path for path in inputs if not same_file(path, directory / CONFIG)]
        else:
            others = list(inputs)
        check_destination(directory, writers, others)
        return [name for name in _own_files(directory) if not _is_input(directory / name, inputs)]

    replace_files(directory, writers, outdated)


def check_destination(directory: Path, names: Collection[str], inputs: Collection[Path]) -> None:
    """Refuse to overwrite an input, or a file that cpct did not write."""
    own = _own_files(directory)
    for name in names:
        path = directory / name
        if _is_input(path, inputs):
            raise InputError(f"{path} is an input of this run and would be overwritten. Choose another -o.")
        if path.exists() and name not in own and not (_lost_its_summary(directory) and path.is_file()):
            raise InputError(f"{path} exists and cpct did not write it. Move it away, or choose another -o.")


def _is_input(path: Path, inputs: Collection[Path]) -> bool:
    return any(same_file(path, source) for source in inputs)


def _own_files(directory: Path) -> list[str]:
    try:
        names = read_summary(directory)["files"]
        return [name for name in names if name == Path(name).name and (directory / name).is_file()]
    except (InputError, KeyError, TypeError):
        return []


def _lost_its_summary(directory: Path) -> bool:
    """Whether this is a result whose summary.json was deleted, as make does to a target."""
    config = directory / CONFIG
    return (
        not (directory / SUMMARY).exists()
        and config.is_file()
        and config.read_bytes().startswith(_CONFIG_TITLE)
    )


def read_summary(directory: Path) -> dict[str, Any]:
    path = directory / SUMMARY
    try:
        summary = json.loads(path.read_bytes())
        version = summary["format"]
    except OSError:
        raise InputError(
            f"{directory} holds no result: {SUMMARY} is missing. Name a result folder."
        ) from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged, or not cpct's. Run the config again.") from None
    if version != FORMAT:
        raise InputError(f"{path} has format {version}, and this cpct reads format {FORMAT}. Upgrade cpct.")
    return summary


def load_record(path: Path) -> Record:
    """The result in a folder, which may be named by any file in it."""
    directory = path.parent if path.is_file() else path
    with locked(directory, shared=True):
        summary = read_summary(directory)
        try:
            files = summary["files"]
            if path.is_file() and path.name not in files:
                raise InputError(f"{path} is not part of a result. Name a result folder.")
            config = tomllib.loads((directory / CONFIG).read_text(encoding="utf-8"))
            parts = _read_archive(directory / ARCHIVE) if ARCHIVE in files else _read_tables(directory, files)
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"The result in {directory} is damaged ({error}). Run it again.") from None
    return Record(parts[0], summary, parts[1], parts[2], config)


def _read_archive(path: Path) -> tuple[Columns, dict[str, Columns], Columns]:
    with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
        arrays = dict(archive)
    about = json.loads(str(arrays.pop(ABOUT)))
    curves = {name: arrays.pop(name) for name in about["curves"]}
    tables: dict[str, Columns] = {
        table: {column: arrays.pop(_archive_name(table, column)) for column in columns}
        for table, columns in about["tables"].items()
    }
    return curves, tables, arrays


def _read_tables(directory: Path, files: list[str]) -> tuple[Columns, dict[str, Columns], Columns]:
    tables = {Path(name).stem: _read_csv(directory / name) for name in files if name.endswith(".csv")}
    curves = tables.pop("curves", {})
    if "profile" in tables:
        side = math.isqrt(len(curves["x1"]))
        matrices = {k: v.reshape(side, side) for k, v in curves.items() if k not in ("x1", "x2")}
        curves = tables.pop("profile") | matrices
    return curves, dict(tables), {}


def _read_csv(path: Path) -> dict[str, Array]:
    header, _, body = path.read_text(encoding="utf-8").partition("\n")
    names = header.split(",")
    rows = (
        np.loadtxt(io.StringIO(body), delimiter=",", ndmin=2) if body.strip() else np.empty((0, len(names)))
    )
    return {k: v.astype(int) if k == "size" else v for k, v in zip(names, rows.T, strict=True)}
