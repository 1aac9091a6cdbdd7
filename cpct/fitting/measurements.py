"""Conductivities against the loading, as a table gives them."""

from dataclasses import dataclass, fields

from cpct.numerics import Array


@dataclass(frozen=True, eq=False)
class Measurements:
    """The conductivities of a table with their loadings: one entry for each value, so a loading may repeat.

    All arrays have the shape (values,).
    """

    line: Array  # the number of the table's line that holds the value
    loading: Array
    conductivity: Array  # 0 where nothing was conducted
    error: Array  # of the conductivity; nan where none is given
    is_limit: Array  # whether `conductivity` is only an upper limit

    def where(self, chosen: Array) -> "Measurements":
        """The measurements that a boolean mask, or an array of indices, selects."""
        return Measurements(*(getattr(self, column.name)[chosen] for column in fields(self)))

    @property
    def is_value(self) -> Array:
        """Whether each conductivity is above 0 and no mere upper limit, so that its logarithm can be fitted."""
        return (self.conductivity > 0) & ~self.is_limit
