"""The threshold of rods, platelets and their blends from their excluded volume. It is semi-empirical.

A network without loops would percolate at λ·ρ = 1 (`model/excluded.py`). A link that leads back to where the
chain has been is wasted, so here each pair of sizes or species counts with 1/z of its excluded volume:

    λ·ψᵢ = Σⱼ xⱼ·Vᵢⱼ·ψⱼ/zᵢⱼ,        ln(zᵢⱼ − 1) = Σ c·(loop terms)ᵢⱼ

The main term is the clustering fᵢⱼ: how many of j's further links lead to a neighbour of i, if links are Gaussian
steps. It is 1 for equal spheres, tends to 0 for long rods, and does not change if space is stretched. Hard cores
leave only a shell in V, make loops rarer, and press neighbours into that shell: a factor exp(Σ h·(hard terms)ᵢⱼ).
The constants are fitted by `python -m scripts.shapes`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpct.errors import NoSolutionError
from cpct.model.excluded import Pairs
from cpct.model.findings import Findings
from cpct.model.mixture import Mixture
from cpct.model.state import State, range_scalars
from cpct.model.survey import Ladder, Obstacle
from cpct.model.verdicts import ALREADY_CROSSING, Verdicts
from cpct.numerics import Array
from cpct.numerics.roots import bracketed_root, rising_root


class Calibration(NamedTuple):
    loops: tuple[float, ...]  # c
    hard: tuple[float, ...]  # h
    # The root mean square of the relative error of the density, for particles that are left out of the fit.
    error: float
    blend_error: float
    hard_error: float
    most_crowding: float  # among the fitted systems


CALIBRATION = {
    2: Calibration(
        (2.285, 0.899, -1.129, 1.351, 0.102, 0.725), (2.378, -0.918, -0.339, 1.066), 0.012, 0.05, 0.03, 2.7
    ),
    3: Calibration(
        (1.319, 0.704, -0.92, 0.98, 0.189, 0.818), (1.319, -0.384, 0.041, 0.664), 0.01, 0.05, 0.037, 4.3
    ),
}
_OF_SPHERES = {
    2: math.pi / 0.75,
    3: 4 * math.pi / 3 / 0.6**1.5,
}  # the clustering, before it is divided by this
_MOST_ROUNDS, _CONVERGED = 60, 1e-6  # for ψ, in its logarithm
_STEP = 1.15  # by which the search for the lowest threshold raises the density
_ROUGHLY = 1e-5  # the tolerance of a root
_NEMATIC = 0.3  # an alignment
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

    @classmethod
    def of(cls, mixture: Mixture, state: State) -> "Fluid":
        contacts, ranges = mixture.matrix("core"), np.maximum(mixture.rule.ranges(state.d), 0.0)
        has_field = contacts.any() and any(shape.alignment for shape in mixture.shapes)
        population = mixture.ordered(state) if has_field else mixture.population(state.dimension)
        lengths = population.lengths(ranges, mixture.rule.may_link)
        bias, cores, crowding = population.bias(lengths), None, 0.0
        if contacts.any():
            of_cores = mixture.core_lengths(population)
            cores = population.pairs(of_cores, contacts, bias)
            crowding = state.density * population.chain_volume(of_cores)
        whole = population.pairs(lengths, ranges, bias)
        return cls(state.density, whole, cores, crowding, mixture.solid_share(state), population.alignments)

    def branches(self, calibration: Calibration) -> float:
        """λ·ρ, which is above 1 where it percolates. z depends on ψ, so the two are found in turns."""
        whole, cores = self.whole, self.cores
        volumes = np.maximum(whole.volumes - cores.volumes, 0.0) if cores else whole.volumes
        if not volumes.any():
            return 0.0
        closing, closing_of_cores = _closing(whole), _closing(cores or whole)
        bias = _normalised(whole.volumes @ whole.shares)
        for _ in range(_MOST_ROUNDS):
            clustering = _clustering(whole, closing, bias)
            weights = 1 / (
                1 + np.exp(np.tensordot(calibration.loops, _loop_terms(whole, clustering, bias), 1))
            )
            if cores:
                terms = self._hard_terms(cores, clustering, _clustering(cores, closing_of_cores, bias))
                weights *= np.exp(np.tensordot(calibration.hard, terms, 1))
            values, vectors = np.linalg.eig(volumes * weights * whole.shares)
            found = _normalised(np.abs(vectors[:, values.real.argmax()]))
            if whole.shares @ np.abs(np.log(found / bias)) < _CONVERGED:
                break
            bias = _normalised(np.sqrt(found * bias))  # a whole step may overshoot
        return self.density * float(values.real.max())

    def _hard_terms(self, cores: Pairs, clustering: Array, of_cores: Array) -> Array:
        taken, loopy = np.minimum(cores.volumes / (self.whole.volumes + 1e-300), 1.0), np.sqrt(clustering)
        pressed = self.crowding * np.array([np.sqrt(of_cores), np.full_like(taken, self.solid_share)])
        return taken * np.array([loopy, taken * loopy, *pressed])


def _normalised(bias: Array) -> Array:
    return np.maximum(bias / bias.max(), 1e-12)


def _closing(pairs: Pairs) -> Array:
    """For a chain i, j, k, about the chance that k is linked to i too, over that for spheres."""
    squares = pairs.squares + 1e-12 * pairs.squares.max()
    around = squares[:, :, :, None] + squares[:, None] + squares[:, :, None]
    return pairs.volumes[:, None] / np.sqrt(around).prod(axis=0) / _OF_SPHERES[len(squares)]


def _clustering(pairs: Pairs, closing: Array, bias: Array) -> Array:
    flows = pairs.volumes * pairs.shares * bias
    return np.einsum("ijk,jk->ij", closing, flows) / (flows.sum(axis=1) + 1e-300) + 1e-12


def _loop_terms(pairs: Pairs, clustering: Array, bias: Array) -> Array:
    """After those of f: how unlike the two are in ψ, how round their link is, and how rare their angles are."""
    unlike, rare = np.log(bias / bias[:, None]), np.log(pairs.rarities)
    roundness = pairs.gaps / ((pairs.squares ** (1 / len(pairs.squares))).prod(axis=0) + 1e-300)
    powers = np.ones_like(clustering), np.log(clustering), np.sqrt(clustering)
    return np.array([*powers, np.sqrt(1 + unlike**2) - 1, roundness, (rare + rare[:, None]) / 2])


def critical_density(ladder: Ladder, calibration: Calibration) -> float:
    """The lowest; nan if the fluid freezes first."""
    mixture, d = ladder.mixture, ladder.mixture.rule.d

    def surplus(density: float) -> float:
        return Fluid.of(mixture, State(ladder.dimension, density, d)).branches(calibration) - 1

    high = min(ladder.rough_density(), ladder.ceiling)
    if not mixture.matrix("core").any():  # nothing else depends on the density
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
    return _findings(ladder.mixture, state, {"density_c": density, "density_c_err": density * _error(ladder)})


def critical_range(ladder: Ladder, state: State) -> Findings:
    mixture, calibration = ladder.mixture, CALIBRATION[state.dimension]
    _check_covered(mixture)
    if state.density > ladder.ceiling:
        raise NoSolutionError("So dense, the particles are frozen or jammed. Lower the loading.")

    def range_at(density: float) -> float:
        def surplus(d: float) -> float:
            return Fluid.of(mixture, State(state.dimension, density, d)).branches(calibration) - 1

        return rising_root(surplus, state.spacing, _ROUGHLY)

    longest, d, shortest = (range_at(state.density * (1 + sign * _error(ladder))) for sign in (-1, 0, 1))
    if not d:
        raise NoSolutionError(ALREADY_CROSSING)
    scalars = range_scalars(state, d, abs(longest - shortest) / 2)
    return _findings(mixture, State(state.dimension, state.density, d), scalars)


def _error(ladder: Ladder) -> float:
    calibration = CALIBRATION[ladder.dimension]
    of_the_loops = calibration.blend_error if ladder.mixture.rule.linking.sum() > 1 else calibration.error
    return max(of_the_loops, calibration.hard_error * bool(ladder.mixture.matrix("core").any()))


def _check_covered(mixture: Mixture) -> None:
    cores = mixture.matrix("core")
    if cores.any() and not (cores.all() and mixture.rule.may_link.all()):
        raise NoSolutionError(
            "The estimate for hard rods and platelets holds only if all pairs are hard and all can link. Use "
            "threshold.method = 'simulation'."
        )


def _findings(mixture: Mixture, state: State, scalars: dict[str, float]) -> Findings:
    """`state` is that at the threshold."""
    calibration, fluid, warnings = CALIBRATION[state.dimension], Fluid.of(mixture, state), []
    if mixture.matrix("core").any():
        asked = np.array([shape.alignment for shape in mixture.shapes])
        if not asked.any() and mixture.ordered(state).alignments.max() > _NEMATIC and state.dimension == 3:
            raise NoSolutionError(
                "The estimate holds for an isotropic fluid, and at its threshold these particles would order by "
                "themselves into a nematic. threshold.method = 'simulation' covers that."
            )
        if fluid.crowding > calibration.most_crowding:
            warnings.append(
                "The particles are more crowded than any to which the estimate was fitted, and may order by "
                "themselves. It can be off by more than its error."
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
    return bool(
        rule.may_link[pairs].all()
        and np.allclose(ranges, (np.diag(ranges) + np.diag(ranges)[:, None]) / 2, 0.1, 0)
    )
