"""The exact solution of a 1D nearest-neighbour fluid from its potential.

With w the gap distribution and w_d the same cut off at d,

    ρg = w + w∗ρg        ρP = w_d + w_d∗ρP

where ∗ is the convolution, and a "gap" is the distance between the centres of two neighbours.

With ξ the decay length of P, exp(r/ξ)·w_d is a probability density too, so both are renewal equations,
and the tail of P is a factor exp(−r/ξ) times a function of order one.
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
from cpct.theory.line.chain_clusters import UNDERFLOW, mean_cluster_size, overflow_warning, size_distribution
from cpct.theory.line.gaps import Gaps, decay_rate, gap_distribution, log_bond_probabilities

_DEPTH = 290.0  # w is followed down to exp(−290) of its peak, for values of g and P down to _FLOOR
_FLOOR = 1e-105  # values of g and P keep digits of their own down to this size
_LOG_NO_BONDS = -1e4  # below this log of the bond probability, every value of P underflows

# A potential with many pieces is solved on uniform cells.
_CELLS_PER_GAP = 10_000  # the cells across the mean gap, or across the peak of w if that is narrower
_GAPS_SPANNED = 500  # the cells widen if they would span neither this many mean gaps nor the whole grid
_NODES = 24  # the nodes of the polynomial that integrates w on each panel of its mesh


def solve_chain(interaction: Interaction, state: State, r: Array, tolerance: float) -> Findings:
    """Solve a 1D fluid with nearest-neighbour forces exactly: g, nnd and P at r, and the cluster statistics.

    Raises `NoSolutionError` if the error estimate is above the tolerance.
    """
    gaps = gap_distribution(interaction, state.density)
    log_closed, log_broken = log_bond_probabilities(gaps, state.d)
    closed, broken = math.exp(log_closed), math.exp(log_broken)
    at = snap(r, (*interaction.jumps, state.d))
    g, error = _sum_of_gaps(gaps, math.inf, 0.0, at, tolerance)
    connected = np.zeros_like(g)
    decay_length = 0.0
    if log_closed > _LOG_NO_BONDS:
        rate = decay_rate(gaps, state.d, log_broken)
        connected, connected_error = _sum_of_gaps(gaps, state.d, rate, at, tolerance)
        error = max(error, connected_error)
        decay_length = 1 / rate if rate else math.inf
    connected = np.where(at < state.d, g, np.minimum(connected, g))
    error += 16 * EPSILON + 4 * gaps.noise
    require_tolerance(error, tolerance)

    size = mean_cluster_size(closed, broken)
    clusters, notes = size_distribution(closed, broken)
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
        warnings=(overflow_warning(log_broken),) if math.isinf(size) else (),
        notes=notes,
    )


def _sum_of_gaps(gaps: Gaps, cut: float, rate: float, r: Array, tolerance: float) -> tuple[Array, float]:
    """Solve the renewal equation of a 1D fluid for g(r), or for the pair connectedness P(r) if `cut` is the range d.

    Returns the values at r and their error. Either curve is the probability density, divided by ρ, of reaching the
    distance r by any number of successive gaps between neighbours, each of them shorter than `cut`. `rate` is the
    curve's decay rate 1/ξ, which is factored out while solving so that the tail stays accurate; it is 0 for g.
    """
    mesh = gaps.mesh(upper=cut, growth=rate, depth=_DEPTH)

    def kernel(s: Array) -> Array:
        """Evaluate the kernel of the renewal equation at the distances s between neighbours.

        It is the distribution of those distances, set to 0 from `cut` on, multiplied by exp(rate·s), and normalised to
        a probability density.
        """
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
    """Solve the renewal equation of a 1D fluid for g(r) or the pair connectedness P(r), on an evenly spaced grid.

    Returns the values at r and their error. This serves where the distribution of the gaps between neighbours has so
    many jumps and kinks that an adaptive mesh could not follow those of its convolutions. The grid reaches to the
    distance `end`; the other arguments are those of `_sum_of_gaps`.
    """
    mesh = gaps.mesh(upper=cut)
    values = np.exp(gaps.log_density(basis(_NODES).on(mesh.edges[:-1], mesh.edges[1:])))
    total = Piecewise(mesh.edges, values).antiderivative()
    mean_gap = mesh.mean(mesh.points)
    peak_width = math.exp(mesh.log_integral) / values.max()
    affordable = 1.1 * min(end, _GAPS_SPANNED * mean_gap) / MOST_CELLS
    width = max(min(mean_gap, peak_width) / _CELLS_PER_GAP, affordable)
    if hard_diameter := gaps.interaction.hard_diameter:
        # Put the jump at the hard diameter on a cell edge, also for cells of twice the width.
        width = hard_diameter / (2 * math.ceil(hard_diameter / (2 * width)))
    of_several_gaps = solve_cells(
        lambda x: total(np.maximum(x, mesh.edges[0])), mesh.edges[-1], 1, end, width, rate
    )
    sums = np.where(r < cut, np.exp(gaps.log_density(r)), 0.0) + np.maximum(of_several_gaps(r), 0.0)
    return sums / gaps.density, of_several_gaps.error_at(r) / max(gaps.density, of_several_gaps(r).max())
