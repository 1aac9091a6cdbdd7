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
from typing import NamedTuple

import numpy as np

from cpct.errors import NoSolutionError
from cpct.model.fields import Landscape
from cpct.model.findings import Findings, connection_probability
from cpct.model.grid import snap
from cpct.model.potentials import Interaction
from cpct.numerics import Array
from cpct.numerics.kinks import Kinks
from cpct.numerics.mesh import DEPTH, resolve
from cpct.numerics.roots import increasing_root
from cpct.numerics.weighted import Equation, Kernel, Solution, System, solve_weighted
from cpct.theory.accuracy import require_tolerance

_LARGEST = 600.0  # the largest ln(z·size) that the floating-point numbers can carry, with the particles' size
_PAST_A_WALL = 50.0  # how much further ln z may rise just outside the box, where a panel can reach
_PROBE_RATIO = 1.25  # between the radii at which the potential's tail is probed; every fourth starts a panel
_FELT = 1e-3  # a tail of βV that is weaker than this share of the tolerance is dropped
_NEWTON_STEP = 1e-9  # Newton's method for ln z ends with a step below this, or below the tolerance
# The field's breaks are followed if they fall on at most this many places within a grid step.
_MOST_OFFSETS = 6


@dataclass(frozen=True)
class _Box:
    """A 1D fluid between two walls in an external field, at one activity, with the solver for its equations."""

    interaction: Interaction
    landscape: Landscape
    d: float
    tolerance: float
    log_activity: float = 0.0

    @property
    def size(self) -> float:
        """The length scale of the fluid: the size of a particle or, for the ideal gas, the link range d."""
        return self.interaction.length or self.d

    @property
    def peak(self) -> float:
        """The logarithm of the highest local activity in the box, in units of 1/(the particles' size)."""
        return self.log_activity + math.log(self.size) - self.landscape.lowest

    def log_z(self, x: Array) -> Array:
        """The logarithm of the local activity z·exp(−βφ(x)) at the positions x."""
        return self.log_activity - self.landscape.energy(x)

    def boltzmann(self, r: Array) -> Array:
        """The Boltzmann factor e(r) = exp(−βV(r)) of two neighbours at the distance r."""
        return np.exp(-self.interaction.energy(r))

    def linked(self, r: Array) -> Array:
        """The Boltzmann factor of two neighbours where they are linked, below the range d, and 0 beyond."""
        return np.where(r < self.d, self.boltzmann(r), 0.0)

    def kernels(self) -> tuple[Kernel, Kernel]:
        """Build the two kernels of the fluid's Volterra equations: one for all neighbours, and one for linked ones.

        The first is the Boltzmann factor e(r) = exp(−βV(r)). The second is e(r) cut off at the link range d.
        """
        knots = self._knots()
        linked_knots = np.append(knots[knots < self.d], self.d)
        return Kernel(self.boltzmann, knots, 1.0), Kernel(self.boltzmann, linked_knots, 0.0)

    def _knots(self) -> Array:
        """The edges of a mesh that resolves the Boltzmann factor, from the hard diameter to where it becomes 1."""
        interaction = self.interaction
        length = self.landscape.length
        steps = max(math.ceil(math.log(length / self.size, _PROBE_RATIO)), 0)
        radii = self.size * _PROBE_RATIO ** np.arange(steps + 2)
        reach = interaction.reach
        if reach >= length:
            felt = np.flatnonzero(np.abs(interaction.energy(radii)) > _FELT * self.tolerance)
            reach = min(reach, radii[min(felt.max(initial=0) + 1, len(radii) - 1)])
        if reach <= interaction.hard_diameter:
            return np.array([interaction.hard_diameter])
        seeds = np.array(
            [interaction.hard_diameter, reach, *radii[::4], *(at for at, _ in interaction.breaks)]
        )
        seeds = seeds[(seeds >= interaction.hard_diameter) & (seeds <= reach)]
        # A high activity presses particles up the repulsion, and a deep well raises the peak of e.
        well = min(float(interaction.energy(np.append(radii, seeds)).min()), 0.0)
        depth = DEPTH + max(self.peak, 0.0) - well
        return np.union1d(resolve(lambda r: -interaction.energy(r), seeds, depth).edges, reach)

    def solve(
        self,
        equations: list[Equation],
        position: Callable[[Array, int], Array],
        ends: Array,
        outputs: Array,
        field_kinks: Array,
    ) -> Solution:
        """Solve Volterra equations u = f + k∗(z·u) along straight paths through the 1D box; z is the local activity.

        Raises `NoSolutionError` if the local activity is too high for floating-point numbers.

        Args:
            equations: the equations, which are solved together.
            position: `position(r, n)` gives where the first n paths are after the distances r, with the shape (n, r).
            ends: the length of each path, in descending order.
            outputs: the sorted distances along a path at which the solutions are wanted.
            field_kinks: the distances along a path at which the field has a kink or a step.
        """
        if self.peak > _LARGEST:
            raise NoSolutionError(
                f"The local activity reaches exp({self.peak:.0f}) per particle size, past the range of floating-point "
                "numbers. Lower the activity, the mean density or the strength of the field."
            )
        length = self.landscape.length
        breaks = list(self.interaction.breaks)
        if self.interaction.has_many_pieces:
            breaks = [(radius, 0) for radius in self.interaction.jumps]
        cut_off = any(equation.kernel.beyond == 0 for equation in equations)
        if cut_off:
            breaks.append((self.d, 0))
        ceiling = _LARGEST + _PAST_A_WALL - math.log(self.size)
        system = System(
            equations,
            log_weight=lambda r, count: np.minimum(self.log_z(position(r, count)), ceiling),
            ends=ends,
            kinks=Kinks.of(breaks, length).with_stops(field_kinks),
            widest=min(self.landscape.scale, 2 * (self.interaction.length or math.inf), length),
            tolerance=self.tolerance,
            # On the one path from a wall, what lies within d of the other wall is also summed by itself.
            late=max(length - self.d, 0.0) if cut_off and len(ends) == 1 else 0.0,
        )
        return solve_weighted(system, outputs)

    def from_left(self, equations: list[Equation], x: Array) -> Solution:
        """Solve Volterra equations weighted by the local activity, from the left wall of the 1D box to the right.

        The solutions are given at the positions x.
        """
        ends = np.array([self.landscape.length])
        return self.solve(equations, lambda r, _: r[None], ends, x, self.landscape.breaks)

    def from_right(self, equations: list[Equation], x: Array) -> Solution:
        """Solve Volterra equations weighted by the local activity, from the right wall of the 1D box to the left.

        The solutions are given at the distances x from the right wall.
        """
        length = self.landscape.length
        kinks = length - self.landscape.breaks
        return self.solve(equations, lambda r, _: length - r[None], np.array([length]), x, kinks)


def _log_activity(box: _Box, particles: float) -> float:
    """The logarithm of the activity at which the box holds this many particles on average; nan if none is found."""

    def excess(log_activity: float) -> tuple[float, float]:
        """Return ln(mean number of particles / wanted number) at this ln z, and its derivative with respect to ln z.

        Its zero is the wanted activity z.
        """
        trial = replace(box, log_activity=log_activity)
        if trial.peak > _LARGEST and log_activity < 1e4:  # too high to solve: turn back
            return 1.0, 0.0
        e, _ = trial.kernels()
        # Each further equation marks one more particle: their totals are Ξ·<N> and Ξ·<N(N+1)>/2.
        equations = [Equation(e, np.ones_like), Equation(e, follows=0), Equation(e, follows=1)]
        total, once, twice = trial.from_left(equations, np.empty(0)).totals[:, 0]
        log_mean = once - np.logaddexp(0.0, total)
        return log_mean - math.log(particles), 2 * math.exp(twice - once) - 1 - math.exp(log_mean)

    of_ideal_gas = math.log(particles) - box.landscape.log_volume
    return increasing_root(excess, of_ideal_gas, max(box.tolerance, _NEWTON_STEP))


def solve_field(
    interaction: Interaction, landscape: Landscape, d: float, x: Array, tolerance: float
) -> Findings:
    """Solve a 1D fluid with nearest-neighbour forces between walls in an external field, exactly.

    Gives the density ρ at the evenly spaced x, the matrices g, nnd, P and p_conn for each pair of those x, and the
    cluster statistics. Raises `NoSolutionError` if no activity gives the density, or the tolerance is missed.
    """
    box = _Box(interaction, landscape, d, tolerance)
    if landscape.activity:
        box = replace(box, log_activity=math.log(landscape.activity))
    else:
        box = replace(box, log_activity=_log_activity(box, landscape.particles))
    walls = _between_walls(box, x)
    if landscape.density and not abs(walls.particles / landscape.particles - 1) < max(1e-7, 100 * tolerance):
        raise NoSolutionError(
            f"No activity within the range of floating-point numbers gives system.density = {landscape.density:g}. "
            "Lower the density or the strength of the field.",
            key="system.density",
        )
    matrices, pair_error = _between_particles(box, walls, x)
    require_tolerance(walls.error + pair_error, tolerance)
    with np.errstate(over="ignore"):
        activity = landscape.activity or np.exp(box.log_activity) or math.nan
    density = np.exp(box.log_z(x) + walls.log_left + walls.log_right - walls.log_total)
    return Findings(
        method="volterra",
        exact=True,
        curves={"x": x, "rho": density, **matrices},
        scalars={
            "density": walls.particles / landscape.length,
            "mean_cluster_size": walls.mean_cluster_size,
            "spanning_probability": walls.spanning_probability,
            "activity": activity,
            "error_estimate": walls.error + pair_error,
        },
        jumps=interaction.jumps,
    )


class _Walls(NamedTuple):
    """The partition functions and cluster statistics of a 1D fluid between two walls, with their numerical error."""

    log_left: Array  # ln Ξ_L(x)
    log_right: Array  # ln Ξ_R(x)
    log_total: float  # ln Ξ
    particles: float  # the mean number in the box
    mean_cluster_size: float
    spanning_probability: float
    error: float


def _between_walls(box: _Box, x: Array) -> _Walls:
    """Calculate the partition functions and the cluster statistics of a 1D fluid between two walls.

    The partition functions Ξ_L and Ξ_R are those of the fluid to the left and to the right of a particle at each x.
    """
    e, e_d = box.kernels()
    equations = [
        Equation(e, np.ones_like),  # Ξ_L
        Equation(e, follows=0),  # one particle marked
        Equation(e_d, follows=0),  # one marked in the last cluster
        Equation(e, follows=2),  # two marked in any one cluster, or one twice
        Equation(e_d, lambda r: np.where(r < box.d, 1.0, 0.0)),  # a single cluster that touches the left wall
    ]
    left, right = box.from_left(equations, x), box.from_right(equations[:1], x)
    log_occupied, log_marked, _, log_marked_twice, _ = left.totals[:, 0]
    log_total = float(np.logaddexp(0.0, log_occupied))
    particles = math.exp(log_marked - log_total)
    return _Walls(
        log_left=left.values[0, 0],
        log_right=right.values[0, 0, ::-1],
        log_total=log_total,
        particles=particles,
        mean_cluster_size=2 * math.exp(log_marked_twice - log_marked) - 1 if particles else 1.0,
        spanning_probability=min(math.exp(left.late_totals[4, 0] - log_total), 1.0),
        # Ξ comes out of the solutions from both walls, and their difference is a check.
        error=left.error + right.error + abs(log_total - np.logaddexp(0.0, right.totals[0, 0])),
    )


def _between_particles(box: _Box, walls: _Walls, x: Array) -> tuple[dict[str, Array], float]:
    """Calculate the pair functions of a 1D fluid in a field, as matrices over each pair of the positions x.

    They are g, the nearest-neighbour distribution nnd, the pair connectedness P, and p_conn = P/g. Also returns the
    numerical error of K and K_d, from which they follow: the partition functions of the fluid between two particles,
    without and with the condition that all neighbours are linked.
    """
    e, e_d = box.kernels()
    r = snap(x, (*box.interaction.jumps, box.d))  # the distances y − x lie on the same grid
    pairs = box.solve(
        [Equation(e, box.boltzmann), Equation(e_d, box.linked)],
        lambda distance, count: x[:count, None] + distance,
        box.landscape.length - x,
        r,
        _distances_to_breaks(box.landscape.breaks, x),
    )
    matrices = {name: np.zeros((len(x), len(x))) for name in ("g", "nnd", "P", "p_conn")}
    log_z = box.log_z(x)
    energy = box.interaction.energy(r)
    log_right = walls.log_right
    with np.errstate(over="ignore"):
        for i in range(len(x)):
            ahead = len(x) - i
            g, connected = np.exp(
                pairs.values[:, i, :ahead] + (walls.log_total - log_right[i]) - walls.log_left[i:]
            )
            connected = np.where(r[:ahead] < box.d, g, np.minimum(connected, g))
            probability = connection_probability(r[:ahead], box.d, g, connected)
            for name, values in (("g", g), ("P", connected), ("p_conn", probability)):
                matrices[name][i, i:] = matrices[name][i:, i] = values
            matrices["nnd"][i, i:] = np.exp(log_z[i:] - energy[:ahead] + (log_right[i:] - log_right[i]))
    return matrices, pairs.error


def _distances_to_breaks(breaks: Array, x: Array) -> Array:
    """List the distances from any point of the even grid x to the kinks and steps of the external field on its right.

    The distances recur with each step of the grid, and the list holds all recurrences. It is empty if more than
    `_MOST_OFFSETS` of them fall within one step.
    """
    step = x[1]
    offsets = np.unique(np.round(breaks / step % 1, 9) % 1) * step
    return np.empty(0) if len(offsets) > _MOST_OFFSETS else (x[:, None] + offsets).ravel()
