"""What a result holds, and which kind of result it is."""

import enum
from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from typing import Any

from cpct.model.findings import Columns


class Kind(enum.StrEnum):
    """The summary's `kind`, which says what curves and tables a result has, and so how it is written and drawn."""

    THEORY = "theory"  # curves of r, computed
    SIMULATION = "simulation"  # curves of r and counted clusters, with a last frame
    TRAJECTORY = "trajectory"  # the same, with a row for each frame
    FIELD = "field"  # a profile in x and matrices, computed or simulated
    CRITICAL_RANGE = "critical-range"
    CRITICAL_LOADING = "critical-loading"
    FIT = "fit"
    TABLE = "table"  # a CSV of curves that stands alone

    @property
    def has_frames(self) -> bool:
        """Whether the clusters were counted in frames, the last of which can be shown."""
        return self in (Kind.SIMULATION, Kind.TRAJECTORY)

    @property
    def is_a_threshold(self) -> bool:
        return self in (Kind.CRITICAL_RANGE, Kind.CRITICAL_LOADING)


@dataclass(frozen=True, eq=False)
class Contents:
    """The numbers of a result, from which figures are drawn. A `Result` can also save itself."""

    curves: Columns
    summary: Mapping[str, Any]
    tables: Mapping[str, Columns]
    _arrays: Columns = field(repr=False)  # what result.npz holds besides

    @property
    def kind(self) -> Kind:
        """The summary's `kind` as text, such as "trajectory". A result that was stored without one has it too."""
        if "kind" in self.summary:
            return Kind(self.summary["kind"])
        return migrated_kind(self.summary["method"], {*self.summary, *self.curves})


def migrated_kind(method: str, names: Container[str]) -> Kind:
    """The kind of a result, or of a point of a sweep, that a release stored before summaries stated it.

    `names` are the keys of its summary and, if they are at hand, those of its curves. Nothing else judges by those.
    """
    if method in ("fit", "trajectory"):
        return Kind(method)
    if "density_c" in names:
        return Kind.CRITICAL_LOADING
    if "d_c" in names and "r" not in names:
        return Kind.CRITICAL_RANGE
    if "x" in names:
        return Kind.FIELD
    return Kind.SIMULATION if method in ("simulation", "inverse-monte-carlo") else Kind.THEORY
