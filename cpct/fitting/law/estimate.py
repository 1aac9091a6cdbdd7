"""Fit σ = σ₀·(φ − φ_c)^t to a table of measurements, or say why no such law describes them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtr, stdtr, stdtrit

from cpct.errors import InputError, NoSolutionError
from cpct.fitting.law.bracket import INSULATING, JUMP, Bracket, bracket_of
from cpct.fitting.law.intervals import CONFIDENCE, ONE_ERROR, Intervals, intervals
from cpct.fitting.law.levels import Levels
from cpct.fitting.law.plateau import FEWEST_LEVELS, Split, Splits, credible_splits
from cpct.fitting.law.power_law import USUAL_EXPONENTS, Profile, Rise
from cpct.fitting.measurements import Measurements

_FLAT = math.log(3)  # a smaller change of ln σ over the fitted rows is neither a rise nor a fall
_STEEP = math.log(100)  # a larger one is a rise, even among noisy or insulating rows
_BY_CHANCE = 0.01  # what noise would give more often than this is put down to noise
_WILD = math.log(10)  # a scatter of ln σ at which the law no longer describes the data
_STEEPEST = 15.0  # a larger exponent only imitates an exponential
_LARGEST_LOG = 700.0  # the exponential of a larger number is about to overflow a float
# A level that is closer to the law than this is no outlier, however good the others.
_OUTLYING = math.log(1.5)
_ROUNDING = 1e-8  # a smaller change of ln σ, or of the misfit, is none
_SUSPECTS = 3  # so many of the largest residuals are tested as outliers
_CHECK_THE_COLUMNS = "Check that the columns were read rightly; --quantity resistivity inverts the values."


@dataclass(frozen=True, eq=False)
class Law:
    """The percolation law as fitted to a table: its parameters, their intervals, and the rows that it rests on."""

    levels: Levels
    split: Split  # the chosen division of the levels into those left out and those fitted
    rivals: list[Split]  # the other splits that the data allow; the intervals include them
    remote: list[Split]  # the splits that are unlikely, but not ruled out; the intervals leave them out
    errors: Intervals  # the 68% intervals, which stand for ± one standard error
    intervals: Intervals  # the 95% intervals

    @property
    def threshold(self) -> float:
        return self.split.profile.threshold(self.split.profile.best.gap)

    @property
    def exponent(self) -> float:
        return float(self.split.profile.best.exponent)

    @property
    def log_prefactor(self) -> float:
        return float(self.split.profile.best.log_prefactor)

    def against_stated_errors(self) -> tuple[float, bool] | None:
        """Compare the scatter of the fitted points about the law with the scatter that the table's errors imply.

        Returns the ratio of the two, and whether chance explains its difference from 1, by a χ² test. None if the table
        states no errors.
        """
        profile = self.split.profile
        start = self.split.start
        variances = self.levels.stated_variance[start:][self.levels.has_value[start:]]
        if np.isnan(variances).any():
            return None
        ratio = profile.scatter / math.sqrt(np.mean(profile.rise.weight * variances))
        below = chdtr(profile.rise.freedom, profile.rise.freedom * ratio * ratio)
        return ratio, bool(_BY_CHANCE / 2 < below < 1 - _BY_CHANCE / 2)

    def presses_on_the_plateau(self) -> bool:
        """Tell whether the fitted conductivities call for a percolation threshold below the lowest one that is allowed.

        That bound is set by the samples at low loadings that were left out of the fit as not yet percolating. The
        answer is True if the best threshold sits on the bound, and the fit is significantly better without the bound.
        """
        profile = self.split.profile
        free = Profile.of(profile.rise, 0.0)
        gain = float(profile.best.misfit - free.best.misfit)
        return (
            self.threshold <= profile.floor
            and gain > (_least_z(profile.rise) * free.scatter) ** 2 + _ROUNDING
        )

    def outlier(self) -> float | None:
        """Find an outlier among the points to which the percolation law was fitted, and return its filler loading.

        A point is one if the fit is significantly better without it. Returns None if there is no outlier, or if fewer
        than five points were fitted, which is too few to tell.
        """
        profile = self.split.profile
        rise = profile.rise
        residuals = profile.residuals()
        if rise.freedom < 2:
            return None
        misfits = {}
        for index in np.argsort(-rise.weight * residuals**2)[:_SUSPECTS]:
            rest = Rise(
                *(np.delete(part, index) for part in (rise.loading, rise.log_conductivity, rise.weight))
            )
            misfits[index] = float(Profile.of(rest, profile.floor).best.misfit)
        worst = min(misfits, key=misfits.__getitem__)
        gain = math.sqrt(max(float(profile.best.misfit) - misfits[worst], 0.0))
        if gain < _OUTLYING:
            return None
        z = gain / math.sqrt(misfits[worst] / (rise.freedom - 1)) if misfits[worst] else math.inf
        chance = 2 * len(residuals) * stdtr(rise.freedom - 1, -z)
        return float(rise.loading[worst]) if chance < _BY_CHANCE else None


def fit_law(data: Measurements, above_a_plateau: bool = False) -> Law:
    """Fit the percolation law to measured conductivities, leaving out the rows below the threshold.

    `above_a_plateau` says that the rows of the insulating plateau have been taken out of the data already.

    Raises `InputError` for too few rows, and `NoSolutionError` if no such law describes them. The message still says
    where the jump in the conductivity puts the threshold, if there is one.
    """
    levels = Levels.of(data)
    bracket = bracket_of(levels)
    try:
        return _fit_levels(levels, bracket, above_a_plateau)
    except (InputError, NoSolutionError) as error:
        if bracket:
            raise type(error)(f"{error} {bracket.sentence}") from None
        raise


def _fit_levels(levels: Levels, bracket: Bracket | None, above_a_plateau: bool) -> Law:
    """Fit the percolation law to the mean ln σ at each filler loading, and return it with its confidence intervals.

    The loading at which the law begins is chosen here, and lower ones are left out. `bracket` holds two loadings that
    enclose the threshold, if any are known; `above_a_plateau` says that the insulating samples have been removed
    already. Raises `InputError` for too few loadings, and `NoSolutionError` if no plausible law describes them.
    """
    _check_enough(levels)
    splits = credible_splits(levels, above_a_plateau)
    split, rivals, remote = _screen_rivals(bracket, splits, levels) if bracket else splits
    try:
        _check_described(split, bracket)
    except NoSolutionError:
        _check_no_collapse(levels)  # a sudden drop of σ would be the cause, and is named instead
        raise
    profiles = [each.profile for each in (split, *rivals)]
    return Law(levels, split, rivals, remote, intervals(profiles, ONE_ERROR), intervals(profiles, CONFIDENCE))


def _screen_rivals(bracket: Bracket, splits: Splits, levels: Levels) -> Splits:
    """Check the alternative choices of where the percolation law begins against the jump in the conductivity.

    A few points can meet a law by chance, wherever they lie. `bracket` holds the loadings on either side of the jump.
    An alternative that begins later than the chosen fit, and leaves out clearly conducting samples as mere tunneling,
    moves from the credible ones (`rivals`) to the unlikely ones (`remote`). One whose law climbs steeply from the
    insulating samples up the jump is dropped. Returns the choices so revised.
    """
    rivals = [rival for rival in splits.rivals if not _climbs_the_jump(rival, bracket)]
    too_high = [
        rival
        for rival in rivals
        if rival.start > splits.chosen.start and levels.loading[rival.start - 1] >= bracket.high
    ]
    remote = sorted([*splits.remote, *too_high], key=lambda split: split.start)
    return Splits(splits.chosen, [rival for rival in rivals if rival not in too_high], remote)


def _climbs_the_jump(split: Split, bracket: Bracket | None) -> bool:
    """Tell whether a fitted power law merely imitates the jump in the conductivity from insulator to conductor.

    It does if it begins at a loading that still insulates, and its exponent is larger than percolation allows.
    """
    profile = split.profile
    begins_low = bracket is not None and profile.rise.loading[0] <= bracket.low
    return bool(begins_low and profile.best.exponent > USUAL_EXPONENTS[1])


def _check_enough(levels: Levels) -> None:
    """Raise an error if too few filler loadings conduct to fit the three parameters of the percolation law.

    Four are needed. If the conductivity jumps by decades, only those above the jump count. The error is
    `NoSolutionError` if none conducts, and otherwise `InputError`.
    """
    loading = levels.loading[levels.has_value]
    height = levels.log_conductivity[levels.has_value]
    needed = (
        f"The law has three parameters, so it needs {FEWEST_LEVELS} or more, and about eight to fix them."
    )
    if not len(loading):
        raise NoSolutionError("No row conducts, so there is no rise to fit. Add rows at higher loadings.")
    if (count := len(loading[loading > 0])) < FEWEST_LEVELS:
        raise InputError(f"Too few rows: the loadings with a conductivity number {count}. {needed} Add rows.")
    jump = int(np.argmax(np.diff(height)))
    is_a_jump = height[jump + 1 :].min() - height[: jump + 1].max() > JUMP
    if is_a_jump and (count := len(loading) - jump - 1) < FEWEST_LEVELS:
        raise InputError(
            f"Too few rows: the conductivity jumps between the loadings {loading[jump]:g} and "
            f"{loading[jump + 1]:g}, and the loadings above that number {count}. {needed} Add rows."
        )


def _check_no_collapse(levels: Levels) -> None:
    """Raise `NoSolutionError` if the conductivity rises, and then drops by decades from one loading to the next."""
    loading = levels.loading[levels.has_value]
    height = levels.log_conductivity[levels.has_value]
    drop = int(np.argmin(np.diff(height)))
    if height[drop] > max(height[drop + 1], height[0]) + JUMP:
        raise NoSolutionError(
            f"The conductivity rises, but drops by {(height[drop] - height[drop + 1]) / math.log(10):.2g} decades "
            f"from the loading {loading[drop]:g} to {loading[drop + 1]:g}, which no percolation law does. Check "
            "those rows; a line that starts with # is left out."
        )


def _check_described(split: Split, bracket: Bracket | None) -> None:
    """Raise `NoSolutionError` unless the fitted conductivities rise with the loading, and follow a plausible power law.

    The fit is implausible if the points scatter about it by more than a decade, if it is far steeper than percolation
    allows, or if its prefactor is beyond the range of a float.
    """
    profile = split.profile
    rise = profile.rise
    best = profile.best
    span = f"between the loadings {rise.loading[0]:g} and {rise.loading[-1]:g}"
    growth = best.exponent * np.ptp(rise.log_distances(np.array([best.gap])))
    if growth < -_FLAT:
        raise NoSolutionError(f"There is no rise: the conductivity falls {span}. {_CHECK_THE_COLUMNS}")
    is_noise = not profile.scatter < best.exponent * math.sqrt(best.spread) / _least_z(rise)
    may_be_plateau = is_noise or rise.log_conductivity.max() < INSULATING
    is_too_little = growth < (_STEEP if may_be_plateau else _FLAT)
    follows_a_plateau = profile.floor > 0
    if growth < _ROUNDING or (is_too_little and not follows_a_plateau):
        raise NoSolutionError(
            f"There is no rise to fit: {span} the conductivity grows too little to tell from its scatter or from "
            "a plateau. Add rows on both sides of the threshold."
        )
    is_too_steep = best.exponent > _STEEPEST or _climbs_the_jump(split, bracket)
    if profile.scatter > _WILD or is_too_steep or abs(best.log_prefactor) > _LARGEST_LOG:
        raise NoSolutionError(
            f"No percolation law describes the rise {span}: the rows scatter about the best one by "
            f"{profile.scatter / math.log(10):.2g} decades, and its exponent is {best.exponent:.3g}. Check for a "
            "mistyped row or several series in one table, or choose the rows with --above."
        )


def _least_z(rise: Rise) -> float:
    """Return the number of standard errors above which an effect in the fit to these points counts as significant.

    It is the one-sided quantile of Student's distribution, at the fit's degrees of freedom, that chance exceeds with
    the probability `_BY_CHANCE`.
    """
    return float(stdtrit(rise.freedom, 1 - _BY_CHANCE))
