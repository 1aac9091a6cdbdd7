"""The pairs of rods, platelets and spheres that come within their margins, in every image of the box."""

from collections.abc import Iterator

import numpy as np

from cpct.clusters.cells import IMAGE_BITS, Links, along_axes, in_batches
from cpct.clusters.core_cells import ENTRY_BITS, CoreCells, cover_of, empty_cells, enter, point_at, towards
from cpct.clusters.cores import MARGIN, core_at, distance, may_be_within
from cpct.model.frame import Box
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel


def core_links(table: Array, box: Box) -> Iterator[Links]:
    """Those pairs with the distances of their cores, among some that are further apart. In batches, as `links`."""
    cells, latest = empty_cells(table, box), np.zeros(len(table), np.int32)
    is_open = np.array([*(not flag for flag in box.periodic), False])
    yield from in_batches(lambda start, out: _fill(cells, table, is_open, latest, start, out), len(table))


@inlined
def _is_known(out: Links, begin: int, end: int, latest: int, other: int, image: int) -> bool:
    """Whether the pair is among these links. Two cores share many cells, but seldom meet in a second image."""
    if not (begin <= latest < end and out.second[latest] == other):
        return False
    while latest >= begin and (out.second[latest] != other or out.image[latest] != image):
        latest -= 1
    return latest >= begin


@kernel
def _fill(
    cells: CoreCells, table: Array, is_open: Array, latest: Array, start: int, out: Links
) -> tuple[int, int]:
    """Links of the particles from `start` on, until `out` is full: their number, and the next particle.

    Each looks at those that are in its cells already, which may be an image of itself, and then enters.
    `latest` holds each one's last place in `out`. Unsigned indices skip numba's check for negative ones.
    """
    grid, entries, passed, count = cells.grid, cells.entries, cells.covers[0], 0
    for i in range(start, len(table)):
        point, core, margin, before = point_at(table, i), core_at(table, i), table[i, MARGIN], count
        for step in range(cover_of(grid, table, i, passed)):
            cell, own_image = passed[step, 0], passed[step, 1]
            if count + cells.counts[cell] > len(out.first):
                for entered in range(step):
                    cells.counts[passed[entered, 0]] -= 1
                return before, i
            for entry in range(
                np.uint64(cells.starts[cell]), np.uint64(cells.starts[cell] + cells.counts[cell])
            ):
                j, boxes = np.uint32(entries[entry, 0]), own_image - entries[entry, 1]
                apart, other = towards(grid, point, table, j, boxes), core_at(table, j)  # type: ignore
                limit = margin + table[j, MARGIN]
                if not may_be_within(core, other, apart, limit):
                    continue
                x, y, z = along_axes(boxes, ENTRY_BITS)
                image = x + (y << IMAGE_BITS) + (z << 2 * IMAGE_BITS)
                if (x and is_open[0]) or (y and is_open[1]) or (z and is_open[2]):
                    continue
                if not _is_known(out, before, count, latest[j], j, image):  # type: ignore
                    out.first[count], out.second[count], out.image[count] = i, j, image
                    out.square[count], latest[j] = distance(core, other, apart, 0.0, limit) ** 2, count
                    count += 1
            enter(cells, i, cell, own_image)
    return count, len(table)
