"""Help pages that list commands and options under headings.

typer does that only when rich draws the help, which takes as long as a solve to load.
"""

import itertools
from collections.abc import Iterable
from typing import Any

from typer.core import TyperCommand, TyperGroup


def _write(formatter: Any, entries: Iterable[tuple[str, tuple[str, str]]]) -> None:
    """Write rows of a help page, each given with its heading. Consecutive rows with one heading form a section."""
    for heading, group in itertools.groupby(entries, key=lambda entry: entry[0]):
        with formatter.section(heading):
            formatter.write_dl([row for _, row in group])


class Commands(TyperGroup):
    """The `cpct` command itself, whose help lists the subcommands under their headings."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        commands: dict[str, Any] = dict(self.commands)
        _write(
            formatter,
            (
                (command.rich_help_panel, (name, command.help.partition("\n")[0]))
                for name, command in commands.items()
            ),
        )


class Command(TyperCommand):
    """A subcommand whose help lists its arguments and options under their headings."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = [(parameter, parameter.get_help_record(ctx)) for parameter in self.get_params(ctx)]
        _write(formatter, ((_heading(parameter), record) for parameter, record in records if record))


def _heading(parameter: Any) -> str:
    """The heading under which the help lists a parameter: the one it names, or else Arguments or Options."""
    return getattr(parameter, "rich_help_panel", None) or f"{parameter.param_type_name.capitalize()}s"
