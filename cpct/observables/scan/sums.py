"""The clusters at every step of d: what is counted in a frame, the table, and the threshold that follows."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cpct.clusters.forest import grow
from cpct.clusters.linking import link
from cpct.clusters.observable import Cost, LinkCount, Observable, Report, Run, Sample
from cpct.clusters.wrapping import CRITICAL_WRAPPING, WIDER
from cpct.errors import Remark
from cpct.model.findings import Columns
from cpct.model.frame import Box, Frame
from cpct.model.grid import without_rounding_noise
from cpct.model.links import LinkRule
from cpct.numerics import Array
from cpct.numerics.statistics import Sums
from cpct.observables.scan.extent import STEPS, deciding_axes, past_the_threshold

_WORK = 120  # nanoseconds for each particle
_MOST_ROWS = 250  # of percolation.csv
# Hydrogen bonds are few at any d, so their scan goes on by up to this factor to meet the rule's d.
_CHEAP_BEYOND = 2.0
_NORMAL_SLOPE = 0.35  # of the wrapping probability near the threshold, times the width of the transition
# One box misses the threshold by up to these shares of that width.
_SHIFT_OF_A_CUBE = 0.25  # a periodic cube or square
_SHIFT_OF_ANY_BOX = 1.0
_NEARLY_A_CUBE = 1.15  # the longest edge over the least height
_COLUMNS = (
    "mean_cluster_size",
    "percolation_strength",
    "largest_cluster_fraction",
    "wrapping_probability",
    "spanning_probability",
)
_FROM_ONE_BOX = Remark(
    "threshold-of-one-box",
    "d_c is from one box size, which cannot show how the threshold shifts with it. Its error allows for that "
    "by the width of the transition; runs of several sizes would tell more.",
)


@dataclass(frozen=True)
class ScanSums(Sums):
    """Cluster counts summed over some frames, as arrays with an entry for each evenly spaced link range d from 0 on."""

    frames: Array  # whose box has room for this d
    squares: Array  # Σs² over the clusters that do not wrap
    finite: Array  # Σs over those
    wrapped_share: Array  # of the particles, in clusters that wrap
    largest_share: Array  # of the particles, in the largest cluster
    wrapping: Array  # frames in which a cluster wraps
    crossing: Array  # the share of the `deciding_axes` that a cluster wraps around or spans
    spanning: Array | None  # frames in which a cluster spans an open axis; None if there is none


@dataclass(frozen=True)
class Scan(Observable[ScanSums]):
    """Counts the clusters of each frame at `steps` values of d, which lie `step` apart."""

    name = "scan"
    rule: LinkRule
    shell: float | None  # system.shell, if the ranges are given that way
    step: float = math.nan  # until `suited_to` has chosen it
    steps: int = 0

    def cost(self, link_count: LinkCount) -> Cost:
        return Cost(_WORK)

    def suited_to(self, frames: Iterable[Frame]) -> Self:
        """Return a copy of this scan over the link range d, with its extent and spacing fitted to these frames.

        It runs from 0 to past their percolation threshold, in steps of which a whole number makes the run's own d.
        """
        rule = self.rule
        parts = [rule.linking_part(frame)[0] for frame in frames]
        ends = [past_the_threshold(part, rule) for part in parts if len(part.positions)]
        end = max(ends, default=rule.d or 1.0)
        if rule.d < (_CHEAP_BEYOND if rule.chemistry else WIDER) * end:
            end = max(end, rule.d)
        steps_to_d = int(float(f"{STEPS * rule.d / end:.1g}"))
        step = rule.d / steps_to_d if steps_to_d else end / STEPS
        return replace(self, step=step, steps=math.ceil(end / step * (1 - 1e-12)))

    def reach(self, frame: Frame) -> float:
        """The longest of the scan's link ranges d that fits into the shortest period of the frame's box."""
        room = self.rule.largest_d(frame.box.shortest_period, frame)
        return int(min(self.steps, max(room / self.step, 1))) * self.step

    def count(self, sample: Sample) -> ScanSums:
        """Count the clusters of one frame at each of the scan's link ranges d.

        The ranges that are too long for the frame's box get counts of 0.
        """
        d = self.reach(sample.frame)
        network = sample.network if sample.network.d == d else link(sample.frame, self.rule, d)
        steps = round(d / self.step)
        growth = grow(network, steps)
        is_open = ~np.array(sample.frame.box.periodic)
        deciding = deciding_axes(sample.frame.box)

        def row(values: Any) -> Array:
            counts = np.zeros(self.steps + 1)
            counts[: steps + 1] = values
            return counts

        return ScanSums(
            frames=row(1),
            squares=row(growth.squares),
            finite=row(growth.members - growth.wrapped),
            wrapped_share=row(growth.wrapped / max(growth.members, 1)),
            largest_share=row(growth.largest / max(growth.members, 1)),
            wrapping=row(growth.wrapped > 0),
            crossing=row(growth.crossed @ deciding.astype(float) / deciding.sum()),
            spanning=row(growth.crossed[:, is_open].any(axis=1)) if is_open.any() else None,
        )

    def estimate(self, sums: ScanSums) -> dict[str, Array]:
        """Compute the cluster statistics at each of the scan's link ranges d, from counts summed over frames.

        Each array is named as the same statistic at the run's own d is, but with "scan_" in front.
        """
        values = {
            "scan_mean_cluster_size": sums.squares / sums.finite,
            "scan_percolation_strength": sums.wrapped_share / sums.frames,
            "scan_largest_cluster_fraction": sums.largest_share / sums.frames,
            "scan_wrapping_probability": sums.wrapping / sums.frames,
            "scan_crossing": sums.crossing / sums.frames,
        }
        if sums.spanning is not None:
            values["scan_spanning_probability"] = sums.spanning / sums.frames
        return values

    def report(self, total: ScanSums, run: Run) -> Report:
        """Report the table of cluster statistics against the link range d, percolation.csv.

        For a trajectory in 2D or 3D, the percolation threshold d_c is reported too. A simulation leaves that to `cpct
        threshold`.
        """
        tables = {"percolation": self._table(run.values)}
        if not run.is_a_trajectory:
            return Report(tables=tables)
        if run.last.box.dimension == 1:
            return Report({"shell": self.shell} if self.shell else {}, tables)
        critical, error = self._threshold(run.values, run.last.box, run.frames)
        scalars = {"d_c": critical, "d_c_err": error}
        if self.shell:
            scalars |= {
                "shell": self.shell,
                "shell_c": critical - (self.rule.d - self.shell),
                "shell_c_err": error,
            }
        notes = [_FROM_ONE_BOX] if math.isfinite(error) else []
        doubts = list(_why_no_threshold(run, tables["percolation"]["d"][-1])) if math.isnan(critical) else []
        if run.is_for_the_clusters:
            return Report(scalars, tables, doubts, notes)
        return Report(scalars, tables, notes=notes + doubts)

    def _table(self, values: Mapping[str, Any]) -> Columns:
        """Make the columns of percolation.csv: the cluster statistics and their errors against the link range d.

        The rows start about where the first links form. They are thinned evenly to some `_MOST_ROWS` at most, in such a
        way that the row of the run's own d is kept.
        """
        first = max(int(np.argmax(values["scan_mean_cluster_size"] != 1)) - 1, 0)
        stride = math.ceil((self.steps + 1 - first) / _MOST_ROWS)
        stride = next(n for n in (1, 2, 4, 5, 10, 20) if n >= stride)
        first -= (first - round(self.rule.d / self.step)) % stride
        rows = np.arange(first if first >= 0 else first + stride, self.steps + 1, stride)
        names = [name for name in _COLUMNS if f"scan_{name}" in values]
        names += [f"{name}_err" for name in names]
        return {"d": without_rounding_noise(rows * self.step)} | {
            name: values[f"scan_{name}"][rows] for name in names
        }

    def _threshold(self, values: Mapping[str, Any], box: Box, frames: int) -> tuple[float, float]:
        """Estimate the percolation threshold d_c and its error, from how often clusters cross the box at each range d.

        d_c is where that probability reaches its known value at the threshold, `CRITICAL_WRAPPING`. The error combines
        that of the sampling with the shift that a finite box may have. Both are nan if the probability never reaches
        that value or has it at d = 0 already, and the error is nan for a single frame.
        """
        crossing = np.nan_to_num(values["scan_crossing"])
        level = CRITICAL_WRAPPING[box.dimension]
        if crossing.max() < level or crossing[0] >= level:  # never, or without any link
            return math.nan, math.nan
        row = int(np.argmax(crossing >= level))
        d = self.step * (np.arange(len(crossing)) - 0.5)
        weights = np.maximum(np.diff(crossing, prepend=0.0), 0.0)
        spread = math.sqrt(np.cov(d, aweights=weights, ddof=0) * frames / (frames - 1 or math.nan))
        width = math.hypot(spread, self.step)
        independent = math.sqrt(level * (1 - level) / (frames * deciding_axes(box).sum()))
        sampling = max(values["scan_crossing_err"][row], independent) * width / _NORMAL_SLOPE
        longest = np.linalg.norm(box.vectors, axis=1).max()
        is_cube = all(box.periodic) and longest < _NEARLY_A_CUBE * box.heights.min()
        shift = width * (_SHIFT_OF_A_CUBE if is_cube else _SHIFT_OF_ANY_BOX)
        return float(d[row]), math.hypot(sampling, shift)


def _why_no_threshold(run: Run, last_d: float) -> Iterator[Remark]:
    """Say why d_c is unknown: the system percolates at d = 0 already, or not yet where the scan ends."""
    if run.values["scan_crossing"][0] > 0:
        linked = (
            "The cores that cross each other percolate" if run.last.cores else "Some molecules cross the box"
        )
        yield Remark("percolates-at-any-range", f"{linked} by themselves, at any d, so there is no d_c.")
    else:
        yield Remark(
            "threshold-beyond-scan",
            f"The system does not percolate up to d = {last_d:.4g}, where the scan ends, so d_c is unknown.",
        )
