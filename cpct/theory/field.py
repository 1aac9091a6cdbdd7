"""The exact solution of a 1D nearest-neighbour fluid between walls, in an external field.

The ensemble is grand canonical, with the local activity z(x) and e(r) = exp(−βV(r)). With

    Ξ_L(y) = 1 + ∫₀ʸ e(y−s) z(s) Ξ_L(s) ds       Ξ_R its mirror image       Ξ = 1 + ∫₀ᴸ z Ξ_L
    K(x,y) = e(y−x) + ∫ₓʸ e(y−s) z(s) K(x,s) ds    K_d the same with e cut off at d

it follows that ρ = z·Ξ_L·Ξ_R/Ξ, that g = K·Ξ/(Ξ_R(x)·Ξ_L(y)), that P is the same with K_d, and that
the next particle has the density w(x,y) = e(y−x)·z(y)·Ξ_R(y)/Ξ_R(x). As functions of y − x, the K of
all x have their kinks at the same places, so they are solved together.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cpct.errors import NoSolutionError
from cpct.model.fields import Landscape
from cpct.model.findings import Findings, connection_probability
from cpct.model.potentials import Interaction
from cpct.model.state import snap
from cpct.numerics import Array
from cpct.numerics.kinks import Kinks
from cpct.numerics.mesh import resolve
from cpct.numerics.roots import increasing_root
from cpct.numerics.weighted import Equation, Kernel, Problem, Solution, solve_weighted
from cpct.theory.accuracy import require_tolerance

_LARGEST = 600.0  # ln z, in units of the particles' size, that the floating-point numbers can carry


@dataclass(frozen=True)
class _Box:
    interaction: Interaction
    landscape: Landscape
    d: float
    tolerance: float
    log_activity: float = 0.0

    @property
    def size(self) -> float:
        return self.interaction.length or self.d

    @property
    def peak(self) -> float:
        """The largest ln(z·size)."""
        return self.log_activity + math.log(self.size) - self.landscape.lowest

    def log_z(self, x: Array) -> Array:
        return self.log_activity - self.landscape.energy(x)

    def boltzmann(self, r: Array) -> Array:
        return np.exp(-self.interaction.energy(r))

    def linked(self, r: Array) -> Array:
        return self.boltzmann(r) * (r < self.d)

    def kernels(self) -> tuple[Kernel, Kernel]:
        """e, and e cut off at d."""
        interaction, length = self.interaction, self.landscape.length
        radii = self.size * 1.25 ** np.arange(max(math.ceil(math.log(length / self.size, 1.25)), 0) + 2)
        felt = np.flatnonzero(np.abs(interaction.energy(radii)) > self.tolerance / 1000)
        reach = min(interaction.reach, radii[min(felt.max(initial=0) + 1, len(radii) - 1)])
        reach = interaction.reach if interaction.reach < length else reach
        knots = np.array([interaction.core])
        if reach > interaction.core:
            seeds = np.array([interaction.core, reach, *radii[::4], *(at for at, _ in interaction.breaks)])
            seeds = seeds[(seeds >= interaction.core) & (seeds <= reach)]
            depth = (
                45 + max(self.peak, 0.0) - min(float(interaction.energy(np.append(radii, seeds)).min()), 0.0)
            )
            knots = np.union1d(resolve(lambda r: -interaction.energy(r), seeds, depth).edges, reach)
        return Kernel(self.boltzmann, knots, 1.0), Kernel(
            self.boltzmann, np.append(knots[knots < self.d], self.d), 0.0
        )

    def solve(
        self,
        equations: list[Equation],
        position: Callable[[Array, int], Array],
        ends: Array,
        outputs: Array,
        field_kinks: Array,
    ) -> Solution:
        """Solve along a path; `position(r, n)` is where the first n paths are at the distance r."""
        if self.peak > _LARGEST:
            raise NoSolutionError(
                f"The local activity reaches exp({self.peak:.0f}) per particle size, past the range of floating-point "
                "numbers. Lower the activity, the mean density or the strength of the field."
            )
        length, pieces = self.landscape.length, self.interaction.has_many_pieces
        breaks = [pair for pair in self.interaction.breaks if not (pieces and pair[1])]
        cut_off = any(not equation.kernel.beyond for equation in equations)
        kinks = Kinks.of(breaks + [(self.d, 0)] * cut_off, length).with_stops(field_kinks)
        widest = min(self.landscape.scale, 2 * self.size if self.interaction.length else math.inf, length)
        ceiling = _LARGEST + 50 - math.log(self.size)  # just past a wall, a field may rise further
        return solve_weighted(
            Problem(
                equations,
                lambda r, n: np.minimum(self.log_z(position(r, n)), ceiling),
                ends,
                kinks,
                widest,
                self.tolerance,
                late=max(length - self.d, 0.0) * cut_off * (len(ends) == 1),
            ),
            outputs,
        )

    def from_wall(self, equations: list[Equation], x: Array, mirrored: bool = False) -> Solution:
        length, breaks = self.landscape.length, self.landscape.breaks
        return self.solve(
            equations,
            lambda r, _: (length - r if mirrored else r)[None],
            np.array([length]),
            x,
            length - breaks if mirrored else breaks,
        )


def _log_activity(box: _Box, particles: float) -> float:
    """The ln z at which the box holds this many particles on average."""

    def excess(log_activity: float) -> tuple[float, float]:
        trial = replace(box, log_activity=log_activity)
        if trial.peak > _LARGEST and log_activity < 1e4:
            return 1.0, 0.0
        e, _ = trial.kernels()
        # Each further equation marks one more particle: their totals are Ξ·<N> and Ξ·<N(N+1)>/2.
        equations = [Equation(e, np.ones_like), Equation(e, follows=0), Equation(e, follows=1)]
        total, once, twice = trial.from_wall(equations, np.empty(0)).totals[:, 0]
        log_mean = once - np.logaddexp(0.0, total)
        return log_mean - math.log(particles), 2 * math.exp(twice - once) - 1 - math.exp(log_mean)

    return increasing_root(excess, math.log(particles) - box.landscape.log_volume, max(box.tolerance, 1e-9))


def solve_field(
    interaction: Interaction, landscape: Landscape, d: float, x: Array, tolerance: float
) -> Findings:
    """ρ at the evenly spaced x, and g, nnd, P and p_conn for each pair of them."""
    box = _Box(interaction, landscape, d, tolerance)
    particles = (landscape.density or 0.0) * landscape.length
    box = replace(
        box,
        log_activity=math.log(landscape.activity) if landscape.activity else _log_activity(box, particles),
    )
    e, e_d = box.kernels()
    equations = [
        Equation(e, np.ones_like),  # Ξ_L
        Equation(e, follows=0),  # one particle marked
        Equation(e_d, follows=0),  # one marked in the last cluster
        Equation(e, follows=2),  # two marked in any one cluster, or one twice
        Equation(e_d, lambda r: 1.0 * (r < d)),  # a single cluster, which touches the left wall
    ]
    left = box.from_wall(equations, x)
    right = box.from_wall(equations[:1], x, mirrored=True)
    log_total = float(np.logaddexp(0.0, left.totals[0, 0]))
    log_left, log_right = left.values[0, 0], right.values[0, 0, ::-1]
    found = math.exp(left.totals[1, 0] - log_total)
    error = left.error + right.error + abs(log_total - np.logaddexp(0.0, right.totals[0, 0]))
    if particles and not abs(found / particles - 1) < max(1e-7, 100 * tolerance):
        raise NoSolutionError(
            f"No activity within the range of floating-point numbers gives system.density = {landscape.density:g}. "
            "Lower the density or the strength of the field."
        )

    r = snap(x, (*interaction.jumps, d))
    pairs = box.solve(
        [Equation(e, box.boltzmann), Equation(e_d, box.linked)],
        lambda distance, count: x[:count, None] + distance,
        landscape.length - x,
        r,
        _recurring(landscape.breaks, x),
    )
    require_tolerance(error + pairs.error, tolerance)

    g, connected, gaps, probability = np.zeros((4, len(x), len(x)))
    log_z, energy = box.log_z(x), interaction.energy(r)
    with np.errstate(over="ignore"):
        for i in range(len(x)):
            count = len(x) - i
            both = np.exp(pairs.values[:, i, :count] + (log_total - log_right[i]) - log_left[i:])
            g[i, i:] = g[i:, i] = both[0]
            connected[i, i:] = connected[i:, i] = np.where(r[:count] < d, both[0], both.min(axis=0))
            probability[i, i:] = probability[i:, i] = connection_probability(
                r[:count], d, both[0], connected[i, i:]
            )
            gaps[i, i:] = np.exp(log_z[i:] - energy[:count] + (log_right[i:] - log_right[i]))
        activity = np.exp(box.log_activity)
    density = np.exp(log_z + log_left + log_right - log_total)
    return Findings(
        method="volterra",
        exact=True,
        curves={"x": x, "rho": density, "g": g, "nnd": gaps, "P": connected, "p_conn": probability},
        scalars={
            "density": found / landscape.length,
            "mean_cluster_size": 2 * math.exp(left.totals[3, 0] - left.totals[1, 0]) - 1 if found else 1.0,
            "spanning_probability": min(math.exp(left.late_totals[4, 0] - log_total), 1.0),
            "activity": landscape.activity or activity or math.nan,
            "error_estimate": error + pairs.error,
        },
        jumps=interaction.jumps,
    )


def _recurring(breaks: Array, x: Array) -> Array:
    """The distances from any of the x to the field's breaks, if they are few for each step of the grid."""
    step = x[1]
    offsets = np.unique(np.round(breaks / step % 1, 9) % 1) * step
    return np.empty(0) if len(offsets) > 6 else (x[:, None] + offsets).ravel()
