"""Starting lattices for hard particles too dense to be placed at random."""

import itertools
import math

import numpy as np

from cpct.numerics import Array

CLOSE_PACKING = {1: 1.0, 2: 2 / math.sqrt(3), 3: math.sqrt(2)}  # ρσ^dimension
FREEZING = {2: 0.89, 3: 0.955}  # of hard discs and spheres, roughly; above it a crystal is the better start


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
