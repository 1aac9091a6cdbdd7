"""The Markov chains that sample a fluid in a periodic box. Each makes `Frame`s."""

import abc
import functools
import math
from collections.abc import Callable

import numpy as np

from cpct.clusters.cells import links, sort_into_cells
from cpct.errors import InputError
from cpct.model.frame import Box, Frame
from cpct.numerics import Array
from cpct.sampling import moves
from cpct.sampling.energy import OVERLAP, EnergyTable
from cpct.sampling.fluid import Fluid
from cpct.sampling.packing import FREEZING, lattice, lattice_shape, scattered

_ACCEPTANCE = 0.33  # the step is tuned to it
_FIRST_STEP, _LATTICE_STEP, _LONGEST_STEP = 0.2, 0.01, 3.0
_SOFT_GAP = 0.8  # the least gap that soft particles start with on a ring, at most
_NARROWEST_CELL = {2: 2.5, 3: 1.7}  # narrower cells hold too few particles to share their neighbours
_MOST_PUSHES, _SWEEPS_PER_PUSH = 60, 5

# The pilot box, which measures the long density waves.
_USUAL_FLUCTUATION = 0.1  # of a dense liquid
_PILOT_PARTICLES = {2: 160, 3: 343}
_PILOT_NANOSECONDS, _PILOT_INTERVAL = 6e8, 4
_FEWEST_PILOT_SAMPLES, _MOST_PILOT_SAMPLES = 40, 600


class Walker(abc.ABC):
    """One chain of configurations."""

    def __init__(self, fluid: Fluid, particles: int, rng: np.random.Generator) -> None:
        self.fluid, self.particles, self.rng = fluid, particles, rng
        self.dimension = fluid.state.dimension
        self.side = float(particles) ** (1 / self.dimension)
        self.step = _FIRST_STEP

    @abc.abstractmethod
    def points(self) -> Array:
        """The configuration, of shape (particles, dimension), in mean spacings."""

    @abc.abstractmethod
    def sweep(self) -> int:
        """Try to move each particle once; returns the number of moves accepted."""

    @abc.abstractmethod
    def order(self) -> Array:
        """Numbers that settle as the chain reaches equilibrium."""

    def frame(self) -> Frame:
        """The configuration in the user's unit."""
        spacing = self.fluid.state.spacing
        return Frame(self.points() * spacing, Box.cube(self.side * spacing, self.dimension))

    def advance(self, sweeps: int, tune: bool = False) -> None:
        for _ in range(sweeps):
            accepted = self.sweep()
            if tune:
                self._tune(accepted, _LONGEST_STEP)

    def _tune(self, accepted: int, longest: float) -> None:
        self.step = min(max(self.step * math.exp(accepted / self.particles - _ACCEPTANCE), 1e-9), longest)


class IdealGas(Walker):
    """Every configuration is a fresh sample."""

    def __init__(self, fluid: Fluid, particles: int, rng: np.random.Generator) -> None:
        super().__init__(fluid, particles, rng)
        # As seen from any one particle, the others are then at exactly the density asked for.
        self.side = float(particles - 1) ** (1 / self.dimension)

    def points(self) -> Array:
        return self.rng.random((self.particles, self.dimension)) * self.side

    def sweep(self) -> int:
        return self.particles

    def order(self) -> Array:
        return np.zeros(1)


class Ring(Walker):
    """A 1D fluid, held as the gaps between its particles."""

    def __init__(self, fluid: Fluid, particles: int, rng: np.random.Generator) -> None:
        super().__init__(fluid, particles, rng)
        free = rng.exponential(size=particles)
        least = fluid.core or min(_SOFT_GAP, (fluid.interaction.length or 0.0) / fluid.state.spacing)
        self.gaps = least + free * ((1 - least) / free.mean())

    @property
    def neighbors(self) -> int:
        return self.fluid.neighbors or self.particles // 2

    def points(self) -> Array:
        return np.append(0.0, np.cumsum(self.gaps[:-1]))[:, None]

    def sweep(self) -> int:
        trades = min(1.0, 4 / (2 + self.fluid.partners))  # a trade costs as much as partners/2 other moves
        randoms = self.rng.random((self.particles, 4))
        return moves.sweep_ring(self.gaps, self.fluid.table, self.neighbors, self.step, trades, randoms)

    def order(self) -> Array:
        energy = moves.ring_energy(self.gaps, self.fluid.table, self.neighbors)
        return np.array([energy, self.gaps @ self.gaps])


class Bulk(Walker):
    """A 2D or 3D fluid. It starts with the structure factor `fluctuation` at long wavelengths."""

    def __init__(self, fluid: Fluid, particles: int, rng: np.random.Generator, fluctuation: float) -> None:
        super().__init__(fluid, particles, rng)
        self.box = Box.cube(self.side, self.dimension)
        self.positions = np.zeros((particles, 3))  # z is 0 in 2D
        self.positions[:, : self.dimension] = (
            scattered(particles, self.dimension, fluctuation, rng) * self.side
        )
        if fluid.core and (fluid.packing > FREEZING[self.dimension] or not self._push_apart()):
            self.positions, self.step = self._lattice(), _LATTICE_STEP

    def _lattice(self) -> Array:
        _, least_distance = lattice_shape(self.particles, self.dimension)
        if least_distance <= self.fluid.core:
            hint = {2: "a nearly square triangular lattice, such as 3120", 3: "4·n³, such as 4000"}
            raise InputError(
                f"{self.particles} particles cannot be packed into a periodic box at system.density = "
                f"{self.fluid.state.density:g}. Lower the density, or set simulation.particles to "
                f"{hint[self.dimension]}."
            )
        return lattice(self.particles, self.dimension, self.rng)

    def _push_apart(self) -> bool:
        """Remove the overlaps of a random start, by moves of the bare cores."""
        cores = self.fluid.table._replace(reach=self.fluid.table.core)
        for _ in range(_MOST_PUSHES):
            for _ in range(_SWEEPS_PER_PUSH):
                self._tune(self._sweep(cores), longest=1.0)
            if self._energy(cores) < OVERLAP / 2:
                return True
        return False

    def points(self) -> Array:
        return self.positions[:, : self.dimension]

    def sweep(self) -> int:
        return self._sweep(self.fluid.table)

    def _sweep(self, table: EnergyTable) -> int:
        moves.translate(self.positions, self.rng.random(self.dimension) * self.side)
        width = min(max(math.sqrt(table.reach), _NARROWEST_CELL[self.dimension]), self.side / 2)
        cells = sort_into_cells(self.positions, self.box, width)
        self.positions = cells.points
        return moves.sweep_cells(cells, table, self.step, self.rng)

    def _energy(self, table: EnergyTable) -> float:
        reach = math.sqrt(table.reach)
        cells = sort_into_cells(self.positions, self.box, reach)
        return sum(moves.total_energy(batch.square, table) for batch in links(cells, reach))

    def order(self) -> Array:
        """The energy, and the number of close pairs, which also tells of hard particles."""
        just_outside_core = 0.9 * self.fluid.core + 0.15
        close = min(just_outside_core if self.fluid.core else 1.0, self.side / 2)
        cells = sort_into_cells(self.positions, self.box, close)
        return np.array(
            [self._energy(self.fluid.table), sum(len(batch.first) for batch in links(cells, close))]
        )


def walker_maker(fluid: Fluid, particles: int) -> Callable[[np.random.Generator], Walker]:
    """What starts a chain of this fluid from its random numbers."""
    if fluid.interaction.is_ideal:
        return functools.partial(IdealGas, fluid, particles)
    if fluid.state.dimension == 1:
        return functools.partial(Ring, fluid, particles)
    return functools.partial(Bulk, fluid, particles, fluctuation=_long_wave_strength(fluid))


@functools.lru_cache(maxsize=1)  # a threshold asks for each of its boxes
def _long_wave_strength(fluid: Fluid) -> float:
    """Roughly the structure factor at long wavelengths, up to 1, from a box small enough to relax quickly.

    In a large box those waves outlast any equilibration, and the clusters feel them, so it has to
    start with the right amount.
    """
    dimension = fluid.state.dimension
    particles = max(_PILOT_PARTICLES[dimension], fluid.fewest_particles)
    affordable = int(_PILOT_NANOSECONDS / (_PILOT_INTERVAL * particles * fluid.move_cost))
    samples = min(affordable, _MOST_PILOT_SAMPLES)
    if samples < _FEWEST_PILOT_SAMPLES or fluid.packing > FREEZING[dimension]:
        return _USUAL_FLUCTUATION
    try:
        pilot = Bulk(fluid, particles, np.random.default_rng(0), _USUAL_FLUCTUATION)
    except InputError:  # so few cannot be packed
        return _USUAL_FLUCTUATION
    powers = []
    for _ in range(samples):
        pilot.advance(_PILOT_INTERVAL, tune=True)
        longest_waves = np.exp(2j * np.pi / pilot.side * pilot.points()).sum(axis=0)
        powers.append(np.abs(longest_waves) ** 2 / particles)
    return min(float(np.mean(powers[samples // 5 :])), 1.0)  # the first fifth is its equilibration
