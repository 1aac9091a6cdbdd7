"""The commands that take finished results."""

import json
from typing import Annotated

import typer

from cpct.api.result import load_result
from cpct.cli.options import AsJson, Quiet
from cpct.cli.screen import emit, say, say_all, show_table
from cpct.errors import InputError

Folder = Annotated[str, typer.Argument(help="A result folder.")]


def compare(
    a: Folder,
    b: Folder,
    tolerance: Annotated[float | None, typer.Option(help="Exit with 1 if a deviation is larger.")] = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """The largest deviation and the mean chi-squared between two results."""
    from cpct.api.compare import compare

    if tolerance is not None and not tolerance >= 0:
        raise InputError(f"--tolerance {tolerance} cannot be used: it must be a number >= 0.")
    report = compare(load_result(a), load_result(b))
    entries = report["curves"] | report["scalars"]
    if as_json:
        emit(json.dumps(report, indent=2, allow_nan=False) + "\n")
    if not quiet:
        rows = [
            (
                name,
                f"{entry['max_deviation']:.2e}",
                "at " + ", ".join(f"{x:g}" for x in entry["at"])
                if "at" in entry
                else f"{entry['a']:.6g} / {entry['b']:.6g}",
                "" if entry["chi2"] is None else f"{entry['chi2']:.3g}",
            )
            for name, entry in entries.items()
        ]
        show_table("", ("", "largest deviation", "", "mean chi-squared"), rows)
    say_all("Warning", report["warnings"])
    if tolerance is not None and report["max_deviation"] > tolerance:
        beyond = [name for name, entry in entries.items() if entry["max_deviation"] > tolerance]
        say("Error", f"The tolerance of {tolerance:g} is exceeded by {', '.join(beyond)}.")
        raise typer.Exit(1)
