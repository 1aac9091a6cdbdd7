"""The commands that take finished results: `compare` and `plot`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from cpct.cli import exit_codes
from cpct.cli.options import AsJson, Quiet, required
from cpct.cli.screen import emit, say, say_all, show_table
from cpct.errors import InputError
from cpct.results.result import load_result

Folder = Annotated[str, typer.Argument(help="A result folder.", callback=required)]


def compare(
    a: Folder,
    b: Folder,
    tolerance: Annotated[float | None, typer.Option(help="Exit with 1 if a deviation is larger.")] = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Compare two results by their deviations and chi-squared."""
    from cpct.results.compare import compare

    if tolerance is not None and not tolerance >= 0:
        raise InputError(f"--tolerance {tolerance} cannot be used: it must be a number >= 0.")
    report = compare(load_result(a), load_result(b))
    entries = report["curves"] | report["scalars"]
    if as_json:
        emit(json.dumps(report, indent=2, allow_nan=False) + "\n")
    if not quiet:
        rows = [_comparison_row(name, entry) for name, entry in entries.items()]
        show_table("", ("", "largest deviation", "", "mean chi-squared"), rows)
    say_all("Warning", report["warnings"])
    if tolerance is not None and report["max_deviation"] > tolerance:
        beyond = [name for name, entry in entries.items() if entry["max_deviation"] > tolerance]
        say("Error", f"The tolerance of {tolerance:g} is exceeded by {', '.join(beyond)}.")
        raise typer.Exit(exit_codes.FAILED)


def _comparison_row(name: str, entry: dict[str, Any]) -> tuple[str, ...]:
    """One row of the table of `cpct compare`: the name, the deviation, its position or the two values, and χ²."""
    if "at" in entry:
        detail = "at " + ", ".join(f"{x:g}" for x in entry["at"])
    else:
        detail = f"{entry['a']:.6g} / {entry['b']:.6g}"
    chi2 = "" if entry["chi2"] is None else f"{entry['chi2']:.3g}"
    return name, f"{entry['max_deviation']:.2e}", detail, chi2


def plot(
    results: Annotated[
        list[Path],
        typer.Argument(
            metavar="RESULT...",
            help="Folders of results, sweeps or fits; or a CSV of `cpct nnd`.",
            callback=required,
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", metavar="FILE", help="A .png, .pdf or .svg. Default: plot.png in the first."
        ),
    ] = None,
    y: Annotated[
        list[str] | None,
        typer.Option(
            "--y",
            "--curve",
            help="Curves such as g,P, or a sweep's scalars; also partials, percolation, course, sizes, view or all.",
        ),
    ] = None,
    x: Annotated[
        str | None,
        typer.Option("--x", help="A sweep's key or scalar along the x axis, or the measure of a loading."),
    ] = None,
    log: Annotated[
        bool, typer.Option("--log", "--logy", help="A logarithmic y axis or colour scale.")
    ] = False,
    logx: Annotated[bool, typer.Option("--logx", help="A logarithmic x axis.")] = False,
    label: Annotated[
        list[str] | None, typer.Option(help="A name for the legend; one for each result.")
    ] = None,
    factor: Annotated[
        float | None,
        typer.Option(
            help="Beside a fit: multiply a sweep's conductivity by this, in place of converting it by its unit."
        ),
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Plot the results of runs, parameter sweeps or conductivity fits.

    Several results are overlaid. A sweep's numbers are drawn against its parameters, and a fit may be drawn over a
    sweep.
    """
    from cpct.results.plotting import drawing_of, folder_of

    out = out or folder_of(results[0]) / "plot.png"
    drawing = drawing_of(results, out, y=y, x=x, log=log, logx=logx, label=label, factor=factor)
    if not quiet:
        say_all("Note", drawing.notes)
        say("Saved", str(out))
