"""Check that a g(r) makes physical sense, and mend its common faults. Every table passes through these checks."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpct.config.sections import Input
from cpct.curves.spacing import bin_edges
from cpct.errors import InputError, Remark
from cpct.model.curve import Curve
from cpct.model.state import UNIT_BALL, shell_volumes
from cpct.model.structure import lowest_structure_factor
from cpct.numerics import Array

_SPIKE = 10  # the first row holds pairs of a particle with itself if it is this many times the next ones
_COARSE_ROWS = 100  # the search for a fall averages a longer table down to this number of rows
_LEAST_FALL = 0.1  # g must end this far below its plateau to count as falling
_PLATEAU = 0.65  # the plateau before a fall starts at this share of the radius of the fall
_FAR_FROM_ONE = 0.1  # a tail that misses 1 by more is always warned of
_CLOSE_TO_ONE = 0.003  # an error of this size in the level of g is always tolerated
_TAILS_FROM = (0.4, 0.55, 0.7)  # shares of the table's range, from which its tail is averaged
_SIGNIFICANT = 3.5  # the number of standard errors that noise may explain
_CLEARLY_NEGATIVE = -0.05  # a structure factor that lies below this by more than its uncertainty is warned of
_MOST_BINS = 400  # g is averaged into this number of bins for its structure factor


def without_negatives(curve: Curve) -> Curve:
    """Return the curve with its negative values set to 0, and with a warning unless they are mere rounding errors.

    If they are more than that, the positive noise inside the hard core is set to 0 too, up to the last negative value
    there.
    """
    values = curve.values
    zeroed = values < 0
    if values.min() >= -1e-9 * values.max():
        return curve.scaled(~zeroed)
    negative_in_hard_core = np.flatnonzero(zeroed[: np.argmax(values > 0.4 * np.percentile(values, 90))])
    zeroed[: negative_in_hard_core[-1] if len(negative_in_hard_core) else 0] = True
    warning = f"{curve.name}: slightly negative values (down to {values.min():.2g}) were taken as 0."
    return curve.scaled(~zeroed).noting(Remark("negative-values-zeroed", warning))


def trimmed(curve: Curve, options: Input, is_g: bool) -> Curve:
    """Cut a curve to the range from input.r_min to input.r_max and, if it is a g(r), remove artefacts at its two ends.

    The artefacts are a spike in the first row from counting each particle as its own neighbour, and a fall past half
    the simulation box. At an end whose limit the config sets, the artefact stays and is warned of.
    """
    start = int(np.searchsorted(curve.r, (options.r_min or 0.0) * (1 - 1e-12)))
    stop = int(np.searchsorted(curve.r, (options.r_max or math.inf) * (1 + 1e-12), side="right"))
    if stop - start < 3:
        raise InputError(
            f"input.r_min and input.r_max leave fewer than three rows of {curve.name}, which runs from "
            f"r = {curve.r[0]:g} to {curve.r[-1]:g}. Widen them.",
            key="input.r_max" if options.r_min is None else "input.r_min",
            related_keys=["input.r_min" if options.r_min is None else "input.r_max"],
        )
    curve = curve.rows(start, stop)
    curve = replace(curve, jumps=tuple(radius for radius in curve.jumps if curve.r[0] <= radius <= curve.end))
    if not is_g:
        return curve
    return _without_fall(
        _without_self_pairs(curve, keep=options.r_min is not None), keep=options.r_max is not None
    )


def _without_self_pairs(curve: Curve, keep: bool) -> Curve:
    """Remove the spike that g has in its first row if each particle was counted as its own neighbour.

    That mistake puts one whole particle into the first bin. The row takes the value of the next one or, with `keep`,
    stays as it is. Either way the curve gets a warning.
    """
    first = curve.values[0]
    following = curve.values[1:3].max()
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
        return curve.doubting(
            Remark("self-pairs-kept", f"{fault} Set input.r_min = {curve.r[1]:g} to leave that row out.")
        )
    mended = curve.scaled(np.arange(len(curve.r)) > 0)
    mended = replace(mended, values=np.append(curve.values[1], curve.values[1:]))
    return mended.noting(
        Remark(
            "self-pairs-removed", f"{fault} The row was given the next one's value; input.r_min = 0 keeps it."
        )
    )


def _without_fall(curve: Curve, keep: bool) -> Curve:
    """Cut off the end of a g that falls away from 1, as it does past half the simulation box.

    With `keep` the rows stay. Either way a g that falls gets a warning.
    """
    onset = _onset_of_fall(curve)
    if onset is None:
        return curve
    fault = (
        f"{curve.name} falls from 1 to {curve.values[-1]:.2g} after r = {curve.r[onset]:g}, as a g does past half the "
        "box, where part of each shell is missing. That would give too few links and wrong forces there."
    )
    if keep:
        return curve.doubting(
            Remark("falling-tail-kept", f"{fault} Lower input.r_max to {curve.r[onset]:g}.")
        )
    return curve.rows(0, onset + 1).noting(
        Remark("falling-tail-removed", f"{fault} The rows beyond were left out; input.r_max sets the end.")
    )


def _onset_of_fall(curve: Curve) -> int | None:
    """The index of the row at which g(r) leaves a plateau near 1 and falls until the table ends; None if it does not.

    Such a fall occurs past half the simulation box. It must be deeper than the oscillations on the plateau.
    """
    starts = np.arange(len(curve.r))[::-1][:: math.ceil(len(curve.r) / _COARSE_ROWS)][::-1]
    starts[0] = 0
    g = np.add.reduceat(curve.values, starts) / np.diff(starts, append=len(curve.r))
    r = curve.r[starts]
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
    """The level that g tends to at large r, with its uncertainty."""

    level: float
    uncertainty: float  # how far noise, and structure that has not died out, may have moved the level


def tail_of(curve: Curve) -> Tail:
    """Estimate the level that g tends to at large r, and its uncertainty, from weighted means over the outer rows."""
    r = curve.r
    first = r[0]

    def weights(share: float) -> Array:
        """The weight of each row in a mean of g at large r: a sin² window from `share` of the range of r to its end."""
        x = np.clip(((r - first) / (r[-1] - first) - share) / (1 - share), 0, 1)
        window = (np.sin(np.pi * x) ** 2 + 1e-9 * (x > 0)) * np.gradient(r)
        return window / window.sum()

    windows = np.array([weights(share) for share in _TAILS_FROM])
    levels = windows @ curve.values
    window = windows[1]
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
    """Divide g(r) by its estimated limit at large r, so that it tends to 1, as the config's input.normalize asks.

    Raises InputError if the values are raw counts or all 0, or if they settle at no clear limit.
    """
    if objection := curve.not_normalised():
        raise InputError(f"input.normalize cannot mend this. {objection}", key="input.normalize")
    level, uncertainty = tail_of(curve)
    if level <= 2 * uncertainty:
        raise InputError(
            f"input.normalize: {curve.name} has no level tail to divide by. Give a longer table, or cut off a "
            "falling end with input.r_max.",
            key="input.normalize",
        )
    return curve.scaled(1 / level).noting(
        Remark(
            "divided-by-tail",
            f"{curve.name} was divided by the level of its tail, {level:.4g}, "
            f"which is known to within {uncertainty:.1g}.",
        )
    )


def checked(curve: Curve) -> Curve:
    """Check that a g(r) can be that of a fluid at its density, and return it with a warning for each fault.

    The faults are that it is not normalised at all, that it does not tend to 1 at large r, and that its structure
    factor is negative somewhere.
    """
    if objection := curve.not_normalised():
        return curve.doubting(Remark("not-normalised", objection))
    level, uncertainty = tail_of(curve)
    is_off = abs(level - 1) > uncertainty + _CLOSE_TO_ONE + _finite_box_shift(curve, level)
    if is_off:
        how = "far from" if abs(level - 1) > _FAR_FROM_ONE else "not"
        curve = curve.doubting(
            Remark(
                "tail-not-one",
                f"{curve.name}: the tail of g is near {level:.3g}, {how} 1, "
                "and neither noise nor a finite box explains that. "
                f"Every count of links is then off by {level - 1:+.1%}, and S by more. "
                "input.normalize = true divides g by that level; check also the dimension and the column.",
            )
        )
    elif abs(curve.tail - 1) > _FAR_FROM_ONE:
        curve = curve.noting(
            Remark(
                "tail-not-one",
                f"{curve.name}: the tail of g is near {curve.tail:.3g}, far from 1. Unless the table is just short, "
                "check its normalisation, the dimension and the column.",
            )
        )
    if is_off and level < 0.5:
        return curve
    return _with_structure_checked(curve, level if is_off else 1.0)


def _finite_box_shift(curve: Curve, level: float) -> float:
    """An upper estimate of how far the finite size of the simulation box can move the large-r limit of g from 1.

    Among N particles g tends to 1 − S(0)/N, and the box is at least twice as wide as the table's largest r. `level` is
    the limit that the table shows.
    """
    density = curve.density or _plausible_density(curve)
    edges = bin_edges(curve.r) if curve.edges is None else curve.edges
    inner = curve.r < _TAILS_FROM[1] * curve.end
    excess = (shell_volumes(edges, curve.dimension) * (curve.values / max(level, 1e-9) - 1))[inner].sum()
    # Normalising by N − 1 in place of N moves the tail the other way, by 1/N.
    compressibility = max(1 + density * excess, 1.0) if level < 1 else 1.0
    return compressibility / (density * (2 * curve.end) ** curve.dimension)


def _plausible_density(curve: Curve) -> float:
    """A guess for a density that is not known: that of a moderately dense fluid with the hard diameter that g shows."""
    size = max(float(curve.r[np.argmax(curve.values > 0.5)]), curve.end / 20)
    return 0.3 / size**curve.dimension


def _with_structure_checked(curve: Curve, level: float) -> Curve:
    """Return g with a warning if, at its density, its structure factor would be clearly negative at some k.

    For the test g is divided by `level`, its limit at large r. Nothing is tested without a density, or if the table's
    largest r is far too small or too large against the mean spacing of the particles.
    """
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
        Remark(
            "negative-structure-factor",
            f"At the density {curve.density:g} in {curve.dimension}D, the structure factor of {curve.name} would be "
            f"negative ({lowest:.2g}), which no fluid's is: the links per particle, and S, come out too large. Check "
            "system.density, its unit and system.dimension. For a pair of unlike particles this can be right.",
        )
    )
