"""The loading of each species of a blend, as a share of the whole sample's volume or weight.

    φᵢ = ρᵢ·vᵢ for a species with a size        wᵢ = φᵢ·mᵢ / (Σφⱼ·mⱼ + (1 − Σφⱼ)·m₀)

ρᵢ is its number density, vᵢ the volume of a particle, and mᵢ and m₀ the mass densities of it and of the matrix. The
ideal species that link overlap at random. Together they cover 1 − exp(−Σρᵢvᵢ) of what the other linking ones leave
free, and they share that in proportion to ρᵢvᵢ. So two alike species of 1% each are one of 2%.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpct.numerics import Array


class Masses(NamedTuple):
    """The mass densities of a blend, which relate its fractions by volume and by weight."""

    fillers: Array  # of each species
    matrix: float

    def by_weight(self, by_volume: Array) -> Array:
        """Convert the fraction by volume of each species to its fraction by weight."""
        return by_volume * self.fillers / (self.matrix + by_volume @ (self.fillers - self.matrix))

    def by_volume(self, given: Array, is_by_weight: Array) -> Array:
        """The fraction by volume of each species, from fractions of which some are by weight and the rest by volume."""
        excess = given * (self.fillers - self.matrix)
        # The sample's mean density is the matrix's plus Σφᵢ·(mᵢ − m₀), in which φᵢ = wᵢ·mean/mᵢ.
        mean = (self.matrix + excess[~is_by_weight].sum()) / (1 - (excess / self.fillers)[is_by_weight].sum())
        return np.where(is_by_weight, given * mean / self.fillers, given)


@dataclass(frozen=True, eq=False)
class Blend:
    """The species of a mixture as fillers: what converts between their number densities and their loadings."""

    names: tuple[str, ...]
    fractions: Array  # by number
    volumes: Array  # the mean of one particle of each species
    is_solid: Array  # false for an ideal species
    linking: Array
    masses: Masses | None

    def by_volume(self, density: float) -> Array:
        """The share of the volume that each species takes, at this number density of all together."""
        summed = density * self.fractions * self.volumes
        shares = np.where(self.is_solid, summed, -np.expm1(-summed))
        overlaps = self.linking & ~self.is_solid
        if eta := summed[overlaps].sum():
            free = 1 - summed[self.linking & self.is_solid].sum()
            shares[overlaps] = summed[overlaps] / eta * -math.expm1(-eta) * free
        return shares

    def densities(self, by_volume: Array) -> Array:
        """The number density of each species at which they take these shares of the volume, which sum to below 1."""
        summed = np.where(self.is_solid, by_volume, -np.log1p(-by_volume))
        overlaps = self.linking & ~self.is_solid
        if covered := by_volume[overlaps].sum():
            free = 1 - by_volume[self.linking & self.is_solid].sum()
            summed[overlaps] = by_volume[overlaps] / covered * -math.log1p(-covered / free)
        return summed / self.volumes

    def weight_fraction(self, density: float) -> float:
        """The share of the weight that the linking species take together. The blend must have `masses`."""
        assert self.masses is not None
        return float(self.masses.by_weight(self.by_volume(density))[self.linking].sum())

    def of_each_species(self, density: float) -> dict[str, float]:
        """The loadings of the species at this number density, under names such as "weight_fraction:A"."""
        measures = {"volume_fraction": self.by_volume(density)}
        if self.masses:
            measures["weight_fraction"] = self.masses.by_weight(measures["volume_fraction"])
        return {
            f"{measure}:{name}": share
            for measure, shares in measures.items()
            for name, share in zip(self.names, shares.tolist(), strict=True)
        }
