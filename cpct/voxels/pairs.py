"""The pair correlation g and the pair connectedness P of a phase, in bins of distance.

    g = (pairs of distinct voxels in the phase) / (φ² · all pairs of distinct voxels)
    P = (pairs of distinct voxels in one cluster) / (φ² · all pairs of distinct voxels)

They are Torquato's S₂/φ² and C₂/φ² (Torquato, Beasley and Chiew, J. Chem. Phys. 88, 6540). All pairs of the image are
counted from its shape. Those in the phase are counted run by run, for each step (dz, dy) from one row to another. If
that would be slow, each such step starts from its own random sample of the runs. No distance is left out.

The errors come from a jackknife that leaves out every pair with a voxel in one part. The samples of different parts
are independent, so this includes the error of sampling.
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
    # How many voxels a step can start from, as [place, step]. The first place is the image, and the others its parts.
    starting: Array  # from that place, to anywhere in the image
    ending: Array  # from anywhere in the image, to that place
    staying: Array  # from that place, to that place


def curves_of(
    labels: Array, lattice: Lattice, edges: Array, parts: list[Part], seed: int, workers: Workers
) -> tuple[dict[str, Array], bool]:
    """Measure g, P and p_conn = P/g with their errors in a labelled image. Also returns whether they were sampled."""
    runs = runs_of(labels, parts)
    limits = np.square(edges * (1 - _ON_THE_EDGE))
    z, y, x = (_steps_along(axis, labels.shape[axis], lattice, edges[-1], parts) for axis in range(3))
    # The reverse of a step has the same pairs, so the steps to earlier pages are left out, and the others count twice.
    pages = np.flatnonzero(z.voxels >= 0).tolist()
    weights = 1 + (np.isin(-z.voxels, z.voxels) & (z.voxels > 0))
    strides = _strides(runs, labels.shape, lattice, z.squares[pages, None] + y.squares, limits[-1])
    states = np.random.default_rng(seed).integers(1 << 63, size=strides.shape)

    def count(page: int) -> Array:
        """The pairs with one step in z: those in the image, in the phase and in one cluster, as [kind, place, bin]."""
        bins = np.searchsorted(limits, z.squares[page] + y.squares[:, None] + x.squares, "right")
        if z.voxels[page] == 0:
            bins[y.voxels == 0, x.voxels == 0] = 0
        counts = np.zeros((2, 2 * len(parts), len(edges) + 1), np.int64)
        bends = np.zeros((2, 2 * len(parts), len(x.voxels) + 2), np.int64)
        for dy, row, stride, state in zip(
            y.voxels, bins, strides[page - pages[0]], states[page - pages[0]], strict=True
        ):
            if len(near := np.flatnonzero(row < len(edges))):
                step = (z.voxels[page], dy, x.voxels[near[0]])
                reached = row[near[0] : near[-1] + 1]
                count_pairs(
                    runs, labels.shape, lattice.periodic, *step, reached, stride, state, bends, counts
                )
        in_image = _pairs_in_image(z, y, x, page, bins, len(edges) + 1)
        return weights[page] * np.array([in_image, _by_place(counts.sum(axis=0)), _by_place(counts[1])])

    # The first and the last bin took what lies outside the edges.
    pairs = np.sum(workers.map(count, pages), axis=0)[:, :, 1:-1]
    pairs[:, 1:] = pairs[:, :1] - pairs[:, 1:]
    in_image, in_phase, in_cluster = pairs
    voxels = np.array([[np.count_nonzero(labels[part]), labels[part].size] for part in parts])
    fractions = ratio(*with_and_without(voxels).T)
    at_random = in_image * fractions[:, None] ** 2
    curves = {}
    for name, estimates in (
        ("g", ratio(in_phase, at_random)),
        ("P", ratio(in_cluster, at_random)),
        ("p_conn", ratio(in_cluster, in_phase)),
    ):
        curves[name] = estimates[0]
        curves[f"{name}_err"] = jackknife_error(estimates)
    return curves, bool((strides > 1).any())


def _steps_along(axis: int, length: int, lattice: Lattice, reach: float, parts: list[Part]) -> Steps:
    """List the steps along an axis of so many voxels that are no longer than `reach`."""
    is_periodic = lattice.periodic[axis]
    voxels = (
        np.arange(-((length - 1) // 2), length // 2 + 1) if is_periodic else np.arange(1 - length, length)
    )
    voxels = voxels[np.abs(voxels) * lattice.spacing[axis] <= reach]
    image = np.array([[0, length]])
    places = np.vstack([image, [(part[axis].start, part[axis].stop) for part in parts]])

    def between(origins: Array, targets: Array) -> Array:
        counts = np.zeros((len(places), len(voxels)))
        for shift in (-length, 0, length) if is_periodic else (0,):
            low = np.maximum(origins[:, :1] + voxels + shift, targets[:, :1])
            high = np.minimum(origins[:, 1:] + voxels + shift, targets[:, 1:])
            counts += np.maximum(high - low, 0)
        return counts

    squares = np.square(voxels * lattice.spacing[axis])
    return Steps(voxels, squares, between(places, image), between(image, places), between(places, places))


def _pairs_in_image(z: Steps, y: Steps, x: Steps, page: int, bins: Array, length: int) -> Array:
    """Count all pairs with one step in z that have a voxel in each place, as [place, bin]. `bins` is [dy, dx]."""
    counts = []
    for place in range(len(z.starting)):
        starting, ending, staying = (
            along_z[place, page] * np.outer(along_y[place], along_x[place])
            for along_z, along_y, along_x in zip(z[2:], y[2:], x[2:], strict=True)
        )
        counts.append(np.bincount(bins.ravel(), (starting + ending - staying).ravel(), length))
    return np.array(counts)


def _by_place(slots: Array) -> Array:
    """From the slots of `count_pairs`, all pairs, and then those that have a voxel in each part."""
    within = slots[0::2]
    between = slots[1::2]
    return np.vstack([within.sum(axis=0) + between.sum(axis=0) / 2, within + between])


def _strides(runs: Runs, shape: tuple[int, ...], lattice: Lattice, squares: Array, limit: float) -> Array:
    """For each step between rows, of how many runs one is drawn. `squares` and `limit` are squared distances.

    Within the budget, all runs are. Beyond it, the stride grows with the length of the step, since a bin further out
    gathers its pairs from more steps.
    """
    count = max(len(runs.rows), 1)
    in_row = np.square(np.diff(runs.firsts)).sum() / count  # the runs in the row of a run, on average
    share_in_reach = np.minimum(2 * np.sqrt((limit - squares).clip(0)) / (shape[2] * lattice.spacing[2]), 1)
    costs = (squares < limit) * count * (_SEARCH_COST + in_row * share_in_reach)
    budget = _BUDGET + _BUDGET_PER_VOXEL * np.prod(shape, dtype=float)
    if costs.sum() <= budget:
        return np.ones(squares.shape, np.int64)
    lengths = np.sqrt(squares) + lattice.spacing[1]
    return np.ceil(lengths * (costs / lengths).sum() / budget).astype(np.int64)
