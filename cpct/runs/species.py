"""From [[species]], [[pair]], [sizes] and system.shell to a `Mixture` and its rule for links."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cpct.config.entries import Species
from cpct.config.mixing import pair_potential
from cpct.config.sections import Config
from cpct.errors import InputError, Remark, suggest
from cpct.machine import limits
from cpct.model.aggregates import Aggregates
from cpct.model.findings import partial_name
from cpct.model.links import LinkRule
from cpct.model.loading import Loading
from cpct.model.mixture import Mixture
from cpct.model.potentials import AnyPotential, HardCore, Ideal, Interaction, TablePotential, tabulated
from cpct.model.shapes import Shape
from cpct.model.state import State
from cpct.numerics import Array
from cpct.runs.inputs import Inputs

SIZE_NODES = 8  # the number of species that stand in for a distribution of sizes in a theory
_SUMS_TO_ONE = 2e-3  # how far the sum of the fractions may be from 1, so that thirds may be written as 0.333


def present(config: Config) -> list[Species]:
    """The [[species]] entries of the config, without those whose fraction is 0."""
    return [entry for entry in config.species or () if entry.fraction != 0]


def is_mixed(config: Config) -> bool:
    """Whether the fluid has more than one kind of particle: several species, or a spread of sizes."""
    return len(present(config)) > 1 or bool(config.sizes and len(config.sizes.nodes(2)[0]) > 1)


def needs_a_mixture(config: Config) -> bool:
    """Whether the config needs a `Mixture` to describe it, because one potential and one link range do not suffice.

    That is so if it has species, pairs, a distribution of sizes, rods or platelets, or links by the gap between
    surfaces (system.shell).
    """
    return bool(config.species or config.pair or config.sizes or config.system.shell or config.has_shapes)


def interaction_of(potential: AnyPotential, config: Config, inputs: Inputs) -> Interaction:
    """Convert a potential of the config, whether a formula or a table, to an `Interaction` in units of kT."""
    if isinstance(potential, TablePotential):
        r, energy = inputs.potentials[potential.file]
        return replace(tabulated(r, energy / config.system.temperature), diameter=potential.diameter)
    return potential.interaction(config.system.temperature)


def mixture_of(config: Config, inputs: Inputs, size_nodes: int | None, default_d: float | None) -> Mixture:
    """Build the `Mixture` that the config describes: its species with their potentials, shapes and link rule.

    `size_nodes` is the number of species that stand in for a distribution of [sizes]; None gives the many that a
    simulation uses. `default_d` stands in for a missing system.d.
    """
    _check_pairs(config)
    if config.species:
        mixture = _of_named_species(config, inputs, default_d)
        factors = np.ones(1)
    else:
        mixture, factors = _of_one_species(config, inputs, size_nodes, default_d)
    if not config.has_shapes:
        return mixture
    mixture = replace(mixture, shapes=_shapes(config, factors))
    return replace(mixture, aggregates=_aggregates(config, inputs, mixture, factors))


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


def _of_one_species(
    config: Config, inputs: Inputs, size_nodes: int | None, default_d: float | None
) -> tuple[Mixture, Array]:
    """Build the mixture of a config without [[species]]: one species, or several that stand in for its [sizes].

    Also returns, for each of those species, the factor by which its lengths are scaled.
    """
    assert config.potential is not None
    interaction = interaction_of(config.potential, config, inputs)
    factors, fractions = np.ones((2, 1))
    if config.sizes:
        factors, fractions = config.sizes.nodes(size_nodes) if size_nodes else config.sizes.classes()
    scales = (factors + factors[:, None]) / 2
    interactions = tuple(tuple(map(interaction.scaled, row)) for row in scales.tolist())
    if config.system.shell:
        rule = _shell_rule(
            config.system.shell, scales * (interaction.length or 0.0), fractions, np.ones(scales.shape, bool)
        )
    else:
        rule = LinkRule(_required_range(_first_given(config.system.d, default_d)), scales)
    is_pure = len(factors) == 1
    return Mixture.pure(interaction, rule.d) if is_pure else Mixture(fractions, interactions, rule), factors


def _check_pairs(config: Config) -> None:
    """Raise `InputError` if a [[pair]] names an unknown species, or if two output columns would get the same name.

    The latter can happen because the columns of the curves for each pair of species are named after the two.
    """
    names = [entry.name for entry in config.species or ()]
    for name in (name for pair in config.pair or () for name in pair.species):
        if name not in names:
            advice = suggest(name, names) if names else "Add a [[species]] entry for each."
            raise InputError(
                f"pair.species names '{name}', which is no species. {advice}", key="pair.species"
            )
    columns = [
        partial_name("g", *pair) + end
        for pair in itertools.combinations_with_replacement(names, 2)
        for end in ("", "_err")
    ]
    if len(set(columns)) < len(columns):
        raise InputError(
            f"species.name: with {names}, two columns would have one name. Rename a species.",
            key="species.name",
        )


def _of_named_species(config: Config, inputs: Inputs, default_d: float | None) -> Mixture:
    """Build the mixture of the config's [[species]], with the potential and the range of each pair of them."""
    assert config.species is not None
    for entry in config.species:
        if entry.fraction is None and len(config.species) > 1:
            raise InputError(
                f"species.{entry.name}.fraction is missing. Give each species its share by number.",
                key=f"species.{entry.name}.fraction",
            )
    entries = present(config)
    fractions = np.array([entry.fraction or 1.0 for entry in entries], float)
    if abs(fractions.sum() - 1) > _SUMS_TO_ONE:
        raise InputError(
            f"species.fraction: the fractions sum to {fractions.sum():.6g}, not 1. Correct them.",
            key="species.fraction",
        )
    fractions /= fractions.sum()
    by_pair = {}
    for (i, first), (j, second) in itertools.combinations_with_replacement(enumerate(entries), 2):
        by_pair[i, j] = by_pair[j, i] = interaction_of(pair_potential(config, first, second), config, inputs)
    interactions = tuple(tuple(by_pair[i, j] for j in range(len(entries))) for i in range(len(entries)))
    sizes = np.array([[pair.length or 0.0 for pair in row] for row in interactions])
    rule = link_rule(config, entries, fractions, sizes, default_d)
    names = tuple(entry.name for entry in entries)
    return Mixture(
        fractions, interactions, rule if len(entries) > 1 else LinkRule(rule.furthest(rule.d)), names
    )


def link_rule(
    config: Config, entries: Sequence[Species], fractions: Array, sizes: Array, default_d: float | None
) -> LinkRule:
    """Build the rule that gives each pair of species its link range, from system.d, system.shell, species.d and pair.d.

    `sizes` holds the contact distance sigma of each pair. A pair without a d of its own takes the mean of its two
    species' ranges. The rule also has one reference range, with which all others change when the percolation threshold
    is sought. That is system.d, or else `default_d` if no species has a d, or else the mean range between particles of
    the same species.
    """
    links = np.array([entry.links for entry in entries])
    if not links.any():
        raise InputError(
            "species.links is false for every species, so there are no clusters. Let one link.",
            key="species.links",
        )
    given = [[config.pair_of(a.name, b.name).d for b in entries] for a in entries]
    linked = np.outer(links, links) & np.array([[d != 0 for d in row] for row in given])
    if not linked.any():
        raise InputError("pair.d is 0 for every pair, so there are no clusters. Let one link.", key="pair.d")
    if config.system.shell:
        if any(entry.d for entry in entries) or any(pair.d for pair in config.pair or ()):
            raise InputError(
                "system.shell takes the place of every d. Remove species.d and pair.d, or the shell.",
                key="system.shell",
                related_keys=["species.d", "pair.d"],
            )
        return replace(_shell_rule(config.system.shell, sizes, fractions * links, linked), counted=links)
    if any(entry.d for entry in entries):  # ranges that are given need a unit in common with the others
        default_d = None
    ranges = np.zeros((len(entries), len(entries)))
    for i, j in np.argwhere(linked).tolist():
        ranges[i, j] = given[i][j] or np.mean(
            [
                _required_range(_first_given(entry.d, config.system.d, default_d), entry)
                for entry in (entries[i], entries[j])
            ]
        )
    if config.system.d == 0:
        # The ranges cannot be multiples of a d of 0, so a scan adds its d to each of them.
        return LinkRule(0.0, linked.astype(float), ranges, links)
    d = config.system.d or default_d or _mean_range(ranges, fractions)
    return LinkRule(d, ranges / d, counted=links)


def _mean_range(ranges: Array, fractions: Array) -> float:
    """The mean link range between particles of the same species, weighted by the species' fractions.

    Species that do not link to themselves are left out. If none does, it is the plain mean over the unlike pairs that
    link.
    """
    like = np.diag(ranges)
    if like.any():
        return float(np.average(like, weights=fractions * (like > 0)))
    return float(ranges[ranges > 0].mean())


def _shell_rule(shell: float, sizes: Array, fractions: Array, linked: Array) -> LinkRule:
    """Build the rule that links two particles if the gap between their surfaces is less than `shell`.

    `sizes` holds the contact distance sigma of each pair of species, and `linked` whether that pair links at all. The
    rule's reference range d is the mean sigma plus `shell`.
    """
    if not sizes[linked].all():
        raise InputError(
            "system.shell lies on a particle's sigma, which the ideal gas lacks. Give system.d instead.",
            key="system.shell",
            related_keys=["potential.kind"],
        )
    mean = float(np.average(np.diag(sizes), weights=fractions))
    return LinkRule(mean + shell, linked.astype(float), (sizes - mean) * linked)


def _first_given(*ranges: float | None) -> float | None:
    """The first of the given ranges that is not None, even if it is 0; None if all are."""
    return next((d for d in ranges if d is not None), None)


def _required_range(d: float | None, species: Species | None = None) -> float:
    """Return the link range d or, if it is None, raise an InputError that asks the user for one.

    The message names system.d and, if a `species` is given, that species' d.
    """
    if d is None:
        keys = [f"species.{species.name}.d", "system.d"] if species else ["system.d"]
        raise InputError(
            f"{' or '.join(keys)} is missing. Add the range below which two particles are linked, or system.shell.",
            key=keys[0],
            related_keys=keys[1:],
        )
    return d


def _thicknesses(config: Config, mixture: Mixture) -> Array:
    """The thickness of each species: its sigma or, if it is ideal, the range at which it links to its own kind."""
    sizes = np.diag(mixture.matrix("thickness"))
    # Where the critical range is sought for one species of spheres, the rule has no d.
    ranges = mixture.rule.ranges(config.system.d or 0.0 if math.isnan(mixture.rule.d) else mixture.rule.d)
    like_ranges = np.diag(ranges).copy()
    for kind, entry in enumerate(present(config)):  # one that links to others alone has no range with itself
        like_ranges[kind] = _first_given(
            like_ranges[kind] or None, entry.d, config.system.d, ranges[kind].max()
        )
    return np.where(sizes > 0, sizes, like_ranges)


def needed_thicknesses(config: Config, mixture: Mixture, purpose: str) -> Array:
    """The thickness of each species, or an InputError, which names the `purpose`, if ideal ones are given no d."""
    has_ranges = config.system.d is not None or any(entry.d for entry in config.entries)
    if not (has_ranges or np.diag(mixture.matrix("thickness")).all()):
        raise InputError(
            f"system.d is missing. Ideal particles are as thick as d, which is needed {purpose}, also where the "
            "critical range is sought. Add it.",
            key="system.d",
        )
    return _thicknesses(config, mixture)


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
    return Loading(float(solid), float(overlapping), config.material)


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


def about_the_ranges(
    config: Config, mixture: Mixture, state: State, scalars: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the entries of a mixture's summary on its link ranges, and its reduced density η summed over the species.

    If the run's `scalars` hold a percolation threshold d_c, the entries describe that instead: the critical η, and
    either the critical gap between surfaces (shell_c) or the factor by which all ranges must be scaled to percolate
    (scale_c). They have errors if d_c has one.
    """
    rule = mixture.rule
    shell = config.system.shell
    if "d_c" not in scalars:
        ranges = sorted(set(rule.ranges(rule.d).ravel().tolist()) - {0.0})
        return {
            "eta": mixture.eta(state, rule.d),
            "ranges": ranges if len(mixture.fractions) <= limits.SPECIES.most else [],
        } | ({"shell": shell} if shell else {})
    critical = scalars["d_c"]
    error = scalars.get("d_c_err", math.nan)
    entries = {"eta_c": mixture.eta(state, critical)}
    entries["eta_c_err"] = (mixture.eta(state, critical + error) - mixture.eta(state, critical - error)) / 2
    if shell:
        entries |= {"shell_c": critical - (rule.d - shell), "shell_c_err": error}
    elif rule.d and (config.species or config.sizes):
        entries |= {"scale_c": critical / rule.d, "scale_c_err": error / rule.d}
    return {key: value for key, value in entries.items() if math.isfinite(error) or not key.endswith("_err")}
