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
    """Which molecule each particle of a network belongs to, and which periodic images put each molecule in one piece.

    A point is a particle in the order of `Cells.points`, and the first point of a molecule is called its head.
    """

    heads: Array  # for each point, the first point of its molecule
    images: Array  # for each point, the code of its image that lies in one piece with its head
    loops: Links  # from the head of an endless molecule to its own images


@dataclass(frozen=True, eq=False)
class Network:
    """The linked pairs of particles in one frame, up to the range d.

    A link's `square` is the square of the least d at which it holds. A link to the lower or the upper face of a
    non-periodic axis has the index −1 − axis or −4 − axis in place of its second particle.
    """

    frame: Frame  # the particles that link
    kept: Array | slice  # which particles of the whole frame those are
    cells: Cells
    d: float
    # Finds the links; the batches share memory, so use each before the next.
    batches: Callable[[], Iterator[Links]]
    _stored: list[Links] = field(default_factory=list, init=False, repr=False)

    @property
    def size(self) -> int:
        """The number of particles in the network."""
        return len(self.cells.points)

    @property
    def stored(self) -> Links:
        """All links of the network in one table, which is made on first use and kept, for links that are needed again.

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
        """The network's links between two particles whose squared length, `square`, is below the limit.

        Links from a particle to a non-periodic face of the box are left out.
        """
        held = (self.stored.square < limit) & (self.stored.second >= 0)
        return self.stored if held.all() else Links(*(column[held] for column in self.stored))

    @functools.cached_property
    def molecule_points(self) -> Molecules | None:
        """Which molecule each particle belongs to, with the particles in the order of `cells.points`.

        It is None if the frame has no molecules. It is None too for hydrogen bonds if each molecule has only one atom
        in the network, as water has its oxygen, and none is bonded to its own periodic image.
        """
        if (molecules := self.frame.bodies) is None:
            return None
        if self.frame.hydrogens and self.frame.loops is None and np.bincount(molecules).max(initial=0) == 1:
            return None
        box = self.frame.box
        order = self.cells.order
        numbers, firsts, of_point = np.unique(molecules[order], return_index=True, return_inverse=True)
        firsts = firsts.astype(np.int32)
        # The frame holds each molecule in one piece, and the cells have wrapped it into the box.
        moved = self.frame.positions[order] - box.origin - self.cells.points[:, : box.dimension]
        codes = image_codes(moved @ box.inverse)
        loops = np.empty((0, 1 + box.dimension), np.int64) if self.frame.loops is None else self.frame.loops
        loops = loops[np.isin(loops[:, 0], numbers)]
        endless = firsts[np.searchsorted(numbers, loops[:, 0])]
        to_themselves = Links(endless, endless, np.zeros(len(loops)), image_codes(loops[:, 1:]))
        return Molecules(firsts[of_point], codes - codes[firsts[of_point]], to_themselves)

    def within_molecules(self) -> Links | None:
        """Links of the length 0 that hold each molecule together in one cluster, or None if `molecule_points` is None.

        They lead from the first particle of each molecule to all its particles and, if the molecule is bonded to
        periodic images of itself, to those images.
        """
        if (molecules := self.molecule_points) is None:
            return None
        inner = Links(
            molecules.heads, np.arange(self.size, dtype=np.int32), np.zeros(self.size), molecules.images
        )
        return Links(*map(np.append, inner, molecules.loops))
