"""The section [mixing]: how the particles of a simulation come to lie where they do."""

import math
from dataclasses import dataclass
from typing import Annotated

import msgspec

from cpct.errors import InputError
from cpct.model.dimensions import Length
from cpct.model.loading import check_share
from cpct.model.schema import Count, NonNegative, Positive, Section
from cpct.model.state import eta_per_density


class Mixing(Section, frozen=True, kw_only=True, tag_field="kind"):
    """The base of the kinds of [mixing]."""

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)


class Equilibrium(Mixing, frozen=True, tag="equilibrium"):
    """The particles have moved about until they are in thermal equilibrium."""


class Sequential(Mixing, frozen=True, tag="sequential"):
    """The particles are added one by one, each at a random place where it fits, and never move again."""


class Flocs(Mixing, frozen=True, kw_only=True, tag="flocs"):
    """A share of the particles have their centres in balls that lie at random and may overlap; the rest are free."""

    diameter: Length
    particles: Count | None = None  # in each ball
    volume_fraction: Positive | None = None  # inside one ball, in place of `particles`
    share: Annotated[float, msgspec.Meta(ge=0, le=1)] = 1.0

    def __post_init__(self) -> None:
        if (self.particles is None) == (self.volume_fraction is None):
            raise InputError(
                f"mixing.particles and mixing.volume_fraction are both {'given' if self.particles else 'missing'}. "
                "Give one of them, to say how much a floc holds.",
                key="mixing.particles",
                related_keys=["mixing.volume_fraction"],
            )
        check_share("mixing.volume_fraction", self.volume_fraction or 0.0)


class Grains(Mixing, frozen=True, kw_only=True, tag="grains"):
    """Insulating spheres lie at random and overlap each other, and no particle enters one."""

    diameter: Length
    fraction: NonNegative  # of the volume that they cover

    def __post_init__(self) -> None:
        check_share("mixing.fraction", self.fraction)


AnyMixing = Equilibrium | Sequential | Flocs | Grains


@dataclass(frozen=True)
class Placement:
    """The [mixing] of a simulation whose particles are added one by one, with all that follows from its keys.

    It has flocs, or grains, or neither.
    """

    thicknesses: tuple[float, ...]  # of each kind of particle: its sigma or, if it is ideal, its d
    diameter: float = 0.0  # of a floc or a grain
    floc_share: float = 0.0  # of the particles
    floc_particles: float = 1.0  # the mean number in one floc
    grain_fraction: float = 0.0  # of the volume

    @property
    def arrivals_per_particle(self) -> float:
        """The number of flocs and of free particles together, for each particle."""
        return self.floc_share / self.floc_particles + 1 - self.floc_share

    def grain_density(self, dimension: int) -> float:
        """The number of grains in a unit of volume at which, overlapping at random, they cover their fraction."""
        if not self.grain_fraction:
            return 0.0
        return -math.log1p(-self.grain_fraction) / eta_per_density(self.diameter, dimension)

    def floc_density(self, dimension: int) -> float:
        """The number density of the particles inside one floc."""
        return self.floc_particles / eta_per_density(self.diameter, dimension)
