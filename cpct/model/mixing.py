"""The section [mixing]: how the particles of a simulation come to lie where they do."""

from typing import Annotated

import msgspec

from cpct.errors import InputError
from cpct.model.schema import Count, NonNegative, Positive, Section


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

    diameter: Positive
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
        _check_share("volume_fraction", self.volume_fraction or 0.0)


class Grains(Mixing, frozen=True, kw_only=True, tag="grains"):
    """Insulating spheres lie at random and overlap each other, and no particle enters one."""

    diameter: Positive
    fraction: NonNegative  # of the volume that they cover

    def __post_init__(self) -> None:
        _check_share("fraction", self.fraction)


AnyMixing = Equilibrium | Sequential | Flocs | Grains


def _check_share(name: str, share: float) -> None:
    """Refuse a share of the volume, given by the key `name` of [mixing], that is 1 or more."""
    if share >= 1:
        per_cent = f" For {share:g}%, write {share / 100:g}." if share < 100 else ""
        raise InputError(
            f"mixing.{name} = {share:g} must be below 1: it is a share of the volume.{per_cent}",
            key=f"mixing.{name}",
        )
