"""Write a result's last frame as extended XYZ, for OVITO, ASE or VMD.

ASE takes only elements for a species, so that is X, and the particles' own names have the last column.
"""

import re
from typing import IO

import numpy as np

from cpct.model.findings import Columns


def write_xyz(stream: IO[bytes], arrays: Columns) -> None:
    positions, box, periodic = arrays["frame_positions"], arrays["frame_box"], arrays["frame_periodic"]
    count, dimension = positions.shape
    lattice, origin, points = np.eye(3), np.zeros(3), np.zeros((count, 3))
    lattice[:dimension, :dimension], origin[:dimension], points[:, :dimension] = box[:-1], box[-1], positions
    flags = " ".join("T" if flag else "F" for flag in [*periodic, False, False][:3])
    lattice_text, origin_text = (" ".join(map(repr, values.ravel().tolist())) for values in (lattice, origin))
    stream.write(
        f'{count}\nLattice="{lattice_text}" Origin="{origin_text}" pbc="{flags}" '
        "Properties=species:S:1:pos:R:3:cluster:I:1:size:I:1:wraps:I:1:name:S:1\n".encode()
    )
    names = [re.sub(r'[\s"]', "_", name) or "X" for name in arrays["frame_names"].tolist()]  # one word each
    columns = (arrays[f"frame_{name}"].tolist() for name in ("kind", "cluster", "size", "wraps"))
    for (x, y, z), kind, cluster, size, wraps in zip(points.tolist(), *columns, strict=True):
        stream.write(
            f"X {x:.10g} {y:.10g} {z:.10g} {cluster} {size} {wraps:d} {names[kind]}\n".encode(
                errors="replace"
            )
        )
