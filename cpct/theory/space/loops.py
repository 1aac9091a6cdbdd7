"""How many of the links of overlapping rods, platelets and spheres are wasted on loops. It is semi-empirical.

A network without loops would percolate at λ·ρ = 1 (`model/excluded.py`). A link that leads back to where the
chain has been is wasted, so here each pair of sizes or species counts with 1/z of its excluded volume:

    λ·ψᵢ = Σⱼ xⱼ·Vᵢⱼ·ψⱼ/zᵢⱼ,        ln(zᵢⱼ − 1) = Σ c·(loop terms)ᵢⱼ

The main term is tᵢⱼ: how many neighbours a linked pair has in common at the threshold, if links are Gaussian steps
and those that are wasted do not count. It tends to 0 for long rods, and does not change if space is stretched.
"""

import math

import numpy as np

from cpct.errors import NoSolutionError
from cpct.model.excluded import Pairs
from cpct.numerics import Array

_MOST_ROUNDS, _CONVERGED = 1000, 1e-6  # for ln z
_LONGER = 1.2  # a step in it, after one that did not overshoot
# Up to this difference in ln ψ, the loops of a pair grow with its square, and from there on in proportion.
_UNLIKE = 3.0
_MOST_SHARED = {2: 0.18, 3: 0.32}  # t among the fitted systems; past that, its terms would turn around
_LEAST = 1e-12  # stands for a t or a ψ of 0, whose logarithm is taken


def leading(volumes: Array, shares: Array) -> tuple[float, Array]:
    """λ, and ψ with a largest entry of 1."""
    roots = np.sqrt(shares)
    values, vectors = np.linalg.eigh(volumes * np.outer(roots, roots))
    bias = volumes @ (roots * np.abs(vectors[:, -1]))
    return float(values[-1]), np.maximum(bias / bias.max(), _LEAST)


def loops_of(pairs: Pairs, constants: tuple[float, ...]) -> tuple[Array, Array]:
    """1/z and t, with these c. Each depends on the other, so they are found in turns."""
    squares = pairs.squares + _LEAST * pairs.squares.max()
    around = squares[:, :, :, None] + squares[:, None] + squares[:, :, None]
    closing = 1 / np.sqrt(2 * math.pi * around).prod(axis=0)  # the density with which three links return
    wasted, stride, last = np.zeros_like(pairs.volumes), 1.0, 0.0  # ln z
    for _ in range(_MOST_ROUNDS):
        kept = pairs.volumes * np.exp(-wasted)
        volume, bias = leading(kept, pairs.shares)
        shared = np.einsum("ijk,jk,ik->ij", closing, kept * pairs.shares / volume, kept)
        shared = shared.clip(_LEAST, _MOST_SHARED[len(squares)])
        change = np.logaddexp(0.0, np.tensordot(constants, _loop_terms(pairs, shared, bias), 1)) - wasted
        if np.abs(change).max() < _CONVERGED:
            return np.exp(-wasted), shared
        stride = stride / 2 if np.sum(change * last) < 0 else min(_LONGER * stride, 1.0)  # did it overshoot?
        wasted, last = wasted + stride * change, change
    raise NoSolutionError(
        "The estimate does not settle for particles that differ so much. Use threshold.method = 'simulation'."
    )


def _loop_terms(pairs: Pairs, shared: Array, bias: Array) -> Array:
    """Three powers of t, and four terms for what Gaussian steps miss."""
    unlike = np.hypot(_UNLIKE, np.log(bias / bias[:, None])) - _UNLIKE
    roundness = np.mean(pairs.gaps / (pairs.squares + 1e-300), axis=0)  # the gap's share in a link
    rare = np.log(pairs.rarities)  # how few of their angles carry the network
    # From −1 to 1: how much more often the two link to each other than each does to its own kind.
    volumes = pairs.volumes / pairs.volumes.max()
    across, within = volumes**2, np.outer(np.diag(volumes), np.diag(volumes))
    preference = (across - within) / (across + within + 1e-300)
    powers = np.ones_like(shared), np.log(shared), np.sqrt(shared)
    return np.array([*powers, unlike, roundness, (rare + rare[:, None]) / 2, preference])
