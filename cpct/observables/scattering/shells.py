"""The shells of |q| over which S is averaged, and the wave vectors that stand for them in a frame.

A box of N particles has about 70·N wave vectors up to the last shell, too many to measure in each frame. So the
shells are shared out among a few combs (see `transform.py`). The first has every vector of the lowest shells. Each
further one has wider strides and a random offset, so that all vectors of a shell are equally likely to be measured.
"""

import bisect
import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpct.model.frame import Box
from cpct.model.state import UNIT_BALL
from cpct.numerics import Array
from cpct.observables.scattering.transform import harmonics_of, nodes_for

# The shells end at this many times 2π/ℓ, where ℓ is the distance of neighbours: past a liquid's second peak.
_REACH = 2.5
_NEAREST = 1 / 8  # ℓ is the range d, but between this share of the mean spacing and all of it
_GROWTH = 0.1  # a shell is at most this share of its q wide, which resolves a gel's peak,
_FEWEST_SHELLS = 60  # and at most the last q over this, which resolves the peak of the contacts,
_THINNEST = {1: 1.0, 2: 1.0, 3: 0.5}  # unless it were thinner than this times 2π/L, and might hold no vector
_ROOM = 1.25  # a grid that can hold all vectors is so much larger, in case the box grows
# A comb starts no further in than where it has so many vectors below it, lest its first shells stay empty.
_FEWEST_BELOW = {1: 200, 2: 100, 3: 20}


class Combs(NamedTuple):
    """The combs that cover all shells in one box."""

    strides: Array  # (combs, 3), with the idle axes of 1D and 2D first
    limits: Array  # (combs + 1,): the wave numbers between which each is used, all of them edges of shells


@dataclass(frozen=True, eq=False)
class Shells:
    """The shells of a run, which are the same in all its frames, and the grid on which their vectors are measured."""

    edges: Array
    nodes: tuple[int, ...]  # along each axis of the box

    @classmethod
    def suited_to(cls, box: Box, particles: int, d: float, vectors: float) -> "Shells":
        """Choose the shells for a typical frame, and a grid on which each comb has about so many wave `vectors`."""
        lengths = np.linalg.norm(box.vectors, axis=1)
        # An axis that is thinner than the spacing along the others, as that of a monolayer is, does not count.
        spacing = max(
            (np.prod(np.sort(lengths)[-axes:]) / particles) ** (1 / axes)
            for axes in range(1, len(lengths) + 1)
        )
        end = _REACH * 2 * math.pi / min(max(d, _NEAREST * spacing), spacing)
        lowest = 2 * math.pi / lengths.max()
        thinnest = _THINNEST[box.dimension] * lowest
        edges = [0.0, lowest + thinnest / 2]
        while edges[-1] < end:
            edges.append(edges[-1] + max(min(_GROWTH * edges[-1], end / _FEWEST_SHELLS), thinnest))

        nodes = np.zeros(box.dimension, int)
        order = np.argsort(lengths)  # the short axes come first, since they may need more than their share
        for turn, axis in enumerate(order):
            rest = lengths[order[turn:]]
            share = lengths[axis] * (vectors / rest.prod()) ** (1 / len(rest))
            nodes[axis] = nodes_for(min((share - 1) / 2, _ROOM * edges[-1] * lengths[axis] / (2 * math.pi)))
            vectors /= 2 * harmonics_of(nodes[axis]) + 1
        return cls(np.array(edges), tuple(nodes.tolist()))

    def combs(self, box: Box) -> Combs:
        """Lay out the fewest combs that cover the shells in this box."""
        return _combs(self, tuple(math.hypot(*edge) for edge in box.vectors.tolist()))


@functools.lru_cache(maxsize=1)  # most runs keep their box
def _combs(shells: Shells, lengths: tuple[float, ...]) -> Combs:
    """Lay out the combs for a box with edges of these lengths. Their reaches grow by equal factors.

    Along an edge of the length L, a wave vector has |n| ≤ qL/2π. Whatever its offset, a comb holds its share of all
    vectors with |n| < stride·(R + 1/2).
    """
    dimension = len(lengths)
    edges = shells.edges.tolist()
    sides = [2 * harmonics_of(count) + 1 for count in shells.nodes]
    # How far each axis reaches in q at the stride 1.
    reaches = [math.pi * side / length for side, length in zip(sides, lengths, strict=True)]
    vectors = math.prod(sides) * UNIT_BALL[dimension] / 2**dimension
    widest_factor = max((vectors / _FEWEST_BELOW[dimension]) ** (1 / dimension), 2.0)
    ratio = max(edges[-1] / min(reaches), 1.0)
    further = math.ceil(math.log(ratio) / math.log(widest_factor))
    strides = []
    limits = [0.0]
    for comb in range(further + 1):
        wanted = edges[-1] / ratio ** (1 - comb / further) if further else edges[-1]
        limit = edges[bisect.bisect_right(edges, wanted) - 1]
        if limit > limits[-1]:
            strides.append([1] * (3 - dimension) + [math.ceil(limit / reach) for reach in reaches])
            limits.append(limit)
    return Combs(np.array(strides), np.array(limits))
