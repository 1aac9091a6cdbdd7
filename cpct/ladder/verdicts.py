"""What a ladder of densities tells the user: where the threshold lies, what to beware of, or why there is none."""

import math
from dataclasses import dataclass

from cpct.errors import NoSolutionError
from cpct.ladder.isotherm import Gap
from cpct.ladder.search import FREEZING_PEAKS, Ladder, Obstacle, Rung, changes_of, crossing
from cpct.model.loading import Loading, measure_in_words
from cpct.model.state import NEAR_CRITICAL

_GAS_MARGIN, _LIQUID_MARGIN = 1.25, 1.03  # factors by which the ends of a gap may be off
_HARDLY_ANY = 1e-4  # of the links needed
_LONGER = "A longer range connects them sooner; `cpct analyze` finds the range that links a given packing."
MAY_SPLIT = (
    "The threshold lies near or among the loadings at which the fluid splits into gas and liquid. The uniform fluid, "
    "for which it holds, may not be stable there."
)
ALREADY_CROSSING = (
    "There is no critical range: the cores that cross each other percolate already, at d = 0. Lower the density, "
    "or leave it out and give system.d to find the critical loading."
)


@dataclass(frozen=True)
class Verdicts:
    ladder: Ladder
    loading: Loading

    def words(self, density: float, digits: int = 3) -> str:
        share = self.loading.fractions(density)["volume_fraction"]
        measure = measure_in_words("volume_fraction", self.ladder.dimension)
        return f"{float(f'{100 * share:.{digits}g}'):g}% {measure} (density {density:.{digits}g})"

    def bracket(self, rungs: list[Rung], gap: Gap | None) -> tuple[Rung, Rung]:
        """The two rungs between which the fluid first connects. Where there are none, the error says why."""
        if changes := changes_of(rungs, gap):
            return changes[0]
        apart = [rung for rung in rungs if rung.log_link_ratio < 0]
        if not apart:
            raise self.refusal(
                next((rung.obstacle for rung in rungs if rung.obstacle), Obstacle.JAMMED), None
            )
        last = ([rung for rung in apart if not rung.obstacle] or apart)[-1]
        obstacle = next((rung.obstacle for rung in rungs[rungs.index(last) :] if rung.obstacle), None)
        share = math.exp(last.log_link_ratio)
        amount = f"only {min(100 * share, 99):.2g}%" if share > _HARDLY_ANY else "hardly any"
        state = f"At {self.words(last.density)} the particles have {amount} of the links that they need"
        if not obstacle and last.density < self.ladder.ceiling:
            raise NoSolutionError(f"No threshold was found. {state}, and the search ends there. {_LONGER}")
        end = "frozen or jammed" if obstacle in (None, Obstacle.FROZEN) else obstacle.value
        raise NoSolutionError(
            f"There is no threshold in the fluid. {state}, and the search ends just above, where they are {end}. "
            f"{_LONGER}"
        )

    def refusal(self, obstacle: Obstacle, density: float | None) -> NoSolutionError:
        where = f"near {self.words(density)}, " if density else ""
        return NoSolutionError(
            f"There is no threshold in the uniform fluid: it would lie {where}where the particles are "
            f"{obstacle.value}. {_LONGER}"
        )

    def refusal_in(self, gap: Gap) -> NoSolutionError:
        return NoSolutionError(
            f"There is no one threshold: it would lie where the fluid is {self._split(gap)}. The gas is not connected "
            "and the liquid is, so whether a sample spans depends on how its drops lie. Raise system.temperature, or "
            "change the range."
        )

    def warnings(self, rungs: list[Rung], gap: Gap | None, found: Rung) -> list[str]:
        """For a threshold that was `found`."""
        warnings, density = [], found.density
        if further := [self.words(crossing(*pair), 2) for pair in changes_of(rungs, gap)[1:3]]:
            again = f", and is connected again from about {further[1]}" if further[1:] else ""
            warnings.append(
                "This is the lowest threshold, and the fluid does not stay connected over one interval of density "
                f"from there on: it falls apart at about {further[0]}{again}."
            )
        if gap and density < gap.gas:
            warnings.append(
                "This is the lowest threshold, that of the gas. The fluid connects over more than one interval of "
                f"density: it is {self._split(gap)}."
            )
        if gap and gap.gas / _GAS_MARGIN < density < gap.liquid * _LIQUID_MARGIN:
            warnings.append(MAY_SPLIT)
        elif found.long_waves > NEAR_CRITICAL:
            warnings.append(
                f"At the threshold, the fluid varies over long distances at least {found.long_waves:.0f} times as much "
                "as an ideal gas: it is near a critical point, forms domains or separates. The threshold of a fluid "
                "that separates depends on how it was made, and the error does not cover that."
            )
        if found.peak > FREEZING_PEAKS[self.ladder.dimension][0]:
            warnings.append(
                f"At the threshold the structure factor peaks at {found.peak:.3g}, so the fluid is about to freeze, or "
                "is supercooled. This threshold is the fluid's, and a crystal's would differ."
            )
        return warnings

    def notes(self, gap: Gap | None, density: float) -> list[str]:
        if not gap or density < gap.gas:
            return []
        return [
            f"The threshold lies in the liquid. Below, the fluid is {self._split(gap)}; neither is connected."
        ]

    def _split(self, gap: Gap) -> str:
        return (
            f"split into gas and liquid, from about {self.words(gap.gas, 2)} to {self.words(gap.liquid, 2)}"
        )
