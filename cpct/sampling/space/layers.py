"""The particles of a periodic cube, sorted into cells for the moves of 2D and 3D.

Kinds of a similar size form a layer, which has its own cells. So small particles do not have to
search through the wide cells that large ones need.
"""

from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel

_SIMILAR = 1.6  # the largest ratio of reaches within a layer
_NARROWEST_CELL = {2: 3.0, 3: 2.0}  # mean spacings: narrower cells hold too few to share their neighbours


class Layers(NamedTuple):
    side: float
    is_3d: bool
    of_kind: Array  # the layer of each kind
    cells: Array  # along one side, for each layer
    first_cells: Array  # of each layer, and the end
    kind_reaches: Array  # (kinds, kinds)
    reaches: Array  # (layers, layers)


class Configuration(NamedTuple):
    points: Array  # (particles, 3) in the order of their layers and cells; z is 0 in 2D
    kinds: Array
    starts: Array  # the first point of each cell, the end, and one entry to spare


def layers_for(reaches: Array, counts: Array, side: float, dimension: int) -> Layers:
    """`reaches` are those of each pair of kinds, of which there are `counts`."""
    own = np.maximum(np.diag(reaches), 0.5)  # smaller ones would gain nothing from smaller cells
    of_kind = np.unique((np.log(own / own.min()) / np.log(_SIMILAR)).astype(int), return_inverse=True)[1]
    members = [of_kind == layer for layer in range(of_kind.max() + 1)]
    between = np.array([[reaches[np.ix_(a, b)].max() for b in members] for a in members])
    spacings = side / np.array([max(counts[kinds].sum(), 1) for kinds in members]) ** (1 / dimension)
    # The few large particles of a further layer share no neighbours anyway, and wide cells would only add some.
    spacings[0] *= _NARROWEST_CELL[dimension]
    widths = np.maximum(np.diag(between), spacings)
    cells = np.maximum(side // widths, 2).astype(np.int64)
    return Layers(
        side, dimension == 3, of_kind, cells, np.append(0, np.cumsum(cells**dimension)), reaches, between
    )


@kernel
def sort_shifted(old: Configuration, layers: Layers, shift: Array, homes: Array, new: Configuration) -> None:
    """Move all points by the shift, wrap them into the box, and sort them by counting."""
    points, starts, side = old.points, new.starts, layers.side
    starts[:] = 0
    for i in range(len(points)):
        layer, home = layers.of_kind[old.kinds[i]], 0
        count = layers.cells[layer]
        for axis in range(1 + int(layers.is_3d), -1, -1):
            x = points[i, axis] + shift[axis]
            x -= side * np.floor(x / side)
            points[i, axis] = x
            home = home * count + min(int(x * (count / side)), count - 1)
        homes[i] = layers.first_cells[layer] + home
        starts[homes[i] + 2] += 1
    for cell in range(2, len(starts)):
        starts[cell] += starts[cell - 1]
    for i in range(len(points)):
        to = starts[homes[i] + 1]
        starts[homes[i] + 1] += 1
        new.kinds[to] = old.kinds[i]
        for axis in range(3):
            new.points[to, axis] = points[i, axis]


@inlined
def _boxes_away(cell: int, count: int) -> int:
    return int(cell >= count) - int(cell < 0)


@kernel
def gather(
    state: Configuration,
    layers: Layers,
    layer: int,
    centre: tuple[float, float, float],
    half: float,
    skipped: tuple[int, int],
    near: Array,
    found: int,
) -> int:
    """Append to `near` what a particle of the layer can reach from the cube of this centre and half width.

    The rows of `near` are x, y, z and the kind. The points of the range `skipped` are left out. Returns
    the new count. For speed, every candidate is written and only one in reach is kept.
    """
    points, side, (mx, my, mz), kept = state.points, layers.side, centre, np.uint64(found)
    for other in range(len(layers.cells)):
        count, reach = layers.cells[other], layers.reaches[layer, other]
        scale, far = count / side, half + reach
        x_low, x_high = int(np.floor((mx - far) * scale)), int(np.floor((mx + far) * scale))
        z_low, z_high = (
            (int(np.floor((mz - far) * scale)), int(np.floor((mz + far) * scale))) if layers.is_3d else (0, 0)
        )
        for z in range(z_low, z_high + 1):
            wz = _boxes_away(z, count)
            for y in range(int(np.floor((my - far) * scale)), int(np.floor((my + far) * scale)) + 1):
                wy = _boxes_away(y, count)
                row = layers.first_cells[other] + count * (y - wy * count + count * (z - wz * count))
                for wx in range(_boxes_away(x_low, count), _boxes_away(x_high, count) + 1):
                    low, high = max(x_low - wx * count, 0), min(x_high - wx * count, count - 1)
                    for j in range(
                        np.uint64(state.starts[row + low]), np.uint64(state.starts[row + high + 1])
                    ):
                        px, py, pz = (
                            points[j, 0] + wx * side,
                            points[j, 1] + wy * side,
                            points[j, 2] + wz * side,
                        )
                        near[0, kept], near[1, kept], near[2, kept], near[3, kept] = (
                            px,
                            py,
                            pz,
                            state.kinds[j],
                        )
                        gx, gy = max(abs(px - mx) - half, 0.0), max(abs(py - my) - half, 0.0)
                        gz = max(abs(pz - mz) - half, 0.0)
                        is_other = (np.int64(j) < skipped[0]) | (np.int64(j) >= skipped[1])
                        kept += np.uint64((gx * gx + gy * gy + gz * gz < reach * reach) & is_other)
    return np.int64(kept)  # type: ignore
