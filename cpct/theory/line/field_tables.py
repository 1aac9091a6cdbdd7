"""A 1D fluid in a field, from its sampled ρ(x) and g(x₁,x₂), as the paper does it.

For x < y, with w the density of the next particle and w_d the same cut off at d,

    ρ(y)g(x,y) = w(x,y) + ∫ w(x,s) ρ(y)g(s,y) ds        ρ(y)P(x,y) = w_d(x,y) + ∫ w_d(x,s) ρ(y)P(s,y) ds

On a lattice of cells both are triangular systems. The input is interpolated to a finer lattice
first, on each side of its jumps in y − x separately.
"""

import itertools
import math
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from cpct.errors import Remark
from cpct.model.findings import Findings
from cpct.model.grid import cell_edges
from cpct.model.tables import PairTable
from cpct.numerics import Array
from cpct.numerics.interpolation import from_means, from_points
from cpct.numerics.kinks import Kinks
from cpct.numerics.noise import random_shifts
from cpct.theory.accuracy import disagreement
from cpct.theory.propagation import difference, in_quadrature

_FINE_CELLS = 1500  # the most cells of a refined lattice, since the triangular solves cost their cube
_MOST_PARTS = 15  # into which one cell of the table is split
_STENCIL = 4  # the cells of the table from which each piece of an interpolant is fitted
# The table of g is extrapolated across a jump over this many diagonals, and is constant from there on.
_FURTHEST_CONTINUED = 4
_REPLICAS = 24  # the randomly perturbed copies of g that give the standard errors
# w counts as negative if more than a share of the cells lies below 0 by more than the sum of two margins.
_NEGATIVE_CELLS = 0.002  # that share of the cells
_ERRORS = 6  # the first margin, in standard errors of w
_SHARE_OF_PEAK = 0.02  # the least second margin, as a share of the peak of w


def _share_below(radius: float, step: float, size: int) -> Array:
    """For each two cells i <= j of an even 1D grid, find the share of the pairs of points with 0 < y − x < radius.

    x lies in the cell i and y in the cell j; on the diagonal only the pairs with x < y are counted. There are `size`
    cells of the width `step`. Returns a matrix whose entries below the diagonal are 0.
    """
    offset = np.arange(size) - np.arange(size)[:, None]
    t = np.clip(min(radius / step, 2.0 * size) - offset, -1, 1)
    share = np.where(t < 0, (1 + t) ** 2 / 2, 1 - (1 - t) ** 2 / 2)
    return np.where(offset > 0, share, np.maximum(2 * share - 1, 0.0) * (offset == 0))


def _continued(g: Array, first: int, last: int) -> Array:
    """Keep the diagonals `first` to `last` of the matrix g, and fill the others by linear extrapolation from them.

    This continues g smoothly across a jump in y − x. Past `_FURTHEST_CONTINUED` diagonals the extrapolation levels
    off.
    """
    i, j = np.indices(g.shape)

    def diagonal(offset: Any) -> Array:
        """For each entry (x, y) of the matrix g, return the value on the diagonal `offset` with the same x + y."""
        row = np.clip((i + j - offset) / 2, 0, len(g) - 1 - offset)
        low, high = np.floor(row).astype(int), np.ceil(row).astype(int)
        return (g[low, low + offset] + g[high, high + offset]) / 2

    nearest = np.clip(j - i, first, last)
    inner = np.clip(np.where(j - i < first, first + 1, last - 1), first, last)
    steps = np.minimum(np.abs(j - i - nearest), _FURTHEST_CONTINUED)
    return diagonal(nearest) + steps * (diagonal(nearest) - diagonal(inner))


def _interpolation_matrix(table: PairTable, at: Array) -> Array:
    """Build the matrix that interpolates values on the positions x of a table of g(x₁,x₂) to the points `at`.

    The values count as means over bins if those of the table do.
    """
    smooth = Kinks.of((), 0.0)
    origin = table.edges[0]
    fit, rows = (from_means, table.edges) if table.sampling == "bins" else (from_points, table.x)
    units = np.eye(len(table.x))
    return np.array([fit(rows - origin, unit, smooth, _STENCIL)(at - origin) for unit in units]).T


class _Lattice:
    """A fine grid on which a 1D fluid in a field is solved from a table of its ρ(x) and g(x₁,x₂), with the solver.

    Each cell of the table, the interval of x that one row stands for, is split into an odd number of parts.
    """

    def __init__(self, table: PairTable, parts: int) -> None:
        self.table = table
        self.step = table.step / parts
        half = parts // 2
        position = np.arange(-half, (len(table.x) - 1) * parts + half + 1)  # in fine steps from the first x
        centres = table.x[0] + self.step * position
        widths = np.diff(np.clip(cell_edges(centres, walls_at_ends=False), table.edges[0], table.edges[-1]))
        inside = widths > 1e-6 * self.step
        position = position[inside]
        self.widths = widths[inside]
        self.middles = np.flatnonzero(position % parts == 0)  # the parts that are centred on the table's x
        self.starts = np.flatnonzero(np.diff((position + half) // parts, prepend=-1))  # each cell's first
        self.refine = _interpolation_matrix(table, centres[inside]) if parts > 1 else None

    def _fine_g(self, g: Array) -> Array:
        """Interpolate the tabulated pair distribution g(x, y) to the fine grid, for x < y.

        g may jump at certain distances y − x. Each band of y − x between two jumps is interpolated by itself.
        """
        table = self.table
        size = len(self.widths)
        fine = np.zeros((size, size))
        below = np.zeros((size, size))
        blur = 1 - 1e-6 if table.sampling == "bins" else -1e-6  # the diagonals that a jump spoils
        for lower, upper in itertools.pairwise([0.0, *table.jumps, math.inf]):
            first = math.ceil(lower / table.step + blur) if lower else 0
            last = math.floor(min(upper / table.step - abs(blur), len(g) - 1))
            first = min(first, len(g) - 1)
            side = _continued(g, first, last) if last >= first else _continued(g, first - 1, first - 1)
            share = _share_below(upper, self.step, size)
            fine += (share - below) * (side if self.refine is None else self.refine @ side @ self.refine.T)
            below = share
        return np.maximum(fine - np.diag(np.diag(fine)) / 2, 0.0)

    def solve(self, density: Array, g: Array, d: float) -> dict[str, Any]:
        """Calculate the nearest-neighbour distribution nnd, the pair connectedness P and the mean cluster size.

        They follow from the density profile and g(x, y) of the 1D fluid, for the link range d. The arguments and the
        two resulting matrices lie on the grid of the input table, not on the fine one.
        """
        table = self.table
        identity = np.eye(len(self.widths))
        mass = np.maximum(density if self.refine is None else self.refine @ density, 0.0) * self.widths
        # In the paper's normalisation, w = ρ(y)·gaps and so on.
        pairs = self._fine_g(g)
        if table.sampling == "bins":
            pairs = self._with_means(pairs, g, mass)
        gaps = solve_triangular(identity + pairs * mass, pairs, check_finite=False)
        bonds = gaps * _share_below(d, self.step, len(mass))
        connected = solve_triangular(identity - bonds * mass, bonds, check_finite=False)
        size = 1 + 2 * mass @ connected @ mass / mass.sum()

        apart = np.abs(table.x[:, None] - table.x)
        if table.sampling == "bins":
            gaps, connected = self._cell_means(gaps, mass), self._cell_means(connected, mass)
            linked = apart + table.step <= d * (1 + 1e-9)
        else:
            rows = np.ix_(self.middles, self.middles)
            gaps = np.triu(g) - np.triu((pairs - gaps)[rows], 1)
            connected = (connected - bonds)[rows]
            linked = apart < d * (1 - 1e-12)
        connected = np.where(linked, g, np.maximum(connected + connected.T, 0.0))
        return {"nnd": gaps * density, "P": connected, "mean_cluster_size": size}

    def _cell_means(self, fine: Array, mass: Array) -> Array:
        """Average a matrix from the fine grid onto the coarser grid of the input table, weighted by the density.

        `mass` is the mean number of particles in each cell of the fine grid.
        """
        cells = np.add.reduceat(mass, self.starts)
        sums = np.add.reduceat(np.add.reduceat(fine * np.outer(mass, mass), self.starts, 0), self.starts, 1)
        return sums / (np.outer(cells, cells) + 1e-300)

    def _with_means(self, fine: Array, g: Array, mass: Array) -> Array:
        """Rescale g(x, y) on the fine grid so that averaging it over the input table's bins gives the table's g."""
        means = self._cell_means(fine, mass)
        means += means.T
        parts = np.diff(self.starts, append=len(self.widths))
        factor = np.divide(g, means, out=np.ones_like(g), where=means > 0)
        return fine * factor.repeat(parts, axis=0).repeat(parts, axis=1)


def solve_pair_table(table: PairTable, d: float) -> Findings:
    """Calculate nnd, P and the mean cluster size of a 1D fluid in a field, from its sampled ρ(x) and g(x₁,x₂)."""
    g = np.nan_to_num(table.g)
    values, error = _solved(table, g, d)
    if table.g_error is not None:
        values |= _standard_errors(table, g, np.nan_to_num(table.g_error), d)

    warnings = []
    margin = _ERRORS * values.get("nnd_err", 0.0) + max(3 * error, _SHARE_OF_PEAK) * values["nnd"].max()
    if (values["nnd"] < -margin).mean() > _NEGATIVE_CELLS:
        warnings.append(
            Remark(
                "negative-nnd",
                "The density of the next particle is negative beyond the noise: the forces reach past the nearest "
                "neighbour, or ρ and g do not belong together. The result is an approximation at best.",
            )
        )
    probability = np.minimum(np.divide(values["P"], g, out=np.full_like(g, np.nan), where=g > 0), 1.0)
    probability[np.abs(table.x[:, None] - table.x) < d - table.step] = 1.0
    matrices = {name: np.where(np.isnan(table.g), np.nan, v) for name, v in values.items() if np.ndim(v)}
    curves = {"x": table.x, "rho": table.density, "g": table.g, "nnd": matrices["nnd"], "P": matrices["P"]}
    return Findings(
        method="volterra",
        exact=not warnings,
        curves=curves | {"p_conn": probability} | matrices,
        scalars={
            "density": np.average(table.density, weights=np.diff(table.edges)),
            **{name: value for name, value in values.items() if not np.ndim(value)},
            "error_estimate": error,
        },
        sampling=table.sampling,
        jumps=table.jumps,
        warnings=tuple(warnings),
        notes=(
            Remark("nearest-neighbors-assumed", "The result assumes that only nearest neighbours interact."),
        ),
    )


def _solved(table: PairTable, g: Array, d: float) -> tuple[dict[str, Any], float]:
    """Solve a 1D fluid in a field from its table of ρ(x) and g(x₁,x₂), on the finest grid that is affordable.

    Returns the nearest-neighbour distribution nnd, the pair connectedness P and the mean cluster size by name, and
    their numerical error.
    """
    rough = _Lattice(table, 1).solve(table.density, g, d)
    parts = min(_FINE_CELLS // len(g), _MOST_PARTS)
    if parts % 2 == 0:
        parts -= 1
    if parts <= 1:  # no room to refine: the error is of first order, at the kinks of P
        return rough, table.step * float(table.density.max()) * float(np.median(g.max(axis=1))) ** 2 / 4
    values = _Lattice(table, parts).solve(table.density, g, d)
    return values, disagreement(values, rough, values)


def _standard_errors(table: PairTable, g: Array, error: Array, d: float) -> dict[str, Any]:
    """Propagate the standard errors of the table's g to those of nnd, P and the mean cluster size."""
    lattice = _Lattice(table, 1)
    base = lattice.solve(table.density, g, d)
    shifts = (np.triu(shift) + np.triu(shift, 1).T for shift in random_shifts(error, _REPLICAS))
    return in_quadrature(difference(lattice.solve(table.density, g + shift, d), base) for shift in shifts)
