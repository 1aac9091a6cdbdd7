"""A run with everything settled: all that a method needs to know."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cpct.config.document import Document
from cpct.config.sections import Config, with_values
from cpct.errors import Remark
from cpct.ladder.search import Ladder
from cpct.model.fields import Landscape, TableField, tabulated_field
from cpct.model.grid import grid_points
from cpct.model.loading import Loading
from cpct.model.mixture import Mixture
from cpct.model.potentials import Interaction
from cpct.model.state import State
from cpct.numerics import Array
from cpct.runs.inputs import Inputs
from cpct.runs.species import SIZE_NODES, interaction_of, loading_of, mixture_of, needs_a_mixture


@dataclass(frozen=True)
class Problem:
    command: str
    document: Document  # the config as the user gave it
    config: Config  # with the defaults filled in; it becomes run.toml
    inputs: Inputs
    state: State
    warnings: tuple[Remark, ...] = ()  # about the defaults, as are the notes
    notes: tuple[Remark, ...] = ()
    varies_density: bool = False  # a threshold does; the state then has none

    def filled(
        self, values: Mapping[str, Any], warnings: Iterable[Remark] = (), notes: Iterable[Remark] = ()
    ) -> Problem:
        """A copy with a value for each "section.key", and with what there is to say about them."""
        return replace(
            self,
            config=with_values(self.config, values),
            warnings=(*self.warnings, *warnings),
            notes=(*self.notes, *notes),
        )

    def at(self, density: float) -> Problem:
        return replace(self, state=replace(self.state, density=density))

    @property
    def wants_xyz(self) -> bool:
        return "xyz" in self.config.output.formats

    @functools.cached_property
    def mixture(self) -> Mixture:
        """The config's species, with their potentials in units of kT."""
        if needs_a_mixture(self.config):
            is_an_estimate = self.command == "threshold" and self.config.threshold.method == "branching"
            nodes = SIZE_NODES if self.command == "solve" or is_an_estimate else None
            any_d_will_do = self.command == "threshold" and not self.varies_density
            return mixture_of(self.config, self.inputs, nodes, 1.0 if any_d_will_do else None)
        assert self.config.potential is not None
        return Mixture.pure(interaction_of(self.config.potential, self.config, self.inputs), self.state.d)

    @property
    def loading(self) -> Loading:
        return loading_of(self.config, self.mixture, self.state.dimension)

    @functools.cached_property
    def ladder(self) -> Ladder:
        return Ladder(self.mixture, self.state.dimension)

    @property
    def interaction(self) -> Interaction:
        """For a method that covers one species only."""
        ((interaction,),) = self.mixture.interactions
        return interaction

    @functools.cached_property
    def landscape(self) -> Landscape:
        """The config's box and field in units of kT."""
        field, system = self.config.field, self.config.system
        assert field is not None
        density = system.eta / self.state.d if system.eta else system.density
        if fraction := self.config.volume_fraction:
            density = self.loading.density(fraction)
        if isinstance(field, TableField):
            assert self.inputs.field is not None
            x, energy = self.inputs.field
            return tabulated_field(field, density, x, energy / system.temperature)
        return field.landscape(system.temperature, density)

    @functools.cached_property
    def grid(self) -> Array:
        """0, dr, …, up to r_max or, in a field, to the length of the box."""
        r_max, dr = self.config.grid.r_max, self.config.grid.dr
        assert dr is not None
        if field := self.config.field:
            return np.append(grid_points(field.length, dr)[: round(field.length / dr)], field.length)
        assert r_max is not None
        return grid_points(r_max, dr)
