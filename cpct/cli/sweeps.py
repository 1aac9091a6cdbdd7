"""`cpct sweep`."""

import collections
import contextlib
import json
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from cpct.cli import exit_codes
from cpct.cli.options import AsJson, ConfigPath, Directory, Quiet, Settings, check_one_output
from cpct.cli.screen import as_text, emit, monitoring, say, say_all, show_table
from cpct.config.document import Document, load_document
from cpct.errors import InputError, Remark
from cpct.machine.monitor import Monitor
from cpct.model.contents import Kind
from cpct.model.loading import usual_loading
from cpct.observables import leading_quantity
from cpct.results.files import SWEEP_TABLE
from cpct.results.sweep_files import ALSO_SHOWN, OF_IMAGES

if TYPE_CHECKING:
    from cpct.sweeps.ledger import Row
    from cpct.sweeps.points import Sweep
    from cpct.sweeps.target.answer import Answer

_OF_A_FILM = ("sheet_resistance", "transmittance", "areal_mass")  # further columns on the screen
_ROWS_SHOWN = 30
_KINDS_SHOWN = 30  # of the messages with one label
_POINTS_NAMED = 8  # of the points with one kind of message


def sweep(
    config: ConfigPath,
    set_: Settings = None,
    out: Directory = None,
    target: Annotated[
        str | None,
        typer.Option(
            metavar="KEY=VALUE",
            help='Add points, and find where a number of the summary has this value, as in "conductivity=1 S/m".',
        ),
    ] = None,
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
    """Run the config for each combination of the values in [sweep]."""
    from cpct.sweeps import ledger, points, running

    check_one_output(out, as_json)
    document = load_document(config).with_settings(set_ or ())
    folder = None if out == "-" else out
    settings = running.slurm_settings(document)
    cluster = settings if slurm else None
    if target is None:
        grid = points.sweep_of(document, folder)
        share = range(len(grid))[_share(shard)]
        wanted = running.prepare(grid, share)
        _say_what_is_unused(document, grid, slurm, quiet)
        with _at_work(quiet, slurm) as monitor:
            all_rows = running.run_and_collect(grid, wanted, jobs, cluster, monitor)
        rows = {index: all_rows[index] for index in share}
        runs = len(wanted)
        added: Collection[int] = ()
        answer = None
    else:
        from cpct.sweeps.target.request import request_of
        from cpct.sweeps.target.search import search

        _refuse_a_shard(shard)
        request = request_of(document, target, folder)
        _say_what_is_unused(document, request.grid, slurm, quiet)
        say_all("Note", () if quiet else request.notes)
        with _at_work(quiet, slurm) as monitor:
            grid, all_rows, runs, added, answer = search(request, jobs, cluster, monitor)
        rows = dict(enumerate(all_rows))

    counts = collections.Counter(row.status for row in rows.values())
    report = {
        "points": len(rows),
        "ok": counts["ok"],
        "failed": counts["failed"],
        "pending": counts["pending"],
        "reused": len(rows) - runs,
    }
    table = grid.directory / SWEEP_TABLE
    if not quiet:
        _show_rows(grid, list(rows.values()), answer.entries["quantity"] if answer else None)
        say("Saved", f"{table} ({', '.join(f'{count} {name}' for name, count in report.items())})")
    _show_messages(grid, rows, quiet, added, answer.entries["warning_codes"] if answer else ())
    if answer:
        _show_answer(answer, quiet)
    if as_json:
        about_the_target = {"target": answer.entries} if answer else {}
        emit(json.dumps(report | {"table": str(table)} | about_the_target, indent=2) + "\n")
    elif out == "-":
        emit(lambda stream: ledger.write_rows(stream, all_rows))
    if answer and answer.is_out_of_reach:
        raise typer.Exit(exit_codes.NO_SOLUTION)
    if counts["pending"] or any(row.status != "ok" for index, row in rows.items() if index not in added):
        raise typer.Exit(exit_codes.FAILED)


@contextlib.contextmanager
def _at_work(quiet: bool, slurm: bool) -> Iterator[Monitor]:
    """A context that yields the `Monitor` of a sweep's runs, and says how to go on if they are interrupted."""
    try:
        with monitoring(quiet, stoppable=False) as monitor:
            yield monitor
    except KeyboardInterrupt:
        queued = " The Slurm job goes on; scancel ends it." if slurm else ""
        say("Note", f"Finished points are kept, and the same command does the rest.{queued}")
        raise typer.Exit(exit_codes.INTERRUPTED) from None


def _refuse_a_shard(shard: str | None) -> None:
    """Raise `InputError` if --shard is given beside --target."""
    if shard is not None:
        raise InputError(
            "--target chooses each new point from the results of all others, so it cannot be split by --shard. Use "
            "--jobs or --slurm. Or run the shards without --target, and then --target alone, which reuses their points."
        )


def _show_answer(answer: "Answer", quiet: bool) -> None:
    """Print where a sweep reaches its target, or why it does not, with the remarks that bear on that."""
    entries = answer.entries
    say_all("Note", () if quiet else answer.notes)
    say_all("Warning", entries["warnings"])
    if not entries["reached"]:
        say("Error", entries["message"])
    elif not quiet:
        say("Target", entries["message"])


def _show_rows(grid: "Sweep", rows: list["Row"], quantity: str | None) -> None:
    """Print a table of the first runs of a parameter sweep, with their swept values, their status and main result.

    That result is the given `quantity`, or the percolation threshold, or the quantity that the runs were made to
    measure, such as the conductivity, or else the mean cluster size.
    """
    columns = {name for row in rows for name in row.cells}
    if not quantity and grid.command == "threshold":
        other = "temperature_c" if "temperature_c" in columns else "d_c"
        quantity = usual_loading(row.cells for row in rows) or other
    of_images = OF_IMAGES if any(row.cells.get("kind") == Kind.IMAGE for row in rows) else ()
    main = quantity or leading_quantity(columns) or next(iter(of_images), "mean_cluster_size")
    results = [
        main,
        *(name for name in (*ALSO_SHOWN, *_OF_A_FILM, *of_images) if name in columns and name != main),
    ]

    def texts(row: "Row", names: Iterable[str]) -> list[str]:
        cells = row.cells
        return [
            as_text(name, cells.get(name), cells.get(f"{name}_err"), unit=row.unit_of(name)) for name in names
        ]

    shown = [[*texts(row, grid.axes), row.status, *texts(row, results)] for row in rows[:_ROWS_SHOWN]]
    if len(rows) > _ROWS_SHOWN:
        shown.append(["..."])
    show_table("", [*grid.axes, "status", *results], shown)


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


def _show_messages(
    grid: "Sweep", rows: dict[int, "Row"], quiet: bool, added: Collection[int], shown_later: Collection[str]
) -> None:
    """Print the notes, the warnings and the errors of a parameter sweep's runs, each kind of message once.

    The runs that a search has `added` may fail, as past jamming, and that is only noted. Warnings with the codes
    `shown_later` are left for the answer of that search.
    """

    def causes(status: str) -> dict[int, list[Remark]]:
        return {index: [row.cause] for index, row in rows.items() if row.status == status and row.cause}

    if not quiet:
        _say_by_kind("Note", grid, {index: row.notes for index, row in rows.items()}, len(rows))
        tried = {index: cause for index, cause in causes("failed").items() if index in added}
        _say_by_kind("Note", grid, tried, len(rows), "failed")
    warnings = {
        index: [each for each in row.warnings if each.code not in shown_later] for index, row in rows.items()
    }
    _say_by_kind("Warning", grid, warnings, len(rows))
    failed = {index: cause for index, cause in causes("failed").items() if index not in added}
    _say_by_kind("Error", grid, failed, len(rows), "failed")
    _say_by_kind("Error", grid, causes("pending"), len(rows), "pending")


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
