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

from cpct.model.curve import PairTable
from cpct.model.findings import Findings
from cpct.numerics import Array
from cpct.numerics.interpolation import from_means, from_points
from cpct.numerics.kinks import Kinks
from cpct.theory.propagation import mixed_error

_FINE_CELLS = 1500
_REPLICAS = 24


def _share_below(radius: float, step: float, size: int) -> Array:
    """For cells i <= j, the share of their pairs x < y that have y − x < radius."""
    offset = np.arange(size) - np.arange(size)[:, None]
    t = np.clip(min(radius / step, 2.0 * size) - offset, -1, 1)
    share = np.where(t < 0, (1 + t) ** 2 / 2, 1 - (1 - t) ** 2 / 2)
    return np.where(offset > 0, share, np.maximum(2 * share - 1, 0.0) * (offset == 0))


def _continued(g: Array, first: int, last: int) -> Array:
    """The diagonals `first` to `last` of g, continued in a straight line over the nearest others."""
    i, j = np.indices(g.shape)

    def diagonal(offset: Any) -> Array:
        row = np.clip((i + j - offset) / 2, 0, len(g) - 1 - offset)
        low, high = np.floor(row).astype(int), np.ceil(row).astype(int)
        return (g[low, low + offset] + g[high, high + offset]) / 2

    nearest = np.clip(j - i, first, last)
    inner = np.clip(np.where(j - i < first, first + 1, last - 1), first, last)
    steps = np.minimum(np.abs(j - i - nearest), 4)
    return diagonal(nearest) + steps * (diagonal(nearest) - diagonal(inner))


class _Lattice:
    """The table's cells, each split into an odd number of parts."""

    def __init__(self, table: PairTable, parts: int) -> None:
        self.table, self.step, size = table, table.step / parts, len(table.x)
        position = np.arange(-(parts // 2), (size - 1) * parts + parts // 2 + 1)
        centres = table.x[0] + self.step * position
        widths = np.diff(
            np.clip(np.append(centres, centres[-1] + self.step) - self.step / 2, *table.edges[[0, -1]])
        )
        inside = widths > 1e-6 * self.step
        self.widths, self.middles = widths[inside], np.flatnonzero(position[inside] % parts == 0)
        self.starts = np.flatnonzero(np.diff((position[inside] + parts // 2) // parts, prepend=-1))
        self.refine = None
        if parts > 1:
            smooth, origin = Kinks.of((), 0.0), table.edges[0]
            fit = from_means if table.sampling == "bins" else from_points
            rows = (table.edges if table.sampling == "bins" else table.x) - origin
            self.refine = np.array(
                [fit(rows, unit, smooth, 4)(centres[inside] - origin) for unit in np.eye(size)]
            ).T

    def _fine_g(self, g: Array) -> Array:
        table, size = self.table, len(self.widths)
        fine, below = np.zeros((size, size)), np.zeros((size, size))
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
        table, identity = self.table, np.eye(len(self.widths))
        mass = np.maximum(density if self.refine is None else self.refine @ density, 0.0) * self.widths
        # In the paper's normalisation, w = ρ(y)·gaps and so on.
        pairs = self._fine_g(g)
        pairs = self._with_means(pairs, g, mass) if table.sampling == "bins" else pairs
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
            gaps, connected = np.triu(g) - np.triu((pairs - gaps)[rows], 1), (connected - bonds)[rows]
            linked = apart < d * (1 - 1e-12)
        connected = np.where(linked, g, np.maximum(connected + connected.T, 0.0))
        return {"nnd": gaps * density, "P": connected, "mean_cluster_size": size}

    def _cell_means(self, fine: Array, mass: Array) -> Array:
        cells = np.add.reduceat(mass, self.starts)
        sums = np.add.reduceat(np.add.reduceat(fine * np.outer(mass, mass), self.starts, 0), self.starts, 1)
        return sums / (np.outer(cells, cells) + 1e-300)

    def _with_means(self, fine: Array, g: Array, mass: Array) -> Array:
        """The interpolant, scaled in each pair of cells to the table's mean there."""
        means = self._cell_means(fine, mass)
        means += means.T
        parts = np.diff(self.starts, append=len(self.widths))
        return fine * np.divide(g, means, out=np.ones_like(g), where=means > 0).repeat(parts, 0).repeat(
            parts, 1
        )


def solve_pair_table(table: PairTable, d: float) -> Findings:
    g, unknown = np.nan_to_num(table.g), np.isnan(table.g)
    parts = min(max(_FINE_CELLS // len(g) - 1, 0) // 2 * 2 + 1, 15)
    plain = _Lattice(table, 1)
    rough = plain.solve(table.density, g, d)
    values = _Lattice(table, parts).solve(table.density, g, d) if parts > 1 else dict(rough)
    if parts > 1:
        estimate = max(mixed_error(np.abs(values[name] - rough[name]), values[name]) for name in values)
    else:  # no room to refine: the error is of first order, at the kinks of P
        estimate = table.step * float(table.density.max()) * float(np.median(g.max(axis=1))) ** 2 / 4
    if table.g_error is not None:
        rng, squares = np.random.default_rng(0), dict.fromkeys(values, 0.0)
        for _ in range(_REPLICAS):
            shift = np.triu(rng.choice([-1.0, 1.0], g.shape) * np.nan_to_num(table.g_error)) / math.sqrt(
                _REPLICAS
            )
            replica = plain.solve(table.density, g + shift + np.triu(shift, 1).T, d)
            squares = {name: total + (replica[name] - rough[name]) ** 2 for name, total in squares.items()}
        values |= {f"{name}_err": np.sqrt(total) for name, total in squares.items()}

    matrices = {name: np.where(unknown, np.nan, value) for name, value in values.items() if np.ndim(value)}
    probability = np.divide(values["P"], g, out=np.full_like(g, np.nan), where=g > 0)
    probability = np.where(
        np.abs(table.x[:, None] - table.x) < d - table.step, 1.0, np.minimum(probability, 1.0)
    )
    margin = 6 * values.get("nnd_err", 0.0) + max(3 * estimate, 0.02) * values["nnd"].max()
    warnings = [
        "The density of the next particle is negative beyond the noise: the forces reach past the nearest "
        "neighbour, or ρ and g do not belong together. The result is an approximation at best."
    ] * bool((values["nnd"] < -margin).mean() > 0.002)
    profile = {"x": table.x, "rho": table.density, "g": table.g}
    widths = np.diff(table.edges)
    return Findings(
        method="volterra",
        exact=not warnings,
        curves=profile
        | {"nnd": matrices.pop("nnd"), "P": matrices.pop("P"), "p_conn": probability}
        | matrices,
        scalars={
            "density": table.density @ widths / widths.sum(),
            **{name: value for name, value in values.items() if not np.ndim(value)},
            "error_estimate": estimate,
        },
        sampling=table.sampling,
        jumps=table.jumps,
        warnings=tuple(warnings),
        notes=("The result assumes that only nearest neighbours interact.",),
    )
