"""The bottleneck and the gap of a phase along each axis, and their errors.

Both come from one number, the critical depth: the greatest at which the voxels that lie at least so deep still span.
If it is positive, the phase can be eroded so far, and twice it is the bottleneck. If it is negative, the phase has to
be dilated, and twice its magnitude is the gap.

A lattice has few depths, so the critical depths of an image's parts often agree by rounding alone. For the errors, the
voxels are therefore taken away one by one, the shallowest first and equal ones at random. The share of the image that
is gone when the rest stops spanning is a percolation threshold. Each part, as an open image, has its own. Their scatter
falls with the width L of a sample as L^(−1/ν) (Stauffer and Aharony, Introduction to Percolation Theory, chapter 4),
which gives that of the whole image.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cpct.model.image import Lattice, Neighbors
from cpct.numerics import Array
from cpct.voxels.depths import Depths
from cpct.voxels.labels import bit_of, spanned_axes, tally
from cpct.voxels.parts import Part, cuts_of
from cpct.voxels.workers import Workers, stretches

_NU = {2: 4 / 3, 3: 0.876}  # the exponent ν of percolation's correlation length, in each dimension
_PLACES = 1 << 16  # into which the order of the voxels is divided, so that a place fits into two bytes
_RESOLUTION = 0.5  # thresholds are bracketed to this share of their scatter, which adds 1% to that
_HALVINGS = 16  # of the brackets, after which each is one place wide
_DEVIATES = ndtri((np.arange(1000) + 0.5) / 1000)  # equally likely values of a normal distribution, to 3.3 σ


class Necks(NamedTuple):
    """The bottlenecks and gaps of an image."""

    values: dict[str, float]  # "bottleneck_x", "gap_x" and so on, each with its error
    chances: Array  # for each of x, y and z, the probability that another image like this one spans


class _Search:
    """A bisection, for each of x, y and z, for the highest key at which the voxels with at least this key span."""

    def __init__(
        self, keys: Array, lattice: Lattice, neighbors: Neighbors, spanning: Array, broken: Array
    ) -> None:
        self.keys = keys
        self.lattice = lattice
        self.neighbors = neighbors
        self.spanning = spanning.copy()  # the highest keys that are known to span
        self.broken = broken.copy()  # the lowest that are known not to

    @property
    def middles(self) -> Array:
        """The middle of each bracket."""
        return (self.spanning + self.broken) / 2

    def narrow(self, width: float) -> None:
        """Halve the brackets until none is wider than this. Each labelling serves all axes."""
        bits = np.array([bit_of(axis) for axis in self.lattice.axes.values()])
        while (widths := self.broken - self.spanning).max() > max(width, 1):
            trial = int(self.middles[widths.argmax()])
            does_span = spanned_axes(self.keys >= trial, self.lattice, self.neighbors) & bits > 0
            self.spanning[does_span] = np.maximum(self.spanning[does_span], trial)
            self.broken[~does_span] = np.minimum(self.broken[~does_span], trial)


def necks_of(
    depths: Depths, lattice: Lattice, neighbors: Neighbors, parts: list[Part], seed: int, workers: Workers
) -> Necks:
    """Find the bottlenecks and the gaps from the depths of the voxels. With one part, errors and chances are nan."""
    lowest = np.zeros(lattice.dimension, int)
    search = _Search(depths.ranks, lattice, neighbors, lowest, lowest + len(depths.levels))
    halvings = len(depths.levels).bit_length()
    for step in range(halvings):
        workers.step(0, 2).step(step, halvings).begin()
        search.narrow(2 ** (halvings - step - 1))
    critical = depths.levels[search.spanning]
    if len(parts) > 1:
        likely = _likely_depths(depths, search, parts, seed, workers.step(1, 2))
        chances = (likely > 0).mean(axis=1)
    else:
        likely = np.full((lattice.dimension, 1), np.nan)
        chances = likely[:, 0]
    values = {}
    for name, sign in (("bottleneck", 1), ("gap", -1)):
        for axis, depth, others in zip(lattice.axes, critical, likely, strict=True):
            width = max(2 * sign * depth, 0.0)
            values[f"{name}_{axis}"] = width
            values[f"{name}_{axis}_err"] = np.sqrt(np.mean((np.maximum(2 * sign * others, 0.0) - width) ** 2))
    return Necks(values, chances)


def uniform_necks(is_full: bool, lattice: Lattice, parts: list[Part]) -> Necks:
    """The necks of a full image, which has no bottleneck and a gap of 0, or of an empty one, which has the reverse."""
    values = {}
    for name, width in (("bottleneck", np.nan if is_full else 0.0), ("gap", 0.0 if is_full else np.nan)):
        for axis in lattice.axes:
            values[f"{name}_{axis}"] = width
            values[f"{name}_{axis}_err"] = width if len(parts) > 1 else np.nan
    return Necks(values, np.full(lattice.dimension, float(is_full)))


def _likely_depths(depths: Depths, exact: _Search, parts: list[Part], seed: int, workers: Workers) -> Array:
    """Equally likely critical depths of images like this one, as [axis, draw]. `exact` has found this one's own."""
    lattice = exact.lattice
    counts = tally(depths.ranks, len(depths.levels))
    borders = np.concatenate([[0], counts.cumsum()]) * (_PLACES / depths.ranks.size)  # between the ranks
    places = _places_in_order(depths.ranks, borders, seed)
    opened = lattice._replace(periodic=(False, False, False))
    lowest = np.zeros(lattice.dimension, int)
    searches = [_Search(places[part], opened, exact.neighbors, lowest, lowest + _PLACES) for part in parts]
    for step in range(_HALVINGS):
        width = _PLACES >> (step + 1)
        workers.step(step, _HALVINGS + 1).map(partial(_Search.narrow, width=width), searches)
        scatter = np.std([search.middles for search in searches], axis=0, ddof=1)
        if width <= _RESOLUTION * scatter.min():
            break
    workers.step(_HALVINGS, _HALVINGS + 1).begin()
    scatter *= _widening(depths.ranks.shape, lattice) ** (-1 / _NU[lattice.dimension])
    low = borders[exact.spanning]
    high = borders[exact.broken]
    whole = _Search(places, lattice, exact.neighbors, np.floor(low).astype(int), np.ceil(high).astype(int))
    whole.narrow(_RESOLUTION * scatter.min())
    thresholds = whole.middles.clip(low, high)[:, None] + scatter[:, None] * _DEVIATES
    return depths.levels[np.searchsorted(borders[1:-1], thresholds)]


def _widening(shape: tuple[int, ...], lattice: Lattice) -> Array:
    """For each of x, y and z, how many times as wide as one of its parts the image is across that axis.

    More length along the axis does not count, since there the weakest of the parts decides.
    """
    cuts = np.array(cuts_of(shape))
    return (cuts.prod() / cuts[list(lattice.axes.values())]) ** (1 / (lattice.dimension - 1))


def _places_in_order(ranks: Array, borders: Array, seed: int) -> Array:
    """Give each voxel a random place between the borders of its rank."""
    rng = np.random.default_rng(seed)
    flat = ranks.ravel()
    widths = np.diff(borders)
    places = np.empty(len(flat), np.uint16)
    for stretch in stretches(len(flat)):
        own = flat[stretch]
        places[stretch] = np.minimum(borders.take(own) + widths.take(own) * rng.random(len(own)), _PLACES - 1)
    return places.reshape(ranks.shape)
