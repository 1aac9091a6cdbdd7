"""The pairs of rods, platelets and spheres that come within their margins in any image of the box."""

from collections.abc import Iterator

import numpy as np

from cpct.clusters.cells import Links, in_batches
from cpct.clusters.core_cells import ENTRY_BITS, CoreCells, cover_of, empty_cells, enter, towards
from cpct.clusters.cores import MARGIN, core_at, distance, may_be_within
from cpct.model.frame import Box
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.numerics.packing import PACKED_BITS, unpack
from cpct.numerics.vectors import vector_at


def core_links(table: Array, box: Box) -> Iterator[Links]:
    """Yield, in batches, the pairs of rods, platelets or spheres that are close enough to meet.

    Those are all pairs whose cores (segments, discs or points) are no further apart than the sum of their two margins
    in `table`, a `particle_table`. Each comes with the squared distance of the cores. Some pairs that are further apart
    come with them, which the caller has to drop. The batches share their memory, so each has to be used before the
    next.
    """
    cells = empty_cells(table, box)
    latest = np.zeros(len(table), np.int32)
    is_open = np.array([*(not flag for flag in box.periodic), False])
    yield from in_batches(lambda start, out: _fill(cells, table, is_open, latest, start, out), len(table))


@inlined
def _is_known(out: Links, begin: int, end: int, latest: int, other: int, image: int) -> bool:
    """Whether a particle's pair with this periodic image of the particle `other` has been recorded already.

    The particle's pairs so far are the rows `begin` to `end` of `out`, and `latest` is the last row that was written
    with `other` as the partner. Two rods or platelets share many grid cells, but seldom meet in a second image, so that
    row nearly always settles it.
    """
    if not (begin <= latest < end and out.second[latest] == other):
        return False
    while latest >= begin and (out.second[latest] != other or out.image[latest] != image):
        latest -= 1
    return latest >= begin


@kernel
def _fill(
    cells: CoreCells, table: Array, is_open: Array, latest: Array, start: int, out: Links
) -> tuple[int, int]:
    """Find pairs of rods, platelets or spheres that may be within range, and write them into `out` until it is full.

    The search starts at the particle `start`. Returns how many pairs were written, and the particle with which to go
    on. In each grid cell that it passes through, a particle is tested against those listed there already, which may
    include a periodic image of itself, and is then added to the list. `latest` holds the last row of `out` in which
    each particle is the partner. Unsigned indices skip numba's check for negative ones.
    """
    grid = cells.grid
    entries = cells.entries
    passed = cells.covers[0]
    count = 0
    for i in range(start, len(table)):
        point = vector_at(table, i)
        core = core_at(table, i)
        margin = table[i, MARGIN]
        before = count
        for step in range(cover_of(grid, table, i, passed)):
            cell, own_image = passed[step, 0], passed[step, 1]
            if count + cells.counts[cell] > len(out.first):
                for entered in range(step):
                    cells.counts[passed[entered, 0]] -= 1
                return before, i
            for entry in range(
                np.uint64(cells.starts[cell]), np.uint64(cells.starts[cell] + cells.counts[cell])
            ):
                j = np.uint32(entries[entry, 0])
                boxes = own_image - entries[entry, 1]
                apart = towards(grid, point, table, j, boxes)  # type: ignore
                other = core_at(table, j)  # type: ignore
                limit = margin + table[j, MARGIN]
                if not may_be_within(core, other, apart, limit):
                    continue
                x, y, z = unpack(boxes, ENTRY_BITS)
                image = x + (y << PACKED_BITS) + (z << 2 * PACKED_BITS)
                if (x and is_open[0]) or (y and is_open[1]) or (z and is_open[2]):
                    continue
                if not _is_known(out, before, count, latest[j], j, image):  # type: ignore
                    out.first[count], out.second[count] = i, j
                    out.image[count] = image
                    out.square[count] = distance(core, other, apart, 0.0, limit) ** 2
                    latest[j] = count
                    count += 1
            enter(cells, i, cell, own_image)
    return count, len(table)
