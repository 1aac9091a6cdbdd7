"""Moves that make and break the bonds of sticky particles, and the chemical potential that the same trials measure.

A small step hardly ever finds a narrow well, or leaves a deep one. So a particle also gets turns in which it has two
windows: a ball that is placed at random around it, and one anywhere in the box. In each trial it picks either, draws a
place there with up to three bonds (`bond_places.py`), and goes there by the Metropolis-Hastings rule. In its own window
it rolls over its partners and changes them, which is what relaxes a dense fluid. A jump to the other relaxes density
waves of any length, as does the aggregation-volume bias of Chen and Siepmann, J. Phys. Chem. B 105, 11275 (2001).

That is exact: the two windows are as likely to have been chosen from the new place as from the old one.
"""

import math
from dataclasses import dataclass

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel, signed, unsigned
from cpct.numerics.statistics import Sums
from cpct.numerics.vectors import Vector, added, dot, minus, times, vector_at
from cpct.sampling.energy import OVERLAP, accepts
from cpct.sampling.fluid import Fluid
from cpct.sampling.space.bond_places import Buffers, Forces, biased_energy, draw_place, open_window
from cpct.sampling.space.linked_cells import LinkedCells, relocate
from cpct.sampling.space.random_numbers import in_a_ball, uniform
from cpct.sampling.space.wells import Wells

_TRIALS = 12  # in one turn, for both windows together
# The radius of a turn's windows is drawn between these, evenly in its logarithm. Around the range's middle, spheres at
# 10% to 40% by volume moved furthest for a given work.
_SMALLEST_WINDOW = 0.3  # of the particle's shortest bond, or of the mean spacing if that is less
_LARGEST_WINDOW = 0.6  # in mean spacings
# The turns of a sticky particle after each pass of small steps are tuned so that it moves by about this square
# distance (see `_take_turns`), within these limits. A turn takes the time of eight such passes.
_MOVED_PER_PASS = 0.25
_FEWEST_TURNS, _MOST_TURNS = 0.5, 2.0
_TUNING = 0.2  # the rate at which their number adapts
_NOBODY = -1  # the index of no particle
_LARGEST_EXPONENT = 600.0  # short of overflow


@dataclass(frozen=True)
class Insertions(Sums):
    """The sums, for each kind, from which its excess chemical potential follows by Bennett's acceptance ratio.

    With the `biased_energy` E of a particle, exp(βμ) = ⟨1/(1 + exp(−E))⟩ of those that are there, over
    ⟨1/(1 + exp(E))⟩ of those that are tried anywhere in the box (Bennett, J. Comput. Phys. 22, 245 (1976)).
    """

    particles: Array  # that were asked
    present: Array  # the sum for the first mean
    tried: Array  # and for the second

    @property
    def excess_potential(self) -> float:
        """βμ less that of the ideal gas, averaged over the particles; not finite if some kind has found no room."""
        known = self.particles > 0
        return float(
            np.average(np.log(self.present[known] / self.tried[known]), weights=self.particles[known])
        )


@inlined
def _radius(smallest: float, seed: Array) -> float:
    """Draw the radius of a turn's windows."""
    return smallest * math.exp(math.log(_LARGEST_WINDOW / smallest) * uniform(seed))


@inlined
def _random_point(box: LinkedCells, seed: Array) -> Vector:
    """Draw a uniform point in the box."""
    return box.side * uniform(seed), box.side * uniform(seed), box.side * uniform(seed) * (box.dimension - 2)


@kernel
def _take_turns(
    box: LinkedCells,
    forces: Forces,
    movers: Array,
    smallest: Array,
    near: tuple[Buffers, Buffers],
    seed: Array,
) -> float:
    """Give each of the `movers` in order a turn of trials in its two windows. Returns how far they have moved.

    That is the sum of the squares of their displacements, each of which counts as at most one mean spacing.
    """
    moved = 0.0
    for mover in movers:
        kind = unsigned(box.kinds[mover])
        radius = _radius(smallest[kind], seed)
        start = times(radius, in_a_ball(box.dimension, seed))
        centres = minus(vector_at(box.points, mover), start), _random_point(box, seed)
        windows = (
            open_window(box, forces, centres[0], radius, kind, mover, near[0]),
            open_window(box, forces, centres[1], radius, kind, mover, near[1]),
        )
        home = 0
        place = start
        energy = biased_energy(windows[0], near[0], forces, place)
        for _ in range(_TRIALS):
            to = int(2 * uniform(seed))
            is_drawn, new_place = draw_place(windows[to], near[to], forces.wells, seed)
            if not is_drawn:
                continue
            new_energy = biased_energy(windows[to], near[to], forces, new_place)
            if new_energy < OVERLAP and accepts(new_energy - energy, uniform(seed)):
                home = to
                place = new_place
                energy = new_energy
        relocate(box, mover, added(centres[home], place))
        shift = minus(place, start)
        moved += 1.0 if home else dot(shift, shift)
    return moved


@inlined
def _fermi(energy: float) -> float:
    """1/(1 + exp(energy))."""
    return 1 / (1 + math.exp(energy)) if energy < _LARGEST_EXPONENT else 0.0


@kernel
def _try_insertions(
    box: LinkedCells,
    forces: Forces,
    smallest: Array,
    near: Buffers,
    seed: Array,
    present: Array,
    tried: Array,
) -> None:
    """Add to the sums of `Insertions` each particle where it is, and one more like it at the places of some window."""
    for particle in range(len(box.kinds)):
        kind = unsigned(box.kinds[particle])
        radius = _radius(smallest[kind], seed)
        place = times(radius, in_a_ball(box.dimension, seed))
        centre = minus(vector_at(box.points, particle), place)
        window = open_window(box, forces, centre, radius, kind, particle, near)
        present[kind] += _fermi(-biased_energy(window, near, forces, place))
        window = open_window(box, forces, _random_point(box, seed), radius, kind, signed(_NOBODY), near)
        for _ in range(_TRIALS):
            is_drawn, place = draw_place(window, near, forces.wells, seed)
            if is_drawn:
                tried[kind] += _fermi(biased_energy(window, near, forces, place)) / _TRIALS


class BondMoves:
    """The bond moves of one Markov chain. Their number is fixed once tuning ends.

    Attributes:
        is_sticky: whether each kind has a well that is deep enough for these moves to pay.
        turns: the mean number that each sticky particle gets after a pass of small steps.
    """

    def __init__(self, fluid: Fluid, wells: Wells, particles: int) -> None:
        self.is_sticky: Array = np.asarray(wells.is_deep.any(axis=1))
        self.turns = 1.0
        self._forces = Forces(fluid.table, wells, fluid.hard_diameters)
        self._smallest = _SMALLEST_WINDOW * np.min(wells.outer, axis=1, where=wells.outer > 0, initial=1.0)
        most_near = particles * 2**fluid.state.dimension  # two periodic images of each, along each axis
        self._near = Buffers.empty(most_near), Buffers.empty(most_near)

    def make(self, box: LinkedCells, rng: np.random.Generator, seed: Array, tune: bool) -> None:
        """Make the turns that follow one pass of small steps, each of a random sticky particle."""
        sticky = np.flatnonzero(self.is_sticky[box.kinds])
        movers = rng.choice(sticky, int(self.turns * len(sticky) + rng.random()))
        moved = _take_turns(box, self._forces, movers, self._smallest, self._near, seed)
        if tune and len(sticky):
            shortfall = 1 - moved / (_MOVED_PER_PASS * len(sticky))
            self.turns = min(max(self.turns * math.exp(_TUNING * shortfall), _FEWEST_TURNS), _MOST_TURNS)

    def insertions(self, box: LinkedCells, seed: Array) -> Insertions:
        """Measure the sums that give the excess chemical potential, in one configuration."""
        present, tried = np.zeros((2, len(self.is_sticky)))
        _try_insertions(box, self._forces, self._smallest, self._near[0], seed, present, tried)
        return Insertions(np.bincount(box.kinds, minlength=len(present)), present, tried)
