"""The frames of one run, in their order: their sums in a bounded number of blocks, and a row for each."""

import array
import math
from collections.abc import Mapping

import numpy as np

from cpct.clusters.measurement import FrameSums
from cpct.errors import Remark
from cpct.model.findings import Columns
from cpct.numerics import Array
from cpct.numerics.statistics import Blocks, correlation_factor

_MOST_BLOCKS = 64
_FEW_INDEPENDENT = 10  # frames: from fewer, an error is itself uncertain by a quarter or more
_DRIFTING, _OUTLYING = 4.0, 6.0  # standard errors of a trend; standard deviations of the first frame
# The error of a trend is too low if the frames are few or correlated, since the fit takes up a part of their noise.
# With this weight on both, a stationary run of ten or more independent frames passes about 99 times in 100.
_CAUTION = 2.0
_ROUNDING = 1e-12  # a constant does not drift
_CORRELATED = 2.0  # standard errors of the correlation between neighbouring frames
_FEWEST_FOR_A_TREND = 8
_FEWEST_STEPS = 4  # whose scatter tells anything; S is unknown in a frame that is one cluster
_SLIGHT = 0.01  # a relative change that makes no frame unlike the others, however constant those are


class Series:
    def __init__(self) -> None:
        self.frames = 0
        self._blocks = Blocks[FrameSums](_MOST_BLOCKS)
        self._rows = array.array("d")
        self._observed: dict[str, array.array[float]] = {}

    def add(self, sums: FrameSums, index: int, step: float, observed: Mapping[str, float]) -> None:
        """Take in the next frame: its sums, its number in the trajectory, its step, and the observables' columns."""
        self._blocks.add(sums)
        own = sums.clusters
        self._rows.extend([index, step, own.members, own.finite, own.squares, own.largest, own.links])
        self._rows.extend([own.wrapping_dimension, own.other_squares])
        for (
            name
        ) in observed:  # one that the earlier frames lacked is unknown in them, and likewise in later ones
            if name not in self._observed:
                self._observed[name] = array.array("d", [math.nan] * self.frames)
        for name, column in self._observed.items():
            column.append(observed.get(name, math.nan))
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
                **{name: np.array(values) for name, values in self._observed.items()},
            }

    def independent_frames(self) -> float:
        """By the slowest of S, the largest cluster and, if they are clearly correlated, the links."""
        watched = [*self._sizes(), *filter(_is_correlated, self._links())]
        factors = [correlation_factor(values[None] - values.mean()) for values in watched]
        return self.frames / max(factors, default=1.0)

    def _sizes(self) -> list[Array]:
        table = self.table()
        return _logarithms(table["mean_cluster_size"], table["largest_cluster_fraction"])

    def _links(self) -> list[Array]:
        """For each particle. When all is one cluster, nothing else shows a change."""
        _, _, members, _, _, _, links, _, _ = np.reshape(self._rows, (self.frames, -1)).T
        return _logarithms(
            (links + 1)[members > 0] / members[members > 0]
        )  # one more, for a frame without any

    def warnings(self) -> list[Remark]:
        if self.frames == 1:
            return [
                Remark(
                    "single-frame", "One frame gives values without errors. Analyse more frames to get them."
                )
            ]
        warnings = []
        watched = [*self._sizes(), *self._links()] if self.frames >= _FEWEST_FOR_A_TREND else []
        is_outlying = any(_first_is_outlying(values) for values in watched)
        still_relaxes = is_outlying and any(_starts_with_a_jump(values[1:]) for values in watched)
        if still_relaxes or any(_drifts(values[1:]) for values in watched):
            warnings.append(
                Remark(
                    "not-equilibrated",
                    "The clusters or their links drift over the run, so these are means over a changing system: the "
                    "values themselves may be far from those of equilibrium, and their errors say little. Look at "
                    "frames.csv, and leave out the equilibration with trajectory.start (--start).",
                )
            )
        elif is_outlying:
            second = self.table()["frame"][1]
            warnings.append(
                Remark(
                    "first-frame-outlying",
                    f"The first frame is unlike all the others, as a starting lattice is. trajectory.start = {second} "
                    f"(--start {second}) leaves it out.",
                )
            )
        if (independent := self.independent_frames()) < _FEW_INDEPENDENT:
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
    """Of each quantity that varies, in the frames in which it is known."""
    known = (values[values > 0] for values in quantities)
    return [np.log(values) for values in known if len(values) > 1 and np.ptp(values) > 0]


def _is_correlated(values: Array) -> bool:
    """Whether neighbouring frames are more alike than those of an independent series are by chance."""
    deviations = values - values.mean()
    return bool(
        deviations[1:] @ deviations[:-1] > _CORRELATED / math.sqrt(len(values)) * (deviations @ deviations)
    )


def _starts_with_a_jump(values: Array, least: float = 0.0) -> bool:
    """Whether the first step is larger than `least`, and far larger than the scatter that the other steps show."""
    steps = np.abs(np.diff(values))
    if len(steps) < _FEWEST_STEPS:
        return False
    return bool(steps[0] > max(_OUTLYING * math.sqrt(np.mean(steps[1:] ** 2) / 2), least))


def _first_is_outlying(values: Array) -> bool:
    """Unlike the rest and, in case they drift, unlike the next by far more than any other frame is."""
    steps = np.abs(np.diff(values))
    return _starts_with_a_jump(values, _SLIGHT) and bool(steps[0] > 1.5 * steps[1:].max())


def _drifts(values: Array) -> bool:
    """Whether the mean slope is far larger than its error.

    The error is from the scatter about a parabola, since a relaxation bends, and its bend is no noise.
    """
    if len(values) < _FEWEST_STEPS:
        return False
    time = np.linspace(-1, 1, len(values))
    parabola = np.polyfit(time, values, 2)
    residuals = values - np.polyval(parabola, time)
    factor = correlation_factor(residuals[None])
    independent = (len(values) - 3) / factor
    error = math.sqrt(residuals @ residuals / independent / (time @ time)) + _ROUNDING
    return bool(abs(parabola[1]) > _DRIFTING * (1 + _CAUTION * factor / independent) * error)
