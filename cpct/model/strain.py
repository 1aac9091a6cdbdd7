"""The section [strain]: how a sample is stretched."""

from typing import Literal

from cpct.model.schema import Section


class Strain(Section, frozen=True, kw_only=True):
    """The section [strain]: the axis grows by 1 + ε for each of the values ε, and the others by (1 + ε)^(−poisson)."""

    values: tuple[float, ...]
    axis: Literal["x", "y", "z"] = "x"
    poisson: float = 0.5
