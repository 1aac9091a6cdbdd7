"""A 1D fluid from tables of g, of the gap distribution w, or of both.

From one of them, the other follows from ρg = w + w∗ρg and then ρP = w_d + w_d∗ρP, which is exact
for nearest-neighbour forces. From both, the paper's rescaled P = g·P_nn/g_nn, with P_nn and g_nn
computed from w alone, approximates longer-ranged forces.
"""

import functools
import math
from typing import Any

import numpy as np

from cpct.model.curve import Curve
from cpct.model.findings import Findings, connection_probability
from cpct.model.state import State, snap
from cpct.numerics import Array
from cpct.numerics.cells import Sampled, multiply, solve_cells
from cpct.numerics.chebyshev import Piecewise
from cpct.numerics.roots import increasing_root
from cpct.theory.chain_clusters import mean_cluster_size, size_distribution
from cpct.theory.neighbors import COARSE, FINE, TabulatedGaps, cell_width, diverged, negative_warning
from cpct.theory.propagation import mixed_error, resolution_errors, standard_errors, within

_CURVES = ("g", "nnd", "P", "p_conn", "inhomogeneity", "g_substitute")
_DISCRETISATION = "discretisation"


def solve_tables(g: Curve | None, nnd: Curve | None, state: State, r: Array) -> Findings:
    """Curves at the points r and the cluster statistics. What lies past a table's end is nan."""
    tables = [curve for curve in (g, nnd) if curve]
    for table in tables:
        table.require(state.d)
    jumps = tuple(sorted({radius for table in tables for radius in table.jumps}))
    at = snap(r, (*jumps, state.d))
    route = _rescaled if g and nnd else _from_g if g else _from_gaps
    calculate = functools.partial(route, tables, state, at)
    with np.errstate(over="ignore", invalid="ignore"):
        values = calculate(FINE, *(table.function() for table in tables))
        rough = functools.partial(calculate, COARSE)
        resolution = resolution_errors(rough, tables)
        errors = standard_errors(rough, tables)
    end = min(table.end for table in tables)
    if not math.isfinite(values["bond_probability"]) or not np.isfinite(values["nnd"][at <= end]).all():
        raise diverged(tables[0])
    # Beside a jump whose place is uncertain, the value is uncertain by the whole jump; that is no news.
    clear = np.all([np.abs(at - radius) > 1.01 * tables[0].step for radius in jumps], axis=0) | (len(r) < 3)
    clear = np.broadcast_to(clear, at.shape)
    estimate = values.pop(_DISCRETISATION) + max(
        *(mixed_error(resolution[name][clear], values[name][clear]) for name in _CURVES[:3]),
        mixed_error(resolution["mean_cluster_size"], values["mean_cluster_size"]),
    )
    errors.pop(f"{_DISCRETISATION}_err", None)

    warnings = (
        negative_warning(g, state.density, at, values["nnd"], resolution["nnd"]) if g and not nnd else []
    )
    closed = values["bond_probability"]
    doubt = 2 * errors.get("bond_probability_err", 0.0) + resolution["bond_probability"] + 1e-12
    if not 0 <= closed < 1:
        warnings.append(
            f"The bond probability comes out as {closed:.6g}, and a probability above 1 or below 0 is "
            "impossible: there is no mean cluster size, and P is not to be trusted. Check the density, "
            "the dimension and the normalisation, or lower system.d."
        )
    elif 1 - closed < 2 * doubt:
        warnings.append(
            f"The bond probability, {closed:.6g}, is within its uncertainty of 1, so the table does not "
            "determine the mean cluster size. Use a finer, less noisy table or a smaller system.d."
        )
    exact = not warnings and len(tables) == 1
    clusters, notes = size_distribution(closed, 1 - closed) if 0 <= closed < 1 else ({}, ())
    if len(tables) == 2:
        clusters, notes = {}, ()
        warnings.append("The rescaled P is an approximation; `cpct simulate` gives the true one.")
    else:
        notes += ("The result assumes that only nearest neighbours interact.",)
    if r[-1] > end * (1 + 1e-12):
        unknown = "g, nnd and P are" if len(tables) == 2 else "g and nnd are"
        notes += (f"The table ends at r = {end:g}; beyond it {unknown} unknown (nan).",)
    values |= errors
    return Findings(
        method="rescaled" if len(tables) == 2 else "volterra",
        exact=exact,
        curves={"r": r} | {name: value for name, value in values.items() if np.ndim(value)},
        scalars={name: value for name, value in values.items() if not np.ndim(value)}
        | {"error_estimate": estimate},
        tables={"clusters": clusters} if clusters else {},
        jumps=jumps,
        warnings=tuple(warnings),
        notes=notes,
    )


def _from_g(tables: list[Curve], state: State, r: Array, cells: int, g: Piecewise) -> dict[str, Any]:
    (table,) = tables
    width = cell_width(table, state.d, cells // 4)
    near = TabulatedGaps.from_g(g, state.density, width, state.d)
    end = min(table.end, r[-1])
    far = TabulatedGaps.from_g(g, state.density, cell_width(table, end, cells), end)
    values = _linked(near, state, r, width, within(lambda x: np.maximum(g(x), 0.0), r, table.end))
    values[_DISCRETISATION] += far.correction.error_at(r) if far.correction else 0.0
    return {"g": values.pop("g"), "nnd": within(far, r, table.end)} | values


def _substitute(table: Curve, gaps: TabulatedGaps, state: State, r: Array, cells: int) -> tuple[Array, float]:
    """The g that independent gaps would give, and its error."""
    end = min(table.end, r[-1])
    longer = solve_cells(gaps.integral, end, 1, end, cell_width(table, end, cells))
    g = within(lambda x: np.maximum(gaps(x) + longer(x), 0.0) / state.density, r, table.end)
    return g, longer.error_at(r) / state.density


def _from_gaps(tables: list[Curve], state: State, r: Array, cells: int, w: Piecewise) -> dict[str, Any]:
    table, gaps = tables[-1], TabulatedGaps(w)
    g, error = _substitute(table, gaps, state, r, cells)
    values = _linked(gaps, state, r, cell_width(table, state.d, cells // 4), g)
    values[_DISCRETISATION] += error
    return {"g": values.pop("g"), "nnd": within(lambda x: np.maximum(w(x), 0.0), r, table.end)} | values


def _rescaled(
    tables: list[Curve], state: State, r: Array, cells: int, g: Piecewise, w: Piecewise
) -> dict[str, Any]:
    end = min(table.end for table in tables)
    step = end / max(cells // 4, 4 * len(tables[0].r))
    midpoints = np.arange(step / 2, end, step)
    both = np.union1d(r, midpoints)
    values = _from_gaps(tables, state, both, cells, w)
    sampled = within(lambda x: np.maximum(g(x), 0.0), both, tables[0].end)
    probability = np.minimum(values["p_conn"], 1.0)
    connected = np.where(values["g"] == 0, sampled * (both < state.d), probability * sampled)
    # Past the tables' end g and its substitute are both taken as 1, so P there is P_nn.
    change = (connected - values["P"])[np.searchsorted(both, midpoints)].sum() * step
    values["mean_cluster_size"] += 2 * state.density * change
    values |= {"g_substitute": values["g"], "g": sampled, "P": connected, "p_conn": probability}
    values["inhomogeneity"] = _inhomogeneity(g, w, state.d, both, cells)
    rows = np.searchsorted(both, r)
    return {name: value[rows] if np.ndim(value) else value for name, value in values.items()}


def _inhomogeneity(g: Piecewise, w: Piecewise, d: float, r: Array, cells: int) -> Array:
    """I(r) = ∫ w(r−x)·g(x) dx over r − d < x < d, for d <= r < 2d."""
    edges = np.linspace(0, d, cells + 1)
    masses = [np.diff(function.antiderivative()(edges)) for function in (g, w)]
    overlap = Sampled(d / cells, np.append(0.0, multiply(masses[0], masses[1], 2 * cells) * cells / d))
    return np.where((r >= d) & (r < 2 * d), np.maximum(overlap(r), 0.0), 0.0)


def _linked(gaps: TabulatedGaps, state: State, r: Array, width: float, g: Array) -> dict[str, Any]:
    """P and the cluster statistics from w on [0, d], given g at r."""
    edges = np.minimum(width * np.arange(math.ceil(state.d / width) + 1), state.d)
    masses = np.diff(gaps.integral(edges))
    closed = float(masses.sum())
    closed = 0.0 if abs(closed) < 1e-13 else closed
    rate = _decay_rate(masses, (edges[1:] + edges[:-1]) / 2) if 0 < closed < 1 else 0.0
    connected, error = np.zeros_like(r), 0.0
    if closed:
        end = min(r[-1], 790 / rate) if rate else r[-1]
        longer = solve_cells(gaps.integral, state.d, 1, end, width, rate)
        connected, error = np.maximum(longer(r), 0.0) / state.density, longer.error_at(r) / state.density
    connected = np.where(
        r < state.d,
        g,
        np.where(np.isfinite(connected), np.fmin(connected, np.where(closed < 1, g, np.inf)), np.nan),
    )
    return {
        "g": g,
        "P": connected,
        "p_conn": connection_probability(r, state.d, g, connected),
        "mean_cluster_size": mean_cluster_size(closed, 1 - closed) if 0 <= closed < 1 else math.nan,
        "bond_probability": closed,
        "decay_length": 1 / rate if rate else math.nan if closed else 0.0,
        _DISCRETISATION: error,
    }


def _decay_rate(masses: Array, centres: Array) -> float:
    """The root κ of Σ mass·exp(κ·centre) = 1; 0 if negative masses leave none."""
    last = centres[-1]

    def log_sum(scaled: float) -> tuple[float, float]:
        terms = masses * np.exp(scaled * (centres / last - 1))
        total = terms.sum()
        return (
            (math.log(total) + scaled, terms @ centres / (last * total))
            if total > 0
            else (math.nan, math.nan)
        )

    root = increasing_root(log_sum, 0.0, tolerance=1e-12)
    return root / last if 0 < root < 600 else 0.0
