"""One key of a config in one settled run: the facts by which `unused.py` judges whether it has an effect."""

from dataclasses import dataclass

from cpct.config.entries import Pair, Species
from cpct.config.given import Key
from cpct.config.sections import Config
from cpct.model.chemistry import ACCEPTOR, DONOR, SITE, VIA, Bonds, Bridge
from cpct.model.fields import Walls
from cpct.model.potentials import Ideal, Tailed
from cpct.observables import needs_of
from cpct.runs.methods import Method, Start
from cpct.runs.problem import Problem
from cpct.runs.species import present

_TABLES = (Start.G, Start.NND, Start.G_AND_NND, Start.PAIR_TABLE)
_WITHOUT_ENERGY = ("ideal", "hard-core")  # kinds of potential


@dataclass(frozen=True)
class KeyInRun:
    key: Key
    problem: Problem
    method: Method
    has_given_frames: bool  # from Python, in place of a file

    @property
    def config(self) -> Config:
        return self.problem.config

    def runs(self, *commands: str) -> bool:
        return self.method.command in commands

    def starts_from(self, *starts: Start) -> bool:
        return self.method.start in starts

    # The method

    @property
    def is_from_a_table(self) -> bool:
        return self.starts_from(*_TABLES)

    @property
    def is_simulated(self) -> bool:
        return self.method.name == "simulation"

    @property
    def computes_g(self) -> bool:
        """From a potential, by the Ornstein-Zernike equation."""
        is_a_theory = not self.is_simulated and self.problem.state.dimension > 1
        return is_a_theory and self.starts_from(Start.POTENTIAL) and not self.problem.interaction.is_ideal

    @property
    def finds_the_only_range(self) -> bool:
        """Whether a threshold has no other use for system.d, as a unit of other ranges or in the loading."""
        config, is_ideal = self.config, isinstance(self.config.potential, Ideal)
        is_needed = (
            config.species or config.sizes or config.system.eta or (config.system.fraction and is_ideal)
        )
        return self.runs("threshold") and not self.problem.varies_density and not is_needed

    # The fluid

    @property
    def describes_a_fluid(self) -> bool:
        """So that the commands beside `analyze` can run the config too."""
        files = self.config.input
        return bool(self.config.potential or files.g or files.nnd or files.pair)

    @property
    def has_forces(self) -> bool:
        """Whether any potential is more than a hard core."""
        kinds = [entry.potential.get("kind") for entry in self.config.entries]
        kinds.append(self.config.potential.__struct_config__.tag if self.config.potential else None)
        return any(kind and str(kind).strip().lower() not in _WITHOUT_ENERGY for kind in kinds)

    @property
    def has_energies(self) -> bool:
        return self.has_forces or not (self.config.field is None or isinstance(self.config.field, Walls))

    @property
    def has_a_loading(self) -> bool:
        """By volume or by weight, as given or as a result."""
        is_given = self.config.system.fraction and not self.starts_from(Start.TRAJECTORY, Start.PAIR_TABLE)
        return bool(is_given or self.problem.varies_density)

    @property
    def needs_sizes(self) -> bool:
        """Whether the run needs the sizes of the particles: for a loading, for a shell, or for an observable."""
        for_an_observable = self.runs("simulate", "analyze") and needs_of(self.config).sizes
        return bool(self.has_a_loading or self.config.system.shell or for_an_observable)

    @property
    def gives_a_needed_size(self) -> bool:
        return self.key.name in ("kind", "sigma", "diameter") and self.needs_sizes

    @property
    def is_never_cut_off(self) -> bool:
        """Whether the potential has no cutoff, or one beyond its own end. Species may have their own."""
        potential = self.config.potential
        if not isinstance(potential, Tailed) or any(entry.potential for entry in self.config.entries):
            return False
        return potential.cutoff is None or potential.cutoff >= potential.natural_reach * potential.sigma

    @property
    def ends_by_itself(self) -> bool:
        potential = self.config.potential
        return isinstance(potential, Tailed) and potential.natural_reach < float("inf")

    # The species

    @property
    def is_replaced_by_every_species(self) -> bool:
        """Of a key of [potential]. One that it must have is copied from the first species, which does not count."""
        own = [entry.potential.get(self.key.name) for entry in self.config.species or ()]
        return bool(own) and None not in own and self.key.value != own[0] and self.key.name != "kind"

    @property
    def every_species_has_a_range(self) -> bool:
        linking = [entry for entry in present(self.config) if entry.links]
        return bool(linking) and all(entry.d for entry in linking) and not self.runs("analyze", "threshold")

    @property
    def every_species_has_a_shape(self) -> bool:
        species = self.config.species or ()
        return bool(species) and all(entry.shape for entry in species) and not self.runs("analyze")

    @property
    def may_be_a_model_of_their_shapes(self) -> bool:
        """Whether a species has the kind of [shape], from which --set species.NAME.shape.KEY takes the other keys."""
        kind = self.config.shape_of(None).kind
        return any(entry.shape and entry.shape.kind == kind for entry in self.config.species or ())

    @property
    def every_pair_has_a_range(self) -> bool:
        """Of those with the key's species. A trajectory may have further types, and d may be a thickness."""
        entry, others = self.key.entry, [other for other in present(self.config) if other.links]
        if not isinstance(entry, Species) or not others or self.runs("analyze") or self.needs_sizes:
            return False
        return all(self.config.pair_of(entry.name, other.name).d is not None for other in others)

    @property
    def is_of_a_species_that_does_not_link(self) -> bool:
        entry = self.key.entry
        assert entry is not None
        names = entry.species if isinstance(entry, Pair) else (entry.name,)
        return any(not other.links and other.name in names for other in self.config.species or ())

    @property
    def is_of_a_sphere(self) -> bool:
        entry = self.key.entry
        return self.config.shape_of(entry if isinstance(entry, Species) else None).kind == "sphere"

    # The frames

    @property
    def is_periodic(self) -> bool:
        """Along every axis, as a simulated box is."""
        trajectory = self.problem.inputs.trajectory
        return trajectory is None or all(all(each.frame.box.periodic) for each in trajectory.opening)

    @property
    def has_listed_bonds(self) -> bool:
        return isinstance(self.config.chemistry, Bonds)

    @property
    def is_a_pair_outside_the_rule(self) -> bool:
        """Whether the chemical rule measures no distance between the two types, by their atoms in the first frames."""
        trajectory, pair = self.problem.inputs.trajectory, self.key.entry
        if not (self.config.chemistry and trajectory and isinstance(pair, Pair)):
            return False
        one, other = (SITE, VIA) if isinstance(self.config.chemistry, Bridge) else (DONOR, ACCEPTOR)

        def plays(name: str, role: int) -> bool:
            frames, kind = (each.frame for each in trajectory.opening), trajectory.names.index(name)
            return any((frame.having(role) & (frame.kinds == kind)).any() for frame in frames)

        return not any(plays(a, one) and plays(b, other) for a, b in (pair.species, pair.species[::-1]))
