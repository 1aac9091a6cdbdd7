"""Conductivities against the loading, as a table gives them."""

from dataclasses import dataclass, fields
from typing import Literal, NamedTuple

from cpct.numerics import Array

Basis = Literal["weight", "volume", "phr", "density", "eta"]


class Measure(NamedTuple):
    """What the numbers of a loading mean. None stands for what the table does not say."""

    basis: Basis | None = None
    per_cent: bool | None = None  # or a fraction; only by weight or by volume

    @property
    def name(self) -> str | None:
        """Its entry in `MEASURES`, if it is known in full."""
        return next((name for name, measure in MEASURES.items() if measure == self), None)

    @property
    def unit(self) -> str:
        """What follows a number in a sentence."""
        return (self.name or "%") if self.per_cent or self.basis == "phr" else ""

    def share(self, loading: float) -> float:
        """Of the whole weight or volume. phr are parts by weight to a hundred of the matrix."""
        if self.basis == "phr":
            return loading / (100 + loading)
        return loading / 100 if self.per_cent else loading


MEASURES = {
    "wt%": Measure("weight", True),
    "vol%": Measure("volume", True),
    "weight_fraction": Measure("weight", False),
    "volume_fraction": Measure("volume", False),
    "phr": Measure("phr"),
    "density": Measure("density"),
    "eta": Measure("eta"),
}
# The keys of a config that give a loading, and the measure of each.
SWEPT_LOADINGS = {f"system.{name}": name for name in ("weight_fraction", "volume_fraction", "density", "eta")}


@dataclass(frozen=True, eq=False)
class Measurements:
    """One entry for each measured value, so a loading may repeat. All have the shape (values,)."""

    line: Array  # in the file
    loading: Array
    conductivity: Array  # 0 where nothing was conducted
    error: Array  # of the conductivity; nan where none is given
    is_limit: Array  # the conductivity is below this value

    def where(self, chosen: Array) -> "Measurements":
        return Measurements(*(getattr(self, column.name)[chosen] for column in fields(self)))

    @property
    def is_value(self) -> Array:
        """Whether an entry has a logarithm that can be fitted."""
        return (self.conductivity > 0) & ~self.is_limit
