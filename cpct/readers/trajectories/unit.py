"""What counts as one in a trajectory: a particle, a molecule or a fibre. That decides what its reader is asked for."""

import msgspec
import numpy as np

from cpct.config.sections import Config, Trajectory
from cpct.model.chemistry import Bonds, Bridge, HydrogenBond
from cpct.model.shapes import Shape
from cpct.readers.remarks import Remarks
from cpct.readers.trajectories.snapshot import Request, Snapshot


def with_implied_shape(config: Config) -> Config:
    """The config with the shape of a rod, if it has no shape but names a column as the azimuth of each row's axis."""
    columns = config.trajectory.columns if config.trajectory else None
    if isinstance(columns, dict) and "azimuth" in columns and not (config.shape or config.has_shapes):
        return msgspec.structs.replace(config, shape=Shape(kind="rod"))
    return config


def request_for(config: Config, wants_radii: bool, remarks: Remarks) -> Request:
    """Work out from the config which data the reader of the trajectory has to supply."""
    settings = config.trajectory or Trajectory()
    chemistry = config.chemistry
    wants_molecules = (
        settings.unit in ("molecule", "fibre")
        or isinstance(chemistry, HydrogenBond | Bonds)
        or (settings.unit == "auto" and _has_aggregates(config))
    )
    wants_axes = bool(config.shape) or config.has_shapes
    return Request(
        settings,
        config.system.dimension,
        remarks=remarks,
        wants_molecules=wants_molecules,
        wants_radii=wants_radii,
        wants_axes=wants_axes,
        wants_masses=isinstance(chemistry, HydrogenBond | Bridge),
        wants_fibres=settings.unit in ("auto", "fibre") and not chemistry,
        assumes_spheres=not (wants_axes or chemistry or settings.unit == "fibre"),
        has_units=bool(config.metres),
        needs_bonds=wants_molecules,
        may_use_radii=not (wants_molecules or chemistry or config.has_shapes or config.has_sigma),
    )


def unit_of(config: Config, first: Snapshot, request: Request) -> str:
    """Settle trajectory.unit from the first frame that has particles, unless the config states it."""
    if request.settings.unit != "auto":
        return request.settings.unit
    if first.fibres is not None and _are_fibres(first, request):
        return "fibre"
    counts_molecules = isinstance(config.chemistry, HydrogenBond) or _has_aggregates(config)
    return "molecule" if counts_molecules and first.has_molecules else "particle"


def _are_fibres(snapshot: Snapshot, request: Request) -> bool:
    """Whether rows that the file assigns to fibres are read as their points or pieces. A note says how they are read.

    They are not if each has a label of its own, as in a list of the centres and axes of straight fibres.
    """
    assert snapshot.fibres is not None
    remarks = request.remarks
    if snapshot.parents is not None:
        remarks.note(
            "rows-read-as-fibres",
            "The rows are the points of trees, whose lines between branch points and ends are the fibres. With "
            'trajectory.unit = "particle" (--unit particle), each row is a sphere.',
        )
    if not (column := snapshot.fibre_column):
        return True
    if np.diff(snapshot.fibres).all() and np.diff(np.sort(snapshot.fibres)).all():
        remarks.note(
            "one-row-for-each-fibre", f"No label in the column '{column}' repeats, so each row is a particle."
        )
        if snapshot.spans is None:
            request.doubt_the_spheres(f"The file has '{column}'")
        return False
    are_pieces = snapshot.spans is not None or not (snapshot.directions is None or snapshot.lengths is None)
    parts, particle = ("pieces", "a loose rod") if are_pieces else ("points", "a sphere")
    remarks.note(
        "rows-read-as-fibres",
        f"The rows are the {parts} of the fibres that the column '{column}' names. With trajectory.unit = "
        f'"particle" (--unit particle), each row is {particle}.',
    )
    return True


def _has_aggregates(config: Config) -> bool:
    return any(shape.kind == "aggregate" for shape in config.shapes)
