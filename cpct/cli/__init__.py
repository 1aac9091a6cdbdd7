"""The `cpct` command."""

import sys
from typing import Annotated

import typer

from cpct.cli import examples, results, runs, sweeps, tables
from cpct.cli.screen import say
from cpct.errors import CpctError, NoSolutionError
from cpct.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    runs.solve,
    tables.nnd,
    tables.invert,
    tables.inspect,
    runs.simulate,
    runs.threshold,
    sweeps.sweep,
    results.compare,
    results.plot,
    examples.init,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"cpct {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Continuum percolation: particles closer than d are linked. How large are the clusters?

    Start with: cpct init hard-rods | cpct solve -
    """


def main() -> None:
    """Run the command line, and turn every expected failure into a message and an exit code."""
    try:
        app(prog_name="cpct")
    except CpctError as error:
        say("Error", str(error))
        sys.exit(3 if isinstance(error, NoSolutionError) else 2)
    except MemoryError:
        say("Error", "The memory ran out. Use a coarser grid or fewer particles, or ask for more memory.")
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
