"""The pair sums φ of a simulation, and how they respond to the potential.

In equilibrium ∂⟨X⟩/∂uⱼ = −cov(X, Nφⱼ) for any X, so one run gives the response along with the means.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.statistics import Sums, summed


@dataclass(frozen=True)
class FitSums(Sums):
    """The totals over some samples of the pair sums Nφ and of their products, which give means and covariances."""

    samples: int
    sums: Array  # Nφ
    products: Array  # (splines, splines): Nφᵢ·Nφⱼ

    @classmethod
    def of(cls, sums: Array) -> "FitSums":
        """The totals for a single frame, from its pair sums Nφ."""
        return cls(1, sums, np.outer(sums, sums))


class Moments(NamedTuple):
    """The mean pair sums φ of a simulation, their response to the potential's coefficients, and their noise."""

    sums: Array  # the mean φ
    response: Array  # −∂φ/∂u
    noise: Array  # the covariance of the mean
    samples: float  # the number of samples that count as independent
    slowness: float  # the samples that were taken for each independent one

    @classmethod
    def of(cls, chains: list[list[FitSums]], particles: int) -> "Moments":
        """Estimate the moments from the blocks of each chain, in a box of this many particles."""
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

    def pooled_with(self, response: Array, samples: float) -> "Moments":
        """A copy whose response is averaged with an earlier one, which has the weight of `samples` samples."""
        return self._replace(
            response=(self.samples * self.response + samples * response) / (self.samples + samples)
        )
