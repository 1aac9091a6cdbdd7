"""A table of clusters by their size, gathered into bins that are even in the logarithm of the size."""

from typing import NamedTuple

import numpy as np

from cpct.model.findings import Columns
from cpct.numerics import Array

_BINS_PER_DECADE = 8  # single large sizes are too rare to be drawn one by one


class SizeBins(NamedTuple):
    """The clusters in each bin. All but the share is nan in a bin that has none."""

    size: Array  # their mean size
    share: Array  # of all clusters, for each size in the bin
    share_err: Array | None
    radius: Array | None  # their root-mean-square radius of gyration

    @classmethod
    def of(cls, table: Columns, is_cut_off: bool = False) -> "SizeBins":
        """Gather the rows of a table like clusters.csv, which may lack the sizes that do not occur.

        Counted sizes end with the largest, and the rest of its bin is empty. That is not so if the table `is_cut_off`,
        as a theory's is.
        """
        size = table["size"]
        fraction = np.nan_to_num(table["fraction"])
        end = size.max(initial=1) + 1
        edges = np.unique(
            np.round(10 ** (np.arange(np.log10(end) * _BINS_PER_DECADE + 2) / _BINS_PER_DECADE))
        )
        widths = np.diff(np.minimum(edges, end) if is_cut_off else edges)
        bins = np.searchsorted(edges, size, side="right") - 1

        def summed(values: Array) -> Array:
            return np.bincount(bins, np.nan_to_num(values), bins.max(initial=0) + 1)

        total = summed(fraction)
        widths = widths[: len(total)]
        with np.errstate(invalid="ignore"):
            error = np.sqrt(summed(table["fraction_err"] ** 2)) / widths if "fraction_err" in table else None
            squares = table.get("gyration_radius")
            radius = None if squares is None else np.sqrt(summed(squares**2 * fraction) / total)
            return cls(summed(size * fraction) / total, total / widths, error, radius)
