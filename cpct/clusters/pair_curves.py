"""g, P and the neighbour distributions: what is counted in a frame, and the curves that follow."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpct.clusters.histograms import Bins, count_pairs
from cpct.clusters.network import Network
from cpct.model.findings import partial_name
from cpct.model.frame import Box, Frame
from cpct.model.links import LinkRule
from cpct.model.state import shell_volumes
from cpct.numerics import Array
from cpct.numerics.chebyshev import gauss
from cpct.numerics.statistics import Sums, padded

_DIRECTIONS = 2048  # the edge correction is averaged over this many directions, which gives it to about 1e-4
_NODES = 65  # the edge correction is computed at this many distances, and interpolated between them
_LEAST_INSIDE = 0.01  # where a smaller share of a shell lies in the box, the curves are unknown


@dataclass(frozen=True)
class PairSums(Sums):
    """The histograms of pair distances in one frame, or their totals over several. The last axis is the bins."""

    pairs: Array
    connected: Array  # the pairs that share a cluster
    ideal: Array  # the pairs that g = 1 would give
    first: Array  # the particles, by the distance to their nearest neighbour
    second: Array  # and by that to their second neighbour
    centres: Array  # the number of particles times the width of the bin, which normalises those two
    partial: Array | None  # (kind, kind, 2, bins): the pairs in different clusters, and the connected ones
    partial_ideal: Array | None  # (kind, kind, bins): the pairs that g = 1 would give
    of_bodies: (
        int  # the frames of fibres or aggregates, which need not be linked however near their centres are
    )


@dataclass(frozen=True)
class DistanceSums(Sums):
    """A histogram of pair distances in the first few bins, from a source that knows no clusters and so gives only g."""

    pairs: Array
    ideal: Array  # the pairs that g = 1 would give


@dataclass(frozen=True)
class PairCurves:
    """Counts the pairs of particles in frames by their distance, and turns those counts into curves of r.

    The curves are the pair distribution g, the pair connectedness P, and the distributions of the distances to the
    nearest and the second neighbour.
    """

    rule: LinkRule
    edges: Array  # of the bins in which the curves are reported
    density: float | None = None  # by which g is normalised; by default each frame's own
    # The names of the first kinds of particle. Each pair of them gets partial curves, unless a name is empty.
    names: tuple[str, ...] = ()

    def count(self, frame: Frame, labels: Array, pairs: Network | None = None) -> PairSums:
        """Count the pairs of one frame by their distance: all pairs, connected pairs, and first and second neighbours.

        Rows with the same label are connected. A fibre or an aggregate counts once, at its centre. Nothing is counted
        past half the box. In 1D the neighbours are those to the right. `pairs` is a network that links all the
        particles by their distance alone, if there is one; it may save a search.
        """
        if has_bodies := frame.has_bodies:
            labels = labels[frame.first_rows()]
            frame = frame.particles()
        box = frame.box
        particles = len(frame.positions)
        size = len(self.edges) - 1
        # The number of bins that lie within half the box.
        known = int(np.searchsorted(self.edges[1:], box.shortest_period / 2 * (1 + 1e-12), side="right"))
        bins = self._bins if known in (0, size) else Bins.between(self.edges[: known + 1])
        counts = np.zeros((len(self.names) + 1, len(self.names) + 1, 2, size))
        nearest = np.full((2, particles), np.inf)
        if known:
            counts[..., :known], nearest = count_pairs(frame, bins, labels, len(self.names), pairs)
        if box.dimension == 1:
            nearest = to_the_right(frame)[1].T ** 2
        # The pairs that an ideal gas has in each bin, over the square of its number of particles.
        ideal = self._shells[box.dimension] * share_inside(box, self.edges) * (np.arange(size) < known)
        ideal *= (self.density / particles if self.density else 1 / box.volume) / 2
        partial = partial_ideal = None
        if self.names:
            assert frame.kinds is not None
            numbers = np.bincount(frame.kinds, minlength=len(self.names))[: len(self.names)].astype(float)
            partial = (counts + counts.swapaxes(0, 1))[:-1, :-1] / 2
            partial_ideal = np.multiply.outer(np.outer(numbers, numbers), ideal)
        return PairSums(
            pairs=counts.sum(axis=(0, 1, 2)),
            connected=counts[:, :, 1].sum(axis=(0, 1)),
            ideal=ideal * particles**2,
            first=padded(bins.histogram(nearest[0]), size),
            second=padded(bins.histogram(nearest[1]), size),
            centres=particles * np.diff(self.edges) * (np.arange(size) < known),
            partial=partial,
            partial_ideal=partial_ideal,
            of_bodies=int(has_bodies),
        )

    @functools.cached_property
    def _shells(self) -> dict[int, Array]:
        """The volume of the spherical shell of each radial bin, keyed by the dimension of space: 1, 2 or 3."""
        return {dimension: shell_volumes(self.edges, dimension) for dimension in (1, 2, 3)}

    @functools.cached_property
    def _bins(self) -> Bins:
        return Bins.between(self.edges)

    def estimate(self, sums: PairSums, finer: DistanceSums | None = None) -> dict[str, Any]:
        """Normalise histograms of pair distances, summed over frames, to curves of r that are keyed by their names.

        They are the pair distribution "g", the pair connectedness "P", the chance "p_conn" = P/g that a pair is in one
        cluster, the distributions "nnd" and "nnd2" of the distance to the nearest and the second neighbour, and g and P
        of each pair of named kinds. They are nan in the bins where nothing could be counted, such as those past half
        the box.

        `finer` gives a more precise g in its bins. P is there that g times "p_conn", and so still equals g where all
        pairs are linked.
        """
        ideal, centres = (np.where(counts > 0, counts, np.nan) for counts in (sums.ideal, sums.centres))
        is_linked = self.edges[1:] <= (0.0 if sums.of_bodies else self.rule.always_linked) * (1 + 1e-12)
        values = {
            "g": sums.pairs / ideal,
            "nnd": sums.first / centres,
            "P": sums.connected / ideal,
            "p_conn": np.where(is_linked, 1.0, sums.connected / sums.pairs) + 0 * ideal,
            "nnd2": sums.second / centres,
        }
        if finer:
            bins = slice(len(finer.pairs))
            values["g"][bins] = finer.pairs / finer.ideal
            values["P"][bins] = values["g"][bins] * np.nan_to_num(values["p_conn"][bins])
        for i, j in itertools.combinations_with_replacement(np.flatnonzero(list(map(len, self.names))), 2):
            assert sums.partial is not None and sums.partial_ideal is not None
            apart, connected = sums.partial[i, j] / sums.partial_ideal[i, j] + 0 * ideal
            values[partial_name("g", self.names[i], self.names[j])] = apart + connected
            values[partial_name("P", self.names[i], self.names[j])] = connected
        return values


def to_the_right(frame: Frame) -> tuple[Array, Array]:
    """Sort the particles of a 1D frame, and find the distance from each to its first and second neighbour on the right.

    Returns the indices that sort the particles, and the distances in that order, with the shape (particles, 2). A
    distance past the end of an open box is infinite.
    """
    box = frame.box
    x = frame.positions[:, 0] % box.volume if box.periodic[0] else frame.positions[:, 0]
    order = np.argsort(x)
    gaps = np.diff(x[order], append=x[order[:1]] + (box.volume if box.periodic[0] else np.inf))
    return order, np.column_stack([gaps, gaps + np.roll(gaps, -1)])


def share_inside(box: Box, edges: Array) -> Array | float:
    """The edge correction of each radial bin: the mean share of its shell that lies within the open faces of the box.

    The mean is over centres anywhere in the box. A step r in the direction u stays inside with the probability Π(1 −
    r·|u·n|/h), over the open axes with their normals n and heights h. Dividing by that is the translation correction
    (Ohser and Stoyan). The share is 1 in a periodic box, and is set to 0 where it is too small to divide by.
    """
    if all(box.periodic):
        return 1.0
    rates = np.abs(_directions(box.dimension) @ box.inverse[:, ~np.array(box.periodic)])
    distances = np.linspace(0, edges[-1], _NODES)
    shares = np.maximum(1 - distances[:, None, None] * rates, 0.0).prod(axis=2).mean(axis=1)
    r = edges[:-1, None] + np.outer(np.diff(edges), gauss(2)[0])
    means = np.average(np.interp(r, distances, shares), axis=1, weights=r ** (box.dimension - 1))
    return np.where(means > _LEAST_INSIDE, means, 0.0)


@functools.cache
def _directions(dimension: int) -> Array:
    """Unit vectors that are spread evenly over half of all directions, one a row. In 3D they lie along a spiral."""
    share = (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
    if dimension < 3:
        return (
            np.column_stack([np.cos(math.pi * share), np.sin(math.pi * share)])
            if dimension == 2
            else np.ones((1, 1))
        )
    angle = math.pi * (3 - math.sqrt(5)) * np.arange(_DIRECTIONS)  # in steps of the golden angle
    radius = np.sqrt(1 - share**2)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), share])
