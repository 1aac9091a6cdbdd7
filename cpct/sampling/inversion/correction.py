"""The correction of a run's S or d_c for the misfit that remains, and what the table leaves undetermined.

The run measures its own pair sums too. They say how the potential would still have to change, and the
linear response carries that change, and the spread of all the potentials that the table allows, into the result.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.statistics import Sums, jackknife, picked, summed
from cpct.sampling.inversion.moments import FitSums, Moments
from cpct.sampling.inversion.posterior import LONG_WALK, Posterior, Solution
from cpct.sampling.inversion.rounds import Fit

_SAMPLES_PER_SPLINE = 6  # before which the response is too noisy to stop on
_SHARE_OF_BLUR = 0.5  # of what that noise adds to the variance: so much stays uncertain


@dataclass(frozen=True)
class _Means(Sums):
    """Running totals over some configurations of a measured quantity X, and of their number of links z."""

    count: int
    value: float
    links: float

    @property
    def mean(self) -> float:
        return np.divide(self.value, self.count)

    @property
    def mean_links(self) -> float:
        return np.divide(self.links, self.count)


@dataclass(frozen=True)
class _Products(Sums):
    """Running totals from which follows how a measured quantity X, and the number of links z, go with the pair sums.

    The pair sums Nφ are each basis spline of the potential, summed over all pairs.
    """

    means: _Means
    sums: Array  # Nφ
    with_value: Array  # X·Nφ
    with_links: Array  # z·Nφ
    links_squared: float

    @property
    def slopes(self) -> Array:
        """The derivative ∂ ln X/∂u of the quantity's mean with respect to each coefficient of the potential."""
        return self.sums / self.means.count - self.with_value / (self.means.value or math.inf)

    @property
    def per_link(self) -> Array:
        """The rise of the pair sums that goes with one more link, by least squares; 0 if the links never change."""
        links = self.means.mean_links
        spread = self.links_squared - links * self.means.links
        return (self.with_links - links * self.sums) / (spread if spread > 0 else math.inf)


@dataclass(frozen=True)
class _ValueSums(Sums):
    """Running totals of a measured quantity: in all configurations, and in those whose pair sums were counted too."""

    of_all: _Means
    of_counted: _Products | None

    @property
    def counted(self) -> _Products:
        assert self.of_counted
        return self.of_counted

    def pair_sums(self, per_link: Array) -> Array:
        """Estimate the mean pair sums Nφ of all configurations, from the counted ones and from the links of all."""
        counted = self.counted
        more_links = self.of_all.mean_links - counted.means.mean_links
        return counted.sums / counted.means.count + more_links * per_link


@dataclass(frozen=True)
class Response(Sums):
    """Running totals that tell how a simulation responds to a change of its pair potential.

    One part is for the pair sums (each basis spline of the potential, summed over all pairs), and the other for one
    measured quantity, such as the mean cluster size.
    """

    of_pairs: FitSums | None
    of_value: _ValueSums

    @classmethod
    def of(cls, sums: Array | None, value: float, links: float = 0.0) -> "Response":
        """Start the totals from one configuration: its pair `sums` if they were counted, and its measured `value`.

        Its number of `links` stands in for pair sums that were not counted.
        """
        means = _Means(1, value, links)
        if sums is None:
            return cls(None, _ValueSums(means, None))
        products = _Products(means, sums, value * sums, links * sums, links**2)
        return cls(FitSums.of(sums), _ValueSums(means, products))


class Stage(NamedTuple):
    """The samples that a run has taken under one potential."""

    coefficients: Array  # of that potential
    chains: list[list[Response]]  # the totals of each block of each Markov chain

    @property
    def samples(self) -> int:
        return summed(self.values).of_all.count

    @property
    def has_enough_samples(self) -> bool:
        """Whether the samples tell how the result responds to the potential, well enough to stop a run on its error."""
        counted = sum(block.of_pairs.samples for chain in self.chains for block in chain if block.of_pairs)
        return counted >= _SAMPLES_PER_SPLINE * len(self.coefficients)

    @property
    def values(self) -> list[list[_ValueSums]]:
        """The totals of the result, for each block of each Markov chain."""
        return picked(self.chains, lambda sums: sums.of_value)


class Correction(NamedTuple):
    """The correction of a simulated result for the misfit that remains in a potential fitted to a g(r).

    The result is the mean cluster size S or the critical range d_c. This holds the shift of its logarithm, and its
    relative errors. "The fluid" is that of the run's last stage.
    """

    shift: float  # to be added to the logarithm of the fluid's own result, in the samples with pair sums
    shift_error: float  # from the noise of the response
    sampling_error: float  # of the corrected mean, `shift_error` included
    table_error: float  # from the spread of the potentials that the table allows
    offsets: Array  # ⟨δu δu⟩, of the table's potential from the fluid's
    distance: float  # N·δu·J·δu for the mean of that δu: the variance of the box's βU under such a potential
    waves: float  # the largest relative change of the fluid's structure factor that the table still asks for
    moments: Moments  # of the fluid's pair sums
    response: Array  # J, from all stages
    solution: Solution

    @classmethod
    def of(
        cls, fit: Fit, stages: Sequence[Stage], particles: int, rng: np.random.Generator | None
    ) -> "Correction":
        """Estimate how a run's S or d_c would shift if its potential matched the input g(r), and the errors of that.

        The `stages` count as one simulation of the mean of their potentials, from which the shift follows by linear
        response. If `rng` is None, the hyperparameters of the potential's prior stay those of the `fit`, and are not
        sampled anew.
        """
        known = fit.target.known
        shares = np.array([stage.samples for stage in stages]) / sum(stage.samples for stage in stages)
        coefficients = shares @ [stage.coefficients for stage in stages]
        of_stages = [
            Moments.of(picked(stage.chains, lambda sums: sums.of_pairs), particles) for stage in stages
        ]
        totals = [summed(stage.values) for stage in stages]
        per_link = shares @ [total.counted.per_link for total in totals]
        moments = Moments.mean_of(of_stages, shares).pooled_with(fit.moments.response, fit.moments.samples)
        moments = moments._replace(sums=shares @ [total.pair_sums(per_link) for total in totals] / particles)
        posterior = Posterior.near(coefficients, moments, fit.target)
        solution = (
            posterior.solve_for(fit.solution.settings[::2])
            if rng is None
            else posterior.solve(rng, fit.solution, LONG_WALK)
        )
        step = solution.coefficients - coefficients
        slopes = shares @ [total.counted.slopes for total in totals]
        weights = slopes @ solution.gain

        def corrected(sums: _ValueSums) -> dict[str, Any]:
            """The two parts of the corrected logarithm of the result, whose errors the jackknife estimates.

            "log" is the logarithm of the mean, less the noise that it shares with the sampled pair sums. "shift" is
            its linear response to the change of the potential that the input g(r) still asks for.
            """
            pairs = sums.pair_sums(per_link)[:known] / particles
            return {"log": np.log(sums.of_all.mean) + weights @ pairs, "shift": sums.counted.slopes @ step}

        errors = [jackknife(corrected, stage.values) for stage in stages]
        log_error = math.hypot(*shares * [each["log_err"] for each in errors])
        shift_error = math.hypot(*shares * [each["shift_err"] for each in errors])
        undetermined = solution.covariance - solution.gain @ moments.noise[:known, :known] @ solution.gain.T
        variance, blur = _spread(slopes, undetermined, stages, shares)
        # From the fluid's own result to the mean of all samples, unless a stage has no finite cluster at all.
        means = np.array([total.of_all.mean for total in totals])
        own = totals[-1].counted.means.mean
        apart = float(shares @ np.log(means / own)) if own and means.all() else 0.0
        offset = solution.coefficients - stages[-1].coefficients
        return cls(
            shift=apart + float(slopes @ step),
            shift_error=shift_error,
            sampling_error=math.sqrt(log_error**2 + shift_error**2 + _SHARE_OF_BLUR * blur),
            table_error=math.sqrt(max(variance, 0.0)),
            offsets=np.outer(offset, offset) + undetermined,
            distance=particles * float(offset @ moments.response @ offset),
            waves=float(np.abs(fit.waves.stiffening(offset)).max()),
            moments=of_stages[-1],
            response=moments.response,
            solution=solution,
        )


def _spread(
    slopes: Array, undetermined: Array, stages: Sequence[Stage], shares: Array
) -> tuple[float, float]:
    """The variance that the covariance `undetermined` of the potential gives to the logarithm of a run's result.

    `slopes` are the derivatives of that logarithm, from the `stages` with the weights `shares`. Their own noise would
    add to their square, but not to the product of two halves of the run. Returns the variance, and what that noise
    would have added to it.
    """
    variance = float(slopes @ undetermined @ slopes)
    if any(len(stage.chains) < 2 for stage in stages):
        return variance, 0.0
    first = shares @ [summed(stage.values[::2]).counted.slopes for stage in stages]
    second = shares @ [summed(stage.values[1::2]).counted.slopes for stage in stages]
    blur = (first - second) / 2
    return max(float(first @ undetermined @ second), variance / 3), abs(float(blur @ undetermined @ blur))
