"""Starting configurations."""

import itertools
import math

import numpy as np

from cpct.model.potentials import Interaction
from cpct.numerics import Array

FREEZING = {2: 0.89, 3: 0.955}  # of hard discs and spheres, roughly; above it a crystal is the better start
_INFLATED = 1.015


def scattered(particles: int, dimension: int, fluctuation: float, rng: np.random.Generator) -> Array:
    """Points in the unit cube whose structure factor at long wavelengths is `fluctuation`, from 0 to 1.

    Each point lies at random in its own share of the cube, and some are then thrown anywhere.
    """
    index, side = np.arange(particles), max(round(particles ** (1 / dimension)), 1)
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


def pushing(cores: Array, is_hard: bool) -> list[list[Interaction]]:
    """Bare cores; or springs of unit stiffness that reach a little further, so that the cores part first."""
    reach = 1.0 if is_hard else _INFLATED
    unit = Interaction(lambda r: (1 - r / reach) ** 2, 1.0 if is_hard else 0.0, reach, 1.0)
    return [[unit.scaled(max(core, 1e-9)) for core in row] for row in cores.tolist()]


def fcc_count(least: float) -> int:
    """The fewest sites, from `least` on, of a whole cubic fcc crystal."""
    return 4 * math.ceil((least / 4) ** (1 / 3) - 1e-9) ** 3


def lattice_shape(particles: int, dimension: int) -> tuple[tuple[int, ...], float]:
    """The roomiest checkerboard (triangular or fcc) with enough sites in the box, and its least distance.

    Its sites are those of a grid of the returned shape whose indices have an even sum.
    """
    box, options = particles ** (1 / dimension), []
    ideal = (2 * particles / (math.sqrt(3) if dimension == 2 else 1)) ** (1 / dimension)
    near = range(max(2 * round(ideal / 2) - 4, 2), 2 * round(ideal / 2) + 5, 2)
    for sides in itertools.product(near, repeat=dimension - 1):
        shape = (*sides, 2 * math.ceil(particles / math.prod(sides)))
        steps = [box / side for side in shape]
        least = min(2 * min(steps), *(math.hypot(a, b) for a, b in itertools.combinations(steps, 2)))
        options.append((shape, least))
    return max(options, key=lambda option: option[1])


def lattice(particles: int, dimension: int, rng: np.random.Generator) -> Array:
    """Points of shape (particles, 3) on that lattice, with its vacancies at random."""
    shape, _ = lattice_shape(particles, dimension)
    indices = np.indices(shape).reshape(dimension, -1).T
    sites = rng.permutation(indices[indices.sum(axis=1) % 2 == 0])[:particles]
    points = np.zeros((particles, 3))
    points[:, :dimension] = (sites + 0.5) * (particles ** (1 / dimension) / np.array(shape))
    return points
