"""The links of one frame: between particles in range, within molecules, and to the open faces of the box."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from cpct.clusters.cells import IMAGE_BITS, Links, empty_links, links, sort_into_cells
from cpct.clusters.far_links import Search, far_links
from cpct.model.frame import Frame
from cpct.model.links import LinkRule
from cpct.numerics import Array
from cpct.numerics.compiled import kernel


class Network:
    """The links up to d. Their `square` is that of the least d at which they hold."""

    def __init__(self, frame: Frame, rule: LinkRule, d: float) -> None:
        self.frame, self.rule, self.d = frame, rule, d
        self.search, near = None, rule.furthest(d)
        if rule.ratios is not None and frame.kinds is not None and near > 0:
            self.search = Search.cheapest(
                rule.ranges(d), np.bincount(frame.kinds, minlength=len(rule.ratios)), frame.box
            )
        self.cells = sort_into_cells(
            frame.positions, frame.box, self.search.near if self.search else max(near, 0.0)
        )

    @property
    def size(self) -> int:
        return len(self.cells.points)

    def batches(self) -> Iterator[Links]:
        """They share their memory, so each has to be used before the next."""
        if self.rule.ratios is None:
            yield from links(self.cells, self.d)
        elif self.search:
            assert self.frame.kinds is not None
            kinds, offsets = self.frame.kinds[self.cells.order], self.rule.ranges(0.0)
            far = far_links(self.cells, kinds, self.search, self.frame.box)
            for batch in itertools.chain(links(self.cells, self.search.near), far):
                count = _keep_in_range(batch, kinds, offsets, self.rule.ratios, self.d)
                yield Links(*(column[:count] for column in batch))
        for axis, is_periodic in enumerate(self.frame.box.periodic):
            if not is_periodic:
                yield from self._contacts(axis)

    @functools.cached_property
    def stored(self) -> Links:
        """All the batches together, for links that are needed more than once."""
        batches = [empty_links(0), *(Links(*map(np.copy, batch)) for batch in self.batches())]
        return Links(*map(np.concatenate, zip(*batches, strict=True)))

    def _contacts(self, axis: int) -> Iterator[Links]:
        """With the two faces of an axis, which stand as the points −1 − axis and −4 − axis."""
        box = self.frame.box
        height = box.heights[axis]
        above = self.cells.points[:, : box.dimension] @ box.inverse[:, axis] * height
        for face, distance in ((-1 - axis, above), (-4 - axis, height - above)):
            near = np.flatnonzero(distance < self.d).astype(np.int32)
            squares = np.maximum(distance[near], 0.0) ** 2
            yield Links(near, np.full_like(near, face), squares, np.zeros(len(near), np.int64))

    def bonds(self) -> Links | None:
        """From each particle of a molecule to the next one."""
        if self.frame.molecules is None:
            return None
        box, order = self.frame.box, self.cells.order
        molecules = self.frame.molecules[order]
        chain = np.argsort(molecules, kind="stable").astype(np.int32)
        same = np.diff(molecules[chain]) == 0
        first, second = chain[:-1][same], chain[1:][same]
        # The frame holds each molecule in one piece, and the cells have wrapped it into the box.
        moved = self.frame.positions[order] - box.origin - self.cells.points[:, : box.dimension]
        codes = np.rint(moved @ box.inverse).astype(np.int64) @ (1 << IMAGE_BITS * np.arange(box.dimension))
        return Links(first, second, np.zeros(len(first)), codes[second] - codes[first])


def linking_part(frame: Frame, rule: LinkRule) -> tuple[Frame, Array | slice]:
    """The frame without the kinds that do not link, and which of its particles are left."""
    if frame.kinds is None or rule.linking.all():
        return frame, slice(None)
    kept = rule.linking[frame.kinds]
    return frame.only(kept), kept


@kernel
def _keep_in_range(batch: Links, kinds: Array, offsets: Array, ratios: Array, d: float) -> int:
    count = 0
    for link in range(len(batch.first)):
        i, j = batch.first[link], batch.second[link]
        needed = (
            max(np.sqrt(batch.square[link]) - offsets[kinds[i], kinds[j]], 0.0) / ratios[kinds[i], kinds[j]]
        )
        batch.first[count], batch.second[count] = i, j
        batch.square[count], batch.image[count] = needed * needed, batch.image[link]
        count += needed < d
    return count
