"""The pair correlation g and the pair connectedness P of a phase, in bins of distance.

    g = (pairs of distinct voxels in the phase) / (φ² · all pairs of distinct voxels)
    P = (pairs of distinct voxels in one cluster) / (φ² · all pairs of distinct voxels)

They are Torquato's S₂/φ² and C₂/φ² (Torquato, Beasley and Chiew, J. Chem. Phys. 88, 6540). Where counting all pairs
would be slow, ever larger samples are drawn until two in a row agree.

The errors come from a jackknife over the parts of the image. The samples of different parts are independent, so this
includes the error of sampling.
"""

import numpy as np

from cpct.model.image import Lattice
from cpct.numerics import Array
from cpct.voxels.pairs import PairCounter, Pairs
from cpct.voxels.parts import Part, jackknife_error, ratio, with_and_without
from cpct.voxels.workers import Workers

# The usual budget, in pairs of runs. The first number takes about 0.4 s; the second lets a large image have more.
_BUDGET = 3e7
_BUDGET_PER_VOXEL = 4
_SAMPLES = (1 / 4, 1, 4, 16)  # in budgets; each has half the error of the one before
# Two samples agree if they differ by less than this share in every bin. The larger then has an error of 0.5% or less.
_AGREEMENT = 0.02
_SMALLEST_CHECKED = 0.03  # a smaller g or P has few pairs, and must agree only as closely as this one


def curves_of(
    labels: Array, lattice: Lattice, edges: Array, parts: list[Part], seed: int, workers: Workers
) -> tuple[dict[str, Array], bool]:
    """Measure g, P and p_conn = P/g with their errors in a labelled image. Also returns whether they were sampled."""
    counter = PairCounter(labels, lattice, np.asarray(edges, float), parts)
    voxels = np.array([[np.count_nonzero(labels[part]), labels[part].size] for part in parts])
    fractions = ratio(*with_and_without(voxels).T)
    budget = _BUDGET + _BUDGET_PER_VOXEL * labels.size
    rng = np.random.default_rng(seed)
    samples = _SAMPLES if counter.cost > budget else (1,)
    earlier = None
    for index, sample in enumerate(samples):
        curves = _curves(counter.count(sample * budget, rng, workers.step(index, len(samples))), fractions)
        is_sampled = counter.cost > sample * budget
        if not is_sampled or (earlier and _do_agree(curves, earlier)):
            break
        earlier = curves
    return curves, is_sampled


def _do_agree(curves: dict[str, Array], earlier: dict[str, Array]) -> bool:
    """Whether g and P from two samples are close enough in every bin that holds a pair of voxels."""
    return not any(
        (
            np.abs(curves[name] - earlier[name]) > _AGREEMENT * np.maximum(curves[name], _SMALLEST_CHECKED)
        ).any()
        for name in ("g", "P")
    )


def _curves(pairs: Pairs, fractions: Array) -> dict[str, Array]:
    """Turn pairs into g, P and p_conn. `fractions` is the φ of the image, followed by its φ without each part."""
    # g follows the amount of the phase at either end of a pair, so a part takes its half of a pair away with it.
    in_image = with_and_without(pairs.in_image)
    in_phase = with_and_without(_by_halves(pairs.in_phase))
    if fractions[0] == 1:  # a sample would only blur what is known
        in_phase = in_image
    g = ratio(in_phase, in_image * fractions[:, None] ** 2)
    # One neck in a part decides on all the pairs that pass through it, so here the part takes the whole pair.
    p_conn = ratio(_with_and_without_ends(pairs.in_cluster), _with_and_without_ends(pairs.in_phase))
    curves = {}
    for name, estimates in (("g", g), ("P", g * np.nan_to_num(p_conn)), ("p_conn", p_conn)):
        curves[name] = estimates[0]
        curves[f"{name}_err"] = jackknife_error(estimates)
    return curves


def _by_halves(pairs: Array) -> Array:
    """From a field of `Pairs`, those of each part, where a pair between two parts counts half for each."""
    return pairs[:, 0] + pairs[:, 1] / 2


def _with_and_without_ends(pairs: Array) -> Array:
    """From a field of `Pairs`, the row of all pairs, followed by those that have no voxel in each part in turn."""
    total = _by_halves(pairs).sum(axis=0, keepdims=True)
    return np.concatenate([total, total - pairs.sum(axis=1)])
