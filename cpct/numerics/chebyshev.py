"""Polynomials held as their values at Chebyshev points, and functions pieced together from them."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre

from cpct.numerics import Array

_CHUNK = 8192  # points evaluated at a time, to bound the memory
_OFF_NODE = 1e-150  # added to each distance from a node, so that none is 0; it changes no other


@dataclass(frozen=True)
class Basis:
    """Interpolation nodes on [−1, 1] in ascending order, with what it takes to evaluate a polynomial through them."""

    nodes: Array
    weights: Array  # barycentric
    to_coefficients: Array  # values -> Chebyshev coefficients

    def cardinal(self, t: Array) -> Array:
        """The value of each node's Lagrange polynomial at the points t; shape (*t.shape, nodes)."""
        terms = self.reciprocals(t) * self.weights
        return terms / terms.sum(axis=-1, keepdims=True)

    def reciprocals(self, t: Array) -> Array:
        """1/(t − node) for each point t and each node, huge but finite on a node; shape (*t.shape, nodes)."""
        # As a product of matrices the differences take a fifth of the time that broadcasting does.
        with_ones = np.ones((t.size, 2))
        with_ones[:, 0] = t.ravel()
        offsets = with_ones @ self._ones_and_negated_nodes
        offsets += _OFF_NODE
        return np.divide(1.0, offsets, out=offsets).reshape(*t.shape, len(self.nodes))

    @functools.cached_property
    def _ones_and_negated_nodes(self) -> Array:
        return np.array([np.ones_like(self.nodes), -self.nodes])

    def on(self, lower: Array | float, upper: Array | float) -> Array:
        """The nodes mapped onto each interval from `lower` to `upper`; shape (*intervals, nodes).

        The last node lies just inside its interval, to see a function's left-hand limit.
        """
        lower, upper = np.asarray(lower)[..., None], np.asarray(upper)[..., None]
        return np.minimum(lower + (upper - lower) * ((self.nodes + 1) / 2), np.nextafter(upper, lower))


@functools.cache
def basis(size: int) -> Basis:
    """The interpolation basis on `size` Chebyshev-Lobatto points, which include both ends of [−1, 1]."""
    nodes = np.sin(np.pi * np.linspace(-0.5, 0.5, size))
    weights = (-1.0) ** np.arange(size)
    weights[[0, -1]] /= 2
    return Basis(nodes, weights, np.linalg.inv(chebyshev.chebvander(nodes, size - 1)))


@functools.cache
def gauss(size: int) -> tuple[Array, Array]:
    """Gauss-Legendre points and weights on [0, 1]."""
    points, weights = legendre.leggauss(size)
    return (points + 1) / 2, weights / weights.sum()


@functools.cache
def gauss_basis(size: int) -> Basis:
    """The interpolation basis on `size` Gauss-Legendre points in [−1, 1], none of which lies on an end."""
    nodes = 2 * gauss(size)[0] - 1
    weights = (-1.0) ** np.arange(size) * np.sqrt((1 - nodes**2) * gauss(size)[1])
    return Basis(nodes, weights, np.linalg.inv(chebyshev.chebvander(nodes, size - 1)))


@functools.cache
def gauss_running_integral(size: int) -> Array:
    """Build the matrix that takes a function's values at the Gauss points in [0, 1] to its integrals from 0 to each."""
    t = 2 * gauss(size)[0] - 1
    integrals = legendre.legval(t, legendre.legint(np.eye(size), lbnd=-1)).T / 2
    return integrals @ np.linalg.inv(legendre.legvander(t, size - 1))


@dataclass(frozen=True)
class Piecewise:
    """A piecewise polynomial: one polynomial between each two neighbouring `edges`.

    At an edge it gives the right-hand limit.
    """

    edges: Array  # (pieces + 1,)
    values: Array  # (pieces, nodes), at the points of `basis`

    def piece(self, x: Array) -> Array:
        """The index of the piece that holds each x; the first or the last piece for an x outside the edges."""
        return np.clip(np.searchsorted(self.edges, x, side="right") - 1, 0, len(self.values) - 1)

    def __call__(self, x: Array) -> Array:
        flat = np.ravel(x)
        nodes = basis(self.values.shape[1])
        result = np.empty(len(flat))
        for start in range(0, len(flat), _CHUNK):
            part = flat[start : start + _CHUNK]
            piece = self.piece(part)
            lower, upper = self.edges[piece], self.edges[piece + 1]
            terms = nodes.reciprocals(2 * (part - lower) / (upper - lower) - 1)
            numerator = (terms * self.values[piece]) @ nodes.weights
            result[start : start + _CHUNK] = numerator / (terms @ nodes.weights)
        return result.reshape(np.shape(x))

    def times_power(self, power: int) -> "Piecewise":
        """The function times x^power, as polynomials of a correspondingly higher degree."""
        coarse = basis(self.values.shape[1])
        finer = basis(self.values.shape[1] + power)
        values = self.values @ coarse.cardinal(finer.nodes).T
        return Piecewise(self.edges, values * finer.on(self.edges[:-1], self.edges[1:]) ** power)

    def antiderivative(self) -> "Piecewise":
        """The function's integral from the first edge up to x, as a piecewise polynomial in x."""
        size = self.values.shape[1]
        matrix = chebyshev.chebvander(basis(size + 1).nodes, size) @ chebyshev.chebint(
            basis(size).to_coefficients, lbnd=-1
        )
        matrix[0] = 0
        within = self.values @ matrix.T * (np.diff(self.edges)[:, None] / 2)
        before = np.concatenate([[0.0], np.cumsum(within[:-1, -1])])
        return Piecewise(self.edges, within + before[:, None])
