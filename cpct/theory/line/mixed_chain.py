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

from cpct.model.findings import Columns, Findings, connection_probability, partial_name
from cpct.model.grid import snap
from cpct.model.mixture import Mixture
from cpct.numerics import EPSILON, Array
from cpct.numerics.matrix_renewal import solve_matrix_renewal
from cpct.numerics.roots import bracketed_root
from cpct.theory.line.chain_clusters import MOST_SIZES, NEGLIGIBLE_SHARE, UNDERFLOW, cut_short
from cpct.theory.line.mixed_gaps import MixedGaps, mixed_gaps

_MOST_BREAKS = 160  # a long table has more corners than are worth following
_NEVER = 1e-10  # a share of the particles that link over their neighbour
_JUMP_CELLS = 2000
_FASTEST_DECAY = 600.0  # over the longest range


def cluster_scalars(mixture: Mixture, gaps: MixedGaps) -> tuple[dict[str, float], Array, Array]:
    """S and the like; Q; and for each species the chance that it has no link to its right."""
    ranges, linking = mixture.rule.ranges(mixture.rule.d), mixture.rule.linking
    closed, broken = np.exp(gaps.log_below(ranges)), gaps.beyond(ranges).sum(axis=1)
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
    """1/ξ, at which the largest eigenvalue of ∫w_d·exp(r/ξ) is 1; infinite if no chain of links is possible."""

    def log_radius(rate: float) -> float:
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


def _size_distribution(mixture: Mixture, closed: Array, broken: Array) -> tuple[Columns, tuple[str, ...]]:
    """By symmetry, a cluster begins with a species as often as it ends with it."""
    beginning = mixture.fractions * broken * mixture.rule.linking
    running = beginning / (beginning.sum() or 1.0)
    fractions: list[float] = []
    while len(fractions) < MOST_SIZES and (not fractions or running.sum() > NEGLIGIBLE_SHARE):
        fractions.append(float(running @ broken))
        running = running @ closed
    notes = (cut_short(float(running.sum())),) if len(fractions) == MOST_SIZES else ()
    return {"size": np.arange(1, len(fractions) + 1), "fraction": np.array(fractions)}, notes


def _sums_of_gaps(
    gaps: MixedGaps, density: float, cuts: Array | None, rate: float, r: Array, tolerance: float
) -> tuple[Array, float]:
    """gᵢⱼ or, with cuts, Pᵢⱼ; and its error. The decay of P is taken out, so that its tail keeps its digits."""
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
    """Of the particles that link to their second neighbour, although one of the two gaps is too long for a link."""
    step, size = ranges.max() / _JUMP_CELLS, len(ranges)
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
    """As near to the tolerance as a bounded effort gets; `error_estimate` says how near."""
    gaps, ranges, x = mixed_gaps(mixture, density), mixture.rule.ranges(mixture.rule.d), mixture.fractions
    found, closed, broken = cluster_scalars(mixture, gaps)
    rate, at = _decay_rate(gaps, ranges), snap(r, (*mixture.jumps, *ranges[ranges > 0].tolist()))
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

    size, warnings = found["mean_cluster_size"], []
    rounding = 16 * EPSILON * (size if size < math.inf else 1.0) + 4 * gaps.pairs[0][0].noise
    scalars: dict[str, Any] = found | {"decay_length": 1 / rate if rate else math.inf}
    scalars["error_estimate"] = max(error, connected_error) + rounding
    if math.isinf(size):
        warnings.append(
            "The mean cluster size is past what floating-point numbers resolve, and is reported as null."
        )
    if (jumping := _jumping_share(gaps, ranges)) > _NEVER:
        warnings.append(
            f"A share of {jumping:.2g} of the particles link over a neighbour that breaks the chain. The theory leaves "
            "such links out, so its clusters are too small. `cpct simulate` counts them."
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
