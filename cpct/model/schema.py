"""The building blocks of config sections: their base class, the types of their values, and where they stand."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

import msgspec

from cpct.errors import InputError

Positive = Annotated[float, msgspec.Meta(gt=0)]
NonNegative = Annotated[float, msgspec.Meta(ge=0)]
Count = Annotated[int, msgspec.Meta(ge=1)]
Index = Annotated[int, msgspec.Meta(ge=0)]

# The keys that are two ways to give one property.
_ALTERNATIVES = (
    ("conductance", "resistance"),
    ("resistance_per_length", "resistivity"),
    ("electrode_conductance", "electrode_resistance"),
    ("epsilon", "stickiness"),
)


@dataclass(frozen=True)
class Place:
    """Where a table of keys stands in the config, so that an error can name the keys as the user writes them.

    Attributes:
        path: what comes before each key, such as "potential", "species.A" or "species.A.shape".
        sources: for each key whose value is inherited or mixed, the dotted keys from which that value comes.
        afterword: a sentence that ends each message, where the path alone does not tell which table is meant.
    """

    path: str
    sources: Mapping[str, Sequence[str]] = field(default_factory=dict)
    afterword: str = ""

    def key(self, name: str) -> str:
        """The full name of a key of this config table, such as "species.A.sigma", as --set and [sweep] spell it."""
        return f"{self.path}.{name}"

    def error(self, message: str, name: str, *related: str) -> InputError:
        """Make, but do not raise, an `InputError` with this message that blames the key `name` of this config table.

        It also names the `related` keys, whose values are part of the fault, and the keys from which any of those
        values were inherited.
        """
        sources = [source for each in (name, *related) for source in self.sources.get(each, ())]
        return InputError(
            f"{message} {self.afterword}" if self.afterword else message,
            key=self.key(name),
            related_keys=[*map(self.key, related), *sources],
        )


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The base class of the config's sections, each a TOML table. `None` stands for a key that was left out.

    A section that can stand in several places of the config, as a shape and a potential can, refuses bad values in
    `check`, which is told the place. A section with one place may do so in `__post_init__`.
    """

    def check(self, place: Place) -> None:
        """Raise an `InputError` if the section's values, each of the right type, are out of range or do not agree."""


def check_alternatives(section: Section, place: Place) -> None:
    """Refuse two keys of a section that are two ways to give one property."""
    for first, second in _ALTERNATIVES:
        if getattr(section, first, None) is not None and getattr(section, second, None) is not None:
            raise place.error(
                f"{place.key(first)} and {place.key(second)} are both given. Keep one of them.", first, second
            )


def without_alternatives(table: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
    """A table of a config without the keys that are another way to say what one of the newly set `keys` says."""
    replaced = {name for names in _ALTERNATIVES if set(names) & set(keys) for name in names} - set(keys)
    return {key: value for key, value in table.items() if key not in replaced}
