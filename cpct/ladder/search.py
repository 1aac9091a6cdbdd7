"""A fluid at a fixed range on a ladder of densities: where it connects, and whether it is a fluid there.

The theory and the simulation each bring their own way to probe one density.
"""

import enum
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cpct.errors import NoSolutionError
from cpct.ladder.isotherm import Gap, second_virial
from cpct.model.mixture import Mixture
from cpct.model.state import CRITICAL_ETA, ROUGH_BRANCHING, UNIT_BALL, State, eta_per_density

# ρσ^dimension at which hard discs (Bernard and Krauth) and hard spheres (Noya, Vega and de Miguel) freeze.
FREEZES = {2: 0.889, 3: 0.939}
# The main peak of the structure factor at freezing is about 5 in 2D (Broughton, Gilmer and Weeks) and 2.85 in 3D
# (Hansen and Verlet), and somewhat more for soft forces. The first of each pair warns, and the second refuses.
FREEZING_PEAKS = {2: (4.5, 5.5), 3: (2.75, 3.05)}
_CLEAR = 1.0  # a surplus, either way, beyond which no second threshold is looked for
_SIGNIFICANT = 3.0  # standard errors of a surplus
# A step of the ladder adds this much to ρσ^dimension, which resolves a liquid's pressure; within bounds on ln ρ.
_STEP, _LEAST_STEP, _LONGEST_STEP = 0.07, 0.06, 0.45
# So little order is far from freezing, and allows this step at any density.
_LOOSE_PEAK, _LOOSE_STEP = 1.6, 0.25
_SOFTEST = 0.25  # particles that hardly repel count with this share of their size
_MOST_RUNGS = 40  # each way
_OVERFULL = 1.25  # times the freezing density of hard cores of that size
_HALVINGS = 3  # of the last step
# Cores that cross so much less often than at random are parallel, but for the grid of angles.
_PARALLEL = 3e-4
_DILUTE = 0.1  # −ρ·B₂, below which B₂ gives the pressure


class Obstacle(enum.Enum):
    """What a fluid may be in place of uniform and in equilibrium, in the words of a refusal."""

    FROZEN = "frozen"
    JAMMED = "jammed into a glass or a gel, whose network depends on how it was made"
    DEMIXED = "split into two phases of different composition"
    UNSOLVED = "beyond the reach of the theory, probably because it freezes or separates"


class Rung(NamedTuple):
    density: float
    log_link_ratio: float = (
        math.nan
    )  # ln(links / the links at which it would percolate): positive where it does
    log_link_ratio_err: float = 0.0
    pressure: float = math.nan  # Z = βP/ρ
    pressure_err: float = 0.0
    peak: float = 1.0  # of the structure factor
    long_waves: float = 1.0  # its value at the longest waves, of the density or of a species' concentration
    obstacle: Obstacle | None = None


Probe = Callable[[float, bool], Rung]  # of a density, and of whether its surplus is still wanted


def freezing(peak: float, dimension: int) -> Obstacle | None:
    return Obstacle.FROZEN if peak > FREEZING_PEAKS[dimension][1] else None


@dataclass(frozen=True)
class Ladder:
    mixture: Mixture
    dimension: int

    @cached_property
    def virial(self) -> float:
        return second_virial(self.mixture, self.dimension)

    @property
    def may_condense(self) -> bool:
        return self.virial < 0

    @cached_property
    def ceiling(self) -> float:
        """The density at which the hard cores of one size freeze."""
        if self.mixture.shapes:  # they form layers and columns at about the same share of the volume
            return FREEZES[self.dimension] / self._crowding if self._crowding else math.inf
        cores = self.mixture.matrix("hard_diameter")
        own = np.diag(cores)
        alike = (cores == own) & (cores == own[:, None])
        packing = float(np.max(alike @ self.mixture.fractions * own**self.dimension))
        return FREEZES[self.dimension] / packing if packing else math.inf

    @cached_property
    def _crowding(self) -> float:
        """The mean of σ^dimension, where σ is less for particles that can pass through each other."""
        mixture, sizes = self.mixture, self.mixture.matrix("length") ** self.dimension
        if mixture.shapes:  # for the spheres of the same volume
            volume = mixture.solid_share(State(self.dimension, 1.0, math.nan))
            return volume / eta_per_density(1.0, self.dimension)
        repelled = 2 * second_virial(mixture, self.dimension, attraction=False) / UNIT_BALL[self.dimension]
        whole = max(float(mixture.fractions @ np.diag(sizes)), mixture.mean(sizes))
        return min(max(repelled, _SOFTEST**self.dimension * whole), whole)

    def _density_of_links(self, with_cores: bool) -> float:
        """Where particles that lie at random, or so outside their cores, have the links that they usually need."""
        mixture, rule = self.mixture, self.mixture.rule
        if mixture.shapes:
            room = mixture.link_volume(mixture.population(self.dimension), rule.d, with_cores)
            links = ROUGH_BRANCHING[self.dimension]
            if not rule.d:
                at_random = mixture.aligned((0.0,) * len(mixture.shapes)).population(self.dimension)
                room = room if room > _PARALLEL * mixture.link_volume(at_random, 0.0) else 0.0
        else:
            cores = mixture.matrix("hard_diameter") * with_cores
            shells = np.maximum(rule.ranges(rule.d), cores) ** self.dimension - cores**self.dimension
            room = UNIT_BALL[self.dimension] * mixture.mean(shells)
            links = 2**self.dimension * CRITICAL_ETA[self.dimension] * float(mixture.fractions @ rule.linking)
        if not room > 0 and not rule.d and not mixture.matrix("hard_diameter").any():
            raise NoSolutionError(
                "With system.d = 0 only cores that cross are linked, and these never do: that takes rods in 2D or "
                "platelets in 3D, and they must not be parallel. Give their thickness as system.d."
            )
        if not room > 0:
            raise NoSolutionError(
                "No two particles can link at any loading: their hard cores keep them at least the range apart. d is "
                f"the distance between {'cores' if mixture.shapes else 'centres'}, so make it larger than sigma, or "
                "give the gap as system.shell."
            )
        return links / room

    def ideal_density(self) -> float:
        """Roughly the threshold of these ranges without any forces."""
        return self._density_of_links(with_cores=False)

    def rough_density(self) -> float:
        """The same with the cores, which take room from the links but also crowd the particles together."""
        apart = self._density_of_links(with_cores=True)
        return 1 / (1 / apart + self._crowding / FREEZES[self.dimension])

    def climb(self, probe: Probe, start: float) -> list[Rung]:
        """From the start both ways, until the fluid is clearly apart and clearly connected, or is no fluid.

        One that may condense is followed on from the dilute gas to the compressed liquid, for its pressure.
        """
        rungs = [probe(min(start, self.ceiling), True)]
        for _ in range(_MOST_RUNGS):
            lowest = rungs[0]
            is_apart = lowest.log_link_ratio < -_CLEAR and not lowest.obstacle
            if is_apart and -self.virial * lowest.density < _DILUTE:
                break
            rungs.insert(0, probe(lowest.density / self._ratio(lowest), True))
        for _ in range(_MOST_RUNGS):
            highest = rungs[-1]
            is_decided = bool(highest.obstacle) or highest.log_link_ratio > _CLEAR
            is_compressed = (
                highest.pressure > 1 and highest.density * self._crowding > FREEZES[self.dimension] / 2
            )
            cannot_be_packed = highest.obstacle is Obstacle.JAMMED and math.isnan(highest.log_link_ratio)
            if highest.density >= self.ceiling or cannot_be_packed:
                break
            if is_decided and (is_compressed or not self.may_condense or self._is_overfull(highest.density)):
                break
            density = min(highest.density * self._ratio(highest), self.ceiling)
            rungs.append(probe(density, not highest.log_link_ratio > _CLEAR))
        return _closed_in(rungs, probe)

    def _is_overfull(self, density: float) -> bool:
        """Denser than any liquid beside its gas."""
        return density * self._crowding > _OVERFULL * FREEZES[self.dimension]

    def _ratio(self, rung: Rung) -> float:
        """Of the next density, either way."""
        is_loose = not self.may_condense and not rung.obstacle and rung.peak < _LOOSE_PEAK
        least = _LOOSE_STEP if is_loose else _LEAST_STEP
        return math.exp(min(max(_STEP / (rung.density * self._crowding), least), _LONGEST_STEP))


def _closed_in(rungs: list[Rung], probe: Probe) -> list[Rung]:
    """If the fluid was still apart before a rung that tells nothing, the threshold may lie between the two."""
    for _ in range(_HALVINGS):
        last = max(
            (place for place, rung in enumerate(rungs) if not math.isnan(rung.log_link_ratio)), default=-1
        )
        if not 0 <= last < len(rungs) - 1 or rungs[last].log_link_ratio > 0 or rungs[last].obstacle:
            break
        rungs.insert(last + 1, probe(math.sqrt(rungs[last].density * rungs[last + 1].density), True))
    return rungs


def crossing(below: Rung, above: Rung) -> float:
    """The density between two rungs at which the surplus is 0."""
    low, high = np.clip([below.log_link_ratio, above.log_link_ratio], -2 * _CLEAR, 2 * _CLEAR)
    return float(below.density * (above.density / below.density) ** (low / (low - high)))


def is_within(gap: Gap | None, density: float) -> bool:
    return gap is not None and gap.gas < density < gap.liquid


def changes_of(rungs: list[Rung], gap: Gap | None) -> list[tuple[Rung, Rung]]:
    """The pairs of rungs between which the fluid connects, falls apart, connects again, and so on.

    Drops that happen to span a small box do not count, and nor does what follows the end of the fluid.
    """
    clear = [
        rung
        for rung in rungs
        if abs(rung.log_link_ratio) > _SIGNIFICANT * rung.log_link_ratio_err or rung is rungs[-1]
    ]
    changes: list[tuple[Rung, Rung]] = []
    for below, above in itertools.pairwise(rung for rung in clear if not math.isnan(rung.log_link_ratio)):
        is_connected = len(changes) % 2 == 1
        if not is_connected and below.log_link_ratio < 0 < above.log_link_ratio:
            changes.append((below, above))
        elif is_connected and above.log_link_ratio < 0 < below.log_link_ratio:
            if all(is_within(gap, crossing(*pair)) for pair in (changes[-1], (below, above))):
                changes.pop()  # it was only a drop
            elif not above.obstacle and not is_within(gap, above.density):
                changes.append((below, above))
    return changes
