"""The exponents of R_g ∝ s^(1/d_f) and n(s) ∝ s^(−τ): their ranges, their errors, and when there are none.

Both laws hold only for large clusters. So each is fitted over the highest range of sizes that has enough clusters, and
whose clusters are much larger than one particle and smaller than the box.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from cpct.clusters.observable import Observable, Report, Run, Sample
from cpct.errors import Remark
from cpct.model.frame import DISC, Frame
from cpct.numerics import Array
from cpct.observables.exponents.counting import EDGES, SizeSums
from cpct.observables.exponents.slopes import RANGES, SPAN, Points, numbers, radii


class _Limits(NamedTuple):
    """What a range of sizes has to meet, for one of the two fits."""

    enough: int  # clusters in its first and in its last bin
    fewest: int  # with which the lowest range is still taken, if none has enough
    widest: float  # the R_g of its last bin, over the height of the box
    may_end_early: bool = False  # if no range will do, the last bin but one may stand in for the last


# At the threshold of overlapping spheres, the box changes the radii by under 1% up to R_g = L/2. It changes the
# numbers from L/4 on, where the pieces of clusters that would have wrapped pile up.
_FOR_RADII = _Limits(enough=20, fewest=4, widest=0.5, may_end_early=True)
# Fewer clusters could not tell a power law from its cut-off.
_FOR_NUMBERS = _Limits(enough=50, fewest=50, widest=0.25)
_OVER_ONE_UNIT = 2.0  # the least R_g of a range's first bin, over that of a single rod, fibre or molecule
_CLEAR = 3.0  # the standard errors by which the radii must grow
# The sizes follow a power law if the exponents of the two halves of the range agree,
_MOST_BEND = 0.2  # to within this
_BEND_ERRORS = 2.0  # plus so many standard errors,
_MOST_BEND_ERROR = 0.3  # of at most this,
_MOST_MISFIT = 0.5  # if no bin lies further from the line than this, in ln n,
_LEAST_EXPONENT = 1.0  # and if τ is above this, as it is not where the sizes have a peak.


class _Fit(NamedTuple):
    """An exponent with its standard error, and the first and the last size of its range."""

    value: float
    error: float
    sizes: list[int]


@dataclass(frozen=True)
class Exponents(Observable[SizeSums]):
    """Measures the fractal dimension d_f and the exponent τ of the sizes, from the whole clusters of all frames."""

    name = "exponents"
    unit_radius: float = 0.0  # the radius of gyration of one particle or molecule

    def suited_to(self, frames: Iterable[Frame]) -> Self:
        """Return a copy that knows how large the particles or molecules of these frames are."""
        return replace(self, unit_radius=max(map(_unit_radius, frames), default=0.0))

    def count(self, sample: Sample) -> SizeSums:
        return SizeSums.of(sample)

    def estimate(self, sums: SizeSums) -> dict[str, Array]:
        """Compute the slopes over every range of sizes, among which `report` chooses; nan where there is none."""
        by_radius, by_number = radii(sums), numbers(sums)
        return {
            "radius_slopes": by_radius.combined(by_radius.factors),
            "number_slopes": by_number.combined(by_number.factors),
            "number_bends": by_number.combined(by_number.bend_factors),
        }

    def report(self, total: SizeSums, run: Run) -> Report:
        """Report each exponent with its error and its range, or as None with an empty range, and one note."""
        with np.errstate(divide="ignore", invalid="ignore"):
            dimension = self._fractal_dimension(total, run)
            exponent, is_refuted = self._size_exponent(total, run)
        scalars: dict[str, Any] = {}
        for name, fit in (("fractal_dimension", dimension), ("size_exponent", exponent)):
            scalars |= zip((name, f"{name}_err", f"{name}_range"), fit or (None, None, []), strict=True)
        return Report(scalars, notes=[_note(dimension, exponent, is_refuted)])

    def _chosen_range(self, total: SizeSums, limits: _Limits) -> int | None:
        """The index of the highest range with enough clusters, or else of the lowest with a few; None if none has."""
        first, last = RANGES[:, 0], RANGES[:, -1]
        clusters = total.clusters
        is_large = total.gyration >= (_OVER_ONE_UNIT * self.unit_radius) ** 2 * total.weight
        is_too_wide = (clusters >= limits.fewest) & (total.filling > limits.widest**2 * total.weight)
        # The largest clusters that fit into a box are compact, so no bin counts past one that is too wide.
        fits = ~np.logical_or.accumulate(is_too_wide)
        at_the_start = clusters[first] * (is_large[first] & fits[last])
        # Sizes that come in steps, such as doublings, may leave the last bin of every range empty.
        for at_the_end in (clusters[last], clusters[last - 1])[: 1 + limits.may_end_early]:
            at_the_ends = np.minimum(at_the_start, at_the_end)
            if len(full := np.flatnonzero(at_the_ends >= limits.enough)):
                return int(full[-1])
            if len(sparse := np.flatnonzero(at_the_ends >= limits.fewest)):
                return int(sparse[0])
        return None

    def _fractal_dimension(self, total: SizeSums, run: Run) -> _Fit | None:
        """Fit d_f. It is None if no range will do, or if the radii do not clearly grow with the size."""
        if (index := self._chosen_range(total, _FOR_RADII)) is None:
            return None
        points = radii(total)
        slope, error = _measured(run, "radius_slopes", points.error_of(points.factors), index)
        return _Fit(1 / slope, error / slope**2, _sizes_of(index)) if slope > _CLEAR * error else None

    def _size_exponent(self, total: SizeSums, run: Run) -> tuple[_Fit | None, bool]:
        """Fit τ, if the sizes are seen to follow a power law. Also returns whether they are seen not to."""
        if (index := self._chosen_range(total, _FOR_NUMBERS)) is None:
            return None, False
        points = numbers(total)
        slope, error = _measured(run, "number_slopes", points.error_of(points.factors), index)
        bend, bend_error = _measured(run, "number_bends", points.error_of(points.bend_factors), index)
        is_straight = abs(bend) <= _MOST_BEND + _BEND_ERRORS * bend_error
        if not (is_straight and -slope > _LEAST_EXPONENT and _misfit(points, index, slope) <= _MOST_MISFIT):
            return None, True
        return (_Fit(-slope, error, _sizes_of(index)) if bend_error <= _MOST_BEND_ERROR else None), False


def _measured(run: Run, name: str, least_errors: Array, index: int) -> tuple[float, float]:
    """One of the estimates for a range, and its error: that from the frames, but at least that of its clusters."""
    return float(run.values[name][index]), float(np.fmax(run.values[f"{name}_err"], least_errors)[index])


def _misfit(points: Points, index: int, slope: float) -> float:
    """How far the furthest point of a range lies from the line with this slope."""
    heights = points.y[index] - slope * points.x[index]
    return float(np.abs(heights - heights.mean()).max())


def _sizes_of(index: int) -> list[int]:
    """The first and the last size of a range."""
    return [int(EDGES[index]), int(EDGES[index + SPAN]) - 1]


def _unit_radius(frame: Frame) -> float:
    """The typical radius of gyration of a frame's rods, platelets, fibres, aggregates or molecules; 0 for spheres."""
    if not len(frame.positions):
        return 0.0
    square = 0.0
    if frame.cores:
        square += np.mean(frame.cores.extents**2 / np.where(frame.cores.forms == DISC, 2, 3))
    if frame.bodies is not None:
        counts = np.maximum(np.bincount(frame.bodies), 1)
        for along in frame.positions.T:
            square += np.mean((along - (np.bincount(frame.bodies, along) / counts)[frame.bodies]) ** 2)
    return math.sqrt(square)


def _note(dimension: _Fit | None, exponent: _Fit | None, is_refuted: bool) -> Remark:
    """Say that the exponents are effective values, over which sizes, and why one of them is missing."""
    fits = {"fractal dimension": dimension, "size exponent": exponent}
    found = [f"{name} (sizes {fit.sizes[0]:,} to {fit.sizes[1]:,})" for name, fit in fits.items() if fit]
    missing = [name for name, fit in fits.items() if not fit]
    sentences = []
    if found:
        verb = "is an effective value" if missing else "are effective values"
        sentences.append(f"The {' and the '.join(found)} {verb}: other sizes may give others.")
    if is_refuted:
        sentences.append(f"The sizes follow no power law, so there is no {missing.pop()}.")
    if missing:
        sentences.append(f"The clusters cover too few sizes for a {' or a '.join(missing)}.")
    return Remark("effective-exponents" if found else "no-exponents", " ".join(sentences))
