"""The sections that are lists of entries, [[species]] and [[pair]]: their keys, and changing a species by name."""

import math
import unicodedata
from collections.abc import Collection, Mapping
from typing import Any

import msgspec

from cpct.errors import InputError, suggest
from cpct.machine import limits
from cpct.model.conduction import check_resistors, either_conductance
from cpct.model.dimensions import (
    Conductance,
    Coordinate,
    LineResistance,
    MassDensity,
    Resistance,
    Resistivity,
)
from cpct.model.loading import check_share
from cpct.model.schema import NonNegative, Place, Section, without_alternatives
from cpct.model.shapes import Shape

_AMOUNTS = (
    "fraction",
    "weight_fraction",
    "volume_fraction",
)  # the ways to say how much of a species there is


class _Listed(Section, frozen=True, kw_only=True):
    """The keys that entries of [[species]] and [[pair]] have in common: a range d, and keys of the potential."""

    d: Coordinate | None = None
    potential: dict[str, Any] = msgspec.field(default_factory=dict)  # the keys that differ from [potential]


class Species(_Listed, frozen=True, kw_only=True, omit_defaults=True):
    """One entry of [[species]]: a kind of particle, with its amount, its material and whether it links."""

    name: str
    fraction: float | None = None
    links: bool = True
    shape: Shape | None = None
    weight_fraction: NonNegative | None = (
        None  # this or the next, of the whole sample, in place of `fraction`
    )
    volume_fraction: NonNegative | None = None
    filler_density: MassDensity | None = None
    resistance_per_length: LineResistance | None = None
    resistivity: Resistivity | None = None

    def check(self, place: Place) -> None:
        check_resistors(self, ("resistance_per_length", "resistivity"), place)
        given = [key for key in _AMOUNTS if getattr(self, key) is not None]
        if len(given) > 1:
            first, second = given[:2]
            message = f"{place.key(first)} and {place.key(second)} are both given. Keep one of them."
            raise place.error(message, first, second)
        if self.loading_key:
            check_share(self.loading_key, self.amount or 0.0)

    @property
    def amount(self) -> float | None:
        """The species' fraction by number, by weight or by volume, whichever is given; None if none is."""
        return next((value for key in _AMOUNTS if (value := getattr(self, key)) is not None), None)

    @property
    def loading_key(self) -> str | None:
        """The key that gives the species' own loading, such as "species.A.weight_fraction"; None if it has none."""
        given = (key for key in _AMOUNTS[1:] if getattr(self, key) is not None)
        return next((f"species.{self.name}.{key}" for key in given), None)


class Pair(_Listed, frozen=True, kw_only=True, omit_defaults=True):
    """One entry of [[pair]]: the range, the potential and the contacts of two species, in place of the general ones."""

    species: tuple[str, str]
    conductance: Conductance | None = None
    resistance: Resistance | None = None

    def check(self, place: Place) -> None:
        check_resistors(self, ("conductance", "resistance"), place)

    @property
    def contact_conductance(self) -> float | None:
        """The conductance of this pair's contacts, given as such or as a resistance; None if it is not given."""
        return either_conductance(self.conductance, self.resistance)


LISTED_SECTIONS = ("species", "pair")
# The keys that an entry takes besides those of the potential.
OWN_KEYS = {
    "species": (
        *("name", "fraction", "weight_fraction", "volume_fraction", "d", "links", "shape"),
        *("filler_density", "resistance_per_length", "resistivity"),
    ),
    "pair": ("species", "d", "conductance", "resistance"),
}

Entry = dict[str, Any]  # one entry, as a plain table


def place_of_entry(section: str, entry: Mapping[str, Any]) -> Place:
    """The prefix by which errors name the keys of an entry of [[species]] or [[pair]], as a `Place`.

    It is "species.A" for the species named A, and otherwise just the section's name.
    """
    return Place(f"species.{entry['name']}" if section == "species" and "name" in entry else section)


def checked_entries(section: str, entries: Any, potential_keys: Collection[str]) -> list[Entry]:
    """Check the entries of [[species]] or [[pair]], and return them with the potential's keys under "potential".

    The values of the potential's keys are checked later, once each pair's potential is put together.
    """
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(
            f"'{section}' is a list of entries. Write [[{section}]] above each of them.", key=section
        )
    for entry in entries:
        for key in entry:
            check_entry_key(section, key, potential_keys, entry)
    if section == "species":
        limits.SPECIES.check(
            len(entries), "[[species]]", "Merge some, or describe a distribution with [sizes].", key="species"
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
                f"{section}.{key} = {entry[key]!r} is given twice. Keep one entry, or rename one.",
                key=f"{section}.{key}",
            )
    return [_nested(section, entry) for entry in checked]


def _nested(section: str, entry: Entry) -> Entry:
    """An entry with the keys of its potential moved into a table "potential", as `Species` and `Pair` hold them."""
    own = {key: value for key, value in entry.items() if key in OWN_KEYS[section]}
    return own | {"potential": {key: value for key, value in entry.items() if key not in own}}


def flattened(section: str, entry: Entry) -> Entry:
    """Turn the fields of a `Species` or a `Pair` back into a TOML entry, with the potential's keys unnested."""
    return {key: entry[key] for key in OWN_KEYS[section] if key in entry} | entry.get("potential", {})


def check_entry_key(
    section: str, key: str, potential_keys: Collection[str], entry: Entry | None = None
) -> None:
    """Raise an `InputError` for a key that an entry of the config's [[species]] or [[pair]] cannot have.

    If the `entry` that holds the key is given, the error's attribute `key` names the species too, as in
    "species.A.sigma".
    """
    known = [*OWN_KEYS[section], *(name for name in potential_keys if name != "neighbors")]
    if key not in known:
        advice = (
            "It holds for all pairs; put it under [potential]." if key == "neighbors" else suggest(key, known)
        )
        in_message = f"{section}.{key}"
        dotted = place_of_entry(section, entry or {}).key(key)
        raise InputError(
            f"Unknown key '{in_message}'. {advice}",
            key=dotted,
            related_keys=[in_message] if in_message != dotted else [],
        )


def _check_number(key: str, value: Any, allowed: str, is_allowed: Any) -> None:
    """Refuse the value of a dotted key unless it is a number that passes `is_allowed`; `allowed` says so in words."""
    if type(value) not in (int, float) or not is_allowed(value):
        raise InputError(f"{key} = {value!r} cannot be used: it must be a number {allowed}.", key=key)


def _is_one_line(text: str) -> bool:
    """Whether a text is not blank and has no control characters, line separators or bytes that could not be decoded."""
    return bool(text.strip()) and not any(unicodedata.category(c) in ("Cc", "Zl", "Zp", "Cs") for c in text)


def _checked_species(entry: Entry) -> Entry:
    """Check the name, `fraction`, `d` and `links` of an entry of [[species]], and return it with its name as text."""
    name = entry.get("name")
    if type(name) not in (str, int) or not _is_one_line(str(name)):
        fault = "is missing" if name is None else f"= {name!r} cannot be used"
        raise InputError(
            f'species.name {fault}. Give each species a name on one line, such as "A".', key="species.name"
        )
    place = place_of_entry("species", entry)
    _check_number(place.key("fraction"), entry.get("fraction", 1), "from 0 to 1", lambda x: 0 <= x <= 1)
    _check_number(place.key("d"), entry.get("d", 1), "> 0", lambda x: 0 < x < math.inf)
    if not isinstance(entry.get("links", True), bool):
        raise place.error(
            f"{place.key('links')} = {entry['links']!r} cannot be used: it must be true or false.", "links"
        )
    return entry | {"name": str(name)}


def _checked_pair(entry: Entry) -> Entry:
    """Check the two names and the `d` of an entry of [[pair]], and return it with the names as text."""
    names = entry.get("species")
    if not isinstance(names, list) or len(names) != 2 or not all(type(name) in (str, int) for name in names):
        raise InputError('pair.species must name two species, such as ["A", "B"].', key="pair.species")
    _check_number("pair.d", entry.get("d", 1), ">= 0", lambda x: 0 <= x < math.inf)
    return entry | {"species": [str(name) for name in names]}


def with_species_values(entries: Any, values: Mapping[str, Any], usual_shape: Any) -> list[Entry]:
    """A copy of the entries of [[species]] with a new value for each "NAME.key" or "NAME.shape.key".

    If a fraction is set, the other fractions are rescaled so that all sum to 1. A species that is given one key of a
    shape and has no shape of its own starts from `usual_shape`, the table [shape].
    """
    entries = (
        [dict(entry) for entry in entries if isinstance(entry, dict)] if isinstance(entries, list) else []
    )
    by_name = {str(entry.get("name")).lower(): entry for entry in entries}
    fixed = []  # the entries whose fraction is set
    changed: dict[str, list[str]] = {}  # the keys that are set, by the entry's name
    for dotted, given in values.items():
        value = given
        name, _, key = dotted.rpartition(".")
        if name.lower() not in by_name and name.lower().endswith(".shape"):  # one key of a shape
            name = name.rpartition(".")[0]
            shape = by_name.get(name.lower(), {}).get("shape", usual_shape)
            value = (shape if isinstance(shape, dict) else {}) | {key.lower(): value}
            key = "shape"
        if name.lower() not in by_name:
            advice = (
                suggest(name, by_name)
                if by_name and name
                else "Write species.NAME.key, with a name of [[species]]."
            )
            raise InputError(
                f"'species.{dotted}' names no species. {advice}",
                key=f"species.{name}{dotted.removeprefix(name).lower()}",
            )
        by_name[name.lower()][key.lower()] = value
        changed.setdefault(name.lower(), []).append(key.lower())
        if key.lower() == "fraction":
            fixed.append(by_name[name.lower()])
    others = [entry for entry in entries if not any(entry is each for each in fixed)]
    if fixed and all(type(entry.get("fraction")) in (int, float) for entry in entries):
        left = 1 - sum(entry["fraction"] for entry in fixed)
        before = sum(entry["fraction"] for entry in others)
        for entry in others if 0 <= left <= 1 else ():
            entry["fraction"] = float(
                f"{left * (entry['fraction'] / before if before else 1 / len(others)):.15g}"
            )
    return [without_alternatives(entry, changed.get(str(entry.get("name")).lower(), ())) for entry in entries]
