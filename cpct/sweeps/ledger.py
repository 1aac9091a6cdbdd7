"""What the output folder says of each point, and the table that collects them."""

import contextlib
import csv
import io
import json
from pathlib import Path
from typing import IO, Any

from cpct.errors import InputError
from cpct.machine.atomic import write_file
from cpct.machine.locks import locked
from cpct.results.files import SWEEP_TABLE
from cpct.results.folder import read_summary
from cpct.sweeps.points import Point, Sweep

# For each status but "ok", the folder of the notes that say why a point has it.
_CAUSES = {"failed": ".failed", "pending": ".pending"}
_LEFT_OUT = ("format", "version", "fingerprint", "sampling")
_REMARKS = (
    "warnings",
    "notes",
)  # lists that a finished point's row has for the screen, and the table has not


def finished(sweep: Sweep, point: Point) -> dict[str, Any] | None:
    """The summary of the point's result, if that is whole and up to date."""
    folder = sweep.directory / point.name
    with contextlib.suppress(InputError):
        summary = read_summary(folder)
        current = summary.get("fingerprint") == point.fingerprint and not summary.get("partial")
        if current and all((folder / name).exists() for name in summary["files"]):
            return summary
    return None


def _cause_path(sweep: Sweep, point: Point, status: str) -> Path:
    return sweep.directory / _CAUSES[status] / point.fingerprint


def record_cause(sweep: Sweep, point: Point, status: str, message: str) -> None:
    """Note why the point has "failed" or is "pending", unless a cause is known already."""
    if not any(_cause_path(sweep, point, known).exists() for known in _CAUSES):
        write_file(
            _cause_path(sweep, point, status), lambda stream: stream.write(message.encode(errors="replace"))
        )


def forget_causes(sweep: Sweep, indices: list[int]) -> None:
    """These points are about to be tried again."""
    for status, folder in _CAUSES.items():
        if (sweep.directory / folder).exists():
            for index in indices:
                _cause_path(sweep, sweep.point(index), status).unlink(missing_ok=True)


def _row(sweep: Sweep, point: Point) -> dict[str, Any]:
    if summary := finished(sweep, point):
        scalars = {
            key: value
            for key, value in summary.items()
            if key not in _LEFT_OUT and not isinstance(value, list | dict)
        }
        message = " ".join(summary["warnings"])
        remarks = {key: summary.get(key, []) for key in _REMARKS}
        return {
            **point.values,
            "status": "ok",
            "message": message,
            **scalars,
            "folder": point.name,
            **remarks,
        }
    for status in _CAUSES:
        with contextlib.suppress(FileNotFoundError):
            message = _cause_path(sweep, point, status).read_text(encoding="utf-8")
            return {**point.values, "status": status, "message": message}
    return {**point.values, "status": "pending", "message": "This point has not been run yet."}


def check_table(sweep: Sweep) -> None:
    """Refuse to overwrite a sweep.csv that is not one of cpct's."""
    path = sweep.directory / SWEEP_TABLE
    with contextlib.suppress(OSError), path.open("rb") as stream:
        if b",status,message" not in stream.readline(1 << 16):
            raise InputError(f"{path} exists and cpct did not write it. Move it away, or choose another -o.")


def collect(sweep: Sweep) -> list[dict[str, Any]]:
    """Write sweep.csv from what the folder holds now. Under the lock, the last shard to finish sees all."""
    with locked(sweep.directory):
        rows = [_row(sweep, sweep.point(index)) for index in range(len(sweep))]
        write_file(sweep.directory / SWEEP_TABLE, lambda stream: write_rows(stream, rows))
    return rows


def write_rows(stream: IO[bytes], rows: list[dict[str, Any]]) -> None:
    text = io.StringIO()
    names = list(dict.fromkeys(name for row in rows for name in row if name not in _REMARKS))
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(names)
    writer.writerows([_cell(row.get(name)) for name in names] for row in rows)
    stream.write(text.getvalue().encode(errors="replace"))


def _cell(value: Any) -> str:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    if value is None:
        return "nan"
    if isinstance(value, bool | list | dict):
        return json.dumps(value, default=str)
    if isinstance(value, int | float):
        return repr(value)
    text = " ".join(str(value).splitlines())
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith("\t") else text
