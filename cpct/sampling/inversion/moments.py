"""The pair sums φ of a simulation, and how they respond to the potential.

In equilibrium ∂⟨X⟩/∂uⱼ = −cov(X, Nφⱼ) for any X, so one run gives the response along with the means.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.statistics import Sums, summed


@dataclass(frozen=True)
class FitSums(Sums):
    """Running totals over some configurations of their pair sums Nφ, and of the products of each two of those.

    A pair sum is one basis spline of the fitted potential, summed over all pairs of particles. The totals give the
    means and the covariances of the pair sums.
    """

    samples: int
    sums: Array  # Nφ
    products: Array  # (splines, splines): Nφᵢ·Nφⱼ

    @classmethod
    def of(cls, sums: Array) -> "FitSums":
        """Start the running totals from one configuration's pair sums Nφ (each spline summed over all pairs)."""
        return cls(1, sums, np.outer(sums, sums))


class Moments(NamedTuple):
    """The statistics of a simulation that the fit of a pair potential to a g(r) needs.

    They are the mean pair sums φ (each basis spline of the potential, summed over all pairs, per particle), their
    derivatives with respect to the spline coefficients u, and their sampling noise.
    """

    sums: Array  # the mean φ
    response: Array  # −∂φ/∂u
    noise: Array  # the covariance of the mean
    samples: float  # the number of samples that count as independent
    slowness: float  # the samples that were taken for each independent one

    @classmethod
    def of(cls, chains: list[list[FitSums]], particles: int) -> "Moments":
        """Estimate the mean, the response and the noise of the pair sums φ from a simulation's totals.

        φ is each basis spline of the potential summed over all pairs, per particle, and its response is −∂φ/∂u for the
        spline coefficients u. `chains` holds the totals of each block of samples of each Markov chain, and `particles`
        is the number in one box.
        """
        total = summed(chains)
        count = total.samples
        mean = total.sums / count
        covariance = (total.products - count * np.outer(mean, mean)) / max(count - 1, 1)
        blocks = [block for chain in chains for block in chain]
        scatter = np.array([block.sums - block.samples * mean for block in blocks]) / count
        measured = scatter.T @ scatter * len(blocks) / max(len(blocks) - 1, 1)
        # So few blocks show the slow modes, but not every direction. The others are given the typical correlation.
        slowness = max(float(np.median(np.diag(measured) * count / (np.diag(covariance) + 1e-30))), 1.0)
        noise = (measured + slowness * covariance / count) / 2
        return cls(mean / particles, covariance / particles, noise / particles**2, count / slowness, slowness)

    @classmethod
    def mean_of(cls, parts: Sequence["Moments"], shares: Array) -> "Moments":
        """Average the statistics of simulations of nearly equal potentials, with weights `shares` that add up to 1.

        To first order, the result is that of one simulation of the potentials' mean.
        """
        return cls(
            np.average([part.sums for part in parts], axis=0, weights=shares),
            np.average([part.response for part in parts], axis=0, weights=shares),
            np.tensordot(shares**2, [part.noise for part in parts], axes=1),
            sum(part.samples for part in parts),
            float(shares @ [part.slowness for part in parts]),
        )

    def pooled_with(self, response: Array, samples: float) -> "Moments":
        """A copy of these statistics whose response matrix −∂φ/∂u is averaged with an earlier estimate of it.

        That lowers its noise. The earlier `response` has the weight of `samples` independent samples.
        """
        return self._replace(
            response=(self.samples * self.response + samples * response) / (self.samples + samples)
        )
