"""Read a TOML config and apply `--set` to it."""

import contextlib
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cpct.config.entries import LISTED_SECTIONS, with_species_values
from cpct.config.sections import FILE_KEYS
from cpct.config.validation import plain
from cpct.errors import InputError
from cpct.machine.source import STDIN, Source, peek

_OF_A_SPECIES = re.compile(r"\s*species\.", re.IGNORECASE)
_MOST_CHARACTERS = 1 << 26  # far more than any config; a data file named by mistake is not read whole
_OPENS_A_SECTION = re.compile(
    r"^\s*(\[\s*(system|trajectory|links)\s*\]|(system|trajectory|links)\.\w+\s*=)",
    re.IGNORECASE | re.MULTILINE,
)
# Outside quotes, a no-break space pasted from a web page and DOS's end-of-file mark count as spaces.
_QUOTED_OR_STRAY = re.compile(r"""(?P<quoted>"[^"\n]*"|'[^'\n]*')|\xa0|\x1a""")
# Outside quotes, a whole value or item with a decimal point. TOML wants a digit on each side of that; people do not.
_QUOTED_OR_DECIMAL = re.compile(
    r""""[^"]*"|'[^']*'|(?<![^\s\[,=])(?P<number>[+-]?(\d+\.\d*|\.\d+)([eE][+-]?\d+)?)(?=\s*([\],}]|$))"""
)


@dataclass(frozen=True)
class Document:
    """A config before validation. The paths in it are absolute."""

    tables: dict[str, Any]
    path: Path | None = None  # of the file that it came from
    overridden: frozenset[str] = frozenset()  # the keys that were set for this very run, in lower case

    def value(self, dotted: str) -> Any:
        """What the config gives for "section.key"; None if it leaves the key out."""
        section, _, key = dotted.partition(".")
        table = self.tables.get(section)
        return table.get(key) if isinstance(table, dict) else None

    def states(self, dotted: str) -> bool:
        return self.value(dotted) is not None

    def overrides(self, dotted: str) -> bool:
        """Whether the key was set for this very run: by --set, or as an axis of a sweep."""
        return dotted.lower() in self.overridden

    def entry_paths(self) -> list[str]:
        """The tables of potentials that [[species]] and [[pair]] name."""
        lists = [
            self.tables[section] for section in LISTED_SECTIONS if isinstance(self.tables.get(section), list)
        ]
        return [
            str(entry["file"])
            for entries in lists
            for entry in entries
            if isinstance(entry, dict) and "file" in entry
        ]

    def input_paths(self) -> list[str]:
        values = [*(self.value(key) for key in FILE_KEYS if self.states(key)), *self.entry_paths()]
        paths = [path for value in values for path in (value if isinstance(value, list) else [value])]
        return [path for path in paths if isinstance(path, str)]

    @property
    def directory(self) -> Path:
        """Where its result goes unless the command line names a place."""
        name = self.path.stem if self.path else "stdin"
        return Path(str(self.value("output.directory") or f"out/{name}")).expanduser()

    def with_values(self, values: Mapping[str, Any], base: Path | None = None) -> "Document":
        """A copy with each "section.key" set. Paths are relative to `base`, or the working directory."""
        tables = dict(self.tables)
        of_species = {
            key.strip().partition(".")[2]: plain(value)
            for key, value in values.items()
            if _OF_A_SPECIES.match(key)
        }
        if of_species:
            tables["species"] = with_species_values(tables.get("species"), of_species, tables.get("shape"))
        for section in LISTED_SECTIONS:
            if isinstance(tables.get(section), list):
                tables[section] = [_with_absolute_file(entry, base or Path()) for entry in tables[section]]
        for dotted, value in values.items():
            if _OF_A_SPECIES.match(dotted):
                continue
            section, _, key = dotted.strip().lower().partition(".")
            if not key or not isinstance(tables.get(section, {}), dict):
                raise InputError(
                    f"'{dotted}' does not name a key. Write section.key, such as system.density."
                )
            if f"{section}.{key}" in FILE_KEYS:
                value = _absolute(plain(value), base or Path(), dotted)
            tables[section] = {**tables.get(section, {}), key.strip("\"'"): plain(value)}
        return replace(self, tables=tables)

    def with_overrides(self, values: Mapping[str, Any], base: Path | None = None) -> "Document":
        """As `with_values`, for values by which the user means to change this very run."""
        keys = {key.strip().lower() for key in values}
        return replace(self.with_values(values, base), overridden=self.overridden | keys)

    def with_settings(self, settings: Iterable[str]) -> "Document":
        """A copy with each `section.key=value` applied; a value is TOML, or else a bare string."""
        values = {}
        for setting in settings:
            key, equals, text = setting.partition("=")
            if not equals:
                raise InputError(f"--set {setting} has no value. Write --set section.key=value.")
            value = _value_of(text)
            names_a_path = key.strip().lower() in (*FILE_KEYS, "output.directory")
            names_a_path &= key.strip().lower() != "trajectory.box"  # whose one number is a side
            values[key] = text.strip() if names_a_path and not isinstance(value, str | list) else value
        return self.with_overrides(values)


def _value_of(text: str) -> Any:
    """A TOML value, whose numbers may also be written as .4 or 4.; or else the text itself."""
    in_toml = _QUOTED_OR_DECIMAL.sub(
        lambda match: repr(float(match[0])) if match["number"] else match[0], text
    )
    for spelling in (text, in_toml):
        with contextlib.suppress(ValueError, RecursionError):
            (value,) = tomllib.loads(f"value = {spelling}").values()
            return value
    return text.strip()


def _absolute(value: Any, base: Path, key: str) -> Any:
    if isinstance(value, list):
        return [_absolute(item, base, key) for item in value]
    if not isinstance(value, str) or value == STDIN:
        return value
    if "\0" in value:
        raise InputError(f"{key} holds a null character, which no path can. Remove it.")
    return str(base.absolute() / os.path.expanduser(value))


def _with_absolute_file(entry: Any, base: Path) -> Any:
    has_file = isinstance(entry, dict) and "file" in entry
    return entry | {"file": _absolute(entry["file"], base, "file")} if has_file else entry


def is_config(path: str) -> bool:
    """By its name, or by a line that opens a section. Nothing is taken from a pipe."""
    return path.lower().endswith(".toml") or bool(_OPENS_A_SECTION.search(peek(path).text))


def load_document(config: str | os.PathLike[str] | Mapping[str, Any]) -> Document:
    """The config in a file ("-" for standard input) or in a mapping."""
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
    with Source(path, with_checksum=False) as source:
        text = source.text().read(_MOST_CHARACTERS)
    try:
        return tomllib.loads(_QUOTED_OR_STRAY.sub(lambda match: match["quoted"] or " ", text))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{source.name} is not valid TOML: {error}. Text needs straight quotes, and numbers a decimal "
            "point with a digit on each side, as in 0.4; `cpct init` prints examples."
        ) from None
