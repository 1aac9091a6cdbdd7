"""What the config does to a file's own numbers: `where` selects by them, and `scale` gives them a new unit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cpct.errors import InputError, suggest
from cpct.numerics import Array
from cpct.readers.remarks import Remarks
from cpct.readers.trajectories.column_names import AXES
from cpct.readers.trajectories.snapshot import Snapshot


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


def scaled(snapshot: Snapshot, scale: Sequence[float], remarks: Remarks) -> Snapshot:
    """A copy of the snapshot with its positions, sizes and box multiplied by trajectory.scale.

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
