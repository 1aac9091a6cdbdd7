"""The `# key = value` lines of a table."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from cpct.errors import InputError
from cpct.model.grid import Sampling
from cpct.readers.tables.raw import number


class Stated(NamedTuple):
    density: float | None = None
    d: float | None = None
    dimension: int | None = None
    sampling: Sampling | None = None
    jumps: tuple[float, ...] | None = None


def stated(metadata: Mapping[str, Any], source: str, overridden: set[str]) -> Stated:
    """The values that a file states. One that cannot be used is an error unless the user overrides it."""
    values: dict[str, Any] = {}
    for key in Stated._fields:
        if metadata.get(key) is None:
            continue
        try:
            values[key] = _parse(key, str(metadata[key]).strip().lower())
        except (ValueError, LookupError):
            if key not in overridden:
                raise InputError(
                    f"{source} states {key} = '{metadata[key]}', which cannot be used. "
                    "Correct that line, or give the value as an option or in the config."
                ) from None
    return Stated(**values)


def _parse(key: str, text: str) -> Any:
    if key == "sampling":
        return {"points": "points", "bins": "bins"}[text]
    if key == "dimension":
        return {1.0: 1, 2.0: 2, 3.0: 3}[_positive(text.removesuffix("d"))]
    if key == "jumps":
        if "." not in text:  # decimal commas
            text = re.sub(r"(?<=\d),(?=\d)", ".", text)
        words = re.findall(r"[^\s,;\[\]()\"]+", text.replace("none", ""))
        return tuple(sorted(map(_positive, words)))
    return _positive(text.split()[0].rstrip(",;").replace(",", "."))  # a unit may follow


def _positive(text: str) -> float:
    value = number(text)
    if not 0 < value < math.inf:
        raise ValueError(text)
    return value
