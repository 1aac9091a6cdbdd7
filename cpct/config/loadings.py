"""The loadings of a config: check that they agree, and collect those of a blend's species with their masses."""

import numpy as np

from cpct.config.entries import Species
from cpct.config.sections import Config
from cpct.errors import InputError, joined_with_and
from cpct.model.blend import Masses
from cpct.numerics import Array


def present(config: Config) -> list[Species]:
    """The [[species]] entries of the config, without those whose fraction or loading is 0."""
    return [entry for entry in config.species or () if entry.amount != 0]


def check_loadings(config: Config) -> None:
    """Refuse loadings that contradict each other or overfill the sample, and those by weight without the masses."""
    keys = config.loading_keys
    if config.has_own_loadings:
        _check_each_has_one(config)
    if by_weight := [key for key in keys if key.endswith(".weight_fraction")]:
        _check_masses(config, by_weight[0])
    if not config.has_own_loadings:
        return
    if not any(entry.links for entry in present(config)):
        raise InputError(
            "No species that links has a loading above 0. Give one some.", key=keys[0], related_keys=keys[1:]
        )
    weights = sum(entry.weight_fraction or 0.0 for entry in present(config))
    if weights >= 1 or own_volume_fractions(config).sum() >= 1:
        raise InputError(
            f"{' + '.join(keys)} leave no room for the matrix. Each is a share of the whole sample; lower them, or "
            "give the species' shares by number in `fraction`, and the loading under [system].",
            key=keys[0],
            related_keys=keys[1:],
        )


def _check_each_has_one(config: Config) -> None:
    """Refuse a blend in which a species lacks its own loading, or [system] gives a loading as well."""
    keys = config.loading_keys
    if config.system.amount_key:
        raise InputError(
            f"{keys[0]} and {keys[1]} are both given. A species' loading is of the whole sample, so remove {keys[0]}, "
            "or give each species a `fraction` by number in place of its loading.",
            key=keys[0],
            related_keys=keys[1:],
        )
    for entry in config.species or ():
        if not entry.loading_key:
            key = f"species.{entry.name}.{'fraction' if entry.fraction is not None else keys[0].rpartition('.')[2]}"
            raise InputError(
                f"{keys[0]} is given, but species.{entry.name} has no loading. Give every species a weight_fraction or "
                "a volume_fraction, or every species a `fraction` by number.",
                key=key,
                related_keys=keys,
            )


def _check_masses(config: Config, key: str) -> None:
    """Refuse a config that lacks a mass density, given that `key` is a loading by weight."""
    missing = [] if config.material and config.material.matrix_density else ["material.matrix_density"]
    for entry in [entry for entry in present(config) if _is_a_filler(entry)] or (None,):
        if not config.filler_density_of(entry):
            missing.append(f"species.{entry.name}.filler_density" if entry else "material.filler_density")
    if missing:
        by_volume = key.replace(".weight_fraction", ".volume_fraction")
        raise InputError(
            f"{joined_with_and(missing)} {'are' if len(missing) > 1 else 'is'} missing, and {key} needs the mass "
            f"densities of filler and matrix. Add them under [material], or give {by_volume}.",
            key=key,
            related_keys=dict.fromkeys([*missing, "material.filler_density", by_volume]),
        )


def _is_a_filler(entry: Species) -> bool:
    """Whether a species has a weight of its own. One that does not link counts as matrix, unless it says otherwise."""
    return bool(entry.links or entry.filler_density or entry.loading_key)


def masses_of(config: Config) -> Masses | None:
    """The mass densities of the matrix and of each `present` species; None unless the config gives them all."""
    matrix = config.material.matrix_density if config.material else None
    fillers = [
        config.filler_density_of(entry) if _is_a_filler(entry) else matrix for entry in present(config)
    ]
    return Masses(np.array(fillers), matrix) if matrix and all(fillers) else None


def own_volume_fractions(config: Config) -> Array:
    """The fraction by volume of each `present` species of a config that `has_own_loadings`."""
    entries = present(config)
    given = np.array([entry.amount for entry in entries])
    is_by_weight = np.array([entry.weight_fraction is not None for entry in entries])
    masses = masses_of(config)
    return masses.by_volume(given, is_by_weight) if masses else given
