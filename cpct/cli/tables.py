"""The commands that take a table: `nnd`, `invert` and `inspect`."""

import functools
import inspect as signatures
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from cpct.cli.numbers import quantities, quantity
from cpct.cli.options import AsJson, Quiet, check_one_output, required
from cpct.cli.screen import emit, say, say_all, show_table, sparkline, with_error
from cpct.config.document import Document
from cpct.config.sections import System
from cpct.errors import InputError, Remark, abridge
from cpct.machine.atomic import write_file
from cpct.results.csv_out import write_csv
from cpct.runs import tables

File = Annotated[
    str,
    typer.Argument(
        metavar="FILE", help="A table in any known format, or - for standard input.", callback=required
    ),
]
OutFile = Annotated[str, typer.Option("-o", "--output", metavar="FILE", help="Where to write the CSV.")]

_ROWS_SHOWN = 20  # the most rows of a table that `inspect` shows; --json has them all

# The keys of [system] and [input] that every command here takes as options.
_KEYS: dict[str, tuple[Any, str]] = {
    "density": (str, 'Number density: in the unit of r, or such as "33 /nm^3". Default: from the file.'),
    "dimension": (int, "1, 2 or 3. Default: from the file, else 1."),
    "quantity": (str, "auto, g, h, reduced or structure-factor. Default: by the header."),
    "column": (str, "The column of values, by name or number from 1. Default: the first that fits."),
    "r_column": (str, "The column of r."),
    "error_column": (str, "The column of standard errors."),
    "coordination_column": (str, "The column of the coordination number n(r)."),
    "format": (str, "auto, table, lammps, gromacs, vmd or dlpoly."),
    "sampling": (str, "auto, points or bins."),
    "blocks": (str, "auto, mean (independent blocks) or last (a running average)."),
    "skip_blocks": (int, "Leading blocks to leave out. Default: one at step 0."),
    "jumps": (list[str], "Radii at which the curve jumps, such as 1,1.5; or none. Default: search."),
    "r_min": (str, "Leave out the rows below this r."),
    "r_max": (str, "Leave out the rows beyond this r."),
    "normalize": (bool, "Divide g by the level of its tail."),
    "length_unit": (
        str,
        "Convert the table to this unit, such as nm. One that states no unit is taken to be in it.",
    ),
}
_QUANTITIES = ("density", "d", "r_min", "r_max")  # the options that may have a unit


def _reads_a_table(command: Callable[..., None]) -> Callable[..., None]:
    """Decorate a command so that it gains the options for reading a table, such as --density and --column.

    The command gets their values as one config, in its parameter `document`.
    """
    declared = [each for each in signatures.signature(command).parameters.values() if each.name != "document"]
    added = [
        signatures.Parameter(
            key,
            signatures.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, typer.Option(f"--{key.replace('_', '-')}", help=text)],
        )
        for key, (kind, text) in _KEYS.items()
    ]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        """Gather the options for reading a table into a config, and call the command with it."""
        keys = {key: arguments.pop(key) for key in _KEYS} | {"d": arguments.get("d")}
        keys["jumps"] = _radii(keys["jumps"]) if keys["jumps"] else None
        keys |= {key: quantity(keys[key]) for key in _QUANTITIES}
        values = {"units.length": keys.pop("length_unit")}
        values |= {
            f"{'system' if key in System.__struct_fields__ else 'input'}.{key}": keys[key] for key in keys
        }
        given = {key: value for key, value in values.items() if value is not None}
        command(document=Document({}).with_values(given), **arguments)

    wrapper.__signature__ = signatures.Signature([*declared, *added])  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in (*declared, *added)}
    return wrapper


def _radii(texts: list[str]) -> list[float | str]:
    """Parse the values of --jumps into a list of radii, which is empty for the word none."""
    try:
        return quantities(re.sub(r"(?i)\bnone\b", "", " ".join(texts)))
    except ValueError:
        raise InputError(
            f"--jumps {' '.join(texts)} cannot be used. Write radii such as 1,1.5, or none.",
            key="input.jumps",
        ) from None


@_reads_a_table
def nnd(
    file: File,
    document: Document,
    orders: Annotated[int, typer.Option(help="Also give the neighbours up to this one.")] = 1,
    out: OutFile = "-",
    quiet: Quiet = False,
) -> None:
    """Compute the nearest-neighbour distribution from a table of g(r)."""
    reading = tables.read(file, "g", document)
    _write(tables.with_units(tables.neighbors(reading.usable(), orders), reading), file, out, quiet)


@_reads_a_table
def invert(
    file: File,
    document: Document,
    d: Annotated[
        str | None, typer.Option("--d", help="The range of the links. Default: from the file.")
    ] = None,
    out: OutFile = "-",
    quiet: Quiet = False,
) -> None:
    """Recover g(r) and the nearest-neighbour distribution from a 1D P(r).

    P is the pair connectedness. It tells of both only below the link range d.
    """
    config = document.preview()
    for option, is_given in (
        ("quantity", config.input.quantity != "auto"),
        ("normalize", config.input.normalize),
    ):
        if is_given:
            words = f"--{option} is not used; that is for a table of g, and this is one of P."
            say("Warning", Remark("unused-key", words))
    reading = tables.read(file, "P", document)
    _write(tables.with_units(tables.invert(reading.usable()), reading), file, out, quiet)


@_reads_a_table
def inspect(
    file: File,
    document: Document,
    out: Annotated[
        str | None,
        typer.Option("-o", "--output", metavar="FILE", help="Also write g as it was read, as CSV."),
    ] = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Show how a table of g(r) is read."""
    from cpct.runs import inspection

    check_one_output(out, as_json)
    report, g = inspection.inspect(file, document)
    if as_json:
        emit(json.dumps(report, indent=2, allow_nan=False) + "\n")
    elif not quiet:
        _show_report(report, g.columns["g"].tolist())
    if out:
        _write(g, file, out, quiet)
    else:
        _say_the_remarks(g, quiet)


def _show_report(report: dict[str, Any], g: list[float]) -> None:
    """Print the report of `cpct inspect` on how a file of g(r) was read.

    It shows the properties found, a one-line sketch of g, the file's sections, and the lines that were not read as
    data.
    """
    shown = {
        key: value for key, value in report.items() if key not in ("warnings", "other_lines", "sections")
    }
    for key in ("columns", "curves", "jumps"):
        shown[key] = abridge([with_error(item) for item in report[key]]) or "none"
    shown["g"] = sparkline(g)
    show_table("", ("", ""), [(key, with_error(value)) for key, value in shown.items()])
    if report["sections"]:
        rows = [[section["label"], "{} to {}".format(*section["lines"])] for section in report["sections"]]
        show_table("Sections", ("label", "lines"), _first_few(rows))
    if report["other_lines"]:
        # What was dropped comes first, so that a long header cannot hide it.
        lines = sorted(report["other_lines"], key=lambda line: line["read_as"] != "left out")
        rows = [[str(line["line"] or ""), line["read_as"], line["text"].strip()[:70]] for line in lines]
        show_table("Lines that are no rows", ("line", "read as", "text"), _first_few(rows))


def _first_few(rows: list[list[str]]) -> list[list[str]]:
    """The first rows of a table for the screen and, if there are more, a last row that says how many."""
    if len(rows) <= _ROWS_SHOWN:
        return rows
    return [*rows[:_ROWS_SHOWN], ["...", f"{len(rows) - _ROWS_SHOWN} more in --json"]]


def _say_the_remarks(derived: tables.Derived, quiet: bool) -> None:
    """Show the warnings about a derived table and, unless `quiet`, the notes."""
    say_all("Warning", derived.warnings)
    say_all("Note", () if quiet else derived.notes)


def _write(derived: tables.Derived, file: str, out: str, quiet: bool) -> None:
    """Show the remarks about a derived table, and write it as CSV to `out`, or to standard output for "-".

    `file` is the input, which is never overwritten.
    """
    _say_the_remarks(derived, quiet)
    writer = functools.partial(write_csv, columns=derived.columns, metadata=derived.metadata)
    if out == "-":
        emit(writer)
    else:
        write_file(Path(out), writer, [Path("/dev/stdin" if file == "-" else file)])
