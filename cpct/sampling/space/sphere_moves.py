"""Metropolis moves in 2D and 3D.

The cells take turns, and a particle stays in its cell, so one list of neighbours serves a whole cell;
the caller shifts the cells at random between passes. On its turn a particle gets a small window
around itself, and tries several places in it. One shorter list, and one old energy, serve all of those.
"""

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.sampling.energy import OVERLAP, EnergyTable, accepts, on_line, within_table
from cpct.sampling.space.layers import Configuration, Layers, gather
from cpct.sampling.space.random_numbers import uniform

# The rows of the work array. After x, y and z of a cell's neighbours come their kind, their reach, and by how
# much they are beyond it; then the short list of one window.
ROWS = 13
_KIND, _REACH, _BEYOND, _CHOSEN, _X, _Y, _Z, _SCALE, _SHAPE, _CORE = range(3, ROWS)
_SQUARE = _BEYOND  # free again once the short list is made


@inlined
def _note_reaches(near: Array, count: int, kind: int, layers: Layers) -> None:
    """Of each neighbour, as seen from this kind."""
    for j in range(np.uint64(count)):
        near[_REACH, j] = layers.kind_reaches[kind, np.uint32(near[_KIND, j])]


@inlined
def _shortlist(
    near: Array,
    count: int,
    own: int,
    kind: int,
    x: float,
    y: float,
    z: float,
    radius: float,
    table: EnergyTable,
) -> int:
    """Copy the neighbours that a particle of this kind can reach from within the radius of a point.

    For speed these are separate loops without a branch, most of which are vectorised.
    """
    for j in range(np.uint64(count)):
        square = (near[0, j] - x) ** 2 + (near[1, j] - y) ** 2 + (near[2, j] - z) ** 2
        near[_BEYOND, j] = square - (near[_REACH, j] + radius) ** 2
    if own >= 0:
        near[_BEYOND, own] = 1.0
    found = np.uint64(0)
    for j in range(np.uint64(count)):
        near[_CHOSEN, found] = np.int64(j)
        found += np.uint64(near[_BEYOND, j] < 0)
    if len(table.scales) > 1:
        for j in range(found):
            other = np.uint32(near[_KIND, np.uint32(near[_CHOSEN, j])])
            shape = np.uint32(table.shapes[kind, other])
            near[_SCALE, j], near[_SHAPE, j] = table.scales[kind, other], shape
            near[_CORE, j] = table.cores[shape]
    for j in range(found):
        chosen = np.uint32(near[_CHOSEN, j])
        near[_X, j], near[_Y, j], near[_Z, j] = near[0, chosen], near[1, chosen], near[2, chosen]
    return np.int64(found)  # type: ignore


@inlined
def _energy(near: Array, found: int, x: float, y: float, z: float, table: EnergyTable) -> float:
    """βU of a particle at this point with its short list. One kind alone has faster loops."""
    xs, ys, zs, qs, count = near[_X], near[_Y], near[_Z], near[_SQUARE], np.uint64(found)
    energy, overlaps, lines, steps = 0.0, 0, table.lines, table.steps
    if len(table.scales) > 1:
        scales, shapes, cores = near[_SCALE], near[_SHAPE], near[_CORE]
        for j in range(count):
            qs[j] = within_table(scales[j] * ((xs[j] - x) ** 2 + (ys[j] - y) ** 2 + (zs[j] - z) ** 2))
            overlaps += qs[j] < cores[j]
        if not (overlaps or table.is_hard):
            for j in range(count):
                energy += on_line(lines, np.int64(shapes[j]), qs[j])  # type: ignore
            for step in range(steps.shape[1]):
                for j in range(count):
                    shape = np.uint32(shapes[j])
                    energy += steps[shape, step, 1] * (qs[j] < steps[shape, step, 0])
    else:
        scale, core = table.scales[0, 0], table.cores[0]
        for j in range(count):
            qs[j] = within_table(scale * ((xs[j] - x) ** 2 + (ys[j] - y) ** 2 + (zs[j] - z) ** 2))
            overlaps += qs[j] < core
        if not (overlaps or table.is_hard):
            for j in range(count):
                energy += on_line(lines, 0, qs[j])
            for step in range(steps.shape[1]):
                for j in range(count):
                    energy += steps[0, step, 1] * (qs[j] < steps[0, step, 0])
    return OVERLAP if overlaps else energy


@inlined
def _window(x: float, step: float, corner: float, width: float, seed: Array) -> tuple[float, float]:
    """The start and the length of a random interval around x, cut to the cell."""
    start = x - step * uniform(seed)
    return max(start, corner), min(start + step, corner + width) - max(start, corner)


@kernel
def move_all(
    state: Configuration,
    layers: Layers,
    table: EnergyTable,
    steps: Array,
    trials: int,
    seed: Array,
    near: Array,
    accepted: Array,
) -> None:
    """So many trial moves for each particle. `steps` and `accepted` have an entry for each kind."""
    points = state.points
    for layer in range(len(layers.cells)):
        side, first = layers.cells[layer], layers.first_cells[layer]
        width = layers.side / side
        for cell in range(layers.first_cells[layer + 1] - first):
            begin, end = state.starts[first + cell], state.starts[first + cell + 1]
            if begin == end:
                continue
            cx, cy, cz = cell % side * width, cell // side % side * width, cell // (side * side) * width
            for i in range(end - begin):
                near[0, i], near[1, i], near[2, i] = (
                    points[begin + i, 0],
                    points[begin + i, 1],
                    points[begin + i, 2],
                )
                near[_KIND, i] = state.kinds[begin + i]
            centre = cx + width / 2, cy + width / 2, cz + width / 2 if layers.is_3d else 0.0
            count = gather(state, layers, layer, centre, width / 2, (begin, end), near, end - begin)
            # The order within a cell is that of the cells before the last shift, so it starts at random.
            i, noted = int(uniform(seed) * (end - begin)), -1
            for _ in range(end - begin):
                i = i + 1 if i + 1 < end - begin else 0
                x, y, z, kind = near[0, i], near[1, i], near[2, i], state.kinds[begin + i]
                if kind != noted:
                    _note_reaches(near, count, kind, layers)
                    noted = kind
                x0, dx = _window(x, steps[kind], cx, width, seed)
                y0, dy = _window(y, steps[kind], cy, width, seed)
                z0, dz = _window(z, steps[kind] if layers.is_3d else 0.0, cz, width, seed)
                radius = np.sqrt(dx * dx + dy * dy + dz * dz) / 2
                found = _shortlist(near, count, i, kind, x0 + dx / 2, y0 + dy / 2, z0 + dz / 2, radius, table)
                energy = 0.0 if table.is_hard else _energy(near, found, x, y, z, table)
                for _trial in range(trials):
                    tx, ty, tz = x0 + dx * uniform(seed), y0 + dy * uniform(seed), z0 + dz * uniform(seed)
                    tried = _energy(near, found, tx, ty, tz, table)
                    if tried == 0 if table.is_hard else accepts(tried - energy, uniform(seed)):
                        x, y, z, energy = tx, ty, tz, tried
                        accepted[kind] += 1
                near[0, i], near[1, i], near[2, i] = x, y, z
                points[begin + i, 0], points[begin + i, 1], points[begin + i, 2] = x, y, z


@kernel
def _energy_of(state: Configuration, layers: Layers, table: EnergyTable, i: int, near: Array) -> float:
    """βU of one particle with all the others."""
    x, y, z, kind = state.points[i, 0], state.points[i, 1], state.points[i, 2], np.int64(state.kinds[i])
    count = gather(state, layers, layers.of_kind[kind], (x, y, z), 0.0, (i, i + 1), near, np.int64(0))  # type: ignore
    _note_reaches(near, count, kind, layers)  # type: ignore
    return _energy(near, _shortlist(near, count, -1, kind, x, y, z, 0.0, table), x, y, z, table)  # type: ignore


@kernel
def swap_kinds(
    state: Configuration, layers: Layers, table: EnergyTable, trials: int, seed: Array, near: Array
) -> None:
    """Two particles of one layer trade their kinds."""
    kinds = state.kinds
    for _ in range(trials):
        i, j = int(uniform(seed) * len(kinds)), int(uniform(seed) * len(kinds))
        a, b = np.int64(kinds[i]), np.int64(kinds[j])
        if a == b or layers.of_kind[a] != layers.of_kind[b]:
            continue
        # Both change at once: half way, an overlap of these two could hide one with a third particle.
        kinds[i], kinds[j] = b, a
        rise = _energy_of(state, layers, table, i, near)
        if rise < OVERLAP:
            rise += _energy_of(state, layers, table, j, near)
        kinds[i], kinds[j] = a, b
        if not table.is_hard:
            rise -= _energy_of(state, layers, table, i, near) + _energy_of(state, layers, table, j, near)
        if accepts(rise, uniform(seed)):
            kinds[i], kinds[j] = b, a


@kernel
def mean_energy(state: Configuration, layers: Layers, table: EnergyTable, near: Array) -> float:
    total = 0.0
    for i in range(len(state.kinds)):
        total += _energy_of(state, layers, table, i, near)
    return total / (2 * len(state.kinds))
