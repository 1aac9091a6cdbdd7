"""Find and change the quantities of a config that has not been validated: the values that may have a unit."""

from collections.abc import Callable
from typing import Any, NamedTuple

from cpct.config.entries import LISTED_SECTIONS, place_of_entry
from cpct.config.keys import dimension_of
from cpct.model.dimensions import Dimension
from cpct.model.units import split_quantity


class Value(NamedTuple):
    """One value of a key that measures something. A key that takes a list has one for each item."""

    key: str  # dotted, as in "species.A.shape.length"
    dimension: Dimension
    given: Any

    @property
    def quantity(self) -> tuple[float, str] | None:
        """The number and the unit of a value such as "1.5 µm"; None for any other value."""
        return split_quantity(self.given) if isinstance(self.given, str) else None

    @property
    def is_bare(self) -> bool:
        """Whether the value is a number that would need a unit to have a meaning, which 0 does not."""
        return type(self.given) in (int, float) and self.given != 0 and not self.dimension.may_be_bare

    def __str__(self) -> str:
        return f"{self.key} = {self.given!r}"


def value_of(dotted: str, given: Any) -> Value | None:
    """The `Value` that a key such as "system.d" or "species.A.shape.length" would have; None if it measures nothing."""
    section, *between, key = dotted.strip().lower().split(".") if "." in dotted else ("", dotted)
    is_of_a_shape = section == "species" and len(between) > 1 and between[-1] == "shape"
    dimension = dimension_of("shape" if is_of_a_shape else section, key)
    return Value(dotted, dimension, given) if dimension else None


def may_have_units(value: Any) -> bool:
    """Whether a config, or a part of it, holds any text that starts like a number with a unit. It is a quick test."""
    if isinstance(value, dict | list):
        return any(map(may_have_units, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str) and value.lstrip(" +-−.")[:1].isdigit() and bool(split_quantity(value))


def values_in(tables: dict[str, Any]) -> list[Value]:
    """All values of a config's keys that measure something, with a unit or without. [sweep] is left out."""
    found: list[Value] = []
    with_changed_values(tables, found.append)
    return found


def with_changed_values(tables: dict[str, Any], change: Callable[[Value], Any]) -> dict[str, Any]:
    """A copy of a config in which each of the `values_in` it is replaced by what `change` makes of that.

    What is malformed stays as it is, for the validation to refuse.
    """
    changed = {}
    for section, content in tables.items():
        if section in LISTED_SECTIONS and isinstance(content, list):
            changed[section] = [_changed_table(section, entry, change) for entry in content]
        else:
            changed[section] = _changed_table(section, content, change)
    return changed


def _changed_table(section: str, table: Any, change: Callable[[Value], Any], path: str = "") -> Any:
    """A copy of one section, entry or shape of a config with its values changed. `path` comes before its keys."""
    if not isinstance(table, dict):
        return table
    path = path or place_of_entry(section, table).path
    changed = dict(table)
    for key, given in table.items():
        if (section, key) == ("species", "shape"):
            changed[key] = _changed_table("shape", given, change, f"{path}.shape")
        elif dimension := dimension_of(section, key):
            changed[key] = _changed_items(Value(f"{path}.{key}", dimension, given), change)
    return changed


def _changed_items(value: Value, change: Callable[[Value], Any]) -> Any:
    """Apply `change` to a value or, if it is a list, to each item at any depth."""
    if isinstance(value.given, list):
        return [_changed_items(value._replace(given=item), change) for item in value.given]
    return change(value)
