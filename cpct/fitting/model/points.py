"""The points that a model has to meet: those that conduct, and the last one of the insulating plateau.

A model has no matrix, so a row on the plateau only says that the network conducts no better than that row does. The
same is true of any row. So a conducting row that is taken for one of the plateau widens the intervals, and does not
shift them.
"""

import math
from dataclasses import dataclass

import numpy as np

from cpct.errors import NoSolutionError
from cpct.fitting.law.bracket import INSULATING
from cpct.fitting.law.levels import Levels
from cpct.fitting.measurements import Measurements
from cpct.numerics import Array

_RISE = math.log(10)  # of ln σ: a row that lies this far above the plateau is mostly the network's
_HOLLOW = math.log(5)  # of ln σ: a row that lies this far below a chord of the curve is not there by noise
# A network of contacts makes a step of ln σ that is both so high and so steep only from right at its threshold.
_LEAP = math.log(1000)
_STEEP = 4.0
_BLUR = 0.03  # the share of the loading over which the samples of a large box begin to conduct
_EXPONENTS = {1: 1.0, 2: 1.3, 3: 2.0}  # of the percolation law, by the dimension
_MOST_POINTS = 16  # each costs a simulation at every trial value, so more loadings than this are pooled


@dataclass(frozen=True, eq=False)
class Points:
    """The measured conductivities by ascending loading, in the table's units. Arrays have the shape (points,)."""

    loading: Array
    conductivity: Array
    # The standard deviation of each ln σ if `has_errors`; otherwise in units of that of a typical point.
    spread: Array
    has_errors: bool
    resolution: Array  # the σ that the samples may have there although a box of the model does not conduct
    is_ceiling: Array  # true for the first point alone, if it is the plateau's last: only an upper limit

    @property
    def is_fitted(self) -> Array:
        return ~self.is_ceiling

    @property
    def first_loading(self) -> float:
        """The lowest loading that conducts."""
        return float(self.loading[self.is_fitted][0])

    @property
    def after_a_first_step(self) -> float | None:
        """The loading at which σ first rises tenfold in one step, if the points before are flat enough for a plateau.

        The table alone cannot tell whether they are one. None if there is no such step.
        """
        height = np.log(self.conductivity[self.is_fitted])
        risen = int(np.argmax(height > height[0] + _RISE))
        is_a_step = risen and height[risen:].min() > height[:risen].max() + _RISE
        return float(self.loading[self.is_fitted][risen]) if is_a_step else None


def points_of(data: Measurements, dimension: int, tunnels: bool, least_loading: float = 0.0) -> Points:
    """Average the repeats at each loading, and find where the plateau ends. `tunnels` says that the model does.

    The rows below the `least_loading` are of the plateau in any case. Raises NoSolutionError if no row conducts.
    """
    levels = Levels.of(data)
    rows = np.flatnonzero(levels.has_value & (levels.loading > 0))
    if not len(rows):
        raise NoSolutionError("No row conducts, so there is nothing to fit. Add rows at higher loadings.")
    of_the_matrix = levels.log_ceiling[0] if levels.loading[0] == 0 else -math.inf
    rows = rows[
        _plateau_length(levels.loading[rows], levels.log_conductivity[rows], of_the_matrix, tunnels) :
    ]
    rows = rows[levels.loading[rows] >= least_loading]

    variance = levels.stated_variance[rows]
    has_errors = not np.isnan(variance).any()
    # A stated error is itself uncertain, so none counts as smaller than the typical one.
    variance = np.maximum(variance, np.median(variance)) if has_errors else 1 / levels.weight[rows]
    loading, height = levels.loading[rows], levels.log_conductivity[rows]
    if len(rows) > _MOST_POINTS:
        loading, height, variance = _pooled(loading, height, variance)
    resolution = np.zeros(len(loading)) if tunnels else _resolution(loading, height, dimension)
    last = rows[0] - 1
    has_ceiling = bool(last >= 0 and levels.loading[last] > 0)

    def with_ceiling(values: Array, own: float) -> Array:
        return np.append(own, values) if has_ceiling else values

    return Points(
        with_ceiling(loading, levels.loading[last]),
        np.exp(with_ceiling(height, levels.log_ceiling[last])),
        np.sqrt(with_ceiling(variance, variance[0])),
        has_errors,
        with_ceiling(resolution, 0.0),
        with_ceiling(np.zeros(len(loading), bool), True),
    )


def _resolution(loading: Array, height: Array, dimension: int) -> Array:
    """For each row, the σ just above a threshold that lay at its loading, within the blur of a box's threshold.

    It follows by the percolation law from the first row that conducts ten times as well, and is 0 if none does.
    """
    ends = np.searchsorted(np.maximum.accumulate(height), height + _RISE)
    rows = np.flatnonzero((ends > np.arange(len(ends))) & (ends < len(ends)))
    nearness = _BLUR * loading[rows] / (loading[ends[rows]] - loading[rows])
    resolution = np.zeros(len(loading))
    resolution[rows] = np.exp(height[ends[rows]]) * np.minimum(nearness, 1.0) ** _EXPONENTS[dimension]
    return resolution


def _plateau_length(loading: Array, height: Array, of_the_matrix: float, tunnels: bool) -> int:
    """The number of rows that lie on the plateau, among those with a loading and a conductivity above 0.

    `height` is their ln σ, and `of_the_matrix` that at the loading 0, or −inf. Of any model, ln σ against ln φ is
    steepest where it begins, and so never sags below a chord. A first row from which it does is the matrix's.
    """
    x = np.log(loading)
    kept = np.minimum.accumulate(height[::-1])[::-1]  # the lowest from each row on
    reached = np.maximum.accumulate(height)  # the highest up to each row
    first = next(row for row in range(len(x)) if _sag(x[row:], kept[row:], reached[row:]) < _HOLLOW)
    of_the_plateau = max(of_the_matrix, reached[first - 1] if first else -math.inf)
    lengths = [int(np.searchsorted(kept, of_the_plateau + _RISE))]
    steps = kept[1:] - height[:-1]
    is_a_leap = (steps > _LEAP) & (steps > _STEEP * np.diff(x))
    if tunnels:  # which may leap anywhere, so that only a lone first row of an insulator is in doubt
        is_a_leap = is_a_leap[:1] & (height[0] < INSULATING)
    lengths += (np.flatnonzero(is_a_leap) + 1).tolist()
    if max(lengths) == len(x):
        raise NoSolutionError(
            "No row conducts clearly better than those with the least filler, so there is nothing to fit. Add rows at "
            "higher loadings."
        )
    return max(lengths)


def _sag(x: Array, kept: Array, reached: Array) -> float:
    """The most by which any row lies below a chord from the first row to a later one.

    The chords join the values `kept`, and a row counts as high as the curve has `reached`, so that noise makes no sag.
    """
    ways = x[1:] - x[0]
    steepest = np.maximum.accumulate(((kept[1:] - kept[0]) / ways)[::-1])[::-1]  # to each row or a later one
    return float((kept[0] + steepest * ways - reached[1:]).max(initial=0.0))


def _pooled(loading: Array, height: Array, variance: Array) -> tuple[Array, Array, Array]:
    """Average neighbouring rows into `_MOST_POINTS` groups, and return the loading, ln σ and its variance of each.

    The groups grow with the loading, since the curve bends most near the threshold. The first row and the last stay
    alone, so that the model spans the table.
    """
    spare = len(loading) - _MOST_POINTS
    starts = np.arange(_MOST_POINTS) + np.rint(np.geomspace(1, spare + 1, _MOST_POINTS)).astype(int) - 1
    starts = np.union1d(starts, [1])
    weight = np.add.reduceat(1 / variance, starts)
    log_loading, height = (
        np.add.reduceat(each / variance, starts) / weight for each in (np.log(loading), height)
    )
    return np.concatenate([loading[:1], np.exp(log_loading[1:-1]), loading[-1:]]), height, 1 / weight
