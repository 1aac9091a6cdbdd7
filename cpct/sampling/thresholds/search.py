"""Find roughly the density at which a fluid with forces first connects, and whether it is a uniform fluid there.

Small boxes climb a ladder of densities, each of which is a rung. Each measures the log link ratio, ln(links at d /
links needed to wrap), which crosses 0 at the threshold. A few larger boxes then find the place and the slope of that
crossing. A gap is the interval of densities in which gas and liquid coexist.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpct.errors import InputError, Remark
from cpct.ladder.cooling import Bracket
from cpct.ladder.isotherm import Gap, coexistence
from cpct.ladder.search import Obstacle, Rung, crossing, is_within
from cpct.ladder.verdicts import MAY_SPLIT, Verdicts
from cpct.machine.monitor import Monitor
from cpct.sampling.ensemble import Runner
from cpct.sampling.fluid import Fluid
from cpct.sampling.thresholds.probes import Effort, SmallBox

ON_THE_LADDER = Effort(particles=300, samples=32, with_pressure=False)
_FOR_THE_PRESSURE = Effort(particles=300, samples=64, with_pressure=True)
NEAR_THE_ANSWER = Effort(particles=1200, samples=96, with_pressure=False)
# The slope is taken between the densities with this log link ratio either way.
_LOG_RATIO_FOR_THE_SLOPE = 0.12
_NARROWEST, _WIDEST = 0.02, 0.2  # bounds on half the distance of those two densities, in ln ρ
_MOST_ROUNDS = 5  # pairs of such densities that are tried
_SIGNIFICANT = 3.0  # the standard errors by which the log link ratio has to rise between them

# At its critical point a periodic box has about this barrier between gas and liquid, in kT, whatever its size
# (that of the Ising model). Only one that is higher, by so many errors, shows a gap.
_CRITICAL_BARRIER = {2: 3.8, 3: 0.8}
_BEYOND_NOISE = 2.5
_DRAWS = 100  # isotherms, drawn from the errors of the pressures, are asked whether a density lies in the gap
_DISAGREEING = 0.05  # while more than this share of them disagree with the rest, the answer is uncertain
_LONGER = (4, 12)  # the factors by which the ladder is then sampled for longer, one after the other
# The large boxes equilibrate for this many times the sweeps in which a small one forgets its configuration.
RELAXATIONS = 2
_BEYOND_A_GAS = 1.5  # a gas has a lower −ρ·B₂ than about this, which it reaches at the critical point
_NEARBY = 0.6  # in ln ρ: the rungs whose pressures give the compressibility


class Approach(NamedTuple):
    """What small boxes have found out about a threshold, as the starting point for the large ones."""

    value: float  # near the threshold: the density, or another variable with which the links rise
    slope: float  # of the log link ratio against the logarithm of that
    slope_error: float  # relative
    relaxation: int  # the sweeps that the fluid needs there to forget how it started
    warnings: list[Remark]
    notes: list[Remark]


class _Search:
    """The search for the density at which a fluid percolates, by simulating small boxes at many densities.

    It keeps the box of each density, so that this can be sampled further.
    """

    def __init__(self, fluid: Fluid, verdicts: Verdicts, runner: Runner) -> None:
        self.fluid = fluid
        self.verdicts = verdicts
        self.ladder = verdicts.ladder
        self.runner = runner
        self._boxes: dict[float, SmallBox] = {}

    def _box(self, density: float, effort: Effort, links: bool) -> SmallBox | None:
        """Start and equilibrate a small box at this density; None if the particles cannot be packed."""
        try:
            return small_box(self.fluid.at(density), effort, links, self.runner, self.verdicts.words(density))
        except InputError:
            return None

    def on_the_ladder(self, density: float, links: bool, longer: int = 1) -> Rung:
        """Simulate a small box at this density, and return its connectivity, pressure and structure as a `Rung`.

        A box that was simulated at this density before is continued. `links` says whether a new box measures the
        connectivity, and `longer` is the factor on the usual length of the run. If the particles cannot be packed, the
        result is marked as jammed.
        """
        effort = _FOR_THE_PRESSURE if self.ladder.may_condense else ON_THE_LADDER
        box = self._boxes.get(density) or self._box(density, effort, links)
        if box is None:
            return Rung(density, obstacle=Obstacle.JAMMED)
        self._boxes[density] = box
        return box.rung(longer)

    def near_the_answer(self, density: float) -> SmallBox:
        """Start and equilibrate a box at this density, larger than the first ones, to locate the threshold closely.

        Raises NoSolutionError if the particles cannot be packed.
        """
        box = self._box(density, NEAR_THE_ANSWER, links=True)
        if box is None:
            raise self.verdicts.refusal(Obstacle.JAMMED, density)
        return box

    def bracketed(self, density: float | None = None) -> tuple[list[Rung], list[Gap | None]]:
        """Simulate small boxes at a series of densities that brackets the percolation threshold.

        Returns the result at each density, and the estimates of the gas-liquid coexistence region that `gaps` gives.
        The boxes are sampled for longer, up to a limit, while it is unclear whether the `density`, or else the lowest
        threshold, lies in that region.
        """
        rungs = self.ladder.climb(self.on_the_ladder, self.fluid.state.density)
        for longer in _LONGER:
            gaps = self.gaps(rungs)
            share = _share_within(gaps, density or crossing(*self.verdicts.bracket(rungs, gaps[0])))
            if not _DISAGREEING < share < 1 - _DISAGREEING:
                return rungs, gaps
            rungs = [self.on_the_ladder(rung.density, True, longer) for rung in rungs]
            rungs = self.ladder.with_best_pressures(rungs)
        return rungs, self.gaps(rungs)

    def refuse_within(self, gaps: list[Gap | None], density: float) -> None:
        """Raise NoSolutionError if the density more likely than not lies where gas and liquid coexist.

        `gaps` are the coexistence regions of the measured isotherm and of isotherms drawn at random within its errors.
        The first has to exist, and most have to contain the density.
        """
        if gaps[0] and _share_within(gaps, density) > 0.5:
            raise self.verdicts.refusal_in(gaps[0])

    def refuse_if_demixed(self, rungs: list[Rung], gap: Gap | None, density: float) -> None:
        """Raise NoSolutionError if a mixture demixes in a small box at this density, or at a lower one probed before.

        Two phases grow soonest in a small box, and at a lower density. Lower densities within the gas-liquid
        coexistence region `gap` do not count.
        """
        lower = [rung for rung in rungs if rung.density < density and not is_within(gap, rung.density)]
        if any(rung.obstacle is Obstacle.DEMIXED for rung in (*lower, self.on_the_ladder(density, True))):
            raise self.verdicts.refusal(Obstacle.DEMIXED, density)

    def gaps(self, rungs: list[Rung]) -> list[Gap | None]:
        """List estimates of the region of density in which gas and liquid coexist, whose scatter shows its error.

        The first is from the pressures measured at the probed densities (`rungs`). The others are from isotherms drawn
        at random within the errors of those. An entry is None where its isotherm shows no significant coexistence.
        """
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


def small_box(fluid: Fluid, effort: Effort, links: bool, runner: Runner, place: str) -> SmallBox:
    """Start and equilibrate a small box, and report the `place` that it probes. Raises `InputError` if it jams."""
    runner.monitor.report(f"trying {place}", 0.0)
    # The stages of so many short runs would only flicker.
    return SmallBox(fluid, effort, links, replace(runner, monitor=Monitor(stop=runner.monitor.stop)))


def closed_in(
    measure: Callable[[float], Rung],
    centre: float,
    slope: float,
    ceiling: float,
    verdicts: Verdicts | Bracket,
) -> tuple[float, float, float]:
    """Locate a threshold more closely, with pairs of larger boxes, in a variable with which the links rise.

    `measure` runs such a box at a value of the variable, which stays below the `ceiling`. `centre` and `slope` are
    guesses. Returns the value at which the log link ratio is about 0, its slope against the logarithm of the variable
    there, and the slope's relative error. Raises NoSolutionError if the fluid is not uniform there, or if no crossing
    of 0 stands out from the noise.
    """
    for _ in range(_MOST_ROUNDS):
        half = min(max(_LOG_RATIO_FOR_THE_SLOPE / slope, _NARROWEST), _WIDEST)
        top = min(centre * math.exp(half), ceiling)
        low, high = (measure(end) for end in (top / math.exp(2 * half), top))
        if low.obstacle:
            raise verdicts.refusal(low.obstacle, centre)
        rise = high.log_link_ratio - low.log_link_ratio
        noise = math.hypot(low.log_link_ratio_err, high.log_link_ratio_err)
        if not _SIGNIFICANT * noise < rise < math.inf:
            if high.obstacle:
                raise verdicts.refusal(high.obstacle, centre)
            slope /= 2
            continue
        slope = rise / (2 * half)
        middle = top / math.exp(half)
        shift = -(low.log_link_ratio + high.log_link_ratio) / 2 / slope
        centre = middle * math.exp(min(max(shift, -3 * half), 3 * half))
        if centre > ceiling:
            raise verdicts.refusal(Obstacle.FROZEN, centre)
        if abs(shift) <= half:
            # The slope is a chord's, whose middle is not quite the place; it changes about as the variable does.
            return centre, slope, math.hypot(noise / rise, shift)
    raise verdicts.too_flat(centre)


def _slope(below: Rung, above: Rung) -> float:
    """The slope of ln(links / links needed to percolate) against ln ρ, between two probed densities.

    The rise of that logarithm, which may be infinite, is capped at 2.
    """
    return min(above.log_link_ratio - below.log_link_ratio, 2.0) / math.log(above.density / below.density)


def _compressibility(rungs: list[Rung], density: float) -> float:
    """A lower bound on the compressibility ∂ρ/∂(βP) at this density, from the pressures measured nearby.

    The compressibility equals the structure factor at long wavelengths, which a short run understates since long waves
    grow slowly. The result is 0 if fewer than three of the probed densities (`rungs`) are near and have a pressure.
    """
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
    """Estimate the probability that this density lies where gas and liquid coexist.

    It is the share of the `gaps` that contain it. Each is the coexistence region, or None, of one isotherm that was
    drawn at random within the errors of the measured pressures.
    """
    return float(np.mean([is_within(gap, density) for gap in gaps]))


def _if_sure(gaps: list[Gap | None]) -> Gap | None:
    """The measured coexistence region, the first of the `gaps`, if nearly all isotherms within its errors have one."""
    return gaps[0] if np.mean([bool(each) for each in gaps]) >= 1 - _DISAGREEING else None


def approach(fluid: Fluid, verdicts: Verdicts, runner: Runner) -> Approach:
    """Find roughly the lowest density at which a fluid with forces percolates, by simulating small boxes.

    The search starts from the density of the given `fluid`. Raises `NoSolutionError` where the uniform fluid has no
    threshold.
    """
    search = _Search(fluid, verdicts, runner)
    rungs, gaps = search.bracketed()
    below, above = verdicts.bracket(rungs, gaps[0])
    search.refuse_within(gaps, crossing(below, above))

    centre, slope, slope_error = closed_in(
        lambda density: search.near_the_answer(density).rung(),
        crossing(below, above),
        _slope(below, above),
        verdicts.ladder.ceiling,
        verdicts,
    )
    search.refuse_within(gaps, centre)
    if fluid.is_mixed:
        search.refuse_if_demixed(rungs, gaps[0], centre)
    box = search.near_the_answer(centre)
    rung = box.rung()
    if rung.obstacle:
        raise verdicts.refusal(rung.obstacle, centre)

    gap = _if_sure(gaps)
    rung = rung._replace(long_waves=max(rung.long_waves, _compressibility(rungs, centre)))
    warnings = verdicts.warnings(rungs, gap, rung)
    if _share_within(gaps, centre) > _DISAGREEING:
        warnings.append(MAY_SPLIT)
    density = min(centre * math.exp(-rung.log_link_ratio / slope), verdicts.ladder.ceiling)
    relaxation = RELAXATIONS * int(box.relaxation)
    return Approach(density, slope, slope_error, relaxation, warnings, verdicts.notes(gap, density))


def is_split(fluid: Fluid, verdicts: Verdicts, runner: Runner) -> bool:
    """Whether a fluid lies deep among the densities at which gas and liquid coexist, as its isotherm shows.

    A box that starts there gels, and itself shows no two phases.
    """
    density = fluid.state.density
    if -verdicts.ladder.virial * density < _BEYOND_A_GAS:
        return False
    search = _Search(fluid, verdicts, runner)
    return _share_within(search.gaps(verdicts.ladder.climb(search.on_the_ladder, density)), density) > 0.5


def phase_warnings_at(
    fluid: Fluid, verdicts: Verdicts, rung: Rung, runner: Runner, place: str
) -> list[Remark]:
    """Follow the isotherm through a fluid that is at its threshold, and warn if it may split or freeze there.

    `rung` is what a box of the fluid has shown, and `place` names its temperature. Raises `NoSolutionError` if it lies
    where gas and liquid coexist.
    """
    density = fluid.state.density
    if not verdicts.ladder.may_condense:
        return verdicts.about_the_fluid(None, rung)
    rungs, gaps = _Search(fluid, verdicts, runner).bracketed(density)
    share = _share_within(gaps, density)
    if gaps[0] and share > 0.5:
        raise verdicts.refusal_on_the_isotherm(gaps[0], place)
    rung = rung._replace(long_waves=max(rung.long_waves, _compressibility(rungs, density)))
    return verdicts.about_the_fluid(_if_sure(gaps), rung) + [MAY_SPLIT] * (share > _DISAGREEING)
