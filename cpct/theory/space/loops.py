"""How many of the links of overlapping rods, platelets and spheres are wasted on loops. It is semi-empirical.

A network without loops would percolate at λ·ρ = 1 (`model/excluded.py`). A link that leads back to where the
chain has been is wasted, so here each pair of sizes or species counts with 1/z of its excluded volume:

    λ·ψᵢ = Σⱼ xⱼ·Vᵢⱼ·ψⱼ/zᵢⱼ,        ln(zᵢⱼ − 1) = Σ c·(loop terms)ᵢⱼ

Here x are the number fractions, V the excluded volumes, and ψ says how much more often than by its fraction a
particle is met along a chain of links. The c are fitted constants.

The main term is tᵢⱼ: how many neighbours a linked pair has in common at the threshold, if links are Gaussian steps
and those that are wasted do not count. It tends to 0 for long rods, and does not change if space is stretched.
"""

import math

import numpy as np

from cpct.errors import NoSolutionError
from cpct.model.excluded import Pairs
from cpct.numerics import Array

_MOST_ROUNDS = 1000  # of the iteration for ln z
_CONVERGED = 1e-6  # the iteration ends when no ln z would change by this much
_LONGER = 1.2  # the factor by which its steps lengthen again, after one that did not overshoot
# Up to this difference in ln ψ, the loops of a pair grow with its square, and from there on in proportion.
_UNLIKE = 3.0
# The largest t among the fitted systems, by dimension. Past it, the terms in t would turn around.
_MOST_SHARED = {2: 0.18, 3: 0.32}
_LEAST = 1e-12  # stands for a t or a ψ of 0, whose logarithm is taken


def leading_eigenpair(volumes: Array, shares: Array) -> tuple[float, Array]:
    """The largest eigenvalue λ of λ·ψᵢ = Σⱼ xⱼ·Vᵢⱼ·ψⱼ, and its eigenvector ψ scaled to a largest entry of 1.

    V holds the excluded `volumes` of the pairs, and x the number fractions `shares`.
    """
    roots = np.sqrt(shares)
    values, vectors = np.linalg.eigh(volumes * np.outer(roots, roots))
    bias = volumes @ (roots * np.abs(vectors[:, -1]))
    return float(values[-1]), np.maximum(bias / bias.max(), _LEAST)


def loops_of(pairs: Pairs, constants: tuple[float, ...]) -> tuple[Array, Array]:
    """Estimate how much closed loops reduce the links that help a network of rods, platelets or spheres to percolate.

    Returns two matrices over the pairs of sizes or species: the share 1/z of their links that are not wasted on loops,
    and the number t of neighbours that a linked pair has in common. `constants` are the fitted coefficients of
    ln(z − 1). Each matrix depends on the other, so they are iterated in turns; `NoSolutionError` is raised if they do
    not converge.
    """
    squares = pairs.squares + _LEAST * pairs.squares.max()
    around = squares[:, :, :, None] + squares[:, None] + squares[:, :, None]
    closing = 1 / np.sqrt(2 * math.pi * around).prod(axis=0)  # the density with which three links return
    log_z = np.zeros_like(pairs.volumes)  # ln z
    stride = 1.0  # the share of each change that is applied
    last_change = 0.0
    for _ in range(_MOST_ROUNDS):
        kept = pairs.volumes * np.exp(-log_z)
        volume, bias = leading_eigenpair(kept, pairs.shares)
        shared = np.einsum("ijk,jk,ik->ij", closing, kept * pairs.shares / volume, kept)
        shared = shared.clip(_LEAST, _MOST_SHARED[len(squares)])
        change = np.logaddexp(0.0, np.tensordot(constants, _loop_terms(pairs, shared, bias), 1)) - log_z
        if np.abs(change).max() < _CONVERGED:
            return np.exp(-log_z), shared
        # A change that reverses the last one has overshot.
        stride = stride / 2 if np.sum(change * last_change) < 0 else min(_LONGER * stride, 1.0)
        log_z = log_z + stride * change
        last_change = change
    raise NoSolutionError(
        "The estimate does not settle for particles that differ so much. Use threshold.method = 'simulation'."
    )


def _loop_terms(pairs: Pairs, shared: Array, bias: Array) -> Array:
    """Return the seven terms of the linear fit for ln(z − 1), where 1/z is the share of the links not wasted on loops.

    Three are functions of the number t of neighbours that a linked pair has in common (`shared`): 1, ln t and √t. Four
    more correct for taking links as Gaussian steps in t. `bias` is the eigenvector ψ: how much more often than by its
    number fraction a particle is met along a chain of links. The shape is (7, n, n), for n sizes or species.
    """
    unlike = np.hypot(_UNLIKE, np.log(bias / bias[:, None])) - _UNLIKE
    # The share of a link's mean square length that lies in the space between the two cores.
    roundness = np.mean(pairs.gaps / (pairs.squares + 1e-300), axis=0)
    rare = np.log(pairs.rarities)  # how few of their angles carry the network
    # From −1 to 1: how much more often the two link to each other than each does to its own kind.
    volumes = pairs.volumes / pairs.volumes.max()
    across = volumes**2
    within = np.outer(np.diag(volumes), np.diag(volumes))
    preference = (across - within) / (across + within + 1e-300)
    powers = np.ones_like(shared), np.log(shared), np.sqrt(shared)
    return np.array([*powers, unlike, roundness, (rare + rare[:, None]) / 2, preference])
