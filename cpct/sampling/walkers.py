"""A fluid in a periodic box, and the Markov chains that sample it."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from cpct.clusters.cells import links, sort_into_cells
from cpct.errors import InputError
from cpct.model.potentials import Interaction
from cpct.model.state import UNIT_BALL, State
from cpct.numerics import Array
from cpct.sampling import moves
from cpct.sampling.energy import OVERLAP, PairTable, pair_table
from cpct.sampling.packing import CLOSE_PACKING, FREEZING, lattice, lattice_shape, scattered

_USUAL_FLUCTUATION = 0.1  # of a dense liquid


@dataclass(frozen=True)
class Fluid:
    interaction: Interaction
    state: State
    neighbors: int | None = None  # in 1D, how many on each side interact; None for all within reach

    def __post_init__(self) -> None:
        dimension, core = self.state.dimension, self.interaction.core
        if self.packing >= CLOSE_PACKING[dimension] * (1 - 1e-12):
            raise InputError(
                f"system.density = {self.state.density:g} is at or above close packing, "
                f"{CLOSE_PACKING[dimension] / core**dimension:g} for a hard core of {core:g}. Lower the density."
            )

    @property
    def packing(self) -> float:
        return (self.interaction.core / self.state.spacing) ** self.state.dimension

    @property
    def reach(self) -> float:
        return self.interaction.reach / self.state.spacing

    @functools.cached_property
    def table(self) -> PairTable:
        return pair_table(self.interaction, self.state.spacing)

    @property
    def partners(self) -> float:
        """About how many particles one interacts with."""
        within = UNIT_BALL[self.state.dimension] * self.reach**self.state.dimension
        return min(within, 2 * self.neighbors) if self.neighbors else within

    @property
    def move_cost(self) -> float:
        """A model of the work of one move, in nanoseconds of a typical core. It sets default run lengths."""
        if self.interaction.is_ideal:
            return 15.0
        return 50 + 9 * self.partners if self.state.dimension == 1 else 130 + 7 * self.partners

    @property
    def fewest_particles(self) -> int:
        """The box must be twice the reach of the forces."""
        if self.neighbors:
            return 2 * self.neighbors + 2
        return max(math.floor((2 * self.reach) ** self.state.dimension) + 1, 4)

    @functools.cached_property
    def fluctuation(self) -> float:
        """Roughly the structure factor at long wavelengths, up to 1, from a box small enough to relax quickly.

        In a large box those waves outlast any equilibration, and the clusters feel them, so it has to
        start with the right amount.
        """
        dimension = self.state.dimension
        particles = max({2: 160, 3: 343}[dimension], self.fewest_particles)
        samples = min(int(6e8 / (4 * particles * self.move_cost)), 600)
        if samples < 40 or self.packing > FREEZING[dimension]:
            return _USUAL_FLUCTUATION
        try:
            pilot, powers = Bulk(self, particles, np.random.default_rng(0), _USUAL_FLUCTUATION), []
        except InputError:
            return _USUAL_FLUCTUATION
        for _ in range(samples):
            pilot.advance(4, tune=True)
            powers.append(
                np.abs(np.exp(2j * np.pi / pilot.box * pilot.positions[:, :dimension]).sum(axis=0)) ** 2
            )
        return min(float(np.mean(powers[samples // 5 :])) / particles, 1.0)

    def walker(self, particles: int, rng: np.random.Generator) -> "Walker":
        if self.interaction.is_ideal:
            return Walker(self, particles, rng)
        if self.state.dimension == 1:
            return Ring(self, particles, rng)
        return Bulk(self, particles, rng, self.fluctuation)


class Walker:
    """One chain of configurations. This base class samples the ideal gas directly."""

    def __init__(self, fluid: Fluid, particles: int, rng: np.random.Generator) -> None:
        self.fluid, self.particles, self.rng, self.dimension = fluid, particles, rng, fluid.state.dimension
        # In an ideal gas the others are at exactly the density asked for, as seen from any one particle.
        self.box = float(particles - fluid.interaction.is_ideal) ** (1 / self.dimension)
        self.step = 0.2

    def points(self) -> Array:
        """The configuration, of shape (particles, 3); in 1D in ascending order."""
        points = np.zeros((self.particles, 3))
        points[:, : self.dimension] = self.rng.random((self.particles, self.dimension)) * self.box
        if self.dimension == 1:
            points[:, 0].sort()
        return points

    def sweep(self) -> int:
        """Try to move each particle once; returns the number of moves accepted."""
        return self.particles

    def order(self) -> Array:
        """Numbers that settle as the chain reaches equilibrium."""
        return np.zeros(1)

    def advance(self, sweeps: int, tune: bool = False) -> None:
        for _ in range(sweeps):
            acceptance = self.sweep() / self.particles
            if tune:
                self.step = min(max(self.step * math.exp(acceptance - 0.33), 1e-9), 3.0)


class Ring(Walker):
    def __init__(self, fluid: Fluid, particles: int, rng: np.random.Generator) -> None:
        super().__init__(fluid, particles, rng)
        free = rng.exponential(size=particles)
        least = fluid.packing or min(0.8, (fluid.interaction.length or 0.0) / fluid.state.spacing)
        self.gaps = least + free * ((1 - least) / free.mean())

    @property
    def neighbors(self) -> int:
        return self.fluid.neighbors or self.particles // 2

    def points(self) -> Array:
        points = np.zeros((self.particles, 3))
        points[1:, 0] = np.minimum(np.cumsum(self.gaps[:-1]), np.nextafter(self.box, 0))
        return points

    def sweep(self) -> int:
        trades = min(1.0, 4 / (2 + self.fluid.partners))  # a trade costs as much as partners/2 other moves
        randoms = self.rng.random((self.particles, 4))
        return moves.sweep_ring(self.gaps, self.fluid.table, self.neighbors, self.step, trades, randoms)

    def order(self) -> Array:
        return np.array(
            [moves.ring_energy(self.gaps, self.fluid.table, self.neighbors), self.gaps @ self.gaps]
        )


class Bulk(Walker):
    def __init__(self, fluid: Fluid, particles: int, rng: np.random.Generator, fluctuation: float) -> None:
        super().__init__(fluid, particles, rng)
        self.positions = np.zeros((particles, 3))
        self.positions[:, : self.dimension] = (
            scattered(particles, self.dimension, fluctuation, rng) * self.box
        )
        if fluid.packing and (fluid.packing > FREEZING[self.dimension] or not self._push_apart()):
            self.positions = self._lattice()

    def _lattice(self) -> Array:
        if lattice_shape(self.particles, self.dimension)[1] <= self.fluid.packing ** (1 / self.dimension):
            hint = (
                "4·n³, such as 4000"
                if self.dimension == 3
                else "a nearly square triangular lattice, such as 3120"
            )
            raise InputError(
                f"{self.particles} particles cannot be packed into a periodic box at system.density = "
                f"{self.fluid.state.density:g}. Lower the density, or set simulation.particles to {hint}."
            )
        self.step = 0.01
        return lattice(self.particles, self.dimension, self.rng)

    def _push_apart(self) -> bool:
        """Remove the overlaps of a random start, by moves of the bare cores."""
        core = self.fluid.table.core
        cores = self.fluid.table._replace(reach=core)
        for _ in range(60):
            for _ in range(5):
                acceptance = self._sweep(cores) / self.particles
                self.step = min(self.step * math.exp(acceptance - 0.33), 1.0)
            if self._energy(cores) < OVERLAP / 2:
                return True
        return False

    def points(self) -> Array:
        return self.positions

    def sweep(self) -> int:
        return self._sweep(self.fluid.table)

    def _sweep(self, table: PairTable) -> int:
        moves.translate(self.positions, self.box, self.rng.random(self.dimension) * self.box)
        width = min(max(math.sqrt(table.reach), 1.7 if self.dimension == 3 else 2.5), self.box / 2)
        cells = sort_into_cells(self.positions, self.box, self.dimension, width)
        self.positions = cells.points
        return moves.sweep_cells(cells, table, self.step, self.rng)

    def _energy(self, table: PairTable) -> float:
        reach = math.sqrt(table.reach)
        cells = sort_into_cells(self.positions, self.box, self.dimension, reach)
        return sum(moves.total_energy(batch.square, table) for batch in links(cells, reach))

    def order(self) -> Array:
        """The energy, and the number of close pairs, which also tells of hard particles."""
        close = min(
            self.fluid.packing ** (1 / self.dimension) * 0.9 + 0.15 if self.fluid.packing else 1.0,
            self.box / 2,
        )
        cells = sort_into_cells(self.positions, self.box, self.dimension, close)
        return np.array(
            [self._energy(self.fluid.table), sum(len(batch.first) for batch in links(cells, close))]
        )
