"""The links of a few large particles among many small ones.

Cells as wide as the longest range would hold thousands of small particles each. So the cells are made
for a short range, and only the particles with a longer one look further, over many cells. That also serves for
ranges that are longer than the box.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cpct.clusters.cells import Cells, Links, in_batches
from cpct.model.frame import Box
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.numerics.packing import PACKED_BITS

_OVERHEAD = 12  # the fixed cost of a far search for each neighbouring cell, in candidate pairs
# If the box is thinner than a range, the near range is this share of its period: no distance of any lattice.
_OF_A_THIN_BOX = 1 / math.pi


class Search(NamedTuple):
    """A plan for finding the linked pairs among kinds of particle whose ranges differ widely.

    All particles search up to one short distance, in the neighbouring cells of a grid. Only the kinds with a longer
    range search further.
    """

    near: float  # all pairs within this are found in the neighbouring cells
    ranks: Array  # of each kind: a pair beyond `near` is found by its particle of the higher rank
    reaches: Array  # the longest range of each kind towards the kinds of no higher rank

    @classmethod
    def cheapest(cls, ranges: Array, counts: Array, box: Box) -> "Search":
        """Plan the search for linked pairs among kinds of unlike range so that it tests the fewest pairs, by estimate.

        What is chosen is the short distance up to which all particles search; kinds with a longer range go on beyond
        it. `ranges` is the matrix of the ranges between the kinds, and `counts` the number of particles of each kind.
        """
        ranks = np.argsort(np.argsort(np.diag(ranges), kind="stable"))
        reaches = np.where((ranks <= ranks[:, None]) & (counts > 0) & (counts[:, None] > 0), ranges, 0.0).max(
            axis=1
        )
        density = counts.sum() / box.volume
        dimension = box.dimension

        def candidates(near: float) -> float:
            """Estimate the cost of the search, in tested pairs, if all particles search up to the distance `near`."""
            far = (counts * (_OVERHEAD * 3**dimension + density * (2 * reaches + near) ** dimension))[
                reaches > near
            ]
            return float(counts.sum() * density * (3 * near) ** dimension / 2 + far.sum())

        widths = np.unique(np.maximum(reaches, 1e-3 * ranges.max()))
        widths[widths > box.shortest_period] = _OF_A_THIN_BOX * box.shortest_period
        return cls(min(widths.tolist(), key=candidates), ranks, reaches)


def far_links(cells: Cells, kinds: Array, search: Search, box: Box) -> Iterator[Links]:
    """Yield the pairs of particles that may be linked but are too far apart for the search in neighbouring grid cells.

    They are at least `search.near` apart, but within the `search.reaches` of the particle whose kind ranks higher, by
    having the longer range. `kinds` holds the kind of each particle, in the order of `cells.points`. The pairs come in
    batches that share their memory.
    """
    far = np.flatnonzero(search.reaches[kinds] > search.near)
    spans = np.zeros((len(search.reaches), 3), np.int64)
    spans[:, : box.dimension] = np.ceil(np.outer(search.reaches, cells.shape[: box.dimension] / box.heights))
    yield from in_batches(lambda start, out: _fill(cells, kinds, search, spans, far, start, out), len(far))


@inlined
def _span(home: int, span: int, count: int, is_periodic: bool) -> tuple[int, int]:
    """The indices of the first and the last grid cell within `span` cells of the cell `home`, along one axis.

    On a periodic axis they may lie outside the box. On any other they are limited to its `count` cells.
    """
    return (home - span, home + span) if is_periodic else (max(home - span, 0), min(home + span, count - 1))


@kernel
def _fill(
    cells: Cells, kinds: Array, search: Search, spans: Array, far: Array, start: int, out: Links
) -> tuple[int, int]:
    """Find the distant partners of the particles with a long range, and write the pairs into `out` until it is full.

    `far` holds the indices of those particles, and the search starts at `far[start]`. Pairs closer than `search.near`
    are left out. `spans` holds how many grid cells each kind reaches along each axis. Returns how many pairs were
    written, and the index into `far` with which to go on.
    """
    points = cells.points
    vectors = cells.vectors
    nx, ny, nz = cells.shape
    count = 0
    for turn in range(start, len(far)):
        i = far[turn]
        before = count
        home = cells.homes[i]
        rank = search.ranks[kinds[i]]
        reach = search.reaches[kinds[i]]
        x_low, x_high = _span(home % nx, spans[kinds[i], 0], nx, cells.periodic[0])
        y_low, y_high = _span(home // nx % ny, spans[kinds[i], 1], ny, cells.periodic[1])
        z_low, z_high = _span(home // (nx * ny), spans[kinds[i], 2], nz, cells.periodic[2])
        for z in range(z_low, z_high + 1):
            for y in range(y_low, y_high + 1):
                wy, wz = y // ny, z // nz
                row = nx * (y % ny + ny * (z % nz))
                for wx in range(x_low // nx, x_high // nx + 1):
                    begin = cells.starts[row + max(x_low - wx * nx, 0)]
                    end = cells.starts[row + min(x_high - wx * nx, nx - 1) + 1]
                    if count + end - begin >= len(out.first):
                        return before, turn
                    ox = points[i, 0] - (wx * vectors[0, 0] + wy * vectors[1, 0] + wz * vectors[2, 0])
                    oy = points[i, 1] - (wx * vectors[0, 1] + wy * vectors[1, 1] + wz * vectors[2, 1])
                    oz = points[i, 2] - (wx * vectors[0, 2] + wy * vectors[1, 2] + wz * vectors[2, 2])
                    image = wx + (wy << PACKED_BITS) + (wz << 2 * PACKED_BITS)
                    for j in range(begin, end):
                        square = (
                            (points[j, 0] - ox) ** 2 + (points[j, 1] - oy) ** 2 + (points[j, 2] - oz) ** 2
                        )
                        other_rank = search.ranks[kinds[j]]
                        if search.near**2 <= square < reach**2 and (
                            other_rank < rank or (other_rank == rank and j < i) or (j == i and image > 0)
                        ):
                            out.first[count], out.second[count] = i, j
                            out.square[count] = square
                            out.image[count] = image
                            count += 1
    return count, len(far)
