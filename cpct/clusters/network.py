"""The links of one frame. What measures them knows nothing of the rule that made them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from cpct.clusters.bodies import Bodies
from cpct.clusters.cells import Cells, Links, in_one_table
from cpct.model.frame import Frame
from cpct.model.links import strict_limit
from cpct.numerics import Array


@dataclass(frozen=True, eq=False)
class Network:
    """The linked pairs of cores in one frame, up to the range d. Without bodies, each core is a particle.

    A link's `square` is the square of the least d at which it holds. A link to the lower or the upper face of a
    non-periodic axis has the index −1 − axis or −4 − axis in place of its second core.
    """

    frame: Frame  # the particles that link
    kept: Array | slice  # which rows of the whole frame those are
    cells: Cells
    bodies: Bodies | None
    d: float
    # Finds the links; the batches share memory, so use each before the next.
    batches: Callable[[], Iterator[Links]]
    # Gives the distance below which the two cores of each of some links are linked, at a d.
    ranges: Callable[[Links, float], Array]
    _points: list[Array] = field(default_factory=list, init=False, repr=False)
    _stored: list[Links] = field(default_factory=list, init=False, repr=False)

    @property
    def size(self) -> int:
        """The number of cores in the network."""
        return len(self.cells.points)

    @property
    def points(self) -> Array:
        """For each row of the network's frame, its index among `cells.points`. It is kept, as `stored` is."""
        if not self._points:
            points = np.empty(self.size, np.int32)
            points[self.cells.order] = np.arange(self.size, dtype=np.int32)
            self._points.append(points)
        return self._points[0]

    @property
    def stored(self) -> Links:
        """All links of the network in one table, which is made on first use and kept, for links that are needed again.

        It is no `cached_property`, because in Python 3.11 all threads would wait for each other's.
        """
        if not self._stored:
            self._stored.append(in_one_table([Links(*map(np.copy, batch)) for batch in self.batches()]))
        return self._stored[0]

    def between_cores(self, limit: float = math.inf) -> Links:
        """The network's links between two cores whose squared length, `square`, is below the limit.

        Links from a core to a non-periodic face of the box are left out.
        """
        held = (self.stored.square < limit) & (self.stored.second >= 0)
        if held.all():
            return self.stored
        rows = np.flatnonzero(held)  # several times as fast as applying the mask to each column
        return Links(*(column.take(rows) for column in self.stored))

    def at(self, d: float) -> Links:
        """The network's links between two cores that hold at the range d, which may be shorter than its own."""
        return self.between_cores(strict_limit(d) ** 2 if d < self.d else math.inf)
