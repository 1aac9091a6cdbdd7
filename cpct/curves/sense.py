"""Whether a g(r) makes physical sense. Every route from a table passes through these checks."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpct.config.sections import Input
from cpct.curves.spacing import bin_edges
from cpct.errors import InputError
from cpct.model.curve import Curve
from cpct.model.state import UNIT_BALL, shell_volumes
from cpct.model.structure import lowest_structure_factor
from cpct.numerics import Array

_SPIKE = 10  # the first row holds pairs of a particle with itself if it is this many times the next ones
_COARSE_ROWS = 100  # the search for a fall averages a longer table down to so many
_LEAST_FALL, _PLATEAU = 0.1, 0.65  # a fall is this deep, after a plateau from this share of its radius on
_FAR_FROM_ONE, _CLOSE_TO_ONE = 0.1, 0.003
_TAILS_FROM = (0.4, 0.55, 0.7)  # shares of the table's range, from which its tail is averaged
_SIGNIFICANT = 3.5  # standard errors
_CLEARLY_NEGATIVE = -0.05
_MOST_BINS = 400


def without_negatives(curve: Curve) -> Curve:
    """Negative rows set to 0, and with them the noise in the core up to the last of those."""
    values = curve.values
    zeroed = values < 0
    if values.min() >= -1e-9 * values.max():
        return curve.scaled(~zeroed)
    core = np.flatnonzero(zeroed[: np.argmax(values > 0.4 * np.percentile(values, 90))])
    zeroed[: core[-1] if len(core) else 0] = True
    warning = f"{curve.name}: slightly negative values (down to {values.min():.2g}) were taken as 0."
    return curve.scaled(~zeroed).noting(warning)


def trimmed(curve: Curve, options: Input, is_g: bool) -> Curve:
    """The rows from input.r_min to input.r_max. By default a g loses only what is certainly no part of it."""
    start = int(np.searchsorted(curve.r, (options.r_min or 0.0) * (1 - 1e-12)))
    stop = int(np.searchsorted(curve.r, (options.r_max or math.inf) * (1 + 1e-12), side="right"))
    if stop - start < 3:
        raise InputError(
            f"input.r_min and input.r_max leave fewer than three rows of {curve.name}, which runs from "
            f"r = {curve.r[0]:g} to {curve.r[-1]:g}. Widen them."
        )
    curve = curve.rows(start, stop)
    curve = replace(curve, jumps=tuple(radius for radius in curve.jumps if curve.r[0] <= radius <= curve.end))
    if not is_g:
        return curve
    return _without_fall(
        _without_self_pairs(curve, keep=options.r_min is not None), keep=options.r_max is not None
    )


def _without_self_pairs(curve: Curve, keep: bool) -> Curve:
    """Counting a particle as its own neighbour puts one whole particle into the first bin."""
    first, following = curve.values[0], curve.values[1:3].max()
    if curve.r[0] > 1.01 * (curve.r[1] - curve.r[0]) or first < 2 + _SPIKE * following:
        return curve
    if curve.density:  # a stray count in so small a bin also makes a spike, but holds almost nothing
        edge = (curve.r[0] + curve.r[1]) / 2
        if curve.density * UNIT_BALL[curve.dimension] * edge**curve.dimension * first < 0.05:
            return curve
    fault = (
        f"{curve.name} has g = {first:.4g} in its first row alone, as when each particle is counted as a neighbour of "
        "itself. Such self-pairs add a link to every particle and make S wrong."
    )
    if keep:
        return curve.doubting(f"{fault} Set input.r_min = {curve.r[1]:g} to leave that row out.")
    mended = curve.scaled(np.arange(len(curve.r)) > 0)
    mended = replace(mended, values=np.append(curve.values[1], curve.values[1:]))
    return mended.noting(f"{fault} The row was given the next one's value; input.r_min = 0 keeps it.")


def _without_fall(curve: Curve, keep: bool) -> Curve:
    onset = _fall(curve)
    if onset is None:
        return curve
    fault = (
        f"{curve.name} falls from 1 to {curve.values[-1]:.2g} after r = {curve.r[onset]:g}, as a g does past half the "
        "box, where part of each shell is missing. That would give too few links and wrong forces there."
    )
    if keep:
        return curve.doubting(f"{fault} Lower input.r_max to {curve.r[onset]:g}.")
    return curve.rows(0, onset + 1).noting(
        f"{fault} The rows beyond were left out; input.r_max sets the end."
    )


def _fall(curve: Curve) -> int | None:
    """The last row of a plateau near 1, after which g falls for good, and by more than it swung before."""
    starts = np.arange(len(curve.r))[::-1][:: math.ceil(len(curve.r) / _COARSE_ROWS)][::-1]
    starts[0] = 0
    g, r = np.add.reduceat(curve.values, starts) / np.diff(starts, append=len(curve.r)), curve.r[starts]
    above = np.flatnonzero(g > (1 + g[-1]) / 2)
    if g[-1] > 1 - _LEAST_FALL or not len(above):
        return None
    onset = int(above[-1])
    steepest = g[onset] - g[onset + 1]
    while onset > 0 and g[onset - 1] - g[onset] > steepest / 4:
        onset -= 1
    plateau = g[: onset + 1][r[: onset + 1] >= _PLATEAU * r[onset]]
    level = float(np.median(plateau))
    swing = np.abs(plateau - level).max()
    if len(plateau) < 4 or abs(level - 1) > 0.15 or level - g[-1] < max(2 * swing, _LEAST_FALL):
        return None
    return int(starts[onset])


class Tail(NamedTuple):
    level: float
    doubt: float  # how far noise, and structure that has not died out, may have moved it


def tail_of(curve: Curve) -> Tail:
    r, first = curve.r, curve.r[0]

    def weights(share: float) -> Array:
        x = np.clip(((r - first) / (r[-1] - first) - share) / (1 - share), 0, 1)
        window = (np.sin(np.pi * x) ** 2 + 1e-9 * (x > 0)) * np.gradient(r)
        return window / window.sum()

    windows = np.array([weights(share) for share in _TAILS_FROM])
    levels, window = windows @ curve.values, windows[1]
    if curve.shifts is None:
        noise = math.hypot(*(window * curve.noise()))
    else:  # few blocks may agree by chance
        noise = max(math.hypot(*(curve.shifts @ window)), math.hypot(*(window * curve.noise())))
    # Swings leave a part of their height in the mean. A steady approach to 1, at its slowest as 1/r,
    # has five times as far to go as the three levels differ.
    residuals = curve.values - levels[1]
    height = math.sqrt(max(window @ residuals**2 - window @ curve.noise() ** 2, 0.0))
    trend = abs(window @ (residuals * (r - window @ r))) / math.sqrt(window @ (r - window @ r) ** 2 or 1.0)
    approaches = abs(levels[2] - 1) < abs(levels[0] - 1) and trend > 0.8 * height
    structure = np.ptp(levels) * (6 if approaches else 1) + height / 2
    return Tail(float(levels[1]), _SIGNIFICANT * noise + float(structure))


def normalized(curve: Curve) -> Curve:
    if objection := curve.not_normalised():
        raise InputError(f"input.normalize cannot mend this. {objection}")
    level, doubt = tail_of(curve)
    if level <= 2 * doubt:
        raise InputError(
            f"input.normalize: {curve.name} has no level tail to divide by. Give a longer table, or cut off a "
            "falling end with input.r_max."
        )
    return curve.scaled(1 / level).noting(
        f"{curve.name} was divided by the level of its tail, {level:.4g}, which is known to within {doubt:.1g}."
    )


def checked(curve: Curve) -> Curve:
    """The curve with a warning for each way in which it cannot be the g of a fluid at its density."""
    if objection := curve.not_normalised():
        return curve.doubting(objection)
    level, doubt = tail_of(curve)
    is_off = abs(level - 1) > doubt + _CLOSE_TO_ONE + _finite_box(curve, level)
    if is_off:
        how = "far from" if abs(level - 1) > _FAR_FROM_ONE else "not"
        curve = curve.doubting(
            f"{curve.name}: the tail of g is near {level:.3g}, {how} 1, "
            f"and neither noise nor a finite box explains that. Every count of links is then off by {level - 1:+.1%}, "
            "and S by more. input.normalize = true divides g by that level; check also the dimension and the column."
        )
    elif abs(curve.tail - 1) > _FAR_FROM_ONE:
        curve = curve.noting(
            f"{curve.name}: the tail of g is near {curve.tail:.3g}, far from 1. Unless the table is just short, "
            "check its normalisation, the dimension and the column."
        )
    if is_off and level < 0.5:
        return curve
    return _with_structure_checked(curve, level if is_off else 1.0)


def _finite_box(curve: Curve, level: float) -> float:
    """Among N particles g tends to 1 − S(0)/N, and the box is at least twice as wide as the table is long."""
    density = curve.density or _plausible_density(curve)
    edges = bin_edges(curve.r) if curve.edges is None else curve.edges
    inner = curve.r < _TAILS_FROM[1] * curve.end
    excess = (shell_volumes(edges, curve.dimension) * (curve.values / max(level, 1e-9) - 1))[inner].sum()
    # Normalising by N − 1 in place of N moves it the other way, by 1/N.
    compressibility = max(1 + density * excess, 1.0) if level < 1 else 1.0
    return compressibility / (density * (2 * curve.end) ** curve.dimension)


def _plausible_density(curve: Curve) -> float:
    """That of a moderately dense fluid of particles as large as the core."""
    size = max(float(curve.r[np.argmax(curve.values > 0.5)]), curve.end / 20)
    return 0.3 / size**curve.dimension


def _with_structure_checked(curve: Curve, level: float) -> Curve:
    if not curve.density or not 0.5 < curve.end * curve.density ** (1 / curve.dimension) < 1e4:
        return curve
    # Far out the rows add only noise; and bins much wider than the structure would blur it.
    edges = np.linspace(0, min(curve.end, 12 * curve.density ** (-1 / curve.dimension)), _MOST_BINS + 1)
    g = curve.means(edges)
    lowest, weights = lowest_structure_factor(edges, g / level, curve.density, curve.dimension)
    noise = np.interp(edges[1:], curve.r, curve.noise()) * math.sqrt(curve.step / edges[1])
    resolution = abs(weights @ (curve.means(edges, curve.variants()[-1]) - g))
    margin = _SIGNIFICANT * math.hypot(*(weights * noise)) + resolution + _CLOSE_TO_ONE * abs(weights.sum())
    if lowest > _CLEARLY_NEGATIVE - margin:
        return curve
    return curve.doubting(
        f"At the density {curve.density:g} in {curve.dimension}D, the structure factor of {curve.name} would be "
        f"negative ({lowest:.2g}), which no fluid's is: the links per particle, and S, come out too large. Check "
        "system.density, its unit and system.dimension. For a pair of unlike particles this can be right."
    )
