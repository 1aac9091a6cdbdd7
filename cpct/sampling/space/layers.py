"""The particles of a periodic cube, sorted into cells for the moves of 2D and 3D.

Kinds of a similar size form a layer, which has its own cells. So small particles do not have to
search through the wide cells that large ones need.
"""

from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel, signed, unsigned
from cpct.numerics.lanes import ROUGHNESS, WIDTH, Lanes, append, clipped, first_lanes, load, square_of

_SIMILAR = 1.6  # the largest ratio of reaches within a layer
# The least width of a cell, in mean spacings: in narrower cells too few particles share a neighbour list.
_NARROWEST_CELL = {2: 4.0, 3: 2.5}

Point = tuple[float, float, float]


class Layers(NamedTuple):
    """The cell grids with which neighbours are found in a periodic cube: one for each class of particle sizes.

    The particle kinds of a similar size, which share one grid, are called a layer.
    """

    side: float  # of the box
    is_3d: bool
    of_kind: Array  # the layer of each kind
    cells: Array  # the number of cells along one side, for each layer
    first_cells: Array  # the index of each layer's first cell, and then the number of all cells
    kind_reaches: Array  # (kinds, kinds): the reach of the forces
    reaches: Array  # (layers, layers): the longest reach between the kinds of two layers


class Configuration(NamedTuple):
    """The positions and kinds of all particles, sorted by size class (layer) and then by cell of that class's grid."""

    columns: Array  # x, y and z, padded for lanes, in the order of the layers and cells; z is 0 in 2D
    rough: Array  # the same in single precision
    kinds: Array
    starts: Array  # the first point of each cell, the end, and one entry to spare


def layers_for(reaches: Array, counts: Array, side: float, dimension: int) -> Layers:
    """Group the particle kinds into classes (layers) whose forces reach about as far, and give each a cell grid.

    `reaches` holds the reach of the forces for each pair of kinds, and `counts` the number of particles of each kind.
    """
    like_reaches = np.maximum(np.diag(reaches), 0.5)  # shorter ones would gain nothing from smaller cells
    of_kind = np.unique(
        (np.log(like_reaches / like_reaches.min()) / np.log(_SIMILAR)).astype(int), return_inverse=True
    )[1]
    members = [of_kind == layer for layer in range(of_kind.max() + 1)]
    between = np.array([[reaches[np.ix_(a, b)].max() for b in members] for a in members])
    spacings = side / np.array([max(counts[kinds].sum(), 1) for kinds in members]) ** (1 / dimension)
    # Where large particles are few they share no neighbours anyway, and cells that held several would only add some.
    spacings[0] *= _NARROWEST_CELL[dimension]
    widths = np.maximum(np.diag(between), spacings).clip(min=_NARROWEST_CELL[dimension])
    cells = np.maximum(side // widths, 2).astype(np.int64)
    return Layers(
        side, dimension == 3, of_kind, cells, np.append(0, np.cumsum(cells**dimension)), reaches, between
    )


@kernel
def sort_shifted(old: Configuration, layers: Layers, shift: Array, homes: Array, new: Configuration) -> None:
    """Shift all particles of `old` in place, wrap them into the box, and sort them by cell into `new`.

    It is a counting sort. `homes` is scratch space, with an integer for each particle.
    """
    starts = new.starts
    side = layers.side
    particles = unsigned(len(homes))
    xs, ys, zs = old.columns[0], old.columns[1], old.columns[2]
    for axis in range(2 + layers.is_3d):
        row = old.columns[axis]
        offset = shift[axis]
        for i in range(particles):
            row[i] += offset - side * np.floor((row[i] + offset) / side)
    starts[:] = 0
    for i in range(particles):
        layer = unsigned(layers.of_kind[unsigned(old.kinds[i])])
        count = layers.cells[layer]
        home = 0
        for x in (zs[i], ys[i], xs[i]):
            home = home * count + min(int(x * (count / side)), count - 1)
        homes[i] = layers.first_cells[layer] + home + 1
        starts[unsigned(homes[i] + 1)] += 1
    for cell in range(2, len(starts)):
        starts[cell] += starts[cell - 1]
    for i in range(particles):
        home = unsigned(homes[i])
        to = unsigned(starts[home])
        starts[home] += 1
        new.kinds[to] = old.kinds[i]
        put(new, to, (xs[i], ys[i], zs[i]))


@inlined
def position(state: Configuration, i: int) -> Point:
    return state.columns[0, i], state.columns[1, i], state.columns[2, i]


@inlined
def put(state: Configuration, i: int, point: Point) -> None:
    """Set the position of particle i, in the arrays of both double and single precision.

    The particle stays listed in the grid cell in which it was.
    """
    state.columns[0, i], state.columns[1, i], state.columns[2, i] = point
    state.rough[0, i], state.rough[1, i], state.rough[2, i] = point


class Nearby(NamedTuple):
    """A buffer for the particles near some place, each at the periodic image in which it is near.

    The arrays are padded, so that a whole SIMD vector can be loaded from any index.
    """

    x: Array
    y: Array
    z: Array
    kinds: Array
    numbers: Array  # the index of each in the configuration

    @classmethod
    def empty(cls, size: int) -> "Nearby":
        """Allocate a buffer for the positions, kinds and indices of up to `size` neighbouring particles."""
        x, y, z = np.empty((3, size + WIDTH))
        kinds, numbers = np.empty((2, size + WIDTH), np.int32)
        return cls(x, y, z, kinds, numbers)


@inlined
def _boxes_away(cell: int, count: int) -> int:
    """The periodic image, −1, 0 or 1, in which a cell index lies along an axis of `count` cells."""
    return (cell >= count) - (cell < 0)


@inlined
def _beyond(values: Lanes, middle: float, half: float) -> Lanes:
    """The signed distance of each coordinate of a SIMD vector from the interval `middle` ± `half`; 0 within it."""
    return values - clipped(values, middle - half, middle + half)


@kernel
def gather(
    state: Configuration,
    layers: Layers,
    layer: int,
    centre: Point,
    half: float,
    near: Nearby,
) -> int:
    """Collect in `near` all particles that could interact with a particle somewhere in a given cube.

    The cube has this centre and half width, and the particle in it belongs to the size class `layer`. Returns the
    number collected. The particles in the cube are among them.
    """
    xs, ys, zs = state.columns[0], state.columns[1], state.columns[2]
    rough_x, rough_y, rough_z = state.rough[0], state.rough[1], state.rough[2]
    side = layers.side
    mx, my, mz = centre
    gathered = 0
    for other in range(len(layers.cells)):
        count = layers.cells[other]
        reach = layers.reaches[layer, other]
        scale = count / side
        far = half + reach
        limit = (reach + ROUGHNESS * side) ** 2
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
                    ox, oy, oz = wx * side, wy * side, wz * side
                    before = gathered
                    start, end = (
                        signed(state.starts[unsigned(row + low)]),
                        state.starts[unsigned(row + high + 1)],
                    )
                    while start < end:
                        squares = square_of(
                            _beyond(load(rough_x, start), mx - ox, half),
                            _beyond(load(rough_y, start), my - oy, half),
                            _beyond(load(rough_z, start), mz - oz, half),
                        )
                        gathered = append(
                            near.numbers, gathered, start, (squares < limit) & first_lanes(end - start)
                        )
                        start += WIDTH
                    for k in range(unsigned(before), unsigned(gathered)):
                        j = unsigned(near.numbers[k])
                        near.x[k], near.y[k], near.z[k] = xs[j] + ox, ys[j] + oy, zs[j] + oz
                        near.kinds[k] = state.kinds[j]
    return gathered
