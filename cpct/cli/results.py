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
from cpct.results.files import FIGURE_FORMATS, FIT_METHOD, SWEEP_TABLE
from cpct.results.result import load_result

Folder = Annotated[str, typer.Argument(help="A result folder.", callback=required)]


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
        typer.Argument(metavar="RESULT...", help="Folders of results, sweeps or fits.", callback=required),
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
    quiet: Quiet = False,
) -> None:
    """Draw results, overlaid; a sweep's scalars against its parameters; or a fit, also over a sweep."""
    folders = [path.parent if path.is_file() else path for path in results]
    out = out or folders[0] / "plot.png"
    suffix = out.suffix.lower()[1:]
    if suffix not in FIGURE_FORMATS:
        raise InputError(f"-o {out} does not say which format to write. End it with .png, .pdf or .svg.")
    if label and len(label) != len(results):
        raise InputError(
            f"There are {len(label)} labels for {len(results)} results. Give one --label for each."
        )
    from cpct.results.plot import fits, results_figure, style, sweeps

    labels = label or [folder.resolve().name for folder in folders]
    quantities = tuple(name for names in y or () for name in _curve_names(names) if name)
    options = style.Options(quantities, x, logx, log)
    tables = [folder / SWEEP_TABLE for folder in folders]
    if all(table.exists() for table in tables):
        figure = sweeps.sweeps_figure(tables, labels, options)
    elif any(table.exists() for table in tables):
        swept = [(table, name) for table, name in zip(tables, labels, strict=True) if table.exists()]
        others = [
            (load_result(path), name)
            for path, table, name in zip(results, tables, labels, strict=True)
            if not table.exists()
        ]
        if any(result.summary["method"] != FIT_METHOD for result, _ in others):
            raise InputError(
                "A sweep shares a figure only with other sweeps and with fits. Plot the run apart."
            )
        figure = fits.overlay_figure(swept, others, options)
    else:
        figure = results_figure([load_result(path) for path in results], labels, options)
    write_file(out, lambda stream: style.save(figure, stream, suffix))
    if not quiet:
        say("Saved", str(out))
