"""The threshold of rods, platelets and their blends from their excluded volume. It is semi-empirical.

The excluded volume of each pair counts without the share that is wasted on loops (`loops.py`). Hard cores leave
only a shell of it, make loops rarer, and press neighbours into that shell: a factor exp(Σ h·(hard terms)ᵢⱼ). The
constants are fitted by `python -m scripts.shapes`. Nearly round particles are joined to the estimate for spheres
(`near_spheres.py`).
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cpct.errors import NoSolutionError
from cpct.ladder.search import Ladder, Obstacle
from cpct.ladder.verdicts import ALREADY_CROSSING, Verdicts
from cpct.model.excluded import Pairs, Population
from cpct.model.findings import Findings
from cpct.model.mixture import Mixture
from cpct.model.state import State, range_scalars
from cpct.numerics import Array
from cpct.numerics.roots import bracketed_root, rising_root
from cpct.theory.space import branching, near_spheres
from cpct.theory.space.loops import leading, loops_of


class Calibration(NamedTuple):
    loops: tuple[float, ...]  # the c of `loops.py`
    hard: tuple[float, ...]  # h
    # By the fluid's group: the root mean square of the relative error of the density, for particles that are left
    # out of the fit.
    errors: dict[str, float]
    most_crowding: float  # among the fitted systems
    most_rarity: float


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
_UNEQUAL = 8.0  # the rarity from which on a few large particles carry the network
_STEP = 1.15  # by which the search for the lowest threshold raises the density
_ROUGHLY = 1e-5  # the tolerance of a root
_NEMATIC = 0.3  # an alignment
_SELF_ALIGNED = 0.2  # so much alignment beyond the field's own moves a threshold by about its error
_STRONG_FIELD = 0.3  # an alignment: the weakest at which hard particles were compared with simulations
_EVEN = 0.1  # a pair's range within this share of the mean of the two species' own counts as that mean
_CAVEAT = "The branching estimate is semi-empirical; threshold.method = 'simulation' counts the threshold."


@dataclass(frozen=True, eq=False)
class Fluid:
    """At one density and range."""

    density: float
    whole: Pairs  # within the range
    cores: Pairs | None  # within their contact
    crowding: float  # λ·ρ of those
    solid_share: float
    alignments: Array
    rarity: float  # about one particle in so many carries the network
    is_blend: bool
    roundness: float  # the weight of the estimate for spheres

    @classmethod
    def of(cls, mixture: Mixture, state: State) -> "Fluid":
        contacts, ranges = mixture.matrix("hard_diameter"), np.maximum(mixture.rule.ranges(state.d), 0.0)
        population = _population(mixture, state)
        lengths = population.lengths(ranges, mixture.rule.may_link)
        bias, cores, crowding = population.bias(lengths), None, 0.0
        if contacts.any():
            of_cores = mixture.core_lengths(population)
            cores = population.pairs(of_cores, contacts, bias)
            crowding = state.density * population.chain_volume(of_cores)
        whole = population.pairs(lengths, ranges, bias)
        return cls(
            state.density,
            whole,
            cores,
            crowding,
            mixture.solid_share(state),
            population.alignments,
            population.rarity(bias),
            bool(mixture.names) and mixture.rule.linking.sum() > 1,
            near_spheres.weight(mixture, state, whole),
        )

    @property
    def group(self) -> str:
        """That of the particles if they overlapped. The estimate has an error for each."""
        return "unequal" if self.rarity > _UNEQUAL else "blend" if self.is_blend else "one shape"

    def error(self, calibration: Calibration) -> float:
        """Of its density, if that is the threshold."""
        errors = calibration.errors
        of_spheres = self.roundness * branching.CALIBRATION[len(self.whole.squares)].links_error
        return self.density * max(errors[self.group], errors["hard"] if self.cores else 0.0, of_spheres)

    def branches(self, calibration: Calibration) -> float:
        """λ·ρ by the fit for shapes alone."""
        whole, cores = self.whole, self.cores
        volumes = np.maximum(whole.volumes - cores.volumes, 0.0) if cores else whole.volumes
        if not volumes.any():
            return 0.0
        useful, shared = loops_of(whole, calibration.loops)
        if cores:
            terms = self._hard_terms(cores, shared, loops_of(cores, calibration.loops)[1])
            useful = useful * np.exp(np.tensordot(calibration.hard, terms, 1))
        return self.density * leading(volumes * useful, whole.shares)[0]

    def _hard_terms(self, cores: Pairs, shared: Array, of_cores: Array) -> Array:
        taken, loopy = np.minimum(cores.volumes / (self.whole.volumes + 1e-300), 1.0), np.sqrt(shared)
        pressed = self.crowding * np.array([np.sqrt(of_cores), np.full_like(taken, self.solid_share)])
        return taken * np.array([loopy, taken * loopy, *pressed])


def _population(mixture: Mixture, state: State) -> Population:
    """Hard particles in a field have the angles of Onsager's theory.

    In 2D that theory orders rods far too soon, at any field, so there it comes in gradually with the field.
    """
    own, field = mixture.population(state.dimension), max(abs(shape.alignment) for shape in mixture.shapes)
    if not (field and mixture.matrix("hard_diameter").any()):
        return own
    share = min(field / _STRONG_FIELD, 1.0) if state.dimension == 2 else 1.0
    return replace(own, shares=(1 - share) * own.shares + share * mixture.ordered(state).shares)


def _surplus(mixture: Mixture, state: State, calibration: Calibration) -> float:
    """λ·ρ − 1, which is positive where it percolates."""
    fluid = Fluid.of(mixture, state)
    branches = fluid.branches(calibration)
    if branches and fluid.roundness:
        spheres = Fluid.of(*near_spheres.critical_spheres(state.dimension, fluid.solid_share))
        branches /= spheres.branches(calibration) ** fluid.roundness
    return branches - 1


def critical_density(ladder: Ladder, calibration: Calibration) -> float:
    """The lowest; nan if the fluid freezes first."""
    mixture, d = ladder.mixture, ladder.mixture.rule.d

    def surplus(density: float) -> float:
        return _surplus(mixture, State(ladder.dimension, density, d), calibration)

    high = min(ladder.rough_density(), ladder.ceiling)
    if not mixture.matrix("hard_diameter").any():  # nothing else depends on the density
        return high / (surplus(high) + 1)
    while surplus(high) > 0:
        high /= 2
    while high < ladder.ceiling:
        low, high = high, min(_STEP * high, ladder.ceiling)
        if surplus(high) > 0:
            return bracketed_root(surplus, low, high, _ROUGHLY)
    return math.nan


def critical_loading(verdicts: Verdicts) -> Findings:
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
    mixture, calibration = ladder.mixture, CALIBRATION[state.dimension]
    _check_covered(mixture)
    if state.density > ladder.ceiling:
        raise NoSolutionError("So dense, the particles are frozen or jammed. Lower the loading.")

    def range_at(density: float) -> float:
        def surplus(d: float) -> float:
            return _surplus(mixture, State(state.dimension, density, d), calibration)

        return rising_root(surplus, state.spacing, _ROUGHLY)

    if not (d := range_at(state.density)):
        raise NoSolutionError(ALREADY_CROSSING)
    critical = State(state.dimension, state.density, d)
    fluid = Fluid.of(mixture, critical)
    error = fluid.error(calibration)
    longest, shortest = range_at(state.density - error), range_at(state.density + error)
    return _findings(mixture, critical, fluid, range_scalars(state, d, abs(longest - shortest) / 2))


def _check_covered(mixture: Mixture) -> None:
    cores = mixture.matrix("hard_diameter")
    if cores.any() and not (cores.all() and mixture.rule.may_link.all()):
        raise NoSolutionError(
            "The estimate for hard rods and platelets holds only if all pairs are hard and all can link. Use "
            "threshold.method = 'simulation'."
        )


def _findings(mixture: Mixture, state: State, fluid: Fluid, scalars: dict[str, float]) -> Findings:
    """`state` and `fluid` are those at the threshold."""
    calibration, warnings = CALIBRATION[state.dimension], []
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
                "In so weak a field it is uncertain how far crowded rods align each other. The estimate can be off by "
                "more than its error."
            )
        if fluid.crowding > calibration.most_crowding:
            warnings.append(
                "The particles are more crowded than any to which the estimate was fitted, and may order by "
                "themselves. It can be off by more than its error."
            )
        if fluid.is_blend:
            warnings.append(
                "In a hard blend the small particles press the large ones together, which the estimate knows little "
                "of. It can be too high by more than its error."
            )
    if fluid.rarity > calibration.most_rarity:
        warnings.append(
            f"About one particle in {fluid.rarity:,.0f} carries the network, fewer than in any system to which the "
            "estimate was fitted. It can be off by more than its error."
        )
    if not _has_even_ranges(mixture):
        warnings.append(
            "Some pairs have a range of their own or never link, unlike in any system to which the estimate was "
            "fitted. It can be off by far more than its error."
        )
    shaped = mixture.fractions * [bool(shape.form) for shape in mixture.shapes]
    scalars = scalars | {"alignment": round(float(np.average(fluid.alignments, weights=shaped)), 3) + 0.0}
    return Findings("branching", False, {}, scalars, warnings=(*warnings, _CAVEAT))


def _has_even_ranges(mixture: Mixture) -> bool:
    """Whether each pair's is about the mean of the two species' own, as in all the fitted systems."""
    rule = mixture.rule
    pairs = np.ix_(rule.linking, rule.linking)
    ranges = rule.ranges(rule.d)[pairs]
    means = (np.diag(ranges) + np.diag(ranges)[:, None]) / 2
    return bool(rule.may_link[pairs].all() and np.allclose(ranges, means, rtol=_EVEN, atol=0))
