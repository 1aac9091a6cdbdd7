"""Count the pairs of voxels in bins of distance: all of them, those in the phase, and those in one cluster.

All pairs follow from the image's shape. The others are counted run by run (`runs.py`), for each step (dz, dy) from one
row to another. On a budget, each such step starts from its own random sample of the runs, so no distance is left out.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from cpct.model.image import Lattice
from cpct.numerics import Array
from cpct.voxels.parts import Part
from cpct.voxels.run_pairs import count_pairs
from cpct.voxels.runs import runs_of
from cpct.voxels.workers import VOXELS_AT_ONCE, Workers, stretches

_ON_THE_EDGE = 1e-12  # a distance that lies this share below the edge of a bin misses it only by rounding
_STEPS_AT_ONCE = 64  # in y, so that a 2D image too has work for several threads
_SEARCH_COST = 2  # finding the partners of a run takes as long as counting this many pairs of runs


class Pairs(NamedTuple):
    """The ordered pairs of distinct voxels in each bin, by the parts of the image that they lie in."""

    in_image: Array  # [part, bin]: all pairs, of which one between two parts counts half for each
    in_phase: Array  # [part, 0, bin] for the pairs within a part, and [part, 1, bin] for those between it and another
    in_cluster: Array  # likewise


class Steps(NamedTuple):
    """The steps along one axis from a voxel to the nearest image of another, as far as the last bin reaches."""

    voxels: Array  # ascending, with a sign
    squares: Array  # of their lengths
    starting: Array  # [part, step]: from how many of the part's layers the step stays in the image
    ending: Array  # and in how many of them it can end


class PairCounter:
    """Counts the pairs of a labelled image. `cost` is about how many pairs of runs it takes to count them all."""

    def __init__(self, labels: Array, lattice: Lattice, edges: Array, parts: list[Part]) -> None:
        self._shape = labels.shape
        self._lattice = lattice
        self._runs = runs_of(labels, parts)
        self._limits = np.square(edges * (1 - _ON_THE_EDGE))
        self._steps = [_steps_along(axis, labels.shape[axis], lattice, edges[-1], parts) for axis in range(3)]
        z, y, _ = self._steps
        # The reverse of a step has the same pairs. So of two opposite steps in z, one counts twice and one not at all.
        self._weights = 1 + np.sign(z.voxels) * np.isin(-z.voxels, z.voxels)
        self._squares = z.squares[:, None] + y.squares  # of the steps [dz, dy] between rows
        self._costs = self._costs_of_steps()
        self.cost = float(self._costs.sum())

    def count(self, budget: float, rng: np.random.Generator, workers: Workers) -> Pairs:
        """Count all pairs or, if that costs more than the budget, estimate their number from a sample."""
        z, y, x = self._steps
        strides = self._strides(budget)
        states = rng.integers(1 << 63, size=strides.shape)

        def count_some(steps: tuple[int, slice]) -> Array:
            page, rows = steps
            squares = self._squares[page, rows, None] + x.squares
            # The bin 0 takes a voxel's pair with itself, and one more at the end takes what lies too far.
            bins = np.searchsorted(self._limits, squares, "right") * (squares > 0)
            in_image = self._in_image(page, rows, bins)
            counts = self._in_phase(z.voxels[page], y.voxels[rows], bins, strides[steps], states[steps])
            return self._weights[page] * np.hstack([in_image[:, None], counts.sum(axis=1), counts[:, 1]])

        some_rows = stretches(len(y.voxels), max(len(x.voxels), VOXELS_AT_ONCE // _STEPS_AT_ONCE))
        work = itertools.product(np.flatnonzero(self._weights).tolist(), some_rows)
        pairs = functools.reduce(np.add, workers.each(count_some, list(work)))[:, :, 1:-1]
        return Pairs(pairs[:, 0], pairs[:, 1:3], pairs[:, 3:])

    def _in_image(self, page: int, rows: slice, bins: Array) -> Array:
        """All pairs with one step in z and some in y, as [part, bin]. `bins` is [dy, dx]."""
        z, y, x = self._steps
        counts = []
        for part in range(len(z.starting)):
            starting = np.outer(z.starting[part, page] * y.starting[part, rows], x.starting[part])
            ending = np.outer(z.ending[part, page] * y.ending[part, rows], x.ending[part])
            counts.append(np.bincount(bins.ravel(), (starting + ending).ravel() / 2, len(self._limits) + 1))
        return np.array(counts)

    def _in_phase(self, dz: int, steps_in_y: Array, bins: Array, strides: Array, states: Array) -> Array:
        """The pairs in the phase with one step in z and some in y, as `count_pairs` gives them."""
        x = self._steps[2]
        counts = np.zeros((len(x.starting), 2, 2, len(self._limits) + 1), np.int64)
        bends = np.zeros((len(x.starting), 2, 2, len(x.voxels) + 2), np.int64)
        periodic = self._lattice.periodic
        for dy, row, stride, state in zip(steps_in_y, bins, strides, states, strict=True):
            if len(near := np.flatnonzero(row < len(self._limits))):
                step = (dz, dy, x.voxels[near[0]])
                reached = row[near[0] : near[-1] + 1]
                count_pairs(self._runs, self._shape, periodic, step, reached, stride, state, bends, counts)
        return counts

    def _costs_of_steps(self) -> Array:
        """For each step [dz, dy] between rows, about how many pairs of runs it has within reach."""
        runs = len(self._runs.rows)
        in_row = np.square(np.diff(self._runs.firsts)).sum() / max(runs, 1)  # of a run, on average
        reach = np.sqrt(np.maximum(self._limits[-1] - self._squares, 0))
        share = np.minimum(2 * reach / (self._shape[2] * self._lattice.spacing[2]), 1)
        is_counted = (reach > 0) & (self._weights[:, None] > 0)
        return is_counted * runs * (_SEARCH_COST + in_row * share)

    def _strides(self, budget: float) -> Array:
        """For each step [dz, dy] between rows, out of how many runs one is drawn to keep within the budget.

        A bin further out gathers its pairs from more steps, but fewer of them are connected. So the stride grows with
        the length of the step, but only as its root.
        """
        if self.cost <= budget:
            return np.ones(self._squares.shape, np.int64)
        growth = np.sqrt(np.sqrt(self._squares) + self._lattice.spacing[1])
        return np.ceil(growth * (self._costs / growth).sum() / budget).astype(np.int64)


def _steps_along(axis: int, length: int, lattice: Lattice, reach: float, parts: list[Part]) -> Steps:
    """List the steps along an axis of so many voxels that are no longer than `reach`."""
    is_periodic = lattice.periodic[axis]
    voxels = np.arange(length) - (length - 1) // 2 if is_periodic else np.arange(1 - length, length)
    voxels = voxels[np.abs(voxels) * lattice.spacing[axis] <= reach]
    starts = np.array([[part[axis].start] for part in parts])
    stops = np.array([[part[axis].stop] for part in parts])

    def layers(steps: Array) -> Array:
        lost = np.zeros_like(steps) if is_periodic else steps
        return np.maximum(np.minimum(stops, length - lost) - np.maximum(starts, -lost), 0.0)

    return Steps(voxels, np.square(voxels * lattice.spacing[axis]), layers(voxels), layers(-voxels))
