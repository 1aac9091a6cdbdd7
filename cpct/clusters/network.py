"""The links of one frame. What measures them knows nothing of the rule that made them."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from cpct.clusters.cells import IMAGE_BITS, Cells, Links, empty_links
from cpct.model.frame import Frame
from cpct.numerics import Array


@dataclass(frozen=True, eq=False)
class Network:
    """The links up to d. Their `square` is that of the least d at which they hold.

    The two faces of an open axis stand as the points −1 − axis and −4 − axis.
    """

    frame: Frame  # the particles that link
    kept: Array | slice  # which those are, of the whole frame
    cells: Cells
    d: float
    batches: Callable[[], Iterator[Links]]  # they share their memory, so each has to be used before the next

    @property
    def size(self) -> int:
        return len(self.cells.points)

    @functools.cached_property
    def stored(self) -> Links:
        """All the batches together, for links that are needed more than once."""
        batches = [empty_links(0), *(Links(*map(np.copy, batch)) for batch in self.batches())]
        return Links(*map(np.concatenate, zip(*batches, strict=True)))

    def count_within_molecules(self, batch: Links, limit: float) -> int:
        """Of the links whose square is below the limit, those that join two particles of one molecule."""
        if self.frame.molecules is None:
            return 0
        held = (batch.square < limit) & (batch.second >= 0)
        first, second = (self.frame.molecules[self.cells.order[ends[held]]] for ends in batch[:2])
        return int(np.count_nonzero(first == second))

    def within_molecules(self) -> Links | None:
        """From each particle of a molecule to the next one, and from an endless molecule to its own images."""
        if self.frame.molecules is None:
            return None
        box, order = self.frame.box, self.cells.order
        molecules = self.frame.molecules[order]
        chain = np.argsort(molecules, kind="stable").astype(np.int32)
        same = np.diff(molecules[chain]) == 0
        first, second = chain[:-1][same], chain[1:][same]
        # The frame holds each molecule in one piece, and the cells have wrapped it into the box.
        moved = self.frame.positions[order] - box.origin - self.cells.points[:, : box.dimension]
        weights = 1 << IMAGE_BITS * np.arange(box.dimension)
        codes = np.rint(moved @ box.inverse).astype(np.int64) @ weights
        images = codes[second] - codes[first]
        if self.frame.loops is not None:
            loops = self.frame.loops[np.isin(self.frame.loops[:, 0], molecules)]
            own = chain[np.searchsorted(molecules[chain], loops[:, 0])]
            first, second = np.append(first, own), np.append(second, own)
            images = np.append(images, loops[:, 1:] @ weights)
        return Links(first, second, np.zeros(len(first)), images)
