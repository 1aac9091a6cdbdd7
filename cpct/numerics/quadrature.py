"""Gauss quadrature for any distribution."""

import numpy as np

from cpct.numerics import Array


def gauss_rule(points: Array, weights: Array, size: int) -> tuple[Array, Array]:
    """Reduce a distribution on many weighted points to a Gauss rule of `size` points and weights.

    The rule has the same moments up to the order 2·size − 1. Its points are the eigenvalues of the matrix of x in the
    basis of the distribution's orthogonal polynomials (Golub and Welsch).
    """
    basis = [np.sqrt(weights / weights.sum())]
    centred = points - np.average(points, weights=weights)
    for _ in range(size - 1):
        vector = centred * basis[-1]
        for _ in range(2):  # once more, for what rounding left
            vector = vector - np.array(basis).T @ (np.array(basis) @ vector)
        basis.append(vector / np.linalg.norm(vector))
    nodes, vectors = np.linalg.eigh(np.array(basis) * points @ np.array(basis).T)
    return nodes, weights.sum() * vectors[0] ** 2
