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
from cpct.model.isotherm import Gap, second_virial
from cpct.model.loading import Loading
from cpct.model.mixture import Mixture
from cpct.model.state import UNIT_BALL
from cpct.numerics import Array

# ρσ^dimension at which hard discs (Bernard and Krauth) and hard spheres (Noya, Vega and de Miguel) freeze.
FREEZES = {2: 0.89, 3: 0.939}
# The main peak of the structure factor at freezing is about 5 in 2D (Broughton, Gilmer and Weeks) and 2.85 in 3D
# (Hansen and Verlet), and somewhat more for soft forces. The first of each pair warns, and the second refuses.
_FREEZING_PEAKS = {2: (4.5, 5.5), 3: (2.75, 3.05)}
_CRITICAL_LINKS = {2: 4.51, 3: 2.74}  # of an ideal particle
_CLEAR = 1.0  # a surplus, either way, beyond which no second threshold is looked for
_SIGNIFICANT = 3.0  # standard errors of a surplus
# A step of the ladder adds this much to ρσ^dimension, which resolves a liquid's pressure; within bounds on ln ρ.
_STEP, _LEAST_STEP, _LONGEST_STEP = 0.07, 0.06, 0.45
_LOOSE_PEAK, _LOOSE_STEP = (
    1.6,
    0.25,
)  # so little order is far from freezing, and allows this step at any density
_MOST_RUNGS = 40  # each way
_OVERFULL = 1.25  # times the freezing density of hard cores of that size
_HALVINGS = 3  # of the last step
_DILUTE = 0.1  # −ρ·B₂, below which B₂ gives the pressure
_NEAR_CRITICAL = 5.0  # the structure factor at the longest waves
_BESIDE_THE_GAP = 1.03, 1.25  # factors by which its liquid and its gas may be off


class Obstacle(enum.Enum):
    """What a fluid may be in place of uniform and in equilibrium, in the words of a refusal."""

    FROZEN = "frozen"
    JAMMED = "jammed into a glass or a gel, whose network depends on how it was made"
    DEMIXED = "split into two phases of different composition"
    UNSOLVED = "beyond the reach of the theory, probably because it freezes or separates"


class Rung(NamedTuple):
    density: float
    surplus: float = math.nan  # ln(links / the links at which it would percolate): positive where it does
    surplus_err: float = 0.0
    pressure: float = math.nan  # Z = βP/ρ
    pressure_err: float = 0.0
    peak: float = 1.0  # of the structure factor
    long_waves: float = 1.0  # and its value at the longest waves
    obstacle: Obstacle | None = None


Probe = Callable[[float, bool], Rung]  # of a density, and of whether its surplus is still wanted


def freezing(peak: float, dimension: int) -> Obstacle | None:
    return Obstacle.FROZEN if peak > _FREEZING_PEAKS[dimension][1] else None


@dataclass(frozen=True)
class Ladder:
    mixture: Mixture
    dimension: int
    loading: Loading

    @cached_property
    def virial(self) -> float:
        return second_virial(self.mixture, self.dimension)

    @property
    def may_condense(self) -> bool:
        return self.virial < 0

    @cached_property
    def ceiling(self) -> float:
        """The density at which the hard cores of one size freeze."""
        cores, fractions = np.diag(self.mixture.matrix("core")), self.mixture.fractions
        packing = max(float(fractions[cores == core].sum() * core**self.dimension) for core in cores)
        return FREEZES[self.dimension] / packing if packing else math.inf

    @cached_property
    def _crowding(self) -> float:
        """The mean of σ^dimension."""
        return float(self.mixture.fractions @ np.diag(self.mixture.matrix("length")) ** self.dimension)

    def _density_of_links(self, cores: Array | float) -> float:
        """Where particles that lie at random outside these cores have the links of the ideal gas at its threshold."""
        mixture, rule = self.mixture, self.mixture.rule
        shells = np.maximum(rule.ranges(rule.d), cores) ** self.dimension - cores**self.dimension
        room = UNIT_BALL[self.dimension] * mixture.mean(shells)
        if not room > 0:
            raise NoSolutionError(
                "No two particles can link at any loading: their hard cores keep them at least the range apart. d is "
                "the distance between centres, so make it larger than sigma, or give the gap as system.shell."
            )
        return _CRITICAL_LINKS[self.dimension] * float(mixture.fractions @ rule.linking) / room

    def ideal_density(self) -> float:
        """Roughly the threshold of these ranges without any forces."""
        return self._density_of_links(0.0)

    def rough_density(self) -> float:
        """The same with the cores, which take room from the links but also crowd the particles together."""
        apart = self._density_of_links(self.mixture.matrix("core"))
        return 1 / (1 / apart + self._crowding / FREEZES[self.dimension])

    def climb(self, probe: Probe, start: float) -> list[Rung]:
        """From the start both ways, until the fluid is clearly apart and clearly connected, or is no fluid.

        One that may condense is followed on from the dilute gas to the compressed liquid, for its pressure.
        """
        rungs = [probe(min(start, self.ceiling), True)]
        for _ in range(_MOST_RUNGS):
            lowest = rungs[0]
            is_apart = lowest.surplus < -_CLEAR and not lowest.obstacle
            if is_apart and -self.virial * lowest.density < _DILUTE:
                break
            rungs.insert(0, probe(lowest.density / self._ratio(lowest), True))
        for _ in range(_MOST_RUNGS):
            highest = rungs[-1]
            is_decided = bool(highest.obstacle) or highest.surplus > _CLEAR
            is_compressed = (
                highest.pressure > 1 and highest.density * self._crowding > FREEZES[self.dimension] / 2
            )
            cannot_be_packed = highest.obstacle is Obstacle.JAMMED and math.isnan(highest.surplus)
            if highest.density >= self.ceiling or cannot_be_packed:
                break
            if is_decided and (is_compressed or not self.may_condense or self._is_overfull(highest.density)):
                break
            density = min(highest.density * self._ratio(highest), self.ceiling)
            rungs.append(probe(density, not highest.surplus > _CLEAR))
        return _closed_in(rungs, probe)

    def _is_overfull(self, density: float) -> bool:
        """Denser than any liquid beside its gas."""
        return density * self._crowding > _OVERFULL * FREEZES[self.dimension]

    def _ratio(self, rung: Rung) -> float:
        """Of the next density, either way."""
        is_loose = not self.may_condense and not rung.obstacle and rung.peak < _LOOSE_PEAK
        least = _LOOSE_STEP if is_loose else _LEAST_STEP
        return math.exp(min(max(_STEP / (rung.density * self._crowding), least), _LONGEST_STEP))

    def bracket(self, rungs: list[Rung], gap: Gap | None) -> tuple[Rung, Rung]:
        """The two rungs between which the fluid first connects. Where there are none, the error says why."""
        changes = _changes(rungs, gap)
        if changes:
            return changes[0]
        apart = [rung for rung in rungs if rung.surplus < 0]
        if not apart:
            raise self.refusal(
                next((rung.obstacle for rung in rungs if rung.obstacle), Obstacle.JAMMED), None
            )
        last = ([rung for rung in apart if not rung.obstacle] or apart)[-1]
        obstacle = next((rung.obstacle for rung in rungs[rungs.index(last) :] if rung.obstacle), None)
        state = (
            f"At {self.words(last.density)} the particles have only {100 * math.exp(last.surplus):.2g}% of the "
            "links that they need"
        )
        if not obstacle and last.density < self.ceiling:
            raise NoSolutionError(f"No threshold was found. {state}, and the search ends there. {_LONGER}")
        obstacle = obstacle or Obstacle.FROZEN
        raise NoSolutionError(
            f"There is no threshold in the fluid. {state}, and at higher loadings they are {obstacle.value}"
            f"{' or jammed' if obstacle is Obstacle.FROZEN else ''}. {_LONGER}"
        )

    def refusal(self, obstacle: Obstacle, density: float | None) -> NoSolutionError:
        where = f"near {self.words(density)}, " if density else ""
        return NoSolutionError(
            f"There is no threshold in the uniform fluid: it would lie {where}where the particles are "
            f"{obstacle.value}. {_LONGER}"
        )

    def refusal_in(self, gap: Gap) -> NoSolutionError:
        return NoSolutionError(
            "There is no one threshold: it would lie where the fluid is split into gas and liquid, from about "
            f"{self.words(gap.gas, 2)} to {self.words(gap.liquid, 2)}. The gas is not connected and the liquid is, so "
            "whether a sample spans depends on how its drops lie. Raise system.temperature, or change the range."
        )

    def remarks(self, rungs: list[Rung], gap: Gap | None, found: Rung) -> list[str]:
        """The warnings for a threshold that was `found`."""
        remarks, density = [], found.density
        if further := [crossing(*pair) for pair in _changes(rungs, gap)[1:3]]:
            again = f", and is connected again from about {self.words(further[1], 2)}" if further[1:] else ""
            remarks.append(
                "This is the lowest threshold, and the fluid connects over more than one interval of density, or not "
                f"for good: it falls apart at about {self.words(further[0], 2)}{again}."
            )
        if gap and density < gap.gas:
            remarks.append(
                "This is the lowest threshold, that of the gas. The fluid connects over more than one interval of "
                f"density: between about {self.words(gap.gas, 2)} and {self.words(gap.liquid, 2)} it is split into "
                "gas and liquid."
            )
        if gap and gap.gas / _BESIDE_THE_GAP[1] < density < gap.liquid * _BESIDE_THE_GAP[0]:
            remarks.append(MAY_SPLIT)
        elif found.long_waves > _NEAR_CRITICAL:
            remarks.append(
                f"At the threshold, the fluid is {found.long_waves:.0f} times as compressible as an ideal gas, or "
                "more: it is near its critical point, or forms domains. The error may then be too small."
            )
        if found.peak > _FREEZING_PEAKS[self.dimension][0]:
            remarks.append(
                f"At the threshold the structure factor peaks at {found.peak:.3g}, so the fluid is about to freeze, or "
                "is supercooled. This threshold is the fluid's, and a crystal's would differ."
            )
        return remarks

    def notes(self, gap: Gap | None, density: float) -> list[str]:
        if not gap or density < gap.gas:
            return []
        return [
            f"The threshold lies in the liquid. Between about {self.words(gap.gas, 2)} and "
            f"{self.words(gap.liquid, 2)}, the fluid is split into gas and liquid, of which neither is connected."
        ]

    def words(self, density: float, digits: int = 3) -> str:
        share = self.loading.fractions(density)["volume_fraction"]
        return f"{float(f'{100 * share:.{digits}g}'):g}% by volume (density {density:.{digits}g})"


_LONGER = "A longer range connects them sooner; `cpct analyze` finds the range that links a given packing."
MAY_SPLIT = (
    "The threshold lies at the edge of the loadings at which the fluid splits into gas and liquid, or near its "
    "critical point. The uniform fluid, for which it holds, may not be stable there."
)


def _closed_in(rungs: list[Rung], probe: Probe) -> list[Rung]:
    """If the fluid was still apart before a rung that tells nothing, the threshold may lie between the two."""
    for _ in range(_HALVINGS):
        last = max((place for place, rung in enumerate(rungs) if not math.isnan(rung.surplus)), default=-1)
        if not 0 <= last < len(rungs) - 1 or rungs[last].surplus > 0 or rungs[last].obstacle:
            break
        rungs.insert(last + 1, probe(math.sqrt(rungs[last].density * rungs[last + 1].density), True))
    return rungs


def crossing(below: Rung, above: Rung) -> float:
    """The density between two rungs at which the surplus is 0."""
    low, high = np.clip([below.surplus, above.surplus], -2 * _CLEAR, 2 * _CLEAR)
    return float(below.density * (above.density / below.density) ** (low / (low - high)))


def is_within(gap: Gap | None, density: float) -> bool:
    return gap is not None and gap.gas < density < gap.liquid


def _changes(rungs: list[Rung], gap: Gap | None) -> list[tuple[Rung, Rung]]:
    """The pairs of rungs between which the fluid connects, falls apart, connects again, and so on.

    Drops that happen to span a small box do not count, and nor does what follows the end of the fluid.
    """
    clear = [
        rung for rung in rungs if abs(rung.surplus) > _SIGNIFICANT * rung.surplus_err or rung is rungs[-1]
    ]
    changes: list[tuple[Rung, Rung]] = []
    for below, above in itertools.pairwise(rung for rung in clear if not math.isnan(rung.surplus)):
        is_wanted = (
            above.surplus < 0 < below.surplus if len(changes) % 2 else below.surplus < 0 < above.surplus
        )
        if not is_wanted:
            continue
        if len(changes) % 2 and all(
            is_within(gap, crossing(*pair)) for pair in (changes[-1], (below, above))
        ):
            changes.pop()
        elif not (len(changes) % 2 and (above.obstacle or is_within(gap, above.density))):
            changes.append((below, above))
    return changes
