"""Turn a mapping shaped like the TOML into a `Config`, or say which key is wrong and why."""

import math
import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
import numpy as np

from cpct.config.entries import (
    LISTED_SECTIONS,
    Pair,
    Species,
    check_entry_key,
    checked_entries,
    flattened,
    place_of_entry,
)
from cpct.config.keys import all_keys, choices_of, dimension_of, field_types, section_classes
from cpct.config.loadings import check_loadings
from cpct.config.sections import Config
from cpct.config.units import Conversion, conversion_of
from cpct.errors import InputError, closest_word, suggest
from cpct.model.dimensions import UnitSystem
from cpct.model.schema import Place, Section, without_alternatives

# msgspec's name for each type, and the words for it in a message.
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
    "strain": ("values",),
    "trajectory": ("file", "types", "box", "periodic", "scale", "groups"),
    "image": ("file", "voxel", "phase", "periodic"),
    "links": ("file", "donors", "acceptors", "hydrogens", "centers", "via", "coordination"),
}
# The keys that some kinds of potential require.
_REQUIRED = (
    *("kind", "epsilon", "stickiness", "range", "kappa"),
    *("steepness", "size_ratio", "polymer_fraction", "file"),
)
# People write 1e6 for these, which is a float in TOML, and so is each value of a range in a sweep.
_LARGE_COUNTS = ("particles", "sweeps", "pieces", "primaries")


def validate(document: Mapping[str, Any], length_unit: str | None = None) -> Config:
    """Check every section, key and value of a config, and return it as a `Config`.

    Names and choices may be in any letter case. The first fault raises an `InputError` whose `key` is dotted as in
    --set, or is the name of a section if the whole section is at fault. Names are checked before values.

    Values with units become numbers. `length_unit` is the default of units.length, if a file or a sweep has settled it.
    """
    tables = plain(document)
    tables = checked_conversion(tables, length_unit).to_numbers(tables)
    from_species = _required_keys_from_species(tables)
    places = {name: Place(name) for name in (*tables, "potential")}
    if from_species is not None:
        first = place_of_entry("species", tables["species"][0])
        given = tables.get("potential", {})
        places["potential"] = Place(
            "potential", {key: [first.key(key)] for key in from_species if key not in given}
        )
        tables["potential"] = from_species | given
    checked = {name: _checked_section(name, table, places[name]) for name, table in tables.items()}
    sections = {}
    if "potential" in checked and _each_has_a_sigma(checked.get("species", [])):
        # No particle has the sigma of [potential], so a range or cutoff is checked later, against that of each species.
        table = checked.pop("potential")
        sections["potential"] = _typed("potential", table, field_types()["potential"], places["potential"])
    sections |= {name: _converted_section(name, table, places[name]) for name, table in checked.items()}
    config = Config(**sections)
    check_loadings(config)
    return config


def checked_conversion(tables: dict[str, Any], length_unit: str | None) -> Conversion:
    """Check the names of a config's sections and its [units], and settle the units in which its values are held."""
    for name in tables:
        check_section(name)
    place = Place("units")
    units = _converted_section("units", _checked_section("units", tables.get("units", {}), place), place)
    return conversion_of(tables, units, length_unit)


def _each_has_a_sigma(species: Sequence[Mapping[str, Any]]) -> bool:
    """Whether there are checked entries of [[species]], and each of them gives a sigma of its own."""
    return bool(species) and all("sigma" in entry.get("potential", {}) for entry in species)


def validate_section(section: str, table: dict[str, Any], place: Place) -> Any:
    """Validate a nested table of the config as if it were the named section, and return an instance of that section.

    The shape of a species is such a table, and so is the potential of a species or of a pair. `table` must have been
    normalised by `plain`.
    """
    return _converted_section(section, _checked_table(section, table, place), place)


def _checked_section(name: str, table: Any, place: Place) -> Any:
    """Check the names of a config section and of its keys, and return its contents in a form that msgspec can convert.

    The contents are a table or, for [[species]] and [[pair]], a list of entries. An unknown name raises an
    `InputError`.
    """
    if name in LISTED_SECTIONS:
        return [_with_checked_shape(entry) for entry in checked_entries(name, table, all_keys("potential"))]
    if not isinstance(table, dict):
        raise InputError(
            f"'{name}' must be a section. Write [{name}] on a line, with its keys below.", key=name
        )
    return table if name == "sweep" else _checked_table(name, table, place)


def _converted_section(name: str, table: Any, place: Place) -> Any:
    """Convert one section of a config, after `_checked_section`, to the typed value that `Config` holds for it.

    That is an instance of the section's class, a tuple of them for [[species]] and [[pair]], or the plain table for
    [sweep]. A bad value raises an `InputError`.
    """
    if name == "sweep":
        return table
    if name in LISTED_SECTIONS:
        cls = Species if name == "species" else Pair
        return tuple(_converted(name, entry, cls, place_of_entry(name, entry)) for entry in table)
    return _converted(name, table, field_types()[name], place)


def _converted(section: str, table: dict[str, Any], hint: Any, place: Place) -> Section:
    """Convert a table to the class that the type `hint` names, and check its values, each alone and all together."""
    converted = _typed(section, table, hint, place)
    converted.check(place)
    return converted


def _typed(section: str, table: dict[str, Any], hint: Any, place: Place) -> Any:
    """Convert a table to the class that the type `hint` names, and check the type and the range of each value."""
    try:
        return msgspec.convert(table, hint)
    except msgspec.ValidationError as error:
        raise _explain(str(error), section, table, place) from None


def _with_checked_shape(entry: dict[str, Any]) -> dict[str, Any]:
    """An entry of [[species]] with its own shape validated, if it has one."""
    if "shape" not in entry:
        return entry
    path = place_of_entry("species", entry).key("shape")
    if not isinstance(entry["shape"], dict):
        raise InputError(f'{path} must be a table, such as {{ kind = "rod", length = 10.0 }}.', key=path)
    return entry | {"shape": msgspec.to_builtins(validate_section("shape", entry["shape"], Place(path)))}


def as_tables(config: Config) -> dict[str, Any]:
    """A `Config` as plain tables shaped like the TOML: the inverse of `validate`."""
    tables = plain(msgspec.to_builtins(config))
    listed = [name for name in LISTED_SECTIONS if name in tables]
    return tables | {name: [flattened(name, entry) for entry in tables[name]] for name in listed}


def _required_keys_from_species(tables: dict[str, Any]) -> dict[str, Any] | None:
    """Collect the required keys of a potential, such as "kind" and "epsilon", that every entry of [[species]] gives.

    They come with the first species' values. The caller uses them to fill the gaps of [potential], so that this section
    is valid by itself. Returns None if there are no species, if no kind of potential is given, or if either section is
    malformed.
    """
    species = tables.get("species")
    potential = tables.get("potential", {})
    if not (isinstance(species, list) and species and all(isinstance(entry, dict) for entry in species)):
        return None
    shared = {key: species[0][key] for key in _REQUIRED if all(key in entry for entry in species)}
    if not isinstance(potential, dict) or "kind" not in shared | potential:
        return None
    sources = [] if "kind" in potential else [place_of_entry("species", species[0]).key("kind")]
    allowed = keys_of_kind((shared | potential)["kind"], sources)
    return {key: value for key, value in without_alternatives(shared, potential).items() if key in allowed}


def keys_of_kind(kind: Any, sources: Sequence[str] = ()) -> list[str]:
    """The keys that a potential of this kind takes, "kind" among them.

    An unknown kind is refused as potential.kind, with `sources`, the dotted keys that gave it, as related keys.
    """
    cls = _class_of_kind("potential", {"kind": kind}, Place("potential", {"kind": sources}))
    return ["kind", *cls.__struct_fields__]


def plain(value: Any, path: str = "") -> Any:
    """A copy of a config, or of a value in it, in built-in types, with keys in lower case and None values left out.

    Keys that differ only in case are refused. For that error, `path` is the dotted key of the value itself.
    """
    if isinstance(value, Mapping):
        prefix = f"{place_of_entry(path, value).path}." if path else ""
        given = [(str(key).lower(), item) for key, item in value.items() if item is not None]
        table = {key: plain(item, prefix + key) for key, item in given}
        if len(table) < len(given):
            ((repeated, _),) = Counter(key for key, _ in given).most_common(1)
            raise InputError(
                f"Two of {', '.join(map(str, value))} differ only in case. Keep one of them.",
                key=prefix + repeated,
            )
        return table
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item, path) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def check_section(name: str) -> None:
    """Refuse a name that is not one of the config's sections."""
    if name not in Config.__struct_fields__:
        raise InputError(
            f"Unknown section '{name}'. {_where_it_belongs(name) or suggest(name, section_classes())}",
            key=name,
        )


def check_key(section: str, key: str) -> None:
    """Raise an `InputError` for a key that this config section does not have, whichever `kind` the section is given."""
    if section in LISTED_SECTIONS:
        check_entry_key(section, key, all_keys("potential"))
    else:
        _check_key_at(Place(section), section, key)


def _check_key_at(place: Place, section: str, key: str, kind: type[Section] | None = None) -> None:
    """Raise an `InputError` for an unknown key of a config section, with advice on what may have been meant.

    Some sections have a class for each `kind`, as [potential] has. If such a class is given, the key must be one of its
    own; otherwise, one of any of them. `place` says how the error names the key.
    """
    known = ["kind", *kind.__struct_fields__] if kind else all_keys(section)
    if key in known:
        return
    context = f" for the kind '{kind.__struct_config__.tag}'" if kind else ""
    fault = f"Unknown key '{place.key(key)}'{context}."
    if key in all_keys(section):
        raise place.error(
            f"{fault} Remove it, or choose another kind; this kind takes: {', '.join(known)}.", key, "kind"
        )
    elsewhere = "" if closest_word(key, known) else _where_it_belongs(key)
    raise place.error(f"{fault} {elsewhere or suggest(key, known)}", key)


def _where_it_belongs(key: str) -> str:
    """A hint for a misplaced config key: a sentence that names the sections that have such a key; empty if none has."""
    homes = [name for name in section_classes() if key in all_keys(name)]
    return f"The key '{key}' belongs under [{'] or ['.join(homes)}]." if homes else ""


def _checked_table(section: str, table: dict[str, Any], place: Place) -> dict[str, Any]:
    """Check the keys of one config section, and return its table with the values in the forms that msgspec expects.

    An unknown key, a number that is not finite, or a word that is not among a key's choices raises an `InputError`.
    """
    classes = section_classes()[section]
    kind = _class_of_kind(section, table, place) if len(classes) > 1 else None
    if kind:
        table = table | {"kind": kind.__struct_config__.tag}
    for key in table:
        _check_key_at(place, section, key, kind)
    choices = choices_of(kind or classes[0])
    return {key: _checked_value(place, section, key, value, choices.get(key)) for key, value in table.items()}


def _class_of_kind(section: str, table: dict[str, Any], place: Place) -> type[Section]:
    """Look up the class for a config section that comes in several kinds, such as [potential], by its key `kind`.

    Without that key, the section's default kind is taken. Raises an `InputError` if there is none, or if the kind is
    unknown.
    """
    kinds = {str(cls.__struct_config__.tag): cls for cls in section_classes()[section]}
    kind = table.get("kind", _DEFAULT_KINDS.get(section))
    if kind is None:
        for key in table:  # a misspelt "kind" is the likelier fault
            _check_key_at(place, section, key)
        raise place.error(f"{place.key('kind')} is missing. Choose from: {', '.join(kinds)}.", "kind")
    return kinds[_chosen_word(place, "kind", str(kind), list(kinds))]


def _checked_value(place: Place, section: str, key: str, value: Any, words: list[str] | None) -> Any:
    """A key's value as msgspec expects it: a choice in lower case, 1e6 as a whole number, a lone item as a list.

    Raises an `InputError` for a number that is not finite and, if the key has a list of `words`, for any other text.
    """
    items = value if isinstance(value, list) else [value]
    if any(isinstance(item, float) and not math.isfinite(item) for item in items):
        raise place.error(
            f"{place.key(key)} = {value} is not a finite number. Give one, or leave the key out.", key
        )
    if words:
        items = [_chosen_word(place, key, item, words) if isinstance(item, str) else item for item in items]
    if key in _LARGE_COUNTS and isinstance(value, float) and value.is_integer():
        return int(value)
    if key == "box" and isinstance(value, str):  # the path of a table
        return value
    is_list = isinstance(value, list) or key in _LISTS.get(section, ())
    return items if is_list else items[0]


def _chosen_word(place: Place, key: str, word: str, words: list[str]) -> str:
    """The value of a key that takes one of these `words`, stripped and in lower case. Any other word is refused."""
    if word.strip().lower() not in words:
        # Where no word is close, the suggestion itself lists the choices.
        choices = f" The choices are: {', '.join(words)}." if closest_word(word, words) else ""
        raise place.error(f"{place.key(key)} = '{word}' is not known. {suggest(word, words)}{choices}", key)
    return word.strip().lower()


def _explain(message: str, section: str, table: dict[str, Any], place: Place) -> InputError:
    """Restate msgspec's message about a table as an error in the config's terms.

    msgspec gives the key and the fault only in its words, such as "Expected `float` > 0.0 - at `$.density`".
    """
    problem, _, location = message.partition(" - at `$.")
    if missing := re.search(r"missing required field `(\w+)`", problem):
        key = missing[1]
        where = f"under [{section}]" if place.path == section else "there"
        option = f", or give --{key}" if section == "links" else ""
        # The kind decides which keys are required.
        related = ["kind"] if len(section_classes()[section]) > 1 else []
        return place.error(f"{place.key(key)} is missing. Add it {where}{option}.", key, *related)
    key = re.sub(r"\[[\d.]+\]|`", "", location)
    if key == "dimension":
        problem = "it must be 1, 2 or 3, without quotes"
    elif expected := re.match(r"Expected `([\w |]+)`([^,]*)", problem):
        kinds = [_TYPE_NAMES[kind] for kind in expected[1].split(" | ") if kind in _TYPE_NAMES]
        problem = f"it must be {' or '.join(kinds)}{expected[2].removesuffix('.0')}"
        dimension = dimension_of(section, key)
        if dimension and dimension.bases and isinstance(table.get(key), str):
            problem += UnitSystem().filled(f', or one with a unit, such as "{dimension.example}"')
    return place.error(f"{place.key(key)} = {table.get(key)!r} cannot be used: {problem}.", key)
