"""The aggregates that a simulation places: a stock to draw them from.

Growing a primary takes fifty times as long as copying it. So a grown aggregate is used many times, each time turned at
random, and is then replaced by a new one. No run rests on one finite set of shapes, whose mean would be a bias.
"""

import numpy as np

from cpct.model.aggregates import Aggregates
from cpct.numerics import Array
from cpct.numerics.compiled import kernel
from cpct.numerics.vectors import store, vector_at
from cpct.sampling.placement.growth import Law
from cpct.sampling.placement.laws import check, finished, law_of, trial, typical_size
from cpct.sampling.placement.turning import along, axes_about, random_direction
from cpct.sampling.space.random_numbers import seed_from

_USES = 64  # after so many draws an aggregate is grown anew, which about doubles the time of drawing
_STOCK = 256  # the aggregates in stock; a distribution has more, since each size has at least one
_SMALLEST_STOCK = 16  # where they grow slowly
# Times are counted as `Grown.work`, in units of about 0.1 µs, so that they do not depend on the machine.
_WORK_OF_A_STOCK = 10**7


class Stock:
    """The source of the aggregates of one species, for one thread. The same `rng` gives the same aggregates."""

    def __init__(self, aggregates: Aggregates, dimension: int, rng: np.random.Generator) -> None:
        """Lay out the stock. Nothing is grown yet. Raises InputError as `check` does."""
        self._aggregates = aggregates
        self._law = law_of(aggregates, dimension)
        self._rng = rng
        self._seed = seed_from(rng)
        # Each slot holds one aggregate, of a fixed number of primaries and with a fixed chance to be drawn.
        if aggregates.given:
            self._sizes = np.array([len(centres) for centres in aggregates.given])
            chances = np.ones(len(self._sizes))
            self._centres = np.concatenate(aggregates.given, dtype=float)
        else:
            check(aggregates, dimension)
            self._sizes, chances = _slots(aggregates, self._law)
            self._centres = np.empty((self._sizes.sum(), 3))
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._bounds = np.cumsum(chances)[:-1] / chances.sum()  # between the slots, on the way from 0 to 1
        self._uses = np.full(len(self._sizes), _USES)  # an empty slot counts as used up

    def draw(self, count: int) -> tuple[Array, Array]:
        """Draw so many aggregates independently, each turned at random.

        Returns the number of primaries of each, and the centres of all the primaries, aggregate after aggregate and
        about its centre of mass: shape (primaries in all, 3), with z = 0 in 2D.
        """
        slots = np.searchsorted(self._bounds, self._rng.random(count), side="right")
        if not self._aggregates.given:
            self._renew(np.bincount(slots, minlength=len(self._sizes)))
        sizes = self._sizes[slots]
        centres = np.empty((sizes.sum(), 3))
        _copy_turned(self._centres, self._starts[slots], sizes, self._law.dimension, self._seed, centres)
        return sizes, centres

    def _renew(self, draws: Array) -> None:
        """Count these draws of each slot, after growing a new aggregate in each that is drawn and used up."""
        for slot in np.flatnonzero((draws > 0) & (self._uses >= _USES)):
            size = int(self._sizes[slot])
            grown = finished(size, self._aggregates, self._law, self._seed)
            start = self._starts[slot]
            self._centres[start : start + size] = self._aggregates.thickness * grown.centres
            self._uses[slot] = 0
        self._uses += draws


@kernel
def _copy_turned(
    stock: Array, starts: Array, sizes: Array, dimension: int, seed: Array, centres: Array
) -> None:
    """Fill `centres` with the aggregates that start at these rows of the stock, each turned uniformly at random."""
    end = 0
    for index in range(len(starts)):
        axes = axes_about(random_direction(dimension, seed), dimension, seed)
        for row in range(starts[index], starts[index] + sizes[index]):
            store(centres, end, along(axes, vector_at(stock, row)))
            end += 1


def _slots(aggregates: Aggregates, law: Law) -> tuple[Array, Array]:
    """The number of primaries in each slot of a stock of grown aggregates, and the slot's chance to be drawn."""
    affordable = _WORK_OF_A_STOCK / max(trial(typical_size(aggregates), law).work, 1)
    sizes, shares = aggregates.size_classes()
    slots = np.ceil(shares * np.clip(affordable, _SMALLEST_STOCK, _STOCK)).astype(int)
    return np.repeat(sizes, slots), np.repeat(shares / slots, slots)
