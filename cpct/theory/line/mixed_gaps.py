"""The gaps of a 1D mixture whose particles feel only their nearest neighbours.

With number fractions x, the right neighbour of an i is a j at the distance r with the density

    wᵢⱼ(r) = xⱼ·aᵢ·aⱼ·exp(−βVᵢⱼ(r) − βp·r)

where the a make Σⱼ∫wᵢⱼ = 1, and βp makes the mean gap 1/ρ.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cpct.errors import InputError, NoSolutionError
from cpct.model.mixture import Mixture
from cpct.numerics import Array
from cpct.numerics.roots import bracketed_root
from cpct.theory.line.gaps import Gaps

# Newton's method for the factors a:
_MOST_STEPS = 300
# It ends when each Σⱼ∫wᵢⱼ is this near 1, which is rounding; more is allowed for large ln a.
_BALANCED = 1e-15
_LONGEST_STEP = 3.0  # in ln a, for a step that is much longer than the residual and so is not trusted

_LOG_PRESSURE_RANGE = 60  # ln βp is searched down to this far below ln ρ


def _log_sum(logs: Array) -> Array:
    """The logarithm of the sum of each row of a matrix that is given by its logarithms."""
    return np.logaddexp.reduce(logs, axis=1)


def symmetric(function: Callable[[int, int], float], size: int) -> Array:
    """Build a symmetric matrix with `size` rows from `function(i, j)`, which is called once for each i <= j."""
    matrix = np.empty((size, size))
    for i, j in itertools.combinations_with_replacement(range(size), 2):
        matrix[i, j] = matrix[j, i] = function(i, j)
    return matrix


@dataclass(frozen=True, eq=False)
class MixedGaps:
    """The distributions wᵢⱼ(r) of the distance from a particle of species i to a right neighbour of species j."""

    fractions: Array
    pairs: list[list[Gaps]]  # the distribution of each pair's gap, normalised by itself
    log_chances: Array  # ln ∫wᵢⱼ, the log of the chance that the right neighbour of an i is a j
    means: Array  # the mean gap of each pair of species

    @classmethod
    def at_pressure(cls, mixture: Mixture, density: float, pressure: float) -> "MixedGaps":
        """The gap distributions of a 1D mixture at the pressure βp, whether or not that gives the density."""
        size = len(mixture.fractions)
        meshes = {}
        for i, j in itertools.combinations_with_replacement(range(size), 2):
            meshes[i, j] = meshes[j, i] = Gaps(mixture.interactions[i][j], density, pressure).mesh()
        pairs = [
            [
                Gaps(mixture.interactions[i][j], density, pressure, meshes[i, j].log_integral)
                for j in range(size)
            ]
            for i in range(size)
        ]
        log_weights = symmetric(lambda i, j: meshes[i, j].log_integral, size) - pressure * mixture.matrix(
            "hard_diameter"
        )
        means = symmetric(lambda i, j: meshes[i, j].mean(meshes[i, j].points), size)
        return cls(mixture.fractions, pairs, _balanced(log_weights, mixture.fractions), means)

    @property
    def pressure(self) -> float:
        return self.pairs[0][0].pressure

    @property
    def mean_gap(self) -> float:
        """The mean distance between neighbours of any species, which is 1/ρ at the right pressure."""
        return float(self.fractions @ (np.exp(self.log_chances) * self.means).sum(axis=1))

    def density(self, r: Array, cuts: Array | None = None, growth: float = 0.0) -> Array:
        """The gap distributions wᵢⱼ(r) times exp(growth·r), with the shape (r, species, species).

        If `cuts` is given, the distribution of each pair is 0 from the distance cuts[i, j] on.
        """
        size = len(self.fractions)
        values = np.zeros((len(r), size, size))
        for i, j in itertools.combinations_with_replacement(range(size), 2):
            inside = (r >= self.pairs[i][j].interaction.hard_diameter) & (
                r < (math.inf if cuts is None else cuts[i, j])
            )
            logs = self.pairs[i][j].log_density(r[inside], growth)
            values[inside, i, j] = np.exp(logs + self.log_chances[i, j])
            values[inside, j, i] = np.exp(logs + self.log_chances[j, i])
        return values

    def log_below(self, cuts: Array, growth: float = 0.0) -> Array:
        """For each pair of species, the log of the integral of wᵢⱼ(r)·exp(growth·r) up to the distance cuts[i, j]."""

        def log_integral(i: int, j: int) -> float:
            gaps = self.pairs[i][j]
            return (
                gaps.mesh(upper=cuts[i, j], growth=growth).log_integral
                if cuts[i, j] > gaps.interaction.hard_diameter
                else -math.inf
            )

        return self.log_chances + symmetric(log_integral, len(cuts))

    def beyond(self, cuts: Array) -> Array:
        """For each pair of species, the integral of the gap distribution wᵢⱼ from the distance cuts[i, j] on."""
        return np.exp(
            self.log_chances
            + symmetric(lambda i, j: self.pairs[i][j].mesh(lower=cuts[i, j]).log_integral, len(cuts))
        )


def _balanced(log_weights: Array, fractions: Array) -> Array:
    """The log of the chance that the right neighbour of species i is of species j, as a matrix.

    The chance is xⱼ·aᵢ·aⱼ·weightᵢⱼ, where x are the number fractions and the weight is ∫exp(−βVᵢⱼ − βp·r) dr.
    Newton's method finds the a that make each row sum to 1; if it fails, `NoSolutionError` is raised.
    """
    logs = log_weights + np.log(fractions)
    log_a = -np.diag(log_weights) / 2  # the solution for additive hard diameters
    for _ in range(_MOST_STEPS):
        chances = logs + log_a + log_a[:, None]
        excess = _log_sum(chances)
        if np.abs(excess).max() < _BALANCED * (1 + np.abs(log_a).max()):
            break
        step = np.linalg.lstsq(np.eye(len(logs)) + np.exp(chances - excess[:, None]), -excess, rcond=None)[0]
        # Where unlike pairs are far likelier than like ones, the equations hardly show which way to go.
        is_trusted = np.abs(step).max() < _LONGEST_STEP + np.abs(excess).max()
        log_a = log_a + (step if is_trusted else step * _LONGEST_STEP / np.abs(step).max())
    if not np.abs(excess).max() < 1e-9:
        raise NoSolutionError(
            "The order of the species along the line did not converge. Use `cpct simulate`."
        )
    return chances - excess[:, None]


def mixed_gaps(mixture: Mixture, density: float) -> MixedGaps:
    """The gap distributions of a 1D mixture, at the pressure that makes the mean gap 1/density.

    Raises `InputError` at or above close packing, and `NoSolutionError` if no pressure gives the density.
    """

    def excess_density(pressure: float) -> float:
        return 1 / MixedGaps.at_pressure(mixture, density, pressure).mean_gap - density

    lower = upper = density
    while excess_density(lower) >= 0 and lower > density * math.exp(-_LOG_PRESSURE_RANGE):
        lower, upper = lower / 4, lower
    while excess_density(upper) < 0:
        if upper > density * 1e9:
            raise InputError(
                f"system.density = {density:g} is at or above close packing for these rods. Lower it.",
                key="system.density",
            )
        lower, upper = upper, 4 * upper
    if excess_density(lower) >= 0:
        raise NoSolutionError(
            f"No pressure gives system.density = {density:g}. Check the size of each epsilon.",
            key="system.density",
        )
    return MixedGaps.at_pressure(mixture, density, bracketed_root(excess_density, lower, upper))
