"""How strongly hard rods, platelets and spheres press each other into contact, by scaled-particle theory.

The pair correlation at contact, averaged over the surfaces and the angles of two convex particles, is

    g = 1/(1 − φ) + y/(1 − φ)² + (2/9)·y²/(1 − φ)³   in 3D,        g = 1/(1 − φ) + y/2/(1 − φ)²   in 2D

with yᵢⱼ = s·(Vᵢⱼ − vᵢ − vⱼ)/V′ᵢⱼ. Here φ is the share of the volume that the particles fill, s their surface in a unit
of volume, v the volume of one, V the excluded volume of two, and V′ its derivative by the hard diameter. So y compares
the depth of the wedge between two touching particles with the distance between surfaces in the fluid.

For spheres y = 1.5·φ, which gives the g of Carnahan and Starling, and for long rods y = 4·φ. Thin platelets fill no
volume, and still have y = 2.2·ρ·a³ at the radius a. Nothing here is fitted.
"""

from typing import NamedTuple

import numpy as np

from cpct.model.excluded import Pairs, Population
from cpct.model.shapes import grown_volumes
from cpct.numerics import Array

_NUDGE = 1e-6  # the share by which the hard diameters grow, for the derivatives
_OF_LONG_RODS = 4.0  # y/φ in 3D


class Contact(NamedTuple):
    """The hard cores of n classes of particles at one density. A class is one size of one species."""

    pairs: Pairs  # their excluded volumes
    solid_share: float  # φ
    wedges: Array  # (n, n): y

    @classmethod
    def of(cls, population: Population, diameters: Array, bias: Array, density: float) -> "Contact":
        """Describe the cores, given the hard diameter of each pair of species. `bias` weights their angles."""
        pairs, wider = (
            population.pairs(population.lengths(each, each > 0), each, bias)
            for each in (diameters, (1 + _NUDGE) * diameters)
        )
        species, sizes = np.nonzero(population.shares.any(axis=2))
        own = np.diag(diameters)[species]
        volumes, thicker = (
            grown_volumes(
                population.forms[species], population.extents[species, sizes], each, population.dimension
            )
            for each in (own, (1 + _NUDGE) * own)
        )
        surface = density * pairs.shares @ ((thicker - volumes) / (_NUDGE * own / 2))
        slopes = (wider.volumes - pairs.volumes) / (_NUDGE * diameters[np.ix_(species, species)])
        depths = np.maximum(pairs.volumes - volumes - volumes[:, None], 0.0) / slopes
        return cls(pairs, density * float(pairs.shares @ volumes), surface * depths)

    @property
    def g(self) -> Array:
        """The pair correlation at contact, for each pair of classes."""
        y = self.wedges
        free = 1 - self.solid_share
        if len(self.pairs.squares) == 2:
            return 1 / free + y / 2 / free**2
        return 1 / free + y / free**2 + 2 / 9 * y**2 / free**3

    @property
    def flatness(self) -> float:
        """By how much the mean y of all contacts exceeds that of long rods in 3D. It is about 1 where platelets order.

        Onsager's theory with the factor of Parsons and Lee suits rods, and lacks this part of the crowding.
        """
        if len(self.pairs.squares) == 2:
            return 0.0
        weights = self.pairs.volumes * np.outer(self.pairs.shares, self.pairs.shares)
        return max(float(np.average(self.wedges, weights=weights)) - _OF_LONG_RODS * self.solid_share, 0.0)
