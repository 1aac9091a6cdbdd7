"""The keys to which a config gives a value of its own, one by one, so that a run can say which it does not use."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec

from cpct.config.document import Document
from cpct.config.entries import LISTED_SECTIONS, OWN_KEYS, Pair, Species
from cpct.config.sections import Config
from cpct.model.schema import Section

# Values that count as defaults: a run turns `auto` into these and writes them to run.toml, even where they are unused.
_AS_THE_DEFAULT = {"solver.structure": "blended"}
# Sections that ask for a measurement by being there, so that even their defaults count as given.
_SWITCHES = ("lifetimes", "mechanics")


class Key(NamedTuple):
    """One key that a config gives, with its value."""

    section: str  # the shape of a species counts as "shape"
    name: str
    value: Any  # for output.formats, one of the formats
    entry: Species | Pair | None = None  # the entry that holds the key, if any

    @property
    def dotted(self) -> str:
        """The key as --set and [sweep] spell it, such as "system.d" or "species.A.shape.length"."""
        if isinstance(self.entry, Species):
            return f"species.{self.entry.name}.{'shape.' * (self.section == 'shape')}{self.name}"
        return f"{self.section}.{self.name}"

    @property
    def label(self) -> str:
        """The name of this config key in a message to the user, such as "system.d".

        A key of a [[pair]] comes with its two species, as in "pair.d of A–B", and an output format as "'png' in
        output.formats".
        """
        if isinstance(self.entry, Pair):
            return f"{self.dotted} of {'–'.join(self.entry.species)}"
        return f"'{self.value}' in {self.dotted}" if self.section == "output" else self.dotted


def given_keys(document: Document, config: Config) -> Iterator[Key]:
    """Yield each key that the user has deliberately set in a config, so that a run can say which of them it ignores.

    `config` is the validated `document`, before a run fills in its defaults. A key at its default value is left out,
    because the run.toml that a run writes spells out all of those, unless it was set by --set or by a sweep.
    """
    for name in document.tables:
        if name in (*LISTED_SECTIONS, "output", "sweep"):
            continue
        for key, is_default in _keys_of(name, getattr(config, name)):
            is_stated = document.states(key.dotted) or key.name == "kind"
            if name in _SWITCHES or (is_stated and (not is_default or document.overrides(key.dotted))):
                yield key
    for entry in config.entries:
        yield from _keys_of_an_entry(entry)
    yield from (Key("output", "formats", name) for name in config.output.formats)
    yield from (Key("sweep", name, values) for name, values in (config.sweep or {}).items())


def _keys_of(name: str, section: Section, entry: Species | None = None) -> Iterator[tuple[Key, bool]]:
    """Yield each key of a section, and whether that key has its default value."""
    if kind := section.__struct_config__.tag:
        yield Key(name, "kind", kind, entry), False
    for field in msgspec.structs.fields(section):
        key = Key(name, field.name, getattr(section, field.name), entry)
        yield key, key.value in (field.default, _AS_THE_DEFAULT.get(key.dotted))


def _keys_of_an_entry(entry: Species | Pair) -> Iterator[Key]:
    """Yield the keys that an entry of [[species]] or [[pair]] gives, but for its names and `links`."""
    section = "species" if isinstance(entry, Species) else "pair"
    own = [name for name in OWN_KEYS[section] if name not in ("name", "species", "links", "shape")]
    values = {name: getattr(entry, name) for name in own} | entry.potential
    if isinstance(entry, Species) and entry.shape:
        yield from (key for key, is_default in _keys_of("shape", entry.shape, entry) if not is_default)
    yield from (Key(section, name, value, entry) for name, value in values.items() if value is not None)
