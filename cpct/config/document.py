"""Read a TOML config and apply `--set` to it."""

import contextlib
import json
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeGuard

from cpct.config.entries import LISTED_SECTIONS, place_of_entry, with_species_values
from cpct.config.sections import CONDUCTIVITIES, FILE_KEYS, Config
from cpct.config.units import Conversion, has_units
from cpct.config.validation import as_tables, checked_conversion, plain, validate
from cpct.config.values import value_of
from cpct.errors import InputError
from cpct.machine.source import STDIN, Source, peek
from cpct.model.schema import without_alternatives
from cpct.model.units import is_known, split_quantity

_OF_A_SPECIES = re.compile(r"\s*species\.", re.IGNORECASE)
_MOST_CHARACTERS = 1 << 26  # far more than any config; a data file named by mistake is not read whole
_OPENS_A_SECTION = re.compile(
    r"^\s*(\[\s*(system|trajectory|image|links)\s*\]|(system|trajectory|image|links)\.\w+\s*=)",
    re.IGNORECASE | re.MULTILINE,
)
# Outside quotes, a no-break space pasted from a web page and DOS's end-of-file mark count as spaces.
_QUOTED_OR_STRAY = re.compile(r"""(?P<quoted>"[^"\n]*"|'[^'\n]*')|\xa0|\x1a""")
# Outside quotes, a whole value or item with a decimal point. TOML wants a digit on each side of that; people do not.
_QUOTED_OR_DECIMAL = re.compile(
    r""""[^"]*"|'[^']*'|(?<![^\s\[,=])(?P<number>[+-]?(\d+\.\d*|\.\d+)([eE][+-]?\d+)?)(?=\s*([\],}]|$))"""
)
# Outside quotes, an item of a list or a value in a table that starts with a number.
_QUOTED_OR_ITEM = re.compile(r""""[^"]*"|'[^']*'|(?<=[\s\[,=])(?P<item>[-+]?\.?\d[^,\]}="']*)(?=[,\]}])""")


@dataclass(frozen=True)
class Document:
    """A config before validation, as plain tables. The paths of its input files are absolute."""

    tables: dict[str, Any]
    path: Path | None = None  # of the file that the config came from
    overridden: frozenset[str] = frozenset()  # the keys that were set for this very run, in lower case
    # The default of units.length, once an input file or a whole sweep has settled it. It does not count as given.
    length_unit: str | None = None

    def validated(self) -> Config:
        """Check the whole config, and return it with numbers in place of the values with units."""
        return validate(self.tables, self.length_unit)

    def preview(self) -> Config:
        """Check a config whose files may yet settle its unit of length. Only its keys without a unit are of use."""
        return validate(self.tables, self.length_unit or "m")

    @property
    def has_units(self) -> bool:
        """Whether the config is in the lab's units: it gives units.length, or a length or conductance with a unit."""
        return has_units(self.tables)

    @property
    def conversion(self) -> Conversion:
        """The units in which a run holds the values of this config."""
        return checked_conversion(self.tables, self.length_unit)

    def tables_of(self, config: Config) -> dict[str, Any]:
        """Turn this config, validated and with further keys filled in, into plain tables whose values have units."""
        conversion = self.conversion
        system = conversion.system._replace(dimension=config.system.dimension or conversion.system.dimension)
        return replace(conversion, system=system).to_texts(as_tables(config), self.tables)

    def unit_of(self, dotted: str) -> str:
        """The unit in which a run of this config holds a key such as "shape.length"; empty if it has none."""
        value = value_of(dotted, None)
        return self.conversion.unit_of(value.dimension) if value else ""

    def number_of(self, dotted: str, given: Any) -> Any:
        """Convert a value with a unit to the `unit_of` its key. Any other value stays as it is.

        The config must hold that value, or another of this key with a unit, so that its units suit it.
        """
        value = value_of(dotted, given)
        return self.conversion.number(value) if value else given

    def value(self, dotted: str) -> Any:
        """The value that the config gives for "section.key"; None if it leaves the key out."""
        section, _, key = dotted.partition(".")
        table = self.tables.get(section)
        return table.get(key) if isinstance(table, dict) else None

    def states(self, dotted: str) -> bool:
        """Whether the config gives a value for "section.key"."""
        return self.value(dotted) is not None

    def overrides(self, dotted: str) -> bool:
        """Whether the config key "section.key" was given its value from outside the file: by --set, or by a sweep."""
        return dotted.lower() in self.overridden

    def entry_paths(self) -> list[str]:
        """The paths that the entries of [[species]] and [[pair]] name: of tabulated potentials, and of aggregates."""
        lists = [
            self.tables[section] for section in LISTED_SECTIONS if isinstance(self.tables.get(section), list)
        ]
        return [
            str(table["file"])
            for entries in lists
            for entry in entries
            if isinstance(entry, dict)
            for table in (entry, entry.get("shape"))
            if _names_a_file(table)
        ]

    def input_paths(self) -> list[str]:
        """The paths of all the input files that the config names."""
        keys = [key for key in FILE_KEYS if self.states(key) and not _is_a_size(key, self.value(key))]
        values = [*map(self.value, keys), *self.entry_paths()]
        paths = [path for value in values for path in (value if isinstance(value, list) else [value])]
        return [path for path in paths if isinstance(path, str)]

    @property
    def directory(self) -> Path:
        """The folder for the result, unless the command line names one: output.directory, or out/<config's name>."""
        name = self.path.stem if self.path else "stdin"
        return Path(str(self.value("output.directory") or f"out/{name}")).expanduser()

    def with_values(self, values: Mapping[str, Any], base: Path | None = None) -> "Document":
        """A copy of the config with a new value for each "section.key" or "species.NAME.key".

        Paths among the values are relative to `base`, or else to the working directory.
        """
        tables = dict(self.tables)
        of_species = {
            key.strip().partition(".")[2]: plain(value, key.strip().lower())
            for key, value in values.items()
            if _OF_A_SPECIES.match(key)
        }
        if of_species:
            tables["species"] = with_species_values(tables.get("species"), of_species, tables.get("shape"))
        for section in LISTED_SECTIONS:
            if isinstance(tables.get(section), list):
                tables[section] = [
                    _with_absolute_files(section, entry, base or Path()) for entry in tables[section]
                ]
        for dotted, value in values.items():
            if _OF_A_SPECIES.match(dotted):
                continue
            section, _, key = dotted.strip().lower().partition(".")
            if not key or not isinstance(tables.get(section, {}), dict):
                raise InputError(
                    f"'{dotted}' does not name a key. Write section.key, such as system.density.",
                    key=dotted.strip().lower(),
                )
            if f"{section}.{key}" in FILE_KEYS and not _is_a_size(f"{section}.{key}", value):
                value = _absolute(plain(value), base or Path(), dotted, f"{section}.{key}")
            if f"{section}.{key}".startswith(f"{CONDUCTIVITIES}."):
                key, _, entry = key.partition(".")
                others = tables.get(section, {}).get(key)
                value = {**(others if isinstance(others, dict) else {}), entry.strip("\"'"): value}
            tables[section] = {**tables.get(section, {}), key.strip("\"'"): plain(value, f"{section}.{key}")}
        return replace(self, tables=tables)

    def with_overrides(self, values: Mapping[str, Any], base: Path | None = None) -> "Document":
        """A copy of the config with new values for some keys, which are recorded as overridden, as by --set or a sweep.

        A key also replaces the file's other way to give that property, as a resistance does a conductance. The
        arguments are those of `with_values`.
        """
        keys = {key.strip().lower() for key in values}
        changed = self.with_values(values, base)
        for section in ("conduction", "potential"):
            if names := [key.partition(".")[2] for key in keys if key.startswith(f"{section}.")]:
                table = without_alternatives(changed.tables[section], names)
                changed = replace(changed, tables=changed.tables | {section: table})
        return replace(changed, overridden=self.overridden | keys)

    def with_settings(self, settings: Iterable[str]) -> "Document":
        """A copy of the config with each `section.key=value` of --set applied. A value is TOML, or else a bare
        string.
        """
        values = {}
        for setting in settings:
            key, equals, text = setting.partition("=")
            if not equals:
                raise InputError(
                    f"--set {setting} has no value. Write --set section.key=value.", key=key.strip().lower()
                )
            value = _value_of(text)
            names_a_path = key.strip().lower() in (*FILE_KEYS, "output.directory")
            names_a_path &= key.strip().lower() != "trajectory.box"  # one number there is the box's side
            names_a_path |= key.strip().lower().endswith(".shape.file")  # of a species
            values[key] = text.strip() if names_a_path and not isinstance(value, str | list) else value
        return self.with_overrides(values)


def _value_of(text: str) -> Any:
    """Parse the text of a --set value as TOML, where numbers may also be written .4 or 4., and with a unit need no
    quotes. Failing that, keep the text.
    """
    in_toml = _QUOTED_OR_DECIMAL.sub(
        lambda match: repr(float(match[0])) if match["number"] else match[0], text
    )
    with_quotes = _QUOTED_OR_ITEM.sub(
        lambda match: json.dumps(match[0]) if match["item"] and split_quantity(match[0]) else match[0],
        in_toml,
    )
    for spelling in (text, in_toml, with_quotes):
        with contextlib.suppress(ValueError, RecursionError):
            (value,) = tomllib.loads(f"value = {spelling}").values()
            return value
    return text.strip()


def _is_a_size(key: str, value: Any) -> bool:
    """Whether the value of a key that may name a file gives the size of a box instead, as "10 nm" or a list does."""
    if key != "trajectory.box" or not isinstance(value, str):
        return key == "trajectory.box"
    return bool((quantity := split_quantity(value)) and "." not in quantity[1] and is_known(quantity[1]))


def _absolute(value: Any, base: Path, label: str, key: str) -> Any:
    """Make a path, or each path in a list, absolute against the folder `base`. Other values and "-" stay as they are.

    An error calls the value `label` in its message, and carries the dotted `key`.
    """
    if isinstance(value, list):
        return [_absolute(item, base, label, key) for item in value]
    if not isinstance(value, str) or value == STDIN:
        return value
    if "\0" in value:
        raise InputError(f"{label} holds a null character, which no path can. Remove it.", key=key)
    return str(base.absolute() / os.path.expanduser(value))


def _names_a_file(table: Any) -> TypeGuard[dict[str, Any]]:
    """Whether a value is a table with the key `file`."""
    return isinstance(table, dict) and "file" in table


def _with_absolute_files(section: str, entry: Any, base: Path) -> Any:
    """An entry of [[species]] or [[pair]] with its `file`, and that of its shape, made absolute against `base`."""
    if not isinstance(entry, dict):
        return entry
    place = place_of_entry(section, entry)
    if _names_a_file(entry):
        entry = entry | {"file": _absolute(entry["file"], base, "file", place.key("file"))}
    if _names_a_file(entry.get("shape")):
        path = _absolute(entry["shape"]["file"], base, "shape.file", place.key("shape.file"))
        entry = entry | {"shape": entry["shape"] | {"file": path}}
    return entry


def is_config(path: str) -> bool:
    """Whether a file is a config, judged by the suffix .toml or by a line that opens one of a config's sections.

    It only peeks at the file's start, so a pipe can still be read in full afterwards.
    """
    return path.lower().endswith(".toml") or bool(_OPENS_A_SECTION.search(peek(path).text))


def load_document(config: str | os.PathLike[str] | Mapping[str, Any]) -> Document:
    """Read a config, without validating it, from a file ("-" for standard input) or from a mapping."""
    if isinstance(config, Mapping):
        document = Document(plain(config))
    elif isinstance(config, str | os.PathLike):
        path = os.fspath(config)
        document = Document(plain(_parse(path)), None if path == STDIN else Path(path).absolute())
    else:
        raise InputError(f"A config is a path or a mapping, not {type(config).__name__}.")
    paths = {key: document.value(key) for key in FILE_KEYS if document.states(key)}
    return document.with_values(paths, document.path.parent if document.path else None)


def _parse(path: str) -> dict[str, Any]:
    """The tables of a TOML file. Bad syntax raises an `InputError`."""
    with Source(path, with_checksum=False) as source:
        text = source.text().read(_MOST_CHARACTERS)
    try:
        return tomllib.loads(_QUOTED_OR_STRAY.sub(lambda match: match["quoted"] or " ", text))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{source.name} is not valid TOML: {error}. Text and numbers with units need straight quotes, and "
            "numbers a decimal point with a digit on each side, as in 0.4; `cpct init` prints examples."
        ) from None
