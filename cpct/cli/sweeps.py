"""`cpct sweep`."""

import collections
import json
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cpct.cli import exit_codes
from cpct.cli.options import AsJson, ConfigPath, Directory, Quiet, Settings, check_one_output
from cpct.cli.screen import as_text, emit, monitoring, say, show_table
from cpct.config.document import Document, load_document
from cpct.errors import InputError, Remark
from cpct.model.loading import usual_loading
from cpct.observables import leading_quantity
from cpct.results.files import SWEEP_TABLE

if TYPE_CHECKING:
    from cpct.sweeps.ledger import Row
    from cpct.sweeps.points import Sweep

_ROWS_SHOWN = 30
_KINDS_SHOWN = 30  # of the messages with one label
_POINTS_NAMED = 8  # of the points with one kind of message


def sweep(
    config: ConfigPath,
    set_: Settings = None,
    out: Directory = None,
    jobs: Annotated[
        int, typer.Option("-j", "--jobs", min=1, help="Local processes, at most one to a CPU.")
    ] = 1,
    shard: Annotated[
        str | None, typer.Option(metavar="I/N", help="Run the I-th of N shares; count from 0 or from 1.")
    ] = None,
    slurm: Annotated[
        bool, typer.Option("--slurm", help="Submit a Slurm job array, and wait for it.")
    ] = False,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Run the config for each combination of the values in [sweep], and write sweep.csv."""
    from cpct.sweeps import api, ledger, points

    check_one_output(out, as_json)
    document = load_document(config).with_settings(set_ or ())
    grid = points.sweep_of(document, None if out == "-" else out)
    cluster = api.slurm_settings(document)
    share = range(len(grid))[_share(shard)]
    wanted = api.prepare(grid, share)
    _say_what_is_unused(document, grid, slurm, quiet)
    try:
        with monitoring(quiet, stoppable=False) as monitor:
            all_rows = api.run_and_collect(grid, wanted, jobs, cluster if slurm else None, monitor)
    except KeyboardInterrupt:
        queued = " The Slurm job goes on; scancel ends it." if slurm else ""
        say("Note", f"Finished points are kept, and the same command does the rest.{queued}")
        raise typer.Exit(exit_codes.INTERRUPTED) from None
    rows = {index: all_rows[index] for index in share}

    counts = collections.Counter(row.status for row in rows.values())
    report = {
        "points": len(rows),
        "ok": counts["ok"],
        "failed": counts["failed"],
        "pending": counts["pending"],
        "reused": len(rows) - len(wanted),
    }
    table = grid.directory / SWEEP_TABLE
    if not quiet:
        _show_rows(grid, [row.cells for row in rows.values()])
        say("Saved", f"{table} ({', '.join(f'{count} {name}' for name, count in report.items())})")
    _show_messages(grid, rows, quiet)
    if as_json:
        emit(json.dumps(report | {"table": str(table)}, indent=2) + "\n")
    elif out == "-":
        emit(lambda stream: ledger.write_rows(stream, all_rows))
    if counts["ok"] < len(rows):
        raise typer.Exit(exit_codes.FAILED)


def _show_rows(grid: "Sweep", rows: list[dict[str, Any]]) -> None:
    """Print a table of the first runs of a parameter sweep, with their swept values, their status and one result each.

    That result is the percolation threshold, or the quantity that the runs were made to measure, such as the
    conductivity, or else the mean cluster size.
    """
    key = leading_quantity({name for row in rows for name in row}) or "mean_cluster_size"
    if grid.command == "threshold":
        key = usual_loading(rows) or "d_c"
    shown = []
    for row in rows[:_ROWS_SHOWN]:
        values = [as_text(axis, row[axis]) for axis in grid.axes]
        shown.append([*values, row["status"], as_text(key, row.get(key), row.get(f"{key}_err"))])
    if len(rows) > _ROWS_SHOWN:
        shown.append(["..."])
    show_table("", [*grid.axes, "status", key], shown)


def _say_by_kind(
    label: str, grid: "Sweep", messages: Mapping[int, Sequence[Remark]], total: int, state: str = ""
) -> None:
    """Print the messages of a parameter sweep's runs, each kind once, with the names of the runs that gave it.

    `label`, such as "Warning", starts each line, and `messages` holds those of each run by its index. `total` is the
    number of all runs, and `state` a word for those with a message, such as "failed".
    """
    from cpct.sweeps.messages import by_code

    kinds = by_code(messages)
    for kind in kinds[:_KINDS_SHOWN]:
        count = len(kind.points)
        names = [grid.point(index).name for index in kind.points[:_POINTS_NAMED]]
        which = ", ".join(names) + (f" and {count - len(names):,} more" if count > len(names) else "")
        if count > 1:
            which = f"All {count:,} points" if count == total else f"{count:,} points ({which})"
        example = f"; as in {names[0]}" if kind.varies else ""
        say(label, f"{which}{state and ' ' + state}{example}: {kind.first}")
    if len(kinds) > _KINDS_SHOWN:
        say(label, f"The folder of the sweep has {len(kinds) - _KINDS_SHOWN:,} more kinds.")


def _show_messages(grid: "Sweep", rows: dict[int, "Row"], quiet: bool) -> None:
    """Print the notes, the warnings and the errors of a parameter sweep's runs, each kind of message once."""
    if not quiet:
        _say_by_kind("Note", grid, {index: row.notes for index, row in rows.items()}, len(rows))
    _say_by_kind("Warning", grid, {index: row.warnings for index, row in rows.items()}, len(rows))
    for status in ("failed", "pending"):
        causes = {
            index: [row.cause]
            for index, row in rows.items()
            if row.status == status and row.cause is not None
        }
        _say_by_kind("Error", grid, causes, len(rows), status)


def _say_what_is_unused(document: Document, grid: "Sweep", slurm: bool, quiet: bool) -> None:
    """Tell the user of settings that a parameter sweep ignores: --set for a key that is swept, [slurm] without --slurm.

    Keys that have no effect within a single run are reported by that run.
    """
    for key in grid.axes:
        if document.overrides(key):
            say("Warning", f"--set {key} is not used; [sweep] gives that key its values. Set sweep.{key}.")
    if "slurm" in document.tables and not slurm:
        is_set = any(key.startswith("slurm.") for key in document.overridden)
        if is_set or not quiet:
            say("Warning" if is_set else "Note", "[slurm] is not used; that is for --slurm.")


def _share(shard: str | None) -> slice:
    """Parse `--shard I/N` into the slice of a parameter sweep's runs that this process does: every N-th, from the I-th.

    I = N means the same as I = 0, so that counting from 0 to N − 1 and from 1 to N both cover every run.
    """
    match = re.fullmatch(r"([0-9]{1,9})/([1-9][0-9]{0,8})", shard or "0/1")
    if not match or int(match[1]) > int(match[2]):
        raise InputError(f"--shard {shard} cannot be used. Write I/N, with I from 1 to N or from 0 to N − 1.")
    index, count = int(match[1]), int(match[2])
    return slice(index % count, None, count)
