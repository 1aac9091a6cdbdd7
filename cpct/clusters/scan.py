"""The clusters as a function of d, and the threshold that one box shows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpct.clusters.forest import Growth, crossing_ranges, grow, wrapping_turns
from cpct.clusters.linking import link
from cpct.clusters.network import Network
from cpct.model.findings import Columns
from cpct.model.frame import DISC, Box, Frame
from cpct.model.grid import without_rounding_noise
from cpct.model.links import LinkRule, strict_limit
from cpct.numerics import Array
from cpct.numerics.statistics import Sums

# At the threshold a cluster wraps around a given axis of a square or a cube with this probability.
# 2D: Pinson, J. Stat. Phys. 75, 1167 (1994). 3D: Wang et al., Phys. Rev. E 87, 052107 (2013).
CRITICAL_WRAPPING = {2: 0.521058290, 3: 0.25780}
_STEPS, _MOST_ROWS = 2000, 250  # that are counted, and that are reported
PAST_THE_LAST = 1.02  # a search for the wrapping ranges starts at this times those of the frame before
_WIDER = 1.15  # the next search, if one was too short
# Hydrogen bonds are few at any d, so their scan goes on by up to this factor to meet the rule's.
_CHEAP_BEYOND = 2.0
_LARGE_SHARE, _LARGE_CHAIN = 0.6, 100  # a scan ends past a cluster with this share, or in 1D this size
_MOST_LINKS = 60  # of a particle, on average: drops that only touch beyond that are not scanned to the end
# The links at which N particles percolate vary from frame to frame as about N^−0.38, in 2D and 3D.
_SPREAD, _SPREAD_EXPONENT = 3.0, -0.38
_NORMAL_SLOPE = 0.35  # of the wrapping probability near the threshold, times the width of the transition
# One box misses the threshold by up to these shares of that width: a periodic cube or square, and any other.
_SHIFT_OF_A_CUBE, _SHIFT_OF_ANY_BOX = 0.25, 1.0
_NEARLY_A_CUBE = 1.15
_COLUMNS = (
    "mean_cluster_size",
    "percolation_strength",
    "largest_cluster_fraction",
    "wrapping_probability",
    "spanning_probability",
)


def _first_guess(frame: Frame, rule: LinkRule) -> float:
    spacing = (frame.box.volume / max(len(frame.positions), 1)) ** (1 / frame.box.dimension)
    if not frame.cores:
        return max(rule.largest_d(0.7 * spacing, frame), spacing / 100)
    # Where they would have one link each. Of cores that cross, the range adds little to those.
    dimension, (forms, _, extents) = frame.box.dimension, frame.cores
    size, area = (float(np.mean(each)) for each in (extents, np.where(forms == DISC, extents**2, 0.0)))
    per_range = 2 * math.pi * (size**2 + 2 * area) if dimension == 3 else 8 * size
    distance = min(0.7 * spacing, spacing**dimension / (per_range or 1e-300))
    return max(rule.largest_d(distance, frame), distance / 4)


def _last_d(frame: Frame, rule: LinkRule) -> float:
    """Where the longest range is half the box, or reaches across an open one."""
    box = frame.box
    furthest = min(box.shortest_period / 2, float(np.linalg.norm(box.vectors, axis=1).sum()))
    return max(rule.largest_d(furthest, frame), 1e-6 * furthest)


def _until_it_wraps(frame: Frame, rule: LinkRule, guess: float | None, least: float) -> tuple[Network, Array]:
    """A network that reaches at least so far, and its wrapping ranges."""
    frame = rule.linking_part(frame)[0]
    d, last = max(guess or _first_guess(frame, rule), least), max(_last_d(frame, rule), least)
    while True:
        network = link(frame, rule, min(d, last))
        ranges = crossing_ranges(network)
        if np.isfinite(ranges).all() or d >= last:
            return network, ranges
        d *= _WIDER


def wrapping_ranges(frame: Frame, rule: LinkRule, guess: float | None) -> Array:
    """For each axis, the least d at which a cluster wraps around it; infinite if that exceeds half the box."""
    return _until_it_wraps(frame, rule, guess, 0.0)[1]


def link_shortfalls(frame: Frame, rule: LinkRule, guess: float | None) -> tuple[Array, float]:
    """For each axis, ln(the links with which a cluster wraps around it / the links at the rule's d); and a next guess.

    Unlike the wrapping range, this changes smoothly with the density, also where g jumps.
    """
    network, ranges = _until_it_wraps(frame, rule, guess, rule.d)
    squares = network.stored.square
    present = np.count_nonzero(squares < strict_limit(rule.d) ** 2)
    # The link that wraps counts half, so that the sign says whether the frame wraps at d.
    needed = np.array([np.count_nonzero(squares <= reach**2 * (1 + 1e-12)) - 0.5 for reach in ranges])
    if not ranges.all():  # cores that cross have no order of length, so they take turns in one of no account
        turns = (
            np.where(squares == 0, np.random.default_rng(0).permutation(len(squares)), np.inf)
            .argsort()
            .argsort()
        )
        needed = np.where(ranges == 0, wrapping_turns(network, turns + 1.0) - 0.5, needed)
    shortfalls = np.where(np.isfinite(ranges), np.log(np.maximum(needed, 0.5) / max(present, 0.25)), np.inf)
    return shortfalls, PAST_THE_LAST * float(ranges.max())


def _telling_axes(box: Box) -> Array:
    """Those by which the threshold is judged: the periodic ones, if there are any."""
    return np.array(box.periodic) if any(box.periodic) else np.ones(box.dimension, bool)


def _past_the_threshold(frame: Frame, rule: LinkRule) -> float:
    """A d at which frames like this one are almost sure to percolate."""
    d, last = _first_guess(frame, rule), _last_d(frame, rule)
    while d < last:
        growth = grow(link(frame, rule, d), _STEPS)
        large = np.flatnonzero(_has_percolated(growth, frame.box))
        enough = _MOST_LINKS / 2 * len(frame.positions)
        if len(large):
            enough = min(enough, growth.links[large[0]] * (1 + _SPREAD * growth.members**_SPREAD_EXPONENT))
        if growth.links[-1] > enough:
            return d * max(int(np.argmax(growth.links > enough)), 1) / _STEPS
        d *= _WIDER
    return last


def _has_percolated(growth: Growth, box: Box) -> Array:
    if box.dimension == 1:
        return growth.largest >= min(_LARGE_CHAIN, _LARGE_SHARE * growth.members)
    return (growth.largest >= _LARGE_SHARE * growth.members) & growth.crossed[:, _telling_axes(box)].any(
        axis=1
    )


@dataclass(frozen=True)
class ScanSums(Sums):
    """Each has a row for each step of d."""

    frames: Array  # that have room for this d
    squares: Array  # Σs² over the clusters that do not wrap
    finite: Array  # Σs
    wrapped_share: Array
    largest_share: Array
    wrapping: Array
    crossing: Array  # the share of the telling axes
    spanning: Array | None  # in a box with open axes


@dataclass(frozen=True)
class Scan:
    rule: LinkRule
    step: float
    steps: int

    @classmethod
    def suited_to(cls, frames: Sequence[Frame], rule: LinkRule) -> "Scan":
        """From 0 to past the threshold of these frames, in steps that meet the rule's own d."""
        parts = [rule.linking_part(frame)[0] for frame in frames]
        end = max(
            (_past_the_threshold(part, rule) for part in parts if len(part.positions)), default=rule.d or 1.0
        )
        end = max(end, rule.d) if rule.d < (_CHEAP_BEYOND if rule.chemistry else _WIDER) * end else end
        steps_to_d = int(float(f"{_STEPS * rule.d / end:.1g}"))
        step = rule.d / steps_to_d if steps_to_d else end / _STEPS
        return cls(rule, step, math.ceil(end / step * (1 - 1e-12)))

    def network(self, frame: Frame) -> Network:
        """Up to the last step that the frame's box has room for."""
        room = self.rule.largest_d(frame.box.shortest_period, frame)
        steps = int(min(self.steps, max(room / self.step, 1)))
        return link(frame, self.rule, steps * self.step)

    def count(self, network: Network) -> ScanSums:
        frame, steps = network.frame, round(network.d / self.step)
        growth, is_open = grow(network, steps), ~np.array(frame.box.periodic)
        telling = _telling_axes(frame.box)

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
            crossing=row(growth.crossed @ telling.astype(float) / telling.sum()),
            spanning=row(growth.crossed[:, is_open].any(axis=1)) if is_open.any() else None,
        )

    def estimate(self, sums: ScanSums) -> dict[str, Array]:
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

    def table(self, values: Mapping[str, Any]) -> Columns:
        """From the last row without links on, thinned so that d itself stays."""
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

    def threshold(self, values: Mapping[str, Any], box: Box, frames: int) -> tuple[float, float]:
        """d_c, and its error from the sampling and from the finite box; nan where they are unknown."""
        crossing, level = np.nan_to_num(values["scan_crossing"]), CRITICAL_WRAPPING[box.dimension]
        if crossing.max() < level or crossing[0] >= level:  # never, or without any link
            return math.nan, math.nan
        row = int(np.argmax(crossing >= level))
        d = self.step * (np.arange(len(crossing)) - 0.5)
        weights = np.maximum(np.diff(crossing, prepend=0.0), 0.0)
        spread = math.sqrt(np.cov(d, aweights=weights, ddof=0) * frames / (frames - 1 or math.nan))
        width = math.hypot(spread, self.step)
        independent = math.sqrt(level * (1 - level) / (frames * _telling_axes(box).sum()))
        sampling = max(values["scan_crossing_err"][row], independent) * width / _NORMAL_SLOPE
        longest = np.linalg.norm(box.vectors, axis=1).max()
        is_cube = all(box.periodic) and longest < _NEARLY_A_CUBE * box.heights.min()
        return float(d[row]), math.hypot(
            sampling, width * (_SHIFT_OF_A_CUBE if is_cube else _SHIFT_OF_ANY_BOX)
        )
