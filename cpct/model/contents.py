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
    # Curves of r and the thickness of a phase, with slices; of a file, or of painted particles.
    IMAGE = "image"
    FIELD = "field"  # a profile in x and matrices, computed or simulated
    CRITICAL_RANGE = "critical-range"
    CRITICAL_LOADING = "critical-loading"
    CRITICAL_TEMPERATURE = "critical-temperature"
    FIT = "fit"
    TABLE = "table"  # a CSV of curves that stands alone

    @property
    def has_frames(self) -> bool:
        """Whether a result of this kind comes from configurations of particles, in a simulation or a trajectory.

        Such a result has counted clusters, and a last frame that can be shown.
        """
        return self in (Kind.SIMULATION, Kind.TRAJECTORY)

    @property
    def is_a_threshold(self) -> bool:
        return self in (Kind.CRITICAL_RANGE, Kind.CRITICAL_LOADING, Kind.CRITICAL_TEMPERATURE)


@dataclass(frozen=True, eq=False)
class Contents:
    """The curves, summary and tables of a result, from which figures are drawn. A `Result` can also save them."""

    curves: Columns
    summary: Mapping[str, Any]
    tables: Mapping[str, Columns]
    _arrays: Columns = field(repr=False)  # what result.npz holds besides

    @property
    def kind(self) -> Kind:
        """Which kind of result this is, as text such as "trajectory".

        It is the summary's entry `kind`. For an older result that was stored without one, it is inferred from the
        contents.
        """
        if "kind" in self.summary:
            return Kind(self.summary["kind"])
        return migrated_kind(self.summary["method"], {*self.summary, *self.curves})


def migrated_kind(method: str, names: Container[str]) -> Kind:
    """Infer which kind of result, such as a simulation or a fit, an older release stored without saying so.

    It serves for a point of a sweep too. `names` are the keys of its summary and, if they are at hand, those of its
    curves. No other code tells the kind from those keys.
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
