"""The command `cpct fit`: its options, where its result is saved, and what it prints."""

import contextlib
import functools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from cpct.cli.compiling import minding_the_compiler
from cpct.cli.options import AsJson, Quiet, Settings, check_one_output, required
from cpct.cli.screen import emit, monitoring, say, say_all, show_table, with_error
from cpct.config.document import Document, load_document
from cpct.errors import InputError
from cpct.machine.atomic import check_writable, write_file
from cpct.machine.memory import keep_freed_memory
from cpct.machine.source import COMPRESSED_SUFFIXES, STDIN
from cpct.results.csv_out import write_csv
from cpct.results.files import CALIBRATED, FIGURE_FORMATS, SUMMARY, SWEEP_TABLE, summary_text
from cpct.results.folder import check_destination, read_summary
from cpct.results.result import Result

# The keys of the summary that go into the one row of CSV on standard output.
_NUMBERS = re.compile(
    r"(threshold|exponent|prefactor|aspect_ratio)(_err|_low|_high|_fixed)?|points|model_fits"
)
_ENDINGS = {
    "value": "",
    "err": "_err",
    "low": "_low",
    "high": "_high",
}  # of the columns of a fitted key there
_ROUGH_DIGITS = 3  # of a fitted value that has no error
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
    model: Annotated[
        str | None,
        _option("Calibrate this config in place of the law: fit its contacts' conductance.", "CONFIG"),
    ] = None,
    vary: Annotated[
        list[str] | None, _option("With --model, fit this key too, such as shape.length.", "KEY")
    ] = None,
    set_: Settings = None,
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
    """Fit a threshold, or a config, to measured conductivities.

    The table gives the conductivity against the loading (the filler content). For one to try: cpct init
    nanotubes-in-epoxy.csv | cpct fit -
    """
    from cpct.fitting.api import run_fit
    from cpct.fitting.run import Request
    from cpct.fitting.tables.columns import Choices

    check_one_output(out, as_json)
    choices = Choices(sheet, loading_column, tuple(column or ()), error_column, quantity, measure)
    request = Request(choices, above, shape, filler_density, matrix_density)
    if len(vary or ()) > 1:
        raise InputError(
            "--vary takes one key, since a curve of σ fixes no more beside the contacts. Choose one."
        )
    document = _model(model, set_ or [], file)
    destination = None if out == "-" else Path(out) if out else _default_folder(file, bool(document))
    if document and destination:  # a calibration takes long, so it should fail before it starts
        _check_folder(destination, document)
        keep_freed_memory()
    with monitoring(quiet, stoppable=False) as monitor, minding_the_compiler(quiet):
        result = run_fit(file, request, document, vary[0] if vary else None, monitor)
    summary = result.summary
    saved = destination and _save(result, destination)
    if not quiet:
        show_table("", ("", "", "95% interval"), _calibration_rows(summary) if document else _rows(summary))
        say_all("Note", summary["notes"])
    say_all("Warning", summary["warnings"])
    if saved and not quiet:
        say("Saved", saved)
    if as_json:
        emit(summary_text(summary))
    elif not saved:
        _emit_csv(summary)


def _model(path: str | None, settings: list[str], file: str) -> Document | None:
    """Read the config that --model names, with each --set applied; None without one. `file` is the table's path."""
    if path is None:
        if settings:
            raise InputError("--set changes a key of a config. Name that with --model, or leave it out.")
        return None
    if path == file == STDIN:
        raise InputError("The table and the model cannot both come from standard input. Name a file for one.")
    return load_document(path).with_settings(settings)


def _default_folder(file: str, is_a_calibration: bool) -> Path:
    """The folder for the fit's result when -o is not given: out/<the table's stem>.

    "-fit" is added to the name if a sweep, a run or the other sort of fit has that folder.
    """
    path = Path(file).absolute()
    stem = path.resolve().name if path.is_dir() else path.stem
    if path.suffix in COMPRESSED_SUFFIXES:
        stem = Path(stem).stem
    folder = Path("out", "stdin" if file == STDIN else stem)
    is_taken = (folder / SWEEP_TABLE).exists()
    with contextlib.suppress(InputError):
        is_taken |= read_summary(folder).get("method") != ("model" if is_a_calibration else "fit")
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
    _check_folder(out)
    result.save(out)
    return f"{out} ({', '.join(result.summary['files'])})"


def _check_folder(out: Path, model: Document | None = None) -> None:
    """Raise InputError if a fit cannot be saved in this folder, or its calibrated.toml would overwrite the `model`."""
    if out.suffix.lower()[1:] in FIGURE_FORMATS:
        return
    check_writable(out)
    if (out / SWEEP_TABLE).exists():
        raise InputError(f"{out} holds a sweep. Give the fit a folder of its own with -o.")
    if model:
        check_destination(out, [CALIBRATED, SUMMARY], [model.path] if model.path else [])


def _emit_csv(summary: Mapping[str, Any]) -> None:
    """Print the fit's main numbers to standard output as one row of CSV, as `cpct threshold` does."""
    numbers = {key: _as_number(value) for key, value in summary.items() if _NUMBERS.fullmatch(key)}
    for key, entry in summary.get("fitted", {}).items():
        numbers |= {f"{key}{end}": _as_number(entry[name]) for name, end in _ENDINGS.items()}
    emit(functools.partial(write_csv, columns={key: np.array([value]) for key, value in numbers.items()}))


def _as_number(value: float | None) -> float:
    """A value of the summary as a number for CSV: nan for None, and 0 or 1 for a boolean."""
    return np.nan if value is None else int(value) if isinstance(value, bool) else value


def _rows(summary: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """The rows of the fit's table on the screen: each a label, a value with its error, and a 95% interval."""

    def row(label: str, key: str, unit: str | None = None) -> tuple[str, str, str]:
        """Format one fitted parameter as a row for the screen: label, value with error and unit, and 95% interval."""
        value = with_error(summary[key], summary[f"{key}_err"])
        return (
            label,
            f"{value} {unit or ''}".strip(),
            _interval(summary.get(f"{key}_low"), summary.get(f"{key}_high")),
        )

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


def _calibration_rows(summary: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """The rows on the screen for a calibration. They have both the contacts' conductance and their resistance."""
    from cpct.fitting.model.fitted import with_resistance

    rows = []
    for key, entry in with_resistance(summary["fitted"]).items():
        doubt = " (does not fit)" if not summary["model_fits"] else "" if entry["err"] else " (not fixed)"
        value = f"{with_error(entry['value'], entry['err'], _ROUGH_DIGITS)} {entry['unit']}".strip()
        rows.append((key + doubt, value, _interval(entry["low"], entry["high"])))
    if summary["scatter"] is not None:
        rows.append(("scatter of ln σ", f"{summary['scatter']:.2g}", ""))
    return [*rows, ("points fitted", str(summary["points"]), "")]


def _interval(low: float | None, high: float | None) -> str:
    """A 95% interval as text, "low to high"; empty if neither end is known.

    The ends have the digits that tell them apart, and one more.
    """
    ends = [low, high]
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
