"""The best values of the two parameters and their intervals, from the profile of χ².

A point differs from the model by its own relative scatter s, and by the model's absolute error e, which is made of its
noise and of the excess of its box. So a measured σ has the variance s²σ² + e², and

    r = (asinh(s·σ_measured/e) − asinh(s·σ_model/e)) / s

has the variance 1. Far above the threshold that is the difference of the logarithms over s. At the threshold, where a
finite box knows σ no better than to its own size, it is the plain difference over e. χ² is the sum of r².
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtri, stdtrit

from cpct.fitting.law.intervals import CONFIDENCE, Interval
from cpct.fitting.model.cross import CONTACT, KEY, Cross, Predicted
from cpct.fitting.model.points import Points
from cpct.numerics import Array
from cpct.numerics.roots import bracketed_root

NORMAL_QUANTILE = float(ndtri((1 + CONFIDENCE) / 2))  # the half-width of an interval, in standard errors
AT_THE_THRESHOLD = 0.5  # a model is there if this share of its σ may be due to the box
POOR = math.log(2)  # a scatter of ln σ at which a model no longer describes the data, whatever the cause
_USUAL_SCATTER = 0.3  # of ln σ, as the first guess
_NOMINAL_SCATTER = 0.03  # what stands in for it where the points are too few to show theirs
_SCALES = (1e-3, 1e3)  # the least and the most by which the points' spreads are multiplied
_REFITS = 3  # the scatter and the best values depend on each other, and agree after so many turns
_SAME_SCALE = 1e-3  # or once the scatter changes by less than this share
_LEAST_ERROR = (
    1e-9  # of the model, as a share of the measured σ, so that r is finite where it does not conduct
)
# The factor by which a box is taken to raise σ at most, where the samples conduct. Without a limit, a model whose every
# point depends on the box would meet any lower measurements.
_MOST_EXCESS = 5.0
_PRESSED = 0.1  # a parameter presses on the end of its nodes if χ² is this much higher at the next node
_STEPS = 6  # of the grid between two nodes
_ZOOM_POINTS = 25  # of each finer grid about the least value, which narrows the search twelvefold
_ZOOMS = 3
_OFFSETS = np.geomspace(1e-4, 3, 40)  # from the best value, at which a profile is drawn besides that grid


@dataclass(frozen=True)
class Misfit:
    """χ² between the points and the model, for any values of the parameters."""

    cross: Cross
    points: Points
    scale: float  # the factor from the points' `spread` to the scatter s of each
    is_bulk: bool = False  # whether the excess of the box is taken off the model

    def __call__(self, contact: Array | float, key: Array | float) -> Array:
        return (self.residuals(self.cross.predict(contact, key)) ** 2).sum(axis=-1)

    def residuals(self, model: Predicted) -> Array:
        """r at each point. The plateau's point counts only if the model exceeds it by more than its box explains."""
        points = self.points
        scatter = self.scale * points.spread
        error = self.errors(model)
        kept = np.maximum(1 - model.excess, 1 / _MOST_EXCESS) if self.is_bulk else 1.0
        sigma = model.conductivity * np.where(points.is_ceiling, 1 - model.excess, kept)
        measured, modelled = (np.arcsinh(scatter * (each / error)) for each in (points.conductivity, sigma))
        residuals = (measured - modelled) / scatter
        return np.where(points.is_ceiling, np.minimum(residuals, 0.0), residuals)

    def errors(self, model: Predicted) -> Array:
        """e at each point."""
        points = self.points
        highest = np.where(points.is_ceiling, np.inf, _MOST_EXCESS * points.conductivity)
        error = np.minimum(model.conductivity, highest) * np.hypot(model.noise, model.excess)
        least = points.resolution * model.excess + _LEAST_ERROR * points.conductivity + np.finfo(float).tiny
        return np.maximum(error, least)

    def shows_scatter(self, place: Array) -> Array:
        """Whether each point is fitted, and the model at these values is more than the excess of its box there."""
        return self.points.is_fitted & (self.cross.predict(*place).excess < AT_THE_THRESHOLD)

    def along(self, axis: int, values: Array, others: Array | float) -> Array:
        """χ² at these values of the parameter `axis`, and these of the other one."""
        return self(values, others) if axis == CONTACT else self(others, values)

    def grid(self, axis: int) -> Array:
        """Values of one parameter that cover its nodes evenly."""
        nodes = self.cross.nodes[axis]
        return np.interp(np.arange((len(nodes) - 1) * _STEPS + 1) / _STEPS, np.arange(len(nodes)), nodes)

    def profile(self, axis: int, values: Array) -> tuple[Array, Array]:
        """At each of these values of one parameter: the best value of the other, and χ² there."""
        grid = np.broadcast_to(self.grid(1 - axis), (*values.shape, len(self.grid(1 - axis))))
        return _least(lambda other: self.along(axis, values[..., None], other), grid)

    def best(self) -> Array:
        """The values of both parameters at which χ² is least."""
        key, _ = _least(lambda keys: self.profile(KEY, keys)[1], self.grid(KEY))
        return np.array([self.profile(KEY, key)[0], key])


def _least(function: Callable[[Array], Array], grid: Array) -> tuple[Array, Array]:
    """Find where a function is least and its value there, on ever finer grids, along the last axis of `grid`."""
    for _ in range(_ZOOMS):
        index = np.argmin(function(grid), axis=-1)[..., None]
        ends = np.take_along_axis(grid, np.clip(index + np.array([-1, 1]), 0, grid.shape[-1] - 1), axis=-1)
        grid = np.linspace(ends[..., 0], ends[..., 1], _ZOOM_POINTS, axis=-1)
    values = function(grid)
    return np.take_along_axis(grid, np.argmin(values, axis=-1)[..., None], axis=-1)[..., 0], values.min(
        axis=-1
    )


@dataclass(frozen=True)
class Profile:
    """The rise of χ² along one parameter, with the other fitted anew at each value."""

    values: Array
    rise: Array
    limits: Interval  # beyond which the config does not allow the parameter
    is_pressed: Array  # where the rise is too high, since the other parameter would go beyond its nodes

    @classmethod
    def of(cls, misfit: Misfit, axis: int, best: float, other: float | None = None) -> "Profile":
        """Draw the profile of the parameter `axis` about its `best` value; with the `other` held there, if given."""
        grid = misfit.grid(axis)
        values = np.union1d(grid, np.clip(best + np.array([*-_OFFSETS, 0, *_OFFSETS]), grid[0], grid[-1]))
        limits = misfit.cross.limits
        is_pressed = np.zeros(len(values), bool)
        if other is not None:
            squares = misfit.along(axis, values, other)
            return cls(values, squares - squares.min(), limits[axis], is_pressed)
        others, squares = misfit.profile(axis, values)
        nodes = misfit.cross.nodes[1 - axis]
        for (end, inner), limit in zip(
            (nodes[:2], nodes[::-1][:2]) if len(nodes) > 1 else (), limits[1 - axis], strict=False
        ):
            if math.isinf(limit):
                is_pressed |= (others == end) & (misfit.along(axis, values, inner) > squares + _PRESSED)
        return cls(values, squares - squares.min(), limits[axis], is_pressed)

    def interval(self, level: float) -> Interval:
        """The outermost values at which the rise is within `level`. An end that the nodes leave open is infinite."""
        inside = np.flatnonzero(self.rise <= level)

        def end(last: int, step: int, limit: float) -> float:
            if not 0 <= last + step < len(self.values):
                return limit
            if self.is_pressed[last + step]:
                return step * math.inf
            pair = [last, last + step]
            return float(np.interp(math.sqrt(level), np.sqrt(self.rise[pair]), self.values[pair]))

        return Interval(end(inside[0], -1, self.limits.low), end(inside[-1], 1, self.limits.high))


@dataclass(frozen=True, eq=False)
class Estimate:
    """The fit of a model to the points, on the interpolation of one cross."""

    misfit: Misfit
    best: Array
    freedom: int  # the points that show the scatter, less the parameters
    level: float  # the rise of χ² at the ends of an interval
    # For each parameter: that of the model as simulated, and that without the excess of its box.
    profiles: list[list[Profile]]

    @classmethod
    def of(cls, cross: Cross, points: Points, parameters: int) -> "Estimate":
        """Fit so many parameters, and the scatter of the points.

        Stated errors count as known while the scatter agrees with them, and never as larger than it shows. Otherwise
        the scatter is that at which χ² equals the degrees of freedom, and Student's distribution sets the intervals.
        """
        freedom = int(points.is_fitted.sum()) - parameters
        misfit = Misfit(
            cross, points, 1.0 if points.has_errors else _USUAL_SCATTER if freedom else _NOMINAL_SCATTER
        )
        best = misfit.best()
        # A point at the model's threshold agrees with it within the box's error, whatever the scatter.
        freedom = max(int(misfit.shows_scatter(best).sum()) - parameters, min(freedom, 1))
        is_known = not freedom or (points.has_errors and chdtrc(freedom, misfit(*best)) > 1 - CONFIDENCE)
        for _ in range(_REFITS if freedom else 0):
            scale = _scale(cross, points, best, freedom)
            if math.isclose(scale, misfit.scale, rel_tol=_SAME_SCALE):
                break
            misfit = Misfit(cross, points, scale)
            best = misfit.best()
        quantile = NORMAL_QUANTILE if is_known else float(stdtrit(freedom, (1 + CONFIDENCE) / 2))
        of_the_bulk = Misfit(cross, points, misfit.scale, is_bulk=True)
        fits = ((misfit, best), (of_the_bulk, of_the_bulk.best()))
        profiles = [[Profile.of(each, axis, place[axis]) for each, place in fits] for axis in (CONTACT, KEY)]
        return cls(misfit, best, freedom, quantile**2, profiles)

    def interval(self, axis: int) -> Interval:
        """The 95% interval of a parameter's logarithm, which covers the fits with and without the excess of the box.

        An end that the nodes do not enclose is infinite.
        """
        parts = [profile.interval(self.level) for profile in self.profiles[axis]]
        return Interval(min(part.low for part in parts), max(part.high for part in parts))

    def rise_at(self, axis: int, end: int) -> float:
        """The rise of χ² at a parameter's first (0) or last (−1) node, over that at the end of an interval."""
        return min(float(profile.rise[end]) for profile in self.profiles[axis]) / self.level

    def is_fixed(self, axis: int) -> bool:
        """Whether the interval of a parameter has both its ends."""
        return all(map(math.isfinite, self.interval(axis)))

    @property
    def has_errors(self) -> bool:
        """Whether the scatter of the points is known at all, from their stated errors or from points to spare."""
        return self.misfit.points.has_errors or self.freedom > 0

    @property
    def scatter(self) -> float:
        """The standard deviation of ln σ of a typical point, beyond the model's own error."""
        return self.misfit.scale * float(np.median(self.misfit.points.spread))

    @property
    def chosen(self) -> Array:
        """The values to report. They are the best, unless an interval is open.

        Then χ² may fall ever so slightly towards an absurd value. So the parameter is moved from the centre of the
        cross only as far as the data ask, to where χ² is within 1 of its least.
        """
        misfit = self.misfit
        centre = misfit.cross.centre
        key = self.best[KEY]
        if not self.is_fixed(KEY):
            key = np.clip(centre[KEY], *self.profiles[KEY][0].interval(1.0))
        contact = float(misfit.profile(KEY, np.array(key))[0])
        along = Profile.of(misfit, CONTACT, contact, key)
        if not all(map(math.isfinite, along.interval(self.level))):
            contact = np.clip(centre[CONTACT], *along.interval(1.0))
        return np.array([contact, key])

    def curve_errors(self) -> Array:
        """The error that the fitted values leave in the model's σ, at the loading of each fitted point.

        It is the linear estimate: the error of a point, times the root of its leverage.
        """
        misfit = self.misfit
        place = self.chosen
        model = misfit.cross.predict(*place)
        errors = np.hypot(misfit.scale * misfit.points.spread * model.conductivity, misfit.errors(model))
        changed = np.array(
            [misfit.cross.predict(*place + step).conductivity for step in _OFFSETS[0] * np.eye(2)]
        )
        slopes = ((changed - model.conductivity) / errors).T[misfit.points.is_fitted]
        leverages = np.diag(slopes @ np.linalg.pinv(slopes, rcond=_OFFSETS[0]))
        return errors[misfit.points.is_fitted] * np.sqrt(np.abs(leverages) * self.level) / NORMAL_QUANTILE


def _scale(cross: Cross, points: Points, place: Array, freedom: int) -> float:
    """The factor on the points' spreads at which χ² equals the degrees of freedom; at least 1 for stated errors."""
    model = cross.predict(*place)

    def lack(scale: float) -> float:
        return freedom - float((Misfit(cross, points, scale).residuals(model) ** 2).sum())

    least = 1.0 if points.has_errors else _SCALES[0]
    most = _SCALES[1] / float(points.spread.min())
    return least if lack(least) >= 0 else bracketed_root(lack, least, most, tolerance=_SAME_SCALE)
