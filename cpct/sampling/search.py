"""Where a fluid with forces first connects at its range, roughly, and whether it is a uniform fluid there.

Small boxes climb a ladder of densities, and a few larger ones then find the place and the slope of the crossing.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cpct.errors import InputError, NoSolutionError
from cpct.machine.monitor import Monitor
from cpct.model.isotherm import Gap, coexistence
from cpct.model.survey import MAY_SPLIT, Ladder, Obstacle, Rung, crossing, is_within
from cpct.sampling.ensemble import Runner
from cpct.sampling.fluid import Fluid
from cpct.sampling.probes import SmallBox, box_size

_ON_THE_LADDER, _NEAR_THE_ANSWER = 300, 1200  # particles
_SAMPLES, _SAMPLES_OF_PRESSURE, _SAMPLES_NEAR_THE_ANSWER, _FEWEST_SAMPLES = 32, 64, 96, 16  # of each chain
# The slope is taken between the densities with this surplus either way; within bounds on the change of ln ρ.
_SURPLUS_OF_THE_SLOPE, _NARROWEST, _WIDEST = 0.12, 0.02, 0.2
_MOST_ROUNDS, _SIGNIFICANT = 5, 3.0

# At its critical point a periodic box has about this barrier between gas and liquid, in kT, whatever its size
# (that of the Ising model). Only a higher one shows a gap.
_CRITICAL_BARRIER = {2: 3.8, 3: 0.8}
# Whether a density lies in the gap is asked of so many isotherms, drawn from the errors of the pressures.
# While more than this share disagrees with the rest, the ladder is sampled for longer.
_DRAWS, _DOUBT, _LONGER = 100, 0.05, (1, 4, 12)


class Approach(NamedTuple):
    density: float  # near the threshold
    slope: float  # of the surplus against ln ρ
    slope_error: float  # relative
    warnings: list[str]
    notes: list[str]


@dataclass
class _Search:
    fluid: Fluid
    ladder: Ladder
    runner: Runner

    def __post_init__(self) -> None:
        self._boxes: dict[float, SmallBox] = {}
        # The stages of so many short runs would only flicker.
        self._quiet = replace(self.runner, monitor=Monitor(stop=self.runner.monitor.stop))

    def _box(self, density: float, usual: int, links: bool, pressures: bool) -> SmallBox | None:
        self.runner.monitor.report(f"trying {self.ladder.words(density)}", 0.0)
        try:
            fluid = self.fluid.at(density)
            particles = box_size(fluid, usual) if links else max(usual, fluid.fewest_particles)
            return SmallBox(fluid, particles, self._quiet, links, pressures)
        except InputError:
            return None

    def on_the_ladder(self, density: float, links: bool, longer: int = 1) -> Rung:
        may_condense = self.ladder.may_condense
        box = self._boxes.get(density) or self._box(density, _ON_THE_LADDER, links, may_condense)
        if box is None:
            return Rung(density, obstacle=Obstacle.JAMMED)
        self._boxes[density] = box
        return box.rung(
            longer * _samples(_SAMPLES_OF_PRESSURE if may_condense else _SAMPLES, _ON_THE_LADDER, box)
        )

    def near_the_answer(self, density: float) -> Rung:
        box = self._box(density, _NEAR_THE_ANSWER, links=True, pressures=False)
        if box is None:
            raise self.ladder.refusal(Obstacle.JAMMED, density)
        return box.rung(_samples(_SAMPLES_NEAR_THE_ANSWER, _NEAR_THE_ANSWER, box))

    def gaps(self, rungs: list[Rung]) -> list[Gap | None]:
        """That of the measured pressures, and then those that their errors allow."""
        if not self.ladder.may_condense:
            return [None]
        known = [rung for rung in rungs if math.isfinite(rung.pressure)]
        densities, pressures, errors = np.array([(r.density, r.pressure, r.pressure_err) for r in known]).T
        noise = self.runner.generators(1)[0].normal(size=(_DRAWS, len(known)))
        noise[0] = 0
        gaps = [coexistence(densities, pressures + errors * row, self.ladder.virial) for row in noise]
        particles = np.median([self._boxes[rung.density].particles for rung in known])
        least = _CRITICAL_BARRIER[self.ladder.dimension] / particles
        return [gap if gap and gap.barrier > least else None for gap in gaps]

    def refined(self, below: Rung, above: Rung) -> tuple[Rung, float, float]:
        """The fluid where its surplus is about 0, the slope of that there, and the slope's relative error."""
        centre, slope = crossing(below, above), _slope(below, above)
        for _ in range(_MOST_ROUNDS):
            half = min(max(_SURPLUS_OF_THE_SLOPE / slope, _NARROWEST), _WIDEST)
            top = min(centre * math.exp(half), self.ladder.ceiling)
            low, high = self.near_the_answer(top / math.exp(2 * half)), self.near_the_answer(top)
            if low.obstacle:
                raise self.ladder.refusal(low.obstacle, centre)
            rise, noise = high.surplus - low.surplus, math.hypot(low.surplus_err, high.surplus_err)
            if not _SIGNIFICANT * noise < rise < math.inf:
                if high.obstacle:
                    raise self.ladder.refusal(high.obstacle, centre)
                slope /= 2
                continue
            slope, middle = rise / (2 * half), top / math.exp(half)
            shift = -(low.surplus + high.surplus) / 2 / slope
            centre = middle * math.exp(min(max(shift, -3 * half), 3 * half))
            if centre > self.ladder.ceiling:
                raise self.ladder.refusal(Obstacle.FROZEN, centre)
            if abs(shift) <= half:
                found = self.near_the_answer(centre)
                # The slope is a chord's, whose middle is not quite the place; it changes about as ρ does.
                return found, slope, math.hypot(noise / rise, shift)
        raise NoSolutionError(
            f"No one threshold stands out: around {self.ladder.words(centre, 2)} the particles are barely connected, "
            "and more of them hardly change that. Change the range, or give a density and find the critical range."
        )


def _samples(usual: int, usual_size: int, box: SmallBox) -> int:
    """Fewer of a larger box."""
    return max(usual * usual_size // box.particles, _FEWEST_SAMPLES)


def _slope(below: Rung, above: Rung) -> float:
    return min(above.surplus - below.surplus, 2.0) / math.log(above.density / below.density)


def _share_within(gaps: list[Gap | None], density: float) -> float:
    return float(np.mean([is_within(gap, density) for gap in gaps]))


def approach(fluid: Fluid, ladder: Ladder, runner: Runner) -> Approach:
    """From the fluid's own density on. Raises `NoSolutionError` where the uniform fluid has no threshold."""
    search = _Search(fluid, ladder, runner)
    rungs = ladder.climb(search.on_the_ladder, fluid.state.density)
    for longer in _LONGER:
        if longer > 1:
            rungs = [search.on_the_ladder(rung.density, True, longer) for rung in rungs]
        gaps = search.gaps(rungs)
        below, above = ladder.bracket(rungs, gaps[0])
        if not _DOUBT < _share_within(gaps, crossing(below, above)) < 1 - _DOUBT:
            break
    if gaps[0] and _share_within(gaps, crossing(below, above)) >= 1 - _DOUBT:
        raise ladder.refusal_in(gaps[0])
    found, slope, slope_error = search.refined(below, above)
    share = _share_within(gaps, found.density)
    if gaps[0] and share >= 1 - _DOUBT:
        raise ladder.refusal_in(gaps[0])
    if found.obstacle:
        raise ladder.refusal(found.obstacle, found.density)
    gap = gaps[0] if sum(map(bool, gaps)) >= (1 - _DOUBT) * len(gaps) else None
    warnings = [*ladder.remarks(rungs, gap, found), *([MAY_SPLIT] if share > _DOUBT else [])]
    density = min(found.density * math.exp(-found.surplus / slope), ladder.ceiling)
    return Approach(density, slope, slope_error, warnings, ladder.notes(gap, density))
