"""The exact solution of a 1D mixture with forces between nearest neighbours.

The equations of one species hold for matrices. With w the gaps' distribution, and w_d the same with each
pair cut off at its own d,

    ρxⱼgᵢⱼ = wᵢⱼ + Σₖ wᵢₖ∗ρxⱼgₖⱼ        and P likewise with w_d

With Q = ∫w_d, the mean cluster size is S = 1 + 2·xᵀQ(1 − Q)⁻¹·1, over the share of the species that link.
This takes only neighbours to be linked; a link that jumps over a particle makes it an approximation.
"""

import itertools
import math
from typing import Any

import numpy as np

from cpct.errors import Remark
from cpct.model.findings import Columns, Findings, connection_probability, partial_name
from cpct.model.grid import snap
from cpct.model.mixture import Mixture
from cpct.numerics import EPSILON, Array
from cpct.numerics.matrix_renewal import solve_matrix_renewal
from cpct.numerics.roots import bracketed_root
from cpct.theory.line.chain_clusters import UNDERFLOW, dependent_size_distribution
from cpct.theory.line.mixed_gaps import MixedGaps, mixed_gaps

_MOST_BREAKS = 160  # a long table has more corners than are worth following
_NEVER = 1e-10  # if at most this share of the particles link past their neighbour, the theory counts as exact
_JUMP_CELLS = 2000  # the cells across the longest range, on which that share is integrated
_FASTEST_DECAY = 600.0  # the largest ratio of the longest range to ξ; a faster decay would overflow


def cluster_scalars(mixture: Mixture, gaps: MixedGaps) -> tuple[dict[str, float], Array, Array]:
    """Calculate the mean cluster size, the pressure and the bond probability of a 1D mixture.

    Returns those three by name; the matrix Q, whose entry (i, j) is the chance that an i is linked to a right
    neighbour of species j; and for each species the chance that it has no link to its right.
    """
    ranges = mixture.rule.ranges(mixture.rule.d)
    linking = mixture.rule.linking
    closed = np.exp(gaps.log_below(ranges))
    broken = gaps.beyond(ranges).sum(axis=1)
    shares = mixture.fractions * linking / (mixture.fractions @ linking)
    # 1 − Q, with its diagonal from the gaps that are too long, which keeps its digits as Q nears 1.
    others = closed - np.diag(np.diag(closed))
    try:
        to_the_right = np.linalg.solve(np.diag(broken + others.sum(axis=1)) - others, closed.sum(axis=1))
    except np.linalg.LinAlgError:
        to_the_right = np.full(len(closed), np.inf)
    size = 1 + 2 * float(shares[linking] @ to_the_right[linking])
    scalars = {
        "mean_cluster_size": size if 1 <= size < 0.1 / EPSILON else math.inf,
        "pressure": gaps.pressure,
    }
    return scalars | {"bond_probability": float(shares @ closed.sum(axis=1))}, closed, broken


def _decay_rate(gaps: MixedGaps, ranges: Array) -> float:
    """Find the rate 1/ξ at which the pair connectedness of a 1D mixture decays with distance.

    At that rate the largest eigenvalue of the matrix ∫wᵢⱼ·exp(r/ξ) dr is 1, where wᵢⱼ is the distribution of the
    distance between neighbours, and each integral ends at the pair's link range. The rate is infinite if no long chain
    of links is possible or the decay is too fast to compute, and 0 if rounding leaves no chance that a chain breaks.
    """

    def log_radius(rate: float) -> float:
        """Return the log of the largest eigenvalue of ∫wᵢⱼ·exp(rate·r) dr, which is 0 at the true decay rate.

        wᵢⱼ is the distribution of the distance between neighbours, and each integral ends at the pair's link range.
        """
        logs = gaps.log_below(ranges, rate)
        if np.isinf(logs.max()):
            return -math.inf
        return float(logs.max() + np.log(np.abs(np.linalg.eigvals(np.exp(logs - logs.max()))).max()))

    if not -math.inf < log_radius(0.0) < 0:
        return 0.0 if log_radius(0.0) >= 0 else math.inf
    upper = 1 / ranges.max()
    while log_radius(upper) < 0:
        if (upper := 4 * upper) > _FASTEST_DECAY / ranges.max():
            return math.inf
    return bracketed_root(log_radius, 0.0, upper)


def _size_distribution(mixture: Mixture, closed: Array, broken: Array) -> tuple[Columns, tuple[Remark, ...]]:
    """Tabulate the share of the clusters of each size in a 1D mixture, with a note if the list was cut short.

    `closed` is the matrix Q of the chances of a link to each species on the right, and `broken` each species' chance
    of none. By symmetry, a cluster begins with a species as often as it ends with it.
    """
    beginning = mixture.fractions * broken * mixture.rule.linking
    return dependent_size_distribution(
        beginning / (beginning.sum() or 1.0), closed, broken, np.ones(len(closed))
    )


def _sums_of_gaps(
    gaps: MixedGaps, density: float, cuts: Array | None, rate: float, r: Array, tolerance: float
) -> tuple[Array, float]:
    """Solve the matrix renewal equation for the partial gᵢⱼ(r), or for Pᵢⱼ(r) if `cuts` holds the link ranges.

    Returns the values, with the shape (r, species, species), and their error. The decay of P at `rate` is taken out
    while solving, so that its tail keeps its digits.
    """
    pairs = [pair for row in gaps.pairs for pair in row]
    places = [(order, radius) for pair in pairs for radius, order in pair.interaction.breaks if order < 2]
    places += [(0, 0.0), *((0, cut) for cut in ([] if cuts is None else cuts.ravel().tolist()))]
    breaks = sorted({radius for _, radius in sorted(set(places))[:_MOST_BREAKS]})
    width = 1 / (gaps.pressure + rate + 1 / min(pair.interaction.length or math.inf for pair in pairs))
    reached = r[r * rate < UNDERFLOW / 2]
    scales = density * gaps.fractions * np.exp(rate * reached)[:, None, None]
    values, error = solve_matrix_renewal(
        lambda x: gaps.density(x, cuts, rate), breaks, width, reached, scales, tolerance
    )
    # Nearer than any two gaps can reach, the sum has one term.
    single = reached <= 2 * min(pair.interaction.hard_diameter for pair in pairs)
    values[single] = gaps.density(reached[single], cuts) / (density * gaps.fractions)
    values = np.maximum(values + values.swapaxes(1, 2), 0.0) / 2
    return np.pad(values, ((0, len(r) - len(reached)), (0, 0), (0, 0))), error


def _jumping_share(gaps: MixedGaps, ranges: Array) -> float:
    """Estimate the share of a 1D mixture's particles whose link to a second neighbour the theory misses.

    Such a particle is within the link range of its second neighbour, although the particle between them is out of range
    of one of the two. The theory ends a cluster at any two neighbours that are not linked.
    """
    step = ranges.max() / _JUMP_CELLS
    size = len(ranges)
    r = step * (np.arange(_JUMP_CELLS) + 0.5)
    every, linked = gaps.density(r) * step, gaps.density(r, ranges) * step
    share = 0.0
    for i, k, j in itertools.product(range(size), repeat=3):
        cells = int(ranges[i, j] / step) - 2
        broken = every[: max(cells, 0), i, k] - linked[: max(cells, 0), i, k]
        if broken.any():
            share += 2 * gaps.fractions[i] * float(broken @ np.cumsum(every[:cells, k, j])[::-1])
    return share


def solve_mixed_chain(mixture: Mixture, density: float, r: Array, tolerance: float) -> Findings:
    """Solve a 1D mixture with nearest-neighbour forces: g, nnd and P at r, and the cluster statistics.

    g and P are also given for each pair of named species. The solver gets as near to the tolerance as a bounded
    effort allows, and `error_estimate` says how near.
    """
    gaps = mixed_gaps(mixture, density)
    ranges = mixture.rule.ranges(mixture.rule.d)
    x = mixture.fractions
    of_clusters, closed, broken = cluster_scalars(mixture, gaps)
    rate = _decay_rate(gaps, ranges)
    at = snap(r, (*mixture.jumps, *ranges[ranges > 0].tolist()))
    g, error = _sums_of_gaps(gaps, density, None, 0.0, at, tolerance)
    connected, connected_error = _sums_of_gaps(
        gaps, density, ranges, rate if rate < math.inf else 0.0, at, tolerance
    )
    connected = np.minimum(connected, g)
    curves: dict[str, Array] = {
        "r": r,
        "g": g @ x @ x,
        "nnd": gaps.density(at).sum(axis=2) @ x,
        "P": connected @ x @ x,
    }
    curves["p_conn"] = connection_probability(at, float(ranges.min()), curves["g"], curves["P"])
    for i, j in itertools.combinations_with_replacement(range(len(mixture.names)), 2):
        for name, values in (("g", g), ("P", connected)):
            curves[partial_name(name, mixture.names[i], mixture.names[j])] = values[:, i, j]

    size = of_clusters["mean_cluster_size"]
    warnings = []
    rounding = 16 * EPSILON * (size if size < math.inf else 1.0) + 4 * gaps.pairs[0][0].noise
    scalars: dict[str, Any] = of_clusters | {"decay_length": 1 / rate if rate else math.inf}
    scalars["error_estimate"] = max(error, connected_error) + rounding
    if math.isinf(size):
        warnings.append(
            Remark(
                "cluster-size-overflows",
                "The mean cluster size is past what floating-point numbers resolve, and is reported as null.",
            )
        )
    if (jumping := _jumping_share(gaps, ranges)) > _NEVER:
        warnings.append(
            Remark(
                "links-past-neighbor",
                f"A share of {jumping:.2g} of the particles link over a neighbour that breaks the chain. The theory "
                "leaves such links out, so its clusters are too small. `cpct simulate` counts them.",
            )
        )
    clusters, notes = _size_distribution(mixture, closed, broken)
    tables = {"clusters": clusters}
    return Findings(
        "volterra",
        jumping <= _NEVER,
        curves,
        scalars,
        tables,
        jumps=mixture.jumps,
        warnings=tuple(warnings),
        notes=notes,
    )
