"""The first minimum of g, which bounds the first shell of neighbours and is the usual choice of d.

It is taken only if it stands out of the noise, suits every pair of types, and bounds more than the bonds of a
molecule. A refusal costs the user one option; a d taken from noise would give clusters that mean nothing.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cpct.clusters.pair_curves import PairCurves
from cpct.errors import InputError, abridge
from cpct.machine import limits
from cpct.model.frame import Frame
from cpct.model.grid import centres
from cpct.model.links import LinkRule
from cpct.numerics import Array
from cpct.numerics.noise import moving

_REACH = 3.0  # g is counted up to so many mean spacings: past the second shell of any liquid or crystal
# Each bin is 1% wider than the last, so that the shells of a drop are resolved however empty its box is.
_BIN_RATIO = 1.01
_BINS = 700  # which reach down to a thousandth of the longest distance
# The widths over which g is smoothed, in bins. They suit anything from the gaps of a cold crystal to the trough of a
# liquid; the narrowest that serves is taken.
_WINDOWS = (3, 7, 13, 21)
_SUSPECTED = 3.5  # standard deviations that noise often reaches, somewhere among the hundreds of windows
_SIGNIFICANT = 5.0  # standard deviations that noise almost never reaches
_LEVEL = 2.0  # standard deviations: so little above the lowest g is still the floor of the minimum
_LEAST_RISE = 1.08  # the factor by which g must rise behind a minimum: more than the ripples of a gas
_SECOND_SHELL = 2.5  # times the distance of the first peak: g must rise again by then, as it does near 2
_MOST_INDEPENDENT = 8  # frames: their scatter is known to a tenth or so, and cannot vouch for more
_QUIETER = 2.0  # the variance of a gas's counts in a wide window over that of a liquid's
_AGREEMENT = 0.05  # relative: how far the minimum of a pair of types may lie from that of all
_BONDED = 2.2  # neighbours: an atom has 4/3 bonds on average in water, and 2 in a chain or a ring
_GIVE_D = "Give the range below which two particles are linked, with --d or as system.d."


@dataclass(frozen=True)
class _Smoothed:
    """A smoothed histogram of pair distances, from which g(r) and its noise follow.

    The counts are averaged over the frames, and summed over a moving window of bins around each distance r.
    """

    r: Array
    pairs: Array
    ideal: Array  # the pairs that g = 1 would give
    frames: float  # the number of independent frames that the mean is worth

    @property
    def g(self) -> Array:
        """The radial distribution function in each window."""
        return self.pairs / self.ideal

    @property
    def excess(self) -> Array:
        """By how many standard deviations g is higher than 1, in each window."""
        variance = (np.maximum(self.pairs, self.ideal) + 1) / self.frames
        return (self.pairs - self.ideal) / np.sqrt(variance)

    def above(self, row: int) -> Array:
        """By how many standard deviations g in each window is higher than in the window `row`.

        The standard deviation is that which would hold if g were really the same in both.
        """
        common = (self.pairs + self.pairs[row] + 1) / (self.ideal + self.ideal[row])
        variance = common * (1 / self.ideal + 1 / self.ideal[row]) / self.frames
        return (self.g - self.g[row]) / np.sqrt(variance)


@dataclass(frozen=True)
class _Histogram:
    """The pair counts of each frame in bins of distance, beside those of an ideal gas."""

    r: Array  # (bins,)
    pairs: Array  # (frames, bins)
    ideal: Array  # (frames, bins): the pairs that g = 1 would give

    def smoothed(self, window: int) -> _Smoothed:
        """Sum the counts over a moving window of so many bins, and average them over the frames."""
        pairs, ideal = (
            np.array([moving(row, window).sum(axis=1) for row in counts])
            for counts in (self.pairs, self.ideal)
        )
        known = ideal.sum(axis=0) > 0
        pairs, ideal = pairs[:, known], ideal[:, known]
        return _Smoothed(
            self.r[known], pairs.mean(axis=0), ideal.mean(axis=0), _independent_frames(pairs, ideal)
        )


@dataclass(frozen=True)
class _Trough:
    """A minimum of the radial distribution function g(r) that follows a peak: where it lies, and whether it is sure."""

    middle: float  # the distance at the middle of its floor
    is_clear: bool  # whether it stands out of the noise beyond doubt


def first_minimum(frames: Sequence[Frame], names: Sequence[str] = ()) -> float:
    """The distance of the first minimum of the frames' g, to three digits, as a default for the link range d.

    `names` are those of the frames' kinds. Raises InputError if no minimum stands out of the noise, if it may only
    bound the bonds of a molecule, or if the pairs of types do not share it; the message then lists their minima.
    """
    total, partials = _histograms(frames, names)
    d = _clear_minimum(total)
    candidates = {pair: _clear_minimum(partial) for pair, partial in partials.items()}
    if d is None and not any(candidates.values()):
        raise InputError(
            f"system.d is missing, and g has no first minimum that stands out of its noise. {_GIVE_D} "
            "Any d will do for a first look: percolation.csv then shows the clusters at the others.",
            key="system.d",
        )
    if d is None or not all(_suits(d, candidates[pair], partials[pair], total) for pair in partials):
        found = [f"{pair} {at:g}" for pair, at in candidates.items() if at]
        unclear = [f"{pair} none" for pair, at in candidates.items() if not at]
        raise InputError(
            f"system.d is missing, and the pairs of types share no first minimum of g: {abridge(found + unclear)}. "
            f"{_GIVE_D} Or keep some types with --types, or give each pair its own d under [[pair]].",
            key="system.d",
        )
    neighbours = 2 * total.pairs[:, total.r < d].sum() / sum(len(frame.positions) for frame in frames)
    if frames[-1].box.dimension > 1 and neighbours < _BONDED:
        raise InputError(
            f"system.d is missing, and within the first minimum of g, {d:g}, a particle has only {neighbours:.2g} "
            f"neighbours, so that may be the end of the bonds in a molecule. {_GIVE_D} Or keep one atom of each "
            "molecule with --types, which needs --topology if the file has no names.",
            key="system.d",
        )
    return d


def _histograms(frames: Sequence[Frame], names: Sequence[str]) -> tuple[_Histogram, dict[str, _Histogram]]:
    """Count the pair distances of the frames: one histogram of all particles, and one for each pair of types by name.

    Pairs within a known molecule are left out.
    """
    box = frames[-1].box
    count = len(frames[-1].positions)
    spacing = (box.volume / count) ** (1 / box.dimension)
    reach = min(_REACH * spacing, *(frame.box.shortest_period / 2 for frame in frames))
    edges = np.append(0.0, reach * _BIN_RATIO ** np.arange(1 - _BINS, 1))
    frames, names = _with_commonest_types(frames, names)
    curves = PairCurves(LinkRule(spacing), edges, names=tuple(names))
    sums = [
        curves.count(frame, np.arange(len(frame.positions)) if frame.bodies is None else frame.bodies)
        for frame in frames
    ]
    r = centres(edges)
    total = _Histogram(
        r,
        np.array([counted.pairs - counted.connected for counted in sums]),
        np.array([counted.ideal for counted in sums]),
    )
    partials = {}
    by_kind = np.array([counted.partial for counted in sums])
    ideal_by_kind = np.array([counted.partial_ideal for counted in sums])
    for i, j in itertools.combinations_with_replacement(range(len(names)), 2):
        halves = 1 if i == j else 2  # unlike pairs are shared between (i, j) and (j, i)
        pairs = halves * by_kind[:, i, j, 0]
        ideal = halves * ideal_by_kind[:, i, j]
        partials[f"{names[i]}–{names[j]}"] = _Histogram(r, pairs, ideal)
    return total, partials


def _with_commonest_types(frames: Sequence[Frame], names: Sequence[str]) -> tuple[Sequence[Frame], list[str]]:
    """Renumber the frames' particle types, so that only the commonest are told apart and all others share a number.

    Returns the new frames, and the names of the types that are told apart. If all particles are of one type, it returns
    the frames as they are, and no names.
    """
    kinds = [frame.kinds for frame in frames if frame.kinds is not None]
    if len(kinds) < len(frames):
        return frames, []
    numbers = np.bincount(np.concatenate(kinds), minlength=len(names))
    commonest = np.argsort(-numbers[: len(names)], kind="stable")[: limits.SPECIES.most]
    kept = np.sort(commonest[numbers[commonest] > 0])
    if len(kept) < 2:
        return frames, []
    places = np.full(len(numbers), len(kept), np.int32)
    places[kept] = np.arange(len(kept))
    renumbered = [replace(frame, kinds=places[old]) for frame, old in zip(frames, kinds, strict=True)]
    return renumbered, [names[kind] for kind in kept]


def _independent_frames(pairs: Array, ideal: Array) -> float:
    """Estimate how many independent frames a series of histograms of pair distances is worth.

    `pairs` holds the counts and `ideal` those of an ideal gas, with the shape (frames, windows of distance). A count n
    in one frame has the Poisson variance n. The part of that variance which shows as scatter among the frames averages
    out, and the remainder stays in their mean, whatever their correlation: identical frames are worth one.
    """
    mean = pairs.mean(axis=0)
    filled = mean >= 1
    if not filled.any():
        return 1.0
    scatter = (pairs - ideal * mean / ideal.mean(axis=0)).var(axis=0)
    staying = 1 - float(np.median(scatter[filled] / mean[filled]))
    return 1 / max(staying, 1 / min(len(pairs), _MOST_INDEPENDENT))


def _clear_minimum(histogram: _Histogram) -> float | None:
    """Find the distance of the first minimum of g(r) from a histogram of pair distances, to three digits.

    Ever wider windows of smoothing are tried. It is None if the minimum stands out of the noise with none of them.

    The peak before the minimum is tested against the counting noise of an ideal gas, so that no gas shows one. In a
    liquid or a crystal, the counts in a wide window vary less than in a gas, so the frames seem less independent than
    they are. The minimum is therefore tested with the number of independent frames that the narrowest window gives, but
    at most `_QUIETER` times that of the window in use.
    """
    curves = [histogram.smoothed(window) for window in _WINDOWS]
    for curve in curves:
        frames = min(curves[0].frames, _QUIETER * curve.frames)
        trough = _first_trough(replace(curve, frames=frames), curve.excess)
        if trough and trough.is_clear:
            return float(f"{trough.middle:.3g}")
    return None


def _first_trough(curve: _Smoothed, excess: Array) -> _Trough | None:
    """Find the first minimum of a smoothed g(r) that follows a peak and may be more than noise; None if there is none.

    The result says whether it is beyond doubt. If it is not, a clearer minimum further out is no substitute. Its depth
    is measured against g on both sides, as far as to where g is lower still. `excess` holds, for each r, by how many
    standard deviations g is higher than 1.
    """
    g = curve.g
    r = curve.r
    rows = np.arange(len(curve.r))
    local_minima = rows[1:-1][(g[1:-1] < g[:-2]) & (g[1:-1] <= g[2:])]
    for lowest in local_minima:
        if excess[:lowest].max() < _SUSPECTED:
            continue
        lower = rows[g < g[lowest]]
        height = curve.above(lowest)
        before = rows[lower[lower < lowest].max(initial=-1) + 1 : lowest]
        behind = rows[lowest + 1 : lower[lower > lowest].min(initial=len(g))]
        peak = before[np.argmax(height[before])]
        behind = behind[g[behind] > _LEAST_RISE * g[lowest]]
        if min(height[peak], height[behind].max(initial=0.0)) < _SUSPECTED:
            continue
        wall = behind[np.argmax(height[behind] >= _SUSPECTED)]
        floor = r[peak:wall][height[peak:wall] < _LEVEL]
        rise = height[behind[r[behind] < _SECOND_SHELL * r[peak]]].max(initial=0.0)
        is_clear = min(excess[before].max(), height[peak], rise) > _SIGNIFICANT
        return _Trough((floor[0] + floor[-1]) / 2, is_clear)
    return None


def _suits(d: float, own_minimum: float | None, partial: _Histogram, total: _Histogram) -> bool:
    """Whether the link range d, taken from the first minimum of g(r) of all particles, also suits one pair of types.

    It does if that pair's own g has its first minimum near d, or cannot be told from the g of all particles.
    """
    if own_minimum and math.isclose(own_minimum, d, rel_tol=_AGREEMENT):
        return True
    against_all = replace(partial, ideal=total.pairs * partial.pairs.sum() / total.pairs.sum())
    return all((np.abs(against_all.smoothed(window).excess) < _SIGNIFICANT).all() for window in _WINDOWS)
