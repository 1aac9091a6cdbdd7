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

from cpct.config.sections import Config, System
from cpct.errors import InputError
from cpct.model.fields import TableField
from cpct.model.potentials import Ideal, TablePotential
from cpct.numerics import Array
from cpct.observables import needs_of

if TYPE_CHECKING:
    from cpct.machine.source import Provenance
    from cpct.model.curve import Curve
    from cpct.model.tables import PairTable, SampledClosure
    from cpct.readers.trajectories.trajectory import OpenTrajectory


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
    provenance: Mapping[str, Provenance] = dataclasses.field(default_factory=dict)  # by the config's key

    def files(self) -> Mapping[str, Provenance]:
        """Return the path, the checksum and the reader's remarks for each input file, by the config key that names it.

        A trajectory's record is complete only once its frames have been read.
        """
        return self.trajectory.provenance if self.trajectory else self.provenance

    def including(self, key: str, provenance: Provenance, **content: Any) -> Inputs:
        """Return a copy of these inputs with one more file that was read.

        Its `provenance` (path, checksum and remarks) is stored under the config `key` that names the file. `content`
        sets the fields that hold its data.
        """
        return replace(self, provenance={**self.provenance, key: provenance}, **content)


def read_inputs(command: str, config: Config) -> Inputs:
    """Read the input tables that a config names for its fluid, and return their contents.

    If there is a table of the fluid's structure, such as g(r), the files of potentials, fields and aggregates are
    not read.
    """
    if config.input.pair and command == "solve":
        from cpct.readers.tables.archives import read_pair

        table, provenance = read_pair(config.input.pair, config.input)
        return Inputs().including("input.pair", provenance, pair=table)
    curves = Inputs() if config.field else _read_curves(command, config)
    return curves if curves.g or curves.nnd else _with_aggregates(_read_energies(config), config)


def open_trajectory(config: Config, frames: Iterable[Any] | None) -> Inputs:
    """Open the config's trajectory, or the `frames` passed in its place, and return it as the run's `Inputs`.

    The reader is told whether the run needs the particles' radii and ids.
    """
    from cpct.readers.trajectories.trajectory import OpenTrajectory

    named = [entry.name for entry in config.species or ()]
    named += [name for pair in config.pair or () for name in pair.species]
    # A sigma in the config takes the place of the file's own sizes.
    has_sigma = hasattr(config.potential, "sigma") or any(
        "sigma" in entry.potential for entry in config.entries
    )
    needs = needs_of(config)
    wants_radii = (bool(config.system.shell) or needs.sizes) and not has_sigma
    return Inputs(trajectory=OpenTrajectory(config, named, wants_radii, frames, wants_ids=needs.order))


def _read_curves(command: str, config: Config) -> Inputs:
    """Read the tables of g(r) and of the nearest-neighbour distribution that input.g and input.nnd name, if any.

    input.nnd is read for the command `solve` only.
    """
    inputs = Inputs()
    options = config.input
    system = config.system
    if not options.g and not options.nnd:
        return inputs
    from cpct.readers.tables.curves import read_curve

    diameter = None
    if config.volume_fraction and (options.g or command == "solve"):
        system, diameter = _with_eta_for_the_fraction(config, config.volume_fraction)
    if options.g:
        reading = read_curve(options.g, "g", options, system, diameter)
        inputs = inputs.including("input.g", reading.provenance, g=reading.usable())
        # The columns that the config names are those of g, and a table of nnd beside it has its dimension.
        options = msgspec.structs.replace(
            options, column=None, error_column=None, quantity="auto", normalize=False
        )
        system = msgspec.structs.replace(system, dimension=reading.curve.dimension)
    if options.nnd and command == "solve":
        reading = read_curve(options.nnd, "nnd", options, system, diameter)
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


def _read_energies(config: Config) -> Inputs:
    """Read every table of a pair potential or of an external field that the config names."""
    paths = {f"species.{entry.name}.file": entry.potential.get("file") for entry in config.species or ()}
    paths |= {
        f"pair.{'.'.join(entry.species)}.file": entry.potential.get("file") for entry in config.pair or ()
    }
    for section, table in (("potential", config.potential), ("field", config.field)):
        if isinstance(table, TablePotential | TableField):
            paths[f"{section}.file"] = table.file
    inputs = Inputs()
    for key, path in paths.items():
        if isinstance(path, str):
            from cpct.readers.tables.energy import read_energy

            rows, provenance = read_energy(path, radial=key != "field.file")
            content = (
                {"field": rows} if key == "field.file" else {"potentials": {**inputs.potentials, path: rows}}
            )
            inputs = inputs.including(key, provenance, **content)
    return inputs


def _with_aggregates(inputs: Inputs, config: Config) -> Inputs:
    """Read the file of each shape that some particles have, and return the inputs with its aggregates."""
    present = [entry for entry in config.species or () if entry.fraction != 0]
    shapes = {f"species.{entry.name}.shape.file": entry.shape for entry in present if entry.shape}
    if config.shape and not (present and all(entry.shape for entry in present)):
        shapes["shape.file"] = config.shape
    for key, shape in shapes.items():
        if not shape.file:
            continue
        if shape.file in inputs.aggregates:  # read for another species, whose record has the remarks
            first = next(record for record in inputs.provenance.values() if record.path == shape.file)
            inputs = inputs.including(key, first._replace(warnings=(), notes=()))
            continue
        from cpct.readers.aggregates import read_aggregates

        aggregates, provenance = read_aggregates(shape.file, config.system.dimension, key)
        inputs = inputs.including(key, provenance, aggregates={**inputs.aggregates, shape.file: aggregates})
    return inputs


def with_closure(inputs: Inputs, path: str) -> Inputs:
    """Read the kernel of the nearest-neighbour closure that a simulation saved at `path`; return the inputs with it."""
    from cpct.readers.tables.archives import read_closure

    closure, provenance = read_closure(path)
    return inputs.including("input.closure", provenance, closure=closure)
