"""Whether several series of measurements can be repeats of one."""

import math
from collections.abc import Sequence

import numpy as np

from cpct.fitting.measurements import Measurements
from cpct.numerics import Array

ROWS_OF_A_SERIES = 4  # at least
# Two series differ if the gap between their ln σ changes this smoothly from one loading to the next. The measure is
# half the mean square of its steps over its own mean square: 1 for noise, and below this in 1 to 3% of tables.
_SMOOTH_GAP = (1.0, 2.0)  # a − b/√loadings
_ANOTHER_THRESHOLD = math.log(1e4)  # a gap of so many decades at one loading is no scatter
_SAME = 0.05  # in ln σ: a smaller gap is none, however smooth


def differ(series: Sequence[Measurements]) -> bool:
    """Whether one series lies apart from the first by more than chance, where both have values."""
    curves = [_mean_curve(own) for own in series]
    for loadings, values in curves[1:]:
        known, others = curves[0]
        shared = (loadings >= known.min(initial=np.inf)) & (loadings <= known.max(initial=0.0))
        if shared.sum() < ROWS_OF_A_SERIES:
            return True  # they do not repeat each other's loadings
        gap = values[shared] - np.interp(loadings[shared], known, others)
        size, steps = np.mean(gap**2), np.mean(np.diff(gap) ** 2) / 2
        is_smooth = steps < (_SMOOTH_GAP[0] - _SMOOTH_GAP[1] / math.sqrt(len(gap))) * size
        if (is_smooth and size > _SAME**2) or np.abs(gap).max() > _ANOTHER_THRESHOLD:
            return True
    return False


def _mean_curve(data: Measurements) -> tuple[Array, Array]:
    """The distinct loadings in order, and the mean ln σ at each."""
    data = data.where(data.is_value)
    loadings, groups = np.unique(data.loading, return_inverse=True)
    return loadings, np.bincount(groups, np.log(data.conductivity)) / np.bincount(groups)
