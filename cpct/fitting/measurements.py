"""Conductivities against the loading, as a table gives them."""

from dataclasses import dataclass, fields

from cpct.numerics import Array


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
