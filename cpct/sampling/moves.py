"""The Metropolis sweeps. Each returns the number of moves that it accepted."""

import numpy as np

from cpct.clusters.cells import Cells
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.sampling.energy import EnergyTable, accepts, pair_energy, stepless_energy

# On a ring, the shares of steps of the tuned size and of a mean spacing; the rest may span both gaps.
_TUNED_STEPS, _UNIT_STEPS = 0.7, 0.15
_SWAPS = 0.05  # the share of trades that exchange two gaps whole


@kernel
def translate(points: Array, shift: Array) -> None:
    for i in range(len(points)):
        for axis in range(len(shift)):
            points[i, axis] += shift[axis]


@inlined
def _gather(cells: Cells, cx: int, cy: int, cz: int, reach: float, near: Array) -> int:
    """Copy the cell's points, then all within reach of the cell, into the rows x, y, z of `near`."""
    points, starts, (nx, ny, nz), box = cells.points, cells.starts, cells.shape, cells.vectors[0, 0]
    half, count, depth = box / nx / 2, np.uint64(0), int(cells.periodic[2])
    mx, my, mz = (2 * cx + 1) * half, (2 * cy + 1) * half, (2 * cz + 1) * half
    for dz in range(2 * depth + 1):
        for dy in range(3):
            for dx in range(3):
                # The steps are 0, +1 and −1, so that the cell itself comes first.
                x, y, z = cx + (dx + 1) % 3 - 1, cy + (dy + 1) % 3 - 1, cz + (dz + 1) % 3 - 1
                wx, wy, wz = int(x >= nx) - int(x < 0), int(y >= ny) - int(y < 0), int(z >= nz) - int(z < 0)
                cell = x - wx * nx + nx * (y - wy * ny + ny * (z - wz * nz))
                for j in range(np.uint64(starts[cell]), np.uint64(starts[cell + 1])):
                    px, py, pz = points[j, 0] + wx * box, points[j, 1] + wy * box, points[j, 2] + wz * box
                    near[0, count], near[1, count], near[2, count] = px, py, pz
                    gx, gy = max(abs(px - mx) - half, 0.0), max(abs(py - my) - half, 0.0)
                    gz = max(abs(pz - mz) - half, 0.0)
                    count += np.uint64(gx * gx + gy * gy + gz * gz < reach)
    return np.int64(count)  # type: ignore


def sweep_cells(cells: Cells, table: EnergyTable, step: float, rng: np.random.Generator) -> int:
    """One trial move for each particle, on average, in 2D or 3D.

    The cells take turns, and a particle stays in its cell, so one list of neighbours serves a whole
    cell. The caller shifts the cells at random between sweeps.
    """
    room = 27 * int(np.diff(cells.starts).max()) + 1
    randoms = rng.random((len(cells.points), 5))
    return _sweep_cells(cells, table, step, randoms, np.empty((7, room)))


@kernel
def _sweep_cells(cells: Cells, table: EnergyTable, step: float, randoms: Array, near: Array) -> int:
    """For speed, the distances, the choice of those within reach and their energies are separate loops.

    Each then has no branch, and is vectorised. `near` is room for seven such rows.
    """
    points, starts, (nx, ny, nz) = cells.points, cells.starts, cells.shape
    width, in_3d = cells.vectors[0, 0] / nx, cells.periodic[2]
    xs, ys, zs, all_old, all_new, old, new = near[0], near[1], near[2], near[3], near[4], near[5], near[6]
    accepted = 0
    for cell in range(nx * ny * nz):
        begin, own = starts[cell], starts[cell + 1] - starts[cell]
        if own == 0:
            continue
        cx, cy, cz = cell % nx, cell // nx % ny, cell // (nx * ny)
        count = _gather(cells, cx, cy, cz, table.reach, near)
        offset = int(randoms[begin, 4] * own)
        for turn in range(own):
            i, random = (turn + offset) % own, randoms[begin + turn]
            x, y, z = xs[i], ys[i], zs[i]
            tx, ty = x + step * (2 * random[0] - 1), y + step * (2 * random[1] - 1)
            tz = z + step * (2 * random[2] - 1) if in_3d else z
            if not (
                0 <= tx - cx * width < width and 0 <= ty - cy * width < width and 0 <= tz - cz * width < width
            ):
                continue
            for j in range(np.uint64(count)):
                all_old[j] = (xs[j] - x) ** 2 + (ys[j] - y) ** 2 + (zs[j] - z) ** 2
                all_new[j] = (xs[j] - tx) ** 2 + (ys[j] - ty) ** 2 + (zs[j] - tz) ** 2
            all_old[i] = all_new[i] = table.reach
            found = np.uint64(0)
            for j in range(np.uint64(count)):
                before, after = all_old[j], all_new[j]
                old[found], new[found] = before, after
                found += np.uint64(min(before, after) < table.reach)
            rise = 0.0
            for j in range(found):
                rise += stepless_energy(table, new[j]) - stepless_energy(table, old[j])
            for edge in range(len(table.steps)):
                for j in range(found):
                    rise += table.steps[edge, 1] * (
                        int(new[j] < table.steps[edge, 0]) - int(old[j] < table.steps[edge, 0])
                    )
            if accepts(rise, random[3]):
                xs[i], ys[i], zs[i] = tx, ty, tz
                points[begin + i, 0], points[begin + i, 1], points[begin + i, 2] = tx, ty, tz
                accepted += 1
    return accepted


@kernel
def total_energy(squares: Array, table: EnergyTable) -> float:
    total = 0.0
    for square in squares:
        total += pair_energy(table, square)
    return total


@inlined
def _chain_rise(
    gaps: Array, table: EnergyTable, gap: int, way: int, start: float, change: float, pairs: int
) -> float:
    """The rise in βU of up to `pairs` pairs of one particle, whose distances all grow by `change`.

    The first partner is at the distance `start`; the others follow past `gap`, in the direction `way`.
    """
    rise, count = 0.0, len(gaps)
    for _ in range(pairs):
        if min(start, start + change) ** 2 >= table.reach:
            break
        rise += pair_energy(table, (start + change) ** 2) - pair_energy(table, start * start)
        gap += way
        gap += count * (int(gap < 0) - int(gap >= count))
        start += gaps[gap]
    return rise


@inlined
def _stretch_rise(gaps: Array, table: EnergyTable, gap: int, change: float, neighbors: int) -> float:
    """The rise in βU when one gap grows: that of every pair that spans it."""
    rise, start = 0.0, gaps[gap]
    for behind in range(neighbors):
        if min(start, start + change) ** 2 >= table.reach:
            break
        rise += _chain_rise(gaps, table, gap, 1, start, change, neighbors - behind)
        start += gaps[gap - behind - 1]
    return rise


@kernel
def sweep_ring(
    gaps: Array, table: EnergyTable, neighbors: int, step: float, trades: float, randoms: Array
) -> int:
    """One trial move for each particle on a ring, which is held as the gaps between them.

    A share `trades` of the moves hands length from one gap to any other, which shifts all the
    particles between them and so relaxes density waves of any length. The others move one particle.
    `randoms` holds four uniform numbers for each particle.
    """
    count, accepted = len(gaps), 0
    for gap in range(count):
        random = randoms[gap]
        trade = random[0] < trades
        other = (gap + 1 + int(random[0] / trades * (count - 1))) % count if trade else (gap + 1) % count
        # Steps of many sizes serve both a narrow well and the long gaps between clusters.
        size = random[1]
        change = (2 * random[2] - 1) * (
            step
            if size < _TUNED_STEPS
            else 1.0
            if size < _TUNED_STEPS + _UNIT_STEPS
            else gaps[gap] + gaps[other]
        )
        if trade and size > 1 - _SWAPS:
            change = gaps[other] - gaps[gap]
        if gaps[gap] + change < 0 or gaps[other] - change < 0:
            continue
        grown, shrunk, before = gaps[gap] + change, gaps[other] - change, gaps[gap]
        if min(grown, shrunk) ** 2 < table.core:
            continue
        if trade:
            rise = _stretch_rise(gaps, table, gap, change, neighbors)
            gaps[gap] = grown
            rise += _stretch_rise(gaps, table, other, -change, neighbors)
        else:
            rise = _chain_rise(gaps, table, gap, -1, gaps[gap], change, neighbors)
            rise += _chain_rise(gaps, table, other, 1, gaps[other], -change, neighbors)
        if accepts(rise, random[3]):
            gaps[gap], gaps[other] = grown, shrunk
            accepted += 1
        else:
            gaps[gap] = before
    return accepted


@kernel
def ring_energy(gaps: Array, table: EnergyTable, neighbors: int) -> float:
    total = 0.0
    for first in range(len(gaps)):
        distance = 0.0
        for ahead in range(neighbors):
            distance += gaps[(first + ahead) % len(gaps)]
            if distance * distance >= table.reach:
                break
            total += pair_energy(table, distance * distance)
    return total
