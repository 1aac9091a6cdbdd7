"""Probe a fluid at a fixed range over many densities, to find where it connects and whether it is a fluid there.

The "ladder" is the rising sequence of the densities that are probed, and a "rung" is one of them with what was
measured there. The theory and the simulation each bring their own way to probe one density.

The search follows the log link ratio, ln(links / the links at which the fluid would percolate). It is negative where
the particles are apart, positive where they are connected, and 0 at a threshold.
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
_CLEAR = 1.0  # beyond this log link ratio, of either sign, no second threshold is looked for
# The sign of a log link ratio counts only if the ratio lies this many standard errors from 0.
_SIGNIFICANT = 3.0
_STEP = 0.07  # a step of the ladder adds this much to ρσ^dimension, which resolves a liquid's pressure
_LEAST_STEP = 0.06  # the lower bound on a step, in ln ρ
_LONGEST_STEP = 0.45  # the upper bound on a step, in ln ρ
_LOOSE_PEAK = 1.6  # a fluid whose structure factor peaks below this is far from freezing
_LOOSE_STEP = 0.25  # the lower bound on a step in ln ρ for such a fluid, if it cannot condense
_SOFTEST = 0.25  # particles that hardly repel count with this share of their size
_MOST_RUNGS = 40  # in each direction from the start
_OVERFULL = 1.25  # no liquid beside its gas is this many times as dense as freezing hard spheres of its size
_HALVINGS = 3  # how often the step up to a rung without a log link ratio is bisected
# Cores that cross less than this share as often as at random angles count as parallel: what is left of their
# crossings comes from the grid of angles.
_PARALLEL = 3e-4
_DILUTE = 0.1  # below this value of −ρ·B₂, the second virial coefficient alone gives the pressure


class Obstacle(enum.Enum):
    """The reasons why no uniform fluid in equilibrium is found at a density, as phrases for error messages."""

    FROZEN = "frozen"
    JAMMED = "jammed into a glass or a gel, whose network depends on how it was made"
    SPLIT = "split into gas and liquid"
    DEMIXED = "split into two phases of different composition"
    UNSOLVED = "beyond the reach of the theory, probably because it freezes or separates"

    def refusal(self, place: str | None, remedy: str) -> NoSolutionError:
        """Build the error for a threshold that would lie in this state, near the `place` in words if that is known."""
        near = f"near {place}, " if place else ""
        return NoSolutionError(
            f"There is no threshold in the uniform fluid: it would lie {near}where the particles are {self.value}. "
            f"{remedy}"
        )


class Rung(NamedTuple):
    """One density that the search for a percolation threshold probed, with what theory or simulation found there."""

    density: float
    # ln(links / the links at which the fluid would percolate): positive where it does, and nan if not measured.
    log_link_ratio: float = math.nan
    log_link_ratio_err: float = 0.0
    pressure: float = math.nan  # Z = βP/ρ
    pressure_err: float = 0.0
    peak: float = 1.0  # the height of the structure factor's main peak
    # The structure factor at the longest waves, of the density or of a species' concentration.
    long_waves: float = 1.0
    obstacle: Obstacle | None = None  # None for a uniform fluid in equilibrium
    # βμ less that of the ideal gas, averaged over the particles; nan if not measured. See `with_best_pressures`.
    excess_potential: float = math.nan
    excess_potential_err: float = math.nan


# Measures the fluid at a density. The flag says whether the log link ratio is still wanted.
Probe = Callable[[float, bool], Rung]


def freezing(peak: float, dimension: int) -> Obstacle | None:
    """`Obstacle.FROZEN` if the main peak of the structure factor is too high for a fluid, and otherwise None."""
    return Obstacle.FROZEN if peak > FREEZING_PEAKS[dimension][1] else None


@dataclass(frozen=True)
class Ladder:
    """Chooses the densities at which a mixture is probed in the search for its percolation threshold."""

    mixture: Mixture
    dimension: int

    @cached_property
    def virial(self) -> float:
        """The second virial coefficient B₂ of the mixture."""
        return second_virial(self.mixture, self.dimension)

    @property
    def may_condense(self) -> bool:
        """Whether the attraction is strong enough that the fluid might split into gas and liquid."""
        return self.virial < 0

    @cached_property
    def ceiling(self) -> float:
        """The highest density that is probed, at which the hard particles freeze; infinite if none is hard.

        In a mixture of spheres it is the lowest density at which those of one hard diameter would freeze by
        themselves.
        """
        if self.mixture.shapes:  # they form layers and columns at about the same share of the volume
            return FREEZES[self.dimension] / self._sigma_power if self._sigma_power else math.inf
        hard_diameters = self.mixture.matrix("hard_diameter")
        of_species = np.diag(hard_diameters)
        alike = (hard_diameters == of_species) & (hard_diameters == of_species[:, None])
        packing = float(np.max(alike @ self.mixture.fractions * of_species**self.dimension))
        return FREEZES[self.dimension] / packing if packing else math.inf

    @cached_property
    def _sigma_power(self) -> float:
        """The mean of σ^dimension for an effective diameter σ, which turns ρ into the reduced density.

        σ is less than the size of particles that can pass through each other. For rods and platelets it is the
        diameter of spheres that have the volume of their hard cores.
        """
        mixture = self.mixture
        sizes = self.mixture.matrix("length") ** self.dimension
        if mixture.shapes:  # for the spheres of the same volume
            volume = mixture.solid_share(State(self.dimension, 1.0, math.nan))
            return volume / eta_per_density(1.0, self.dimension)
        repelled = 2 * second_virial(mixture, self.dimension, attraction=False) / UNIT_BALL[self.dimension]
        full_size = max(float(mixture.fractions @ np.diag(sizes)), mixture.mean(sizes))
        return min(max(repelled, _SOFTEST**self.dimension * full_size), full_size)

    def _density_of_links(self, with_hard_cores: bool) -> float:
        """Estimate the density of the percolation threshold from the mean number of links per particle.

        It is the density at which randomly placed particles have the number that is usual at a threshold. With
        `with_hard_cores`, the volume that the hard cores exclude holds no links. Raises `NoSolutionError` if no two
        particles can link at any density.
        """
        mixture = self.mixture
        rule = self.mixture.rule
        if mixture.shapes:
            link_volume = mixture.link_volume(mixture.population(self.dimension), rule.d, with_hard_cores)
            links = ROUGH_BRANCHING[self.dimension]
            if not rule.d:
                at_random = mixture.aligned((0.0,) * len(mixture.shapes)).population(self.dimension)
                link_volume = (
                    link_volume if link_volume > _PARALLEL * mixture.link_volume(at_random, 0.0) else 0.0
                )
        else:
            hard_diameters = mixture.matrix("hard_diameter") * with_hard_cores
            shells = (
                np.maximum(rule.ranges(rule.d), hard_diameters) ** self.dimension
                - hard_diameters**self.dimension
            )
            link_volume = UNIT_BALL[self.dimension] * mixture.mean(shells)
            links = 2**self.dimension * CRITICAL_ETA[self.dimension] * float(mixture.fractions @ rule.linking)
        if not link_volume > 0 and not rule.d and not mixture.matrix("hard_diameter").any():
            raise NoSolutionError(
                "With system.d = 0 only cores that cross are linked, and these never do: that takes rods in 2D or "
                "platelets in 3D, and they must not be parallel. Give their thickness as system.d.",
                key="system.d",
            )
        if not link_volume > 0:
            raise NoSolutionError(
                "No two particles can link at any loading: their hard cores keep them at least the range apart. d is "
                f"the distance between {'cores' if mixture.shapes else 'centres'}, so make it larger than sigma, or "
                "give the gap as system.shell.",
                key="system.d",
                related_keys=["potential.sigma"],
            )
        return links / link_volume

    def ideal_density(self) -> float:
        """A rough threshold density for particles with these link ranges and no forces at all."""
        return self._density_of_links(with_hard_cores=False)

    def rough_density(self) -> float:
        """A rough threshold density that allows for the hard cores, as a start for the search.

        Hard cores take room from the links, but also crowd the particles together.
        """
        apart = self._density_of_links(with_hard_cores=True)
        return 1 / (1 / apart + self._sigma_power / FREEZES[self.dimension])

    def climb(self, probe: Probe, start: float) -> list[Rung]:
        """Probe densities below and above `start` to bracket the percolation threshold, and return the results.

        They are in order of rising density. The search goes down until the fluid clearly does not percolate, and up
        until it clearly does or is no longer a fluid. A fluid that may condense is followed further, from the dilute
        gas to the compressed liquid, because Maxwell's construction needs its pressure there.
        """
        rungs = [probe(min(start, self.ceiling), True)]
        for _ in range(_MOST_RUNGS):
            lowest = rungs[0]
            is_apart = lowest.log_link_ratio < -_CLEAR and not lowest.obstacle
            if is_apart and -self.virial * lowest.density < _DILUTE:
                break
            rungs.insert(0, probe(lowest.density / self._step_ratio(lowest), True))
        for _ in range(_MOST_RUNGS):
            highest = self.with_best_pressures(rungs)[-1]
            is_decided = bool(highest.obstacle) or highest.log_link_ratio > _CLEAR
            is_compressed = (
                highest.pressure > 1 and highest.density * self._sigma_power > FREEZES[self.dimension] / 2
            )
            cannot_be_packed = highest.obstacle is Obstacle.JAMMED and math.isnan(highest.log_link_ratio)
            if highest.density >= self.ceiling or cannot_be_packed:
                break
            if is_decided and (is_compressed or not self.may_condense or self._is_overfull(highest.density)):
                break
            density = min(highest.density * self._step_ratio(highest), self.ceiling)
            rungs.append(probe(density, not highest.log_link_ratio > _CLEAR))
        return self.with_best_pressures(_bisect_last_step(rungs, probe))

    def with_best_pressures(self, rungs: list[Rung]) -> list[Rung]:
        """Take the pressure of each of the rising rungs from its chemical potential, where that is the more precise.

        In a narrow well the virial is the small difference of two large forces, at its two walls, and its noise can
        be many times the pressure. The chemical potential has no such noise. It is converted by the Gibbs-Duhem
        relation, βμ = ∫(Z − 1)/ρ dρ + Z − 1, with (Z − 1)/ρ linear between the rungs, as `coexistence` takes it.
        """
        best = []
        density = 0.0
        excess = self.virial  # (Z − 1)/ρ at that density
        integral = 0.0  # of that, up to there
        for rung in rungs:
            half_step = (rung.density - density) / 2
            share = rung.density / (rung.density + half_step)
            if share * rung.excess_potential_err < rung.pressure_err:
                pressure = 1 + share * (rung.excess_potential - integral - half_step * excess)
                rung = rung._replace(pressure=pressure, pressure_err=share * rung.excess_potential_err)
            best.append(rung)
            if math.isfinite(rung.pressure):
                density = rung.density
                integral += half_step * (excess + (rung.pressure - 1) / density)
                excess = (rung.pressure - 1) / density
        return best

    def _is_overfull(self, density: float) -> bool:
        """Whether the density is higher than that of any liquid in coexistence with its gas."""
        return density * self._sigma_power > _OVERFULL * FREEZES[self.dimension]

    def _step_ratio(self, rung: Rung) -> float:
        """The factor between a density that the threshold search has probed and the next one, upwards or downwards."""
        is_loose = not self.may_condense and not rung.obstacle and rung.peak < _LOOSE_PEAK
        least = _LOOSE_STEP if is_loose else _LEAST_STEP
        return math.exp(min(max(_STEP / (rung.density * self._sigma_power), least), _LONGEST_STEP))


def _bisect_last_step(rungs: list[Rung], probe: Probe) -> list[Rung]:
    """Probe more densities, by bisection, just above the highest one at which the connectivity could be measured.

    If the fluid does not percolate there and nothing could be measured at the next density, the threshold may lie
    between the two. The new results are inserted into `rungs`, the list of those at all densities, which is returned.
    """
    for _ in range(_HALVINGS):
        last = max(
            (place for place, rung in enumerate(rungs) if not math.isnan(rung.log_link_ratio)), default=-1
        )
        if not 0 <= last < len(rungs) - 1 or rungs[last].log_link_ratio > 0 or rungs[last].obstacle:
            break
        rungs.insert(last + 1, probe(math.sqrt(rungs[last].density * rungs[last + 1].density), True))
    return rungs


def crossing(below: Rung, above: Rung) -> float:
    """Estimate the density of the percolation threshold from the results at a density below and one above it.

    It interpolates ln(links / links needed to percolate) to 0, linearly in ln ρ.
    """
    low, high = np.clip([below.log_link_ratio, above.log_link_ratio], -2 * _CLEAR, 2 * _CLEAR)
    return float(below.density * (above.density / below.density) ** (low / (low - high)))


def is_within(gap: Gap | None, density: float) -> bool:
    """Whether the density lies between those of the coexisting gas and liquid; false if `gap` is None."""
    return gap is not None and gap.gas < density < gap.liquid


def changes_of(rungs: list[Rung], gap: Gap | None) -> list[tuple[Rung, Rung]]:
    """List the pairs of probed densities between which the fluid starts to percolate, stops, starts again, and so on.

    Drops that happen to span a small box inside the gas-liquid coexistence region `gap` do not count. Nor does ceasing
    to percolate at a density where there is no uniform fluid any more.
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
