"""What the search over densities tells the user: where the threshold lies, what to beware of, or why there is none.

A "rung" is one probed density with what was measured there, and the "ladder" is their sequence (`search.py`). A `gap`
is the region in which gas and liquid coexist, or None if the fluid does not split.
"""

import math
from dataclasses import dataclass

from cpct.errors import NoSolutionError, Remark
from cpct.ladder.isotherm import Gap
from cpct.ladder.search import FREEZING_PEAKS, Ladder, Obstacle, Rung, changes_of, crossing
from cpct.model.loading import Loading, measure_in_words
from cpct.model.state import NEAR_CRITICAL

_GAS_MARGIN = 1.25  # the factor by which the density of the coexisting gas may be off
_LIQUID_MARGIN = 1.03  # the factor by which the density of the coexisting liquid may be off
_HARDLY_ANY = 1e-4  # a smaller share of the links needed is not given as a percentage
_TRY_A_LONGER_RANGE = (
    "A longer range connects them sooner; `cpct analyze` finds the range that links a given packing."
)
MAY_SPLIT = Remark(
    "may-split",
    "The threshold lies near or among the loadings at which the fluid splits into gas and liquid. The uniform fluid, "
    "for which it holds, may not be stable there.",
)
ALREADY_CROSSING = (
    "There is no critical range: the cores that cross each other percolate already, at d = 0. Lower the density, "
    "or leave it out and give system.d to find the critical loading."
)


@dataclass(frozen=True)
class Verdicts:
    """Interprets the densities probed in the search for a percolation threshold, for the user.

    It gives the two densities that enclose the threshold, with warnings and notes; or the error that says why there is
    none.
    """

    ladder: Ladder
    loading: Loading

    def words(self, density: float, digits: int = 3) -> str:
        """A density as text for a message: the percentage of the volume or area filled, then the density itself."""
        share = self.loading.fractions(density)["volume_fraction"]
        measure = measure_in_words("volume_fraction", self.ladder.dimension)
        return f"{float(f'{100 * share:.{digits}g}'):g}% {measure} (density {density:.{digits}g})"

    def bracket(self, rungs: list[Rung], gap: Gap | None) -> tuple[Rung, Rung]:
        """The results at the two probed densities that enclose the lowest percolation threshold.

        Raises `NoSolutionError`, with the reason, if the fluid percolates at none of the densities.
        """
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
            raise NoSolutionError(
                f"No threshold was found. {state}, and the search ends there. {_TRY_A_LONGER_RANGE}"
            )
        end = "frozen or jammed" if obstacle in (None, Obstacle.FROZEN) else obstacle.value
        raise NoSolutionError(
            f"There is no threshold in the fluid. {state}, and the search ends just above, where they are {end}. "
            f"{_TRY_A_LONGER_RANGE}"
        )

    def refusal(self, obstacle: Obstacle, density: float | None) -> NoSolutionError:
        """Build the error for a percolation threshold that would lie where there is no uniform fluid in equilibrium.

        `obstacle` says why: the fluid is frozen, jammed or demixed there, or the theory has no solution. `density` is
        roughly where the threshold would lie, or None if that is not known.
        """
        return obstacle.refusal(self.words(density) if density else None, _TRY_A_LONGER_RANGE)

    def refusal_in(self, gap: Gap) -> NoSolutionError:
        """The error for a threshold that would lie inside the region where gas and liquid coexist."""
        return NoSolutionError(
            f"There is no one threshold: it would lie where the fluid is {self._coexistence_in_words(gap)}. The gas "
            "is not connected and the liquid is, so whether a sample spans depends on how its drops lie. Raise "
            "system.temperature, or change the range."
        )

    def refusal_on_the_isotherm(self, gap: Gap, place: str) -> NoSolutionError:
        """The error for a percolation temperature, named by `place`, at which gas and liquid coexist."""
        return NoSolutionError(
            f"There is no one threshold: it would lie near {place}, where the fluid is "
            f"{self._coexistence_in_words(gap)}. Whether a sample spans then depends on how its drops lie. Change the "
            "loading, or lengthen the range."
        )

    def too_flat(self, density: float) -> NoSolutionError:
        """The error for links that change too little with the density to place a threshold."""
        return NoSolutionError(
            f"No one threshold stands out: around {self.words(density, 2)} the particles are barely connected, and "
            "more of them hardly change that. Change the range, or give a density and find the critical range."
        )

    def warnings(self, rungs: list[Rung], gap: Gap | None, threshold: Rung) -> list[Remark]:
        """The warnings that a percolation threshold is not the only one, or that the fluid may split or freeze there.

        `threshold` is what was measured at the density that was found, and `rungs` is the same for all probed
        densities.
        """
        warnings = []
        density = threshold.density
        if further := [self.words(crossing(*pair), 2) for pair in changes_of(rungs, gap)[1:3]]:
            again = f", and is connected again from about {further[1]}" if further[1:] else ""
            warnings.append(
                Remark(
                    "fluid-disconnects-again",
                    "This is the lowest threshold, and the fluid does not stay connected over one interval of density "
                    f"from there on: it falls apart at about {further[0]}{again}.",
                )
            )
        if gap and density < gap.gas:
            warnings.append(
                Remark(
                    "threshold-in-gas",
                    "This is the lowest threshold, that of the gas. The fluid connects over more than one interval of "
                    f"density: it is {self._coexistence_in_words(gap)}.",
                )
            )
        return warnings + self.about_the_fluid(gap, threshold)

    def about_the_fluid(self, gap: Gap | None, threshold: Rung) -> list[Remark]:
        """The warnings that the fluid may split or freeze at its threshold, from what was measured there."""
        warnings = []
        if gap and gap.gas / _GAS_MARGIN < threshold.density < gap.liquid * _LIQUID_MARGIN:
            warnings.append(MAY_SPLIT)
        elif threshold.long_waves > NEAR_CRITICAL:
            warnings.append(
                Remark(
                    "near-critical-point",
                    "At the threshold, the fluid varies over long distances at least "
                    f"{threshold.long_waves:.0f} times as much as an ideal gas: it is near a critical point, forms "
                    "domains or separates. The threshold of a fluid that separates depends on how it was made, and "
                    "the error does not cover that.",
                )
            )
        if threshold.peak > FREEZING_PEAKS[self.ladder.dimension][0]:
            warnings.append(
                Remark(
                    "near-freezing",
                    f"At the threshold the structure factor peaks at {threshold.peak:.3g}, so the fluid is about to "
                    "freeze, or is supercooled. This threshold is the fluid's, and a crystal's would differ.",
                )
            )
        return warnings

    def notes(self, gap: Gap | None, density: float) -> list[Remark]:
        """A note that the threshold density lies in the liquid, if there is a coexistence region below it."""
        if not gap or density < gap.gas:
            return []
        return [
            Remark(
                "threshold-in-liquid",
                f"The threshold lies in the liquid. Below, the fluid is {self._coexistence_in_words(gap)}; neither is "
                "connected.",
            )
        ]

    def _coexistence_in_words(self, gap: Gap) -> str:
        """The part of a message that says between which densities the fluid splits into gas and liquid."""
        return (
            f"split into gas and liquid, from about {self.words(gap.gas, 2)} to {self.words(gap.liquid, 2)}"
        )
