"""The threshold of rods, platelets and their blends from their excluded volume. It is semi-empirical.

The excluded volume of each pair counts without the share that is wasted on loops (`loops.py`). Hard cores leave
only a shell of it, press neighbours into that shell (`contact.py`), and block loops. With f for the share of the
excluded volume V that the cores take, and g for the pair correlation at contact, a pair's useful volume is

    V·(1 − f)·g^(f^p) / (1 + (z − 1)/(1 + b)),        ln(b/f) = Σ h·(hard terms)

The constants p and h are fitted by `python -m scripts.shapes`, like those of the loops and of the error. Nearly round
particles are joined to the estimate for spheres (`near_spheres.py`).

The threshold lies where the branching ratio λ·ρ is 1. That is the number of further links, not wasted on loops, of
a particle in a chain of links.
"""

import functools
import math
from dataclasses import dataclass, replace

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
from cpct.theory.space.contact import Contact
from cpct.theory.space.loops import Network, loops_of, weighted_sum
from cpct.theory.space.shape_constants import CALIBRATION, Calibration
from cpct.theory.space.unlikeness import Unlikeness, anisotropy_of, bulk_of

# The warning for a fluid that is past one of `Calibration.limits`: its code, and what is wrong.
_CROWDED = (
    "crowded-beyond-calibration",
    "The particles are more crowded than any to which the estimate was fitted, and may order by themselves.",
)
_RARE = (
    "unequal-beyond-calibration",
    "About one particle in {:,.0f} carries the network, fewer than in any such system to which the estimate was "
    "fitted.",
)
_BEYOND = {
    "crowding": _CROWDED,
    "flatness": _CROWDED,
    "rarity": _RARE,
    "hard rarity": _RARE,
    "size ratio": (
        "unequal-beyond-calibration",
        "The sizes of the particles that matter differ more than in any system to which the estimate was fitted.",
    ),
    "wedges": (
        "hard-blend-uncertain",
        "Small particles press the large ones together more than in any system to which the estimate was fitted.",
    ),
    "self-alignment": (
        "alignment-uncertain",
        "The particles align each other more than any to which the estimate was fitted.",
    ),
}
# With this share of `Contact.flatness` added to their density, Onsager's theory orders thin platelets of diameter D
# near ρ·D³ = 3.7, as simulations do (Eppenga and Frenkel).
_ORDERING = 0.5
_NUDGE = 0.01  # the step in ln ρ over which the slope of ln(λ·ρ) is taken
_LEAST_SLOPE = 0.1  # where λ·ρ is flatter than this, its curvature bounds the error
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
    unlike: Unlikeness
    contact: Contact | None  # the hard cores; None if there are none
    crowding: float  # the branching ratio λ·ρ of the hard cores' excluded volumes
    alignments: Array  # of each species
    self_alignment: float  # the most by which a species is more or less aligned than its field alone makes it
    rarity: float  # about one particle in this many carries the network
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
        contact = None
        crowding = 0.0
        if hard_diameters.any():
            contact = Contact.of(population, hard_diameters, bias, state.density)
            crowding = state.density * population.chain_volume(mixture.hard_diameter_powers(population))
        whole = population.pairs(lengths, ranges, bias)
        return cls(
            state.density,
            whole,
            Unlikeness.of(population, ranges, bias),
            contact,
            crowding,
            population.alignments,
            float(np.abs(population.alignments - mixture.population(state.dimension).alignments).max()),
            population.rarity(bias),
            near_spheres.weight(mixture, state, whole),
        )

    @property
    def solid_share(self) -> float:
        """The share of the volume that the hard cores fill."""
        return self.contact.solid_share if self.contact else 0.0

    @property
    def taken(self) -> Array:
        """The share of each pair's excluded volume that its hard cores take."""
        hard = self.contact.pairs.volumes if self.contact else 0.0
        return np.minimum(hard / (self.whole.volumes + 1e-300), 1.0)

    def network(self, calibration: Calibration) -> Network:
        """Estimate the network of the useful links: those that are not wasted on loops."""
        volumes = self.whole.volumes * (1 - self.taken)
        wasted = loops_of(self.whole, self.unlike, calibration.loops)
        if self.contact:
            volumes = volumes * self.contact.g ** (self.taken ** calibration.hard["fading"])
            blocked = self.taken * np.exp(weighted_sum(self._hard_terms(self.contact), calibration.hard))
            wasted = wasted / (1 + blocked)
        return Network.of(volumes / (1 + wasted), self.whole.shares)

    def branches(self, calibration: Calibration) -> float:
        """Estimate the branching ratio λ·ρ, which is 1 at the percolation threshold.

        The ratio is the number of further links, not wasted on loops, of a particle in a chain of links. For nearly
        round particles, the separate estimate for spheres is blended in.
        """
        if not (self.whole.volumes * (1 - self.taken)).any():
            return 0.0
        branches = self.density * self.network(calibration).volume
        if self.roundness:
            spheres = _critical_spheres(len(self.whole.squares), self.solid_share)
            branches /= (spheres.density * spheres.network(calibration).volume) ** self.roundness
        return branches

    def doubts(self, calibration: Calibration) -> dict[str, float]:
        """Measure how much this fluid has of each thing that makes the estimate less certain.

        Those are loops through unlike particles, links that are longer along one axis, and the structure of a fluid of
        hard cores. Each counts as far as the network runs through the particles that have it.
        """
        network = self.network(calibration)
        weights = np.outer(network.weights, network.weights)
        return {
            "any": 1.0,
            "unlike size": math.sqrt(np.sum(weights * (self.unlike.size + self.unlike.direction))),
            "unlike bulk": math.sqrt(np.sum(weights * self.unlike.bulk)),
            "anisotropy": network.mean(anisotropy_of(self.whole)),
            "cores": math.sqrt(network.mean(self.taken)),
            "wedges": network.mean(self.contact.wedges) if self.contact else 0.0,
        }

    def scatter(self, calibration: Calibration) -> float:
        """The standard error of ln(λ·ρ)."""
        return math.hypot(
            *(calibration.errors[name] * size for name, size in self.doubts(calibration).items())
        )

    def extremes(self, calibration: Calibration) -> dict[str, float]:
        """Measure this fluid in each respect in which it can lie beyond the systems that were fitted."""
        network = self.network(calibration)
        extremes = {"size ratio": float(network.weights @ self.unlike.size @ network.weights)}
        if not self.contact:
            return extremes | {"rarity": self.rarity}
        return extremes | {
            "hard rarity": self.rarity,
            "crowding": self.crowding,
            "flatness": self.contact.flatness,
            "wedges": network.mean(self.contact.wedges),
            "self-alignment": self.self_alignment,
        }

    def _hard_terms(self, contact: Contact) -> dict[str, Array]:
        """Return the terms of the fit for ln(b/f), where hard cores divide the wasted links by 1 + b.

        A core blocks the short loops, of which bulky pairs have most, and so do the cores that crowd around a pair. A
        large bulky core keeps the neighbours of a small partner away. But particles with deep wedges between them
        stack, the more so if they are aligned, and so share their neighbours.
        """
        bulk = bulk_of(self.whole)
        ones = np.ones_like(bulk)
        return {
            "1": ones,
            "√bulk": np.sqrt(bulk),
            "unlike size": self.unlike.size * bulk,
            "crowding": self.crowding * ones,
            "wedges": contact.wedges,
            "aligned wedges": contact.wedges * anisotropy_of(self.whole),
        }


@functools.lru_cache(maxsize=64)  # the search for a range asks again and again, and so does the fit
def _critical_spheres(dimension: int, solid_share: float) -> Fluid:
    """Spheres at the threshold that their own estimate gives, whose hard cores fill this share of the volume."""
    return Fluid.of(*near_spheres.critical_spheres(dimension, solid_share))


def _population(mixture: Mixture, state: State) -> Population:
    """Find the distribution of the particles over species, sizes and orientations at this state.

    Hard particles in an aligning field take the orientations of Onsager's theory, at a density that is raised by the
    crowding which that theory lacks for platelets. In 2D it orders rods at far too low a density, at any field, so
    there its distribution is mixed into the dilute one in proportion to the field, up to `_STRONG_FIELD`.
    """
    dilute = mixture.population(state.dimension)
    hard_diameters = mixture.matrix("hard_diameter")
    field = max(abs(shape.alignment) for shape in mixture.shapes)
    if not (field and hard_diameters.any()):
        return dilute
    flatness = Contact.of(dilute, hard_diameters, np.ones_like(dilute.shares), state.density).flatness
    ordered = mixture.ordered(replace(state, density=(1 + _ORDERING * flatness) * state.density))
    share = min(field / _STRONG_FIELD, 1.0) if state.dimension == 2 else 1.0
    return replace(dilute, shares=(1 - share) * dilute.shares + share * ordered.shares)


def _excess_branching(mixture: Mixture, state: State, calibration: Calibration) -> float:
    """Estimate how far rods or platelets are past their percolation threshold: positive above it, and negative below.

    The measure is the branching ratio λ·ρ less 1.
    """
    return Fluid.of(mixture, state).branches(calibration) - 1


def density_error(mixture: Mixture, state: State, calibration: Calibration) -> float:
    """The standard error of the critical density, given the `state` at the estimated threshold.

    It is the error of ln(λ·ρ) over the slope of that with ln ρ. The slope is 1 for overlapping particles, and small for
    hard ones that lose links by aligning as they crowd. Past the fitted ratios of size, the term for those is
    extrapolated, and the error grows in proportion to it.
    """
    fluid = Fluid.of(mixture, state)
    beyond = max(fluid.extremes(calibration)["size ratio"] / calibration.limits["size ratio"], 1.0)
    slope = 1.0
    if fluid.contact:
        thinner = Fluid.of(mixture, replace(state, density=state.density * math.exp(-_NUDGE)))
        slope = math.log(fluid.branches(calibration) / thinner.branches(calibration)) / _NUDGE
    of_spheres = fluid.roundness * branching.CALIBRATION[state.dimension].links_error
    return state.density * max(beyond * fluid.scatter(calibration) / max(slope, _LEAST_SLOPE), of_spheres)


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
    error = density_error(ladder.mixture, state, CALIBRATION[ladder.dimension])
    return _findings(ladder.mixture, state, {"density_c": density, "density_c_err": error})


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
    error = density_error(mixture, critical, calibration)
    longest, shortest = range_at(state.density - error), range_at(state.density + error)
    return _findings(mixture, critical, range_scalars(state, d, abs(longest - shortest) / 2))


def _check_covered(mixture: Mixture) -> None:
    """Raise `NoSolutionError` for a mixture with hard cores in which some pairs are not hard or cannot link."""
    hard_diameters = mixture.matrix("hard_diameter")
    if hard_diameters.any() and not (hard_diameters.all() and mixture.rule.may_link.all()):
        raise NoSolutionError(
            "The estimate for hard rods and platelets holds only if all pairs are hard and all can link. Use "
            "threshold.method = 'simulation'."
        )


def _findings(mixture: Mixture, state: State, scalars: dict[str, float]) -> Findings:
    """Assemble the result of a threshold estimate for rods or platelets: the scalars, the mean alignment, and warnings.

    `state` is that at the threshold. Raises `NoSolutionError` if hard particles would order into a
    nematic there without a field.
    """
    fluid = Fluid.of(mixture, state)
    warnings = _beyond_the_fit(fluid, CALIBRATION[state.dimension])
    if mixture.matrix("hard_diameter").any():
        asked = np.array([shape.alignment for shape in mixture.shapes])
        if state.dimension == 3 and not asked.any() and mixture.ordered(state).alignments.max() > _NEMATIC:
            raise NoSolutionError(
                "The estimate holds for an isotropic fluid, and at its threshold these particles would order by "
                "themselves into a nematic. threshold.method = 'simulation' covers that."
            )
        is_weak = 0 < np.abs(asked).max() < _STRONG_FIELD
        if state.dimension == 2 and is_weak and fluid.self_alignment > _SELF_ALIGNED:
            warnings.append(
                Remark(
                    "alignment-uncertain",
                    "In so weak a field it is uncertain how far crowded rods align each other. The estimate can be "
                    "off by more than its error.",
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


def _beyond_the_fit(fluid: Fluid, calibration: Calibration) -> list[Remark]:
    """Warn of each respect in which a fluid at its threshold lies beyond the systems that were fitted."""
    warnings = [
        Remark(code, f"{text.format(value)} It can be off by more than its error.")
        for name, value in fluid.extremes(calibration).items()
        for code, text in [_BEYOND[name]]
        if value > calibration.limits[name]
    ]
    return list(dict.fromkeys(warnings))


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
