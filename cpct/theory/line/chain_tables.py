"""A 1D fluid from tables of g, of the gap distribution w, or of both.

From one of them, the other follows from ρg = w + w∗ρg and then ρP = w_d + w_d∗ρP, which is exact
for nearest-neighbour forces. From both, the paper's rescaled P = g·P_nn/g_nn, with P_nn and g_nn
computed from w alone, approximates longer-ranged forces.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cpct.errors import Remark
from cpct.model.curve import Curve
from cpct.model.findings import Findings, connection_probability
from cpct.model.grid import centres, snap
from cpct.model.state import State
from cpct.numerics import Array
from cpct.numerics.cells import Sampled, multiply, solve_cells
from cpct.numerics.chebyshev import Piecewise
from cpct.numerics.roots import increasing_root
from cpct.theory.accuracy import mixed_error
from cpct.theory.line.chain_clusters import UNDERFLOW, mean_cluster_size, size_distribution
from cpct.theory.line.tabulated_gaps import (
    COARSE,
    FINE,
    TabulatedGaps,
    cell_width,
    diverged,
    negative_warning,
)
from cpct.theory.propagation import Values, resolution_errors, standard_errors, within

_RANGES_PER_TABLE = 4  # the range d gets a quarter as many cells as a whole table
_ROUNDING = 1e-13  # a smaller bond probability is the noise of the FFTs
_FASTEST_DECAY = 600  # the largest d/ξ: a faster decay of P would overflow when it is taken out


class _Solution(NamedTuple):
    """The curves and scalars of a 1D fluid, calculated from tabulated input, with their discretisation error."""

    values: dict[str, Any]  # curves and scalars
    error: float  # from the finite width of the cells


def solve_tables(g: Curve | None, nnd: Curve | None, state: State, r: Array) -> Findings:
    """Calculate the pair connectedness P and the cluster statistics of a 1D fluid from tabulated input.

    The input is a table of g(r), a table of the nearest-neighbour distribution nnd, or both. The curves are given at
    the points r, and are nan where they would need a table past its end. With both tables, the result is the
    approximation P = g·P_nn/g_nn, where P_nn and g_nn are those of a fluid with nearest-neighbour forces and this nnd.
    """
    tables = [curve for curve in (g, nnd) if curve]
    for table in tables:
        table.require(state.d)
    rescaled = len(tables) == 2
    end = min(table.end for table in tables)
    jumps = tuple(sorted({radius for table in tables for radius in table.jumps}))
    at = snap(r, (*jumps, state.d))
    route = _Chain.rescaled if rescaled else _Chain.from_g if g else _Chain.from_gaps

    def roughly(*functions: Piecewise) -> Values:
        """Repeat the calculation for these interpolants of the input tables on a coarse grid, to estimate errors.

        Returns the curves and scalars by name.
        """
        return route(_Chain(tables, state, COARSE), at, *functions).values

    with np.errstate(over="ignore", invalid="ignore"):
        values, error = route(_Chain(tables, state, FINE), at, *(table.function() for table in tables))
        resolution = resolution_errors(roughly, tables)
        errors = standard_errors(roughly, tables)
    closed = values["bond_probability"]
    if not math.isfinite(closed) or not np.isfinite(values["nnd"][at <= end]).all():
        raise diverged(tables[0])
    error += _cost_of_resolution(values, resolution, _away_from(jumps, at, tables[0].step))

    warnings: list[Remark] = []
    if g and not rescaled:
        warnings += negative_warning(g, state.density, at, values["nnd"], resolution["nnd"])
    uncertainty = 2 * errors.get("bond_probability_err", 0.0) + resolution["bond_probability"] + 1e-12
    warnings += _bond_warning(closed, uncertainty)
    sizes = {}
    notes: list[Remark] = []
    if rescaled:
        warnings.append(
            Remark(
                "rescaled-approximate",
                "The rescaled P is an approximation; `cpct simulate` gives the true one.",
            )
        )
    else:
        if 0 <= closed < 1:
            sizes["clusters"], size_notes = size_distribution(closed, 1 - closed)
            notes += size_notes
        notes.append(
            Remark("nearest-neighbors-assumed", "The result assumes that only nearest neighbours interact.")
        )
    if r[-1] > end * (1 + 1e-12):
        unknown = "g, nnd and P" if rescaled else "g and nnd"
        notes.append(
            Remark(
                "grid-past-table", f"The table ends at r = {end:g}; beyond it {unknown} are unknown (nan)."
            )
        )

    values |= errors | {"error_estimate": error}
    return Findings(
        method="rescaled" if rescaled else "volterra",
        exact=not warnings and all(table.trusted for table in tables),
        curves={"r": r} | {name: value for name, value in values.items() if np.ndim(value)},
        scalars={name: value for name, value in values.items() if not np.ndim(value)},
        tables=sizes,
        jumps=jumps,
        warnings=tuple(warnings),
        notes=tuple(notes),
    )


def _away_from(jumps: tuple[float, ...], r: Array, step: float) -> Array:
    """Return a mask of the distances r that lie more than one row spacing `step` from every jump of an input table.

    Beside a jump whose place is uncertain, a value is uncertain by the whole jump, which would swamp the error
    estimate.
    """
    clear = np.ones(len(r), bool)
    for radius in jumps:
        clear &= np.abs(r - radius) > 1.01 * step
    return clear


def _cost_of_resolution(values: Values, resolution: Values, rows: Array) -> float:
    """Return the largest error that the spacing of the input tables' rows causes in the mean cluster size, g, nnd or P.

    `resolution` holds that error for each of the `values`. It counts as absolute where the value is below 1, and as
    relative above. The curves count only where the mask `rows` is true.
    """
    curves = [mixed_error(resolution[name][rows], values[name][rows]) for name in ("g", "nnd", "P")]
    return max(*curves, mixed_error(resolution["mean_cluster_size"], values["mean_cluster_size"]))


def _bond_warning(closed: float, uncertainty: float) -> list[Remark]:
    """Return a warning if the bond probability `closed` is outside [0, 1) or too near 1 for its uncertainty; else none.

    The bond probability is the chance that a particle is linked to its right neighbour.
    """
    if not 0 <= closed < 1:
        return [
            Remark(
                "bond-probability-impossible",
                f"The bond probability comes out as {closed:.6g}, and a probability above 1 or below 0 is "
                "impossible: there is no mean cluster size, and P is not to be trusted. Check the density, "
                "the dimension and the normalisation, or lower system.d.",
            )
        ]
    if 1 - closed < 2 * uncertainty:
        return [
            Remark(
                "cluster-size-undetermined",
                f"The bond probability, {closed:.6g}, is within its uncertainty of 1, so the table does not "
                "determine the mean cluster size. Use a finer, less noisy table or a smaller system.d.",
            )
        ]
    return []


@dataclass(frozen=True)
class _Chain:
    """Calculates P and the cluster statistics of a 1D fluid from an interpolated g, gap distribution, or both."""

    tables: list[Curve]  # g, nnd, or both in that order
    state: State
    cells: int  # about this many uniform cells span a table

    def from_g(self, r: Array, g: Piecewise) -> _Solution:
        """Calculate the nearest-neighbour distribution, the pair connectedness and the cluster statistics from g(r)."""
        (table,) = self.tables
        density = self.state.density
        near = TabulatedGaps.from_g(g, density, self._width_below_d(table), self.state.d)
        end = min(table.end, r[-1])
        far = TabulatedGaps.from_g(g, density, cell_width(table, end, self.cells), end)
        curves = {"g": _not_negative(g, r, table.end), "nnd": within(far, r, table.end)}
        linked = self._linked(near, table, r, curves["g"])
        return _Solution(curves | linked.values, linked.error + far.error_at(r))

    def from_gaps(self, r: Array, w: Piecewise) -> _Solution:
        """Calculate g, the pair connectedness and the cluster statistics from the nearest-neighbour distribution w."""
        table = self.tables[-1]
        gaps = TabulatedGaps(w)
        density = self.state.density
        end = min(table.end, r[-1])
        of_several_gaps = solve_cells(gaps.integral, end, 1, end, cell_width(table, end, self.cells))
        g = within(lambda x: np.maximum(gaps(x) + of_several_gaps(x), 0.0) / density, r, table.end)
        linked = self._linked(gaps, table, r, g)
        curves = {"g": g, "nnd": _not_negative(w, r, table.end)}
        return _Solution(curves | linked.values, linked.error + of_several_gaps.error_at(r) / density)

    def rescaled(self, r: Array, g: Piecewise, w: Piecewise) -> _Solution:
        """Approximate the pair connectedness as P = g·P_nn/g_nn, for a 1D fluid with forces past the nearest neighbour.

        `g` and `w` are interpolants of the fluid's pair distribution and nearest-neighbour distribution. P_nn and g_nn
        are those of a fluid with the same w and nearest-neighbour forces alone; g_nn is reported as `g_substitute`. The
        mean cluster size is that of this P, which the paper calls rescaled.
        """
        # S needs an integral of P, for which midpoints of its own join the points r.
        end = min(table.end for table in self.tables)
        step = end / max(self.cells // _RANGES_PER_TABLE, 4 * len(self.tables[0].r))
        midpoints = np.arange(step / 2, end, step)
        both = np.union1d(r, midpoints)
        values, error = self.from_gaps(both, w)
        sampled = _not_negative(g, both, self.tables[0].end)
        probability = np.minimum(values["p_conn"], 1.0)
        connected = np.where(values["g"] == 0, sampled * (both < self.state.d), probability * sampled)
        # Past the tables' end g and its substitute are both taken as 1, so P there is P_nn.
        change = (connected - values["P"])[np.searchsorted(both, midpoints)].sum() * step
        values["mean_cluster_size"] += 2 * self.state.density * change
        values |= {"g_substitute": values["g"], "g": sampled, "P": connected, "p_conn": probability}
        values["inhomogeneity"] = self._inhomogeneity(g, w, both)
        rows = np.searchsorted(both, r)
        return _Solution({name: v[rows] if np.ndim(v) else v for name, v in values.items()}, error)

    def _width_below_d(self, table: Curve) -> float:
        """Choose the grid step on which the nearest-neighbour distribution is resolved from 0 to the link range d."""
        return cell_width(table, self.state.d, self.cells // _RANGES_PER_TABLE)

    def _inhomogeneity(self, g: Piecewise, w: Piecewise, r: Array) -> Array:
        """Evaluate the source term I(r) of the integral equation for the pair connectedness in 1D, at the points r.

        I(r) = ∫ w(r−x)·g(x) dx over r − d < x < d, for d <= r < 2d, and 0 elsewhere. Here w is the nearest-neighbour
        distribution and d the link range. The paper calls I the inhomogeneity.
        """
        d = self.state.d
        cells = self.cells
        g_masses, w_masses = (np.diff(f.antiderivative()(np.linspace(0, d, cells + 1))) for f in (g, w))
        overlap = Sampled(d / cells, np.append(0.0, multiply(g_masses, w_masses, 2 * cells) * cells / d))
        return np.where((r >= d) & (r < 2 * d), np.maximum(overlap(r), 0.0), 0.0)

    def _linked(self, gaps: TabulatedGaps, table: Curve, r: Array, g: Array) -> _Solution:
        """Calculate P at the points r and the cluster statistics, from the gap distribution on [0, d].

        `g` holds the pair distribution at r, which P equals below d.
        """
        d = self.state.d
        density = self.state.density
        width = self._width_below_d(table)
        edges = np.minimum(width * np.arange(math.ceil(d / width) + 1), d)
        masses = np.diff(gaps.integral(edges))
        closed = float(masses.sum())
        if abs(closed) < _ROUNDING:
            closed = 0.0
            decay_length = 0.0
            connected = np.zeros_like(r)
            error = 0.0
        else:
            rate = _decay_rate(masses, centres(edges)) if 0 < closed < 1 else 0.0
            decay_length = 1 / rate if rate else math.nan
            end = min(r[-1], UNDERFLOW / rate) if rate else r[-1]
            of_several_gaps = solve_cells(gaps.integral, d, 1, end, width, rate)
            connected = np.maximum(of_several_gaps(r), 0.0) / density
            error = of_several_gaps.error_at(r) / density
        overflowed = ~np.isfinite(connected)
        if closed < 1:
            connected = np.fmin(connected, g)
        connected[overflowed] = np.nan
        connected = np.where(r < d, g, connected)
        values = {
            "P": connected,
            "p_conn": connection_probability(r, d, g, connected),
            "mean_cluster_size": mean_cluster_size(closed, 1 - closed) if 0 <= closed < 1 else math.nan,
            "bond_probability": closed,
            "decay_length": decay_length,
        }
        return _Solution(values, error)


def _not_negative(function: Piecewise, r: Array, end: float) -> Array:
    """Evaluate an interpolated table at r, with negative values raised to 0 and nan past the table's `end`."""
    return np.maximum(within(function, r, end), 0.0)


def _decay_rate(masses: Array, places: Array) -> float:
    """Find the rate κ = 1/ξ at which the pair connectedness of a 1D fluid decays with distance.

    `masses` holds the probabilities that two neighbours lie at the distances `places`, all within the link range. κ is
    the root of Σ mass·exp(κ·place) = 1. Returns 0 if negative masses leave no root, or if the root is so large that it
    would overflow.
    """
    last = places[-1]

    def log_sum(scaled_rate: float) -> tuple[float, float]:
        """Return ln Σ mass·exp(κ·place), whose zero is the decay rate κ, and its derivative for Newton's method.

        The argument, and the variable of the derivative, is κ times the largest distance in `places`. Both results are
        nan unless the sum is positive.
        """
        terms = masses * np.exp(scaled_rate * (places / last - 1))
        total = terms.sum()
        if not total > 0:
            return math.nan, math.nan
        return math.log(total) + scaled_rate, terms @ places / (last * total)

    root = increasing_root(log_sum, 0.0, tolerance=1e-12)
    return root / last if 0 < root < _FASTEST_DECAY else 0.0
