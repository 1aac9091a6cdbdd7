"""The potential of each pair of species: from [potential], from the two species, and from their [[pair]]."""

import math
from dataclasses import replace
from typing import Any

import msgspec

from cpct.config.entries import Entry, Species
from cpct.config.sections import Config
from cpct.config.validation import keys_of_kind, plain, validate_section
from cpct.model.potentials import AnyPotential
from cpct.model.schema import Place, without_alternatives

# The keys that mix by their arithmetic mean.
_MEANS = ("sigma", "range", "cutoff", "exponent", "steepness", "diameter")


def pair_potential(config: Config, first: Species, second: Species) -> AnyPotential:
    """Work out the pair potential between two species of a config, and validate it.

    The keys that their entry of [[pair]] gives are taken as they are. The others follow by mixing rules from the
    potentials of the two species. Raises an `InputError` if those cannot be mixed.
    """
    given = config.pair_of(first.name, second.name).potential
    of_first = _species_potential(config, first)
    of_second = _species_potential(config, second)
    both = f"'{first.name}' and '{second.name}'"
    shared = [key for key in without_alternatives(of_first, given) if key in of_second and key not in given]
    place = Place("pair", {key: _sources_of(key, first, second) for key in shared})
    if "kind" not in given and of_first["kind"] != of_second["kind"]:
        raise place.error(f"{both} differ in their kind of potential. Give pair.kind of {both}.", "kind")
    allowed = keys_of_kind(given.get("kind", of_first["kind"]), ["pair.kind"])
    mixed = {key: _mixed(key, of_first[key], of_second[key]) for key in shared if key in allowed}
    for key, value in mixed.items():
        if value is None:
            raise place.error(
                f"The two species' {key}, {of_first[key]!r} and {of_second[key]!r}, have no mean. "
                f"Give pair.{key} of {both}.",
                key,
            )
    return validate_section(
        "potential", mixed | given, replace(place, afterword=f"This is the pair of {both}.")
    )


def _species_potential(config: Config, species: Species) -> Entry:
    """Work out the potential of one species, validate it, and return the keys that have a value as a plain table.

    Each value is that of the species' own entry, or else that of [potential], or else the default.
    """
    given = species.potential
    inherited = without_alternatives(plain(msgspec.to_builtins(config.potential)) or {}, given)
    path = f"species.{species.name}"
    if inherited and "kind" in given:
        allowed = keys_of_kind(given["kind"], [f"{path}.kind"])
        inherited = {key: value for key, value in inherited.items() if key in allowed}
    place = Place(path, {key: [f"potential.{key}"] for key in inherited if key not in given})
    return plain(msgspec.to_builtins(validate_section("potential", inherited | given, place)))


def _sources_of(key: str, *species: Species) -> list[str]:
    """Name the config keys from which these species take one parameter of their potential, for an error to point at.

    For `key` = "sigma", that is "species.A.sigma" if the species A gives its own, and otherwise "potential.sigma". No
    name is repeated.
    """
    paths = (f"species.{each.name}" if key in each.potential else "potential" for each in species)
    return [f"{path}.{key}" for path in dict.fromkeys(paths)]


def _mixed(key: str, first: Any, second: Any) -> Any:
    """The value of a potential's key for a pair, from the values of its two species; None if they have no mean.

    Lengths and exponents take the arithmetic mean. Energies of one sign and the stickiness take the geometric mean.
    """
    if first == second:
        return first
    if key in _MEANS:
        return (first + second) / 2
    if key == "kappa":  # the inverse of a length
        return 2 * first * second / (first + second)
    if key in ("epsilon", "stickiness") and first * second >= 0:
        return math.copysign(math.sqrt(first * second), first + second)
    return None
