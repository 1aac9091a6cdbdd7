"""The `cpct` command."""

import gc
import importlib
import os
import sys
from collections.abc import Iterable
from typing import Annotated

import typer

from cpct.cli import exit_codes, grouped_help
from cpct.errors import CpctError, NoSolutionError, Remark
from cpct.machine.deadline import if_cut_off, stopping_in_time
from cpct.version import __version__

# Each command, with its heading in the help and the module of this package that holds it.
_GROUPS = {
    "Start": {"init": "examples"},
    "From frames or measurements": {"analyze": "analyze", "fit": "fitting"},
    "From a config": {"solve": "runs", "simulate": "runs", "threshold": "runs", "sweep": "sweeps"},
    "From a table of g(r) or P(r)": {"nnd": "tables", "invert": "tables", "inspect": "tables"},
    "From results": {"plot": "results", "compare": "results"},
}
COMMANDS = {name: (heading, module) for heading, group in _GROUPS.items() for name, module in group.items()}
# The new objects between two runs of the garbage collector. It is high, since later imports and the compiler make many
# objects that live on.
_NEW_OBJECTS = 10_000
_SHOW_THE_CURSOR = b"\x1b[?25h"  # the terminal's code that brings back the cursor, which a progress bar hides


def _print_version(wanted: bool) -> None:
    """Print the version and exit, if --version was given."""
    if wanted:
        print(f"cpct {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Continuum percolation: particles closer than d are linked.

    \b
    Does my system connect?    cpct analyze dump.lammpstrj --d 1.1
    At what loading?           cpct init nanotubes | cpct threshold -
    How well does it conduct?  cpct init nanotube-composite | cpct sweep -
    What is in my tomogram?    cpct analyze stack.tif --conductivity
    The exact theory in 1D:    cpct init hard-rods | cpct solve -
    """


def application(names: Iterable[str] = COMMANDS) -> typer.Typer:
    """Build the typer application with the named commands, importing only the modules that hold them."""
    app = typer.Typer(
        cls=grouped_help.Commands,
        callback=_options,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in names:
        heading, module = COMMANDS[name]
        command = getattr(importlib.import_module(f"cpct.cli.{module}"), name)
        app.command(name, cls=grouped_help.Command, rich_help_panel=heading)(command)
    return app


def main() -> None:
    """Run the command line, and turn every expected failure into a message and an exit code."""
    try:
        # Start-up matters in shell loops: load only the command that is named, and keep the
        # collector from searching the modules for garbage, now and at the exit.
        gc.disable()
        named = sys.argv[1] if len(sys.argv) > 1 else ""
        app = application([named] if named in COMMANDS else COMMANDS)
        gc.freeze()
        gc.set_threshold(_NEW_OBJECTS)
        gc.enable()
        with if_cut_off(lambda: _announce_the_end(named)), stopping_in_time(exit_codes.INTERRUPTED):
            app(prog_name="cpct")
    except NoSolutionError as error:
        _fail(str(error), exit_codes.NO_SOLUTION)
    except CpctError as error:
        _fail(str(error))
    except MemoryError:
        _fail("The memory ran out. Use a coarser grid or fewer particles, or ask for more memory.")
    except KeyboardInterrupt:
        sys.exit(exit_codes.INTERRUPTED)
    finally:
        gc.freeze()  # also the modules that the command has loaded since the first freeze


def _announce_the_end(command: str) -> None:
    """Tell the user which results are kept, just before the process is ended by force after Ctrl-C or SIGTERM.

    That happens if a long computation has not stopped by itself within a few seconds of the signal.
    """
    from cpct.cli.screen import say

    if sys.stderr.isatty():
        os.write(sys.stderr.fileno(), _SHOW_THE_CURSOR)
    if command == "sweep":
        note = Remark("partial-run", "Finished points are kept, and the same command does the rest.")
    else:
        note = Remark(
            "stopped-within-step",
            "Stopped in the middle of a long step, whose work is lost. No result is left half written.",
        )
    say("Note", note)


def _fail(message: str, code: int = exit_codes.BAD_INPUT) -> None:
    """Print an error on standard error, and exit with the given code."""
    from cpct.cli.screen import say

    say("Error", message)
    sys.exit(code)
