"""The frames of a trajectory as a time series: their sums, their rows in frames.csv, and tests for equilibration."""

import array
import math
from collections.abc import Mapping

import numpy as np

from cpct.clusters import trends
from cpct.clusters.measurement import FrameSums
from cpct.errors import Remark
from cpct.model.findings import Columns
from cpct.numerics import EXACT_INTEGERS, Array
from cpct.numerics.statistics import Blocks, correlation_factor

_MOST_BLOCKS = 64  # the sums of the frames are kept in at most this many blocks, which bounds the memory


class Series:
    """Collects what was counted in the frames of a trajectory, in their order, and tests it for equilibration.

    It keeps the counts summed over a bounded number of blocks of frames, for the errors, and a row of cluster
    statistics for each frame, for frames.csv.
    """

    def __init__(self) -> None:
        self.frames = 0
        self._blocks = Blocks[FrameSums](_MOST_BLOCKS)
        self._rows = array.array("d")
        self._observed: dict[str, array.array[float]] = {}

    def add(self, sums: FrameSums, index: int, step: float, observed: Mapping[str, float]) -> None:
        """Record the next frame: its counts, its index in the trajectory, its time step and the observables' values."""
        self._blocks.add(sums)
        clusters = sums.clusters
        self._rows.extend(
            [
                index,
                step,
                clusters.members,
                clusters.finite,
                clusters.squares,
                clusters.largest,
                clusters.links,
            ]
        )
        self._rows.extend([clusters.wrapping_dimension, clusters.other_squares])
        # A column is nan in the frames that lack it, whether they come before its first value or after.
        for name in observed:
            if name not in self._observed:
                self._observed[name] = array.array("d", [math.nan] * self.frames)
        for name, column in self._observed.items():
            column.append(observed.get(name, math.nan))
        self.frames += 1

    @property
    def blocks(self) -> list[FrameSums]:
        """The sums of consecutive blocks of frames, from which the jackknife takes its errors."""
        return self._blocks.sums

    @property
    def members(self) -> float:
        """The mean number of particles, or of molecules, in a frame."""
        return sum(block.clusters.members for block in self.blocks) / self.frames

    def table(self, start: int = 0, stop: int | None = None) -> Columns:
        """The columns of frames.csv, with a row of cluster statistics and observables for each frame or for some."""
        stop = self.frames if stop is None else stop
        width = len(self._rows) // self.frames
        rows = np.reshape(self._rows[start * width : stop * width], (-1, width))
        index, step, members, finite, squares, largest, links, directions, other_squares = rows.T
        is_whole = (np.abs(step) < EXACT_INTEGERS).all() and (step == np.round(step)).all()
        with np.errstate(invalid="ignore"):
            return {
                "frame": index.astype(int),
                "step": step.astype(np.int64) if is_whole else step,
                "mean_cluster_size": squares / finite,
                "largest_cluster": largest.astype(int),
                "largest_cluster_fraction": largest / members,
                "wraps": (directions > 0).astype(int),
                "links": links.astype(int),
                "wrapping_dimension": directions.astype(int),
                "mean_size_without_largest": other_squares / (members - largest),
                **{name: np.array(values[start:stop]) for name, values in self._observed.items()},
            }

    def independent_frames(self) -> float:
        """Estimate how many independent frames the run is worth, given the correlation between its frames.

        The most slowly changing of these quantities decides: S, the largest cluster and, if they are clearly
        correlated, the links per particle.
        """
        watched = [*self._log_sizes(), *filter(trends.is_correlated, self._log_links())]
        factors = [correlation_factor(values[None] - values.mean()) for values in watched]
        return self.frames / max(factors, default=1.0)

    def _log_sizes(self) -> list[Array]:
        """The logarithms of the mean cluster size and of the largest cluster's share of the particles, frame by frame.

        Each is one array of the list, and is left out if it does not vary.
        """
        table = self.table()
        return _logarithms(table["mean_cluster_size"], table["largest_cluster_fraction"])

    def _log_links(self) -> list[Array]:
        """The logarithm of the links per particle, frame by frame, as a list of one array; empty if it is constant.

        It can show a drift even when all particles form one cluster, so that the cluster sizes cannot.
        """
        _, _, members, _, _, _, links, _, _ = np.reshape(self._rows, (self.frames, -1)).T
        # One link is added, so that a frame without any has a logarithm too.
        return _logarithms((links + 1)[members > 0] / members[members > 0])

    def _watched(self) -> list[Array]:
        """The time series that are tested for a drift and for an outlying first frame; none if the run is too short."""
        return [*self._log_sizes(), *self._log_links()] if self.frames >= trends.FEWEST_FOR_A_TREND else []

    def drifts(self) -> bool:
        """Whether the clusters or their links change over the run, beyond their noise and beyond the first frame."""
        links = self.table()["links"].mean()
        if any(trends.ends_elsewhere(values[1:], links) for values in self._log_links()):
            return True
        watched = self._watched()
        if any(map(trends.first_is_outlying, watched)) and any(
            trends.starts_with_a_jump(values[1:]) for values in watched
        ):
            return True
        return any(trends.has_a_trend(values[1:]) for values in watched)

    def warnings(self) -> list[Remark]:
        """Return warnings about the sampling of a trajectory's frames.

        They say if its clusters or links drift, if its first frame is unlike the others, or if it has too few
        independent frames for reliable errors.
        """
        if self.frames == 1:
            return [
                Remark(
                    "single-frame", "One frame gives values without errors. Analyse more frames to get them."
                )
            ]
        warnings = []
        if self.drifts():
            warnings.append(
                Remark(
                    "not-equilibrated",
                    "The clusters or their links drift over the run, so the summary has means over a changing system: "
                    "the values themselves may be far from those of equilibrium, and their errors say little. "
                    "windows.csv and frames.csv have the course. trajectory.start (--start) leaves out an "
                    "equilibration.",
                )
            )
        elif any(map(trends.first_is_outlying, self._watched())):
            second = self.table()["frame"][1]
            warnings.append(
                Remark(
                    "first-frame-outlying",
                    f"The first frame is unlike all the others, as a starting lattice is. trajectory.start = {second} "
                    f"(--start {second}) leaves it out.",
                )
            )
        if (independent := self.independent_frames()) < trends.FEW_INDEPENDENT:
            warnings.append(
                Remark(
                    "few-independent-frames",
                    f"The {self.frames} frames count as only about {max(round(independent), 1)} independent ones, too "
                    "few for reliable errors. If the system still changes, the values themselves may be off. Analyse a "
                    "longer run.",
                )
            )
        return warnings


def _logarithms(*quantities: Array) -> list[Array]:
    """Take the logarithm of each time series, leaving out values that are nan or 0, and series that are constant."""
    known = (values[values > 0] for values in quantities)
    return [np.log(values) for values in known if len(values) > 1 and np.ptp(values) > 0]
