"""Where a fluid with forces first connects at its range, roughly, and whether it is a uniform fluid there.

Small boxes climb a ladder of densities, and a few larger ones then find the place and the slope of the crossing.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpct.errors import InputError, NoSolutionError
from cpct.ladder.isotherm import Gap, coexistence
from cpct.ladder.search import Obstacle, Rung, crossing, is_within
from cpct.ladder.verdicts import MAY_SPLIT, Verdicts
from cpct.machine.monitor import Monitor
from cpct.sampling.ensemble import Runner
from cpct.sampling.fluid import Fluid
from cpct.sampling.thresholds.probes import Effort, SmallBox

_ON_THE_LADDER = Effort(particles=300, samples=32, with_pressure=False)
_FOR_THE_PRESSURE = Effort(particles=300, samples=64, with_pressure=True)
_NEAR_THE_ANSWER = Effort(particles=1200, samples=96, with_pressure=False)
# The slope is taken between the densities with this surplus either way; within bounds on the change of ln ρ.
_SURPLUS_OF_THE_SLOPE, _NARROWEST, _WIDEST = 0.12, 0.02, 0.2
_MOST_ROUNDS, _SIGNIFICANT = 5, 3.0

# At its critical point a periodic box has about this barrier between gas and liquid, in kT, whatever its size
# (that of the Ising model). Only one that is higher, by so many errors, shows a gap.
_CRITICAL_BARRIER = {2: 3.8, 3: 0.8}
_BEYOND_NOISE = 2.5
# Whether a density lies in the gap is asked of so many isotherms, drawn from the errors of the pressures.
# While more than this share disagrees with the rest, the ladder is sampled for longer.
_DRAWS, _DOUBT, _LONGER = 100, 0.05, (4, 12)
_RELAXATIONS = 2  # times that in which a small box loses its pattern, for the large ones to equilibrate
_NEARBY = 0.6  # in ln ρ: the rungs whose pressures give the compressibility


class Approach(NamedTuple):
    density: float  # near the threshold
    slope: float  # of the surplus against ln ρ
    slope_error: float  # relative
    relaxation: int  # the sweeps that the fluid needs there to forget how it started
    warnings: list[str]
    notes: list[str]


class _Search:
    def __init__(self, fluid: Fluid, verdicts: Verdicts, runner: Runner) -> None:
        self.fluid, self.verdicts, self.ladder, self.runner = fluid, verdicts, verdicts.ladder, runner
        self._boxes: dict[float, SmallBox] = {}
        # The stages of so many short runs would only flicker.
        self._quiet = replace(runner, monitor=Monitor(stop=runner.monitor.stop))

    def _box(self, density: float, effort: Effort, links: bool) -> SmallBox | None:
        self.runner.monitor.report(f"trying {self.verdicts.words(density)}", 0.0)
        try:
            return SmallBox(self.fluid.at(density), effort, links, self._quiet)
        except InputError:
            return None

    def on_the_ladder(self, density: float, links: bool, longer: int = 1) -> Rung:
        effort = _FOR_THE_PRESSURE if self.ladder.may_condense else _ON_THE_LADDER
        box = self._boxes.get(density) or self._box(density, effort, links)
        if box is None:
            return Rung(density, obstacle=Obstacle.JAMMED)
        self._boxes[density] = box
        return box.rung(longer)

    def near_the_answer(self, density: float) -> SmallBox:
        box = self._box(density, _NEAR_THE_ANSWER, links=True)
        if box is None:
            raise self.verdicts.refusal(Obstacle.JAMMED, density)
        return box

    def bracketed(self) -> tuple[list[Rung], list[Gap | None]]:
        """The ladder and its `gaps`, sampled until it is clear whether the first crossing lies in the gap."""
        rungs = self.ladder.climb(self.on_the_ladder, self.fluid.state.density)
        for longer in _LONGER:
            gaps = self.gaps(rungs)
            share = _share_within(gaps, crossing(*self.verdicts.bracket(rungs, gaps[0])))
            if not _DOUBT < share < 1 - _DOUBT:
                return rungs, gaps
            rungs = [self.on_the_ladder(rung.density, True, longer) for rung in rungs]
        return rungs, self.gaps(rungs)

    def refuse_within(self, gaps: list[Gap | None], density: float) -> None:
        if gaps[0] and _share_within(gaps, density) > 0.5:
            raise self.verdicts.refusal_in(gaps[0])

    def refuse_if_demixed(self, rungs: list[Rung], gap: Gap | None, density: float) -> None:
        """Two phases grow soonest in a small box, and at a lower density."""
        lower = [rung for rung in rungs if rung.density < density and not is_within(gap, rung.density)]
        if any(rung.obstacle is Obstacle.DEMIXED for rung in (*lower, self.on_the_ladder(density, True))):
            raise self.verdicts.refusal(Obstacle.DEMIXED, density)

    def gaps(self, rungs: list[Rung]) -> list[Gap | None]:
        """That of the measured pressures, and then those that their errors allow."""
        if not self.ladder.may_condense:
            return [None]
        known = [rung for rung in rungs if math.isfinite(rung.pressure)]
        densities, pressures, errors = np.array([(r.density, r.pressure, r.pressure_err) for r in known]).T
        noise = self.runner.generators(1)[0].normal(size=(_DRAWS, len(known)))
        noise[0] = 0
        gaps = [coexistence(densities, pressures + errors * row, errors, self.ladder.virial) for row in noise]
        particles = np.median([self._boxes[rung.density].particles for rung in known])
        least = _CRITICAL_BARRIER[self.ladder.dimension] / particles
        return [
            gap if gap and gap.barrier - _BEYOND_NOISE * gap.barrier_err > least else None for gap in gaps
        ]

    def refined(self, below: Rung, above: Rung) -> tuple[float, float, float]:
        """The density at which the surplus is about 0, the slope of that there, and the slope's relative error."""
        centre, slope = crossing(below, above), _slope(below, above)
        for _ in range(_MOST_ROUNDS):
            half = min(max(_SURPLUS_OF_THE_SLOPE / slope, _NARROWEST), _WIDEST)
            top = min(centre * math.exp(half), self.ladder.ceiling)
            low, high = (self.near_the_answer(end).rung() for end in (top / math.exp(2 * half), top))
            if low.obstacle:
                raise self.verdicts.refusal(low.obstacle, centre)
            rise, noise = (
                high.log_link_ratio - low.log_link_ratio,
                math.hypot(low.log_link_ratio_err, high.log_link_ratio_err),
            )
            if not _SIGNIFICANT * noise < rise < math.inf:
                if high.obstacle:
                    raise self.verdicts.refusal(high.obstacle, centre)
                slope /= 2
                continue
            slope, middle = rise / (2 * half), top / math.exp(half)
            shift = -(low.log_link_ratio + high.log_link_ratio) / 2 / slope
            centre = middle * math.exp(min(max(shift, -3 * half), 3 * half))
            if centre > self.ladder.ceiling:
                raise self.verdicts.refusal(Obstacle.FROZEN, centre)
            if abs(shift) <= half:
                # The slope is a chord's, whose middle is not quite the place; it changes about as ρ does.
                return centre, slope, math.hypot(noise / rise, shift)
        raise NoSolutionError(
            f"No one threshold stands out: around {self.verdicts.words(centre, 2)} the particles are barely connected, "
            "and more of them hardly change that. Change the range, or give a density and find the critical range."
        )


def _slope(below: Rung, above: Rung) -> float:
    return min(above.log_link_ratio - below.log_link_ratio, 2.0) / math.log(above.density / below.density)


def _compressibility(rungs: list[Rung], density: float) -> float:
    """At least so much, by the pressures nearby. A short run does not show it in its long waves, which grow slowly."""
    near = [
        rung for rung in rungs if abs(math.log(rung.density / density)) < _NEARBY and rung.pressure_err > 0
    ]
    if len(near) < 3:
        return 0.0
    densities, pressures, errors = np.array([(r.density, r.pressure, r.pressure_err) for r in near]).T
    (slope, _), covariance = np.polyfit(
        densities, densities * pressures, 1, w=1 / (densities * errors), cov="unscaled"
    )
    return 1 / (max(slope, 0.0) + math.sqrt(covariance[0, 0]))


def _share_within(gaps: list[Gap | None], density: float) -> float:
    return float(np.mean([is_within(gap, density) for gap in gaps]))


def approach(fluid: Fluid, verdicts: Verdicts, runner: Runner) -> Approach:
    """From the fluid's own density on. Raises `NoSolutionError` where the uniform fluid has no threshold."""
    search = _Search(fluid, verdicts, runner)
    rungs, gaps = search.bracketed()
    below, above = verdicts.bracket(rungs, gaps[0])
    search.refuse_within(gaps, crossing(below, above))

    centre, slope, slope_error = search.refined(below, above)
    search.refuse_within(gaps, centre)
    if fluid.is_mixed:
        search.refuse_if_demixed(rungs, gaps[0], centre)
    box = search.near_the_answer(centre)
    found = box.rung()
    if found.obstacle:
        raise verdicts.refusal(found.obstacle, centre)

    gap = gaps[0] if np.mean([bool(each) for each in gaps]) >= 1 - _DOUBT else None  # if it is sure
    found = found._replace(long_waves=max(found.long_waves, _compressibility(rungs, centre)))
    warnings = verdicts.warnings(rungs, gap, found)
    if _share_within(gaps, centre) > _DOUBT:
        warnings.append(MAY_SPLIT)
    density = min(centre * math.exp(-found.log_link_ratio / slope), verdicts.ladder.ceiling)
    relaxation = _RELAXATIONS * int(box.relaxation)
    return Approach(density, slope, slope_error, relaxation, warnings, verdicts.notes(gap, density))
