"""An input g(r) as the target of a fit.

The potential is βV = Σ uⱼ·Bⱼ(r), in cubic splines. What it has to reproduce are the sums φⱼ = ΣBⱼ(r) over
the pairs, for each particle; the table gives them as (ρ/2)∫g·Bⱼ.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from cpct.clusters.histograms import Bins, count_pairs
from cpct.errors import NoSolutionError
from cpct.model.curve import Curve
from cpct.model.frame import Frame
from cpct.model.grid import centres
from cpct.model.state import State, shell_volumes
from cpct.model.structure import lowest_structure_factor
from cpct.numerics import Array
from cpct.numerics.chebyshev import Piecewise

_REACH = {1: 9.0, 2: 5.5, 3: 3.4}  # of the forces, at most, in mean spacings
_REACH_IN_SIZES = 2.5  # or so many times the particles' size, if that is more
_IN_THE_CORE = 1e-4  # neighbours of a particle: the distance that so few undercut counts as a hard core
_IN_THE_WALL = 0.1  # of g
# The knots start this close, in units of the size; their spacing grows by a factor, up to a share of the mean spacing.
_FINEST, _GROWTH, _WIDEST = 0.02, 1.14, 0.2
_BINS_PER_KNOT, _DEGREE, _MOST_JUMPS = 12, 3, 4
_CRYSTAL_FROM, _CRYSTAL_PEAK, _CRYSTAL_VALLEY = 1.9, 3.0, 0.1  # spacings; and the swings of g beyond them
_NEGATIVE, _SIGNIFICANT = -0.1, 3.5  # of the structure factor, beyond so many times its noise
_UNKNOWN_LEVEL = 0.01  # by which g may be scaled wrongly without a sign
_REMEDY = "Check the file with `cpct inspect`, and the density, the dimension and the unit."


@dataclass(frozen=True, eq=False)
class Target:
    curve: Curve
    state: State
    size: float  # of a particle: where g has risen to a half
    knots: Array  # of the splines, from the hard core to the reach; four on each jump
    edges: Array  # of the fine bins in which pairs are counted, from the core to the reach

    @classmethod
    def of(cls, curve: Curve, state: State) -> "Target":
        if objection := curve.not_normalised():
            raise NoSolutionError(f"No fluid has this g(r). {objection}")
        core = _core(curve, state)
        rise = float(curve.r[np.argmax(curve.values > 0.5)])
        size = max(rise, min(state.spacing, curve.end) / 4)
        reach = max(_REACH[state.dimension] * state.spacing, _REACH_IN_SIZES * rise)
        if curve.end < core + max(size / 4, 4 * curve.step):
            raise NoSolutionError(
                f"{curve.name} ends too soon after its core to fit a potential. Give a longer table."
            )
        finest, widest = max(_FINEST * size, curve.step), max(_WIDEST * state.spacing, 1.5 * curve.step)
        jumps = [jump for jump in curve.jumps if core + finest / 20 < jump < min(reach, curve.end) - finest]
        # The splines part at the table's end too, so that each lies wholly within it or wholly beyond.
        stops = [core, *jumps[:_MOST_JUMPS], *([curve.end] if curve.end < reach - widest else []), reach]
        if reach - widest <= curve.end < reach:
            stops[-1] = curve.end
        places = _knot_places(stops, finest, widest, rise)
        edges = np.interp(
            np.arange(0, len(places) - 1 + 1e-9, 1 / _BINS_PER_KNOT), np.arange(len(places)), places
        )
        edges[::_BINS_PER_KNOT] = places
        target = cls(curve, state, size, np.sort([*places, *stops * _DEGREE]), edges)
        _check_fluid(target)
        return target

    @property
    def reach(self) -> float:
        return float(self.edges[-1])

    @functools.cached_property
    def places(self) -> Array:
        """Where each spline has its weight (Greville)."""
        return np.lib.stride_tricks.sliding_window_view(self.knots[1:-1], _DEGREE).mean(axis=1)

    @functools.cached_property
    def splines(self) -> Array:
        """(splines, fine bins)."""
        return BSpline.design_matrix(centres(self.edges), self.knots, _DEGREE).toarray().T

    @functools.cached_property
    def known(self) -> int:
        """So many splines lie within the table."""
        return int((self.knots[_DEGREE + 1 :] <= self.curve.end * (1 + 1e-9)).sum())

    @functools.cached_property
    def ideal_pairs(self) -> Array:
        """In each fine bin, for each particle."""
        return self.state.density * shell_volumes(self.edges, self.state.dimension) / 2

    @functools.cached_property
    def _weights(self) -> Array:
        """From g in the fine bins to the known φ."""
        return self.splines[: self.known] * self.ideal_pairs

    @functools.cached_property
    def ideal(self) -> Array:
        """The known φ of an ideal gas."""
        return self._weights.sum(axis=1)

    def _sums_of(self, g: Piecewise | None = None) -> Array:
        return self._weights @ np.nan_to_num(self.curve.means(self.edges, g))

    @functools.cached_property
    def sums(self) -> Array:
        return np.maximum(self._sums_of(), 0.0)

    @functools.cached_property
    def outside_wall(self) -> Array:
        """The indices of the known splines where g is not small."""
        return np.flatnonzero(self.sums > _IN_THE_WALL * self.ideal)

    @functools.cached_property
    def independent_noise(self) -> Array:
        """The covariance of the known φ if the rows err independently."""
        r, curve = centres(self.edges), self.curve
        variance = np.interp(r, curve.r, curve.noise() ** 2 * np.gradient(curve.r)) / np.diff(self.edges)
        return (self._weights * variance) @ self._weights.T

    @functools.cached_property
    def shifts(self) -> Array:
        """Errors of the known φ that go together: from the table's resolution, and any that the table states."""
        others = [*self.curve.variants(), *(self.curve.replicas() if self.curve.shifts is not None else ())]
        return np.array([self._sums_of(g) for g in others]) - self._sums_of()

    @functools.cached_property
    def _bins(self) -> Bins:
        return Bins.between(np.append(0.0, self.edges))

    def sums_in(self, frame: Frame) -> Array:
        """φ of all splines, summed over the frame's particles."""
        return self.splines @ count_pairs(frame, self._bins).counts[0, 0, 1, 1:]

    def rows(self, coefficients: Array) -> tuple[Array, Array]:
        """A table of βV up to its last spline that is not 0, with two rows on each step."""
        used = np.flatnonzero(coefficients)
        end = self.knots[used[-1] + _DEGREE + 1] if len(used) else self.edges[0]
        spline = BSpline(self.knots, coefficients, _DEGREE)
        r = np.sort(
            [
                *self.edges[self.edges <= end][::2],
                *(j for j in self.curve.jumps if j in self.knots and self.edges[0] < j < end),
            ]
        )
        is_left = np.append(np.diff(r) == 0, True)
        values = spline(np.where(is_left, np.nextafter(r, 0), r)) if len(used) else np.zeros(1)
        return (r, values) if len(r) > 1 else (np.repeat(r, 2), np.zeros(2))

    def worst_misfit(self, sums: Array) -> str:
        own, wanted = sums / self.ideal, self.sums / self.ideal
        row = int(np.argmax(np.abs(own - wanted)))
        return f"worst at r = {self.places[row]:.4g}, where it has g = {own[row]:.4g} for {wanted[row]:.4g}"


def _core(curve: Curve, state: State) -> float:
    r = np.union1d(
        np.linspace(0, min(curve.end, 3 * state.spacing), 3000), [j for j in curve.jumps if j < curve.end]
    )
    within = np.cumsum(np.maximum(curve.means(r), 0.0) * shell_volumes(r, state.dimension)) * state.density
    core = max(float(r[np.argmax(within > _IN_THE_CORE)]), float(r[1]))
    return next(
        (jump for jump in curve.jumps if core - 0.1 * curve.step <= jump <= core + 1.01 * curve.step), core
    )


def _knot_places(stops: list[float], finest: float, widest: float, rise: float) -> Array:
    """Their spacing grows in proportion to the distance from where g rises."""
    places = [stops[0]]
    for lower, upper in itertools.pairwise(stops):
        r = np.linspace(lower, upper, 2000)
        spacing = np.minimum(finest + (_GROWTH - 1) * np.abs(centres(r) - rise), max(widest, finest))
        counts = np.append(0.0, np.cumsum(np.diff(r) / spacing))
        places += [
            *np.interp(np.linspace(0, counts[-1], max(round(counts[-1]), 1) + 1)[1:-1], counts, r),
            upper,
        ]
    return np.array(places)


def _check_fluid(target: Target) -> None:
    """Refuse at once a g that shows a crystal, or whose structure factor would be negative."""
    curve, state = target.curve, target.state
    edges = np.linspace(0, min(curve.end, 2 * target.reach), 301)
    r, g = centres(edges), curve.means(edges)
    outer = r > _CRYSTAL_FROM * max(state.spacing, target.size)
    if (
        state.dimension > 1
        and outer.sum() > 5
        and g[outer].max() > _CRYSTAL_PEAK
        and g[outer].min() < _CRYSTAL_VALLEY
    ):
        raise NoSolutionError(
            f"No fluid has this g(r): {curve.name} looks like a crystal, swinging between {g[outer].min():.2g} and "
            f"{g[outer].max():.3g} beyond r = {r[outer][0]:.3g}. cpct finds the clusters of fluids only."
        )
    lowest, weights = lowest_structure_factor(edges, g, state.density, state.dimension)
    noise = np.interp(r, curve.r, curve.noise()) * math.sqrt(curve.step / edges[1])
    if lowest < _NEGATIVE - _SIGNIFICANT * math.hypot(*(weights * noise)) - _UNKNOWN_LEVEL * abs(weights @ g):
        raise NoSolutionError(
            f"No fluid has the g(r) of {curve.name} at the density {state.density:g}: its structure factor would be "
            f"negative ({lowest:.2g}), so the density is too high for it. {_REMEDY}"
        )
