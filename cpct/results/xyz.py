"""Write a result's last frame as extended XYZ, for OVITO, ASE or VMD.

ASE takes only elements for a species, so that is X, and the particles' own names have the last column.
OVITO draws rods and platelets as the ellipsoids of their `aspherical_shape`, turned by their `orientation`. Each
piece of a fibre and each sphere of an aggregate has a row, with the number of its `body`.
"""

import re
from typing import IO

import numpy as np

from cpct.model.findings import Columns
from cpct.model.frame import DISC
from cpct.numerics import Array
from cpct.observables import declarations

_THINNEST = 0.005  # the least thickness drawn, as a share of the core's length; a bare core would not show


def write_xyz(stream: IO[bytes], arrays: Columns) -> None:
    """Write a frame of particles to a stream as extended XYZ, with each particle's cluster and shape.

    Quantities that were measured for each particle, such as its share of the current, get further columns. `arrays` are
    those that `stored_frame` makes. A frame in 1D or 2D is padded to three dimensions.
    """
    positions = arrays["frame_positions"]
    box, periodic = arrays["frame_box"], arrays["frame_periodic"]
    count, dimension = positions.shape
    lattice = np.eye(3)
    lattice[:dimension, :dimension] = box[:-1]
    origin = np.zeros(3)
    origin[:dimension] = box[-1]
    points = np.zeros((count, 3))
    points[:, :dimension] = positions
    flags = " ".join("T" if flag else "F" for flag in [*periodic, False, False][:3])
    lattice_text, origin_text = (" ".join(map(repr, values.ravel().tolist())) for values in (lattice, origin))
    properties = ""
    extras = np.empty((count, 0))
    if "frame_form" in arrays:
        properties = "orientation:R:4:aspherical_shape:R:3:length:R:1:"
        extras = _shape_columns(arrays)
    for name in ("body", *(name for each in declarations() for name in each.particle_columns)):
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
    """Return the text that declares a per-particle array in the Properties of an extended XYZ header.

    It is one entry such as "name:R:1:" or, if the array has a column for each axis, one each for name_x, name_y, ….
    """
    letter = "R" if values.dtype.kind == "f" else "I"
    names = [name] if values.ndim == 1 else [f"{name}_{axis}" for axis in "xyz"[: values.shape[1]]]
    return "".join(f"{each}:{letter}:1:" for each in names)


def _shape_columns(arrays: Columns) -> Array:
    """The columns of the XYZ file that give the orientation and the size of each rod or platelet; (particles, 8).

    They are the quaternion (x, y, z, w) that turns z into the particle's axis, the three half widths of its ellipsoid,
    and the length or the diameter of its core.
    """
    axes = arrays["frame_axis"]
    extents = arrays["frame_extent"]
    # An axis and its reverse are the same. Take the one that points up, since the quaternion is singular at −z.
    x, y, z = np.where(axes[:, 2:] < 0, -axes, axes).T
    quaternions = np.column_stack([-y, x, 0 * z, 1 + z]) / np.sqrt(2 + 2 * z)[:, None]
    radii = np.maximum(arrays["frame_thickness"] / 2, _THINNEST * extents)
    widths = radii[:, None] + extents[:, None] * np.where(
        (arrays["frame_form"] == DISC)[:, None], [1, 1, 0], [0, 0, 1]
    )
    return np.column_stack([quaternions, widths, 2 * extents])
