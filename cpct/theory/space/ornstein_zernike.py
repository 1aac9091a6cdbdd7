"""g(r) of a 2D or 3D fluid from its potential, by the Ornstein-Zernike equation (an approximation).

With γ = h − c and a hat for the Fourier transform,

    γ̂ = ρĉ²/(1 − ρĉ)        g = exp(−βV)·y(γ)

where the closure gives y. The solution is followed from the empty fluid: first the density rises with
the repulsion alone, and then the attraction is turned on. That way a liquid is reached without
crossing the spinodal, and the solution stays on its physical branch. The place on this path is the "stage":
it runs from 0 to 1 as the density rises, and on to 2 with the attraction.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpct.errors import InputError, NoSolutionError, Remark
from cpct.model.curve import ComputedCurve
from cpct.model.potentials import Interaction
from cpct.model.state import CLOSE_PACKING, NEAR_CRITICAL, State
from cpct.model.wells import NARROW, well_of
from cpct.numerics import Array
from cpct.numerics.chebyshev import Piecewise, basis
from cpct.numerics.fixed_point import fixed_point
from cpct.numerics.radial import RadialGrid
from cpct.numerics.refining import refined_edges
from cpct.theory.accuracy import mixed_error
from cpct.theory.space.overlaps import Neighborhood


def _verlet_bridge(gamma: Array) -> Array:
    """Verlet's bridge function of the indirect correlation γ = h − c."""
    return -(gamma**2) / (2 + 1.6 * np.maximum(gamma, 0.0))


CLOSURES = ("hnc", "percus-yevick", "verlet", "blended")
# The blended closure has Verlet's bridge function with two changes, each with one constant that was
# chosen against simulation. It fades as the repulsion gets soft, where HNC is the better closure. And as
# the fluid gets incompressible it is that of the repulsion alone, as in Lado's reference HNC.
_FADING = 3.3  # the bridge function is multiplied by exp(−_FADING·softness)
# Below this compressibility without attraction, the repulsion's bridge function mixes in.
_COMPRESSIBLE = 1 / 3
# It does so in full only if the well has at least this width, and not at all if it is narrow. A narrow well is no small
# change of the structure: with the repulsion's bridge function, sticky spheres would lack up to 13% of their bonds.
_WIDE = 0.25
# A closure's relative error in the links per particle, divided by `Structure.crowding`, by dimension. Two thirds of
# the fluids in scripts/branching lie within it.
_LINKS_ERROR = {
    "hnc": {2: 0.0039, 3: 0.0131},
    "percus-yevick": {2: 0.0069, 3: 0.0132},
    "verlet": {2: 0.0041, 3: 0.0093},
    "blended": {2: 0.0017, 3: 0.0036},
}
# Every closure misses some of the compact clusters of sticky particles, in which triangles of bonds share an edge. That
# adds this relative error, times the bonds per particle and the square of the share of triangles. Of 33 simulated
# square wells of 0.1% to 20%, 26 lie within it, and all within 1.6 times it.
_STICKY_ERROR = {2: 1.2, 3: 0.25}
_MANY_CLUSTERS = 0.03  # in 2D, a larger error of that kind draws this warning
_STICKY_DISCS = Remark(
    "sticky-discs",
    "Sticky discs gather into small crystals, which the theory misses. It gives up to 13% too few links, and the "
    "estimate of a critical loading has come out up to 30% too high. Use `cpct simulate`, or threshold.method = "
    "'simulation'.",
)


class _Reference(NamedTuple):
    """The Ornstein-Zernike solution for the reference fluid: the same density and repulsion, but no attraction."""

    gamma: Array
    compressibility: float


class _Level(NamedTuple):
    """The resolution of one calculation: its logarithmic grid, and the tolerance of its iteration."""

    steps_per_e: int  # the grid's steps for each factor e in r
    extent: float  # of the grid, in units of the longest length
    tolerance: float


_PATH = _Level(128, 300.0, 1e-6)  # for following the solution from the empty fluid
# Each pair has a level for a check, and one for the result. Jumps of the potential leave kinks in γ, at which the
# error falls only as the step squared.
_SMOOTH = _Level(256, 300.0, 1e-9), _Level(512, 1000.0, 1e-9)
_WITH_JUMPS = _Level(1024, 300.0, 1e-9), _Level(2048, 1000.0, 1e-9)
# A narrow well leaves a step in g at twice its radius, which is only as wide as two wells. For that the grid is halved
# until g meets the tolerance, or it has this many steps for each factor e.
_FINEST = 32_768
_FIRST_R = {2: 1e-4, 3: 1e-3}  # in units of the shortest length; what lies within adds under 1e-8
# The steps in the stage, which grows by 1 for the whole density and by 1 for the whole attraction.
_FIRST_STEP = 0.25
_LONGEST_STEP = 0.5
_SHORTEST_STEP = 5e-4  # times the stage: if a shorter step would be needed, the solution ends there
_STEPS_ON_THE_PATH = 80  # the most iterations at one stage; a failure only halves the step
_STEPS_TO_REFINE = 400  # the most iterations on a finer grid, where a failure ends the run
_LARGEST_CHANGE = 0.7  # the most by which one step may change the log of the structure factor's peak
_LARGEST_EXPONENT = 600.0  # exponents are capped here, short of overflow
# The integral of the potential's tail may diverge if more than this share lies in the grid's last factor of 3 in r.
_ENDLESS = 1e-3
_BINS_PER_CUT = 4  # of a narrow well, which may lie between two points of the grid
_NEGATIVE = -1e-3  # a g below this is unphysical, and no numerical error
_NEGLIGIBLE = 1e-12  # a shallower well, in kT, is no attraction
_PIECES_PER_LENGTH = 100  # the polynomial pieces of the resulting g across the particles' size, at small r
_NODES = 5  # on each of those pieces
_PIECE_TOLERANCE = 1e-5  # with a narrow well, the pieces are halved until they follow g so closely
_FREEZING_PEAK = {2: 5.0, 3: 2.85}  # of the structure factor (Broughton, Gilmer and Weeks; Hansen and Verlet)
# The main peak is looked for above this wavenumber, in the inverse mean spacing. In a dense fluid it lies near 7.
_SHORT_WAVES = 5.0


@dataclass(frozen=True)
class Structure:
    """A fluid's g(r) from the Ornstein-Zernike equation, with measures of its structure, its errors and warnings."""

    g: ComputedCurve
    compressibility: float  # the structure factor at k = 0
    compressibility_error: float  # numerical
    peak: float  # the highest value of the structure factor, beyond the long waves
    softness: float  # the spread of the distances at which two particles meet their repulsion, over its mean
    crowding: float  # the square of the log of the compressibility that the repulsion alone gives
    links_error: float  # the closure's relative error in the links per particle
    warnings: tuple[Remark, ...]


class _Equation:
    """The Ornstein-Zernike equation of one fluid with one closure, discretised on one radial grid."""

    def __init__(self, interaction: Interaction, state: State, closure: str, level: _Level) -> None:
        self.interaction = interaction
        self.density = state.density
        self.closure = closure
        self.level = level
        size = interaction.length or state.spacing
        longest = max(
            size, interaction.reach / 10 if interaction.reach < math.inf else min(state.spacing, 30 * size)
        )
        first = _FIRST_R[state.dimension] * min(size, state.spacing)
        self.grid = RadialGrid(state.dimension, first, level.extent * longest, level.steps_per_e)
        self.weights = np.minimum(self.grid.r / size, 10.0)
        self.reference: _Reference | None = None  # set once the fluid without attraction is solved
        well = well_of(interaction)
        self.narrow_well = well if well and well.is_narrow else None
        self.bond_range = well.outer if well else 0.0
        self.narrowness = float(np.interp(well.width, [NARROW, _WIDE], [1.0, 0.0])) if well else 0.0
        # The edges at which integrals over the potential are cut.
        self.breaks = [radius for radius, _ in interaction.breaks]
        if self.narrow_well:
            self.breaks += self.narrow_well.edges[::_BINS_PER_CUT].tolist()
        # The attraction is the potential beyond its minimum, and that minimum inside (Weeks, Chandler, Andersen).
        probes = np.union1d(np.geomspace(size / 20, 10 * longest, 6000), self.breaks)
        energies = interaction.energy(probes)
        self.well = float(probes[np.argmin(energies)])
        self.depth = max(-float(energies.min()), 0.0)
        # The spread of the distances at which two particles meet their repulsion, over its mean.
        wall = np.maximum(np.diff(np.exp(self._exponent(probes, 0.0)), prepend=0.0), 0.0) + 1e-300
        self.softness = math.sqrt(np.cov(probes, aweights=wall, ddof=0)) / np.average(probes, weights=wall)

    def attraction(self, r: Array) -> Array:
        """The attractive part of the potential at r, as a positive energy in kT (Weeks, Chandler and Andersen)."""
        return np.where(r < self.well, self.depth, np.maximum(-self.interaction.energy(r), 0.0))

    def _exponent(self, r: Array, coupling: float) -> Array:
        """−βV at r, with the repulsion in full and the share `coupling` of the attraction; capped against overflow."""
        return np.minimum(
            -self.interaction.energy(r) - (1 - coupling) * self.attraction(r), _LARGEST_EXPONENT
        )

    def _y_minus_1(self, gamma: Array, reference: _Reference | None) -> Array:
        """The closure: y − 1 as a function of γ = h − c, where y = g·exp(βV) is the cavity function.

        Only the blended closure uses `reference`, the solution without attraction, whose γ must lie at the same
        points.
        """
        gamma = np.minimum(gamma, _LARGEST_EXPONENT)
        if self.closure == "percus-yevick":
            return gamma
        bridge = 0.0 if self.closure == "hnc" else _verlet_bridge(gamma)
        if self.closure == "blended":
            if reference:
                share = min(reference.compressibility / _COMPRESSIBLE, 1.0)
                share += self.narrowness * (1 - share)
                bridge = share * bridge + (1 - share) * _verlet_bridge(reference.gamma)
            bridge = bridge * math.exp(-_FADING * self.softness)
        return np.expm1(gamma + bridge)

    def direct(self, coupling: float) -> Callable[[Array], Array]:
        """The function that gives the direct correlation c from γ = h − c on the grid, by the closure.

        `coupling` is the share of the attraction that is turned on.
        """
        boltzmann = self.grid.weighted(lambda r: np.exp(self._exponent(r, coupling)), self.breaks)
        mayer = self.grid.weighted(lambda r: np.expm1(self._exponent(r, coupling)), self.breaks)
        reference = self.reference if coupling else None
        return lambda gamma: mayer + boltzmann * self._y_minus_1(gamma, reference) - gamma

    def solve(self, stage: float, start: Array, most_steps: int) -> tuple[Array, Array] | None:
        """Iterate the Ornstein-Zernike equation from γ = `start`, and return γ and the structure factor.

        `stage` runs from 0 to 1 as the density rises, and on to 2 as the attraction is turned on. Returns None unless
        the iteration converges within `most_steps` and the structure factor stays positive.
        """
        density = self.density * min(stage, 1.0)
        direct = self.direct(max(stage - 1, 0.0))

        def image(gamma: Array) -> Array | None:
            """One iteration: the γ that the equation gives for this γ; None if the structure factor is not positive."""
            c = self.grid.transform(direct(gamma))
            return self.grid.back(density * c**2 / (1 - density * c)) if (density * c < 1).all() else None

        with np.errstate(over="ignore", invalid="ignore"):
            gamma = fixed_point(
                image, start, self.weights / (1 + np.abs(start)), self.level.tolerance, most_steps
            )
        return None if gamma is None else (gamma, 1 / (1 - density * self.grid.transform(direct(gamma))))

    def g(self, gamma: Array, end: float) -> Piecewise:
        """The pair distribution g(r) on [0, end] as a piecewise polynomial, from the solved γ on the grid."""
        length = min(self.interaction.length or end, end) / _PIECES_PER_LENGTH
        # The pieces widen slowly, as the grid's own steps do.
        edges = 400 * length * np.expm1(np.arange(400 * math.log1p(end / (400 * length))) / 400)
        corners = [*self.breaks, *(2 * radius for radius in self.interaction.jumps)]
        edges = np.union1d(edges, [end, *(radius for radius in corners if radius < end)])

        def at(r: Array) -> Array:
            reference = self.reference and self.reference._replace(
                gamma=self.grid.at(self.reference.gamma, r)
            )
            return np.exp(self._exponent(r, 1.0)) * (1 + self._y_minus_1(self.grid.at(gamma, r), reference))

        if self.narrow_well:
            edges = refined_edges(
                at, edges, lambda errors, g, _: errors <= _PIECE_TOLERANCE * np.maximum(g, 1.0)
            )
        return Piecewise(edges, at(basis(_NODES).on(edges[:-1], edges[1:])))


def solve_structure(
    interaction: Interaction,
    state: State,
    closure: str,
    end: float,
    is_rough: bool = False,
    tolerance: float = math.inf,
) -> Structure:
    """Solve the Ornstein-Zernike equation of a 2D or 3D fluid for its g(r) up to the distance `end`.

    With `is_rough`, the solution stays on the first, coarse grid and has no estimate of its numerical error. With a
    narrow well, the grid is refined until g meets the `tolerance` at every distance, if it can. Raises `InputError` for
    a density past close packing or a potential that falls too slowly, and `NoSolutionError` if the closure has no
    physical solution.
    """
    on_level = functools.partial(_Equation, interaction, state, closure)
    equation = on_level(_PATH)
    _check_solvable(equation, state)
    gamma = _follow(equation)
    is_narrow = bool(equation.narrow_well)
    solutions: list[tuple[Piecewise, float]] = []
    repulsive_compressibility = equation.reference.compressibility if equation.reference else None
    levels = [_PATH] if is_rough else list(_WITH_JUMPS if interaction.jumps or is_narrow else _SMOOTH)
    while levels:
        level = levels.pop(0)
        finer = on_level(level)
        if closure == "blended" and equation.reference:
            repulsive, structure_factor = _refined(equation, finer, 1.0, equation.reference.gamma)
            finer.reference = _Reference(repulsive, structure_factor[0])
        gamma, structure_factor = _refined(equation, finer, 2.0, gamma)
        equation = finer
        solutions = [*solutions[-1:], (finer.g(gamma, end), float(structure_factor[0]))]
        may_refine = is_narrow and not levels and level.steps_per_e < _FINEST
        if may_refine and _difference(solutions[0][0], solutions[-1][0]) > tolerance:
            levels.append(level._replace(steps_per_e=2 * level.steps_per_e))
    rougher, rough_compressibility = solutions[0]
    g, compressibility = solutions[-1]
    if g.values.min() < _NEGATIVE:
        raise NoSolutionError(
            f"The closure '{closure}' gives a g that is negative, down to {g.values.min():.2g}, so it has no physical "
            "solution here. Choose another solver.structure, or use `cpct simulate`.",
            key="solver.structure",
        )
    curve = ComputedCurve.of(g, rougher, dimension=state.dimension, jumps=interaction.jumps)
    crowding = math.log(repulsive_compressibility or compressibility) ** 2
    error = abs(compressibility - rough_compressibility)
    warnings = _warnings(structure_factor, state.dimension)
    peak = float(structure_factor[equation.grid.k > _SHORT_WAVES / state.spacing].max())
    links_error = _LINKS_ERROR[closure][state.dimension] * crowding
    if equation.narrowness:
        bonds = Neighborhood(g, state.density, state.dimension).overlaps(equation.bond_range)
        of_clusters = equation.narrowness * _STICKY_ERROR[state.dimension] * bonds.links * bonds.triangles**2
        links_error = math.hypot(links_error, of_clusters)
        if state.dimension == 2 and of_clusters > _MANY_CLUSTERS:
            warnings += (_STICKY_DISCS,)
    return Structure(curve, compressibility, error, peak, equation.softness, crowding, links_error, warnings)


def _difference(rough: Piecewise, fine: Piecewise) -> float:
    """The largest difference between two calculations of g: absolute below 1, and relative above."""
    values = fine(fine.edges)
    return mixed_error(np.abs(rough(fine.edges) - values), values)


def _refined(coarser: _Equation, finer: _Equation, stage: float, gamma: Array) -> tuple[Array, Array]:
    """Solve the Ornstein-Zernike equation on a finer grid, starting from a coarser grid's γ = h − c.

    Returns γ and the structure factor. Raises `NoSolutionError` if the iteration does not converge.
    """
    solution = finer.solve(stage, coarser.grid.at(gamma, finer.grid.r), _STEPS_TO_REFINE)
    if solution is None:
        raise _not_converged(finer.closure, "on its finest grid")
    return solution


def _check_solvable(equation: _Equation, state: State) -> None:
    """Raise `InputError` if the density is at or past close packing, or the potential's tail is not integrable."""
    interaction = equation.interaction
    grid = equation.grid
    if state.density * interaction.hard_diameter**state.dimension >= CLOSE_PACKING[state.dimension]:
        raise InputError(
            f"system.density = {state.density:g} is at or above close packing. Lower the density.",
            key="system.density",
            related_keys=["potential.sigma"],
        )
    tail = np.abs(np.expm1(-np.maximum(interaction.energy(grid.r), -1.0))) * grid.volumes
    last, before = (
        tail[(grid.r > grid.r[-1] / 3**n) & (grid.r <= grid.r[-1] / 3 ** (n - 1))].sum() for n in (1, 2)
    )
    if last > _ENDLESS * tail.sum() and last > before / 2:
        raise InputError(
            f"The potential falls too slowly for a fluid in {state.dimension}D: its integral over space does not "
            "converge, or hardly. Set potential.cutoff.",
            key="potential.cutoff",
        )


def _follow(equation: _Equation) -> Array:
    """Solve the Ornstein-Zernike equation by continuation from zero density, and return γ = h − c.

    First the density is raised step by step with the repulsion alone, and then the attraction is turned on. A step that
    fails is halved, and `NoSolutionError` is raised if the steps get too short. If there is an attraction, the solution
    without it is left in `equation.reference`.
    """
    stage = 0.0
    step = _FIRST_STEP
    gamma = np.zeros_like(equation.grid.r)
    structure_factor = np.ones(1)
    for end in (1.0, 2.0) if equation.depth > _NEGLIGIBLE else (1.0,):
        slope = np.zeros_like(gamma)
        peak_at_first = float(structure_factor.max())
        equation.reference = _Reference(gamma, structure_factor[0]) if stage else None
        while stage < end:
            target = min(stage + step, end)
            solution = equation.solve(target, gamma + (target - stage) * slope, _STEPS_ON_THE_PATH)
            if solution and _continues_branch(equation, target, solution, structure_factor):
                slope = (solution[0] - gamma) / (target - stage)
                stage = target
                step = min(1.5 * step, _LONGEST_STEP)
                gamma, structure_factor = solution
            elif (step := (target - stage) / 2) < _SHORTEST_STEP * max(stage, _SHORTEST_STEP):
                raise _stalled(equation, stage, structure_factor, peak_at_first)
    return gamma


def _continues_branch(
    equation: _Equation, stage: float, solution: tuple[Array, Array], previous: Array
) -> bool:
    """Whether a new solution lies on the same physical branch as the one whose structure factor is `previous`.

    Near the spinodal there is a second branch, on which the fluid would get less compressible as its attraction
    grows.
    """
    gamma, structure_factor = solution
    if abs(math.log(structure_factor.max() / previous.max())) > _LARGEST_CHANGE:
        return False
    if stage <= 1 or structure_factor[0] < 2:
        return True
    before = equation.solve(stage - _SHORTEST_STEP, gamma, _STEPS_ON_THE_PATH)
    return before is not None and before[1][0] < structure_factor[0]


def _stalled(
    equation: _Equation, stage: float, structure_factor: Array, peak_at_first: float
) -> NoSolutionError:
    """Build the exception for an Ornstein-Zernike solution that cannot be continued to the full density and attraction.

    It says that the state lies inside the spinodal, or else that the iteration did not converge. `stage` is how far the
    solution got: from 0 to 1 as the density rises, and on to 2 as the attraction is turned on. `structure_factor` is
    that of the last solution, and `peak_at_first` its peak before the attraction was turned on.
    """
    if stage > 1 and (
        structure_factor[0] > 1 or structure_factor[0] == structure_factor.max() > peak_at_first
    ):
        return NoSolutionError(
            f"This state lies inside the spinodal of the closure '{equation.closure}', where the fluid separates into "
            f"gas and liquid: the solution ends at {stage - 1:.1%} of the attraction, with a compressibility of "
            f"{structure_factor[0]:.3g}. Raise the temperature or change the density, or use `cpct simulate`."
        )
    where = f"{stage:.1%} of the density" if stage < 1 else f"{stage - 1:.1%} of the attraction"
    return _not_converged(
        equation.closure, f"beyond {where}, where the structure factor peaks at {structure_factor.max():.3g}"
    )


def _not_converged(closure: str, where: str) -> NoSolutionError:
    """Build the exception for an Ornstein-Zernike iteration that did not converge.

    In its message, `where` follows the words "did not converge".
    """
    return NoSolutionError(
        f"The Ornstein-Zernike equation with the closure '{closure}' did not converge {where}. The fluid may freeze or "
        "separate there. Choose another solver.structure, or use `cpct simulate`.",
        key="solver.structure",
    )


def _warnings(structure_factor: Array, dimension: int) -> tuple[Remark, ...]:
    """A warning if the structure factor shows that the fluid is near its critical point or has probably frozen."""
    if structure_factor[0] > NEAR_CRITICAL:
        return (
            Remark(
                "near-critical-point",
                f"The compressibility is {structure_factor[0]:.3g}: the fluid is near its critical point or about "
                "to condense, where every closure is poor.",
            ),
        )
    if structure_factor.max() > max(_FREEZING_PEAK[dimension], 1.1 * structure_factor[0]):
        return (
            Remark(
                "probably-frozen",
                f"The structure factor peaks at {structure_factor.max():.3g}, so the real fluid has probably "
                "frozen or ordered.",
            ),
        )
    return ()
