"""How two classes of particles differ in size, in bulk and in direction. A class is one size of one species.

Each class is described by the links that it would have to its own kind: their root mean square length along each
axis, and the share of that reach which their excluded volume fills. None of the measures changes if space is stretched
along an axis, and all are 0 for two classes that are alike.
"""

from typing import NamedTuple

import numpy as np

from cpct.model.excluded import Pairs, Population
from cpct.model.state import UNIT_BALL
from cpct.numerics import Array

LEAST = 1e-12  # stands for a share of 0 that is divided by, or whose logarithm is taken
_THINNEST = 1e-9  # the least thickness of a class, over the largest half length or radius


def squares_of(pairs: Pairs) -> Array:
    """The mean square length of a link along each axis, raised above 0 for the pairs that never link."""
    return pairs.squares + LEAST * pairs.squares.max()


def bulk_of(pairs: Pairs) -> Array:
    """The excluded volume of each pair, over that of the ellipsoid in which links would be as long as theirs.

    It is 1 for spheres and about 0.6 for thin platelets, and tends to 0 for long rods in 3D.
    """
    dimension = len(pairs.squares)
    ellipsoids = UNIT_BALL[dimension] * np.sqrt((dimension + 2) * squares_of(pairs)).prod(axis=0)
    return np.maximum(pairs.volumes / ellipsoids, LEAST)


def anisotropy_of(pairs: Pairs) -> Array:
    """For each pair, 0 if its links are equally long along all axes, and up to 1 as its particles align."""
    squares = squares_of(pairs)
    return 1 - squares.min(axis=0) / squares.max(axis=0)


class Unlikeness(NamedTuple):
    """The size of each class, and three matrices over the pairs of classes, which say how much the two differ."""

    sizes: Array  # the geometric mean of the lengths along the axes
    size: Array  # ln((r + 1/r)/2), for the ratio r of their sizes
    bulk: Array  # the squared difference of the roots of their bulks: near 1 for a long rod and a sphere
    direction: Array  # near 1 if each is far the longer of the two along some axis, as crossed rods are

    @classmethod
    def of(cls, population: Population, ranges: Array, bias: Array) -> "Unlikeness":
        """Compare the classes of a population, given the link range of each pair of species.

        `bias` weights their angles. A species that links further to another than to itself counts as so much thicker,
        and none has no thickness at all, so that those which never link to their own kind have a size too.
        """
        own = (2 * ranges - np.diag(ranges)).max(axis=1) + _THINNEST * population.extents.max()
        even = (own + own[:, None]) / 2
        alone = population.pairs(population.lengths(even, np.ones_like(even)), even, bias)
        lengths = np.sqrt(np.einsum("aii->ai", squares_of(alone)))
        ratios = lengths[:, :, None] / lengths[:, None]  # along each axis
        sizes = np.exp(np.log(lengths).mean(axis=0))
        size = np.log(np.cosh(np.log(sizes / sizes[:, None])))
        roots = np.sqrt(np.diag(bulk_of(alone)))
        # The mean of the ratios times the mean of their inverses is 1 only if all axes have the same ratio.
        mean = ratios.mean(axis=0)
        direction = np.maximum(1 - 1 / np.sqrt(mean * mean.T), 0.0)
        return cls(sizes, size, (roots - roots[:, None]) ** 2, direction)
