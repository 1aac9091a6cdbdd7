"""What the particles of a config look like: their shapes, their thickness, and the volume that they take."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import msgspec
import numpy as np

from cpct.config.entries import Species
from cpct.config.loadings import masses_of, own_volume_fractions, present
from cpct.config.mixing import pair_potential
from cpct.config.sections import Config
from cpct.errors import InputError, Remark
from cpct.model.blend import Blend
from cpct.model.loading import Loading
from cpct.model.mixture import Mixture
from cpct.model.potentials import HardCore, Ideal, TablePotential
from cpct.model.shapes import Shape
from cpct.numerics import Array
from cpct.runs.inputs import Inputs
from cpct.runs.species import first_given, mixture_of_spheres

if TYPE_CHECKING:
    from cpct.model.aggregates import Aggregates


def mixture_of(config: Config, inputs: Inputs, size_nodes: int | None, default_d: float | None) -> Mixture:
    """Build the `Mixture` that the config describes: its species with their potentials, shapes and link rule.

    `size_nodes` is the number of species that stand in for a distribution of [sizes]; None gives the many that a
    simulation uses. `default_d` stands in for a missing system.d.
    """
    if config.has_own_loadings:
        config = _by_number(config, inputs, default_d)
    mixture, factors = mixture_of_spheres(config, inputs, size_nodes, default_d)
    if not config.has_shapes:
        return mixture
    mixture = replace(mixture, shapes=_shapes(config, factors))
    return replace(mixture, aggregates=_aggregates(config, inputs, mixture, factors))


def _by_number(config: Config, inputs: Inputs, default_d: float | None) -> Config:
    """A copy of a blend's config in which each species has the fraction by number that its own loading amounts to."""

    def with_fractions(weights: Array) -> Config:
        entries = (
            msgspec.structs.replace(entry, fraction=share, weight_fraction=None, volume_fraction=None)
            for entry, share in zip(present(config), (weights / weights.sum()).tolist(), strict=True)
        )
        return msgspec.structs.replace(config, species=tuple(entries), pair=pairs)

    names = {entry.name for entry in present(config)}
    absent = {entry.name for entry in config.species or ()} - names
    pairs = tuple(pair for pair in config.pair or () if not absent.intersection(pair.species))
    # The volume of a particle does not depend on the composition, so any will do to find it.
    mixture = mixture_of(with_fractions(np.ones(len(names))), inputs, None, default_d)
    needed_thicknesses(config, mixture, "for the species' loadings")
    blend = _blend(config, mixture, config.system.dimension or 1)
    for entry, volume in zip(present(config), blend.volumes, strict=True):
        if not volume:
            raise InputError(
                f"{entry.loading_key} needs the thickness of the ideal particles. Give system.d or "
                f"species.{entry.name}.d, above 0.",
                key=entry.loading_key,
                related_keys=["system.d"],
            )
    return with_fractions(blend.densities(own_volume_fractions(config)))


def check_hard_or_ideal(config: Config, reason: str, *related_keys: str) -> None:
    """Refuse a potential that is neither ideal nor a hard core. `reason` says why, as a clause about that force."""
    entries: Sequence[Species | None] = present(config) or (None,)
    for first, second in itertools.combinations_with_replacement(entries, 2):
        potential = pair_potential(config, first, second) if first and second else config.potential
        if potential and not isinstance(potential, Ideal | HardCore):
            raise InputError(
                f"The potential '{potential.__struct_config__.tag}' is a force between centres, {reason}. Set "
                "potential.kind to 'hard-core', or to 'ideal' for particles that overlap.",
                key="potential.kind",
                related_keys=related_keys,
            )


def _shapes(config: Config, factors: Array) -> tuple[Shape, ...]:
    """List the particle shape, such as a rod, of each species, once for each of the scale `factors` of its lengths.

    There are several factors where a few sizes stand in for the distribution in [sizes]. Raises InputError if a shape
    has no size, or if a potential is neither ideal nor a hard core.
    """
    check_hard_or_ideal(
        config, "which has no meaning where there are rods, platelets or aggregates", "shape.kind"
    )
    entries: Sequence[Species | None] = present(config) or (None,)
    for entry in entries:
        shape = config.shape_of(entry)
        owner = f"species.{entry.name}." if entry and entry.shape else ""
        if shape.size is None:
            key = f"{owner}{shape.size_key}"
            raise InputError(f"{key} is missing. Add it, in the unit of sigma and d.", key=key)
        if shape.kind == "aggregate" and not (shape.primaries or shape.file):
            raise InputError(
                f"{owner}shape.primaries is missing. Add the number of spheres in an aggregate, or name a file of "
                f"aggregates in {owner}shape.file.",
                key=f"{owner}shape.primaries",
            )
    return tuple(config.shape_of(entry).scaled(factor) for entry in entries for factor in factors.tolist())


def _aggregates(config: Config, inputs: Inputs, mixture: Mixture, factors: Array) -> dict[int, Aggregates]:
    """Describe the aggregates among a mixture's kinds, with the thickness of their spheres and those of their file.

    `factors` are those by which [sizes] scales the kinds. Raises InputError if the spheres have no thickness.
    """
    from cpct.model.aggregates import Aggregates  # not at start-up, since spheres need none

    found = {}
    for kind, shape in enumerate(mixture.shapes):
        if shape.kind != "aggregate":
            continue
        thickness = float(needed_thicknesses(config, mixture, "as the size of an aggregate's spheres")[kind])
        if not thickness:
            raise InputError(
                "The spheres of an aggregate are as thick as d, which is 0. Give their species a d above 0.",
                key="system.d",
            )
        given = inputs.aggregates[shape.file] if shape.file else ()
        found[kind] = Aggregates(
            shape, thickness, tuple(factors[kind % len(factors)] * each for each in given)
        )
    return found


def _thicknesses(config: Config, mixture: Mixture) -> Array:
    """The thickness of each species: its sigma or, if it is ideal, the range at which it links to its own kind."""
    sizes = np.diag(mixture.matrix("thickness"))
    # Where the critical range is sought for one species of spheres, the rule has no d.
    ranges = mixture.rule.ranges(config.system.d or 0.0 if math.isnan(mixture.rule.d) else mixture.rule.d)
    like_ranges = np.diag(ranges).copy()
    for kind, entry in enumerate(present(config)):  # one that links to others alone has no range with itself
        like_ranges[kind] = first_given(
            like_ranges[kind] or None, entry.d, config.system.d, ranges[kind].max()
        )
    return np.where(sizes > 0, sizes, like_ranges)


def known_thicknesses(config: Config, mixture: Mixture) -> Array | None:
    """The thickness of each species; None if some are ideal, and the config leaves their range to be found."""
    has_ranges = config.system.d is not None or any(entry.d for entry in config.entries)
    return _thicknesses(config, mixture) if has_ranges or np.diag(mixture.matrix("thickness")).all() else None


def needed_thicknesses(config: Config, mixture: Mixture, purpose: str) -> Array:
    """The thickness of each species, or an InputError, which names the `purpose`, if ideal ones are given no d."""
    if (thicknesses := known_thicknesses(config, mixture)) is None:
        raise InputError(
            f"system.d is missing. Ideal particles are as thick as d, which is needed {purpose}, also where the "
            "critical range is sought. Add it.",
            key="system.d",
        )
    return thicknesses


def loading_of(config: Config, mixture: Mixture, dimension: int) -> Loading:
    """Build the converter between the mixture's number density and its fractions by volume and by weight.

    Only the species that form links count towards the fractions.
    """
    thicknesses = _thicknesses(config, mixture)
    is_solid = np.diag(mixture.matrix("thickness")) > 0
    shares = mixture.fractions * mixture.rule.linking
    solid, overlapping = (
        shares @ mixture.volumes(thicknesses * each, dimension) for each in (is_solid, ~is_solid)
    )
    blend = _blend(config, mixture, dimension) if config.is_a_blend else None
    return Loading(float(solid), float(overlapping), config.material, blend)


def _blend(config: Config, mixture: Mixture, dimension: int) -> Blend:
    """Describe the named species of a mixture as fillers, each with its volume and its mass density."""
    return Blend(
        mixture.names,
        mixture.fractions,
        mixture.volumes(_thicknesses(config, mixture), dimension),
        np.diag(mixture.matrix("thickness")) > 0,
        mixture.rule.linking,
        masses_of(config),
    )


def diameter_warnings(config: Config, mixture: Mixture) -> list[Remark]:
    """Warn if the diameter behind a volume or weight fraction is only a guess from a table of V(r).

    Such a table does not say how large its particles are, unless it starts at a hard core or the config gives a
    diameter.
    """
    entries: Sequence[Species | None] = present(config) or (None,)
    for kind, entry in enumerate(entries):
        scaled = mixture.interactions[kind][kind]
        unscaled = scaled.original or scaled
        potential = pair_potential(config, entry, entry) if entry else config.potential
        is_guessed = (
            isinstance(potential, TablePotential)
            and not unscaled.diameter
            and unscaled.length != unscaled.hard_diameter
        )
        if is_guessed and mixture.rule.linking[kind]:
            key = f"species.{entry.name}.diameter" if entry else "potential.diameter"
            return [
                Remark(
                    "diameter-guessed",
                    f"The loading by volume or weight takes {unscaled.length:.4g} for the particles' diameter, which "
                    f"is a guess from their table of V(r), and may change with the temperature. Give {key}.",
                )
            ]
    return []
