"""The sections and keys of a config."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

import msgspec

from cpct.config.entries import Pair, Species
from cpct.errors import InputError
from cpct.model.chemistry import AnyLinks, Chemistry, Distance
from cpct.model.conduction import AnyConduction
from cpct.model.dimensions import DENSITY, SCALE, Coordinate, Energy, Length, LengthOrZero, Units
from cpct.model.fields import AnyField
from cpct.model.image import Image
from cpct.model.lifetimes import Lifetimes
from cpct.model.loading import Material, check_share
from cpct.model.mechanics import Mechanics
from cpct.model.mixing import AnyMixing, Equilibrium, Sequential
from cpct.model.potentials import AnyPotential, Ideal
from cpct.model.schema import Count, Index, Place, Positive, Section
from cpct.model.shapes import SPHERE, Shape
from cpct.model.sizes import Sizes
from cpct.model.strain import Strain
from cpct.model.units import size_in

_AMOUNTS = ("density", "eta", "volume_fraction", "weight_fraction")  # the ways to say how many particles


class System(Section, frozen=True):
    """The section [system]: the dimension, the amount of particles, the range of their links, and kT."""

    dimension: Literal[1, 2, 3] | None = None
    density: Annotated[Positive, DENSITY] | None = None
    eta: Positive | None = None
    volume_fraction: Positive | None = None
    weight_fraction: Positive | None = None
    d: LengthOrZero | None = None
    shell: Length | None = None
    temperature: Energy = 1.0

    def __post_init__(self) -> None:
        given = [f"system.{key}" for key in _AMOUNTS if getattr(self, key) is not None]
        if len(given) > 1:
            first, second, *others = given
            raise InputError(
                f"{first} and {second} are both given. Keep one of them.",
                key=first,
                related_keys=[second, *others],
            )
        if self.fraction:
            check_share(given[0], self.fraction)
        if self.d is not None and self.shell is not None:
            raise InputError(
                "system.d and system.shell are both given. Keep one of them.",
                key="system.d",
                related_keys=["system.shell"],
            )

    def check_range(self, has_shapes: bool, shape_keys: Iterable[str] = ()) -> None:
        """Refuse a range d of 0 unless some particles are rods or platelets, since spheres would never link.

        `shape_keys` are the keys of the config that decided `has_shapes`; they become the error's related keys.
        """
        if self.d == 0 and not has_shapes:
            raise InputError(
                "system.d = 0 cannot be used: it must be a number > 0, unless the particles are rods or platelets, "
                "which then link where they cross.",
                key="system.d",
                related_keys=shape_keys,
            )

    @property
    def fraction(self) -> float | None:
        """The particles' fraction by volume or by weight, whichever is given; None if neither is."""
        return self.volume_fraction or self.weight_fraction

    @property
    def amount_key(self) -> str | None:
        """The config key that gives the concentration of the particles, such as "system.eta"; None if none does."""
        return next((f"system.{key}" for key in _AMOUNTS if getattr(self, key) is not None), None)


class Grid(Section, frozen=True):
    """The section [grid]: the extent and the spacing of the distances at which results are reported."""

    r_max: Length | None = None
    dr: Length | None = None


class Input(Section, frozen=True):
    """The section [input]: the files of tabulated structure, such as a g(r), and how to read them."""

    g: str | None = None
    nnd: str | None = None
    pair: str | None = None
    closure: str | None = None
    format: Literal["auto", "table", "lammps", "gromacs", "vmd", "dlpoly"] = "auto"
    quantity: Literal["auto", "g", "h", "reduced", "structure-factor"] = "auto"
    column: Count | str | None = None
    r_column: Count | str | None = None
    error_column: Count | str | None = None
    coordination_column: Count | str | None = None
    sampling: Literal["auto", "points", "bins"] = "auto"
    blocks: Literal["auto", "mean", "last"] = "auto"
    skip_blocks: Index | None = None
    jumps: tuple[Length, ...] | None = None
    r_min: LengthOrZero | None = None
    r_max: Length | None = None
    normalize: bool = False


class Trajectory(Section, frozen=True):
    """The section [trajectory]: the files of frames to analyze, and which frames and particles to take from them."""

    file: tuple[str, ...] = ()
    topology: str | None = None
    format: str = "auto"  # or a name in the readers' table of formats
    types: tuple[str | int, ...] | None = None
    unit: Literal["auto", "particle", "molecule", "fibre"] = "auto"
    start: int = 0
    stop: int | None = None
    step: Count = 1
    box: tuple[Coordinate | tuple[Coordinate, ...], ...] | str | None = None
    periodic: tuple[bool, ...] | None = None
    columns: tuple[str, ...] | dict[str, str | Count] | None = None
    scale: tuple[Annotated[Positive, SCALE], ...] | None = None
    where: dict[str, Any] | None = None
    groups: tuple[str, ...] | None = None
    window: Count | None = None
    margin: LengthOrZero | None = None

    def __post_init__(self) -> None:
        for column, bounds in (self.where or {}).items():
            is_pair = isinstance(bounds, list | tuple) and len(bounds) == 2
            if not (
                is_pair and all(type(bound) in (int, float) for bound in bounds) and bounds[0] <= bounds[1]
            ):
                raise InputError(
                    f"trajectory.where: {column} = {bounds!r} cannot be used. Give the lowest and the highest value "
                    "to keep, such as [0.2, 0.9] or [100, inf].",
                    key="trajectory.where",
                )


class Solver(Section, frozen=True):
    """The section [solver]: the method of the theory, its approximations and its tolerance."""

    method: Literal["auto", "volterra", "transfer", "rescaled", "closure", "percus-yevick"] = "auto"
    closure: Literal["volume", "independent", "sampled"] = "volume"
    structure: Literal["auto", "hnc", "percus-yevick", "verlet", "blended"] = "auto"
    tolerance: Positive = 1e-10


class Simulation(Section, frozen=True):
    """The section [simulation]: the size, length, seed and threads of a Monte Carlo run."""

    particles: Count | None = None
    sweeps: Count | None = None
    precision: Positive | None = None
    seed: Index | None = None
    threads: Count | None = None


class Threshold(Section, frozen=True):
    """The section [threshold]: the method that finds a threshold, and what it varies."""

    method: Literal["simulation", "closure", "percus-yevick", "branching"] = "simulation"
    vary: Literal["auto", "range", "density", "temperature"] = "auto"


class Slurm(Section, frozen=True):
    """The section [slurm]: the resources that a sweep asks of a Slurm cluster."""

    partition: str | None = None
    account: str | None = None
    time: Count | str = 60  # minutes, or Slurm's own notation
    memory: Positive | str | None = None  # GB, or Slurm's own notation
    cpus: Count = 1
    tasks: Count = 100


class Output(Section, frozen=True):
    """The section [output]: the folder of the result, and the formats that are written."""

    directory: str | None = None
    formats: tuple[Literal["csv", "npz", "xyz", "network", "tiff", "png", "pdf", "svg"], ...] = ("csv", "npz")


class Config(Section, frozen=True):
    """A whole validated config, with one field for each section."""

    units: Units | None = None
    system: System = msgspec.field(default_factory=System)
    potential: AnyPotential | None = None
    field: AnyField | None = None
    grid: Grid = msgspec.field(default_factory=Grid)
    input: Input = msgspec.field(default_factory=Input)
    trajectory: Trajectory | None = None
    image: Image | None = None
    links: AnyLinks | None = None
    species: tuple[Species, ...] | None = None
    sizes: Sizes | None = None
    shape: Shape | None = None
    mixing: AnyMixing | None = None
    pair: tuple[Pair, ...] | None = None
    material: Material | None = None
    conduction: AnyConduction | None = None
    strain: Strain | None = None
    lifetimes: Lifetimes | None = None
    mechanics: Mechanics | None = None
    solver: Solver = msgspec.field(default_factory=Solver)
    simulation: Simulation = msgspec.field(default_factory=Simulation)
    threshold: Threshold = msgspec.field(default_factory=Threshold)
    sweep: dict[str, Any] | None = None
    slurm: Slurm | None = None
    output: Output = msgspec.field(default_factory=Output)

    def __post_init__(self) -> None:
        if self.species and self.sizes:
            raise InputError(
                "[sizes] takes the place of [[species]]. Keep one of them.",
                key="sizes",
                related_keys=["species"],
            )
        if not self.trajectory:  # a trajectory's file may hold rods, which is known only once it is read
            self.system.check_range(any(shape.form for shape in self.shapes), self._shape_keys())

    def _shape_keys(self) -> list[str]:
        """The config keys, such as "shape.length", whose values decide whether any particles are rods or platelets."""
        shapes = {"shape": self.shape} | {
            f"species.{entry.name}.shape": entry.shape for entry in self.species or ()
        }
        return [
            f"{path}.{name}"
            for path, shape in shapes.items()
            for name in ("kind", "length", "diameter")
            if shape and getattr(shape, name) is not None
        ]

    @property
    def metres(self) -> float | None:
        """The metres in the config's unit of length; None if its lengths are bare numbers in an unknown unit."""
        return size_in(self.units.length, "m") if self.units and self.units.length else None

    @property
    def entries(self) -> tuple[Species | Pair, ...]:
        """The entries of [[species]], and then those of [[pair]]."""
        return (*(self.species or ()), *(self.pair or ()))

    @property
    def chemistry(self) -> Chemistry | None:
        """The config's rule for chemical links, such as hydrogen bonds; None for links by distance alone."""
        return None if isinstance(self.links, Distance) else self.links

    def shape_of(self, species: Species | None) -> Shape:
        """The shape that the config gives a species: its own, or else that of [shape], or else a sphere.

        Pass None for the particles that [[species]] does not list.
        """
        return (species and species.shape) or self.shape or SPHERE

    @property
    def shapes(self) -> list[Shape]:
        """The shapes that the particles may have: that of each species whose fraction is not 0.

        Unless every species has a fraction, [shape] counts too, since a trajectory may hold types that [[species]]
        does not list.
        """
        listed = [entry for entry in self.species or () if entry.amount != 0]
        others = [] if listed and all(entry.amount for entry in listed) else [None]
        return [self.shape_of(entry) for entry in (*listed, *others)]

    @property
    def has_shapes(self) -> bool:
        """Whether any particle is other than a single sphere."""
        return any(shape.form or shape.is_a_body for shape in self.shapes)

    @property
    def has_sigma(self) -> bool:
        """Whether the config gives any particle a diameter, which then takes the place of a trajectory's own sizes."""
        return hasattr(self.potential, "sigma") or any("sigma" in entry.potential for entry in self.entries)

    @property
    def is_ideal(self) -> bool:
        """Whether [potential] is the ideal gas, and no species or pair has another kind."""
        return isinstance(self.potential, Ideal) and not any(
            "kind" in entry.potential for entry in self.entries
        )

    @property
    def is_placed(self) -> bool:
        """Whether [mixing] makes the particles lie otherwise than in equilibrium."""
        if isinstance(self.mixing, Sequential):
            return not self.is_ideal
        return not (self.mixing is None or isinstance(self.mixing, Equilibrium))

    def pair_of(self, first: str, second: str) -> Pair:
        """The entry of [[pair]] for the two species with these names; an empty entry if the config has none."""
        given = (pair for pair in self.pair or () if set(pair.species) == {first, second})
        return next(given, Pair(species=(first, second)))

    @property
    def has_ranges(self) -> bool:
        """Whether any key says how far a link reaches."""
        return bool(self.system.d is not None or self.system.shell or any(entry.d for entry in self.entries))

    @property
    def loading_keys(self) -> list[str]:
        """The keys that say how many particles there are: one of [system], or the loading of each species, or none."""
        keys = (self.system.amount_key, *(entry.loading_key for entry in self.species or ()))
        return [key for key in keys if key]

    @property
    def amount_key(self) -> str | None:
        """The first of the `loading_keys`, such as "system.eta"; None if there is none."""
        return next(iter(self.loading_keys), None)

    @property
    def has_own_loadings(self) -> bool:
        """Whether the species are given by their fractions of the whole sample's weight or volume."""
        return any(entry.loading_key for entry in self.species or ())

    @property
    def has_fractions(self) -> bool:
        """Whether the amount of particles is given by volume or by weight, for all together or for each species."""
        return bool(self.system.fraction) or self.has_own_loadings

    @property
    def is_a_blend(self) -> bool:
        """Whether the species have their own loadings or their own mass densities."""
        return self.has_own_loadings or any(entry.filler_density for entry in self.species or ())

    def filler_density_of(self, species: Species | None) -> float | None:
        """The mass density of a species: its own, or else that of [material]; None if neither is given."""
        return (species and species.filler_density) or (
            self.material.filler_density if self.material else None
        )

    @property
    def volume_fraction(self) -> float | None:
        """The fraction by volume that [system] gives, perhaps by weight; None if it gives neither.

        It is None too where species with their own masses share a weight, which `Problem.volume_fraction` resolves.
        """
        if self.system.weight_fraction and self.material and not self.is_a_blend:
            return self.material.by_volume(self.system.weight_fraction)
        return self.system.volume_fraction


# The keys whose values, where they are text, name input files.
FILE_KEYS = (
    "input.g",
    "input.nnd",
    "input.pair",
    "input.closure",
    "potential.file",
    "field.file",
    "shape.file",
    "trajectory.file",
    "trajectory.topology",
    "trajectory.box",
    "links.file",
    "image.file",
)
# The key that holds a table, whose entries --set and [sweep] can name one by one, as in conduction.conductivities.2.
CONDUCTIVITIES = "conduction.conductivities"


def with_values(config: Config, values: Mapping[str, Any]) -> Config:
    """A copy of a validated config with a new value for each "section.key"."""
    for dotted, value in values.items():
        name, key = dotted.split(".")
        section = msgspec.structs.replace(getattr(config, name), **{key: value})
        section.check(Place(name))
        config = msgspec.structs.replace(config, **{name: section})
    return config
