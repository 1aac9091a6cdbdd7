"""The commands that turn one config into one result."""

import contextlib
import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
import typer

from cpct import runs
from cpct.cli.options import AsJson, ConfigPath, Directory, Quiet, Settings, check_one_output
from cpct.cli.screen import emit, monitoring, say, say_all, show_summary
from cpct.config.document import load_document
from cpct.errors import InputError
from cpct.results.csv_out import write_csv
from cpct.results.files import read_summary, summary_text, write_curves
from cpct.runs.job import Job


def _command(name: str, description: str) -> Callable[..., None]:
    def command(
        config: ConfigPath,
        set_: Settings = None,
        out: Directory = None,
        json: AsJson = False,
        quiet: Quiet = False,
    ) -> None:
        _run(name, config, set_, out, json, quiet)

    command.__name__, command.__doc__ = name, description
    return command


solve = _command("solve", "g, nearest neighbours, P and cluster statistics from theory.")
simulate = _command("simulate", "The same quantities by Monte Carlo, with standard errors.")
threshold = _command("threshold", "The range d_c at which a 2D or 3D fluid percolates.")


def _run(
    command: str, config: str, settings: list[str] | None, out: str | None, json: bool, quiet: bool
) -> None:
    check_one_output(out, json)
    document = load_document(config).with_settings(settings or ())
    with monitoring(quiet, stoppable=command != "solve") as monitor:
        job = Job(document, monitor)
        directory = Path(out) if out else job.directory
        if out != "-":
            job.check_destination(directory)
        if job.config.sweep:
            job.notes.append("[sweep] is ignored here; `cpct sweep` runs it.")
        result = runs.run(command, job)
        summary = result.summary
        if summary.get("partial") and _holds_finished_result(directory):
            directory /= "partial"
        if out != "-":
            result.save(directory)
    if not quiet:
        show_summary(summary)
        say_all("Note", summary["notes"])
    say_all("Warning", summary["warnings"])
    if out != "-" and not quiet:
        say("Saved", f"{directory} ({', '.join(summary['files'])})")
    if json:
        emit(summary_text(summary))
    elif out == "-" and result.curves:
        emit(functools.partial(write_curves, record=result))
    elif out == "-":
        keys = [key for key in ("density", "d_c", "d_c_err", "eta_c", "eta_c_err") if key in summary]
        emit(functools.partial(write_csv, columns={key: np.array([summary[key]]) for key in keys}))
    if monitor.stop.is_set():
        raise typer.Exit(130)


def _holds_finished_result(directory: Path) -> bool:
    with contextlib.suppress(InputError):
        return not read_summary(directory).get("partial")
    return False
