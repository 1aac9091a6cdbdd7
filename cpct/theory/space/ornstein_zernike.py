"""g(r) of a 2D or 3D fluid from its potential, by the Ornstein-Zernike equation (an approximation).

With γ = h − c and a hat for the Fourier transform,

    γ̂ = ρĉ²/(1 − ρĉ)        g = exp(−βV)·y(γ)

where the closure gives y. The solution is followed from the empty fluid: first the density rises with
the repulsion alone, and then the attraction is turned on. That way a liquid is reached without
crossing the spinodal, and the solution stays on its physical branch.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpct.errors import InputError, NoSolutionError
from cpct.model.curve import ComputedCurve
from cpct.model.potentials import Interaction
from cpct.model.state import CLOSE_PACKING, NEAR_CRITICAL, State
from cpct.numerics import Array
from cpct.numerics.chebyshev import Piecewise, basis
from cpct.numerics.fixed_point import fixed_point
from cpct.numerics.radial import RadialGrid


def _verlet_bridge(gamma: Array) -> Array:
    return -(gamma**2) / (2 + 1.6 * np.maximum(gamma, 0.0))


CLOSURES = ("hnc", "percus-yevick", "verlet", "blended")
# The blended closure has Verlet's bridge function with two changes, each with one constant that was
# chosen against simulation. It fades as the core gets soft, where HNC is the better closure. And as
# the fluid gets incompressible it is that of the repulsion alone, as in Lado's reference HNC.
_FADING, _COMPRESSIBLE = 3.3, 1 / 3
# A closure's relative error in the links per particle over the crowding, by dimension. Two thirds of
# the fluids in scripts/branching lie within it.
_LINKS_ERROR = {
    "hnc": {2: 0.0039, 3: 0.0131},
    "percus-yevick": {2: 0.0069, 3: 0.0132},
    "verlet": {2: 0.0041, 3: 0.0093},
    "blended": {2: 0.0017, 3: 0.0036},
}


class _Reference(NamedTuple):
    """The same fluid without its attraction."""

    gamma: Array
    compressibility: float


class _Level(NamedTuple):
    steps_per_e: int
    extent: float  # of the grid, in units of the longest length
    tolerance: float


_PATH = _Level(128, 300.0, 1e-6)
# For a check, and for the result. Jumps leave kinks in γ, at which the error falls only as the step squared.
_SMOOTH = _Level(256, 300.0, 1e-9), _Level(512, 1000.0, 1e-9)
_WITH_JUMPS = _Level(1024, 300.0, 1e-9), _Level(2048, 1000.0, 1e-9)
_FIRST_R = {2: 1e-4, 3: 1e-3}  # in units of the shortest length; what lies within adds under 1e-8
# Along the path, each stage of which has length 1.
_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.25, 0.5, 5e-4
_STEPS_ON_THE_PATH, _STEPS_TO_REFINE = 80, 400
_LARGEST_CHANGE = 0.7  # of the log of the structure factor's peak, in one step
_LARGEST_EXPONENT = 600.0
_ENDLESS = 1e-3  # of the whole integral of a tail: more in its last decade, and it has none
_NEGATIVE, _NEGLIGIBLE = -1e-3, 1e-12
_PIECES_PER_LENGTH, _NODES = 100, 5
_FREEZING_PEAK = {2: 5.0, 3: 2.85}  # of the structure factor (Broughton, Gilmer and Weeks; Hansen and Verlet)
_SHORT_WAVES = 5.0  # in the inverse mean spacing; the peak of a dense fluid lies near 7


@dataclass(frozen=True)
class Structure:
    g: ComputedCurve
    compressibility: float
    compressibility_error: float  # numerical
    peak: float  # of the structure factor, beyond the long waves
    softness: float  # the spread of the distances at which two particles meet their repulsion, over its mean
    crowding: float  # the square of the log of the compressibility that the repulsion alone gives
    links_error: float  # relative, from the closure
    warnings: tuple[str, ...]


class _Equation:
    """On one grid. `stage` runs from 0 to 1 as the density rises, and on to 2 with the attraction."""

    def __init__(self, interaction: Interaction, state: State, closure: str, level: _Level) -> None:
        self.interaction, self.density, self.closure, self.level = interaction, state.density, closure, level
        size = interaction.length or state.spacing
        longest = max(
            size, interaction.reach / 10 if interaction.reach < math.inf else min(state.spacing, 30 * size)
        )
        first = _FIRST_R[state.dimension] * min(size, state.spacing)
        self.grid = RadialGrid(state.dimension, first, level.extent * longest, level.steps_per_e)
        self.weights = np.minimum(self.grid.r / size, 10.0)
        self.reference: _Reference | None = None  # once the stage 1 is known
        self.breaks = [radius for radius, _ in interaction.breaks]
        # The attraction is the potential beyond its minimum, and that minimum inside (Weeks, Chandler, Andersen).
        probes = np.union1d(np.geomspace(size / 20, 10 * longest, 6000), self.breaks)
        energies = interaction.energy(probes)
        self.well, self.depth = float(probes[np.argmin(energies)]), max(-float(energies.min()), 0.0)
        # The spread of the distances at which two particles meet their repulsion, over its mean.
        wall = np.maximum(np.diff(np.exp(self._exponent(probes, 0.0)), prepend=0.0), 0.0) + 1e-300
        self.softness = math.sqrt(np.cov(probes, aweights=wall, ddof=0)) / np.average(probes, weights=wall)

    def attraction(self, r: Array) -> Array:
        return np.where(r < self.well, self.depth, np.maximum(-self.interaction.energy(r), 0.0))

    def _exponent(self, r: Array, coupling: float) -> Array:
        return np.minimum(
            -self.interaction.energy(r) - (1 - coupling) * self.attraction(r), _LARGEST_EXPONENT
        )

    def _y_minus_1(self, gamma: Array, reference: _Reference | None) -> Array:
        gamma = np.minimum(gamma, _LARGEST_EXPONENT)
        if self.closure == "percus-yevick":
            return gamma
        bridge = 0.0 if self.closure == "hnc" else _verlet_bridge(gamma)
        if self.closure == "blended":
            if reference:
                own = min(reference.compressibility / _COMPRESSIBLE, 1.0)
                bridge = own * bridge + (1 - own) * _verlet_bridge(reference.gamma)
            bridge = bridge * math.exp(-_FADING * self.softness)
        return np.expm1(gamma + bridge)

    def direct(self, coupling: float) -> Callable[[Array], Array]:
        """c as a function of γ."""
        boltzmann = self.grid.weighted(lambda r: np.exp(self._exponent(r, coupling)), self.breaks)
        mayer = self.grid.weighted(lambda r: np.expm1(self._exponent(r, coupling)), self.breaks)
        reference = self.reference if coupling else None
        return lambda gamma: mayer + boltzmann * self._y_minus_1(gamma, reference) - gamma

    def solve(self, stage: float, start: Array, most_steps: int) -> tuple[Array, Array] | None:
        """γ and the structure factor, if the iteration converges with that positive."""
        density, direct = self.density * min(stage, 1.0), self.direct(max(stage - 1, 0.0))

        def image(gamma: Array) -> Array | None:
            c = self.grid.transform(direct(gamma))
            return self.grid.back(density * c**2 / (1 - density * c)) if (density * c < 1).all() else None

        with np.errstate(over="ignore", invalid="ignore"):
            gamma = fixed_point(
                image, start, self.weights / (1 + np.abs(start)), self.level.tolerance, most_steps
            )
        return None if gamma is None else (gamma, 1 / (1 - density * self.grid.transform(direct(gamma))))

    def g(self, gamma: Array, end: float) -> Piecewise:
        length = min(self.interaction.length or end, end) / _PIECES_PER_LENGTH
        # The pieces widen slowly, as the grid's own steps do.
        edges = 400 * length * np.expm1(np.arange(400 * math.log1p(end / (400 * length))) / 400)
        corners = [*self.breaks, *(2 * radius for radius in self.interaction.jumps)]
        edges = np.union1d(edges, [end, *(radius for radius in corners if radius < end)])
        r = basis(_NODES).on(edges[:-1], edges[1:])
        reference = self.reference and self.reference._replace(gamma=self.grid.at(self.reference.gamma, r))
        y = 1 + self._y_minus_1(self.grid.at(gamma, r), reference)
        return Piecewise(edges, np.exp(self._exponent(r, 1.0)) * y)


def solve_structure(
    interaction: Interaction, state: State, closure: str, end: float, is_rough: bool = False
) -> Structure:
    """With g up to the distance `end`. A rough one stays on the first grid, and has no numerical error to tell."""
    on_level = functools.partial(_Equation, interaction, state, closure)
    equation = on_level(_PATH)
    _check_solvable(equation, state)
    gamma, solutions = _follow(equation), []
    repulsive_compressibility = equation.reference.compressibility if equation.reference else None
    for level in (_PATH,) if is_rough else _WITH_JUMPS if interaction.jumps else _SMOOTH:
        finer = on_level(level)
        if closure == "blended" and equation.reference:
            repulsive, factor = _refined(equation, finer, 1.0, equation.reference.gamma)
            finer.reference = _Reference(repulsive, factor[0])
        gamma, factor = _refined(equation, finer, 2.0, gamma)
        equation = finer
        solutions.append((finer.g(gamma, end), float(factor[0])))
    (rougher, rough_compressibility), (g, compressibility) = solutions[0], solutions[-1]
    if g.values.min() < _NEGATIVE:
        raise NoSolutionError(
            f"The closure '{closure}' gives a g that is negative, down to {g.values.min():.2g}, so it has no physical "
            "solution here. Choose another solver.structure, or use `cpct simulate`."
        )
    curve = ComputedCurve.of(g, rougher, dimension=state.dimension, jumps=interaction.jumps)
    crowding = math.log(repulsive_compressibility or compressibility) ** 2
    error, warnings = abs(compressibility - rough_compressibility), _warnings(factor, state.dimension)
    peak = float(factor[equation.grid.k > _SHORT_WAVES / state.spacing].max())
    links_error = _LINKS_ERROR[closure][state.dimension] * crowding
    return Structure(curve, compressibility, error, peak, equation.softness, crowding, links_error, warnings)


def _refined(coarser: _Equation, finer: _Equation, stage: float, gamma: Array) -> tuple[Array, Array]:
    solution = finer.solve(stage, coarser.grid.at(gamma, finer.grid.r), _STEPS_TO_REFINE)
    if solution is None:
        raise _not_converged(finer.closure, "on its finest grid")
    return solution


def _check_solvable(equation: _Equation, state: State) -> None:
    interaction, grid = equation.interaction, equation.grid
    if state.density * interaction.hard_diameter**state.dimension >= CLOSE_PACKING[state.dimension]:
        raise InputError(
            f"system.density = {state.density:g} is at or above close packing. Lower the density."
        )
    tail = np.abs(np.expm1(-np.maximum(interaction.energy(grid.r), -1.0))) * grid.volumes
    last, before = (
        tail[(grid.r > grid.r[-1] / 3**n) & (grid.r <= grid.r[-1] / 3 ** (n - 1))].sum() for n in (1, 2)
    )
    if last > _ENDLESS * tail.sum() and last > before / 2:
        raise InputError(
            f"The potential falls too slowly for a fluid in {state.dimension}D: its integral over space does not "
            "converge, or hardly. Set potential.cutoff."
        )


def _follow(equation: _Equation) -> Array:
    """Along the path, in steps that halve where one fails."""
    stage, step, gamma = 0.0, _FIRST_STEP, np.zeros_like(equation.grid.r)
    factor = np.ones(1)
    for end in (1.0, 2.0) if equation.depth > _NEGLIGIBLE else (1.0,):
        slope, at_first = np.zeros_like(gamma), float(factor.max())
        equation.reference = _Reference(gamma, factor[0]) if stage else None
        while stage < end:
            target = min(stage + step, end)
            solution = equation.solve(target, gamma + (target - stage) * slope, _STEPS_ON_THE_PATH)
            if solution and _is_next(equation, target, solution, factor):
                slope = (solution[0] - gamma) / (target - stage)
                stage, step, (gamma, factor) = target, min(1.5 * step, _LONGEST_STEP), solution
            elif (step := (target - stage) / 2) < _SHORTEST_STEP * max(stage, _SHORTEST_STEP):
                raise _stalled(equation, stage, factor, at_first)
    return gamma


def _is_next(equation: _Equation, stage: float, solution: tuple[Array, Array], previous: Array) -> bool:
    """Whether the solution continues the branch. Near the spinodal there is a second one, on which
    the fluid would get less compressible as its attraction grows."""
    gamma, factor = solution
    if abs(math.log(factor.max() / previous.max())) > _LARGEST_CHANGE:
        return False
    if stage <= 1 or factor[0] < 2:
        return True
    before = equation.solve(stage - _SHORTEST_STEP, gamma, _STEPS_ON_THE_PATH)
    return before is not None and before[1][0] < factor[0]


def _stalled(equation: _Equation, stage: float, factor: Array, peak_at_first: float) -> NoSolutionError:
    if stage > 1 and (factor[0] > 1 or factor[0] == factor.max() > peak_at_first):
        return NoSolutionError(
            f"This state lies inside the spinodal of the closure '{equation.closure}', where the fluid separates into "
            f"gas and liquid: the solution ends at {stage - 1:.1%} of the attraction, with a compressibility of "
            f"{factor[0]:.3g}. Raise the temperature or change the density, or use `cpct simulate`."
        )
    where = f"{stage:.1%} of the density" if stage < 1 else f"{stage - 1:.1%} of the attraction"
    return _not_converged(
        equation.closure, f"beyond {where}, where the structure factor peaks at {factor.max():.3g}"
    )


def _not_converged(closure: str, where: str) -> NoSolutionError:
    return NoSolutionError(
        f"The Ornstein-Zernike equation with the closure '{closure}' did not converge {where}. The fluid may freeze or "
        "separate there. Choose another solver.structure, or use `cpct simulate`."
    )


def _warnings(factor: Array, dimension: int) -> tuple[str, ...]:
    if factor[0] > NEAR_CRITICAL:
        return (
            f"The compressibility is {factor[0]:.3g}: the fluid is near its critical point or about to condense, where "
            "every closure is poor.",
        )
    if factor.max() > max(_FREEZING_PEAK[dimension], 1.1 * factor[0]):
        return (
            f"The structure factor peaks at {factor.max():.3g}, so the real fluid has probably frozen or ordered.",
        )
    return ()
