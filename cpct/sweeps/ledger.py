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
from cpct.observables import UNIT_KEYS
from cpct.results.files import SWEEP_TABLE
from cpct.results.folder import read_summary
from cpct.results.sweep_files import UNITS
from cpct.sweeps.points import Point, Sweep

# For each status but "ok", the folder of the files that say why a point has it.
_CAUSES = {"failed": ".failed", "pending": ".pending"}
_NOT_RUN = Remark("not-run", "This point has not been run yet.")
# The entries of a summary that are no columns, or not in their place: `kind` stands near the end.
_LEFT_OUT = ("format", "version", "fingerprint", "sampling", "kind", *UNIT_KEYS)


class Row(NamedTuple):
    """The outcome of one run of a parameter sweep: its row in sweep.csv, and its messages for the screen."""

    cells: dict[str, Any]
    warnings: Sequence[Remark] = ()
    notes: Sequence[Remark] = ()
    cause: Remark | None = None  # why it has failed, or is pending

    @property
    def status(self) -> str:
        return self.cells["status"]

    def unit_of(self, name: str) -> str:
        """The unit of one of the row's numbers; empty if it has none."""
        return str(self.cells.get(UNITS, {}).get(name, ""))


def finished(sweep: Sweep, point: Point) -> dict[str, Any] | None:
    """Read the summary of the saved result of one run of a parameter sweep.

    Returns None if the result is missing, incomplete or stopped early, or came from another config, other input files
    or another version of cpct.
    """
    folder = sweep.directory / point.name
    with contextlib.suppress(InputError):
        summary = read_summary(folder)
        current = summary.get("fingerprint") == point.fingerprint and not summary.get("partial")
        if current and all((folder / name).exists() for name in summary["files"]):
            return summary
    return None


def _cause_path(sweep: Sweep, point: Point, status: str) -> Path:
    """Return the path of the file that says why one run of a parameter sweep has the status "failed" or "pending"."""
    return sweep.directory / _CAUSES[status] / point.fingerprint


def record_cause(sweep: Sweep, point: Point, status: str, cause: Remark) -> None:
    """Save in a parameter sweep's folder why one of its runs is "failed" or "pending", unless it has a reason."""
    if not any(_cause_path(sweep, point, known).exists() for known in _CAUSES):
        text = json.dumps({"code": cause.code, "words": str(cause)})
        write_file(_cause_path(sweep, point, status), lambda stream: stream.write(text.encode()))


def _read_cause(path: Path) -> Remark:
    """Read the file that says why a run of a parameter sweep has failed or is pending, and return its message and code.

    Earlier releases stored only the message's text, which then serves as its code too.
    """
    text = path.read_text(encoding="utf-8")
    with contextlib.suppress(ValueError, TypeError):
        return Remark(**json.loads(text))
    return Remark(text, text)


def forget_causes(sweep: Sweep, indices: list[int]) -> None:
    """Delete the saved reasons why these runs of a parameter sweep failed or are pending, ahead of a new attempt."""
    for status, folder in _CAUSES.items():
        if (sweep.directory / folder).exists():
            for index in indices:
                _cause_path(sweep, sweep.point(index), status).unlink(missing_ok=True)


def _row(sweep: Sweep, point: Point) -> Row:
    """Build the row of sweep.csv for one run of a parameter sweep, from what the sweep's folder holds.

    The row has the numbers of the run's summary or, without an up-to-date result, says why it has failed or is pending.
    """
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
        return Row(
            _with_units(sweep, cells, summary.get("units", {})),
            _remarks(summary, "warning"),
            _remarks(summary, "note"),
        )
    for status in _CAUSES:
        with contextlib.suppress(FileNotFoundError):
            cause = _read_cause(_cause_path(sweep, point, status))
            return _without_a_result(sweep, point, status, cause)
    return _without_a_result(sweep, point, "pending", _NOT_RUN)


def _without_a_result(sweep: Sweep, point: Point, status: str, cause: Remark) -> Row:
    """Build the row of sweep.csv for a run that has failed or is pending."""
    return Row(_with_units(sweep, {**point.values, "status": status, "message": str(cause)}, {}), cause=cause)


def _with_units(sweep: Sweep, cells: dict[str, Any], of_the_summary: Mapping[str, str]) -> dict[str, Any]:
    """Add to a row the cell that gives the units of its swept values and of its results, if any has one."""
    units = {key: unit.name for key, unit in sweep.units.items()}
    units |= {name: unit for name, unit in of_the_summary.items() if name in cells}
    return cells | {UNITS: units} if units else cells


def _remarks(summary: Mapping[str, Any], sort: str) -> list[Remark]:
    """Return the warnings or the notes in a result's summary as `Remark`s; `sort` is "warning" or "note".

    A remark has a text and a code that names its kind. If the summary stores no codes, each text serves as its own.
    """
    words = summary.get(f"{sort}s", [])
    return [Remark(*pair) for pair in zip(summary.get(f"{sort}_codes", words), words, strict=False)]


def check_table(sweep: Sweep) -> None:
    """Refuse to overwrite a sweep.csv that is not one of cpct's."""
    path = sweep.directory / SWEEP_TABLE
    with contextlib.suppress(OSError), path.open("rb") as stream:
        if b",status,message" not in stream.readline(1 << 16):
            raise InputError(f"{path} exists and cpct did not write it. Move it away, or choose another -o.")


def collect(sweep: Sweep) -> list[Row]:
    """Collect the results that a parameter sweep's folder holds now into sweep.csv, and return its rows.

    The folder is locked meanwhile. So if several processes share the sweep, the last to finish sees the runs of all.
    """
    with locked(sweep.directory):
        rows = [_row(sweep, sweep.point(index)) for index in range(len(sweep))]
        write_file(sweep.directory / SWEEP_TABLE, lambda stream: write_rows(stream, rows))
    return rows


def column_names(rows: Sequence[Row]) -> list[str]:
    """The columns that any of the rows has, in the order in which they first occur, but with the units last."""
    return sorted(dict.fromkeys(name for row in rows for name in row.cells), key=lambda name: name == UNITS)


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
        return json.dumps(value, default=str, ensure_ascii=False)
    if isinstance(value, int | float):
        return repr(value)
    text = " ".join(str(value).splitlines())
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith("\t") else text
