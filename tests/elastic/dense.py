"""Networks of springs for the tests, and their elastic constants by dense least squares, straight from the energy."""

import itertools

import numpy as np

from cpct.elastic import Springs

VOIGT = {2: [(0, 0), (1, 1), (0, 1)], 3: [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]}
# The four cases of sliding and rolling
KINDS = {"central": (0.0, 0.0), "rolling": (0.0, 0.3), "sliding": (0.4, 0.0), "beams": (0.4, 0.3)}
TRIANGULAR = np.array([[1.0, 0.0], [0.5, np.sqrt(0.75)]])
FCC = np.array([[0.0, 1.0, 1.0], [1.0, 0.0, 1.0], [1.0, 1.0, 0.0]]) / np.sqrt(2)


def lattice(cell, size):
    """The points of so many primitive cells along each edge, and the edges of their box."""
    return np.array(list(itertools.product(range(size), repeat=len(cell)))) @ cell, size * cell


def springs_among(points, edges, d, periodic=True):
    """Link all pairs within d, in all neighbouring images. `d` may be a matrix, with the range of each pair."""
    dimension = len(edges)
    found = []
    for image in itertools.product(
        *[(-1, 0, 1) if flag else (0,) for flag in np.broadcast_to(periodic, dimension)]
    ):
        if image >= (0,) * dimension:
            apart = points + np.array(image) @ edges - points[:, None]
            is_near = np.linalg.norm(apart, axis=2) < d
            first, second = np.nonzero(is_near if any(image) else np.triu(is_near, 1))
            found.append((first, second, apart[first, second]))
    return Springs(*map(np.concatenate, zip(*found, strict=True)), np.zeros(len(points), bool))


def random_springs(count, dimension, links_per_node, seed):
    """The springs among random points in a periodic cube, with a range of 1, and the cube's volume."""
    volume = count * {2: np.pi, 3: 4 * np.pi / 3}[dimension] / links_per_node
    edges = np.eye(dimension) * volume ** (1 / dimension)
    return springs_among(np.random.default_rng(seed).random((count, dimension)) @ edges, edges, 1.0), volume


def only(springs, is_kept):
    return springs._replace(
        first=springs.first[is_kept], second=springs.second[is_kept], vectors=springs.vectors[is_kept]
    )


def least_squares(springs, volume):
    """The constants in Voigt's order, and each link's share of the energy."""
    dimension = springs.dimension
    links = len(springs.first)
    pairs = VOIGT[dimension]
    motions = np.zeros((links, 3, 3, len(springs.is_held), 6))  # [link, term, component, node, u and ω]
    strained = np.zeros((links, 3, 3, len(pairs)))
    for link, (i, j, r) in enumerate(zip(springs.first, springs.second, springs.vectors, strict=True)):
        r = np.append(r, [0.0] * (3 - dimension))
        along = np.outer(r, r) / (r @ r)
        terms = np.array([np.sqrt(springs.stiffness) * along, np.sqrt(springs.sliding) * (np.eye(3) - along)])
        for node, sign in ((i, -1), (j, 1)):
            motions[link, :2, :, node, :3] += sign * terms
            motions[link, 1, :, node, 3:] -= np.sqrt(springs.sliding) / 2 * np.cross(np.eye(3), r).T
            motions[link, 2, :, node, 3:] += sign * np.sqrt(springs.rolling) * np.eye(3)
        for column, (a, b) in enumerate(pairs):
            strain = np.zeros((3, 3))
            strain[a, b] = strain[b, a] = 1.0 if a == b else 0.5
            strained[link, :2, :, column] = terms @ strain @ r
    free = motions[:, :, :, ~springs.is_held][..., [0, 1, 5] if dimension == 2 else slice(None)]
    matrix = free.reshape(9 * links, np.prod(free.shape[3:]))
    left = strained.reshape(9 * links, len(pairs))
    rows = matrix.any(axis=1)
    matrix = matrix[rows][:, matrix.any(axis=0)]
    left[rows] -= matrix @ np.linalg.lstsq(matrix, left[rows], rcond=1e-11)[0]
    energies = (left**2).reshape(links, 9, len(pairs)).sum(axis=1) @ [1 if a == b else 2 for a, b in pairs]
    return left.T @ left / volume, energies / (energies.sum() or 1.0)
