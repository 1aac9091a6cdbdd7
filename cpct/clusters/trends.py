"""Tests of a quantity's series over the frames of a trajectory: is it correlated, does it start off, does it drift?"""

import math

import numpy as np

from cpct.numerics import Array
from cpct.numerics.statistics import correlation_factor

FEW_INDEPENDENT = 10  # from fewer independent frames, an error is itself uncertain by a quarter or more
FEWEST_FOR_A_TREND = 8  # a run of fewer frames is not tested against its own noise
_DRIFTING = 4.0  # a trend of this many standard errors is a drift
_OUTLYING = 6.0  # a first step of this many standard deviations of a frame is a jump
_OVER_OTHER_STEPS = 1.5  # the first frame is an outlier only if that jump is this many times any other step
# The error of a trend is too low if the frames are few or correlated, since the fit takes up a part of their noise.
# With this weight on both, a stationary run of ten or more independent frames passes about 99 times in 100.
_CAUTION = 2.0
_ROUNDING = 1e-12  # added to the error of a trend, so that the rounding of a constant is no drift
_CORRELATED = 2.0  # a correlation between neighbouring frames counts from this many standard errors on
# In equilibrium, n links fluctuate by a few times √n, at most. A change of this many times √n is a drift.
_BEYOND_COUNTING = 10.0
_SHARE_OF_AN_END = 0.1  # of the frames, whose mean stands for the start or the end of a run
# The scatter of fewer steps tells nothing. A series may be this short in a longer run, since S is unknown in a frame
# that is one wrapping cluster.
_FEWEST_STEPS = 4
_SLIGHT = 0.01  # a relative change that makes no frame unlike the others, however constant those are


def is_correlated(values: Array) -> bool:
    """Whether neighbouring values of a time series are more alike than those of an independent series are by chance."""
    deviations = values - values.mean()
    return bool(
        deviations[1:] @ deviations[:-1] > _CORRELATED / math.sqrt(len(values)) * (deviations @ deviations)
    )


def starts_with_a_jump(values: Array, least: float = 0.0) -> bool:
    """Whether a time series starts with a jump from its first value to its second.

    That change must exceed `least`, and be far larger than the scatter of the later values.
    """
    steps = np.abs(np.diff(values))
    if len(steps) < _FEWEST_STEPS:
        return False
    return bool(steps[0] > max(_OUTLYING * math.sqrt(np.mean(steps[1:] ** 2) / 2), least))


def first_is_outlying(values: Array) -> bool:
    """Whether the first value of a time series is an outlier, as that of a starting lattice is.

    The step from it to the second value must be far larger than the scatter and, in case the series drifts, clearly
    larger than any other step.
    """
    steps = np.abs(np.diff(values))
    return starts_with_a_jump(values, _SLIGHT) and bool(steps[0] > _OVER_OTHER_STEPS * steps[1:].max())


def ends_elsewhere(log_links: Array, links: float) -> bool:
    """Whether the logarithm of the links per particle ends far from where it starts, beyond their counting noise.

    `links` is their mean number in a frame. The series must also run one way, or change by far more than it does from
    frame to frame. This finds a drift of any shape, such as a sudden one, and needs only three values.
    """
    steps = np.diff(log_links)
    if len(steps) < 2:
        return False
    end = math.ceil(len(log_links) * _SHARE_OF_AN_END)
    change = abs(log_links[-end:].mean() - log_links[:end].mean())
    is_steady = (steps >= 0).all() or (steps <= 0).all() or change > _DRIFTING * np.abs(steps).mean()
    return bool(is_steady and change * math.sqrt(links) > _BEYOND_COUNTING)


def has_a_trend(values: Array) -> bool:
    """Whether a time series has a trend: a mean slope that is far larger than its standard error.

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
