"""What the output folder says of each point, and the table that collects them."""

import contextlib
import csv
import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

from cpct.errors import InputError, Remark
from cpct.machine.atomic import write_file
from cpct.machine.locks import locked
from cpct.results.files import SWEEP_TABLE
from cpct.results.folder import read_summary
from cpct.sweeps.points import Point, Sweep

# For each status but "ok", the folder of the files that say why a point has it.
_CAUSES = {"failed": ".failed", "pending": ".pending"}
_NOT_RUN = Remark("not-run", "This point has not been run yet.")
# The entries of a summary that are no columns, or not in their place: `kind` stands near the end.
_LEFT_OUT = ("format", "version", "fingerprint", "sampling", "kind")


class Row(NamedTuple):
    """What the folder says of one point: its cells in sweep.csv, and its messages with their codes for the screen."""

    cells: dict[str, Any]
    warnings: Sequence[Remark] = ()
    notes: Sequence[Remark] = ()
    cause: Remark | None = None  # why it has failed, or is pending

    @property
    def status(self) -> str:
        return self.cells["status"]


def finished(sweep: Sweep, point: Point) -> dict[str, Any] | None:
    """The summary of the point's result if that is whole and up to date, and else None."""
    folder = sweep.directory / point.name
    with contextlib.suppress(InputError):
        summary = read_summary(folder)
        current = summary.get("fingerprint") == point.fingerprint and not summary.get("partial")
        if current and all((folder / name).exists() for name in summary["files"]):
            return summary
    return None


def _cause_path(sweep: Sweep, point: Point, status: str) -> Path:
    return sweep.directory / _CAUSES[status] / point.fingerprint


def record_cause(sweep: Sweep, point: Point, status: str, cause: Remark) -> None:
    """Store why the point has "failed" or is "pending", unless a cause is known already."""
    if not any(_cause_path(sweep, point, known).exists() for known in _CAUSES):
        text = json.dumps({"code": cause.code, "words": str(cause)})
        write_file(_cause_path(sweep, point, status), lambda stream: stream.write(text.encode()))


def _read_cause(path: Path) -> Remark:
    """The cause that `record_cause` stored. Earlier releases stored its words alone, which then stand for the code."""
    text = path.read_text(encoding="utf-8")
    with contextlib.suppress(ValueError, TypeError):
        return Remark(**json.loads(text))
    return Remark(text, text)


def forget_causes(sweep: Sweep, indices: list[int]) -> None:
    """Delete the stored causes of these points' failures, since they are about to be tried again."""
    for status, folder in _CAUSES.items():
        if (sweep.directory / folder).exists():
            for index in indices:
                _cause_path(sweep, sweep.point(index), status).unlink(missing_ok=True)


def _row(sweep: Sweep, point: Point) -> Row:
    """Read a point's summary or, if it has none that is up to date, the cause of that."""
    if summary := finished(sweep, point):
        scalars = {
            key: value
            for key, value in summary.items()
            if key not in _LEFT_OUT and not isinstance(value, list | dict)
        }
        message = " ".join(summary["warnings"])
        cells = {**point.values, "status": "ok", "message": message, **scalars, "folder": point.name}
        if "kind" in summary:  # a point that an earlier release ran has neither
            cells |= {"kind": summary["kind"], "warning_codes": " ".join(summary["warning_codes"])}
        return Row(cells, _remarks(summary, "warning"), _remarks(summary, "note"))
    for status in _CAUSES:
        with contextlib.suppress(FileNotFoundError):
            cause = _read_cause(_cause_path(sweep, point, status))
            return Row({**point.values, "status": status, "message": str(cause)}, cause=cause)
    return Row({**point.values, "status": "pending", "message": str(_NOT_RUN)}, cause=_NOT_RUN)


def _remarks(summary: Mapping[str, Any], sort: str) -> list[Remark]:
    """A summary's remarks of one sort, "warning" or "note". Where it stores no codes, the words stand for those."""
    words = summary.get(f"{sort}s", [])
    return [Remark(*pair) for pair in zip(summary.get(f"{sort}_codes", words), words, strict=False)]


def check_table(sweep: Sweep) -> None:
    """Refuse to overwrite a sweep.csv that is not one of cpct's."""
    path = sweep.directory / SWEEP_TABLE
    with contextlib.suppress(OSError), path.open("rb") as stream:
        if b",status,message" not in stream.readline(1 << 16):
            raise InputError(f"{path} exists and cpct did not write it. Move it away, or choose another -o.")


def collect(sweep: Sweep) -> list[Row]:
    """Write sweep.csv from what the folder holds now, and return its rows.

    The folder is locked meanwhile, so the last of several shards to finish sees the points of all.
    """
    with locked(sweep.directory):
        rows = [_row(sweep, sweep.point(index)) for index in range(len(sweep))]
        write_file(sweep.directory / SWEEP_TABLE, lambda stream: write_rows(stream, rows))
    return rows


def column_names(rows: Sequence[Row]) -> list[str]:
    """The columns that any of the rows has, in the order in which they first occur."""
    return list(dict.fromkeys(name for row in rows for name in row.cells))


def write_rows(stream: IO[bytes], rows: Sequence[Row]) -> None:
    """Write the rows as CSV under a header, with nan for what a row lacks."""
    text = io.StringIO()
    names = column_names(rows)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(names)
    writer.writerows([_cell(row.cells.get(name)) for name in names] for row in rows)
    stream.write(text.getvalue().encode(errors="replace"))


def _cell(value: Any) -> str:
    """A value as the text of a cell. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    if value is None:
        return "nan"
    if isinstance(value, bool | list | dict):
        return json.dumps(value, default=str)
    if isinstance(value, int | float):
        return repr(value)
    text = " ".join(str(value).splitlines())
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith("\t") else text
