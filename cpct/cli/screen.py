"""What the command shows: data on standard output, everything else on standard error.

On a terminal, rich draws it. A log gets plain lines, which are easier to search, and spare each run the import of rich.
"""

import contextlib
import functools
import itertools
import math
import os
import re
import signal
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from cpct.errors import InputError
from cpct.machine.atomic import Writer
from cpct.machine.monitor import Monitor
from cpct.numerics.notation import plus_minus
from cpct.observables import quantity_named

if TYPE_CHECKING:
    from rich.console import Console

_COLOURS = {"Error": "bold red", "Warning": "yellow", "Note": "dim"}
DIGITS = 9  # the significant digits of a value without an error


def _is_on_a_terminal() -> bool:
    """Whether standard error is a terminal, and not a log or a pipe."""
    return sys.stderr is not None and sys.stderr.isatty()


@functools.cache
def _console() -> "Console":
    """The rich console that writes to standard error, created on first use."""
    from rich.console import Console

    return Console(stderr=True, force_terminal=True, markup=False, highlight=False, emoji=False)


def _printable(text: str) -> str:
    """The text with its control characters spelled out, but for newlines, so that it cannot steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def show_line(lead: str, rest: str = "", style: str = "bold") -> None:
    """Write one line to standard error: `lead`, which has the `style` on a terminal, and then `rest`."""
    if _is_on_a_terminal():
        from rich.text import Text

        _console().print(Text.assemble((_printable(lead), style), _printable(rest)), soft_wrap=True)
    elif sys.stderr is not None:
        with contextlib.suppress(OSError):  # a log that cannot be written does not end the run
            print(_printable(lead + rest), file=sys.stderr, flush=True)


def say(label: str, message: str) -> None:
    """Write a message to standard error after its label, such as "Warning: ", which is coloured on a terminal."""
    show_line(f"{label}: ", message, _COLOURS.get(label, "bold"))


def say_all(label: str, messages: Iterable[str]) -> None:
    """Write each of the messages to standard error on a line of its own, after the same label."""
    for message in messages:
        say(label, message)


def emit(data: str | Writer) -> None:
    """Write a text, or the bytes that a function writes, to standard output.

    If the reader has gone, as `head` does, the program ends quietly. Any other failure raises `InputError`.
    """
    try:
        if isinstance(data, str):
            sys.stdout.buffer.write(data.encode(errors="replace"))
        else:
            data(sys.stdout.buffer)
        sys.stdout.buffer.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the exit would flush again
        if isinstance(error, BrokenPipeError):
            raise SystemExit(0) from None
        raise InputError(
            f"Cannot write to standard output: {error.strerror}. Check where it leads."
        ) from None


def show_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Write a table to standard error: with rules on a terminal, and as aligned plain text in a log.

    A cell may have several lines. An empty title, or a header of empty texts, is left out.
    """
    if _is_on_a_terminal():
        _draw_table(title, header, rows)
        return
    lines = [
        [_printable(part) for part in line]
        for row in ([header, *rows] if any(header) else rows)
        for line in itertools.zip_longest(*(cell.split("\n") for cell in row), fillvalue="")
    ]
    widths = [max(map(len, column)) for column in itertools.zip_longest(*lines, fillvalue="")]
    if title:
        show_line(title)
    for line in lines:
        show_line("  ".join(map(str.ljust, line, widths)).rstrip())


def _draw_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Draw a table on the terminal with rich."""
    from rich.table import Table
    from rich.text import Text

    table = Table(title=Text(_printable(title), "bold"), title_justify="left", show_header=any(header))
    for name in header:
        table.add_column(name, overflow="fold")
    for row in rows:
        table.add_row(*(Text(_printable(cell)) for cell in row))
    _console().print(table)


def with_error(value: Any, error: float | None = None, digits: int = DIGITS) -> str:
    """Format a value for the screen, with its error and no more digits than that supports.

    A float without an error gets `digits` significant digits. None is "unknown", and a flag "yes" or "no".
    """
    if value is None or isinstance(value, bool):
        return {None: "unknown", True: "yes", False: "no"}[value]
    if not isinstance(value, float):
        return str(value)
    return plus_minus(value, error) if error and math.isfinite(value) else f"{value:.{digits}g}"


def as_text(name: str, value: Any, error: float | None = None, digits: int = DIGITS, unit: str = "") -> str:
    """Format the value of a named quantity for the screen, with its error and its unit.

    `unit` is the one that it has in a result with units. A fraction is given in per cent.
    """
    quantity = quantity_named(name)
    if quantity.shown_in and isinstance(value, float):
        unit, factor = quantity.shown_in
        return f"{with_error(factor * value, error and factor * error, digits)} {unit}"
    unit = (unit or quantity.unit) if value is not None else ""
    return f"{with_error(value, error, digits)} {unit}" if unit else with_error(value, error, digits)


def sparkline(values: Sequence[float], width: int = 48) -> str:
    """Sketch a curve as one line of at most `width` bars, scaled from 0 to its largest value."""
    bars = " ▁▂▃▄▅▆▇█" if getattr(sys.stderr, "encoding", "").lower().startswith("utf") else " .:-=+*#@"
    size = math.ceil(len(values) / width)
    heights = [max(values[start : start + size]) for start in range(0, len(values), size)]
    top = max(heights) or 1.0
    return "|" + "".join(bars[round(height / top * (len(bars) - 1))] for height in heights) + "|"


@contextlib.contextmanager
def monitoring(quiet: bool, stoppable: bool) -> Iterator[Monitor]:
    """A context that yields the `Monitor` of a run, draws its progress bar on a terminal, and handles signals.

    If `stoppable`, the first Ctrl-C or SIGTERM asks the run to stop, and a second Ctrl-C ends it. Otherwise either
    signal raises `KeyboardInterrupt` at once.
    """
    with contextlib.ExitStack() as stack:
        monitor = Monitor()
        if _is_on_a_terminal() and not quiet:
            from rich.progress import Progress

            bar = stack.enter_context(Progress(console=_console(), transient=True, redirect_stdout=False))
            task = bar.add_task("", total=1.0, visible=False)
            monitor = Monitor(
                lambda stage, done: bar.update(task, description=stage, completed=done, visible=True)
            )

        def interrupt(number: int, _: object) -> None:
            """Handle Ctrl-C or SIGTERM: ask the run to stop, or raise `KeyboardInterrupt`.

            It raises if the run cannot stop by itself, or on a Ctrl-C after it has been asked to.
            """
            if not stoppable or (monitor.stop.is_set() and number == signal.SIGINT):
                raise KeyboardInterrupt
            monitor.stop.set()

        for number in (signal.SIGINT, signal.SIGTERM):
            previous = signal.signal(number, interrupt)
            stack.callback(signal.signal, number, previous)
        yield monitor
