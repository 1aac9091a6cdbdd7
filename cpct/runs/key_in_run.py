"""One key of a config in one settled run: the facts by which `unused.py` judges whether it has an effect."""

from dataclasses import dataclass

from cpct.config.entries import Pair, Species
from cpct.config.given import Key
from cpct.config.loadings import masses_of, present
from cpct.config.sections import Config
from cpct.model.chemistry import ACCEPTOR, DONOR, SITE, VIA, Bonds, Bridge
from cpct.model.contents import Kind
from cpct.model.fields import Walls
from cpct.model.frame import SEGMENT
from cpct.model.mixing import Flocs, Grains
from cpct.model.potentials import Ideal, Tailed
from cpct.model.shapes import Shape
from cpct.observables import needs_of
from cpct.runs.film import film_entries
from cpct.runs.forces import potentials_of
from cpct.runs.methods import Method, Start
from cpct.runs.problem import Problem

_TABLES = (Start.G, Start.NND, Start.G_AND_NND, Start.PAIR_TABLE)
_WITHOUT_ENERGY = ("ideal", "hard-core")  # the kinds of potential that are only ever 0 or infinite


@dataclass(frozen=True)
class KeyInRun:
    """One key that the user set in a config, together with the run that this config describes.

    Its properties are the facts from which it is judged whether the key has any effect on that run.
    """

    key: Key
    problem: Problem
    method: Method
    has_given_frames: bool  # the frames were passed from Python, in place of a file

    @property
    def config(self) -> Config:
        return self.problem.config

    def runs(self, *commands: str) -> bool:
        """Whether the run's command, such as "solve", is one of those given."""
        return self.method.command in commands

    def starts_from(self, *starts: Start) -> bool:
        """Whether the run's method starts from one of the given kinds of input, such as a potential or a g(r)."""
        return self.method.start in starts

    # The method

    @property
    def is_from_a_table(self) -> bool:
        """Whether the run computes from a tabulated structure in [input], and not from a potential or a trajectory.

        The table holds g(r), the nearest-neighbour distribution, or the density and g of a fluid in an external field.
        """
        return self.starts_from(*_TABLES)

    @property
    def is_simulated(self) -> bool:
        """Whether the run's method is a Monte Carlo simulation."""
        return self.method.name == "simulation"

    @property
    def computes_g(self) -> bool:
        """Whether the run is a 2D or 3D theory that computes g(r) from a potential (Ornstein-Zernike)."""
        is_a_theory = not self.is_simulated and self.problem.state.dimension > 1
        return is_a_theory and self.starts_from(Start.POTENTIAL) and not self.problem.interaction.is_ideal

    @property
    def finds_the_only_range(self) -> bool:
        """Whether the run searches for the link range at which the fluid percolates, and so ignores the given system.d.

        It is false where system.d still serves as the unit of the ranges of several species or sizes, or to convert the
        reduced density η or a volume or weight fraction to a number density, or as the thickness of ideal particles
        in aggregates, flocs or between grains.
        """
        config = self.config
        is_ideal = isinstance(config.potential, Ideal)
        needs_a_thickness = (
            config.has_fractions
            or config.shape_of(None).kind == "aggregate"
            or isinstance(config.mixing, Grains)
            or (isinstance(config.mixing, Flocs) and config.mixing.volume_fraction)
        )
        is_needed = config.species or config.sizes or config.system.eta or (needs_a_thickness and is_ideal)
        return self.problem.varies == "range" and not is_needed

    @property
    def is_of_images(self) -> bool:
        """Whether the run measures an image, or the images into which it paints its particles."""
        return self.method.kind is Kind.IMAGE

    @property
    def paints(self) -> bool:
        return self.method.paints

    @property
    def is_a_painted_thickness(self) -> bool:
        """Whether the key is a range d that says how thick some particles are painted, or converts their loading."""
        trajectory = self.problem.inputs.trajectory
        if trajectory and trajectory.has_radii:
            return False
        return self.key.name == "d" and bool(
            self.config.system.eta or not hasattr(self.config.potential, "sigma")
        )

    # The fluid

    @property
    def describes_a_fluid(self) -> bool:
        """Whether the config has a potential or an input table, so that commands other than `analyze` can run it."""
        files = self.config.input
        return bool(self.config.potential or files.g or files.nnd or files.pair)

    @property
    def has_forces(self) -> bool:
        """Whether any potential of the config is more than a hard core or the ideal gas."""
        kinds = [entry.potential.get("kind") for entry in self.config.entries]
        kinds.append(self.config.potential.__struct_config__.tag if self.config.potential else None)
        return any(kind and str(kind).strip().lower() not in _WITHOUT_ENERGY for kind in kinds)

    @property
    def has_energies(self) -> bool:
        """Whether the potential or the field has finite energies not given in kT, so that the temperature matters."""
        if not (self.config.field is None or isinstance(self.config.field, Walls)):
            return True
        return self.has_forces and any(potential.is_thermal for potential in potentials_of(self.config))

    @property
    def has_a_loading(self) -> bool:
        """Whether the run deals with a fraction by volume or by weight, either as its input or as its result."""
        is_given = self.config.has_fractions and not self.starts_from(Start.TRAJECTORY, Start.PAIR_TABLE)
        return bool(is_given or self.problem.varies_density)

    @property
    def is_a_film(self) -> bool:
        """Whether the run is of particles or frames in 2D, and so can give an areal mass and a transmittance."""
        return self.problem.state.dimension == 2 and not self.is_from_a_table

    @property
    def weighs_a_film(self) -> bool:
        """Whether the run gives an areal mass, which takes units, and particles with a thickness."""
        has_one = self.runs("analyze") or "areal_mass" in film_entries(self.problem, 0.0)
        return self.is_a_film and bool(self.config.metres) and has_one

    @property
    def gives_a_weight_fraction(self) -> bool:
        """Whether the run has a loading, and all the mass densities that it takes to state that by weight."""
        config = self.config
        if config.is_a_blend:
            return self.has_a_loading and masses_of(config) is not None
        return bool(self.has_a_loading and config.material and config.material.relates_weight_and_volume)

    @property
    def every_species_has_a_mass(self) -> bool:
        """Whether every species gives its own mass density. False for a trajectory, which may have further types."""
        species = present(self.config)
        return bool(species) and all(entry.filler_density for entry in species) and not self.runs("analyze")

    @property
    def some_species_lacks_a_mass(self) -> bool:
        """Whether a species has no mass density, of its own or from [material]. False for a trajectory."""
        masses = [self.config.filler_density_of(entry) for entry in present(self.config)]
        return not (all(masses) or self.runs("analyze"))

    @property
    def needs_sizes(self) -> bool:
        """Whether the run needs to know the particles' diameters.

        It does to convert a volume or weight fraction, to link particles by the gap between their surfaces
        (system.shell), and for some measured quantities, such as the conductivity by tunneling.
        """
        for_an_observable = self.runs("simulate", "analyze") and needs_of(self.config).sizes
        return bool(
            self.has_a_loading
            or self.config.system.shell
            or for_an_observable
            or self.measures_a_volume
            or self.paints
        )

    @property
    def measures_a_volume(self) -> bool:
        """Whether the run's frames are of single spheres, whose sizes give their volume fraction."""
        trajectory = self.problem.inputs.trajectory
        return trajectory is not None and trajectory.is_of_spheres

    @property
    def gives_a_needed_size(self) -> bool:
        """Whether the key sets the particles' size (as kind, sigma or diameter), and the run needs that size."""
        return self.key.name in ("kind", "sigma", "diameter") and self.needs_sizes

    @property
    def gives_a_needed_thickness(self) -> bool:
        """Whether the key is the d of an ideal species, and so the thickness by which a blend or a film weighs it."""
        entry = self.key.entry
        species = present(self.config)
        if self.key.name != "d" or entry not in species or self.runs("analyze") or self.is_from_a_table:
            return False
        kind = species.index(entry)
        is_weighed = (self.config.is_a_blend and self.has_a_loading) or film_entries(self.problem, 0.0)
        return bool(is_weighed and not self.problem.mixture.matrix("thickness")[kind, kind])

    @property
    def is_never_cut_off(self) -> bool:
        """Whether the config's pair potential is of a kind that accepts a cutoff, but is not in fact truncated.

        Either no cutoff is given, or it lies where the potential has already ended. The answer is false if any species
        or pair sets keys of a potential, since those may bring a cutoff into play.
        """
        potential = self.config.potential
        if not isinstance(potential, Tailed) or any(entry.potential for entry in self.config.entries):
            return False
        return potential.cutoff is None or potential.cutoff >= potential.natural_reach * potential.sigma

    @property
    def ends_by_itself(self) -> bool:
        """Whether [potential] is of a kind that takes a cutoff, but ends at a finite distance even without one."""
        potential = self.config.potential
        return isinstance(potential, Tailed) and potential.natural_reach < float("inf")

    # The species

    @property
    def is_replaced_by_every_species(self) -> bool:
        """Whether this key of [potential] is overridden by every [[species]] entry, so that its value is never used.

        A required key that [potential] lacks is copied there from the first species. So the answer is false if the
        value equals that of the first species, and always for the key `kind`.
        """
        values = [entry.potential.get(self.key.name) for entry in self.config.species or ()]
        return bool(values) and None not in values and self.key.value != values[0] and self.key.name != "kind"

    @property
    def every_species_has_a_range(self) -> bool:
        """Whether the command is `solve` or `simulate`, and every species that forms links sets its own range d."""
        linking = [entry for entry in present(self.config) if entry.links]
        return bool(linking) and all(entry.d for entry in linking) and not self.runs("analyze", "threshold")

    @property
    def every_species_has_a_shape(self) -> bool:
        """Whether every species gives its own shape. False for a trajectory, which may have further types."""
        species = self.config.species or ()
        return bool(species) and all(entry.shape for entry in species) and not self.runs("analyze")

    @property
    def shape_may_be_a_template(self) -> bool:
        """Whether some species has a shape of the same kind as the config's general [shape], and may borrow its keys.

        --set species.NAME.shape.KEY takes the other keys of that species' shape from [shape].
        """
        kind = self.config.shape_of(None).kind
        return any(entry.shape and entry.shape.kind == kind for entry in self.config.species or ())

    @property
    def every_pair_has_a_range(self) -> bool:
        """Whether [[pair]] entries set all link ranges of the species that this key belongs to, leaving its d unused.

        That takes a range between it and each species that forms links. The answer is false for a trajectory, which may
        have further types, and where the species' d may be needed as its thickness.
        """
        entry = self.key.entry
        others = [other for other in present(self.config) if other.links]
        if not isinstance(entry, Species) or not others or self.runs("analyze") or self.needs_sizes:
            return False
        return all(self.config.pair_of(entry.name, other.name).d is not None for other in others)

    @property
    def is_of_a_species_that_does_not_link(self) -> bool:
        """Whether the key belongs to a species with links = false, or to a [[pair]] that includes such a species."""
        entry = self.key.entry
        assert entry is not None
        names = entry.species if isinstance(entry, Pair) else (entry.name,)
        return any(not other.links and other.name in names for other in self.config.species or ())

    @property
    def every_pair_has_a_conductance(self) -> bool:
        """Whether [[pair]] entries give the contacts of all species that link. False for a trajectory."""
        names = [entry.name for entry in present(self.config) if entry.links]
        pairs = [self.config.pair_of(first, second) for first in names for second in names]
        has_all = all(pair.contact_conductance or pair.d == 0 for pair in pairs)
        return bool(pairs) and has_all and not self.runs("analyze")

    @property
    def every_rod_has_a_resistance(self) -> bool:
        """Whether each species of rods that links gives its own resistance along them. False for a trajectory."""
        config = self.config
        rods = [entry for entry in present(config) if entry.links and config.shape_of(entry).form == SEGMENT]
        has_all = all((entry.resistance_per_length, entry.resistivity) != (None, None) for entry in rods)
        return bool(rods) and has_all and not self.runs("analyze")

    @property
    def shape(self) -> Shape:
        """The shape to which the key belongs: that of its species, or else [shape]."""
        entry = self.key.entry
        return self.config.shape_of(entry if isinstance(entry, Species) else None)

    # The frames

    @property
    def is_periodic(self) -> bool:
        """Whether the box is periodic along every axis. A simulated box is; a trajectory's first frames tell."""
        trajectory = self.problem.inputs.trajectory
        return trajectory is None or all(all(each.frame.box.periodic) for each in trajectory.opening)

    @property
    def has_listed_bonds(self) -> bool:
        """Whether the links are the bonds that a file lists, as with links.kind = 'bonds'."""
        return isinstance(self.config.chemistry, Bonds)

    @property
    def is_a_pair_outside_the_rule(self) -> bool:
        """Whether this config key is in a [[pair]] of two atom types whose distance never decides a chemical link.

        Links by bridging atoms depend only on the distance from a centre to a bridging atom, and hydrogen bonds on that
        from a donor to an acceptor. The trajectory's first frames tell which types have atoms in those roles.
        """
        trajectory = self.problem.inputs.trajectory
        pair = self.key.entry
        if not (self.config.chemistry and trajectory and isinstance(pair, Pair)):
            return False
        one, other = (SITE, VIA) if isinstance(self.config.chemistry, Bridge) else (DONOR, ACCEPTOR)

        def plays(name: str, role: int) -> bool:
            """Whether any atom of the named type has this role, such as donor, in the trajectory's first frames."""
            frames = (each.frame for each in trajectory.opening)
            kind = trajectory.names.index(name)
            return any((frame.having(role) & (frame.kinds == kind)).any() for frame in frames)

        return not any(plays(a, one) and plays(b, other) for a, b in (pair.species, pair.species[::-1]))
