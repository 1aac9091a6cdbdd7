"""Functions of distance, such as g(r), that are known from a table."""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cpct.errors import InputError, Remark
from cpct.model.grid import Sampling
from cpct.numerics import Array
from cpct.numerics.chebyshev import Piecewise
from cpct.numerics.interpolation import from_means, from_points, without_undershoot
from cpct.numerics.kinks import Kinks
from cpct.numerics.noise import moving, random_shifts, roughness

_REPLICAS = 64  # random perturbations by an error column: the error that they give is good to about a tenth
_SMOOTH = 4  # a table is smooth if its sixth differences are this many times smaller than its second
_KINK_ORDERS = 3  # the derivatives in which an interpolant follows the kinks of a 1D fluid
_NOISE_WINDOW = 9  # the rows over which stated errors are smoothed
_RAW_TAIL = 5.0  # a g(r) ends near 1, so a tail above this suggests raw counts,
_RAW_SHARE_OF_PEAK = 0.2  # unless it is below this share of the peak, and so may still be on the way down


@dataclass(frozen=True)
class Curve:
    """A tabulated function of distance: point values at r, or means over the bins between `edges`.

    In 2D and 3D a bin mean is weighted by the volume of the shell.
    """

    r: Array  # ascending
    values: Array
    edges: Array | None = None
    error: Array | None = None  # the standard error of each value, where known
    # (n, rows), where the errors of different rows are known to go together: the root of the summed
    # squares of what these shifts change in a linear result is that result's error.
    shifts: Array | None = None
    jumps: tuple[float, ...] = ()
    jumps_known: bool = True  # if false, each jump may lie anywhere back to the row before it
    dimension: int = 1
    density: float | None = None  # as the config states it, or else the file
    d: float | None = None
    name: str = "the table"
    warnings: tuple[Remark, ...] = ()
    trusted: bool = True  # false if its reading rests on a guess, or its values are physically off

    def noting(self, *warnings: Remark) -> "Curve":
        """A copy of the curve with these warnings added."""
        return replace(self, warnings=(*self.warnings, *warnings))

    def doubting(self, warning: Remark) -> "Curve":
        """A copy of the curve with this warning added, and marked as not trusted."""
        return replace(self.noting(warning), trusted=False)

    def with_shifts(self, shifts: Array) -> "Curve":
        """A copy of the curve with errors that are correlated between rows, and the standard errors that they imply.

        Each row of `shifts` is one independent way in which all the values may be off together.
        """
        return replace(self, shifts=shifts, error=np.sqrt((shifts**2).sum(axis=0)))

    def scaled(self, factor: Array | float, offset: float = 0.0) -> "Curve":
        """A copy of the curve with each value times its factor, plus the offset. The errors are scaled too."""
        return replace(
            self,
            values=self.values * factor + offset,
            error=None if self.error is None else self.error * np.abs(factor),
            shifts=None if self.shifts is None else self.shifts * factor,
        )

    @property
    def sampling(self) -> Sampling:
        return "points" if self.edges is None else "bins"

    @property
    def end(self) -> float:
        """The largest r at which the function is known."""
        return float(self.r[-1] if self.edges is None else self.edges[-1])

    @property
    def step(self) -> float:
        """The median spacing of the distances r at which the function is tabulated."""
        return float(np.median(np.diff(self.r)))

    @functools.cached_property
    def stencils(self) -> tuple[int, int]:
        """Choose to how many rows of the table each polynomial piece of its interpolant is fitted.

        Returns that number, and a smaller one for a rougher interpolant that shows the error. A noisy table gets fewer
        rows than a smooth one.
        """
        rows = self.values[self.values != 0]
        if len(rows) > 12:
            second, sixth = (np.median(np.abs(np.diff(rows, order))) for order in (2, 6))
            if sixth <= second / _SMOOTH:
                return 6, 4
        return (4, 2) if self.edges is None else (3, 2)

    def function(self, points: int | None = None) -> Piecewise:
        """Interpolate the tabulated function by piecewise polynomials from r = 0 to `end`, keeping its jumps sharp.

        Each polynomial is fitted to `points` rows nearby, by default the first number of `stencils`.
        """
        points = points or self.stencils[0]
        # A jump in 1D leaves kinks at the sums of the radii.
        orders = _KINK_ORDERS if self.dimension == 1 else 0
        kinks = Kinks.of([(radius, 0) for radius in self.jumps], self.end * (1 + 1e-12), orders)
        if self.edges is None:
            return without_undershoot(from_points(self.r, self.values, kinks, points))
        power = self.dimension - 1
        return without_undershoot(from_means(self.edges, self.values, kinks, points, power), power)

    def means(self, edges: Array, function: Piecewise | None = None) -> Array:
        """The means of the interpolant over the bins between `edges`, weighted by shell volume.

        A bin that ends past the table has nan. `function` takes the place of the curve's own interpolant.
        """
        total = (function or self.function()).times_power(self.dimension - 1).antiderivative()
        means = np.diff(total(np.minimum(edges, self.end))) * self.dimension / np.diff(edges**self.dimension)
        return np.where(edges[1:] <= self.end * (1 + 1e-9), means, np.nan)

    def replicas(self) -> Iterator[Piecewise]:
        """Yield interpolants of the tabulated function with its values perturbed by their errors, to propagate them.

        For a result that is linear in the function, the error is the root of the summed squares of the changes that
        they make. Without `shifts`, the rows count as independent. Nothing is yielded if the table has no errors.
        """
        shifts: Iterable[Array]
        if self.shifts is not None:
            shifts = self.shifts
        elif self.error is not None:
            shifts = random_shifts(self.error, _REPLICAS)
        else:
            return
        for shift in shifts:
            yield replace(self, values=self.values + shift).function(self.stencils[0])

    def variants(self) -> list[Piecewise]:
        """Other interpolants of the tabulated function that fit it as well: of a lower order, or with its jumps moved.

        What they change in a result estimates the error that comes from the table's spacing.
        """
        variants = [self.function(self.stencils[1])]
        if not self.jumps_known:  # each jump just after the row before it
            before = self.r[np.maximum(np.searchsorted(self.r, self.jumps) - 1, 0)]
            earlier = 0.99 * before + 0.01 * np.array(self.jumps)
            variants.append(replace(self, jumps=tuple(earlier)).function())
        return variants

    def noise(self) -> Array:
        """The noise of each tabulated value, as a standard deviation.

        It is the stated error, smoothed over nearby rows, or else an estimate from the scatter between neighbouring
        values.
        """
        if self.error is not None:
            return np.sqrt(moving(self.error**2, _NOISE_WINDOW).mean(axis=1))
        return roughness(self.values)

    def rows(self, start: int, stop: int) -> "Curve":
        """A copy of the curve with only the rows from `start` up to, but without, `stop`."""
        return replace(
            self,
            r=self.r[start:stop],
            values=self.values[start:stop],
            edges=None if self.edges is None else self.edges[start : stop + 1],
            error=None if self.error is None else self.error[start:stop],
            shifts=None if self.shifts is None else self.shifts[:, start:stop],
        )

    @property
    def tail(self) -> float:
        """The mean of the values over the last quarter of the range of r."""
        return float(self.values[self.r >= self.r[-1] - (self.r[-1] - self.r[0]) / 4].mean())

    def not_normalised(self) -> Remark | None:
        """A remark on why the values cannot be a normalised g(r), being all 0 or raw counts; None if they can be."""
        if not self.values.any():
            return Remark("g-all-zero", f"{self.name}: g is 0 in every row. Choose another column or pair.")
        if self.tail > max(_RAW_TAIL, _RAW_SHARE_OF_PEAK * np.percentile(self.values, 99)):
            return Remark(
                "raw-counts",
                f"{self.name} looks like raw counts, not a normalised g(r): its tail is near {self.tail:.3g}, not 1. "
                "Divide each bin by the count that an ideal gas would give.",
            )
        return None

    def require(self, d: float) -> None:
        """Raise an `InputError` if the tabulated function ends before the link range d; it is never extrapolated."""
        if self.end < d * (1 - 1e-12):
            raise InputError(
                f"{self.name} ends at r = {self.end:g}, before system.d = {d:g}, and is never extrapolated. "
                "Give a longer table or a smaller d, in the same unit.",
                key="system.d",
            )


@dataclass(frozen=True)
class ComputedCurve(Curve):
    """A g(r) from a theory, which is known as a function.

    `calculations` holds that function first. The last entry is a rougher calculation of it, which shows its error.
    """

    calculations: tuple[Piecewise, ...] = ()

    @classmethod
    def of(cls, *calculations: Piecewise, dimension: int, jumps: tuple[float, ...] = ()) -> "ComputedCurve":
        """Make a curve from several calculations of one g(r), each a piecewise polynomial, the most accurate first.

        The curve is tabulated at the distances where the pieces of that first one begin and end.
        """
        r = calculations[0].edges
        return cls(r, calculations[0](r), jumps=jumps, dimension=dimension, calculations=calculations)

    @classmethod
    def ideal(cls, end: float, dimension: int) -> "ComputedCurve":
        """The g(r) of the ideal gas: 1 from r = 0 to `end`."""
        return cls.of(Piecewise(np.array([0.0, end]), np.ones((1, 2))), dimension=dimension)

    def function(self, points: int | None = None) -> Piecewise:
        return self.calculations[0]

    def variants(self) -> list[Piecewise]:
        return [self.calculations[-1]]
