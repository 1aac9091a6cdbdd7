"""The exact solution of a 1D nearest-neighbour fluid from its potential.

With w the gap distribution and w_d the same cut off at d,

    ρg = w + w∗ρg        ρP = w_d + w_d∗ρP

Multiplied by exp(r/ξ), w_d is a probability density too, so both are renewal equations, and the
tail of P is a factor exp(−r/ξ) times a function of order one.
"""

import math

import numpy as np

from cpct.model.findings import Findings, connection_probability
from cpct.model.grid import snap
from cpct.model.potentials import Interaction
from cpct.model.state import State
from cpct.numerics import EPSILON, Array
from cpct.numerics.cells import MOST_CELLS, solve_cells
from cpct.numerics.chebyshev import Piecewise, basis
from cpct.numerics.renewal import Accuracy, solve_renewal
from cpct.theory.accuracy import require_tolerance
from cpct.theory.line.chain_clusters import UNDERFLOW, mean_cluster_size, size_distribution
from cpct.theory.line.gaps import Gaps, bond_odds, decay_rate, gap_distribution

_DEPTH = 290.0  # w is followed down to exp(−290) of its peak, for values of g and P down to the floor
_FLOOR = 1e-105
_LOG_NO_BONDS = -1e4  # below this ln q, no value of P is a float

# For a potential with many pieces: cells to the width of w, and the gaps that the cells span at least.
_CELLS_PER_GAP, _GAPS_SPANNED = 10_000, 500
_NODES = 24  # of the polynomials that integrate w on each panel of its mesh


def solve_chain(interaction: Interaction, state: State, r: Array, tolerance: float) -> Findings:
    """g, nnd, P and the cluster statistics at the points r."""
    gaps = gap_distribution(interaction, state.density)
    log_closed, log_broken = bond_odds(gaps, state.d)
    closed, broken = math.exp(log_closed), math.exp(log_broken)
    at = snap(r, (*interaction.jumps, state.d))
    g, error = _sum_of_gaps(gaps, math.inf, 0.0, at, tolerance)
    connected, decay_length = np.zeros_like(g), 0.0
    if log_closed > _LOG_NO_BONDS:
        rate = decay_rate(gaps, state.d, log_broken)
        connected, connected_error = _sum_of_gaps(gaps, state.d, rate, at, tolerance)
        error, decay_length = max(error, connected_error), 1 / rate if rate else math.inf
    connected = np.where(at < state.d, g, np.minimum(connected, g))
    error += 16 * EPSILON + 4 * gaps.noise
    require_tolerance(error, tolerance)

    size = mean_cluster_size(closed, broken)
    clusters, notes = size_distribution(closed, broken)
    warnings = []
    if math.isinf(size):
        warnings.append(
            f"The mean cluster size is about 10^{(math.log(2) - log_broken) / math.log(10):.1f}, too large for a "
            "floating-point number; it and the decay length are reported as null."
        )
    return Findings(
        method="volterra",
        exact=True,
        curves={
            "r": r,
            "g": g,
            "nnd": np.exp(gaps.log_density(at)),
            "P": connected,
            "p_conn": connection_probability(at, state.d, np.where(g > _FLOOR, g, 0.0), connected),
        },
        scalars={
            "mean_cluster_size": size,
            "pressure": gaps.pressure,
            "bond_probability": closed,
            "decay_length": decay_length,
            "error_estimate": error,
        },
        tables={"clusters": clusters},
        jumps=interaction.jumps,
        warnings=tuple(warnings),
        notes=notes,
    )


def _sum_of_gaps(gaps: Gaps, cut: float, rate: float, r: Array, tolerance: float) -> tuple[Array, float]:
    """The density, over ρ, of all sums of gaps that are each below `cut`, and its error."""
    mesh = gaps.mesh(upper=cut, growth=rate, depth=_DEPTH)

    def kernel(s: Array) -> Array:
        return np.where(s < cut, np.exp(gaps.log_density(np.minimum(s, cut), rate) - mesh.log_integral), 0.0)

    end = min(float(r[-1]), UNDERFLOW / rate if rate else math.inf)
    if gaps.interaction.has_many_pieces:
        return _on_cells(gaps, cut, rate, r, end)
    breaks = [(radius, order) for radius, order in gaps.interaction.breaks if radius < cut] + [(cut, 0)]
    accuracy = Accuracy(tolerance, gaps.density, rate, _FLOOR, gaps.noise)
    solution = solve_renewal(kernel, mesh, breaks, end, accuracy)
    values = solution(r) / gaps.density * np.exp(-rate * r)
    # Nearer than any two gaps can reach, the sum has one term.
    single = r < min(2 * mesh.edges[0], cut)
    values[single] = np.exp(gaps.log_density(r[single])) / gaps.density
    return values, solution.error


def _on_cells(gaps: Gaps, cut: float, rate: float, r: Array, end: float) -> tuple[Array, float]:
    """The same on uniform cells, where w has too many breaks to follow their sums."""
    mesh = gaps.mesh(upper=cut)
    values = np.exp(gaps.log_density(basis(_NODES).on(mesh.edges[:-1], mesh.edges[1:])))
    total = Piecewise(mesh.edges, values).antiderivative()
    mean_gap, peak_width = mesh.mean(mesh.points), math.exp(mesh.log_integral) / values.max()
    affordable = 1.1 * min(end, _GAPS_SPANNED * mean_gap) / MOST_CELLS
    width = max(min(mean_gap, peak_width) / _CELLS_PER_GAP, affordable)
    if (
        core := gaps.interaction.hard_diameter
    ):  # the jump at the core falls on an edge, also of the doubled cells
        width = core / (2 * math.ceil(core / (2 * width)))
    longer = solve_cells(lambda x: total(np.maximum(x, mesh.edges[0])), mesh.edges[-1], 1, end, width, rate)
    sums = np.where(r < cut, np.exp(gaps.log_density(r)), 0.0) + np.maximum(longer(r), 0.0)
    return sums / gaps.density, longer.error_at(r) / max(gaps.density, longer(r).max())
