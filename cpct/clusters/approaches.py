"""How near the two cores of each of many pairs come, and where."""

import math
from typing import NamedTuple

import numpy as np

from cpct.clusters.cells import Links, separations
from cpct.clusters.cores import Core, closest_stretch, distance
from cpct.clusters.network import Network
from cpct.model.frame import POINT, Cores
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.numerics.vectors import times, vector_at


class Approaches(NamedTuple):
    """The closest approach of each pair of cores.

    A place is the signed distance along a segment from its middle, and 0 on a core that is no segment.
    """

    distances: Array
    # The places on the first core between which that distance holds. They differ only if the cores are parallel.
    lows: Array
    highs: Array
    on_second: Array  # the place on the second core; of a stretch, its middle

    @property
    def places(self) -> Array:
        """The place on the first core and that on the second; shape (2, pairs)."""
        return np.array([(self.lows + self.highs) / 2, self.on_second])


class CorePairs(NamedTuple):
    """Some pairs of cores, with a row for each pair."""

    first: Cores
    second: Cores
    apart: Array  # (pairs, 3): from the centre of the first to that of the second

    @classmethod
    def of(cls, network: Network, links: Links) -> "CorePairs":
        """The two cores of each of these links, in a network whose frame has `cores`."""
        cores = network.frame.cores
        order = network.cells.order
        assert cores is not None
        return cls(
            cores.taken(order[links.first]),
            cores.taken(order[links.second]),
            separations(network.cells, links),
        )

    def taken(self, rows: Array) -> "CorePairs":
        """The pairs that these indices select."""
        return CorePairs(self.first.taken(rows), self.second.taken(rows), self.apart[rows])

    def swapped(self) -> "CorePairs":
        """The same pairs, as seen from their second cores."""
        return CorePairs(self.second, self.first, -self.apart)

    def from_places(self, places: Array) -> "CorePairs":
        """The pairs in which each first core is shrunk to its point at the given place."""
        forms, axes, extents = self.first
        points = Cores(np.full_like(forms, POINT), axes, np.zeros_like(extents))
        return CorePairs(points, self.second, self.apart - places[:, None] * axes)

    def approaches(self) -> Approaches:
        """Find the closest approach of each pair."""
        found = Approaches(*np.empty((4, len(self.apart))))
        _approach(*self, found)
        return found


@inlined
def _core(cores: Cores, row: int) -> Core:
    """The core in one row."""
    return Core(float(cores.forms[row]), vector_at(cores.axes, row), cores.extents[row])


@kernel
def _approach(first: Cores, second: Cores, apart: Array, found: Approaches) -> None:
    """Fill the arrays of `found` with the closest approach of each pair of cores."""
    for pair in range(len(apart)):
        a, b = _core(first, pair), _core(second, pair)
        between = vector_at(apart, pair)
        found.distances[pair] = distance(a, b, between, 0.0, math.inf)
        found.lows[pair], found.highs[pair] = closest_stretch(a, b, between)
        low, high = closest_stretch(b, a, times(-1.0, between))
        found.on_second[pair] = (low + high) / 2
