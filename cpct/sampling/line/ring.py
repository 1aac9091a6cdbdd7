"""The Markov chain of a uniform 1D fluid."""

import math

import numpy as np

from cpct.numerics import Array
from cpct.sampling.fluid import Fluid
from cpct.sampling.line import ring_moves
from cpct.sampling.walkers import ACCEPTANCE, FIRST_STEP, Walker, tuned

# Soft particles start at least their size apart, with the sizes scaled down if their mean exceeds this.
_SOFT_GAP = 0.8  # mean spacings


class Ring(Walker):
    """The Markov chain of a 1D fluid on a ring, held as the gaps between its particles."""

    def __init__(self, fluid: Fluid, particles: int, rng: np.random.Generator) -> None:
        super().__init__(fluid, particles, rng)
        self.step = np.array(FIRST_STEP)
        self.kinds = fluid.order_that_fits(self.kinds)
        pairs = (self.kinds, np.roll(self.kinds, -1))
        free = rng.exponential(size=particles)
        least = fluid.hard_diameters[pairs]
        if not least.any() and fluid.sizes.any():
            least = fluid.sizes[pairs] * min(_SOFT_GAP / fluid.sizes[pairs].mean(), 1.0)
        self.gaps = least + free * ((1 - least.mean()) / free.mean())

    @property
    def neighbors(self) -> int:
        """The most particles on each side with which one particle interacts."""
        return self.fluid.neighbors or self.particles // 2

    def points(self) -> Array:
        return np.append(0.0, np.cumsum(self.gaps[:-1]))[:, None]

    def advance(self, sweeps: int, tune: bool = False) -> None:
        ring = self.gaps, self.kinds, self.fluid.table, self.neighbors
        trades = min(1.0, 4 / (2 + self.fluid.partners))  # a trade costs as much as partners/2 other moves
        for _ in range(sweeps):
            accepted = ring_moves.sweep_ring(
                *ring, float(self.step), trades, self.rng.random((self.particles, 4))
            )
            if tune:
                self.step = tuned(self.step, accepted / self.particles, ACCEPTANCE)
            if swaps := self._swaps(1):
                ring_moves.swap_on_ring(
                    *ring, self.fluid.sizes, self.rng.random((math.ceil(swaps * trades**2), 3))
                )

    def order(self) -> Array:
        """The order parameters: the energy, the sum of the squared gaps, and the number of unlike neighbours."""
        energy = ring_moves.ring_energy(self.gaps, self.kinds, self.fluid.table, self.neighbors)
        return np.array([energy, self.gaps @ self.gaps, np.count_nonzero(np.diff(self.kinds))])
