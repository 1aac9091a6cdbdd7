"""A histogram of pair distances that the moves of spheres fill as they go.

Each particle counts its neighbours before its turn, from the list that its move needs anyway. A pair is so counted
twice in a pass, once before each of the two has moved, and for less work than counting it once in a frame takes.
"""

from typing import NamedTuple

import numpy as np

from cpct.clusters.pair_curves import DistanceSums
from cpct.model.state import UNIT_BALL
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, unsigned
from cpct.numerics.lanes import (
    ROUGHNESS,
    WIDTH,
    clipped,
    list_set,
    load,
    square_of,
    store,
    taken,
    whole_roots,
)
from cpct.sampling.space.layers import Point


class Distances(NamedTuple):
    """The neighbours that particles had at their turns, counted in equal bins of distance from 0 on."""

    counts: Array  # has one entry to spare, into which a distance may be rounded
    turns: Array  # one number: the particles that have counted their neighbours
    width: float  # of a bin, in mean spacings
    least: float  # the lowest value of distance²/width², so that no pair is rounded into a hard core

    @classmethod
    def empty(cls, bins: int, width: float = 1.0, hard_diameter: float = 0.0) -> "Distances":
        """Start a histogram whose bins have this width. With no bins, nothing is counted."""
        least = (hard_diameter / width) ** 2 * (1 + ROUGHNESS)
        return cls(np.zeros(bins + 1, np.int64), np.zeros(1, np.int64), width, least)

    def drain(self, dimension: int) -> DistanceSums | None:
        """Return the counts so far, with those that an ideal gas would have, and start anew. None if there are none."""
        if not self.turns[0]:
            return None
        edges = self.width * np.arange(len(self.counts))
        sums = DistanceSums(
            self.counts[:-1].copy(), self.turns[0] * UNIT_BALL[dimension] * np.diff(edges**dimension)
        )
        self.counts[:] = 0
        self.turns[:] = 0
        return sums


@inlined
def count_neighbours(
    distances: Distances,
    point: Point,
    others: tuple[Array, Array, Array],
    count: int,
    scratch: tuple[Array, Array, Array],
) -> None:
    """Add to the histogram the distances from `point` to `count` others, whose x, y and z are in single precision.

    `scratch` has room for their squares, for a bit for each, and for their indices.
    """
    counts = distances.counts
    xs, ys, zs = others
    squares, are_within, within = scratch
    limit = float(len(counts) - 1) ** 2
    reach_squared = limit * distances.width**2
    per_square = 1 / distances.width**2
    start = 0
    while start < count:
        some = square_of(load(xs, start) - point[0], load(ys, start) - point[1], load(zs, start) - point[2])
        store(squares, start, some)
        are_within[unsigned(start) // unsigned(WIDTH)] = some < reach_squared
        start += WIDTH
    found = list_set(are_within, count, within)
    store(within, found, 0)
    for start in range(0, found, WIDTH):  # each index is replaced by that of its bin
        in_bins = taken(squares, load(within, start)) * per_square
        store(within, start, whole_roots(clipped(in_bins, distances.least, limit)))
    for k in range(unsigned(found)):
        counts[unsigned(within[k])] += 1
    distances.turns[0] += 1
