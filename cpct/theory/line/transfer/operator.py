"""The pressure, the clusters and the curves of a 1D fluid, from its transfer matrices A(x).

Scale A so that T = ∫A dx has the leading eigenvalue 1, and make the first state its eigenvector on both sides. Then a
row of gaps has the probability density [A(x₁)···A(xₙ)]₀₀, and the equations of independent gaps hold for matrices:

    w = A₀₀        ρg = U₀₀ with U = A + A∗U        ρP likewise, with A cut off at d

The pressure makes the mean gap 1/ρ. With Q = ∫₀ᵈ A and B = T − Q, the bond probability is Q₀₀, the mean cluster size is
S = 1 + 2·[Q(1 − Q)⁻¹]₀₀, and a share [B·Qⁿ⁻¹·B]₀₀/B₀₀ of the clusters has n particles.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from cpct.errors import Remark
from cpct.model.findings import Columns
from cpct.numerics import Array
from cpct.numerics.matrix_renewal import solve_matrix_renewal
from cpct.numerics.roots import increasing_root, rising_root
from cpct.theory.line.chain_clusters import UNDERFLOW, dependent_size_distribution
from cpct.theory.line.gaps import LOG_UNDERFLOW, NEWTON_STEP
from cpct.theory.line.transfer.memory import Memory

# The curves follow so many breaks of the potential, the jumps first. Each costs products of large matrices.
_MOST_BREAKS = 8
_SPREADS = 3.0  # the full width of the peak of w, in standard deviations
_RATE_TOLERANCE = 1e-13


def _normalised(memory: Memory, pressure: float) -> Memory:
    """The matrices at this pressure, scaled and in such states that T's first row and column are (1, 0, 0, …)."""
    gaps = replace(memory.gaps, pressure=pressure, log_norm=0.0)
    memory = replace(memory, gaps=replace(gaps, log_norm=gaps.mesh().log_integral))
    values, left, right = linalg.eig(memory.integral(memory.gaps.mesh()), left=True)
    leading = np.argmax(values.real)
    states = np.column_stack([right[:, leading].real, linalg.null_space(left[None, :, leading].real)])
    return replace(memory, matrices=np.linalg.inv(states) @ memory.matrices @ states / values[leading].real)


def at_its_density(memory: Memory) -> Memory:
    """Normalise the matrices at the pressure that gives the fluid's density. Raises FloatingPointError if none does."""
    gaps = memory.gaps
    hard_diameter = gaps.interaction.hard_diameter
    free = 1 / gaps.density - hard_diameter

    def excess(log_ratio: float) -> tuple[float, float]:
        """Return ln(wanted / actual mean free gap) and its slope, for the log of the pressure over the mean field's.

        The slope follows from the variance of a long row of gaps, which includes their correlations.
        """
        pressure = gaps.pressure * math.exp(log_ratio)
        trial = _normalised(memory, pressure)
        mesh = trial.gaps.mesh()
        gap = (mesh.points - hard_diameter) / free
        first = trial.integral(mesh, gap)
        mean = first[0, 0]
        fading = np.eye(len(first) - 1) - trial.integral(mesh)[1:, 1:]
        correlations = first[0, 1:] @ np.linalg.solve(fading, first[1:, 0])
        variance = trial.integral(mesh, (gap - mean) ** 2)[0, 0] + 2 * correlations
        return -np.log(mean), pressure * free * variance / mean

    log_ratio = increasing_root(excess, 0.0, NEWTON_STEP, stride=1.0)
    if math.isnan(log_ratio):
        raise FloatingPointError
    return _normalised(memory, gaps.pressure * math.exp(log_ratio))


@dataclass(frozen=True)
class Chain:
    """A 1D fluid whose neighbours are linked below the range d, given by its normalised transfer matrices."""

    memory: Memory
    d: float

    @functools.cached_property
    def closed(self) -> Array:
        """Q, the integral of A over the gaps that are links."""
        memory = self.memory
        if self.d <= memory.gaps.interaction.hard_diameter:
            return np.zeros_like(self.broken)
        return memory.integral(memory.gaps.mesh(upper=self.d))

    @functools.cached_property
    def broken(self) -> Array:
        """B, the integral of A over the gaps that are too long."""
        return self.memory.integral(self.memory.gaps.mesh(lower=self.d))

    @functools.cached_property
    def _ending(self) -> Array:
        """1 − Q. Its first row and column are those of B, which keeps their digits where a link rarely breaks."""
        ending = self.broken.copy()
        ending[1:, 1:] = np.eye(len(ending) - 1) - self.closed[1:, 1:]
        return ending

    @property
    def never_breaks(self) -> bool:
        """Whether the chance of a broken link is too small for a floating-point number."""
        return self.memory.gaps.mesh(lower=self.d).log_integral < LOG_UNDERFLOW

    @property
    def mean_cluster_size(self) -> float:
        """S; infinite on overflow."""
        if self.never_breaks:
            return math.inf
        return 1 + 2 * float(np.linalg.solve(self._ending, self.closed[:, 0])[0])

    def size_distribution(self) -> tuple[Columns, tuple[Remark, ...]]:
        """The share of the clusters of each size, with a note if the list was cut short."""
        total = np.eye(len(self.closed))[0]
        beginning = total if self.never_breaks else self.broken[0] / self.broken[0, 0]
        table, notes = dependent_size_distribution(beginning, self.closed, self.broken[:, 0], total)
        return {**table, "fraction": np.maximum(table["fraction"], 0.0)}, notes

    @functools.cached_property
    def decay_rate(self) -> float:
        """The rate 1/ξ at which P decays, where ∫₀ᵈ A·exp(x/ξ) dx has the leading eigenvalue 1.

        It is infinite without any link, and 0 if a link never breaks.
        """
        if not self.closed.any():
            return math.inf
        if self.never_breaks:
            return 0.0
        gaps = self.memory.gaps

        def log_eigenvalue(rate: float) -> float:
            mesh = gaps.mesh(upper=self.d, growth=rate)
            excess = self.memory.integral(mesh, -np.expm1(-rate * mesh.points)) - self._ending
            value = np.linalg.eigvals(excess).real.max()
            if value < 0.5 and excess[0, 0] > -0.5:
                # Eliminating the other states gives a tiny eigenvalue its own digits.
                others = excess[1:, 1:] - value * np.eye(len(excess) - 1)
                value = excess[0, 0] - excess[0, 1:] @ np.linalg.solve(others, excess[1:, 0])
            return math.log1p(value) if value > -1 else -math.inf

        inside = gaps.mesh(upper=self.d)
        guess = max(-inside.log_integral if self.broken[0, 0] > 0.5 else 0.0, abs(self.broken[0, 0]))
        return rising_root(log_eigenvalue, guess / inside.mean(inside.points), _RATE_TOLERANCE)

    def nnd(self, r: Array) -> Array:
        """The distribution w of the gaps at the distances r."""
        return np.maximum(self._factors(r, math.inf, 0.0) @ self.memory.matrices[:, 0, 0], 0.0)

    def pair_distribution(self, r: Array, tolerance: float) -> tuple[Array, float]:
        """g at the sorted distances r, and the error of summing the gaps."""
        return self._sum_of_gaps(math.inf, 0.0, r, tolerance)

    def pair_connectedness(self, r: Array, tolerance: float) -> tuple[Array, float]:
        """P at the sorted distances r, and the error of summing the gaps."""
        if math.isinf(self.decay_rate):
            return np.zeros_like(r), 0.0
        return self._sum_of_gaps(self.d, self.decay_rate, r, tolerance)

    def _factors(self, x: Array, cut: float, rate: float) -> Array:
        """The factors of the memory's matrices in A(x)·exp(rate·x), which is 0 from `cut` on; shape (x, nodes)."""
        logs = self.memory.gaps.log_density(np.clip(x, 0.0, cut), rate)
        return np.where((x >= 0) & (x < cut), np.exp(logs), 0.0)[:, None] * self.memory.axis.cardinal(x)

    def _sum_of_gaps(self, cut: float, rate: float, r: Array, tolerance: float) -> tuple[Array, float]:
        """Sum the chances to reach r by any number of gaps below `cut`, over ρ. The decay at `rate` is taken out."""
        gaps = self.memory.gaps
        interaction = gaps.interaction
        places = [(order, radius) for radius, order in interaction.breaks if order < 2 and radius < cut]
        places += [(0, radius) for radius in (0.0, cut) if radius < math.inf]
        breaks = sorted({radius for _, radius in sorted(places)[:_MOST_BREAKS]})
        mesh = gaps.mesh(upper=cut, growth=rate)
        spread = math.sqrt(mesh.mean((mesh.points - mesh.mean(mesh.points)) ** 2))
        width = _SPREADS * min(spread, interaction.length or math.inf)

        reached = r[r * rate < UNDERFLOW / 2]
        scales = gaps.density * np.exp(rate * reached)[:, None, None]
        kernel = functools.partial(self._factors, cut=cut, rate=rate)
        sums, error = solve_matrix_renewal(
            kernel, breaks, width, reached, scales, tolerance, self.memory.matrices
        )
        values = np.pad(np.maximum(sums[:, 0, 0], 0.0), (0, len(r) - len(reached)))
        # Nearer than any two gaps can reach, the sum has one term.
        single = r < min(2 * mesh.edges[0], cut)
        values[single] = self.nnd(r[single]) / gaps.density
        return values, error
