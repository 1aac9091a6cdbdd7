"""Cells in which particles can be found while they jump across the box.

The cells of `layers.py` are sorted arrays, which a particle cannot leave. Here each cell is a linked list. As there,
each class of sizes (layer) has a grid of its own.
"""

from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel, unsigned
from cpct.numerics.vectors import Vector, dot, minus, store, vector_at
from cpct.sampling.space.layers import Layers

_END = -1  # of a list
_PER_CELL = 1.5  # particles: with fewer, the visits to empty cells take the time


class LinkedCells(NamedTuple):
    """The particles of a periodic cube, each listed in the cell in which it lies."""

    side: float  # of the box
    dimension: int
    points: Array  # (particles, 3), within the box; z is 0 in 2D
    kinds: Array
    layer_of_kind: Array
    reaches: Array  # (kinds, kinds): where the forces end
    layer_reaches: Array  # (kinds, layers): the longest of those
    cells: Array  # the number of cells along one side, for each layer
    first_cells: Array  # the index of each layer's first cell
    heads: Array  # the first particle in each cell
    nexts: Array  # the particle that follows each in its cell

    @classmethod
    def of(cls, columns: Array, kinds: Array, layers: Layers) -> "LinkedCells":
        """List a copy of the particles whose x, y and z are the three rows of `columns`, in the same layers."""
        dimension = 3 if layers.is_3d else 2
        counts = np.bincount(layers.of_kind[kinds], minlength=len(layers.cells))
        cells = np.maximum((counts / _PER_CELL) ** (1 / dimension), 1).astype(np.int64)
        first_cells = np.append(0, np.cumsum(cells**dimension))
        longest = [layers.kind_reaches[:, layers.of_kind == layer].max(axis=1) for layer in range(len(cells))]
        box = cls(
            side=layers.side,
            dimension=dimension,
            points=columns[:, : len(kinds)].T.copy(),
            kinds=kinds,
            layer_of_kind=layers.of_kind,
            reaches=layers.kind_reaches,
            layer_reaches=np.column_stack(longest),
            cells=cells,
            first_cells=first_cells,
            heads=np.full(first_cells[-1], _END, np.int32),
            nexts=np.empty(len(kinds), np.int32),
        )
        _list_all(box)
        return box


@inlined
def _home(box: LinkedCells, particle: int) -> int:
    """The index of the cell in which a particle lies."""
    layer = box.layer_of_kind[box.kinds[particle]]
    count = box.cells[layer]
    cell = 0
    for axis in (2, 1, 0):
        cell = cell * count + min(int(box.points[particle, axis] * (count / box.side)), count - 1)
    return box.first_cells[layer] + cell


@inlined
def _enter(box: LinkedCells, particle: int, point: Vector) -> None:
    """Put a particle that is in no list at a point, wrapped into the box, and list it there."""
    store(box.points, particle, wrapped(box, point))
    home = _home(box, particle)
    box.nexts[particle] = box.heads[home]
    box.heads[home] = particle


@kernel
def _list_all(box: LinkedCells) -> None:
    for particle in range(len(box.kinds)):
        _enter(box, particle, vector_at(box.points, particle))


@inlined
def relocate(box: LinkedCells, particle: int, point: Vector) -> None:
    """Move a particle to any point."""
    home = _home(box, particle)
    before = box.heads[home]
    if before == particle:
        box.heads[home] = box.nexts[particle]
    else:
        while box.nexts[before] != particle:
            before = box.nexts[before]
        box.nexts[before] = box.nexts[particle]
    _enter(box, particle, point)


@inlined
def _cells_along(middle: float, radius: float, per_length: float) -> range:
    """The cells along one axis that an interval touches. Those of the next periodic images lie outside the grid."""
    return range(
        int(np.floor((middle - radius) * per_length)), int(np.floor((middle + radius) * per_length)) + 1
    )


@inlined
def _image(cell: int, count: int) -> int:
    """The periodic image, −1, 0 or 1, in which a cell lies along an axis of `count` cells."""
    return (cell >= count) - (cell < 0)


@inlined
def wrapped(box: LinkedCells, point: Vector) -> Vector:
    """The periodic image of a point that lies in the box."""
    x, y, z = point
    side = box.side
    return x - side * np.floor(x / side), y - side * np.floor(y / side), z - side * np.floor(z / side)


@kernel
def find_around(
    box: LinkedCells, centre: Vector, radius: float, kind: int, skipped: int, places: Array, kinds: Array
) -> int:
    """Collect the particles that one of the given kind could feel from a ball, and return their number.

    Their positions from its centre go into `places`, and their kinds into `kinds`. One that is near in several periodic
    images counts once for each, and the particle `skipped` not at all. The ball must be narrower than the box.
    """
    found = 0
    middle = wrapped(box, centre)
    reaches = box.reaches[kind]
    for layer in range(len(box.cells)):
        count = box.cells[layer]
        per_length = count / box.side
        far = radius + box.layer_reaches[kind, layer]
        for z in _cells_along(middle[2], far * (box.dimension - 2), per_length):
            for y in _cells_along(middle[1], far, per_length):
                wz, wy = _image(z, count), _image(y, count)
                row = box.first_cells[layer] + count * (y - wy * count + count * (z - wz * count))
                for x in _cells_along(middle[0], far, per_length):
                    wx = _image(x, count)
                    origin = minus(middle, (wx * box.side, wy * box.side, wz * box.side))
                    particle = box.heads[unsigned(row + x - wx * count)]
                    while particle != _END:
                        # For speed, each is written down, and the next overwrites one that is too far away.
                        apart = minus(vector_at(box.points, unsigned(particle)), origin)
                        other = unsigned(box.kinds[unsigned(particle)])
                        store(places, unsigned(found), apart)
                        kinds[unsigned(found)] = other
                        found += (dot(apart, apart) < (radius + reaches[other]) ** 2) & (particle != skipped)
                        particle = box.nexts[unsigned(particle)]
    return found
