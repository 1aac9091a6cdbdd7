"""What cpct has to tell the user: errors, which end a run, and remarks, which go with its result.

The words are for people. Code that has to know which error or remark it holds asks for the `key` or the `code`.
"""

import difflib
from collections.abc import Iterable


class CpctError(Exception):
    """Base class of cpct's errors. The message names the cause and the remedy.

    Attributes:
        key: the key of the config that is at fault, such as "system.density"; None if no one key is.
        related_keys: other keys whose values are part of the fault, as sigma is for a range below it.
    """

    def __init__(self, *message: object, key: str | None = None, related_keys: Iterable[str] = ()) -> None:
        super().__init__(*message)
        self.key = key
        self.related_keys = tuple(related_keys)


class InputError(CpctError):
    """Raised if the config, an input file or the place for the output cannot be used. The command exits with code 2."""


class NoSolutionError(CpctError):
    """Raised if a theory or a fit has no solution, or a tolerance was not reached. The command exits with code 3."""


class Remark(str):
    """The words of a warning or a note, with a code that names its kind, such as "clusters-wrap".

    The summary stores the code beside the words. Words and numbers may change from run to run and from release to
    release; the code does not.
    """

    code: str

    def __new__(cls, code: str, words: str) -> "Remark":
        remark = super().__new__(cls, words)
        remark.code = code
        return remark

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        """Return the code and the text of this message, from which `copy` and `pickle` rebuild it."""
        return self.code, str(self)


def closest_word(word: str, known: Iterable[str]) -> str | None:
    """The known word of which this one is most likely a misspelling; None if none is alike."""
    by_lower = {option.lower(): option for option in known}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return by_lower[close[0]] if close else None


def suggest(word: str, known: Iterable[str]) -> str:
    """Write the hint for an error about an unknown `word`: "Did you mean …?" with the most similar `known` word.

    If none is similar, the hint lists the known words instead.
    """
    options = list(known)
    closest = closest_word(word, options)
    return f"Choose from: {abridge(options)}." if closest is None else f"Did you mean '{closest}'?"


def joined_with_and(names: list[str]) -> str:
    """Join names into one string as a sentence would list them: "a, b and c"."""
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def abridge(names: list[str], most: int = 12) -> str:
    """Join names with commas for a message. Past the first `most`, the rest are only counted: "a, b and 5 more"."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
