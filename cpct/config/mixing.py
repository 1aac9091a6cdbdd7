"""The potential of each pair of species: from [potential], from the two species, and from their [[pair]]."""

import math
from typing import Any

import msgspec

from cpct.config.entries import Entry, Species
from cpct.config.sections import Config
from cpct.config.validation import keys_of_kind, plain, validate
from cpct.errors import InputError
from cpct.model.potentials import AnyPotential

_MEANS = ("sigma", "range", "cutoff", "exponent", "diameter")


def pair_potential(config: Config, first: Species, second: Species) -> AnyPotential:
    names = first.name, second.name
    given, own = config.pair_of(*names).potential, [_of_species(config, each) for each in (first, second)]
    place = f"pair.{{}} of '{names[0]}' and '{names[1]}'"
    if "kind" not in given and own[0]["kind"] != own[1]["kind"]:
        raise InputError(
            f"'{names[0]}' and '{names[1]}' differ in their kind of potential. Give {place.format('kind')}."
        )
    shared = {key for key in own[0] if key in own[1] and key not in given}
    shared &= set(keys_of_kind(given.get("kind", own[0]["kind"])))
    mixed = {key: _mixed(key, own[0][key], own[1][key], place) for key in shared}
    return _validated(mixed | given, "pair.", f" This is the pair of '{names[0]}' and '{names[1]}'.")


def _of_species(config: Config, species: Species) -> Entry:
    """With every key that has a value."""
    default, given = plain(msgspec.to_builtins(config.potential)) or {}, species.potential
    if "kind" in given:
        default = {key: value for key, value in default.items() if key in keys_of_kind(given["kind"])}
    return plain(msgspec.to_builtins(_validated(default | given, f"species.{species.name}.")))


def _validated(table: Entry, prefix: str, remark: str = "") -> AnyPotential:
    try:
        potential = validate({"potential": table}).potential
    except InputError as error:
        message = str(error).replace("potential.", prefix).replace("under [potential]", "there")
        raise InputError(message + remark) from None
    assert potential is not None
    return potential


def _mixed(key: str, first: Any, second: Any, place: str) -> Any:
    """The mean of each length, and the geometric mean of each energy."""
    if first == second:
        return first
    if key in _MEANS:
        return (first + second) / 2
    if key == "kappa":  # the inverse of a length
        return 2 * first * second / (first + second)
    if key == "epsilon" and first * second >= 0:
        return math.copysign(math.sqrt(first * second), first + second)
    raise InputError(
        f"The two species' {key}, {first!r} and {second!r}, have no mean. Give {place.format(key)}."
    )
