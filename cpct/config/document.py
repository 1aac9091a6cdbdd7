"""Read a TOML config and apply `--set` to it."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cpct.config.sections import FILE_KEYS
from cpct.config.validation import plain
from cpct.errors import InputError
from cpct.machine.source import STDIN, open_source


@dataclass(frozen=True)
class Document:
    """A config before validation. The paths in it are absolute."""

    tables: dict[str, Any]
    path: Path | None = None  # of the file that it came from

    @property
    def name(self) -> str:
        return self.path.stem if self.path else "stdin"

    def with_values(self, values: Mapping[str, Any], base: Path | None = None) -> "Document":
        """A copy with each "section.key" set. Paths are relative to `base`, or the working directory."""
        tables = dict(self.tables)
        for dotted, value in values.items():
            section, _, key = dotted.strip().lower().partition(".")
            if not key or not isinstance(tables.get(section, {}), dict):
                raise InputError(
                    f"'{dotted}' does not name a key. Write section.key, such as system.density."
                )
            if f"{section}.{key}" in FILE_KEYS and isinstance(value, str) and value != STDIN:
                if "\0" in value:
                    raise InputError(f"{dotted} holds a null character, which no path can. Remove it.")
                value = str((base or Path()).absolute() / os.path.expanduser(value))
            tables[section] = {**tables.get(section, {}), key.strip("\"'"): plain(value)}
        return replace(self, tables=tables)

    def with_settings(self, settings: Iterable[str]) -> "Document":
        """A copy with each `section.key=value` applied; a value is TOML, or else a bare string."""
        values = {}
        for setting in settings:
            key, equals, text = setting.partition("=")
            if not equals:
                raise InputError(f"--set {setting} has no value. Write --set section.key=value.")
            try:
                (value,) = tomllib.loads(f"value = {text}").values()
            except ValueError:
                value = text.strip()
            names_a_path = key.strip().lower() in (*FILE_KEYS, "output.directory")
            values[key] = text.strip() if names_a_path and not isinstance(value, str) else value
        return self.with_values(values)


def load_document(config: str | os.PathLike[str] | Mapping[str, Any]) -> Document:
    """The config in a file ("-" for standard input) or in a mapping."""
    if isinstance(config, Mapping):
        document = Document(plain(config))
    elif isinstance(config, str | os.PathLike):
        path = os.fspath(config)
        document = Document(plain(_parse(path)), None if path == STDIN else Path(path).absolute())
    else:
        raise InputError(f"A config is a path or a mapping, not {type(config).__name__}.")
    paths = {}
    for dotted in FILE_KEYS:
        section, key = dotted.split(".")
        if isinstance(table := document.tables.get(section), dict) and key in table:
            paths[dotted] = table[key]
    return document.with_values(paths, document.path.parent if document.path else None)


def _parse(path: str) -> dict[str, Any]:
    with open_source(path) as source:
        text = source.text().read(1 << 26)
    try:
        # A no-break space, as pasted from a web page, is a space wherever it is not in quotes.
        return tomllib.loads(
            re.sub(r"""("[^"\n]*"|'[^'\n]*')|\xa0|\x1a""", lambda match: match[1] or " ", text)
        )
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{source.name} is not valid TOML: {error}. Text needs straight quotes, and numbers a decimal "
            "point; `cpct init` prints examples."
        ) from None
