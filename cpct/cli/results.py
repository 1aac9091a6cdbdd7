"""The commands that take finished results."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from cpct.cli import exit_codes
from cpct.cli.options import AsJson, Quiet, required
from cpct.cli.screen import emit, say, say_all, show_table
from cpct.errors import InputError
from cpct.machine.atomic import write_file
from cpct.machine.limits import LARGEST_NUMBER
from cpct.machine.source import STDIN
from cpct.results.contents import Contents
from cpct.results.curve_file import load_curves, stands_alone
from cpct.results.files import FIGURE_FORMATS, FIT_METHOD, SWEEP_TABLE
from cpct.results.result import load_result

Folder = Annotated[str, typer.Argument(help="A result folder.", callback=required)]
_TWO_UNITS = (
    "A config has no units, so the sweep has an axis of its own. --factor converts it to the table's unit and draws "
    "both on one: 1 if they agree, or 0.01 from S/m to S/cm."
)


def compare(
    a: Folder,
    b: Folder,
    tolerance: Annotated[float | None, typer.Option(help="Exit with 1 if a deviation is larger.")] = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """The largest deviation and the mean chi-squared between two results."""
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
    if "at" in entry:
        detail = "at " + ", ".join(f"{x:g}" for x in entry["at"])
    else:
        detail = f"{entry['a']:.6g} / {entry['b']:.6g}"
    chi2 = "" if entry["chi2"] is None else f"{entry['chi2']:.3g}"
    return name, f"{entry['max_deviation']:.2e}", detail, chi2


def _curve_names(text: str) -> list[str]:
    """A comma parts two names, unless it stands within that of a species, as in g:a,b:c."""
    names = text.split(",")
    is_one_partial = text[:2] in ("g:", "P:") and text.count(":") == 2 and names[-1] not in ("g", "P", "nnd")
    return [text] if is_one_partial else names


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
            help="Curves such as g,P, or a sweep's scalars; also partials, percolation, gel, sizes, view or all.",
        ),
    ] = None,
    x: Annotated[
        str | None, typer.Option("--x", help="The swept key along the x axis, or the measure of a loading.")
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
            help="Beside a fit: multiply a sweep's conductivity by this, and draw both on one axis."
        ),
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Draw results, overlaid; a sweep's scalars against its parameters; or a fit, also over a sweep."""
    folders = [path.parent if path.is_file() or str(path) == STDIN else path for path in results]
    out = out or folders[0] / "plot.png"
    suffix = out.suffix.lower()[1:]
    if suffix not in FIGURE_FORMATS:
        raise InputError(f"-o {out} does not say which format to write. End it with .png, .pdf or .svg.")
    if label and len(label) != len(results):
        raise InputError(
            f"There are {len(label)} labels for {len(results)} results. Give one --label for each."
        )
    if factor is not None and not 1 / LARGEST_NUMBER < factor < LARGEST_NUMBER:
        raise InputError(
            f"--factor {factor:g} cannot be used. Give a number above 0, such as 0.01 from S/m to S/cm."
        )
    from cpct.results.plot import fitting, results_figure, style, sweeps

    quantities = tuple(name for names in y or () for name in _curve_names(names) if name)
    options = style.Options(quantities, x, logx, log, factor)
    swept: list[tuple[Path, str]] = []
    others: list[tuple[Contents, str]] = []
    for index, (path, folder) in enumerate(zip(results, folders, strict=True)):
        is_alone = stands_alone(path)
        name = label[index] if label else path.stem if is_alone else folder.resolve().name
        if not is_alone and (folder / SWEEP_TABLE).exists():
            swept.append((folder / SWEEP_TABLE, name))
        else:
            others.append((load_curves(path) if is_alone else load_result(path), name))
    if factor is not None and not (swept and others):
        raise InputError(
            "--factor converts a sweep's conductivity to the unit of a fit. Name both, or leave it out."
        )
    if not others:
        figure = sweeps.sweeps_figure([table for table, _ in swept], [name for _, name in swept], options)
    elif not swept:
        figure = results_figure([result for result, _ in others], [name for _, name in others], options)
    elif all(result.summary["method"] == FIT_METHOD for result, _ in others):
        figure = fitting.overlay_figure(swept, others, options)
    else:
        raise InputError("A sweep shares a figure only with other sweeps and with fits. Plot the run apart.")
    write_file(out, lambda stream: style.save(figure, stream, suffix))
    if not quiet:
        if swept and others and factor is None and len(figure.axes) > 1:
            say("Note", _TWO_UNITS)
        say("Saved", str(out))
