"""The links of one frame. What measures them knows nothing of the rule that made them."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cpct.clusters.cells import Cells, Links, empty_links, image_codes
from cpct.model.frame import Frame
from cpct.numerics import Array


class Molecules(NamedTuple):
    heads: Array  # for each point, the first point of its molecule
    images: Array  # and the code of the image in which it is part of that one's molecule
    loops: Links  # from the head of an endless molecule to its own images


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
    _stored: list[Links] = field(default_factory=list, init=False, repr=False)

    @property
    def size(self) -> int:
        return len(self.cells.points)

    @property
    def stored(self) -> Links:
        """All the batches together, for links that are needed more than once.

        It is no `cached_property`, because in Python 3.11 all threads would wait for each other's.
        """
        if not self._stored:
            batches = [Links(*map(np.copy, batch)) for batch in self.batches()] or [empty_links(0)]
            is_one = len(batches) == 1
            self._stored.append(
                batches[0] if is_one else Links(*map(np.concatenate, zip(*batches, strict=True)))
            )
        return self._stored[0]

    def between_particles(self, limit: float = math.inf) -> Links:
        """The stored links whose square is below the limit, without those to the faces."""
        held = (self.stored.square < limit) & (self.stored.second >= 0)
        return self.stored if held.all() else Links(*(column[held] for column in self.stored))

    @functools.cached_property
    def molecule_points(self) -> Molecules | None:
        """None also if each particle is a molecule, as the oxygens of water are, and none can link to itself."""
        if (molecules := self.frame.molecules) is None:
            return None
        if self.frame.hydrogens and self.frame.loops is None and np.bincount(molecules).max(initial=0) == 1:
            return None
        box, order = self.frame.box, self.cells.order
        numbers, firsts, own = np.unique(molecules[order], return_index=True, return_inverse=True)
        firsts = firsts.astype(np.int32)
        # The frame holds each molecule in one piece, and the cells have wrapped it into the box.
        moved = self.frame.positions[order] - box.origin - self.cells.points[:, : box.dimension]
        codes = image_codes(moved @ box.inverse)
        loops = np.empty((0, 1 + box.dimension), np.int64) if self.frame.loops is None else self.frame.loops
        loops = loops[np.isin(loops[:, 0], numbers)]
        endless = firsts[np.searchsorted(numbers, loops[:, 0])]
        to_themselves = Links(endless, endless, np.zeros(len(loops)), image_codes(loops[:, 1:]))
        return Molecules(firsts[own], codes - codes[firsts[own]], to_themselves)

    def within_molecules(self) -> Links | None:
        """From the head of each molecule to its particles, and from an endless molecule to its own images."""
        if (molecules := self.molecule_points) is None:
            return None
        inner = Links(
            molecules.heads, np.arange(self.size, dtype=np.int32), np.zeros(self.size), molecules.images
        )
        return Links(*map(np.append, inner, molecules.loops))
