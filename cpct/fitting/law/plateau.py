"""Where the insulating plateau ends and the law begins.

A level is the mean of the repeats at one loading, and its height is its ln σ. A `Split` is one answer: the levels
from `start` on follow the law, and the threshold lies between the first of them and the level before. Each split is
weighed by how probable it makes the whole table:

    (the evidence of the law for the fitted levels) × (the probability density of each ln σ that is left out)

A level that is left out either continues the plateau, by a small step from the one before, or is in the foot, where
tunneling may put it at any height. The law can pass through any low level by putting the threshold just below it, but
the narrower that gap has to be, the less evidence it has. Where two splits come close, the data do not choose.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cpct.fitting.law.levels import Levels
from cpct.fitting.law.power_law import PARAMETERS, USUAL_EXPONENTS, Profile, Rise
from cpct.numerics import Array

FEWEST_LEVELS = PARAMETERS + 1  # one more than the law can meet exactly, or the scatter is unknown
# The probability density of an ln σ that may lie anywhere within twelve decades.
_ANY_HEIGHT = 1 / math.log(1e12)
_PLATEAU_STEP = 1.0  # the usual step of ln σ along a plateau, until the plateau has shown its own steps
_RECENT_STEPS = 24  # the usual step is then the median of so many of the latest
_CLEAR = math.log(3)  # the first fitted level is at least this far above the plateau, in ln σ
# The highest fitted level is at least this far above the plateau: less is no change from insulator to conductor.
_LEAST_RISE = math.log(30)
_FOOT = 0.3  # the chance that a table has a level in the foot
# A low first level stays in the fit unless the others speak clearly against it: for that choice alone, a foot is
# taken to be this rare.
_RARE_FOOT = 0.003
_STRAY = 0.01  # the chance of a zero or a limit among the fitted levels, as from a broken contact
_CREDIBLE = math.log(0.03)  # a split with these odds against the likeliest is not ruled out at 95%
# Any low first level could be in a foot. The intervals allow for that from these odds on; below them it is only named.
_LIKELY_FOOT = math.log(0.25)
_HIDDEN = 0.1  # the odds from which on the law may begin under the plateau
# The usual least steps of ln σ up to the first fitted level. If σ grows by a smaller factor, the split is less likely
# in proportion.
_FROM_A_PLATEAU = math.log(300)  # from a plateau of one level
_FROM_A_FOOT = math.log(100)  # from a level in the foot
_NOISE = math.log(2)  # in ln σ, the law may exceed a level by this and still count as hidden under it
_BETTER = 0.5  # the plateau is subtracted if that leaves no more than this share of the misfit
_MOST_SPLITS = 24  # in a long table only so many further splits are tried, at the largest steps of ln σ
# How far a hidden law's threshold may lie below the plateau's end, as shares of that loading.
_DEPTHS = np.geomspace(1e-9, 1, 400)


@dataclass(frozen=True, eq=False)
class Split:
    """Holds one choice of the filler loading at which the percolation law begins, and the fit from there on.

    The lower loadings are left out of the fit. They form the plateau, where the samples insulate, and perhaps a foot
    after it, where tunneling raises the conductivity below the threshold. `start` and `foot` are indices into the
    ascending loadings of `Levels`.
    """

    start: int  # the first fitted level
    foot: int  # the first level of the foot; `start` if there is none
    profile: Profile  # the fit to the levels from `start` on
    background: float  # the plateau's conductivity, if it was subtracted; or 0


class Splits(NamedTuple):
    """Holds the best choice of the loading at which the percolation law begins, and the others that the data allow."""

    chosen: Split
    rivals: list[Split]  # other splits that the data allow, and that the intervals must include
    remote: list[Split]  # splits with a foot that is unlikely, but not ruled out


def credible_splits(levels: Levels, above_a_plateau: bool) -> Splits:
    """Choose the filler loading at which the percolation law begins, and list the other choices that the data allow.

    `above_a_plateau` says that the insulating samples at the lowest loadings have been removed from the data already.
    """
    splits = [_split(levels, start, above_a_plateau) for start in _starts(levels)]
    log_evidences = np.array([_log_evidence(levels, split) for split in splits])

    def scores(foot_chance: float) -> Array:
        """Score each candidate for the loading at which the percolation law begins, by how well it explains the data.

        The score is the log of the probability of all the conductivities, fitted and left out. `foot_chance` is the
        prior chance that tunneling begins to raise the conductivity at a loading below the threshold.
        """
        return log_evidences + [
            np.logaddexp(*_log_densities(levels, split.start, foot_chance, above_a_plateau)).sum()
            for split in splits
        ]

    chosen = splits[int(np.argmax(scores(_RARE_FOOT)))]
    fair_scores = scores(_FOOT)
    credible = Splits(chosen, [], [])
    for split, odds in zip(splits, fair_scores - fair_scores.max(), strict=True):
        if split is not chosen and odds > _CREDIBLE:
            has_more_foot = split.start > max(split.foot, chosen.start)
            (credible.remote if has_more_foot and odds < _LIKELY_FOOT else credible.rivals).append(split)
    return credible


def _starts(levels: Levels) -> list[int]:
    """List the indices of the filler loadings at which the percolation law may begin, in ascending order.

    They are the first loading with a measured conductivity, and those whose conductivity is well above the median of
    the lower loadings. A loading of 0 is never one, nor is one that leaves too few points to fit. Of very many, only
    those after the largest steps in ln σ are kept besides the first.
    """
    height = levels.height
    fittable = np.flatnonzero(levels.has_value & (levels.loading > 0))
    starts = []
    for start in fittable[: max(len(fittable) - FEWEST_LEVELS + 1, 0)]:
        plateau = _plateau_height(levels, start)
        stands_out = height[start] > plateau + _CLEAR and height[start:].max() > plateau + _LEAST_RISE
        if start == fittable[0] or stands_out:
            starts.append(int(start))
    by_step = sorted(starts[1:], key=lambda start: height[start - 1] - height[start])
    return starts[:1] + sorted(by_step[:_MOST_SPLITS])


def _plateau_height(levels: Levels, end: int) -> float:
    """Estimate the ln σ of the insulating samples, as the median over the loadings before the index `end`.

    Conductivities of 0 do not count, and the result is −inf if there are no others.
    """
    heights = levels.height[:end]
    return float(np.median(heights[np.isfinite(heights)])) if np.isfinite(heights).any() else -math.inf


def _log_densities(
    levels: Levels, start: int, foot_chance: float, above_a_plateau: bool
) -> tuple[Array, Array]:
    """Compute how probable each conductivity below the fitted range is, as an insulator's and as one due to tunneling.

    The fitted range begins at the loading with the index `start`. An insulator's ln σ is a small step from that of the
    loading before, whereas tunneling may put it anywhere. Returns the logs of the two probability densities of ln σ,
    each of the shape (start,). `foot_chance` is the prior chance that tunneling sets in at a loading, and
    `above_a_plateau` says that the insulating samples have been removed from the data already.
    """
    as_plateau = np.full(start, -np.inf)
    as_foot = np.full(start, -np.inf)
    last = -math.inf
    steps = [_PLATEAU_STEP]
    heights = levels.height
    for index, height in enumerate(heights[:start]):
        step_to_the_rise = heights[start] - height
        if not levels.has_value[index]:
            as_plateau[index] = 0.0
        elif index == 0 and not above_a_plateau:
            as_plateau[index] = math.log(_ANY_HEIGHT) + min(step_to_the_rise - _FROM_A_PLATEAU, 0.0) * (
                start == 1
            )
        else:
            goes_on = index > 0 and as_foot[index - 1] > as_plateau[index - 1]
            chance = _FOOT if goes_on else foot_chance
            as_foot[index] = math.log(chance * _ANY_HEIGHT) + min(step_to_the_rise - _FROM_A_FOOT, 0.0)
            if math.isfinite(last):
                usual = max(float(np.median(steps[-_RECENT_STEPS:])), _PLATEAU_STEP / 2)
                as_plateau[index] = -abs(height - last) / usual - math.log(2 * usual)
                steps.append(abs(height - last))
        last = height if math.isfinite(height) else last
    return as_plateau, as_foot


def _log_evidence(levels: Levels, split: Split) -> float:
    """Compute the log of the Bayesian evidence that the percolation law holds from the loading `split.start` on.

    Each of those loadings with a conductivity of 0, or only an upper limit, counts against it. If the insulating
    matrix's conductivity was subtracted before the fit, that stretched ln σ by as much as it lowered the roots of the
    weights. This is corrected for, so that fits with and without the subtraction can be compared.
    """
    table_weights = levels.weight[split.start :][levels.has_value[split.start :]]
    stretch = np.log(table_weights / split.profile.rise.weight).sum() / 2
    strays = np.count_nonzero(levels.blanks[split.start :])
    return float(split.profile.log_evidence() + stretch + strays * math.log(_STRAY))


def _split(levels: Levels, start: int, above_a_plateau: bool) -> Split:
    """Fit the percolation law to the conductivities from the loading with the index `start` on.

    The conductivity of the insulating samples at the lowest loadings is subtracted first, if that makes the fit clearly
    better. Returns the fit, with the index at which tunneling begins to raise the conductivity before `start`.
    """
    fitted = levels.has_value & (np.arange(len(levels.loading)) >= start)
    rise = Rise(levels.loading[fitted], levels.log_conductivity[fitted], levels.weight[fitted])
    split = Split(start, _foot(levels, start, above_a_plateau), _profile(levels, start, rise), 0.0)
    # The matrix may go on conducting beside the network, which shows in levels that are close to the plateau.
    plateau = _plateau_height(levels, split.foot)
    if math.isfinite(plateau) and rise.log_conductivity.min() > plateau + _CLEAR:
        share = -np.expm1(plateau - rise.log_conductivity)  # the network's share of σ
        if share.min() < 1:
            network = Rise(rise.loading, rise.log_conductivity + np.log(share), rise.weight * share**2)
            profile = _profile(levels, start, network)
            if profile.best.misfit < _BETTER * split.profile.best.misfit:
                return replace(split, profile=profile, background=math.exp(plateau))
    return split


def _foot(levels: Levels, start: int, above_a_plateau: bool) -> int:
    """Find the index of the loading at which tunneling begins to raise the conductivity below the threshold.

    That is the first step up from the insulating samples after which the conductivity keeps rising at all the loadings
    before the first fitted one, whose index is `start`. Returns `start` if there is no such step.
    """
    as_plateau, as_foot = _log_densities(levels, start, _FOOT, above_a_plateau)
    height = levels.height[:start]
    for index in np.flatnonzero(as_foot > as_plateau):
        is_last_step = index == start - 1 or np.diff(height[index:]).min() > _CLEAR
        if height[index] > height[:index].max(initial=-np.inf) and is_last_step:
            return int(index)
    return start


def _profile(levels: Levels, start: int, rise: Rise) -> Profile:
    """Fit the percolation law to the points `rise` at every allowed trial threshold, and return all those fits.

    The points begin at the loading with the index `start`, and the threshold may lie between it and the loading before.
    Lower thresholds are allowed too if it is credible that the law is hidden there under the conductivity of the
    insulating samples. If there is no loading before, the lower bound is 0.
    """
    if start == 0:
        return Profile.of(rise, 0.0)
    edge = float(levels.loading[start - 1])
    bounded = Profile.of(rise, edge)
    # A level that lies below an earlier one is low by chance, and hides as much as that.
    ceilings = np.maximum.accumulate(levels.log_ceiling[:start]) + _NOISE
    floor = _hidden_from(rise, levels.loading[:start], ceilings)
    if floor < edge:
        extended = Profile.of(rise, floor)
        if extended.log_evidence() - bounded.log_evidence() > math.log1p(_HIDDEN):
            return extended
    return bounded


def _hidden_from(rise: Rise, loadings: Array, log_ceilings: Array) -> float:
    """Find how low the percolation threshold can be before the fitted law contradicts the insulating samples.

    The law is fitted to the points `rise` at ever lower thresholds, and extrapolated to the lower `loadings` that were
    left out of the fit. At each of those it must stay below the ln σ in `log_ceilings`. A law steeper than
    percolation's could dive under anything, and does not count. Returns the lowest threshold that passes, or the last
    of `loadings` if none below that does.
    """
    edge = float(loadings[-1])
    if edge == 0:
        return edge
    depths = edge * _DEPTHS
    lines = rise.lines(rise.loading[0] - edge + depths)
    distances = loadings - edge + depths[:, None]  # from each threshold to each level
    logs = np.log(distances, out=np.zeros_like(distances), where=distances > 0)
    shows = (distances > 0) & (lines.log_prefactor[:, None] + lines.exponent[:, None] * logs >= log_ceilings)
    is_hidden = np.logical_and.accumulate(~shows.any(axis=1) & (lines.exponent <= USUAL_EXPONENTS[1]))
    return edge - float(depths[is_hidden].max(initial=0.0))
