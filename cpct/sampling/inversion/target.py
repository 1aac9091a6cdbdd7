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

from cpct.errors import NoSolutionError
from cpct.model.curve import Curve
from cpct.model.frame import Frame
from cpct.model.grid import centres
from cpct.model.state import State, shell_volumes
from cpct.model.structure import lowest_structure_factor
from cpct.numerics import Array
from cpct.numerics.chebyshev import Piecewise
from cpct.sampling.inversion.pairs import SquaredBins, distance_histogram

_REACH = {1: 9.0, 2: 5.5, 3: 3.4}  # of the forces, at most, in mean spacings
_REACH_IN_SIZES = 2.5  # or so many times the particles' size, if that is more
# The hard diameter is taken as the distance within which a particle has this many neighbours on average.
_WITHIN_HARD_DIAMETER = 1e-4
_IN_THE_WALL = 0.1  # where g is below this, a distance lies in the repulsive wall
_FINEST = 0.02  # the spacing of the knots where g rises, in units of the particles' size
_GROWTH = 1.14  # the factor by which that spacing grows from knot to knot
_WIDEST = 0.2  # the widest spacing of the knots, in mean spacings
_BINS_PER_KNOT = 12  # the fine bins between two knots
_DEGREE = 3  # of the splines
_MOST_JUMPS = 4  # of g, at which the potential may have a step
# A g is that of a crystal if, beyond this many mean spacings, it still swings above the peak and below the valley.
_CRYSTAL_FROM = 1.9
_CRYSTAL_PEAK, _CRYSTAL_VALLEY = 3.0, 0.1
_NEGATIVE = -0.1  # a g whose structure factor falls significantly below this is refused
_SIGNIFICANT = 3.5  # the multiple of its noise that counts as significant
_UNKNOWN_LEVEL = 0.01  # the share by which g may be scaled wrongly without a sign
_REMEDY = "Check the file with `cpct inspect`, and the density, the dimension and the unit."


@dataclass(frozen=True, eq=False)
class Target:
    """An input g(r) to which a pair potential is to be fitted, with the basis splines of that potential.

    It gives the pair sums φ that the fit has to reproduce: each spline summed over all pairs, per particle.
    """

    curve: Curve
    state: State
    size: float  # of a particle: where g has risen to a half
    knots: Array  # of the splines, from the hard diameter to the reach; four on each jump
    edges: Array  # of the fine bins in which pairs are counted, from the hard diameter to the reach

    @classmethod
    def of(cls, curve: Curve, state: State) -> "Target":
        """Set up the fit of a pair potential to a g(r) at this state, by choosing the potential's basis splines.

        Raises NoSolutionError if no fluid can have that g, or if its data end too soon after the hard diameter.
        """
        if objection := curve.not_normalised():
            raise NoSolutionError(f"No fluid has this g(r). {objection}")
        hard_diameter = _hard_diameter(curve, state)
        rise = float(curve.r[np.argmax(curve.values > 0.5)])
        size = max(rise, min(state.spacing, curve.end) / 4)
        reach = max(_REACH[state.dimension] * state.spacing, _REACH_IN_SIZES * rise)
        if curve.end < hard_diameter + max(size / 4, 4 * curve.step):
            raise NoSolutionError(
                f"{curve.name} ends too soon after its hard core to fit a potential. Give a longer table."
            )
        finest, widest = max(_FINEST * size, curve.step), max(_WIDEST * state.spacing, 1.5 * curve.step)
        jumps = [
            jump
            for jump in curve.jumps
            if hard_diameter + finest / 20 < jump < min(reach, curve.end) - finest
        ]
        # The splines part at the table's end too, so that each lies wholly within it or wholly beyond.
        stops = [
            hard_diameter,
            *jumps[:_MOST_JUMPS],
            *([curve.end] if curve.end < reach - widest else []),
            reach,
        ]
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
        """The distance beyond which the fitted potential is 0."""
        return float(self.edges[-1])

    @property
    def fewest_particles(self) -> int:
        """The fewest particles of a box whose side is more than twice the reach."""
        return math.floor((2 * self.reach / self.state.spacing) ** self.state.dimension) + 1

    @functools.cached_property
    def places(self) -> Array:
        """The distance r on which each basis spline of the potential is centred (its Greville abscissa)."""
        return np.lib.stride_tricks.sliding_window_view(self.knots[1:-1], _DEGREE).mean(axis=1)

    @functools.cached_property
    def splines(self) -> Array:
        """The value of each basis spline of the potential at the centre of each distance bin, as (splines, bins)."""
        return BSpline.design_matrix(centres(self.edges), self.knots, _DEGREE).toarray().T

    @functools.cached_property
    def known(self) -> int:
        """The number of the potential's basis splines that lie wholly within the range of r that the input g covers.

        Only for these does g give the pair sums φ, which are called "the known φ".
        """
        return int((self.knots[_DEGREE + 1 :] <= self.curve.end * (1 + 1e-9)).sum())

    @functools.cached_property
    def ideal_pairs(self) -> Array:
        """The number of pairs per particle that an ideal gas of this density has in each distance bin of the fit."""
        return self.state.density * shell_volumes(self.edges, self.state.dimension) / 2

    @functools.cached_property
    def _weights(self) -> Array:
        """The matrix that turns g(r) in the distance bins into each basis spline's sum over all pairs, per particle.

        It has a row for each spline of the potential that lies within the range of the input g.
        """
        return self.splines[: self.known] * self.ideal_pairs

    @functools.cached_property
    def ideal(self) -> Array:
        """Each basis spline of the potential summed over all pairs of an ideal gas (g = 1), per particle.

        Only the splines within the range of the input g(r) are included.
        """
        return self._weights.sum(axis=1)

    def _sums_of(self, g: Piecewise | None = None) -> Array:
        """Each basis spline of the potential summed over all pairs, per particle, in a fluid with this g(r).

        `g` is an interpolant of the input data, by default the usual one. Only the splines within the range of those
        data are included.
        """
        return self._weights @ np.nan_to_num(self.curve.means(self.edges, g))

    @functools.cached_property
    def sums(self) -> Array:
        """The values that the fit has to reproduce: the pair sums φ = (ρ/2)∫g·B of the input g(r).

        There is one for each basis spline B of the potential that lies within the range of the input.
        """
        return np.maximum(self._sums_of(), 0.0)

    @functools.cached_property
    def outside_wall(self) -> Array:
        """The indices of the potential's basis splines outside the repulsive wall, that is where g(r) is not small.

        Only the splines within the range of the input g are included.
        """
        return np.flatnonzero(self.sums > _IN_THE_WALL * self.ideal)

    @functools.cached_property
    def wall(self) -> Array:
        """The indices of the other splines within the range of the input g: those under which pairs are rare."""
        return np.setdiff1d(np.arange(self.known), self.outside_wall)

    @functools.cached_property
    def independent_noise(self) -> Array:
        """The covariance of the input's pair sums φ = (ρ/2)∫g·B, if the noise of g is independent from point to point.

        B is each basis spline of the potential within the range of the input g(r).
        """
        r = centres(self.edges)
        curve = self.curve
        variance = np.interp(r, curve.r, curve.noise() ** 2 * np.gradient(curve.r)) / np.diff(self.edges)
        return (self._weights * variance) @ self._weights.T

    @functools.cached_property
    def shifts(self) -> Array:
        """The correlated errors of the input's pair sums φ = (ρ/2)∫g·B, for the basis splines B of the potential.

        Each row is the change of all φ under one plausible variant of the input g(r). The variants come from the
        spacing of its points, and from any correlated errors that the input states.
        """
        others = [*self.curve.variants(), *(self.curve.replicas() if self.curve.shifts is not None else ())]
        return np.array([self._sums_of(g) for g in others]) - self._sums_of()

    @functools.cached_property
    def _bins(self) -> SquaredBins:
        """The distance bins in which a configuration's pairs are counted for the fit of a potential.

        There is one below the hard diameter, and then narrow ones up to the potential's reach.
        """
        return SquaredBins.up_to(self.edges)

    def sums_in(self, frame: Frame) -> Array:
        """Sum each basis spline of the potential over all pairs of a configuration, which gives the pair sums Nφ.

        The splines beyond the range of the input g(r) are included.
        """
        return self.splines @ distance_histogram(frame, self._bins)[1:]

    def rows(self, coefficients: Array) -> tuple[Array, Array]:
        """Tabulate the potential with these spline coefficients, as arrays of r and of βV.

        The table ends with the last spline that is not 0, and has two rows on each step.
        """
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
        """A phrase for a message, which says at which r a simulated g(r) misses the input most, with both values.

        `sums` are the simulation's pair sums φ, from which its g follows.
        """
        simulated = sums / self.ideal
        wanted = self.sums / self.ideal
        row = int(np.argmax(np.abs(simulated - wanted)))
        return f"worst at r = {self.places[row]:.4g}, where it has g = {simulated[row]:.4g} for {wanted[row]:.4g}"


def _hard_diameter(curve: Curve, state: State) -> float:
    """Estimate the hard-core diameter from a g(r): the distance within which a particle has almost no neighbours.

    If g jumps within about one step of its r grid from that distance, the result is the place of the jump.
    """
    r = np.union1d(
        np.linspace(0, min(curve.end, 3 * state.spacing), 3000), [j for j in curve.jumps if j < curve.end]
    )
    within = np.cumsum(np.maximum(curve.means(r), 0.0) * shell_volumes(r, state.dimension)) * state.density
    diameter = max(float(r[np.argmax(within > _WITHIN_HARD_DIAMETER)]), float(r[1]))
    return next(
        (jump for jump in curve.jumps if diameter - 0.1 * curve.step <= jump <= diameter + 1.01 * curve.step),
        diameter,
    )


def _knot_places(stops: list[float], finest: float, widest: float, rise: float) -> Array:
    """Choose the distances r of the knots of a potential's splines, from the first of the `stops` to the last.

    All `stops` are knots. The spacing grows from `finest` to `widest`, in proportion to the distance from `rise`, where
    g(r) rises.
    """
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
    """Raise NoSolutionError if the input g(r) is that of a crystal, or its structure factor would be negative."""
    curve = target.curve
    state = target.state
    edges = np.linspace(0, min(curve.end, 2 * target.reach), 301)
    r = centres(edges)
    g = curve.means(edges)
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
