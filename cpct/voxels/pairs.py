"""The pair correlation g and the pair connectedness P of a phase, in bins of distance.

    g = (pairs of distinct voxels in the phase) / (φ² · all pairs of distinct voxels)
    P = (pairs of distinct voxels in one cluster) / (φ² · all pairs of distinct voxels)

They are Torquato's S₂/φ² and C₂/φ² (Torquato, Beasley and Chiew, J. Chem. Phys. 88, 6540). All pairs of the image are
counted from its shape. Those in the phase are counted run by run, for each step (dz, dy) from one row to another. If
that would be slow, each such step starts from its own random sample of the runs. No distance is left out.

The errors come from a jackknife over the parts of the image. The samples of different parts are independent, so this
includes the error of sampling.
"""

from typing import NamedTuple

import numpy as np

from cpct.model.image import Lattice
from cpct.numerics import Array
from cpct.voxels.parts import Part, jackknife_error, ratio, with_and_without
from cpct.voxels.run_pairs import count_pairs
from cpct.voxels.runs import Runs, runs_of
from cpct.voxels.workers import Workers

_ON_THE_EDGE = 1e-12  # a distance that lies this share below the edge of a bin misses it only by rounding
# The pairs of runs that are looked at. The first number takes about half a second, and gives a P of 0.03 to 0.5%. The
# second keeps the error of sampling below that of the material as the image grows.
_BUDGET = 3e7
_BUDGET_PER_VOXEL = 4
_SEARCH_COST = 2  # finding the partners of a run takes as long as this many pairs of runs


class Steps(NamedTuple):
    """The steps along one axis from a voxel to the nearest image of another, as far as the last bin reaches."""

    voxels: Array  # ascending, with a sign
    squares: Array  # of their lengths
    starting: Array  # [part, step]: from how many of the part's layers the step stays in the image
    ending: Array  # and in how many of them it can end


class Pairs(NamedTuple):
    """The ordered pairs of distinct voxels in each bin, by the parts of the image that they lie in."""

    in_image: Array  # [part, bin]: all pairs, of which one between two parts counts half for each
    # [part, 0, bin] for the pairs within a part, and [part, 1, bin] for those between it and another.
    in_phase: Array
    in_cluster: Array
    is_sampled: bool


def curves_of(
    labels: Array, lattice: Lattice, edges: Array, parts: list[Part], seed: int, workers: Workers
) -> tuple[dict[str, Array], bool]:
    """Measure g, P and p_conn = P/g with their errors in a labelled image. Also returns whether they were sampled."""
    pairs = _pairs_of(labels, lattice, np.asarray(edges, float), parts, seed, workers)
    voxels = np.array([[np.count_nonzero(labels[part]), labels[part].size] for part in parts])
    fractions = ratio(*with_and_without(voxels).T)
    # g follows the amount of the phase at either end of a pair, so a part takes its half of a pair away with it.
    in_phase = with_and_without(pairs.in_phase[:, 0] + pairs.in_phase[:, 1] / 2)
    g = ratio(in_phase, with_and_without(pairs.in_image) * fractions[:, None] ** 2)
    # One neck in a part decides on all the pairs that pass through it, so here the part takes the whole pair.
    p_conn = ratio(_without_any_end(pairs.in_cluster), _without_any_end(pairs.in_phase))
    curves = {}
    for name, estimates in (("g", g), ("P", g * np.nan_to_num(p_conn)), ("p_conn", p_conn)):
        curves[name] = estimates[0]
        curves[f"{name}_err"] = jackknife_error(estimates)
    return curves, pairs.is_sampled


def _without_any_end(pairs: Array) -> Array:
    """From a field of `Pairs`, the row of all pairs, followed by the pairs that have no voxel in each part in turn."""
    total = (pairs[:, 0] + pairs[:, 1] / 2).sum(axis=0, keepdims=True)
    return np.concatenate([total, total - pairs.sum(axis=1)])


def _pairs_of(
    labels: Array, lattice: Lattice, edges: Array, parts: list[Part], seed: int, workers: Workers
) -> Pairs:
    """Count the pairs of a labelled image, or estimate their number from a sample."""
    runs = runs_of(labels, parts)
    limits = np.square(edges * (1 - _ON_THE_EDGE))
    z, y, x = (_steps_along(axis, labels.shape[axis], lattice, edges[-1], parts) for axis in range(3))
    strides = _strides(runs, labels.shape, lattice, z, y, limits[-1])
    states = np.random.default_rng(seed).integers(1 << 63, size=strides.shape)
    # The reverse of a step has the same pairs, so the steps to earlier pages are left out, and the others count twice.
    weights = 1 + (np.isin(-z.voxels, z.voxels) & (z.voxels > 0))

    def count(page: int) -> Array:
        """The pairs with one step in z, as [part, kind, bin]. The first and last bins take what is outside the edges."""
        bins = np.searchsorted(limits, z.squares[page] + y.squares[:, None] + x.squares, "right")
        if z.voxels[page] == 0:
            bins[y.voxels == 0, x.voxels == 0] = 0
        counts = np.zeros((len(parts), 2, 2, len(edges) + 1), np.int64)
        bends = np.zeros((len(parts), 2, 2, len(x.voxels) + 2), np.int64)
        for dy, row, stride, state in zip(y.voxels, bins, strides[page], states[page], strict=True):
            if len(near := np.flatnonzero(row < len(edges))):
                step = (z.voxels[page], dy, x.voxels[near[0]])
                reached = row[near[0] : near[-1] + 1]
                count_pairs(
                    runs, labels.shape, lattice.periodic, *step, reached, stride, state, bends, counts
                )
        in_image = _pairs_in_image(z, y, x, page, bins, len(edges) + 1)
        return weights[page] * np.hstack([in_image[:, None], counts.sum(axis=1), counts[:, 1]])

    pairs = np.sum(workers.map(count, np.flatnonzero(z.voxels >= 0).tolist()), axis=0)[:, :, 1:-1]
    return Pairs(pairs[:, 0], pairs[:, 1:3], pairs[:, 3:], bool((strides > 1).any()))


def _steps_along(axis: int, length: int, lattice: Lattice, reach: float, parts: list[Part]) -> Steps:
    """List the steps along an axis of so many voxels that are no longer than `reach`."""
    is_periodic = lattice.periodic[axis]
    voxels = (
        np.arange(-((length - 1) // 2), length // 2 + 1) if is_periodic else np.arange(1 - length, length)
    )
    voxels = voxels[np.abs(voxels) * lattice.spacing[axis] <= reach]
    starts = np.array([[part[axis].start] for part in parts])
    stops = np.array([[part[axis].stop] for part in parts])

    def layers(steps: Array) -> Array:
        lost = np.zeros_like(steps) if is_periodic else steps
        return np.maximum(np.minimum(stops, length - lost) - np.maximum(starts, -lost), 0.0)

    return Steps(voxels, np.square(voxels * lattice.spacing[axis]), layers(voxels), layers(-voxels))


def _pairs_in_image(z: Steps, y: Steps, x: Steps, page: int, bins: Array, length: int) -> Array:
    """Count all pairs with one step in z, half for the part of each voxel, as [part, bin]. `bins` is [dy, dx]."""
    counts = []
    for part in range(len(z.starting)):
        starting = np.outer(z.starting[part, page] * y.starting[part], x.starting[part])
        ending = np.outer(z.ending[part, page] * y.ending[part], x.ending[part])
        counts.append(np.bincount(bins.ravel(), (starting + ending).ravel() / 2, length))
    return np.array(counts)


def _strides(runs: Runs, shape: tuple[int, ...], lattice: Lattice, z: Steps, y: Steps, limit: float) -> Array:
    """For each step [dz, dy] between rows, of how many runs one is drawn. `limit` is the square of the last edge.

    Within the budget, all runs are. Beyond it, the stride grows with the length of the step, since a bin further out
    gathers its pairs from more steps.
    """
    squares = z.squares[:, None] + y.squares
    count = max(len(runs.rows), 1)
    in_row = np.square(np.diff(runs.firsts)).sum() / count  # the runs in the row of a run, on average
    share_in_reach = np.minimum(2 * np.sqrt((limit - squares).clip(0)) / (shape[2] * lattice.spacing[2]), 1)
    is_counted = (squares < limit) & (z.voxels[:, None] >= 0)
    costs = is_counted * count * (_SEARCH_COST + in_row * share_in_reach)
    budget = _BUDGET + _BUDGET_PER_VOXEL * np.prod(shape, dtype=float)
    if costs.sum() <= budget:
        return np.ones(squares.shape, np.int64)
    lengths = np.sqrt(squares) + lattice.spacing[1]
    return np.ceil(lengths * (costs / lengths).sum() / budget).astype(np.int64)
