"""The threshold of rods, platelets and their blends from their excluded volume. It is semi-empirical.

The excluded volume of each pair counts without the share that is wasted on loops (`loops.py`). Hard cores leave
only a shell of it, make loops rarer, and press neighbours into that shell: a factor exp(Σ h·(hard terms)ᵢⱼ). The
constants are fitted by `python -m scripts.shapes`. Nearly round particles are joined to the estimate for spheres
(`near_spheres.py`).

The threshold lies where the branching ratio λ·ρ is 1. That is the number of further links, not wasted on loops, of
a particle in a chain of links.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cpct.errors import NoSolutionError, Remark
from cpct.ladder.search import Ladder, Obstacle
from cpct.ladder.verdicts import ALREADY_CROSSING, Verdicts
from cpct.model.excluded import Pairs, Population
from cpct.model.findings import Findings
from cpct.model.mixture import Mixture
from cpct.model.state import State, range_scalars
from cpct.numerics import Array
from cpct.numerics.roots import bracketed_root, rising_root
from cpct.theory.space import branching, near_spheres
from cpct.theory.space.loops import leading_eigenpair, loops_of


class Calibration(NamedTuple):
    """The fitted constants of the threshold estimate for rods and platelets, with its errors and range of validity."""

    loops: tuple[float, ...]  # the coefficients c of the loop terms in `loops.py`
    hard: tuple[float, ...]  # the coefficients h of the terms for hard cores
    # By the fluid's group: the root mean square of the relative error of the density, for particles that are left
    # out of the fit.
    errors: dict[str, float]
    most_crowding: float  # the largest `Fluid.crowding` among the fitted systems
    most_rarity: float  # the largest `Fluid.rarity` among the fitted systems


CALIBRATION = {
    2: Calibration(
        loops=(8.296, 2.035, -8.575, 3.796, 0.176, 0.998, 0.138),
        hard=(6.262, -2.682, -0.983, 1.185),
        errors={"blend": 0.041, "hard": 0.032, "one shape": 0.009, "unequal": 0.083},
        most_crowding=2.7,
        most_rarity=52,
    ),
    3: Calibration(
        loops=(3.105, 0.957, -2.696, 2.311, 0.22, 1.0, -0.165),
        hard=(2.601, -0.023, -0.12, 0.725),
        errors={"blend": 0.017, "hard": 0.027, "one shape": 0.01, "unequal": 0.042},
        most_crowding=4.3,
        most_rarity=184,
    ),
}
_UNEQUAL = 8.0  # from this `Fluid.rarity` on, a few large particles carry the network
_STEP = 1.15  # by which the search for the lowest threshold raises the density
_ROUGHLY = 1e-5  # the relative tolerance of a critical density or range
_NEMATIC = 0.3  # particles that reach this alignment without a field have ordered into a nematic
_SELF_ALIGNED = 0.2  # so much alignment beyond the field's own moves a threshold by about its error
_STRONG_FIELD = 0.3  # the weakest alignment at which hard particles were compared with simulations
_EVEN = 0.1  # a pair's range within this share of the mean of the two species' own counts as that mean


@dataclass(frozen=True, eq=False)
class Fluid:
    """Rods, platelets or their blend at one density and link range, as input to the estimate of their threshold.

    It holds their excluded volumes, and measures of how crowded, aligned, unequal and round they are.
    """

    density: float
    whole: Pairs  # the excluded volumes within the link range, with the hard cores included
    hard_cores: Pairs | None  # the excluded volumes of the hard cores alone; None if there are none
    crowding: float  # the branching ratio λ·ρ of the hard cores' excluded volumes
    solid_share: float  # the share of the volume that the hard cores fill
    alignments: Array  # of each species
    rarity: float  # about one particle in this many carries the network
    is_blend: bool  # whether more than one species links
    roundness: float  # the weight of the estimate for spheres, from 0 to 1

    @classmethod
    def of(cls, mixture: Mixture, state: State) -> "Fluid":
        """Calculate what the threshold estimate needs to know of rods or platelets, at this density and link range.

        That is their excluded volumes, and measures of how crowded, aligned, unequal and round the particles are.
        """
        hard_diameters = mixture.matrix("hard_diameter")
        ranges = np.maximum(mixture.rule.ranges(state.d), 0.0)
        population = _population(mixture, state)
        lengths = population.lengths(ranges, mixture.rule.may_link)
        bias = population.bias(lengths)
        hard_cores = None
        crowding = 0.0
        if hard_diameters.any():
            hard_lengths = mixture.hard_diameter_powers(population)
            hard_cores = population.pairs(hard_lengths, hard_diameters, bias)
            crowding = state.density * population.chain_volume(hard_lengths)
        whole = population.pairs(lengths, ranges, bias)
        return cls(
            state.density,
            whole,
            hard_cores,
            crowding,
            mixture.solid_share(state),
            population.alignments,
            population.rarity(bias),
            bool(mixture.names) and mixture.rule.linking.sum() > 1,
            near_spheres.weight(mixture, state, whole),
        )

    @property
    def group(self) -> str:
        """The key under which the threshold estimate's error is looked up: "unequal", "blend" or "one shape".

        It is "unequal" if a few large particles carry the network, and otherwise "blend" if several species link. Hard
        cores do not change the key; they have a separate error.
        """
        return "unequal" if self.rarity > _UNEQUAL else "blend" if self.is_blend else "one shape"

    def error(self, calibration: Calibration) -> float:
        """The absolute error of the estimated critical density, given that this fluid is at its threshold."""
        errors = calibration.errors
        of_spheres = self.roundness * branching.CALIBRATION[len(self.whole.squares)].links_error
        return self.density * max(errors[self.group], errors["hard"] if self.hard_cores else 0.0, of_spheres)

    def branches(self, calibration: Calibration) -> float:
        """Estimate the branching ratio λ·ρ, which is 1 at the percolation threshold, by the fit for rods and platelets.

        The ratio is the number of further links, not wasted on loops, of a particle in a chain of links. The correction
        for nearly round particles, which blends in the estimate for spheres, is not applied here.
        """
        whole = self.whole
        hard_cores = self.hard_cores
        volumes = np.maximum(whole.volumes - hard_cores.volumes, 0.0) if hard_cores else whole.volumes
        if not volumes.any():
            return 0.0
        useful, shared = loops_of(whole, calibration.loops)
        if hard_cores:
            terms = self._hard_terms(hard_cores, shared, loops_of(hard_cores, calibration.loops)[1])
            useful = useful * np.exp(np.tensordot(calibration.hard, terms, 1))
        return self.density * leading_eigenpair(volumes * useful, whole.shares)[0]

    def _hard_terms(self, hard_cores: Pairs, shared: Array, shared_at_contact: Array) -> Array:
        """Return the four terms of the fit for the log of the factor by which hard cores change the useful links.

        Useful links are those not wasted on closed loops. Two terms describe that hard cores make loops rarer, and two
        that crowding presses neighbours into the link range. `shared` holds the number t of neighbours that a linked
        pair has in common, and `shared_at_contact` the same with the hard diameter as the link range. The shape is (4,
        n, n), for n sizes or species.
        """
        taken = np.minimum(hard_cores.volumes / (self.whole.volumes + 1e-300), 1.0)
        loopy = np.sqrt(shared)
        pressed = self.crowding * np.array(
            [np.sqrt(shared_at_contact), np.full_like(taken, self.solid_share)]
        )
        return taken * np.array([loopy, taken * loopy, *pressed])


def _population(mixture: Mixture, state: State) -> Population:
    """Find the distribution of the particles over species, sizes and orientations at this state.

    Hard particles in an aligning field take the orientations of Onsager's theory. In 2D that theory orders rods at far
    too low a density, at any field, so there its distribution is mixed into the dilute one in proportion to the field,
    up to `_STRONG_FIELD`.
    """
    dilute = mixture.population(state.dimension)
    field = max(abs(shape.alignment) for shape in mixture.shapes)
    if not (field and mixture.matrix("hard_diameter").any()):
        return dilute
    share = min(field / _STRONG_FIELD, 1.0) if state.dimension == 2 else 1.0
    return replace(dilute, shares=(1 - share) * dilute.shares + share * mixture.ordered(state).shares)


def _excess_branching(mixture: Mixture, state: State, calibration: Calibration) -> float:
    """Estimate how far rods or platelets are past their percolation threshold: positive above it, and negative below.

    The measure is the branching ratio λ·ρ less 1. That ratio is the number of further links, not wasted on loops, of a
    particle in a chain of links. For nearly round particles, the separate estimate for spheres is blended in.
    """
    fluid = Fluid.of(mixture, state)
    branches = fluid.branches(calibration)
    if branches and fluid.roundness:
        spheres = Fluid.of(*near_spheres.critical_spheres(state.dimension, fluid.solid_share))
        branches /= spheres.branches(calibration) ** fluid.roundness
    return branches - 1


def critical_density(ladder: Ladder, calibration: Calibration) -> float:
    """Estimate the lowest density at which rods or platelets percolate; nan if the fluid freezes first."""
    mixture = ladder.mixture
    d = ladder.mixture.rule.d

    def excess(density: float) -> float:
        return _excess_branching(mixture, State(ladder.dimension, density, d), calibration)

    high = min(ladder.rough_density(), ladder.ceiling)
    if not mixture.matrix("hard_diameter").any():  # nothing else depends on the density
        return high / (excess(high) + 1)
    while excess(high) > 0:
        high /= 2
    while high < ladder.ceiling:
        low, high = high, min(_STEP * high, ladder.ceiling)
        if excess(high) > 0:
            return bracketed_root(excess, low, high, _ROUGHLY)
    return math.nan


def critical_loading(verdicts: Verdicts) -> Findings:
    """Estimate the density at which rods or platelets percolate at their given link range, with its error and warnings.

    Raises `NoSolutionError` if the fluid freezes or orders first, or if the estimate does not cover the mixture.
    """
    ladder = verdicts.ladder
    _check_covered(ladder.mixture)
    density = critical_density(ladder, CALIBRATION[ladder.dimension])
    if math.isnan(density):
        raise verdicts.refusal(Obstacle.FROZEN, None)
    state = State(ladder.dimension, density, ladder.mixture.rule.d)
    fluid = Fluid.of(ladder.mixture, state)
    error = fluid.error(CALIBRATION[ladder.dimension])
    return _findings(ladder.mixture, state, fluid, {"density_c": density, "density_c_err": error})


def critical_range(ladder: Ladder, state: State) -> Findings:
    """Estimate the link range at which rods or platelets percolate at the state's density, with its error and warnings.

    Raises `NoSolutionError` if the fluid is frozen or nematic, if it percolates at d = 0 already, or if the estimate
    does not cover the mixture.
    """
    mixture = ladder.mixture
    calibration = CALIBRATION[state.dimension]
    _check_covered(mixture)
    if state.density > ladder.ceiling:
        raise NoSolutionError(
            "So dense, the particles are frozen or jammed. Lower the loading.", key="system.density"
        )

    def range_at(density: float) -> float:
        """Estimate the critical link range at this density; 0 if the particles already percolate by intersecting."""

        def excess(d: float) -> float:
            return _excess_branching(mixture, State(state.dimension, density, d), calibration)

        return rising_root(excess, state.spacing, _ROUGHLY)

    if not (d := range_at(state.density)):
        raise NoSolutionError(ALREADY_CROSSING, key="system.density")
    critical = State(state.dimension, state.density, d)
    fluid = Fluid.of(mixture, critical)
    error = fluid.error(calibration)
    longest, shortest = range_at(state.density - error), range_at(state.density + error)
    return _findings(mixture, critical, fluid, range_scalars(state, d, abs(longest - shortest) / 2))


def _check_covered(mixture: Mixture) -> None:
    """Raise `NoSolutionError` for a mixture with hard cores in which some pairs are not hard or cannot link."""
    hard_diameters = mixture.matrix("hard_diameter")
    if hard_diameters.any() and not (hard_diameters.all() and mixture.rule.may_link.all()):
        raise NoSolutionError(
            "The estimate for hard rods and platelets holds only if all pairs are hard and all can link. Use "
            "threshold.method = 'simulation'."
        )


def _findings(mixture: Mixture, state: State, fluid: Fluid, scalars: dict[str, float]) -> Findings:
    """Assemble the result of a threshold estimate for rods or platelets: the scalars, the mean alignment, and warnings.

    `state` and `fluid` are those at the threshold. Raises `NoSolutionError` if hard particles would order into a
    nematic there without a field.
    """
    calibration = CALIBRATION[state.dimension]
    warnings = []
    if mixture.matrix("hard_diameter").any():
        asked = np.array([shape.alignment for shape in mixture.shapes])
        if state.dimension == 3 and not asked.any() and mixture.ordered(state).alignments.max() > _NEMATIC:
            raise NoSolutionError(
                "The estimate holds for an isotropic fluid, and at its threshold these particles would order by "
                "themselves into a nematic. threshold.method = 'simulation' covers that."
            )
        is_weak = 0 < np.abs(asked).max() < _STRONG_FIELD
        if state.dimension == 2 and is_weak and np.abs(fluid.alignments - asked).max() > _SELF_ALIGNED:
            warnings.append(
                Remark(
                    "alignment-uncertain",
                    "In so weak a field it is uncertain how far crowded rods align each other. The estimate can be "
                    "off by more than its error.",
                )
            )
        if fluid.crowding > calibration.most_crowding:
            warnings.append(
                Remark(
                    "crowded-beyond-calibration",
                    "The particles are more crowded than any to which the estimate was fitted, and may order by "
                    "themselves. It can be off by more than its error.",
                )
            )
        if fluid.is_blend:
            warnings.append(
                Remark(
                    "hard-blend-uncertain",
                    "In a hard blend the small particles press the large ones together, which the estimate knows "
                    "little of. It can be too high by more than its error.",
                )
            )
    if fluid.rarity > calibration.most_rarity:
        warnings.append(
            Remark(
                "unequal-beyond-calibration",
                f"About one particle in {fluid.rarity:,.0f} carries the network, fewer than in any system to which the "
                "estimate was fitted. It can be off by more than its error.",
            )
        )
    if not _has_even_ranges(mixture):
        warnings.append(
            Remark(
                "ranges-beyond-calibration",
                "Some pairs have a range of their own or never link, unlike in any system to which the estimate was "
                "fitted. It can be off by far more than its error.",
            )
        )
    shaped = mixture.fractions * [bool(shape.form) for shape in mixture.shapes]
    scalars = scalars | {"alignment": round(float(np.average(fluid.alignments, weights=shaped)), 3) + 0.0}
    return Findings("branching", False, {}, scalars, warnings=(*warnings, branching.THRESHOLD_CAVEAT))


def _has_even_ranges(mixture: Mixture) -> bool:
    """Tell whether all species that take part in links can link to each other, with roughly additive link ranges.

    Additive means that the range between the species i and j is the mean of the i-i and the j-j range. That holds in
    all the systems to which the threshold estimate was fitted.
    """
    rule = mixture.rule
    linking_pairs = np.ix_(rule.linking, rule.linking)
    ranges = rule.ranges(rule.d)[linking_pairs]
    means = (np.diag(ranges) + np.diag(ranges)[:, None]) / 2
    return bool(rule.may_link[linking_pairs].all() and np.allclose(ranges, means, rtol=_EVEN, atol=0))
