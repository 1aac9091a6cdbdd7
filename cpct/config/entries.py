"""The sections that are lists of entries, [[species]] and [[pair]]: their own keys, and changing one by name."""

import math
import unicodedata
from collections.abc import Collection, Mapping
from typing import Any

import msgspec

from cpct.errors import InputError, suggest
from cpct.machine import limits
from cpct.model.schema import Section
from cpct.model.shapes import Shape


class _Listed(Section, frozen=True, kw_only=True):
    d: float | None = None
    potential: dict[str, Any] = msgspec.field(default_factory=dict)  # the keys that differ from [potential]


class Species(_Listed, frozen=True, kw_only=True, omit_defaults=True):
    name: str
    fraction: float | None = None
    links: bool = True
    shape: Shape | None = None


class Pair(_Listed, frozen=True, kw_only=True, omit_defaults=True):
    species: tuple[str, str]


LISTED_SECTIONS = ("species", "pair")
# Beside the potential's.
OWN_KEYS = {"species": ("name", "fraction", "d", "links", "shape"), "pair": ("species", "d")}

Entry = dict[str, Any]  # as the TOML has it


def checked_entries(section: str, entries: Any, potential_keys: Collection[str]) -> list[Entry]:
    """The values of the potential's keys are checked later, once each pair's potential is put together."""
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f"'{section}' is a list of entries. Write [[{section}]] above each of them.")
    for entry in entries:
        for key in entry:
            check_entry_key(section, key, potential_keys)
    if section == "species":
        limits.SPECIES.check(
            len(entries), "[[species]]", "Merge some, or describe a distribution with [sizes]."
        )
        checked = [_checked_species(entry) for entry in entries]
        identities: list[Any] = [entry["name"].lower() for entry in checked]
    else:
        checked = [_checked_pair(entry) for entry in entries]
        identities = [frozenset(entry["species"]) for entry in checked]
    for entry, identity in zip(checked, identities, strict=True):
        if identities.count(identity) > 1:
            key = OWN_KEYS[section][0]
            raise InputError(
                f"{section}.{key} = {entry[key]!r} is given twice. Keep one entry, or rename one."
            )
    return [_nested(section, entry) for entry in checked]


def _nested(section: str, entry: Entry) -> Entry:
    own = {key: value for key, value in entry.items() if key in OWN_KEYS[section]}
    return own | {"potential": {key: value for key, value in entry.items() if key not in own}}


def flattened(section: str, entry: Entry) -> Entry:
    """From the fields of a `Species` or a `Pair` back to the keys of the TOML."""
    return {key: entry[key] for key in OWN_KEYS[section] if key in entry} | entry.get("potential", {})


def check_entry_key(section: str, key: str, potential_keys: Collection[str]) -> None:
    known = [*OWN_KEYS[section], *(name for name in potential_keys if name != "neighbors")]
    if key not in known:
        advice = (
            "It holds for all pairs; put it under [potential]." if key == "neighbors" else suggest(key, known)
        )
        raise InputError(f"Unknown key '{section}.{key}'. {advice}")


def _check_number(place: str, value: Any, allowed: str, is_allowed: Any) -> None:
    if type(value) not in (int, float) or not is_allowed(value):
        raise InputError(f"{place} = {value!r} cannot be used: it must be a number {allowed}.")


def _is_one_line(text: str) -> bool:
    """Of text, without control characters, line separators and bytes that could not be decoded."""
    return bool(text.strip()) and not any(unicodedata.category(c) in ("Cc", "Zl", "Zp", "Cs") for c in text)


def _checked_species(entry: Entry) -> Entry:
    name = entry.get("name")
    if type(name) not in (str, int) or not _is_one_line(str(name)):
        fault = "is missing" if name is None else f"= {name!r} cannot be used"
        raise InputError(f'species.name {fault}. Give each species a name on one line, such as "A".')
    place = f"species.{name}"
    _check_number(f"{place}.fraction", entry.get("fraction", 1), "from 0 to 1", lambda x: 0 <= x <= 1)
    _check_number(f"{place}.d", entry.get("d", 1), "> 0", lambda x: 0 < x < math.inf)
    if not isinstance(entry.get("links", True), bool):
        raise InputError(f"{place}.links = {entry['links']!r} cannot be used: it must be true or false.")
    return entry | {"name": str(name)}


def _checked_pair(entry: Entry) -> Entry:
    names = entry.get("species")
    if not isinstance(names, list) or len(names) != 2 or not all(type(name) in (str, int) for name in names):
        raise InputError('pair.species must name two species, such as ["A", "B"].')
    _check_number("pair.d", entry.get("d", 1), ">= 0", lambda x: 0 <= x < math.inf)
    return entry | {"species": [str(name) for name in names]}


def with_species_values(entries: Any, values: Mapping[str, Any], usual_shape: Any) -> list[Entry]:
    """A copy with each "name.key" set. The fractions that are not set are rescaled, so that all sum to 1."""
    entries = (
        [dict(entry) for entry in entries if isinstance(entry, dict)] if isinstance(entries, list) else []
    )
    by_name, fixed = {str(entry.get("name")).lower(): entry for entry in entries}, []
    for dotted, given in values.items():
        value = given
        name, _, key = dotted.rpartition(".")
        if name.lower() not in by_name and name.lower().endswith(".shape"):  # one key of that
            name = name.rpartition(".")[0]
            shape = by_name.get(name.lower(), {}).get("shape", usual_shape)
            key, value = "shape", (shape if isinstance(shape, dict) else {}) | {key.lower(): value}
        if name.lower() not in by_name:
            advice = (
                suggest(name, by_name)
                if by_name and name
                else "Write species.NAME.key, with a name of [[species]]."
            )
            raise InputError(f"'species.{dotted}' names no species. {advice}")
        by_name[name.lower()][key.lower()] = value
        if key.lower() == "fraction":
            fixed.append(by_name[name.lower()])
    others = [entry for entry in entries if not any(entry is own for own in fixed)]
    if fixed and all(type(entry.get("fraction")) in (int, float) for entry in entries):
        left, before = (
            1 - sum(entry["fraction"] for entry in fixed),
            sum(entry["fraction"] for entry in others),
        )
        for entry in others if 0 <= left <= 1 else ():
            entry["fraction"] = float(
                f"{left * (entry['fraction'] / before if before else 1 / len(others)):.15g}"
            )
    return entries
