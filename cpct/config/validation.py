"""Turn a mapping shaped like the TOML into a `Config`, or say which key is wrong and why."""

import functools
import math
import os
import re
import typing
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from cpct.config.entries import LISTED_SECTIONS, check_entry_key, checked_entries, flattened
from cpct.config.sections import Config
from cpct.errors import InputError, suggest
from cpct.model.schema import Section

_TYPE_NAMES = {
    "float": "a number",
    "int": "a whole number",
    "str": "text",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
}
_DEFAULT_KINDS = {"field": "walls", "conduction": "contact", "links": "distance"}
# The keys whose single value may stand without brackets.
_LISTS = {
    "input": ("jumps",),
    "output": ("formats",),
    "trajectory": ("file", "types", "box", "periodic", "scale", "groups"),
    "links": ("file", "donors", "acceptors", "hydrogens", "centers", "via", "coordination"),
}
_REQUIRED = ("kind", "epsilon", "range", "kappa", "file")  # by some kinds of potential
_LARGE_COUNTS = ("particles", "sweeps")  # people write 1e6 for these, which is a float in TOML


def validate(document: Mapping[str, Any]) -> Config:
    """Check every section, key and value. Names and choices may be in any letter case."""
    sections: dict[str, Any] = {}
    for name, table in _with_shared_keys(plain(document)).items():
        check_section(name)
        if name in LISTED_SECTIONS:
            sections[name] = list(
                map(_with_checked_shape, checked_entries(name, table, _all_keys("potential")))
            )
        elif isinstance(table, dict):
            sections[name] = table if name == "sweep" else _checked(name, table)
        else:
            raise InputError(f"'{name}' must be a section. Write [{name}] on a line, with its keys below.")
    try:
        return msgspec.convert(sections, Config)
    except msgspec.ValidationError as error:
        raise InputError(_explain(str(error), sections)) from None


def _with_checked_shape(entry: dict[str, Any]) -> dict[str, Any]:
    if "shape" not in entry:
        return entry
    place = f"species.{entry['name']}.shape"
    if not isinstance(entry["shape"], dict):
        raise InputError(f'{place} must be a table, such as {{ kind = "rod", length = 10.0 }}.')
    try:
        return entry | {"shape": msgspec.to_builtins(validate({"shape": entry["shape"]}).shape)}
    except InputError as error:
        raise InputError(
            str(error).replace("shape.", f"{place}.").replace("under [shape]", "there")
        ) from None


def as_tables(config: Config) -> dict[str, Any]:
    """The inverse of `validate`."""
    tables = plain(msgspec.to_builtins(config))
    listed = [name for name in LISTED_SECTIONS if name in tables]
    return tables | {name: [flattened(name, entry) for entry in tables[name]] for name in listed}


def _with_shared_keys(document: dict[str, Any]) -> dict[str, Any]:
    """[potential] need not have a required key that every species gives; it takes the first one's."""
    species, potential = document.get("species"), document.get("potential", {})
    if not (isinstance(species, list) and species and all(isinstance(entry, dict) for entry in species)):
        return document
    shared = {key: species[0][key] for key in _REQUIRED if all(key in entry for entry in species)}
    if not isinstance(potential, dict) or "kind" not in shared | potential:
        return document
    allowed = keys_of_kind((shared | potential)["kind"])
    return document | {
        "potential": {key: value for key, value in shared.items() if key in allowed} | potential
    }


def keys_of_kind(kind: Any) -> list[str]:
    """Of the potential."""
    return ["kind", *_kind_of("potential", {"kind": kind}).__struct_fields__]


def plain(value: Any) -> Any:
    """A copy in built-in types, with keys in lower case and keys whose value is None left out."""
    if isinstance(value, Mapping):
        table = {str(key).lower(): plain(item) for key, item in value.items() if item is not None}
        if len(table) < sum(item is not None for item in value.values()):
            raise InputError(f"Two of {', '.join(map(str, value))} differ only in case. Keep one of them.")
        return table
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def check_section(name: str) -> None:
    if name not in Config.__struct_fields__:
        raise InputError(f"Unknown section '{name}'. {_home_of(name) or suggest(name, _sections())}")


def check_key(section: str, key: str, known: list[str] | None = None, context: str = "") -> None:
    """Refuse a key that is not among `known`, by default the keys of every kind of the section."""
    if section in LISTED_SECTIONS:
        check_entry_key(section, key, _all_keys("potential"))
        return
    known = _all_keys(section) if known is None else known
    if key not in known:
        nearest = suggest(key, known)
        if key in _all_keys(section):
            nearest = f"Remove it, or choose another kind; this kind takes: {', '.join(known)}."
        elif not nearest.startswith("Did"):
            nearest = _home_of(key) or nearest
        raise InputError(f"Unknown key '{section}.{key}'{context}. {nearest}")


@functools.cache
def _sections() -> dict[str, list[type[Section]]]:
    """The classes that can stand for each section: one, or one for each kind."""
    return {
        name: [c for c in typing.get_args(hint) or [hint] if hasattr(c, "__struct_fields__")]
        for name, hint in typing.get_type_hints(Config).items()
    }


def _all_keys(section: str) -> list[str]:
    classes = _sections()[section]
    keys = dict.fromkeys(key for cls in classes for key in cls.__struct_fields__)
    return ["kind", *keys] if len(classes) > 1 else list(keys)


def _home_of(key: str) -> str:
    homes = [name for name in _sections() if key in _all_keys(name)]
    return f"The key '{key}' belongs under [{'] or ['.join(homes)}]." if homes else ""


@functools.cache
def _choices(cls: type[Section]) -> dict[str, list[str]]:
    """For each key that takes words from a fixed list, those words."""

    def words(hint: Any) -> list[str]:
        if typing.get_origin(hint) is typing.Literal:
            return [word for word in typing.get_args(hint) if isinstance(word, str)]
        return [word for part in typing.get_args(hint) for word in words(part)]

    return {key: words(hint) for key, hint in typing.get_type_hints(cls).items() if words(hint)}


def _checked(name: str, table: dict[str, Any]) -> dict[str, Any]:
    """The section with its keys checked, and its values in the forms that msgspec expects."""
    classes = _sections()[name]
    cls, known, context = classes[0], None, ""
    if len(classes) > 1:
        cls = _kind_of(name, table)
        table = table | {"kind": cls.__struct_config__.tag}
        known, context = ["kind", *cls.__struct_fields__], f" for the kind '{table['kind']}'"
    for key in table:
        check_key(name, key, known, context)
    return {key: _checked_value(name, key, value, _choices(cls).get(key)) for key, value in table.items()}


def _kind_of(name: str, table: dict[str, Any]) -> type[Section]:
    kinds = {str(cls.__struct_config__.tag): cls for cls in _sections()[name]}
    kind = table.get("kind", _DEFAULT_KINDS.get(name))
    if kind is None:
        for key in table:  # a misspelt "kind" is the likelier fault
            check_key(name, key)
        raise InputError(f"{name}.kind is missing. Choose from: {', '.join(kinds)}.")
    return kinds[_choose(f"{name}.kind", str(kind), list(kinds))]


def _checked_value(section: str, key: str, value: Any, words: list[str] | None) -> Any:
    items = value if isinstance(value, list) else [value]
    if any(isinstance(item, float) and not math.isfinite(item) for item in items):
        raise InputError(f"{section}.{key} = {value} is not a finite number. Give one, or leave the key out.")
    if words:
        items = [
            _choose(f"{section}.{key}", item, words) if isinstance(item, str) else item for item in items
        ]
    if key in _LARGE_COUNTS and isinstance(value, float) and value.is_integer():
        return int(value)
    if key == "box" and isinstance(value, str):  # the path of a table
        return value
    is_list = isinstance(value, list) or key in _LISTS.get(section, ())
    return items if is_list else items[0]


def _choose(key: str, word: str, words: list[str]) -> str:
    if word.strip().lower() not in words:
        advice = suggest(word, words)
        choices = f" The choices are: {', '.join(words)}." if advice.startswith("Did") else ""
        raise InputError(f"{key} = '{word}' is not known. {advice}{choices}")
    return word.strip().lower()


def _explain(message: str, sections: dict[str, Any]) -> str:
    """Restate one of msgspec's messages in the config's terms."""
    problem, _, place = message.partition(" - at `$.")
    section, _, key = re.sub(r"\[[\d.]+\]|`", "", place).partition(".")
    if missing := re.search(r"missing required field `(\w+)`", problem):
        option = f", or give --{missing[1]}" if section == "links" else ""
        return f"{section}.{missing[1]} is missing. Add it under [{section}]{option}."
    if key == "dimension":
        problem = "it must be 1, 2 or 3, without quotes"
    elif expected := re.match(r"Expected `([\w |]+)`([^,]*)", problem):
        kinds = [_TYPE_NAMES[kind] for kind in expected[1].split(" | ") if kind in _TYPE_NAMES]
        problem = f"it must be {' or '.join(kinds)}{expected[2].removesuffix('.0')}"
    return f"{section}.{key} = {sections.get(section, {}).get(key)!r} cannot be used: {problem}."
