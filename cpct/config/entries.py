"""The sections that are lists of entries, such as [[pair]]."""

import math
from typing import Any

from cpct.errors import InputError, suggest

LISTED_SECTIONS = ("pair",)


def checked_entries(section: str, entries: Any) -> list[dict[str, Any]]:
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f"'{section}' is a list of entries. Write [[{section}]] above each of them.")
    checked = [_checked_pair(entry) for entry in entries]
    pairs = [frozenset(entry["species"]) for entry in checked]
    if repeated := [pair for pair in pairs if pairs.count(pair) > 1]:
        raise InputError(f"pair.species = {sorted(repeated[0])} is given twice. Keep one entry.")
    return checked


def _checked_pair(entry: dict[str, Any]) -> dict[str, Any]:
    for key in entry:
        if key not in ("species", "d"):
            raise InputError(f"Unknown key 'pair.{key}'. {suggest(key, ('species', 'd'))}")
    names, d = entry.get("species"), entry.get("d", 1.0)
    if not isinstance(names, list) or len(names) != 2 or not all(type(name) in (str, int) for name in names):
        raise InputError('pair.species must name two species, such as ["A", "B"].')
    if type(d) not in (int, float) or not 0 < d < math.inf:
        raise InputError(f"pair.d = {d!r} cannot be used: it must be a number > 0.")
    return entry | {"species": [str(name) for name in names]}
