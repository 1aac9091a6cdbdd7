"""The commands that turn one config into one result: `solve`, `simulate` and `threshold`."""

import contextlib
import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
import typer

from cpct.cli import exit_codes
from cpct.cli.compiling import minding_the_compiler
from cpct.cli.options import AsJson, ConfigPath, Directory, Quiet, Settings, check_one_output
from cpct.cli.screen import emit, monitoring, say, say_all
from cpct.cli.summary import show_summary
from cpct.config.document import Document, load_document
from cpct.errors import InputError
from cpct.machine.atomic import check_writable
from cpct.machine.memory import keep_freed_memory
from cpct.model.contents import Kind
from cpct.model.loading import CRITICAL_LOADINGS
from cpct.results.files import file_names, summary_text, write_curves, write_table
from cpct.results.folder import check_destination, read_summary
from cpct.results.result import Result
from cpct.runs.api import run

# The columns that `-o -` prints for each kind of threshold, with their errors, as far as the summary has them.
_COLUMNS = {
    Kind.CRITICAL_RANGE: ("density", "d_c", "eta_c", "scale_c", "shell_c"),
    Kind.CRITICAL_LOADING: ("d", "shell", *CRITICAL_LOADINGS),
    Kind.CRITICAL_TEMPERATURE: ("density", "d", "shell", "temperature_c", "reduced_b2", "stickiness"),
}


def _command(name: str, description: str) -> Callable[..., None]:
    """Make the function of a command that runs a config. `description` is its text in --help."""

    def command(
        config: ConfigPath,
        set_: Settings = None,
        out: Directory = None,
        as_json: AsJson = False,
        quiet: Quiet = False,
    ) -> None:
        check_one_output(out, as_json)
        run_and_report(name, load_document(config).with_settings(set_ or ()), out, as_json, quiet)

    command.__name__, command.__doc__ = name, description
    return command


solve = _command("solve", "g, nearest neighbours, P and cluster statistics from theory.")
simulate = _command("simulate", "The same quantities by Monte Carlo, with standard errors.")
threshold = _command("threshold", "The range, loading or temperature at which a fluid percolates.")


def run_and_report(command: str, document: Document, out: str | None, as_json: bool, quiet: bool) -> None:
    """Run a command on a config, save the result, and show its summary, notes and warnings.

    With `out` = "-", nothing is saved and CSV goes to standard output. A partial result does not replace a finished
    one, but goes to the subfolder "partial". A run that was asked to stop exits with `INTERRUPTED`.
    """
    directory = None if out == "-" else _checked_directory(document, out)
    keep_freed_memory()
    is_of_images = "image" in document.tables
    with (
        monitoring(quiet, stoppable=command != "solve") as monitor,
        minding_the_compiler(quiet, is_of_images),
    ):
        result = run(command, document, monitor)
        summary = result.summary
        if directory:
            if summary.get("partial") and _holds_finished_result(directory):
                directory /= "partial"
            result.save(directory)
    if not quiet:
        show_summary(summary, result.kind)
        say_all("Note", summary["notes"])
    say_all("Warning", summary["warnings"])
    if directory and not quiet:
        say("Saved", f"{directory} ({', '.join(summary['files'])})")
    if as_json:
        emit(summary_text(summary))
    elif not directory:
        _emit_csv(result)
    if monitor.stop.is_set():
        raise typer.Exit(exit_codes.INTERRUPTED)


def _checked_directory(document: Document, out: str | None) -> Path:
    """The folder to which a run's result will go. Raises `InputError` if it could not be saved there.

    So a long run fails before it starts, and not at its end.
    """
    formats = document.preview().output.formats
    directory = Path(out) if out else document.directory
    check_writable(directory)
    inputs = [Path(path) for path in document.input_paths()]
    check_destination(directory, file_names(Kind.THEORY, [], formats), inputs)
    return directory


def _holds_finished_result(directory: Path) -> bool:
    """Whether a folder holds the result of a run that was not stopped early."""
    with contextlib.suppress(InputError):
        return not read_summary(directory).get("partial")
    return False


def _emit_csv(result: Result) -> None:
    """Write a result's curves as CSV to standard output or, for a threshold, which has none, one row of its numbers."""
    summary = result.summary
    if not result.kind.is_a_threshold:
        emit(functools.partial(write_curves, result=result))
    else:
        names = [name + end for name in _COLUMNS[result.kind] for end in ("", "_err")]
        row = {key: np.array([summary[key]], float) for key in names if key in summary}
        emit(functools.partial(write_table, columns=row, summary=summary))
