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

_MOST_STEPS, _BALANCED, _LONGEST_STEP = 300, 1e-15, 3.0
_LOG_PRESSURE_RANGE = 60  # either way from the density


def _log_sum(logs: Array) -> Array:
    """Along each row."""
    return np.logaddexp.reduce(logs, axis=1)


def symmetric(function: Callable[[int, int], float], size: int) -> Array:
    matrix = np.empty((size, size))
    for i, j in itertools.combinations_with_replacement(range(size), 2):
        matrix[i, j] = matrix[j, i] = function(i, j)
    return matrix


@dataclass(frozen=True, eq=False)
class MixedGaps:
    fractions: Array
    pairs: list[list[Gaps]]  # the distribution of each pair's gap, by itself
    log_chances: Array  # ln ∫wᵢⱼ
    means: Array  # of each pair's gap

    @classmethod
    def at_pressure(cls, mixture: Mixture, density: float, pressure: float) -> "MixedGaps":
        size, found = len(mixture.fractions), {}
        for i, j in itertools.combinations_with_replacement(range(size), 2):
            found[i, j] = found[j, i] = Gaps(mixture.interactions[i][j], density, pressure).mesh()
        pairs = [
            [
                Gaps(mixture.interactions[i][j], density, pressure, found[i, j].log_integral)
                for j in range(size)
            ]
            for i in range(size)
        ]
        log_weights = symmetric(lambda i, j: found[i, j].log_integral, size) - pressure * mixture.matrix(
            "hard_diameter"
        )
        means = symmetric(lambda i, j: found[i, j].mean(found[i, j].points), size)
        return cls(mixture.fractions, pairs, _balanced(log_weights, mixture.fractions), means)

    @property
    def pressure(self) -> float:
        return self.pairs[0][0].pressure

    @property
    def mean_gap(self) -> float:
        return float(self.fractions @ (np.exp(self.log_chances) * self.means).sum(axis=1))

    def density(self, r: Array, cuts: Array | None = None, growth: float = 0.0) -> Array:
        """w·exp(growth·r), each pair's cut off at its own distance; of shape (r, species, species)."""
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
        """ln ∫w·exp(growth·r) up to each pair's cut."""

        def log_integral(i: int, j: int) -> float:
            gaps = self.pairs[i][j]
            return (
                gaps.mesh(upper=cuts[i, j], growth=growth).log_integral
                if cuts[i, j] > gaps.interaction.hard_diameter
                else -math.inf
            )

        return self.log_chances + symmetric(log_integral, len(cuts))

    def beyond(self, cuts: Array) -> Array:
        """∫w from each pair's cut on."""
        return np.exp(
            self.log_chances
            + symmetric(lambda i, j: self.pairs[i][j].mesh(lower=cuts[i, j]).log_integral, len(cuts))
        )


def _balanced(log_weights: Array, fractions: Array) -> Array:
    """ln(xⱼ·aᵢ·aⱼ·weightᵢⱼ), with the a that make each row sum to 1, by Newton's method."""
    logs = log_weights + np.log(fractions)
    log_a = -np.diag(log_weights) / 2  # the solution for additive cores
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
    def shortfall(pressure: float) -> float:
        return 1 / MixedGaps.at_pressure(mixture, density, pressure).mean_gap - density

    lower = upper = density
    while shortfall(lower) >= 0 and lower > density * math.exp(-_LOG_PRESSURE_RANGE):
        lower, upper = lower / 4, lower
    while shortfall(upper) < 0:
        if upper > density * 1e9:
            raise InputError(
                f"system.density = {density:g} is at or above close packing for these rods. Lower it."
            )
        lower, upper = upper, 4 * upper
    if shortfall(lower) >= 0:
        raise NoSolutionError(
            f"No pressure gives system.density = {density:g}. Check the size of each epsilon."
        )
    return MixedGaps.at_pressure(mixture, density, bracketed_root(shortfall, lower, upper))
