"""From [[species]], [[pair]], [sizes] and system.shell to a `Mixture` and its rule for links."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cpct.config.entries import Species
from cpct.config.loadings import present
from cpct.config.mixing import pair_potential
from cpct.config.sections import Config
from cpct.errors import InputError, suggest
from cpct.machine import limits
from cpct.model.findings import partial_name
from cpct.model.links import LinkRule
from cpct.model.mixture import Mixture
from cpct.model.potentials import AnyPotential, Interaction, TablePotential, tabulated
from cpct.model.state import State
from cpct.numerics import Array
from cpct.runs.inputs import Inputs

SIZE_NODES = 8  # the number of species that stand in for a distribution of sizes in a theory
_SUMS_TO_ONE = 2e-3  # how far the sum of the fractions may be from 1, so that thirds may be written as 0.333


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


def mixture_of_spheres(
    config: Config, inputs: Inputs, size_nodes: int | None, default_d: float | None
) -> tuple[Mixture, Array]:
    """Build the config's species with their potentials and their link rule, but without their shapes.

    Also returns the factors by which [sizes] scales the lengths of each. See `mixture_of` for the arguments.
    """
    _check_pairs(config)
    if config.species:
        return _of_named_species(config, inputs, default_d), np.ones(1)
    return _of_one_species(config, inputs, size_nodes, default_d)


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
        rule = LinkRule(_required_range(first_given(config.system.d, default_d)), scales)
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
                f"species.{entry.name}.fraction is missing. Give each species its share by number, or its own "
                "weight_fraction or volume_fraction.",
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
                _required_range(first_given(entry.d, config.system.d, default_d), entry)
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


def first_given(*ranges: float | None) -> float | None:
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
