"""Which sections and keys a config has, and what each key takes, as the types of the sections declare it."""

import functools
import typing
from collections.abc import Iterator
from typing import Any

from cpct.config.entries import LISTED_SECTIONS, OWN_KEYS, Pair, Species
from cpct.config.sections import Config
from cpct.model.dimensions import PURE, Dimension
from cpct.model.schema import Section


@functools.cache
def field_types() -> dict[str, Any]:
    """The type hint of each field of `Config`, by the name of its section."""
    return typing.get_type_hints(Config)


@functools.cache
def section_classes() -> dict[str, list[type[Section]]]:
    """Map the name of each config section to its classes: one, or one for each value that its key `kind` can take."""
    return {
        name: [c for c in typing.get_args(hint) or [hint] if hasattr(c, "__struct_fields__")]
        for name, hint in field_types().items()
    }


def all_keys(section: str) -> list[str]:
    """The names of all keys that a config section can have in any of its kinds, with "kind" if it has several."""
    classes = section_classes()[section]
    keys = dict.fromkeys(key for cls in classes for key in cls.__struct_fields__)
    return ["kind", *keys] if len(classes) > 1 else list(keys)


@functools.cache
def choices_of(cls: type[Section]) -> dict[str, list[str]]:
    """The allowed words for each key of a section's class that takes words from a fixed list."""

    def words(hint: Any) -> list[str]:
        if typing.get_origin(hint) is typing.Literal:
            return [word for word in typing.get_args(hint) if isinstance(word, str)]
        return [word for part in typing.get_args(hint) for word in words(part)]

    return {key: words(hint) for key, hint in typing.get_type_hints(cls).items() if words(hint)}


@functools.cache
def dimension_of(section: str, key: str) -> Dimension | None:
    """What a key of a config's section measures, such as a length.

    It is None for a key that is unknown, or that takes whole numbers, flags or text, and so has no unit.
    """
    classes = section_classes().get(section, [])
    if section in LISTED_SECTIONS:
        if key not in OWN_KEYS[section]:
            return dimension_of("potential", key)
        classes = [Species if section == "species" else Pair]
    parts = [part for cls in classes for part in _parts_of(_hints_of(cls).get(key))]
    declared = [part for part in parts if isinstance(part, Dimension)]
    return next(iter(declared), PURE if float in parts and str not in parts else None)


@functools.cache
def _hints_of(cls: type[Section]) -> dict[str, Any]:
    """The type hint of each key of a section's class, with its annotations."""
    return typing.get_type_hints(cls, include_extras=True)


def _parts_of(hint: Any) -> Iterator[Any]:
    """Yield a type hint, and all the types and annotations within it."""
    yield hint
    for part in typing.get_args(hint):
        yield from _parts_of(part)
