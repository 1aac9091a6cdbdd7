"""Whether several series of measurements can be repeats of one."""

import math
from collections.abc import Sequence

import numpy as np

from cpct.fitting.measurements import Measurements
from cpct.numerics import Array

ROWS_OF_A_SERIES = 4  # fewer rows than this are too few to be compared as a series
# Two series differ if the gap between their ln σ changes smoothly from one loading to the next. The test takes half the
# mean square of the gap's steps, over the mean square of the gap. That is 1 for noise, and it falls below
# a − b/√loadings by chance in 1 to 3% of tables.
_SMOOTH_GAP = (1.0, 2.0)  # a and b
_ANOTHER_THRESHOLD = math.log(1e4)  # a gap of so many decades at one loading is no scatter
_SAME = 0.05  # in ln σ: a smaller gap is none, however smooth


def differ(series: Sequence[Measurements]) -> bool:
    """Tell whether several curves of conductivity against loading differ too much to be repeats of one experiment.

    Each is compared with the first, over the loadings that both cover. It differs if the difference in ln σ is
    systematic rather than noise, or exceeds four decades anywhere, or if the two have too few loadings in common.
    """
    curves = [_mean_curve(each) for each in series]
    for loadings, values in curves[1:]:
        first_loadings, first_values = curves[0]
        shared = (loadings >= first_loadings.min(initial=np.inf)) & (
            loadings <= first_loadings.max(initial=0.0)
        )
        if shared.sum() < ROWS_OF_A_SERIES:
            return True  # they do not repeat each other's loadings
        gap = values[shared] - np.interp(loadings[shared], first_loadings, first_values)
        size = np.mean(gap**2)
        steps = np.mean(np.diff(gap) ** 2) / 2
        is_smooth = steps < (_SMOOTH_GAP[0] - _SMOOTH_GAP[1] / math.sqrt(len(gap))) * size
        if (is_smooth and size > _SAME**2) or np.abs(gap).max() > _ANOTHER_THRESHOLD:
            return True
    return False


def _mean_curve(data: Measurements) -> tuple[Array, Array]:
    """The distinct loadings that have a measured conductivity, in ascending order, and the mean ln σ at each."""
    data = data.where(data.is_value)
    loadings, groups = np.unique(data.loading, return_inverse=True)
    return loadings, np.bincount(groups, np.log(data.conductivity)) / np.bincount(groups)
