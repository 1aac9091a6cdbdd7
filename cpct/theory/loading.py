"""The density at which one species percolates at its range, by the branching estimate.

The Ornstein-Zernike equation gives g at each density, and the estimate gives the links that this g would need.
"""

import math
from collections.abc import Callable

import numpy as np

from cpct.errors import NoSolutionError
from cpct.model.findings import Findings
from cpct.model.isotherm import Gap, coexistence
from cpct.model.potentials import Interaction
from cpct.model.state import UNIT_BALL, State
from cpct.model.survey import Ladder, Obstacle, Rung, crossing, freezing, is_within
from cpct.numerics.chebyshev import Piecewise
from cpct.theory import branching
from cpct.theory.ornstein_zernike import Structure
from cpct.theory.overlaps import Neighborhood

_TOLERANCE, _MOST_STEPS = 1e-4, 12  # of the surplus at its root
_SLOPE_STEP = 0.02  # in ln ρ
_RADII, _NEAREST = (
    4000,
    0.05,
)  # of the integral for the pressure, which starts at this share of the particles' size
_BESIDE_THE_SPINODAL, _DEGREE = 4, 4  # rungs on each side, and the degree of the polynomial that joins them

Solver = Callable[[State], Structure]


def _pressure(g: Piecewise, interaction: Interaction, state: State) -> float:
    """Z by the virial. Across each small step of the potential, g is taken on the side of the lower energy."""
    r = np.geomspace(_NEAREST * (interaction.length or state.spacing), g.edges[-1] * (1 - 1e-9), _RADII)
    r = np.union1d(r, np.outer([jump for jump in interaction.jumps if jump < r[-1]], [1 - 1e-9, 1 + 1e-9]))
    energy, values = np.minimum(interaction.energy(r), 1e9), g(r)
    rise = np.diff(energy)
    steps = np.expm1(-np.abs(rise)) * np.where(rise > 0, values[:-1], -values[1:])
    balls = UNIT_BALL[state.dimension] * np.sqrt(r[1:] * r[:-1]) ** state.dimension
    return 1 + state.density / 2 * float(steps @ balls)


class _Theory:
    def __init__(self, ladder: Ladder, solve: Solver) -> None:
        self.ladder, self.solve = ladder, solve

    def state(self, density: float) -> State:
        return State(self.ladder.dimension, density, self.ladder.mixture.rule.d)

    def rung(self, density: float, _: bool = True) -> Rung:
        state = self.state(density)
        try:
            structure = self.solve(state)
        except NoSolutionError:
            return Rung(density, obstacle=Obstacle.UNSOLVED)
        g = structure.g.function()
        fluid = Neighborhood(g, density, state.dimension)
        critical = branching.critical_range(fluid, branching.CALIBRATION[state.dimension])
        links, needed = np.maximum(fluid.count(np.array([state.d, np.nan_to_num(critical)])), 1e-300)
        return Rung(
            density,
            math.log(links / needed) if critical > 0 else math.nan,
            pressure=_pressure(g, self.ladder.mixture.interactions[0][0], state),
            peak=structure.peak,
            long_waves=structure.compressibility,
            obstacle=freezing(structure.peak, state.dimension),
        )

    def gap(self, rungs: list[Rung]) -> Gap | None:
        """Inside the spinodal there is no solution, and a polynomial carries the pressure across."""
        densities, pressures = np.array([(rung.density, rung.pressure) for rung in rungs]).T
        known = np.flatnonzero(np.isfinite(pressures))
        if not self.ladder.may_condense or len(known) < 2 or np.diff(known).max() == 1:
            return None
        last = int(np.argmax(np.diff(known))) + 1
        beside, inside = (
            known[max(last - _BESIDE_THE_SPINODAL, 0) : last + _BESIDE_THE_SPINODAL],
            np.isnan(pressures),
        )
        excess = (pressures - 1) / densities
        fit = np.polynomial.Polynomial.fit(densities[beside], excess[beside], min(_DEGREE, len(beside) - 1))
        pressures = np.where(inside, 1 + densities * fit(densities), pressures)
        solved = slice(known[0], known[-1] + 1)
        gap = coexistence(
            densities[solved], pressures[solved], np.zeros_like(densities[solved]), self.ladder.virial
        )
        gas, liquid = densities[known[last - 1 : last + 1]].tolist()
        gap = gap or Gap(gas, liquid, 0.0, 0.0)
        return gap._replace(gas=min(gas, gap.gas), liquid=max(liquid, gap.liquid))

    def root(self, below: Rung, above: Rung) -> Rung:
        """By false position."""
        for _ in range(_MOST_STEPS):
            found = self.rung(crossing(below, above))
            if not abs(found.surplus) > _TOLERANCE:
                break
            below, above = (found, above) if found.surplus < 0 else (below, found)
        return found


def estimate_loading(ladder: Ladder, solve: Solver) -> Findings:
    theory = _Theory(ladder, solve)
    rungs = ladder.climb(theory.rung, ladder.rough_density())
    gap = theory.gap(rungs)
    found = theory.root(*ladder.bracket(rungs, gap))
    if gap and is_within(gap, found.density):
        raise ladder.refusal_in(gap)
    if found.obstacle or math.isnan(found.surplus):
        raise ladder.refusal(found.obstacle or Obstacle.UNSOLVED, found.density)
    # Should the theory end just below, the slope is taken above.
    rises = (
        abs(found.surplus - theory.rung(found.density * math.exp(step)).surplus)
        for step in (-_SLOPE_STEP, _SLOPE_STEP)
    )
    slope = next((rise for rise in rises if rise > 0), math.nan) / _SLOPE_STEP
    state = theory.state(found.density)
    structure = solve(state)
    links_error = math.hypot(branching.CALIBRATION[state.dimension].links_error, structure.links_error)
    scalars = {"density_c": found.density, "density_c_err": found.density * links_error / slope}
    at_the_threshold = branching.threshold(structure.g, State(state.dimension, state.density, math.nan))
    return Findings(
        "branching",
        False,
        {},
        scalars,
        warnings=(*ladder.remarks(rungs, gap, found), *at_the_threshold.warnings),
        notes=tuple(ladder.notes(gap, found.density)),
    )
