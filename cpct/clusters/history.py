"""Links followed from frame to frame. Here a link is a pair of ids, whatever its direction, image or contacts.

A pair is held as the complex number lower id + i·higher id. NumPy sorts those by both parts in turn, and they hold
any id below 2⁵³ exactly.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cpct.clusters.cells import Links
from cpct.clusters.network import Network
from cpct.numerics import Array

# Intervals between frames that differ by less than this share are alike, as a camera's time stamps are.
_JITTER = 0.05


def pairs_of(links: Links, ids: Array) -> Array:
    """The pair of ids of each of these links between two cores. `ids` has one for each point."""
    first, second = ids[links.first], ids[links.second]
    return np.minimum(first, second) + 1j * np.maximum(first, second)


def linked_pairs(network: Network, d: float) -> Array:
    """The sorted and distinct pairs of ids that a network links at the range d.

    Those within one molecule are left out, unless they join it to an image of itself.
    """
    assert network.frame.ids is not None
    links = network.at(d)
    pairs = pairs_of(links, network.frame.ids[network.cells.order])
    if (bodies := network.bodies) and network.frame.has_atoms:
        pairs = pairs[
            (bodies.heads[links.first] != bodies.heads[links.second]) | (bodies.images_of(links) != 0)
        ]
    return np.unique(pairs)


def is_among(values: Array, known: Array) -> Array:
    """Whether each of the values occurs in the sorted array `known`."""
    if not len(known):
        return np.zeros(len(values), bool)
    return known.take(np.searchsorted(known, values), mode="clip") == values


class Spells(NamedTuple):
    """The stretches of successive frames in which links held, sorted by their pairs. A pair may have several.

    Each is given by how many frames ago it began and ended. So one that holds in the latest frame ended 0 frames ago.
    """

    pairs: Array = np.empty(0, complex)
    began: Array = np.empty(0, np.int64)
    ended: Array = np.empty(0, np.int64)

    def taken(self, rows: Array) -> "Spells":
        """The spells that these indices, or this mask, select."""
        return Spells(*(column[rows] for column in self))

    @property
    def unbroken(self) -> "Spells":
        """The spells that go on in the latest frame, which are one for each of its links."""
        return self.taken(self.ended == 0)

    def followed_by(self, pairs: Array, memory: int) -> "Spells":
        """The spells one frame later, when these sorted and distinct pairs are linked.

        Those that ended more than `memory` frames before are forgotten.
        """
        goes_on = self.ended == 0
        goes_on[goes_on] = is_among(self.pairs[goes_on], pairs)
        older = Spells(self.pairs, self.began + 1, np.where(goes_on, 0, self.ended + 1))
        older = older.taken(older.ended <= memory)
        new = pairs[~is_among(pairs, self.pairs[goes_on])]
        places = np.searchsorted(older.pairs, new)
        return Spells(
            np.insert(older.pairs, places, new),
            np.insert(older.began, places, 0),
            np.insert(older.ended, places, 0),
        )


@dataclass
class Clock:
    """Follows the steps of a trajectory's frames, to tell whether they are evenly spaced in time."""

    interval: float | None = None  # between the first two frames; 0 in a file that does not count its steps
    repeats: int = 0  # frames that repeat the one before, as the first of a restarted run does
    unevenness: str = ""  # words on the first frame that came too soon or too late
    _last: float | None = field(default=None, repr=False)

    def advances(self, step: float) -> bool:
        """Take the step of the next frame, and tell whether that frame is a new one, and not the last one again."""
        last = self._last
        self._last = step
        if last is None:
            return True
        if self.interval is None:
            self.interval = step - last
        if self.interval and step == last:
            self.repeats += 1
            return False
        is_even = step >= last and abs(step - last - self.interval) <= _JITTER * self.interval
        if not (is_even or self.unevenness):
            self.unevenness = (
                f"step {step:.12g} follows step {last:.12g}, "
                f"and the first two frames are {self.interval:.12g} apart"
            )
        return True
