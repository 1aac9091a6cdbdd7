"""The files that a config names, read.

The readers are imported where they are used, since a run from a potential needs none of them.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import msgspec

from cpct.config.document import Document
from cpct.config.loadings import present
from cpct.config.sections import Config, System
from cpct.errors import InputError
from cpct.machine.source import Provenance
from cpct.model.fields import TableField
from cpct.model.potentials import Ideal, TablePotential
from cpct.numerics import Array
from cpct.observables import needs_of

if TYPE_CHECKING:
    from cpct.model.curve import Curve
    from cpct.model.tables import PairTable, SampledClosure
    from cpct.readers.images import Stack
    from cpct.readers.trajectories.trajectory import OpenTrajectory
    from cpct.readers.units import RunUnits


@dataclass(frozen=True)
class Inputs:
    """The parsed contents of the input files that a config names, such as a table of g(r) or a trajectory.

    A field is None, or empty, where the config names no such file.
    """

    g: Curve | None = None
    nnd: Curve | None = None
    pair: PairTable | None = None
    closure: SampledClosure | None = None
    # The r and V of each table, by its path.
    potentials: Mapping[str, tuple[Array, Array]] = dataclasses.field(default_factory=dict)
    field: tuple[Array, Array] | None = None  # x and φ
    # The aggregates of each shape's file, by its path: the centres of each one's primaries, about their mean.
    aggregates: Mapping[str, tuple[Array, ...]] = dataclasses.field(default_factory=dict)
    trajectory: OpenTrajectory | None = None
    image: Stack | None = None
    provenance: Mapping[str, Provenance] = dataclasses.field(default_factory=dict)  # by the config's key

    def files(self) -> Mapping[str, Provenance]:
        """Return the path, the checksum and the reader's remarks for each input file, by the config key that names it.

        A trajectory's record is complete only once its frames have been read.
        """
        if self.image and self.image.files:
            return {"image.file": Provenance(self.image.files[0], self.image.sha256)}
        return self.trajectory.provenance if self.trajectory else self.provenance

    def including(self, key: str, provenance: Provenance, **content: Any) -> Inputs:
        """Return a copy of these inputs with one more file that was read.

        Its `provenance` (path, checksum and remarks) is stored under the config `key` that names the file. `content`
        sets the fields that hold its data.
        """
        return replace(self, provenance={**self.provenance, key: provenance}, **content)


def files_of_a_fluid(command: str, config: Config) -> dict[str, str]:
    """The paths of the files that `solve`, `simulate` or `threshold` reads for its fluid, by the keys that name them.

    If there is a table of the fluid's structure, such as g(r), the files of potentials, fields and aggregates are
    not read. input.pair and input.nnd serve `solve` only.
    """
    options = config.input
    if options.pair and command == "solve":
        return {"input.pair": options.pair}
    curves = {"input.g": options.g, "input.nnd": options.nnd if command == "solve" else None}
    if not config.field and any(curves.values()):
        return {key: path for key, path in curves.items() if path}
    return _files_of_energies(config) | _files_of_shapes(config)


def read_inputs(command: str, config: Config, document: Document) -> Inputs:
    """Read the `files_of_a_fluid`, and return their contents in the config's units, which its `document` tells."""
    files = files_of_a_fluid(command, config)
    if not files:
        return Inputs()
    from cpct.readers.units import RunUnits

    units = RunUnits.of(document)
    if "input.pair" in files:
        from cpct.readers.tables.archives import read_pair

        table, provenance = read_pair(files["input.pair"], config.input, units)
        return Inputs().including("input.pair", provenance, pair=table)
    if files.keys() & {"input.g", "input.nnd"}:
        return _read_curves(files, config, units)
    return _with_aggregates(_read_energies(config, units), config, units)


def open_trajectory(config: Config, frames: Iterable[Any] | None, document: Document) -> Inputs:
    """Open the config's trajectory, or the `frames` passed in its place, and return it as the run's `Inputs`.

    The reader is told whether the run needs the particles' radii and ids, and the units of the config's `document`.
    """
    from cpct.readers.trajectories.trajectory import OpenTrajectory
    from cpct.readers.units import RunUnits

    named = [entry.name for entry in config.species or ()]
    named += [name for pair in config.pair or () for name in pair.species]
    needs = needs_of(config)
    wants_radii = bool(config.system.shell or needs.sizes) and not config.has_sigma
    if config.image:  # the radii serve those types that have no sigma
        wants_radii = not hasattr(config.potential, "sigma")
    units = RunUnits.of(document)
    return Inputs(trajectory=OpenTrajectory(config, named, wants_radii, frames, needs.order, units))


def open_image(config: Config, values: Array | None) -> Inputs:
    """Read the header of the config's image, or take the `values` passed in its place, as the run's `Inputs`."""
    from cpct.readers import images

    assert config.image is not None
    return Inputs(
        image=images.open_image(config.image) if values is None else images.of_array(values, config.image)
    )


def _read_curves(files: Mapping[str, str], config: Config, units: RunUnits) -> Inputs:
    """Read the tables of g(r) and of the nearest-neighbour distribution that are among the files."""
    from cpct.readers.tables.curves import read_curve

    inputs = Inputs()
    options = config.input
    system = config.system
    diameter = None
    if config.volume_fraction:
        system, diameter = _with_eta_for_the_fraction(config, config.volume_fraction)
    if path := files.get("input.g"):
        reading = read_curve(path, "g", options, system, diameter, units)
        inputs = inputs.including("input.g", reading.provenance, g=reading.usable())
        # The columns that the config names are those of g, and a table of nnd beside it has its dimension.
        options = msgspec.structs.replace(
            options, column=None, error_column=None, quantity="auto", normalize=False
        )
        system = msgspec.structs.replace(system, dimension=reading.curve.dimension)
    if path := files.get("input.nnd"):
        reading = read_curve(path, "nnd", options, system, diameter, units)
        inputs = inputs.including("input.nnd", reading.provenance, nnd=reading.usable())
    return inputs


def _with_eta_for_the_fraction(config: Config, volume_fraction: float) -> tuple[System, float | None]:
    """Return [system] with its volume fraction restated as η, and the diameter of the spheres that this η refers to.

    η is the number density times the volume of one such sphere. The diameter is None for ideal particles, where it is
    the link range d. The fraction cannot be turned into a density yet, since the dimension and d may be stated only in
    the input table that is still to be read.
    """
    sigma = getattr(config.potential, "sigma", None) or getattr(config.potential, "diameter", None)
    if sigma is None and not isinstance(config.potential, Ideal):
        raise InputError(
            f"{config.system.amount_key} needs the particles' diameter, which a table in [input] does not give. "
            'Add [potential] with kind = "hard-core" and that sigma, or give system.density.',
            key=config.system.amount_key,
        )
    eta = volume_fraction if sigma else -math.log1p(-volume_fraction)
    return msgspec.structs.replace(config.system, eta=eta, volume_fraction=None, weight_fraction=None), sigma


def _files_of_energies(config: Config) -> dict[str, str]:
    """The path of every table of a pair potential or of an external field, by the key that names it."""
    paths = {f"species.{entry.name}.file": entry.potential.get("file") for entry in config.species or ()}
    paths |= {
        f"pair.{'.'.join(entry.species)}.file": entry.potential.get("file") for entry in config.pair or ()
    }
    for section, table in (("potential", config.potential), ("field", config.field)):
        if isinstance(table, TablePotential | TableField):
            paths[f"{section}.file"] = table.file
    return {key: path for key, path in paths.items() if isinstance(path, str)}


def _read_energies(config: Config, units: RunUnits) -> Inputs:
    """Read every table of a pair potential or of an external field that the config names."""
    inputs = Inputs()
    for key, path in _files_of_energies(config).items():
        from cpct.readers.tables.energy import read_energy

        rows, provenance = read_energy(path, key != "field.file", units)
        content = (
            {"field": rows} if key == "field.file" else {"potentials": {**inputs.potentials, path: rows}}
        )
        inputs = inputs.including(key, provenance, **content)
    return inputs


def _files_of_shapes(config: Config) -> dict[str, str]:
    """The path of the file of aggregates of each shape that some particles have, by the key that names it."""
    entries = present(config)
    shapes = {f"species.{entry.name}.shape.file": entry.shape for entry in entries if entry.shape}
    if config.shape and not (entries and all(entry.shape for entry in entries)):
        shapes["shape.file"] = config.shape
    return {key: shape.file for key, shape in shapes.items() if shape.file}


def _with_aggregates(inputs: Inputs, config: Config, units: RunUnits) -> Inputs:
    """Read the file of each shape that some particles have, and return the inputs with its aggregates."""
    for key, path in _files_of_shapes(config).items():
        if path in inputs.aggregates:  # read for another species, whose record has the remarks
            first = next(record for record in inputs.provenance.values() if record.path == path)
            inputs = inputs.including(key, first._replace(warnings=(), notes=()))
            continue
        from cpct.readers.aggregates import read_aggregates

        aggregates, provenance = read_aggregates(path, config.system.dimension, key, units)
        inputs = inputs.including(key, provenance, aggregates={**inputs.aggregates, path: aggregates})
    return inputs


def with_closure(inputs: Inputs, path: str) -> Inputs:
    """Read the kernel of the nearest-neighbour closure that a simulation saved at `path`; return the inputs with it."""
    from cpct.readers.tables.archives import read_closure

    closure, provenance = read_closure(path)
    return inputs.including("input.closure", provenance, closure=closure)
