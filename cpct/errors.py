"""Every error that cpct raises on purpose. A message names the cause and the remedy."""

import difflib
from collections.abc import Iterable


class CpctError(Exception):
    """Base class of cpct's errors."""


class InputError(CpctError):
    """The config, an input file or the place for the output cannot be used (exit 2)."""


class NoSolutionError(CpctError):
    """The theory has no solution, or the tolerance was not reached (exit 3)."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the known words, or lists them."""
    options = list(known)
    by_lower = {option.lower(): option for option in options}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    if close:
        return f"Did you mean '{by_lower[close[0]]}'?"
    return f"Choose from: {abridge(options)}."


def joined_with_and(names: list[str]) -> str:
    """The names as in a sentence: "a, b and c"."""
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def abridge(names: list[str], most: int = 12) -> str:
    """The names, comma-separated; a long list ends with the number left out."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
