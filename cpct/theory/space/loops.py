"""How many of the links of overlapping rods, platelets and spheres are wasted on loops. It is semi-empirical.

A network without loops would percolate at λ·ρ = 1 (`model/excluded.py`). A link that leads back to where the
chain has been is wasted, so here each pair of sizes or species counts with 1/z of its excluded volume:

    λ·ψᵢ = Σⱼ xⱼ·Vᵢⱼ·ψⱼ/zᵢⱼ,        ln(zᵢⱼ − 1) = Σ c·(loop terms)ᵢⱼ

Here x are the number fractions, V the excluded volumes, and ψ says how much more often than by its fraction a
particle is met along a chain of links. The c are fitted constants.

In 3D the main term is tᵢⱼ: how many neighbours a linked pair has in common at the threshold, if links are Gaussian
steps and those that are wasted do not count. It tends to 0 for long rods, and does not change if space is stretched.
In a plane every pair has many loops, and the bulk of its excluded volume (`unlikeness.py`) tells more than t does.

Gaussian steps do not know that a chain of small particles stays close to the large one from which it starts. It helps
only where two large ones all but touch, so z grows with the ratio of their sizes.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cpct.errors import NoSolutionError
from cpct.model.excluded import Pairs
from cpct.numerics import Array
from cpct.theory.space.unlikeness import LEAST, Unlikeness, bulk_of, squares_of

_MOST_ROUNDS = 1000  # of the iteration for ln z
_CONVERGED = 1e-6  # the iteration ends when no ln z would change by this much
_LONGER = 1.2  # the factor by which its steps lengthen again, after one that did not overshoot
# Up to this difference in ln ψ, the loops of a pair grow with its square, and from there on in proportion.
_UNLIKE = 3.0
# From this `Unlikeness.size` on, a ratio of 9, the small particles help only in a thin layer around the large ones.
_FAR_APART = 1.5
_MOST_SHARED = 0.32  # the largest t among the fitted systems. Past it, the terms in t would turn around.


class Network(NamedTuple):
    """The branching of a network in which only the useful links count: those that are not wasted on loops."""

    volume: float  # λ: at the density ρ, a particle in a chain of links has λ·ρ further ones
    # The share of each pair of classes in the links of a long chain. It is also the change of ln λ with the logarithm
    # of that pair's useful volume.
    flows: Array
    # How much each class matters: its share of those links or, if that is more, the branching among its own kind over
    # λ. So a species that all but percolates by itself counts, even if the chains that percolate avoid it.
    weights: Array

    @classmethod
    def of(cls, useful: Array, shares: Array) -> "Network":
        """Solve for the network of classes with these number fractions, given the `useful` volume of each pair."""
        volume, bias = leading_eigenpair(useful, shares)
        flows = useful * np.outer(shares * bias, shares * bias)
        flows /= flows.sum()
        return cls(volume, flows, np.maximum(flows.sum(axis=1), shares * np.diag(useful) / volume))

    def mean(self, values: Array) -> float:
        """The mean over the links of a long chain of values that are given for each pair of classes."""
        return float(np.sum(self.flows * values))


def leading_eigenpair(volumes: Array, shares: Array) -> tuple[float, Array]:
    """The largest eigenvalue λ of λ·ψᵢ = Σⱼ xⱼ·Vᵢⱼ·ψⱼ, and its eigenvector ψ scaled to a largest entry of 1.

    V holds the excluded `volumes` of the pairs, and x the number fractions `shares`.
    """
    roots = np.sqrt(shares)
    values, vectors = np.linalg.eigh(volumes * np.outer(roots, roots))
    bias = volumes @ (roots * np.abs(vectors[:, -1]))
    return float(values[-1]), np.maximum(bias / bias.max(), LEAST)


def loops_of(pairs: Pairs, unlike: Unlikeness, constants: Mapping[str, float]) -> Array:
    """Estimate z − 1 for each pair of sizes or species: the links that are wasted on loops for each useful one.

    `constants` holds the fitted coefficient of each term of ln(z − 1), by its name. Some terms depend on z, so it is
    iterated; `NoSolutionError` is raised if that does not converge.
    """
    squares = squares_of(pairs)
    around = squares[:, :, :, None] + squares[:, None] + squares[:, :, None]
    closing = 1 / np.sqrt(2 * math.pi * around).prod(axis=0)  # the density with which three links return
    of_the_shapes = weighted_sum(_shape_terms(pairs, unlike), constants)
    log_z = np.zeros_like(pairs.volumes)  # ln z
    stride = 1.0  # the share of each change that is applied
    last_change = 0.0
    for _ in range(_MOST_ROUNDS):
        terms = _network_terms(pairs, unlike, pairs.volumes * np.exp(-log_z), closing)
        change = np.logaddexp(0.0, of_the_shapes + weighted_sum(terms, constants)) - log_z
        if np.abs(change).max() < _CONVERGED:
            return np.expm1(log_z + change)
        # A change that reverses the last one has overshot.
        stride = stride / 2 if np.sum(change * last_change) < 0 else min(_LONGER * stride, 1.0)
        log_z = log_z + stride * change
        last_change = change
    raise NoSolutionError(
        "The estimate does not settle for particles that differ so much. Use threshold.method = 'simulation'."
    )


def weighted_sum(terms: Mapping[str, Array], constants: Mapping[str, float]) -> Array:
    """Add up the terms of a fit, each times the constant of the same name."""
    return np.asarray(sum(constants[name] * term for name, term in terms.items()))


def _shape_terms(pairs: Pairs, unlike: Unlikeness) -> dict[str, Array]:
    """Return the terms of the fit for ln(z − 1) that follow from the two particles alone.

    In 3D, a rod and a bulky particle close fewer loops than two like particles with as many common neighbours. In a
    plane, rods that lie across each other close fewer, and stretching would make them equal whatever their lengths.
    """
    bulk = bulk_of(pairs)
    # The share of a link's mean square length that lies in the space between the two cores.
    gap = np.mean(pairs.gaps / (pairs.squares + 1e-300), axis=0)
    rare = np.log(pairs.rarities)  # how few of their angles carry the network
    terms = {"1": np.ones_like(gap), "√bulk": np.sqrt(bulk), "gap": gap, "rare": (rare + rare[:, None]) / 2}
    terms["far apart"] = np.maximum(unlike.size - _FAR_APART, 0.0) * bulk
    if len(pairs.squares) == 3:
        return terms | {"unlike size": unlike.size, "unlike bulk": unlike.bulk}
    # From −1 to 1: how much more often the two link to each other than each does to its own kind.
    volumes = pairs.volumes / pairs.volumes.max()
    across = volumes**2
    within = np.outer(np.diag(volumes), np.diag(volumes))
    preference = (across - within) / (across + within + 1e-300)
    return terms | {
        "ln bulk": np.log(bulk),
        "√gap": np.sqrt(gap),
        "unlike size": unlike.size * (1 - unlike.direction),
        "unlike direction": unlike.direction,
        "preference": preference * bulk,
    }


def _network_terms(pairs: Pairs, unlike: Unlikeness, useful: Array, closing: Array) -> dict[str, Array]:
    """Return the terms of the fit for ln(z − 1) that depend on the other links, given each pair's `useful` volume.

    `closing` is the density with which three links return to their start, for each three classes.
    """
    volume, bias = leading_eigenpair(useful, pairs.shares)
    onward = useful * pairs.shares * bias  # the chance that a chain goes on from the class i to the class k
    onward /= onward.sum(axis=1, keepdims=True) + 1e-300
    # A particle with far more links than its partner also reaches most of that partner's other neighbours.
    terms = {"lopsided": np.hypot(_UNLIKE, np.log(bias / bias[:, None])) - _UNLIKE}
    if len(pairs.squares) == 2:
        # A chain that leaves a large particle, and goes on among small ones, is likely to come back to it.
        smaller = np.tanh(unlike.size) * (unlike.sizes[:, None] < unlike.sizes)
        returning = onward @ smaller * smaller
        return terms | {"returning": returning + returning.T}
    shared = np.einsum("ijk,jk,ik->ij", closing, useful * pairs.shares / volume, useful)
    shared = shared.clip(LEAST, _MOST_SHARED)
    # A chain that goes on across the direction of the last particle leaves that particle's other neighbours behind.
    turning = onward @ unlike.direction
    return terms | {
        "ln t": np.log(shared),
        "√t": np.sqrt(shared),
        "t": shared,
        "turning": turning + turning.T,
    }
