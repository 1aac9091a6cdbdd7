"""Write a result's last frame as extended XYZ, for OVITO, ASE or VMD.

ASE takes only elements for a species, so that is X, and the particles' own names have the last column.
OVITO draws rods and platelets as the ellipsoids of their `aspherical_shape`, turned by their `orientation`.
"""

import re
from typing import IO

import numpy as np

from cpct.model.findings import Columns
from cpct.model.frame import DISC
from cpct.numerics import Array
from cpct.observables import declarations

_THINNEST = 0.005  # of its length: a core without a thickness would not show


def write_xyz(stream: IO[bytes], arrays: Columns) -> None:
    positions, box, periodic = arrays["frame_positions"], arrays["frame_box"], arrays["frame_periodic"]
    count, dimension = positions.shape
    lattice, origin, points = np.eye(3), np.zeros(3), np.zeros((count, 3))
    lattice[:dimension, :dimension], origin[:dimension], points[:, :dimension] = box[:-1], box[-1], positions
    flags = " ".join("T" if flag else "F" for flag in [*periodic, False, False][:3])
    lattice_text, origin_text = (" ".join(map(repr, values.ravel().tolist())) for values in (lattice, origin))
    properties, extras = "", np.empty((count, 0))
    if "frame_form" in arrays:
        properties, extras = "orientation:R:4:aspherical_shape:R:3:length:R:1:", _shape_columns(arrays)
    for name in (name for each in declarations() for name in each.particle_columns):
        if (values := arrays.get(f"frame_{name}")) is not None:
            properties += _properties_of(name, values)
            extras = np.column_stack([extras, values])
    stream.write(
        f'{count}\nLattice="{lattice_text}" Origin="{origin_text}" pbc="{flags}" '
        f"Properties=species:S:1:pos:R:3:cluster:I:1:size:I:1:wraps:I:1:{properties}name:S:1\n".encode()
    )
    names = [re.sub(r'[\s"]', "_", name) or "X" for name in arrays["frame_names"].tolist()]  # one word each
    columns = (arrays[f"frame_{name}"].tolist() for name in ("kind", "cluster", "size", "wraps"))
    for (x, y, z), extra, kind, cluster, size, wraps in zip(
        points.tolist(), extras.tolist(), *columns, strict=True
    ):
        numbers = "".join(f"{value:.10g} " for value in extra)
        line = f"X {x:.10g} {y:.10g} {z:.10g} {cluster} {size} {wraps:d} {numbers}{names[kind]}\n"
        stream.write(line.encode(errors="replace"))


def _properties_of(name: str, values: Array) -> str:
    """The header's entries for an observable's array: one for a column, or one for each axis if it has several."""
    letter = "R" if values.dtype.kind == "f" else "I"
    names = [name] if values.ndim == 1 else [f"{name}_{axis}" for axis in "xyz"[: values.shape[1]]]
    return "".join(f"{each}:{letter}:1:" for each in names)


def _shape_columns(arrays: Columns) -> Array:
    """The quaternion (x, y, z, w) that turns z into each axis; the half widths; and the core's length or diameter."""
    axes, extents = arrays["frame_axis"], arrays["frame_extent"]
    x, y, z = np.where(axes[:, 2:] < 0, -axes, axes).T  # an axis has no sense, and this keeps it away from −z
    quaternions = np.column_stack([-y, x, 0 * z, 1 + z]) / np.sqrt(2 + 2 * z)[:, None]
    radii = np.maximum(arrays["frame_thickness"] / 2, _THINNEST * extents)
    widths = radii[:, None] + extents[:, None] * np.where(
        (arrays["frame_form"] == DISC)[:, None], [1, 1, 0], [0, 0, 1]
    )
    return np.column_stack([quaternions, widths, 2 * extents])
