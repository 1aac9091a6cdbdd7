"""The section [strain]: how a sample is stretched."""

from typing import Literal

from cpct.model.schema import Place, Section

_LEAST_STRAIN = 1e-6  # in magnitude; a conductance is solved for to this accuracy
_STRAINS = (-0.9, 10.0)  # the limits; no matrix is squeezed or stretched further
_MOST_STRAINS = 200  # every frame is solved anew at each
_POISSON_RATIOS = (-1.0, 1.0)  # the limits; 1 keeps the area of a 2D sample


class Strain(Section, frozen=True, kw_only=True):
    """The section [strain]: the axis grows by 1 + ε for each of the values ε, and the others by (1 + ε)^(−poisson)."""

    values: tuple[float, ...]
    axis: Literal["x", "y", "z"] = "x"
    poisson: float = 0.5

    def check(self, place: Place) -> None:
        if not any(self.values):
            raise place.error("strain.values has no strain but 0. Give some, such as [0.01, 0.02].", "values")
        if len(self.values) > _MOST_STRAINS:
            raise place.error(f"strain.values has more than {_MOST_STRAINS} values. Give fewer.", "values")
        for value in self.values:
            if not _STRAINS[0] <= value <= _STRAINS[1]:
                raise place.error(
                    f"strain.values: {value:g} must lie between {_STRAINS[0]:g} and {_STRAINS[1]:g}. It is a share of "
                    f'the length; for per cent, write "{value:g} %".',
                    "values",
                )
            if 0 < abs(value) < _LEAST_STRAIN:
                raise place.error(
                    f"strain.values: {value:g} is too small for its effect to be resolved. Give at least "
                    f"{_LEAST_STRAIN:g}.",
                    "values",
                )
        if not _POISSON_RATIOS[0] <= self.poisson <= _POISSON_RATIOS[1]:
            raise place.error(
                f"strain.poisson = {self.poisson:g} must lie between −1 and 1. It is 0.5 for a rubber, and about 0.35 "
                "for a glassy polymer.",
                "poisson",
            )

    @property
    def in_order(self) -> list[float]:
        """The distinct strains in ascending order, with 0 among them."""
        return sorted({0.0, *self.values})

    @property
    def nearest(self) -> float:
        """The strain that is nearest to 0 without being 0; of two that are as near, the stretch."""
        return min(filter(None, self.values), key=lambda value: (abs(value), -value))

    @property
    def axis_number(self) -> int:
        """The axis as a number from 0."""
        return "xyz".index(self.axis)
