"""Reduce what a 1D fluid remembers of its earlier gaps to a few states.

Cut the chain at a particle. The gaps to its left (a past p) and to its right (a future f) are coupled by the Boltzmann
factor K(p, f) of all pairs that straddle the particle. If one more gap x is put between them, they are coupled by
H(p, x, f). The forces are smooth at such distances, so K has nearly a low rank. In the basis of its leading
eigenvectors, any row of gaps has the weight

    l·A(x₁)·A(x₂)···A(xₙ)·r        with A(x) = exp(−βV(x) − βp·x)·K⁻¹·H(x)

where l and r belong to the rest of the chain. The eigenvectors are found on a sample of pasts, which also serve as
futures. The sample only chooses the basis: its noise vanishes with the eigenvalues that are left out. So the work grows
as k² with the number k of neighbours, where a grid over all earlier gaps would grow exponentially.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from cpct.model.potentials import Interaction
from cpct.model.state import State
from cpct.numerics import Array
from cpct.numerics.chebyshev import basis
from cpct.numerics.mesh import Mesh
from cpct.theory.line.gaps import Gaps, gap_distribution

_MEAN_FIELD_NODES = 24  # of the polynomial that stands for the mean energy of the further neighbours
# Some pasts are drawn at this multiple of the temperature, so that the basis fits unusual gaps too.
_HEAT = 4.0
_UNUSUAL_WEIGHT = 0.1  # of such a past beside a typical one, in the choice of the basis
_RECENT = 0.4  # the chance that the broken link of a past is its latest gap; older ones matter less
_PASTS_PER_STATE = 6  # with fewer, the basis would fit the sample and not the fluid
_PIVOTS_PER_STATE = 2  # H is evaluated on this many pasts for each state, and fitted by least squares


class Resolution(NamedTuple):
    """How finely the memory is resolved."""

    pasts: int  # in the sample
    smallest: float  # the least eigenvalue of K that is kept, over the largest
    nodes: int  # of the polynomial that interpolates H(x)


@dataclass(frozen=True)
class GapAxis:
    """Chebyshev nodes in 1/√(x + offset), for smooth functions of a gap x, which are constant outside their range.

    They crowd where a force changes fast, however long the longest gaps are.
    """

    lower: float
    upper: float
    offset: float
    size: int

    def _place(self, x: Array | float) -> Array:
        return -1 / np.sqrt(x + self.offset)

    @property
    def nodes(self) -> Array:
        """The gaps at which a function is sampled."""
        places = basis(self.size).on(self._place(self.lower), self._place(self.upper))
        return np.maximum(places**-2 - self.offset, self.lower)

    def cardinal(self, x: Array) -> Array:
        """The weight of each node in the interpolation at the gaps x; shape (*x.shape, nodes)."""
        first = self._place(self.lower)
        share = (self._place(np.clip(x, self.lower, self.upper)) - first) / (self._place(self.upper) - first)
        return basis(self.size).cardinal(2 * share - 1)


@dataclass(frozen=True)
class Memory:
    """The matrices A(x) = w(x)·Σₐ axis.cardinal(x)[a]·matrices[a], where w is the distribution `gaps`.

    That distribution holds the pressure, the force between neighbours, and the mean field of the further ones.
    """

    gaps: Gaps
    axis: GapAxis
    matrices: Array  # (nodes, states, states)

    def integral(self, mesh: Mesh, factor: Array | float = 1.0) -> Array:
        """Integrate A(x)·factor over a mesh of `gaps`. The factor is given at the mesh's points."""
        weights = np.tensordot(mesh.shares * factor, self.axis.cardinal(mesh.points))
        return np.exp(mesh.log_integral) * np.tensordot(weights, self.matrices, 1)


def memory_of(interaction: Interaction, state: State, neighbors: int, resolution: Resolution) -> Memory:
    """Find the transfer matrices of a fluid in which so many neighbours on each side interact, at least two."""
    gaps = mean_field_gaps(interaction, state, neighbors)
    meshes = [gaps.mesh(), gaps.mesh(lower=state.d)]
    if state.d > interaction.hard_diameter:
        meshes.append(gaps.mesh(upper=state.d))
    pasts, weights = _sample_of_pasts(gaps, meshes, neighbors - 1, resolution.pasts)
    distances = np.pad(np.cumsum(pasts, axis=1), ((0, 0), (1, 0)))

    # The energy of each past against the evenly spaced one is taken out, which leaves factors of the order of 1.
    energy = _coupling(interaction, distances, None)
    own = energy[0] - energy[0, 0] / 2
    pivots, projection, signs = _basis(np.exp(own + own[:, None] - energy), weights, resolution.smallest)
    own = own[pivots]

    lower = min(mesh.edges[0] for mesh in meshes)
    upper = max(mesh.edges[-1] for mesh in meshes)
    axis = GapAxis(lower, upper, float(pasts.min()), resolution.nodes)
    mean_field = _mean_field(interaction, state.spacing, neighbors)(axis.nodes)
    matrices = []
    for gap, mean in zip(axis.nodes, mean_field, strict=True):
        factors = np.exp(own + own[:, None] + mean - _coupling(interaction, distances[pivots], gap))
        matrices.append(signs[:, None] * (projection @ factors @ projection.T))
    return Memory(gaps, axis, np.array(matrices))


def _mean_field(interaction: Interaction, spacing: float, neighbors: int) -> Callable[[Array], Array]:
    """The energy βV of all further pairs that span a gap, as a smooth function of it, if the other gaps are even."""
    nodes = basis(_MEAN_FIELD_NODES)
    closest = interaction.hard_diameter + spacing
    others = np.arange(1, neighbors)
    # The nodes are those of 1/(gap + spacing), and the first gap is infinite.
    with np.errstate(divide="ignore"):
        gaps = 2 * closest / (nodes.nodes + 1) - spacing
    energies = interaction.energy(gaps[:, None] + others * spacing) @ (others + 1)
    return lambda gap: nodes.cardinal(2 * closest / (gap + spacing) - 1) @ energies


def mean_field_gaps(interaction: Interaction, state: State, neighbors: int) -> Gaps:
    """The distribution of independent gaps that feel the further neighbours as if those were evenly spaced."""
    further = _mean_field(interaction, state.spacing, neighbors)
    total = replace(interaction, between=lambda gap: interaction.energy(gap) + further(gap), reach=math.inf)
    return gap_distribution(total, state.density)


def _sample_of_pasts(gaps: Gaps, meshes: list[Mesh], length: int, count: int) -> tuple[Array, Array]:
    """Draw rows of earlier gaps, the latest first, and return them with a weight for each.

    The first row is evenly spaced. Half are typical. The others serve what depends on rare gaps: they are hot, or have
    a broken link, or have none. `meshes` are those of all gaps, of the broken ones and, if any, of the linked ones.
    """
    rng = np.random.default_rng(count)

    def draw(mesh: Mesh, rows: int, columns: int, heat: float = 1.0) -> Array:
        """Draw gaps from the range of a mesh, with each column stratified."""
        points = mesh.points.ravel()
        logs = gaps.log_density(points)
        total = np.cumsum(np.exp((logs - logs.max()) / heat) * np.gradient(points))
        ranks = np.argsort(rng.random((rows, columns)), axis=0) + rng.random((rows, columns))
        return np.interp(ranks / rows * total[-1], total, points)

    eighth = count // 8
    typical = draw(meshes[0], 4 * eighth, length)
    typical[0] = 1 / gaps.density
    hot = draw(meshes[0], 2 * eighth, length, _HEAT)
    broken = draw(meshes[0], eighth, length)
    ages = np.minimum(rng.geometric(_RECENT, eighth), length) - 1
    broken[np.arange(eighth), ages] = draw(meshes[1], eighth, 1)[:, 0]
    linked = draw(meshes[-1], eighth, length)
    return np.vstack([typical, hot, broken, linked]), np.repeat([1.0, _UNUSUAL_WEIGHT], 4 * eighth)


def _coupling(interaction: Interaction, distances: Array, gap: float | None) -> Array:
    """The energy βV between each past and each future: across one particle if `gap` is None, or else across that gap.

    Row p of `distances` holds those from the last particle of the past p to itself and to each earlier one. The pair
    that bounds the gap is left out.
    """
    neighbors = distances.shape[1]
    first = 1 if gap is None else 0
    least = distances.min(axis=0)
    half = np.zeros((len(distances), len(distances)))
    for left in range(first, neighbors):
        for right in range(max(left, 1), neighbors + first - left):
            if least[left] + (gap or 0.0) + least[right] < interaction.reach:
                energy = interaction.energy(distances[:, left, None] + (gap or 0.0) + distances[:, right])
                half += energy / 2 if left == right else energy
    return half + half.T


def _basis(factors: Array, weights: Array, smallest: float) -> tuple[Array, Array, Array]:
    """Find the states: the leading eigenvectors of the Boltzmann `factors` K between weighted pasts and futures.

    Returns the few pasts that determine a combination of the states; the matrix that takes a function's values on those
    pasts to its coefficients; and the signs of the eigenvalues. In these states K is the diagonal matrix of the signs.
    """
    weights = weights / np.linalg.norm(factors[:, weights == 1], axis=1)
    values, vectors = np.linalg.eigh(factors * weights * weights[:, None])
    order = np.argsort(-np.abs(values))
    values = values[order]
    vectors = vectors[:, order]
    states = min(
        int(np.count_nonzero(np.abs(values) > smallest * abs(values[0]))), len(values) // _PASTS_PER_STATE
    )
    count = _PIVOTS_PER_STATE * states
    pivots = linalg.qr(vectors[:, :count].T, mode="r", pivoting=True)[1][:count]
    fit = np.linalg.pinv(vectors[pivots, :states])
    return pivots, fit * weights[pivots] / np.sqrt(np.abs(values[:states, None])), np.sign(values[:states])
