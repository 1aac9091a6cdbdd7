"""Starting configurations of spheres and discs: scattered at random, or on a lattice."""

import itertools
import math

import numpy as np

from cpct.model.potentials import Interaction
from cpct.numerics import Array

# Roughly the ρσ^dimension at which hard discs and spheres freeze. Above it a crystal is the better start.
FREEZING = {2: 0.89, 3: 0.955}
_INFLATED = 1.015  # the reach of the springs that push overlapping particles apart, in hard diameters


def scattered(particles: int, dimension: int, fluctuation: float, rng: np.random.Generator) -> Array:
    """Draw points in the unit cube whose structure factor at long wavelengths is `fluctuation`, from 0 to 1.

    The cube is cut into equal cells with one random point in each, and some points are then moved anywhere at random.
    """
    index = np.arange(particles)
    side = max(round(particles ** (1 / dimension)), 1)
    points = np.empty((particles, dimension))
    # The points are dealt into slabs, those of a slab into rows, and those of a row along it. For each
    # point, these are the first index and the size of the group that the previous axis put it in.
    start, count = np.zeros(particles), np.full(particles, particles)
    for axis in range(dimension):
        parts = side ** (axis + 1) if axis < dimension - 1 else particles
        bounds = np.arange(parts + 1) * particles // parts
        part = np.searchsorted(bounds, index, side="right") - 1
        points[:, axis] = (bounds[part] - start + rng.random(particles) * np.diff(bounds)[part]) / count
        start, count = bounds[part], np.diff(bounds)[part]
    loose = rng.random(particles) < 1 - math.sqrt(1 - fluctuation)
    points[loose] = rng.random((loose.sum(), dimension))
    return points


def pushing(hard_diameters: Array, is_hard: bool) -> list[list[Interaction]]:
    """The interactions, for each pair of kinds, with which the overlaps of a random start are found and removed.

    With `is_hard` they are bare hard cores. Otherwise they are springs of unit stiffness that reach a little further,
    so that the hard cores part before the springs do.
    """
    reach = 1.0 if is_hard else _INFLATED
    unit = Interaction(lambda r: (1 - r / reach) ** 2, 1.0 if is_hard else 0.0, reach, 1.0)
    return [[unit.scaled(max(diameter, 1e-9)) for diameter in row] for row in hard_diameters.tolist()]


def fcc_count(least: float) -> int:
    """The smallest number of sites, 4·n³, of a whole cubic fcc crystal that has at least `least`."""
    return 4 * math.ceil((least / 4) ** (1 / 3) - 1e-9) ** 3


def lattice_shape(particles: int, dimension: int) -> tuple[tuple[int, ...], float]:
    """Choose the roomiest triangular or fcc lattice that has a site for each particle in the box.

    Returns the shape of a grid, and the least distance between two sites. The sites are the points of that grid whose
    indices have an even sum, as on a checkerboard.
    """
    box = particles ** (1 / dimension)
    options = []
    ideal = (2 * particles / (math.sqrt(3) if dimension == 2 else 1)) ** (1 / dimension)
    near = range(max(2 * round(ideal / 2) - 4, 2), 2 * round(ideal / 2) + 5, 2)
    for sides in itertools.product(near, repeat=dimension - 1):
        shape = (*sides, 2 * math.ceil(particles / math.prod(sides)))
        steps = [box / side for side in shape]
        least = min(2 * min(steps), *(math.hypot(a, b) for a, b in itertools.combinations(steps, 2)))
        options.append((shape, least))
    return max(options, key=lambda option: option[1])


def lattice(particles: int, dimension: int, rng: np.random.Generator) -> Array:
    """Draw starting positions, of shape (particles, 3), on a triangular or fcc lattice with random vacancies.

    The lattice is the one that `lattice_shape` chooses.
    """
    shape, _ = lattice_shape(particles, dimension)
    indices = np.indices(shape).reshape(dimension, -1).T
    sites = rng.permutation(indices[indices.sum(axis=1) % 2 == 0])[:particles]
    points = np.zeros((particles, 3))
    points[:, :dimension] = (sites + 0.5) * (particles ** (1 / dimension) / np.array(shape))
    return points
