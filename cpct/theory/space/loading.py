"""The density at which one species percolates at its range, by the branching estimate or by Percus-Yevick.

The Ornstein-Zernike equation gives g at each density, and either theory the links that this g would need.
A "rung" is one probed density with what the theory gives there, and its log link ratio is ln(links / links needed),
which is 0 at the threshold (`ladder/search.py`).
"""

import math
from collections.abc import Callable

import numpy as np

from cpct.errors import NoSolutionError, Remark
from cpct.ladder.isotherm import Gap, coexistence
from cpct.ladder.search import Ladder, Obstacle, Rung, crossing, freezing, is_within
from cpct.ladder.verdicts import MAY_SPLIT, Verdicts
from cpct.model.findings import Findings
from cpct.model.potentials import Interaction
from cpct.model.state import UNIT_BALL, State
from cpct.numerics.chebyshev import Piecewise
from cpct.theory.space import branching, percus_yevick
from cpct.theory.space.ornstein_zernike import Structure
from cpct.theory.space.overlaps import Neighborhood

_TOLERANCE = 1e-4  # a log link ratio this near 0 counts as the threshold
_MOST_STEPS = 12  # of false position towards the threshold
_SLOPE_STEP = 0.02  # the step in ln ρ over which the slope of the log link ratio is taken
_RADII = 4000  # the number of radii in the virial integral for the pressure
_NEAREST = 0.05  # the first of those radii, in units of the particles' size
# The closure's main peak of the structure factor is too low: by 3% for hard cores, and for other repulsions by about
# their softness more. That rule is from 26 simulated states near freezing, of six potentials, and meets them
# within 15%.
_PEAK_SHORTFALL = 1.03
# Inside the spinodal the theory has no solution, and a polynomial carries the pressure across.
_BESIDE_THE_SPINODAL = 4  # the rungs on each side to which the polynomial is fitted
_DEGREE = 4  # the degree of the polynomial

Solver = Callable[[State], Structure]
# The critical range of a fluid with this g; not finite if there is none.
Criterion = Callable[[Piecewise, State], float]


def _by_branching(g: Piecewise, state: State) -> float:
    """The critical range of a fluid with this g, by the branching estimate."""
    fluid = Neighborhood(g, state.density, state.dimension)
    return branching.critical_range(fluid, branching.CALIBRATION[state.dimension])


def _by_percus_yevick(g: Piecewise, state: State) -> float:
    """The critical range of a 3D fluid with this g, by Percus-Yevick."""
    return percus_yevick.rough_critical_range(g, state.density)


def _pressure(g: Piecewise, interaction: Interaction, state: State) -> float:
    """Calculate the compressibility factor Z = βP/ρ from g(r) and the potential, by the virial equation.

    The potential is cut into small steps, and across each one g is taken on the side of the lower energy.
    """
    r = np.geomspace(_NEAREST * (interaction.length or state.spacing), g.edges[-1] * (1 - 1e-9), _RADII)
    r = np.union1d(r, np.outer([jump for jump in interaction.jumps if jump < r[-1]], [1 - 1e-9, 1 + 1e-9]))
    energy = np.minimum(interaction.energy(r), 1e9)
    values = g(r)
    rise = np.diff(energy)
    steps = np.expm1(-np.abs(rise)) * np.where(rise > 0, values[:-1], -values[1:])
    balls = UNIT_BALL[state.dimension] * np.sqrt(r[1:] * r[:-1]) ** state.dimension
    return 1 + state.density / 2 * float(steps @ balls)


class _Theory:
    """Calculates by theory how near a fluid is to percolating at any density, for the search for its threshold.

    The Ornstein-Zernike equation gives g(r), and the `criterion` the range, and so the links per particle, that a
    fluid with this g needs to percolate.
    """

    def __init__(self, ladder: Ladder, solve: Solver, criterion: Criterion) -> None:
        self.ladder = ladder
        self.solve = solve
        self.criterion = criterion

    def rung(self, density: float, _: bool = True) -> Rung:
        """Solve for the fluid's structure at one density, and return a `Rung`: the record of what was found there.

        It holds ln(links per particle / links needed to percolate), the pressure, the structure factor at its main peak
        and at k = 0, and whether the fluid has frozen. Where the Ornstein-Zernike equation has no solution, it holds
        only the density and the obstacle `UNSOLVED`. The second argument, by which a caller may say that it does not
        need the links, is ignored.
        """
        state = State(self.ladder.dimension, density, self.ladder.mixture.rule.d)
        try:
            structure = self.solve(state)
        except NoSolutionError:
            return Rung(density, obstacle=Obstacle.UNSOLVED)
        g = structure.g.function()
        fluid = Neighborhood(g, density, state.dimension)
        critical = np.nan_to_num(self.criterion(g, state), posinf=0.0)
        links, needed = np.maximum(fluid.count(np.array([state.d, critical])), 1e-300)
        peak = structure.peak * (_PEAK_SHORTFALL + structure.softness)
        return Rung(
            density,
            math.log(links / needed) if critical > 0 else math.nan,
            pressure=_pressure(g, self.ladder.mixture.interactions[0][0], state),
            peak=peak,
            long_waves=structure.compressibility,
            obstacle=freezing(peak, state.dimension),
        )

    def gap(self, rungs: list[Rung]) -> Gap | None:
        """Find the densities of the coexisting gas and liquid, from the pressures at the probed densities `rungs`.

        Returns None unless the second virial coefficient is negative, and densities at which the theory has no solution
        lie between densities at which it has one. The former are inside the spinodal, and a polynomial carries the
        pressure across them for Maxwell's construction.
        """
        densities, pressures = np.array([(rung.density, rung.pressure) for rung in rungs]).T
        known = np.flatnonzero(np.isfinite(pressures))
        if not self.ladder.may_condense or len(known) < 2 or np.diff(known).max() == 1:
            return None
        first_liquid = int(np.argmax(np.diff(known))) + 1
        beside = known[max(first_liquid - _BESIDE_THE_SPINODAL, 0) : first_liquid + _BESIDE_THE_SPINODAL]
        excess = (pressures - 1) / densities
        fit = np.polynomial.Polynomial.fit(densities[beside], excess[beside], min(_DEGREE, len(beside) - 1))
        pressures = np.where(np.isnan(pressures), 1 + densities * fit(densities), pressures)
        solved = slice(known[0], known[-1] + 1)
        gap = coexistence(
            densities[solved], pressures[solved], np.zeros_like(densities[solved]), self.ladder.virial
        )
        gas, liquid = densities[known[first_liquid - 1 : first_liquid + 1]].tolist()
        gap = gap or Gap(gas, liquid, 0.0, 0.0)
        return gap._replace(gas=min(gas, gap.gas), liquid=max(liquid, gap.liquid))

    def slope(self, rung: Rung) -> float:
        """Calculate the slope of ln(links per particle / links needed to percolate) against ln ρ, at a probed density.

        The finite difference is taken towards a lower density or, if that gives no positive slope (as where the theory
        has no solution), towards a higher one. Returns nan if neither does.
        """
        for step in (-_SLOPE_STEP, _SLOPE_STEP):
            if (
                slope := (self.rung(rung.density * math.exp(step)).log_link_ratio - rung.log_link_ratio)
                / step
            ) > 0:
                return slope
        return math.nan

    def root(self, below: Rung, above: Rung) -> Rung:
        """Close in on the threshold density by false position, and return the record of the last density tried.

        `below` is the record of a density at which the fluid does not percolate, and `above` of one at which it does.
        """
        for _ in range(_MOST_STEPS):
            trial = self.rung(crossing(below, above))
            if not abs(trial.log_link_ratio) > _TOLERANCE:
                break
            below, above = (trial, above) if trial.log_link_ratio < 0 else (below, trial)
        return trial


def _search(theory: _Theory, verdicts: Verdicts) -> tuple[Rung, list[Remark], tuple[Remark, ...]]:
    """Find the lowest density at which a theory percolates, with the warnings and the notes about the fluid's phases.

    Raises `NoSolutionError` if the uniform fluid has no threshold.
    """
    ladder = verdicts.ladder
    rungs = ladder.climb(theory.rung, ladder.rough_density())
    gap = theory.gap(rungs)
    try:
        bracket = verdicts.bracket(rungs, gap)
    except NoSolutionError as error:
        raise NoSolutionError(
            f"{error} This is by an approximate theory, which can miss a threshold in a dense fluid; "
            "threshold.method = 'simulation' counts it."
        ) from error
    threshold = theory.root(*bracket)
    if gap and is_within(gap, threshold.density):
        raise verdicts.refusal_in(gap)
    if threshold.obstacle or math.isnan(threshold.log_link_ratio):
        raise verdicts.refusal(threshold.obstacle or Obstacle.UNSOLVED, threshold.density)
    warnings = verdicts.warnings(rungs, gap, threshold)
    last_solved = [rung for rung in rungs if math.isfinite(rung.pressure)][-1]
    if not gap and rungs[-1].obstacle is Obstacle.UNSOLVED and last_solved.pressure < 1:
        # The gas ends at a spinodal, and no liquid tells how far below that it condenses.
        warnings.append(MAY_SPLIT)
    return threshold, warnings, tuple(verdicts.notes(gap, threshold.density))


def estimate_loading(verdicts: Verdicts, solve: Solver) -> Findings:
    """Estimate the density at which a fluid of one species percolates at its given link range, without a simulation.

    `solve` gives the fluid's structure at a state, and a formula fitted to simulations tells from its g(r) whether it
    percolates. Raises `NoSolutionError` if the uniform fluid has no threshold.
    """
    theory = _Theory(verdicts.ladder, solve, _by_branching)
    threshold, warnings, notes = _search(theory, verdicts)
    state = State(verdicts.ladder.dimension, threshold.density, math.nan)
    structure = solve(state)
    links_error = math.hypot(branching.CALIBRATION[state.dimension].links_error, structure.links_error)
    scalars = {
        "density_c": threshold.density,
        "density_c_err": threshold.density * links_error / theory.slope(threshold),
    }
    warnings += [*structure.warnings, *branching.threshold(structure.g, state).warnings]
    return Findings("branching", False, {}, scalars, warnings=tuple(warnings), notes=notes)


def percus_yevick_loading(verdicts: Verdicts, roughly: Solver, finely: Solver) -> Findings:
    """Find the density at which one species percolates at its given link range in 3D, by Percus-Yevick.

    `roughly` gives the fluid's structure for the search. `finely` then corrects the result, and the size of that
    correction is the error estimate. Raises `NoSolutionError` if the uniform fluid has no threshold.
    """
    theory = _Theory(verdicts.ladder, roughly, _by_percus_yevick)
    threshold, warnings, notes = _search(theory, verdicts)
    structure = finely(State(3, threshold.density, verdicts.ladder.mixture.rule.d))
    checked = _Theory(verdicts.ladder, lambda _: structure, _by_percus_yevick).rung(threshold.density)
    slope = theory.slope(threshold)
    shift = -checked.log_link_ratio / slope
    scalars = {
        "density_c": threshold.density * math.exp(shift),
        "error_estimate": abs(shift) + _TOLERANCE / slope,
    }
    warnings += [*structure.warnings, percus_yevick.APPROXIMATE]
    return Findings("percus-yevick", False, {}, scalars, warnings=tuple(warnings), notes=notes)
