"""A run with everything settled: all that a method needs to know."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cpct.config.document import Document
from cpct.config.loadings import own_volume_fractions
from cpct.config.sections import Config, with_values
from cpct.errors import Remark
from cpct.model.fields import Landscape, TableField, tabulated_field
from cpct.model.grid import grid_points
from cpct.model.loading import Loading
from cpct.model.mixture import Mixture
from cpct.model.potentials import Interaction
from cpct.model.state import State
from cpct.numerics import Array
from cpct.runs.inputs import Inputs
from cpct.runs.particles import loading_of, mixture_of
from cpct.runs.species import SIZE_NODES, interaction_of, needs_a_mixture

if TYPE_CHECKING:
    from cpct.ladder.search import Ladder


@dataclass(frozen=True)
class Problem:
    """Everything that is needed to carry out one run, with the config's defaults filled in.

    Beside the config it holds the contents of the input files, and the state: dimension, density and link range.
    """

    command: str
    document: Document  # the config as the user gave it
    config: Config  # with the defaults filled in; it becomes run.toml
    inputs: Inputs
    state: State
    warnings: tuple[Remark, ...] = ()  # these and the notes are about the defaults and the unused keys
    notes: tuple[Remark, ...] = ()
    varies: str = ""  # what a search for the threshold varies: "range", "density" or "temperature"

    @property
    def varies_density(self) -> bool:
        """Whether this is a search for the critical loading. The state's density is then nan."""
        return self.varies == "density"

    def filled(
        self, values: Mapping[str, Any], warnings: Iterable[Remark] = (), notes: Iterable[Remark] = ()
    ) -> Problem:
        """Return a copy of this run's description with config values set, and with warnings and notes added.

        `values` maps each "section.key" to its new value.
        """
        return replace(
            self,
            config=with_values(self.config, values),
            warnings=(*self.warnings, *warnings),
            notes=(*self.notes, *notes),
        )

    def at(self, density: float) -> Problem:
        """Return a copy of this run's description in which the fluid has another density. The config stays as it is."""
        return replace(self, state=replace(self.state, density=density))

    @property
    def wants_xyz(self) -> bool:
        """Whether the output includes the last frame as an XYZ file."""
        return "xyz" in self.config.output.formats

    @functools.cached_property
    def mixture(self) -> Mixture:
        """The fluid's species with their link rule, and with their potentials in units of kT.

        A distribution of [sizes] becomes a few species for a theory, and many for a simulation.
        """
        if needs_a_mixture(self.config):
            is_an_estimate = self.command == "threshold" and self.config.threshold.method == "branching"
            nodes = SIZE_NODES if self.command == "solve" or is_an_estimate else None
            return mixture_of(self.config, self.inputs, nodes, 1.0 if self.varies == "range" else None)
        assert self.config.potential is not None
        return Mixture.pure(interaction_of(self.config.potential, self.config, self.inputs), self.state.d)

    @property
    def loading(self) -> Loading:
        """The converter between the fluid's number density and its fractions by volume and by weight."""
        return loading_of(self.config, self.mixture, self.state.dimension)

    @property
    def volume_fraction(self) -> float | None:
        """The linking particles' fraction by volume, if the config gives its loading by volume or by weight."""
        config = self.config
        if config.has_own_loadings:
            return float(own_volume_fractions(config)[self.mixture.rule.linking].sum())
        by_weight = config.system.weight_fraction
        return (
            self.loading.by_volume(by_weight) if by_weight and config.is_a_blend else config.volume_fraction
        )

    @functools.cached_property
    def ladder(self) -> Ladder:
        """The object that chooses the trial densities in a search for the one at which this fluid percolates."""
        from cpct.ladder.search import Ladder  # which only a threshold needs

        return Ladder(self.mixture, self.state.dimension)

    @property
    def interaction(self) -> Interaction:
        """The pair potential in units of kT of a fluid that has only one species."""
        ((interaction,),) = self.mixture.interactions
        return interaction

    @functools.cached_property
    def landscape(self) -> Landscape:
        """The 1D box with its external field in units of kT, and with the density or the activity that fills it."""
        field = self.config.field
        system = self.config.system
        assert field is not None
        density = system.eta / self.state.d if system.eta else system.density
        if fraction := self.volume_fraction:
            density = self.loading.density(fraction)
        if isinstance(field, TableField):
            assert self.inputs.field is not None
            x, energy = self.inputs.field
            return tabulated_field(field, density, x, energy / system.temperature)
        return field.landscape(system.temperature, density)

    @functools.cached_property
    def grid(self) -> Array:
        """The distances 0, dr, 2·dr, … at which curves are reported: up to r_max or, in a field, to the box's end."""
        r_max = self.config.grid.r_max
        dr = self.config.grid.dr
        assert dr is not None
        if field := self.config.field:
            return np.append(grid_points(field.length, dr)[: round(field.length / dr)], field.length)
        assert r_max is not None
        return grid_points(r_max, dr)
