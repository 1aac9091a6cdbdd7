"""The command `cpct fit`: its options, where its result is saved, and what it prints."""

import contextlib
import functools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from cpct.cli.options import AsJson, Quiet, check_one_output, required
from cpct.cli.screen import emit, say, say_all, show_table, with_error
from cpct.errors import InputError
from cpct.machine.atomic import check_writable, write_file
from cpct.machine.source import COMPRESSED_SUFFIXES, STDIN
from cpct.results.csv_out import write_csv
from cpct.results.files import FIGURE_FORMATS, SWEEP_TABLE, summary_text
from cpct.results.folder import read_summary
from cpct.results.result import Result

# The keys of the summary that go into the one row of CSV on standard output.
_NUMBERS = re.compile(r"(threshold|exponent|prefactor|aspect_ratio)(_err|_low|_high|_fixed)?|points")
_MOST_DIGITS = 9  # significant digits in an end of an interval, however close the two ends are


def _option(text: str, metavar: str) -> Any:
    """Declare an option of the command, with its help text and the placeholder for its value."""
    return typer.Option(help=text, metavar=metavar)


def fit(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="A CSV or xlsx table, a sweep's folder, or - for standard input.",
            callback=required,
        ),
    ],
    above: Annotated[
        float | None, _option("Use only the rows above this loading, in the table's unit.", "X")
    ] = None,
    shape: Annotated[
        str | None, _option("Also estimate the aspect ratio that has this threshold.", "rod|platelet")
    ] = None,
    filler_density: Annotated[float | None, _option("For --shape, if the loading is by weight.", "X")] = None,
    matrix_density: Annotated[float | None, _option("The same of the matrix, in the same unit.", "X")] = None,
    loading_column: Annotated[str | None, _option("Its heading, or its number from 1.", "NAME")] = None,
    column: Annotated[
        list[str] | None, _option("That of the conductivity or resistivity. Repeatable, for repeats.", "NAME")
    ] = None,
    error_column: Annotated[str | None, _option("That of its errors, or none.", "NAME")] = None,
    quantity: Annotated[
        str | None,
        _option("conductivity or resistivity; with log10- or ln- before it for logarithms.", "NAME"),
    ] = None,
    measure: Annotated[
        str | None,
        _option("Of the loading: wt%, vol%, weight_fraction, volume_fraction, phr, density or eta.", "NAME"),
    ] = None,
    sheet: Annotated[str | None, _option("Of a workbook: its name, or its number from 1.", "NAME")] = None,
    out: Annotated[
        str | None,
        typer.Option(
            "-o",
            "--output",
            metavar="DIR",
            help="The result folder; a .png, .pdf or .svg for the figure alone; or - for CSV on standard output.",
        ),
    ] = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Fit the percolation threshold and exponent to measured conductivities.

    The table gives the conductivity against the loading (the filler content). For one to try: cpct init
    nanotubes-in-epoxy.csv | cpct fit -
    """
    from cpct.fitting import api

    check_one_output(out, as_json)
    result = api.fit(
        file,
        above=above,
        shape=shape,
        filler_density=filler_density,
        matrix_density=matrix_density,
        loading_column=loading_column,
        column=column,
        error_column=error_column,
        quantity=quantity,
        measure=measure,
        sheet=sheet,
    )
    summary = result.summary
    saved = None if out == "-" else _save(result, Path(out) if out else _default_folder(file))
    if not quiet:
        show_table("", ("", "", "95% interval"), _rows(summary))
        say_all("Note", summary["notes"])
    say_all("Warning", summary["warnings"])
    if saved and not quiet:
        say("Saved", saved)
    if as_json:
        emit(summary_text(summary))
    elif not saved:
        _emit_csv(summary)


def _default_folder(file: str) -> Path:
    """The folder for the fit's result when -o is not given: out/<the table's stem>.

    "-fit" is added to the name if a sweep or a run has that folder.
    """
    path = Path(file).absolute()
    stem = path.resolve().name if path.is_dir() else path.stem
    if path.suffix in COMPRESSED_SUFFIXES:
        stem = Path(stem).stem
    folder = Path("out", "stdin" if file == STDIN else stem)
    is_taken = (folder / SWEEP_TABLE).exists()
    with contextlib.suppress(InputError):
        is_taken |= read_summary(folder).get("method") != "fit"
    return folder.with_name(f"{folder.name}-fit") if is_taken else folder


def _save(result: Result, out: Path) -> str:
    """Save the result to a folder, or only its figure if `out` has a figure's suffix, and say what was written.

    The table that was fitted is never overwritten.
    """
    if (suffix := out.suffix.lower()[1:]) in FIGURE_FORMATS:
        from cpct.results.plot import write_figure

        table = Path(result.summary["inputs"]["table"]["path"])
        write_file(out, functools.partial(write_figure, result=result, suffix=suffix), [table])
        return str(out)
    check_writable(out)
    if (out / SWEEP_TABLE).exists():
        raise InputError(f"{out} holds a sweep. Give the fit a folder of its own with -o.")
    result.save(out)
    return f"{out} ({', '.join(result.summary['files'])})"


def _emit_csv(summary: Mapping[str, Any]) -> None:
    """Print the fit's main numbers to standard output as one row of CSV, as `cpct threshold` does."""
    numbers = {key: _as_number(value) for key, value in summary.items() if _NUMBERS.fullmatch(key)}
    emit(functools.partial(write_csv, columns={key: np.array([value]) for key, value in numbers.items()}))


def _as_number(value: float | None) -> float:
    """A value of the summary as a number for CSV: nan for None, and 0 or 1 for a boolean."""
    return np.nan if value is None else int(value) if isinstance(value, bool) else value


def _rows(summary: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """The rows of the fit's table on the screen: each a label, a value with its error, and a 95% interval."""

    def row(label: str, key: str, unit: str | None = None) -> tuple[str, str, str]:
        """Format one fitted parameter as a row for the screen: label, value with error and unit, and 95% interval."""
        value = with_error(summary[key], summary[f"{key}_err"])
        return label, f"{value} {unit or ''}".strip(), _interval(summary, key)

    rows = [
        row(
            "threshold" if summary["threshold_fixed"] else "threshold (not fixed)",
            "threshold",
            summary["loading_unit"],
        ),
        row("exponent t", "exponent"),
        row("prefactor", "prefactor", summary["prefactor_unit"]),
        ("points fitted", str(summary["points"]), ""),
    ]
    if "aspect_ratio" in summary:
        rows.append(row("aspect ratio, estimated", "aspect_ratio"))
    return rows


def _interval(summary: Mapping[str, Any], key: str) -> str:
    """The 95% interval of a fitted quantity as text, "low to high"; empty if the summary has none.

    The ends have the digits that tell them apart, and one more.
    """
    ends = [summary.get(f"{key}_low"), summary.get(f"{key}_high")]
    if ends == [None, None]:
        return ""

    def shown(digits: int) -> list[str]:
        """Both ends of the interval as text, rounded to so many significant digits; "unknown" for an open end."""
        return [
            "unknown" if end is None else f"{float(f'{end:.{digits}g}'):.{_MOST_DIGITS}g}" for end in ends
        ]

    digits = next(
        (count for count in range(2, _MOST_DIGITS) if len(set(shown(count))) == 2), _MOST_DIGITS - 1
    )
    return " to ".join(shown(digits + 1))
