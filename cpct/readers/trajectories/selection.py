"""What the config does to a file's own numbers: `where` selects by them, and `scale` and its units convert them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cpct.config.sections import Trajectory
from cpct.errors import InputError, suggest
from cpct.model.units import size_in
from cpct.numerics import Array
from cpct.readers.remarks import Remarks
from cpct.readers.trajectories.column_names import AXES
from cpct.readers.trajectories.snapshot import Snapshot
from cpct.readers.units import RunUnits, is_in_pixels, length_named


def inside(snapshot: Snapshot, where: Mapping[str, Sequence[float]]) -> Array:
    """Whether each particle passes the filter trajectory.where, which gives a range for each of some named columns.

    A particle passes if its value in every such column lies in the range, ends included. One whose value is missing
    does not pass.
    """
    values = dict(zip(AXES, snapshot.positions.T, strict=False)) | dict(snapshot.values)
    kept = np.ones(len(snapshot.positions), bool)
    for name, (low, high) in where.items():
        if name not in values:
            known = dict.fromkeys(filter(None, (*values, *snapshot.columns)))
            raise InputError(
                f"trajectory.where: {snapshot.place} has no column '{name}'. {suggest(name, known)}",
                key="trajectory.where",
            )
        kept &= (values[name] >= low) & (values[name] <= high)
    return kept


def in_the_runs_unit(snapshot: Snapshot, settings: Trajectory, units: RunUnits, remarks: Remarks) -> Snapshot:
    """The snapshot with its lengths multiplied by trajectory.scale, and converted to the unit of a config with units.

    A scale with a unit is the length of the file's unit, and so is all the conversion there is. Sizes that have a unit
    of their own are converted from that, and are not scaled.
    """
    factor = _to_the_runs_unit(snapshot, settings, units, remarks) if units.length else 1.0
    sizes: dict[str, Any] = {
        name: getattr(snapshot, name) * units.length_factor(unit, "the column of sizes", remarks)
        for name, unit in snapshot.size_units.items()
        if getattr(snapshot, name) is not None
    }
    if factor != 1 or settings.scale:
        left_out: dict[str, Any] = dict.fromkeys(sizes)
        without_them = replace(snapshot, **left_out)
        snapshot = _scaled(without_them, [factor * each for each in settings.scale or (1.0,)], remarks)
    return replace(snapshot, **sizes) if sizes else snapshot


def _to_the_runs_unit(snapshot: Snapshot, settings: Trajectory, units: RunUnits, remarks: Remarks) -> float:
    """The factor that converts a frame to the run's unit beside trajectory.scale. Warns if the two may not agree."""
    assert units.length
    stated = snapshot.length_unit
    unit = length_named(stated)
    if units.is_scale_a_length:
        if unit and set(settings.scale or ()) != {size_in(unit, units.length)}:
            remarks.warn(
                "length-unit-overruled",
                f"The file says that its lengths are in {unit}, but trajectory.scale gives its unit another length, "
                "which was used.",
            )
        return 1.0
    if (
        settings.scale and not unit
    ):  # the bare factor converts the file's numbers, be they pixels, to units.length
        stated = stated if is_in_pixels(stated) and not units.is_length_given else ""
    name = "the frames" if snapshot.is_from_python else "the trajectory"
    factor = units.length_factor(stated, name, remarks, may_be_scaled=True)
    if unit and settings.scale:
        remarks.warn(
            "scaled-beside-units",
            f"The file's lengths were multiplied by trajectory.scale, and are then taken to be still in {unit}. If the "
            "scale was meant to convert them, remove it: a config with units does that by itself.",
        )
    if factor != 1 and settings.where:
        remarks.note(
            "where-in-the-files-unit", f"trajectory.where selects by the file's own numbers, in {unit}."
        )
    return factor


def _scaled(snapshot: Snapshot, scale: Sequence[float], remarks: Remarks) -> Snapshot:
    """A copy of the snapshot with its positions, sizes and box multiplied by the factors of `scale`.

    `scale` has one factor for all axes, or one for each. Radii and lengths take the factor of x.
    """
    columns = snapshot.positions.shape[1]
    if len(scale) != 1 and not columns <= len(scale) <= 3:
        raise InputError(
            f"trajectory.scale has {len(scale)} factors, and {snapshot.place} has {columns} coordinates. Give one for "
            "all, or one for each.",
            key="trajectory.scale",
        )
    factors = np.array([*scale, *[scale[-1]] * 2])
    changes = {
        name: lengths * factors[: lengths.shape[-1]]
        for name in ("positions", "unwrapped", "spans", "vectors", "origin")
        if (lengths := getattr(snapshot, name)) is not None
    }
    for name in (name for name in ("radii", "lengths") if getattr(snapshot, name) is not None):
        changes[name] = getattr(snapshot, name) * scale[0]
        if len(set(scale)) > 1:
            remarks.warn(
                "sizes-scaled-as-x",
                f"trajectory.scale differs between the axes. The sizes were scaled as x is, by {scale[0]:g}.",
            )
    if len(set(scale)) > 1 and (snapshot.directions is not None or snapshot.quaternions is not None):
        remarks.warn(
            "directions-not-scaled",
            "trajectory.scale differs between the axes, and does not turn the rods or platelets. If their directions "
            "were measured in the file's own unit, give the two ends of each rod instead.",
        )
    return replace(snapshot, **changes)
