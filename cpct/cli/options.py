"""Arguments and options that several commands share."""

from typing import Annotated, Any

import typer

from cpct.errors import InputError


def required(context: typer.Context, parameter: typer.CallbackParam, value: Any) -> Any:
    """Fail with a usage error if a required argument is missing, and otherwise return its value.

    It is the callback of such arguments, because typer 0.16 with click 8.3 takes a missing one for None.
    """
    if not value and value != "" and not context.resilient_parsing:
        context.fail(f"Missing argument '{parameter.human_readable_name}'.")
    return value


ConfigPath = Annotated[
    str, typer.Argument(metavar="CONFIG", help="A TOML file, or - for standard input.", callback=required)
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Override a key of the config. Repeatable."),
]
Directory = Annotated[
    str | None,
    typer.Option("-o", "--output", metavar="DIR", help="The result folder, or - for CSV on standard output."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the summary as JSON on standard output.")]
Quiet = Annotated[bool, typer.Option("-q", "--quiet", help="Show warnings and errors only.")]


def check_one_output(out: str | None, as_json: bool) -> None:
    """Raise `InputError` if both `-o -` and --json ask for standard output."""
    if out == "-" and as_json:
        raise InputError("-o - and --json both write to standard output. Choose one.")
