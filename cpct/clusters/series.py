"""The frames of one run, in their order: their sums in a bounded number of blocks, and a row for each."""

import array
import math

import numpy as np

from cpct.clusters.measurement import FrameSums
from cpct.model.findings import Columns
from cpct.numerics import Array
from cpct.numerics.statistics import Blocks, correlation_factor

_MOST_BLOCKS = 64
_FEW_INDEPENDENT = 10  # frames: from fewer, an error is itself uncertain by a quarter or more
_DRIFTING, _OUTLYING = 4.0, 6.0  # standard errors of a trend; standard deviations of the first frame
_FEWEST_FOR_A_TREND = 8


class Series:
    def __init__(self) -> None:
        self.frames = 0
        self._blocks = Blocks[FrameSums](_MOST_BLOCKS)
        self._rows = array.array("d")
        self._conduction: dict[str, array.array[float]] = {}

    def add(self, sums: FrameSums, index: int, step: float) -> None:
        self._blocks.add(sums)
        own = sums.clusters
        self._rows.extend([index, step, own.members, own.finite, own.squares, own.largest, own.links])
        self._rows.extend([own.wrapping_dimension, own.other_squares])
        if sums.conduction:
            for name, value in sums.conduction.statistics().items():
                self._conduction.setdefault(name, array.array("d")).append(value)
        self.frames += 1

    @property
    def blocks(self) -> list[FrameSums]:
        return self._blocks.sums

    @property
    def members(self) -> float:
        """Of a frame, on average."""
        return sum(block.clusters.members for block in self.blocks) / self.frames

    def table(self) -> Columns:
        rows = np.reshape(self._rows, (self.frames, -1))
        index, step, members, finite, squares, largest, links, directions, other_squares = rows.T
        is_whole = (np.abs(step) < 2**53).all() and (step == np.round(step)).all()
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
                **{name: np.array(values) for name, values in self._conduction.items()},
            }

    def independent_frames(self) -> float:
        """By the slower of S and the largest cluster."""
        factors = [correlation_factor(values[None] - values.mean()) for values in self._watched()]
        return self.frames / max(factors, default=1.0)

    def _watched(self) -> list[Array]:
        table = self.table()
        known = (table[name][table[name] > 0] for name in ("mean_cluster_size", "largest_cluster_fraction"))
        return [np.log(values) for values in known if len(values) > 1 and np.ptp(values) > 0]

    def warnings(self) -> list[str]:
        if self.frames == 1:
            return ["One frame gives values without errors. Analyse more frames to get them."]
        warnings, watched = [], self._watched() if self.frames >= _FEWEST_FOR_A_TREND else []
        if any(_first_is_outlying(values) for values in watched):
            warnings.append(
                "The first frame is unlike all the others, as a starting lattice is. trajectory.start = 1 "
                "(--start 1) leaves it out."
            )
        if any(_trend(values[1:]) > _DRIFTING for values in watched):
            warnings.append(
                "The clusters drift over the run, so these are means over a changing system, and their errors say "
                "little. Look at frames.csv, and leave out the equilibration with trajectory.start (--start)."
            )
        if (independent := self.independent_frames()) < _FEW_INDEPENDENT:
            warnings.append(
                f"The {self.frames} frames count as only about {max(round(independent), 1)} independent ones, too "
                "few for reliable errors. Analyse a longer run."
            )
        return warnings


def _first_is_outlying(values: Array) -> bool:
    """Unlike the rest and, in case they drift, unlike the next by far more than any other frame is."""
    steps = np.abs(np.diff(values))
    return bool(
        steps[0] > _OUTLYING * math.sqrt(np.mean(steps[1:] ** 2) / 2) and steps[0] > 1.5 * steps[1:].max()
    )


def _trend(values: Array) -> float:
    """The slope of a straight line in units of its error, which the scatter about the line gives."""
    time = np.arange(len(values)) - (len(values) - 1) / 2
    if len(values) < 4:
        return 0.0
    slope = time @ values / (time @ time)
    residuals = values - values.mean() - slope * time
    variance = residuals @ residuals / (len(values) - 2) * correlation_factor(residuals[None])
    return abs(slope) / math.sqrt(variance / (time @ time) + 1e-300)
